"""The search along one interval, with the other parameters held.

The whole range is scanned first. Around each dip that might be the lowest, the edges of what is
allowed are found as roots, and the minimum between them by Brent's method. A timer that meets a
finite horizon makes a sawtooth, whose teeth a scan can miss, so a line that shows any is scanned again.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy import optimize

from fvsmp.studies.decisions.criteria import Rated
from fvsmp.studies.decisions.judge import Judge, Verdict
from fvsmp.studies.decisions.ranges import SearchInterval
from fvsmp.studies.decisions.study import Values

NEAR = 0.01
"""The share of the best value within which a point counts as nearly as good."""
_MOST_DIPS, _MOST_TEETH = 4, 12
_FINER = 10
"""How many times as many points a jagged line gets: over all of it, and again where it is low."""
_SUDDEN = 1e3
"""A change of so many times the value, over the whole range at that pace, is a jump."""
_AT_MINIMUM, _AT_EDGE, _AT_NEAR, _IN_NOISE = 1e-6, 1e-9, 1e-4, 2e-3
"""How closely to find a minimum, a constraint's edge, the end of the near range, and any if simulated."""
_PROBE = 1e-3
"""The share of a bracket by which to step inside from an end that is its lowest point."""
_FILLING = 10
"""The number of points that fill in the profile around the best."""


class LineSearch:
    """`seen` holds the verdicts by their position, from 0 to 1."""

    def __init__(self, judge: Judge, name: str, interval: SearchInterval, held: Values) -> None:
        self._judge, self._name, self._interval, self._held = judge, name, interval, held
        self.seen: dict[float, Verdict] = {}
        self.is_jagged = False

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
            positions = sorted(self.seen)
            k = positions.index(self.best)
            around = positions[max(k - 1, 0)], positions[k], positions[min(k + 1, len(positions) - 1)]
            self._minimise(around, lambda own: own.excess)
        self._deepen(_MOST_DIPS)
        if not self._judge.study.has_simulated:
            self.look(np.clip(self.best + np.linspace(-2, 2, _FILLING) / points, 0, 1))
            self.is_jagged = self._shows_teeth()
        if self.is_jagged:
            self.look(np.linspace(0, 1, _FINER * points))
            lowest = sorted(np.linspace(0, 1, _FINER * points), key=lambda own: self.seen[own].rank)[:points]
            self.look(np.linspace(min(lowest), max(lowest), _FINER * points))
            self._deepen(_MOST_TEETH)
        return self.seen[self.best]

    def _deepen(self, most: int) -> None:
        """Find the bottom of the dips that might be the lowest."""
        positions = sorted(self.seen)
        threes = zip([positions[0], *positions], positions, [*positions[1:], positions[-1]], strict=False)
        for dip in sorted(filter(self._is_dip, threes), key=self._floor)[:most]:
            if self._floor(dip) <= self.seen[self.best].height:
                left, middle, right = dip
                self._minimise(
                    (self._edge(middle, left), middle, self._edge(middle, right)), lambda own: own.height
                )

    def _shows_teeth(self) -> bool:
        """Whether the cost or a constraint jumps somewhere, or turns more often than a few dips explain."""
        solved = sorted(own for own, verdict in self.seen.items() if not verdict.failure)
        rated = [
            [Rated(own.cost, own.error), *(left for left, _ in own.sides)]
            for own in map(self.seen.__getitem__, solved)
        ]
        for values, errors in np.transpose(rated, (1, 2, 0)) if len(solved) > 2 else ():
            with np.errstate(invalid="ignore"):
                steps, sizes = np.diff(values), np.maximum(np.abs(values[1:]), np.abs(values[:-1]))
                is_real = np.abs(steps) > errors[1:] + errors[:-1] + _AT_MINIMUM * sizes
                scales = np.maximum(sizes, np.median(np.abs(values)))
                has_jump = (is_real & (np.abs(steps) > _SUDDEN * np.diff(solved) * scales)).any()
            if has_jump or np.count_nonzero(np.diff(np.sign(steps[is_real]))) > _MOST_DIPS:
                return True
        return False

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

    def slack(self, best: float) -> float:
        """How far the cost may be off because a constraint ends here, whose own error moves that edge."""
        least = self.seen[best]
        others = sorted(self.seen, key=lambda own: abs(own - best))[1:]
        beyond = self.seen[others[0]]
        if beyond.is_feasible or beyond.failure or abs(others[0] - best) > 4 * _IN_NOISE:
            return 0.0
        k = int(np.argmax(beyond.excesses))
        limit, (left, right) = self._judge.constraints[k], least.sides[k]
        doubt = abs(limit.excess(left.value + left.error + right.error, right.value) - least.excesses[k])
        apart = (
            self.seen[own] for own in others if abs(own - best) > _AT_NEAR and not self.seen[own].failure
        )
        other = next(apart, beyond)
        slope = abs(other.cost - least.cost) / (abs(other.excesses[k] - least.excesses[k]) or math.inf)
        return abs(beyond.cost - least.cost) + 2 * slope * doubt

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
