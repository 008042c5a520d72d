"""The cohorts that would have left a given spread of ages behind.

A spread ρ over the states of a group is what inflows w before the time 0 leave, if

    ρ(a) = Σ_e w_e(a) O_e(a),

with O_e the occupancies of the spell that begins in e. Where O has become too small to divide by, the older
ages get cohorts of their own, whose spells begin at that age.
"""

from typing import NamedTuple

import numpy as np

from fvsmp.doubles import SMALLEST, TINY
from fvsmp.errors import InputError
from fvsmp.model.graph import Ages
from fvsmp.piecewise import Array, Mask, merged, nodes
from fvsmp.solver.spells.cohorts import Cohort, Inflow
from fvsmp.solver.spells.old_ages import every_step, for_cohorts
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.reduction import Reduction
from fvsmp.solver.spells.spell import Spell

_DEEPER = 1e7
"""Cost: the cohorts' tables are this much deeper than others, since w magnifies what they lose."""
_MARGIN = 100
"""Cost: w stays below the magnification that this allows, and O above its floor, by this factor."""
_MOST_CANCELLATION = 30
"""Error: Σ |w| |O| is at most this times ρ, so that the tables' relative errors are not magnified more."""
_RANK = 0.01
"""Range: directions in which O is below this share of the tables' precision are not solved for."""
_REFINEMENTS = 3
"""Cost: each solves again for what is still missed, which gives a rare state sixteen more decades."""
_MOST_NOISE = 1e-2
"""Cost: a tabulated ρ may be this rough near its floor. What is missed of it goes into the error."""
_MOST_ENTRY_AGES = 400
"""Cost: the older ages go into the error."""
_MOST_UNEXPLAINED = 1e-3
"""Cost: a start is refused, rather than solved with a larger error than this."""


class Explanation(NamedTuple):
    cohorts: list[Cohort]
    unexplained: float
    """The probability that they do not account for."""


class _Weights(NamedTuple):
    values: Array
    """w [entry, panel, node]"""
    missed: Array
    """[panel]: the density by which they miss ρ."""
    sound: Mask
    """[panel]"""


def explain(reduction: Reduction, parts: list[Ages], precision: Precision) -> Explanation:
    """The `parts` are of one group. On a lattice they have only point masses, and else only densities."""
    members, step = reduction.members(parts[0].state), reduction.lattice
    ages = np.unique(np.concatenate([p.atom_age if p.density is None else p.density.edges for p in parts]))
    mass = sum(abs(part.mass) for part in parts) + TINY
    floor = max(precision.floor / _DEEPER, SMALLEST)
    cohorts: list[Cohort] = []
    unexplained, typical = 0.0, np.inf
    entry_age = float(ages[0])
    for _ in range(_MOST_ENTRY_AGES):
        entries = [state for state in members if reduction.risks(state).oldest > entry_age]
        if not entries:
            break
        reach = precision.reach + ages[-1] - entry_age
        deeper = precision._replace(floor=floor, reach=reach)
        if reduction.graph.discrete:
            deeper = for_cohorts(precision._replace(floor=floor), ages[ages >= entry_age] - entry_age)
        spells = reduction.spells(entries, entry_age, deeper)
        if step:  # each panel is one age
            edges = ages[ages >= entry_age]
            points, widths = edges[:, None], np.ones(len(edges))
        else:
            table_edges = [entry_age + spell.table.edges[2:-1] for spell in spells]
            edges = merged(ages, *table_edges, low=entry_age, high=ages[-1])
            points, widths = nodes(edges), np.diff(edges)

        wanted = _spread(members, parts, points)
        held = _occupancies(members, spells, points - entry_age + (step or 0) / 2)
        typical = min(typical, *(spell.typical for spell in spells))
        seniority = np.maximum(points[:, -1] / typical, 1)
        weights, missed, sound = _weights(wanted, held, widths / mass, seniority, precision)
        for spell in spells:
            if step and spell.unfollowed:  # its last panel holds only a mean
                sound &= edges - entry_age < spell.table.edges[-3]
        count = len(sound) if sound.all() else max(int(sound.argmin()), 1)
        unexplained += float(missed[:count] @ widths[:count])
        for spell, own in zip(spells, weights[:, :count], strict=True):
            if own.any():
                cohorts.append(Cohort(spell, entry_age, _inflow(edges - entry_age, own, bool(step))))
        if count == len(sound):
            return Explanation(cohorts, unexplained)
        entry_age = float(edges[count])
    unexplained += sum(abs(_mass_from(part, entry_age)) for part in parts)
    if unexplained > _MOST_UNEXPLAINED:
        raise InputError(
            f"initial_age: the start reaches ages beyond {entry_age:g}, far older than its laws allow"
        )
    return Explanation(cohorts, unexplained)


