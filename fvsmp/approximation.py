"""Values with errors, how errors combine, and what the tolerance allows."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from fvsmp.doubles import ENDLESS_VALUE, INVISIBLE, TINY
from fvsmp.piecewise import Array

LEAST_SHARE = 1e-6
"""Error: a value below this share of the largest that is asked with it gets no more digits than that."""
SAFETY = 2.0
"""Error: a rough solution is taken to be at least 1.5 times as far off as the fine one. Then

    |fine − truth| ≤ SAFETY · |fine − rough|.
"""
QUOTIENT_SHARE = 1 / 2.5
"""Cost: the share of the tolerance that a value may take, if two may make a quotient."""
FORGOTTEN = 40.0
"""Error: nothing counts once it is discounted by exp(−this)."""

Goal = Callable[[Array], Array]
"""From values to the errors that they may have."""


class Approximation(NamedTuple):
    """Values, and bounds on their errors. NaN marks a value that has no meaning, and `why` says why."""

    value: Array
    error: Array
    why: str = ""

    @classmethod
    def exact(cls, value: Array | float) -> "Approximation":
        return cls(np.array(value, dtype=float), np.zeros(np.shape(value)))

    @classmethod
    def unknown(cls, *shape: int) -> "Approximation":
        return cls.exact(np.full(shape, np.nan))

    @classmethod
    def stacked(cls, rows: Iterable["Approximation"]) -> "Approximation":
        """[row, column], from single rows or from blocks of them."""
        values, errors, _ = zip(*rows, strict=True)
        return cls(np.vstack(values), np.vstack(errors))

    def part(self, *index: Any) -> "Approximation":
        return Approximation(self.value[index], self.error[index], self.why)

    def meets(self, goal: Goal) -> bool:
        return not (self.error > goal(self.value)).any()

    def plus_error(self, more: Array | float) -> "Approximation":
        return Approximation(self.value, self.error + more, self.why)

    def plus(self, other: "Approximation") -> "Approximation":
        return Approximation(self.value + other.value, self.error + other.error, self.why or other.why)

    def scaled(self, factor: Array | float) -> "Approximation":
        return Approximation(self.value * factor, self.error * np.abs(factor), self.why)

    def times(self, other: "Approximation") -> "Approximation":
        """The product: |a b − â b̂| ≤ (error of a) · (|b̂| + error of b) + |â| · (error of b)."""
        error = self.error * (np.abs(other.value) + other.error) + np.abs(self.value) * other.error
        return Approximation(self.value * other.value, error, self.why or other.why)

    def beside(self, other: "Approximation", factor: float = 1.0) -> "Approximation":
        """With `factor` times the distance to another solution added to the error."""
        with np.errstate(invalid="ignore"):
            distance = np.where(self.value == other.value, 0.0, np.abs(self.value - other.value))
        return self.plus_error(factor * np.nan_to_num(distance, nan=np.inf, posinf=np.inf))

    def over(self, other: "Approximation", why: str) -> "Approximation":
        """The quotient. It has no meaning where the divisor cannot be told from 0. Elsewhere

        |a/b − â/b̂| ≤ (error of a + |â/b̂| · error of b) / (|b̂| − error of b).
        """
        known = np.abs(other.value) > np.maximum(2 * other.error, TINY)
        with np.errstate(all="ignore"):
            value = np.where(known, self.value / other.value, np.nan)
            error = (self.error + np.abs(value) * other.error) / (np.abs(other.value) - other.error)
        return Approximation(value, np.where(np.isfinite(value), error, 0.0), "" if known.all() else why)


def by_row(tolerance: float, share: float) -> Goal:
    """As `relative`, with the largest value of each output by itself."""

    def allowed(values: Array) -> Array:
        sizes = np.abs(values)
        largest = sizes.max(axis=-1, keepdims=True, initial=0, where=sizes < ENDLESS_VALUE)
        return np.fmax(tolerance * np.maximum(sizes, share * largest), INVISIBLE)

    return allowed


def relative(tolerance: float, divisor: Array | None = None, share: float = LEAST_SHARE) -> Goal:
    """The goal    error ≤ tolerance · max(|value|, share · largest finite |value|).

    With a `divisor`, that is to hold for the values once they are divided by it.
    """

    def allowed(values: Array) -> Array:
        sizes = np.abs(values)
        shown = sizes if divisor is None else sizes / divisor
        largest = shown.max(initial=0)
        if not largest < ENDLESS_VALUE:
            largest = shown.max(initial=0, where=shown < ENDLESS_VALUE)
        least = tolerance * share * float(largest)
        if divisor is None:
            return np.fmax(tolerance * sizes, max(least, INVISIBLE))
        return np.fmax(tolerance * sizes, np.maximum(least * divisor, INVISIBLE))

    return allowed
