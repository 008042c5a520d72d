"""The ways out of one state, as hazards: racing clocks and the kernel form come to the same."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.laws.parametric import Exponential
from fvsmp.model.graph import Clock, drawn_first, oldest
from fvsmp.piecewise import NODES, Array
from fvsmp.solver.kernels import panels

_POINTS = np.append(NODES, (0, 1))


class Outlet(NamedTuple):
    """A flow out of a state that branches in fixed shares, so that it is summed once and then split."""

    source: int
    targets: tuple[int, ...]
    shares: tuple[float, ...]
    keep_age: bool


class Sample(NamedTuple):
    """A state's hazards on panels of age: at the Gauss nodes, and then just inside both edges."""

    rates: Array
    """[outlet, panel, point]"""
    cumulative: Array
    """[panel, point]"""
    lumped: Array
    """[outlet, panel]: the share of each outlet in what leaves within a panel."""
    missed: Array
    """[panel]: the probability of leaving that the nodes do not see, as when they miss a spike."""


class Exits:
    """The clocks of one state. `rate` is their total if the state is memoryless, and None otherwise.

    A target from `states` on is an alias of a network, which brings its own age.
    """

    def __init__(self, state: int, clocks: Sequence[Clock], states: float = math.inf) -> None:
        self.state = state
        self.clocks = clocks = _pooled(clocks) if len(clocks) > 1 else clocks
        self.mixture = drawn_first(clocks) if len(clocks) > 1 else None
        self.outlets: list[Outlet] = []
        for clock in clocks:
            if callable(clock.shares):
                self.outlets += [
                    Outlet(state, (to,), (1.0,), clock.keep_age and to < states) for to in clock.targets
                ]
            else:
                self.outlets.append(Outlet(state, clock.targets, clock.shares, clock.keep_age))
        self.branches_by_age = any(callable(clock.shares) for clock in clocks)
        self.keeps_age = any(clock.keep_age for clock in clocks)
        self.ageing = sum(clock.law.has_density and clock.law.constant_rate is None for clock in clocks)
        self.steady_hazards = not (self.ageing or self.mixture or self.branches_by_age)
        alone = len(clocks) == 1 and self.steady_hazards and not self.keeps_age
        self.rate = clocks[0].law.constant_rate if alone else None if clocks else 0.0
        self.oldest = oldest(clocks)

    @property
    def breaks(self) -> list[float]:
        return [age for clock in self.clocks for age in (*clock.law.breaks, *clock.breaks)]

    def _hazards(self, age: Array) -> tuple[Array, Array, Array, Array | None]:
        """Each clock's cumulative hazard and hazard, the state's, and in kernel form P(clock | age)."""
        own, hazards = np.empty((2, len(self.clocks), *age.shape))
        for k, clock in enumerate(self.clocks):
            own[k], hazards[k] = clock.law.hazards(age)
        if self.mixture:
            return own, hazards, *self.mixture.blend(own)
        return own, hazards, own[0] if len(own) == 1 else own.sum(axis=0), None

    def cumulative(self, age: Array) -> Array:
        """−log P(the state is not left by `age`)."""
        return self.clocks[0].law.hazards(age)[0] if len(self.clocks) == 1 else self._hazards(age)[2]

    def rates(self, age: Array) -> Array:
        """The hazard of each outlet."""
        _, hazards, _, drawn = self._hazards(age)
        return self.spread(hazards if drawn is None else np.where(drawn > 0, hazards * drawn, 0), age)

    def spread(self, by_clock: Array, age: Array) -> Array:
        """From a row for each clock to a row for each outlet."""
        if not self.branches_by_age:
            return by_clock
        rows = []
        for values, clock in zip(by_clock, self.clocks, strict=True):
            reached = np.minimum(age, min(self.oldest, clock.law.end))
            shares = clock.shares(reached) if callable(clock.shares) else np.ones((1, *age.shape))
            rows.append(np.where(shares != 0, values * shares, 0))
        return np.concatenate(rows)

    def sample(self, edges: Array, precision: float) -> Sample:
        age = edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * _POINTS
        age[:, panels.RIGHT] = np.nextafter(edges[1:], 0)
        own, hazards, cumulative, drawn = self._hazards(age)
        leaving, missed = np.empty((2, len(own), len(age)))
        panels.audit(own, hazards, edges, precision, leaving, missed)
        if drawn is not None:
            hazards = np.where(drawn > 0, hazards * drawn, 0)
            leaving, missed = leaving * drawn[:, :, panels.LEFT], missed * drawn[:, :, panels.LEFT]
        lumped = self.spread(leaving / (leaving.sum(axis=0) + 1e-305), age[:, 8])
        return Sample(self.spread(hazards, age), cumulative, lumped, missed.sum(axis=0))

    def atoms(self, until: float) -> tuple[Array, Array]:
        """The ages of the point masses, and P(leaving there by each outlet | not before) [outlet, age]."""
        until = min(until, self.oldest)
        if self.mixture:
            ages, chances = self.mixture.atoms_by_part(until)
        else:
            parts = [clock.law.atoms(until) for clock in self.clocks]
            if not any(len(own) for own, _ in parts):
                return np.empty(0), np.empty((len(self.outlets), 0))
            ages = np.unique(np.concatenate([own for own, _ in parts]))
            chances = np.zeros((len(parts), len(ages)))
            for row, (own, chance) in zip(chances, parts, strict=True):
                row[ages.searchsorted(own)] = chance
        return ages, self.spread(chances, ages) if len(ages) else np.empty((len(self.outlets), 0))


def _pooled(clocks: Sequence[Clock]) -> list[Clock]:
    """Racing constant rates are one clock that branches."""
    others: list[Clock] = []
    pools: dict[bool, dict[int, float]] = {}
    for clock in clocks:
        rate = clock.law.constant_rate
        if rate is None or clock.probability is not None or callable(clock.shares):
            others.append(clock)
            continue
        pool = pools.setdefault(clock.keep_age, {})
        for target, share in zip(clock.targets, clock.shares, strict=True):
            pool[target] = pool.get(target, 0.0) + rate * share
    for keep_age, pool in pools.items():
        rate = sum(pool.values())
        others.append(
            Clock(
                Exponential(rate), tuple(pool), tuple([part / rate for part in pool.values()]), None, keep_age
            )
        )
    return others
