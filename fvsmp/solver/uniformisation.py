"""A short cut for large Markov chains that are not stiff: p(t) = Σ_k Poisson(k; Λt) p(0) P^k (Jensen, 1953)."""

import math

import numpy as np
from scipy import special

from fvsmp.model.graph import Graph
from fvsmp.piecewise import Array, sums_by
from fvsmp.solver.approximation import Approximation
from fvsmp.solver.kernels.lattice import powers
from fvsmp.solver.network import Query

_FEWEST_STATES = 40
_MOST_WORK = 3e9
"""Steps × jumps beyond which the moment scheme, whose cells may hold many jumps, is the better way."""
_CHUNK = 32


class MarkovChain:
    """A graph in which every rate is constant."""

    def __init__(self, graph: Graph, jumps: list[tuple[int, int, float]]) -> None:
        count = len(graph.clocks)
        sources, targets, self.rates = map(np.array, zip(*jumps, strict=True))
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
        return cls(graph, jumps) if jumps and min(rate for _, _, rate in jumps) >= 0 else None

    def _steps(self, horizon: float) -> int:
        """Enough for a Poisson tail below 1e-290."""
        mean = self.rate * horizon
        return math.ceil(mean + 37 * math.sqrt(mean) + 200)

    def suits(self, horizon: float, tolerance: float) -> bool:
        steps = self._steps(horizon)
        return steps * (len(self.rates) + len(self.stay) + 300) <= _MOST_WORK and steps * 4e-16 < tolerance

    def values(self, query: Query, times: Array, discount: float) -> Approximation:
        count, steps = len(self.stay), self._steps(float(times.max()))
        gains = np.zeros(count) if query.states is None else query.states.astype(float)
        if query.jumps is not None:
            gains = gains + sums_by(self.sources, self.rates * query.jumps(self.sources, self.targets), count)
        sums = np.zeros((len(times), count if query.outputs is not None else 2))
        both = np.column_stack((gains, np.abs(gains)))
        vectors = np.zeros((_CHUNK + 1, count))
        vectors[0] = self.initial
        low, high = int(self.initial.nonzero()[0][0]), int(self.initial.nonzero()[0][-1]) + 1
        history = np.empty((steps + _CHUNK, 2))
        for first in range(0, steps, _CHUNK):
            low, high = powers(self.links, self.stay, self.band, vectors, low, high)
            if query.outputs is None:
                history[first : first + _CHUNK] = vectors[:-1, low:high] @ both[low:high]
            else:
                near = np.abs(self.rate * times - first) < 9 * math.sqrt(first) + 200
                weights = self._weights(query, first + np.arange(_CHUNK), times[near, None], discount)
                sums[near, low:high] += weights @ vectors[:-1, low:high]
            vectors[0, low:high] = vectors[-1, low:high]
        growth = 2e-16 * (20 + self.rate * times)
        if query.outputs is not None:
            value = np.zeros((int(query.outputs.max()) + 1, len(times)))
            np.add.at(value, query.outputs, (sums * gains).T)
            return Approximation(value, growth * np.abs(value) + 1e-18)
        for k, time in enumerate(times.tolist()):
            last = self._steps(time)
            first = 0 if query.mode == "total" else max(2 * round(self.rate * time) - last, 0)
            sums[k] = self._weights(query, np.arange(first, last), time, discount) @ history[first:last]
        return Approximation(sums[None, :, 0], growth * sums[None, :, 1])

    def _weights(self, query: Query, steps: Array, time: Array | float, discount: float) -> Array:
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
