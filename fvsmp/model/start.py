"""Where a process starts: a law over states, and in each state a law over its age."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvsmp import limits
from fvsmp.errors import InputError, located, number, probabilities, unknown
from fvsmp.laws import Law
from fvsmp.laws.foreign import as_law
from fvsmp.model.graph import Ages
from fvsmp.model.transition import state_name
from fvsmp.piecewise import Array, fit, merged, octaves

STEADY = "steady"
_LEVELS = np.r_[np.geomspace(1e-16, 0.4, 31), 0.5, 1 - np.geomspace(0.4, 1e-16, 31)]


@dataclass(frozen=True, eq=False)
class StateLaw:
    """The law of (state, age) at some time of a solution: the start of a mission's next phase.

    `rough` is a less accurate partner. Solving from both shows how much error is inherited.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> round(fv.solve(unit).state_law(10).probabilities["1"], 6)
    0.1
    """

    states: tuple[str, ...]
    ages: tuple[Ages, ...]
    rough: "StateLaw | None" = None

    @property
    def probabilities(self) -> dict[str, float]:
        masses = dict.fromkeys(self.states, 0.0)
        for part in self.ages:
            masses[self.states[part.state]] += part.mass
        return {state: min(max(mass, 0.0), 1.0) for state, mass in masses.items()}

    def __repr__(self) -> str:
        shown = ", ".join(f"{state!r}: {mass:.6g}" for state, mass in list(self.probabilities.items())[:8])
        return f"StateLaw({shown}{', ...' * (len(self.states) > 8)})"


def index_of(state: Any, index: Mapping[str, int]) -> int:
    name = state_name(state)
    if name not in index:
        raise unknown("state", name, index)
    return index[name]


def start_of(initial: Any, initial_age: Any, index: Mapping[str, int]) -> tuple[Ages, ...] | None:
    """The start as a graph holds it. None stands for the long-run regime."""
    steady = isinstance(initial, str) and initial == STEADY and STEADY not in index
    if (steady or isinstance(initial, StateLaw)) and initial_age != 0:
        raise InputError("initial_age: this start brings its own ages; leave initial_age out")
    if steady:
        return None
    with located("initial"):
        if isinstance(initial, StateLaw):
            return tuple(
                part._replace(state=index_of(initial.states[part.state], index)) for part in initial.ages
            )
        given = initial if isinstance(initial, Mapping) else {state_name(initial): 1.0}
        states = [index_of(state, index) for state in given]
        masses = probabilities("the probabilities", given.values())
    with located("initial_age"):
        if isinstance(initial_age, Mapping):
            ages = {index_of(state, index): age for state, age in initial_age.items()}
        else:
            ages = dict.fromkeys(states, initial_age)
        pairs = zip(states, masses, strict=True)
        return tuple(_aged(state, mass, ages.get(state, 0.0)) for state, mass in pairs if mass > 0)


def _aged(state: int, mass: float, age: Any) -> Ages:
    if not isinstance(age, Law) and not hasattr(age, "cdf"):
        age = number("the age", age, low=0, high=limits.LONGEST_TIME)
        return Ages(state, np.array([age]), np.array([mass]))
    law = as_law(age)
    grid = octaves(1e-30 * law.typical, 1e30 * law.typical)
    cumulative = law.cumulative_hazard(grid)
    if cumulative[-1] < 40:
        raise InputError(f"the tail of {law!r} is too heavy for a law of the age")
    first, last = max(cumulative.searchsorted(1e-17) - 1, 0), cumulative.searchsorted(40)
    last_age = min(grid[last], law.end)
    if law.endless_atoms and last_age > limits.LATTICE_STEPS:
        raise InputError(f"{law!r} spreads over more than {limits.LATTICE_STEPS} ages")
    ages, chances = law.atoms(last_age)
    atoms = mass * chances * law.survival(np.nextafter(ages, -1))
    if not law.has_density:
        return Ages(state, ages, atoms)
    edges = merged(grid[first:], law.breaks, ages, low=0.0, high=last_age)
    edges = merged(edges, _across_the_peak(law, last_age), low=0, high=last_age)
    table, _ = fit(lambda x: mass * law.density(x)[None], edges, 1e-12, 1e-18)
    # What a singular density hides from the quadrature is put back, panel by panel.
    exact = mass * (law.survival(table.edges[:-1]) - law.survival(np.nextafter(table.edges[1:], 0)))
    missing = exact - table.masses()[0]
    table.coef[0, :, 0] += np.where(np.abs(missing) > 1e-14, missing, 0) / table.widths
    return Ages(state, ages, atoms, table)


def _across_the_peak(law: Law, last_age: float) -> Array:
    """Quantiles, by bisection. As ends of panels, they find a peak that is narrower than an octave."""
    low, high = np.zeros(len(_LEVELS)), np.full(len(_LEVELS), last_age)
    for _ in range(60):
        middle = (low + high) / 2
        below = law.cdf(middle) < _LEVELS
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    median = high[len(high) // 2]
    return high[(high > 1e-3 * median) & (np.diff(high, append=np.inf) > 1e-9 * high)]
