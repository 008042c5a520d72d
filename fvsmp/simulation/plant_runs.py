"""The long run of a system, from independent runs: a warm-up of random length, and then a window.

The warm-up outlasts what each component can remember of its start. That is judged from the laws alone, so the
first and the last part of the windows are compared as well, which shows a queue that fills slowly.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.laws import Law
from fvsmp.model.graph import Clock
from fvsmp.model.plant.component import Component
from fvsmp.model.rhythm import common_period
from fvsmp.piecewise import Array
from fvsmp.simulation import tables
from fvsmp.simulation.intervals import GROUPS, Sample, Sums
from fvsmp.simulation.memory import SCALES, Need, time_scale
from fvsmp.simulation.paths import FEW
from fvsmp.simulation.plant_arrays import is_doomed
from fvsmp.simulation.plant_paths import PlantExperiment, PlantPaths

_AMPLE_WORK, _MOST_WORK = 100, 400
"""Events for each path wanted. The runs take more than the first only if the plant forgets slowly."""
_WINDOW, _PARTS, _WHOLE = 6.0, 6, 8.0
"""In least warm-ups: the window, and a whole run. A warm-up adds the mean of so many uniform draws."""
_FIRST_PART, _DRIFT = 1 / 6, 5.0
"""The share of a window that is compared with the rest, and the standard errors by which they may differ."""
_TRIAL_EVENTS, _TRIALS, _MOST_BEATS = 2000, 8, 100
"""The events that tell how many a run will have, on so many paths; the longest common period, in tests."""
_EVENTS_PER_UNIT = 6
"""A trial has so many more events for each unit."""
_LONGEST_SOJOURNS = 6
"""The memory of a state model is the sum of so many."""
_LIVES, _AGES, _MOST_REGULARITY = 8.0, 2000, 2000
"""A life's mean² / variance is taken over so many of its time scales, at so many ages, and up to the last."""


class Stay(NamedTuple):
    """The part of each record that lies in a window."""

    begin: Array
    length: Array
    is_entered: np.ndarray


Brings = Callable[[PlantPaths, Stay], Array]
"""What each record brings within a window."""


def _scale(law: Law) -> float:
    clocks = [Clock(law, (), ())]
    return time_scale(clocks, tables.reach(clocks, 0.0))


def _memory(component: Component) -> float:
    """How long a unit takes to forget its start. A regular cycle keeps its phase for many rounds."""
    if component.model:
        graph = component.model.graph(cells=True)
        scales = [time_scale(own, tables.reach(own, 0.0)) for own in graph.clocks if own]
        lives = [_scale(own.law) for clocks in graph.clocks for own in clocks if own.name]
        return sum(sorted(scales)[-_LONGEST_SOJOURNS:]) + max(lives, default=0)
    if component.life is None or is_doomed(component) or component.life.constant_rate == 0:
        return 0.0
    outage = sum(_scale(law) for law in (component.repair, component.service) if law and law.end)
    outage += component.test or 0
    outage += (component.first_test or 0) / SCALES
    if component.life.constant_rate and not (component.service_age or component.has_spares):
        return outage
    life = min(_scale(component.life), component.service_age or math.inf)
    ages = np.linspace(0, _LIVES * life, _AGES)
    lasting = component.life.survival(ages) * (ages < (component.service_age or math.inf))
    mean, square = (np.trapezoid(own * lasting, ages) for own in (1, 2 * ages))
    regularity = mean**2 / max(square - mean**2, mean**2 / _MOST_REGULARITY) if mean else 0.0
    turns = component.count / (component.active or component.count)
    return (life * turns + outage) * max(regularity / (2 * math.pi**2), 1)


def _need(run: PlantExperiment) -> Need:
    components = run.system.components
    needs = [Need(SCALES * _memory(own), f'"{name}"') for name, own in components.items()]
    tests = [own.test for own in components.values() if own.test]
    if tests:
        common = tests[0]
        for own in tests:
            common = common_period(common, own)
        needs.append(Need(SCALES * min(common, _MOST_BEATS * max(tests)), "the calendar of the tests"))
    return max(needs)


