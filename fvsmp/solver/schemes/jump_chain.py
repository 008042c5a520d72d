"""A Markov chain of jumps, factored once for the mean numbers of visits and for the stationary law."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError
from fvsmp.piecewise import Array, Indices, sums_by
from fvsmp.progress import progress
from fvsmp.solver.kernels.elimination import SCALAR, SCRATCH, factor, substitute
from fvsmp.solver.schemes.elimination import Ordering, ordering

_MOST_PRODUCTS = 3e10
"""Cost: a chain that needs more is refused."""
_LONG, _SLICE = 1e8, 3e7
"""Cost: a factorisation of more products than the first gives Python a chance to see Ctrl-C this often."""
_RESCALE = 1e50
"""Range: a stationary law is scaled down when it passes this, as the last node may be very rare."""


class _ColumnSlots(NamedTuple):
    """The slots of one column of the factors."""

    number: int
    earlier: slice
    pivot: int
    later: slice


class JumpChain:
    """The chain with these `chances` from `sources` to `targets`. With its `leak`, a node ends the chain."""

    def __init__(
        self, sources: Indices, targets: Indices, chances: Array, leak: Array, order: Ordering | None = None
    ) -> None:
        count = len(leak)
        order = order or ordering(count, sources, targets, _MOST_PRODUCTS)
        if order is None:
            raise InputError(
                f"the {count} states are too densely linked for a long-run solve; lump states that act alike"
            )
        self._pattern = order.pattern
        self._columns = order.columns
        self._values = sums_by(order.slots(sources, targets), chances, len(order.pattern.rows))
        self._values[order.leaks[order.columns]] = leak
        slot_of = np.empty(count + 1, dtype=np.int64)
        scratch = np.empty(SCRATCH)
        stride = count if order.products <= _LONG else max(1, int(count * _SLICE / order.products))
        for start in range(0, count, stride):
            if start:
                progress(f"eliminating state {start:,} of {count:,}")
            factor(self._pattern, SCALAR, self._values, slot_of, scratch, start, min(start + stride, count))

    def visits(self, entries: Array) -> Array:
        """The mean number of visits to each node, given the `entries` from outside."""
        x = self._by_column(entries)
        substitute(self._pattern, SCALAR, self._values, x, np.empty(SCRATCH), 1)
        return self._by_node(x)

    def gathered(self, gains: Array) -> Array:
        """The mean sum of `gains` over all visits until the end, from each node: the transposed system."""
        x = self._by_column(gains)
        values, rows = self._values, self._pattern.rows
        columns = list(self._slots())
        with np.errstate(all="ignore"):
            for i, earlier, _, _ in columns:
                x[i] += values[earlier] @ x[rows[earlier]]
            for i, _, pivot, later in reversed(columns):
                x[i] = values[pivot] * (x[i] + values[later] @ x[rows[later]])
        return self._by_node(x)

    def stationary(self) -> Array:
        """The stationary law, for an irreducible chain without a leak."""
        x = np.zeros(len(self._columns))
        x[-1] = 1
        for i, earlier, _, _ in reversed(list(self._slots())):
            if abs(x[i]) > _RESCALE:
                x /= abs(x[i])
            x[self._pattern.rows[earlier]] += self._values[earlier] * x[i]
        return x[self._columns] / x.sum()

    def _slots(self) -> Iterator[_ColumnSlots]:
        starts = self._pattern.starts.tolist()
        for i, pivot in enumerate(self._pattern.pivots.tolist()):
            yield _ColumnSlots(i, slice(starts[i], pivot), pivot, slice(pivot + 1, starts[i + 1]))

    def _by_column(self, values: Array) -> Array:
        """With one more place, for the leak."""
        x = np.zeros(len(values) + 1)
        x[self._columns] = values
        return x

    def _by_node(self, x: Array) -> Array:
        """A sum that has overflowed is infinite."""
        return np.nan_to_num(x[self._columns], nan=np.inf, posinf=np.inf)
