"""What every reference provides, and the long run that most of them share.

A spell lasts from an entry until the age restarts. If it spends the mean time τ_i in the state i, and jumps
from there to j a mean n_ij times, then a chain with the node (entry, i) and

    P_ij = n_ij / Σ_j n_ij,        m_i = τ_i / Σ_j n_ij

has the same mean times and counts, and so the same long run. The states in `stop` are made to absorb.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from verification.chains import Chain, LongRun, Passage, Unknown
from verification.design import STEADY, Design, Entry
from verification.integrals import Array, Effort

States = frozenset[int]
NOWHERE: States = frozenset()

DISCOUNTED_AWAY = 45
"""An endless horizon is cut where the discount factor is exp(−45)."""

CANCELLATION = 1e-2
"""A difference is trusted down to this share of its terms."""


class Course(NamedTuple):
    """At the time t: the `law` [state] and the `flow` of jumps [state, state]. Up to t: their integrals.

    `time` and `jumps` are discounted, and `jumps` includes those at fixed instants.
    """

    law: Array
    flow: Array
    time: Array
    jumps: Array


class Spell(NamedTuple):
    """The mean `time` [state], and the mean counts of jumps [state, state] that restart or keep the age."""

    time: Array
    restarts: Array
    kept: Array


class Promise(NamedTuple):
    kept: float
    breached: float


class Process:
    """A method raises Unknown if this kind of reference has no formula for it."""

    def __init__(self, design: Design, effort: Effort) -> None:
        self.design, self.effort, self.count = design, effort, design.count
        self.up = self.mask(design.up)
        self.down = ~self.up
        for name in ("course", "chain", "spell", "long_run"):
            setattr(self, name, cache(getattr(self, name)))

    def mask(self, states: States) -> Array:
        return np.isin(np.arange(self.count), list(states))

    def spell(self, entry: Entry, stop: States) -> Spell:
        raise Unknown

    def transient(self, t: float, stop: States, discount: float) -> Course:
        """The course from a start that is not steady."""
        raise Unknown

    def limiting_window(self, s: float) -> float:
        raise Unknown

    def promise(self, t: float, alpha: float, start: float) -> Promise:
        raise Unknown

    def window(self, t: float, s: float) -> float:
        """P(up throughout [t, t + s])."""
        if self.design.initial != STEADY:
            raise Unknown
        return self.limiting_window(s)

    def remaining(self, t: float) -> float:
        """The integral of the reliability from t on."""
        whole = self.passage(self.design.down).mean
        rest = whole - self.course(t, self.design.down).time[self.up].sum()
        if rest < CANCELLATION * whole:
            raise Unknown
        return rest

    def course(self, t: float, stop: States = NOWHERE, discount: float = 0.0) -> Course:
        if self.design.initial != STEADY:
            return self.transient(t, stop, discount)
        if stop or (discount and self.design.discrete):
            raise Unknown
        shares, flow = self.long_run()
        span = -np.expm1(-discount * t) / discount if discount else t
        return Course(shares, flow, span * shares, span * flow)

    def starts(self) -> dict[Entry, float]:
        return self.design.entries()

    def chain(self, stop: States) -> Chain:
        started = self.starts()
        entries = list(dict.fromkeys([*map(Entry, range(self.count)), *started]))
        shape = len(entries), self.count
        time, start, counts = np.zeros(shape), np.zeros(shape), np.zeros(shape + shape)
        states = np.arange(self.count)
        for k, entry in enumerate(entries):
            start[k, entry.state] = started.get(entry, 0.0)
            if entry.state not in stop and self.design.exits(entry.state):
                spell = self.spell(entry, stop)
                time[k] = spell.time
                counts[k, :, k, :] += spell.kept
                counts[k][:, states, states] += spell.restarts
        return Chain(
            np.tile(states, len(entries)), counts.reshape(time.size, -1), time.ravel(), start.ravel()
        )

    def passage(self, into: States) -> Passage:
        if self.design.initial == STEADY:
            raise Unknown
        return self.chain(into).passage(into)

    def long_run(self) -> LongRun:
        """By the model's states."""
        chain = self.chain(NOWHERE)
        shares, flow = chain.long_run()
        member = np.eye(self.count)[chain.states]
        return LongRun(shares @ member, member.T @ flow @ member)
