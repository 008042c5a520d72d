"""Questions about a process that is restarted from a computed law of (state, age).

Such a law comes with a rougher twin. The question is answered from both, and the distance between the
answers is the error that the law has passed on.
"""

import math
from collections.abc import Callable

import numpy as np

from fvsmp.approximation import Approximation, relative
from fvsmp.solver.core import Process

Twins = Callable[[Process], tuple[Approximation, Approximation]]


def from_twins(process: Process, twins: Twins) -> Approximation:
    """The first of the `twins`, from a process that is made more accurate until they agree."""
    goal, own, previous = relative(process.tolerance), process, math.inf
    for attempt in range(1, 7):
        fine, rough = twins(own)
        result = fine.beside(rough, 2)
        worst = float(result.error.max())
        if result.meets(goal) or not fine.meets(goal) or worst > 0.3 * previous:
            break
        excess = float((np.minimum(result.error, 1) / goal(result.value)).max())
        own, previous = own.restarted(own.start, process.tolerance / 30 ** min(attempt, 2)), worst
        own.floor = min(own.floor, worst)
        own.deepen(excess)
    return result._replace(error=result.error + process.tolerance / 300 * np.abs(result.value))


def from_time(process: Process, time: float, solve: Callable[[Process], Approximation]) -> Approximation:
    """What `solve` gives for the process that starts from its own law at this time."""

    def twins(own: Process) -> tuple[Approximation, Approximation]:
        fine, rough = (solve(own.restarted(start, process.tolerance / 2)) for start in own.ages(time))
        return fine, rough

    return from_twins(process, twins) if time > 0 else solve(process)
