"""Interval availability: the probability of keeping a promise about the share of the time that is up."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from fvsmp.errors import InputError
from fvsmp.piecewise import Array


def shares(name: str, values: Array) -> Array:
    """`values`, if all lie in [0, 1]."""
    for value in values[(values < 0) | (values > 1)].tolist():
        hint = (
            f" It is a share, not a percentage: did you mean {value / 100:.12g}?" if 1 < value <= 100 else ""
        )
        raise InputError(f"{name} must be between 0 and 1, got {value:.12g}.{hint}")
    return values


def windows(rows: Array) -> Array:
    """`rows` as windows [window, (a, b, alpha)], in the order of time."""
    if rows.ndim != 2 or rows.shape[1] != 3:
        raise InputError("windows must be a list of [a, b, alpha], such as [[0, 8760, 0.999]]")
    for number, (begin, end, _) in enumerate(rows.tolist(), 1):
        if min(begin, end) < 0:
            raise InputError(f"window {number} has the negative time {min(begin, end):g}")
        if end < begin:
            raise InputError(
                f"window {number} is reversed: it ends at {end:g}, before it begins at {begin:g}"
            )
        shares(f"alpha of window {number}", rows[number - 1, 2:])
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    for earlier, later in pairwise(rows.tolist()):
        if later[0] < earlier[1]:
            raise InputError(
                f"the windows [{earlier[0]:g}, {earlier[1]:g}] and [{later[0]:g}, {later[1]:g}] overlap"
            )
    return rows


def check_form(args: Mapping[str, Any]) -> None:
    if set(args) not in ({"windows"}, {"t", "alpha"}, {"t", "alpha", "start"}):
        raise InputError('give either "windows", or "t" and "alpha" (with "start" for a later window)')
