"""Each kind of model with named clocks: its reference against a plain simulation of its design."""

from contextlib import suppress
from functools import cache
from itertools import count

import numpy as np
import pytest
from verification.chains import Unknown
from verification.clocks.kinds import CLOCK_KINDS
from verification.design import STEADY
from verification.draws import Dice
from verification.integrals import FINE

PATHS = 4000
DEVIATIONS = 4.5


@cache
def table(law):
    ages = np.unique([*law.marks[0] * np.geomspace(1e-9, 1e4, 6000), *law.marks])
    return ages, -law.survival(ages)


def firing_ages(law, age, size, random):
    if law.atoms:
        return np.full(size, law.atoms[0].age)
    ages, falling = table(law)
    return np.interp(random.random(size) * np.interp(age, ages, falling), falling, ages)


class Paths:
    """Each clock has an `age`, and the age at which it is `due`, which is NaN while it is not in use."""

    def __init__(self, design, stop, seed=0):
        self.design, self.stop, self.random = design, stop, np.random.default_rng(seed)
        self.state = self.random.choice(list(design.initial), PATHS, p=list(design.initial.values()))
        self.now, self.time = np.zeros(PATHS), np.zeros((design.count, PATHS))
        self.failures = np.zeros(PATHS)
        names = {edge.clock or id(edge) for edge in design.edges}
        self.age = {name: np.zeros(PATHS) for name in names}
        self.due = {name: np.full(PATHS, np.nan) for name in names}
        for state in design.initial:
            self.enter(state, np.flatnonzero(self.state == state), set(), design.clock_ages)

    def enter(self, state, paths, kept, ages):
        exits = self.design.exits(state)
        drawn = (
            self.choose([edge.probability for edge in exits], paths)
            if exits and exits[0].probability
            else None
        )
        for k, edge in enumerate(exits):
            if (name := edge.clock or id(edge)) not in kept:
                self.age[name][paths] = ages.get(name, 0)
                due = firing_ages(edge.law, ages.get(name, 0), len(paths), self.random)
                self.due[name][paths] = due if drawn is None else np.where(drawn == k, due, np.inf)

    def choose(self, shares, paths):
        bounds = np.cumsum([share + np.zeros(len(paths)) for share in shares], axis=0)
        return (self.random.random(len(paths)) > bounds[:-1]).sum(axis=0)

    def step(self, state, paths, t):
        """Returns those that jumped."""
        exits = [edge for edge in self.design.exits(state) if edge.speed and state not in self.stop]
        names = [edge.clock or id(edge) for edge in exits]
        waits = [
            (self.due[n][paths] - self.age[n][paths]) / e.speed for n, e in zip(names, exits, strict=True)
        ]
        waits = np.array([*waits, t[paths] - self.now[paths]])
        winner, wait = waits.argmin(axis=0), waits.min(axis=0)
        self.now[paths] += wait
        self.time[state, paths] += wait
        for name, edge in zip(names, exits, strict=True):
            self.age[name][paths] += edge.speed * wait
        for k, edge in enumerate(exits):
            fired = paths[winner == k]
            branch = self.choose(edge.shares(self.age[names[k]][fired]).values(), fired)
            others = {other.clock for other in self.design.exits(state) if other is not edge}
            for place, target in enumerate(edge.targets):
                moved = fired[branch == place]
                self.state[moved] = target
                self.failures[moved] += state not in self.design.down and target in self.design.down
                self.enter(target, moved, others, {})
        return paths[winner < len(exits)]

    def run(self, t):
        moving, t = np.arange(PATHS), t * np.full(PATHS, 1 + 1e-12)  # A jump at t has happened.
        while len(moving):
            states = self.state[moving]
            moving = np.concatenate([self.step(own, moving[states == own], t) for own in np.unique(states)])
        return self


def agrees(samples, expected, unit=1.0):
    """The allowance covers events that are too rare to be seen."""
    allowed = DEVIATIONS * samples.std(axis=-1) / np.sqrt(PATHS) + 2 * DEVIATIONS * unit / PATHS
    return not (np.abs(samples.mean(axis=-1) - expected) > allowed).any()


def first_trial(kind, seed=0):
    trials = (CLOCK_KINDS[kind](Dice(own)) for own in count(seed))
    return next(trial for trial in trials if trial.design.initial != STEADY)


def check_curves(trial, t):
    """Returns how many of the two courses, free and stopped, the reference knows."""
    design, process, known = trial.design, trial.reference(trial.design, FINE), 0
    for stop in (frozenset(), design.down):
        with suppress(Unknown):
            course, paths = process.course(t, stop), Paths(design, stop).run(t)
            assert agrees(paths.state == np.arange(design.count)[:, None], course.law)
            assert agrees(paths.time[process.up], course.time[process.up], t)
            assert agrees(paths.failures, course.jumps[process.up][:, process.down].sum())
            known += 1
    return known


@pytest.fixture(autouse=True)
def _infinities_are_expected():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        *(("clock-phases", seed) for seed in range(6)),
        *(("independent", seed) for seed in range(3)),
        *(("load-sharing", seed) for seed in range(2)),
        ("fast-cycle", 0),
        ("paused-series", 0),
        ("staggered-tests", 0),
        ("staggered-tests", 1),
        *(("near-ties", seed) for seed in range(4)),
    ],
)
def test_a_curve_agrees_with_a_simulation(kind, seed):
    trial = first_trial(kind, seed)
    assert check_curves(trial, trial.times[1])


def check_long_run(trial, cycles=8):
    design = trial.design
    shares, flow = trial.reference(design, FINE).long_run()
    settled = cycles * max(max(edge.law.marks) for edge in design.edges)
    # Each path has a window of its own, which averages out a lasting oscillation.
    begins = settled * np.random.default_rng(1).triangular(0.5, 1, 1.5, PATHS)
    paths = Paths(design, frozenset()).run(begins)
    time, failures = paths.time.copy(), paths.failures.copy()
    paths.run(begins + settled)
    assert agrees((paths.time - time) / settled, shares)
    assert agrees(paths.failures - failures, settled * flow[list(design.up)][:, list(design.down)].sum())


@pytest.mark.parametrize(
    "kind",
    ["paused-series", "shared-crews", "cold-standby", "two-spares", "timer-over-stages", "branch-by-age"],
)
def test_a_long_run_agrees_with_a_simulation(kind):
    trials = (first_trial(kind, seed) for seed in count())
    check_long_run(next(own for own in trials if all(map(own.design.exits, range(own.design.count)))))
