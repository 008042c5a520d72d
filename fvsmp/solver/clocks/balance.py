"""Limits at one order: long-run averages, mean times and what is earned in all.

Once the tensors are known, each jump has an *effective rate*: its flux over the probability of its source.
The Markov chain with those rates has the same limits as the process. So the tensors are only asked for their
shapes, which are well conditioned however rare a failure is, and the chain is solved without subtractions.

In a closed class the tensors are those at rest. In the states that are left for good they are the totals
over all time, which are at rest too if what leaves is fed back to the start.

A residual r leaves the shapes off by more than r where a clock outlasts many jumps. If it is kept by n jumps
for each unit of its age, the ages around x take n · x sweeps to fill. With m(x) for their share of the time,

    relative error = max over x of min(r · n · x, m(x)), and at least a multiple of r.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import reduce

import numpy as np

from fvsmp import limits
from fvsmp.doubles import EPSILON, TINY
from fvsmp.errors import OutOfReach
from fvsmp.laws.parametric import Exponential
from fvsmp.model.classes import reachable
from fvsmp.model.graph import Clock, Graph, fresh
from fvsmp.piecewise import Array
from fvsmp.settings import Settings
from fvsmp.solver.clocks.axes import AgeAxis
from fvsmp.solver.clocks.generator import Generator, TensorLaw
from fvsmp.solver.clocks.pools import power
from fvsmp.solver.clocks.resolvent import TOO_FAR_APART, Resolvent, check_finite
from fvsmp.solver.clocks.wiring import NO_DIAL, OUTSIDE, Jump, Wiring
from fvsmp.solver.core import Solver
from fvsmp.solver.engine import OneAgeEngine
from fvsmp.solver.problem import Problem

_CONDITION = 100
"""Error: that multiple."""
_SHARPENING = 1e-3
"""Cost: for that reason, tensors are brought to rest as for this share of the tolerance."""
_SETTLED = 0.2
"""Cost: if that relative error exceeds this share of the tolerance, they are solved again, to round-off."""
_HOPELESS = 0.1
"""Error: beyond this, that relative error is no longer one of the first order."""
_RESOLVED = 1e-2
"""Error: a rate on which two orders differ by more than this share may be noise."""


def new_tensor(wiring: Wiring, axes: Mapping[int, AgeAxis], state: int) -> Array:
    """That of a state in which every clock has just started."""
    entries = [power(axes[pool[0]].entry, len(pool)) for pool in wiring.pools[state]]
    return reduce(np.multiply.outer, entries, np.ones((), complex))


def probability(wiring: Wiring, axes: Mapping[int, AgeAxis], state: int, tensor: Array) -> float:
    for pool in reversed(wiring.pools[state]):
        tensor = tensor @ power(axes[pool[0]].survival, len(pool))
    return float(tensor.real)


class Balance:
    """The tensors at rest of the `passing` states, and of each of the closed `classes`. Each has the mass 1.

    If the wiring is discounted, all states are passing.
    """

    def __init__(
        self, wiring: Wiring, axes: Mapping[int, AgeAxis], start: TensorLaw, tolerance: float
    ) -> None:
        self._wiring, self._axes, self._start, self._tolerance = wiring, axes, start, tolerance
        self.rates: list[tuple[Jump, float]] = []
        self.relative_error, self.sweeps = 0.0, 0

        successors = wiring.successors
        rank = {state: k for k, state in enumerate(reachable(successors, start))}
        closed = [] if wiring.is_discounted else wiring.ends(start)
        staying = set().union(*closed)
        passing = [state for state in rank if state not in staying]
        self.passing = self._at_rest(passing, start) if passing else {}
        self.classes: list[TensorLaw] = []
        for members in closed:
            first = min(members, key=rank.__getitem__)
            law = {first: new_tensor(wiring, axes, first)}
            is_absorbing = not wiring.jumps[first]
            self.classes.append(law if is_absorbing else self._at_rest(reachable(successors, [first]), law))

    def _at_rest(self, states: Sequence[int], source: TensorLaw) -> TensorLaw:
        generator = Generator(self._wiring, self._axes, states, restarts=True)
        start, solution = generator.vector(source), np.empty(generator.size, complex)
        start /= generator.read(start[None])[0, : len(states)].sum()  # so that all that leaves comes back
        for goal in (_SHARPENING * self._tolerance, 0.0):
            resolvent = Resolvent(generator, 0.0, start, goal)
            resolvent.rest(start, solution)
            self.sweeps += resolvent.sweeps
            readings = generator.read(solution[None])[0]
            check_finite(readings.sum())
            unsettled = self._unsettled(generator, np.abs(readings), max(resolvent.residual, EPSILON))
            if unsettled <= _SETTLED * self._tolerance or resolvent.is_at_round_off:
                break
            del resolvent  # to make room for the next
        if unsettled > _HOPELESS:
            raise OutOfReach(TOO_FAR_APART)
        self.relative_error = max(self.relative_error, unsettled)
        # A flux that the order does not resolve may have any sign. It must not become 0, which would be the
        # same at every order, and so pass for exact.
        rates = np.abs(readings) / (np.abs(readings[generator.gauged]) + TINY)
        rates = rates[len(states) :].clip(TINY, limits.LONGEST_TIME)
        self.rates += zip(generator.jumps, rates.tolist(), strict=True)
        if not self._wiring.is_discounted and any(map(self._is_unseen, generator.jumps)):
            raise OutOfReach("a transition is too rare beside another of the same age")
        return generator.law(solution / readings[: len(states)].sum())

    def _unsettled(self, generator: Generator, readings: Array, residual: float) -> float:
        """The relative error above. A clock that is dropped forgets its age, which shortens x."""
        wiring, (masses, fluxes) = self._wiring, np.split(readings, [len(generator.states)])
        ageing, kept, dropped = np.zeros((3, len(wiring.dials)))
        for state, mass in zip(generator.states, masses.tolist(), strict=True):
            for dial, speed in wiring.speeds[state].items():
                ageing[wiring.stands_for.get(dial, dial)] += mass * speed
        for jump, flux in zip(generator.jumps, fluxes.tolist(), strict=True):
            for dial in wiring.speeds[jump.source].keys() - {jump.dial}:
                (kept if dial in jump.kept else dropped)[wiring.stands_for.get(dial, dial)] += flux
        error = _CONDITION * residual
        for dial in np.flatnonzero(kept * ageing).tolist():
            race = wiring.dials[dial].race
            ages, cumulative = race.outline
            sweeps = kept[dial] / (ageing[dial] / ages + dropped[dial])
            shares = np.exp(-np.append(0, cumulative[:-1])) * ages / race.typical
            error = max(error, float(np.minimum(residual * sweeps, shares).max()))
        return error

    def _is_unseen(self, jump: Jump) -> bool:
        return jump.dial != NO_DIAL and not self._axes[jump.dial].fluxes[jump.cause].any()

    def unresolved(self, rougher: "Balance") -> set[Jump]:
        """The jumps that may never happen at all, since no order has found their rates."""
        pairs = zip(self.rates, rougher.rates, strict=True)
        return {jump for (jump, rate), (_, other) in pairs if abs(rate - other) > _RESOLVED * rate}

    def chain(self, graph: Graph, without: Collection[Jump] = ()) -> OneAgeEngine:
        """The Markov chain on the states of this graph."""
        clocks: list[list[Clock]] = [[] for _ in graph.clocks]
        for jump, rate in self.rates:
            if jump.target != OUTSIDE and jump not in without:
                clocks[jump.source].append(Clock(Exponential(rate), (jump.target,), (1.0,)))
        masses = {
            state: probability(self._wiring, self._axes, state, own) for state, own in self._start.items()
        }
        start = tuple(fresh(state, abs(mass)) for state, mass in masses.items() if mass)
        chain = graph._replace(clocks=clocks, start=start, named={})
        return OneAgeEngine(Solver(Problem(chain, Settings(tolerance=limits.FINEST_TOLERANCE))))
