"""Densities over the ages of named clocks at given times, in a form that needs no model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError, number, unknown
from fvsmp.frames import Labelled, Variable, WithAxes
from fvsmp.piecewise import Array
from fvsmp.solver.densities.history import PAST_HORIZON, Density


@dataclass(frozen=True)
class JointDensity(WithAxes):
    """One state's probability at the time t, by the ages of two clocks.

    `age` and `age_width` hold the centres and the widths of each clock's cells. `density[i, j]` is the
    average over a cell, per unit of both ages. What lies on a point or on a line counts in its cell.
    `error` bounds that of the probability that both ages are below any two edges of cells.

    >>> import fvsmp as fv
    >>> wear = fv.Transition("up", "down", fv.weibull(shape=2, scale=10), clock="wear")
    >>> shock = fv.Transition("up", "up", fv.weibull(shape=2, scale=3), clock="shock")
    >>> both = fv.solve(fv.Model([wear, shock], "up", ["down"])).density("up", 5, clock=("wear", "shock"))
    >>> both.density.ndim, round(both.probability, 4)
    (2, 0.7788)
    """

    state: str
    t: float
    clocks: tuple[str, str]
    age: tuple[Array, Array]
    age_width: tuple[Array, Array]
    density: Array
    probability: float
    error: float

    def _labelled(self) -> Labelled:
        places = {
            f"age_{k}": Variable((f"age_{k}",), self.age[k - 1], {"clock": self.clocks[k - 1]})
            for k in (1, 2)
        }
        widths = {f"age_width_{k}": Variable((f"age_{k}",), self.age_width[k - 1]) for k in (1, 2)}
        return Labelled(places, {**widths, "density": Variable(("age_1", "age_2"), self.density)})

    def __repr__(self) -> str:
        cells = " × ".join(map(str, self.density.shape))
        return (
            f"JointDensity({self.state!r}, t={self.t:g}, clocks={self.clocks!r}, "
            f"probability={self.probability:.6g}, {cells} cells)"
        )


class Marginal(NamedTuple):
    """One state's probability by the age of one clock, or of two. Each array runs over the times.

    >>> import fvsmp as fv
    >>> unit = fv.Model([fv.Transition("up", "down", fv.weibull(2, 10), clock="wear")], "up", ["down"])
    >>> (wear,) = fv.solve(unit).snapshots([5, 10]).marginals
    >>> wear.clocks, wear.atom_age, wear.atom_mass.round(3)
    (('wear',), array([ 5., 10.]), array([0.779, 0.368]))
    """

    state: int
    clocks: tuple[str, ...]
    edges: tuple[Array, ...]
    """Those of each clock's cells, at all times."""
    masses: Array
    """[time, cell] or [time, cell, cell]. None is negative."""
    error: Array
    atom_age: Array
    atom_mass: Array
    """Of one clock that has run at one speed since the start, apart from `masses`. For two clocks, 0."""
    age_sum: Array
    """Of one clock, E[age · 1(in the state)]. For two clocks, 0."""

    @property
    def probability(self) -> Array:
        return self.masses.reshape(len(self.error), -1).sum(axis=1) + self.atom_mass


class Snapshots(NamedTuple):
    """The marginals of every state that has named clocks: over each one, and over any two.

    >>> import fvsmp as fv
    >>> unit = fv.Model([fv.Transition("up", "down", fv.weibull(2, 10), clock="wear")], "up", ["down"])
    >>> snapshots = fv.solve(unit).snapshots([5, 10])
    >>> snapshots.clocks_in(0), round(snapshots.density(0, 5, "wear").probability, 3)
    (['wear'], 0.779)
    """

    states: tuple[str, ...]
    times: Array
    marginals: tuple[Marginal, ...]
    method: str
    """How they were found, in words."""

    @property
    def error(self) -> float:
        return max((float(own.error.max(initial=0)) for own in self.marginals), default=0.0)

    def clocks_in(self, state: int) -> list[str]:
        return [own.clocks[0] for own in self.marginals if own.state == state and len(own.clocks) == 1]

    def density(self, state: int, t: float, clock: str | Sequence[str] | None) -> Density | JointDensity:
        """That of the state at this position in `states`, at one of `times`."""
        name = self.states[state]
        clocks = chosen_clocks(clock, name, self.clocks_in(state))
        own = next(own for own in self.marginals if own.state == state and set(own.clocks) == set(clocks))
        now = self.position(number("t", t, low=0))
        masses, edges = own.masses[now], own.edges
        if own.clocks != clocks:
            masses, edges = masses.T, edges[::-1]
        widths = [np.diff(each) for each in edges]
        ages = [each[:-1] + width / 2 for each, width in zip(edges, widths, strict=True)]
        probability = min(float(masses.sum() + own.atom_mass[now]), 1.0)
        t, error = float(self.times[now]), float(own.error[now])
        if len(clocks) == 2:
            return JointDensity(
                state=name,
                t=t,
                clocks=(clocks[0], clocks[1]),
                age=(ages[0], ages[1]),
                age_width=(widths[0], widths[1]),
                density=masses / np.outer(*widths),
                probability=probability,
                error=error,
            )
        atoms = slice(now, now + int(own.atom_mass[now] > 0))
        return Density(
            state=name,
            t=t,
            age=ages[0],
            age_width=widths[0],
            density=masses / widths[0],
            atom_age=own.atom_age[atoms],
            atom_mass=own.atom_mass[atoms],
            probability=probability,
            mean_age=float(own.age_sum[now]) / probability if probability > 0 else None,
            clock=clocks[0],
            error=error,
        )

    def position(self, t: float) -> int:
        """That of a time in `times`."""
        nearest = int(np.abs(self.times - t).argmin())
        if abs(self.times[nearest] - t) > PAST_HORIZON * t:
            raise InputError(
                f"the densities over named clocks are kept at {len(self.times)} times, of which the nearest "
                f"to {t:g} is {self.times[nearest]:.15g}; list others as snapshots under [solve]"
            )
        return nearest


def chosen_clocks(given: object, state: str, running: Sequence[str]) -> tuple[str, ...]:
    """The one or two names in the argument `clock`. It may be left out for a state with only one."""
    if not running:
        raise InputError(f'the state "{state}" has no named clock; name that of a transition out of it')
    listed = ", ".join(f'"{name}"' for name in running)
    if given is None and len(running) > 1:
        raise InputError(f'the state "{state}" has several ages; give one or two of the clocks {listed}')
    chosen = running[0] if given is None else given
    names = tuple(map(str, chosen if isinstance(chosen, (list, tuple)) else [chosen]))
    if not 1 <= len(set(names)) == len(names) <= 2:
        raise InputError(f"clock must be one name, or two different ones, got {given!r:.60}")
    for name in names:
        if name not in running:
            raise InputError(f'in the state "{state}": {unknown("clock", name, running)}')
    return names
