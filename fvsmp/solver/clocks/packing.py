"""A wiring on some axes, as the flat arrays that the kernels take."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array
from fvsmp.solver.clocks.axes import AgeAxis
from fvsmp.solver.clocks.wiring import NO_DIAL, Jump, Wiring
from fvsmp.solver.kernels.tensors import KEPT, Tensors


class Face(NamedTuple):
    """What some jumps carry: a tensor of the dials that they keep."""

    target: int
    kept: tuple[int, ...]
    goes_back: bool
    """Whether a sweep has passed the target by then."""


def face_of(jump: Jump, position: Mapping[int, int]) -> Face | None:
    """None for a jump that leaves the states which have a `position`."""
    if jump.target not in position:
        return None
    return Face(jump.target, jump.kept, position[jump.target] <= position[jump.source])


def size_of(axes: Mapping[int, AgeAxis], dials: Iterable[int]) -> int:
    return math.prod(axes[dial].order for dial in dials)


class _Packed:
    """Arrays laid end to end."""

    def __init__(self, kind: type) -> None:
        self._parts: list[Array] = [np.zeros(1, kind)]
        self._size = 1

    def add(self, values: Array) -> int:
        """Where they start."""
        self._parts.append(values.ravel())
        self._size += values.size
        return self._size - values.size

    def joined(self) -> Array:
        return np.concatenate(self._parts)


class _Placed(NamedTuple):
    """Where the arrays of an axis start in their pools."""

    order: int
    matrix: int
    bands: int
    entry: int
    fluxes: int
    survival: int


class Packing:
    """The `tensors` of the states that have a `position`. If it `restarts`, what leaves them is the source.

    `loop_sizes` are those of the faces that are fed back, and last 1 for the weight of the source.
    """

    def __init__(
        self, wiring: Wiring, axes: Mapping[int, AgeAxis], position: Mapping[int, int], restarts: bool
    ) -> None:
        self._wiring, self._axes, self._position, self._restarts = wiring, axes, position, restarts
        self._matrices, self._bands, self._vectors = _Packed(complex), _Packed(np.int64), _Packed(complex)
        dials = dict.fromkeys(dial for state in position for dial in wiring.speeds[state])
        self._placed = {dial: self._place(axes[dial]) for dial in dials}
        self._links: list[tuple[int, int, int]] = []
        self._weights: list[float] = []
        self._picks: list[int] = []
        self._gauges = len(position)

        listed = (face_of(jump, position) for state in position for jump in wiring.jumps[state])
        faces = sorted(dict.fromkeys(filter(None, listed)), key=lambda face: not face.goes_back)
        self.loop_sizes = np.array([*(size_of(axes, face.kept) for face in faces if face.goes_back), 1])
        self._loop = int(self.loop_sizes.sum())
        self._inlets: dict[int, list[Face]] = {state: [] for state in position}
        self._begin: dict[Face, int] = {}
        end = 0
        for face in faces:
            end = end if face.goes_back else max(end, 2 * self._loop)
            self._inlets[face.target].append(face)
            self._begin[face], end = end, end + size_of(axes, face.kept)
        self.tensors = self._tensors(face_values=max(end, 2 * self._loop))

    def _place(self, axis: AgeAxis) -> _Placed:
        vectors = map(self._vectors.add, (axis.entry, axis.fluxes, axis.survival))
        return _Placed(axis.order, self._matrices.add(axis.matrix), self._bands.add(axis.bands), *vectors)

    def _tensors(self, face_values: int) -> Tensors:
        rows, rates = [], []
        slots: list[tuple[int, ...]] = []
        speeds: list[float] = []
        begin = 0
        for state in self._position:
            dials = self._wiring.speeds[state]
            size = size_of(self._axes, dials)
            rows.append((begin, size, len(slots), len(slots) + len(dials), *self._link_up(state)))
            slots += [self._placed[dial][:3] for dial in dials]
            speeds += dials.values()
            rates.append(sum(jump.weight for jump in self._wiring.jumps[state] if jump.dial == NO_DIAL))
            begin += size
        return Tensors(
            states=np.array(rows, np.int64),
            rates=np.array(rates, float),
            slots=np.array(slots, np.int64).reshape(-1, 3),
            speeds=np.array(speeds, float),
            links=np.array(self._links, np.int64),
            weights=np.array(self._weights, float),
            picks=np.array(self._picks, np.int64),
            bands=self._bands.joined(),
            matrices=self._matrices.joined(),
            vectors=self._vectors.joined(),
            faces=np.zeros(face_values, complex),
            scratch=np.empty((2, max(row[1] for row in rows)), complex),
            loop=self._loop,
        )

    def _link_up(self, state: int) -> tuple[int, int, int, int]:
        """Add a state's links, and give where its inlets, outlets and gauges begin, and where they end."""
        dials, jumps = self._wiring.speeds[state], self._wiring.jumps[state]
        first_inlet = len(self._links)
        for face in self._inlets[state]:
            opened = [KEPT if dial in face.kept else self._placed[dial].entry for dial in dials]
            self._link(self._begin[face], face.kept, 1.0, opened)

        first_outlet = len(self._links)
        for jump in jumps:
            if fed := face_of(jump, self._position):
                self._take(jump, self._begin[fed] + fed.goes_back * self._loop, jump.kept)
            elif self._restarts:
                self._take(jump, 2 * self._loop - 1)

        first_gauge = len(self._links)
        self._link(self._position[state], (), 1.0, [self._placed[dial].survival for dial in dials])
        for jump in jumps:
            self._take(jump, self._gauges)
            self._gauges += 1
        return first_inlet, first_outlet, first_gauge, len(self._links)

    def _take(self, jump: Jump, begin: int, kept: Sequence[int] = ()) -> None:
        """A link that contracts the axis which fired with f, and those that are dropped with s."""

        def pick(dial: int) -> int:
            placed = self._placed[dial]
            if dial == jump.dial:
                return placed.fluxes + jump.cause * placed.order
            return KEPT if dial in kept else placed.survival

        self._link(begin, kept, jump.weight, map(pick, self._wiring.speeds[jump.source]))

    def _link(self, begin: int, kept: Sequence[int], weight: float, picks: Iterable[int]) -> None:
        self._links.append((begin, size_of(self._axes, kept), len(self._picks)))
        self._weights.append(weight)
        self._picks.extend(picks)
