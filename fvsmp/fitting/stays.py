"""What every table comes down to: how long each stay in a state lasted, and where it led."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError
from fvsmp.piecewise import Array, Indices, Mask

CENSORED = -1
"""The way of a stay whose end was not seen."""


class Stays(NamedTuple):
    """The stays in `source`. Each row stands for `counts` equal ones, watched from the age `entry` on.

    A stay ended at an age in (lower, upper], or exactly there if the two are equal. It led to
    `targets[way]`. A censored one was still going on at `lower`, and its `upper` is infinite.
    `earlier` counts the stays of the same unit in this state before it.
    """

    source: str
    targets: tuple[str, ...]
    way: Indices
    lower: Array
    upper: Array
    entry: Array
    counts: Array
    earlier: Array

    @property
    def is_bracketed(self) -> Mask:
        return (self.way != CENSORED) & (self.lower < self.upper)

    @property
    def exposure(self) -> float:
        """The time for which the stays were watched, and are known to have gone on."""
        return float(self.counts @ (self.lower - self.entry))

    @property
    def longest(self) -> float:
        return float(np.where(self.way == CENSORED, self.lower, self.upper).max())

    def events(self, way: int) -> float:
        return float(self.counts[self.way == way].sum())

    def in_steps(self) -> "Stays":
        """For discrete time: a stay of k steps ended in (k − 1, k]."""
        upper = np.where(self.lower == 0, np.maximum(self.upper, 1), self.upper)
        ages = np.concatenate([self.lower, upper, self.entry])
        if (is_broken := ages != np.round(ages)).any():
            raise InputError(
                f"a law of discrete time needs whole numbers, but a time is {ages[is_broken][0]:g}"
            )
        lower = np.where(self.lower == upper, upper - 1, self.lower)
        return self._replace(lower=lower, upper=upper, entry=np.minimum(self.entry, lower))

    def alone(self, way: int) -> "Stays":
        """As one racing transition sees them: a stay that led elsewhere is censored."""
        own = self.way == way
        return self._replace(
            targets=(self.targets[way],),
            way=np.where(own, 0, CENSORED),
            upper=np.where(own, self.upper, np.inf),
        )


class FieldData(NamedTuple):
    """A table as it was read. A state has several `groups` only if each transition has its own rows."""

    groups: list[Stays]
    states: list[str]
    initial: str
    down: list[str]
    time_unit: str
    watched: Mapping[str, tuple[Array, Array]]
    """Of a log, by the state that units began in: for how long they were watched, and how many each time."""
    downtime: float
    """The share of that time which was spent down."""
