"""A wiring on some axes, as the flat arrays that the kernels take."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from fvsmp.solver.clocks import pools
from fvsmp.solver.clocks.axes import AgeAxis
from fvsmp.solver.clocks.wiring import Arrivals, Jump, Pool, Wiring
from fvsmp.solver.kernels.tensors import KEPT, SparseRows, Tensors


class Face(NamedTuple):
    """What some jumps carry: a tensor of the dials that they keep."""

    target: int
    arrivals: Arrivals
    goes_back: bool
    """Whether a sweep has passed the target by then."""

    def size(self, wiring: Wiring, axes: Mapping[int, AgeAxis]) -> int:
        by_pool = zip(wiring.pools[self.target], self.arrivals, strict=True)
        return math.prod(
            pools.pool_size(axes[pool[0]].order, count) for pool, counts in by_pool for count in counts
        )


def face_of(wiring: Wiring, jump: Jump, position: Mapping[int, int]) -> Face | None:
    """None for a jump that leaves the states which have a `position`."""
    if jump.target not in position:
        return None
    return Face(jump.target, wiring.arrivals(jump), position[jump.target] <= position[jump.source])


def shape_of(wiring: Wiring, axes: Mapping[int, AgeAxis], state: int) -> list[int]:
    return [pools.pool_size(axes[pool[0]].order, len(pool)) for pool in wiring.pools[state]]


class _Matrices:
    """Sparse matrices laid end to end. Pools with the same axis share theirs."""

    def __init__(self, axes: Mapping[int, AgeAxis]) -> None:
        self._axes = axes
        self._numbers: dict[Hashable, int] = {}
        none = np.zeros(0, np.int64)
        self._made = [pools.Sparse(0, none, none, np.zeros(0, complex))]

    def number(self, make: Callable[..., pools.Sparse], pool: Pool, *args: Hashable) -> int:
        """That of the matrix which a function of `pools` makes."""
        axis = self._axes[pool[0]]
        key = make, axis, len(pool), args
        if key not in self._numbers:
            self._numbers[key] = len(self._made)
            self._made.append(make(axis, len(pool), *args))
        return self._numbers[key]

    def joined(self) -> tuple[np.ndarray, SparseRows]:
        widths, lengths, columns, entries = zip(*self._made, strict=True)
        heights = np.array([len(own) for own in lengths])
        starts = np.concatenate(([0], *lengths)).cumsum()
        rows = SparseRows(starts, np.concatenate(columns), np.concatenate(entries))
        return np.column_stack((heights.cumsum() - heights, heights, widths)), rows


class Packing:
    """The `tensors` of the states that have a `position`. If it `restarts`, what leaves them is the source.

    `loop_sizes` are those of the faces that are fed back, and last 1 for the weight of the source.
    """

    def __init__(
        self, wiring: Wiring, axes: Mapping[int, AgeAxis], position: Mapping[int, int], restarts: bool
    ) -> None:
        self._wiring, self._axes, self._position, self._restarts = wiring, axes, position, restarts
        self._matrices = _Matrices(axes)
        self._links: list[tuple[int, int, int]] = []
        self._weights: list[float] = []
        self._picks: list[int] = []
        self._gauges = len(position)

        self._face_of = {
            jump: face
            for state in position
            for jump in wiring.jumps[state]
            if (face := face_of(wiring, jump, position))
        }
        faces = sorted(dict.fromkeys(self._face_of.values()), key=lambda face: not face.goes_back)
        self._sizes = {face: face.size(wiring, axes) for face in faces}
        self.loop_sizes = np.array([*(self._sizes[face] for face in faces if face.goes_back), 1])
        self._loop = int(self.loop_sizes.sum())
        self._inlets: dict[int, list[Face]] = {state: [] for state in position}
        self._begin: dict[Face, int] = {}
        end = 0
        for face in faces:
            end = end if face.goes_back else max(end, 2 * self._loop)
            self._inlets[face.target].append(face)
            self._begin[face] = end
            end += self._sizes[face]
        self.tensors = self._tensors(face_values=max(end, 2 * self._loop))

    def _tensors(self, face_values: int) -> Tensors:
        wiring = self._wiring
        states, rates, speeds = [], [], []
        slots: list[int] = []
        begin, largest = 0, max(self._sizes.values(), default=0)
        for state in self._position:
            size, first_slot = math.prod(shape_of(wiring, self._axes, state)), len(slots)
            for pool in wiring.pools[state]:
                slots.append(self._matrices.number(pools.ageing, pool))
                speeds.append(wiring.speeds[state][pool[0]])
            states.append((begin, size, first_slot, len(slots), *self._link_up(state)))
            rates.append(wiring.constant_rate(state))
            begin += size
            largest = max(largest, size, *map(self._largest_step, self._inlets[state]))
        matrices, rows = self._matrices.joined()
        return Tensors(
            states=np.array(states, np.int64),
            rates=np.array(rates, float),
            slots=np.array(slots, np.int64),
            speeds=np.array(speeds, float),
            links=np.array(self._links, np.int64),
            weights=np.array(self._weights, float),
            picks=np.array(self._picks, np.int64),
            matrices=matrices,
            rows=rows,
            faces=np.zeros(face_values, complex),
            scratch=np.empty((2, largest), complex),
            loop=self._loop,
        )

    def _largest_step(self, face: Face) -> int:
        """A bound on its size on the way into its target. Pools that merge shrink, and all others grow."""
        size = 1
        for pool, counts in zip(self._wiring.pools[face.target], face.arrivals, strict=True):
            order = self._axes[pool[0]].order
            apart = math.prod(pools.pool_size(order, count) for count in counts)
            size *= max(apart, pools.pool_size(order, len(pool)))
        return size

    def _link_up(self, state: int) -> tuple[int, int, int, int]:
        """Add a state's links, and give where its inlets, outlets and gauges begin, and where they end."""
        own_pools, jumps = self._wiring.pools[state], self._wiring.jumps[state]
        first_inlet = len(self._links)
        for face in self._inlets[state]:
            opened = map(self._opening, own_pools, face.arrivals)
            self._link(self._begin[face], self._sizes[face], 1.0, opened)

        first_outlet = len(self._links)
        for jump in jumps:
            if jump in self._face_of:
                face = self._face_of[jump]
                begin = self._begin[face] + face.goes_back * self._loop
                self._take(jump, begin, self._sizes[face], jump.kept)
            elif self._restarts:
                self._take(jump, 2 * self._loop - 1)

        first_gauge = len(self._links)
        dropped = [self._matrices.number(pools.dropping, pool) for pool in own_pools]
        self._link(self._position[state], 1, 1.0, dropped)
        for jump in jumps:
            self._take(jump, self._gauges)
            self._gauges += 1
        return first_inlet, first_outlet, first_gauge, len(self._links)

    def _opening(self, pool: Pool, arrivals: tuple[int, ...]) -> int:
        return KEPT if arrivals == (len(pool),) else self._matrices.number(pools.opening, pool, arrivals)

    def _take(self, jump: Jump, begin: int, size: int = 1, kept: tuple[int, ...] = ()) -> None:
        """A link that contracts the dial which fired with f, and those that are dropped with s."""

        def pick(pool: Pool) -> int:
            goes_on = pool[-1] in kept
            if pool[0] == jump.dial:
                return self._matrices.number(pools.firing, pool, jump.cause, goes_on)
            return KEPT if goes_on else self._matrices.number(pools.dropping, pool)

        self._link(begin, size, jump.weight, map(pick, self._wiring.pools[jump.source]))

    def _link(self, begin: int, size: int, weight: float, picks: Iterable[int]) -> None:
        self._links.append((begin, size, len(self._picks)))
        self._weights.append(weight)
        self._picks.extend(picks)
