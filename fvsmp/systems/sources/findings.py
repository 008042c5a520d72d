"""The curves of a unit whose failures stay hidden until a test. Its calendar is used, not resolved afresh.

It starts anew only at a test that finds it failed. With p_k the chance that a cycle fails in its k-th
interval, the chance that the test n finds a failure is

    u_n = P(the first life ends in the interval before that test) + Σ_k p_k u_(n − k).

At the time φ after the test n, each curve is that of the first life, plus Σ_k u_(n − k) · (that of a cycle at
the age k τ + φ). With a constant rate the u_n soon settle, and all later intervals are alike.

The rows are working, down, failing and coming back. As totals, only the last two have a meaning.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fvsmp.approximation import Approximation
from fvsmp.doubles import ENDLESS_VALUE, HUGE, SAME_TIME
from fvsmp.errors import OutOfReach
from fvsmp.laws import Law, fixed
from fvsmp.laws.composite import Residual
from fvsmp.model.plant.component import Component
from fvsmp.piecewise import Array, Indices
from fvsmp.progress import progress
from fvsmp.systems.sources.cycles import FAILED, FAILED_SINCE, FAILING, WORKING, Cycle, Delayed, cycle_of
from fvsmp.systems.sources.source import IS_DOWN

MOST_TERMS, _MOST_TESTS = 4096, 20_000
"""Cost: the intervals over which a law is followed, and the u_n that are worked out."""
_CYCLE_SHARE, _FINEST = 1e-2, 1e-11
"""Cost: the share of the tolerance that a cycle's table gets, and the finest that it is given."""
_NEGLIGIBLE = 1e-17
"""Error: a repair or a cycle is over once it lasts with no more than this probability."""
_SETTLED = 1e-10
"""Error: the u_n have settled once they vary by this share. It adds to their error."""
_AT_ONCE, _MOST_WORK = 400_000, 1e8
"""Cost: the ages at which a cycle is read together, and in one curve."""
_SAME_PHASE = 1e-14
"""Error: phases that differ by this share of the latest time are read once."""
_GRADING = 4.0 ** np.arange(-1, 30)
"""Cost: the landmarks after a test, in typical repairs."""


class _Renewals(NamedTuple):
    """The first u_n. If they have `settled`, all later ones equal the last."""

    cycle: Cycle
    found: Approximation
    settled: bool


