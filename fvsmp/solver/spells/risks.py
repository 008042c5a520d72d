"""The competing risks of one state, as a hazard for each way out.

Racing clocks add their hazards. In the kernel form, the hazard of clock c counts with the probability that
c was drawn, given that the state has lasted so far. From here on the two are the same.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import TINY
from fvsmp.laws.hazard import HazardFunction
from fvsmp.laws.jumps import unseen_edges
from fvsmp.laws.parametric import Exponential
from fvsmp.model.graph import Clock, drawn_first, oldest
from fvsmp.piecewise import NODES, ORDER, Array
from fvsmp.solver.kernels import panels
from fvsmp.solver.kernels.panels import LEFT, RIGHT, SampledHazards

_POINTS = np.append(NODES, (0, 1))
_MIDDLE = ORDER // 2


class Outlet(NamedTuple):
    """A flow out of a state that branches in fixed shares, so that it is summed once and then split."""

    source: int
    targets: tuple[int, ...]
    shares: tuple[float, ...]
    keep_age: bool


class Atoms(NamedTuple):
    """The ages at which a state can be left with a point mass."""

    ages: Array
    chances: Array
    """[outlet, age]: P(leaving there by this outlet | not before)."""


class _Hazards(NamedTuple):
    """All at some ages. The first two and the last are [clock, *ages]."""

    own_cumulative: Array
    own_rates: Array
    cumulative: Array
    """That of the state."""
    drawn: Array | None
    """In the kernel form, P(this clock was drawn | the state has lasted)."""

    @property
    def rates(self) -> Array:
        """What each clock adds to the hazard of the state."""
        if self.drawn is None:
            return self.own_rates
        return np.where(self.drawn > 0, self.own_rates * self.drawn, 0)


class Risks:
    """The clocks of one state. A target from `states` on is an `AgedEntry`, which brings its own age."""

    def __init__(self, state: int, clocks: Sequence[Clock], states: float = math.inf) -> None:
        if len(clocks) > 1:
            clocks = _pooled(clocks)
        self.state = state
        self.clocks = clocks
        self.mixture = drawn_first(clocks) if len(clocks) > 1 else None
        self.outlets = [outlet for clock in clocks for outlet in _outlets(state, clock, states)]
        self.oldest = oldest(clocks)
        self.branches_by_age = any(callable(clock.shares) for clock in clocks)
        self.ageing = sum(clock.law.has_density and clock.law.constant_rate is None for clock in clocks)
        """The number of clocks whose hazard varies."""
        self.steady_hazards = not (self.ageing or self.mixture or self.branches_by_age)
        self.rate = self._constant_rate()
        """The hazard if the state is memoryless, and None otherwise."""

    def _constant_rate(self) -> float | None:
        if not self.clocks:
            return 0.0
        clock = self.clocks[0]
        if len(self.clocks) > 1 or clock.keep_age or not self.steady_hazards:
            return None
        return clock.law.constant_rate

    @property
    def breaks(self) -> list[float]:
        """The ages at which a hazard or a share is not smooth."""
        return [age for clock in self.clocks for age in (*clock.law.breaks, *clock.breaks)]

    @property
    def has_density(self) -> bool:
        return any(clock.law.has_density for clock in self.clocks)

    def _hazards(self, age: Array) -> _Hazards:
        cumulative, rates = np.empty((2, len(self.clocks), *age.shape))
        for k, clock in enumerate(self.clocks):
            cumulative[k], rates[k] = clock.law.hazards(age)
        if self.mixture:
            return _Hazards(cumulative, rates, *self.mixture.blend(cumulative))
        total = cumulative[0] if len(cumulative) == 1 else cumulative.sum(axis=0)
        return _Hazards(cumulative, rates, total, None)

    def cumulative(self, age: Array) -> Array:
        """−log P(the state is not left by `age`)."""
        if len(self.clocks) == 1:
            return self.clocks[0].law.hazards(age)[0]
        return self._hazards(age).cumulative

    def rates(self, age: Array) -> Array:
        """The hazard of each outlet."""
        return self.by_outlet(self._hazards(age).rates, age)

    def by_outlet(self, by_clock: Array, age: Array) -> Array:
        """From a row for each clock to a row for each outlet."""
        if not self.branches_by_age:
            return by_clock
        rows = []
        for values, clock in zip(by_clock, self.clocks, strict=True):
            reached = np.minimum(age, min(self.oldest, clock.law.end))
            shares = clock.shares(reached) if callable(clock.shares) else np.ones((1, *age.shape))
            rows.append(np.where(shares != 0, values * shares, 0))
        return np.concatenate(rows)

    def sample(self, edges: Array, precision: float) -> SampledHazards:
        """The hazards on these panels, checked against the cumulative hazard to this `precision`."""
        age = edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * _POINTS
        age[:, RIGHT] = np.nextafter(edges[1:], 0)
        hazards = self._hazards(age)
        chances, missed = np.empty((2, len(self.clocks), len(age)))
        panels.audit(hazards.own_cumulative, hazards.own_rates, edges, precision, chances, missed)
        if hazards.drawn is not None:
            chances *= hazards.drawn[:, :, LEFT]
            missed *= hazards.drawn[:, :, LEFT]
        if len(self.clocks) == 1 and not self.branches_by_age:  # the usual case, which needs no sums
            return SampledHazards(hazards.rates, hazards.cumulative, np.sign(chances), missed[0])
        return SampledHazards(
            rates=self.by_outlet(hazards.rates, age),
            cumulative=hazards.cumulative,
            shares=self.by_outlet(chances / (chances.sum(axis=0) + TINY), age[:, _MIDDLE]),
            missed=missed.sum(axis=0),
        )

    def cuts(self, left: Array, right: Array) -> Array:
        """The ages within these panels at which a hazard function or a share has an unlisted break."""
        found = [own.law.cuts(left, right) for own in self.clocks if isinstance(own.law, HazardFunction)]
        for clock in filter(_may_hide_in_shares, self.clocks):
            for branch in range(len(clock.targets)):
                found.append(unseen_edges(partial(self._share, clock, branch), left, right, is_rate=False))
        return np.unique(np.concatenate([(), *found]))

    def _share(self, clock: Clock, branch: int, age: Array) -> Array:
        assert callable(clock.shares)
        return np.asarray(clock.shares(np.minimum(age, min(self.oldest, clock.law.end)))[branch])

    def atoms(self, until: float) -> Atoms:
        """The point masses up to this age."""
        until = min(until, self.oldest)
        ages, chances = self.mixture.atoms_by_part(until) if self.mixture else self._racing_atoms(until)
        if not len(ages):
            return Atoms(ages, np.empty((len(self.outlets), 0)))
        return Atoms(ages, self.by_outlet(chances, ages))

    def _racing_atoms(self, until: float) -> tuple[Array, Array]:
        """The ages, and the chances [clock, age]."""
        parts = [clock.law.atoms(until) for clock in self.clocks]
        if not any(len(own_ages) for own_ages, _ in parts):
            return np.empty(0), np.empty(0)
        ages = np.unique(np.concatenate([own_ages for own_ages, _ in parts]))
        chances = np.zeros((len(parts), len(ages)))
        for row, (own_ages, own_chances) in zip(chances, parts, strict=True):
            row[ages.searchsorted(own_ages)] = own_chances
        return ages, chances


def _outlets(state: int, clock: Clock, states: float) -> list[Outlet]:
    """A clock whose shares vary with the age has an outlet for each target."""
    if not callable(clock.shares):
        return [Outlet(state, clock.targets, clock.shares, clock.keep_age)]
    return [Outlet(state, (target,), (1.0,), clock.keep_age and target < states) for target in clock.targets]


def _may_hide_in_shares(clock: Clock) -> bool:
    return clock.may_hide_breaks and callable(clock.shares)


def _pooled(clocks: Sequence[Clock]) -> list[Clock]:
    """Racing constant rates are one clock that branches, or two if only some of them keep the age."""
    pooled: list[Clock] = []
    pools: dict[bool, dict[int, float]] = {}
    for clock in clocks:
        rate = clock.law.constant_rate
        if rate is None or clock.probability is not None or callable(clock.shares):
            pooled.append(clock)
            continue
        rates = pools.setdefault(clock.keep_age, {})
        for target, share in zip(clock.targets, clock.shares, strict=True):
            rates[target] = rates.get(target, 0.0) + rate * share
    for keep_age, rates in pools.items():
        total = sum(rates.values())
        shares = tuple([rate / total for rate in rates.values()])
        pooled.append(Clock(Exponential(total), tuple(rates), shares, keep_age=keep_age))
    return pooled
