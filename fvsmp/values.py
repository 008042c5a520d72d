"""Values that may be undefined or infinite, in the forms that arrays and JSON can hold."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fvsmp.piecewise import Array


def plain(value: Any) -> Any:
    """`value` as JSON holds it. Infinity is "inf", what is undefined is None, and an object is its repr.

    >>> plain({"t": np.array([1.0, np.inf]), "value": np.ma.masked_array([0.5, 0.0], [False, True])})
    {'t': [1.0, 'inf'], 'value': [0.5, None]}
    """
    if isinstance(value, (np.ndarray, np.generic)):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, (str, int, float)):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, range, set, frozenset)):
        return [plain(item) for item in value]
    return repr(value)


def filled(values: Any) -> Array:
    """Values or errors as a plain array, with NaN for those that are undefined."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(np.nan if values is None else values, dtype=float)


def unfilled(values: Array) -> Any:
    """The inverse of `filled`."""
    undefined = np.isnan(values)
    if values.ndim == 0:
        return None if undefined else float(values)
    return np.ma.masked_array(np.where(undefined, 0.0, values), undefined) if undefined.any() else values


def evenly_picked(count: int, most: int) -> list[int]:
    """At most so many of `count` positions, from the first to the last.

    >>> evenly_picked(101, 3), evenly_picked(2, 3)
    ([0, 50, 100], [0, 1])
    """
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
