"""Spells on a lattice of ages: discrete time, and the upwind scheme.

Both are given by the chance c_o(m) of leaving by outlet o at the m-th step of age. In discrete time
the laws say what it is. In eqs. (16) and (17) of Cocozza-Thivent and Eymard it is
h a_o(mh) / (1 + h b(mh)), which makes their scheme a semi-Markov chain on the multiples of h.
"""

import math
from collections.abc import Sequence

import numpy as np

from fvsmp import limits
from fvsmp.piecewise import FAR, Array, Table
from fvsmp.solver.spells.kept import Group
from fvsmp.solver.spells.risks import Exits
from fvsmp.solver.spells.spell import Precision, Spell


def tabulate_stepped(
    group: Group, entries: Sequence[int], anchor: float, precision: Precision, step: float | None
) -> list[Spell]:
    """The spells of `entries` from the age `anchor`: upwind with this `step`, or else in discrete time."""
    if precision.reach < math.inf:
        count = min(round(precision.reach / (step or 1)) + 1, 2 * limits.LATTICE_STEPS)
    else:
        count = min(round(4096 * (precision.depth / 41) ** 4), 2**17)
    ages = anchor + (step or 1.0) * np.arange(count + 1)
    with np.errstate(all="ignore"):
        parts = [_upwind(e, ages, step) if step else _discrete(e, ages) for e in group.members]
    chances, stay = np.concatenate([part[0] for part in parts]), np.array([part[1] for part in parts])
    spells = []
    for state in entries:
        held = _occupancy(group, group.position[state], chances, stay, precision.floor)
        steps = held.shape[1] - 1
        atoms = np.zeros((len(chances) + len(held), steps + 1))
        atoms[: len(chances), 1:] = chances[:, :steps] * held[group.source, :-1]
        values = np.concatenate((np.zeros((len(chances), steps + 1)), held))
        table = Table(np.append(ages[: steps + 1] - anchor, FAR), values[:, :, None], atoms)
        last, entry = held[:, -1], group.position[state]
        negligible = (last <= precision.floor) & group.moves
        dropped, left = float(last[negligible].sum()), float(last[~negligible].sum())
        moving = float(last[group.moves & ~negligible].sum())
        group.end(table, negligible)
        if moving and step is None and not group.landing.any():
            table = _with_mean_tail(group.members[0], table, ages[steps], left)
            spells.append(group.spell(0, table, 0.0, unfollowed=left))
        else:
            spells.append(
                group.spell(entry, table, left, defect=dropped + moving * (precision.reach == math.inf))
            )
    return spells


def _discrete(exits: Exits, ages: Array) -> tuple[Array, Array]:
    """The chances [outlet, step] of leaving, and [step] of staying."""
    chances = np.zeros((len(exits.outlets), len(ages) - 1))
    if not exits.clocks:
        return chances, np.ones(len(ages) - 1)
    where, own = exits.atoms(ages[-1])
    later = where > ages[0]
    chances[:, (where[later] - ages[1]).astype(int)] = own[:, later]
    return chances, np.nan_to_num(np.exp(-np.diff(exits.cumulative(ages))))


def _upwind(exits: Exits, ages: Array, step: float) -> tuple[Array, Array]:
    if not exits.clocks:
        return _discrete(exits, ages)
    rates = np.fmin(step * exits.rates(ages[1:]), 1e100)
    if exits.oldest < ages[-1]:  # the paper has no bounded laws: what outlives one leaves at the next step
        rates[:, ages[1:] >= exits.oldest] = (
            1e30 * exits.rates(np.nextafter([exits.oldest], 0)) * exits.oldest
        )
    stay = 1 / (1 + rates.sum(axis=0))
    chances = rates * stay
    where, own = exits.atoms(ages[-1])
    for age, chance in zip(where, own.T, strict=True):
        if age > ages[0] or ages[0] == 0:
            k = max(int(ages.searchsorted(age * (1 - 1e-14))) - 1, 0)
            if age == exits.oldest:
                chances[:, k], stay[k] = chance / chance.sum() * (chances[:, k].sum() + stay[k]), 0
            else:
                chances[:, k] += stay[k] * chance
                stay[k] *= 1 - chance.sum()
    return chances, stay


def _occupancy(group: Group, entry: int, chances: Array, stay: Array, floor: float) -> Array:
    """The probabilities [state, step], for as long as they matter."""
    if not group.landing.any():
        held = np.append(1.0, stay[0].cumprod())
        return held[None, : np.count_nonzero(held > floor) + 1]
    columns = [np.eye(len(stay))[entry]]
    for leaving, staying in zip(chances.T, stay.T, strict=True):
        columns.append(staying * columns[-1] + group.landing @ (leaving * columns[-1][group.source]))
        if columns[-1][group.moves].sum() <= floor:
            break
    return np.array(columns).T


def _with_mean_tail(exits: Exits, table: Table, age: float, left: float) -> Table:
    """End the spells that outlast the table at their mean age, which keeps all mean times exact."""
    weights = np.array([(clock.probability or 1.0) * clock.law.survival(age) for clock in exits.clocks])
    extra = (
        sum((clock.probability or 1.0) * clock.law.mean_beyond(age) for clock in exits.clocks) / weights.sum()
    )
    shares = exits.spread(weights[:, None] / weights.sum(), np.array([age + extra]))
    edges = np.concatenate((table.edges[:-1], (table.edges[-2] + min(max(extra, 1.0), 1e200), FAR)))
    atoms = np.concatenate((table.atoms, left * np.append(shares, 0)[:, None]), axis=1)
    return Table(edges, np.pad(table.coef, ((0, 0), (0, 1), (0, 0))), atoms)
