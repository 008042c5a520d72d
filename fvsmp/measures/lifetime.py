"""Quantiles of the time to the first failure:    Q(p) = the least t with F(t) ≥ p.

F is the unreliability. It never falls, but it may jump, stay flat, or end below 1, so nothing here relies
on a slope. Each reading F̂(t) ± e bounds F at all earlier and later times, which gives two sure times:

    the last with F̂ + e < p    <    Q(p)    ≤    the first with F̂ − e ≥ p.

The value is where F̂ crosses p, and its error is the distance to the further of the two. On a smooth curve
that is e over the density. Only a later horizon costs a new solve; all else reads the one that is there.

Above p = 1/2 the curve is −R and its level is p − 1, so that a small share of survivors keeps its digits.
"""

from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.approximation import Approximation, relative
from fvsmp.doubles import ENDLESS_VALUE, EPSILON, INVISIBLE, SAME_TIME
from fvsmp.engine import Engine, Query
from fvsmp.measures.queries import curve, total
from fvsmp.piecewise import Array, Indices, Mask

_SAME_SHARE, _MOST_SLACK = 1e-13, 1e-10
"""Error: a share this close to its level has reached it. The rounding of p adds at most the second."""
_BESIDE, _ABRUPT = 1e-6, 1e3
"""Error: a curve stops at a level if it is there just after a time, and so many slacks below just before."""
_DIGITS = 14
"""Error: the digits that a time keeps, so that a jump at 5 is not reported at 4.99999999999999."""

_CURVE_SHARE, _LEAST_CURVE_SHARE = 1 / 4, 1e-3
"""Cost: the share of the tolerance that the curve may take at first, and at least where it is shallow."""
_TIME_SHARE = 1 / 16
"""Cost: the share of the tolerance that the gap between two readings may take."""
_BRACKET_SHARE = 1 / 8
"""Cost: a sure time is placed to this share of its distance from the other."""
_READINGS, _MOST_PARTS = 256, 32
"""Cost: the readings in a round, unless there are more gaps to split, and the parts of one gap."""
_GROWTH, _SHORT_STEPS, _LEAP = 4.0, 10, 1e3
"""Cost: a horizon grows by the first factor so many times, and then by the last, as heavy tails need."""
_FIRST_STEPS, _STEPS_OF_ENDLESS = 1024, 16384
"""Cost: steps cost their square. The first horizon at most, and the last of an all but endless life."""
_DESCENT = 1e-6
"""Cost: how far towards 0 one round goes."""

_MAYBE_NEVER = "p is the share that ever fails, as far as can be told, so it may never be reached"


class _Crossing(NamedTuple):
    """For each level, the position of the first reading that may have, seems to have, and has reached it."""

    possible: Indices
    likely: Indices
    sure: Indices


class _Readings:
    """All that is known of a curve that never falls: F, or with `survivors` −R."""

    def __init__(self, stopped: Engine, survivors: bool, tolerance: float, least_level: float) -> None:
        self._engine = stopped
        self._query = Query(~stopped.down if survivors else stopped.down)
        self._sign = -1.0 if survivors else 1.0
        self._tolerance, self._least_level = tolerance, least_level
        self.times, self._values, self._errors = np.zeros((3, 0))

    def _allowed(self, values: Array) -> Array:
        return np.maximum(self._tolerance * np.maximum(np.abs(values), self._least_level), INVISIBLE)

    def limit(self) -> Approximation:
        value, error, _ = self._engine.limit(self._query)
        return Approximation(self._sign * value, error)

    def at(self, times: Array) -> Approximation:
        value, error, _ = curve(self._engine, self._query, times, self._allowed)
        unknown = np.isnan(value + error)
        return Approximation(np.where(unknown, 0.0, self._sign * value), np.where(unknown, np.inf, error))

    def add(self, times: Array) -> None:
        """Read the curve at these times too. At all `times`, it then lies between `lower` and `upper`."""
        value, error, _ = self.at(times)
        self.times, order = np.unique(np.append(times, self.times), return_index=True)
        self._values = np.append(value, self._values)[order]
        self._errors = np.append(error, self._errors)[order]
        self.lower = np.maximum.accumulate(self._values - self._errors)
        self.upper = np.minimum.accumulate((self._values + self._errors)[::-1])[::-1]
        self.likely = np.maximum.accumulate(np.clip(self._values, self.lower, self.upper))

    def crossing(self, levels: Array) -> _Crossing:
        nearly = levels - _slack(levels)
        possible, likely = self.upper.searchsorted(nearly), self.likely.searchsorted(nearly)
        return _Crossing(
            np.minimum(possible, likely), likely, np.maximum(self.lower.searchsorted(levels), likely)
        )

    def time(self, positions: Indices) -> Array:
        """Before the first reading it is 0, and after the last infinite."""
        return np.append(self.times, np.inf)[np.maximum(positions, 0)]


