"""Stays, sorted by the kind of term that each adds to a likelihood."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.fitting.families import EXPONENTIAL_SPREAD
from fvsmp.fitting.stays import CENSORED, Stays
from fvsmp.piecewise import Array

_ROUGH_SIZE = 2048
"""The ages in each part of a rough copy. Its maximum is then one Newton step from the true one."""
_NARROW = 1e-5
"""A bracket narrower than this share of its age counts as exact, since S(a) − S(b) would cancel."""
_LEAST_SPREAD = 1e-6


class CountedAges(NamedTuple):
    ages: Array
    counts: Array

    @classmethod
    def of(cls, ages: Array, counts: Array) -> "CountedAges":
        """Every law is sure to last until the age 0, so that says nothing."""
        says_something = ages > 0
        return cls(ages[says_something], counts[says_something])

    def rough(self, size: int) -> "CountedAges":
        """Ages of nearly the same logarithm, gathered at their geometric mean."""
        if len(self.ages) <= size:
            return self
        logs = np.log(self.ages)
        bins = ((logs - logs.min()) * (size / (np.ptp(logs) or 1))).astype(int)
        counts, sums = np.bincount(bins, self.counts), np.bincount(bins, self.counts * logs)
        filled = counts > 0
        return CountedAges(np.exp(sums[filled] / counts[filled]), counts[filled])


class Brackets(NamedTuple):
    """Stays that ended in (lower, upper]."""

    lower: Array
    upper: Array
    counts: Array

    @classmethod
    def of(cls, lower: Array, upper: Array, counts: Array) -> "Brackets":
        """Inspections make many of them equal, and each of those is kept once."""
        distinct, which = np.unique(lower + 1j * upper, return_inverse=True)
        return cls(distinct.real.copy(), distinct.imag.copy(), np.bincount(which, counts))

    def rough(self, size: int) -> "Brackets":
        """One of every few neighbours stands for them all."""
        step = math.ceil(len(self.counts) / size)
        if step <= 1:
            return self
        counts = np.add.reduceat(self.counts, np.arange(0, len(self.counts), step))
        return Brackets(self.lower[::step], self.upper[::step], counts)


class Evidence(NamedTuple):
    """`exact` and `bracketed` have one entry for each way out. All ages are multiples of `unit`."""

    exact: tuple[CountedAges, ...]
    bracketed: tuple[Brackets, ...]
    survived: CountedAges
    entered: CountedAges
    unit: float
    offset: float
    """What turns its log-likelihood into that of the stays as they were given."""

    @classmethod
    def of(cls, stays: Stays) -> "Evidence":
        """In the unit of the mean age at which a stay ended."""
        ended, width = stays.way != CENSORED, stays.upper - stays.lower
        is_bracketed = ended & (width > _NARROW * stays.lower)
        narrow = np.flatnonzero(ended & ~is_bracketed & (width > 0))
        unit = float(np.average(stays.upper[ended], weights=stays.counts[ended]))
        lower, count = stays.lower / unit, stays.counts
        lower[narrow] += width[narrow] / unit / 2
        exact, bracketed = [], []
        for way in range(len(stays.targets)):
            at, within = (stays.way == way) & ~is_bracketed, (stays.way == way) & is_bracketed
            exact.append(CountedAges(lower[at], count[at]))
            bracketed.append(Brackets.of(lower[within], stays.upper[within] / unit, count[within]))
        survived = CountedAges.of(lower[~ended], count[~ended])
        entered = CountedAges.of(stays.entry / unit, count)
        densities = sum(own.counts.sum() for own in exact)
        offset = count[narrow] @ np.log(width[narrow]) - densities * math.log(unit)
        return cls(tuple(exact), tuple(bracketed), survived, entered, unit, float(offset))

    @property
    def events(self) -> Array:
        """How many stays ended by each way."""
        pairs = zip(self.exact, self.bracketed, strict=True)
        return np.array([exact.counts.sum() + bracketed.counts.sum() for exact, bracketed in pairs])

    @property
    def is_large(self) -> bool:
        sizes = [len(own.ages) for own in (*self.exact, self.survived, self.entered)]
        return max(*sizes, *(len(own.counts) for own in self.bracketed)) > _ROUGH_SIZE

    def rough(self, size: int = _ROUGH_SIZE) -> "Evidence":
        """Nearly the same, in a size that does not grow with the table."""
        return self._replace(
            exact=tuple(own.rough(size) for own in self.exact),
            bracketed=tuple(own.rough(size) for own in self.bracketed),
            survived=self.survived.rough(size),
            entered=self.entered.rough(size),
        )

    def lasted(self, but: int | None = None) -> CountedAges:
        """The ages that stays are known to have reached, `but` for those that ended by this way."""
        parts = [self.survived]
        for way, (exact, bracketed) in enumerate(zip(self.exact, self.bracketed, strict=True)):
            if way != but:
                parts += [exact, CountedAges.of(bracketed.lower, bracketed.counts)]
        return CountedAges(*map(np.concatenate, zip(*parts, strict=True)))

    def only(self, way: int, survived: CountedAges, entered: CountedAges) -> "Evidence":
        exact, bracketed = (self.exact[way],), (self.bracketed[way],)
        return self._replace(exact=exact, bracketed=bracketed, survived=survived, entered=entered)

    def guesses(self) -> list[tuple[float, float]]:
        """Of one way: a median with a deviation of log X, by a constant rate and by the events alone."""
        (exact,), (bracketed,), lasted = self.exact, self.bracketed, self.lasted()
        halves = (bracketed.upper - bracketed.lower) / 2
        logs = np.log(np.concatenate([exact.ages, bracketed.lower + halves]))
        counts = np.concatenate([exact.counts, bracketed.counts])
        centre = np.average(logs, weights=counts)
        spread = math.sqrt(np.average((logs - centre) ** 2, weights=counts))
        exposure = lasted.ages @ lasted.counts + halves @ bracketed.counts
        by_rate = math.log(2) * exposure / counts.sum(), EXPONENTIAL_SPREAD
        return [by_rate, (math.exp(centre), spread)] if spread > _LEAST_SPREAD else [by_rate]
