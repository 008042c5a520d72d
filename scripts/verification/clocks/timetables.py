"""Models whose fixed clocks keep a timetable that no random jump disturbs.

Between two instants the constant rates Q act, and at each instant the jumps B of the clock that fires:

    p(t) = p(0) exp(Q u₁) B₁ exp(Q u₂) B₂ ...

All clocks share a common period, after which the timetable repeats. Each of them renews its unit, so the
law of the state repeats too, from the end of the first period on. Times must be binary fractions, so that
their sums and ties are exact.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from verification.chains import Chain, LongRun, Passage, Unknown, evolve
from verification.design import Design
from verification.integrals import Array, Effort
from verification.process import DISCOUNTED_AWAY, NOWHERE, Course, Process, States


class Beat(NamedTuple):
    """A clock fires `first` at a time in (0, period], and then once in each `period`."""

    first: float
    period: float


class Timetable(Process):
    """The `beats` are in the order in which every state lists its clocks, which settles ties."""

    def __init__(self, design: Design, effort: Effort, beats: Mapping[str, Beat], common: float) -> None:
        super().__init__(design, effort)
        self.beats, self.common = beats, common
        self.rates = np.zeros((self.count, self.count))
        self.fired = {name: np.zeros((self.count, self.count)) for name in beats}
        for edge in design.edges:
            matrix, rate = (self.fired[edge.clock], 1) if edge.clock else (self.rates, edge.law.rate)
            for target, share in edge.targets.items():
                matrix[edge.source, target] += rate * share

    def _start(self) -> Array:
        if self.design.initial != {0: 1.0}:  # Another start has another timetable.
            raise Unknown
        return np.eye(self.count)[0]

    def _instants(self, low: float, high: float) -> list[tuple[float, str]]:
        """Those in (low, high]."""
        instants = []
        for name, (first, period) in self.beats.items():
            times = first + period * np.arange(high // period + 1)
            instants += [(time, name) for time in times if low < time <= high]
        return sorted(instants, key=lambda instant: instant[0])

    def _run(self, law: Array, low: float, high: float, stop: States, discount: float = 0.0) -> Course:
        moving = ~self.mask(stop)[:, None]
        rates, instants = self.rates * moving, self._instants(low, high)
        starts = np.array([low, *(time for time, _ in instants)])
        spans, span_of = np.unique(np.diff(starts, append=high), return_inverse=True)
        transitions, integrals = evolve(rates, spans, self.effort, discount)

        time, jumps = np.zeros(self.count), np.zeros((self.count, self.count))
        for k, factor in enumerate(np.exp(-discount * starts)):
            if k:
                fired = self.fired[instants[k - 1][1]] * moving
                jumps += factor * law[:, None] * fired
                law = law @ fired + law * ~fired.any(axis=1)
            time += factor * law @ integrals[span_of[k]]
            law = law @ transitions[span_of[k]]
        return Course(law, law[:, None] * rates, time, jumps + time[:, None] * rates)

    def transient(self, t: float, stop: States, discount: float) -> Course:
        return self._run(self._start(), 0.0, DISCOUNTED_AWAY / discount if np.isinf(t) else t, stop, discount)

    def window(self, t: float, s: float) -> float:
        return self._run(self.course(t).law, t, t + s, self.design.down).law[self.up].sum()

    def long_run(self) -> LongRun:
        period = self._run(self.course(self.common).law, self.common, 2 * self.common, NOWHERE)
        return LongRun(period.time / self.common, period.jumps / self.common)

    def passage(self, into: States) -> Passage:
        """By the chain of the states at the ends of the common periods."""
        moving = ~self.mask(into)
        periods = [self._run(law, 0.0, self.common, into) for law in np.eye(self.count)]
        counts = np.array([period.law for period in periods]) * moving[:, None]
        time = np.array([period.time[moving].sum() for period in periods])
        return Chain(np.arange(self.count), counts, time, self._start()).passage(into)
