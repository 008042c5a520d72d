"""The working memory of the moment kernels: one array for each thread, and where each part of it begins."""

import threading

import numpy as np
from numpy.polynomial import legendre

from fvsmp.piecewise import NODES, ORDER, Array
from fvsmp.solver.kernels.layout import BLOCK, MODES

SHAPES = 64
"""Cost: how many ratios of two cells' widths have their overlap C remembered. `blocks` defines C."""
PIECE = ORDER * BLOCK
"""The doubles of one piece of C, as [node, a, b]. A shape has three pieces."""

SUMS = 0
"""Running sums, one vector for each degree. The elimination kernels use this part too."""
MOMENTS = SUMS + ORDER * MODES
"""The result of `moments`."""
NODE_MASSES = MOMENTS + ORDER
"""Masses at the Gauss nodes that have those moments."""
LATE_VALUES = NODE_MASSES + ORDER
EARLY_VALUES = LATE_VALUES + BLOCK
"""The Legendre polynomials of the later and of the earlier cell, while a shape is made."""
RATIOS = EARLY_VALUES + BLOCK
"""The ratio whose shape each slot holds."""
LEAK = RATIOS + SHAPES
"""The piece that turns the moments of a survival into the block of what outlasts a cell."""
FIRST_SHAPE = LEAK + PIECE

_points, _weights = legendre.leggauss(MODES)
INNER_NODES = (_points + 1) / 2
INNER_WEIGHTS = _weights / 2
"""A Gauss rule on [0, 1] that is exact for the product of two modes."""


def _leak() -> Array:
    """−dC/dξ for a cell and itself, at the lags ξH of the Gauss nodes, as [node, a, b]."""
    entries = (1 - NODES)[:, None] * INNER_NODES
    exits = entries + NODES[:, None]
    derivative = 2 * legendre.legder(np.eye(MODES))
    slopes = legendre.legvander(2 * exits - 1, MODES - 2) @ derivative
    values = legendre.legvander(2 * entries - 1, MODES - 1)
    inside = np.einsum("gia,gib,i,g->gab", values, slopes, INNER_WEIGHTS, 1 - NODES)
    at_the_end = legendre.legvander(1 - 2 * NODES, MODES - 1)[:, :, None]
    norm = 2.0 * np.arange(MODES) + 1
    return (at_the_end - inside) * norm[:, None]


class _Scratch(threading.local):
    def __init__(self) -> None:
        self.array = np.zeros(FIRST_SHAPE + SHAPES * 3 * PIECE)
        self.array[LEAK:FIRST_SHAPE] = _leak().ravel()


_SCRATCH = _Scratch()


def thread_scratch() -> Array:
    """This thread's array. The shapes in it depend on no model, so they stay from one solve to the next."""
    return _SCRATCH.array
