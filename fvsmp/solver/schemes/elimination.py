"""Sparse elimination: the order of the nodes and the pattern of the factors, for `kernels.elimination`."""

import heapq
from functools import cache
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Indices
from fvsmp.solver.kernels.elimination import Pattern

SMALL = 6
"""Cost: a system of this many nodes is taken as dense."""
_MOST_UNIONS = 4e8
"""Cost: the most products whose fill is followed here, in Python."""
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

    The next node is always one for which sources × targets is least (Markowitz's rule).
    """
    if count <= SMALL:
        return _dense(count)
    after: list[set[int]] = [set() for _ in range(count)]
    before: list[set[int]] = [set() for _ in range(count)]
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        if source != target:
            after[source].add(target)
            before[target].add(source)
    heap = [(len(after[node]) * len(before[node]), node) for node in range(count)]
    heapq.heapify(heap)
    columns = [-1] * count
    done = products = 0
    flows: list[int] = []  # source, target, source, target, ...
    while heap:
        cost, node = heapq.heappop(heap)
        if columns[node] >= 0 or cost != len(after[node]) * len(before[node]):
            continue
        remaining = (count - done) ** 2
        if cost > _DENSE_SHARE * remaining and remaining > _FEWEST_DENSE:
            break
        columns[node] = done
        done += 1
        products += cost
        if products > min(budget, _MOST_UNIONS):
            return None
        for source in before[node]:
            flows += (source, node)
            after[source] |= after[node]
            after[source] -= {source, node}
        for target in after[node]:
            flows += (node, target)
            before[target] |= before[node]
            before[target] -= {target, node}
        for other in after[node] | before[node]:
            heapq.heappush(heap, (len(after[other]) * len(before[other]), other))
    products += (count - done) ** 3 // 3
    if products > budget:
        return None
    ordered = np.array(columns)
    ordered[ordered < 0] = np.arange(done, count)
    return Ordering(_pattern(count, ordered[np.array(flows, dtype=np.int64)], done), ordered, products)


def _pattern(count: int, flows: Indices, sparse: int) -> Pattern:
    """`flows` are pairs of columns. All columns after the first `sparse` ones are linked to each other."""
    nodes = np.arange(count)
    rest = nodes[sparse:]
    entries = (
        _key(count, flows[::2], flows[1::2]),
        _key(count, rest[:, None], rest).ravel(),
        _key(count, nodes[:sparse], nodes[:sparse]),
        _key(count, nodes, count),
    )
    keys = np.sort(np.concatenate(entries))
    return Pattern(
        starts=keys.searchsorted(_key(count, np.arange(count + 1), 0)),
        pivots=keys.searchsorted(_key(count, nodes, nodes)),
        rows=keys % (count + 1),
    )
