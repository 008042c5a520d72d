"""Values with errors, and what the tolerance allows them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array

INVISIBLE = 1e-280
"""An error this small meets any tolerance: doubles end soon after."""
ENDLESS_VALUE = 1e149
"""A value this large stems from a stand-in for infinity, and is infinite."""

Goal = Callable[[Array], Array]
"""From values to the errors that they may have."""


class Approximation(NamedTuple):
    """Values, and bounds on their errors. NaN marks a value that has no meaning, and `why` says why."""

    value: Array
    error: Array
    why: str = ""

    def meets(self, goal: Goal) -> bool:
        return not (self.error > goal(self.value)).any()

    def beside(self, other: "Approximation", factor: float = 1.0) -> "Approximation":
        """With `factor` times the distance to a less accurate twin added to the error."""
        with np.errstate(invalid="ignore"):
            distance = np.where(self.value == other.value, 0.0, np.abs(self.value - other.value))
        return self._replace(error=self.error + factor * np.nan_to_num(distance, nan=np.inf, posinf=np.inf))

    def over(self, other: "Approximation", why: str) -> "Approximation":
        """The quotient. It has no meaning where the divisor cannot be told from 0."""
        known = np.abs(other.value) > np.maximum(2 * other.error, 1e-300)
        with np.errstate(all="ignore"):
            value = np.where(known, self.value / other.value, np.nan)
            error = (self.error + np.abs(value) * other.error) / (np.abs(other.value) - other.error)
        return Approximation(value, np.where(np.isfinite(value), error, 0.0), "" if known.all() else why)


def relative(tolerance: float, scale: Array | None = None, share: float = 1e-6) -> Goal:
    """The tolerance of the design, for values that are still to be divided by `scale`.

    Each is within `tolerance` of the larger of its own size and a `share` of the largest.
    """

    def allowed(values: Array) -> Array:
        sizes = np.abs(values)
        shown = sizes if scale is None else sizes / scale
        largest = shown.max(initial=0)
        if not largest < ENDLESS_VALUE:
            largest = shown.max(initial=0, where=shown < ENDLESS_VALUE)
        least = tolerance * share * float(largest)
        return np.fmax(
            tolerance * sizes,
            max(least, INVISIBLE) if scale is None else np.maximum(least * scale, INVISIBLE),
        )

    return allowed
