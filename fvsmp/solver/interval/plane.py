"""The inflows on the plane of (uptime u, downtime d), on one pair of axes.

With β_j(du, dd) the entries into node j, a path keeps the promise (U, D) if it reaches u = U with d ≤ D:

    P(kept)   = Σ_{j up}   ∫_{u < U, d ≤ D} β_j P(X_j ≥ U − u)
    P(breach) = Σ_{j down} ∫_{u < U, d ≤ D} β_j P(X_j > D − d)

Both are sums of positive terms, and any (U, D) inside the rectangle can be asked for.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError
from fvsmp.piecewise import Array, Indices, Mask
from fvsmp.solver.interval.axis import Axis
from fvsmp.solver.kernels import plane
from fvsmp.solver.kernels.blocks import MODES
from fvsmp.solver.kernels.elimination import factor
from fvsmp.solver.kernels.stepping import Links
from fvsmp.solver.schemes.elimination import analyse
from fvsmp.solver.spells.network import Network
from fvsmp.solver.spells.spell import FOREVER, Spell

UP, DOWN = 0, 1
_MOST_PRODUCTS = 1e7
_BATCH = 4e6
"""Numbers that are held at once while values are read."""


class Half:
    """The nodes that move along one axis, in the order of their elimination."""

    def __init__(self, network: Network, own: Mask) -> None:
        self.network, self.own = network, own
        sources, targets = network.channel_nodes[network.branch_channels], network.links[1]
        flows = np.array([flow for spell in network.spells for flow in _flowing(spell)], dtype=bool)
        self.channels = np.flatnonzero(own[network.channel_nodes] & flows)
        self._branches = own[sources] & flows[network.branch_channels]
        self.inside = self._branches & own[targets]
        """The branches that join two of these nodes."""
        number = own.cumsum() - 1
        pairs = number[sources[self.inside]], number[targets[self.inside]]
        pattern = analyse(int(own.sum()), *pairs, _MOST_PRODUCTS)
        if pattern is None:
            raise InputError(
                f"{own.sum()} states are too densely linked for an interval; lump those that act alike"
            )
        self.pattern, self.slots = pattern, pattern.slots(*pairs)
        self.nodes = np.flatnonzero(own)[np.argsort(pattern.position)]
        self.place = np.zeros(len(own), np.int64)
        self.place[self.nodes] = np.arange(len(self.nodes))

    def links(self, into: "Half") -> Links:
        """The branches from these nodes `into` those."""
        network = self.network
        _, targets, shares = network.links
        used = self._branches & into.own[targets]
        starts = network.branch_channels[used].searchsorted(np.append(self.channels, network.channels[-1]))
        return starts, into.place[targets[used]], shares[used]


def _flowing(spell: Spell) -> list[bool]:
    """For each exit, whether anything leaves by it."""
    if spell.rate or not spell.outlets:
        return [True] * len(spell.exits)
    exits = spell.table.rows(slice(1, 1 + len(spell.exits)))
    return [bool(coef.any() or atoms.any()) for coef, atoms in zip(exits.coef, exits.atoms, strict=True)]


class Reading(NamedTuple):
    """A probability at each point, as `parts` [point, segment], with the size of its top modes' terms."""

    parts: Array
    top: Array
    size: Array

    @property
    def value(self) -> Array:
        return self.parts.sum(axis=1)


class Blocks(NamedTuple):
    """What the channels of one half do along its axis, as `Axis.blocks` gives it."""

    values: Array
    bands: Indices
    spills: Array

    @classmethod
    def of(cls, half: Half, axis: Axis, blurred: Mask) -> "Blocks":
        network = half.network
        count = axis.strides[0] * (axis.segments - 1) + max(axis.strides[1], 0) * (axis.segments - 1) + 1
        made = cls(
            np.empty((len(half.channels), 64 * count)),
            np.zeros(len(half.channels), np.int64),
            np.zeros((len(half.channels), len(axis.atoms))),
        )
        for k, channel in enumerate(half.channels.tolist()):
            node = network.channel_nodes[channel]
            row = 1 + channel - network.channels[node]
            values, made.bands[k], made.spills[k] = axis.blocks(
                network.spells[node].table, row, blurred[node]
            )
            made.values[k] = values.ravel()
        return made

    def roughen(self, axis: Axis) -> "Blocks":
        """Drop the top modes, in place."""
        kept = 1 - axis.top
        self.values[:] *= (kept[:, None, None, :] * kept[:, :, None]).ravel()
        return self


