"""The long run, by the regenerative method.

A path ends up either at rest in one state, or in a closed class. There it starts afresh each time
that it enters the class's *anchor* with age 0, so a long-run rate is E[total in a cycle] / E[length
of a cycle]. No horizon has to be chosen, and periodic models need no care.
"""

from collections.abc import Iterator

import numpy as np

from fvsmp.errors import Undefined
from fvsmp.model.classes import reachable
from fvsmp.model.graph import fresh
from fvsmp.piecewise import Array, Indices
from fvsmp.simulation.kernels import ON_RENEWAL
from fvsmp.simulation.paths import Paths, Starts, Walker, given_starts

_PILOT_CYCLES = 1000


class Cycles:
    """Kind 0 is a path at rest; kind k is one in the class of `anchors[k − 1]`."""

    def __init__(self, walker: Walker) -> None:
        self.walker, self.process = walker, walker.process
        process = walker.process
        successors = process.successors()
        self.rests, classes = process.fates()
        self.recurrent = process.mask(state for members in classes for state in members)
        process.require_variance(self.recurrent)
        sources, possible, keeps = process.branches
        renews = possible & ~keeps & self.recurrent[sources]
        self._renewed = process.mask(process.arrays.targets[renews].tolist())
        self.anchors = np.array([self._anchor(members, successors) for members in classes], np.int64)
        self.kind = np.zeros(process.size, np.int64)
        self.kind[self.anchors] = np.arange(1, len(self.anchors) + 1)
        self._starts = given_starts(process.graph.start or (fresh(0),), walker.rng)
        self._longest: dict[int, float] = {}

    def _anchor(self, members: list[int], successors: list[list[int]]) -> int:
        """The state in which a trial path starts afresh most often: it has the shortest cycles."""
        nearest = [state for state in reachable(successors, [min(members)]) if self._renewed[state]]
        if not nearest:
            name = self.process.graph.names[members[0]]
            raise Undefined(f'every jump after "{name}" keeps the age, so the process never starts afresh')
        until = 1e-100
        while True:
            paths = next(self.walker.walk(Starts(np.array(nearest[:1]), np.zeros(1)), until))
            if len(paths.state) > min(2000 + 20 * len(members), 100_000) or until > 1e120:
                break
            until *= 4 if len(paths.state) > 1 else 16
        late = paths.state[paths.age == 0]
        return int(np.bincount(late[len(late) // 2 :]).argmax())

    def endings(self, count: int) -> Indices:
        """Where paths from the start end up: a state of rest, or an anchor."""
        possible = np.concatenate((self.rests, self.anchors))
        if len(possible) == 1:
            return np.repeat(possible, count)
        batches = self.walker.walk(self._starts(count), stop=self.kind > 0, on=ON_RENEWAL)
        return np.concatenate([paths.state[paths.last] for paths in batches])

    def follow(self, anchors: Indices, ahead: float = 0.0, cost: int = 1) -> Iterator[Paths]:
        """One cycle from each anchor, and `ahead` beyond its end."""
        starts = Starts(anchors, np.zeros(len(anchors)))
        for paths in self.walker.walk(starts, stop=self.kind > 0, on=ON_RENEWAL, ahead=ahead, cost=cost):
            if (paths.stopped < 0).any():
                raise Undefined("a cycle never ended, so the long run cannot be told from cycles")
            yield paths

    def steady_starts(self, count: int) -> Starts:
        """Draws of (state, age) from the long-run regime."""
        states, ages = self.endings(count), np.zeros(count)
        for state in np.unique(states[self.kind[states] == 0]):
            if self.process.clocks[state]:
                raise self.process.endless_age(state)
        chosen = {int(anchor): states == anchor for anchor in np.unique(states[self.kind[states] > 0])}
        for anchor, mask in chosen.items():
            states[mask], ages[mask] = self._moments(anchor, int(mask.sum()))
        return Starts(states, ages)

    def _moments(self, anchor: int, count: int) -> tuple[Indices, Array]:
        """Uniform times in cycles, where a cycle is picked in proportion to its length."""
        rng = self.walker.rng
        if anchor not in self._longest:
            pilot = self.follow(np.full(_PILOT_CYCLES, anchor))
            self._longest[anchor] = max(paths.stop_time.max() for paths in pilot)
        states: list[Indices] = []
        ages = []
        while sum(len(drawn) for drawn in states) < count:
            for paths in self.follow(np.full(2 * count, anchor)):
                # Hardly any cycle is longer than the pilot's longest, so hardly any gives two draws.
                picks = (paths.stop_time / self._longest[anchor] + rng.random(len(paths))).astype(int)
                path = np.repeat(np.arange(len(paths)), picks)
                ends = paths.duration.cumsum()
                at = ends[paths.last[path]] - rng.random(len(path)) * paths.stop_time[path]
                record = np.clip(ends.searchsorted(at), paths.first[path], paths.last[path] - 1)
                age = paths.age[record] + rng.random(len(record)) * paths.duration[record]
                states.append(paths.state[record])
                ages.append(np.floor(age) if self.process.graph.discrete else age)
        return np.concatenate(states)[:count], np.concatenate(ages)[:count]


def in_cycle(paths: Paths, values: Array) -> Array:
    """The sum of a value for each sojourn, over each path's cycle."""
    return paths.before(values)[paths.stopped]
