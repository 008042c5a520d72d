import json
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fvsmp as fv

SCRIPT = """
import json, os, time
import fvsmp as fv

parent = os.getpid()

def fuse(rate):
    if os.getpid() != parent:
        open("worked", "w").close()
    while not os.path.exists("worked"):
        time.sleep(0.02)
    return fv.Case(fv.Model([fv.Transition("up", "down", rate=rate)], "up", ["down"]), [fv.Measure("mttf")])

done = fv.evaluate(fuse, [{"rate": rate} for rate in (1, 2, 4)], workers=2)
print(json.dumps([one.results[0].estimate.value for one in done]))
"""


def fuses(rate, count=1):
    chain = [fv.Transition(k, k + 1, rate=rate) for k in range(count)]
    return fv.Case(fv.Model(chain, 0, [count]), [fv.Measure("mttf")])


def lives(evaluations):
    return [one.results[-1].estimate.value if one.results else None for one in evaluations]


def test_a_case_file_is_solved_in_memory(unit_case, scratch):
    points, seen = [{"failure": 0.25}, {}, {"failure": "1 / repair"}], []
    done = fv.evaluate(
        unit_case(), points, parameters={"repair": 8}, progress=lambda *pair: seen.append(pair)
    )
    assert lives(done) == pytest.approx([4, 2, 8])
    assert [one.point for one in done] == points
    assert (seen[0], seen[-1]) == ((0, 3), (3, 3))
    assert [path.name for path in scratch.iterdir()] == ["unit.toml"]


def test_a_point_that_fails_stops_no_other():
    points = ({"rate": rate, "count": count} for rate, count in [(2, 3), (-1, 1), (1, "two"), (4, 1)])
    with ThreadPoolExecutor(2) as executor:
        done = fv.evaluate(fuses, points, executor=executor)
    assert lives(done) == [pytest.approx(1.5), None, None, pytest.approx(0.25)]
    assert done[1].failure.bad_input and done[1].failure.message.startswith("fuses: (0 -> 1): rate")
    assert not done[2].failure.bad_input and "TypeError" in done[2].failure.message


def test_a_function_of_a_script_reaches_the_workers(spawn):
    Path("script.py").write_text(SCRIPT)
    out, err = spawn("script.py").communicate(timeout=180)
    assert (json.loads(out), err) == ([1, 0.5, 0.25], "")


def test_a_function_that_cannot_travel_is_solved_here():
    lock = threading.Lock()

    def locked(rate):
        with lock:
            return fuses(rate)

    assert lives(fv.evaluate(locked, [{"rate": 1}, {"rate": 2}], workers=2)) == [1, 0.5]


def test_no_points_give_no_evaluations():
    assert fv.evaluate(fuses, []) == []


def test_a_function_must_return_a_case():
    (done,) = fv.evaluate(lambda rate: fuses(rate).model, [{"rate": 1}])
    assert "must return a Case" in done.failure.message


@pytest.mark.parametrize(
    ("case", "points", "parameters", "words"),
    [
        (fuses, [{"rat": 1}], {}, 'fuses: unknown parameter "rat". Did you mean "rate"'),
        (fuses, [{"rate": 1}], {"cont": 2}, 'Did you mean "count"'),
        (fuses, [{"rate": 1}], {"rate": 2}, "both set and varied"),
        (fuses, {"rate": [1, 2]}, {}, "points must be a list"),
        (fuses(1), [{}], {}, "a function that returns it"),
        (fuses(1).model, [{}], {}, "a function that returns it"),
        ("nowhere.toml", [{}], {}, "no such file"),
    ],
)
def test_bad_input_is_refused_before_any_work(case, points, parameters, words):
    with pytest.raises(fv.InputError, match=words):
        fv.evaluate(case, points, parameters=parameters)
