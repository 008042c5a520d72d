"""P(up throughout [t, t + s]) at many times t, from one solve.

It is the mean of the Φ of `spells.ahead`, which is read like any occupancy. Φ is a sum of reliabilities with
positive weights. So if each is known to a share ρ, or else to within α,

    error = (that of the reading) + ρ · value + α.
"""

from functools import cache

import numpy as np

from fvsmp.approximation import Approximation, relative
from fvsmp.engine import Query
from fvsmp.model.graph import fresh
from fvsmp.piecewise import Array, fit, merged
from fvsmp.solver.core import Solver
from fvsmp.solver.schemes.adaptive import round_horizon
from fvsmp.solver.schemes.choice import Choice
from fvsmp.solver.schemes.scheme import Answer
from fvsmp.solver.spells.ahead import Onward, looking_ahead
from fvsmp.solver.spells.network import Network
from fvsmp.solver.spells.spell import Memoryless

_SOLVED, _FITTED, _READ = 0.01, 0.05, 0.7
"""Cost: the shares of the tolerance for the reliabilities, for each of two fits, and for the reading."""
_FEWEST_TIMES = 4
"""Cost: for fewer, or fewer than there are up states, the process is restarted at each."""


def suits(solver: Solver, times: Array, span: float) -> bool:
    graph = solver.graph
    if graph.discrete or not span or len(np.unique(times)) < max(_FEWEST_TIMES, int((~graph.down).sum())):
        return False
    from_down = (graph.clocks[state] for state in np.flatnonzero(graph.down).tolist())
    return all(graph.down[list(own.targets)].all() for clocks in from_down for own in clocks if own.keep_age)


class Throughout:
    """For one `span`."""

    def __init__(self, solver: Solver, span: float) -> None:
        self._solver, self._span = solver, span
        self._up = ~solver.graph.down
        self._stopped = solver.stopped(solver.graph.down)
        self._from_entry = cache(self._entered)
        self._onward = cache(self._tabulated)
        self._beyond_share = 0.0
        """α"""

    def at(self, times: Array) -> Approximation:
        solver = self._solver
        value, error, _ = solver.deep_enough(lambda: self._answer(times)).result
        shares = (_SOLVED + 2 * _FITTED) * solver.tolerance
        return Approximation(value[0], error[0] + shares * np.abs(value[0]) + self._beyond_share)

    def _answer(self, times: Array) -> Answer:
        solver, horizon = self._solver, round_horizon(float(times.max()))
        network = solver.network(reach=horizon + self._span)
        gains = np.append(np.zeros(len(self._up)), 1.0)
        for spell in network.spells:  # a memoryless one has the same Φ at every age, but for its survival
            if isinstance(spell, Memoryless) and self._up[state := spell.states[0]]:
                gains[state] = self._reliability(state, np.array([self._span])).item()
        choice = Choice.in_continuous_time(
            self._looking_ahead(network, horizon), horizon, times, solver.tolerance
        )
        return choice.answer(Query(gains), times, relative(_READ * solver.tolerance))

    def _looking_ahead(self, network: Network, horizon: float) -> Network:
        precision = network.precision._replace(relative=_FITTED * self._solver.tolerance, reach=horizon)
        return network.with_spells(
            [
                own
                if isinstance(own, Memoryless)
                else looking_ahead(own, self._up, self._span, self._onward, precision)
                for own in network.spells
            ]
        )

    def _entered(self, state: int) -> Solver:
        return self._stopped.restarted((fresh(state),), _SOLVED * self._solver.tolerance)

    def _reliability(self, state: int, times: Array) -> Array:
        """R after a fresh entry into this state."""
        solver = self._from_entry(state)
        value, error, _ = solver.curve(Query(self._up), times.ravel(), relative(solver.tolerance, share=0))
        self._beyond_share = max(self._beyond_share, float((error - solver.tolerance * value).max()))
        return value.reshape(1, *times.shape)

    def _tabulated(self, state: int) -> Onward:
        span, solver = self._span, self._from_entry(state)
        breaks = span - solver.landmarks(span)
        table, error = fit(
            lambda lag: self._reliability(state, span - lag),
            merged(breaks, low=0, high=span),
            _FITTED * self._solver.tolerance,
            solver.floor,
        )
        self._beyond_share = max(self._beyond_share, error / span)
        return Onward(table, breaks[breaks > 0])
