"""The plane with cells of its own choosing: solve twice, compare, and halve the roughest cells."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import SAFETY, Approximation, Goal
from fvsmp.doubles import INVISIBLE, LARGE
from fvsmp.errors import InputError
from fvsmp.piecewise import Array, Mask
from fvsmp.solver.core import Solver
from fvsmp.solver.interval import accuracy
from fvsmp.solver.interval.crossing import Crossings
from fvsmp.solver.interval.discretisation import MOST_BLOCKS, Halves
from fvsmp.solver.interval.plane import SIDES, Plane, Thresholds
from fvsmp.solver.kernels.layout import BLOCK, MODES, ROUGH
from fvsmp.solver.schemes import mesh
from fvsmp.solver.schemes.inflows import LOSS_SHARE
from fvsmp.solver.spells.precision import PAST_REACH, Deepening, Precision, table_precision

_UNFOLLOWED, _LEAST_UNFOLLOWED = 1e-6, 1e-17
"""Error: within a tile, outages are followed down to this share of the tolerance, or to round-off."""
_WIDE = 4
_OSCILLATION, _MOST_OSCILLATION = 30, 1e-4
"""Error: a cell of so many typical durations may hide an oscillation from both solutions. Its top modes
must then be below this many tolerances, and below the last."""

_MOST_WORK = 1.5e8
"""Cost: block products for one rectangle: about ten seconds. It is counted, not timed, so results repeat."""
_BLOCK_WORK, _WORK_POWER = 30, 1.5
"""Cost: the work of making a block, and the power of the number of tiles with which the work grows."""
_THINNED_ABOVE, _REFUSED_ABOVE = MOST_BLOCKS / 4, 5 * MOST_BLOCKS
"""Cost: a first mesh with more blocks gives up breaks, and with still more it is refused."""
_CELL_SHARE = 0.7
"""Cost: the share of the goal that the cells may use."""
_PROGRESS, _PATIENCE = 0.5, 2
"""Cost: a round that leaves more than this share of the error has stalled. After so many, all is halved."""
_SUSPECT, _LEAST_SUSPECT, _WIDENING = 0.3, 0.003, 0.03
"""Cost: cells are halved if they are within the first share, over the error, of the roughest, or at least
within the second. Each stalled round widens the circle by the third factor."""
_URGENT = 1e3
"""Cost: those this much rougher, and within `_SUSPECT` of the roughest, are quartered."""
_MOST_DEPTH = 16
"""Cost: how deeply singular cells are graded."""
_NO_CUTS = np.empty(0)


class _Marked(NamedTuple):
    """The cells of one axis."""

    halve: Mask
    urgent: Mask


class Rectangle:
    """A process on [0, U] × [0, D], with these `ends`. `cuts` are the edges that each axis must have.

    `fine` and `rough` are the present solutions, and `points` those of each axis. One that `may_step`
    has no cells if all its delays share a step. It gives probabilities, but no densities to hand on.
    """

    def __init__(
        self,
        solver: Solver,
        ends: tuple[float, float],
        cuts: tuple[Array, Array] = (_NO_CUTS, _NO_CUTS),
        may_step: bool = True,
    ) -> None:
        self._ends, self._may_step = ends, may_step
        self._tolerance = solver.tolerance
        self._discrete = solver.graph.discrete
        reach = PAST_REACH * sum(ends) + 1 / LARGE
        self._precision = Precision(table_precision(solver.tolerance), solver.floor, reach)
        self._crossings = Crossings(solver.reduction, solver.start, sum(ends))
        self._level = 0
        self._spent = 0.0
        self._edges = [np.unique(np.concatenate(((0.0, ends[side]), cuts[side]))) for side in SIDES]
        self._halves = self._tabulate(MODES)
        self.points = self._halves.points(ends, cuts, may_step)
        self._choose_first_edges()
        self._solve()

    def _tabulate(self, order: int) -> Halves:
        """Kept ages that cross between up and down are interpolated with this `order`."""
        return Halves.of(*self._crossings.network(self._precision, self._level, order, self._edges))

    def _choose_first_edges(self) -> None:
        halves = self._halves
        while True:
            self._edges = [halves.first_edges(side, self._ends[side], self.points[side]) for side in SIDES]
            blocks = halves.block_count(self.points, self._edges)
            if blocks <= _THINNED_ABOVE or all(len(own.breaks) <= 2 for own in self.points):
                break
            self.points = [own._replace(breaks=own.breaks[: 1 + len(own.breaks) // 2]) for own in self.points]
        if blocks > _REFUSED_ABOVE:
            gigabytes = _REFUSED_ABOVE * BLOCK * 8 / 10**9
            raise InputError(
                f"an interval of {sum(self._ends):g} over {len(halves.network)} states needs more than "
                f"{gigabytes:.0f} GB; shorten it, or lump states that act alike"
            )

    def _solve(self) -> None:
        small = max(_UNFOLLOWED * self._tolerance, _LEAST_UNFOLLOWED)
        if self._crossings.interpolates:  # their ages follow the cells
            self._halves = self._tabulate(MODES)
        halves = self._halves
        axes = halves.axes(self.points, self._edges)
        blocks = halves.blocks(axes)
        self.fine = self.rough = Plane(halves.sides, axes, blocks, small, _MOST_WORK)
        self._spent += 2 * self.fine.work + _BLOCK_WORK * sum(own.values.size for own in blocks) / BLOCK
        if self._discrete:
            return
        if self._crossings.interpolates:
            halves = self._tabulate(ROUGH)
            blocks = halves.blocks(axes)
        for own, axis in zip(blocks, axes, strict=True):
            own.roughen(axis)
        self.rough = Plane(halves.sides, axes, blocks, small, _MOST_WORK)

    def probability(
        self, side: int, promises: Thresholds, goal: Goal, smooth: float = math.inf
    ) -> Approximation:
        """P(kept) for the side `UP` and P(breach) for `DOWN`, once no cell is rougher than `smooth`."""
        deepening = Deepening()
        worst_before = math.inf
        stalled = 0
        while True:
            rough = None if self._discrete else self.rough
            value, curable, noise, lost = accuracy.reading(
                self.fine, rough, side, promises, self._crossings.interpolates
            )
            excess = float((lost / np.maximum(LOSS_SHARE * goal(value), curable + noise)).max())
            floor = deepening.next_floor(self._precision.floor, float(lost.max()), excess)
            if floor is not None and self._spent <= _MOST_WORK:
                self._deepen(floor)
                continue
            result = Approximation(value, curable + noise + lost)
            if self._discrete or self.fine.unfinished:
                return result

            allowed = np.maximum(_CELL_SHARE * goal(value), noise)
            ratios = curable / allowed
            worst = float(ratios.max())
            stalled = stalled + 1 if worst > max(1, _PROGRESS * worst_before) else 0
            worst_before = worst
            sought = max(float(allowed[ratios.argmax()]) / self._tolerance, INVISIBLE)
            marked = self._mark(worst, stalled, sought, smooth)
            if not any(own.halve.any() for own in marked):
                return result
            if not self._refine(marked):
                # An estimate from cells that have not resolved the solution is itself uncertain.
                hidden = max(float(self._oscillation(axis).max(initial=0)) for axis in SIDES)
                return result.plus_error(SAFETY * curable * (worst > 1) + hidden * np.abs(value))

    def _deepen(self, floor: float) -> None:
        self._precision = self._precision._replace(floor=floor)
        self._halves = self._tabulate(MODES)
        steps = [own.step for own in self.points]
        self.points = self._halves.points(self._ends, [own.breaks for own in self.points], self._may_step)
        if steps != [own.step for own in self.points]:  # deeper tables may hold further delays
            self._choose_first_edges()
        self._solve()

    def _mark(self, worst: float, stalled: int, sought: float, smooth: float) -> list[_Marked]:
        """For an error that is `worst` times its goal, in a probability of about the size `sought`."""
        roughness = [self._roughness(axis, sought) for axis in SIDES]
        highest = max(float(own.max(initial=0)) for own in roughness)
        bar = smooth
        if worst > 1:
            bar = min(smooth, highest * max(_SUSPECT / worst, _LEAST_SUSPECT) * _WIDENING**stalled)
        everywhere = worst > 1 and (stalled > _PATIENCE or highest == 0)
        return [
            _Marked(
                halve=(roughness[axis] > bar) | (self._oscillation(axis) > 0) | everywhere,
                urgent=roughness[axis] > max(_URGENT * bar, _SUSPECT * highest),
            )
            for axis in SIDES
        ]

    def _roughness(self, axis: int, sought: float) -> Array:
        """The top modes of each cell, beside its mass or else beside the probability that is sought."""
        sizes = np.abs(self.fine.profiles[axis]).sum(axis=(0, 2))
        return sizes[:, ROUGH:].sum(axis=1) / (sizes[:, 0] + sought)

    def _oscillation(self, axis: int) -> Array:
        """The roughness of the cells that may hide an oscillation, and 0 for the others."""
        halves = self._halves
        exact = np.concatenate([~halves.interpolated[half.nodes] for half in halves.sides])
        sizes = np.abs(self.fine.profiles[axis][exact].sum(axis=2)).sum(axis=0)
        roughness = sizes[:, ROUGH:].sum(axis=1) / (sizes[:, 0] + 1)
        wide = np.diff(self._edges[axis]) > _WIDE * halves.typical(axis)
        return roughness * (wide & (roughness > min(_OSCILLATION * self._tolerance, _MOST_OSCILLATION)))

    def _refine(self, marked: list[_Marked]) -> bool:
        """Solve on finer cells, unless that would take too long or too much memory."""
        depth = min(2 ** (self._level + 1), _MOST_DEPTH)
        finer = list(self._edges)
        for side, (halve, urgent) in enumerate(marked):
            if halve.any():
                halve = halve & mesh.divisible(finer[side])
                finer[side] = mesh.refined(
                    finer[side], halve, halve & urgent, self.points[side].breaks, depth
                )
        growth = math.prod(len(new) / len(old) for new, old in zip(finer, self._edges, strict=True))
        networks = 2 if self._crossings.interpolates else 1
        too_large = networks * self._halves.block_count(self.points, finer) > MOST_BLOCKS
        too_slow = self._spent + 2 * self.fine.work * growth**_WORK_POWER > _MOST_WORK
        if growth == 1 or too_large or too_slow:
            return False
        self._edges = finer
        self._level += 1
        self._solve()
        return True
