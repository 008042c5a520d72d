"""Replacing a continuous index of states by nodes.

Whatever is computed from a state depends smoothly on its index y, so a jump to y may be replaced
by jumps to the nodes y_k with the Lagrange weights ℓ_k(y). Some of these are negative; they add up
to 1, and the error falls geometrically with the number of nodes.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fvsmp.piecewise import Array


@cache
def gauss(order: int) -> tuple[Array, Array, Array]:
    """Gauss nodes and weights on [0, 1], and the Legendre series [degree, node] of each ℓ."""
    points, weights = legendre.leggauss(order)
    series = legendre.legvander(points, order - 1) * weights[:, None] * (np.arange(order) + 0.5)
    return (points + 1) / 2, weights / 2, series.T


class Nodes(NamedTuple):
    """`order` Gauss nodes on each panel between `edges`."""

    edges: Array
    order: int

    @classmethod
    def between(cls, ends: Array, panels: int, order: int) -> "Nodes":
        """With so many equal panels from each of the `ends` to the next."""
        positions = np.arange((len(ends) - 1) * panels + 1) / panels
        return cls(np.interp(positions, range(len(ends)), ends), order)

    @property
    def points(self) -> Array:
        return (self.edges[:-1, None] + np.diff(self.edges)[:, None] * gauss(self.order)[0]).ravel()

    def weights(self, y: Array) -> Array:
        """ℓ_k(y) as [node, *y.shape]. Beyond the edges, the end values hold."""
        flat = np.clip(y.ravel(), self.edges[0], self.edges[-1])
        panel = np.minimum(self.edges.searchsorted(flat, "right") - 1, len(self.edges) - 2)
        local = 2 * (flat - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        weights = np.zeros((len(self.edges) - 1, self.order, flat.size))
        weights[panel, :, np.arange(flat.size)] = (
            legendre.legvander(local, self.order - 1) @ gauss(self.order)[2]
        )
        return weights.reshape(-1, *y.shape)
