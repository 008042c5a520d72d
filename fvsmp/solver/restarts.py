"""Questions about a process that starts from a computed law of (state, age).

Such a law comes with a rough one. The question is answered from both, and

    error = (that of the answer from the fine law) + SAFETY · |answer from fine − answer from rough|.
"""

import math
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import SAFETY, Approximation, Goal, relative
from fvsmp.doubles import SMALLEST
from fvsmp.errors import InputError
from fvsmp.model.checks import AMBIGUOUS_REGIME
from fvsmp.model.graph import Ages, Graph, fresh
from fvsmp.piecewise import Table
from fvsmp.settings import Settings
from fvsmp.solver.core import AgeLaws, Solver
from fvsmp.solver.densities.regime import losses, regime
from fvsmp.solver.problem import Problem
from fvsmp.solver.schemes.long_run import LongRun
from fvsmp.solver.spells.network import Network
from fvsmp.solver.spells.precision import TABLE_SHARE, Precision, first_floor, lowered, table_precision

_SHARPENINGS = (30, 900, 900, 900, 900)
"""Cost: the factors by which the law's tolerance is tightened in each further attempt."""
_PROGRESS = 0.3
"""Cost: an attempt that leaves more than this share of the error is the last."""
_REGIME_SHARPENING = 10
"""Cost: the long-run law is tabulated this much more precisely than what is asked of it."""
REGIME_FLOORS = (1e-30, 1e-90, SMALLEST)
"""Cost: the long-run law holds the ages whose survival is above the first of these that is deep enough."""
_ROUGH_DEPTH = 2 / 3
"""Error: its rough partner has this share of that depth."""
_ROUGH_TAIL, _HEAVY = 1e-12, 30
"""Error: a law of the age is lumped beyond this share of its mass, if it goes on so many times as far."""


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


def deep_enough_regime(answers: Callable[[float], FineAndRough], goal: Goal) -> Approximation:
    """The fine one of the `answers` for a floor of the long-run law, lowered until the rough agrees."""
    worst_before = math.inf
    for floor in REGIME_FLOORS:
        fine, rough = answers(floor)
        result = fine.beside(rough, SAFETY)
        worst = float(result.error.max())
        if result.meets(goal) or not fine.meets(goal) or worst > _PROGRESS * worst_before:
            break
        worst_before = worst
    return result


def from_long_run(solver: Solver, ask: Callable[[Solver], Approximation]) -> Approximation:
    """What `ask` gives for the process that starts from its own long-run law."""

    def answers(floor: float) -> FineAndRough:
        laws = _long_run_laws(solver, floor)
        return FineAndRough(*(ask(solver.restarted(law, solver.tolerance / 2)) for law in laws))

    return deep_enough_regime(answers, relative(solver.tolerance))


def steady_starts(graph: Graph, settings: Settings, floor: float) -> AgeLaws:
    """The start in the long-run regime, for a graph that has only one."""
    solver = Solver(Problem(graph._replace(start=(fresh(0),)), settings))
    long_run = solver.long_run()
    if long_run.endings > 1:
        raise InputError(AMBIGUOUS_REGIME)
    can_leave = np.array([bool(spell.outlets) for spell in long_run.network.spells])
    occupied = long_run.usage.rows[long_run.survival_rows] != 0
    if (np.isinf(long_run.mean_durations) & occupied & can_leave).any():
        raise InputError('initial: the ages grow without bound in the long run, so no "steady" start exists')
    return _long_run_laws(solver, floor)


def shortened_start(start: tuple[Ages, ...]) -> tuple[Ages, ...] | None:
    """A rough partner for a start whose ages have a heavy tail. It shows what cutting that tail does."""
    parts = tuple(map(_shortened, start))
    return None if all(map(operator.is_, parts, start)) else parts


def _shortened(part: Ages) -> Ages:
    if part.density is None:
        return part
    edges, coef, atoms = part.density
    beyond = part.density.masses()[0, ::-1].cumsum()[::-1]
    kept = np.count_nonzero(beyond > _ROUGH_TAIL * beyond[0])
    if not kept or edges[-1] < _HEAVY * edges[kept]:
        return part
    density = Table(edges[: kept + 1], coef[:, :kept], atoms[:, :kept])
    return Ages(
        part.state, np.append(part.atom_age, edges[kept]), np.append(part.atom_mass, beyond[kept]), density
    )


def _long_run_laws(solver: Solver, floor: float) -> AgeLaws:
    """The long-run time average of the law of (state, age), from the solver's own start."""
    precision = table_precision(solver.tolerance / _REGIME_SHARPENING)
    fine, rough = (
        LongRun(Network(solver.reduction, solver.start, Precision(precision, own)))
        for own in (floor, floor**_ROUGH_DEPTH)
    )
    return AgeLaws(regime(fine, rough=False), regime(rough, rough=True) + losses(fine))
