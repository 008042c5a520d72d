"""The first spell of a spread of ages in discrete time, where the cohorts' tables go on in blocks.

Each row is Σ_a w(a) row(t + a). The young ages lie close together, and are summed at every step t. The old
ones are few and far apart, and their sum is smooth in t, so it is taken only at the nodes of blocks.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array, Indices, Table, sums_by
from fvsmp.solver.spells.cohorts import Cohort, sliding_noise, sliding_sum
from fvsmp.solver.spells.endings import with_lump
from fvsmp.solver.spells.listing import SHORTEST_BLOCK, EveryStep, Listing, gathered
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.spell import Spell, median

_YOUNG, _SPARSEST = 20_000, 2
"""Cost: ages are young up to the first, and beyond it while they fill one step in so many."""
_SAME_STEP = 1e-17
"""Range: an age below this share of a step is lost in its round-off."""


class CarriedRows(NamedTuple):
    table: Table
    lost: float
    listing: Listing


class _CohortRows(NamedTuple):
    values: Array
    """[row, step]"""
    errors: Array
    """For each row, the mass by which it may be off."""
    noise: float
    """The absolute round-off of each value."""


def for_cohorts(precision: Precision, ages: Array) -> Precision:
    """That of tables which are read at these rising ages, and at the steps that `precision` adds to them."""
    young = _count_young(ages)
    steps = ages[young - 1] + _horizon(precision)
    if young == len(ages) and precision.reach < math.inf:
        return precision._replace(reach=steps)
    return precision._replace(reach=math.inf, horizon=steps)


def _horizon(precision: Precision) -> float:
    """The steps that are asked for singly."""
    return precision.reach if precision.reach < math.inf else precision.horizon


def _count_young(ages: Array) -> int:
    return int(np.flatnonzero(ages <= _YOUNG + _SPARSEST * np.arange(len(ages))).max(initial=-1)) + 1


def every_step(spell: Spell) -> EveryStep:
    listing = spell.listing or Listing(len(spell.table.edges) - 2, [])
    return EveryStep(listing, listing.values(spell.table), spell.table.last_values)


def carried_in_blocks(
    cohorts: Sequence[Cohort], places: list[Indices], flows: slice, precision: Precision
) -> CarriedRows:
    """`places` are the rows that each cohort adds to."""
    whole = precision.reach == math.inf
    listings = [cohort.spell.listing for cohort in cohorts if cohort.spell.listing]
    longest = max(listings, key=lambda own: own.starts[-1])
    listing = longest if whole else Listing(round(precision.reach) + 2, [])
    steps, count = listing.steps, 1 + max(rows.max() for rows in places)
    values, errors = np.zeros((count, len(steps))), np.zeros(count)
    finals, beyond = np.zeros((2, count))
    lost = 0.0
    for rows, (spell, _, inflow) in zip(places, cohorts, strict=True):
        ages, weights = -inflow.times[::-1], inflow.masses[::-1]
        own = _of_cohort(every_step(spell), ages, weights, listing, precision)
        values[rows] += own.values
        errors[rows] += own.errors
        lost += own.noise

        lasting = spell.table.last_values
        finals[rows] += lasting * weights.sum()
        if whole:
            beyond[rows] += np.where(lasting == 0, _tails(spell.table, steps[-1] + ages) @ weights, 0)
        lost += _unlisted(spell, ages + _horizon(precision), weights)

    table = listing.table(values[:, :-1], flows)
    is_flow = np.zeros(count, bool)
    is_flow[flows] = True
    if whole:
        table = with_lump(table, beyond + finals * ~is_flow, is_flow, duration=1.0)
        errors += listing.error(values, precision.relative)
    table.coef[:, -1, 0] = finals if whole else values[:, -1] * ~is_flow
    typical = min(median(table), steps[-1])
    return CarriedRows(table, lost + float(errors[flows].sum() + errors[0] / typical), listing)


def _of_cohort(
    at: EveryStep, ages: Array, weights: Array, listing: Listing, precision: Precision
) -> _CohortRows:
    """Σ_a w(a) row(t + a), at the steps t of the `listing`."""
    young, singles = _count_young(ages), listing.singles
    dense = sums_by(ages[:young].astype(int), weights[:young], 1)
    early = np.array([sliding_sum(row, dense) for row in at(np.arange(singles + len(dense) - 1.0))])
    later_steps = listing.steps[singles:]
    lags, masses = gathered(dense) if listing.widths else (np.arange(float(len(dense))), dense)
    later = _sums(at, lags, masses, later_steps)
    errors = np.zeros(len(early))
    if young < len(ages):
        old, errors = _smooth_sums(at, ages[young:], weights[young:], singles, precision.relative)
        early += old
        later += _sums(at, ages[young:], weights[young:], later_steps)
    return _CohortRows(np.hstack((early, later)), errors, sliding_noise(singles, dense))


def _unlisted(spell: Spell, last_steps: Array, weights: Array) -> float:
    """The probability that has been read beyond a spell's blocks, up to these steps, and so is not known."""
    if not spell.listing:
        return 0.0
    end = spell.listing.starts[-1]
    survival = every_step(spell)(np.array([np.nextafter(end, 0), end]))[0]
    return float(abs(survival[0] - survival[1]) * np.abs(weights[last_steps >= end]).sum())


def _tails(table: Table, steps: Array) -> Array:
    """What each row [row, step] has from these steps until the last panel."""
    coef = table.coef.copy()
    coef[:, -1] = 0
    return table._replace(coef=coef).tail()(steps)


def _sums(at: EveryStep, ages: Array, weights: Array, steps: Array) -> Array:
    """Σ_a w(a) row(t + a), as [row, t]."""
    columns = []
    up_to = weights.cumsum()
    for step in steps.tolist():
        first = max(int(ages.searchsorted(_SAME_STEP * step)) - 1, 0)
        columns.append(at.summed(step + ages[first:], np.append(up_to[first], weights[first + 1 :])))
    return np.array(columns).T


def _smooth_sums(
    at: EveryStep, ages: Array, weights: Array, count: int, precision: float
) -> tuple[Array, Array]:
    """The same at the first `count` steps, for old ages, and the mass by which each row may be off."""
    width = max(2.0 ** math.floor(math.log2(min(ages[0] / 8, count))), SHORTEST_BLOCK)
    blocks = Listing(0, [width] * math.ceil(count / width))
    values = _sums(at, ages, weights, blocks.steps)
    return EveryStep(blocks, values, values[:, -1])(np.arange(float(count))), blocks.error(values, precision)