def _events_per_time(run: PlantExperiment, longest: float) -> float:
    """From trial paths that grow until they have enough events."""
    length = longest * 2.0**-60
    while True:
        before = run.walker.work_left
        run.batch(_TRIALS, length)
        events, run.walker.work_left = (before - run.walker.work_left) / _TRIALS, before
        if events > _TRIAL_EVENTS + run.system.unit_count * _EVENTS_PER_UNIT or length >= longest:
            return events / length
        length *= 8


def _warm_up(run: PlantExperiment) -> tuple[float, int]:
    """The least warm-up, and the number of runs."""
    need, wanted = _need(run), run.walker.wanted
    length = min(need.length, limits.LONGEST_TIME) or 1.0
    per_run = _events_per_time(run, length) * _WHOLE * length
    most = min(max(_MOST_WORK * wanted, run.walker.work_left) / GROUPS, limits.SIMULATED_JUMPS / 4)
    if per_run > most:
        run.doubts(f"the warm-up is too short for {need.cause}, so the start may not be forgotten")
        return length * most / per_run, GROUPS
    run.check_mean_time(run.down)
    for process in run.processes[1:]:
        rests, classes = process.fates()
        if len(rests) or sum(map(len, classes)) < process.reached().sum():
            run.doubts(
                "a component has states that it leaves for good, and the warm-up may be too short for that"
            )
    return length, int(np.clip(_AMPLE_WORK * wanted / per_run, GROUPS, wanted))


def _stays(paths: PlantPaths, opens: Array, closes: Array) -> Stay:
    opens, closes = opens[paths.owner], closes[paths.owner]
    begin, end = np.clip(paths.time, opens, closes), np.clip(paths.leaves, opens, closes)
    return Stay(begin, end - begin, (paths.time > opens) & (paths.time <= closes))


def _windows(run: PlantExperiment, columns: Sequence[Brings], ahead: float) -> Iterator[tuple[Array, Array]]:
    """The rates [run, column] over the first part of each window, and over all of it."""
    warm_up, runs = _warm_up(run)
    length, rng = _WINDOW * warm_up, run.walker.rng
    run.walker.wanted = runs
    run.walker.work_left = max(run.walker.work_left, _MOST_WORK * runs)
    for paths in run.paths(_WHOLE * warm_up + ahead, cost=len(columns)):
        opens = warm_up * (1 + rng.random((_PARTS, len(paths))).mean(axis=0))
        rates = []
        for own in (_FIRST_PART * length, length):
            stay = _stays(paths, opens, opens + own)
            totals = [np.add.reduceat(column(paths, stay), paths.first) for column in columns]
            rates.append(np.column_stack(totals) / own)
        yield rates[0], rates[1]


def long_run(
    run: PlantExperiment,
    columns: Sequence[Brings],
    statistic: Callable[[Array], Array] = lambda rates: rates,
    bounds: tuple[float, float] = (0.0, math.inf),
    ahead: float = 0.0,
    needed: Sequence[int] | None = None,
) -> Sample:
    """The sample of a `statistic` of the long-run rates [..., column].

    If that is a single value, enough runs must have seen each of the `needed` columns.
    """
    sums, hits, drift = Sums(), np.zeros(len(columns)), np.zeros((2, len(columns)))
    for first, whole in _windows(run, columns, ahead):
        sums.add(np.column_stack((np.ones(len(whole)), whole)))
        hits += np.count_nonzero(whole, axis=0)
        drift += (first - whole).sum(axis=0), ((first - whole) ** 2).sum(axis=0)
    is_drifting = drift[0] ** 2 > _DRIFT**2 * drift[1] + (tables.PRECISION * sums.totals[1:]) ** 2
    if (is_drifting & (hits > FEW)).any():
        run.doubts("the runs still drift after their warm-up, so the start may not be forgotten")

    def of_sums(totals: Array) -> Array:
        return statistic(totals[..., 0, 1:] / totals[..., 0, :1])

    hits = hits if needed is None else hits[list(needed)].min(keepdims=True)
    # A window outlasts the plant's memory many times, unless something has raised a doubt.
    trials = (sums.paths if needed is None else hits) * (1 if run.doubt(exact=True) else _WINDOW)
    return sums.sample(of_sums, hits, *bounds, trials=trials)