class Findings:
    """For one unit of a component, to a `tolerance`."""

    def __init__(self, component: Component, tolerance: float) -> None:
        assert component.life is not None and component.schedule is not None
        self.life, self.repair = component.life, component.repair or fixed(0)
        is_old = component.age and self.life.constant_rate is None
        self._first_life = Delayed(Residual(self.life, component.age) if is_old else self.life)
        self.schedule = component.schedule.after_start
        self.interval = self.schedule.interval
        self.tolerance = max(_CYCLE_SHARE * tolerance, _FINEST)
        self._renewals: _Renewals | None = None

    @cached_property
    def _kinks(self) -> Array:
        """The phases at which a curve can jump or have a kink."""
        return np.unique(np.array([0, *self.repair.breaks, *self.repair.atoms(math.inf)[0]]) % self.interval)

    @cached_property
    def phases(self) -> Array:
        """Those too, and some at which repairs tend to end."""
        graded = self.repair.typical * _GRADING if self.repair.has_density else np.empty(0)
        is_lasting = (graded < self.interval) & (self.repair.survival(graded / 4) > _NEGLIGIBLE)
        return np.union1d(self._kinks, graded[is_lasting])

    def intervals_of(self, law: Law) -> int:
        """A number of intervals that a law does not outlast, or else more than `MOST_TERMS`."""
        counts = 2 ** np.arange(MOST_TERMS.bit_length())
        over = law.survival(counts * self.interval) <= _NEGLIGIBLE
        return int(counts[over.argmax()]) if over.any() else 2 * MOST_TERMS

    @property
    def may_settle(self) -> bool:
        return self.life.constant_rate is not None and 2 * self.intervals_of(self.repair) < MOST_TERMS

    def cycle(self, intervals: int) -> Cycle:
        return cycle_of(self.life, self.repair, intervals * self.interval, self.tolerance)

    def chances(self, cycle: Cycle, count: int) -> Approximation:
        """The first p_k."""
        return cycle.rows(self.interval * np.arange(count), np.full(count, self.interval)).part(FAILED_SINCE)

    def renewals(self, count: float = math.inf) -> _Renewals:
        """At least `count` of the u_n, or all that differ."""
        known = self._renewals
        if known and (known.settled or len(known.found.value) >= count):
            return known
        memory = self.intervals_of(self.repair) + 1
        length = max(min(2 * memory, count) if self.may_settle else count, 2)
        while length <= _MOST_TESTS:
            cycle = self.cycle(int(length))
            found = self._found(cycle, int(length))
            change = float(np.ptp(found.value[-memory - 1 :]))
            is_level = change <= _SETTLED * found.value[-1] + found.error[-1]
            if (settled := self.may_settle and length > memory and is_level) or length >= count:
                self._renewals = _Renewals(cycle, found.plus_error(change * settled), settled)
                return self._renewals
            length = min(2 * length, count)
        raise OutOfReach(f"a tested unit would have to be followed over more than {_MOST_TESTS:,} tests")

    def _found(self, cycle: Cycle, count: int) -> Approximation:
        dates = self.schedule.date(np.arange(count))
        lengths = np.append(dates[0], np.full(count - 1, self.interval))
        found, doubt, _ = self._first_life.rows(np.append(0, dates[:-1]), lengths).part(FAILED_SINCE)
        chances, errors, _ = self.chances(cycle, count)
        for n in range(1, count):
            earlier = found[n - 1 :: -1]
            found[n] += chances[:n] @ earlier
            doubt[n] += errors[:n] @ earlier + chances[:n] @ doubt[n - 1 :: -1]
        return Approximation(found, doubt)

    def of_cycle(self, cycle: Cycle, terms: int, is_total: bool, phases: Array) -> Approximation:
        """[row, k, phase]."""
        earlier = self.interval * np.arange(terms)[:, None]
        ages = (earlier + phases) * (1 + SAME_TIME)
        back = self.repair.cdf(ages) if is_total else self.repair.density(ages)
        rows = _rows_of(cycle.rows(earlier, phases), is_total, back)
        rows.value[IS_DOWN] += self.repair.survival(ages)
        return rows

    def rows(self, times: Array, is_total: bool) -> Approximation:
        """[row, time]."""
        counts = self.schedule.tests_by(times)
        phases = np.where(counts > 0, times - self.schedule.date(counts - 1), times)
        rounding = 2 * SAME_TIME * times
        nearest = self._kinks[np.maximum(self._kinks.searchsorted(phases + rounding, "right") - 1, 0)]
        is_at_kink = (counts > 0) & (phases - nearest <= rounding)
        return self.after_tests(counts, np.where(is_at_kink, nearest, phases), is_total)

    def after_tests(self, counts: Array, phases: Array, is_total: bool) -> Approximation:
        """The same, at these `phases` after so many tests."""
        cycle, found, _ = self.renewals(counts.max())
        tests = np.minimum(counts, len(found.value)).astype(np.int64)
        last_test = np.where(tests > 0, self.schedule.date(tests - 1), 0.0)
        rows = _rows_of(self._first_life.rows(last_test, phases), is_total, np.zeros(len(phases)))
        if is_total:
            rows.value[2:] += (counts - tests) * found.value[-1]
            rows.error[2:] += (counts - tests) * found.error[-1]
        if not tests.any():
            return rows
        read = partial(self.of_cycle, cycle, int(tests.max()), is_total)
        quantum = _SAME_PHASE * float(self.schedule.date(counts.max()))
        return rows.plus(_convolved(read, found, tests, phases, quantum))

    def found_by(self, times: Array, discount: float) -> Approximation:
        """The failures that the tests have found, each times exp(−discount × its date)."""
        counts = self.schedule.tests_by(times)
        found = self.renewals(counts.max()).found
        dates = self.schedule.date(np.arange(len(found.value)))
        tests, worth = np.minimum(counts, len(dates)).astype(np.int64), np.exp(-discount * dates)
        until_settled = self.schedule.worth(dates[-1], discount)
        later = self.schedule.worth(np.maximum(times, dates[-1]), discount) - until_settled
        value, error = (np.append(0, (own * worth).cumsum())[tests] + later * own[-1] for own in found[:2])
        return Approximation(value, error)


def _rows_of(cycle: Approximation, is_total: bool, coming_back: Array) -> Approximation:
    rows = [WORKING, FAILED_SINCE, FAILED if is_total else FAILING]
    exact = np.zeros(coming_back.shape)
    return Approximation(np.array([*cycle.value[rows], coming_back]), np.array([*cycle.error[rows], exact]))


def _convolved(
    read: Callable[[Array], Approximation],
    found: Approximation,
    tests: Indices,
    phases: Array,
    quantum: float,
) -> Approximation:
    """Σ_k u_(n − k) · read(phase)[row, k], for times that have had so many `tests`."""
    terms, later = int(tests.max()), np.flatnonzero(tests)
    _, samples, kinds = np.unique(np.round(phases[later] / quantum), return_index=True, return_inverse=True)
    if len(samples) * terms > _MOST_WORK:
        raise OutOfReach("a tested unit is asked for at too many times, over too many tests")
    backwards = [
        sliding_window_view(np.append(own[:terms][::-1], np.zeros(terms)), terms) for own in found[:2]
    ]
    value, error = np.zeros((2, 4, len(tests)))
    step = max(_AT_ONCE // terms, 1)
    for first in range(0, len(samples), step):
        progress(f"following a tested unit over {terms:,} tests: {first:,} of {len(samples):,} phases")
        rows = read(phases[later[samples[first : first + step]]])
        finite, doubts = np.minimum(rows.value, HUGE), np.minimum(rows.error, HUGE)
        inside = (kinds >= first) & (kinds < first + step)
        chosen, kind = later[inside], kinds[inside] - first
        distinct = np.unique(tests[chosen])
        for counts in np.array_split(distinct, math.ceil(len(distinct) / step)):
            weights, weight_errors = (windows[terms - counts] for windows in backwards)
            now = (tests[chosen] >= counts[0]) & (tests[chosen] <= counts[-1])
            place = slice(None), counts.searchsorted(tests[chosen[now]]), kind[now]
            value[:, chosen[now]] = (weights @ finite)[place]
            error[:, chosen[now]] = ((weights + weight_errors) @ doubts + weight_errors @ finite)[place]
    return Approximation(np.where(value >= ENDLESS_VALUE, np.inf, value), error)
