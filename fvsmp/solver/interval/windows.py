"""Promises over windows: one window with many thresholds, or several in a row."""

from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation, Goal, relative
from fvsmp.digits import typed_difference
from fvsmp.model.graph import Ages
from fvsmp.piecewise import Array
from fvsmp.solver.core import Solver
from fvsmp.solver.interval.accuracy import table_losses
from fvsmp.solver.interval.calendar import Calendar
from fvsmp.solver.interval.handover import survivors
from fvsmp.solver.interval.plane import DOWN, UP, Thresholds
from fvsmp.solver.interval.rectangle import Rectangle
from fvsmp.solver.kernels.layout import MODES, ROUGH
from fvsmp.solver.restarts import FineAndRough, until_they_agree

_FEW = 12
"""Cost: up to this many thresholds on an axis become edges, where the cells are most accurate."""
_LEAST_SHARE = 1e-50
"""Range: a smaller promised share is raised to this, which leaves room for cells below it."""
_SMOOTH = 3
"""Cost: a handover needs the inflows pointwise, so no cell may be rougher than this many tolerances."""


class _Stage(NamedTuple):
    """One of several windows."""

    probability: Approximation
    survivors: tuple[Ages, ...]
    """The law of (state, age) at its end, on the paths that kept it."""


def thresholds(lengths: Array, shares: Array) -> Thresholds:
    """U = αT and D = (1 − α)T."""
    rest = np.array([typed_difference(1.0, share) for share in shares.tolist()])
    return Thresholds(np.maximum(shares, _LEAST_SHARE * (shares > 0)) * lengths, rest * lengths)


def one_window(solver: Solver, kept: bool, promises: Thresholds, goal: Goal) -> Approximation:
    """P(kept), or else P(breach), for windows that open at the start."""
    side = UP if kept else DOWN
    uptime, downtime = promises
    if not uptime.any():
        return Approximation.exact(np.full(len(uptime), kept))
    lengths = np.array([float(f"{length:.14g}") for length in uptime + downtime])
    longest, most = float(lengths.max()), float(downtime.max())
    if not Calendar.of(solver, longest, most):
        rectangle = Rectangle(solver, (float(uptime.max()), most), (_cuts(uptime), _cuts(downtime)))
        return rectangle.probability(side, promises, goal)

    def on_calendar(calendar: Calendar, rough: bool) -> Approximation:
        value, error, _ = result = Approximation.exact(np.full(len(lengths), kept))
        for length in np.unique(lengths[uptime > 0]).tolist():
            same = (lengths == length) & (uptime > 0)
            value[same], error[same], _ = calendar.window(length, rough).probability(
                side, downtime[same], goal
            )
        return result

    def answers(current: Solver) -> FineAndRough:
        calendar = Calendar.of(current, longest, most)
        assert calendar is not None
        return FineAndRough(on_calendar(calendar, rough=False), on_calendar(calendar, rough=True))

    return until_they_agree(solver, answers)


def _cuts(limits: Array) -> Array:
    distinct = np.unique(limits)
    return distinct if len(distinct) <= _FEW else np.empty(0)


def several_windows(solver: Solver, kept: bool, windows: Array) -> Approximation:
    """The same for keeping all of `windows` [window, (begin, end, share)], which are in order.

    The fine solutions hand on to each other, and so do the rough ones.
    """

    def answers(current: Solver) -> FineAndRough:
        return FineAndRough(*(_in_a_row(current, kept, windows, rough) for rough in (False, True)))

    return until_they_agree(solver, answers)


def _in_a_row(solver: Solver, kept: bool, windows: Array, rough: bool) -> Approximation:
    """With a_k the probability of having kept the windows before the k-th, and p_k that of this one,

    P(breach) = Σ_k a_k p_k(breach),    P(kept) = a_last p_last(kept).
    """
    goal = relative(solver.tolerance / len(windows))
    now = 0.0
    alive = 1.0
    terms: list[Approximation] = []
    for number, (begin, end, share) in enumerate(windows.tolist(), 1):
        if begin > now:
            laws = solver.ages(typed_difference(begin, now))
            solver, mass = _restarted(solver, laws.rough if rough else laws.fine)
            alive *= mass
        length = typed_difference(end, begin)
        promise = thresholds(np.array([length]), np.array([share]))
        is_last = number == len(windows)
        if is_last:
            stage = _Stage(one_window(solver, kept, promise, goal), survivors=())
        else:
            stage = _stage(solver, kept, promise, length, goal, rough)
        terms.append(Approximation(alive * stage.probability.value, alive * stage.probability.error))
        if not sum(part.mass for part in stage.survivors) > 0:
            break
        solver, mass = _restarted(solver, stage.survivors)
        alive *= mass
        now = end
    if kept:
        return terms[-1] if is_last else Approximation(np.zeros(1), terms[-1].error)
    return Approximation(np.sum([term.value for term in terms], 0), np.sum([term.error for term in terms], 0))


def _stage(solver: Solver, kept: bool, promise: Thresholds, length: float, goal: Goal, rough: bool) -> _Stage:
    side = UP if kept else DOWN
    uptime, downtime = promise
    if calendar := Calendar.of(solver, length, downtime.item()):
        window = calendar.window(length, rough)
        return _Stage(window.probability(side, downtime, goal), window.survivors(downtime, goal, rough))
    rectangle = Rectangle(solver, (length, downtime.item()), cuts=(uptime, np.empty(0)), may_step=False)
    probability = rectangle.probability(side, promise, goal, smooth=_SMOOTH * solver.tolerance)
    if not rough:
        return _Stage(probability, survivors(rectangle.fine, rectangle.points, uptime.item(), MODES))
    ages = survivors(rectangle.rough, rectangle.points, uptime.item(), ROUGH)
    lost = table_losses(rectangle.fine, promise).item()
    return _Stage(probability, ages + rectangle.rough.network.everywhere(lost))


def _restarted(solver: Solver, ages: tuple[Ages, ...]) -> tuple[Solver, float]:
    """The process from this law, scaled to the mass 1, and the mass that it had."""
    mass = sum(part.mass for part in ages)
    return solver.restarted(tuple(part.moved(part.state, 1 / mass) for part in ages)), mass
