"""Rates of failure at an instant. No path fails exactly at t, so each gives its hazard of failing there."""

from collections.abc import Iterator, Sequence

import numpy as np

from fvsmp.errors import Undefined
from fvsmp.model.graph import Clock, drawn_first, oldest
from fvsmp.piecewise import Array, Mask
from fvsmp.simulation.intervals import Sample, mean, proportion
from fvsmp.simulation.paths import Paths
from fvsmp.simulation.run import Run

_COST = 4
"""Evaluating a hazard beside reading a path."""
_AT_ONCE = 4096
"""Ages for which branch probabilities are evaluated together: there may be hundreds of targets."""


def rocof(run: Run, t: Array) -> Sample:
    if run.discrete:
        return proportion((_fails_at(run, paths, t), None) for paths in run.paths(t.max(), cost=len(t)))
    return mean((hazard, None) for hazard, _ in _hazards(run, t, None))


def failure_rate(run: Run, t: Array) -> Sample:
    if run.discrete:
        lives = (paths.stop_time[:, None] for paths in run.paths(t.max(), run.down, len(t)))
        return proportion((life == t, life >= t) for life in lives)
    return mean(_hazards(run, t, run.down))


def _fails_at(run: Run, paths: Paths, t: Array) -> Mask:
    return ~run.down[paths.state[paths.at(t - 1)]] & run.down[paths.state[paths.at(t)]]


def _hazards(run: Run, t: Array, stop: Mask | None) -> Iterator[tuple[Array, Mask]]:
    """The hazard of a failure [path, time], and whether the path is up."""
    process = run.process
    sources, possible, _ = process.branches
    failing = possible & ~run.down[sources] & run.down[process.arrays.targets]
    at_risk = process.mask(sources[failing].tolist()) & process.reached(stop)
    for state in np.flatnonzero(at_risk):
        _require_hazard(run, state)
    for paths in run.paths(t.max(), stop, _COST * len(t)):
        record = paths.at(t)
        states = paths.state[record].ravel()
        ages = (paths.age[record] + np.maximum(t - paths.time[record], 0)).ravel()
        order, hazards = states.argsort(kind="stable"), np.zeros(len(states))
        for group in np.split(order, np.flatnonzero(np.diff(states[order])) + 1):
            if at_risk[states[group[0]]]:
                clocks = process.graph.clocks[states[group[0]]]
                for part in np.array_split(group, 1 + len(group) // _AT_ONCE):
                    hazards[part] = _failure_hazard(clocks, run.down, ages[part])
        yield hazards.reshape(record.shape), ~run.down[paths.state[record]]


def _require_hazard(run: Run, state: int) -> None:
    clocks, name = run.process.graph.clocks[state], run.process.graph.names[state]
    for clock in clocks:
        if run.down[list(clock.targets)].any() and len(clock.law.atoms(oldest(clocks))[0]):
            raise Undefined(
                f'"{name}" can fail after a fixed delay, which has no hazard to average; '
                "check expected_failures or reliability instead"
            )


def _failure_hazard(clocks: Sequence[Clock], down: Mask, age: Array) -> Array:
    weights = np.ones((len(clocks), 1))
    if mixture := drawn_first(clocks):
        with np.errstate(all="ignore"):
            weights = mixture.blend(np.array([clock.law.cumulative_hazard(age) for clock in clocks]))[1]
    total = np.zeros(len(age))
    for clock, weight in zip(clocks, weights, strict=True):
        fails = down[list(clock.targets)]
        if not fails.any():
            continue
        hazard = np.where(weight > 0, clock.law.hazard(age), 0.0) * weight
        live = hazard > 0  # branch probabilities need not make sense where the clock cannot fire
        share = 1.0
        if not fails.all():
            share = fails @ (clock.shares(age[live]) if callable(clock.shares) else np.array(clock.shares))
        total[live] += np.where(share > 0, hazard[live], 0.0) * share
    return total
