"""The long-run average of a function of a circuit's inputs.

Factors that forget the time, and a single one that does not, count with their own averages. Calendars keep
their phase, so several are averaged together over their common period. Where that is too long, they are taken
to drift through all phases. For two curves whose periods are as p : q, that is off by a share of at most

    V₁ V₂ / (12 p q),        with V the variation of a curve over its period, in units of its mean.

The error of the Gauss rules is the distance to the last that had fewer nodes.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from fvsmp.approximation import Approximation
from fvsmp.doubles import TINY
from fvsmp.engine import Query
from fvsmp.errors import OutOfReach
from fvsmp.model.rhythm import UNKNOWN_RHYTHM, common_period
from fvsmp.piecewise import Array, merged, nodes
from fvsmp.progress import progress
from fvsmp.systems.feeding import Feed, Feeding
from fvsmp.systems.sources.source import Aim, Regime, Source

_RULES = (3, 5, 8, 12, 18, 27, 40)
"""Cost: the nodes on a panel."""
_MOST_PANELS, _MOST_COLUMNS, _AT_ONCE = 50_000, 8_000_000, 2_000_000
"""Cost: the panels of a common period, the nodes of all together, and the inputs × nodes that are held."""
_DRIFT_SHARE, _RULE_SHARE = 1e-2, 0.25
"""Cost: the shares of the tolerance that drifting phases, and the rules, may take."""
_VARIATIONS = 12
"""Error: as above."""

Function = Callable[[Approximation], Approximation]
"""From the inputs [row, column] to values [..., column]."""


class _InStep(NamedTuple):
    """Sources that are averaged together."""

    sources: list[Source]
    period: float


def steady(feed: Feed, tolerance: float) -> Approximation:
    """The long-run average [output, 1] of a feed."""
    source, query, _ = feed
    queries = [query]
    if query.outputs is not None and query.states is not None:
        queries = [Query(query.states * (query.outputs == own)) for own in range(query.output_count)]
    return Approximation.stacked(source.limit(own, tolerance) for own in queries)


def average(feeding: Feeding, function: Function, aim: Aim) -> Approximation:
    """It may raise `OutOfReach`."""
    uses = Counter(chances.source for chances in feeding.circuit.at_level.values())
    periodic = {source: count for source, count in uses.items() if source.period} if uses.total() > 1 else {}
    if sum(periodic.values()) < 2:
        return function(feeding.inputs(lambda feed: steady(feed, aim.tolerance), 1)).part(..., 0)
    if any(source.period == UNKNOWN_RHYTHM for source in periodic):
        raise OutOfReach("several components may keep in step for ever, in a rhythm that is not known")
    return _Calendars(feeding, periodic, aim).average(function)


class _Calendars:
    """`uses` counts the factors that each periodic source has."""

    def __init__(self, feeding: Feeding, uses: Mapping[Source, int], aim: Aim) -> None:
        self._feeding, self._uses, self._aim = feeding, uses, aim
        self._regimes: dict[int, Regime] = {}
        self._edges: dict[Source, Array] = {source: np.empty(0) for source in uses}
        self._variations = dict.fromkeys(uses, 0.0)
        for feed in feeding.feeds:
            if feed.source in uses:
                self._survey(feed)

    def _survey(self, feed: Feed) -> None:
        """Add a feed's edges to those of its source, and note how much it varies."""
        source, (curves, origin) = feed.source, self._regime(feed)
        table = curves.values
        self._edges[source] = np.union1d(self._edges[source], (table.edges[:-1] + origin) % source.period)
        values = table(nodes(table.edges).ravel())
        variations = np.abs(values - np.roll(values, 1, axis=1)).sum(axis=1)
        shares = variations * source.period / np.maximum(table.totals(), TINY)
        self._variations[source] = max(self._variations[source], float(shares.max()))

    def _regime(self, feed: Feed) -> Regime:
        """What its mean lacks of the source's own average is its error. A flux may lack point masses."""
        if feed.rows.start not in self._regimes:
            regime = feed.source.regime(feed.query, self._aim)
            mean = regime.curves.totals().scaled(1 / feed.source.period)
            limit = steady(feed, self._aim.tolerance).part(..., 0)
            lack = np.abs(mean.value - limit.value) - mean.error - limit.error
            if feed.query.jumps and (lack > self._aim.tolerance * limit.value).any():
                raise OutOfReach("units that keep in step change at fixed instants for ever")
            regime.curves.errors.coef[:] += np.maximum(lack, 0)[:, None, None]
            self._regimes[feed.rows.start] = regime
        return self._regimes[feed.rows.start]

    def _drift_error(self, one: Source, other: Source) -> float:
        common = common_period(one.period, other.period)
        variations = math.prod(self._uses[own] * self._variations[own] for own in (one, other))
        return variations / _VARIATIONS * (one.period / common) * (other.period / common)

    def _panels(self, sources: Sequence[Source], period: float) -> float:
        return sum(len(self._edges[own]) * period / own.period for own in sources)

    def _rhythms(self) -> tuple[list[_InStep], float]:
        """The sources that are averaged together, and the share by which drifting makes the rest err."""
        rhythm_of = {source: _InStep([source], source.period) for source in self._uses}
        pairs = sorted(combinations(self._uses, 2), key=lambda pair: -self._drift_error(*pair))
        for one, other in pairs:
            first, second = rhythm_of[one], rhythm_of[other]
            if first is not second and self._drift_error(one, other) > _DRIFT_SHARE * self._aim.tolerance:
                joined = _InStep(first.sources + second.sources, common_period(first.period, second.period))
                if self._panels(*joined) <= _MOST_PANELS:
                    rhythm_of |= dict.fromkeys(joined.sources, joined)
        drift = sum(
            self._drift_error(*pair) for pair in pairs if rhythm_of[pair[0]] is not rhythm_of[pair[1]]
        )
        rhythms = {id(own): own for own in rhythm_of.values()}.values()
        return [own for own in rhythms if sum(self._uses[source] for source in own.sources) > 1], drift

    def _grid(self, rhythm: _InStep, count: int) -> tuple[Array, Array]:
        """The times and the weights of a rule with so many nodes on each panel."""
        starts = [own.period * np.arange(round(rhythm.period / own.period)) for own in rhythm.sources]
        marks = [
            np.add.outer(own, self._edges[source]).ravel()
            for own, source in zip(starts, rhythm.sources, strict=True)
        ]
        edges = merged(*marks, low=0, high=rhythm.period)
        points, weights = leggauss(count)
        halves = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel() / rhythm.period

    def average(self, function: Function) -> Approximation:
        rhythms, drift = self._rhythms()
        result = earlier = None
        for count in _RULES:
            grids = [self._grid(rhythm, count) for rhythm in rhythms]
            if math.prod(len(times) for times, _ in grids) > _MOST_COLUMNS:
                break
            latest = self._summed(function, rhythms, grids)
            result, earlier = earlier and latest.beside(earlier), latest
            largest = np.abs(latest.value).max(initial=0)
            if result and (result.error - latest.error <= _RULE_SHARE * self._aim.tolerance * largest).all():
                break
        if result is None:
            raise OutOfReach("there are too many calendars that do not share a period")
        return result.plus_error(drift * np.abs(result.value))

    def _summed(
        self, function: Function, rhythms: list[_InStep], grids: list[tuple[Array, Array]]
    ) -> Approximation:
        """Over all combinations of a time from each grid."""
        shape = [len(times) for times, _ in grids] or [1]
        axis_of = {source: axis for axis, rhythm in enumerate(rhythms) for source in rhythm.sources}
        size, step = math.prod(shape), max(_AT_ONCE // self._feeding.circuit.row_count, 1)
        total = Approximation.exact(0.0)
        for first in range(0, size, step):
            progress(f"averaging over the calendars: {first:,} of {size:,} times")
            places = np.unravel_index(np.arange(first, min(first + step, size)), shape)

            def read(feed: Feed, places: Sequence[Array] = places) -> Approximation:
                if feed.source not in axis_of:
                    return steady(feed, self._aim.tolerance)
                axis, (curves, origin) = axis_of[feed.source], self._regime(feed)
                distinct, place = np.unique(places[axis], return_inverse=True)
                phases = (grids[axis][0][distinct] - origin) % feed.source.period
                return curves(phases).part(..., place)

            weights = np.ones(1)
            for (_, own), place in zip(grids, places, strict=False):
                weights = weights * own[place]
            value, error, _ = function(self._feeding.inputs(read, len(places[0])))
            total = total.plus(Approximation(value @ weights, error @ weights))
        return total
