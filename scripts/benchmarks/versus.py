"""fvsmp beside other tools, and beside plain NumPy and SciPy, on the same problems."""

import json
import statistics
import subprocess
import warnings
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from peers import FAILURE, MOST_FAILED, PM_TIME, REPAIR, RINGS, UNITS, Ring
from scipy import sparse
from scipy.sparse.linalg import expm_multiply
from timing import Row, duration, timed

import fvsmp as fv

TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
PM_VALUE = 0.404282580472
UPWIND_STEPS = 60_000


def model(ring: Ring, factor: float = 1.0) -> fv.Model:
    count = len(ring.laws)
    laws = [getattr(fv, name)(shape, mean=factor * mean) for name, shape, mean in ring.laws]
    return fv.Model([fv.Transition(k, (k + 1) % count, law) for k, law in enumerate(laws)], 0, [count - 1])


def curve(ring: Ring, factor: float = 1.0, **options: Any) -> Any:
    """The whole job: the model, the solve with its error control, and the curve."""
    solution = fv.solve(model(ring, factor), ring.horizon, **options)
    return (solution.unavailability if ring.rare else solution.availability)(ring.times)


@cache
def exact(ring: Ring) -> Any:
    """Round-off can just exceed this tolerance, far below the errors that are measured against it."""
    with warnings.catch_warnings(action="ignore", category=fv.AccuracyWarning):
        return curve(ring, tolerance=1e-12)


def error(ring: Ring, values: Any) -> float:
    return float((np.abs(values - exact(ring))[1:] / (exact(ring)[1:] if ring.rare else 1)).max())


