"""Sparse elimination: the order of the nodes and the pattern of the factors, for `kernels.elimination`."""

import heapq
from array import array
from functools import cache
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Indices
from fvsmp.solver.kernels.elimination import Pattern

SMALL = 6
"""Cost: a system of this many nodes is taken as dense."""
_CHEAP, _FEW_NODES = 16, 200
"""Cost: Markowitz's rule serves while a step takes at most so many products, or so few nodes remain."""
_DENSE_SHARE, _FEWEST_DENSE = 1 / 16, 400
"""Cost: what remains is as good as dense once a step touches this share of it, if it has so many entries."""


class Ordering(NamedTuple):
    """How a system is to be eliminated."""

    pattern: Pattern
    columns: Indices
    """The column of each node."""
    products: int
    """The cost of factoring."""

    @property
    def leaks(self) -> Indices:
        """The slot of each column's leak."""
        return self.pattern.starts[1:] - 1

    def slots(self, sources: Indices, targets: Indices) -> Indices:
        """The slot of the flow between each pair of nodes."""
        count = len(self.columns)
        if count <= SMALL:
            return _key(count, sources, targets)
        column_of_slot = np.repeat(np.arange(count), np.diff(self.pattern.starts))
        keys = _key(count, column_of_slot, self.pattern.rows)
        return keys.searchsorted(_key(count, self.columns[sources], self.columns[targets]))


def _key(count: int, columns: Indices, rows: Indices | int) -> Indices:
    """Where an entry would lie if every column were full. The row `count` is the leak."""
    return columns * (count + 1) + rows


@cache
def _dense(count: int) -> Ordering:
    nodes = np.arange(count)
    every = np.arange(count + 1)
    pattern = Pattern(_key(count, every, 0), _key(count, nodes, nodes), np.tile(every, count))
    return Ordering(pattern, nodes, count**3 // 3)


def ordering(count: int, sources: Indices, targets: Indices, budget: float) -> Ordering | None:
    """An order that makes little fill, or None if its products would exceed the `budget`.

    The first nodes are those for which sources × targets is least (Markowitz's rule), so a chain without
    loops gets no fill at all. The rule is slow in Python, and the core that remains is ordered by degree.
    """
    if count <= SMALL:
        return _dense(count)
    graph = _Remaining(count, sources, targets)
    graph.take_cheap_nodes()
    if not graph.take_core(budget):
        return None
    columns = np.argsort(graph.order)
    nodes = np.arange(count)
    entries = (
        _key(count, columns[graph.sources], columns[graph.targets]),
        _key(count, nodes, nodes),
        _key(count, nodes, count),
    )
    keys = np.sort(np.concatenate(entries))
    pattern = Pattern(
        starts=keys.searchsorted(_key(count, np.arange(count + 1), 0)),
        pivots=keys.searchsorted(_key(count, nodes, nodes)),
        rows=keys % (count + 1),
    )
    return Ordering(pattern, columns, graph.products)


class _Remaining:
    """The flows between the nodes that have not been taken. `sources` and `targets` list the others."""

    def __init__(self, count: int, sources: Indices, targets: Indices) -> None:
        self._after: list[set[int]] = [set() for _ in range(count)]
        self._before: list[set[int]] = [set() for _ in range(count)]
        for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
            if source != target:
                self._after[source].add(target)
                self._before[target].add(source)
        self._left = set(range(count))
        self.order: list[int] = []
        self.sources, self.targets = array("q"), array("q")
        self.products = 0

    def _cost(self, node: int) -> int:
        return len(self._after[node]) * len(self._before[node])

    def _take(self, node: int, before: set[int], after: set[int]) -> None:
        self.order.append(node)
        self._left.remove(node)
        self.products += len(before) * len(after)
        self.sources.extend([*before, *[node] * len(after)])
        self.targets.extend([*[node] * len(before), *after])

    def take_cheap_nodes(self) -> None:
        heap = [(self._cost(node), node) for node in self._left]
        heapq.heapify(heap)
        while heap:
            cost, node = heapq.heappop(heap)
            if node not in self._left or cost != self._cost(node):
                continue
            entries = len(self._left) ** 2
            is_dense = cost > _DENSE_SHARE * entries and entries > _FEWEST_DENSE
            if is_dense or (cost > _CHEAP and len(self._left) > _FEW_NODES):
                return
            before, after = self._before[node], self._after[node]
            self._take(node, before, after)
            for source in before:
                self._after[source] |= after
                self._after[source] -= {source, node}
            for target in after:
                self._before[target] |= before
                self._before[target] -= {target, node}
            for other in before | after:
                heapq.heappush(heap, (self._cost(other), other))

    def take_core(self, budget: float) -> bool:
        """As if each flow went both ways. A node then hands its neighbours to the first of them alone."""
        neighbours = {node: self._before[node] | self._after[node] for node in sorted(self._left)}
        core = _by_least_degree(neighbours) if len(neighbours) > _FEW_NODES else list(neighbours)
        place = {node: number for number, node in enumerate(core)}
        for node in core:
            later = (neighbours.pop(node) & self._left) - {node}
            self._take(node, later, later)
            if self.products > budget:
                return False
            if later:
                neighbours[min(later, key=place.__getitem__)] |= later
        return self.products <= budget


def _by_least_degree(neighbours: dict[int, set[int]]) -> list[int]:
    """SuperLU's multiple minimum degree order. It comes with factors, which drop nearly all their entries."""
    from scipy import sparse  # which a small model need not wait for
    from scipy.sparse.linalg import spilu

    nodes = np.array(list(neighbours))
    degrees = np.array([len(own) for own in neighbours.values()])
    rows = nodes.searchsorted([other for own in neighbours.values() for other in own])
    columns = np.arange(len(nodes)).repeat(degrees)
    links = sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(len(nodes), len(nodes)))
    matrix = (links + sparse.diags_array(2.0 * degrees + 1)).tocsc()
    factors = spilu(matrix, drop_tol=1.0, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return list(nodes[np.argsort(factors.perm_c)].tolist())