def _inflow(lags: Array, weights: Array, on_lattice: bool) -> Inflow:
    """From w [panel, node], without the oldest panels if it is 0 there."""
    used = int(np.flatnonzero(weights.any(axis=1)).max()) + 1
    if on_lattice:
        return Inflow.of_points(-lags[:used][::-1], weights[:used, 0][::-1])
    return Inflow.before_start(lags[: used + 1], weights[:used])


def _mass_from(part: Ages, age: float) -> float:
    if part.density is None:
        return float(part.atom_mass[part.atom_age >= age].sum())
    return float(part.density.tail()(np.array(max(age, part.density.edges[0])))[0])


def _spread(members: list[int], parts: list[Ages], points: Array) -> Array:
    """ρ [panel, node, member]"""
    spread = np.zeros((*points.shape, len(members)))
    for part in parts:
        own = spread[:, :, members.index(part.state)]
        if part.density is None:
            later = part.atom_age >= points[0, 0]
            own[points[:, 0].searchsorted(part.atom_age[later]), 0] += part.atom_mass[later]
        else:
            own += part.density(points)[0]
    return spread


def _occupancies(members: list[int], spells: list[Spell], x: Array) -> Array:
    """O [panel, node, member, entry]"""
    held = np.zeros((*x.shape, len(members), len(spells)))
    for entry, spell in enumerate(spells):
        visited = [members.index(state) for state in spell.states]
        values = every_step(spell)(np.floor(x[:, 0]))[:, :, None] if spell.listing else spell.table(x)
        values = values[spell.occupancy_rows]
        held[:, :, visited, entry] = np.moveaxis(values, 0, -1)
    return held


def _weights(wanted: Array, held: Array, widths: Array, seniority: Array, precision: Precision) -> _Weights:
    """Solve O w = ρ at each node. `widths` turn a density into a share of the whole mass.

    A state's ρ is met if    |O w − ρ| ≤ precision · (|O| |w| + |ρ|),    however rare that state is.
    In a heavy tail, a mass weighs on a mean time by its `seniority`: its age in typical durations.
    """
    floor = precision.floor

    def size(values: Array) -> Array:
        """On each panel, the largest sum over the members at any node."""
        return np.abs(values).sum(axis=(2, 3)).max(axis=1)

    wanted = wanted[..., None]
    whole = size(wanted)
    if held.shape[2] == 1:
        divisible = held > max(_MARGIN * floor / _DEEPER, SMALLEST)
        weights = np.divide(wanted, held, out=np.zeros(held.shape), where=divisible)
    else:
        inverse = np.linalg.pinv(held, rcond=_RANK * precision.relative)
        weights = inverse @ wanted
        for _ in range(_REFINEMENTS):
            weights += inverse @ (wanted - held @ weights)
    negligible = whole * widths * seniority <= floor / _MARGIN
    weights[negligible] = 0
    terms = np.abs(held) @ np.abs(weights)
    residuals = np.abs(held @ weights - wanted)
    missed = size(np.where(residuals > precision.relative / 2 * (terms + np.abs(wanted)), residuals, 0.0))
    faint = (missed * widths <= floor) & (missed <= _MOST_NOISE * whole)
    exact = faint | (missed <= precision.relative * whole)
    moderate = size(weights) * widths <= _DEEPER / _MARGIN
    stable = size(terms) <= _MOST_CANCELLATION * whole
    sound = negligible | (exact & moderate & stable)
    return _Weights(np.moveaxis(weights[..., 0], -1, 0), missed, sound)
