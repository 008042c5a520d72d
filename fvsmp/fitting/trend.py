"""Whether a unit's later stays in a state differ from its earlier ones, so that repairs do not renew it.

This is the score test of Cox's model with the covariate z = log(1 + earlier stays). At each end of
a stay, its z is compared with the mean z of all stays that reached that age. It assumes no law, and
censoring does not bias it. A test on calendar time would take the wear of a new fleet for a trend.
"""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.fitting.stays import CENSORED, Stays
from fvsmp.piecewise import Array

_FEWEST_EVENTS = 8
"""That end a later stay. With fewer, the score is too far from normal."""


class Trend(NamedTuple):
    """`score` is positive if later stays are shorter. `chance` is that of one as large, with no trend."""

    score: float
    chance: float


def trend_in(stays: Stays) -> Trend | None:
    """None if the stays cannot show one."""
    ended = stays.way != CENSORED
    if stays.counts[ended & (stays.earlier > 0)].sum() < _FEWEST_EVENTS:
        return None
    z = np.log1p(stays.earlier)
    exits = np.where(ended, (stays.lower + stays.upper) / 2, stays.lower)
    moments = stays.counts * np.array([np.ones(len(z)), z, z**2])
    ends = exits[ended]
    at_risk, first, second = _reaching(exits, moments, ends) - _reaching(stays.entry, moments, ends)
    counts, at_risk = stays.counts[ended] * (at_risk > 0.5), np.maximum(at_risk, 1)
    mean = first / at_risk
    variance = counts @ (second / at_risk - mean**2)
    if variance <= 1e-9:
        return None
    score = float(counts @ (z[ended] - mean) / math.sqrt(variance))
    return Trend(score, math.erfc(abs(score) / math.sqrt(2)))


def _reaching(ages: Array, moments: Array, at: Array) -> Array:
    """The sums of `moments` over the rows whose age is `at` least each of these."""
    order = np.argsort(ages)
    tails = np.cumsum(moments[:, order[::-1]], axis=1)[:, ::-1]
    return np.pad(tails, ((0, 0), (0, 1)))[:, ages[order].searchsorted(at)]
