"""The commands of a decision, on a unit whose long-run unavailability is failure / (failure + repair)."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from verification import decisions

import fvsmp as fv
from fvsmp.analyses import fallback
from fvsmp.plots import plot_optimum, plot_spread, plot_tornado

UNCERTAIN = '\n[uncertainty]\nfailure = "uniform(0.25, 1)"\nrepair = "lognormal(median=repair, sigma=0.2)"\n'
COST = "repair + 8 * steady_unavailability"


def rows(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("name", "flag"), [("optimise", "--minimise"), ("optimize", "--minimize")])
def test_optimise(command, unit_case, name, flag):
    done = command(name, unit_case(), "--vary", "repair=0.01..1 day", flag, COST, "--json", "--csv", "a.csv")
    found = json.loads(done.out)
    assert (done.code, done.err) == (0, "")
    assert found["parameters"]["repair"] == pytest.approx(1.5, rel=1e-4)
    assert abs(found["value"] - 3.5) <= found["error"] + 1e-9
    assert min(float(row["objective"]) for row in rows("a.csv")) == found["value"]


def test_optimise_for_a_reader(command, unit_case):
    limit = "steady_unavailability <= 0.1"
    done = command(
        "optimise",
        unit_case(),
        "--vary",
        "repair=1:9",
        "--minimise",
        "repair",
        "--subject-to",
        limit,
        "--plot",
        "a.svg",
    )
    assert done.out.startswith("Best: repair=5\n")
    assert "4       0.111111                      not allowed" in done.out
    assert Path("a.svg").stat().st_size > 1000
    none = command(
        "optimise",
        "unit.toml",
        "--vary",
        "repair=1,2",
        "--minimise",
        "repair",
        "--subject-to",
        limit,
        "--plot",
        "a.svg",
    )
    assert none.out.startswith("Nothing meets the constraints. The nearest: repair=2")
    assert "warning: nothing that was tried meets the constraints" in none.err


def test_a_derived_parameter_follows_those_that_are_varied(command, unit_case):
    case = unit_case(changes=[("repair = 2", 'repair = "1 / hours"\nhours = 3')])
    found = json.loads(command("optimise", case, "--vary", "hours=0.1..9", "--minimise", COST, "--json").out)
    assert found["parameters"]["hours"] == pytest.approx(1 / 1.5, rel=1e-4)


def test_sensitivity(command, unit_case):
    case = unit_case(more=UNCERTAIN)
    curve, mttf = json.loads(
        command("sensitivity", case, "--set", "failure=0.25", "--json", "--csv", "a.csv").out
    )["results"]
    assert (curve["measure"], curve["args"], len(curve["derivatives"]["repair"])) == (
        "unavailability",
        {"t": [1, 4]},
        2,
    )
    assert mttf["derivatives"] == pytest.approx({"failure": -16, "repair": 0})
    assert [float(row["elasticity"]) for row in rows("a.csv") if row["measure"] == "mttf"] == pytest.approx(
        [-1, 0]
    )
    done = command("sensitivity", case, "--vary", "failure", "--measure", "2", "--plot", "a.svg")
    assert done.out.splitlines()[3].split()[:3] == ["failure", "0.5", "-1.0000"]


def test_uncertainty(command, unit_case):
    case = unit_case(more=UNCERTAIN)
    done = command("uncertainty", case, "--confidence", "0.5", "--points", "100", "--json", "--csv", "a.csv")
    found = json.loads(done.out)
    mttf = found["results"][1]
    assert (found["points"], found["failures"], mttf["value"]) == (128, [], 2)
    assert abs(mttf["low"] - 1 / 0.8125) <= mttf["errors"]["low"] < 0.05
    assert float(rows("a.csv")[-1]["high"]) == mttf["high"]
    done = command(
        "uncertainty", case, "--points", "64", "--law", "failure=uniform(0.25, 1)", "--plot", "a.svg"
    )
    assert "mttf: failure 100%" in done.out
    assert command("run", case).code == 0


def test_a_parameter_keeps_a_column_of_its_own(command, unit_case):
    case = unit_case(changes=[("repair", "error")])
    command("optimise", case, "--vary", "error=1,2", "--minimise", "mdt", "--csv", "tried.csv")
    assert Path("tried.csv").read_text().startswith("parameter error,objective,error,feasible,note\n1,1.0,")


def test_failed_points_are_shown(command, unit_case):
    done = command(
        "uncertainty", unit_case(more="\n[uncertainty]\nfailure = { mean = 0.5, sd = 0.5 }"), "--points", "64"
    )
    assert done.code == 0
    assert "of which 1" in done.out
    assert done.err.count("rate must be zero or positive") == 5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("optimise --vary repiar=1..2 --minimise mttf", 'unknown parameter "repiar"'),
        ("optimise --vary repair=2..1 --minimise mttf", "it is empty"),
        ("optimise --vary repair=5:1 --minimise mttf", "range is empty"),
        ("optimise --vary repair=1.. --minimise mttf", "its end must be a number"),
        ("optimise --vary repair=1..2 --minimise unavailability", "is a curve"),
        ("optimise --vary repair=1..2 --minimise mttf --csv unit.toml", "the case itself"),
        ("converge --csv unit.toml", "the case itself"),
        ("sensitivity --measure mtf", 'unknown measure "mtf"'),
        ("sensitivity --plot a.txt", "must end in"),
        ("uncertainty", "no parameter is uncertain"),
        ("sweep --vary repair=1..2", "an interval is for optimise"),
        ("sweep --vary repair=1,2 --minimise unavailability", "is a curve"),
        ("sweep --vary repair=1,2 --maximise mtf", 'unknown measure "mtf"'),
    ],
)
def test_refusals(command, unit_case, words, message):
    name, *rest = words.split()
    done = command(name, unit_case(), *rest)
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert not Path("results").exists()


def test_a_sweep_marks_its_best_row_and_inspect_reads_its_file(command, unit_case):
    case = unit_case(changes=[("repair = 2", "repair = 2\nfailed = 1\nmttf_error = 1")])
    grid = ["--vary", "failure=0.5,-1,0.25", "--vary", "failed=1,2", "--vary", "mttf_error=3"]
    swept = command("sweep", case, *grid, "--plot", "a.svg")
    assert [line.split()[0] for line in swept.out.splitlines() if line.endswith("best")] == ["0.25"]
    shown = command("inspect", "results/unit-sweep.h5", "--plot", "b.svg")
    assert swept.out.split("\n\nTables")[0] in shown.out
    assert "the least mttf: failure=0.5" in command("inspect", "results/unit-sweep.h5", "--minimise", "2").out
    assert command("inspect", "results/unit-sweep.h5", "--case").out == case.read_text()
    assert command("inspect", "results/unit-sweep.h5", "--time", "1").code == 2


def test_the_work_can_go_to_an_executor_and_shows_its_progress():
    steps = []
    with ThreadPoolExecutor(2) as pool:
        found = fv.sensitivity(
            decisions.unit, "scale", measures="mttf", executor=pool, progress=lambda *own: steps.append(own)
        )
    assert found.results[0].elasticities["scale"] == pytest.approx(1)
    assert steps[-1] == (found.solves, found.solves)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_simulated_values_share_a_seed_and_are_a_warning(monkeypatch):
    """The solver is left no room for these ages. The first of the clocks to end has a Weibull law."""
    for module in ("window", "ladder"):  # imported second, the window would keep the ladder's value for good
        monkeypatch.setattr(f"fvsmp.solver.clocks.{module}.MOST_VALUES", 1)
    monkeypatch.setattr(fallback, "PATHS", 20_000)

    def case(scale=100.0):
        laws = [fv.weibull(2, scale * (1 + k / 10)) for k in range(8)]
        ends = [
            fv.Transition(state, "down", law, clock=f"c{k}") for state in "ab" for k, law in enumerate(laws)
        ]
        turns = [fv.Transition(*pair, fv.weibull(3, 20)) for pair in ("ab", "ba")]
        return fv.Case(fv.Model(ends + turns, "a", ["down"]), [fv.Measure("mttf")])

    found = fv.sensitivity(case, workers=1)
    assert "simulated" in found.warnings[0]
    assert abs(found.results[0].elasticities["scale"] - 1) <= min(
        found.results[0].elasticity_errors["scale"], 0.02
    )
    best = fv.optimise(
        case, {"scale": (10, 1000)}, minimise="scale", subject_to="mttf >= 50", points=5, workers=1
    )
    mean = np.sqrt(np.pi / (1 / (1 + np.arange(8) / 10) ** 2).sum()) / 2
    assert best.value == pytest.approx(50 / mean, rel=0.02)
    assert "simulated" in best.warnings[0]


def test_the_pictures_show_the_results():
    best = fv.optimise(decisions.replacement, {"T": (10, 5000)}, minimise=1, workers=1)
    x, y = plot_optimum(best).lines[0].get_data()
    assert y == pytest.approx(decisions.cost_rate(x))
    (found,) = fv.sensitivity(decisions.unit, measures=1, workers=1).results
    assert [bar.get_width() for bar in plot_tornado(found).patches[:4]] == list(found.elasticities.values())
    laws, times = {"scale": "uniform(500, 1500)"}, {"t": [100, 500, 900]}
    number, curve = fv.uncertainty(
        decisions.unit, laws, measures=[3, 2], parameters=times, points=64, workers=1
    ).results
    (bars,) = plot_spread(curve).collections
    assert [top for _, (_, top) in bars.get_segments()] == pytest.approx(curve.high)
    assert sum(bar.get_height() for bar in plot_spread(number).containers[0]) == pytest.approx(1)
