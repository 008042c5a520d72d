"""A model in the form that the solver and the simulator read: finitely many numbered states."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fvsmp.laws import Law
from fvsmp.laws.composite import Affine, Mixture, Residual
from fvsmp.laws.parametric import Exponential
from fvsmp.piecewise import Array, Indices, Mask, Table


class Clock(NamedTuple):
    """One transition. `shares` are its branch probabilities, or a function age -> [target, *age.shape].

    `breaks` are the ages at which that function is not smooth. Only a clock with a `name` has a `speed`.
    One whose hazard or shares are a user's functions `may_hide_breaks`.
    """

    law: Law
    targets: tuple[int, ...]
    shares: tuple[float, ...] | Callable[[Array], Array]
    probability: float | None = None
    keep_age: bool = False
    breaks: tuple[float, ...] = ()
    name: str | None = None
    speed: float = 1.0
    may_hide_breaks: bool = False


class Rates(Sequence[Sequence[Clock]]):
    """The clocks of `count` states, made when they are asked for. `sources` is in order."""

    def __init__(self, count: int, sources: Indices, targets: Indices, rates: Array) -> None:
        self.sources, self.targets, self.rates = sources, targets, rates
        self._starts = sources.searchsorted(np.arange(count + 1))
        self._made: dict[int, list[Clock]] = {}

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, state: Any) -> Any:
        if state not in self._made:
            own = slice(self._starts[state], self._starts[state + 1])
            pairs = zip(self.targets[own].tolist(), self.rates[own].tolist(), strict=True)
            self._made[state] = [Clock(Exponential(rate), (target,), (1.0,)) for target, rate in pairs]
        return self._made[state]

    def targets_of(self, state: int) -> list[int]:
        return list(self.targets[self._starts[state] : self._starts[state + 1]].tolist())

    def without(self, absorbing: Mask) -> "Rates":
        """The same, with no way out of these states."""
        kept = ~absorbing[self.sources]
        return Rates(len(self), self.sources[kept], self.targets[kept], self.rates[kept])


class Ages(NamedTuple):
    """Probability in one state, spread over its age: point masses, and a density as a one-row table."""

    state: int
    atom_age: Array
    atom_mass: Array
    density: Table | None = None

    @property
    def mass(self) -> float:
        return float(self.atom_mass.sum() + (0 if self.density is None else self.density.totals()[0]))

    def moved(self, state: int, factor: float) -> "Ages":
        """The same spread of ages in another state, with `factor` times the mass."""
        density = self.density and self.density.combined(np.array([[factor]]))
        return Ages(state, self.atom_age, factor * self.atom_mass, density)


class Graph(NamedTuple):
    """States 0, 1, ... with their clocks.

    A continuous family of states is split into many: `label[state]` is the index in the model's
    `states` that a state counts towards. `start` is None for the long-run regime, which is then the
    one reached from state 0.

    `named` holds every named clock, with its age at the start. If there are any, then time is continuous,
    no clock keeps the age, and `start` gives each state the age 0.

    Where clocks are split into stages, a jump between two states of the same `sojourn` is only a change of
    stage, and no jump of the model.
    """

    names: Sequence[str]
    label: Indices
    down: Mask
    clocks: Sequence[Sequence[Clock]]
    start: tuple[Ages, ...] | None
    discrete: bool = False
    named: Mapping[str, float] = {}
    sojourn: Indices | None = None

    def copied(
        self, origins: Indices, clocks: Sequence[Sequence[Clock]], start: tuple[Ages, ...] | None
    ) -> "Graph":
        """A graph whose states are copies of these `origins`, with clocks of their own and none named."""
        names = [self.names[state] for state in origins]
        return Graph(names, self.label[origins], self.down[origins], clocks, start, self.discrete)


def fresh(state: int, mass: float = 1.0) -> Ages:
    """A state that has just been entered."""
    return Ages(state, np.zeros(1), np.array([mass]))


def drawn_first(clocks: Sequence[Clock]) -> Mixture | None:
    """The law of the sojourn, if the state is in kernel form."""
    if not clocks or clocks[0].probability is None:
        return None
    return Mixture(tuple(clock.law for clock in clocks), tuple(clock.probability or 0.0 for clock in clocks))


def goes_on(fired: Clock, source: Sequence[Clock], target: Sequence[Clock]) -> set[str]:
    """The named clocks that keep their age on a jump between two states with these clocks."""
    before, after = ({clock.name for clock in own if clock.name} for own in (source, target))
    return (before & after) - {fired.name}


def paced(clock: Clock, speed: float) -> Clock:
    """The clock that fires at the same times with a speed of 1 as this one does at a `speed` above 0."""
    if speed == 1:
        return clock._replace(speed=1.0)
    shares = clock.shares
    return clock._replace(
        law=Affine(clock.law, 1 / speed, 0.0),
        shares=_OfOtherAge(shares, factor=speed) if callable(shares) else shares,
        breaks=tuple(age / speed for age in clock.breaks),
        speed=1.0,
    )


def aged(clock: Clock, age: float) -> Clock:
    """The clock that fires from 0 as this one does from an `age`."""
    shares = clock.shares
    return clock._replace(
        law=Residual(clock.law, age),
        shares=_OfOtherAge(shares, shift=age) if callable(shares) else shares,
        breaks=tuple(own - age for own in clock.breaks if own > age),
    )


@dataclass(frozen=True)
class _OfOtherAge:
    """A function, taken at factor · age + shift."""

    function: Callable[[Array], Array]
    factor: float = 1.0
    shift: float = 0.0

    def __call__(self, age: Array) -> Array:
        return self.function(self.factor * age + self.shift)


def oldest(clocks: Sequence[Clock]) -> float:
    """The age by which a state with these clocks has surely been left."""
    ends = [clock.law.end for clock in clocks] or [math.inf]
    return max(ends) if clocks and clocks[0].probability is not None else min(ends)


def cumulative_hazard(clocks: Sequence[Clock], age: Array) -> Array:
    """−log P(no clock has fired by `age`)."""
    if mixture := drawn_first(clocks):
        return mixture.hazards(age)[0]
    total = np.zeros(age.shape)
    for clock in clocks:
        total += clock.law.hazards(age)[0]
    return total
