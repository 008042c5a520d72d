"""Functions that are known only where they are read, on panels that are halved where they need it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from fvsmp.approximation import Approximation
from fvsmp.piecewise import NODES, ORDER, TO_LEGENDRE, Array, Mask, Table, split, splittable

MOST_ROUNDS = 40
_MOST_PANELS = 100_000
"""Cost: after these, what the panels still miss goes into the error."""
NOISE = 2.0
"""Cost: roughness within this many times the error of the readings is not the panel's fault."""
_FAINT = 1e-4
"""Cost: a panel with less than this share of a function's integral gets no more digits than that."""
POINTS, INSIDE = ORDER + 2, 2e-11
"""Error: the readings on a panel. Those at its ends lie this share of the time inside, clear of any jump."""


def points_between(left: Array, right: Array) -> Array:
    """[panel, point]: just inside its left end, its Gauss nodes, and just inside its right end."""
    middle, nodes = (left + right) / 2, left[:, None] + (right - left)[:, None] * NODES
    first, last = np.minimum(left * (1 + INSIDE), middle), np.maximum(right * (1 - INSIDE), middle)
    return np.column_stack((first, nodes, last))


def at_nodes(values: Array) -> Array:
    return values[..., 1:-1]


def roughness(values: Array, edges: Array) -> Array:
    """How far each panel's polynomial may be from the function, on average.

    That is the last two terms of its Legendre series, and what it misses between an end and the nearest node.
    """
    series = at_nodes(values) @ TO_LEGENDRE
    left, right = edges[:-1, None], edges[1:, None]
    places = 2 * (points_between(edges[:-1], edges[1:])[:, [0, -1]] - left) / (right - left) - 1
    ends = (series[..., None, :] * legvander(places, ORDER - 1)).sum(axis=-1)
    # An infinite end shows in the series.
    misses = np.abs(np.nan_to_num(values[..., [0, -1]] - ends, posinf=0))
    return np.abs(series[..., -2:]).sum(axis=-1) + NODES[0] * misses.sum(axis=-1)


class Samples:
    """`read(left, right)` gives the `values` [..., panel, point] on some panels."""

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


class Sampled(NamedTuple):
    """Some functions, and on each panel a bound on their error."""

    values: Table
    errors: Table

    def __call__(self, x: Array) -> Approximation:
        x = np.minimum(x, np.nextafter(self.values.edges[-1], 0))
        return Approximation(self.values(x), self.errors(x))

    def totals(self) -> Approximation:
        return Approximation(self.values.totals(), self.errors.totals())


def tabulated(function: Callable[[Array], Approximation], edges: Array, tolerance: float) -> Sampled:
    """`function(x)` gives [row, x]."""

    def read(left: Array, right: Array) -> Array:
        x = points_between(left, right)
        return np.stack(function(x.ravel())[:2]).reshape(2, -1, *x.shape)

    samples = Samples(read, edges)
    for _ in range(MOST_ROUNDS):
        values, errors = samples.values
        sizes, noise = np.abs(at_nodes(values)).max(axis=-1), at_nodes(errors).max(axis=-1)
        widths = np.diff(samples.edges)
        allowed = tolerance * np.maximum(sizes, _FAINT * (sizes @ widths)[:, None] / widths)
        is_rough = roughness(values, samples.edges) > np.maximum(allowed, NOISE * noise)
        if not samples.refine(is_rough.any(axis=0)):
            break
    values, errors = samples.values
    bounds = at_nodes(errors).max(axis=-1) + roughness(values, samples.edges)
    return Sampled(Table.through(samples.edges, at_nodes(values)), Table.steps(samples.edges, bounds))
