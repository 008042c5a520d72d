import csv
import multiprocessing
import os
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray

import fvsmp as fv
from fvsmp.files.results import sweeps as results_sweep

RATES = {"failure": [0.1, 0.2, 0.4, 0.8]}


def unavailability(t, failure, repair):
    return failure / (failure + repair) * -np.expm1(-(failure + repair) * t)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def interrupt(case, vary, **options):
    def progress(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fv.sweep(case, vary, workers=1, progress=progress, **options)


@pytest.mark.parametrize("block", [1, 150, 450, 2**16])
def test_a_grid_gives_one_table_in_csv_and_hdf5(command, unit_case, monkeypatch, block):
    monkeypatch.setattr(results_sweep, "_BLOCK", block)
    done = command("sweep", unit_case(), "--vary", "failure=0.1:0.4:4", "--vary", "repair=1:100:3:log")
    assert done.code == 0
    assert sorted(os.listdir("results")) == ["unit-sweep.csv", "unit-sweep.h5"]
    with xarray.open_dataset("results/unit-sweep.h5") as table:
        assert table["unavailability"].dims == ("failure", "repair", "t")
        exact = unavailability(table["t"], table["failure"], table["repair"])
        xarray.testing.assert_allclose(table["unavailability"], exact.transpose(..., "t"), rtol=1e-6)
        assert table["mttf"].sel(failure=0.3, repair=10) == pytest.approx(1 / 0.3)
        assert table["mttf_converged"].all() and not table["failed"].any()
    rows = rows_of("results/unit-sweep.csv")
    assert len(rows) == 4 * 3 * 3
    for row in rows:
        failure, repair = float(row["failure"]), float(row["repair"])
        exact = unavailability(float(row["t"]), failure, repair) if row["t"] else 1 / failure
        assert float(row["value"]) == pytest.approx(exact, rel=1e-6)


def test_a_failed_point_is_named_and_stops_no_other(command, unit_case):
    done = command("sweep", unit_case(), "--vary", "failure=-1,1,2")
    assert done.code == 1
    assert "failed at failure=-1: unit.toml" in done.err
    assert rows_of("results/unit-sweep.csv")[0]["note"].startswith("failed: ")
    with xarray.open_dataset("results/unit-sweep.h5") as table:
        assert table["failed"].values.tolist() == [1, 0, 0]
        np.testing.assert_allclose(table["mttf"], [np.nan, 1, 0.5])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("falure=1,2", 'Did you mean "failure"?'),
        ("failure=1,1", "twice"),
        ("failure=1,x", "must be a number"),
        ("failure=1,inf", "finite"),
        ("failure=1:2:0.1", "not a step"),
        ("failure=0.1:0.5", "LOW:HIGH:COUNT"),
        ("failure=1:2:3:lin", "LOW:HIGH:COUNT:log"),
        ("failure=0:1:5:log", "positive ends"),
        ("failure=1:2:1e12", "limit"),
        ("failure=1:1e30", "limit"),
        ("failure=1:2:2000 --vary repair=1:2:2000", "limit"),
        ("failure=1,2 --set failure=3", "both set and varied"),
        ("failure=-1,-2", "no point of the sweep could be solved. At failure=-1"),
    ],
)
def test_a_bad_sweep_is_refused_and_nothing_is_lost(command, unit_case, words, message):
    os.mkdir("results")
    Path("results/unit-sweep.csv").write_text("earlier")
    done = command("sweep", unit_case(), "--vary", *words.split())
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert [path.read_text() for path in Path("results").iterdir()] == ["earlier"]


def test_parameters_may_move_the_times_and_bear_any_name(unit_case):
    changes = [
        ("repair = 2", "repair = 2\nt = 1\nmttf = 2"),
        ("[1, 4]", '["t", "2 * t"]'),
        ('"failure"', '"1 / mttf"'),
    ]
    done = fv.sweep(unit_case(changes=changes), {"t": [1, 3], "mttf": [5]})
    with xarray.open_dataset(done.hdf5) as table:
        assert table["unavailability_t"].values.tolist() == [[[1, 2]], [[3, 6]]]
        np.testing.assert_allclose(
            table["unavailability"], unavailability(table["unavailability_t"], 0.2, 2), 1e-6
        )
        assert table["mttf_2"].attrs["measure"] == "mttf"
    np.testing.assert_allclose(done.values["mttf"], [[5], [5]])
    assert [(row["parameter t"], row["t"]) for row in rows_of(done.csv)[3:5]] == [
        ("3.0", "3.0"),
        ("3.0", "6.0"),
    ]


