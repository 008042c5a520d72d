"""Every command on a system, and what its files hold."""

import base64
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
import xarray

import fvsmp as fv

FORMAT_3 = Path(__file__).parents[1] / "files" / "format-3.h5"
PLANT = """\
time_unit = "h"

[parameters]
needed = 1
size = 1

[components.pump]
count = 2
rate = 0.01
repair = "exponential(0.1)"
crew = "fitters"

[components."<b>$valve A"]
rate = 1e-3
test = 100
first_test = 150

[components.fan]
life = "weibull(2, 500)"
repair = "gamma(2, mean=5)"

[components.brain]
initial = "ok"
down = ["failed"]
transitions = [{ from = "ok", to = "failed", rate = 1e-4 }, { from = "failed", to = "ok", rate = 1 }]

[crews]
fitters = "size"

[system]
up = "pumping and '<b>$valve A' and fan and brain"
gates = { pumping = "at_least(needed, pump)" }

[solve]
horizon = 400

[[measures]]
name = "steady_unavailability"
"""
PUMPS, FAN, BRAIN = 0.02 / 1.22, 5 / (5 + 250 * math.sqrt(math.pi)), 1e-4 / 1.0001
VALVE = 1 + math.expm1(-0.1) / 0.1
STEADY = 1 - (1 - PUMPS) * (1 - VALVE) * (1 - FAN) * (1 - BRAIN)


@pytest.fixture
def plant(scratch):
    Path("plant.toml").write_text(PLANT, encoding="utf-8")
    return "plant.toml"


def test_the_starter_plant_is_valid_and_meets_the_tolerance(command):
    assert command("new", "--system", "plant.toml").code == 0
    done = command("check", "plant.toml")
    assert (done.code, done.err) == (0, "")
    assert "pump: 5 states, 3 named clocks" in done.out and "tested every 4380" in done.out
    assert all(result.estimate.converged for result in fv.load_case("plant.toml").run().results)


def test_run_ranks_the_units_and_the_file_keeps_their_curves(command, plant):
    done = command("run", plant)
    assert (done.code, done.err) == (0, "")
    assert re.search(r"valve A +6\d.*\npump \(each of 2\) +2\d.*\nfan.*\nbrain", done.out)
    assert "band of SIL 1" in done.out
    assert command("inspect", "results/plant.h5").out.endswith(
        done.out.split("\n\n", 1)[1].rsplit("\n\n", 1)[0] + "\n"
    )
    check_stored(fv.load_result("results/plant.h5"))
    with xarray.open_datatree("results/plant.h5") as tree:
        assert tree.attrs["format_version"] == 3
        assert tree["components/unavailability"].sel(component="brain", time=400).item() == pytest.approx(
            BRAIN
        )


def check_stored(stored):
    assert stored.results[0].estimate.value == pytest.approx(STEADY)
    assert stored.ranking.units[0].share == pytest.approx(
        1 - (1 - (1 - STEADY) / (1 - VALVE)) / STEADY, rel=1e-3
    )
    since = np.where(stored.times < 150, stored.times, (stored.times - 150) % 100)
    assert stored.components["<b>$valve A"] == pytest.approx(-np.expm1(-1e-3 * since))
    assert stored.components["pump"][-1] == pytest.approx(0.12 / 1.22, rel=1e-4)
    assert list(stored.parts) == ["pump", "<b>$valve A", "fan", "brain"]
    for part in stored.parts.values():
        assert part.probability.sum(axis=1) == pytest.approx(1, abs=1e-4)
    assert stored.parts["fan"].density("working", 100).atom_mass[0] == pytest.approx(
        math.exp(-0.04), rel=1e-4
    )
    with pytest.raises(fv.InputError, match="those of its parts: pump"):
        stored.density("up", 1)


def test_a_file_of_format_3_opens():
    check_stored(fv.load_result(FORMAT_3))


def test_inspect_shows_a_part(command):
    assert "--part" in command("inspect", str(FORMAT_3), "--time", "100").err
    assert 'Did you mean "fan"' in command("inspect", str(FORMAT_3), "--part", "fann").err
    done = command("inspect", str(FORMAT_3), "--part", "fan", "--time", "100", "--plot", "ages.png")
    assert done.code == 0 and "in repair" in done.out
    assert command("inspect", str(FORMAT_3), "--plot", "all.png").code == 0


