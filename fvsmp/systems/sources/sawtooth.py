"""The curves of a tested unit over one interval, in the long run.

All u_n are then equal, so each curve is u · Σ_k (that of a cycle at the age k τ + φ), and τ / u is the mean
length of a cycle. The sum is taken term by term for a while, and beyond that by the midpoint rule. Its error
is the distance to a sum with half as many terms.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.errors import OutOfReach
from fvsmp.piecewise import Array, merged
from fvsmp.systems.sampling import Sampled, tabulated
from fvsmp.systems.sources.cycles import WORKING, Cycle
from fvsmp.systems.sources.findings import MOST_TERMS, Findings
from fvsmp.systems.sources.source import IS_DOWN, WORKS

_BLURRED = 1e-2
"""Error: a life forgets the calendar if no interval holds more than this of it."""


class Sawtooth(NamedTuple):
    """The rows of `Findings` from a test on, and the long-run rate of failures."""

    curves: Sampled
    rate: Approximation


def sawtooth_of(unit: Findings) -> Sawtooth:
    return _settled(unit) if unit.may_settle else _summed(unit)


def keeps_longer_rhythm(unit: Findings) -> bool:
    """Whether all cycles last a multiple of some number of intervals, as a life of narrow range may."""
    if (longest := unit.life.end + unit.repair.end) == math.inf:
        return False
    count = min(math.ceil(longest / unit.interval), MOST_TERMS)
    chances, errors, _ = unit.chances(unit.cycle(count), count)
    return math.gcd(*(np.flatnonzero(chances > errors) + 1).tolist()) > 1


def _over_interval(unit: Findings, rows: Callable[[Array], Approximation]) -> Sampled:
    return tabulated(rows, merged(unit.phases, low=0, high=unit.interval), unit.tolerance)


def _settled(unit: Findings) -> Sawtooth:
    found = unit.renewals().found

    def rows(phases: Array) -> Approximation:
        return unit.after_tests(np.full(len(phases), len(found.value)), phases, is_total=False)

    return Sawtooth(_over_interval(unit, rows), found.part(-1).scaled(1 / unit.interval))


def _summed(unit: Findings) -> Sawtooth:
    needed = unit.intervals_of(unit.life) + unit.intervals_of(unit.repair)
    terms, is_cut = min(needed, MOST_TERMS), needed > MOST_TERMS
    if unit.life.mean + unit.repair.mean == math.inf or (is_cut and not _forgets_calendar(unit, terms // 2)):
        raise OutOfReach("a tested unit has a life with no mean, or one that is long and all but fixed")
    cycle = unit.cycle(terms + 1)

    def summed(phases: Array) -> Approximation:
        value, error, _ = unit.of_cycle(cycle, terms, False, phases)
        whole = Approximation(value.sum(axis=1), error.sum(axis=1))
        if not is_cut:
            return whole
        half = value[:, : terms // 2].sum(axis=1) + _rest(unit, cycle, terms // 2, phases)
        whole = whole.plus(Approximation.exact(_rest(unit, cycle, terms, phases)))
        whole = whole.beside(Approximation.exact(half))
        whole.value[WORKS] = whole.error[WORKS] = 0  # it follows from the other row
        return whole

    sums = _over_interval(unit, summed)
    down = sums.totals()
    length = Approximation(unit.life.mean + down.value[IS_DOWN], down.error[IS_DOWN])
    rate = Approximation.exact(1.0).over(length, "")

    def rows(phases: Array) -> Approximation:
        value, error, _ = sums(phases).times(rate.scaled(unit.interval))
        if is_cut:
            value[WORKS], error[WORKS] = 1 - value[IS_DOWN], error[IS_DOWN]
        return Approximation(value, error)

    return Sawtooth(tabulated(rows, sums.values.edges, unit.tolerance), rate)


def _forgets_calendar(unit: Findings, first: int) -> bool:
    """Whether the laws are smooth from this interval on."""
    life, start = unit.life, first * unit.interval
    if any(own >= start for own in (*unit.repair.breaks, *unit.repair.atoms(math.inf)[0])):
        return False
    probes = np.append(life.typical * np.geomspace(1 / 2, 2, MOST_TERMS + 1), life.breaks)
    return bool((life.density(probes[probes >= start]) * unit.interval < _BLURRED).all())


def _rest(unit: Findings, cycle: Cycle, first: int, phases: Array) -> Array:
    """The sums over all k from `first` on, but for that of working."""
    repair, start = unit.repair, np.array((first - 1 / 2) * unit.interval)

    def outlasting(since: Array) -> Array:
        return cycle.rows(start, since).value[WORKING] + repair.survival(start + since)

    in_repair = repair.mean_beyond(float(start)) - phases * repair.survival(start + phases / 2)
    down = phases * outlasting(phases / 2) + np.maximum(in_repair, 0)
    return np.array([0 * phases, down, outlasting(phases), repair.survival(start + phases)]) / unit.interval
