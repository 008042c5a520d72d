"""The work here is Python cases that signal through files, so no test depends on who is faster."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
import threadpoolctl

import fvsmp as fv
from fvsmp.studies import pool

SHARED = """
import os, time
import fvsmp as fv

def case(rate=1.0, parent=0, fatal=0):
    if os.getpid() == parent:
        while not os.path.exists("5.0"):  # until a worker has come to the last point
            time.sleep(0.02)
    else:
        print("chatter from a worker")
        again = os.path.exists(str(rate))
        open(str(rate), "w").close()
        if (rate == 3 and not again) or rate == fatal:
            os._exit(9)
    model = fv.Model([fv.Transition("up", "down", rate=rate)], initial="up", down=["down"])
    return fv.Case(model, [fv.Measure("mttf")])
"""


@pytest.fixture
def shared(scratch):
    Path("shared.py").write_text(SHARED)
    return "shared.py"


def test_workers_join_slow_work_and_may_die(shared, monkeypatch):
    monkeypatch.setattr(pool, "cores", lambda: 2)
    monkeypatch.setattr(pool, "_CHUNK_SECONDS", 1e-9)
    before = set(psutil.Process().children())
    done = fv.sweep(shared, {"rate": [1, 2, 3, 4, 5]}, parameters={"parent": os.getpid(), "fatal": 4})
    np.testing.assert_allclose(done.values["mttf"], [1, 1 / 2, 1 / 3, np.nan, 1 / 5])
    assert "died with code 9" in done.failures[4,].message
    assert set(psutil.Process().children()) <= before


def test_quick_work_starts_no_process(monkeypatch):
    monkeypatch.setattr(pool, "_WORKER_START_SECONDS", 1e6)
    monkeypatch.setattr(pool.Worker, "start", lambda worker: pytest.fail("a worker was started"))
    results = []
    pool.spread(abs, range(-1000, 0), 1000, results.extend, largest_chunk=10)
    assert results == [(k, -k) for k in range(-1000, 0)]


def blas_threads():
    return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.parametrize(("workers", "threads"), [(1, 2), (2, 1)])
def test_blas_leaves_the_other_cores_to_the_workers(monkeypatch, workers, threads):
    monkeypatch.setattr(pool.Worker, "start", lambda worker: False)
    results = []
    with threadpoolctl.threadpool_limits(2, "blas"):
        pool.spread(abs, [1, 2], 2, lambda pairs: results.append(blas_threads()), workers=workers)
        assert blas_threads() == {2}
    assert results == [{threads}] * 2


def test_items_are_taken_only_as_they_are_needed():
    taken, ahead, results = [], [], []

    def deliver(pairs):
        results.extend(pairs)
        ahead.append(len(taken) - len(results))

    with ThreadPoolExecutor(2) as executor:
        pool.spread(abs, (taken.append(k) or k for k in range(3000)), 3000, deliver, executor=executor)
    assert sorted(results) == [(k, k) for k in range(3000)]
    assert max(ahead) <= 64


def test_an_item_that_breaks_its_worker_takes_no_other_with_it():
    results = []
    with ThreadPoolExecutor(1) as executor:
        pool.spread(lambda k: 1 / k, range(-500, 2), 502, results.extend, executor=executor, largest_chunk=50)
    assert [item for item, result in results if isinstance(result, pool.Lost)] == [0]
    assert len(results) == 502


STUCK = """
import os, time
import fvsmp as fv

def case(rate=1.0):
    while rate > 2 and not os.path.exists("go"):
        open(f"{os.getpid()}.stuck", "w").close()
        time.sleep(0.02)
    time.sleep(0.11)  # long enough that each chunk holds one point
    model = fv.Model([fv.Transition("up", "down", rate=rate)], initial="up", down=["down"])
    return fv.Case(model, [fv.Measure("mttf")])
"""


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_sweep_leaves_no_worker_and_resumes(command, spawn, wait_until, scratch, sign):
    Path("stuck.py").write_text(STUCK)
    words = ["sweep", "stuck.py", "--vary", "rate=1:4"]
    process = spawn("-m", "fvsmp", *words, "--workers", 2)
    wait_until(lambda: len(list(scratch.glob("*.stuck"))) == 2)
    process.send_signal(sign)
    err = process.communicate(timeout=60)[1]  # the worker holds this pipe open for as long as it lives
    assert "Traceback" not in err
    assert ("2 of 4 points are done and kept" in err) == (sign == signal.SIGINT)
    Path("go").touch()
    assert (
        "4 of 4 points solved; 2 of them by an earlier run" in command(*words, "--resume", "--workers", 1).err
    )


def test_a_worker_imports_numpy_before_it_listens(spawn):
    program = (
        "import os, sys, threading; from fvsmp.studies.worker import serve\n"
        "threading.Thread.start = lambda thread: os._exit('numpy' not in sys.modules); serve()"
    )
    assert spawn("-c", program).wait(120) == 0