def test_parameters_count_in_formulas_and_crews(command, plant):
    assert command("sweep", plant, "--vary", "needed=1,2", "--vary", "size=1,2").code == 0
    with xarray.open_dataset("results/plant-sweep.h5") as table:
        values = table["steady_unavailability"].values.ravel()
    pumps = np.array([PUMPS, 1 / 121, 0.22 / 1.22, 21 / 121])
    assert values == pytest.approx(1 - (1 - STEADY) / (1 - PUMPS) * (1 - pumps))


def test_simulate_and_converge(command, plant):
    (result,) = json.loads(command("simulate", plant, "--paths", "2000", "--json").out)["results"]
    assert result["low"] < STEADY < result["high"]
    done = command("converge", plant, "--scheme", "upwind", "--steps", "400", "800", "--json")
    assert json.loads(done.out)["levels"][1]["order"] == pytest.approx(1, abs=0.2)


def test_a_group_with_several_ages_is_studied_over_the_order():
    pump = fv.Component(fv.weibull(2, mean=1000), fv.lognormal(mean=48, cv=0.8), count=2, crew="c")
    study = fv.converge(
        fv.System({"pump": pump}, up="any(pump)", crews={"c": 1}), fv.Measure("mttf"), orders=[4, 14]
    )
    assert study.orders[1].error < 1e-6 < study.orders[0].error


def pictures(page):
    return [base64.b64decode(own).decode() for own in re.findall(r'base64,([^"]+)"', page)]


@pytest.mark.parametrize("sense", ["up", "down"])
def test_the_report_draws_the_structure_and_keeps_names_as_text(command, plant, sense):
    Path(plant).write_text(PLANT.replace("up = ", f"{sense} = "), encoding="utf-8")
    assert command("report", plant).code == 0
    page = Path("results/plant.html").read_text(encoding="utf-8")
    assert ("Block diagram" if sense == "up" else "Fault tree") in page and "by component" in page
    assert "<b>" not in page and "&lt;b&gt;$valve A" in page
    assert sum("&lt;b&gt;$valve A" in own for own in pictures(page)) == 2
    assert '<div class="bar"><span>&lt;b&gt;$valve A</span>' in page


def test_a_report_on_a_result_file_draws_the_diagram_too(command):
    assert command("report", str(FORMAT_3), "--out", "page.html").code == 0
    assert 'alt="Block diagram"' in Path("page.html").read_text(encoding="utf-8")


def test_a_large_structure_is_drawn_with_closed_boxes():
    from matplotlib.figure import Figure

    from fvsmp.plots import plot_diagram

    gates = {f"g{k}": f"at_least(3, u{k})" for k in range(60)}
    components = {f"u{k}": fv.Component(rate=1, count=5) for k in range(60)}
    for sense in ("up", "down"):
        system = fv.System(components, gates=gates, **{sense: " and ".join(gates)})
        texts = [own.get_text() for own in plot_diagram(system, Figure().add_subplot()).texts]
        assert "5 units" in texts and any(own.endswith(" more") for own in texts)


def test_a_system_is_saved_as_it_was(plant):
    case = fv.load_case(plant)
    fv.save_case(case, "copy.toml")
    assert fv.load_case("copy.toml").model == case.model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('fitters = "size"', "fitters = 0", 'the crew "fitters" is empty'),
        ('crew = "fitters"', 'crew = "fiters"', 'component "pump": unknown crew "fiters"'),
        ("needed = 1", "needed = 3", 'gate "pumping": at_least asks for 3, but there are only 2'),
        ("count = 2", "cuont = 2", '[components.pump]: unknown key "cuont". Did you mean "count"?'),
        ('"gamma(2, mean=5)"', "5", "[components.fan]: repair takes a law, got 5"),
        ('initial = "ok"', 'initial = "okk"', '[components.brain]: initial: unknown state "okk"'),
        ("[system]", "[model]\n[system]", "not both"),
        ("[solve]", "[rewards.cost]\n[solve]", "a system has no [rewards]"),
        ("[system]\n", "", "need a [system]"),
    ],
)
def test_a_bad_case_names_the_place(command, plant, old, new, message):
    Path(plant).write_text(PLANT.replace(old, new), encoding="utf-8")
    done = command("run", plant)
    assert done.code == 2 and message in done.err


def test_an_unused_component_gets_a_warning(command, plant):
    Path(plant).write_text(PLANT.replace(" and fan", ""), encoding="utf-8")
    done = command("check", plant)
    assert (done.code, done.err) == (0, 'fvsmp: warning: nothing uses the component "fan"\n')
