"""Each measure from its definition in docs/measures.md, for any reference process.

A function has the measure's name and arguments, and is asked of every model that has a reference for it.
"""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from scipy import optimize

from verification.chains import Unknown
from verification.integrals import Array
from verification.process import NOWHERE, Process

Measure = Callable[..., float]
MEASURES: dict[str, Measure] = {}


def measure(function: Measure) -> Measure:
    MEASURES[function.__name__] = function
    return function


def _failures(process: Process, jumps: Array) -> float:
    return jumps[process.up][:, process.down].sum()


def _earned(process: Process, time: Array, jumps: Array) -> float:
    rates = sum(rate * time[state] for state, rate in process.design.rates.items())
    return rates + sum(value * jumps[pair] for pair, value in process.design.sums.items())


def _average(process: Process, t: float, states: Array) -> float:
    span = t + 1 if process.design.discrete else t
    return process.course(span).time[states].sum() / span


def _per_failure(process: Process, share: float) -> float:
    if steady_rocof(process) == 0:
        raise Unknown
    return share / steady_rocof(process)


@measure
def availability(process: Process, t: float) -> float:
    return process.course(t).law[process.up].sum()


@measure
def unavailability(process: Process, t: float) -> float:
    return process.course(t).law[process.down].sum()


@measure
def average_availability(process: Process, t: float) -> float:
    return _average(process, t, process.up)


@measure
def average_unavailability(process: Process, t: float) -> float:
    return _average(process, t, process.down)


@measure
def reliability(process: Process, t: float) -> float:
    return process.course(t, process.design.down).law[process.up].sum()


@measure
def unreliability(process: Process, t: float) -> float:
    return process.course(t, process.design.down).law[process.down].sum()


@measure
def life_quantile(process: Process, p: float, latest: float) -> float:
    """It is looked for up to the time `latest`, as far as the references are made to reach."""

    def excess(t: float) -> float:
        return unreliability(process, t) - p

    if not excess(latest) > 0:
        raise Unknown
    if process.design.discrete:
        return bisect_left(range(int(latest)), 0, key=excess)
    earliest = 1e-6 * latest
    if not excess(earliest) < 0:
        raise Unknown
    return optimize.brentq(excess, earliest, latest, xtol=1e-300, rtol=1e-13, maxiter=300, disp=False)


@measure
def failure_rate(process: Process, t: float) -> float:
    density = _failures(process, process.course(t, process.design.down).flow)
    return density / reliability(process, t - 1 if process.design.discrete else t)


@measure
def expected_failures(process: Process, t: float) -> float:
    return _failures(process, process.course(t).jumps)


@measure
def rocof(process: Process, t: float) -> float:
    return _failures(process, process.course(t).flow)


@measure
def state_probability(process: Process, state: int, t: float) -> float:
    return process.course(t).law[state]


@measure
def time_in_state(process: Process, state: int, t: float) -> float:
    return process.course(t).time[state]


@measure
def maintainability(process: Process, t: float) -> float:
    return process.course(t, process.design.up).law[process.up].sum()


@measure
def mean_residual_life(process: Process, t: float) -> float:
    alive = reliability(process, t)
    return process.remaining(t) / alive if alive > 0 else np.nan


@measure
def residual_reliability(process: Process, t: float, s: float) -> float:
    return reliability(process, t + s) / reliability(process, t)


@measure
def interval_reliability(process: Process, t: float, s: float) -> float:
    return process.window(t, s)


@measure
def reward(process: Process, reward: str, t: float, discount: float, until_failure: bool) -> float:
    course = process.course(t, process.design.down if until_failure else NOWHERE, discount)
    time = course.time.copy()
    if until_failure:
        time[process.down] = 0
    return _earned(process, time, course.jumps)


@measure
def interval_availability(process: Process, t: float, alpha: float, start: float) -> float:
    return process.promise(t, alpha, start).kept


@measure
def interval_breach(process: Process, t: float, alpha: float, start: float) -> float:
    return process.promise(t, alpha, start).breached


@measure
def promisable_share(process: Process, t: float, confidence: float) -> float:
    def spare(alpha: float) -> float:
        return process.promise(t, alpha, 0.0).kept - confidence

    if spare(1) >= 0:
        return 1.0
    if spare(0) < 0:
        return 0.0
    return optimize.brentq(spare, 0, 1, xtol=1e-15)


@measure
def steady_availability(process: Process) -> float:
    return process.long_run().shares[process.up].sum()


@measure
def steady_unavailability(process: Process) -> float:
    return process.long_run().shares[process.down].sum()


@measure
def steady_probability(process: Process, state: int) -> float:
    return process.long_run().shares[state]


@measure
def absorption_probability(process: Process, state: int) -> float:
    return process.passage(frozenset([state])).probability


@measure
def steady_rocof(process: Process) -> float:
    return _failures(process, process.long_run().flow)


@measure
def mttf(process: Process) -> float:
    return process.passage(process.design.down).mean


@measure
def mttr(process: Process) -> float:
    return process.passage(process.design.up).mean


@measure
def mut(process: Process) -> float:
    return _per_failure(process, steady_availability(process))


@measure
def mdt(process: Process) -> float:
    return _per_failure(process, steady_unavailability(process))


@measure
def mtbf(process: Process) -> float:
    return _per_failure(process, 1.0)


@measure
def limiting_interval_reliability(process: Process, s: float) -> float:
    return process.limiting_window(s)


@measure
def steady_reward(process: Process, reward: str) -> float:
    return _earned(process, *process.long_run())
