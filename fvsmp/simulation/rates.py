"""Rates of failure at an instant. No path fails exactly at t, so each gives its hazard of failing there."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fvsmp.laws import Law
from fvsmp.model.graph import Clock, drawn_first
from fvsmp.piecewise import Array, Mask
from fvsmp.simulation.experiment import Experiment, PathSource
from fvsmp.simulation.intervals import Sample, mean, proportion
from fvsmp.simulation.paths import NO_TIMES, Paths

_COST = 4
"""Evaluating a hazard beside reading a path."""
WINDOW = 0.01
"""Where there is no hazard, failures are counted over this share of t."""
_AT_ONCE = 4096
"""Ages for which branch probabilities are evaluated together: there may be hundreds of targets."""


def rocof(run: Experiment, t: Array) -> Sample:
    return _rate(run, t, None)


def failure_rate(run: Experiment, t: Array) -> Sample:
    return _rate(run, t, run.down)


def _rate(run: Experiment, t: Array, stop: Mask | None) -> Sample:
    """Of all failures, or with `stop` of the first one, on the paths that have had none."""
    if run.discrete:
        return proportion(_at_step(run, paths, t, stop) for paths in run.paths(t.max(), stop, 2 * len(t)))
    process, graph = run.process, run.process.graph
    sources, possible, _ = process.branches
    failing = possible & ~run.down[sources] & run.down[process.arrays.targets]
    at_risk = process.mask(sources[failing].tolist()) & process.reached(stop)
    laws: dict[tuple[Law, float], str] = {}
    for state in np.flatnonzero(at_risk).tolist():
        last = process.longest_stay(state)
        for clock in graph.clocks[state]:
            if clock.speed and any(run.down[target] for target in clock.targets):
                laws.setdefault((clock.law, np.inf if clock.name else last), graph.names[state])
    doubt = ""
    for (law, last), name in laws.items():
        if len(law.atoms(last)[0]):
            doubt = f'"{name}" can fail after a fixed delay, so this is an average up to {1 + WINDOW} t'
            return mean(in_window(run, t, stop))._replace(doubt=doubt)
        young, older = law.cumulative_hazard(1e-12 * law.typical * np.array([1, 2]))
        if older < young * 2**0.55:
            doubt = f'the hazard of a young "{name}" is too large to have a variance'
    hazards = _hazards(run, t, stop, at_risk)
    return mean((hazard, None if stop is None else up) for hazard, up in hazards)._replace(doubt=doubt)


def _at_step(run: Experiment, paths: Paths, t: Array, stop: Mask | None) -> tuple[Mask, Mask | None]:
    was_up = ~run.down[paths.state[paths.at(t - 1)]]
    return was_up & run.down[paths.state[paths.at(t)]], None if stop is None else was_up


def in_window(run: PathSource, t: Array, stop: Mask | None) -> Iterator[tuple[Array, Mask | None]]:
    width = WINDOW * np.where(t > 0, t, t.max() or 1.0)
    for paths in run.paths((t + width).max(), stop, 2 * len(t)):
        failures, opening = paths.before(paths.failures(run.down)), paths.at(t)
        up = ~run.down[paths.state[opening]]
        yield (failures[paths.at(t + width)] - failures[opening]) / width, None if stop is None else up


def _hazards(run: Experiment, t: Array, stop: Mask | None, at_risk: Mask) -> Iterator[tuple[Array, Mask]]:
    """The hazard of a failure [path, time], and whether the path is up."""
    process = run.process
    for paths in run.paths(t.max(), stop, _COST * len(t), t if run.named else NO_TIMES):
        record = paths.at(t)
        states = paths.state[record].ravel()
        ages = (paths.age[record] + np.maximum(t - paths.time[record], 0)).ravel()
        named = paths.ages_at(t).reshape(len(states), -1) if run.named else np.empty((len(states), 0))
        order, hazards = states.argsort(kind="stable"), np.zeros(len(states))
        for group in np.split(order, np.flatnonzero(np.diff(states[order])) + 1):
            if at_risk[states[group[0]]]:
                clocks = process.graph.clocks[states[group[0]]]
                for part in np.array_split(group, 1 + len(group) // _AT_ONCE):
                    by_name = dict(zip(process.graph.named, named[part].T, strict=True))
                    hazards[part] = _failure_hazard(clocks, run.down, ages[part], by_name)
        yield hazards.reshape(record.shape), ~run.down[paths.state[record]]


def _failure_hazard(clocks: Sequence[Clock], down: Mask, stayed: Array, named: Mapping[str, Array]) -> Array:
    """In a state that has the age `stayed`, while its named clocks have the ages `named`."""
    weights = np.ones((len(clocks), 1))
    if mixture := drawn_first(clocks):
        with np.errstate(all="ignore"):
            weights = mixture.blend(np.array([clock.law.cumulative_hazard(stayed) for clock in clocks]))[1]
    total = np.zeros(len(stayed))
    for clock, weight in zip(clocks, weights, strict=True):
        fails = down[list(clock.targets)]
        if not (fails.any() and clock.speed):
            continue
        age = named[clock.name] if clock.name else stayed
        hazard = np.where(weight > 0, clock.law.hazard(age), 0.0) * weight * clock.speed
        live = hazard > 0  # branch probabilities need not make sense where the clock cannot fire
        share: Array = np.ones(1)
        if not fails.all():
            share = fails @ (clock.shares(age[live]) if callable(clock.shares) else np.array(clock.shares))
        total[live] += np.where(share > 0, hazard[live], 0.0) * share
    return total
