"""Discrete time, by direct sums over the state i and its age k.

An exit with the probability p, the hazard h and the survival S fires at age k with

    a(k) = h(k) p S(k − 1) / Σ p S(k − 1).

What does not leave grows one step older. What leaves starts at age 0, or at age k if the age is kept.
"""

from typing import NamedTuple

import numba
import numpy as np
from scipy import special, stats

from verification.design import Design, Entry
from verification.integrals import FINE, Array, Effort, Function
from verification.process import DISCOUNTED_AWAY, Course, Process, Spell, States

NEGLIGIBLE = 64
"""A law reaches to where its survival is exp(−64). The rough sums stop half as far."""

LEAST_REACH = 6000
"""This is past any time asked, and leaves under 1e-13 of the mean of the power tails that are drawn."""


class Steps(NamedTuple):
    """A law on 1, 2, 3, ... `hazard` takes the first so many of those. `typical` is a duration.

    `defect` is how far its probabilities are from adding up to 1. The rough sums move the hazard by as much.
    """

    code: str
    hazard: Function
    typical: float
    reach: float = 0
    defect: float = 0


def geometric(p: float) -> Steps:
    return Steps(f"fv.geometric({p})", lambda age: np.full(len(age), p), 1 / p, NEGLIGIBLE / p)


def discrete_weibull(q: float, shape: float) -> Steps:
    def hazard(age: Array) -> Array:
        growth = -(age**shape) * np.expm1(shape * np.log1p(-1 / age))
        return -np.expm1(np.log(q) * growth)

    scale = (-np.log(q)) ** (-1 / shape)
    return Steps(f"fv.discrete_weibull({q}, {shape})", hazard, scale, scale * NEGLIGIBLE ** (1 / shape))


def _from_masses(code: str, mass: Function, typical: float) -> Steps:
    def hazard(age: Array) -> Array:
        masses = np.zeros(len(age))
        masses[:LEAST_REACH] = mass(age[:LEAST_REACH])
        left = np.cumsum(masses[::-1])[::-1]
        return np.divide(masses, left, out=np.ones(len(age)), where=left > 0)

    return Steps(code, hazard, typical)


def pmf(masses: list[float]) -> Steps:
    return _from_masses(f"fv.pmf({masses})", lambda age: np.pad(masses, (0, len(age) - len(masses))), 1)


def fixed(delay: int) -> Steps:
    return _from_masses(f"fv.fixed({delay})", lambda age: age == delay, delay)


def scipy_steps(name: str, shapes: tuple[float, ...]) -> Steps:
    """A law that starts at 0 is moved to start at 1."""
    family = getattr(stats, name)
    shift = int(family.support(*shapes)[0] < 1)
    frozen = family(*shapes, loc=shift)
    law = _from_masses(f"stats.{name}(*{shapes}, loc={shift})", frozen.pmf, float(frozen.median()))
    return law._replace(defect=abs(frozen.pmf(np.arange(LEAST_REACH)).sum() - 1))


@numba.njit
def _by_age(state: int, stays: Array, kept: Array) -> Array:
    """P(in each state at each age), within one spell."""
    ages, count = stays.shape
    law = np.zeros((ages, count))
    law[0, state] = 1
    for age in range(ages - 1):
        for source in range(count):
            law[age + 1, source] += law[age, source] * stays[age, source]
            for target in range(count):
                law[age + 1, target] += law[age, source] * kept[age, source, target]
    return law


class Lattice(Process):
    """`stays`, `restarts` and `kept` hold the chances of the next step, by the age before it."""

    def __init__(self, design: Design, effort: Effort) -> None:
        super().__init__(design, effort)
        reach = LEAST_REACH + max(edge.law.reach for edge in design.edges)
        ages = np.arange(1, effort.reach * reach)
        self.stays = np.ones((len(ages), self.count))
        self.restarts, self.kept = np.zeros((2, len(ages), self.count, self.count))
        for state in {edge.source for edge in design.edges}:
            exits = design.exits(state)
            hazards = np.array([edge.law.hazard(ages) for edge in exits])
            if effort != FINE:
                hazards *= [[1 - edge.law.defect] for edge in exits]
            logs = np.log1p(-hazards[:, :-1]).cumsum(axis=1)
            logs = np.pad(logs, ((0, 0), (1, 0))) + np.log([[edge.probability or 1] for edge in exits])
            drawn = np.nan_to_num(special.softmax(logs, axis=0)) if len(exits) > 1 else 1.0
            self.stays[:, state] = (drawn * (1 - hazards)).sum(axis=0)
            for edge, fires in zip(exits, drawn * hazards, strict=True):
                table = self.kept if edge.keep_age else self.restarts
                for target, share in edge.shares(ages).items():
                    table[:, state, target] += fires * share

    def spell(self, entry: Entry, stop: States) -> Spell:
        later, going = slice(int(entry.age), None), ~self.mask(stop)
        kept = self.kept[later]
        law = _by_age(entry.state, self.stays[later], kept * going)
        counts = (np.einsum("ai,aij->ij", law, table) for table in (self.restarts[later], kept))
        return Spell(law.sum(axis=0), *counts)

    def transient(self, t: float, stop: States, discount: float) -> Course:
        steps = int(DISCOUNTED_AWAY / discount if np.isinf(t) else t)
        entries = self.design.entries()
        oldest = int(max(entry.age for entry in entries)) + steps + 1
        going = ~self.mask(stop)
        stays = np.where(going, self.stays[:oldest], 1.0)
        restarts, kept = (table[:oldest] * going[:, None] for table in (self.restarts, self.kept))
        law = np.zeros((oldest, self.count))
        for entry, weight in entries.items():
            law[int(entry.age), entry.state] += weight

        time, (flow, jumps) = np.zeros(self.count), np.zeros((2, self.count, self.count))
        for step in range(steps):
            restarted = np.einsum("ai,aij->ij", law, restarts)
            flow = restarted + np.einsum("ai,aij->ij", law, kept)
            time += np.exp(-discount * step) * law.sum(axis=0)
            jumps += np.exp(-discount * (step + 1)) * flow
            older = law * stays + np.einsum("ai,aij->aj", law, kept)
            law = np.vstack([restarted.sum(axis=0), older[:-1]])
        return Course(law.sum(axis=0), flow, time, jumps)
