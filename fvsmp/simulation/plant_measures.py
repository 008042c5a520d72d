"""The measures of a system that need more than when it is down, or that are of its long run."""

from collections.abc import Iterator

import numpy as np

from fvsmp.errors import Undefined
from fvsmp.model.plant.schedule import Schedule
from fvsmp.model.plant.structure import WORKING, Structure, Term
from fvsmp.piecewise import Array, Mask
from fvsmp.simulation import plant_layout as at
from fvsmp.simulation.intervals import Sample, Sums, mean
from fvsmp.simulation.long_run import unbroken
from fvsmp.simulation.over_time import FORGOTTEN
from fvsmp.simulation.plant_paths import PlantExperiment, PlantPaths
from fvsmp.simulation.plant_runs import Brings, Stay, long_run
from fvsmp.simulation.rates import WINDOW, in_window

_SHARE = (0.0, 1.0)
_COLUMNS = 5
_DOWN, _UNIT_DOWN, _IF_DOWN, _IF_UP, _MAY_MATTER = range(_COLUMNS)
"""The columns of `importance`. The third and fourth are whether the system is down with the unit so."""
_NEEDED = {
    "birnbaum": (),
    "criticality": (_DOWN, _UNIT_DOWN),
    "achievement": (_DOWN, _IF_DOWN),
    "reduction": (_DOWN, _IF_UP),
}
"""Those that enough paths must have seen. U₀ may well be 0, with no hit missing."""


def _time_in(states: Mask) -> Brings:
    return lambda paths, stay: states[paths.state] * stay.length


def _failures(paths: PlantPaths, stay: Stay) -> Array:
    return np.append(0.0, paths.failures(PlantExperiment.down)[:-1]) * stay.is_entered


def steady_unavailability(run: PlantExperiment) -> Sample:
    run.watch(at_last=True)
    return long_run(run, [_time_in(run.down)], bounds=_SHARE)


def steady_availability(run: PlantExperiment) -> Sample:
    return steady_unavailability(run).complement()


def steady_probability(run: PlantExperiment, state: str) -> Sample:
    return steady_unavailability(run) if run.system.index(state) else steady_availability(run)


def steady_rocof(run: PlantExperiment) -> Sample:
    run.watch(at_last=True)
    return long_run(run, [_failures])


def _per_failure(run: PlantExperiment, states: Mask) -> Sample:
    run.watch(at_last=True)
    columns = [_time_in(states), _failures]
    sample = long_run(run, columns, lambda rates: rates[..., :1] / rates[..., 1:], needed=[0, 1])
    if sample.note:
        raise Undefined(f"hardly any of {sample.paths:,} runs went on failing in the long run")
    return sample


def mut(run: PlantExperiment) -> Sample:
    return _per_failure(run, ~run.down)


def mdt(run: PlantExperiment) -> Sample:
    return _per_failure(run, run.down)


def mtbf(run: PlantExperiment) -> Sample:
    return _per_failure(run, np.ones(len(run.down), bool))


def limiting_interval_reliability(run: PlantExperiment, s: Array) -> Sample:
    def broken(length: float) -> Brings:
        return lambda paths, stay: stay.length - unbroken(paths, run.down, length, stay.begin, stay.length)

    run.watch(at_last=True)
    return long_run(run, [broken(own) for own in s], bounds=_SHARE, ahead=s.max()).complement()


def _rate(run: PlantExperiment, t: Array, stop: Mask | None) -> Sample:
    doubt = f"for a system, this is an average up to {1 + WINDOW} t"
    return mean(in_window(run, t, stop))._replace(doubt=doubt)


def rocof(run: PlantExperiment, t: Array) -> Sample:
    return _rate(run, t, None)


def failure_rate(run: PlantExperiment, t: Array) -> Sample:
    return _rate(run, t, run.down)


def _tests(run: PlantExperiment) -> Iterator[tuple[float, Schedule]]:
    """What each component's tests cost together, and when they are."""
    for own in run.system.components.values():
        if own.schedule and own.test_cost:
            yield own.count * own.test_cost, own.schedule


def steady_reward(run: PlantExperiment, reward: str) -> Sample:
    rates = run.down * (run.system.downtime_cost or 0.0)
    of_tests = sum(cost / schedule.interval for cost, schedule in _tests(run))

    def paid(paths: PlantPaths, stay: Stay) -> Array:
        return rates[paths.state] * stay.length + paths.amount * stay.is_entered

    run.watch(at.COSTS, at_last=True)
    return long_run(run, [paid]).mapped(lambda rate: rate + of_tests)


