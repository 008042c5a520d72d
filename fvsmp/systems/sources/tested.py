"""A unit whose failures stay hidden until a test. Its calendar is used, and not resolved afresh.

It starts anew only at a test that finds it failed. With p_k the chance that a cycle fails in its k-th
interval, the chance that the test n finds a failure is

    u_n = P(the first life ends in the interval before that test) + Σ_k p_k u_(n − k).

At the time φ after the test n, each curve is that of the first life, plus Σ_k u_(n − k) · (that of a cycle at
the age k τ + φ). In the long run all u_n are equal. The sum over k is then taken term by term for a while,
and beyond that by the midpoint rule. Its error is the distance to a sum of half as many terms.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fvsmp.approximation import Approximation
from fvsmp.doubles import ENDLESS_VALUE, HUGE, SAME_TIME
from fvsmp.engine import Query
from fvsmp.errors import OutOfReach
from fvsmp.laws import Law, fixed
from fvsmp.laws.composite import Residual
from fvsmp.model.plant.component import Component
from fvsmp.piecewise import Array, Indices, merged
from fvsmp.systems.sampling import Tabulation, tabulated
from fvsmp.systems.sources.cycles import FAILED, FAILED_SINCE, FAILING, WORKING, Cycle, Delayed, cycle_of
from fvsmp.systems.sources.source import IS_DOWN, WORKS, Aim, Regime, Source, unit_weights, weighted

_CYCLE_SHARE, _FINEST = 1e-2, 1e-11
"""Cost: the share of the tolerance that a cycle's table gets, and the finest that it is given."""
_NEGLIGIBLE = 1e-17
"""Error: a repair or a cycle is over once it lasts with no more than this probability."""
_SETTLED = 1e-10
"""Error: with a constant rate, the u_n have settled once they vary by this share. It adds to the error."""
_MOST_TESTS, _MOST_TERMS, _MOST_DATES = 20_000, 4096, 200_000
"""Cost: the u_n that are worked out, the terms of a sum in the long run, and the tests in an integral."""
_AT_ONCE, _MOST_WORK = 400_000, 1e8
"""Cost: the ages at which a cycle is read together, and in one curve."""
_SAME_PHASE = 1e-14
"""Error: phases that differ by this share of the latest time are read once."""
_BLURRED = 1e-2
"""Error: a life forgets the calendar if no interval holds more than this of it."""
_GRADING = 4.0 ** np.arange(-1, 30)
"""Cost: the landmarks after a test, in typical repairs."""


def suits(component: Component) -> bool:
    life = component.life
    if life is None or component.test is None or component.service_age is not None:
        return False
    return not len(life.atoms(math.inf)[0])


class _Findings(NamedTuple):
    """The first u_n. If they have `settled`, all later ones equal the last."""

    cycle: Cycle
    found: Approximation
    settled: bool
    tolerance: float


