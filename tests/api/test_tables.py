"""Results as pandas tables and xarray datasets, by name, and with units."""

import copy
import dataclasses
import inspect
import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

import fvsmp as fv


def unit(failure=0.5, repair=2.0, late=4.0):
    jumps = [fv.Transition("up", "down", rate=failure), fv.Transition("down", "up", rate=repair)]
    model = fv.Model(jumps, "up", ["down"], rewards={"cost": fv.Reward({"down": 10})})
    measures = [
        fv.Measure("unavailability", t=[1, late]),
        fv.Measure("mttf"),
        fv.Measure("steady_reward", reward="cost"),
        fv.Measure("unavailability", t=[2, 3, 5], initial="down"),
        fv.Measure("rocof", t=1),
        fv.Measure("mttr"),
    ]
    return fv.Case(model, measures, time_unit="days", units={"cost": "EUR"})


def down(t, failure=0.5, repair=2.0):
    return failure / (failure + repair) * -np.expm1(-(failure + repair) * np.asarray(t))


@pytest.fixture(params=["outcome", "file", "run", "evaluation"])
def solved(request, scratch):
    fv.save_case(unit(), "unit.toml")
    return {
        "outcome": lambda: unit().run(),
        "file": lambda: fv.load_result(fv.run_batch("unit.toml")[0].file),
        "run": lambda: fv.run_batch("unit.toml")[0],
        "evaluation": lambda: fv.evaluate(unit, [{}])[0],
    }[request.param]()


def test_results_are_found_by_name_and_have_units(solved):
    results = pickle.loads(pickle.dumps(solved.results))
    assert (results["mttf"].value, results["unavailability_2"]) == (pytest.approx(2), results[3])
    assert [own.unit for own in results] == ["", "days", "EUR/days", "", "1/days", "days"]
    assert "mttf" in results and "mut" not in results and isinstance(results, tuple)
    assert dict(results)["mttf"] is results[1]
    with pytest.raises(KeyError, match='Did you mean "mttf"'):
        results["mtff"]


def test_a_table_has_a_row_for_each_value(solved):
    table = solved.to_dataframe().drop(columns="case", errors="ignore")
    assert list(table) == ["measure", "arguments", "t", "value", "error", "converged", "note", "unit"]
    assert table.query("measure == 'unavailability' and arguments == ''").value.tolist() == pytest.approx(
        down([1, 4])
    )
    assert (len(table), table.converged.dtype, table.t.dtype) == (9, bool, float)
    assert math.isnan(table.value.iloc[-1]) and "starts up" in table.note.iloc[-1]


def test_a_dataset_has_the_times_as_coordinates_and_can_be_saved(solved):
    data = solved.to_xarray()
    assert data.unavailability.sel(t=4).item() == pytest.approx(down(4))
    assert data.unavailability_2.dims == ("t_2",) and data.t_2.values.tolist() == [2, 3, 5]
    assert (data.t.units, data.steady_reward.units, data.rocof.attrs["t"]) == ("days", "EUR/days", 1)
    data.to_netcdf("saved.nc", engine="h5netcdf")


def test_units_in_a_file_do_not_turn_its_times_into_dates(scratch):
    fv.save_result(unit().run(), "unit.h5")
    with xarray.open_datatree("unit.h5", engine="h5netcdf", decode_timedelta=True) as tree:
        assert tree["measures/unavailability/value"].sel(t=4).item() == pytest.approx(down(4))
        assert (
            tree["measures/mttf/value"].attrs["unit"]
            == tree["curves/unavailability/t"].attrs["unit"]
            == "days"
        )


def test_the_command_gives_units(command):
    fv.save_case(unit(), "unit.toml")
    assert "EUR/days" in command("run", "unit.toml").out
    assert json.loads(command("run", "unit.toml", "--json").out)["results"][1]["unit"] == "days"


