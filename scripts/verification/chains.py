"""Markov chains without subtraction, so that rare events keep their digits.

A chain jumps by the matrix P, and stays for the mean time m in each node. In a closed class,

    ν = ν P,        share of i = ν_i m_i / Σ ν m,        flow from i to j = ν_i P_ij / Σ ν m.

Before such a class, the mean numbers of visits solve v = start + v P.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse import csgraph

from verification.integrals import Array, Effort

TERMS = 20
"""Of a Poisson series whose mean is at most 1/16."""


class Unknown(Exception):
    """This reference cannot give the value."""


class LongRun(NamedTuple):
    """The `shares` of time [node], and the `flow` of jumps per unit time [node, node]."""

    shares: Array
    flow: Array


class Passage(NamedTuple):
    probability: float
    mean: float


def visits(jumps: Array, leak: Array, start: Array) -> Array:
    """Solves v = start + v · jumps, where each row and its leak add up to 1 (Grassmann, Taksar, Heyman)."""
    jumps, leak, result = jumps.copy(), leak.copy(), start.copy()
    leaving = np.zeros(len(start))
    for k in reversed(range(len(start))):
        leaving[k] = jumps[k, :k].sum() + leak[k]
        onward = jumps[k, :k] / leaving[k]
        result[:k] += result[k] * onward
        leak[:k] += jumps[:k, k] * (leak[k] / leaving[k])
        jumps[:k, :k] += np.outer(jumps[:k, k], onward)
    for k in range(len(start)):
        result[k] = (result[k] + result[:k] @ jumps[:k, k]) / leaving[k]
    return result


class Chain:
    """Each node belongs to one of the model's `states`. `counts` and `time` may be in any unit per node."""

    def __init__(self, states: Array, counts: Array, time: Array, start: Array) -> None:
        leaving = counts.sum(axis=1)
        absorbing = leaving == 0
        leaving[absorbing] = 1
        self.states = states
        self.jumps = counts / leaving[:, None] + np.diag(absorbing)
        self.stay = np.where(absorbing, np.inf, time / leaving)

        _, self.classes = csgraph.connected_components(self.jumps > 0, connection="strong")
        sources, targets = np.nonzero(self.jumps)
        crossing = self.classes[sources] != self.classes[targets]
        passing = np.isin(self.classes, self.classes[sources[crossing]])
        self.visits = self._visits(passing, start)
        self.arrivals = np.where(passing, 0.0, start + self.visits @ self.jumps)

    def _visits(self, among: Array, start: Array) -> Array:
        rows = self.jumps[among]
        result = np.zeros(len(start))
        result[among] = visits(rows[:, among], rows[:, ~among].sum(axis=1), start[among])
        return result

    def passage(self, into: frozenset[int]) -> Passage:
        """The first passage into these states, which must absorb."""
        inside = np.isin(self.states, list(into))
        visited = self.visits > 0
        mean = np.inf if self.arrivals[~inside].any() else self.visits[visited] @ self.stay[visited]
        return Passage(self.arrivals[inside].sum(), mean)

    def long_run(self) -> LongRun:
        shares, flow = np.zeros(len(self.stay)), np.zeros(self.jumps.shape)
        for closed in np.unique(self.classes[self.arrivals > 0]):
            members = self.classes == closed
            weight = self.arrivals[members].sum()
            endless = members & np.isinf(self.stay)
            if len(set(self.states[endless])) > 1:
                raise Unknown("the tails decide between two infinite means")
            if endless.any():
                shares[endless.argmax()] += weight
                continue
            first = members.argmax()
            members[first] = False
            cycle = self._visits(members, self.jumps[first])
            cycle[first] = 1
            time = cycle * np.where(cycle > 0, self.stay, 0.0)
            shares += weight * time / time.sum()
            flow += weight * cycle[:, None] * self.jumps / time.sum()
        return LongRun(shares, flow)


class Evolution(NamedTuple):
    """exp(Q t), and the integral of exp((Q − discount) u) over [0, t], both as [time, node, node]."""

    transition: Array
    integral: Array


def evolve(rates: Array, times: Array, effort: Effort, discount: float = 0.0) -> Evolution:
    """Uniformisation over a short step, and then squaring. Q has these `rates` off its diagonal."""
    leaving = rates.sum(axis=1)
    pace = leaving.max() or 1.0
    step = (rates + np.diag(pace - leaving)) / pace
    powers = np.array(list(accumulate([step] * (TERMS - 1), np.matmul, initial=np.eye(len(step)))))
    halvings = effort.halvings + np.ceil(np.log2(np.maximum((pace + discount) * times, 1)))
    span = times / 2**halvings

    order, faster = np.arange(TERMS), pace + discount
    mean = pace * span[:, None]
    at_end = np.exp(-mean) * mean**order / special.factorial(order)
    over_span = (pace / faster) ** order * special.gammainc(order + 1, faster * span[:, None]) / faster
    transition, integral = np.tensordot(at_end, powers, 1), np.tensordot(over_span, powers, 1)
    for done in range(int(halvings.max(initial=0))):
        short = halvings > done
        half = transition[short]
        integral[short] += np.exp(-discount * span[short])[:, None, None] * half @ integral[short]
        whole = half @ half
        # Otherwise each squaring would double the round-off in the total mass.
        transition[short] = whole / whole.sum(axis=-1, keepdims=True)
        span[short] *= 2
    return Evolution(transition, integral)
