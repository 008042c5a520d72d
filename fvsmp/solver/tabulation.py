"""The spell of a single state, tabulated from its laws.

The exit density of outlet o is q_o(x) = a_o(x) exp(−H(x)). It is interpolated on panels that are
graded towards age 0 and follow H through both tails, and a panel is halved until its series has
converged and its mass agrees with the exact difference of exp(−H).
"""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError
from fvsmp.piecewise import (
    FAR,
    MONOMIALS,
    MOST_PANELS,
    ONSET,
    TO_LEGENDRE,
    WEIGHTS,
    Array,
    Mask,
    Table,
    excess,
    merged,
    split,
    splittable,
)
from fvsmp.solver.exits import Exits
from fvsmp.solver.spell import ENDLESS, Precision, Spell, median, with_survival

INFINITE_RATE = 1e150
"""Stands for an infinite hazard at age 0."""

_NEAR = np.exp2(np.arange(-46, 12, 0.5))
_WIDE = np.exp2(np.arange(-930, 200, 0.5))
# The top mode is dropped, so that the survival, one degree higher, is still held exactly.
_TO_LEGENDRE = TO_LEGENDRE[:, :-1].copy()
_MONOMIALS = MONOMIALS[:-1].copy()


class Plan(NamedTuple):
    """Where a state's panels lie, in age. With `singular`, the first one holds only its mean."""

    edges: Array
    typical: float
    singular: bool


def plan(exits: Exits, anchor: float, precision: Precision) -> Plan:
    """A first guess at the panels, from one look at the cumulative hazard."""
    scale = min(clock.law.typical for clock in exits.clocks)
    room = max(math.nextafter(exits.oldest, 0) - anchor, 0.0)
    for probes in (_NEAR, _WIDE):
        x = np.minimum(np.maximum(scale * probes, max(1e-280, 1e-13 * anchor)), room)
        cumulative = exits.cumulative(anchor + np.concatenate(((0.0,), x)))
        cumulative = np.maximum.accumulate(np.fmax(cumulative[1:] - cumulative[0], 0))
        half = int(cumulative.searchsorted(min(0.7, 0.5 * cumulative[-1])))
        typical = float(x[half]) or scale
        logs = np.log(x / typical)
        last = int((cumulative > precision.depth + np.maximum(logs, 0)).argmax()) or len(x) - 1
        young = cumulative * x <= precision.floor * typical
        if exits.ageing > 1 or exits.branches_by_age:
            young &= cumulative**2 <= precision.floor
        first = max(int(young.sum()) - 1, 0)
        if (young[0] or anchor > 0 or exits.steady_hazards) and (last < len(x) - 1 or x[-1] == room):
            break
    last = min(last, int(x.searchsorted(ENDLESS * typical)))
    if anchor > 0:  # a hazard that is singular at age 0 is smooth on the scale of the anchor
        first = max(first, int(x.searchsorted(0.2 * min(anchor, typical))))
    first = min(first, max(last - 1, 0))
    end = exits.oldest if x[last] == room else anchor + x[last]
    # One panel for each unit of progress, which grows with log x, with log H and with H.
    cumulative = np.minimum(cumulative[first : last + 1], precision.depth + 200)
    logs = logs[first : last + 1]
    progress = 0.2 * np.minimum(cumulative, precision.depth + 8)
    singular = not exits.steady_hazards
    if singular:
        progress += 0.85 * logs + 0.12 * np.log(np.maximum(cumulative, precision.floor))
    count = int((progress[-1] - progress[0]) * -math.log10(precision.relative) / 8.5) + 1
    if not singular:
        return Plan(np.linspace(anchor, end, count + 1), typical, False)
    stops = progress[0] + np.arange(count) * ((progress[-1] - progress[0]) / count)
    inner = anchor + typical * np.exp(np.interp(stops, progress, logs))
    return Plan(np.concatenate(((anchor,), inner, (end,))), typical, anchor == 0)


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
    breaks = [age for age in exits.breaks if anchor < age <= edges[-1]] if dense else []
    edges = merged(edges, ages, breaks, low=anchor, high=edges[-1])
    if dense:
        edges, flows, defect, blur = _densities(exits, edges, origin, singular, precision)
    else:
        flows, defect, blur = np.zeros((len(chances), len(edges) - 1, 16)), 0.0, 0.0

    # Two more panels: the limit at the start, and all ages past the end.
    coef = np.zeros((len(flows), len(edges) + 1, 16))
    coef[:, 1:-1] = flows @ _TO_LEGENDRE @ _MONOMIALS
    atoms = np.zeros(coef.shape[:2])
    now, end = np.exp(origin - exits.cumulative(np.array([anchor, edges[-1]])))
    if dense:
        coef[:, 0, 0] = np.fmin(now * exits.rates(edges[:1])[:, 0], INFINITE_RATE)
    if len(ages):
        before = np.where(ages > 0, np.exp(origin - exits.cumulative(np.nextafter(ages, 0))), 1.0)
        atoms[:, edges.searchsorted(ages) + (ages > 0)] = chances * before
    lasting = bool(end > precision.floor)
    if lasting:  # a heavy tail ends here at last, by the outlets' shares; a vanished hazard does not
        rates = exits.rates(edges[-1:])[:, 0]
        if rates.sum() * edges[-1] > 1e-6:
            atoms[:, -1] += end * rates / rates.sum()
            end, lasting = 0.0, False
    times = np.concatenate(((0.0, ONSET), edges[1:] - anchor, (FAR,)))
    table = Table(times, coef, atoms)
    mass = float((table.masses() + atoms).sum() + end)
    table = with_survival(Table(times, coef / mass, atoms / mass), len(coef), end / mass, lasting)
    defect += (0.0 if lasting else end) + max(abs(mass - 1) - precision.relative, 0.0)
    marks = tuple(age - anchor for age in (anchor, *breaks, *ages)) if dense else ()
    return Spell(table, (exits.state,), exits.outlets, typical or median(table), marks, defect, blur)


