"""Promises over windows: one with many thresholds, or several in a row."""

from decimal import Decimal
from itertools import product

import numpy as np

from fvsmp.approximation import Approximation, Goal, relative
from fvsmp.model.graph import Ages
from fvsmp.piecewise import Array
from fvsmp.solver.core import Process
from fvsmp.solver.interval.calendar import Calendar
from fvsmp.solver.interval.handover import survivors
from fvsmp.solver.interval.plane import DOWN, UP
from fvsmp.solver.interval.rectangle import Rectangle
from fvsmp.solver.kernels.blocks import MODES
from fvsmp.solver.kernels.convolution import ROUGH
from fvsmp.solver.restarts import from_twins

_FEW = 12
"""Up to this many thresholds on an axis become edges, where the cells are most accurate."""
_NONE = np.empty(0)


def between(begin: float, end: float) -> float:
    """The difference of two numbers as they were typed, so that 1 − 0.99999 is 1e-5."""
    return float(Decimal(repr(end)) - Decimal(repr(begin)))


def thresholds(lengths: Array, alphas: Array) -> tuple[Array, Array]:
    """U = αT and D = (1 − α)T."""
    rest = np.array([between(alpha, 1.0) for alpha in alphas.tolist()])
    return np.maximum(alphas, 1e-50 * (alphas > 0)) * lengths, rest * lengths


def _rectangle(process: Process, uptime: Array, downtime: Array) -> Rectangle:
    cuts = [np.unique(own) for own in (uptime, downtime)]
    few = [own if len(own) <= _FEW else _NONE for own in cuts]
    return Rectangle(process, (float(cuts[UP][-1]), float(cuts[DOWN][-1])), (few[UP], few[DOWN]))


def one_window(process: Process, side: int, uptime: Array, downtime: Array, goal: Goal) -> Approximation:
    """P(kept) for the side `UP` and P(breach) for `DOWN`, for windows that open at the start."""
    if not uptime.any():
        return Approximation(np.full(len(uptime), float(side == UP)), np.zeros(len(uptime)))
    lengths = np.array([float(f"{length:.14g}") for length in uptime + downtime])
    longest, most = float(lengths.max()), float(downtime.max())
    if not Calendar.of(process, longest, most):
        return _rectangle(process, uptime, downtime).probability(side, uptime, downtime, goal)

    def twins(own: Process) -> tuple[Approximation, Approximation]:
        calendar, results = Calendar.of(own, longest, most), np.zeros((2, 2, len(lengths)))
        assert calendar is not None
        results[:, 0] = side == UP
        for length, rough in product(np.unique(lengths[uptime > 0]).tolist(), (0, 1)):
            same = (lengths == length) & (uptime > 0)
            results[rough][:, same] = calendar.window(length, bool(rough)).probability(
                side, downtime[same], goal
            )[:2]
        return Approximation(*results[0]), Approximation(*results[1])

    return from_twins(process, twins)


def several_windows(process: Process, side: int, windows: Array) -> Approximation:
    """The same for keeping all of `windows` [window, (a, b, alpha)], which are in order.

    The finer solutions hand on to each other, and so do the rougher ones.
    """
    return from_twins(
        process, lambda own: (_chain(own, side, windows, False), _chain(own, side, windows, True))
    )


def _chain(process: Process, side: int, windows: Array, rough: bool) -> Approximation:
    goal, now, alive = relative(process.tolerance / len(windows)), 0.0, 1.0
    value, error = np.zeros((2, 1))
    for number, (begin, end, alpha) in enumerate(windows.tolist(), 1):
        if begin > now:
            process, mass = _restarted(process, process.ages(between(now, begin))[rough])
            alive *= mass
        uptime, downtime = thresholds(np.array([between(begin, end)]), np.array([alpha]))
        if number == len(windows):
            last = one_window(process, side, uptime, downtime, goal)
            return Approximation(
                value * (side == DOWN) + alive * last.value, error * (side == DOWN) + alive * last.error
            )
        stage, ages = _stage(process, side, uptime, downtime, between(begin, end), goal, rough)
        value, error = value + alive * stage.value, error + alive * stage.error
        if not sum(part.mass for part in ages) > 0:
            break
        (process, mass), now = _restarted(process, ages), end
        alive *= mass
    return Approximation(value if side == DOWN else 0 * value, error if side == DOWN else alive * stage.error)


def _stage(
    process: Process, side: int, uptime: Array, downtime: Array, length: float, goal: Goal, rough: bool
) -> tuple[Approximation, tuple[Ages, ...]]:
    """One window's probability, and the law of (state, age) at its end on the paths that kept it."""
    if calendar := Calendar.of(process, length, float(downtime[0])):
        window = calendar.window(length, rough)
        return window.probability(side, downtime, goal), window.survivors(downtime, goal, rough)
    rectangle = Rectangle(process, (length, float(downtime[0])), (uptime, _NONE))
    # The inflows are needed pointwise here, and not only as integrals.
    result = rectangle.probability(side, uptime, downtime, goal, smooth=3 * process.tolerance)
    plane = rectangle.rough if rough else rectangle.fine
    ages = survivors(plane, rectangle.landmarks, float(uptime[0]), ROUGH if rough else MODES)
    return result, ages + plane.network.everywhere(float(rectangle.lost(uptime, downtime)[0]) * rough)


def _restarted(process: Process, ages: tuple[Ages, ...]) -> tuple[Process, float]:
    """The process from this law, scaled to the mass 1, and the mass that it had."""
    mass = sum(part.mass for part in ages)
    start = tuple(part.moved(part.state, 1 / mass) for part in ages)
    return process.restarted(start), mass