class InspectedSource(Source):
    """Its rows are working, down, failing and coming back. As totals, only the last two have a meaning."""

    def __init__(self, component: Component) -> None:
        assert component.life is not None and component.schedule is not None
        self._life, self._repair = component.life, component.repair or fixed(0)
        is_old = component.age and self._life.constant_rate is None
        self._first_life = Delayed(Residual(self._life, component.age) if is_old else self._life)
        self._schedule = component.schedule.after_start
        self._interval, self._cost = self._schedule.interval, component.repair_cost or 0.0
        self._findings: _Findings | None = None
        self._regimes: dict[float, tuple[Tabulation, Approximation]] = {}

    @property
    def period(self) -> float:
        return self._interval

    def sums(self, query: Query) -> bool:
        return query.upkeep or (query.states is None and query.mode == "total" and not query.discount)

    def landmarks(self, horizon: float) -> Array:
        count, phases = float(self._schedule.tests_by(np.array(horizon))), self._phases()
        if count * len(phases) > _MOST_DATES:
            raise OutOfReach(f"there are {count:,.0f} tests to integrate over")
        return np.add.outer(self._schedule.date(np.arange(count)), phases).ravel()

    def _phases(self) -> Array:
        """Those after a test at which repairs end."""
        repair = self._repair
        graded = repair.typical * _GRADING if repair.has_density else np.empty(0)
        graded = graded[(graded < self._interval) & (repair.survival(graded / 4) > _NEGLIGIBLE)]
        marks = np.array([*repair.breaks, *repair.atoms(math.inf)[0]])
        return np.unique(np.concatenate(([0.0], graded, marks % self._interval)))

    def _intervals_of(self, law: Law) -> int:
        """A number of intervals that a law does not outlast, or else more than are summed."""
        counts = 2 ** np.arange(_MOST_TERMS.bit_length())
        over = law.survival(counts * self._interval) <= _NEGLIGIBLE
        return int(counts[over.argmax()]) if over.any() else 2 * _MOST_TERMS

    def _until(self, count: int, tolerance: float) -> _Findings:
        """At least `count` of the u_n, or all that differ."""
        tolerance = max(_CYCLE_SHARE * tolerance, _FINEST)
        known = self._findings
        if known and known.tolerance <= tolerance and (known.settled or len(known.found.value) >= count):
            return known
        memory = self._intervals_of(self._repair) + 1
        may_settle = self._life.constant_rate is not None and memory < _MOST_TERMS
        length = min(2 * memory, max(count, 2)) if may_settle else max(count, 2)
        while True:
            if length > _MOST_TESTS:
                raise OutOfReach(
                    f"a tested unit would have to be followed over more than {_MOST_TESTS:,} tests"
                )
            cycle, found = self._renewed(length, tolerance)
            change = float(np.ptp(found.value[-memory - 1 :]))
            settled = (
                may_settle and length > memory and change <= _SETTLED * found.value[-1] + found.error[-1]
            )
            if settled or length >= count:
                self._findings = _Findings(cycle, found.plus_error(change * settled), settled, tolerance)
                return self._findings
            length = min(2 * length, count)

    def _renewed(self, count: int, tolerance: float) -> tuple[Cycle, Approximation]:
        interval, dates = self._interval, self._schedule.date(np.arange(count))
        cycle = cycle_of(self._life, self._repair, count * interval, tolerance)
        first = self._first_life.rows(
            np.append(0, dates[:-1]), np.append(dates[0], np.full(count - 1, interval))
        )
        later = cycle.rows(interval * np.arange(count), np.full(count, interval))
        found, doubt = first.value[FAILED_SINCE], first.error[FAILED_SINCE]
        chances, errors = later.value[FAILED_SINCE], later.error[FAILED_SINCE]
        for n in range(1, count):
            earlier = found[n - 1 :: -1]
            found[n] += chances[:n] @ earlier
            doubt[n] += errors[:n] @ earlier + chances[:n] @ doubt[n - 1 :: -1]
        return cycle, Approximation(found, doubt)

    def _of_cycle(
        self, cycle: Cycle, terms: int, phases: Array, is_total: bool, slack: float = 0.0
    ) -> Approximation:
        """[row, k, phase]. A repair that ends within the `slack` has ended."""
        earlier = self._interval * np.arange(terms)[:, None]
        value, error, _ = cycle.rows(earlier, phases + slack * (phases > 0))
        ages = earlier + phases + slack
        back = self._repair.cdf(ages) if is_total else self._repair.density(ages)
        rows = [WORKING, FAILED_SINCE, FAILED if is_total else FAILING]
        value, error = (
            np.concatenate((value[rows], [back])),
            np.concatenate((error[rows], [np.zeros(ages.shape)])),
        )
        value[IS_DOWN] += self._repair.survival(ages)
        return Approximation(value, error)

    def _rows(self, times: Array, is_total: bool, tolerance: float) -> Approximation:
        counts = self._schedule.tests_by(times)
        phases = np.where(counts > 0, times - self._schedule.date(counts - 1), times)
        phases[(counts > 0) & (phases <= 2 * SAME_TIME * times)] = 0
        cycle, found, _, _ = self._until(int(min(counts.max(), 2 * _MOST_TESTS)), tolerance)
        tests = np.minimum(counts, len(found.value)).astype(np.int64)

        last_test = np.where(tests > 0, self._schedule.date(tests - 1), 0.0)
        first = self._first_life.rows(last_test, phases)
        rows = [WORKING, FAILED_SINCE, FAILED if is_total else FAILING]
        value, error = (np.vstack((own[rows], np.zeros(len(times)))) for own in first[:2])
        if is_total:
            value[2:] += (counts - tests) * found.value[-1]
            error[2:] += (counts - tests) * found.error[-1]
        if not tests.any():
            return Approximation(value, error)
        read = partial(
            self._of_cycle, cycle, int(tests.max()), is_total=is_total, slack=SAME_TIME * times.max()
        )
        return _convolved(read, found, tests, phases, _SAME_PHASE * times.max()).plus(
            Approximation(value, error)
        )

    def curve(self, query: Query, times: Array, aim: Aim) -> Approximation:
        if query.upkeep:
            return self._found(times, query.discount, aim.tolerance).scaled(self._cost)
        return weighted(unit_weights(query), self._rows(times, query.mode == "total", aim.tolerance))

    def conditions(self, times: Array, tolerance: float) -> Array:
        """The probabilities [3, time] to be working, failed unseen, and in repair."""
        working, down, _, _ = self._rows(times, False, tolerance).value
        in_repair = self._found(times, 0.0, tolerance).value[0] - self._rows(times, True, tolerance).value[-1]
        in_repair = np.clip(in_repair, 0, down * (self._repair.end > 0))
        return np.array([working, down - in_repair, in_repair])

    def _found(self, times: Array, discount: float, tolerance: float) -> Approximation:
        """[1, time]: the failures that the tests have found."""
        counts = self._schedule.tests_by(times)
        found = self._until(int(min(counts.max(), 2 * _MOST_TESTS)), tolerance).found
        dates = self._schedule.date(np.arange(len(found.value)))
        tests = np.minimum(counts, len(dates)).astype(np.int64)
        beyond = self._schedule.worth(np.maximum(times, dates[-1]), discount) - self._schedule.worth(
            dates[-1:], discount
        )
        value, error = (
            np.append(0, (own * np.exp(-discount * dates)).cumsum())[tests] + beyond * own[-1]
            for own in found[:2]
        )
        return Approximation(value[None], error[None])

    def limit(self, query: Query, tolerance: float) -> Approximation:
        curves, rate = self._regime(tolerance)
        shares = curves.totals().scaled(1 / self._interval)
        means = Approximation(
            np.append(shares.value[:2], [rate.value] * 2), np.append(shares.error[:2], [rate.error] * 2)
        )
        value, error, _ = weighted(
            np.array([[0, 0, self._cost, 0]]) if query.upkeep else unit_weights(query), means
        )
        if query.mode != "now":
            return Approximation.exact(math.inf if value[0] else 0.0)
        return Approximation(value[0], error[0])

    def regime(self, query: Query, aim: Aim) -> Regime:
        (values, errors), weights = self._regime(aim.tolerance)[0], unit_weights(query)
        if self._keeps_longer_rhythm():
            raise OutOfReach("a tested unit fails only in certain intervals, which makes a rhythm of its own")
        return Regime(
            Tabulation(values.combined(weights), errors.combined(np.abs(weights))), self._schedule.first
        )

    def _keeps_longer_rhythm(self) -> bool:
        """Whether all cycles last a multiple of some number of intervals, as a life of narrow range may."""
        if self._life.end == math.inf or self._repair.end == math.inf:
            return False
        count = min(math.ceil((self._life.end + self._repair.end) / self._interval), _MOST_TERMS)
        cycle = cycle_of(self._life, self._repair, count * self._interval, _FINEST)
        value, error, _ = cycle.rows(self._interval * np.arange(count), np.full(count, self._interval))
        return math.gcd(*(np.flatnonzero(value[FAILED_SINCE] > error[FAILED_SINCE]) + 1).tolist()) > 1

    def _regime(self, tolerance: float) -> tuple[Tabulation, Approximation]:
        """The rows over one interval in the long run, and the rate of failures."""
        if tolerance not in self._regimes:
            is_memoryless = (
                self._life.constant_rate is not None and 2 * self._intervals_of(self._repair) < _MOST_TERMS
            )
            self._regimes[tolerance] = self._settled(tolerance) if is_memoryless else self._summed(tolerance)
        return self._regimes[tolerance]

    def _over_interval(self, rows: Callable[[Array], Approximation], tolerance: float) -> Tabulation:
        return tabulated(rows, merged(self._phases(), low=0, high=self._interval), _CYCLE_SHARE * tolerance)

    def _settled(self, tolerance: float) -> tuple[Tabulation, Approximation]:
        found = self._until(2 * _MOST_TESTS, tolerance).found
        late = self._schedule.date(np.array(len(found.value) - 1))
        curves = self._over_interval(lambda phases: self._rows(late + phases, False, tolerance), tolerance)
        return curves, Approximation(found.value[-1], found.error[-1]).scaled(1 / self._interval)

    def _summed(self, tolerance: float) -> tuple[Tabulation, Approximation]:
        life, repair, interval = self._life, self._repair, self._interval
        needed = self._intervals_of(life) + self._intervals_of(repair)
        terms, is_cut = min(needed, _MOST_TERMS), needed > _MOST_TERMS
        means = life.mean + repair.mean
        if means == math.inf or (is_cut and not self._forgets_calendar(terms // 2)):
            raise OutOfReach("a tested unit has a life with no mean, or one that is long and all but fixed")
        cycle = cycle_of(life, repair, (terms + 1) * interval, max(_CYCLE_SHARE * tolerance, _FINEST))

        def summed(phases: Array) -> Approximation:
            value, error, _ = self._of_cycle(cycle, terms, phases, is_total=False)
            whole = Approximation(value.sum(axis=1), error.sum(axis=1))
            if not is_cut:
                return whole
            half = Approximation.exact(
                value[:, : terms // 2].sum(axis=1) + self._rest(cycle, terms // 2, phases)
            )
            whole = whole.plus(Approximation.exact(self._rest(cycle, terms, phases))).beside(half)
            whole.value[WORKS] = whole.error[WORKS] = 0  # it follows from the other row
            return whole

        sums = self._over_interval(summed, tolerance)
        down = sums.totals()
        length = Approximation(life.mean + down.value[IS_DOWN], down.error[IS_DOWN])
        rate = Approximation.exact(1.0).over(length, "")

        def rows(phases: Array) -> Approximation:
            value, error, _ = sums(phases).times(rate.scaled(interval))
            if is_cut:
                value[WORKS], error[WORKS] = 1 - value[IS_DOWN], error[IS_DOWN]
            return Approximation(value, error)

        return tabulated(rows, sums.values.edges, tolerance), rate

    def _forgets_calendar(self, first: int) -> bool:
        """Whether the laws are smooth from this interval on."""
        life, interval = self._life, self._interval
        marks = [*life.breaks, *self._repair.breaks, *self._repair.atoms(math.inf)[0]]
        peak = life.density(life.typical * np.geomspace(1 / 2, 2, _MOST_TERMS + 1)).max()
        is_sharp = life.typical > first * interval and peak * interval > _BLURRED
        return not is_sharp and all(
            own < first * interval or life.density(own) * interval < _BLURRED for own in marks
        )

    def _rest(self, cycle: Cycle, first: int, phases: Array) -> Array:
        """The sums over all k from `first` on, but for that of working."""
        interval, repair = self._interval, self._repair
        start = np.array((first - 1 / 2) * interval)
        outlasting = [
            cycle.rows(start, own).value[WORKING] + repair.survival(start + own)
            for own in (phases / 2, phases)
        ]
        in_repair = repair.mean_beyond(float(start)) - phases * repair.survival(start + phases / 2)
        down = phases * outlasting[0] + np.maximum(in_repair, 0)
        return (
            np.stack((np.zeros(len(phases)), down, outlasting[1], repair.survival(start + phases))) / interval
        )


def _convolved(
    read: Callable[[Array], Approximation],
    found: Approximation,
    tests: Indices,
    phases: Array,
    quantum: float,
) -> Approximation:
    """Σ_k u_(n − k) · read(phase)[row, k], for times that have had so many `tests`."""
    terms = int(tests.max())
    later = np.flatnonzero(tests)
    _, samples, kinds = np.unique(np.round(phases[later] / quantum), return_index=True, return_inverse=True)
    if len(samples) * terms > _MOST_WORK:
        raise OutOfReach("a tested unit is asked for at too many times, over too many tests")
    backwards = [
        sliding_window_view(np.append(own[:terms][::-1], np.zeros(terms)), terms) for own in found[:2]
    ]
    value, error = np.zeros((2, 4, len(tests)))
    step = max(_AT_ONCE // terms, 1)
    for first in range(0, len(samples), step):
        rows = read(phases[later[samples[first : first + step]]])
        inside = (kinds >= first) & (kinds < first + step)
        chosen, kind = later[inside], kinds[inside] - first
        for counts in np.array_split(own := np.unique(tests[chosen]), math.ceil(len(own) / step)):
            weights, doubts = (windows[terms - counts] for windows in backwards)
            now = (tests[chosen] >= counts[0]) & (tests[chosen] <= counts[-1])
            place = slice(None), counts.searchsorted(tests[chosen[now]]), kind[now]
            finite = np.minimum(rows.value, HUGE)
            value[:, chosen[now]] = (weights @ finite)[place]
            error[:, chosen[now]] = ((weights + doubts) @ rows.error + doubts @ finite)[place]
    return Approximation(np.where(value >= ENDLESS_VALUE, np.inf, value), error)
