"""The best point of a sweep."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from fvsmp.asked import coordinates, measure_keys
from fvsmp.case import Case, standard_measures
from fvsmp.errors import InputError, unknown
from fvsmp.files.results.stored_sweeps import StoredSweep, SweptMeasure
from fvsmp.frames import free_name
from fvsmp.measures.catalogue import MEASURES
from fvsmp.solution import Solution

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
        is_curve = {key: own.is_curve for key, own in sweep.measures.items()}
        goals = [(_key(word, is_curve), 1 if minimise else -1)]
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


def check_goal(word: str, case: Case[Any] | None, varied: Collection[str]) -> None:
    """Refuse before a sweep what `best_row` would refuse after it, if that can be told."""
    if case is None:
        if not word.isdecimal() and re.sub(r"(_\d+)+$", "", word) not in MEASURES:
            raise unknown("measure", word, MEASURES)
        return
    measures = case.measures or standard_measures(Solution(case.model, case.settings))
    is_curve: dict[str, bool] = {}
    for key, own in zip(measure_keys(own.name for own in measures), measures, strict=True):
        stored_as = free_name(key, [*varied, *is_curve])
        is_curve[stored_as] = any(given.size > 1 for given in coordinates(own).values())
    _key(word, is_curve)


def _key(word: str, is_curve: Mapping[str, bool]) -> str:
    keys = list(is_curve)
    key = keys[int(word) - 1] if word in map(str, range(1, len(keys) + 1)) else word
    if key not in keys:
        raise unknown("measure", word, keys)
    if is_curve[key]:
        raise InputError(f"{key} is a curve, and one number is needed; add a measure with a single time")
    return key


def _varies(measure: SweptMeasure) -> bool:
    with np.errstate(invalid="ignore"):
        return bool(
            np.fmax.reduce(measure.values - measure.errors, None)
            > np.fmin.reduce(measure.values + measure.errors, None)
        )
