"""Both tails of a law from its density alone.

Many a survival function is computed as 1 − cdf, which is noise below 1e-16 and then 0. A density seldom has
that fault. So it is tabulated, and summed from each end:

    P(X ≤ x) = ∫_low^x f,        P(X > x) = ∫_x^high f.

Very near to each end of the support, and very far out, the density is continued as a power of the distance d.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import SMALLEST
from fvsmp.piecewise import Array, fit, merged

_PRECISION = 1e-11
_NOISE = 100 * SMALLEST
"""A sum below this is of panels that were not resolved."""
_OCTAVES_IN, _OCTAVES_OUT = 100, 230
"""How far the table goes from the median towards 0, and towards infinity. The solver's own end at 2^200."""
_NEAREST = 1e-8
"""How near it goes to any other end, relative to that. Any nearer, the distance drowns in round-off."""
_AROUND_MEDIAN = 1 + np.outer((-1, 1), 0.5 ** np.arange(1, 24)).ravel()
"""Edges that find a narrow peak."""
_STRAIGHT = 1e-6
"""Slopes this close, in logarithms, are those of a power law."""


class _End(NamedTuple):
    """What lies between the table and one end of the support: `mass` · (d / `distance`)^`power`."""

    distance: float
    mass: float = 0.0
    power: float = 0.0

    def beyond(self, distance: Array) -> Array:
        """Nothing lies outside the support, where the distance is negative."""
        inside = distance > 0
        return inside * self.mass * np.where(inside, distance / self.distance, 1) ** self.power


class IntegratedDensity:
    """For a law on [low, high] with this `median`. `mass` is 1 if the table has seen all of it."""

    def __init__(self, log_density: Callable[[Array], Array], low: float, high: float, median: float) -> None:
        self._log_density = log_density
        self._low = low
        self._high = high
        towards_low = self._approach(median - low, low)
        self._first = self._end(low + towards_low, towards_low)
        if high < math.inf:
            towards_high = self._approach(high - median, high)
            self._last = self._end(high - towards_high, towards_high)
            last_ages, stop = high - towards_high, high - self._last.distance
        else:
            last_ages = median * 2.0 ** np.arange(_OCTAVES_OUT)
            self._last = self._end(last_ages, last_ages)
            stop = self._last.distance
        start = low + self._first.distance
        edges = merged(low + towards_low, median * _AROUND_MEDIAN, last_ages, low=start, high=stop)
        table, _ = fit(self._density, edges, _PRECISION, SMALLEST)
        self._edges = table.edges
        self._below = table.cumulative()
        self._above = table.tail()
        self.mass = self._first.mass + float(table.totals()[0]) + self._last.mass

    def _density(self, age: Array) -> Array:
        return np.nan_to_num(np.exp(self._log_density(age)), posinf=0.0)[None]

    @staticmethod
    def _approach(distance: float, end: float) -> Array:
        """Distances that halve on the way from the median to a finite end. They are exact differences."""
        distances = distance * 0.5 ** np.arange(_OCTAVES_IN)
        count = max(np.count_nonzero(distances > _NEAREST * end), 3)
        return (end + distances[:count]) - end

    def _end(self, ages: Array, distances: Array) -> _End:
        """Where the table stops, among `ages` that go from the median towards one end."""
        logs = self._log_density(ages) + np.log(distances)  # the density of log d
        (alive,) = np.nonzero(np.isfinite(logs) & (logs > math.log(SMALLEST)))
        last = alive[-1] if len(alive) else 0
        slopes = np.diff(logs[: last + 1]) / np.diff(np.log(distances[: last + 1]))
        # A formula that overflows drops from its power law to nothing. A true density fades.
        is_straight = last > 1 and abs(slopes[-1] - slopes[-2]) < _STRAIGHT
        falls = last > 0 and logs[last] < logs[last - 1]
        if falls and (is_straight or last == len(ages) - 1):
            return _End(distances[last], math.exp(logs[last]) / abs(slopes[-1]), slopes[-1])
        return _End(distances[min(last + 1, len(ages) - 1)])

    def tails(self, age: Array) -> tuple[Array, Array]:
        """P(X ≤ age) and P(X > age), each to its own digits."""
        early, late = age < self._edges[0], age >= self._edges[-1]
        below = self._first.mass + self._below(age)[0]
        above = self._last.mass + self._above(age)[0]
        below[early] = self._first.beyond(age[early] - self._low)
        above[late] = self._last.beyond(self._distance_to_high(age[late]))
        below[late] = self.mass - above[late]
        above[early] = self.mass - below[early]
        above[~late & (above < _NOISE)] = 0.0
        return np.fmax(below, 0), np.fmax(above, 0)

    def _distance_to_high(self, age: Array) -> Array:
        return self._high - age if self._high < math.inf else age

    def far_hazard(self, age: Array) -> Array:
        """That of the power law beyond the table, and NaN where there is none."""
        continued = (age >= self._edges[-1]) & (self._last.mass > 0)
        return np.where(continued, abs(self._last.power) / self._distance_to_high(age), np.nan)
