"""A process on the rectangle [0, U] × [0, D] of the plane: its network, its axes, and what they cost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array, Mask
from fvsmp.solver.interval.axis import Axis, SteppedAxis
from fvsmp.solver.interval.half import Blocks, Half
from fvsmp.solver.interval.plane import DOWN, SIDES, UP
from fvsmp.solver.interval.points import AxisPoints, axis_points, step_of
from fvsmp.solver.kernels.layout import MODES
from fvsmp.solver.schemes.mesh import first_mesh
from fvsmp.solver.spells.network import Network

MOST_BLOCKS = 8e5
"""Cost: the blocks of 512 bytes that refinement may hold."""
_MOST_ATOMS, _ATOM_SHARE = 2400, 0.3
"""Cost: the atoms of an axis, and the share of the blocks that they may take."""
_MANY_ATOMS, _MOST_STEPPED_WORK, _USUAL_SEGMENTS = 500, 5e7, 16.0
"""Cost: an axis with so many atoms gets one at each common step instead, if that takes no more block products
than the second. The other axis is taken to have at least so many segments."""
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

    def points(self, ends: Sequence[float], cuts: Sequence[Array], may_step: bool) -> list[AxisPoints]:
        """Those of both axes, with the `cuts` as their first breaks."""
        if self.discrete:
            return [AxisPoints.in_steps(1.0)] * len(SIDES)
        points = [self._points(side, ends[side], cuts[side]) for side in SIDES]
        others = _USUAL_SEGMENTS
        for side in (DOWN, UP) if may_step and not self.interpolated.any() else ():
            if len(points[side].atoms) < _MANY_ATOMS:
                continue
            most_work = _MOST_STEPPED_WORK * MODES**2 / others
            if step := step_of(self.network, self.sides[side].own, ends[side], most_work):
                points[side], others = AxisPoints.in_steps(step), max(ends[side] / step / MODES, others)
        return points

    def _points(self, side: int, end: float, cuts: Array) -> AxisPoints:
        half = self.sides[side]
        segments = int(math.sqrt(_ATOM_SHARE * MOST_BLOCKS / (len(half.exits) + 1)))
        most_atoms = min(_MOST_ATOMS, MODES * max(segments, 1))
        atoms, breaks, _ = axis_points(self.network, half.own, self.interpolated, end, most_atoms)
        return AxisPoints(atoms, np.append(cuts, breaks))

    def first_edges(self, side: int, end: float, points: AxisPoints) -> Array:
        if points.step or end == 0:
            return np.array([end])
        finest = min(2 * self.typical(side), end)
        cells = _FEW_CELLS if end < _FIRST_CELLS * finest else _FIRST_CELLS
        return first_mesh(end, cells, finest, points.breaks)

    def axes(self, points: Sequence[AxisPoints], edges: Sequence[Array]) -> tuple[Axis, Axis]:
        up, down = (
            SteppedAxis(own_edges[-1], own.step) if own.step else Axis(own.atoms, own_edges)
            for own, own_edges in zip(points, edges, strict=True)
        )
        return up, down

    def blocks(self, axes: tuple[Axis, Axis]) -> list[Blocks]:
        return [self.sides[side].blocks(axes[side], self.interpolated) for side in SIDES]

    def block_count(self, points: Sequence[AxisPoints], edges: Sequence[Array]) -> float:
        """How many blocks a solve on such axes would hold: for the inflows, the exits and the factors."""
        count, tiles = 0.0, 1.0
        for half, own, own_edges in zip(self.sides, points, edges, strict=True):
            if own.step:
                segments = own_edges[-1] / own.step / MODES + 1
                count += len(half.exits) * segments
            else:
                segments = len(own.atoms) / MODES + len(own_edges)
                count += len(half.exits) * segments**2 + len(half.pattern.rows) * segments
            tiles *= segments
        solutions = 1 if self.discrete else 2
        return count + solutions * len(self.network) * tiles
