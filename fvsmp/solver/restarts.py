"""Questions about a process that starts from a computed law of (state, age).

Such a law comes with a rough one. The question is answered from both, and

    error = (that of the answer from the fine law) + SAFETY · |answer from fine − answer from rough|.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import SAFETY, Approximation, relative
from fvsmp.errors import InputError
from fvsmp.model.graph import Ages, Graph, fresh
from fvsmp.settings import Settings
from fvsmp.solver.core import AgeLaws, Solver
from fvsmp.solver.densities.regime import regime
from fvsmp.solver.schemes.long_run import LongRun
from fvsmp.solver.spells.network import Network
from fvsmp.solver.spells.precision import TABLE_SHARE, Precision, first_floor, lowered, table_precision

_SHARPENINGS = (30, 900, 900, 900, 900)
"""Cost: the factors by which the law's tolerance is tightened in each further attempt."""
_PROGRESS = 0.3
"""Cost: an attempt that leaves more than this share of the error is the last."""
_REGIME_SHARPENING = 10
"""Cost: the long-run law is tabulated this much more precisely than what is asked of it."""
_FINE_FLOOR, _ROUGH_START_FLOOR, _ROUGH_LIMIT_FLOOR = 1e-30, 1e-20, 1e-16
"""Error: the long-run law holds the ages whose survival is above the first. Its rough partner is cut at the
second if it is a model's start, and else at the third."""


class FineAndRough(NamedTuple):
    fine: Approximation
    rough: Approximation


def until_they_agree(solver: Solver, answers: Callable[[Solver], FineAndRough]) -> Approximation:
    """The fine one of the `answers`, from a solver that is made more accurate until the rough one agrees."""
    goal = relative(solver.tolerance)
    current = solver
    worst_before = math.inf
    for sharpening in (*_SHARPENINGS, None):
        fine, rough = answers(current)
        result = fine.beside(rough, SAFETY)
        worst = float(result.error.max())
        if (
            sharpening is None
            or result.meets(goal)
            or not fine.meets(goal)
            or worst > _PROGRESS * worst_before
        ):
            break
        worst_before = worst
        excess = float((np.minimum(result.error, 1) / goal(result.value)).max())
        tolerance = solver.tolerance / sharpening
        floor = lowered(min(current.floor, first_floor(tolerance), worst), excess)
        current = current.restarted(current.start, tolerance, floor)
    # Both laws come from the same tables, whose precision their distance does not show.
    return result.plus_error(TABLE_SHARE * solver.tolerance * np.abs(result.value))


def from_time(solver: Solver, time: float, ask: Callable[[Solver], Approximation]) -> Approximation:
    """What `ask` gives for the process that starts from its own law at this time."""
    if time == 0:
        return ask(solver)

    def answers(current: Solver) -> FineAndRough:
        return FineAndRough(
            *(ask(current.restarted(law, solver.tolerance / 2)) for law in current.ages(time))
        )

    return until_they_agree(solver, answers)


def long_run_laws(solver: Solver) -> AgeLaws:
    """The long-run time average of the law of (state, age), from the solver's own start."""
    return AgeLaws(_regime(solver, _FINE_FLOOR), _regime(solver, _ROUGH_LIMIT_FLOOR))


def steady_starts(graph: Graph, settings: Settings) -> AgeLaws:
    """The start in the long-run regime, for a graph that has only one."""
    solver = Solver(graph._replace(start=(fresh(0),)), settings)
    long_run = solver.long_run()
    if long_run.endings > 1:
        raise InputError('initial: the model can end in several ways, so "steady" is ambiguous; name a start')
    can_leave = np.array([bool(spell.outlets) for spell in long_run.network.spells])
    occupied = long_run.usage.rows[long_run.survival_rows] != 0
    if (np.isinf(long_run.mean_durations) & occupied & can_leave).any():
        raise InputError('initial: the ages grow without bound in the long run, so no "steady" start exists')
    return AgeLaws(_regime(solver, _FINE_FLOOR), _regime(solver, _ROUGH_START_FLOOR))


def _regime(solver: Solver, floor: float) -> tuple[Ages, ...]:
    precision = Precision(table_precision(solver.tolerance / _REGIME_SHARPENING), floor)
    return regime(LongRun(Network(solver.reduction, solver.start, precision)))
