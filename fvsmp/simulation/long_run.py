"""The long-run measures, as rates per unit time over cycles, or with named clocks over long runs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvsmp.errors import Undefined
from fvsmp.piecewise import Array, Mask
from fvsmp.simulation.cycles import Cycles, in_cycle
from fvsmp.simulation.experiment import Experiment
from fvsmp.simulation.intervals import Sample, Sums
from fvsmp.simulation.paths import FEW, Paths

_AMPLE_WORK, _AMPLE_HITS = 50, 2000
"""Precision grows with the time simulated, so long cycles need not be as many as short ones. They end
after this many jumps for each path wanted, provided that this many cycles saw each quantity."""


class _Column(NamedTuple):
    """A quantity: its `rate` in each state, and the `lumps` that the jump after each sojourn brings.

    `accrues(paths, durations)` is what the sojourns bring over those times, if that is not rate × time.
    """

    rate: Array | Mask
    lumps: Callable[[Paths], Array] | None = None
    accrues: Callable[[Paths, Array], Array] | None = None

    def brought(self, paths: Paths, durations: Array, jumps: Mask | bool = True) -> Array:
        """By each sojourn, if these `durations` and `jumps` count."""
        values = self.accrues(paths, durations) if self.accrues else self.rate[paths.state] * durations
        return values + self.lumps(paths) * jumps if self.lumps else values


class _LongRunRates(NamedTuple):
    """Sums of (1, a path's length, its total of each column), and how often each total was not 0."""

    sums: Sums
    hits: Array
    at_rest: bool
    """Whether every path comes to rest, so that its own long-run rate is known."""
    trials: float = 0
    doubt: str = ""

    def sample(
        self, statistic: Callable[[Array], Array], hits: Array, low: float, high: float, share: bool = False
    ) -> Sample:
        def of_sums(sums: Array) -> Array:
            paths, length, totals = sums[..., :1], sums[..., 1:2], sums[..., 2:]
            by_kind = np.where(length > 0, paths * totals / length, 0.0)
            return statistic(by_kind.sum(axis=-2) / paths.sum(axis=-2))

        per_path = share and self.at_rest
        trials = max(self.trials, self.sums.paths)
        sample = self.sums.sample(of_sums, hits, low, high, per_path=per_path, trials=trials)
        return sample._replace(doubt=self.doubt)


def _rates(run: Experiment, columns: list[_Column], ahead: float = 0.0) -> _LongRunRates:
    return (_over_runs if run.named else _over_cycles)(run, columns, ahead)


def _over_runs(run: Experiment, columns: list[_Column], ahead: float) -> _LongRunRates:
    """Each run gives its own rates, so the classes count by their probabilities, however long a run is."""
    runs, sums, hits = run.runs, Sums(), np.zeros(len(columns))

    def add(rates: list[Array]) -> None:
        sums.add(np.column_stack((np.ones((len(rates[0]), 2)), *rates)))
        hits[:] += np.count_nonzero(rates, axis=1)

    for resting, windows in runs.windows(ahead, len(columns)):
        add([column.rate[resting] for column in columns])
        for paths, length in windows:
            durations = np.maximum(np.minimum(paths.leaves, length) - paths.time, 0)
            jumps = paths.leaves <= length
            run.walker.work_left -= len(paths.state) * (len(columns) - 1) // 16
            brought = (column.brought(paths, durations, jumps) for column in columns)
            add([np.add.reduceat(values, paths.first) / length for values in brought])
    return _LongRunRates(sums, hits, not runs.classes, runs.trials, runs.doubt)


def _over_cycles(run: Experiment, columns: list[_Column], ahead: float) -> _LongRunRates:
    cycles = Cycles(run.walker)
    sums, hits = Sums(len(cycles.anchors) + 1), np.zeros(len(columns))

    def add(length: Array, totals: list[Array], kind: np.ndarray) -> None:
        sums.add(np.column_stack((np.ones(len(length)), length, *totals)), kind)
        hits[:] += np.count_nonzero(totals, axis=1)

    def total(paths: Paths, column: _Column) -> Array:
        run.walker.work_left -= len(paths.state) // 4
        return in_cycle(paths, column.brought(paths, paths.duration))

    ample = run.walker.work_left - _AMPLE_WORK * run.walker.wanted
    for count in run.walker.chunks():
        ends = cycles.endings(count)
        resting = ends[cycles.kind[ends] == 0]
        add(np.ones(len(resting)), [column.rate[resting] for column in columns], cycles.kind[resting])
        for paths in cycles.follow(ends[cycles.kind[ends] > 0], ahead, len(columns)):
            kind = cycles.kind[paths.state[paths.first]]
            add(paths.stop_time, [total(paths, column) for column in columns], kind)
        if len(cycles.anchors) == 1 and run.walker.work_left < ample and hits.min() >= _AMPLE_HITS:
            break
    return _LongRunRates(sums, hits, not len(cycles.anchors))


def _share_of_time(run: Experiment, states: Mask) -> Sample:
    """Of the shares inside and outside, the one that fewer paths saw is averaged.

    Long runs tend to see both, and then it is the smaller.
    """
    rates = _rates(run, [_Column(states), _Column(~states)])
    rarer = int(np.lexsort((rates.sums.totals[2:], rates.hits))[0] if run.named else rates.hits.argmin())
    sample = rates.sample(lambda shares: shares[..., [rarer]], rates.hits[[rarer]], 0, 1, share=True)
    return sample.complement() if rarer else sample


def steady_availability(run: Experiment) -> Sample:
    return _share_of_time(run, ~run.down)


def steady_unavailability(run: Experiment) -> Sample:
    return _share_of_time(run, run.down)


def steady_probability(run: Experiment, state: str) -> Sample:
    return _share_of_time(run, run.only(state))


def _failures(run: Experiment) -> _Column:
    return _Column(np.zeros(run.process.size), lambda paths: paths.failures(run.down))


def steady_rocof(run: Experiment) -> Sample:
    rates = _rates(run, [_failures(run)])
    return rates.sample(lambda rate: rate, rates.hits, 0, np.inf)


def _per_failure(run: Experiment, states: Mask) -> Sample:
    rates = _rates(run, [_Column(states), _failures(run)])
    if rates.hits[1] < FEW:
        raise Undefined(f"{rates.hits[1]:.0f} of {rates.sums.paths:,} paths went on failing in the long run")
    return rates.sample(lambda rate: rate[..., :1] / rate[..., 1:], rates.hits.min(keepdims=True), 0, np.inf)


def mut(run: Experiment) -> Sample:
    return _per_failure(run, ~run.down)


def mdt(run: Experiment) -> Sample:
    return _per_failure(run, run.down)


def mtbf(run: Experiment) -> Sample:
    return _per_failure(run, np.ones(run.process.size, bool))


def steady_reward(run: Experiment, reward: str) -> Sample:
    earning = _Column(run.rates(reward), lambda paths: run.lumps(reward, paths.state, paths.following))
    rates = _rates(run, [earning])
    return rates.sample(lambda earned: earned, rates.hits, *run.signs(reward))


def unbroken(paths: Paths, down: Mask, length: float, begins: Array, durations: Array) -> Array:
    """Of a part of each sojourn, how much is followed by an uptime of `length`."""
    size = len(paths.state)
    outages = np.where(down[paths.state], np.arange(size), size)
    outage = np.minimum.accumulate(outages[::-1])[::-1]
    failure = np.where(outage <= paths.last[paths.owner], np.append(paths.time, 0)[outage], np.inf)
    return np.clip(failure - length - begins, 0, durations)


def limiting_interval_reliability(run: Experiment, s: Array) -> Sample:
    def accrues(length: float) -> Callable[[Paths, Array], Array]:
        return lambda paths, durations: unbroken(paths, run.down, length, paths.time, durations)

    columns = [_Column(~run.down, accrues=accrues(length)) for length in s]
    rates = _rates(run, [*columns, _failures(run)], ahead=s.max())
    # Near 1, it is the failures that are rare. A path at rest has none, and needs none.
    hits = rates.hits[:-1]
    hits = np.minimum(hits, rates.sums.paths - hits if rates.at_rest else rates.hits[-1])
    return rates.sample(lambda shares: shares[..., :-1], hits, 0, 1)