def reward(
    run: PlantExperiment, reward: str, t: Array, discount: float = 0.0, until_failure: bool = False
) -> Sample:
    rates = run.down * (run.system.downtime_cost or 0.0) * (not until_failure)
    t = np.minimum(t, FORGOTTEN / discount) if discount else t
    if t.max() == np.inf and not until_failure:
        raise Undefined("the cost can go on for ever, so its total has no finite mean")

    def worth(start: Array, length: Array) -> Array:
        return np.exp(-discount * start) * -np.expm1(-discount * length) / discount if discount else length

    def total(paths: PlantPaths) -> Array:
        rate, record = rates[paths.state], paths.at(t)
        lumps = paths.amount * np.exp(-discount * paths.time)
        earlier, entered = paths.before(rate * worth(paths.time, paths.duration) + lumps), paths.time[record]
        ends = np.minimum(t, paths.stop_time[:, None])
        since = np.where(rate[record] > 0, np.maximum(ends - entered, 0), 0)
        tests = sum(cost * schedule.worth(ends, discount) for cost, schedule in _tests(run))
        return earlier[record] + lumps[record] + rate[record] * worth(entered, since) + tests

    run.watch(at.COSTS)
    stop = run.down if until_failure else None
    return mean((total(paths), None) for paths in run.paths(t.max(), stop, len(t)))


def mean_output(run: PlantExperiment, t: Array) -> Sample:
    run.watch(at.LEVEL, run.system.delivery)
    return mean((paths.amount[paths.at(t)], None) for paths in run.paths(t.max(), cost=len(t)))


def steady_output(run: PlantExperiment) -> Sample:
    run.watch(at.LEVEL, run.system.delivery, at_last=True)
    return long_run(run, [lambda paths, stay: paths.amount * stay.length])


def _working(units: range) -> Structure:
    return Structure((Term(WORKING, units=units),), 0)


def unit_unavailability(run: PlantExperiment, units: range, t: Array) -> Sample:
    """The mean over these units."""
    run.watch(at.LEVEL, _working(units))
    shares = (1 - paths.amount[paths.at(t)] / len(units) for paths in run.paths(t.max(), cost=len(t)))
    return mean(((own, None) for own in shares), high=1.0, bounded=True)


def importance(run: PlantExperiment, component: str, kind: str, t: Array | None = None) -> Sample:
    """An independent unit is set down and up on each path. For one of a group, the paths are sorted by it."""
    units = run.system.alike(component)
    is_alone = all(run.system.owner(units.start) not in group for group in run.system.groups)
    run.watch(at.LEVEL, _working(units), units.start, at_last=t is None)

    def columns(paths: PlantPaths) -> list[Array]:
        down, failed = paths.state & 1, 1 - paths.amount / len(units)
        if is_alone:
            if_down, if_up = paths.state >> 1 & 1, paths.state >> 2 & 1
            return [down, failed, if_down, if_up, if_down ^ if_up]
        return [down, failed, down * failed, down * (1 - failed), 1 - down]

    def statistic(means: Array) -> Array:
        down, failed, if_down, if_up, _ = np.split(means, _COLUMNS, axis=-1)
        if not is_alone:
            if_down, if_up = if_down / failed, if_up / (1 - failed)
        by_kind = {
            "birnbaum": if_down - if_up,
            "criticality": (if_down - if_up) * failed / down,
            "achievement": if_down / down,
            "reduction": down / if_up,
        }
        return by_kind[kind]

    needed = [*_NEEDED[kind], *(() if is_alone else (_DOWN, _UNIT_DOWN)), _MAY_MATTER]
    bounds = (-1.0, 1.0) if kind == "birnbaum" else (-np.inf, np.inf)
    if t is None:
        brings = [lambda paths, stay, k=k: columns(paths)[k] * stay.length for k in range(_COLUMNS)]
        return long_run(run, brings, statistic, bounds, needed=needed)
    sums, hits = Sums(), np.zeros((_COLUMNS, len(t)))
    for paths in run.paths(t.max(), cost=_COLUMNS * len(t)):
        record = paths.at(t)
        values = [own[record] for own in columns(paths)]
        sums.add(np.hstack((np.ones((len(paths), 1)), *values)))
        hits += np.count_nonzero(values, axis=1)
    seen = hits[needed].min(axis=0)
    return sums.sample(lambda own: statistic(own[..., 0, 1:] / own[..., 0, :1]), seen, *bounds, trials=seen)
