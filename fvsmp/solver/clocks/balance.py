"""Limits at one order: long-run averages, mean times and what is earned in all.

Once the tensors are known, each jump has an *effective rate*: its flux over the probability of its source.
The Markov chain with those rates has the same limits as the process. So the tensors are only asked for their
shapes, which are well conditioned however rare a failure is, and the chain is solved without subtractions.

In a closed class the tensors are those at rest. In the states that are left for good they are the totals
over all time, which are at rest too if what leaves is fed back to the start.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.doubles import TINY
from fvsmp.errors import OutOfReach
from fvsmp.laws.parametric import Exponential
from fvsmp.model.classes import closed_classes, reachable
from fvsmp.model.graph import Clock, Graph, fresh
from fvsmp.piecewise import Array
from fvsmp.settings import Settings
from fvsmp.solver.clocks.axes import AgeAxis
from fvsmp.solver.clocks.generator import BEYOND_DOUBLES, Generator, Law, Resolvent
from fvsmp.solver.clocks.wiring import NO_DIAL, OUTSIDE, Jump, Wiring
from fvsmp.solver.core import Solver
from fvsmp.solver.engine import OneAgeEngine
from fvsmp.solver.problem import Problem


def new_tensor(wiring: Wiring, axes: Mapping[int, AgeAxis], state: int) -> Array:
    """That of a state in which every clock has just started."""
    return reduce(
        np.multiply.outer, [axes[dial].entry for dial in wiring.speeds[state]], np.ones((), complex)
    )


def probability(wiring: Wiring, axes: Mapping[int, AgeAxis], state: int, tensor: Array) -> float:
    for dial in reversed(wiring.speeds[state]):
        tensor = tensor @ axes[dial].survival
    return float(tensor.real)


class Rest(NamedTuple):
    """Some states with their tensors at rest, whose probabilities add up to 1."""

    law: Law
    rates: list[tuple[Jump, float]]
    residual: float = 0.0
    sweeps: int = 0


class Balance:
    """The `passing` states, if there are any, and each of the closed `classes`."""

    def __init__(self, wiring: Wiring, axes: Mapping[int, AgeAxis], start: Law, tolerance: float) -> None:
        self._axes, self._start, self._tolerance = axes, start, tolerance
        self._wiring = wiring = wiring._replace(jumps=_Firing(wiring, axes))
        successors: list[list[int]] = [[] for _ in wiring.speeds]
        reached = list(start)
        for state in reached:  # which grows
            successors[state] = [jump.target for jump in wiring.jumps[state] if jump.target != OUTSIDE]
            reached += [target for target in dict.fromkeys(successors[state]) if target not in reached]
        ending = {state for state in reached if any(jump.target == OUTSIDE for jump in wiring.jumps[state])}
        closed = [own for own in closed_classes(successors) if own[0] in reached and not ending & set(own)]
        staying = {state for members in closed for state in members}

        passing = [state for state in reached if state not in staying]
        self.passing = self._at_rest(passing, start) if passing else None
        self.classes = []
        for members in closed:
            first = min(members, key=reached.index)
            source = {first: new_tensor(wiring, axes, first)}
            members = reachable(successors, [first])
            self.classes.append(self._at_rest(members, source) if wiring.jumps[first] else Rest(source, []))

    def _at_rest(self, states: Sequence[int], source: Law) -> Rest:
        generator = Generator(self._wiring, self._axes, states, restarts=True)
        start, solution = generator.vector(source), np.empty(generator.size, complex)
        start /= generator.read(start[None])[0, : len(states)].sum()  # all that leaves is to come back
        resolvent = Resolvent(generator, 0.0, start, self._tolerance)
        resolvent.balance(start, solution)
        masses, fluxes = np.split(generator.read(solution[None])[0], [len(states)])
        if not np.isfinite(masses.sum() + fluxes.sum()):
            raise OutOfReach(BEYOND_DOUBLES)
        mass_of = dict(zip(states, masses.tolist(), strict=True))
        # A flux that the order does not resolve may have any sign. It must not become 0, which would be
        # the same at every order, and pass for exact.
        rates = [
            (jump, min(max(abs(flux) / (abs(mass_of[jump.source]) + TINY), TINY), limits.LONGEST_TIME))
            for jump, flux in zip(generator.jumps, fluxes.tolist(), strict=True)
        ]
        return Rest(
            generator.law(solution / (masses.sum() or 1)), rates, resolvent.residual, resolvent.sweeps
        )

    @property
    def parts(self) -> list[Rest]:
        return [self.passing, *self.classes] if self.passing else self.classes

    @property
    def residual(self) -> float:
        return max(part.residual for part in self.parts)

    @property
    def sweeps(self) -> int:
        return sum(part.sweeps for part in self.parts)

    def chain(self, graph: Graph) -> OneAgeEngine:
        """The Markov chain on the states of this graph."""
        clocks: list[list[Clock]] = [[] for _ in graph.clocks]
        for jump, rate in (pair for part in self.parts for pair in part.rates):
            if jump.target != OUTSIDE:
                clocks[jump.source].append(Clock(Exponential(rate), (jump.target,), (1.0,)))
        masses = {
            state: probability(self._wiring, self._axes, state, own) for state, own in self._start.items()
        }
        start = tuple(fresh(state, abs(mass)) for state, mass in masses.items() if mass)
        chain = graph._replace(clocks=clocks, start=start, named={})
        return OneAgeEngine(Solver(Problem(chain, Settings(tolerance=limits.FINEST_TOLERANCE))))


class _Firing(Sequence[Sequence[Jump]]):
    """The jumps of a wiring, without those whose clock always loses to another of the same age."""

    def __init__(self, wiring: Wiring, axes: Mapping[int, AgeAxis]) -> None:
        self._wiring, self._axes = wiring, axes
        self._known: dict[int, list[Jump]] = {}

    def __len__(self) -> int:
        return len(self._wiring.jumps)

    def __getitem__(self, state):
        if state not in self._known:
            self._known[state] = [jump for jump in self._wiring.jumps[state] if self._fires(jump)]
        return self._known[state]

    def _fires(self, jump: Jump) -> bool:
        if jump.dial == NO_DIAL or self._axes[jump.dial].fluxes[jump.cause].any():
            return True
        race = self._wiring.dials[jump.dial].race
        law = race.clocks[race.causes[jump.cause].clock].law
        if law.cumulative_hazard(np.nextafter(min(race.end, limits.LONGEST_TIME), 0)) > 0:
            raise OutOfReach("a transition is too rare beside another of the same age")
        return False
