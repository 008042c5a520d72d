"""Decision diagrams over the same variables, which share their nodes. A diagram is the number of its root."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from fvsmp.piecewise import Array, Indices
from fvsmp.systems.kernels import nodes as kernels
from fvsmp.systems.kernels.nodes import FULL, ONLY_SECOND, OPERATIONS, TRUE, NodeArrays

_FIRST_ROOM, _GROWTH = 256, 4
"""Cost: the nodes that there is room for at first, and the factor by which that grows."""
_FRAME = 4


class TooManyNodes(Exception):
    """A forest would pass its limit."""


class Forest:
    """The variable of each level has so many values as `arities` says. It holds at most `most` nodes."""

    def __init__(self, arities: Sequence[int], most: int) -> None:
        self.levels, self._most = len(arities), most
        self._bounds: dict[float, int] = {}
        self.nodes = _with_room(np.array([*arities, 0], np.int64), min(_FIRST_ROOM, most))
        for number in (0.0, 1.0):
            self.constant(number)

    def __len__(self) -> int:
        return int(self.nodes.used[0])

    def copy(self, most: int) -> "Forest":
        """One that can grow while others read this one."""
        other = copy.deepcopy(self)
        other._allow(most)
        return other

    def _allow(self, most: int) -> None:
        self._most = most

    def _grow(self) -> None:
        old = self.nodes
        if len(old.level) >= self._most:
            raise TooManyNodes
        self.nodes = _with_room(old.arity, min(_GROWTH * len(old.level), self._most))
        for name in ("level", "first", "number", "children", "used"):
            kept = getattr(old, name)
            getattr(self.nodes, name)[: len(kept)] = kept
        kernels.enter_all(self.nodes)

    def variable(self, level: int, numbers: Array) -> int:
        """The diagram that has these numbers at the values of one variable."""
        while (node := kernels.variable(self.nodes, level, numbers.astype(float))) == FULL:
            self._grow()
        return node

    def constant(self, number: float) -> int:
        return self.variable(self.levels, np.array([number]))

    def combined(self, operation: int, one: int, other: int, bound: float = math.inf) -> int:
        return int(self._applied(operation, np.array([[one, other, FULL]]), bound)[0])

    def each_combined(self, operation: int, ones: Indices, others: Indices) -> Indices:
        return self._applied(operation, np.column_stack((ones, others, others)).astype(np.int64), math.inf)

    def opposite(self, truth: int) -> int:
        return self.combined(ONLY_SECOND, truth, TRUE)

    def _applied(self, operation: int, pairs: Indices, bound: float) -> Indices:
        tag = operation + OPERATIONS * self._bounds.setdefault(bound, len(self._bounds))
        done = 0
        while (done := kernels.apply(self.nodes, tag, float(bound), pairs, done)) < len(pairs):
            self._grow()
        return pairs[:, 2]

    def level(self, node: int) -> int:
        return int(self.nodes.level[node])

    def below(self, roots: Sequence[int] | Indices) -> Indices:
        """All the nodes of these diagrams, each after its children."""
        marked = np.zeros(len(self), bool)
        marked[roots] = True
        kernels.mark_below(self.nodes, marked)
        return marked.nonzero()[0]

    def children(self, parents: Indices, values: Indices | int) -> Indices:
        return self.nodes.children[self.nodes.first[parents] + values]


def _with_room(arity: Indices, room: int) -> NodeArrays:
    slots = 2 ** math.ceil(math.log2(2 * room))
    return NodeArrays(
        arity,
        level=np.zeros(room, np.int32),
        first=np.zeros(room, np.int32),
        number=np.zeros(room),
        children=np.zeros(2 * room, np.int32),
        slots=np.full(slots, -1, np.int32),
        memory=np.full((slots // 2, _FRAME), -1, np.int32),
        used=np.zeros(2, np.int64),
        frames=np.zeros((len(arity), _FRAME), np.int64),
        pending=np.zeros(arity.sum() + 1, np.int64),
    )
