"""The clocks that share one age, as a law of that age when the first of them fires, and of the cause."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import FAR, TINY
from fvsmp.laws.jumps import unseen_edges
from fvsmp.model.graph import Clock, cumulative_hazard, drawn_first, oldest
from fvsmp.piecewise import Array, merged

_YOUNG, _ONWARD = 2 ** np.arange(-40, 3.1, 1 / 2), 2 ** np.arange(1 / 2, 4.1, 1 / 2)
"""Cost: the first ages of an outline as shares of a typical one, and the factors of each further piece."""
_OVER, _OLDEST = 120, 1e30
"""Range: an outline ends at this cumulative hazard, or at this many typical ages."""
_SEARCHED, _PANELS_PER_OCTAVE = 30, 12
"""Cost: jumps are looked for up to this cumulative hazard, on so many panels."""
_OUTLINE_SPREAD = 0.03
"""Error: the most that rounding to the ages of an outline adds to a spread."""
_SHARP, _SHARP_SHARE = 1e-2, 0.3
"""Error: a race is sharp if it ends this near to a typical age with that probability."""


class Cause(NamedTuple):
    """One way for a race to end: by a clock, and if its branches depend on the age, by one of those."""

    clock: int
    shares: Callable[[Array], Array] | None = None
    branch: int = 0


@dataclass(frozen=True)
class Race:
    """Its `clocks` have only laws, probabilities and breaks, so that equal races share their axes."""

    clocks: tuple[Clock, ...]
    causes: tuple[Cause, ...]

    @cached_property
    def typical(self) -> float:
        return min(clock.law.typical for clock in self.clocks)

    @cached_property
    def end(self) -> float:
        return oldest(self.clocks)

    @cached_property
    def breaks(self) -> Array:
        """The ages at which a density jumps or has a kink."""
        ages = [age for clock in self.clocks for age in (*clock.law.breaks, *clock.breaks, clock.law.end)]
        listed = np.unique([age for age in ages if 0 < age <= self.end and age < math.inf])
        if any(clock.may_hide_breaks for clock in self.clocks):
            return np.union1d(listed, self._unlisted(listed))
        return listed

    def _unlisted(self, breaks: Array) -> Array:
        """The jumps of users' functions, at most one for each cause on each of some narrow panels."""
        ages, cumulative = self.outline
        last = min(ages[cumulative[:-1].searchsorted(_SEARCHED)], self.end)
        if not last > ages[0]:
            return np.empty(0)
        grid = np.geomspace(ages[0], last, math.ceil(_PANELS_PER_OCTAVE * math.log2(last / ages[0])) + 1)
        edges = merged(grid, breaks, self.atoms[0], low=ages[0], high=last)
        densities = (partial(self._density, cause) for cause in range(len(self.causes)))
        return np.concatenate([unseen_edges(own, edges[:-1], edges[1:]) for own in densities])

    def _density(self, cause: int, age: Array) -> Array:
        return self.densities(age.ravel())[cause].reshape(age.shape)

    @cached_property
    def has_density(self) -> bool:
        return any(clock.law.has_density for clock in self.clocks)

    @cached_property
    def outline(self) -> tuple[Array, Array]:
        """Ages that grow by a constant factor, with the cumulative hazard, for as long as anything is left.

        It goes on in pieces, because a formula need not make sense at ages that are never reached.
        """
        ages = self.typical * _YOUNG
        cumulative = self.cumulative_hazard(ages)
        while cumulative[-1] < _OVER and ages[-1] < _OLDEST * self.typical:
            ages = np.append(ages, ages[-1] * _ONWARD)
            cumulative = np.append(cumulative, self.cumulative_hazard(ages[-len(_ONWARD) :]))
        return ages, cumulative

    @property
    def has_mean(self) -> bool:
        """Whether its tail is so light that the outline holds all of the mean."""
        return bool(self.outline[1][-1] >= _OVER)

    @cached_property
    def spread(self) -> float:
        """A rough lower bound on the variance of the age at its end, over the square of the mean."""
        ages, cumulative = self.outline
        masses = -np.diff(np.exp(-cumulative), prepend=1)
        mean = masses @ ages + TINY
        return max(float(masses @ (ages / mean - 1) ** 2) - _OUTLINE_SPREAD, 0.0)

    @cached_property
    def is_sharp(self) -> bool:
        """Whether it may end at an exact age, or as good as one."""
        near = np.outer([clock.law.typical for clock in self.clocks], (1 - _SHARP, 1 + _SHARP))
        before, after = np.exp(-self.cumulative_hazard(near.ravel())).reshape(-1, 2).T
        return bool(self.atoms[0].any() or (before - after > _SHARP_SHARE).any())

    def can_end_by(self, cause: int) -> bool:
        """Whether the clock of a cause can be the first to fire."""
        if self.end == math.inf or len(self.clocks) == 1 or drawn_first(self.clocks):
            return True
        number = self.causes[cause].clock
        before_end = self.clocks[number].law.cumulative_hazard(math.nextafter(self.end, -1))
        own = [k for k, other in enumerate(self.causes) if other.clock == number]
        return bool(before_end > 0 or self.atoms[1][own].any())

    def cumulative_hazard(self, age: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.fmin(cumulative_hazard(self.clocks, age.ravel()), FAR).reshape(age.shape)

    def cumulative_hazard_at(self, age: float) -> float:
        """A formula is not asked about an age that nothing reaches."""
        ages, cumulative = self.outline
        if age >= ages[-1] and (cumulative[-1] >= _OVER or age == math.inf):
            return float(cumulative[-1])
        return float(self.cumulative_hazard(np.array([age]))[0])

    def densities(self, age: Array) -> Array:
        """That of each cause, and last of any, as [cause, age]. The point masses are left out."""
        with np.errstate(all="ignore"):
            by_clock = np.array([own.law.hazards(age) for own in self.clocks])
            cumulatives, hazards = by_clock.swapaxes(0, 1)
            lasting = self._lasting(cumulatives)
            return self._by_cause(np.where(lasting > 0, hazards * lasting, 0.0), age)

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """The ages of the point masses, and their probabilities in the same form."""
        listed = [clock.law.atoms(self.end) for clock in self.clocks]
        ages = np.unique(np.concatenate([ages for ages, _ in listed]))
        if not len(ages):
            return ages, np.zeros((len(self.causes) + 1, 0))
        chances = np.zeros((len(self.clocks), len(ages)))
        for row, (own, chance) in zip(chances, listed, strict=True):
            row[ages.searchsorted(own)] = chance
        before = np.array([clock.law.cumulative_hazard(np.nextafter(ages, -1)) for clock in self.clocks])
        if not drawn_first(self.clocks):  # in a tie, the clock that is listed first fires
            chances[1:] *= np.cumprod(1 - chances, axis=0)[:-1]
        return ages, self._by_cause(chances * self._lasting(before), ages)

    def _lasting(self, cumulatives: Array) -> Array:
        """From each clock's cumulative hazard, the probability that it is still there to fire."""
        if mixture := drawn_first(self.clocks):
            return np.array(mixture.weights)[:, None] * np.exp(-cumulatives)
        return np.exp(-cumulatives.sum(axis=0, keepdims=True))

    def _by_cause(self, by_clock: Array, age: Array) -> Array:
        values = np.vstack((by_clock[[cause.clock for cause in self.causes]], by_clock.sum(axis=0)))
        for row, cause in zip(values, self.causes, strict=False):
            if cause.shares and row.any():  # they need not make sense where the clock cannot fire
                row[row > 0] *= cause.shares(age[row > 0])[cause.branch]
        return values
