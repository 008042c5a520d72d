"""Promises over windows: one with many thresholds, several in a row, and the share that can be promised."""

from collections.abc import Callable
from decimal import Decimal

import numpy as np

from fvsmp.model.graph import Ages
from fvsmp.piecewise import Array
from fvsmp.solver.approximation import Approximation, Goal, relative
from fvsmp.solver.interval.handover import survivors
from fvsmp.solver.interval.plane import DOWN, UP
from fvsmp.solver.interval.rectangle import Rectangle
from fvsmp.solver.kernels.blocks import MODES
from fvsmp.solver.kernels.convolution import ROUGH
from fvsmp.solver.process import Process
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
    return _rectangle(process, uptime, downtime).probability(side, uptime, downtime, goal)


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
        rectangle = Rectangle(process, (between(begin, end), float(downtime[0])), (uptime, _NONE))
        # The inflows are needed pointwise here, and not only as integrals.
        stage = rectangle.probability(side, uptime, downtime, goal, smooth=3 * process.tolerance)
        value, error = value + alive * stage.value, error + alive * stage.error
        plane = rectangle.rough if rough else rectangle.fine
        ages = survivors(plane, rectangle.landmarks, float(uptime[0]), ROUGH if rough else MODES)
        ages += plane.network.everywhere(float(rectangle.lost(uptime, downtime)[0]) * rough)
        if not sum(part.mass for part in ages) > 0:
            break
        (process, mass), now = _restarted(process, ages), end
        alive *= mass
    return Approximation(value if side == DOWN else 0 * value, error if side == DOWN else alive * stage.error)


def _restarted(process: Process, ages: tuple[Ages, ...]) -> tuple[Process, float]:
    """The process from this law, scaled to the mass 1, and the mass that it had."""
    mass = sum(part.mass for part in ages)
    start = tuple(part.moved(part.state, 1 / mass) for part in ages)
    return process.restarted(start), mass


def downtime_quantile(process: Process, lengths: Array, confidence: Array, mean: Array) -> Approximation:
    """The least D that the downtime in [0, T] stays within, with this `confidence`. `mean` is its mean."""
    side = DOWN if confidence.min() >= 0.5 else UP
    sign, target = (-1, 1 - confidence) if side == DOWN else (1, confidence)
    goal = relative(process.tolerance, share=0)
    reach = np.clip(mean * np.minimum(3, 1.01 / (1 - confidence)), 1e-12 * lengths, lengths)
    while True:
        rectangle = Rectangle(process, (float(lengths.max()), float(reach.max())), (_NONE, _NONE))
        reach = np.minimum(reach.max(), lengths)
        value, error, _ = rectangle.probability(
            side, lengths - reach, reach, lambda _: 0.1 * np.minimum(confidence, 1 - confidence)
        )
        if ((sign * (value - target) >= 2 * error) | (reach == lengths)).all():
            break
        reach = np.minimum(4 * reach, lengths)

    def root(margin: Array | float) -> Array:
        def enough(downtime: Array) -> Array:
            uptime = lengths[:, None] - downtime
            value = rectangle.fine.read(side, uptime.ravel(), downtime.ravel()).value.reshape(downtime.shape)
            return (sign * (value - target[:, None]) >= np.reshape(margin, (-1, 1))) | (uptime == 0)

        return _first(enough, reach)

    for _ in range(3):
        solved, downtime = rectangle.fine, root(0.0)
        error = rectangle.probability(side, lengths - downtime, downtime, lambda _: 0.3 * goal(target)).error
        if rectangle.fine is solved:
            break
    downtime = downtime if rectangle.fine is solved else root(0.0)
    if process.graph.discrete:
        return Approximation(downtime.round(), np.abs(root(error) - root(-error)).round())
    return Approximation(
        downtime, np.maximum(root(error) - downtime, downtime - root(-error)) + 3e-11 * downtime
    )


def _first(enough: Callable[[Array], Array], highs: Array) -> Array:
    """For each point, the least x in [0, high] at which `enough` holds. It is asked at [point, trial]."""
    lows, points, trials = (
        np.zeros(len(highs)),
        np.arange(len(highs)),
        np.linspace(0, 1, 33 if len(highs) < 10 else 5),
    )
    while (highs - lows > 1e-12 * highs).any() and (highs > 1e-280).any():
        x = lows[:, None] + (highs - lows)[:, None] * trials
        x[:, -1], holds = highs, enough(x)
        holds[:, -1] = True
        first = holds.argmax(axis=1)
        lows, highs = x[points, np.maximum(first - 1, 0)], x[points, first]
    return highs
