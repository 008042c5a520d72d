"""Values over time from Laplace transforms, inverted in mpmath on Talbot's contour (Abate and Valkó).

With the transform q(s) of the kernel, the entries b and the law p of the state have the transforms

    b = start + b q,        p_i = b_i (1 − Σ_j q_ij) / s.

A delay d puts a factor exp(−s d) into q and a kink into p, which no contour resolves. So b is split by the
sum L of the delays passed, b = Σ exp(−s L) b_L, and each part is inverted on its own at t − L.

The exits of a state are drawn, or else all but one are exponential. The start is at age 0.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any

import mpmath as mp
import numpy as np

from verification.chains import Unknown
from verification.design import Edge
from verification.integrals import FINE, Array
from verification.process import Course, States
from verification.races import Races

DIGITS = 45

NOISE = 1e-15
"""The rough inversion takes less than this as 0. Otherwise a ratio of two noises could pass for a value."""


@cache
def _talbot(points: int) -> list[tuple[Any, Any]]:
    """Pairs (z, w) for which f(t) ≈ Re Σ w F(z / t) / t."""
    radius = mp.mpf(2 * points) / 5
    pairs = [(radius, mp.exp(radius) / 5)]
    for k in range(1, points):
        angle = mp.pi * k / points
        cotangent = mp.cot(angle)
        node = radius * angle * mp.mpc(cotangent, 1)
        slope = mp.mpc(1, angle + (angle * cotangent - 1) * cotangent)
        pairs.append((node, 2 * mp.exp(node) * slope / 5))
    return pairs


def _returns(kernel: Array) -> Array:
    """(I − kernel)⁻¹ by Gauss-Jordan elimination, which is far quicker on arrays than mpmath's own."""
    unit = np.eye(len(kernel), dtype=object)
    rows = np.hstack([unit - kernel, unit])
    for k in range(len(kernel)):
        rows[k] = rows[k] / mp.mpmathify(rows[k, k])
        for other in np.flatnonzero(rows[:, k]):
            if other != k:
                rows[other] = rows[other] - rows[k] * rows[other, k]
    return rows[:, len(kernel) :]


class Transforms(Races):
    """Delays must be binary fractions, so that their sums are exact."""

    def _exits(self, state: int, s: Any) -> Iterator[tuple[Edge, float, Any]]:
        """Triples (edge, delay, factor), whose sum over an edge is the transform of its exit density."""
        edges = self.design.exits(state)
        constant = [edge for edge in edges if edge.law.rate and edge.probability is None]
        total = mp.fsum(edge.law.rate for edge in constant)
        # An exponential exit has the transform rate · (1 − that of the other exit) / (s + total).
        ends = [(0.0, -1)]
        for edge in edges:
            if edge in constant:
                continue
            for delay, factor in edge.law.terms:
                value = (edge.probability or 1) * mp.exp(-total * delay) * factor(s + total)
                ends.append((delay, value))
                yield edge, delay, value
        for edge in constant:
            for delay, value in ends:
                yield edge, delay, -value * edge.law.rate / (s + total)

    def _kernel(self, s: Any, stop: States) -> dict[float, Array]:
        kernel = defaultdict(lambda: np.zeros((self.count, self.count), object))
        for state in set(range(self.count)) - stop:
            for edge, delay, value in self._exits(state, s):
                for target, share in edge.targets.items():
                    kernel[delay][state, target] += value * share
        return kernel

    def _lags(self, t: float) -> list[float]:
        delays = {term.delay for edge in self.design.edges for term in edge.law.terms}
        lags, found = set(), {0.0}
        while found:
            lags |= found
            found = {lag + delay for lag in found for delay in delays if lag + delay < t} - lags
        return sorted(lags)

    def _part(self, s: Any, lags: list[float], stop: States) -> tuple[Array, Array]:
        """The transforms of the law and of the flow, in the part with the last of these lags."""
        kernel = self._kernel(s, stop)
        returns = _returns(kernel[0.0])
        start = np.array([self.design.initial.get(state, 0) for state in range(self.count)], object)
        entries: dict[float, Array] = {}

        def flow_at(lag: float) -> Array:
            """The jumps that follow the entries found so far."""
            earlier = [delay for delay in kernel if lag - delay in entries]
            return sum((entries[lag - delay][:, None] * kernel[delay] for delay in earlier), 0 * returns)

        entries[0.0] = start @ returns
        for lag in lags[1:]:
            entries[lag] = flow_at(lag).sum(axis=0) @ returns
        flow = flow_at(lags[-1])
        return (entries[lags[-1]] - flow.sum(axis=1)) / s, flow

    def transient(self, t: float, stop: States, discount: float) -> Course:
        if np.isinf(t):
            raise Unknown
        lags = self._lags(t)
        totals = [0, 0, 0, 0]
        with mp.workdps(DIGITS):
            for k, lag in enumerate(lags):
                span = mp.mpf(t) - lag
                for node, weight in _talbot(self.effort.contour):
                    s = node / span
                    law, flow = self._part(s + discount, lags[: k + 1], stop)
                    now = weight / span * mp.exp(discount * span)
                    past = weight / node * mp.exp(-discount * mp.mpf(lag))
                    terms = law * now, flow * now, law * past, flow * past
                    totals = [total + term for total, term in zip(totals, terms, strict=True)]
        values = [total.astype(complex).real for total in totals]
        least = 0 if self.effort == FINE else NOISE
        return Course(*(np.where(np.abs(own) < least, 0.0, own) for own in values))
