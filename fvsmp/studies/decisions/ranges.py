"""Where a parameter may lie: in an interval, or among some choices."""

import math
from collections.abc import Iterable, Mapping, Sized
from typing import Any, NamedTuple

from fvsmp.errors import InputError, excerpt, located, number, numbers
from fvsmp.studies.points import check_count

_SPANS_DECADES = 20.0
_FROM_ZERO = math.log(1e4)
"""An interval from 0 is searched on a log scale down to exp(−this) of its end, and evenly below."""


class SearchInterval(NamedTuple):
    """An interval, laid over the positions 0 to 1."""

    low: float
    high: float

    @property
    def is_log(self) -> bool:
        return self.low > 0 and self.high >= _SPANS_DECADES * self.low

    def at(self, position: float) -> float:
        if not 0 < position < 1:
            return self.low if position <= 0 else self.high
        if self.is_log:
            return math.exp(math.log(self.low) * (1 - position) + math.log(self.high) * position)
        if self.low == 0:
            return self.high * math.expm1(_FROM_ZERO * position) / math.expm1(_FROM_ZERO)
        return self.low * (1 - position) + self.high * position


Choices = tuple[float, ...]
"""Sorted, and each `as_given`."""


def read_ranges(vary: Any) -> tuple[dict[str, SearchInterval], dict[str, Choices]]:
    """A tuple (low, high) is an interval, and any other collection holds choices."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('give a parameter to vary, as in {"T": (10, 5000)} or {"crew": range(1, 5)}')
    intervals, choices = {}, {}
    for name, given in vary.items():
        with located(f"the range of {excerpt(name)}"):
            if isinstance(given, tuple) and len(given) == 2:
                intervals[name] = _interval(*given)
            else:
                choices[name] = _choices(given)
    return intervals, choices


def _interval(low: Any, high: Any) -> SearchInterval:
    interval = SearchInterval(number("its start", low), number("its end", high))
    if interval.low >= interval.high:
        raise InputError(
            f"it is empty; its end, {interval.high:g}, must lie above its start, {interval.low:g}"
        )
    return interval


def _choices(given: Iterable[float]) -> Choices:
    check_count(len(given) if isinstance(given, Sized) else 0)
    values = sorted(set(numbers("the choices", given)))
    if not values:
        raise InputError("it is empty; give at least one value")
    return tuple(map(as_given, values))


def as_given(value: float) -> float:
    """A whole number is an `int`, since a Python case may count with it."""
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
