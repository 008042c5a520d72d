"""The measures at given times. Each small probability is summed directly, never taken as 1 − x."""

from functools import partial

import numpy as np

from fvsmp.approximation import QUOTIENT_SHARE, Approximation, relative
from fvsmp.doubles import TINY
from fvsmp.engine import Engine, LookingAhead, Query
from fvsmp.errors import Undefined
from fvsmp.measures.arguments import TIME_OR_INFINITY, Gains
from fvsmp.measures.definition import COUNT, PROBABILITY, RATE, REWARD, SHARE, TIME, measure
from fvsmp.measures.lifetime import quantiles
from fvsmp.measures.queries import curve, earnings, failures, in_state, total, until_failure, until_repair
from fvsmp.piecewise import Array
from fvsmp.progress import progress

_NO_SURVIVOR = "the reliability is 0 there, or too small to tell from 0, so nothing can be conditioned on it"


def _given_survival(engine: Engine, query: Query, t: Array, survived: Array) -> Approximation:
    """A query of the process until failure, given that it has not failed by `survived`."""
    stopped = until_failure(engine)
    tolerance = QUOTIENT_SHARE * engine.tolerance
    alive = curve(stopped, Query(~engine.down), survived, relative(tolerance, share=0))
    divisor = np.where(alive.value > 2 * alive.error + TINY, alive.value, 1.0)
    return curve(stopped, query, t, relative(tolerance, divisor)).over(alive, _NO_SURVIVOR)


def _share_of_time(engine: Engine, states: Array, t: Array) -> Approximation:
    """The mean share of [0, t] that is spent in these states. In discrete time, of the steps 0 to t."""
    span = t + engine.discrete
    divisor = np.where(span > 0, span, 1.0)
    value, error, _ = curve(engine, total(Query(states)), span, relative(engine.tolerance, divisor))
    if not span.all():
        value[span == 0], error[span == 0], _ = curve(engine, Query(states), np.zeros(1))
    return Approximation(value / divisor, error / divisor)


@measure(PROBABILITY, on_grid=True)
def availability(engine: Engine, t: Array) -> Approximation:
    """A(t) = P(up at t).

    >>> pump.availability([500, 3000]).round(5)
    array([0.99325, 0.99105])
    """
    return curve(engine, Query(~engine.down), t)


@measure(PROBABILITY, on_grid=True)
def unavailability(engine: Engine, t: Array) -> Approximation:
    """P(down at t), summed directly, so that it keeps its digits when small.

    >>> round(pump.unavailability(500), 7)
    0.0067485
    """
    return curve(engine, Query(engine.down), t)


@measure(SHARE, on_grid=True)
def average_availability(engine: Engine, t: Array) -> Approximation:
    """The mean share of [0, t] that is spent up, and A(0) at t = 0.

    >>> round(pump.average_availability(8760), 5)
    0.99138
    """
    return _share_of_time(engine, ~engine.down, t)


@measure(SHARE, on_grid=True)
def average_unavailability(engine: Engine, t: Array) -> Approximation:
    """The mean share of [0, t] that is spent down, summed directly: the PFDavg.

    >>> round(pump.average_unavailability(8760), 6)
    0.008618
    """
    return _share_of_time(engine, engine.down, t)


@measure(PROBABILITY, on_grid=True)
def reliability(engine: Engine, t: Array) -> Approximation:
    """R(t) = P(up throughout [0, t]).

    >>> round(pump.reliability(500), 4)
    0.7787
    """
    return availability(until_failure(engine), t)


@measure(PROBABILITY, on_grid=True)
def unreliability(engine: Engine, t: Array) -> Approximation:
    """P(down at some time in [0, t]), summed directly.

    >>> round(pump.unreliability(500), 4)
    0.2213
    """
    return unavailability(until_failure(engine), t)


@measure(TIME)
def life_quantile(engine: Engine, p: Array) -> Approximation:
    """The first time by which the share p has failed: B10 is p = 0.1.

    >>> pump.life_quantile([0.1, 0.5]).round(1)
    array([324.5, 832.3])
    """
    return quantiles(until_failure(engine), p)


@measure(RATE, on_grid=True, conditional=True)
def failure_rate(engine: Engine, t: Array) -> Approximation:
    """The hazard of the first failure: the density of its time, over R(t).

    >>> round(pump.failure_rate(500), 6)
    0.001001
    """
    return _given_survival(engine, failures(engine), t, np.maximum(t - engine.discrete, 0))


@measure(COUNT, on_grid=True)
def expected_failures(engine: Engine, t: Array) -> Approximation:
    """The mean number of failures in [0, t].

    >>> round(pump.expected_failures(8760), 3)
    9.442
    """
    return curve(engine, total(failures(engine)), t)


