"""A short cut for large Markov chains that are not stiff (Jensen, 1953).

With Λ the fastest rate and P = I + Q / Λ,    p(t) = Σ_k Poisson(k; Λt) p(0) P^k.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from fvsmp.approximation import Approximation, Goal
from fvsmp.model.graph import Graph, Rates
from fvsmp.piecewise import Array, Indices, sums_by
from fvsmp.solver.kernels.lattice import powers
from fvsmp.solver.spells.network import Query

_FEWEST_STATES = 40
_MOST_WORK = 3e9
"""Steps × jumps beyond which the moment scheme, whose cells may hold many jumps, is the better way."""
_CHUNK = 32
_FLOORS = (1e-30, 1e-295)
"""Smaller probabilities are dropped. The second serves if the first has lost too much."""


class MarkovChain:
    """A graph in which every rate is constant."""

    def __init__(self, graph: Graph, sources: Indices, targets: Indices, rates: Array) -> None:
        count, self.rates = len(graph.clocks), rates
        self.sources, self.targets = sources, targets
        moves = np.flatnonzero(sources != targets)
        moves = moves[np.argsort(targets[moves], kind="stable")]
        leaving = sums_by(sources[moves], self.rates[moves], count)
        self.rate = float(leaving.max()) or 1.0
        self.stay = (self.rate - leaving) / self.rate
        self.links = (
            targets[moves].searchsorted(np.arange(count + 1)),
            sources[moves],
            self.rates[moves] / self.rate,
        )
        self.band = int(np.abs(sources - targets).max())
        start = graph.start or ()
        self.initial = sums_by([part.state for part in start], [part.mass for part in start], count)

    @classmethod
    def of(cls, graph: Graph) -> "MarkovChain | None":
        """The chain, if the graph is one, and is large enough to gain from this."""
        if graph.discrete or len(graph.clocks) < _FEWEST_STATES:
            return None
        if isinstance(own := graph.clocks, Rates):
            return cls(graph, own.sources, own.targets, own.rates) if len(own.rates) else None
        jumps = []
        for state, clocks in enumerate(graph.clocks):
            for law, targets, shares, probability, _, _ in clocks:
                rate = law.constant_rate
                if rate is None or callable(shares) or (probability is not None and len(clocks) > 1):
                    return None
                if len(targets) == 1:
                    jumps.append((state, targets[0], rate))
                else:
                    jumps += [
                        (state, target, rate * share) for target, share in zip(targets, shares, strict=True)
                    ]
        return (
            cls(graph, *map(np.array, zip(*jumps, strict=True)))
            if jumps and min(rate for _, _, rate in jumps) >= 0
            else None
        )

    def _steps(self, horizon: float, floor: float) -> int:
        """Enough for a Poisson tail below `floor`."""
        mean, depth = self.rate * horizon, -math.log(floor)
        return math.ceil(mean + math.sqrt(2 * depth * mean) + depth)

    def suits(self, horizon: float, tolerance: float) -> bool:
        steps = self._steps(horizon, _FLOORS[-1])
        return steps * (len(self.rates) + len(self.stay) + 300) <= _MOST_WORK and steps * 4e-16 < tolerance

    def values(self, query: Query, times: Array, goal: Goal, discount: float) -> Approximation:
        count = len(self.stay)
        gains = np.zeros(count) if query.states is None else query.states.astype(float)
        if query.jumps is not None:
            gains = gains + sums_by(self.sources, self.rates * query.jumps(self.sources, self.targets), count)
        worth = np.abs(gains).max() * (times if query.mode == "total" else times > 0)
        for floor in _FLOORS:
            if query.outputs is None:
                value, size = self._one_sum(query, gains, times, discount, floor)
            else:
                value = size = self._by_output(query, query.outputs, gains, times, floor)
            lost = floor * count * self._steps(float(times.max()), floor) * worth
            if (lost <= 1e-3 * goal(value)).all():
                break
        return Approximation(value, 2e-16 * (20 + self.rate * times) * np.abs(size) + lost)

    def _powers(self, horizon: float, floor: float) -> Iterator[tuple[int, slice, Array]]:
        """Chunks of p(0) P^k: the first k, the states that can be occupied, and their [k, state]."""
        vectors = np.zeros((_CHUNK + 1, len(self.stay)))
        vectors[0], occupied = self.initial, np.flatnonzero(self.initial)
        low, high = int(occupied[0]), int(occupied[-1]) + 1
        for first in range(0, self._steps(horizon, floor), _CHUNK):
            low, high = powers(self.links, self.stay, self.band, floor, vectors, low, high)
            yield first, slice(low, high), vectors[:-1, low:high]
            vectors[0, low:high] = vectors[-1, low:high]

    def _one_sum(self, query: Query, gains: Array, times: Array, discount: float, floor: float) -> Array:
        """[(value, size), 1, time]"""
        both = np.column_stack((gains, np.abs(gains)))
        history = np.concatenate(
            [chunk @ both[states] for _, states, chunk in self._powers(times.max(), floor)]
        )
        sums = np.empty((len(times), 2))
        for k, time in enumerate(times.tolist()):
            last = self._steps(time, floor)
            first = 0 if query.mode == "total" else max(2 * round(self.rate * time) - last, 0)
            sums[k] = self._weights(query, np.arange(first, last), time, discount) @ history[first:last]
        return sums.T[:, None]

    def _by_output(self, query: Query, outputs: Indices, gains: Array, times: Array, floor: float) -> Array:
        """[output, time]"""
        sums, depth = np.zeros((len(times), len(gains))), -math.log(floor)
        for first, states, chunk in self._powers(times.max(), floor):
            near = np.abs(self.rate * times - first) < math.sqrt(2 * depth * first) + 2 * depth + _CHUNK
            sums[near, states] += (
                self._weights(query, first + np.arange(_CHUNK), times[near, None], 0.0) @ chunk
            )
        value = np.zeros((int(outputs.max()) + 1, len(times)))
        np.add.at(value, outputs, (sums * gains).T)
        return value

    def _weights(self, query: Query, steps: Indices, time: Array | float, discount: float) -> Array:
        if query.mode == "total":
            rate = self.rate + discount
            return (
                np.exp(-steps * math.log1p(discount / self.rate))
                / rate
                * special.gammainc(steps + 1, rate * time)
            )
        # Stirling's form: the plain logarithm is a difference of terms as large as Λt log Λt.
        mean, k = self.rate * np.asarray(time), np.maximum(steps, 1)
        with np.errstate(divide="ignore"):
            plain = special.xlogy(steps, mean) - mean - special.gammaln(steps + 1)
            deviance = k * np.log1p((mean - k) / k) - (mean - k)
        stirling = 0.5 * np.log(2 * np.pi * k) + (1 / 12 - (1 / 360 - 1 / 1260 / k**2) / k**2) / k
        return np.exp(np.where(steps < 60, plain, deviance - stirling))
