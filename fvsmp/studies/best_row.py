"""The best point of a sweep."""

import re
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError, unknown
from fvsmp.files.results.stored_sweeps import StoredSweep, SweptMeasure

_COST = re.compile(r"reward=[^,]*cost", re.IGNORECASE)
_BETTER_LOW = re.compile(
    r".*unavailability|unreliability|.*rocof|failure_rate|expected_failures|mdt|mttr|interval_breach"
)
_BETTER_HIGH = re.compile(
    r".*(?:availability|reliability|output|life)|mttf|mut|mtbf|life_quantile|promisable_share"
)


class BestRow(NamedTuple):
    """`row` counts in the grid's order. It has the least of `key`, or with `sign` −1 the greatest."""

    row: int
    key: str
    sign: int


def best_row(sweep: StoredSweep, minimise: str | None = None, maximise: str | None = None) -> BestRow | None:
    """By default it has the least cost, or else the best of the first measure that tells the points apart."""
    if word := minimise or maximise:
        goals = [(_key(sweep, word), 1 if minimise else -1)]
    else:
        numbers = {key: own for key, own in sweep.measures.items() if not own.is_curve and _varies(own)}
        goals = [(key, 1) for key, own in numbers.items() if _COST.search(own.arguments)]
        for key, own in numbers.items():
            if _BETTER_LOW.fullmatch(own.name):
                goals.append((key, 1))
            elif _BETTER_HIGH.fullmatch(own.name):
                goals.append((key, -1))
    for key, sign in goals:
        values = sweep.measures[key].values[:, 0]
        if not np.isnan(values).all():
            return BestRow(int(np.argmin(np.nan_to_num(sign * values, nan=np.inf))), key, sign)
    return None


def _key(sweep: StoredSweep, word: str) -> str:
    keys = list(sweep.measures)
    key = keys[int(word) - 1] if word in map(str, range(1, len(keys) + 1)) else word
    if key not in keys:
        raise unknown("measure", word, keys)
    if sweep.measures[key].is_curve:
        raise InputError(f"{key} is a curve, and one number is needed; add a measure with a single time")
    return key


def _varies(measure: SweptMeasure) -> bool:
    with np.errstate(invalid="ignore"):
        return bool(
            np.fmax.reduce(measure.values - measure.errors, None)
            > np.fmin.reduce(measure.values + measure.errors, None)
        )
