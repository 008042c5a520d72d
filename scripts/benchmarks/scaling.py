"""fvsmp against itself and against the machine: horizons, sizes, memory, start-up and the kernels' rates."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from peers import RINGS
from threadpoolctl import threadpool_limits
from timing import Row, duration, timed
from versus import UPWIND_STEPS, curve, model

import fvsmp as fv
from fvsmp.solver.kernels import lattice
from fvsmp.solver.kernels.layout import Links

ROOT = Path(__file__).parents[2]
IMPORT = [sys.executable, "-c", "import numba, scipy.special, h5py"]
CONTRACT = [[0, 8760, 0.996]]

_MEMORY = """
import sys, tracemalloc
sys.path.insert(0, {folder!r})
from {module} import *
{warm}
def resident(key):
    return 1024 * int(open("/proc/self/status").read().split(key + ":")[1].split()[0])
before = resident("VmRSS")
open("/proc/self/clear_refs", "w").write("5")
{job}
print(before, resident("VmHWM"))
tracemalloc.start()
{job}
print(tracemalloc.get_traced_memory()[1])
"""


def megabytes(
    job: str, warm: str = "curve(RINGS['P1'])", module: str = "scaling"
) -> tuple[float, float, float]:
    """In a new process on Linux: its peak resident size, what the job adds to that, and what it allocates."""
    program = _MEMORY.format(folder=str(Path(__file__).parent), module=module, warm=warm, job=job)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    before, peak, allocated = (int(word) / 1e6 for word in done.stdout.split())
    return peak, peak - before, allocated


def examples() -> Iterator[Row]:
    paths = [path for path in sorted(ROOT.glob("cases/cocozza-[1-5]-*.toml")) if "upwind" not in path.name]
    job = "c = fv.load_case({!r}); fv.solve(c.model).availability(np.linspace(0, c.settings.horizon, 201))"
    most = max(max(megabytes(job.format(str(path)))[1:]) for path in paths)
    yield (
        f"memory that a solve adds, the worst of {len(paths)} examples",
        f"{most:.1f} MB",
        "under 50 MB",
        most < 50,
    )


def longer(name: str, times: float, factor: float = 1.0) -> np.ndarray:
    return curve(RINGS[name]._replace(horizon=times * RINGS[name].horizon), factor)


def horizons() -> Iterator[Row]:
    for name in RINGS:
        short, long = (timed(partial(longer, name, times), budget=0.5)[0] for times in (1, 10))
        small, large = (megabytes(f"longer({name!r}, {times})")[2] for times in (1, 10))
        measured = (
            f"{long / short:.1f} times the time ({duration(long)}), {large / small:.1f} times the memory"
        )
        yield (
            f"{name} over ten times the horizon",
            measured,
            "at most 12 times",
            max(long / short, large / small) <= 12,
        )


def sparse_model(count: int, factor: float = 1.0) -> np.ndarray:
    """Each state has two Weibull exits: to its neighbour, and to a state drawn at random."""
    random, transitions = np.random.default_rng(1), []
    for state in range(count):
        for target in ((state + 1) % count, int(random.integers(count))):
            law = fv.weibull(random.uniform(1.2, 3), mean=factor * random.uniform(1, 3))
            transitions.append(fv.Transition(state, target, law))
    return fv.solve(fv.Model(transitions, 0, range(5, count, 10))).availability(np.linspace(0, 30, 31))


def sizes() -> Iterator[Row]:
    small, large = (timed(partial(sparse_model, count))[0] for count in (100, 1000))
    peak = megabytes("sparse_model(1000)")[0]
    measured = (
        f"{large / small:.1f} times ({duration(large)} against {duration(small)}), {peak:.0f} MB in all"
    )
    yield (
        "1,000 Weibull states against 100",
        measured,
        "at most 15 times, under 1 GB",
        large <= 15 * small and peak < 1000,
    )


def contract_model(factor: float = 1.0) -> fv.Model:
    wear = fv.Transition("up", "down", fv.weibull(shape=2, mean=1500 * factor))
    return fv.Model([wear, fv.Transition("down", "up", fv.lognormal(mean=6, cv=0.5))], "up", ["down"])


def contract(factor: float = 1.0) -> float:
    return fv.solve(contract_model(factor)).interval_availability(CONTRACT)


def contracts() -> Iterator[Row]:
    ours, value = timed(contract)
    paths = round(value * (1 - value) / 1e-4**2)
    case = fv.Case(contract_model(), [fv.Measure("interval_availability", windows=CONTRACT)])
    fv.simulate(case, paths=1000)
    began = time.perf_counter()
    fv.simulate(case, paths=paths)
    theirs, peak = time.perf_counter() - began, megabytes("contract()")[0]
    measured = (
        f"{theirs / ours:.0f} times: {duration(ours)} against {duration(theirs)} for {paths:,} paths; "
        f"{peak:.0f} MB in all"
    )
    met = theirs >= 100 * ours and peak < 500
    yield (
        "yearly contract to 1e-6 beside Monte Carlo to 1e-4",
        measured,
        "100 times faster, under 500 MB",
        met,
    )


def starts() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        environment = {
            **os.environ,
            "NUMBA_CACHE_DIR": f"{folder}/kernels",
            "PYTHONPYCACHEPREFIX": f"{folder}/bytecode",
        }
        environment.pop("PYTHONDONTWRITEBYTECODE", None)

        def run(*command: str, **more: str) -> tuple[float, str]:
            began = time.perf_counter()
            done = subprocess.run(
                command, cwd=folder, env=environment | more, capture_output=True, text=True, check=True
            )
            return time.perf_counter() - began, done.stderr

        program = sys.executable, "-m", "fvsmp"
        run(*program, "new", "pump.toml")
        run(*program, "run", "pump.toml")
        firsts = [run(*program, "run", "pump.toml", NUMBA_CACHE_DIR=f"{folder}/{k}") for k in range(3)]
        pairs = [(run(*IMPORT)[0], run(*program, "run", "pump.toml")[0]) for _ in range(9)]
    (first, said), (base, warm) = min(firsts), np.min(pairs, axis=0)
    measured = f"{warm / base:.2f} times ({duration(warm)} against {duration(base)})"
    yield (
        "fvsmp run as a process, against importing its libraries",
        measured,
        "at most 2 times",
        warm <= 2 * base,
    )
    met = first <= 15 * base and "compiling" in said
    yield (
        "the first run, which compiles",
        f"{first / base:.1f} times ({duration(first)})",
        "at most 15 times, and says so",
        met,
    )


def rates() -> Iterator[Row]:
    """The kernels' arithmetic on one core, as a share of a matrix product's."""
    matrix = np.random.default_rng(1).random((1500, 1500))
    with threadpool_limits(1):
        blas = 2 * len(matrix) ** 3 / timed(lambda _: matrix @ matrix)[0]

    def row(kernel: str, rate: float) -> Row:
        return (
            f"{kernel}, against BLAS",
            f"{rate / blas:.0%}: {rate / 1e9:.0f} of {blas / 1e9:.0f} GFlop/s",
            "reported",
            None,
        )

    steps = UPWIND_STEPS
    chances = np.append(np.full(steps, 1 / steps), np.zeros(2 * lattice.TILE))
    first = np.zeros(1, np.int64)
    exits = lattice.LatticeExits(
        chances, nodes=first, starts=first, lengths=np.array([steps]), ratios=np.zeros(1)
    )
    links = Links(np.arange(2), first, np.ones(1))

    def upwind(_: float) -> None:
        inflow = np.eye(1, steps + lattice.TILE)
        lattice.step(exits, links, inflow, 0, steps, np.zeros(1), np.empty((1, lattice.TILE)))

    yield row("the lattice kernel", steps**2 / timed(upwind)[0])
    cells, ring = 4000, RINGS["P1"]
    # Over this short horizon no sojourn is cut off, so each cell meets every earlier one, in two solutions.
    seconds = timed(
        lambda factor: fv.solve(model(ring, factor), 1000, steps=cells, degree=7).availability(1000)
    )[0]
    yield row("the moment kernel", len(ring.laws) * cells**2 / 2 * 2 * 128 / seconds)