def test_a_parameter_has_its_unit_in_tables_plots_and_reports(command, scratch):
    Path("fuse.toml").write_text("""
        units = { life = "days" }
        parameters = { life = 4 }
        model.initial = "up"
        model.down = ["down"]
        model.transitions = [{ from = "up", to = "down", rate = "1 / life" }]
        measures = [{ name = "mttf" }]
    """)
    assert "life [days]" in command("sweep", "fuse.toml", "--vary", "life=1,2").out
    assert fv.sweep("fuse.toml", {"life": [1, 2]}, workers=1).to_xarray().life.units == "days"
    best = fv.optimise("fuse.toml", {"life": [1, 2]}, maximise="mttf", workers=1)
    assert fv.plots.plot_optimum(best).get_xlabel() == "life [days]"
    command("report", "fuse.toml", "--out", "fuse.html")
    assert "<dd>4 days</dd>" in Path("fuse.html").read_text("utf-8")
    fv.save_case(fv.load_case("fuse.toml"), "copy.toml")  # which has no parameters
    assert fv.load_case("copy.toml").run().results["mttf"].value == 4


@pytest.mark.parametrize(
    ("units", "message"),
    [('{ cots = "EUR" }', "units: unknown reward, output or parameter"), ('"EUR"', "must be a table")],
)
def test_units_that_fit_nothing_are_refused(command, unit_case, units, message):
    done = command("run", unit_case(changes=[("[parameters]", f"units = {units}\n[parameters]")]))
    assert done.code == 2 and message in done.err


def test_lists_that_are_paired_up_or_have_two_axes():
    measures = [
        fv.Measure("residual_reliability", t=[1, 2], s=[3, 4]),
        fv.Measure("reliability", t=[[1, 2], [3, 4]]),
    ]
    outcome = fv.Case(unit().model, measures).run()
    assert outcome.to_dataframe()[["t", "s"]].fillna(0).values.tolist() == [
        [1, 3],
        [2, 4],
        [1, 0],
        [2, 0],
        [3, 0],
        [4, 0],
    ]
    data = outcome.to_xarray()
    assert data.residual_reliability.values == pytest.approx(np.exp(-data.residual_reliability_s / 2))
    assert data.reliability.values == pytest.approx(np.exp(-data.reliability_t.values / 2))


def test_a_sweep_of_a_function(scratch):
    done = fv.sweep(unit, {"repair": [1, 2, -1], "failure": [0.5, 1]}, workers=1)
    fv.sweep(unit, {"repair": [7]}, workers=1)  # which replaces its files
    data, table = done.to_xarray(), done.to_dataframe()
    assert data.unavailability.sel(repair=1, failure=1, t=4).item() == pytest.approx(down(4, 1, 1))
    assert (data.mttf.units, data.failed.sum().item(), done.csv.name) == ("days", 2, "unit-sweep.csv")
    assert list(table) == [
        "repair",
        "failure",
        "measure",
        "arguments",
        "t",
        "value",
        "error",
        "converged",
        "unit",
    ]
    rows = table.query("measure == 'unavailability' and arguments == '' and repair > 0")
    assert rows.value.tolist() == pytest.approx(down(rows.t, rows.failure, rows.repair).tolist())
    assert table.query("measure == 'rocof'").t.tolist() == [1] * 6


def test_a_sweep_s_table_has_the_values_of_its_csv_whatever_the_parameters_are_called(scratch):
    done = fv.sweep(lambda t, mttf: unit(late=t, failure=1 / mttf), {"t": [2, 3], "mttf": [4, 5]}, workers=1)
    keys = ["parameter t", "mttf", "measure", "t", "value"]
    ours, written = (
        own[keys].sort_values(keys).reset_index(drop=True)
        for own in (done.to_dataframe(), pandas.read_csv(done.csv))
    )
    pandas.testing.assert_frame_equal(ours, written, check_dtype=False)


def test_results_are_still_plain_values(scratch):
    result, done = unit().run().results["unavailability"], fv.sweep(unit, {"repair": [1, 2]}, workers=1)
    life = dataclasses.asdict(unit().run().results["mttf"])
    assert json.loads(json.dumps(life)) == life
    assert copy.deepcopy(result).curve is result.curve is not None
    for other in (pickle.loads(pickle.dumps(done)), copy.deepcopy(done)):
        assert other.to_xarray().identical(done.to_xarray())