STAGES = """
import fvsmp as fv

def case(stages=1):
    model = fv.Model([fv.Transition(k, k + 1, rate=1) for k in range(stages)], initial=0, down=[stages])
    curve = fv.Measure("state_probability", state=0, t=list(range(1, stages + 1)))
    return fv.Case(model, [curve, fv.Measure("mttf")])
"""


def test_curves_of_different_lengths_are_padded(scratch):
    Path("stages.py").write_text(STAGES)
    done = fv.sweep("stages.py", {"stages": range(1, 3)})
    np.testing.assert_allclose(done.values["state_probability"], np.exp([[-1, np.nan], [-1, -2]]), rtol=1e-6)
    np.testing.assert_allclose(done.values["mttf"], [1, 2])


def test_a_sweep_keeps_its_values_when_the_next_replaces_its_file(unit_case):
    first = fv.sweep(unit_case(), {"failure": [1, 2]})
    assert fv.sweep("unit.toml", {"failure": [4, 8]}).hdf5 == first.hdf5
    np.testing.assert_allclose(first.values["mttf"], [1, 0.5])
    assert fv.sweep(unit_case("other/unit.toml"), {"failure": [1]}).hdf5 != first.hdf5


def test_an_interrupted_sweep_resumes_to_the_same_table(unit_case):
    whole = fv.sweep(unit_case(), RATES).csv.read_text()
    interrupt("unit.toml", RATES)
    assert Path("results/unit-sweep.csv").read_text() == whole
    done = fv.sweep("unit.toml", RATES)
    assert (done.resumed, done.csv.read_text()) == (1, whole)


@pytest.mark.parametrize("change", ["text", "sample", "set", "name", "journal"])
def test_nothing_stale_is_reused(unit_case, change):
    measured = [('rate = "repair"', """after = "scaled(empirical(column('times.csv', 'hours')), repair)" """)]
    Path("times.csv").write_text("hours\n1\n2\n")
    interrupt(unit_case(changes=measured), RATES)
    options, vary = {}, RATES
    if change == "text":
        unit_case(changes=[*measured, ("repair = 2", "repair = 3")])
    elif change == "sample":
        Path("times.csv").write_text("hours\n1\n3\n")
    elif change == "set":
        options = {"parameters": {"repair": 3}}
    elif change == "name":
        vary = {"repair": RATES["failure"]}
    else:
        Path("results/.unit-sweep.journal").write_bytes(b"damaged" * 999)
    done = fv.sweep("unit.toml", vary, **options)
    assert (done.resumed, done.failures) == (0, {})


def test_the_same_sweep_cannot_run_twice_at_once(unit_case):
    def progress(done, total):
        with pytest.raises(fv.InputError, match="another process"):
            fv.sweep("unit.toml", RATES)

    assert not fv.sweep(unit_case(), {"failure": [1]}, progress=progress).failures


def test_a_process_pool_gives_the_same_table(unit_case):
    here = fv.sweep(unit_case(), RATES, workers=1).csv.read_text()
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as executor:
        assert fv.sweep("unit.toml", RATES, executor=executor).csv.read_text() == here


class FadingExecutor(Executor):
    """As when a scheduler is lost: it works, then cancels what it is given, and then refuses it."""

    def __init__(self):
        self.calls = 0

    def submit(self, function):
        self.calls += 1
        if self.calls > 400:
            raise RuntimeError("the scheduler is gone")
        future = Future()
        if self.calls <= 5:
            future.set_result(function())
        else:
            future.cancel()
            future.set_running_or_notify_cancel()
        return future


def test_lost_points_are_not_counted_as_kept(unit_case):
    vary = {"failure": range(1, 501)}
    with pytest.raises(ConnectionError) as stop:
        fv.sweep(unit_case(), vary, executor=FadingExecutor())
    assert stop.value.__notes__ == ["5 of 500 points are done and kept"]
    assert fv.sweep("unit.toml", vary, workers=1).resumed == 5
