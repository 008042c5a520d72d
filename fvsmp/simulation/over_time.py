"""The measures that paths from the start give, each written from its definition.

Times arrive as flat arrays of one length. In discrete time a path is a step function with whole
jump times, so a sum over the steps a..b−1 is an integral over [a, b].
"""

from collections.abc import Iterator

import numpy as np

from fvsmp.errors import Undefined
from fvsmp.model.classes import closed_classes
from fvsmp.piecewise import Array, Mask
from fvsmp.simulation.experiment import Experiment, PathSource
from fvsmp.simulation.intervals import MOST_KEPT, Sample, mean, proportion, quantile
from fvsmp.simulation.kernels import LATE
from fvsmp.simulation.paths import Paths

_INSTANT = 1e-200
FORGOTTEN = 30.0
"""Discounting by exp(−30) leaves nothing that a simulation can see."""


def _occupancy(run: PathSource, states: Mask, t: Array) -> Sample:
    return proportion((states[paths.state[paths.at(t)]], None) for paths in run.paths(t.max(), cost=len(t)))


def availability(run: PathSource, t: Array) -> Sample:
    return _occupancy(run, ~run.down, t)


def unavailability(run: PathSource, t: Array) -> Sample:
    return _occupancy(run, run.down, t)


def state_probability(run: PathSource, state: str, t: Array) -> Sample:
    return _occupancy(run, run.only(state), t)


def _share_until(run: PathSource, states: Mask, t: Array) -> Sample:
    """The share of [0, t] spent in `states`. Over no time it is its limit, the occupancy at 0.

    Of the shares inside and outside, the smaller is averaged: it is the one that may be rare.
    """
    t = np.maximum(t, _INSTANT)
    trial = next(run.paths(t.max(), cost=len(t))).earned(t, states)
    outside = trial.mean(axis=0) > t / 2

    def batches() -> Iterator[tuple[Array, None]]:
        for paths in run.paths(t.max(), cost=2 * len(t)):
            yield np.where(outside, paths.earned(t, ~states), paths.earned(t, states)) / t, None

    return mean(batches(), high=1.0, bounded=True).mapped(lambda share: np.where(outside, 1 - share, share))


def time_in_state(run: PathSource, state: str, t: Array) -> Sample:
    return _share_until(run, run.only(state), t).mapped(lambda share: share * t)


def average_availability(run: PathSource, t: Array) -> Sample:
    return _share_until(run, ~run.down, t + 1 if run.discrete else t)


def average_unavailability(run: PathSource, t: Array) -> Sample:
    return _share_until(run, run.down, t + 1 if run.discrete else t)


def expected_failures(run: PathSource, t: Array) -> Sample:
    batches = run.paths(t.max(), cost=len(t))
    return mean((paths.before(paths.failures(run.down))[paths.at(t)], None) for paths in batches)


def _first_times(run: PathSource, goal: Mask, until: float, cost: int) -> Iterator[Array]:
    """When each path is first in `goal`, as a column: infinite if that is after `until`, or never."""
    for paths in run.paths(until, goal | run.hopeless(goal), cost):
        yield np.where(goal[paths.state[paths.last]], paths.stop_time, np.inf)[:, None]


def _reached_by(run: PathSource, goal: Mask, t: Array) -> Sample:
    return proportion((times <= t * LATE, None) for times in _first_times(run, goal, t.max(), len(t)))


def unreliability(run: PathSource, t: Array) -> Sample:
    return _reached_by(run, run.down, t)


def reliability(run: PathSource, t: Array) -> Sample:
    return unreliability(run, t).complement()