def _slack(levels: Array) -> Array:
    sizes = np.abs(levels)
    return _SAME_SHARE * sizes + (levels < 0) * np.minimum(EPSILON, _MOST_SLACK * sizes)


def _latest_time(stopped: Engine, mean: float) -> float:
    if not stopped.discrete:
        return limits.LONGEST_TIME
    return _STEPS_OF_ENDLESS if ENDLESS_VALUE <= mean < np.inf else limits.LATTICE_STEPS


def _first_horizon(stopped: Engine, mean: float, p: float) -> float:
    """The quantile of an exponential life. A heavy tail's is far earlier, but that costs no accuracy."""
    guess = mean * min(-np.log1p(-p), 2) if 0 < mean < np.inf else 1.0
    return min(guess, _FIRST_STEPS) if stopped.discrete else max(guess, limits.SHORTEST_TIME)


def _extend(readings: _Readings, stopped: Engine, mean: float, p: float, level: float, end: float) -> None:
    """Read ever later, until the curve has surely passed the level, or may have come to its `end`."""
    horizon, latest = _first_horizon(stopped, mean, p), _latest_time(stopped, mean)
    steps = 0
    while True:
        horizon = min(np.ceil(horizon) if stopped.discrete else horizon, latest)
        readings.add(np.array([0.0, horizon]))
        at_end = readings.upper[-1] >= end and readings.likely[-1] >= level - _slack(np.array(level))
        if readings.lower[-1] >= level or at_end or horizon == latest:
            return
        steps += 1
        horizon *= _GROWTH if steps <= _SHORT_STEPS else _LEAP


def _wide_gaps(readings: _Readings, levels: Array, tolerance: float) -> Indices:
    """The positions of the readings before which more are needed."""
    crossing, time = readings.crossing(levels), readings.time
    bracket = time(crossing.sure) - time(crossing.possible - 1)
    wide = []
    for after in crossing:
        inside = (after > 0) & (after < len(readings.times))
        after = after[inside]
        gap = time(after) - time(after - 1)
        jumps = readings.likely[after] - readings.likely[after - 1] > tolerance * np.abs(levels[inside])
        coarse = gap > np.where(jumps, SAME_TIME, max(_TIME_SHARE * tolerance, SAME_TIME)) * time(after)
        matters = (after == crossing.likely[inside]) | (gap > _BRACKET_SHARE * bracket[inside])
        wide.append(after[coarse & matters])
    return np.unique(np.concatenate(wide))


