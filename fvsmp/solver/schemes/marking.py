"""Which cells of a solution are to be halved. These are heuristics: they set the cost, and not the error.

A cell is marked if its own top modes make a good part of an error that is too large:

    score = AMBITION · max over times of (its share of the error) · excess · √(cells that share it),
    excess = max(error / (what the cells may leave of it), 1).

What no top mode explains was made earlier and carried along. Then the roughest inflows are suspected.
"""

import numpy as np

from fvsmp.doubles import SMALLEST
from fvsmp.piecewise import Array
from fvsmp.solver.kernels.layout import ROUGH

URGENT = 2000
"""Cost: a cell that scores more is quartered."""
_AMBITION = 12
"""Cost: aiming this far below the goal saves rounds."""
_NARROW_PASS = 0.3
"""Cost: errors above this share of their goal are mended too, which often saves a round."""
_WORST_RATIO = 1e30
"""Range: keeps the scores finite."""
_SHARING = 1e-3
"""Cost: a cell with less than this share of an error does not count among those that share it."""
_CARRIED = 0.5
"""Cost: the unexplained error, in units of the goal, from which rough inflows are suspected."""
_SUSPECT = 0.3
"""Cost: they are those within this share, over that error, of the roughest."""
_LEAST_SUSPECT = 0.01
"""Cost: the circle of suspects begins no wider than this share."""
_WIDENING = 0.03
"""Cost: each round that does not help widens it by this factor."""


def scores(mesh: Array, moments: Array, ratios: Array, shares: Array, times: Array, stalled: int) -> Array:
    """For each cell, how far it is from good enough. Above 1, it is to be halved.

    `moments` [node, cell, mode] are the inflows, and `ratios` the errors at `times` in units of their goal.
    `shares` [time, cell] are the parts of them that each cell's top modes make. `stalled` counts the rounds
    that have not helped.
    """
    if ratios.max() <= 1:
        return np.zeros(len(mesh) - 1)
    failing = ratios > _NARROW_PASS
    excess = np.minimum(np.maximum(ratios[failing], 1), _WORST_RATIO)
    if len(shares) == len(times):
        shares = shares[failing]
    else:  # only some of many times have their shares
        excess = excess.max(keepdims=True)
    sharing = (shares > _SHARING).sum(axis=1)
    by_cell = _AMBITION * (shares * (excess * np.sqrt(sharing))[:, None]).max(axis=0)
    carried = float((excess * (1 - shares.sum(axis=1))).max())
    if carried > _CARRIED or stalled or by_cell.max() <= 1:
        roughness = _roughness(mesh, np.abs(moments), times[failing], local=stalled > 0)
        circle = max(_SUSPECT / max(carried, 1), _LEAST_SUSPECT) * _WIDENING**stalled
        suspects = roughness > circle * roughness.max()
        by_cell[suspects] = np.maximum(by_cell[suspects], 2)
    return by_cell


def _roughness(mesh: Array, sizes: Array, times: Array, local: bool) -> Array:
    """Each cell's top modes, beside all that has entered by these times, or if `local` beside its mass."""
    masses, tops = sizes[:, :, 0], sizes[:, :, ROUGH:].sum(axis=2)
    entered = masses.cumsum(axis=1)
    earliest = min(int(mesh.searchsorted(times.min())), len(mesh) - 1) - 1
    roughness = tops / (np.maximum(entered, entered[:, earliest, None]) + tops + SMALLEST)
    if local:
        share_of_time = np.minimum((mesh[1:] - mesh[:-1]) / times.min(), 1)
        roughness = np.maximum(roughness, share_of_time * tops / (masses + tops + SMALLEST))
    return roughness.max(axis=0) * (mesh[:-1] <= times.max())
