"""Which cells of a solution are to be halved. These are heuristics: they set the cost, and not the error."""

import numpy as np

from fvsmp.piecewise import Array
from fvsmp.solver.kernels.convolution import ROUGH
from fvsmp.solver.schemes.moment import Flow


def urgency(flow: Flow, ratios: Array, shares: Array, times: Array, stalled: int) -> Array:
    """For each cell, how far it is from good enough. Above 1, it is to be halved.

    `ratios` are the errors at `times`, in units of what may be left. `shares` [time, cell] are the parts of
    them that each cell's top modes make. `stalled` counts the rounds that have not helped.
    """
    if ratios.max() <= 1:
        return np.zeros(shares.shape[1])
    failing = ratios > 0.3  # those that pass narrowly are mended too, which often saves a round
    excess = np.minimum(np.maximum(ratios[failing], 1), 1e30)
    if len(shares) == len(times):
        shares = shares[failing]
    else:  # only some of many times have their shares
        excess = excess.max(keepdims=True)
    culprits = (shares > 1e-3).sum(axis=1)
    scores = 12 * (shares * (excess * np.sqrt(culprits))[:, None]).max(axis=0)
    # The rest of the error was made earlier and carried here, so the roughest inflows are suspected.
    carried = float((excess * (1 - shares.sum(axis=1))).max())
    if carried > 0.5 or stalled or scores.max() <= 1:
        roughness = _roughness(flow, times[failing], local=stalled > 0)
        bar = roughness.max() * max(0.3 / max(carried, 1), 0.01) * 0.03**stalled
        scores[(roughness > bar) & (scores < 2)] = 2
    return scores


def _roughness(flow: Flow, times: Array, local: bool) -> Array:
    """Each cell's top modes, beside all that has entered by these times, or also beside its own mass."""
    mesh, moments = flow.mesh, np.abs(flow.inflow[:, :, 0])
    top, entered = moments[:, :, ROUGH:].sum(axis=2), moments[:, :, 0].cumsum(axis=1)
    first = min(int(mesh.searchsorted(times.min())), len(mesh) - 1) - 1
    roughness = top / (np.maximum(entered, entered[:, first, None]) + top + 1e-290)
    if local:
        weight = np.minimum((mesh[1:] - mesh[:-1]) / times.min(), 1)
        roughness = np.maximum(roughness, weight * top / (moments[:, :, 0] + top + 1e-290))
    return roughness.max(axis=0) * (mesh[:-1] <= times.max())
