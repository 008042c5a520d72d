"""A fit beside the data, as the share of stays that have ended by each age.

A racing transition is shown as if it were the only one. In the kernel form it is the share of all
stays that have ended that way, p F(x), since the data do not tell where a censored stay was bound.
"""

from typing import NamedTuple

import numpy as np

from fvsmp.fitting.choice import Candidate, LawChoice
from fvsmp.fitting.evidence import Evidence
from fvsmp.fitting.likelihood import log_probabilities
from fvsmp.fitting.nonparametric import product_limit
from fvsmp.piecewise import Array

_NUDGE = 1e-3
"""Of a standard error, for the slopes of the delta method."""


class ObservedShares(NamedTuple):
    ages: Array
    shares: Array
    method: str


def observed_shares(choice: LawChoice, way: int) -> ObservedShares:
    """An exact time stands at the middle of its step. A bracket tells the share only at its end."""
    evidence = Evidence.of(choice.stays)
    has_brackets = bool(choice.stays.is_bracketed.any())
    counted = evidence.rough() if has_brackets else evidence
    estimate = product_limit(counted)
    ages, since = estimate.ages * evidence.unit, np.array([estimate.since * evidence.unit])
    # What happened before the first entry is known only from the fit.
    before = fitted_shares(choice, choice.best, way, since)[0]
    if choice.kernel:
        ways = range(len(choice.best.laws))
        going_on = 1 - sum(fitted_shares(choice, choice.best, k, since)[0] for k in ways)
        steps = estimate.masses[way] * going_on
        shares = before + np.cumsum(steps)
    else:
        shares = 1 - (1 - before) * np.cumprod(1 - estimate.hazards[way])
        steps = np.diff(shares, prepend=before)
    is_exact = np.isin(estimate.ages, counted.exact[way].ages)
    shown = steps > 1e-6 / choice.stays.counts.sum()
    if has_brackets:
        method = "Turnbull"
    elif choice.kernel and len(estimate.hazards) > 1:
        method = "Aalen-Johansen"
    else:
        method = "Kaplan-Meier"
    return ObservedShares(ages[shown], (shares - steps / 2 * is_exact)[shown], method)


def fitted_shares(
    choice: LawChoice, candidate: Candidate, way: int, ages: Array, theta: Array | None = None
) -> Array:
    maximum = candidate.maximum
    theta = maximum.peak.theta if theta is None else theta
    shares = maximum.families[way].law(theta[maximum.slices[way]].tolist()).cdf(ages / candidate.unit)
    return shares * np.exp(log_probabilities(theta[maximum.odds])[way]) if choice.kernel else shares


def fitted_band(choice: LawChoice, way: int, ages: Array, deviations: float) -> tuple[Array, Array]:
    """The best fit's shares, so many standard errors down and up in log(−log(1 − share))."""
    peak = choice.best.maximum.peak

    def height(theta: Array) -> Array:
        shares = fitted_shares(choice, choice.best, way, ages, theta)
        return np.log(-np.log1p(-np.clip(shares, 1e-300, 1 - 1e-16)))

    variances, axes = np.linalg.eigh(peak.covariance)
    centre, variance = height(peak.theta), np.zeros(len(ages))
    for axis in (axes * np.sqrt(np.abs(variances))).T:
        variance += ((height(peak.theta + _NUDGE * axis) - centre) / _NUDGE) ** 2
    low, high = (np.minimum(centre + sign * deviations * np.sqrt(variance), 4) for sign in (-1, 1))
    return -np.expm1(-np.exp(low)), -np.expm1(-np.exp(high))
