"""The long run of a model with named clocks, from independent runs.

Such a model need never start afresh. So a run is followed until it rests or is in a closed class, then
through a warm-up, and then it is measured over a window. The warm-up has a random length with a smooth law,
which leaves nothing of the phase of a periodic model.
"""

import math
from collections.abc import Iterator

import numpy as np

from fvsmp import limits
from fvsmp.model.graph import fresh
from fvsmp.piecewise import Indices
from fvsmp.progress import progress
from fvsmp.simulation.intervals import GROUPS
from fvsmp.simulation.memory import SCALES, Memory, Scales, longest_absence
from fvsmp.simulation.paths import Paths, Starts, Walker, given_starts

_AMPLE_WORK = 200
"""Jumps for each path wanted. The runs take more only if the model forgets slowly."""
_WINDOW = 6.0
"""The window, in least warm-ups."""
_SPREAD, _PARTS = 1.0, 6
"""A warm-up is longer than the least by up to this share: the mean of so many uniform draws."""
_MEAN_WARM_UP = 1 + _SPREAD / 2
_LONGEST_RUN = limits.SIMULATED_JUMPS // 4
_LEAST_TRIAL, _LONGEST_TRIAL = 10_000, 400_000
"""Jumps on a run and on a trial path, on average: chance must not carry one past the limit."""
_FIRST_TRIAL = 1e-9
"""The first trial path lasts this share of a typical sojourn: a path that is too long passes a limit."""
_LEAST_STARTS = 1000
"""The work must suffice to warm up this many steady starts."""
_STRAYED = 0.75
"""A path that is away from its anchor for this share of a warm-up has met what the trial missed."""

Windows = Iterator[tuple[Paths, float]]
"""Batches of paths, each with the length of its window."""