def _narrow(readings: _Readings, stopped: Engine, levels: Array) -> None:
    """Split the gaps in which a level is crossed, all in one reading of the curve for each round."""
    while len(gaps := _wide_gaps(readings, levels, stopped.tolerance)):
        left, right = readings.times[gaps - 1, None], readings.times[gaps, None]
        parts = int(np.clip(_READINGS // len(gaps), 2, _MOST_PARTS))
        shares = np.arange(1, parts) / parts
        ratios = np.where(left > 0, left / right, _DESCENT)
        times = np.where(ratios < 1 / 2, right * ratios**shares, left + (right - left) * shares)
        times = np.round(times) if stopped.discrete else np.maximum(times, limits.SHORTEST_TIME)
        if not len(times := np.setdiff1d(times, readings.times)):
            return
        readings.add(times)


def _stops_at(readings: _Readings, stopped: Engine, levels: Array, times: Array) -> Mask:
    """Whether the curve comes to rest on its level at this time, as that of a sample does at its median.

    No error bound can show that. A curve that only tends to the level does not arrive abruptly.
    """
    before = times - 1 if stopped.discrete else times * (1 - _BESIDE)
    after = times if stopped.discrete else times * (1 + _BESIDE)
    value, error, _ = readings.at(np.concatenate((np.maximum(before, 0), after)))
    (highest_before, _), (_, value_after) = np.split(value + error, 2), np.split(value, 2)
    abrupt = (times == 0) | (highest_before < levels - _ABRUPT * _slack(levels))
    return abrupt & (np.abs(value_after - levels) <= _slack(levels))


def _crossed(readings: _Readings, stopped: Engine, levels: Array) -> Approximation:
    """The times at which the levels are reached. They are infinite if that is after the last reading."""
    crossing = readings.crossing(levels)
    value = readings.time(crossing.likely)
    earliest = readings.time(crossing.possible - 1) + stopped.discrete * (crossing.possible > 0)
    latest = readings.time(crossing.sure)
    found = np.isfinite(value)

    doubtful = found & (latest > value * (1 + stopped.tolerance / 2))
    if doubtful.any():
        doubtful[doubtful] = _stops_at(readings, stopped, levels[doubtful], value[doubtful])
        latest = np.where(doubtful, value, latest)

    if not stopped.discrete:
        between = found & (crossing.likely > 0)
        after = crossing.likely[between]
        low, high = readings.likely[after - 1], readings.likely[after]
        overshoot = np.maximum(high - levels[between], 0) / (high - low)
        value[between] -= overshoot * (readings.times[after] - readings.times[after - 1])
        value = np.array([float(f"{time:.{_DIGITS}g}") for time in value.tolist()])
    error = np.full(len(levels), np.inf)
    error[found] = np.maximum(value[found] - earliest[found], latest[found] - value[found])
    return Approximation(value, error if stopped.discrete else error + SAME_TIME * value)


def _one_side(stopped: Engine, p: Array, survivors: bool, mean: float, share: float) -> Approximation:
    """The quantiles from one curve, which may take this `share` of the tolerance."""
    levels = p - 1 if survivors else p
    readings = _Readings(stopped, survivors, share * stopped.tolerance, float(np.abs(levels).min()))
    end = Approximation.exact(0.0 if survivors else 1.0) if mean < np.inf else readings.limit()
    possible = levels - _slack(levels) <= end.value + end.error
    value, error = np.full(len(p), np.inf), np.zeros(len(p))
    if not possible.any():
        return Approximation(value, error)

    _extend(readings, stopped, mean, p[possible].max(), levels[possible].max(), float(end.value - end.error))
    _narrow(readings, stopped, levels[possible])
    value[possible], error[possible], _ = _crossed(readings, stopped, levels[possible])

    maybe_never = np.isinf(error) & (levels + _slack(levels) >= end.value - end.error) & (mean == np.inf)
    too_late = np.isinf(value) & possible & ~maybe_never
    reasons = [_MAYBE_NEVER] * bool(maybe_never.any())
    reasons += [f"p is not reached by {_latest_time(stopped, mean):g}, the latest time tried"] * bool(
        too_late.any()
    )
    return Approximation(
        np.select([maybe_never, too_late], [np.inf, np.nan], value), error, "; ".join(reasons)
    )


def _sharpened(stopped: Engine, p: Array, survivors: bool, mean: float) -> Approximation:
    """Where the curve is shallow, its error counts many times. It is then read again, more accurately."""
    result = _one_side(stopped, p, survivors, mean, _CURVE_SHARE)
    curable = np.isfinite(result.error) & (result.value > 0)
    excess = (result.error[curable] / relative(stopped.tolerance)(result.value[curable])).max(initial=0)
    if excess <= 1:
        return result
    return _one_side(stopped, p, survivors, mean, max(_CURVE_SHARE / (4 * excess), _LEAST_CURVE_SHARE))


def quantiles(stopped: Engine, p: Array) -> Approximation:
    """Q(p) for 0 ≤ p < 1, of a process that is held in its first down state."""
    mean = float(stopped.limit(total(Query(~stopped.down))).value)
    value, error = np.zeros((2, len(p)))
    reasons = []
    for survivors, asked in ((True, p > 1 / 2), (False, (p > 0) & (p <= 1 / 2))):
        if asked.any():
            value[asked], error[asked], why = _sharpened(stopped, p[asked], survivors, mean)
            reasons.append(why)
    return Approximation(value, error, "; ".join(dict.fromkeys(filter(None, reasons))))