class Plane:
    """One solution. It is `unfinished` if it would have taken more than the work `budget`."""

    def __init__(
        self,
        halves: tuple[Half, Half],
        axes: tuple[Axis, Axis],
        blocks: list[Blocks],
        small: float,
        budget: float,
    ) -> None:
        self.halves, self.axes, self.network = halves, axes, halves[UP].network
        self._spills = [own.spills for own in blocks]
        up, down = (self._side(side, blocks[side]) for side in (UP, DOWN))
        tile, self.work, flow, work = 0, 0, np.empty(64), np.empty(128)
        tiles = 2 * axes[UP].segments * axes[DOWN].segments
        while tile < tiles and self.work < budget:
            tile, done = plane.cover(up, down, tile, small, flow, work)
            self.work += done
        self.unfinished = tile < tiles
        self.inflows = [side.inflow.reshape(*side.inflow.shape[:2], -1, MODES, MODES) for side in (up, down)]
        """For each half, [segment, other segment, node, other mode, mode]."""

    def _side(self, side: int, blocks: Blocks) -> plane.Side:
        half, other, axis = self.halves[side], self.halves[1 - side], self.axes[side]
        news = np.zeros(64 * (len(half.nodes) + 1))
        for node, mass in self.network.initial.items():
            if half.own[node]:
                news[64 * half.place[node]] = mass
        channels = np.column_stack((half.place[self.network.channel_nodes[half.channels]], blocks.bands))
        inflow = np.zeros((axis.segments, self.axes[1 - side].segments, 64 * len(half.nodes)))
        within, factors = half.links(half), _factors(half, axis, blocks, channels[:, 0])
        columns, rows = half.pattern[:2]
        return plane.Side(
            channels,
            within,
            half.links(other),
            blocks.values,
            axis.strides,
            columns,
            rows,
            factors,
            inflow,
            news,
        )

    def read(self, side: int, uptime: Array, downtime: Array) -> Reading:
        """P(kept) for the side `UP`, and P(breach) for `DOWN`, at each pair (U, D)."""
        axis, other, inflow = self.axes[side], self.axes[1 - side], self.inflows[side]
        own, limit = (uptime, downtime) if side == UP else (downtime, uptime)
        parts, top, size = np.zeros((len(own), axis.segments)), np.zeros(len(own)), np.zeros(len(own))
        batch = max(1, int(_BATCH / MODES / (axis.segments + other.segments)))
        for chosen in (slice(first, first + batch) for first in range(0, len(own), batch)):
            passed = other.outlasting(FOREVER, limit[chosen], strict=side == DOWN)
            both = np.stack((passed, passed * other.top)).reshape(-1, other.segments * MODES)
            for place, node in enumerate(self.halves[side].nodes.tolist()):
                weights = axis.outlasting(self.network.spells[node].table, own[chosen], strict=side == UP)
                matrix = inflow[:, :, place].transpose(1, 2, 0, 3).reshape(other.segments * MODES, -1)
                terms, cut = (both @ matrix).reshape(2, *weights.shape) * weights
                parts[chosen] += terms.sum(axis=2)
                top[chosen] += (np.abs(terms) * axis.top).sum(axis=(1, 2)) + np.abs(cut.sum(axis=(1, 2)))
                size[chosen] += np.abs(terms).sum(axis=(1, 2))
        return Reading(parts, top, size)

    def _masses(self, side: int, axis: int) -> Array:
        """A half's [node, segment, other segment, mode] along `axis`, summed within each other segment."""
        inflow, across = self.inflows[side], self.axes[1 - axis]
        inflow = inflow.transpose(2, 0, 1, 4, 3) if side == axis else inflow.transpose(2, 1, 0, 3, 4)
        masses = inflow[..., 0].copy()
        masses[:, :, : across.first_cell] = inflow[:, :, : across.first_cell].sum(axis=-1)
        return masses

    @cached_property
    def profiles(self) -> list[Array]:
        """For each axis, `_masses` of all nodes."""
        return [np.concatenate([self._masses(side, axis) for side in (UP, DOWN)]) for axis in (UP, DOWN)]

    def entries(self, side: int) -> Array:
        """The mean number of entries into each node of a half."""
        masses, atoms = np.abs(self._masses(side, side)), self.axes[side].first_cell
        return masses[:, :atoms].sum(axis=(1, 2, 3)) + masses[:, atoms:, :, 0].sum(axis=(1, 2))

    @property
    def spilt(self) -> float:
        """The error from the point masses that had no atom. They fall at random, so they add in squares."""
        squares = 0.0
        for side, (half, axis, spills) in enumerate(zip(self.halves, self.axes, self._spills, strict=True)):
            if spills.any():
                masses = (
                    self._masses(side, side)[:, : axis.first_cell].sum(axis=2).reshape(len(half.nodes), -1)
                )
                sources = half.place[self.network.channel_nodes[half.channels]]
                squares += float(((masses[sources, : len(axis.atoms)] * spills) ** 2).sum())
        return 2 * squares**0.5


def _factors(half: Half, axis: Axis, blocks: Blocks, sources: Indices) -> Array:
    """The jumps within a half and a segment, factored for each segment that differs."""
    network, (columns, rows, _, _) = half.network, half.pattern
    step = sum(axis.strides)
    diagonal = blocks.values.reshape(len(blocks.values), -1 if blocks.values.size else 1, 64)
    factors = np.zeros((axis.segments if step else 1, len(rows), 64))
    leaks = columns[1:, 0] - 1
    factors[:, leaks] = np.eye(MODES).ravel()
    owners = half.channels.searchsorted(network.branch_channels[half.inside])
    where, work = np.empty(len(columns), np.int64), np.empty(128)
    for segment, values in enumerate(factors):
        if len(owners):
            flows = diagonal[owners, step * segment] * network.links[2][half.inside, None]
            np.add.at(values, half.slots, flows)
            np.subtract.at(values, leaks[sources[owners]], flows)
        factor(columns, rows, MODES, values.reshape(-1), where, work, 0, len(leaks))
    return factors.reshape(len(factors), -1)
