"""From equal cells to the few that hold the same inflows, for densities and result files."""

import numpy as np

from fvsmp.piecewise import Array, Indices, Mask
from fvsmp.solver.kernels.layout import MODES, ROUGH
from fvsmp.solver.kernels.pyramid import JOIN, SHARED, SPLIT

_TOP_SHARE = 0.1
"""Cost: the top modes of a joined cell may be larger than what it loses, by one over this."""
_OF_MEAN = 1e-3
"""Error: an inflow is judged by itself down to this share of its mean."""
_AT_ONCE = 2**12
"""Cost: so many cells stay in the processor's cache. No more are joined into one."""

_JOIN = JOIN.reshape(2 * MODES, MODES)
_FLAWS = np.hstack((np.eye(2 * MODES) - _JOIN @ np.hstack(tuple(SPLIT)), _TOP_SHARE * _JOIN[:, ROUGH:]))
"""From the moments of two halves to what joining them loses, and to the top modes of the whole."""


def coarsened(moments: Array, precision: float) -> tuple[Indices, Array]:
    """The edges, counted in the given cells, and the moments [node, cell, (fine, rough), mode] between them.

    Two halves are joined wherever that changes no inflow by more than the share `precision`.
    """
    count = moments.shape[1]
    least = _OF_MEAN * np.abs(moments[:, :, 0, 0]).mean(axis=1, keepdims=True)
    kept_starts, kept = [], []
    for first in range(0, count, _AT_ONCE):
        starts, cells = np.arange(first, min(first + _AT_ONCE, count)), moments[:, first : first + _AT_ONCE]
        span = 1
        while len(starts):
            earlier = np.flatnonzero((starts[:-1] % (2 * span) == 0) & (np.diff(starts) == span))
            halves = np.concatenate((cells[:, earlier], cells[:, earlier + 1]), axis=-1)
            joins = _can_be_joined(halves[:, :, 0], 2 * span * least, precision)
            stays = np.ones(len(starts), bool)
            stays[earlier[joins]] = stays[earlier[joins] + 1] = False
            kept_starts.append(starts[stays])
            kept.append(cells[:, stays])
            starts, cells, span = starts[earlier[joins]], _joined(halves[:, joins]), 2 * span
    order = np.argsort(starts := np.concatenate(kept_starts))
    return np.append(starts[order], count), np.ascontiguousarray(np.concatenate(kept, axis=1)[:, order])


def _can_be_joined(halves: Array, least: Array, precision: float) -> Mask:
    """For the moments [node, pair, mode of either half]. No mass counts as less than each node's `least`."""
    flaws = np.abs(halves @ _FLAWS) @ np.ones(_FLAWS.shape[1])
    masses = np.abs(halves[:, :, 0] + halves[:, :, MODES])
    return np.logical_and.reduce(flaws <= precision * (masses + least))


def _joined(halves: Array) -> Array:
    whole = (halves.reshape(-1, 2 * MODES) @ _JOIN).reshape(*halves.shape[:-1], MODES)
    whole[:, :, 1] *= SHARED
    return whole
