"""The step of which some fixed delays are all multiples, as those of a log or a timetable are."""

from fractions import Fraction

import numpy as np

from fvsmp.doubles import SAME_TIME
from fvsmp.piecewise import Array, Mask


def is_multiple(ages: Array, step: float) -> Mask:
    """To within the round-off of a decimal number and of its unit."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.abs(ages - step * np.round(ages / step)) <= SAME_TIME / 2 * ages


def common_step(ages: Array, least: float) -> float | None:
    """The longest step of these ages above 0, unless it would be shorter than `least`.

    >>> common_step(np.array([593.6, 1244.6, 4.5]), least=0.01), common_step(np.array([1, np.pi]), least=1e-6)
    (0.1, None)
    """
    if not len(ages) or (shortest := float(ages.min())) < least:
        return None
    parts = 1
    while len(others := ages[~is_multiple(ages, step := shortest / parts)]):
        finer = Fraction(others[0] / step).limit_denominator(int(step / least) or 1).denominator
        if finer == 1:
            return None
        parts *= finer
    return step
