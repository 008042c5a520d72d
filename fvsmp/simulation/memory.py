"""How long a model with named clocks takes to forget its start, from its laws and from one trial path.

The start is remembered by the age of a slow clock, by a group of states that is seldom left, and by the
phase of clocks that fire at nearly regular times. A warm-up has to outlast all three.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fvsmp.model.graph import Clock, cumulative_hazard
from fvsmp.piecewise import Array, Mask
from fvsmp.simulation.paths import FEW, Paths
from fvsmp.simulation.process import Process

SCALES = 10
"""A warm-up lasts this many time scales: exp(−10) is below what a simulation resolves."""
_SPELLS = 4
"""It also lasts this many times the longest spell of the trial path."""
_MANY_LIVES = 100
"""A clock that is dropped this often, and seldom fires, is taken to live no longer than it was seen to."""
_EXACT = 1e-12
"""Intervals that differ by less than this share of the time so far differ only by round-off."""
_MOST_BEATS = 10_000
"""The largest denominator in the ratio of two periods."""


class Need(NamedTuple):
    """A length of the warm-up, and what asks for it."""

    length: float
    cause: str


class Memory(NamedTuple):
    """Of one closed class. `anchor` is the state that is entered most often."""

    need: Need
    jump_rate: float
    anchor: int


class _Rhythm(NamedTuple):
    """The mean time between the firings of a clock, and the time in which their phase blurs."""

    period: float
    coherence: float


class Scales:
    """The time scales of the laws in one closed class."""

    def __init__(self, process: Process, members: Sequence[int]) -> None:
        self._process = process
        self._speeds: dict[str, dict[int, float]] = {}
        for state in members:
            for clock in process.clocks[state]:
                if clock.name:
                    self._speeds.setdefault(clock.name, {})[state] = clock.speed
        self._ages = {
            name: time_scale([Clock(process.laws[name], (), ())], process.lives[name])
            for name, speeds in self._speeds.items()
            if any(speeds.values())
        }
        self._slowest_sojourn = max(self._sojourns(members), default=Need(0.0, ""))

    def _sojourns(self, members: Sequence[int]) -> Iterator[Need]:
        process, scales = self._process, {}
        for state in members:
            if clocks := process.unnamed[state]:
                key = tuple((clock.law, clock.probability) for clock in clocks), process.reach(state)
                if key not in scales:
                    scales[key] = time_scale(clocks, key[1])
                cuts = [self._ages[name] / speed for name, speed in process.running(state)]
                name = process.graph.names[state]
                yield Need(SCALES * min([scales[key], *cuts]), f'the sojourn in "{name}"')

    def memory(self, trial: Paths) -> Memory:
        """The longest of the warm-ups that the laws and a single long path ask for."""
        process, length = self._process, float(trial.until[0])
        durations = np.diff(trial.time, append=max(length, trial.time[-1]))
        slots = np.where(trial.winner >= 0, process.slots[trial.winner], -1)
        anchor = int(np.bincount(trial.state[len(trial.state) // 2 :]).argmax())
        absence = _SPELLS * longest_absence(trial, anchor)
        needs = [self._slowest_sojourn, Need(absence, f'the return to "{process.graph.names[anchor]}"')]
        rhythms = {}
        for slot, name in enumerate(process.graph.named):
            if name in self._ages:
                fires = slots == slot
                needs.append(Need(self._life(name, trial, durations, fires), f'the clock "{name}"'))
                if np.count_nonzero(fires) > 3:
                    rhythms[name] = _rhythm(trial.time[1:][fires[:-1]])
        needs += self._phases(rhythms)
        return Memory(max(needs), len(trial.state) / length, anchor)

    def _life(self, name: str, trial: Paths, durations: Array, fires: Mask) -> float:
        """The warm-up that a clock needs. Pauses stretch its life, and being dropped cuts it short."""
        by_state = np.full(self._process.size, -1.0)
        by_state[list(self._speeds[name])] = list(self._speeds[name].values())
        speeds = by_state[trial.state]
        present = speeds >= 0
        lived = np.cumsum(durations * present)
        if not lived[-1]:
            return SCALES * self._ages[name] / float(by_state[by_state > 0].min())
        ends = present & (fires | ~np.append(present[1:], False))
        longest = _SPELLS * float(np.diff(lived[ends], prepend=0).max())
        if np.count_nonzero(ends) > max(_MANY_LIVES, FEW * int(fires.sum())):
            return longest
        aged = float((durations * np.maximum(speeds, 0)).sum())
        return max(longest, SCALES * self._ages[name] * float(lived[-1]) / aged) if aged else math.inf

    def _phases(self, rhythms: dict[str, _Rhythm]) -> Iterator[Need]:
        """A random warm-up blurs the phase of one clock, but not that of two against each other."""
        for one, other in combinations(rhythms, 2):
            coherence = min(rhythms[one].coherence, rhythms[other].coherence)
            if coherence < math.inf and not self._speeds[one].keys().isdisjoint(self._speeds[other]):
                yield Need(SCALES * coherence, f'the phase of "{one}" against "{other}"')
        periods = [period for period, coherence in rhythms.values() if period and coherence == math.inf]
        if periods:
            ratios = [Fraction(own / max(periods)).limit_denominator(_MOST_BEATS) for own in periods]
            beats = math.lcm(*(ratio.numerator or 1 for ratio in ratios))
            yield Need(SCALES * max(periods) * beats, "the common period of the fixed delays")


def longest_absence(paths: Paths, anchor: int) -> float:
    """The longest time for which one of these paths did not enter a state."""
    marked = paths.state == anchor
    marked[paths.first] = True
    records = np.flatnonzero(marked)
    following = np.append(paths.time[records[1:]], 0.0)
    following[records.searchsorted(paths.last, "right") - 1] = paths.until
    return float((following - paths.time[records]).max())


def _rhythm(firings: Array) -> _Rhythm:
    """After n intervals the phase has the variance n (2π cv)², and a wave has shrunk by exp(−that / 2)."""
    intervals = np.diff(firings)
    period, deviation = float(intervals.mean()), float(intervals.std(ddof=1))
    if (np.abs(intervals - intervals[0]) <= _EXACT * firings[1:]).all():
        return _Rhythm(period, math.inf)
    return _Rhythm(period, period * (period / deviation) ** 2 / (2 * math.pi**2))


def time_scale(clocks: Sequence[Clock], last: float) -> float:
    """E[X²] / E[X], for the first of some clocks to fire by `last`: the life that a random time falls in."""
    ages = last * 0.5 ** np.arange(700, -0.1, -0.25)
    with np.errstate(all="ignore"):
        survival = np.exp(-np.fmax.accumulate(np.append(0.0, cumulative_hazard(clocks, ages))))
    weights = -np.diff(survival) * ages
    return float(weights @ ages / weights.sum()) if weights.any() else last
