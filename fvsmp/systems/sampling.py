"""Functions that are known only where they are read, on panels that are halved where they need it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.piecewise import NODES, TO_LEGENDRE, Array, Mask, Table, split, splittable

MOST_ROUNDS = 40
_MOST_PANELS = 100_000
"""Cost: after these, what the panels still miss goes into the error."""
NOISE = 2.0
"""Cost: roughness within this many times the error of the readings is not the panel's fault."""
_FAINT = 1e-3
"""Cost: a panel below this share of the largest value gets no more digits than that."""


def nodes_between(left: Array, right: Array) -> Array:
    """The Gauss points [panel, node]."""
    return left[:, None] + (right - left)[:, None] * NODES


def roughness(values: Array) -> Array:
    """How far each panel's polynomial may be from the function: the last two terms of its Legendre series."""
    return np.abs(values @ TO_LEGENDRE[:, -2:]).sum(axis=-1)


class Samples:
    """`read(left, right)` gives the `values` [..., panel, node] on some panels."""

    def __init__(self, read: Callable[[Array, Array], Array], edges: Array) -> None:
        self._read = read
        self.edges = edges
        self.values = read(edges[:-1], edges[1:])

    def refine(self, marked: Mask) -> bool:
        """Split these panels, and tell whether any could be."""
        marked = marked & splittable(self.edges)
        if not marked.any() or len(self.edges) > _MOST_PANELS:
            return False
        edges = split(self.edges, marked)
        parents = self.edges.searchsorted(edges[:-1], "right") - 1
        is_new = marked[parents]
        values = self.values[..., parents, :]
        values[..., is_new, :] = self._read(edges[:-1][is_new], edges[1:][is_new])
        self.edges, self.values = edges, values
        return True


class Tabulation(NamedTuple):
    """Some functions, and on each panel a bound on their error."""

    values: Table
    errors: Table

    def __call__(self, x: Array) -> Approximation:
        x = np.minimum(x, np.nextafter(self.values.edges[-1], 0))
        return Approximation(self.values(x), self.errors(x))

    def totals(self) -> Approximation:
        return Approximation(self.values.totals(), self.errors.totals())


def tabulated(function: Callable[[Array], Approximation], edges: Array, tolerance: float) -> Tabulation:
    """`function(x)` gives [row, x]."""

    def read(left: Array, right: Array) -> Array:
        x = nodes_between(left, right)
        return np.stack(function(x.ravel())[:2]).reshape(2, -1, *x.shape)

    samples = Samples(read, edges)
    for _ in range(MOST_ROUNDS):
        values, errors = samples.values
        sizes = np.abs(values).max(axis=-1)
        means = sizes @ np.diff(samples.edges) / (edges[-1] - edges[0])
        allowed = tolerance * np.maximum(sizes, _FAINT * means[:, None])
        if not samples.refine(
            (roughness(values) > np.maximum(allowed, NOISE * errors.max(axis=-1))).any(axis=0)
        ):
            break
    values, errors = samples.values
    bounds = errors.max(axis=-1) + roughness(values)
    return Tabulation(Table.through(samples.edges, values), Table.steps(samples.edges, bounds))
