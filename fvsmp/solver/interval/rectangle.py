"""The plane with cells of its own choosing: solve twice, compare, halve the roughest cells."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation, Goal
from fvsmp.errors import InputError
from fvsmp.piecewise import Array, Mask
from fvsmp.solver.core import Process, lowered, table_precision
from fvsmp.solver.interval.axis import Axis, Steps
from fvsmp.solver.interval.crossing import Crossings
from fvsmp.solver.interval.landmarks import Landmarks, landmarks
from fvsmp.solver.interval.plane import DOWN, UP, Blocks, Half, Plane
from fvsmp.solver.kernels.blocks import MODES
from fvsmp.solver.kernels.convolution import ROUGH
from fvsmp.solver.schemes import mesh as meshes
from fvsmp.solver.spells.spell import DEEPEST, Precision

_MOST_WORK = 1.5e8
"""Block products for one rectangle: about ten seconds. It is counted, not timed, so results repeat."""
_MOST_BLOCKS = 8e5
"""Blocks of 512 bytes that refinement may hold. The first mesh may have five times as many."""
_MOST_ATOMS = 2400


class _Parts(NamedTuple):
    """A network in two halves, and the nodes that stand for a continuum of kept ages."""

    halves: tuple[Half, Half]
    blurred: Mask

    def blocks(self, axes: tuple[Axis, Axis]) -> list[Blocks]:
        return [Blocks.of(half, axis, self.blurred) for half, axis in zip(self.halves, axes, strict=True)]


class Rectangle:
    """A process on [0, U] × [0, D], with these `ends`. `cuts` are the edges that each axis must have."""

    def __init__(self, process: Process, ends: tuple[float, float], cuts: tuple[Array, Array]) -> None:
        self.process, self.ends, self.tolerance = process, ends, process.tolerance
        self.discrete = process.graph.discrete
        self._precision = Precision(table_precision(self.tolerance), process.floor, sum(ends) * 1.01 + 1e-100)
        self._crossings = Crossings(process.reduction, process.start, sum(ends))
        self._level, self._spent = 0, 0.0
        self._edges = [
            np.unique(np.concatenate(((0.0, end), own))) for end, own in zip(ends, cuts, strict=True)
        ]
        self._parts = self._split(MODES)
        self.landmarks = [self._landmarks(side, cuts[side]) for side in (UP, DOWN)]
        self._edges = [self._first_mesh(side) for side in (UP, DOWN)]
        while self._blocks(self._edges) > _MOST_BLOCKS / 4 and any(
            len(own.marks) > 2 for own in self.landmarks
        ):
            self.landmarks = [
                own._replace(marks=own.marks[: 1 + len(own.marks) // 2]) for own in self.landmarks
            ]
            self._edges = [self._first_mesh(side) for side in (UP, DOWN)]
        if self._blocks(self._edges) > 5 * _MOST_BLOCKS:
            raise InputError(
                f"an interval of {sum(ends):g} over {len(self._parts.blurred)} states needs more than "
                f"{5 * _MOST_BLOCKS * 512 / 1e9:.0f} GB; shorten it, or lump states that act alike"
            )
        self.fine, self.rough = self._solve()

    def _split(self, order: int) -> _Parts:
        network, blurred = self._crossings.network(self._precision, self._level, order, self._edges)
        down = self.process.graph.down[[spell.states[0] for spell in network.spells]]
        return _Parts((Half(network, ~down), Half(network, down)), blurred)

    def _landmarks(self, side: int, cuts: Array) -> Landmarks:
        if self.discrete:
            return Landmarks(np.empty(0), np.empty(0))
        half = self._parts.halves[side]
        most = min(_MOST_ATOMS, MODES * int(math.sqrt(0.3 * _MOST_BLOCKS / (len(half.channels) + 1))))
        atoms, marks = landmarks(
            half.network, half.own, self._parts.blurred, self.ends[side], max(most, MODES)
        )
        return Landmarks(atoms, np.append(cuts, marks))

    def _typical(self, side: int) -> float:
        """The shortest usual duration of the spells that move along an axis."""
        half = self._parts.halves[side]
        durations = half.network.facts[2, half.own & ~self._parts.blurred]
        return float(durations.min(initial=math.inf, where=durations > 0))

    def _first_mesh(self, side: int) -> Array:
        end = self.ends[side]
        if self.discrete or end == 0:
            return np.array([end])
        finest = min(2 * self._typical(side), end)
        return meshes.first_mesh(end, 2 if end < 4 * finest else 4, finest, self.landmarks[side].marks)

    def _axes(self, edges: list[Array]) -> tuple[Axis, Axis]:
        up, down = (
            Steps(self.ends[side]) if self.discrete else Axis(self.landmarks[side].atoms, edges[side])
            for side in (UP, DOWN)
        )
        return up, down

    def _blocks(self, edges: list[Array]) -> float:
        """How many blocks a solve on these edges would hold."""
        nodes, halves = len(self._parts.blurred), self._parts.halves
        if self.discrete:
            up, down = (end / MODES + 1 for end in self.ends)
            return nodes * up * down + len(halves[UP].channels) * up + len(halves[DOWN].channels) * down
        sizes = [len(self.landmarks[side].atoms) / MODES + len(edges[side]) for side in (UP, DOWN)]
        held = 2 * nodes * sizes[UP] * sizes[DOWN]
        for half, size in zip(halves, sizes, strict=True):
            held += len(half.channels) * size**2 + len(half.pattern.rows) * size
        return held

    def _solve(self) -> tuple[Plane, Plane]:
        """The finer and the rougher solution."""
        axes, interpolates = self._axes(self._edges), self._crossings.interpolates
        small = max(1e-6 * self.tolerance, 1e-17)
        parts = self._parts = self._split(MODES) if interpolates else self._parts
        blocks = parts.blocks(axes)
        fine = Plane(parts.halves, axes, blocks, small, _MOST_WORK)
        self._spent += 2 * fine.work + 30 * sum(own.values.size for own in blocks) / 64
        if self.discrete:
            return fine, fine
        if interpolates:
            parts = self._split(ROUGH)
            blocks = parts.blocks(axes)
        blocks = [own.roughen(axis) for own, axis in zip(blocks, axes, strict=True)]
        return fine, Plane(parts.halves, axes, blocks, small, _MOST_WORK)

    def probability(
        self, side: int, uptime: Array, downtime: Array, goal: Goal, smooth: float = math.inf
    ) -> Approximation:
        """P(kept) for the side `UP` and P(breach) for `DOWN`, once no cell is rougher than `smooth`."""
        previous, stalled, lost_before = math.inf, 0, math.inf
        while True:
            value, curable, noise = self.measure(side, uptime, downtime)
            allowed, lost = np.maximum(0.7 * goal(value), noise), self.lost(uptime, downtime)
            excess = float((lost / np.maximum(0.2 * goal(value), curable + noise)).max())
            if excess > 1 and lost.max() < 0.01 * lost_before and self._deepen(excess):
                lost_before = float(lost.max())
                continue
            result = Approximation(value, curable + noise + lost)
            worst = float((curable / allowed).max())
            stalled, previous = (stalled + 1 if worst > max(1, 0.5 * previous) else 0), worst
            scale = max(float((allowed / self.tolerance)[(curable / allowed).argmax()]), 1e-280)
            if self.discrete or self.fine.unfinished:
                return result
            marked = self._culprits(worst, stalled, scale, smooth)
            if not any(own.any() for own, _ in marked):
                return result
            if not self._refine(marked):
                # An estimate from cells that have not resolved the solution is itself in doubt.
                ripple = max(float(self._ripple(axis).max(initial=0)) for axis in (UP, DOWN))
                return result._replace(
                    error=result.error + 2 * curable * (worst > 1) + ripple * np.abs(value)
                )

    def measure(self, side: int, uptime: Array, downtime: Array) -> tuple[Array, Array, Array]:
        """The values on the present cells, the error that refining can cure, and that which it cannot."""
        fine = self.fine.read(side, uptime, downtime)
        value, mass = fine.value, sum(self.fine.network.initial.values())
        imbalance = np.abs(value + self.fine.read(1 - side, uptime, downtime).value - mass)
        relative = 1e-15 * math.sqrt(sum(axis.segments for axis in self.fine.axes) + 16)
        noise = (
            relative * fine.size
            + self.fine.spilt
            + (not self.discrete) * self._precision.relative * np.abs(value)
        )
        curable = imbalance * (1 if self.fine.unfinished else np.minimum(np.abs(value), 1))
        if not self.discrete:
            rough = self.rough.read(side, uptime, downtime)
            apart = fine.parts - rough.parts
            if self._crossings.interpolates:  # aliases move mass between cells, which cancels in the sum
                curable += 5 * np.abs(apart.sum(axis=1)) + 0.2 * np.abs(apart).sum(axis=1) + 2 * fine.top
            else:
                curable += 2 * (np.abs(apart).sum(axis=1) + fine.top)
        trivial = uptime == 0
        return np.where(trivial, mass * (side == UP), value), curable * ~trivial, noise * ~trivial

    def lost(self, uptime: Array, downtime: Array) -> Array:
        """What the probability that the tables have lost or blurred can do to each value."""
        lost = np.zeros(len(uptime))
        for side, limit in ((UP, uptime), (DOWN, downtime)):
            defect, blur = self.fine.network.facts[:2, self.fine.halves[side].nodes] @ self.fine.entries(side)
            lost += defect + blur / np.where(limit > 0, limit, np.inf)
        return lost * (uptime > 0)

    def _deepen(self, factor: float) -> bool:
        """Lower the floor of the tables, if it is too high by this factor and can be lowered."""
        if self._precision.floor <= DEEPEST or self._spent > _MOST_WORK:
            return False
        self._precision = self._precision._replace(floor=lowered(self._precision.floor, factor))
        self._parts = self._split(MODES)
        self.landmarks = [self._landmarks(side, self.landmarks[side].marks) for side in (UP, DOWN)]
        self.fine, self.rough = self._solve()
        return True

    def _culprits(self, worst: float, stalled: int, scale: float, smooth: float) -> list[tuple[Mask, Mask]]:
        """For each axis, the cells to halve, and those among them that are far from good enough."""
        scores = [self._roughness(axis, scale) for axis in (UP, DOWN)]
        highest = max(float(own.max(initial=0)) for own in scores)
        bar = min(smooth, highest * max(0.3 / worst, 0.003) * 0.03**stalled) if worst > 1 else smooth
        everywhere = worst > 1 and (stalled > 2 or highest == 0)
        return [
            ((own > bar) | (self._ripple(axis) > 0) | everywhere, own > max(1e3 * bar, 0.3 * highest))
            for axis, own in enumerate(scores)
        ]

    def _roughness(self, axis: int, scale: float) -> Array:
        """The top modes of each cell, beside its mass or else beside the probability that is sought."""
        moments = np.abs(self.fine.profiles[axis][:, self.fine.axes[axis].first_cell :]).sum(axis=(0, 2))
        return moments[:, ROUGH:].sum(axis=1) / (moments[:, 0] + scale)

    def _ripple(self, axis: int) -> Array:
        """The roughness of cells that hold many spells: both solutions would damp what these cannot show."""
        exact = np.concatenate([~self._parts.blurred[half.nodes] for half in self._parts.halves])
        profile = self.fine.profiles[axis][exact, self.fine.axes[axis].first_cell :]
        moments = np.abs(profile.sum(axis=2)).sum(axis=0)
        ripple = moments[:, ROUGH:].sum(axis=1) / (moments[:, 0] + 1)
        wide = np.diff(self._edges[axis]) > 4 * self._typical(axis)
        return ripple * (wide & (ripple > min(30 * self.tolerance, 1e-4)))

    def _refine(self, marked: list[tuple[Mask, Mask]]) -> bool:
        """Solve on finer cells, unless that would take too long or too much memory."""
        edges, depth = list(self._edges), min(2 << self._level, 16)
        for side, (own, urgent) in enumerate(marked):
            if own.any():
                own = own & meshes.splittable(edges[side])
                edges[side] = meshes.refined(
                    edges[side], own, own & urgent, self.landmarks[side].marks, depth
                )
        growth = math.prod(len(new) / len(old) for new, old in zip(edges, self._edges, strict=True))
        too_large = self._blocks(edges) * (2 if self._crossings.interpolates else 1) > _MOST_BLOCKS
        if growth == 1 or too_large or self._spent + 2 * self.fine.work * growth**1.5 > _MOST_WORK:
            return False
        self._edges, self._level = edges, self._level + 1
        self.fine, self.rough = self._solve()
        return True
