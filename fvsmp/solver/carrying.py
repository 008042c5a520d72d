"""The one spell that a spread of ages lives through from the time 0 on.

A cohort entered an ordinary spell at the rate w(a), a time a before the start. Each row of the first spell
is then Σ_cohorts ∫ w(a) row(t + a) da.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import FAR, ONSET, ORDER, Array, Table, fit, merged, sums_by
from fvsmp.solver.kernels.correlation import correlate
from fvsmp.solver.packing import pack
from fvsmp.solver.spell import Precision, Spell, median, with_survival
from fvsmp.solver.streams import Inflow

_SLICE = 2000
"""The times after which Python gets a chance to see Ctrl-C."""
_DIRECT = 2e9
"""The most products that a correlation sums directly, which keeps small values to their digits."""


class Cohort(NamedTuple):
    """A spell that was begun at the age `anchor`, and its inflow before the time 0."""

    spell: Spell
    anchor: float
    inflow: Inflow


class _Sum(NamedTuple):
    table: Table
    defect: float
    marks: tuple[float, ...] = ()


def carried(
    cohorts: Sequence[Cohort], lost: float, precision: Precision, step: float | None
) -> tuple[Spell, float]:
    """The first spell and its probability. The cohorts leave `lost` unexplained. `step` is that of a lattice."""
    spells = [cohort.spell for cohort in cohorts]
    distinct = {id(outlet): outlet for spell in spells for outlet in spell.outlets}
    outlets = sorted(distinct.values(), key=lambda outlet: outlet.keep_age)
    states = tuple(sorted({state for spell in spells for state in spell.states}))
    outlet_row = {id(outlet): row for row, outlet in enumerate(outlets, 1)}
    state_row = {state: row for row, state in enumerate(states, 1 + len(outlets))}
    places = []
    for spell in spells:
        rows = [0, *(outlet_row[id(outlet)] for outlet in spell.outlets), *map(state_row.get, spell.states)]
        places.append(np.array(rows[: len(spell.table.coef)]))
    table, defect, marks = (
        _on_lattice(cohorts, places, step) if step else _in_time(cohorts, places, precision)
    )

    exits = sum(not outlet.keep_age for outlet in outlets)
    table.coef[1 : 1 + exits, -1] = 0
    remainder = float(table.coef[0, -1, 0])
    mass = remainder + float(table.rows(slice(1, 1 + exits)).totals().sum())
    flows = Table(table.edges, table.coef[1:] / mass, table.atoms[1:] / mass)
    table = with_survival(flows, exits, remainder / mass, lasting=True)
    for spell, _, inflow in cohorts:
        defect += float(np.abs(inflow.moments[:, 0]).sum() + np.abs(inflow.masses).sum()) * spell.defect
    return Spell(table, states, outlets, median(table), marks, (defect + lost) / abs(mass)), mass


def _in_time(cohorts: Sequence[Cohort], places: list[Array], precision: Precision) -> _Sum:
    count = 1 + max(rows.max() for rows in places)
    weights = [cohort.inflow.by_lag(0.0) for cohort in cohorts]

    def values(t: Array) -> Array:
        out = np.zeros((count, t.size))
        for rows, cohort, weight in zip(places, cohorts, weights, strict=True):
            out[rows] += _correlated(cohort.spell.table, weight, t.ravel())
        return out.reshape(count, *t.shape)

    kinks = []
    for spell, _, inflow in cohorts:
        rough = np.union1d(spell.table.edges[:-1][spell.table.atoms.any(axis=0)], spell.marks)
        kinks.append(np.add.outer(rough[rough > 0], inflow.edges).ravel())
    marks = np.unique(np.concatenate(kinks))
    marks = marks[marks > 1e-14 * marks.max(initial=0)]
    end = max(cohort.spell.table.edges[-2] for cohort in cohorts)
    own = np.unique(np.concatenate([cohort.spell.table.edges[2:-1] for cohort in cohorts]))
    own = own[own > 0.02 * min(end, *(cohort.spell.typical for cohort in cohorts))]
    edges = merged(own[:: 1 + len(own) // 30], marks[:: 1 + len(marks) // 3000], low=0, high=end)
    inside, defect = fit(lambda t: values(t)[1:], edges, 10 * precision.relative, precision.floor)
    coef = np.zeros((count, len(inside.edges) + 1, ORDER))
    coef[1:, 1:-1] = inside.coef
    coef[:, [0, -1], 0] = values(np.array([0, end]))
    table = Table(np.concatenate(((0, ONSET), inside.edges[1:], (FAR,))), coef, np.zeros(coef.shape[:2]))
    return _Sum(table, defect, (0.0, *marks[:: 1 + len(marks) // 100].tolist()))


def _correlated(table: Table, weight: Table, times: Array) -> Array:
    """∫ w(a) row(t + a) da, as [row, time]."""
    out, work = np.zeros((len(times), len(table.coef))), np.empty(9 * ORDER)
    (edges, coef, atoms), _ = pack([table])
    atoms = atoms.reshape(table.atoms.shape)
    for first in range(0, len(times), _SLICE):
        own = slice(first, first + _SLICE)
        correlate(edges, coef, atoms, weight.edges, weight.coef.ravel(), times[own], out[own], work)
    return out.T


def _on_lattice(cohorts: Sequence[Cohort], places: list[Array], step: float) -> _Sum:
    """Here every panel is one step, but for a last long one that holds a mean."""
    length = max(len(cohort.spell.table.edges) for cohort in cohorts)
    values, atoms = np.zeros((2, 1 + max(rows.max() for rows in places), length))
    defect = 0.0
    for rows, (spell, _, inflow) in zip(places, cohorts, strict=True):
        weights = sums_by(np.round(-inflow.times / step).astype(int), inflow.masses)
        table, span = spell.table, length + len(weights) - 1
        held = table(step * (np.arange(span) + 0.5))
        where = np.minimum(np.round(table.edges[:-1] / step), span).astype(int)
        for row, kept, jumps in zip(rows, held, table.atoms, strict=True):
            values[row] += _sliding_sum(kept, weights)
            atoms[row] += _sliding_sum(sums_by(where, jumps, span + 1)[:span], weights)
        unseen = spell.unfollowed if table.edges[-2] < step * span else 0.0
        noise = 1e-13 if length * len(weights) > _DIRECT else 0.0
        defect += float(np.abs(weights).sum()) * (unseen + noise)
    atoms[:, 0] = 0
    return _Sum(Table(np.append(step * np.arange(length), FAR), values[:, :, None], atoms), defect)


def _sliding_sum(values: Array, weights: Array) -> Array:
    count = len(values) - len(weights) + 1
    if not values.any():
        return values[:count]
    if count * len(weights) <= _DIRECT:
        return np.correlate(values, weights)
    size = 1 << len(values).bit_length()
    return np.fft.irfft(np.fft.rfft(values, size) * np.fft.rfft(weights, size).conj(), size)[:count]
