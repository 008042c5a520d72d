"""From equal cells to the few that hold the same inflows, for densities and result files."""

import numpy as np

from fvsmp.piecewise import Array
from fvsmp.solver.kernels.layout import MODES, ROUGH
from fvsmp.solver.kernels.pyramid import JOIN, SHARED, SPLIT

_TOP_SHARE = 0.1
"""Cost: the top modes of a joined cell may be larger than what it loses, by one over this."""
_OF_MEAN = 1e-3
"""Error: an inflow is judged by itself down to this share of its mean."""
_JOIN, _SPLIT = JOIN.reshape(2 * MODES, MODES), np.hstack(tuple(SPLIT))


def coarsened(moments: Array, precision: float) -> tuple[Array, Array]:
    """The edges, counted in the given cells, and the moments [node, cell, (fine, rough), mode] between them.

    Two halves are joined wherever that changes no inflow by more than the share `precision`.
    """
    least = _OF_MEAN * np.abs(moments[:, :, 0, 0]).mean(axis=1, keepdims=True)
    starts, span, end = np.arange(moments.shape[1]), 1, moments.shape[1]
    kept_starts, kept = [], []
    while len(starts):
        earlier = np.flatnonzero((starts[:-1] % (2 * span) == 0) & (np.diff(starts) == span))
        halves = np.concatenate((moments[:, earlier], moments[:, earlier + 1]), axis=-1)
        whole = (halves.reshape(-1, 2 * MODES) @ _JOIN).reshape(len(moments), len(earlier), 2, MODES)
        whole[:, :, 1] *= SHARED
        fine = whole[:, :, 0]
        lost = np.abs(halves[:, :, 0] - fine @ _SPLIT).sum(axis=-1)
        tops = np.abs(fine[:, :, ROUGH:]).sum(axis=-1)
        allowed = precision * (np.abs(fine[:, :, 0]) + 2 * span * least)
        joins = (np.maximum(lost, _TOP_SHARE * tops) <= allowed).all(axis=0)

        stays = np.ones(len(starts), bool)
        stays[earlier[joins]] = stays[earlier[joins] + 1] = False
        kept_starts.append(starts[stays])
        kept.append(moments[:, stays])
        starts, span, moments = starts[earlier[joins]], 2 * span, whole[:, joins]
    order = np.argsort(starts := np.concatenate(kept_starts))
    return np.append(starts[order], end), np.ascontiguousarray(np.concatenate(kept, axis=1)[:, order])
