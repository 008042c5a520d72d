"""Models in which all clocks are new again after at most two jumps, by nested quadrature.

A spell stays for a time x in its first state, and y in its second. A clock of age a and speeds v and w is
then of age a + v x + w y. The density of a path is the product, over the clocks that it meets, of

    speed · f(age) if the clock fires,        S(age) when it is dropped or the path ends,

over the survivals at the starting ages. Fixed delays must not tie. Values over time are known only if the
end of the first spell stops the process.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import special

from verification.chains import Unknown
from verification.design import Edge, Entry
from verification.integrals import Array, Effort
from verification.laws import Law
from verification.process import Course, Process, Spell, States

LOWEST, HIGHEST = -3.75, 3.125
"""Of the tanh-sinh variable. The lower end reaches further, for the infinite densities at 0."""

TAIL = 12
"""A heavy tail gets a rule of its own from the survival exp(−12) on, or it would starve the bulk of nodes."""

ENDLESS = 1e90


class Running(NamedTuple):
    """An exit, and the `age` [path, 1] of its clock on entering the state."""

    edge: Edge
    age: Array

    def at(self, time: Array) -> Array:
        return self.age + self.edge.speed * time

    def survival(self, time: Array) -> Array:
        age = self.at(time)
        return np.where(age > 0, self.edge.law.survival(age), 1.0)

    def until(self, age: float) -> Array:
        return (age - self.age) / self.edge.speed


class Firing(NamedTuple):
    """The `times` [path, node] at which a clock may fire, and the `masses` there if nothing else does."""

    times: Array
    masses: Array


@cache
def _end(law: Law, depth: float) -> float:
    """An age at which the survival is below exp(−depth)."""
    ages = law.marks[0] * 2.0 ** np.arange(0.25, 100, 0.25)
    return float(ages[np.argmax(law.survival(ages) < np.exp(-depth))])


def _ended(clocks: list[Running], depth: float) -> Array:
    ends = [clock.until(_end(clock.edge.law, depth)) for clock in clocks if clock.edge.speed]
    return np.maximum(np.min(ends, axis=0), 0)


def _rule(marks: Array, high: Array, effort: Effort) -> tuple[Array, Array]:
    """Tanh-sinh nodes and weights [path, node] from 0 to `high`, between the `marks` [path, mark]."""
    steps = np.arange(LOWEST, HIGHEST, 1 / effort.nested)
    shares = special.expit(np.pi * np.sinh(steps))
    slopes = np.pi * np.cosh(steps) * shares * special.expit(-np.pi * np.sinh(steps)) / effort.nested
    edges = np.sort(np.hstack([0 * high, np.clip(marks, 0, high), high]))
    used = (edges[:, 1:] > edges[:, :-1]).any(axis=0)
    left, right = edges[:, :-1][:, used, None], edges[:, 1:][:, used, None]
    # Away from 0 the rule is in the logarithm, since the marks of a stiff model lie decades apart.
    octaves = np.log(right / left)
    nodes = np.where(left > 0, left * np.exp(octaves * shares), right * shares)
    weights = np.where(left > 0, nodes * octaves, right) * slopes
    return nodes.reshape(len(edges), -1), weights.reshape(len(edges), -1)


def _firing(clock: Running, times: Array, weights: Array, high: Array) -> Firing:
    """The nodes of a rule, and after them the clock's atoms."""
    law = clock.edge.law
    density = np.where(weights > 0, clock.edge.speed * law.density(clock.at(times)), 0.0)
    instants = [clock.until(at) for at, _ in law.atoms]
    masses = [mass * ((own > 0) & (own <= high)) for own, (_, mass) in zip(instants, law.atoms, strict=True)]
    return Firing(np.hstack([times, *np.maximum(instants, 0)]), np.hstack([weights * density, *masses]))


