"""The inflows on the plane of (uptime u, downtime d), on one pair of axes.

With β_j(du, dd) the entries into node j, a path keeps the promise (U, D) if it reaches u = U with d ≤ D:

    P(kept)   = Σ_{j up}   ∫_{u < U, d ≤ D} β_j P(X_j ≥ U − u)
    P(breach) = Σ_{j down} ∫_{u < U, d ≤ D} β_j P(X_j > D − d)

Both are sums of positive terms, and any (U, D) inside the rectangle can be asked for. A `side` is `UP` for
the up nodes, their axis and P(kept), and `DOWN` for the others.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import SAFETY
from fvsmp.piecewise import Array
from fvsmp.solver.interval.axis import Axis
from fvsmp.solver.interval.half import Blocks, Half
from fvsmp.solver.kernels.elimination import SCRATCH
from fvsmp.solver.kernels.layout import BLOCK, MODES
from fvsmp.solver.kernels.plane import Side, cover
from fvsmp.solver.spells.spell import FOREVER

UP, DOWN = SIDES = 0, 1
_BATCH = 4e6
"""Cost: the numbers that are held at once while values are read."""


class Thresholds(NamedTuple):
    """Some promises: to be up for at least U, and so down for at most D."""

    uptime: Array
    downtime: Array


class PlaneSum(NamedTuple):
    """A probability for each promise."""

    parts: Array
    """[promise, segment]"""
    top: Array
    """The size of the terms that come from top modes."""
    size: Array
    """That of all terms."""

    @property
    def value(self) -> Array:
        return self.parts.sum(axis=1)


class Plane:
    """One solution. It is `unfinished` if it would have taken more than the work `budget`.

    Within a tile, outages are followed until their share is `small`.
    """

    def __init__(
        self,
        halves: tuple[Half, Half],
        axes: tuple[Axis, Axis],
        blocks: list[Blocks],
        small: float,
        budget: float,
    ) -> None:
        self.halves = halves
        self.axes = axes
        self.network = halves[UP].network
        self._spills = [own.spills for own in blocks]
        up, down = (self._side(side, blocks[side]) for side in SIDES)
        flow, scratch = np.empty(BLOCK), np.empty(SCRATCH)
        position = self.work = 0
        end = 2 * axes[UP].segments * axes[DOWN].segments
        while position < end and self.work < budget:
            position, work = cover(up, down, position, small, flow, scratch)
            self.work += work
        self.unfinished = position < end
        self.inflows = [side.inflow.reshape(*side.inflow.shape[:2], -1, MODES, MODES) for side in (up, down)]
        """For each side, [segment, other segment, node, other mode, mode]."""

    def _side(self, side: int, blocks: Blocks) -> Side:
        half, axis = self.halves[side], self.axes[side]
        news = np.zeros(BLOCK * (len(half.nodes) + 1))
        for node, mass in self.network.initial.items():
            if half.own[node]:
                news[BLOCK * half.place[node]] = mass
        return Side(
            sources=half.exit_sources,
            bands=blocks.bands,
            within=half.links(half),
            across=half.links(self.halves[1 - side]),
            blocks=blocks.values,
            strides=axis.strides,
            pattern=half.pattern,
            factors=half.factors(axis, blocks),
            inflow=np.zeros((axis.segments, self.axes[1 - side].segments, BLOCK * len(half.nodes))),
            news=news,
        )

    def read(self, side: int, promises: Thresholds) -> PlaneSum:
        axis, other = self.axes[side], self.axes[1 - side]
        along, across = promises[side], promises[1 - side]
        sums = PlaneSum(np.zeros((len(along), axis.segments)), np.zeros(len(along)), np.zeros(len(along)))
        stride = max(1, int(_BATCH / MODES / (axis.segments + other.segments)))
        for first in range(0, len(along), stride):
            batch = slice(first, first + stride)
            within_limit = other.outlasting(FOREVER, across[batch], strict=side == DOWN)
            all_and_top = np.stack((within_limit, within_limit * other.top)).reshape(
                -1, other.segments * MODES
            )
            for place, node in enumerate(self.halves[side].nodes.tolist()):
                survival = axis.outlasting(self.network.spells[node].table, along[batch], strict=side == UP)
                inflow = (
                    self.inflows[side][:, :, place].transpose(1, 2, 0, 3).reshape(other.segments * MODES, -1)
                )
                terms, of_other_top = (all_and_top @ inflow).reshape(2, *survival.shape) * survival
                sums.parts[batch] += terms.sum(axis=2)
                sums.top[batch] += (np.abs(terms) * axis.top).sum(axis=(1, 2))
                sums.top[batch] += np.abs(of_other_top.sum(axis=(1, 2)))
                sums.size[batch] += np.abs(terms).sum(axis=(1, 2))
        return sums

    def _marginal(self, side: int, axis: int) -> Array:
        """A side's inflows [node, segment, other segment, mode] along `axis`, summed across each segment."""
        inflow = self.inflows[side]
        inflow = inflow.transpose(2, 0, 1, 4, 3) if side == axis else inflow.transpose(2, 1, 0, 3, 4)
        atoms = slice(self.axes[1 - axis].first_cell)
        marginal = inflow[..., 0].copy()  # the first moment of a cell is its mass
        marginal[:, :, atoms] = inflow[:, :, atoms].sum(axis=-1)
        return marginal

    @cached_property
    def profiles(self) -> list[Array]:
        """For each axis, the inflows of all nodes in its cells: [node, cell, other segment, mode]."""
        marginals = [np.concatenate([self._marginal(side, axis) for side in SIDES]) for axis in SIDES]
        return [marginal[:, axis.first_cell :] for marginal, axis in zip(marginals, self.axes, strict=True)]

    def entries(self, side: int) -> Array:
        """The mean number of entries into each node of a side."""
        sizes, first_cell = np.abs(self._marginal(side, side)), self.axes[side].first_cell
        return sizes[:, :first_cell].sum(axis=(1, 2, 3)) + sizes[:, first_cell:, :, 0].sum(axis=(1, 2))

    @property
    def spill_error(self) -> float:
        """That of the point masses without an atom. They fall at random, so it is SAFETY · ‖masses‖₂."""
        squares = 0.0
        for side, (half, axis, spills) in enumerate(zip(self.halves, self.axes, self._spills, strict=True)):
            if spills.any():
                at_atoms = self._marginal(side, side)[:, : axis.first_cell].sum(axis=2)
                masses = at_atoms.reshape(len(half.nodes), -1)[half.exit_sources, : len(axis.atoms)]
                squares += float(((masses * spills) ** 2).sum())
        return SAFETY * math.sqrt(squares)