@cache
def peer(python: str, tool: str) -> dict[str, Any]:
    """The peer's (seconds, values) for each problem. It is empty if the peer is not installed."""
    done = subprocess.run(
        [python, Path(__file__).with_name("peers.py"), tool], capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"{tool} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def compared(ours: float, our_error: float, theirs: float, their_error: float) -> str:
    return (
        f"{theirs / ours:.1f} times: {duration(ours)} for an error of {our_error:.0e}, "
        f"against {duration(theirs)} for {their_error:.0e}"
    )


def rings_beside(python: str, tool: str, each: float, mean: float | None = None) -> Iterator[Row]:
    """fvsmp gets the loosest power of ten as its tolerance at which its error is at most the peer's."""
    results, ratios = peer(python, tool), []
    if not results:
        yield f"P1, P3, P5 beside {tool}", f"{tool} is missing", f"{each:g} times faster", None
    for name, (theirs, values) in results.items():
        ring = RINGS[name]
        allowed = error(ring, np.array(values))
        tolerance = next(own for own in TOLERANCES if error(ring, curve(ring, tolerance=own)) <= allowed)
        ours, values = timed(partial(curve, ring, tolerance=tolerance))
        ratios.append(theirs / ours)
        measured = f"{compared(ours, error(ring, values), theirs, allowed)} (tolerance {tolerance:.0e})"
        yield f"{name} beside {tool}", measured, f"{each:g} times faster", theirs >= each * ours
    if mean and ratios:
        overall = statistics.geometric_mean(ratios)
        yield (
            f"geometric mean beside {tool}",
            f"{overall:.1f} times",
            f"{mean:g} times faster",
            overall >= mean,
        )


def at_the_default(python: str) -> Iterator[Row]:
    results = peer(python, "repyability")
    ratios = [theirs / timed(partial(curve, RINGS[name]))[0] for name, (theirs, _) in results.items()]
    if ratios:
        overall, each = statistics.geometric_mean(ratios), ", ".join(f"{own:.1f}" for own in ratios)
        work = "the same at fvsmp's default tolerance"
        yield work, f"{overall:.1f} times, from {each}", "10 times faster", overall >= 10


def plain_upwind(ring: Ring, factor: float) -> float:
    """The last P(down) by eqs. (16) and (17) of Cocozza-Thivent and Eymard, for two Weibull states."""
    step = ring.horizon / UPWIND_STEPS
    ages = step * np.arange(1, UPWIND_STEPS + 2)
    shapes, scales = (
        np.array([shape for _, shape, _ in ring.laws])[:, None],
        np.array(ring.scales(factor))[:, None],
    )
    stay = 1 / (1 + step * shapes / scales * (ages / scales) ** (shapes - 1))
    leave, cells = 1 - stay, np.zeros(stay.shape)
    cells[0, 0] = 1
    for used in range(1, UPWIND_STEPS + 1):
        failures, repairs = (leave[state, :used] @ cells[state, :used] for state in (0, 1))
        cells[:, 1 : used + 1] = cells[:, :used] * stay[:, :used]
        cells[:, 0] = repairs, failures
    return float(cells[1].sum())


def beside_numpy() -> Iterator[Row]:
    ring = RINGS["P3"]
    theirs, value = timed(partial(plain_upwind, ring))
    off = abs(value / exact(ring)[-1] - 1)
    ours, values = timed(partial(curve, ring))
    measured = compared(ours, error(ring, values), theirs, off)
    yield (
        "P3 to 1e-6 beside a NumPy loop of the paper's scheme",
        measured,
        "1000 times faster",
        theirs >= 1000 * ours,
    )
    ours, values = timed(partial(curve, ring, scheme="upwind", steps=UPWIND_STEPS))
    measured = (
        f"{theirs / ours:.1f} times: {duration(ours)}; the two differ by {abs(values[-1] / value - 1):.0e}"
    )
    yield "upwind, P3, 60,000 steps, beside that loop", measured, "20 times faster", theirs >= 20 * ours


def _generator(factor: float) -> Any:
    failed = np.arange(UNITS + 1)
    up, down = (UNITS - failed) * FAILURE * factor, failed * REPAIR
    return sparse.diags([down[1:], -up - down, up[:-1]], [-1, 0, 1], format="csr")


def _chain(factor: float) -> float:
    chain = fv.markov_chain(_generator(factor), 0, up=range(MOST_FAILED + 1))
    return fv.solve(chain).availability(PM_TIME)


def _by_scipy(factor: float) -> float:
    return expm_multiply(_generator(factor).T * PM_TIME, np.eye(1, UNITS + 1)[0])[: MOST_FAILED + 1].sum()


def chain_beside(python: str) -> Iterator[Row]:
    ours, value = timed(_chain)
    others = {
        "SciPy's expm_multiply": (4, timed(_by_scipy)),
        "stormpy": (2, peer(python, "stormpy").get("PM")),
    }
    for name, (target, result) in others.items():
        if result is None:
            yield f"PM beside {name}", f"{name} is missing", f"{target} times faster", None
            continue
        theirs, off = result[0], abs(np.ravel(result[1])[0] - PM_VALUE)
        measured = compared(ours, abs(value - PM_VALUE), theirs, off)
        yield f"PM beside {name}", measured, f"{target} times faster", theirs >= target * ours


def draw(python: str, path: Path) -> None:
    """Error against time, for fvsmp at each tolerance and for the peers."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    for axes, (name, ring) in zip(figure.subplots(1, 3, sharey=True), RINGS.items(), strict=True):
        with warnings.catch_warnings(action="ignore"):
            runs = [timed(partial(curve, ring, tolerance=own), budget=0.3) for own in TOLERANCES]
        axes.plot(
            [1e3 * own for own, _ in runs], [error(ring, values) for _, values in runs], "o-", label="fvsmp"
        )
        runs = [
            timed(partial(curve, ring, scheme="upwind", steps=steps), budget=0.3)
            for steps in (2000, 10_000, 60_000)
        ]
        axes.plot(
            [1e3 * own for own, _ in runs],
            [error(ring, values) for _, values in runs],
            "v-",
            label="fvsmp, upwind",
        )
        for tool, marker in (("repyability", "s"), ("jact", "D")):
            if result := peer(python, tool).get(name):
                axes.plot(1e3 * result[0], error(ring, np.array(result[1])), marker, label=tool)
        axes.set(xscale="log", yscale="log", xlabel="time (ms)", title=name + " (relative error)" * ring.rare)
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("largest error of the curve")
    figure.axes[0].legend(loc="lower right")
    figure.savefig(path, dpi=100)
