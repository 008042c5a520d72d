"""Reading a curve between the points of an even grid, which are at (1, 2, ..., grid) / grid of a window."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.doubles import TINY
from fvsmp.piecewise import Array, Indices

_STENCIL = 10
"""Error: the points of the grid through which a value is interpolated."""
_NEARBY = 1 / 64
"""Error: the share of a window, to each side of a time, over which distances count."""
_BARYCENTRIC = np.array([(-1) ** k * math.comb(_STENCIL - 1, k) for k in range(_STENCIL)])


class Stencil(NamedTuple):
    """How some times are read from a grid: the points [time, point] around each, and their weights."""

    points: Indices
    weights: Array
    nearest: Indices

    @classmethod
    def at(cls, shares: Array, grid: int) -> "Stencil":
        """For these shares of the latest time."""
        position = shares * grid - 1
        first = np.clip(position.astype(int) - _STENCIL // 2 + 1, 0, grid - _STENCIL)
        points = first[:, None] + np.arange(_STENCIL)
        weights = _BARYCENTRIC / (position[:, None] - points + math.sqrt(TINY))
        nearest = np.clip(np.round(position).astype(int), 0, grid - 1)
        return cls(points, weights / weights.sum(axis=1, keepdims=True), nearest)

    def read(self, on_grid: Approximation) -> Approximation:
        """From [row, grid] to [row, time]."""
        values = np.einsum("rtp,tp->rt", on_grid.value[:, self.points], self.weights)
        return Approximation(values, on_grid.error[:, self.nearest])


def distances(one: Array, other: Array) -> Array:
    """Infinite where either is not a number."""
    return np.where(one == other, 0.0, np.fmin(np.abs(one - other), np.inf))


def nearby(values: Array) -> Array:
    """The largest value near each time of [output, time]."""
    largest, reach = values.copy(), 1
    while reach <= _NEARBY * values.shape[1] / 2:
        largest[:, reach:] = np.maximum(largest[:, reach:], largest[:, :-reach])
        largest[:, :-reach] = np.maximum(largest[:, :-reach], largest[:, reach:])
        reach *= 2
    return largest