class Runs:
    """`doubt` says why the warm-ups so far may have been too short."""

    def __init__(self, walker: Walker) -> None:
        self.walker, self.process = walker, walker.process
        process = walker.process
        rests, self.classes = process.fates()
        self._class_of = np.full(process.size, -1)
        for number, members in enumerate(self.classes):
            self._class_of[members] = number
        recurrent = self._class_of >= 0
        process.require_variance(recurrent)
        self._one_class = len(self.classes) == 1 and not len(rests)
        self._starts = given_starts(process.graph.start or (fresh(0),), walker.rng)
        self._memories: dict[int, Memory] = {}
        self._work = walker.work_left
        self.trials = 0.0
        """The independent stretches that the windows amount to, if all runs have the same fate."""
        self.doubt = ""
        for state in np.flatnonzero(process.may_circle(process.reached()))[:1]:
            name = process.graph.names[state]
            self.doubt = f'a clock of "{name}" may never fire, and the runs may be too short to show that'

    def windows(self, ahead: float, cost: int) -> Iterator[tuple[Indices, Windows]]:
        """In chunks: the states of the runs that rest, and the windows of the others, with `ahead` more."""
        walker = self.walker
        # Few long runs are the safest, but it takes many to tell the chances of several fates.
        wanted = walker.wanted
        if self._one_class:
            wanted = max(math.isqrt(wanted), _AMPLE_WORK * wanted // _LONGEST_RUN, GROUPS)
        ample, done = _AMPLE_WORK * walker.wanted, 0
        for count in walker.chunks(wanted):
            starts = self._settled(count)
            resting = starts.state[self._class_of[starts.state] < 0]
            yield resting, self._windows(starts, ample / wanted, ahead, cost)
            done += count
            overspent = self._work - walker.work_left > 1.25 * ample  # as runs were longer than planned
            if overspent and done >= GROUPS:
                break

    def _windows(self, starts: Starts, ample: float, ahead: float, cost: int) -> Windows:
        """Each run takes `ample` jumps, or more if its warm-up needs them."""
        whole = _MEAN_WARM_UP + _WINDOW
        # The work must suffice for a run in each group, with room for the trial and for reading the paths.
        most = min(self._work / (1.5 + cost / 10) / GROUPS, _LONGEST_RUN)
        for memory, chosen in self._by_class(starts):
            warm_up = self._warm_up(memory, ample / whole, most / whole)
            length = _WINDOW * warm_up
            warm = self._warmed(starts.only(chosen), memory, warm_up)
            for paths in self.walker.walk(warm, length + ahead, cost=cost):
                self._check_returns(paths, memory, warm_up)
                if self._one_class:
                    self.trials += len(paths) * SCALES * length / memory.need.length
                yield paths, length

    def steady_starts(self, count: int) -> Starts:
        """Independent draws from the long-run regime."""
        starts = self._settled(count)
        for state in np.unique(starts.state[self._class_of[starts.state] < 0]).tolist():
            if self.process.unnamed[state] or self.process.running(state):
                raise self.process.endless_age(state)
        most = min(self._work / _LEAST_STARTS, _LONGEST_RUN) / _MEAN_WARM_UP
        for memory, chosen in self._by_class(starts):
            warm = self._warmed(starts.only(chosen), memory, self._warm_up(memory, 0, most))
            assert starts.clocks is not None
            starts.state[chosen], starts.age[chosen], starts.clocks[chosen] = warm
        return starts

    def _settled(self, count: int) -> Starts:
        """Paths from the start, as they come to rest or enter a closed class.

        They are followed even to a sole fate, since the way there may need a clock that never wins.
        """
        batches = self.walker.walk(self._starts(count), stop=self._class_of >= 0, ends=True)
        return Starts.joined([paths.ends() for paths in batches])

    def _by_class(self, starts: Starts) -> Iterator[tuple[Memory, Indices]]:
        numbers = self._class_of[starts.state]
        for number in np.unique(numbers[numbers >= 0]).tolist():
            chosen = np.flatnonzero(numbers == number)
            if number not in self._memories:
                self._memories[number] = self._tried(number, starts.only(chosen[:1]))
            yield self._memories[number], chosen

    def _tried(self, number: int, start: Starts) -> Memory:
        """Lengthen a trial path until it is long beside the warm-up that it suggests."""
        scales = Scales(self.process, self.classes[number])
        most = max(min(_LONGEST_TRIAL, self._work // (50 * len(self.classes))), _LEAST_TRIAL)
        jumps = min(max(self.walker.wanted * 2, _LEAST_TRIAL), most)
        clocks = self.process.clocks[start.state[0]]
        until = _FIRST_TRIAL * min(clock.law.typical / clock.speed for clock in clocks if clock.speed)
        until = max(until, limits.SHORTEST_TIME)
        while True:
            progress(f"simulating: a trial path up to the time {until:.3g}")
            trial = next(self.walker.walk(start, until))
            made, endless = len(trial.state), until > 1e20 * limits.LONGEST_TIME
            if made >= jumps or endless:
                memory = scales.memory(trial)
                if endless or made >= most or until > SCALES * memory.need.length:
                    return memory
                jumps = min(4 * made, most)
            until *= 16 if made == 1 else min(max(1.1 * jumps / made, 1.2), 4)

    def _warm_up(self, memory: Memory, least: float, most: float) -> float:
        """The time that is needed, kept between these numbers of jumps."""
        needed, cause = memory.need
        afforded = most / memory.jump_rate
        if needed > afforded and not self.doubt:
            self.doubt = (
                f"{cause} is too slow for a warm-up of {afforded:.3g}, so the start may not be forgotten"
            )
        return min(max(needed, least / memory.jump_rate), afforded)

    def _warmed(self, starts: Starts, memory: Memory, warm_up: float) -> Starts:
        shares = self.walker.rng.random((len(starts.state), _PARTS)).mean(axis=1)
        ends = []
        for paths in self.walker.walk(starts, warm_up * (1 + _SPREAD * shares), ends=True):
            self._check_returns(paths, memory, warm_up)
            ends.append(paths.ends())
        return Starts.joined(ends)

    def _check_returns(self, paths: Paths, memory: Memory, warm_up: float) -> None:
        if not self.doubt and longest_absence(paths, memory.anchor) > _STRAYED * warm_up:
            name = self.process.graph.names[memory.anchor]
            self.doubt = (
                f'a path did not return to "{name}" for most of a warm-up, so the start may not be forgotten'
            )
