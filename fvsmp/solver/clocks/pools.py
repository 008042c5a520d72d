"""Several equal ages as one axis.

If n dials can be swapped freely, only the symmetric part of their tensor has any effect. It has one unknown
for each multiset α of n indices, which is nearly n! times fewer. With N(α) for the orders in which α can be
written, that unknown is √N(α) times the entry of the tensor, so lengths stay as they were.

All follows from how multisets join: the unknown of α + β stands beside those of α and β with the factor

    √(N(α) · N(β) / N(α + β)).

Multisets are ranked by their largest index first, so ageing stays lower triangular. One dial is a pool too.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array, Indices
from fvsmp.solver.clocks.axes import AgeAxis

_KEPT = 64
"""Cost: the tables of each kind that are kept."""


class Sparse(NamedTuple):
    """A matrix of this `width`. Its `entries` lie row after row, and each row has one of the `lengths`."""

    width: int
    lengths: Indices
    columns: Indices
    entries: Array


class _Multisets(NamedTuple):
    """All of one size, by rank: their rising `indices` [multiset, member], and √N."""

    indices: Indices
    roots: Array


class _Joins(NamedTuple):
    """For one multiset of each of some sizes, as [all but the last, the last]: their sum, and its factor."""

    ranks: Indices
    factors: Array


def pool_size(order: int, count: int) -> int:
    return math.comb(order + count - 1, count)


def below_diagonal(axis: AgeAxis, count: int) -> int:
    """The entries that `ageing` has there."""
    return pool_size(axis.order, count - 1) * len(axis.couplings[0])


@lru_cache(_KEPT)
def _multisets(order: int, count: int) -> _Multisets:
    if not count:
        return _Multisets(np.zeros((1, 0), np.int64), np.ones(1))
    fewer = _multisets(order, count - 1)
    up_to = [pool_size(largest + 1, count - 1) for largest in range(order)]
    others = np.concatenate([np.arange(size) for size in up_to])
    indices = np.column_stack((fewer.indices[others], np.arange(order).repeat(up_to)))
    repeats = (indices == indices[:, -1:]).sum(axis=1)
    return _Multisets(indices, fewer.roots[others] * np.sqrt(count / repeats))


@lru_cache(_KEPT)
def _joins(order: int, counts: tuple[int, ...]) -> _Joins:
    parts = [_multisets(order, count) for count in counts]
    chosen = np.indices([len(part.roots) for part in parts]).reshape(len(parts), -1)
    members = np.sort(np.hstack([part.indices[own] for part, own in zip(parts, chosen, strict=True)]))
    ranks = np.zeros(len(members), np.int64)
    for position, indices in enumerate(members.T):
        ranks += np.array([pool_size(index, position + 1) for index in range(order)])[indices]
    roots = np.prod([part.roots[own] for part, own in zip(parts, chosen, strict=True)], axis=0)
    factors = roots / _multisets(order, sum(counts)).roots[ranks]
    shape = -1, len(parts[-1].roots)
    return _Joins(ranks.reshape(shape), factors.reshape(shape))


def power(vector: Array, count: int) -> Array:
    """The same vector along each of so many dials."""
    if count == 1:
        return vector
    indices, roots = _multisets(len(vector), count)
    return roots * vector[indices].prod(axis=1)


def _gathered(shape: tuple[int, int], rows: Indices, columns: Indices, entries: Array) -> Sparse:
    """The entries of a row stay in their order."""
    by_row = rows.argsort(kind="stable")
    return Sparse(shape[1], np.bincount(rows, minlength=shape[0]), columns[by_row], entries[by_row])


def _one_row(vector: Array) -> Sparse:
    (columns,) = vector.nonzero()
    return Sparse(len(vector), np.array([len(columns)]), columns, vector[columns])


def ageing(axis: AgeAxis, count: int) -> Sparse:
    """The Kronecker sum of A. Each row ends with its diagonal, even if that is 0."""
    ranks, factors = _joins(axis.order, (count - 1, 1))
    later, earlier = axis.couplings
    couplings = count * factors[:, later] * factors[:, earlier] * axis.matrix[later, earlier]
    diagonal = axis.matrix.diagonal()[_multisets(axis.order, count).indices].sum(axis=1)
    own = np.arange(len(diagonal))
    return _gathered(
        (len(own), len(own)),
        np.concatenate((ranks[:, later].ravel(), own)),
        np.concatenate((ranks[:, earlier].ravel(), own)),
        np.concatenate((couplings.ravel(), diagonal)),
    )


def opening(axis: AgeAxis, count: int, arrivals: tuple[int, ...]) -> Sparse:
    """From the axes of the pools that arrive, with so many dials each. The other dials start anew."""
    started = count - sum(arrivals)
    ranks, factors = _joins(axis.order, (*arrivals, started))
    entries = factors * power(axis.entry, started)
    used = entries.nonzero()
    return _gathered((pool_size(axis.order, count), len(ranks)), ranks[used], used[0], entries[used])


def dropping(axis: AgeAxis, count: int) -> Sparse:
    return _one_row(power(axis.survival, count))


def firing(axis: AgeAxis, count: int, cause: int, others_go_on: bool) -> Sparse:
    """One given dial ends by this cause."""
    if count == 1:
        return _one_row(axis.fluxes[cause])
    ranks, factors = _joins(axis.order, (count - 1, 1))
    entries, size = factors * axis.fluxes[cause], pool_size(axis.order, count)
    if others_go_on:
        return Sparse(size, np.full(len(ranks), axis.order), ranks.ravel(), entries.ravel())
    vector = np.zeros(size, complex)
    np.add.at(vector, ranks, entries * power(axis.survival, count - 1)[:, None])
    return _one_row(vector)
