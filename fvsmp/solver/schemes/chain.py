"""A graph in which every rate is constant, as plain arrays."""

from typing import NamedTuple

import numpy as np

from fvsmp.engine import Query
from fvsmp.model.graph import Graph, Rates
from fvsmp.piecewise import Array, sums_by

_FEWEST_STATES = 40
"""Cost: a smaller chain gains nothing from being seen as one."""


class RateChain(NamedTuple):
    jumps: Rates
    initial: Array
    """The probability of starting in each state."""

    @classmethod
    def of(cls, graph: Graph) -> "RateChain | None":
        """None unless the graph is a large Markov chain in continuous time."""
        if graph.discrete or len(graph.clocks) < _FEWEST_STATES:
            return None
        jumps = graph.clocks if isinstance(graph.clocks, Rates) else _as_rates(graph)
        if jumps is None or not len(jumps.rates):
            return None
        start = graph.start or ()
        return cls(jumps, sums_by([part.state for part in start], [part.mass for part in start], len(jumps)))

    def gains(self, query: Query) -> Array:
        """The mean rate at which each state earns, by itself and by its jumps."""
        jumps = self.jumps
        gains = np.zeros(len(jumps)) if query.states is None else query.states.astype(float)
        if query.jumps is not None:
            gains += sums_by(
                jumps.sources, jumps.rates * query.jumps(jumps.sources, jumps.targets), len(jumps)
            )
        return gains


def _as_rates(graph: Graph) -> Rates | None:
    """The graph's jumps, if all have a constant rate and none a negative share."""
    sources, targets, rates = [], [], []
    for state, clocks in enumerate(graph.clocks):
        for clock in clocks:
            rate = clock.law.constant_rate
            drawn_first = clock.probability is not None and len(clocks) > 1
            if rate is None or callable(clock.shares) or drawn_first:
                return None
            for target, share in zip(clock.targets, clock.shares, strict=True):
                sources.append(state)
                targets.append(target)
                rates.append(rate * share)
    if not rates or min(rates) < 0:
        return None
    return Rates(len(graph.clocks), np.array(sources), np.array(targets), np.array(rates))
