"""A derivative with its error, from values that each have an error of their own.

The derivative is that of a curve through the values: f′(0) ≈ Σ w_k f(x_k). Its error is

    Σ |w_k| error_k  +  |the change when the farthest points are left out|  +  |half a jump in the slope|.

The first term bounds all that a change of the solver's mesh can do. Wide steps keep it small, and a
high order pays for them. The last finds a kink at 0, which central differences alone would average away.
"""

from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array

_INNER, _MIDDLE = 1 / np.pi**1.25, 1 / np.e**0.7
OFFSETS = np.array([0, _INNER, -_INNER, _MIDDLE, -_MIDDLE, 1, -1])
"""In steps, nearest first. In whole ratios, each might skip whole periods of a timer, and look smooth."""
_ROUND_OFF = 4 * np.finfo(float).eps


class Slope(NamedTuple):
    """For each value of a measure. `noise` is the part of the `error` that shorter steps would make worse."""

    value: Array
    error: Array
    noise: Array

    def where(self, chosen: Array, other: "Slope") -> "Slope":
        return Slope(*(np.where(chosen, theirs, ours) for ours, theirs in zip(self, other, strict=True)))

    def checked_by(self, nearby: "Slope", allowance: Array) -> "Slope":
        """With an error that reaches a slope over a very short step, if that is far from it."""
        apart = np.abs(nearby.value - self.value)
        is_refuted = apart > nearby.error + self.error + allowance
        return self._replace(error=np.where(is_refuted, apart + nearby.error, self.error))

    def refined_by(self, closer: "Slope") -> "Slope":
        """Shorter steps win if they are more accurate, or show that the longer ones have missed something."""
        contradicts = np.abs(closer.value - self.value) > closer.error + self.error
        return self.where((closer.error < self.error) | contradicts | np.isnan(self.value), closer)


def slope_of(offsets: Array, values: Array, errors: Array) -> Slope:
    """Per step, from `values[offset, value]` at some of the `OFFSETS`, with 0 first. NaN marks no slope."""
    errors = errors + _ROUND_OFF * np.abs(values)
    if len(offsets) < 3:
        return Slope(*np.full((3, values.shape[1]), np.nan))
    changes, is_whole = values - values[0], len(offsets) == len(OFFSETS)
    powers = np.vander(offsets, increasing=True)
    if is_whole:
        powers[:, -1] = np.abs(offsets)
    weights, nearer = np.linalg.inv(powers), len(offsets) - 1 - is_whole
    rough = np.linalg.inv(np.vander(offsets[:nearer], increasing=True))[1] @ changes[:nearer]
    value, noise = weights[1] @ changes, np.abs(weights[1]) @ errors
    fine = Slope(value, noise + np.abs(value - rough) + is_whole * np.abs(weights[-1] @ changes), noise)
    if not is_whole:
        return fine
    # In much noise, as of a simulation, the two farthest points alone do better.
    wide, half = (changes[5] - changes[6]) / 2, (changes[3] - changes[4]) / (2 * _MIDDLE)
    bends = 2 * np.abs(wide - half) + np.abs(changes[5] + changes[6]) / 2
    plain = Slope(wide, (errors[5] + errors[6]) / 2 + bends, (errors[5] + errors[6]) / 2)
    return fine.where(plain.error < fine.error, plain)


def difference(centre: Array, other: Array, step: float) -> Slope:
    """The change from one row of values and errors to another, per `step`."""
    with np.errstate(invalid="ignore"):
        error = (centre[1] + other[1] + 2 * _ROUND_OFF * np.abs(centre[0])) / abs(step)
        return Slope((other[0] - centre[0]) / step, error, error)
