"""Systems of components beside repyability, and how their cost grows."""

from collections.abc import Callable, Iterator

import numpy as np
from peers import BRIDGE, PAIR, PLANT_TIMES, Unit, voters
from timing import Row, duration, timed
from versus import TOLERANCES, compared, peer

import fvsmp as fv


def component(unit: Unit, factor: float) -> fv.Component:
    return fv.Component(
        fv.weibull(unit.shape, unit.scale * factor), fv.lognormal(mean=unit.repair, cv=unit.cv)
    )


def bridge(factor: float) -> fv.System:
    components = {name: component(unit, factor) for name, unit in BRIDGE.items()}
    return fv.System(components, up="(a and d) or (b and e) or (a and c and e) or (b and c and d)")


def votes(factor: float, count: int = 100) -> fv.System:
    groups = voters(count)
    components = {name: component(unit, factor) for group in groups for name, unit in group.items()}
    return fv.System(components, up=" and ".join(f"at_least(3, {', '.join(group)})" for group in groups))


def curve(system: fv.System, tolerance: float) -> np.ndarray:
    return fv.solve(system, tolerance=tolerance).unavailability(PLANT_TIMES)


def _beside_peer(name: str, build: Callable[[float], fv.System], results: dict) -> Row:
    """The job is all of it: the laws, the system, its diagram, and the curve with its error."""
    if name not in results:
        return f"{name} beside repyability", "repyability is missing", "10 times faster", None
    theirs, values = results[name]
    exact = curve(build(1.0), 1e-9)

    def error(own: np.ndarray) -> float:
        return float(np.abs(own[1:] / exact[1:] - 1).max())

    allowed = error(np.array(values))
    tolerance = next(own for own in TOLERANCES if error(curve(build(1.0), own)) <= allowed)
    ours, found = timed(lambda factor: curve(build(factor), tolerance))
    default, _ = timed(lambda factor: curve(build(factor), 1e-6))
    measured = compared(ours, error(found), theirs, allowed)
    measured += f" (tolerance {tolerance:.0e}; {duration(default)} at the default)"
    return f"{name} beside repyability", measured, "10 times faster", theirs >= 10 * ours


def _mean_life(factor: float) -> fv.Estimate:
    components = {name: component(unit, factor) for name, unit in PAIR.items()}
    return fv.solve(fv.System(components, up="a or b")).estimate("mttf")


def measure(python: str) -> Iterator[Row]:
    results = peer(python, "repyability systems")
    yield _beside_peer("S1", bridge, results)
    yield _beside_peer("S2", votes, results)
    small, large = (
        timed(lambda factor, count=count: curve(votes(factor, count), 1e-6))[0] for count in (100, 1000)
    )
    yield (
        "S2 with 1,000 components against 100",
        f"{large / small:.1f} times ({duration(large)} against {duration(small)})",
        "at most 12 times",
        large <= 12 * small,
    )
    ours, mttf = timed(_mean_life)
    measured = f"{mttf.value:.3f} ± {mttf.error:.3f} in {duration(ours)}"
    if "S3" in results:
        theirs, (mean,) = results["S3"]
        measured += f", against {mean:.3f} in {duration(theirs)}"
    yield "S3 beside repyability", measured, "to 1e-6", mttf.converged
