"""The dates of proof tests."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import SAME_TIME
from fvsmp.piecewise import Array


class Schedule(NamedTuple):
    """Tests at `first` + n × `interval`, for n = 0, 1, ..."""

    first: float
    interval: float

    @property
    def after_start(self) -> "Schedule":
        """Without a test at the time 0, which finds nothing."""
        return self if self.first else Schedule(self.interval, self.interval)

    def date(self, number: Array) -> Array:
        return self.first + number * self.interval

    def tests_by(self, t: Array) -> Array:
        """The tests in [0, t].

        >>> Schedule(0.1, 0.1).tests_by(np.array([0.05, 0.3]))
        array([0., 3.])
        """
        return np.maximum(np.floor((t * (1 + SAME_TIME) - self.first) / self.interval) + 1, 0)

    def worth(self, t: Array, discount: float) -> Array:
        """The same, if a test counts exp(−discount × its date) times."""
        if not discount:
            return self.tests_by(t)
        step = discount * self.interval
        return math.exp(-discount * self.first) * np.expm1(-step * self.tests_by(t)) / math.expm1(-step)
