"""The stepping kernels on a lattice of times: semi-Markov chains, and the powers of a Markov chain."""

import numpy as np

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.kernels.lanes import load, splat, store
from fvsmp.solver.kernels.stepping import Links

TILE = 64
"""Steps whose history is summed at once. Each row of chances is padded with 2 · TILE zeros."""
_NEGLIGIBLE = 1e-295
"""Smaller probabilities are dropped: subnormal numbers are a hundred times slower."""


@inner
def _history(chances: Array, at: int, inflow: Array, newest: int, lags: int, out: Array) -> None:
    """out[m] = Σ_k chances[at + 1 + m + k] · inflow[newest − k], for m < TILE and k < lags.

    Lags 8 apart need the same chances, one register further on. So each load serves eight
    multiplications, and the kernel runs at the speed of the arithmetic, not of the cache.
    """
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
    for chunk in range(0, lags, 1024):
        for phase in range(chunk, min(chunk + 8, lags)):
            q = at + 1 + phase
            q0, q1, q2, q3 = (
                load(chances, q),
                load(chances, q + 8),
                load(chances, q + 16),
                load(chances, q + 24),
            )
            q4, q5, q6 = load(chances, q + 32), load(chances, q + 40), load(chances, q + 48)
            for k in range(phase, min(chunk + 1024, lags), 8):
                q7, b = load(chances, at + 57 + k), inflow[newest - k]
                s0, s1, s2, s3 = s0 + q0 * b, s1 + q1 * b, s2 + q2 * b, s3 + q3 * b
                s4, s5, s6, s7 = s4 + q4 * b, s5 + q5 * b, s6 + q6 * b, s7 + q7 * b
                q0, q1, q2, q3, q4, q5, q6 = q1, q2, q3, q4, q5, q6, q7
    for k, sums in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
        store(out, 8 * k, sums)


@kernel
def step(
    chances: Array, channels: Indices, links: Links, inflow: Array,
    start: int, stop: int, flows: Array, memory: Array,
) -> None:  # fmt: skip
    """inflow[target, n] += share · Σ_m chance(m) · inflow[node, n − m], for the tiles from `start` to `stop`.

    channels[channel] is its node, the position of its chances, and their number. `flows` is scratch.
    memory[channel] is the ratio by which its chances go on after the last one, and its latest flow.
    """
    starts, targets, shares = links
    for first in range(start, stop, TILE):
        for channel in range(len(channels)):
            node, at, length = channels[channel, 0], channels[channel, 1], channels[channel, 2]
            _history(chances, at, inflow[node], first - 1, min(first, length), flows[channel])
        for m in range(TILE):
            for channel in range(len(channels)):
                node, at, length = channels[channel, 0], channels[channel, 1], channels[channel, 2]
                flow = flows[channel, m] + memory[channel, 0] * memory[channel, 1]
                for lag in range(1, min(m + 1, length)):
                    flow += chances[at + lag] * inflow[node, first + m - lag]
                memory[channel, 1] = flow if abs(flow) > _NEGLIGIBLE else 0.0
                if abs(flow) > _NEGLIGIBLE:
                    for branch in range(starts[channel], starts[channel + 1]):
                        inflow[targets[branch], first + m] += shares[branch] * flow


@kernel
def powers(
    links: Links, stay: Array, band: int, floor: float, vectors: Array, low: int, high: int
) -> tuple[int, int]:
    """Fill each row of `vectors` from the one before, by one step of a Markov chain.

    `links` lists the jumps into each state, none from further than `band` states away. Only the states
    from `low` to `high` have ever held more than `floor`. Returns that range anew.
    """
    starts, sources, chances = links
    for k in range(1, len(vectors)):
        before, after = vectors[k - 1], vectors[k]
        first, last = max(low - band, 0), min(high + band, len(stay))
        for state in range(first, last):
            # Unsigned indices spare the test for a negative one.
            mass = stay[np.uint64(state)] * before[np.uint64(state)]
            for link in range(starts[np.uint64(state)], starts[np.uint64(state + 1)]):
                mass += chances[np.uint64(link)] * before[np.uint64(sources[np.uint64(link)])]
            after[np.uint64(state)] = mass if mass > floor else 0.0
        while first < low and after[first] == 0:
            first += 1
        while last > high and after[last - 1] == 0:
            last -= 1
        low, high = first, last
    return low, high
