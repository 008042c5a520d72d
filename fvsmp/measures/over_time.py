"""The measures at given times. Each small probability is summed directly, never taken as 1 − x."""

from functools import partial

import numpy as np

from fvsmp.approximation import ENDLESS_VALUE, Approximation, Goal, relative
from fvsmp.errors import Undefined
from fvsmp.measures.registry import failures, measure
from fvsmp.piecewise import Array
from fvsmp.solver.core import Process
from fvsmp.solver.restarts import from_time
from fvsmp.solver.spells.network import HUGE, Query

_NO_SURVIVOR = "the reliability is 0 there, or too small to tell from 0, so nothing can be conditioned on it"


def curve(
    process: Process, query: Query, t: Array, goal: Goal | None = None, discount: float = 0.0
) -> Approximation:
    value, error, _ = process.curve(query, t, goal or relative(process.tolerance), discount)
    endless = np.abs(value[0]) >= ENDLESS_VALUE
    if not endless.any():
        return Approximation(value[0], error[0])
    return Approximation(
        np.where(endless, np.copysign(np.inf, value[0]), value[0]), np.where(endless, 0.0, error[0])
    )


def _until_failure(process: Process) -> Process:
    return process.stopped(process.graph.down)


def _given_survival(process: Process, query: Query, t: Array, survived: Array) -> Approximation:
    """A query of the process until failure, given that it has not failed by `survived`."""
    stopped, part = _until_failure(process), process.tolerance / 2.5
    alive = curve(stopped, Query(~process.graph.down), survived, relative(part, share=0))
    goal = relative(part, np.where(alive.value > 2 * alive.error + 1e-300, alive.value, 1.0))
    return curve(stopped, query, t, goal).over(alive, _NO_SURVIVOR)


@measure(probability=True, on_grid=True)
def availability(process: Process, t: Array) -> Approximation:
    """P(up at t)."""
    return curve(process, Query(~process.graph.down), t)


@measure(probability=True, on_grid=True)
def unavailability(process: Process, t: Array) -> Approximation:
    """P(down at t)."""
    return curve(process, Query(process.graph.down), t)


@measure(probability=True, on_grid=True)
def average_availability(process: Process, t: Array) -> Approximation:
    """The mean share of [0, t] that is spent up. In discrete time, of the steps 0 to t."""
    span = t + process.graph.discrete
    divisor = np.where(span > 0, span, 1.0)
    value, error, _ = curve(
        process, Query(~process.graph.down, mode="total"), span, relative(process.tolerance, divisor)
    )
    if not span.all():
        value[span == 0], error[span == 0], _ = availability(process, np.zeros(1))
    return Approximation(value / divisor, error / divisor)


@measure(probability=True, on_grid=True)
def reliability(process: Process, t: Array) -> Approximation:
    """P(up throughout [0, t])."""
    return availability(_until_failure(process), t)


@measure(probability=True, on_grid=True)
def unreliability(process: Process, t: Array) -> Approximation:
    """P(down at some time in [0, t])."""
    return unavailability(_until_failure(process), t)


@measure(on_grid=True)
def failure_rate(process: Process, t: Array) -> Approximation:
    """The hazard of the time to the first failure."""
    return _given_survival(process, failures(process), t, np.maximum(t - process.graph.discrete, 0))


@measure(on_grid=True)
def rocof(process: Process, t: Array) -> Approximation:
    """The rate of occurrence of failures: the derivative of `expected_failures`."""
    return curve(process, failures(process), t)


@measure(on_grid=True)
def expected_failures(process: Process, t: Array) -> Approximation:
    """The mean number of failures in [0, t]."""
    return curve(process, failures(process)._replace(mode="total"), t)


@measure(probability=True, on_grid=True)
def state_probability(process: Process, state: int, t: Array) -> Approximation:
    """P(in this state at t)."""
    return curve(process, Query(process.graph.label == state), t)


@measure(on_grid=True)
def time_in_state(process: Process, state: int, t: Array) -> Approximation:
    """The mean time spent in this state during [0, t]."""
    return curve(process, Query(process.graph.label == state, mode="total"), t)


def until_repair(process: Process) -> Process:
    if not any(process.graph.down[part.state] for part in process.start):
        raise Undefined(
            'the system starts up, so there is nothing to repair; give this measure a down "initial"'
        )
    return process.stopped(~process.graph.down)


@measure(probability=True, on_grid=True)
def maintainability(process: Process, t: Array) -> Approximation:
    """P(up at some time in [0, t]), from a down start."""
    return availability(until_repair(process), t)


@measure()
def mean_residual_life(process: Process, t: Array) -> Approximation:
    """The mean time from t to the first failure, given that there was none by t."""
    stopped, up = _until_failure(process), ~process.graph.down
    whole = stopped.limit(lambda chain: chain.total(Query(up)))
    lives = stopped.long_run().remaining(up)
    lives[lives >= ENDLESS_VALUE] = HUGE
    result = _given_survival(process, Query(up, lambda _, targets: lives[targets], "remaining"), t, t)
    if whole.value < np.inf and np.isinf(result.value).any():  # finite, but beyond what the tables can hold
        return Approximation(
            np.minimum(result.value, whole.value), np.where(np.isinf(result.value), np.inf, result.error)
        )
    inherited = whole.error / whole.value if 0 < whole.value < np.inf else 0.0
    return result._replace(error=result.error + inherited * np.nan_to_num(result.value, posinf=0))


@measure(probability=True, on_grid=True)
def residual_reliability(process: Process, t: Array, s: Array) -> Approximation:
    """R(t + s) / R(t)."""
    return _given_survival(process, Query(~process.graph.down), t + s, t)


@measure(probability=True)
def interval_reliability(process: Process, t: Array, s: Array) -> Approximation:
    """P(up throughout [t, t + s]): the reliability of the process that starts anew from its law at t."""
    value, error = np.zeros((2, len(t)))
    for time in np.unique(t)[::-1].tolist():
        value[t == time], error[t == time], _ = from_time(process, time, partial(reliability, t=s[t == time]))
    return Approximation(value, error)
