"""The problems as other tools solve them. `python peers.py TOOL` prints the times and values as JSON.

P1, P3 and P5 are Examples 1, 3 and 5 of Cocozza-Thivent and Eymard: each is a ring of states, of which
the last is down. PM is a birth-death chain of failed units. S1 to S3 are systems of independent units.
"""

import json
import math
import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from timing import timed


class Ring(NamedTuple):
    """`laws` are (name, shape, mean). With `rare`, the error is that of the unavailability, and relative."""

    laws: tuple[tuple[str, float, float], ...]
    horizon: float
    points: int
    rare: bool = False

    @property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.horizon, self.points)

    def scales(self, factor: float) -> list[float]:
        """The scale of each law, with all the means multiplied by `factor`."""
        return [
            factor * mean / (shape if name == "gamma" else math.gamma(1 + 1 / shape))
            for name, shape, mean in self.laws
        ]


RINGS = {
    "P1": Ring((("weibull", 3, 1000), ("weibull", 3.5, 600)), 10_000, 101),
    "P3": Ring((("weibull", 2, 886), ("weibull", 1.5, 0.903)), 3000, 121, rare=True),
    "P5": Ring((("weibull", 2, 2216), ("weibull", 1.5, 1881), ("gamma", 75, 150)), 20_000, 101),
}
UNITS, FAILURE, REPAIR, MOST_FAILED, PM_TIME = 9999, 1e-3, 1e-2, 600, 100.0
JACT_STEPS = {"P1": 200, "P3": 400, "P5": 160}
"""Steps between two of the times asked."""


class Unit(NamedTuple):
    """A Weibull life, and a lognormal repair by its mean and coefficient of variation."""

    scale: float
    shape: float
    repair: float
    cv: float


BRIDGE = {
    "a": Unit(1000, 1.5, 10, 0.5),
    "b": Unit(1200, 2, 20, 0.8),
    "c": Unit(800, 2.5, 15, 1),
    "d": Unit(1500, 3, 30, 0.6),
    "e": Unit(2000, 1.2, 25, 1.2),
}
PAIR = {"a": Unit(1000, 2, 50, 0.5), "b": Unit(1200, 1.5, 80, 1)}
PLANT_TIMES = np.linspace(0, 5000, 101)


def voters(count: int) -> list[dict[str, Unit]]:
    """Groups of five, with no two units alike."""

    def unit(number: int) -> Unit:
        hundreds, k = divmod(number, 100)
        return Unit(800 + 12 * k + hundreds, 1.2 + 0.02 * k, 10 + 0.3 * k, 0.5 + 0.005 * k)

    return [{f"u{k}": unit(k) for k in range(first, first + 5)} for first in range(0, count, 5)]


def repyability(ring: Ring, factor: float) -> Any:
    import surpyval
    from repyability import DegradingNode, RepairableRBD

    *ups, repair = [
        surpyval.Gamma.from_params([shape, 1 / scale])
        if name == "gamma"
        else surpyval.Weibull.from_params([scale, shape])
        for (name, shape, _), scale in zip(ring.laws, ring.scales(factor), strict=True)
    ]
    life = ups[0] if len(ups) == 1 else DegradingNode([(len(ups) - k, law) for k, law in enumerate(ups)])
    system = RepairableRBD([("s", "c"), ("c", "t")], {"c": {"reliability": life, "repairability": repair}})
    return (system.point_unavailability if ring.rare else system.point_availability)(ring.times)


def _nodes(units: dict[str, Unit], factor: float) -> dict[str, Any]:
    import surpyval

    def node(unit: Unit) -> dict[str, Any]:
        variance = math.log1p(unit.cv**2)
        repair = [math.log(unit.repair) - variance / 2, math.sqrt(variance)]
        return {
            "reliability": surpyval.Weibull.from_params([unit.scale * factor, unit.shape]),
            "repairability": surpyval.LogNormal.from_params(repair),
        }

    return {name: node(unit) for name, unit in units.items()}


def repyability_bridge(factor: float) -> Any:
    from repyability import RepairableRBD

    edges = [tuple(edge) for edge in ("sa", "sb", "ad", "be", "ac", "bc", "cd", "ce", "dt", "et")]
    return RepairableRBD(edges, _nodes(BRIDGE, factor)).point_unavailability(PLANT_TIMES)


def repyability_votes(factor: float) -> Any:
    from repyability import PerfectReliability, RepairableRBD

    edges, nodes, needed, last = [], {}, {}, "s"
    for number, group in enumerate(voters(100)):
        vote = f"vote{number}"
        nodes |= {vote: PerfectReliability, **_nodes(group, factor)}
        edges += [edge for name in group for edge in ((last, name), (name, vote))]
        needed[vote], last = 3, vote
    return RepairableRBD([*edges, (last, "t")], nodes, k=needed).point_unavailability(PLANT_TIMES)


