"""Long-run averages and mean times. They are limits, and need no horizon."""

from functools import partial

from fvsmp.approximation import Approximation
from fvsmp.engine import Engine, Query
from fvsmp.measures.arguments import Gains
from fvsmp.measures.definition import PROBABILITY, RATE, REWARD_RATE, SHARE, TIME, measure
from fvsmp.measures.over_time import reliability
from fvsmp.measures.queries import earnings, failures, in_state, total, until_failure, until_repair
from fvsmp.piecewise import Array

_NO_FAILURES = "no failures occur in the long run, because the system is never repaired or never fails again"


@measure(SHARE)
def steady_availability(engine: Engine) -> Approximation:
    """The long-run share of the time that is spent up.

    >>> round(pump.steady_availability(), 6)
    0.991051
    """
    return engine.limit(Query(~engine.down))


@measure(SHARE)
def steady_unavailability(engine: Engine) -> Approximation:
    """The long-run share of the time that is spent down.

    >>> round(pump.steady_unavailability(), 6)
    0.008949
    """
    return engine.limit(Query(engine.down))


@measure(SHARE)
def steady_probability(engine: Engine, state: int) -> Approximation:
    """The long-run share of the time that is spent in this state.

    >>> round(pump.steady_probability("repair"), 6)
    0.008949
    """
    return engine.limit(Query(in_state(engine, state)))


@measure(PROBABILITY)
def absorption_probability(engine: Engine, state: int) -> Approximation:
    """P(this state is ever reached).

    >>> round(pump.absorption_probability("repair"), 6)
    1.0
    """
    return steady_probability(engine.stopped(in_state(engine, state)), state)


@measure(RATE)
def steady_rocof(engine: Engine) -> Approximation:
    """The long-run number of failures per unit time.

    >>> round(pump.steady_rocof(), 7)
    0.0011186
    """
    return engine.limit(failures(engine))


@measure(TIME)
def mttf(engine: Engine) -> Approximation:
    """The mean time to the first failure.

    >>> round(pump.mttf(), 3)
    886.0
    """
    return until_failure(engine).limit(total(Query(~engine.down)))


@measure(TIME, conditional=True)
def mttr(engine: Engine) -> Approximation:
    """The mean time until the system is first up. It needs a down `initial`.

    >>> round(pump.mttr(initial="repair"), 3)
    8.0
    """
    return until_repair(engine).limit(total(Query(engine.down)))


@measure(TIME, conditional=True)
def mut(engine: Engine) -> Approximation:
    """The mean up time: `steady_availability` over `steady_rocof`.

    >>> round(pump.mut(), 3)
    886.0
    """
    return steady_availability(engine).over(steady_rocof(engine), _NO_FAILURES)


@measure(TIME, conditional=True)
def mdt(engine: Engine) -> Approximation:
    """The mean down time: `steady_unavailability` over `steady_rocof`.

    >>> round(pump.mdt(), 3)
    8.0
    """
    return steady_unavailability(engine).over(steady_rocof(engine), _NO_FAILURES)


@measure(TIME, conditional=True)
def mtbf(engine: Engine) -> Approximation:
    """The mean time between failures: 1 / `steady_rocof`, which is `mut` + `mdt`.

    >>> round(pump.mtbf(), 3)
    894.0
    """
    return Approximation.exact(1.0).over(steady_rocof(engine), _NO_FAILURES)


@measure(PROBABILITY)
def limiting_interval_reliability(engine: Engine, s: Array) -> Approximation:
    """The long-run time average of P(up throughout [t, t + s]).

    >>> round(pump.limiting_interval_reliability(100), 4)
    0.8796
    """
    return engine.from_long_run(partial(reliability, t=s))


@measure(REWARD_RATE)
def steady_reward(engine: Engine, reward: Gains) -> Approximation:
    """The long-run reward per unit time.

    >>> round(pump.steady_reward("cost"), 4)
    4.4743
    """
    return engine.limit(earnings(engine, reward))
