"""The error of a probability that is read from the plane.

error = SAFETY · (Σ_segments |fine − rough| + the terms of the top modes)     cured by finer cells
      + |P(kept) + P(breach) − 1| · value                                     likewise
      + round-off · √segments · size + precision · value + spilled masses     not cured
      + Σ_nodes entries · (lost + displaced / threshold)                      cured by deeper tables
"""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import SAFETY
from fvsmp.piecewise import Array
from fvsmp.solver.interval.plane import SIDES, UP, Plane, Thresholds

_ROUND_OFF, _SET_UP_SEGMENTS = 1e-15, 16
"""Error: the round-off of each segment, which adds in squares. The tables count as so many more."""
_OF_SUM, _OF_PARTS = 5, 0.2
"""Error: interpolated ages move mass between segments, which cancels in the sum. With them, the distance of
the sums counts this many times, and that of the segments only so many."""


class PlaneReading(NamedTuple):
    value: Array
    curable: Array
    """The error that finer cells would cure."""
    noise: Array
    """The error that neither they nor deeper tables would."""
    lost: Array
    """What the tables' losses can do."""


def reading(
    fine: Plane, rough: Plane | None, side: int, promises: Thresholds, interpolated: bool
) -> PlaneReading:
    """In discrete time there is no `rough` solution, since the `fine` one is exact."""
    sums = fine.read(side, promises)
    value = sums.value
    mass = sum(fine.network.initial.values())
    imbalance = np.abs(value + fine.read(1 - side, promises).value - mass)
    curable = imbalance * (1 if fine.unfinished else np.minimum(np.abs(value), 1))
    segments = sum(axis.segments for axis in fine.axes)
    noise = _ROUND_OFF * math.sqrt(segments + _SET_UP_SEGMENTS) * sums.size + fine.spill_error
    if rough is not None:
        noise += fine.network.precision.relative * np.abs(value)
        gaps = sums.parts - rough.read(side, promises).parts
        by_segment = np.abs(gaps).sum(axis=1)
        if interpolated:
            curable += _OF_SUM * np.abs(gaps.sum(axis=1)) + _OF_PARTS * by_segment + SAFETY * sums.top
        else:
            curable += SAFETY * (by_segment + sums.top)
    binding = promises.uptime > 0  # a promise of no uptime is always kept
    value = np.where(binding, value, mass * (side == UP))
    return PlaneReading(value, curable * binding, noise * binding, table_losses(fine, promises))


def table_losses(plane: Plane, promises: Thresholds) -> Array:
    summary = plane.network.summary
    lost = np.zeros(len(promises.uptime))
    for side in SIDES:
        nodes, entries = plane.halves[side].nodes, plane.entries(side)
        threshold = np.where(promises[side] > 0, promises[side], np.inf)
        lost += entries @ summary.lost[nodes] + entries @ summary.displaced[nodes] / threshold
    return lost * (promises.uptime > 0)
