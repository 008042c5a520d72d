"""A real Dask scheduler and two workers on loopback, started as docs/batches.md shows."""

import json
import socket
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray

import fvsmp as fv
from fvsmp.cli import parallel

FATAL = """
import os, signal
import fvsmp as fv

def case(rate=1.0, mark=""):
    if rate == 7 and not os.path.exists(mark):
        open(mark, "w").close()
        os.kill(os.getpid(), signal.SIGKILL)
    model = fv.Model([fv.Transition("up", "down", rate=rate)], initial="up", down=["down"])
    return fv.Case(model, [fv.Measure("mttf")])
"""


@pytest.fixture
def cluster(spawn, wait_until, scratch):
    """The address and the workers. These run in an empty folder, where no relative path leads anywhere."""
    elsewhere, contact = scratch / "elsewhere", scratch / "scheduler.json"
    elsewhere.mkdir()
    quiet = {"cwd": elsewhere, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    spawn("-m", "dask", "scheduler", "--port", 0, "--scheduler-file", contact, *local, **quiet)
    wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    single = ["--nthreads", 1, "--no-nanny", "--local-directory", scratch / "spill"]
    return address, [spawn("-m", "dask", "worker", address, *single, *local, **quiet) for _ in range(2)]


def test_sweeps_and_batches_survive_a_killed_worker_and_need_no_shared_disk(
    cluster, command, unit_case, scratch
):
    address, workers = cluster
    Path("fatal.py").write_text(FATAL)
    mark = scratch / "killed"
    done = command(
        "sweep", "fatal.py", "--vary", "rate=1:20", "--set", f"mark={mark}", "--scheduler", address
    )
    assert done.code == 0, done.err
    assert sorted(worker.poll() is None for worker in workers) == [False, True]
    with xarray.open_dataset("results/fatal-sweep.h5") as table:
        np.testing.assert_allclose(table["mttf"], 1 / np.arange(1, 21))

    Path("times.csv").write_text("hours\n1\n2\n6\n")
    unit_case(
        "sample.toml",
        changes=[('rate = "failure"', """after = "empirical(column('times.csv', 'hours'))" """)],
    )
    done = command("run", "sample.toml", unit_case(), "--scheduler", address)
    assert done.code == 0, done.err
    stored = [fv.load_result(f"results/{name}.h5") for name in ("sample", "unit")]
    assert [each.results[1].estimate.value for each in stored] == pytest.approx([3, 2])
    for words in (
        ["optimise", "--vary", "failure=0.1..1", "--minimise", "mttf + 4 * failure"],
        ["sensitivity"],
        ["uncertainty", "--law", "failure=uniform(1, 2)", "--points", "64"],
    ):
        here, there = (command(*words, "unit.toml", *where) for where in ([], ["--scheduler", address]))
        assert (there.code, there.out) == (0, here.out)
    assert not list((scratch / "elsewhere").iterdir())


def test_an_address_where_nobody_listens_is_refused(command, unit_case, monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        done = command("run", unit_case(), "--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert done.code == 2
    assert "no Dask scheduler answers" in done.err
