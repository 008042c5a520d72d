"""The generator L of a process on its tensors, and its resolvent.

Ageing is a Kronecker sum. A jump contracts the axis that fired with f and those that are dropped with s, and
opens the new ones with e. What it carries is thus a *face*: a tensor of the axes that go on. A sweep takes
the states in the order in which they are first reached. So only the faces of the jumps that go back are
unknowns, and a rare state follows from likelier ones with all its digits.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import TINY
from fvsmp.engine import Query
from fvsmp.piecewise import Array
from fvsmp.solver.clocks.axes import AgeAxis
from fvsmp.solver.clocks.wiring import NO_DIAL, OUTSIDE, Jump, Wiring
from fvsmp.solver.kernels import krylov
from fvsmp.solver.kernels import tensors as kernels
from fvsmp.solver.kernels.tensors import KEPT, Tensors

_MOST_DIRECTIONS, _FEWEST_DIRECTIONS, _SPACE_VALUES = 400, 40, 20_000_000
"""Cost: the directions that a resolvent keeps, so far as they have no more than this many doubles."""
_RESTARTS = 4
"""Cost: how often one solve may fill its space. What it then misses shows in its residual."""
_STATE_WORK, _ENTRY_WORK, _WORKING_VECTORS = 200, 8, 8
"""Cost: what a state and an entry take besides their products, and the vectors that a solve has at hand."""
_RESIDUAL_SHARE, _LEAST_RESIDUAL = 1e-4, 1e-14
"""Cost: the faces are solved for to this share of the tolerance, or to this residual."""
_SAME_SIZES = 100
"""Error: faces were solved for at their own sizes if those were right within this factor."""

BEYOND_DOUBLES = "its time scales are too far apart for doubles"

Law = Mapping[int, Array]
"""A tensor for each of some states."""

_Face = tuple[int, tuple[int, ...], bool]
"""The target of some jumps, the dials that they keep, and whether they go back."""


class Footprint(NamedTuple):
    """What a generator would take. It is known before any of that is allocated."""

    values: float
    """The complex numbers of one vector."""
    kept: float
    """Those that a resolvent keeps, at most."""
    work: float
    """The products in one sweep."""


def footprint(wiring: Wiring, axes: Mapping[int, AgeAxis], states: Sequence[int]) -> Footprint:
    def size(dials: Iterable[int]) -> float:
        return math.prod(float(axes[dial].order) for dial in dials)

    position = {state: k for k, state in enumerate(states)}
    values = work = 0.0
    faces = set()
    for state in states:
        dials, jumps = wiring.speeds[state], wiring.jumps[state]
        own = size(dials)
        values += own
        work += _STATE_WORK + own * (_ENTRY_WORK + sum(axes[dial].band for dial in dials) + 2 * len(jumps))
        faces |= {(j.target, j.kept) for j in jumps if position.get(j.target, math.inf) <= position[state]}
    loop = sum(size(kept) for _, kept in faces)
    directions = 2 * _directions(2 * loop + 2) * loop
    return Footprint(values, directions + _WORKING_VECTORS * (values + loop), work + directions / 2)


def _directions(doubles: float) -> int:
    return int(min(doubles, _MOST_DIRECTIONS, max(_SPACE_VALUES / doubles, _FEWEST_DIRECTIONS)))


class _Pool:
    """Arrays laid end to end, each once."""

    def __init__(self, kind: type) -> None:
        self._parts: list[Array] = [np.zeros(1, kind)]
        self._size = 1

    def add(self, values: Array) -> int:
        self._parts.append(values.ravel())
        self._size += values.size
        return self._size - values.size

    def joined(self) -> Array:
        return np.concatenate(self._parts)


class Generator:
    """L on these `states`, in this order. If it `restarts`, what leaves them returns as the source.

    Its gauges are the probability of each state, and then the flux of each of `jumps`.
    """

    def __init__(
        self, wiring: Wiring, axes: Mapping[int, AgeAxis], states: Sequence[int], restarts: bool = False
    ) -> None:
        self.states = states
        self.jumps = [jump for state in states for jump in wiring.jumps[state]]
        self._wiring, self._axes = wiring, axes
        self._position = {state: k for k, state in enumerate(states)}
        self.gauged = [*range(len(states)), *(self._position[jump.source] for jump in self.jumps)]
        """The position of the state that each gauge reads."""
        self.is_left = any(jump.target not in self._position for jump in self.jumps)
        self.sizes = np.array([self._size(wiring.speeds[state]) for state in states])
        self.begins = self.sizes.cumsum() - self.sizes
        self.size = int(self.sizes.sum())
        self.tensors = self._packed(restarts)

    def _size(self, dials: Iterable[int]) -> int:
        return math.prod(self._axes[dial].order for dial in dials)

    def _face(self, jump: Jump) -> _Face:
        return jump.target, jump.kept, self._position[jump.target] <= self._position[jump.source]

    def _packed(self, restarts: bool) -> Tensors:
        matrices, bands, vectors = _Pool(complex), _Pool(np.int64), _Pool(complex)
        slot_of, entry_of, survival_of, fluxes_of = {}, {}, {}, {}
        for dial in {dial: None for state in self.states for dial in self._wiring.speeds[state]}:
            axis = self._axes[dial]
            slot_of[dial] = axis.order, matrices.add(axis.matrix), bands.add(axis.bands)
            entry_of[dial], survival_of[dial] = vectors.add(axis.entry), vectors.add(axis.survival)
            fluxes_of[dial] = vectors.add(axis.fluxes)

        faces = dict.fromkeys(self._face(jump) for jump in self.jumps if jump.target in self._position)
        sizes = {face: self._size(face[1]) for face in faces}
        self.loop_sizes = np.array([*(size for face, size in sizes.items() if face[2]), 1])
        """Those of the faces that are fed back, and 1 for the weight of the source."""
        loop = int(self.loop_sizes.sum())
        inlets: dict[int, list[_Face]] = {state: [] for state in self.states}
        read_at, written_at, ends = {}, {}, {True: 0, False: 2 * loop}
        for face, size in sizes.items():
            back = face[2]
            read_at[face], written_at[face] = ends[back], ends[back] + back * loop
            ends[back] += size
            inlets[face[0]].append(face)

        rows, slots, speeds, links, weights, picks = [], [], [], [], [], []

        def link(place: int, size: int, weight: float, vectors: list[int]) -> None:
            links.append((place, size, len(picks)))
            weights.append(weight)
            picks.extend(vectors)

        def taken(jump: Jump, kept: tuple[int, ...]) -> list[int]:
            return [
                fluxes_of[dial] + jump.cause * self._axes[dial].order
                if dial == jump.dial
                else KEPT
                if dial in kept
                else survival_of[dial]
                for dial in self._wiring.speeds[jump.source]
            ]

        gauge = len(self.states)
        for position, state in enumerate(self.states):
            dials = self._wiring.speeds[state]
            row = [self.begins[position], self.sizes[position], len(slots), len(slots) + len(dials)]
            slots += [slot_of[dial] for dial in dials]
            speeds += dials.values()
            row.append(len(links))
            for face in inlets[state]:
                link(read_at[face], sizes[face], 1.0, [KEPT if d in face[1] else entry_of[d] for d in dials])
            row.append(len(links))
            for jump in self._wiring.jumps[state]:
                if jump.target in self._position:
                    face = self._face(jump)
                    link(written_at[face], sizes[face], jump.weight, taken(jump, jump.kept))
                elif restarts:
                    link(2 * loop - 1, 1, jump.weight, taken(jump, ()))
            row.append(len(links))
            link(position, 1, 1.0, [survival_of[dial] for dial in dials])
            for jump in self._wiring.jumps[state]:
                link(gauge, 1, jump.weight, taken(jump, ()))
                gauge += 1
            rows.append((*row, len(links)))

        rates = [
            sum(j.weight for j in self._wiring.jumps[state] if j.dial == NO_DIAL) for state in self.states
        ]
        return Tensors(
            states=np.array(rows, np.int64),
            rates=np.array(rates, float),
            slots=np.array(slots, np.int64).reshape(-1, 3),
            speeds=np.array(speeds, float),
            links=np.array(links, np.int64),
            weights=np.array(weights, float),
            picks=np.array(picks, np.int64),
            bands=bands.joined(),
            matrices=matrices.joined(),
            vectors=vectors.joined(),
            faces=np.zeros(ends[False], complex),
            scratch=np.empty((2, self.sizes.max()), complex),
            loop=loop,
        )

    def vector(self, law: Law) -> Array:
        """The tensors of a law, end to end. Those of other states are left out."""
        vector = np.zeros(self.size, complex)
        for state, tensor in law.items():
            if state in self._position:
                begin = self.begins[self._position[state]]
                vector[begin : begin + tensor.size] = tensor.ravel()
        return vector

    def law(self, vector: Array) -> Law:
        parts = zip(self.states, np.split(vector, self.begins[1:]), strict=True)
        speeds, axes = self._wiring.speeds, self._axes
        return {state: part.reshape([axes[dial].order for dial in speeds[state]]) for state, part in parts}

    def weights(self, query: Query) -> Array:
        """What each gauge adds to each output of a query, as [gauge, output]."""
        states = np.array(self.states)
        outputs = np.zeros(len(self._wiring.speeds), int) if query.outputs is None else query.outputs
        weights = np.zeros((len(states) + len(self.jumps), query.output_count))
        if query.states is not None:
            weights[np.arange(len(states)), outputs[states]] = query.states[states]
        sources, targets = np.array([(jump.source, jump.target) for jump in self.jumps], int).reshape(-1, 2).T
        if query.jumps is not None and len(real := np.flatnonzero(targets != OUTSIDE)):
            weights[len(states) + real, outputs[sources[real]]] = query.jumps(sources[real], targets[real])
        return weights

    def read(self, vectors: Array) -> Array:
        """The gauges [vector, gauge]."""
        readings = np.zeros((len(vectors), len(self.states) + len(self.jumps)), complex)
        kernels.read(self.tensors, vectors, readings)
        return readings.real


def lengths(values: Array, sizes: Array) -> Array:
    """The largest magnitude in each of some tensors that lie end to end.

    Dividing by it makes a rare tensor count as much as a likely one. One that is 0 gets the least of the rest.
    """
    largest = np.maximum.reduceat(np.abs(values), sizes.cumsum() - sizes)
    return np.where(largest > TINY, largest, largest.min(initial=1, where=largest > TINY))


class Resolvent:
    """(shift − L)⁻¹. Each face is solved for relative to its size in the solution for a `typical` source."""

    def __init__(self, generator: Generator, shift: float, typical: Array, tolerance: float) -> None:
        self._generator, self._shift = generator, float(shift)
        self._precision = max(_RESIDUAL_SHARE * tolerance, _LEAST_RESIDUAL)
        self.sweeps = 0
        self.residual = 0.0
        """The largest so far, relative to the faces."""
        self.guess = self._unrolled(typical)
        """The faces after a few sweeps from the typical source."""
        self._space = self._empty_space(self.guess)
        self._known = 0

    def _unrolled(self, source: Array) -> Array:
        """The sum of the faces of sweep after sweep, until every one that can be reached has been."""
        tensors, sizes = self._generator.tensors, self._generator.loop_sizes
        loop, solution = tensors.loop, np.empty(self._generator.size, complex)
        total = np.zeros(loop, complex)
        total[-1] = 1
        tensors.faces[:loop] = total
        reached = 0
        while reached < (reached := np.count_nonzero(np.add.reduceat(np.abs(total), sizes.cumsum() - sizes))):
            kernels.sweep(tensors, self._shift, source, solution)
            self.sweeps += 1
            tensors.faces[:loop] = tensors.faces[loop : 2 * loop]
            total += tensors.faces[:loop]
        return total

    def _empty_space(self, faces: Array) -> krylov.Space:
        doubles = 2 * len(faces)
        count = _directions(doubles)
        sizes = self._generator.loop_sizes
        scale = lengths(faces, sizes).repeat(sizes)
        return krylov.Space(*np.empty((2, count, doubles)), scale, *np.zeros((3, doubles)), np.empty(count))

    def solve(self, source: Array, solution: Array) -> None:
        """Put (shift − L)⁻¹ source into `solution`."""
        space = self._space
        space.answer[:] = 0
        space.answer[-2] = 1 / space.scale[-1]
        self.residual = max(self.residual, self._settle(source, solution))

    def balance(self, source: Array, solution: Array) -> None:
        """Put the tensors that are at rest into `solution`, for a generator that restarts or is never left.

        The sizes of the faces are not known before, so it is done again until they are.
        """
        faces = self.guess.copy()
        faces[-1] *= self._generator.is_left
        for _ in range(_RESTARTS):
            self._space, self._known = self._empty_space(faces), 0
            scale = self._space.scale
            self._space.answer[:] = (faces / scale).view(float)
            self._space.anchor[:] = self._space.answer / np.linalg.norm(self._space.answer)
            self.residual = self._settle(source, solution)
            faces = self._generator.tensors.faces[: len(faces)].copy()
            change = lengths(faces / scale, self._generator.loop_sizes)
            if change.max() < _SAME_SIZES * change.min():
                break

    def _settle(self, source: Array, solution: Array) -> float:
        tensors, space = self._generator.tensors, self._space
        for _ in range(_RESTARTS):
            self._known, sweeps, residual = krylov.settle(
                tensors, space, self._known, self._shift, source, solution, self._precision
            )
            self.sweeps += sweeps
            if residual <= self._precision:
                break
            self._known = 0
        return residual
