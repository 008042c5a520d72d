"""Long-run averages, mean times and rewards. They come from the chain of spells, not from a long horizon."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.errors import Undefined
from fvsmp.measures.over_time import curve, reliability, until_repair
from fvsmp.measures.registry import failures, measure
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.core import Process
from fvsmp.solver.spells.network import Query


class Gains(NamedTuple):
    """A reward with numbered states."""

    states: Array
    jumps: Mapping[tuple[int, int], float]

    def query(self, process: Process) -> Query:
        label = process.graph.label

        def jumps(sources: Indices, targets: Indices) -> Array:
            pairs = zip(label[sources].tolist(), label[targets].tolist(), strict=True)
            return np.array([self.jumps.get(pair, 0.0) for pair in pairs])

        return Query(self.states[label], jumps if self.jumps else None, "total")


def _average(process: Process, query: Query) -> Approximation:
    return process.limit(lambda chain: chain.average(query))


def _total(process: Process, query: Query, discount: float = 0.0) -> Approximation:
    return process.limit(lambda chain: chain.total(query), discount)


def _per_failure(process: Process, share: Approximation) -> Approximation:
    why = "no failures occur in the long run, because the system is never repaired or never fails again"
    return share.over(steady_rocof(process), why)


@measure(probability=True)
def steady_availability(process: Process) -> Approximation:
    """The long-run share of the time that is spent up."""
    return _average(process, Query(~process.graph.down))


@measure(probability=True)
def steady_unavailability(process: Process) -> Approximation:
    """The long-run share of the time that is spent down."""
    return _average(process, Query(process.graph.down))


@measure(probability=True)
def steady_probability(process: Process, state: int) -> Approximation:
    """The long-run share of the time that is spent in this state."""
    return _average(process, Query(process.graph.label == state))


@measure(probability=True)
def absorption_probability(process: Process, state: int) -> Approximation:
    """P(this state is ever reached)."""
    return steady_probability(process.stopped(process.graph.label == state), state)


@measure()
def steady_rocof(process: Process) -> Approximation:
    """The long-run number of failures per unit time."""
    return _average(process, failures(process))


@measure()
def mttf(process: Process) -> Approximation:
    """The mean time to the first failure."""
    return _total(process.stopped(process.graph.down), Query(~process.graph.down))


@measure()
def mttr(process: Process) -> Approximation:
    """The mean time until the system is first up, from a down start."""
    return _total(until_repair(process), Query(process.graph.down))


@measure()
def mut(process: Process) -> Approximation:
    """The mean up time: the long-run uptime per failure."""
    return _per_failure(process, steady_availability(process))


@measure()
def mdt(process: Process) -> Approximation:
    """The mean down time: the long-run downtime per failure."""
    return _per_failure(process, steady_unavailability(process))


@measure()
def mtbf(process: Process) -> Approximation:
    """The mean time between failures: MUT + MDT."""
    return _per_failure(process, Approximation(np.ones(()), np.zeros(())))


@measure(probability=True)
def limiting_interval_reliability(process: Process, s: Array) -> Approximation:
    """The long-run time average of P(up throughout [t, t + s])."""
    fine, rough = (process.long_run_start(floor) for floor in (1e-30, 1e-16))
    if not fine:
        return Approximation(0 * s, 0 * s)
    result, twin = (reliability(process.restarted(start), s) for start in (fine, rough))
    return result.beside(twin)


@measure(signed=True, on_grid=True)
def reward(process: Process, reward: Gains, t: Array, discount: float = 0.0) -> Approximation:
    """The expected total reward in [0, t], each part multiplied by exp(−discount · its time)."""
    query, endless = reward.query(process), np.isinf(t)
    value, error = np.zeros((2, len(t)))
    if not endless.all():
        value[~endless], error[~endless], _ = curve(process, query, t[~endless], discount=discount)
    try:
        if endless.any():
            value[endless], error[endless], _ = _total(process, query, discount)
    except Undefined as reason:
        return Approximation(np.where(endless, np.nan, value), error, str(reason))
    return Approximation(value, error)


@measure(signed=True)
def steady_reward(process: Process, reward: Gains) -> Approximation:
    """The long-run reward per unit time."""
    return _average(process, reward.query(process))
