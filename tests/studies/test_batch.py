import csv
import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fvsmp as fv

PYTHON_CASE = """
import fvsmp as fv
print("chatter")
model = fv.Model([fv.Transition("up", "down", rate=0.125)], initial="up", down=["down"])
case = fv.Case(model, [fv.Measure("reliability", t=1), fv.Measure("mttf")])
"""


def failing_at(rate):
    return [("failure = 0.5", f"failure = {rate}")]


def mttf(run):
    return run.results[1].estimate.value


def stop_after(count):
    def progress(done, total):
        if done == count:
            raise KeyboardInterrupt

    return progress


def test_a_folder_runs_past_a_failure_and_names_it(command, unit_case):
    unit_case("cases/=1+1.toml")
    unit_case("cases/b.toml", changes=failing_at(-1))
    unit_case("cases/deeper/d.toml", more="expected = 3")
    Path("cases/c.py").write_text(PYTHON_CASE)
    Path("cases/helper.py").write_text("open('ran', 'w')")
    Path("cases/pyproject.toml").touch()
    done = command("run", "cases", "cases/b.toml", "--json")
    records = [json.loads(line) for line in done.out.splitlines()]
    assert [(record["case"], bool(record["file"])) for record in records] == [
        ("=1+1", True),
        ("b", False),
        ("c", True),
        ("d", True),
    ]
    assert done.code == 1
    assert all(part in done.err for part in ("3 of 4 cases", "failed: b\n", "missed an expected value: d\n"))
    assert not Path("ran").exists()
    assert sorted(os.listdir("results")) == ["=1+1.h5", "batch.csv", "c.h5", "d.h5"]
    rows = list(csv.DictReader(Path("results/batch.csv").read_text().splitlines()))
    assert [row["case"] for row in rows] == ["'=1+1"] * 3 + ["b"] + ["c"] * 2 + ["d"] * 3
    assert rows[3]["note"].startswith("failed: cases/b.toml")
    assert (rows[5]["measure"], float(rows[5]["value"])) == ("mttf", pytest.approx(8))


def test_a_crash_in_one_case_stops_no_other(unit_case, monkeypatch):
    run = fv.Case.run
    monkeypatch.setattr(fv.Case, "run", lambda case: 1 / 0 if case.name == "a" else run(case))
    broken, sound = fv.run_batch([unit_case("a.toml"), unit_case("b.toml")], workers=1)
    assert "a.toml: ZeroDivisionError" in broken.failure.message
    assert (broken.passed, sound.passed) == (False, True)


def test_parameters_go_to_the_cases_that_have_them(unit_case):
    Path("c.py").write_text(PYTHON_CASE)
    cases = [unit_case(), "c.py"]
    assert list(map(mttf, fv.run_batch(cases, parameters={"failure": 0.1}))) == pytest.approx([10, 8])
    with pytest.raises(fv.InputError, match='Did you mean "failure"'):
        fv.run_batch(cases, parameters={"falure": 0.1})


def test_cases_of_one_name_get_a_file_each(unit_case):
    paths = ["a/unit.toml", "b/unit.toml", "c/a/unit.toml", "c/UNIT.toml", "a-unit.toml"]
    for rate, path in enumerate(paths, 1):
        unit_case(path, changes=failing_at(rate))
    Path("b/unit.py").write_text(PYTHON_CASE)
    runs = fv.run_batch([*paths, "b/unit.py"])
    assert len({run.name.lower() for run in runs}) == 6
    assert [1 / mttf(fv.load_result(run.file)) for run in runs] == pytest.approx([1, 2, 3, 4, 5, 0.125])
    assert [run.file for run in fv.run_batch([*paths, "b/unit.py"])] == [run.file for run in runs]


def test_a_later_command_does_not_overwrite_another_case(unit_case):
    first, second = unit_case("a/unit.toml"), unit_case("b/unit.toml", changes=failing_at(4))
    names = [fv.run_batch(path)[0].name for path in (first, second, first, second)]
    assert names == ["unit", "b-unit", "unit", "b-unit"]
    assert mttf(fv.load_result("results/unit.h5")) == pytest.approx(2)


def test_an_interrupted_batch_resumes_but_reuses_nothing_stale(unit_case):
    cases = [unit_case(f"{name}.toml") for name in ("same", "edited", "removed", "replaced", "unfinished")]
    with pytest.raises(KeyboardInterrupt):
        fv.run_batch(cases, workers=1, progress=stop_after(4))
    unit_case("edited.toml", changes=failing_at(0.25))
    os.remove("results/removed.h5")
    fv.run_batch("replaced.toml", parameters={"failure": 100})
    runs = fv.run_batch(cases)
    assert [run.resumed for run in runs] == [True, False, False, False, False]
    assert list(map(mttf, runs)) == pytest.approx([2, 4, 2, 2, 2])
    assert not any(run.resumed for run in fv.run_batch(cases))


@pytest.mark.parametrize(
    ("resume", "resumed"), [(None, [False, True]), (True, [True] * 2), (False, [False] * 2)]
)
def test_a_python_case_resumes_only_on_request(unit_case, resume, resumed):
    Path("c.py").write_text(PYTHON_CASE)
    cases = ["c.py", unit_case()]
    with pytest.raises(KeyboardInterrupt):
        fv.run_batch(cases, workers=1, progress=stop_after(2))
    assert [run.resumed for run in fv.run_batch(cases, resume=resume)] == resumed


def test_an_executor_sends_the_files_back(unit_case):
    cases = [unit_case(f"case{rate}.toml", changes=failing_at(rate)) for rate in (1, 2, 4)]
    with ThreadPoolExecutor(2) as executor:
        runs = fv.run_batch(cases, executor=executor)
    assert [mttf(fv.load_result(run.file)) for run in runs] == pytest.approx([1, 0.5, 0.25])
