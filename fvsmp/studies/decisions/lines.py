"""The search along one interval, with the other parameters held.

The whole range is scanned first. Around each dip that might be the lowest, the edges of what is
allowed are found as roots, and the minimum between them by Brent's method.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy import optimize

from fvsmp.studies.decisions.judge import Judge, Verdict
from fvsmp.studies.decisions.ranges import SearchInterval
from fvsmp.studies.decisions.study import Values

NEAR = 0.01
"""The share of the best value within which a point counts as nearly as good."""
_MOST_DIPS = 4
_AT_MINIMUM, _AT_EDGE, _AT_NEAR, _IN_NOISE = 1e-6, 1e-9, 1e-4, 2e-3
"""How closely to find a minimum, a constraint's edge, the end of the near range, and any if simulated."""
_PROBE = 1e-3
_FILLING = 10


class LineSearch:
    """`seen` holds the verdicts by their position, from 0 to 1."""

    def __init__(self, judge: Judge, name: str, interval: SearchInterval, held: Values) -> None:
        self._judge, self._name, self._interval, self._held = judge, name, interval, held
        self.seen: dict[float, Verdict] = {}
        self.dips = 0

    def look(self, positions: Iterable[float]) -> list[Verdict]:
        positions = [float(own) for own in positions]
        verdicts = self._judge.many([{**self._held, self._name: self._interval.at(own)} for own in positions])
        self.seen.update(zip(positions, verdicts, strict=True))
        return verdicts

    def _at(self, position: float) -> Verdict:
        return self.look([position])[0]

    @property
    def best(self) -> float:
        """The best position, or an end that the solver cannot tell from it, as on a flat stretch."""
        lowest = min(self.seen, key=lambda own: self.seen[own].rank)
        end = min((0.0, 1.0), key=lambda own: (self.seen[own].rank, abs(own - lowest)))
        is_as_good = not (
            self._judge.study.has_simulated or self.seen[lowest].is_clearly_below(self.seen[end])
        )
        return end if is_as_good else lowest

    def search(self, points: int, also: Iterable[float] = ()) -> Verdict:
        self.look([*np.linspace(0, 1, points), *also])
        if not any(own.is_feasible for own in self.seen.values()):
            self._minimise(self._around(self.best, sorted(self.seen)), lambda own: own.excess)
        positions = sorted(self.seen)
        dips = sorted(
            filter(self._is_dip, (self._around(own, positions) for own in positions)), key=self._floor
        )
        for dip in dips[:_MOST_DIPS]:
            if self._floor(dip) <= self.seen[self.best].height:
                left, middle, right = dip
                self._minimise(
                    (self._edge(middle, left), middle, self._edge(middle, right)), lambda own: own.height
                )
        self.dips = len(dips)
        return self.seen[self.best]

    @staticmethod
    def _around(position: float, positions: list[float]) -> tuple[float, float, float]:
        k = positions.index(position)
        return positions[max(k - 1, 0)], position, positions[min(k + 1, len(positions) - 1)]

    def _is_dip(self, three: tuple[float, float, float]) -> bool:
        """A point beside one that is not allowed counts, since the cost may fall up to the edge."""
        left, middle, right = (self.seen[own] for own in three)
        is_lowest = middle.height <= min(left.height, right.height)
        return (
            middle.is_feasible
            and is_lowest
            and (middle.is_clearly_below(left) or middle.is_clearly_below(right))
        )

    def _floor(self, three: tuple[float, float, float]) -> float:
        """About the least cost here: it falls no further than it changes between these points."""
        costs = [self.seen[own].cost for own in three if math.isfinite(self.seen[own].cost)]
        return 2 * min(costs) - max(costs) if len(costs) > 1 else -math.inf

    def _edge(self, inside: float, outside: float) -> float:
        """The last allowed position on the way from one to the other."""
        if self.seen[outside].is_feasible:
            return outside
        precision = _AT_NEAR if self.seen[outside].failure else _AT_EDGE
        # A constraint that is met exactly must not pass for the edge.
        self._root(lambda own: own.excess or -math.ulp(1.0), inside, outside, precision)
        low, high = sorted((inside, outside))
        allowed = [own for own, verdict in self.seen.items() if low <= own <= high and verdict.is_feasible]
        return min(allowed, key=lambda own: abs(own - outside))

    def _root(self, of: Callable[[Verdict], float], one: float, other: float, precision: float) -> float:
        xtol = _IN_NOISE if self._judge.study.has_simulated else precision
        return optimize.brentq(lambda own: of(self._at(own)), one, other, xtol=xtol, disp=False)

    def _minimise(self, three: tuple[float, float, float], of: Callable[[Verdict], float]) -> None:
        left, _, right = three
        lowest = min(three, key=lambda own: of(self.seen[own]))
        if lowest in (left, right):  # only a look just inside tells whether the minimum is at that end
            lowest += _PROBE * (left + right - 2 * lowest)
        if left < lowest < right and of(self._at(lowest)) < min(of(self.seen[left]), of(self.seen[right])):
            # SciPy's tolerance is relative, so positions are counted from −1.
            shifted = {own + 1: own for own in (left, lowest, right)}
            xtol = _IN_NOISE if self._judge.study.has_simulated else _AT_MINIMUM
            with np.errstate(all="ignore"):
                if len(shifted) == 3:
                    optimize.brent(
                        lambda own: of(self._at(shifted.get(own, own - 1))), brack=tuple(shifted), tol=xtol
                    )

    def near(self, best: float) -> tuple[float, float]:
        """How far the parameter can move from here, and stay allowed and within `NEAR` of this cost."""
        least = self.seen[best]
        allowance = max(NEAR * abs(least.height), least.error, math.ulp(0.0))

        def beyond(own: Verdict) -> float:
            # Near a minimum, this root grows in proportion to the distance.
            return math.sqrt(min(max(own.height - least.height, 0), 100 * allowance) / allowance) - 1

        ends = []
        for way in (-1, 1):
            outward = sorted((own for own in self.seen if way * own >= way * best), key=lambda own: way * own)
            k = next((k for k, own in enumerate(outward) if beyond(self.seen[own]) > 0), None)
            if k is None:
                ends.append(outward[-1])
                continue
            inside, edge = outward[k - 1], self._edge(outward[k - 1], outward[k])
            ends.append(self._root(beyond, inside, edge, _AT_NEAR) if beyond(self.seen[edge]) > 0 else edge)
        width = ends[1] - ends[0]
        if width > _AT_NEAR * _FILLING:  # for a smooth curve in the picture
            self.look(np.linspace(max(ends[0] - width, 0), min(ends[1] + width, 1), _FILLING))
        return self._interval.at(ends[0]), self._interval.at(ends[1])
