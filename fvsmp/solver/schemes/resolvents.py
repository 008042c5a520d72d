"""(γ − Q)⁻¹ of a Markov chain, for any shift γ. It never subtracts, so rare states keep their digits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvsmp.model.graph import Rates
from fvsmp.piecewise import Array, Indices, Mask, sums_by
from fvsmp.solver.schemes.elimination import Ordering, ordering
from fvsmp.solver.schemes.jump_chain import JumpChain

_MOST_PRODUCTS = 6e8
"""Cost: those of one shift, which take about a second."""


class Resolvents(NamedTuple):
    states: Indices
    """Those of the whole chain that are held here, in order."""
    jumps: Rates
    order: Ordering

    @classmethod
    def of(cls, jumps: Rates, within: Mask) -> "Resolvents | None":
        """For the chain that stops on leaving the states `within`. None if they are too densely linked."""
        jumps = jumps.without(~within)
        states = np.union1d(np.flatnonzero(within), jumps.targets)
        own = Rates(
            len(states), states.searchsorted(jumps.sources), states.searchsorted(jumps.targets), jumps.rates
        )
        order = ordering(len(states), own.sources, own.targets, _MOST_PRODUCTS)
        return None if order is None else cls(states, own, order)

    @property
    def leaving(self) -> Array:
        """The rate at which each state is left."""
        return sums_by(self.jumps.sources, self.jumps.rates, len(self.states))

    def entries(self, shift: float) -> Callable[[Array], Array]:
        """From a start to the mean number of entries into each state, discounted at the rate γ."""
        jumps, ending = self.jumps, self.leaving + shift
        chances = jumps.rates / ending[jumps.sources]
        return JumpChain(jumps.sources, jumps.targets, chances, shift / ending, self.order).visits

    def at(self, shift: float) -> Callable[[Array], Array]:
        """The same for the mean time in each state: the resolvent."""
        entries, ending = self.entries(shift), self.leaving + shift
        return lambda start: entries(start) / ending