def test_a_batch_and_a_failure_are_rows_too(scratch):
    fv.save_case(unit(), "unit.toml")
    table = fv.run_batch(["unit.toml", "nowhere.toml"], workers=1).to_dataframe()
    assert table.case.tolist() == ["unit"] * 9 + ["nowhere"] and table.note.iloc[-1].startswith("failed: ")


def test_decisions():
    found = fv.sensitivity(unit, ["failure", "repair"], measures=["mttf", 1], workers=1)
    assert found.results["mttf"].elasticities["failure"] == pytest.approx(-1)
    assert found.to_xarray().mttf_elasticity.sel(parameter="failure").item() == pytest.approx(-1)
    assert len(found.to_dataframe()) == 2 + 2 * 2
    spread = fv.uncertainty(unit, {"failure": fv.uniform(1, 3)}, measures=["mttf", 1], points=64, workers=1)
    assert spread.to_dataframe()["median"].iloc[0] == pytest.approx(0.5, rel=0.02)
    assert spread.to_xarray().unavailability_high.dims == ("t",)
    best = fv.optimise(unit, {"failure": [1, 2, 4]}, minimise="mttf + failure / 4", workers=1)
    assert best.to_dataframe().objective.tolist() == pytest.approx([1.25, 1, 1.25])
    assert best.profiles["failure"].to_xarray().objective.sel(parameter=2).item() == pytest.approx(1)


def test_densities_rankings_fits_and_checks():
    solution = fv.solve(unit().model, horizon=4)
    density = solution.density("up", 1)
    assert density.to_dataframe().mass.sum() == pytest.approx(1 - down(1))
    assert density.to_xarray().atom_mass.sel(atom_age=1).item() == pytest.approx(math.exp(-0.5))
    assert solution.to_xarray().probability.sel(t=2, state="down").item() == pytest.approx(down(2))
    assert solution.embedded_chain().to_dataframe().probability.tolist() == [0, 1, 1, 0]
    parts = {"fuse": fv.Component(probability=0.1), "lamp": fv.Component(probability=0.2)}
    ranking = fv.solve(fv.System(parts, up="fuse and lamp")).ranking().to_dataframe()
    assert (ranking.unit.tolist(), ranking.share[0]) == (["lamp", "fuse"], pytest.approx(1 - 0.1 / 0.28))
    (row,) = fv.fit(list(range(1, 20)), "exponential").to_dataframe().to_dict("records")
    assert (row["parameter"], row["estimate"], row["events"]) == ("rate", pytest.approx(0.1), 19)
    compared = fv.simulate(unit(), paths=2000)
    assert compared.to_dataframe().query("measure == 'mttf'").solver.item() == pytest.approx(2)
    assert compared["mttf"].unit == "days" and compared.to_xarray().unavailability_verdict.dims == ("t",)
    study = fv.converge(unit(), schemes=["upwind"], steps=[100, 200]).to_dataframe()
    assert study.steps.tolist() == [100, 200] and study.order[1] == pytest.approx(1, abs=0.1)


def test_every_public_result_has_a_table():
    inputs = {
        "Case",
        "Component",
        "Continuum",
        "GivenPrevious",
        "Law",
        "Measure",
        "Model",
        "Reward",
        "Settings",
    }
    inputs |= {"StateLaw", "Subject", "System", "Transition", "AccuracyWarning", "InputError"}
    parts = {
        "Downtime",
        "Estimate",
        "Failure",
        "Level",
        "Marginal",
        "OrderLevel",
        "Rank",
        "Series",
        "Simulated",
    }
    sources_of_densities = {"History", "Snapshots"}
    classes = {name for name in fv.__all__ if inspect.isclass(getattr(fv, name))}
    without = {name for name in classes if not hasattr(getattr(fv, name), "to_dataframe")}
    assert without == inputs | parts | sources_of_densities


def test_without_the_extra_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ModuleNotFoundError, match=r'pip install ".\[data\]"'):
        unit().run().to_xarray()


def test_the_plots_are_reached_from_the_package_which_imports_nothing_heavy():
    program = """
import sys, fvsmp as fv
fv.Case, fv.load_result
print(*{"matplotlib", "pandas"} & {*sys.modules}, fv.plots.plot_measure.__name__)"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["plot_measure"]