def lumps(edges: Array, singular: bool) -> Mask:
    """The panels that hold only their mean."""
    lumped = ~splittable(edges)
    lumped[0] |= singular
    return lumped


def smearing(edges: Array, lumped: Mask, masses: Array, precision: Precision) -> tuple[float, float]:
    """The defect and the blur from the `masses` of the lumps. A later lump is too narrow to matter much."""
    shifts = masses * lumped * (edges[1:] - edges[:-1])
    later = float(shifts[1:] @ (1 / edges[2:]))
    return later * (later > precision.relative), float(shifts[0])


def _densities(
    exits: Exits, edges: Array, origin: float, singular: bool, precision: Precision
) -> tuple[Array, Array, float, float]:
    """The refined edges, q at their nodes, and the defect and the blur that remain."""
    while True:
        sample = exits.sample(edges, precision.relative)
        survival = np.exp(origin - sample.cumulative)
        flows = np.where(survival > 0, sample.rates * survival, 0.0)
        alive = np.exp(origin - sample.ends[:, 0])
        lumped, widths = lumps(edges, singular), edges[1:] - edges[:-1]
        leaving = np.fmax(alive * -np.expm1(sample.ends[:, 0] - sample.ends[:, 1]), 0.0)
        flows[:, lumped] = (sample.lumped * (leaving / widths))[:, lumped, None]
        error = np.where(lumped, 0.0, excess(flows, edges, precision.relative) + alive * sample.missed)
        marked = error > precision.floor
        if not marked.any() or len(edges) + marked.sum() > MOST_PANELS:
            break
        edges = split(edges, marked)
    if not np.isfinite(flows @ WEIGHTS).all():
        age = edges[np.isfinite(flows).all(axis=(0, 2)).argmin()]
        raise InputError(
            f"a hazard is infinite or NaN near age {age:.6g}, where its state can still be occupied"
        )
    defect, blur = smearing(edges, lumped, leaving, precision)
    return edges, flows, float(error.sum()) + defect, blur
