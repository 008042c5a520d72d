"""Sparse elimination: the order and the pattern for the kernels, and the scalar systems of the long run."""

import heapq
from functools import cache
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError
from fvsmp.piecewise import Array, Indices, sums_by
from fvsmp.solver.kernels.elimination import SCALAR, factor, substitute

SMALL = 6
"""A system of this many nodes is taken as dense."""
_MOST_PRODUCTS = 3e10
_MOST_UNIONS = 4e8


class Pattern(NamedTuple):
    """Where the factors have entries, in the layout of the kernels, and how many products they cost."""

    columns: Indices
    rows: Indices
    position: Indices
    products: int

    def slots(self, sources: Indices, targets: Indices) -> Indices:
        """The slot of each flow."""
        count = len(self.position)
        if count <= SMALL:
            return sources * (count + 1) + targets
        keys = np.repeat(np.arange(count), np.diff(self.columns[:, 0])) * (count + 1) + self.rows
        return keys.searchsorted(self.position[sources] * (count + 1) + self.position[targets])


@cache
def _dense(count: int) -> Pattern:
    nodes = np.arange(count + 1)
    columns = np.column_stack((nodes * (count + 1), nodes * (count + 2)))
    return Pattern(columns, np.tile(nodes, count), nodes[:-1].copy(), count**3 // 3)


def analyse(count: int, sources: Indices, targets: Indices, budget: float = _MOST_PRODUCTS) -> Pattern | None:
    """The pattern for an order that makes little fill (Markowitz's rule), or None if it exceeds `budget`."""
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
    position, products, done = [-1] * count, 0, 0
    flows: list[int] = []
    while heap:
        cost, node = heapq.heappop(heap)
        if position[node] >= 0 or cost != len(after[node]) * len(before[node]):
            continue
        if 16 * cost > (count - done) ** 2 > 400:
            break  # what remains is as good as dense
        position[node], done, products = done, done + 1, products + cost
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
    return (
        _pattern(np.array(position), np.array(flows, dtype=np.int64), done, products)
        if products <= budget
        else None
    )


def _pattern(position: Indices, flows: Indices, done: int, products: int) -> Pattern:
    count = len(position)
    nodes, rest = np.arange(count), np.arange(done, count)
    position[position < 0] = rest
    keys = position[flows[::2]] * (count + 1) + position[flows[1::2]]
    dense = np.add.outer(rest * (count + 1), rest).ravel()
    keys = np.sort(np.concatenate((keys, dense, nodes[:done] * (count + 2), nodes * (count + 1) + count)))
    every = np.arange(count + 1)
    columns = np.column_stack(
        (keys.searchsorted(every * (count + 1)), keys.searchsorted(every * (count + 2)))
    )
    return Pattern(columns, keys % (count + 1), position, products)


class Chain:
    """The jump chain with these `chances` from `sources` to `targets`. With `leak`, a node ends it."""

    def __init__(self, sources: Indices, targets: Indices, chances: Array, leak: Array) -> None:
        count = len(leak)
        pattern = analyse(count, sources, targets)
        if pattern is None:
            raise InputError(
                f"the {count} states are too densely linked for a long-run solve; lump states that act alike"
            )
        self.columns, self.rows, self.position, products = pattern
        self.values = sums_by(pattern.slots(sources, targets), chances, len(self.rows)).astype(float)
        self.values[self.columns[self.position + 1, 0] - 1] = leak
        self.work, where = np.empty(128), np.empty(count + 1, dtype=np.int64)
        stride = max(1, min(count, int(3e7 * count / (1 + products)))) if products > 1e8 else count
        for start in range(0, count, stride):
            factor(
                self.columns,
                self.rows,
                SCALAR,
                self.values,
                where,
                self.work,
                start,
                min(start + stride, count),
            )

    def visits(self, entries: Array) -> Array:
        """The mean number of visits to each node, given the `entries` from outside."""
        x = np.zeros(len(entries) + 1)
        x[self.position] = entries
        substitute(self.columns, self.rows, SCALAR, self.values, x, self.work, 1)
        return np.nan_to_num(x[self.position], nan=np.inf, posinf=np.inf)

    def gathered(self, gains: Array) -> Array:
        """The mean sum of `gains` over all visits until the end, from each node."""
        x, values, rows = np.zeros(len(gains) + 1), self.values, self.rows
        x[self.position] = gains
        spans = np.column_stack((self.columns[:-1], self.columns[1:, 0])).tolist()
        with np.errstate(all="ignore"):
            for i, (first, pivot, _) in enumerate(spans):
                x[i] += values[first:pivot] @ x[rows[first:pivot]]
            for i, (_, pivot, end) in reversed(list(enumerate(spans))):
                x[i] = values[pivot] * (x[i] + values[pivot + 1 : end] @ x[rows[pivot + 1 : end]])
        return np.nan_to_num(x[self.position], nan=np.inf, posinf=np.inf)

    def stationary(self) -> Array:
        """The stationary law, for an irreducible chain without a leak."""
        x = np.zeros(len(self.position))
        x[-1] = 1
        for i, (first, pivot) in reversed(list(enumerate(self.columns[:-1].tolist()))):
            if abs(x[i]) > 1e50:  # the last node may be rarer than doubles can tell
                x /= abs(x[i])
            x[self.rows[first:pivot]] += self.values[first:pivot] * x[i]
        return x[self.position] / x.sum()
