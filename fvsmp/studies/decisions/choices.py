"""The search among discrete choices. All combinations are tried if they are few."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product

import numpy as np

from fvsmp.studies.decisions.boxes import scan_positions
from fvsmp.studies.decisions.judge import Verdict
from fvsmp.studies.decisions.ranges import Choices
from fvsmp.studies.decisions.study import Values

Place = tuple[int, ...]
_MOST_NEIGHBOURS = 81


class ChoiceSearch:
    """`rate` gives the best that can be had with each of some combinations."""

    def __init__(
        self, choices: Mapping[str, Choices], rate: Callable[[Sequence[Values]], list[Verdict]]
    ) -> None:
        self._choices, self._rate = choices, rate
        self._sizes = [len(own) for own in choices.values()]
        self.seen: dict[Place, Verdict] = {}

    @property
    def count(self) -> int:
        return math.prod(self._sizes)

    @property
    def best(self) -> Place:
        return min(self.seen, key=lambda own: (self.seen[own].rank, own))

    def look(self, places: Iterable[Place]) -> None:
        new = [place for place in dict.fromkeys(places) if place not in self.seen]
        pairs = self._choices.items()
        points = [{name: own[k] for (name, own), k in zip(pairs, place, strict=True)} for place in new]
        self.seen.update(zip(new, self._rate(points), strict=True))

    def search(self, most: int, points: int) -> Verdict:
        """With more than `most` combinations: a scan, then moves along each axis and to the neighbours."""
        if self.count <= most:
            self.look(product(*map(range, self._sizes)))
            return self.seen[self.best]
        positions = scan_positions(len(self._sizes), points * len(self._sizes))
        self.look(map(tuple, np.round(positions * (np.array(self._sizes) - 1)).astype(int).tolist()))
        before = None
        while self.best != before:
            before = self.best
            for axis in range(len(self._sizes)):
                self._zoom(axis, points)
            if 3 ** len(self._sizes) <= _MOST_NEIGHBOURS:
                pairs = zip(self.best, self._sizes, strict=True)
                self.look(product(*(range(max(k - 1, 0), min(k + 2, size)) for k, size in pairs)))
        return self.seen[self.best]

    def _zoom(self, axis: int, points: int) -> None:
        """Scan the axis, and then again between the neighbours of the best, until none is left out."""
        low, high = 0, self._sizes[axis] - 1
        while True:
            best = self.best
            # Half of them are spread evenly in the logarithm, as a range of whole numbers may span decades.
            spread = np.append(np.linspace(low, high, points), np.geomspace(low + 1, high + 1, points) - 1)
            steps = np.unique(spread.round()).astype(int).tolist()
            self.look((*best[:axis], k, *best[axis + 1 :]) for k in steps)
            if len(steps) > high - low:
                return
            k = self.best[axis]
            low = max((own for own in steps if own < k), default=k)
            high = min((own for own in steps if own > k), default=k)
