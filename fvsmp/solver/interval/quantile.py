"""The least downtime D that a window stays within, with a given confidence.

If the probability is known to within e, the true D lies between the roots for confidence − e and + e.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from fvsmp.approximation import SAFETY, Approximation, relative
from fvsmp.doubles import INVISIBLE
from fvsmp.engine import Query
from fvsmp.piecewise import Array
from fvsmp.solver.core import Solver
from fvsmp.solver.interval.calendar import Calendar
from fvsmp.solver.interval.plane import DOWN, UP, Thresholds
from fvsmp.solver.interval.rectangle import Rectangle

_BRACKET, _ROOT_NOISE = 1e-12, 3e-11
"""Error: a search ends at the first relative width. The second covers that, and `SAME` at an atom."""
_MANY_WINDOWS, _TRIALS, _TRIALS_OF_MANY = 10, 33, 5
"""Cost: the downtimes that each step of a search tries at once."""
_GOAL_SHARE = 0.3
"""Cost: the share of the tolerance that the probability may take."""
_MEAN_TOLERANCE, _FIRST_REACH, _MARKOV_MARGIN, _LEAST_REACH = 1e-2, 3, 1.01, 1e-12
"""Cost: the plane first reaches to so many mean downtimes, or just past Markov's bound if that is less, but
at least to this share of the window."""
_GROWTH, _ROUGHLY = 4, 0.1
"""Cost: it grows by this factor until the root is inside, judged to this share of the target."""
_MOST_SEARCHES = 3
"""Cost: each refinement of the plane moves the root, which is then sought again."""

Chance = Callable[[Array], Array]
"""From downtimes [window, trial] to P(kept) for the side `UP`, or to P(breach) for `DOWN`."""


class _Search:
    """Of P(kept) and P(breach), the smaller is compared with its `target`, so that it keeps its digits."""

    def __init__(self, lengths: Array, confidence: Array) -> None:
        self.lengths = lengths
        self.confidence = confidence
        self.side = DOWN if confidence.min() >= 0.5 else UP
        self.target = 1 - confidence if self.side == DOWN else confidence

    def surplus(self, chances: Array) -> Array:
        """By how much the `chances` [window, trial] do better than the target."""
        difference = chances - self.target[:, None]
        return -difference if self.side == DOWN else difference

    def root(self, chance: Chance, highs: Array, margin: Array | float = 0.0) -> Array:
        """For each window, the least D in [0, high] that meets the target with this `margin`."""
        windows = np.arange(len(highs))
        shares = np.linspace(0, 1, _TRIALS if len(highs) < _MANY_WINDOWS else _TRIALS_OF_MANY)
        lows = np.zeros(len(highs))
        while (highs - lows > _BRACKET * highs).any() and (highs > INVISIBLE).any():
            trials = np.minimum(lows[:, None] + (highs - lows)[:, None] * shares, highs[:, None])
            holds = self.surplus(chance(trials)) >= np.reshape(margin, (-1, 1))
            holds[:, -1] = True
            first = holds.argmax(axis=1)
            lows = trials[windows, np.maximum(first - 1, 0)]
            highs = trials[windows, first]
        return highs

    def bracketed(self, chance: Chance, highs: Array, downtime: Array, error: Array) -> Approximation:
        """The root, with the distance by which this `error` of the probability can move it."""
        above = self.root(chance, highs, error)
        below = self.root(chance, highs, -error)
        noise = _ROOT_NOISE * downtime * (downtime < self.lengths)
        return Approximation(downtime, np.maximum(above - downtime, downtime - below) + noise)


def downtime_quantile(solver: Solver, lengths: Array, confidence: Array) -> Approximation:
    """For the windows [0, length]."""
    search = _Search(lengths, confidence)
    longest = float(lengths.max())
    if calendar := Calendar.of(solver, longest, longest):
        return _on_calendar(calendar, search)
    result = _on_plane(solver, search)
    return Approximation(result.value.round(), result.error.round()) if solver.graph.discrete else result


def _on_plane(solver: Solver, search: _Search) -> Approximation:
    lengths, side = search.lengths, search.side
    rectangle, reach = _enclosing(solver, search)
    allowed = _GOAL_SHARE * solver.tolerance * search.target

    def chance(downtime: Array) -> Array:
        uptime = lengths[:, None] - downtime
        value = rectangle.fine.read(side, Thresholds(uptime.ravel(), downtime.ravel())).value
        return np.where(uptime > 0, value.reshape(downtime.shape), side == UP)

    downtime = search.root(chance, reach)
    for _ in range(_MOST_SEARCHES):
        searched = rectangle.fine
        error = rectangle.probability(side, Thresholds(lengths - downtime, downtime), lambda _: allowed).error
        if rectangle.fine is searched:
            break
        downtime = search.root(chance, reach)
    return search.bracketed(chance, reach, downtime, error)


def _enclosing(solver: Solver, search: _Search) -> tuple[Rectangle, Array]:
    """A rectangle that holds the roots, and for each window a downtime in it that is surely enough."""
    lengths, confidence = search.lengths, search.confidence
    mean = solver.curve(Query(solver.graph.down, mode="total"), lengths, relative(_MEAN_TOLERANCE)).value[0]
    reach = mean * np.minimum(_FIRST_REACH, _MARKOV_MARGIN / (1 - confidence))
    reach = np.clip(reach, _LEAST_REACH * lengths, lengths)
    allowed = _ROUGHLY * np.minimum(confidence, 1 - confidence)
    while True:
        rectangle = Rectangle(solver, (float(lengths.max()), float(reach.max())))
        reach = np.minimum(reach.max(), lengths)
        value, error, _ = rectangle.probability(
            search.side, Thresholds(lengths - reach, reach), lambda _: allowed
        )
        enough = search.surplus(value[:, None])[:, 0] >= 2 * error
        if (enough | (reach == lengths)).all():
            return rectangle, reach
        reach = np.minimum(_GROWTH * reach, lengths)


def _on_calendar(calendar: Calendar, search: _Search) -> Approximation:
    lengths = search.lengths.tolist()
    tolerance = _GOAL_SHARE * calendar.solver.tolerance
    windows = {
        (length, rough): calendar.window(length, rough) for length in set(lengths) for rough in (False, True)
    }

    def goal(values: Array) -> Array:
        return tolerance * search.target.min() + tolerance * np.abs(values)

    def solve(downtime: Array, rough: bool) -> Approximation:
        pairs = zip(lengths, downtime, strict=True)
        rows = [windows[length, rough].probability(search.side, trials, goal) for length, trials in pairs]
        return Approximation(np.array([row.value for row in rows]), np.array([row.error for row in rows]))

    def chance(downtime: Array) -> Array:
        return solve(downtime, rough=False).value

    downtime = search.root(chance, search.lengths)
    at_root = partial(solve, downtime[:, None])
    error = at_root(rough=False).beside(at_root(rough=True), SAFETY).error[:, 0]
    return search.bracketed(chance, search.lengths, downtime, error)
