"""Ageing units that share one crew: the solver beside simulations, and its memory."""

import math
from collections.abc import Iterator
from itertools import permutations

import numba
import numpy as np
from scaling import megabytes
from timing import Row, duration, timed

import fvsmp as fv

LIFE, REPAIR, REPAIR_CV = 1000.0, 48.0, 0.8
TIMES = np.linspace(0, 5000, 101)
LIFETIMES = 1_000_000


def one_crew(units: int, needed: int, factor: float = 1.0) -> fv.Model:
    """A state is the queue of failed units, of which the first is in repair."""
    life, repair = fv.weibull(2, mean=LIFE * factor), fv.lognormal(mean=REPAIR, cv=REPAIR_CV)
    names = "abcdef"[:units]
    queues = ["".join(queue) for length in range(units + 1) for queue in permutations(names, length)]
    transitions = []
    for queue in queues:
        state = queue or "ok"
        for unit in sorted(set(names) - set(queue)):
            transitions.append(fv.Transition(state, queue + unit, life, clock=f"life {unit}"))
        if queue:
            transitions.append(fv.Transition(state, queue[1:] or "ok", repair, clock="repair"))
    return fv.Model(transitions, "ok", [queue for queue in queues if units - len(queue) < needed])


def solved(units: int, needed: int, factor: float = 1.0) -> list[fv.Estimate]:
    solution = fv.solve(one_crew(units, needed, factor))
    return [solution.estimate("mttf"), solution.estimate("unreliability", t=TIMES)]


def simulated(factor: float) -> float:
    case = fv.Case(one_crew(2, 1, factor), [fv.Measure("mttf")])
    return fv.simulate(case, paths=LIFETIMES, solve=False)[0].simulated.value


@numba.njit
def bare_loop(factor: float, random: np.random.Generator) -> float:
    """The MTTF from a loop that knows nothing but this one model."""
    scale, variance = LIFE * factor / math.gamma(1.5), math.log1p(REPAIR_CV**2)
    total = 0.0
    for _ in range(LIFETIMES):
        one = scale * math.sqrt(random.standard_exponential())
        other = scale * math.sqrt(random.standard_exponential())
        while True:
            one, other = min(one, other), max(one, other)
            one += REPAIR * math.exp(math.sqrt(variance) * random.standard_normal() - variance / 2)
            if other < one:
                break
            one += scale * math.sqrt(random.standard_exponential())
        total += other
    return total / LIFETIMES


def measure() -> Iterator[Row]:
    ours, (mttf, curve) = timed(lambda factor: solved(2, 1, factor))
    theirs, mean = timed(simulated)
    yield (
        "two pumps and one crew, MTTF and 101 times to 1e-6, beside the simulator's million lifetimes",
        f"{theirs / ours:.0f} times: {duration(ours)} against {duration(theirs)}, "
        f"whose MTTF is off by {abs(mean / mttf.value - 1):.0e}",
        "50 times faster",
        theirs >= 50 * ours and mttf.converged and curve.converged,
    )
    bare, mean = timed(lambda factor: bare_loop(factor, np.random.default_rng(0)))
    yield (
        "the same beside a Numba loop written for this one model",
        f"{bare / ours:.0f} times: against {duration(bare)}, "
        f"whose MTTF is off by {abs(mean / mttf.value - 1):.0e}",
        "reported",
        None,
    )
    three, estimates = timed(lambda factor: solved(3, 2, factor))
    is_converged = all(estimate.converged for estimate in estimates)
    for name, seconds in (("the simulator's", theirs), ("that loop's", bare)):
        yield (
            f"two of three pumps and one crew, the same measures, beside {name} million lifetimes of two",
            f"{seconds / three:.1f} times: {duration(three)} against {duration(seconds)}",
            "10 times faster",
            seconds >= 10 * three and is_converged,
        )
    seconds, estimates = timed(lambda factor: solved(4, 3, factor), budget=0, fewest=1)
    job = "solved(4, 3); fv.solve(one_crew(4, 3)).steady_unavailability()"
    peak = megabytes(job, warm="solved(2, 1)", module="clocks")[0]
    yield (
        "three of four pumps and one crew, MTTF and 101 times to 1e-6",
        f"{duration(seconds)}; {peak:.0f} MB in all, with the long run too",
        "under 2 GB",
        peak < 2000 and all(estimate.converged for estimate in estimates),
    )