def repyability_pair(factor: float) -> Any:
    """The mean time to the first failure, at its default tolerance."""
    from repyability import RepairableRBD

    system = RepairableRBD([tuple(edge) for edge in ("sa", "sb", "at", "bt")], _nodes(PAIR, factor))
    return system.mean_time_to_first_failure()


def jact_job(ring: Ring, steps: int) -> Callable[[float], Any]:
    """The model is built and compiled once, and takes its scales as inputs."""
    import jact
    import jax
    from jax import numpy as jnp
    from jax.scipy import special

    jax.config.update("jax_enable_x64", True)

    def hazard(number: int) -> Callable[..., Any]:
        name, shape, _ = ring.laws[number]

        def of_age(t: Any, d: Any, **inputs: Any) -> Any:
            scale = inputs[f"scale{number}"]
            x = jnp.maximum(d / scale, 1e-300)
            if name == "weibull":
                return shape / scale * x ** (shape - 1)
            x = jnp.minimum(x, 6 * shape)
            return (
                jnp.exp((shape - 1) * jnp.log(x) - x - math.lgamma(shape))
                / special.gammaincc(shape, x)
                / scale
            )

        return of_age

    states = [f"s{k}" for k in range(len(ring.laws))]
    jumps = list(zip(states, states[1:] + states[:1], strict=True))
    model = jact.StateSpace(states=states, transitions=jumps).build(
        transitions={jump: hazard(k) for k, jump in enumerate(jumps)}
    )

    def job(factor: float) -> Any:
        scales = {f"scale{k}": scale / ring.times[1] for k, scale in enumerate(ring.scales(factor))}
        result = model.solve("s0", ring.points - 1, steps, record_every=steps, **scales)
        down = np.asarray(result.probability).reshape(ring.points, -1)[
            :, list(result.states).index(states[-1])
        ]
        return down if ring.rare else 1 - down

    return job


def stormpy(factor: float) -> Any:
    import stormpy as storm

    builder = storm.datastructures.SparseMatrixBuilder(UNITS + 1, UNITS + 1, 2 * UNITS)
    for failed in range(UNITS + 1):
        if failed > 0:
            builder.add_next_value(failed, failed - 1, failed * REPAIR)
        if failed < UNITS:
            builder.add_next_value(failed, failed + 1, (UNITS - failed) * FAILURE * factor)
    labels = storm.models.StateLabeling(UNITS + 1)
    for name, states in (("init", [0]), ("up", range(MOST_FAILED + 1))):
        labels.add_label(name)
        labels.set_states(name, storm.datastructures.BitVector(UNITS + 1, list(states)))
    chain = storm.models.SparseCtmc(
        storm.models.SparseModelComponents(builder.build(), labels, rate_transitions=True)
    )
    (question,) = storm.parse_properties(f'P=? [F[{PM_TIME},{PM_TIME}] "up"]')
    return storm.model_checking(chain, question, only_initial_states=True)[0].value


def censored_lives(count: int, factor: float) -> tuple[np.ndarray, np.ndarray]:
    """Weibull lives that are each watched for a random time, and whether each was seen to end."""
    rng = np.random.default_rng(count)
    life, watched = 1000 * rng.weibull(1.8, count), rng.uniform(0, 2500, count)
    return factor * np.minimum(life, watched), life <= watched


def surpyval_job(count: int) -> Callable[[float], Any]:
    from surpyval import Weibull

    time, failed = censored_lives(count, 1.0)

    def job(factor: float) -> Any:
        fitted = Weibull.fit(factor * time, c=(~failed).astype(int))
        return [*fitted.params[::-1], *np.sqrt(np.diag(fitted.hess_inv))[::-1]]

    return job


FITTED_ROWS = (1000, 100_000)
JOBS: dict[str, Callable[[], dict[str, Callable[[float], Any]]]] = {
    "repyability": lambda: {name: partial(repyability, ring) for name, ring in RINGS.items()},
    "repyability systems": lambda: {
        "S1": repyability_bridge,
        "S2": repyability_votes,
        "S3": repyability_pair,
    },
    "jact": lambda: {name: jact_job(ring, JACT_STEPS[name]) for name, ring in RINGS.items()},
    "surpyval": lambda: {str(count): surpyval_job(count) for count in FITTED_ROWS},
    "stormpy": lambda: {"PM": stormpy},
}
"""The first word of each key is the package that its jobs need."""


def main(tool: str) -> None:
    jobs = JOBS[tool]() if find_spec(tool.split()[0]) else {}
    results = {name: timed(job) for name, job in jobs.items()}
    print(
        json.dumps(
            {name: [seconds, np.ravel(values).tolist()] for name, (seconds, values) in results.items()}
        )
    )


if __name__ == "__main__":
    main(sys.argv[1])
