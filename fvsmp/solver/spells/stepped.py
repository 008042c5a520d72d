"""Spells on a lattice of ages: discrete time, and the upwind scheme.

Both are given by the chance c_o(m) of leaving by outlet o at the m-th step of age. In discrete time
the laws say what it is. In eqs. (16) and (17) of Cocozza-Thivent and Eymard it is
h a_o(mh) / (1 + h b(mh)), which makes their scheme a semi-Markov chain on the multiples of h.

A table without a reach lists its first steps singly. `strides` takes it further, and `endings` ends it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.doubles import FAR, LARGE
from fvsmp.piecewise import Array, Table
from fvsmp.solver.spells.chances import chances_of_hazards, step_hazards
from fvsmp.solver.spells.endings import with_guessed_tail, with_mean_tail, with_power_tail
from fvsmp.solver.spells.group import Group
from fvsmp.solver.spells.listing import SHORTEST_BLOCK, EveryStep, Listing
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.risks import Risks
from fvsmp.solver.spells.spell import Spell, median
from fvsmp.solver.spells.strides import Handover, LaterSteps, stride

_USUAL_STEPS, _MOST_STEPS = 100, 3000
"""Error: for each unit of its depth, a table without a reach lists the first so many steps singly, and up
to the second to get past all that is rough. So tables of two depths share no block, and no error of one."""
_MOST_LISTED = 1e5
"""Cost: a law lists its point masses from the age 0 on. From a later age than this, it is not asked to."""
_GUESS = 10
"""Error: what cannot be followed lasts at most this many times as long as its last steps suggest."""
_CERTAIN = 1e30
"""Range: h a at which leaving is certain, to round-off."""
_SAME_AGE = 1e-14
"""Error: a delay this close to a step, relative to it, ends in that step."""


class _StepChances(NamedTuple):
    leave: Array
    """[outlet, step]"""
    stay: Array
    """[step] for one state, and [member, step] for a group."""


def tabulate_stepped(
    group: Group, entries: Sequence[int], entry_age: float, precision: Precision, step: float | None
) -> list[Spell]:
    """The spells of the states `entries`: upwind with this `step`, or else in discrete time."""
    if precision.reach < math.inf:
        count = min(round(precision.reach / (step or 1)) + 1, 2 * limits.LATTICE_STEPS)
    else:
        usual = (_MOST_STEPS if step else _USUAL_STEPS) * precision.depth
        count = round(max(usual, min(precision.horizon + 1, 2 * limits.LATTICE_STEPS)))
    chances = _step_chances(group, entry_age, count, step)
    return [_spell(group, group.position[state], entry_age, chances, precision, step) for state in entries]


def _step_chances(group: Group, age: float, count: int, step: float | None = None) -> _StepChances:
    ages = age + (step or 1.0) * np.arange(count + 1)
    with np.errstate(all="ignore"):
        parts = [_upwind(risks, ages, step) if step else _discrete(risks, ages) for risks in group.members]
    return _StepChances(np.concatenate([own.leave for own in parts]), np.array([own.stay for own in parts]))


def _spell(
    group: Group,
    entry: int,
    entry_age: float,
    chances: _StepChances,
    precision: Precision,
    step: float | None,
) -> Spell:
    rows = _rows(group, np.eye(len(group.members))[entry], chances, precision.floor)
    outlets = len(group.outlets)
    coef, atoms = np.zeros((2, *rows.shape))
    coef[outlets:] = rows[outlets:]
    atoms[:outlets, 1:] = rows[:outlets, :-1]
    table = Table(np.append((step or 1.0) * np.arange(rows.shape[1]), FAR), coef[:, :, None], atoms)

    last = rows[outlets:, -1]
    negligible = (last <= precision.floor) & group.can_leave
    unfinished = float(last[group.can_leave & ~negligible].sum()) if precision.reach == math.inf else 0.0
    if unfinished and step is None:
        return _long_spell(group, entry, entry_age, rows, precision)
    group.close(table, negligible)
    return group.spell(entry, table, float(last[~negligible].sum()), lost=last[negligible].sum() + unfinished)


def _long_spell(group: Group, entry: int, entry_age: float, rows: Array, precision: Precision) -> Spell:
    """One that outlasts its first steps, at which it has these `rows`."""
    outlets, singles = len(group.outlets), rows.shape[1] - 1
    most = round(_MOST_STEPS * precision.depth)
    strides = _strides(group, entry_age, rows, precision, patience=most)
    if strides.first_rough < most:  # a sum over a spread of ages needs every later block to be smooth
        chances = _step_chances(group, entry_age, min(round(4 * strides.first_rough), most))
        return _spell(group, entry, entry_age, chances, precision, None)

    listing = Listing(singles, strides.widths)
    values = np.hstack((rows[:, :-1], strides.values))
    table = listing.table(values, slice(outlets))
    left = float(strides.last[group.can_leave].sum())
    exits = np.append(~group.landing.any(axis=0), np.zeros(len(group.members), bool))
    typical = median(table.combined(1.0 * (np.arange(len(values))[None] >= outlets)))
    errors, unfollowed = strides.errors, 0.0
    if strides.far:
        every_step = EveryStep(listing, values, values[:, -1])
        table, remainder, tail_errors, lost = with_power_tail(table, every_step, exits, slice(outlets, None))
        errors = errors + tail_errors
    elif left <= precision.floor:
        table.coef[outlets:, -1, 0] = strides.last * ~group.can_leave
        remainder, lost = float(strides.last[~group.can_leave].sum()), abs(left)
    elif _has_mean_tail(group, entry_age + table.last_start):
        table = with_mean_tail(group.members[0], table, entry_age + table.last_start, left)
        remainder, lost, unfollowed = 0.0, 0.0, left
    elif table.atoms[exits].any():
        outflow = values[exits, -int(SHORTEST_BLOCK) :].sum(axis=0).mean()
        duration = min(left / outflow, LARGE) if outflow > 0 else table.last_start
        table = with_guessed_tail(table, strides.last * group.can_leave, exits, duration)
        table.coef[outlets:, -2:, 0] += (strides.last * ~group.can_leave)[:, None]
        remainder = float(strides.last[~group.can_leave].sum())
        lost = left * max(_GUESS * duration / typical, 1.0)
    else:
        table.coef[outlets:, -1, 0] = strides.last
        remainder, lost = float(strides.last.sum()), left

    # An exit's error is a probability. That of any other row counts once in each typical duration.
    lost += float(errors[exits].sum() + errors[~exits].sum() / typical)
    return group.spell(entry, table, remainder, lost=lost, unfollowed=unfollowed, listing=listing)


def _has_mean_tail(group: Group, age: float) -> bool:
    """Whether the laws give the totals beyond this age. An endless one may sum all its steps to do so."""
    risks = group.members[0]
    summable = age <= 2 * limits.LATTICE_STEPS or not any(clock.law.endless_atoms for clock in risks.clocks)
    return summable and not group.landing.any() and not risks.branches_by_age


def _strides(
    group: Group, entry_age: float, rows: Array, precision: Precision, patience: float
) -> LaterSteps:
    def singly(age: float, first: Array) -> Array:
        return _rows(group, first, _step_chances(group, age, int(SHORTEST_BLOCK)), floor=-math.inf)

    occupancies = rows[len(group.outlets) :]
    halved = occupancies.sum(axis=0) < 0.5
    typical = float(halved.argmax()) if halved.any() else math.inf
    start = Handover(entry_age, rows.shape[1] - 1.0, occupancies[:, -1], typical)
    return stride(group, start, precision, singly, patience)


def _discrete(risks: Risks, ages: Array) -> _StepChances:
    leave = np.zeros((len(risks.outlets), len(ages) - 1))
    if not risks.clocks:
        return _StepChances(leave, np.ones(len(ages) - 1))
    if ages[0] > _MOST_LISTED:
        cumulative, hazards = step_hazards(risks, ages[:-1])
        if risks.mixture:
            stay = (risks.mixture.blend(cumulative)[1] * np.exp(-hazards)).sum(axis=0)
        else:
            stay = np.exp(-hazards.sum(axis=0))
        return _StepChances(chances_of_hazards(risks, ages[:-1], cumulative, hazards), stay)
    atoms = risks.atoms(ages[-1])
    later = atoms.ages > ages[0]
    leave[:, (atoms.ages[later] - ages[1]).astype(int)] = atoms.chances[:, later]
    return _StepChances(leave, np.nan_to_num(np.exp(-np.diff(risks.cumulative(ages)))))


def _upwind(risks: Risks, ages: Array, step: float) -> _StepChances:
    if not risks.clocks:
        return _discrete(risks, ages)
    rates = np.fmin(step * risks.rates(ages[1:]), LARGE)
    if risks.oldest < ages[-1]:  # the paper has no bounded laws: what outlives one leaves at the next step
        last_rates = risks.rates(np.nextafter([risks.oldest], 0))
        rates[:, ages[1:] >= risks.oldest] = _CERTAIN * last_rates * risks.oldest
    stay = 1 / (1 + rates.sum(axis=0))
    leave = rates * stay
    atoms = risks.atoms(ages[-1])
    for age, chances in zip(atoms.ages, atoms.chances.T, strict=True):
        if ages[0] > 0 and age <= ages[0]:
            continue
        k = max(int(ages.searchsorted(age * (1 - _SAME_AGE))) - 1, 0)
        if age == risks.oldest:
            leave[:, k] = chances / chances.sum() * (leave[:, k].sum() + stay[k])
            stay[k] = 0
        else:
            leave[:, k] += stay[k] * chances
            stay[k] *= 1 - chances.sum()
    return _StepChances(leave, stay)


def _rows(group: Group, first: Array, chances: _StepChances, floor: float) -> Array:
    """Those of the group [row, step], for as long as they matter. The flows of the last step are left 0."""
    occupancies = _occupancies(group, first, chances, floor)
    flows = np.zeros((len(group.outlets), occupancies.shape[1]))
    flows[:, :-1] = chances.leave[:, : flows.shape[1] - 1] * occupancies[group.source, :-1]
    return np.concatenate((flows, occupancies))


def _occupancies(group: Group, first: Array, chances: _StepChances, floor: float) -> Array:
    if not group.landing.any():
        survival = first * np.append(1.0, chances.stay[0].cumprod())
        return survival[None, : np.count_nonzero(survival > floor) + 1]
    now = first
    columns = [now]
    for leave, stay in zip(chances.leave.T, chances.stay.T, strict=True):
        now = stay * now + group.landing @ (leave * now[group.source])
        columns.append(now)
        if now[group.can_leave].sum() <= floor:
            break
    return np.array(columns).T
