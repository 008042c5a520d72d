"""Solving with a generator: its resolvent, its tensors at rest, and what either takes.

Both close the loop of the faces that are fed back. Each face is solved for in units of its own size, so that
a rare one keeps its digits.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import HUGE, TINY
from fvsmp.errors import OutOfReach
from fvsmp.piecewise import Array
from fvsmp.solver.clocks.axes import AgeAxis
from fvsmp.solver.clocks.generator import Generator
from fvsmp.solver.clocks.packing import face_of, shape_of
from fvsmp.solver.clocks.pools import below_diagonal
from fvsmp.solver.clocks.wiring import Wiring
from fvsmp.solver.kernels import krylov
from fvsmp.solver.kernels.tensors import sweep

_MOST_DIRECTIONS, _FEWEST_DIRECTIONS, _SPACE_VALUES = 400, 40, 20_000_000
"""Cost: the directions that a resolvent keeps, so far as they have no more than this many doubles."""
_ROUNDS = 4
"""Cost: how often one solve may fill its space, or begin again in other units."""
_STATE_WORK, _ENTRY_WORK, _WORKING_VECTORS = 200, 8, 8
"""Cost: what a state and an entry take besides their products, and the vectors that a solve has at hand."""
_PER_COUPLING = 6
"""Cost: the complex numbers that an entry of a sparse matrix takes, while that is being built."""
_RESIDUAL_SHARE, _LEAST_RESIDUAL = 1e-4, 1e-15
"""Cost: the faces are solved for to this share of the tolerance, or to this residual."""
_SLACK, _ROUND_OFF = 10, 1e-13
"""Cost: a solve is not begun again for a residual within this factor of its goal, or below the second."""
_SAME_SIZES = 100
"""Error: faces were solved for in their own units if those were right within this factor."""

TOO_FAR_APART = "its time scales are too far apart for doubles"


class Footprint(NamedTuple):
    """What a resolvent would take. It is known before any of that is allocated."""

    values: float
    """The complex numbers of one vector."""
    kept: float
    """Those that it keeps, at most."""
    work: float
    """The products in one sweep."""


def footprint(wiring: Wiring, axes: Mapping[int, AgeAxis], states: Sequence[int]) -> Footprint:
    position = {state: k for k, state in enumerate(states)}
    values = work = 0.0
    faces, couplings = set(), {}
    for state in states:
        shape, jumps = shape_of(wiring, axes, state), wiring.jumps[state]
        size, products = min(math.prod(shape), HUGE), _ENTRY_WORK + 2.0 * len(jumps)
        for pool, length in zip(wiring.pools[state], shape, strict=True):
            axis, count = axes[pool[0]], len(pool)
            entries = below_diagonal(axis, count)
            couplings[axis, count] = min(entries, HUGE)
            products += entries / length
        values += size
        work += _STATE_WORK + size * products
        faces |= {face for jump in jumps if (face := face_of(wiring, jump, position)) and face.goes_back}
    loop = sum(min(face.size(wiring, axes), HUGE) for face in faces) + 1
    space = 2 * _directions(2 * loop) * loop
    kept = space + _WORKING_VECTORS * (values + loop) + _PER_COUPLING * sum(couplings.values())
    return Footprint(values, kept, work + space / 2)


def _directions(doubles: float) -> int:
    return int(min(doubles, _MOST_DIRECTIONS, max(_SPACE_VALUES / doubles, _FEWEST_DIRECTIONS)))


def magnitudes(values: Array, sizes: Array) -> Array:
    """The largest in each of some tensors that lie end to end. One that is 0 gets the least of the others."""
    largest = np.maximum.reduceat(np.abs(values), sizes.cumsum() - sizes)
    return np.where(largest > TINY, largest, largest.min(initial=1, where=largest > TINY))


def check_finite(value: float) -> None:
    if not np.isfinite(value):
        raise OutOfReach(TOO_FAR_APART)


class Resolvent:
    """(shift − L)⁻¹. The faces' first units are guessed from a `typical` source."""

    def __init__(self, generator: Generator, shift: float, typical: Array, tolerance: float) -> None:
        self._generator, self._shift = generator, float(shift)
        self._precision = max(_RESIDUAL_SHARE * tolerance, _LEAST_RESIDUAL)
        self.sweeps = 0
        self.residual = 0.0
        """The largest so far, relative to the faces."""
        self._guess = self._unrolled(typical)
        self._begin_in_units_of(self._guess)

    @property
    def is_at_round_off(self) -> bool:
        """Whether a smaller goal would not lower the residual: it has the least, or has missed its own."""
        return self._precision == _LEAST_RESIDUAL or self.residual > self._precision

    def _unrolled(self, source: Array) -> Array:
        """The sum of the faces of sweep after sweep, until every one that can be reached has been."""
        tensors, sizes = self._generator.tensors, self._generator.loop_sizes
        loop, solution = tensors.loop, np.empty(self._generator.size, complex)
        total = np.zeros(loop, complex)
        total[-1] = 1
        tensors.faces[:loop] = total
        before, reached = 0, 1
        while reached > before:
            sweep(tensors, self._shift, source, solution)
            self.sweeps += 1
            tensors.faces[:loop] = tensors.faces[loop : 2 * loop]
            total += tensors.faces[:loop]
            before, reached = reached, int(np.logical_or.reduceat(total != 0, sizes.cumsum() - sizes).sum())
        return total

    def _begin_in_units_of(self, faces: Array) -> None:
        doubles, sizes = 2 * len(faces), self._generator.loop_sizes
        count = _directions(doubles)
        directions, images = np.empty((2, count, doubles))
        anchor, residual, answer = np.zeros((3, doubles))
        scale = magnitudes(faces, sizes).repeat(sizes)
        triangle, parts = np.empty((count, count)), np.empty(count)
        self._space = krylov.Space(directions, images, triangle, scale, anchor, residual, answer, parts)
        self._known = 0

    def solve(self, source: Array, solution: Array) -> None:
        """Put (shift − L)⁻¹ source into `solution`."""
        self.residual = max(self.residual, self._from_nothing(source, solution))

    def solve_typical(self, source: Array, solution: Array) -> None:
        """The same, and the faces take their sizes in this solution as their units."""
        self.residual = max(self.residual, self._in_own_units(lambda _: self._from_nothing(source, solution)))

    def _from_nothing(self, source: Array, solution: Array) -> float:
        self._space.answer[:] = 0
        self._space.answer[-2] = 1 / self._space.scale[-1]  # the weight of the source
        return self._settle(source, solution)

    def rest(self, source: Array, solution: Array) -> None:
        """Put the tensors at rest into `solution`, for a generator that restarts or is never left."""

        def correct(faces: Array) -> float:
            space = self._space
            space.answer[:] = (faces / space.scale).view(float)
            space.answer[-2] *= self._generator.is_left
            space.anchor[:] = space.answer / np.linalg.norm(space.answer)
            return self._settle(source, solution)

        self.residual = self._in_own_units(correct)

    def _in_own_units(self, solve: Callable[[Array], float]) -> float:
        """Solve from the latest faces until their units prove right, and give the worst face's residual.

        A guess may be far off. Beside a fast cycle, a slow clock has hardly begun after a few sweeps.
        """
        faces, sizes = self._guess, self._generator.loop_sizes
        for rounds_left in range(_ROUNDS, -1, -1):
            residual = solve(faces)
            faces = self._generator.tensors.faces[: len(faces)].copy()
            used = magnitudes(faces / self._space.scale, sizes)[: len(sizes) - (self._shift > 0)]
            misfit = used.max() / used.min() if len(used) else 1.0
            if misfit < _SAME_SIZES or not rounds_left:
                break
            self._begin_in_units_of(faces)
        return residual * max(misfit / _SAME_SIZES, 1)

    def _settle(self, source: Array, solution: Array) -> float:
        for _ in range(_ROUNDS):
            self._known, sweeps, residual = krylov.settle(
                self._generator.tensors,
                self._space,
                self._known,
                self._shift,
                source,
                solution,
                self._precision,
            )
            self.sweeps += sweeps
            if residual <= max(_SLACK * self._precision, _ROUND_OFF):
                break
            self._known = 0
        return residual
