"""A short cut for large Markov chains that are not stiff (Jensen, 1953).

With Λ the fastest rate and P = I + Q / Λ,    p(t) = Σ_k Poisson(k; Λt) p(0) P^k.

No term is negative. Each step drops what is below a floor in each state, and so does the end of the sum:

    error ≤ EPSILON · (Λt + SET_UP) · (the size of the terms) + floor · states · steps · (the highest gain).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from fvsmp.approximation import Approximation, Goal
from fvsmp.doubles import EPSILON, NEGLIGIBLE
from fvsmp.engine import Query
from fvsmp.laws.parametric import stirling
from fvsmp.piecewise import Array, Indices, sums_by
from fvsmp.solver.kernels.lattice import Arrivals, powers
from fvsmp.solver.schemes.chain import RateChain
from fvsmp.solver.schemes.scheme import Answer

_SET_UP = 20
"""Error: the roundings in a Poisson weight."""
_STIRLING_FROM = 60
"""Error: from this k on, Stirling's series for log k! is exact to round-off."""
_MOST_WORK, _STEP_WORK = 3e9, 300
"""Cost: steps × (jumps + states + the second) beyond which the moment scheme is the better way."""
_QUICK_WORK, _FEW_STEPS = 3e8, 25_000
"""Cost: Krylov steps are tried first if the work and the steps are beyond these."""
_CHUNK = 32
"""Cost: the powers that are held at once."""
_FLOORS = (1e-30, NEGLIGIBLE)
_LOSS_SHARE = 1e-3
"""Cost: the second floor serves if the first has lost more than this share of the goal."""


class _Powers(NamedTuple):
    """p(0) P^k for a chunk of k."""

    first: int
    states: slice
    """Those that can be occupied."""
    laws: Array
    """[k, state]"""


class UniformisationScheme:
    def __init__(self, chain: RateChain) -> None:
        jumps, count = chain.jumps, len(chain.jumps)
        self._chain = chain
        moves = np.flatnonzero(jumps.sources != jumps.targets)
        moves = moves[np.argsort(jumps.targets[moves], kind="stable")]
        leaving = sums_by(jumps.sources[moves], jumps.rates[moves], count)
        self._rate = float(leaving.max()) or 1.0
        self._arrivals = Arrivals(
            starts=jumps.targets[moves].searchsorted(np.arange(count + 1)),
            sources=jumps.sources[moves],
            chances=jumps.rates[moves] / self._rate,
            stay=(self._rate - leaving) / self._rate,
            band=int(np.abs(jumps.sources - jumps.targets).max()),
        )

    def suits(self, query: Query, horizon: float, tolerance: float) -> bool:
        """Whether the steps are few enough, for the work and for the round-off."""
        steps = self._steps(horizon, _FLOORS[-1])
        is_affordable = self._work(horizon) <= _MOST_WORK
        return query.mode != "remaining" and is_affordable and 2 * EPSILON * steps < tolerance

    def is_quick(self, horizon: float) -> bool:
        return self._work(horizon) <= _QUICK_WORK or self._steps(horizon, _FLOORS[-1]) <= _FEW_STEPS

    def _work(self, horizon: float) -> float:
        jumps = self._chain.jumps
        return self._steps(horizon, _FLOORS[-1]) * (len(jumps.rates) + len(jumps) + _STEP_WORK)

    def answer(self, query: Query, times: Array, goal: Goal) -> Answer:
        gains = self._chain.gains(query)
        worth = np.abs(gains).max() * (times if query.mode == "total" else times > 0)
        for floor in _FLOORS:
            if query.outputs is None:
                value, size = self._one_sum(query, gains, times, floor)
            else:
                value = size = self._by_output(query, query.outputs, gains, times, floor)
            lost = floor * len(gains) * self._steps(float(times.max()), floor) * worth
            if (lost <= _LOSS_SHARE * goal(value)).all():
                break
        round_off = EPSILON * (_SET_UP + self._rate * times) * np.abs(size)
        return Answer(Approximation(value, round_off + lost))

    def _steps(self, horizon: float, floor: float) -> int:
        """Enough for a Poisson tail below `floor`: P(N > m + √(2 d m) + d) ≤ exp(−d), by Bernstein."""
        mean, depth = self._rate * horizon, -math.log(floor)
        return math.ceil(mean + math.sqrt(2 * depth * mean) + depth)

    def _powers(self, horizon: float, floor: float) -> Iterator[_Powers]:
        laws = np.zeros((_CHUNK + 1, len(self._chain.initial)))
        laws[0] = self._chain.initial
        occupied = np.flatnonzero(laws[0])
        low, high = int(occupied[0]), int(occupied[-1]) + 1
        for first in range(0, self._steps(horizon, floor), _CHUNK):
            low, high = powers(self._arrivals, floor, laws, low, high)
            yield _Powers(first, slice(low, high), laws[:-1, low:high])
            laws[0, low:high] = laws[-1, low:high]

    def _one_sum(self, query: Query, gains: Array, times: Array, floor: float) -> Array:
        """[(value, size), 1, time]"""
        both = np.column_stack((gains, np.abs(gains)))
        by_step = np.concatenate(
            [chunk.laws @ both[chunk.states] for chunk in self._powers(times.max(), floor)]
        )
        sums = np.empty((len(times), 2))
        for k, time in enumerate(times.tolist()):
            last = self._steps(time, floor)
            first = 0 if query.mode == "total" else max(2 * round(self._rate * time) - last, 0)
            sums[k] = self._weights(query, np.arange(first, last), time) @ by_step[first:last]
        return sums.T[:, None]

    def _by_output(self, query: Query, outputs: Indices, gains: Array, times: Array, floor: float) -> Array:
        """[output, time], for the mode "now"."""
        depth = -math.log(floor)
        by_state = np.zeros((len(times), len(gains)))
        for first, states, laws in self._powers(times.max(), floor):
            near = np.abs(self._rate * times - first) < math.sqrt(2 * depth * first) + 2 * depth + _CHUNK
            by_state[near, states] += (
                self._weights(query, first + np.arange(_CHUNK), times[near, None]) @ laws
            )
        value = np.zeros((query.output_count, len(times)))
        np.add.at(value, outputs, (by_state * gains).T)
        return value

    def _weights(self, query: Query, steps: Indices, time: Array | float) -> Array:
        """The probability of so many steps by this time, or the mean discounted time spent with so many."""
        if query.mode != "total":
            return _poisson(steps, self._rate * np.asarray(time))
        rate = self._rate + query.discount
        discounts = np.exp(-steps * math.log1p(query.discount / self._rate))
        return discounts / rate * special.gammainc(steps + 1, rate * time)


def _poisson(counts: Indices, mean: Array) -> Array:
    """For large counts in Stirling's form: the plain logarithm is a difference of terms of size m log m."""
    k = np.maximum(counts, 1)
    with np.errstate(divide="ignore"):
        plain = special.xlogy(counts, mean) - mean - special.gammaln(counts + 1)
        deviance = k * np.log1p((mean - k) / k) - (mean - k)
    return np.exp(np.where(counts < _STIRLING_FROM, plain, deviance - stirling(k)))
