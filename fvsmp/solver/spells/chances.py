"""The chances of leaving at old ages of discrete time, from each clock's cumulative hazard H.

A clock fires in the step after k with the chance 1 − exp(−(H(k + 1) − H(k))). That difference carries the
round-off of H, which at an old age is much of it. Where H is smooth, a longer span gives more digits.
"""

import numpy as np

from fvsmp.piecewise import Array
from fvsmp.solver.spells.listing import BlockRule
from fvsmp.solver.spells.risks import Risks

_HAZARD_NOISE = 2e-15
"""Error: the relative round-off of a cumulative hazard."""
_SPAN = 1e-5
"""Error: a central difference over this share of the age is off by about its square."""
_NARROW = 1e-4
"""Error: on a block of less than this share of its age, H changes too little to give its own slope."""


def chances_of_hazards(risks: Risks, ages: Array, cumulative: Array, hazards: Array) -> Array:
    """[outlet, age], from each clock's `cumulative` hazard at these ages and its growth in the next step."""
    chances = -np.expm1(-hazards)
    if risks.mixture:
        drawn = risks.mixture.blend(cumulative)[1]
        chances = np.where(drawn > 0, chances * drawn, 0)
    return risks.by_outlet(chances, ages + 1)


def step_hazards(risks: Risks, ages: Array) -> tuple[Array, Array]:
    """H(k) and H(k + 1) − H(k), as [clock, age]. A longer span serves wherever round-off allows for it."""
    here = _cumulative(risks, ages)
    short = np.nan_to_num(_cumulative(risks, ages + 1) - here, nan=np.inf, posinf=np.inf)
    span = np.floor(_SPAN * ages)
    long = (_cumulative(risks, ages + 1 + span) - _cumulative(risks, ages - span)) / (2 * span + 1)
    return here, np.where(np.abs(long - short) <= _HAZARD_NOISE * here, long, short)


def is_narrow(age: float, width: float) -> bool:
    return width < _NARROW * age


def on_block(risks: Risks, ages: Array, rule: BlockRule) -> Array:
    """The chances [outlet, point] at the points of a block. A jump of H makes them rough, or NaN."""
    if not risks.clocks:
        return np.empty((0, len(ages)))
    if is_narrow(ages[0], rule.points[-1]):
        cumulative, hazards = step_hazards(risks, ages)
        missed = cumulative[:, -1] - cumulative[:, 0] - hazards[:, :-1] @ rule.weights
        hazards[~(np.abs(missed) <= 2 * _HAZARD_NOISE * cumulative[:, 0] + _SPAN**2)] = np.nan
    else:
        cumulative = _cumulative(risks, ages)
        series = (cumulative - cumulative[:, :1]) @ rule.through_points.T
        series[:, 2:][np.abs(series[:, 2:]) < _HAZARD_NOISE * cumulative[:, :1]] = 0
        hazards = series @ rule.term_differences.T
    hazards[np.isinf(cumulative[:, 0])] = np.inf
    return chances_of_hazards(risks, ages, cumulative, hazards)


def _cumulative(risks: Risks, ages: Array) -> Array:
    return np.array([clock.law.hazards(ages)[0] for clock in risks.clocks])
