"""The spell of a single state, tabulated from its laws.

The exit density of outlet o is q_o(x) = a_o(x) exp(−H(x)). It is interpolated on panels that are
graded towards age 0 and follow H through both tails, and a panel is halved until its series has
converged and its mass agrees with the exact difference of exp(−H).
"""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError
from fvsmp.piecewise import FAR, MOST_PANELS, ONSET, ORDER, Array, Table, merged, split
from fvsmp.solver.kernels import panels
from fvsmp.solver.spells.risks import Exits
from fvsmp.solver.spells.spell import ENDLESS, Precision, Spell, median

INFINITE_RATE = 1e150
"""Stands for an infinite hazard at age 0."""

_NEAR = np.exp2(np.arange(-46, 12, 0.5))
_WIDE = np.exp2(np.arange(-930, 200, 0.5))


class Plan(NamedTuple):
    """Where a state's panels lie, in age. With `singular`, the first one holds only its mean."""

    edges: Array
    typical: float
    singular: bool


class _Densities(NamedTuple):
    """`coef` [1 + outlet, 2 + panel] has room for S, for the limit at the start, and for all later ages."""

    edges: Array
    coef: Array
    left: float
    """The survival at the last edge, if no point mass lies there."""
    defect: float = 0.0
    blur: float = 0.0


def plan(exits: Exits, anchor: float, precision: Precision) -> Plan:
    """A first guess at the panels, from one look at the cumulative hazard."""
    scale = min(clock.law.typical for clock in exits.clocks)
    room = max(math.nextafter(exits.oldest, 0) - anchor, 0.0)
    depth, graded = precision.depth, not exits.steady_hazards
    for probes in (_NEAR, _WIDE):
        x = np.minimum(np.maximum(scale * probes, max(1e-280, 1e-13 * anchor)), room)
        x[0] = 0
        cumulative = np.array(exits.cumulative(anchor + x))
        typical, first, last = panels.survey(
            x, cumulative, depth, ENDLESS, exits.ageing > 1 or exits.branches_by_age
        )
        early = x[1] <= 0.2 * anchor if anchor > 0 else first > 0
        if (early or not graded) and (last < len(x) - 1 or x[-1] == room):
            break
    if anchor > 0:  # a hazard that is singular at age 0 is smooth on the scale of the anchor
        first = int(x.searchsorted(0.2 * min(anchor, typical)))
    first, end = max(min(first, last - 1), 1), exits.oldest if x[last] == room else anchor + x[last]
    edges = np.zeros(MOST_PANELS // 4)
    density = -math.log10(precision.relative) / 8.5
    count = panels.plan_panels(x, cumulative, first, last, depth, graded, density, edges[1:-1]) if room else 1
    if not graded:
        return Plan(np.linspace(anchor, end, count + 1), typical or scale, False)
    edges = anchor + edges[: count + 2]
    edges[-1] = end
    return Plan(edges, typical or scale, anchor == 0)


def tabulate(exits: Exits, anchor: float, precision: Precision) -> Spell:
    """The spell of a state that keeps no age, begun at the age `anchor`."""
    with np.errstate(all="ignore"):
        return _tabulate(exits, anchor, precision)


def _tabulate(exits: Exits, anchor: float, precision: Precision) -> Spell:
    origin = float(exits.cumulative(np.array([anchor]))[0]) if anchor > 0 else 0.0
    if not origin < 1e12:
        raise InputError(f"initial_age: the age {anchor:g} is older than the laws of its state allow")
    dense = exits.oldest > anchor and any(clock.law.has_density for clock in exits.clocks)
    edges, typical, singular = (
        plan(exits, anchor, precision) if dense else Plan(np.array([anchor, exits.oldest]), 0, False)
    )
    ages, chances = exits.atoms(edges[-1])
    if anchor > 0:
        ages, chances = ages[ages > anchor], chances[:, ages > anchor]
    breaks = [age for age in exits.breaks if anchor < age <= edges[-1]] + ages.tolist()
    if breaks or not (edges[1:] > edges[:-1]).all():
        edges = merged(edges, breaks, low=anchor, high=edges[-1])
    if dense:
        edges, coef, left, defect, blur = _densities(exits, edges, origin, singular, precision)
    else:
        edges, coef, left, defect, blur = _Densities(
            edges, np.zeros((1 + len(chances), len(edges) + 1, ORDER)), 0.0
        )

    atoms = np.zeros(coef.shape[:2])
    if len(ages):
        before = np.where(ages > 0, np.exp(origin - exits.cumulative(np.nextafter(ages, 0))), 1.0)
        atoms[1:, edges.searchsorted(ages) + (ages > 0)] = chances * before
    if len(ages) or edges[-1] >= exits.oldest:
        left = math.exp(origin - exits.cumulative(edges[-1:])[0])
    if left > precision.floor:  # a heavy tail ends here at last, by the outlets' shares
        rates = exits.rates(edges[-1:])[:, 0]
        if rates.sum() * edges[-1] > 1e-6:  # but a hazard that has vanished leaves the rest for ever
            atoms[1:, -1] += left * rates / rates.sum()
            left = 0.0
    lasting = left > precision.floor
    table = Table(np.concatenate(((0.0, ONSET), edges[1:] - anchor, (FAR,))), coef, atoms)
    mass = panels.add_survival(*table, len(coef) - 1, left, lasting)
    coef /= mass
    atoms /= mass
    defect += (0.0 if lasting else left) + max(abs(mass - 1) - precision.relative, 0.0)
    marks = tuple([age - anchor for age in (anchor, *breaks)]) if dense else ()
    return Spell(table, (exits.state,), exits.outlets, typical or median(table), marks, defect, blur)


def smearing(edges: Array, lumps: Array, precision: Precision) -> tuple[float, float]:
    """The defect and the blur from the masses of the panels that hold only their mean.

    Any but the first is too narrow to matter much.
    """
    later = float(lumps[1:] @ (1 - edges[1:-1] / edges[2:])) if np.count_nonzero(lumps[1:]) else 0.0
    return later * (later > precision.relative), float(lumps[0] * (edges[1] - edges[0])) if len(
        lumps
    ) else 0.0


def _densities(exits: Exits, edges: Array, origin: float, singular: bool, precision: Precision) -> _Densities:
    work = np.empty((3, ORDER))
    while True:
        rates, cumulative, shares, errors = exits.sample(edges, precision.relative)
        coef, lumps = np.zeros((1 + len(rates), len(edges) + 1, ORDER)), np.zeros(len(errors))
        given = rates, cumulative, shares, edges, origin, singular, precision.relative
        panels.exit_densities(*given, coef, errors, lumps, work)
        error = float(errors.sum())
        if error <= precision.floor:
            break
        marked = errors > precision.floor
        if not marked.any() or len(edges) + marked.sum() > MOST_PANELS:
            break
        edges = split(edges, marked)
    if not math.isfinite(coef[:, :, 0].sum()):
        age = edges[np.isfinite(coef[:, 1:, 0]).all(axis=0).argmin()]
        raise InputError(
            f"a hazard is infinite or NaN near age {age:.6g}, where its state can still be occupied"
        )
    start, end = (
        math.exp(origin - cumulative[0, panels.LEFT]),
        math.exp(origin - cumulative[-1, panels.RIGHT]),
    )
    coef[1:, 0, 0] = np.fmin(start * rates[:, 0, panels.LEFT], INFINITE_RATE)
    defect, blur = smearing(edges, lumps, precision)
    return _Densities(edges, coef, end, error + defect, blur)