@measure(RATE, on_grid=True)
def rocof(engine: Engine, t: Array) -> Approximation:
    """The rate of occurrence of failures: the derivative of `expected_failures`.

    >>> round(pump.rocof(500), 6)
    0.000849
    """
    return curve(engine, failures(engine), t)


@measure(PROBABILITY, on_grid=True)
def state_probability(engine: Engine, state: int, t: Array) -> Approximation:
    """P(in this state at t).

    >>> round(pump.state_probability("repair", 500), 7)
    0.0067485
    """
    return curve(engine, Query(in_state(engine, state)), t)


@measure(TIME, on_grid=True)
def time_in_state(engine: Engine, state: int, t: Array) -> Approximation:
    """The mean time spent in this state during [0, t].

    >>> round(pump.time_in_state("repair", 8760), 2)
    75.49
    """
    return curve(engine, total(Query(in_state(engine, state))), t)


@measure(PROBABILITY, on_grid=True, conditional=True)
def maintainability(engine: Engine, t: Array) -> Approximation:
    """P(up at some time in [0, t]). It needs a down `initial`.

    >>> round(pump.maintainability(12, initial="repair"), 4)
    0.8631
    """
    return availability(until_repair(engine), t)


@measure(TIME, conditional=True)
def mean_residual_life(engine: Engine, t: Array) -> Approximation:
    """The mean time from t to the first failure, given that there was none by t.

    >>> round(pump.mean_residual_life(500), 1)
    545.4
    """
    up = Query(~engine.down)
    life = until_failure(engine).limit(total(up))
    result = _given_survival(engine, up._replace(mode="remaining"), t, t)
    overflowed = np.isinf(result.value)
    if life.value < np.inf and overflowed.any():  # finite, but beyond what the engine can hold
        return Approximation(np.minimum(result.value, life.value), np.where(overflowed, np.inf, result.error))
    # What remains is made of the same mean times as the whole life, and shares their relative error.
    inherited = life.error / life.value if 0 < life.value < np.inf else 0.0
    return result.plus_error(inherited * np.nan_to_num(result.value, posinf=0))


@measure(PROBABILITY, on_grid=True, conditional=True)
def residual_reliability(engine: Engine, t: Array, s: Array) -> Approximation:
    """R(t + s) / R(t).

    >>> round(pump.residual_reliability(500, 100), 4)
    0.8958
    """
    return _given_survival(engine, Query(~engine.down), t + s, t)


@measure(PROBABILITY, solves_each_time=True)
def interval_reliability(engine: Engine, t: Array, s: Array) -> Approximation:
    """P(up throughout [t, t + s]), whatever happened before t.

    >>> round(pump.interval_reliability(3000, 100), 4)
    0.8795
    """
    value, error = np.zeros(len(t)), np.full(len(t), np.inf)
    for span in np.unique(s).tolist():
        if isinstance(engine, LookingAhead) and (found := engine.up_throughout(t[s == span], span)):
            value[s == span], error[s == span], _ = found
    missing = np.unique(t[~(error <= relative(engine.tolerance)(value))])
    for number, time in enumerate(missing[::-1].tolist(), 1):
        progress(f"starting from time {number:,} of {len(missing):,}")
        now = t == time
        value[now], error[now], _ = engine.from_time(time, partial(reliability, t=s[now]))
    return Approximation(value, error)


@measure(REWARD, on_grid=True, conditional=True, t=TIME_OR_INFINITY)
def reward(
    engine: Engine, reward: Gains, t: Array, discount: float = 0.0, until_failure: bool = False
) -> Approximation:
    """The mean of all rates and lump sums in [0, t], each times exp(−discount × its time). t may be `inf`.

    >>> round(pump.reward("cost", 8760))
    37745
    >>> pump.reward("cost", 8760, until_failure=True)
    0.0
    """
    query = total(earnings(engine, reward))._replace(discount=discount)
    if until_failure:  # the failing jump is still made, and earns; no later one is
        query = query._replace(states=reward.states[engine.label] * ~engine.down)
        engine = engine.stopped(engine.down)
    endless = np.isinf(t)
    value, error = np.zeros((2, len(t)))
    if not endless.all():
        value[~endless], error[~endless], _ = curve(engine, query, t[~endless])
    try:
        if endless.any():
            value[endless], error[endless], _ = engine.limit(query)
    except Undefined as reason:
        return Approximation(np.where(endless, np.nan, value), error, str(reason))
    return Approximation(value, error)
