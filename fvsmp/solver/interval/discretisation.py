"""A process on the rectangle [0, U] × [0, D] of the plane: its network, its axes, and what they cost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array, Mask
from fvsmp.solver.interval.axis import Axis, DiscreteAxis
from fvsmp.solver.interval.half import Blocks, Half
from fvsmp.solver.interval.plane import DOWN, SIDES, UP
from fvsmp.solver.interval.points import AxisPoints, axis_points
from fvsmp.solver.kernels.layout import MODES
from fvsmp.solver.schemes.mesh import first_mesh
from fvsmp.solver.spells.network import Network

MOST_BLOCKS = 8e5
"""Cost: the blocks of 512 bytes that refinement may hold."""
_MOST_ATOMS, _ATOM_SHARE = 2400, 0.3
"""Cost: the atoms of an axis, and the share of the blocks that they may take."""
_FEW_CELLS, _FIRST_CELLS = 2, 4
"""Cost: the equal cells of a first mesh, on a short axis and on a long one."""


class Halves(NamedTuple):
    """A network in two halves."""

    sides: tuple[Half, Half]
    interpolated: Mask
    """The nodes that stand for a continuum of kept ages."""

    @classmethod
    def of(cls, network: Network, interpolated: Mask) -> "Halves":
        down = network.reduction.graph.down[[spell.states[0] for spell in network.spells]]
        return cls((Half(network, ~down), Half(network, down)), interpolated)

    @property
    def network(self) -> Network:
        return self.sides[UP].network

    @property
    def discrete(self) -> bool:
        return self.network.reduction.graph.discrete

    def typical(self, side: int) -> float:
        """The shortest usual duration of the spells that move along an axis."""
        durations = self.network.summary.typical[self.sides[side].own & ~self.interpolated]
        return float(durations.min(initial=math.inf, where=durations > 0))

    def points(self, side: int, end: float, cuts: Array) -> AxisPoints:
        """Those of an axis, with the `cuts` as its first breaks."""
        if self.discrete:
            return AxisPoints(np.empty(0), np.empty(0))
        half = self.sides[side]
        segments = int(math.sqrt(_ATOM_SHARE * MOST_BLOCKS / (len(half.exits) + 1)))
        most_atoms = min(_MOST_ATOMS, MODES * max(segments, 1))
        atoms, breaks = axis_points(self.network, half.own, self.interpolated, end, most_atoms)
        return AxisPoints(atoms, np.append(cuts, breaks))

    def first_edges(self, side: int, end: float, breaks: Array) -> Array:
        if self.discrete or end == 0:
            return np.array([end])
        finest = min(2 * self.typical(side), end)
        return first_mesh(end, _FEW_CELLS if end < _FIRST_CELLS * finest else _FIRST_CELLS, finest, breaks)

    def axes(self, points: Sequence[AxisPoints], edges: Sequence[Array]) -> tuple[Axis, Axis]:
        if self.discrete:
            return DiscreteAxis(edges[UP][-1]), DiscreteAxis(edges[DOWN][-1])
        return Axis(points[UP].atoms, edges[UP]), Axis(points[DOWN].atoms, edges[DOWN])

    def blocks(self, axes: tuple[Axis, Axis]) -> list[Blocks]:
        return [self.sides[side].blocks(axes[side], self.interpolated) for side in SIDES]

    def block_count(self, points: Sequence[AxisPoints], edges: Sequence[Array]) -> float:
        """How many blocks a solve on such axes would hold: for the inflows, the exits and the factors."""
        if self.discrete:
            sizes = [edges[side][-1] / MODES + 1 for side in SIDES]
            of_exits = sum(len(self.sides[side].exits) * sizes[side] for side in SIDES)
            return len(self.network) * sizes[UP] * sizes[DOWN] + of_exits
        sizes = [len(points[side].atoms) / MODES + len(edges[side]) for side in SIDES]
        count = 2 * len(self.network) * sizes[UP] * sizes[DOWN]
        for half, size in zip(self.sides, sizes, strict=True):
            count += len(half.exits) * size**2 + len(half.pattern.rows) * size
        return count
