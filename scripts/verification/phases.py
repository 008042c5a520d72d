"""Models of phase-type laws, expanded into a Markov chain.

A node is a state with the phase of each clock that runs in it. With the generator Q of the nodes,

    p(t) = p(0) exp(Q t).

A jump that keeps the age leaves a timer in its phase. Every other clock of its target must be exponential.
A named clock that goes on stays in its phase too, and its speed multiplies all its rates.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import stats

from verification.chains import Chain, Passage, Unknown, evolve
from verification.design import STEADY, Design, Edge, Entry
from verification.integrals import Array, Effort
from verification.laws import Phases
from verification.process import DISCOUNTED_AWAY, NOWHERE, Course, Process, Promise, States

MOST_EVENTS = 150
"""The cost of a promise grows as the square of the mean number of events in its window."""
MOST_EVENTS_WITH_CLOCKS = 15
"""It also grows as the square of the number of nodes, which named clocks multiply."""


class Node(NamedTuple):
    """`clocks` holds a pair (the number of an exit, its phase) for each clock that runs."""

    state: int
    clocks: tuple[tuple[int, int], ...]


def _unfired(phases: Phases, age: float, effort: Effort) -> Array:
    """P(in each phase at this age)."""
    if age == 0:
        return phases.start
    rates = np.pad(np.column_stack([phases.moves, phases.exits]), ((0, 1), (0, 0)))
    return phases.start @ evolve(rates, np.array([age]), effort).transition[0, :-1, :-1]


class Expansion(Process):
    def __init__(self, design: Design, effort: Effort) -> None:
        super().__init__(design, effort)
        self._new = [self._entered(Entry(state), {}) for state in range(self.count)]
        self.nodes = {node: k for k, node in enumerate(node for own in self._new for node in own)}
        self.states = np.array([node.state for node in self.nodes])
        self.working = self.up[self.states]
        self.rates = np.zeros((len(self.nodes), len(self.nodes)))
        for node, k in self.nodes.items():
            for target, rate in self._moves(node):
                self.rates[k, self.nodes[target]] += rate
        np.fill_diagonal(self.rates, 0)

        self.start = np.zeros(len(self.nodes))
        for entry, weight in design.entries().items():
            for node, chance in self._entered(entry, design.clock_ages).items():
                self.start[self.nodes[node]] += weight * chance
        self.steady = self._chain(NOWHERE, self.start).long_run().shares
        if design.initial == STEADY:
            self.start = self.steady

    def _entered(self, entry: Entry, ages: Mapping[str, float]) -> dict[Node, float]:
        """The law of the nodes of a state, given that it has lasted to this age, or its clocks to these."""
        exits = self.design.exits(entry.state)
        unfired = [_unfired(edge.law.phases, ages.get(edge.clock, entry.age), self.effort) for edge in exits]
        clocks = [[(k, phase) for phase in range(len(own))] for k, own in enumerate(unfired)]
        drawn = any(edge.probability for edge in exits)
        running = [(clock,) for own in clocks for clock in own] if drawn else product(*clocks)
        weights = {
            Node(entry.state, own): prod((exits[k].probability or 1) * unfired[k][phase] for k, phase in own)
            for own in running
        }
        total = sum(weights.values())
        return {node: weight / total for node, weight in weights.items()}

    def _handed_on(self, node: Node, target: int) -> dict[Node, float]:
        exits = self.design.exits(node.state)
        phases = {exits[k].law: phase for k, phase in node.clocks}
        later = [0 if edge.law.rate else phases[edge.law] for edge in self.design.exits(target)]
        return {Node(target, tuple(enumerate(later))): 1.0}

    def _carried_on(self, node: Node, fired: Edge, target: int) -> dict[Node, float]:
        """The target's new nodes, with each named clock that goes on put back into its phase."""
        before, after = self.design.exits(node.state), self.design.exits(target)
        carried = self.design.carried(fired, target)
        kept = {before[k].clock: phase for k, phase in node.clocks if before[k].clock in carried}
        entered: dict[Node, float] = defaultdict(float)
        for new, chance in self._new[target].items():
            clocks = tuple((k, kept.get(after[k].clock, phase)) for k, phase in new.clocks)
            entered[Node(target, clocks)] += chance
        return entered

    def _moves(self, node: Node) -> Iterator[tuple[Node, float]]:
        for place, (k, phase) in enumerate(node.clocks):
            edge = self.design.exits(node.state)[k]
            for later, rate in enumerate(edge.law.phases.moves[phase]):
                clocks = (*node.clocks[:place], (k, later), *node.clocks[place + 1 :])
                yield Node(node.state, clocks), edge.speed * rate
            for target, share in edge.targets.items():
                entered = (
                    self._handed_on(node, target) if edge.keep_age else self._carried_on(node, edge, target)
                )
                for other, chance in entered.items():
                    yield other, edge.speed * edge.law.phases.exits[phase] * share * chance

    def _stopped(self, stop: States) -> Array:
        return self.rates * ~self.mask(stop)[self.states, None]

    def _chain(self, stop: States, start: Array) -> Chain:
        return Chain(self.states, self._stopped(stop), np.ones(len(start)), start)

    def _after(self, start: Array, t: float, stop: States = NOWHERE) -> Array:
        return start @ evolve(self._stopped(stop), np.array([t]), self.effort).transition[0]

    def chain(self, stop: States) -> Chain:
        return self._chain(stop, self.start)

    def passage(self, into: States) -> Passage:
        return self.chain(into).passage(into)

    def course(self, t: float, stop: States = NOWHERE, discount: float = 0.0) -> Course:
        rates = self._stopped(stop)
        horizon = DISCOUNTED_AWAY / discount if np.isinf(t) else t
        transition, integral = evolve(rates, np.array([horizon]), self.effort, discount)
        law, time = self.start @ transition[0], self.start @ integral[0]
        member = np.eye(self.count)[self.states]
        onward = rates @ member
        return Course(law @ member, (member.T * law) @ onward, time @ member, (member.T * time) @ onward)

    def remaining(self, t: float) -> float:
        down = self.design.down
        return self._chain(down, self._after(self.start, t, down)).passage(down).mean

    def window(self, t: float, s: float) -> float:
        return self._after(self._after(self.start, t), s, self.design.down)[self.working].sum()

    def limiting_window(self, s: float) -> float:
        return self._after(self.steady, s, self.design.down)[self.working].sum()

    def promise(self, t: float, alpha: float, start: float) -> Promise:
        """Uniformised, the uptime α t and the downtime (1 − α) t each hold a Poisson number of steps.

        The promise is kept if the chain runs out of the steps up before it runs out of those down.
        """
        leaving = self.rates.sum(axis=1)
        pace = leaving.max()
        if pace * t > (MOST_EVENTS_WITH_CLOCKS if self.design.has_clocks else MOST_EVENTS):
            raise Unknown
        step = (self.rates + np.diag(pace - leaving)) / pace
        counts = np.arange(int(pace * t + self.effort.nodes * (1.5 + np.sqrt(pace * t) / 3)))
        up_steps, down_steps = pace * t * alpha, pace * t * (1 - alpha)
        up_ends, up_lasts = stats.poisson.pmf(counts, up_steps), stats.poisson.sf(counts - 1, up_steps)
        down_ends, down_lasts = (
            stats.poisson.pmf(counts, down_steps),
            stats.poisson.sf(counts - 1, down_steps),
        )

        kept = breached = 0.0
        law = self._after(self.start, start)[None]  # [steps taken while down, node]
        for taken in counts:
            up, down = law * self.working, law * ~self.working
            kept += up.sum(axis=1) @ (up_ends[taken::-1] * down_lasts[: taken + 1])
            breached += down.sum(axis=1) @ (up_lasts[taken::-1] * down_ends[: taken + 1])
            law = np.zeros((taken + 2, len(step)))
            law[:-1] += up @ step
            law[1:] += down @ step
        return Promise(kept, breached)
