"""The half of a network that moves along one axis of the plane: its up nodes, or its down nodes."""

from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError
from fvsmp.piecewise import Array, Indices, Mask
from fvsmp.solver.interval.axis import Axis
from fvsmp.solver.kernels.elimination import SCRATCH, factor
from fvsmp.solver.kernels.layout import BLOCK, MODES, Links
from fvsmp.solver.schemes.elimination import ordering
from fvsmp.solver.spells.network import Network
from fvsmp.solver.spells.spell import Spell

_MOST_PRODUCTS = 1e7
"""Cost: the block products of one factorisation. A half that needs more is refused."""


class Blocks(NamedTuple):
    """The `ExitBlocks` of each exit of a half."""

    values: Array
    """[exit, BLOCK · block]"""
    bands: Indices
    spills: Array

    def roughen(self, axis: Axis) -> None:
        """Drop the top modes, in place."""
        if axis.top.any():
            kept = 1 - axis.top
            self.values[:] *= (kept[:, None, None, :] * kept[:, :, None]).ravel()


class Half:
    """The nodes `own` of a network. They take their places in the order of their elimination."""

    def __init__(self, network: Network, own: Mask) -> None:
        self.network = network
        self.own = own
        sources, targets = network.branch_sources, network.links.targets
        flowing = np.array([flows for spell in network.spells for flows in _flowing(spell)], dtype=bool)
        self.exits = np.flatnonzero(own[network.exit_nodes] & flowing)
        self._branches = own[sources] & flowing[network.branch_exits]
        self._inner_branches = self._branches & own[targets]

        number = own.cumsum() - 1
        inner_sources = number[sources[self._inner_branches]]
        inner_targets = number[targets[self._inner_branches]]
        order = ordering(int(own.sum()), inner_sources, inner_targets, _MOST_PRODUCTS)
        if order is None:
            raise InputError(
                f"{own.sum()} states are too densely linked for an interval; lump those that act alike"
            )
        self._order = order
        self._slots = order.slots(inner_sources, inner_targets)
        self.pattern = order.pattern
        self.nodes = np.flatnonzero(own)[np.argsort(order.columns)]
        self.place = np.zeros(len(own), np.int64)
        self.place[self.nodes] = np.arange(len(self.nodes))
        self.exit_sources = self.place[network.exit_nodes[self.exits]]
        """The place of the node that each of `exits` leaves."""

    def links(self, into: "Half") -> Links:
        """The branches from these nodes `into` those."""
        network = self.network
        _, targets, shares = network.links
        used = self._branches & into.own[targets]
        starts = network.branch_exits[used].searchsorted(np.append(self.exits, len(network.exit_nodes)))
        return Links(starts, into.place[targets[used]], shares[used])

    def blocks(self, axis: Axis, interpolated: Mask) -> Blocks:
        network, count = self.network, len(self.exits)
        blocks = Blocks(
            values=np.empty((count, BLOCK * axis.block_count)),
            bands=np.zeros(count, np.int64),
            spills=np.zeros((count, len(axis.atoms))),
        )
        nodes, rows = network.exit_nodes[self.exits].tolist(), network.exit_rows[self.exits].tolist()
        for k, (node, row) in enumerate(zip(nodes, rows, strict=True)):
            own = axis.blocks(network.spells[node].table, row, interpolated[node])
            blocks.values[k] = own.values.ravel()
            blocks.bands[k] = own.band
            blocks.spills[k] = own.spill
        return blocks

    def factors(self, axis: Axis, blocks: Blocks) -> Array:
        """The jumps within this half and one segment, factored for each segment that differs."""
        network, leaks = self.network, self._order.leaks
        diagonal_stride = axis.strides.later + axis.strides.earlier
        by_block = blocks.values.reshape(len(self.exits), axis.block_count, BLOCK)
        factors = np.zeros((axis.segments if diagonal_stride else 1, len(self.pattern.rows), BLOCK))
        factors[:, leaks] = np.eye(MODES).ravel()
        exits = self.exits.searchsorted(network.branch_exits[self._inner_branches])
        shares = network.links.shares[self._inner_branches, None]
        slot_of = np.empty(len(leaks) + 1, np.int64)
        scratch = np.empty(SCRATCH)
        for segment, values in enumerate(factors):
            if len(exits):
                flows = by_block[exits, diagonal_stride * segment] * shares
                np.add.at(values, self._slots, flows)
                np.subtract.at(values, leaks[self.exit_sources[exits]], flows)
            factor(self.pattern, MODES, values.reshape(-1), slot_of, scratch, 0, len(leaks))
        return factors.reshape(len(factors), -1)


def _flowing(spell: Spell) -> list[bool]:
    """For each exit, whether anything leaves by it."""
    if spell.rate or not spell.outlets:
        return [True] * len(spell.exits)
    exits = spell.table.rows(spell.exit_rows)
    return [bool(coef.any() or atoms.any()) for coef, atoms in zip(exits.coef, exits.atoms, strict=True)]
