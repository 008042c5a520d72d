"""Spells on a lattice of ages: discrete time, and the upwind scheme.

Both are given by the chance c_o(m) of leaving by outlet o at the m-th step of age. In discrete time
the laws say what it is. In eqs. (16) and (17) of Cocozza-Thivent and Eymard it is
h a_o(mh) / (1 + h b(mh)), which makes their scheme a semi-Markov chain on the multiples of h.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.doubles import FAR, HUGE, LARGE
from fvsmp.piecewise import Array, Table
from fvsmp.solver.spells.group import Group
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.risks import Risks
from fvsmp.solver.spells.spell import Spell

_USUAL_STEPS, _USUAL_DEPTH = 4096, 41
_MOST_STEPS = 2**17
"""Cost: a table without a reach has the usual steps at the usual depth. They grow with its fourth power."""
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
        count = min(round(_USUAL_STEPS * (precision.depth / _USUAL_DEPTH) ** 4), _MOST_STEPS)
    ages = entry_age + (step or 1.0) * np.arange(count + 1)
    with np.errstate(all="ignore"):
        parts = [_upwind(risks, ages, step) if step else _discrete(risks, ages) for risks in group.members]
    chances = _StepChances(
        np.concatenate([own.leave for own in parts]), np.array([own.stay for own in parts])
    )
    return [_spell(group, group.position[state], ages, chances, precision, step) for state in entries]


def _spell(
    group: Group, entry: int, ages: Array, chances: _StepChances, precision: Precision, step: float | None
) -> Spell:
    occupancies = _occupancies(group, entry, chances, precision.floor)
    outlets, steps = len(group.outlets), occupancies.shape[1] - 1
    values = np.concatenate((np.zeros((outlets, steps + 1)), occupancies))
    atoms = np.zeros(values.shape)
    atoms[:outlets, 1:] = chances.leave[:, :steps] * occupancies[group.source, :-1]
    table = Table(np.append(ages[: steps + 1] - ages[0], FAR), values[:, :, None], atoms)

    last = occupancies[:, -1]
    negligible = (last <= precision.floor) & group.can_leave
    group.close(table, negligible)
    left = float(last[~negligible].sum())
    unfinished = float(last[group.can_leave & ~negligible].sum())
    if unfinished and step is None and not group.landing.any():
        table = _with_mean_tail(group.members[0], table, ages[steps], left)
        return group.spell(entry, table, remainder=0.0, unfollowed=left)
    dropped = float(last[negligible].sum())
    return group.spell(entry, table, left, lost=dropped + (unfinished if precision.reach == math.inf else 0))


def _discrete(risks: Risks, ages: Array) -> _StepChances:
    leave = np.zeros((len(risks.outlets), len(ages) - 1))
    if not risks.clocks:
        return _StepChances(leave, np.ones(len(ages) - 1))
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


def _occupancies(group: Group, entry: int, chances: _StepChances, floor: float) -> Array:
    """The probabilities [member, step], for as long as they matter."""
    if not group.landing.any():
        survival = np.append(1.0, chances.stay[0].cumprod())
        return survival[None, : np.count_nonzero(survival > floor) + 1]
    now = np.eye(len(group.members))[entry]
    columns = [now]
    for leave, stay in zip(chances.leave.T, chances.stay.T, strict=True):
        now = stay * now + group.landing @ (leave * now[group.source])
        columns.append(now)
        if now[group.can_leave].sum() <= floor:
            break
    return np.array(columns).T


def _with_mean_tail(risks: Risks, table: Table, age: float, left: float) -> Table:
    """End the spells that outlast the table at their mean age, which keeps all mean times exact."""
    weights = np.array([clock.probability or 1.0 for clock in risks.clocks])
    surviving = weights * [clock.law.survival(age) for clock in risks.clocks]
    mean_rest = weights @ [clock.law.mean_beyond(age) for clock in risks.clocks] / surviving.sum()
    shares = risks.by_outlet(surviving[:, None] / surviving.sum(), np.array([age + mean_rest]))
    end = table.last_start + min(max(mean_rest, 1.0), HUGE)
    edges = np.concatenate((table.edges[:-1], (end, FAR)))
    atoms = np.column_stack((table.atoms, left * np.append(shares, 0)))
    return Table(edges, np.pad(table.coef, ((0, 0), (0, 1), (0, 0))), atoms)
