"""The stepping kernels on a lattice of times: semi-Markov chains, and the powers of a Markov chain."""

from typing import NamedTuple

import numpy as np

from fvsmp.doubles import NEGLIGIBLE
from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.kernels.lanes import WIDTH, load, splat, store
from fvsmp.solver.kernels.layout import Links

TILE = WIDTH * WIDTH
"""The steps whose history is summed at once, in eight registers."""
_CHUNK = 1024
"""Cost: the lags that are taken together, so that their chances stay in the nearest cache."""


class LatticeExits(NamedTuple):
    """For each exit, the chance of leaving by it at each step after an entry."""

    chances: Array
    """Those of all exits end to end, each followed by 2 · TILE zeros."""
    nodes: Indices
    starts: Indices
    lengths: Indices
    ratios: Array
    """The factor by which an exit's chances go on after the last one that is listed."""


class Arrivals(NamedTuple):
    """The jumps of a Markov chain, by their target: those into i lie from starts[i] up to starts[i + 1]."""

    starts: Indices
    sources: Indices
    chances: Array
    stay: Array
    """For each state, the chance of no jump."""
    band: int
    """No jump comes from further than this many states away."""


@kernel
def step(
    exits: LatticeExits, links: Links, inflow: Array, start: int, stop: int, latest: Array, flows: Array
) -> None:
    """inflow[target, n] += share · Σ_m chance(m) · inflow[node, n − m], for the tiles from `start` to `stop`.

    `latest` carries each exit's last flow from call to call. flows[exit, TILE] is working memory.
    """
    for first in range(start, stop, TILE):
        for exit in range(len(exits.nodes)):
            lags = min(first, exits.lengths[exit])
            _history(
                exits.chances, exits.starts[exit], inflow[exits.nodes[exit]], first - 1, lags, flows[exit]
            )
        for m in range(TILE):
            for exit in range(len(exits.nodes)):
                node, at = exits.nodes[exit], exits.starts[exit]
                flow = flows[exit, m] + exits.ratios[exit] * latest[exit]
                for lag in range(1, min(m + 1, exits.lengths[exit])):
                    flow += exits.chances[at + lag] * inflow[node, first + m - lag]
                latest[exit] = 0.0
                if abs(flow) > NEGLIGIBLE:
                    latest[exit] = flow
                    for branch in range(links.starts[exit], links.starts[exit + 1]):
                        inflow[links.targets[branch], first + m] += links.shares[branch] * flow


@inner
def _is_empty(inflow: Array, start: int, stop: int) -> bool:
    """That is so all along for a node that only the start enters."""
    while start < stop and inflow[start] == 0.0:
        start += 1
    return start == stop


@inner
def _history(chances: Array, at: int, inflow: Array, newest: int, lags: int, out: Array) -> None:
    """out[m] = Σ_k chances[at + 1 + m + k] · inflow[newest − k], for m < TILE and k < lags.

    The registers s0 to s7 hold the sums, and q0 to q7 the chances. Lags 8 apart need the same chances,
    one register further on. So each load serves eight multiplications, and the kernel runs at the speed
    of the arithmetic, not of the cache.
    """
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
    for chunk in range(0, lags, _CHUNK):
        if _is_empty(inflow, newest - min(chunk + _CHUNK, lags) + 1, newest - chunk + 1):
            continue
        for phase in range(chunk, min(chunk + WIDTH, lags)):
            q0 = load(chances, at + 1 + phase)
            q1 = load(chances, at + 1 + phase + WIDTH)
            q2 = load(chances, at + 1 + phase + 2 * WIDTH)
            q3 = load(chances, at + 1 + phase + 3 * WIDTH)
            q4 = load(chances, at + 1 + phase + 4 * WIDTH)
            q5 = load(chances, at + 1 + phase + 5 * WIDTH)
            q6 = load(chances, at + 1 + phase + 6 * WIDTH)
            for k in range(phase, min(chunk + _CHUNK, lags), WIDTH):
                q7 = load(chances, at + 1 + k + 7 * WIDTH)
                b = inflow[newest - k]
                s0, s1, s2, s3 = s0 + q0 * b, s1 + q1 * b, s2 + q2 * b, s3 + q3 * b
                s4, s5, s6, s7 = s4 + q4 * b, s5 + q5 * b, s6 + q6 * b, s7 + q7 * b
                q0, q1, q2, q3, q4, q5, q6 = q1, q2, q3, q4, q5, q6, q7
    for register, sums in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
        store(out, WIDTH * register, sums)


@kernel
def powers(arrivals: Arrivals, floor: float, vectors: Array, low: int, high: int) -> tuple[int, int]:
    """Fill each row of `vectors` from the one before, by one step of a Markov chain.

    Only the states from `low` up to `high` have ever held more than `floor`. Returns that range anew.
    """
    starts, sources, chances, stay, band = arrivals
    for k in range(1, len(vectors)):
        before, after = vectors[k - 1], vectors[k]
        first = max(low - band, 0)
        last = min(high + band, len(stay))
        for state in range(first, last):
            # Unsigned indices spare the test for a negative one.
            mass = stay[np.uint64(state)] * before[np.uint64(state)]
            for jump in range(starts[np.uint64(state)], starts[np.uint64(state + 1)]):
                mass += chances[np.uint64(jump)] * before[np.uint64(sources[np.uint64(jump)])]
            after[np.uint64(state)] = mass if mass > floor else 0.0
        while first < low and after[first] == 0:
            first += 1
        while last > high and after[last - 1] == 0:
            last -= 1
        low, high = first, last
    return low, high


class StepDelays(NamedTuple):
    """Fixed delays in whole steps. Those of node i lie from starts[i] up to starts[i + 1], shortest first."""

    starts: Indices
    steps: Indices
    targets: Indices
    chances: Array


@kernel
def hand_on(delays: StepDelays, floor: float, masses: Array, start: int, stop: int) -> float:
    """Pass masses[node, step] on, from the step `start` to `stop`. Returns what is dropped below `floor`."""
    dropped = 0.0
    for now in range(start, stop):
        for node in range(len(masses)):
            mass = masses[node, now]
            if mass == 0.0:
                continue
            if abs(mass) < floor and now > 0:
                dropped += abs(mass)
                masses[node, now] = 0.0
                continue
            for delay in range(delays.starts[node], delays.starts[node + 1]):
                then = now + delays.steps[delay]
                if then >= masses.shape[1]:
                    break
                masses[np.uint64(delays.targets[delay]), np.uint64(then)] += mass * delays.chances[delay]
    return dropped
