"""Laws and branch probabilities as broken lines, which a kernel can read without calling Python.

A duration that has lasted for `age` ends where the cumulative hazard H reaches H(age) + E, with E
standard exponential. A point mass is a vertical piece of H, so it is drawn exactly. Elsewhere the
line is within `PRECISION` of H, which is far below what a simulation can resolve.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fvsmp import limits
from fvsmp.doubles import FAR
from fvsmp.errors import Undefined
from fvsmp.laws import Law
from fvsmp.model.graph import Clock, cumulative_hazard, oldest
from fvsmp.piecewise import Array, Mask

PRECISION = 1e-6
SURE = 40.0
"""A clock has fired by the time its cumulative hazard has grown by this much, but for 4e-18."""
_UNSEEN = 1e-10
"""A probability that no simulation can tell from 0."""
_SPLIT = 0.45
"""Off centre, so that neither an inflection nor a staircase can pass for a straight line."""


def total_hazard(clocks: Sequence[Clock], age: float) -> float:
    """−log P(no clock has fired by `age`)."""
    with np.errstate(all="ignore"):
        return float(cumulative_hazard(clocks, np.array([age]))[0])


def can_win(clock: Clock, last: float) -> bool:
    """Whether a clock can fire in a state that is always left by the age `last`."""
    return last >= clock.law.end or not clock.law.cumulative_hazard(last) <= 0  # NaN lies far out


def reach(clocks: Sequence[Clock], entry: float) -> float:
    """An age by which a state is left, if it was entered no older than `entry` and is left at all.

    It is found by doubling, because a formula need not make sense at ages that are never reached.
    """
    last = min(oldest(clocks), limits.LONGEST_TIME)
    if entry >= last:
        return last
    enough = SURE + (total_hazard(clocks, entry) if entry else 0.0)
    age = 2.0 ** math.floor(math.log2(max(entry, 1e-6 * min(clock.law.typical for clock in clocks))))
    while (total := total_hazard(clocks, min(age, last))) < enough and age < last:
        age *= 2
    return _before_overflow(clocks, entry, min(age, last)) if math.isnan(total + enough) else min(age, last)


def _before_overflow(clocks: Sequence[Clock], entry: float, age: float) -> float:
    """A formula may overflow, so that H is NaN past an age that few survive. The tables end before it."""
    ages = np.linspace(age / 2, age, 512)
    with np.errstate(all="ignore"):
        totals = cumulative_hazard(clocks, ages)
    before = max(int(np.count_nonzero(~np.isnan(totals))) - 1, 0)
    if entry and not totals[before] - total_hazard(clocks, entry) > -math.log(_UNSEEN):
        raise Undefined(f"a rate is NaN at ages that can be reached from an entry near age {entry:g}")
    return float(ages[before])


def hazard_line(law: Law, last: float, entries: Sequence[float], lattice: bool) -> tuple[Array, Array]:
    """The corners (age, H) up to the age `last`. On a lattice, a clock fires at the next whole age."""
    enough = SURE + float(law.cumulative_hazard(min(max(entries), last)))

    def cumulative(age: Array) -> Array:
        return np.minimum(law.cumulative_hazard(age), FAR)[None]

    def allowed(left: Array) -> Array:
        return np.where(left[0] > enough, np.inf, PRECISION * left[0] + _UNSEEN)

    # What counts after an old start is the growth of H, which is small beside H itself.
    after_entry = np.outer(entries, 1 + np.append(0, np.geomspace(1e-12, 1, 400))).ravel()
    ages, values = _refined(cumulative, _seeds(law, last, after_entry, lattice), allowed, lattice)
    if not lattice:
        atoms = law.atoms(min(last, law.end))[0]
        ages[ages.searchsorted(np.nextafter(atoms, 0))] = atoms
    return np.append(0.0, ages), np.append(0.0, np.maximum.accumulate(values[0]))


def share_line(clock: Clock, last: float, lattice: bool) -> tuple[Array, Array]:
    """Ages at which the clock can fire, and its cumulative branch probabilities [age, target] there."""
    law, shares = clock.law, clock.shares
    assert callable(shares)

    def can_fire(age: Array) -> Mask:
        by_atom = law.cumulative_hazard(age) > law.cumulative_hazard(np.nextafter(age, -1))
        return by_atom | ((age > 0) & (law.hazard(age) > 0) & (age < law.end))

    marks = np.concatenate((clock.breaks, law.breaks, () if lattice else law.atoms(last)[0]))
    seeds = _seeds(law, last, np.outer(marks, (1 - 1e-12, 1, 1 + 1e-12)).ravel(), lattice)
    seeds = seeds[can_fire(seeds)]
    if not len(seeds):
        return np.zeros(1), np.zeros((1, len(clock.targets)))
    ages, values = _refined(shares, seeds, lambda left: np.full(left.shape[1], PRECISION), lattice, can_fire)
    return ages, values.cumsum(axis=0).T


def _seeds(law: Law, last: float, extra: Array, lattice: bool) -> Array:
    """Ages from 0 to `last` that include every point mass and the age just before it."""
    last = min(last, law.end)
    atoms = np.empty(0) if law.endless_atoms else law.atoms(last)[0]
    ages = np.concatenate(((0.0, last), atoms, np.nextafter(atoms, 0), law.breaks, extra))
    if last > 0 and (lattice or law.has_density):
        octaves = last * 0.5 ** np.arange(0, min(math.log2(last) + 1000, 1000), 4)
        seen = law.cumulative_hazard(octaves) - law.cumulative_hazard(0.0) > _UNSEEN
        ages = np.append(ages, last * 0.5 ** np.arange(0, 4 * seen.sum() + 4, 1 / 8))
    if lattice:
        ages = np.floor(np.concatenate((ages, np.arange(min(last, 4096)))))
    return np.unique(ages[ages <= last])


def _refined(
    function: Callable[[Array], Array],
    ages: Array,
    allowed: Callable[[Array], Array],
    lattice: bool,
    usable: Callable[[Array], Mask] | None = None,
) -> tuple[Array, Array]:
    """Add ages until straight lines between the values [row, age] are as close as `allowed(left)`."""
    values = function(ages)
    pending = np.arange(len(ages) - 1)
    while len(pending) and values.size < limits.SIMULATED_TABLE:
        left, right = ages[pending], ages[pending + 1]
        inside = left + _SPLIT * (right - left)
        inside = np.ceil(inside) if lattice else inside
        wide = (inside < right) & (right - left > 1e-11 * right) & (right > 1e-290)
        wide &= usable(inside) if usable else True
        pending, left, right, inside = pending[wide], left[wide], right[wide], inside[wide]
        if not len(pending):
            break
        exact, low, high = function(inside), values[:, pending], values[:, pending + 1]
        straight = low + (high - low) * ((inside - left) / (right - left))
        bent = np.abs(exact - straight).max(axis=0) > allowed(low)
        pending = pending[bent]
        ages = np.insert(ages, pending + 1, inside[bent])
        values = np.insert(values, pending + 1, exact[:, bent], axis=1)
        pending = np.add.outer(pending + np.arange(len(pending)), (0, 1)).ravel()
    return ages, values
