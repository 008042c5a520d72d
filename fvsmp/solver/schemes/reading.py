"""The error of values that are read from the cells of the moment scheme.

On a mesh that has resolved the solution, a value is stated with

    error = SAFETY · (its distance from the rough solution, cell by cell), and MARGIN times that if it fits
          + ROUND_OFF · (roundings + SET_UP) · (the size of its terms).
"""

from typing import NamedTuple

import numpy as np

from fvsmp.approximation import SAFETY, Approximation, Goal
from fvsmp.doubles import ENDLESS_VALUE
from fvsmp.piecewise import Array
from fvsmp.solver.kernels.convolution import Convolved

_ROUND_OFF, _SET_UP = 4e-15, 4
"""Error: the relative round-off of each step. The tables and the reading count as so many more."""
_MARGIN = 2
"""Error: where a cell hides a spike, both solutions are about as far off, and may agree by chance. So the
distance counts this many times more, as far as the goal has room for it."""
_UNRESOLVED = 3
"""Error: on a mesh that has not met the goal, the fine solution may be no better than the rough one."""
_UNRESOLVED_OSCILLATION = 10
"""Error: there an oscillation may also be this many times as large as its trace suggests."""
_CELL_SHARE = 0.7
"""Cost: the share of the goal that the cells may use. The rest is for the tables."""
_KNOWN = 10
"""Cost: a value this many times its error is known, and is to keep its digits."""


class Reading(NamedTuple):
    """Values [output, time] on one mesh."""

    value: Array
    curable: Array
    """The error that finer cells would cure."""
    noise: Array
    """The error that they would not."""
    allowed: Array
    """The goal."""
    ratios: Array
    """[time]: the curable error, in units of what may be left."""

    @classmethod
    def of(
        cls, sums: Convolved, times: Array, goal: Goal, roundings: float, spill: Array | float = 0.0
    ) -> "Reading":
        """`spill` is the error of the point masses that were not followed."""
        curable = sums.error * (SAFETY * np.sign(times))  # a value at the time 0 is exact
        noise = _ROUND_OFF * (roundings + _SET_UP) * sums.size + spill
        allowed = goal(sums.value)
        ratios = (curable / np.maximum(_CELL_SHARE * allowed, noise)).max(axis=0)
        return cls(sums.value, curable, noise, allowed, ratios)

    @property
    def sizes(self) -> Array:
        """|value|, with 0 for an infinite one."""
        sizes = np.abs(self.value)
        return np.where(sizes < ENDLESS_VALUE, sizes, 0.0)

    @property
    def faintest(self) -> float:
        """The smallest value that is known, and is wanted to relative accuracy."""
        sizes = np.abs(self.value)
        return float(sizes.min(initial=1, where=sizes > _KNOWN * np.maximum(self.curable, self.allowed)))

    def resolved(self) -> Approximation:
        room = np.maximum(_CELL_SHARE * self.allowed, self.curable)
        return Approximation(self.value, np.minimum(_MARGIN * self.curable, room) + self.noise)

    def unresolved(self, amplitude: float) -> Approximation:
        """Such an estimate is itself uncertain. The cells may hide an oscillation of this `amplitude`."""
        error = self.curable * (_UNRESOLVED if self.ratios.max() > 1 else 1) + self.noise
        return Approximation(self.value, error + _UNRESOLVED_OSCILLATION * amplitude * self.sizes.max())
