"""Models of any laws, by quadrature over the age of each spell.

With the survival S of all clocks, and the density g of one exit,

    racing:  S = Π S_k,        g = f_k Π_(l ≠ k) S_l;        drawn:  S = Σ p_k S_k,        g = p_k f_k.

Jumps that keep the age have constant rates Q, and join states that have the same other clocks. So

    τ = ∫ exp(Q (x − a)) S(x) / S(a) dx,        n = ∫ exp(Q (x − a)) g(x) / S(a) dx

from the age a. Values over time are known only until the first restart of the age.
"""

from math import prod

import numpy as np

from verification.chains import Unknown, evolve
from verification.design import STEADY, Design, Edge, Entry, Formula
from verification.integrals import FINE, Array, Effort, integral
from verification.process import Course, Process, Spell, States


class Races(Process):
    def __init__(self, design: Design, effort: Effort) -> None:
        if effort != FINE:
            edges = [edge._replace(law=edge.law.rougher or edge.law) for edge in design.edges]
            design = design._replace(edges=edges)
        super().__init__(design, effort)

    def clocks(self, state: int) -> list[Edge]:
        return [edge for edge in self.design.exits(state) if not edge.keep_age]

    def kept_rates(self, stop: States) -> Array:
        rates = np.zeros((self.count, self.count))
        for edge in self.design.edges:
            if edge.keep_age and edge.source not in stop:
                rates[edge.source, list(edge.targets)] += edge.law.rate * np.array([*edge.targets.values()])
        return rates

    def _reached(self, state: int, stop: States) -> list[int]:
        """The states that a spell can pass through."""
        linked = np.linalg.matrix_power(np.eye(self.count) + (self.kept_rates(stop) > 0), self.count)
        return np.flatnonzero(linked[state] * ~self.mask(stop)).tolist()

    def _survivals(self, state: int, age: Array) -> tuple[Array, list[Array]]:
        """S, and the factor of each clock's own density in g."""
        clocks = self.clocks(state)
        own = [edge.law.survival(age) for edge in clocks]
        chances = [edge.probability for edge in clocks]
        if any(chances):
            return np.dot(chances, own), chances
        return prod(own), [prod(own[:k] + own[k + 1 :]) for k in range(len(own))]

    def _by_age(self, entry: Entry, stop: States, age: Array, atoms: bool = False) -> Array:
        """The integrands of a spell times S(a), as [state, column, age]. See `_spell` for the columns."""
        survival, factors = self._survivals(entry.state, age)
        rates = self.kept_rates(stop)
        where = np.outer(np.eye(self.count)[entry.state], np.ones(len(age)))
        if rates[entry.state].any():
            alive = (survival > 0) | atoms
            where[:, alive] = evolve(rates, age[alive] - entry.age, self.effort).transition[:, entry.state].T

        result = np.zeros((self.count, 1 + 2 * self.count, len(age)))
        for state in self._reached(entry.state, stop):
            if not atoms:
                result[state, 0] = where[state] * survival
                result[state, 1 + self.count :] = np.outer(rates[state], result[state, 0])
            for edge, factor in zip(self.clocks(state), factors, strict=True):
                law = edge.law
                fires = sum(mass * (age == at) for at, mass in law.atoms) if atoms else law.density(age)
                for target, share in edge.shares(age).items():
                    result[state, 1 + target] += where[state] * fires * factor * share
        return result

    def _spell(self, entry: Entry, columns: Array) -> Spell:
        survival, _ = self._survivals(entry.state, np.array([float(entry.age)]))
        time, restarts, kept = np.split(columns / survival, [1, 1 + self.count], axis=1)
        return Spell(time[:, 0], restarts, kept)

    def _between(self, entry: Entry, stop: States, low: float, high: float) -> Spell:
        """The part of a spell at the ages in (low, high]."""
        laws = [edge.law for edge in self.clocks(entry.state)]
        marks = [mark for law in laws for mark in law.marks]
        spread = integral(lambda age: self._by_age(entry, stop, age), low, high, marks, self.effort)
        instants = np.unique([at for law in laws for at, _ in law.atoms if low < at <= high])
        return self._spell(entry, spread + self._by_age(entry, stop, instants, atoms=True).sum(axis=-1))

    def spell(self, entry: Entry, stop: States) -> Spell:
        return self._between(entry, stop, entry.age, np.inf)

    def _only_spells(self, stop: States) -> dict[Entry, float]:
        """The start, provided that the first restart of the age stops the process."""
        entries = self.design.entries()
        states = [state for entry in entries for state in self._reached(entry.state, stop)]
        targets = {target for state in states for edge in self.clocks(state) for target in edge.targets}
        if not targets <= stop or any(
            entry.state in stop or not self.clocks(entry.state) for entry in entries
        ):
            raise Unknown
        return entries

    def transient(self, t: float, stop: States, discount: float) -> Course:
        if discount:
            raise Unknown
        parts = []
        for entry, weight in self._only_spells(stop).items():
            now = self._spell(entry, self._by_age(entry, stop, np.array([entry.age + t]))[..., 0])
            past = self._between(entry, stop, entry.age, entry.age + t)
            jumps = past.restarts + past.kept
            law = np.where(self.mask(stop), jumps.sum(axis=0), now.time)
            parts.append([weight * own for own in (law, now.restarts + now.kept, past.time, jumps)])
        return Course(*map(sum, zip(*parts, strict=True)))

    def remaining(self, t: float) -> float:
        down = self.design.down
        if self.design.initial == STEADY:
            raise Unknown
        try:
            entries = self._only_spells(down)
        except Unknown:
            return super().remaining(t)
        later = [self._between(entry, down, entry.age + t, np.inf).time.sum() for entry in entries]
        return np.dot(list(entries.values()), later)

    def limiting_window(self, s: float) -> float:
        """With one up state, this is the flow into it times ∫ S from s on."""
        returns = any(0 in edge.targets or edge.keep_age for edge in self.design.exits(0))
        if self.design.up != {0} or returns:
            raise Unknown
        later = self._between(Entry(0), self.design.down, s, np.inf).time[0]
        return self.long_run().flow[:, 0].sum() * later


class GivenPrevious:
    """A gamma law whose mean is a formula in the previous age. The formula may jump at `threshold`."""

    rougher = None

    def __init__(self, shape: float, mean: Formula, threshold: float) -> None:
        self.code = f"fv.given_previous(lambda age: fv.gamma(shape={shape}, mean={mean.text}))"
        self.mean, self.threshold = mean, threshold


class DependentRepair(Races):
    """State 0 works for a time X without atoms, and state 1 then lasts E mean(X) on average."""

    def spell(self, entry: Entry, stop: States) -> Spell:
        if entry.state == 0:
            return super().spell(entry, stop)
        life, repair = (edge.law for edge in self.design.edges)
        marks = [*life.marks, repair.threshold]
        mean = integral(lambda age: life.density(age) * repair.mean(age), 0, np.inf, marks, self.effort)
        return Spell(np.array([0, mean]), np.eye(2, k=-1), np.zeros((2, 2)))
