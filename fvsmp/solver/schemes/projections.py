"""A row of a table against the Legendre polynomials of many cells at once."""

import numpy as np

from fvsmp.piecewise import Array
from fvsmp.solver.kernels.blocks import many_blocks
from fvsmp.solver.kernels.layout import MODES, Tables
from fvsmp.solver.kernels.moments import many_moments
from fvsmp.solver.kernels.scratch import thread_scratch


def window_moments(tables: Tables, row: int, lows: Array, highs: Array) -> Array:
    """The moments [*window, mode] of a row's density on each window (low, high]."""
    moments = np.empty((*lows.shape, MODES))
    many_moments(tables, row, lows.flatten(), highs.flatten(), thread_scratch(), moments.reshape(-1))
    return moments


def pair_blocks(tables: Tables, row: int, shapes: Array) -> Array:
    """K [pair, a, b] of a row, for each of `shapes` [pair, (gap, width, earlier width)]."""
    blocks = np.empty((len(shapes), MODES, MODES))
    many_blocks(tables, row, shapes, thread_scratch(), blocks.reshape(-1))
    return blocks