class TwoJumps(Process):
    def _running(self, state: int, ages: Mapping[str, Array], paths: int = 1) -> list[Running]:
        exits = self.design.exits(state)
        return [Running(edge, ages.get(edge.clock, 0.0) + np.zeros((paths, 1))) for edge in exits]

    def _marks(self, clocks: list[Running]) -> Array:
        moving = [clock for clock in clocks if clock.edge.speed]
        own = [clock.until(mark) for clock in moving for mark in clock.edge.law.marks]
        return np.hstack([*own, _ended(clocks, TAIL)])

    def _latest(self, clocks: list[Running]) -> Array:
        """Past this nothing counts. It differs between the efforts, so that a loss would show."""
        return _ended(clocks, 2 * self.effort.far)

    def _goes_on(self, edge: Edge, target: int, stop: States) -> set[str]:
        return set() if target in stop else self.design.carried(edge, target)

    def _crossings(self, first: list[Running], edge: Edge, target: int, t: float) -> Iterator[float]:
        """The times of the first jump for which two kinks of the second stay, or one and t, coincide."""
        before = {
            clock.edge.clock: clock
            for clock in first
            if clock.edge.clock in self.design.carried(edge, target)
        }
        lines = [(t, 1.0)]  # Each lies at y = height − slope · x.
        for later in self.design.exits(target):
            clock = before.get(later.clock)
            age, speed = (clock.age.item(), clock.edge.speed) if clock else (0.0, 0.0)
            if later.speed and (later.law.atoms or len(later.law.marks) > 1):
                lines += [((mark - age) / later.speed, speed / later.speed) for mark in later.law.marks]
        for (height, slope), (other_height, other_slope) in combinations(lines, 2):
            if slope != other_slope:
                yield (height - other_height) / (slope - other_slope)

    def _stay(self, clocks: list[Running], weight: Array, left: Array, course: Course) -> None:
        """Add a stay that paths of this `weight` [path, 1] begin with so much time `left`."""
        state = clocks[0].edge.source
        high = np.minimum(left, self._latest(clocks))
        times, weights = _rule(self._marks(clocks), high, self.effort)
        lasting = [clock.survival(times) for clock in clocks]
        at_end = [clock.survival(left) for clock in clocks]
        course.time[state] += (weight * weights * prod(lasting)).sum()
        course.law[state] += (weight * prod(at_end)).sum()
        for k, clock in enumerate(clocks):
            if not clock.edge.speed:
                continue
            rivals = clocks[:k] + clocks[k + 1 :]
            firing = _firing(clock, times, weights, high)
            unfired = prod(lasting[:k] + lasting[k + 1 :])
            if clock.edge.law.atoms:
                unfired = prod(rival.survival(firing.times) for rival in rivals)
            for target, share in clock.edge.shares(clock.at(firing.times)).items():
                course.jumps[state, target] += (weight * firing.masses * unfired * share).sum()
            density = _firing(clock, left, 1.0 * (left > 0), left).masses[:, :1]
            for target, share in clock.edge.shares(clock.at(left)).items():
                course.flow[state, target] += (
                    weight * density * prod(at_end[:k] + at_end[k + 1 :]) * share
                ).sum()

    def _second_stay(
        self, first: list[Running], fired: Running, target: int, t: float, course: Course
    ) -> None:
        carried = self.design.carried(fired.edge, target)
        high = np.minimum(t, self._latest(first))
        marks = np.append(self._marks(first), list(self._crossings(first, fired.edge, target, t)))
        times, masses = (own.T for own in _firing(fired, *_rule(marks[None], high, self.effort), high))
        dropped = [clock for clock in first if clock is not fired and clock.edge.clock not in carried]
        weight = masses * fired.edge.shares(fired.at(times))[target]
        weight = weight * prod(clock.survival(times) for clock in dropped)
        possible = weight[:, 0] > 0
        if possible.any():
            times, weight = times[possible], weight[possible]
            ages = {clock.edge.clock: clock.at(times) for clock in first if clock.edge.clock in carried}
            self._stay(self._running(target, ages, len(times)), weight, np.maximum(t - times, 0), course)

    def _seconds(self, state: int, stop: States) -> list[tuple[Edge, int]]:
        """The first jumps that carry a clock. No jump after them may."""
        moving = [edge for edge in self.design.exits(state) if edge.speed]
        pairs = [
            (edge, target) for edge in moving for target in edge.targets if self._goes_on(edge, target, stop)
        ]
        later = [edge for _, target in pairs for edge in self.design.exits(target)]
        if any(self._goes_on(edge, target, stop) for edge in later for target in edge.targets):
            raise Unknown
        return pairs

    def _spell_until(self, state: int, ages: Mapping[str, float], t: float, stop: States) -> Course:
        seconds, first = self._seconds(state, stop), self._running(state, ages)
        square = self.count, self.count
        course = Course(np.zeros(self.count), np.zeros(square), np.zeros(self.count), np.zeros(square))
        self._stay(first, np.ones((1, 1)), np.full((1, 1), t), course)
        for edge, target in seconds:
            fired = next(clock for clock in first if clock.edge is edge)
            self._second_stay(first, fired, target, t, course)
        alive = prod(clock.survival(np.zeros((1, 1))).item() for clock in first)
        return Course(*(own / alive for own in course))

    def spell(self, entry: Entry, stop: States) -> Spell:
        """An entry with an age stands for the start. Jumps between two states all carry a clock, or none."""
        course = self._spell_until(entry.state, self.design.clock_ages if entry.age else {}, ENDLESS, stop)
        kept = np.zeros(course.jumps.shape, bool)
        kept[entry.state, [target for _, target in self._seconds(entry.state, stop)]] = True
        return Spell(course.time, course.jumps * ~kept, course.jumps * kept)

    def starts(self) -> dict[Entry, float]:
        age = 1 if self.design.clock_ages else 0
        return {entry._replace(age=age): chance for entry, chance in self.design.entries().items()}

    def transient(self, t: float, stop: States, discount: float) -> Course:
        if discount or len(self.design.initial) > 1:
            raise Unknown
        (state,) = self.design.initial
        stop = stop | {own for own in range(self.count) if not self.design.exits(own)}
        seconds = self._seconds(state, stop)
        onward = [edge for _, target in seconds for edge in self.design.exits(target)]
        jumps = [(edge, target) for edge in self.design.exits(state) if edge.speed for target in edge.targets]
        ends = {target for edge, target in jumps if (edge, target) not in seconds}
        if state in stop or not ends.union(*(edge.targets for edge in onward)) <= stop:
            raise Unknown
        course = self._spell_until(state, self.design.clock_ages, t, stop)
        law = np.where(self.mask(stop), course.jumps.sum(axis=0), course.law)
        # A fixed delay after a random stay has a density, which the sums above do not see.
        unseen = any(edge.law.atoms for edge in onward)
        flow = course.flow * (np.nan if unseen else 1)
        return Course(law, flow, np.where(self.mask(stop), np.nan, course.time), course.jumps)
