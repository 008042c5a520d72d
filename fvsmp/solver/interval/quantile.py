"""The least downtime D that a window stays within, with a given confidence."""

from collections.abc import Callable

import numpy as np

from fvsmp.approximation import Approximation, relative
from fvsmp.piecewise import Array
from fvsmp.solver.core import Process
from fvsmp.solver.interval.calendar import Calendar
from fvsmp.solver.interval.plane import DOWN, UP
from fvsmp.solver.interval.rectangle import Rectangle
from fvsmp.solver.spells.network import Query

Law = Callable[[Array], Array]
"""From downtimes [point, trial] to P(kept) for the side `UP`, or to P(breach) for `DOWN`."""


class _Search:
    """Of P(kept) and P(breach), the smaller is compared with its `target`, so that it keeps its digits."""

    def __init__(self, lengths: Array, confidence: Array) -> None:
        self.lengths, self.confidence = lengths, confidence
        self.side = DOWN if confidence.min() >= 0.5 else UP
        self.sign, self.target = (-1, 1 - confidence) if self.side == DOWN else (1, confidence)

    def root(self, law: Law, highs: Array, margin: Array | float = 0.0) -> Array:
        """For each point, the least D in [0, high] that meets the target with this `margin`."""
        lows, points = np.zeros(len(highs)), np.arange(len(highs))
        trials = np.linspace(0, 1, 33 if len(highs) < 10 else 5)
        while (highs - lows > 1e-12 * highs).any() and (highs > 1e-280).any():
            x = np.minimum(lows[:, None] + (highs - lows)[:, None] * trials, highs[:, None])
            holds = self.sign * (law(x) - self.target[:, None]) >= np.reshape(margin, (-1, 1))
            holds[:, -1] = True
            first = holds.argmax(axis=1)
            lows, highs = x[points, np.maximum(first - 1, 0)], x[points, first]
        return highs

    def bracketed(self, law: Law, highs: Array, downtime: Array, error: Array) -> Approximation:
        """The root, with the distance by which this `error` of the probability can move it."""
        above, below = (self.root(law, highs, margin) for margin in (error, -error))
        fuzz = 3e-11 * downtime * (downtime < self.lengths)
        return Approximation(downtime, np.maximum(above - downtime, downtime - below) + fuzz)


def downtime_quantile(process: Process, lengths: Array, confidence: Array) -> Approximation:
    """For windows [0, length]."""
    search, longest = _Search(lengths, confidence), float(lengths.max())
    if calendar := Calendar.of(process, longest, longest):
        return _on_calendar(calendar, search)
    downtime, error, _ = _on_plane(process, search)
    return (
        Approximation(downtime.round(), error.round())
        if process.graph.discrete
        else Approximation(downtime, error)
    )


def _on_plane(process: Process, search: _Search) -> Approximation:
    lengths, confidence, side, none = search.lengths, search.confidence, search.side, np.empty(0)
    mean = process.curve(Query(process.graph.down, mode="total"), lengths, relative(1e-2)).value[0]
    reach = np.clip(mean * np.minimum(3, 1.01 / (1 - confidence)), 1e-12 * lengths, lengths)
    roughly, finely = 0.1 * np.minimum(confidence, 1 - confidence), 0.3 * process.tolerance * search.target
    while True:
        rectangle = Rectangle(process, (float(lengths.max()), float(reach.max())), (none, none))
        reach = np.minimum(reach.max(), lengths)
        value, error, _ = rectangle.probability(side, lengths - reach, reach, lambda _: roughly)
        if ((search.sign * (value - search.target) >= 2 * error) | (reach == lengths)).all():
            break
        reach = np.minimum(4 * reach, lengths)

    def law(downtime: Array) -> Array:
        uptime = lengths[:, None] - downtime
        value = rectangle.fine.read(side, uptime.ravel(), downtime.ravel()).value.reshape(downtime.shape)
        return np.where(uptime > 0, value, side == UP)

    downtime = search.root(law, reach)
    for _ in range(3):
        solved = rectangle.fine
        error = rectangle.probability(side, lengths - downtime, downtime, lambda _: finely).error
        if rectangle.fine is solved:
            break
        downtime = search.root(law, reach)
    return search.bracketed(law, reach, downtime, error)


def _on_calendar(calendar: Calendar, search: _Search) -> Approximation:
    lengths, least = search.lengths.tolist(), 0.3 * calendar.process.tolerance * search.target.min()
    windows = {
        (length, rough): calendar.window(length, rough) for length in set(lengths) for rough in (False, True)
    }

    def solve(downtime: Array, rough: bool) -> Approximation:
        def goal(values: Array) -> Array:
            return least + 0.3 * calendar.process.tolerance * np.abs(values)

        rows = [
            windows[length, rough].probability(search.side, row, goal)[:2]
            for length, row in zip(lengths, downtime, strict=True)
        ]
        return Approximation(*np.array(rows).transpose(1, 0, 2))

    def law(downtime: Array) -> Array:
        return solve(downtime, False).value

    downtime = search.root(law, search.lengths)
    error = solve(downtime[:, None], False).beside(solve(downtime[:, None], True), 2).error
    return search.bracketed(law, search.lengths, downtime, error)