def life_quantile(run: PathSource, p: Array) -> Sample:
    """The least time that the share p of the lives stay within is the largest that their negatives reach."""
    run.walker.wanted = min(run.walker.wanted, MOST_KEPT // len(p))
    lives = np.concatenate(list(_first_times(run, run.down, np.inf, 1)))
    negated = quantile(np.repeat(-lives, len(p), axis=1), p, low=-np.inf, high=0.0)
    return negated.mapped(lambda time: np.where(p > 0, np.abs(time), 0.0))


def maintainability(run: PathSource, t: Array) -> Sample:
    return _reached_by(run, ~run.down, t)


def residual_reliability(run: PathSource, t: Array, s: Array) -> Sample:
    lives = _first_times(run, run.down, (t + s).max(), len(t))
    return proportion((life > (t + s) * LATE, life > t * LATE) for life in lives)


def _time_left(run: PathSource, goal: Mask, t: Array | None) -> Sample:
    """The mean time from t to `goal` on the paths that have not been there, or from the start on all."""

    def batches() -> Iterator[tuple[Array, Mask | None]]:
        for times in _first_times(run, goal, np.inf, 1 if t is None else len(t)):
            yield (times, None) if t is None else (np.where(times > t * LATE, times - t, 0), times > t * LATE)

    name = run.check_mean_time(goal)
    sample = mean(batches())
    if name and np.isfinite(sample.value).all():
        raise Undefined(f'a path may never arrive, by way of "{name}", but none of {sample.paths:,} did so')
    return sample


def mttf(run: PathSource) -> Sample:
    return _time_left(run, run.down, None)


def mttr(run: PathSource) -> Sample:
    return _time_left(run, ~run.down, None)


def mean_residual_life(run: PathSource, t: Array) -> Sample:
    return _time_left(run, run.down, t)


def interval_reliability(run: PathSource, t: Array, s: Array) -> Sample:
    def batches() -> Iterator[tuple[Mask, None]]:
        for paths in run.paths((t + s).max(), cost=2 * len(t)):
            failures, opening = paths.before(paths.failures(run.down)), paths.at(t)
            yield ~run.down[paths.state[opening]] & (failures[paths.at(t + s)] == failures[opening]), None

    return proportion(batches())


def absorption_probability(run: PathSource, state: str) -> Sample:
    goal = run.only(state)
    batches = run.paths(stop=goal | run.hopeless(goal))
    return proportion((goal[paths.state[paths.last], None], None) for paths in batches)


def reward(
    run: Experiment, reward: str, t: Array, discount: float = 0.0, until_failure: bool = False
) -> Sample:
    process = run.process
    ended = run.down & until_failure
    rate = run.rates(reward) * ~ended
    sources, possible, _ = process.branches
    paying = possible & ~ended[sources] & (run.lumps(reward, sources, process.arrays.targets) != 0)
    successors = [[] if ended[state] else targets for state, targets in enumerate(process.successors())]
    earning = process.leading_to((rate != 0) | process.mask(sources[paying].tolist())) & ~ended
    if discount:
        t = np.minimum(t, np.ceil(FORGOTTEN / discount) if run.discrete else FORGOTTEN / discount)
    elif t.max() == np.inf:
        reached = process.reached(ended)
        closed = process.mask(state for members in closed_classes(successors) for state in members)
        closed |= process.may_circle(earning)
        if (reached & ((closed & earning) | (process.may_stay & (rate != 0)))).any():
            raise Undefined("the reward can go on for ever, so its total has no finite mean")
        process.require_variance(reached & (rate != 0), among=reached & earning)

    def worth(start: Array, length: Array) -> Array:
        """Of a unit rate that begins at `start`. In discrete time it is paid as each step begins."""
        if not discount:
            return np.minimum(length, 1e200)
        per_unit = -np.expm1(-discount) if run.discrete else discount
        return np.exp(-discount * start) * -np.expm1(-discount * length) / per_unit

    def total(paths: Paths) -> Array:
        rates, record = rate[paths.state], paths.at(t)
        lumps = run.lumps(reward, paths.state, paths.following)
        lumps *= np.exp(-discount * (paths.time + paths.duration))
        earlier = paths.before(rates * worth(paths.time, paths.duration) + lumps)
        entered = paths.time[record]
        return earlier[record] + rates[record] * worth(entered, np.maximum(t - entered, 0))

    return mean(((total(paths), None) for paths in run.paths(t.max(), ~earning, len(t))), *run.signs(reward))
