"""The one spell that a spread of ages lives through from the time 0 on.

A cohort entered an ordinary spell at the rate w(a), a time a before the start. Each row of the first spell
is then Σ_cohorts ∫ w(a) row(t + a) da.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import FAR, ONSET, ORDER, Array, Indices, Table, fit, merged, sums_by
from fvsmp.solver.densities.streams import Inflow
from fvsmp.solver.kernels.correlation import correlate
from fvsmp.solver.kernels.layout import pack
from fvsmp.solver.spells.spell import Precision, Spell, median, with_survival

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
    unfollowed: float = 0.0


def carried(
    cohorts: Sequence[Cohort], lost: float, precision: Precision, step: float | None
) -> tuple[Spell, float]:
    """The first spell and its probability. The cohorts leave `lost` unexplained. A lattice has a `step`."""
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
    table, defect, marks, unfollowed = (
        _on_lattice(cohorts, places, step) if step else _in_time(cohorts, places, precision)
    )

    exits = sum(not outlet.keep_age for outlet in outlets)
    table.coef[1 : 1 + exits, -1] = 0
    remainder = float(table.coef[0, -1, 0])
    mass = remainder + float(table.rows(slice(1, 1 + exits)).totals().sum())
    flows = Table(table.edges, table.coef[1:] / mass, table.atoms[1:] / mass)
    table = with_survival(flows, exits, remainder / mass)
    for spell, _, inflow in cohorts:
        defect += float(np.abs(inflow.moments[:, 0]).sum() + np.abs(inflow.masses).sum()) * spell.defect
    defect = (defect + lost) / abs(mass)
    return Spell(table, states, outlets, median(table), marks, defect, unfollowed=unfollowed / mass), mass


def _in_time(cohorts: Sequence[Cohort], places: list[Indices], precision: Precision) -> _Sum:
    count = 1 + max(rows.max() for rows in places)
    weights = [cohort.inflow.by_lag(0.0) for cohort in cohorts]

    def values(t: Array) -> Array:
        out = np.zeros((count, t.size))
        for rows, cohort, weight in zip(places, cohorts, weights, strict=True):
            out[rows] += _correlated(cohort.spell.table, weight, t.ravel())
        return out.reshape(count, *t.shape)

    kinks, marks = [], []
    for (spell, _, _), weight in zip(cohorts, weights, strict=True):
        delays = spell.table.edges[:-1][spell.table.atoms.any(axis=0)]
        breaks = _breaks(weight)
        kinks.append(np.subtract.outer(delays, weight.edges[breaks > 1e-9]).ravel())
        marks.append(np.subtract.outer(np.union1d(delays, spell.marks), weight.edges[breaks > 1e-4]).ravel())
    end = max(cohort.spell.table.edges[-2] for cohort in cohorts)
    own = np.unique(np.concatenate([cohort.spell.table.edges[2:-1] for cohort in cohorts]))
    own = own[own > 0.02 * min(end, *(cohort.spell.typical for cohort in cohorts))]
    edges = merged(_thinned([own], 30), _thinned(kinks + marks, 3000), low=0, high=end)
    inside, defect = fit(lambda t: values(t)[1:], edges, 10 * precision.relative, precision.floor)
    coef = np.zeros((count, len(inside.edges) + 1, ORDER))
    coef[1:, 1:-1] = inside.coef
    coef[:, [0, -1], 0] = values(np.array([0, end]))
    table = Table(np.concatenate(((0, ONSET), inside.edges[1:], (FAR,))), coef, np.zeros(coef.shape[:2]))
    return _Sum(table, defect, (0.0, *_thinned(marks, 100).tolist()))


def _thinned(times: list[Array], most: int) -> Array:
    """At most so many of the distinct positive ones."""
    distinct = np.unique(np.concatenate(times))
    distinct = distinct[distinct > 1e-14 * distinct.max(initial=0)]
    distinct = distinct[np.diff(distinct, prepend=0) > 1e-13 * distinct]
    return distinct[:: 1 + len(distinct) // most]


def _breaks(weight: Table) -> Array:
    """For each edge, how far w is from being smooth there: its jump and its kink, relative to its size."""
    coef, powers = weight.coef[0], np.arange(ORDER)
    signs = (-1.0) ** powers
    before, after = np.append(0, coef.sum(axis=1)), np.append(coef @ signs, 0)
    rising, onward = 2 * coef @ powers / weight.widths, -2 * coef @ (powers * signs) / weight.widths
    kinks = np.abs(rising[:-1] - onward[1:]) * np.minimum(weight.widths[:-1], weight.widths[1:])
    return (np.abs(after - before) + np.pad(kinks, 1)) / (np.abs(after) + np.abs(before) + 1e-300)


def _correlated(table: Table, weight: Table, times: Array) -> Array:
    """∫ w(a) row(t + a) da, as [row, time]."""
    out, work = np.zeros((len(times), len(table.coef))), np.empty(9 * ORDER)
    (edges, coef, atoms), _ = pack([table])
    atoms = atoms.reshape(table.atoms.shape)
    for first in range(0, len(times), _SLICE):
        own = slice(first, first + _SLICE)
        correlate(edges, coef, atoms, weight.edges, weight.coef.ravel(), times[own], out[own], work)
    return out.T


def _on_lattice(cohorts: Sequence[Cohort], places: list[Indices], step: float) -> _Sum:
    """Here every panel is one step, but for a last long one that holds the mean of the tail."""
    length = max(len(cohort.spell.table.edges) for cohort in cohorts)
    values, atoms = np.zeros((2, 1 + max(rows.max() for rows in places), length))
    tails, defect = np.zeros(len(values)), 0.0
    for rows, (spell, _, inflow) in zip(places, cohorts, strict=True):
        weights = sums_by(np.round(-inflow.times / step).astype(int), inflow.masses)
        table, span = spell.table, length + len(weights) - 1
        where = np.minimum(np.ceil(table.edges[:-1] / step - 1e-6), span).astype(int)
        for row, kept, jumps in zip(rows, table(step * (np.arange(span) + 1e-6)), table.atoms, strict=True):
            values[row] += _sliding_sum(kept, weights)
            atoms[row] += _sliding_sum(sums_by(where, jumps, span + 1)[:span], weights)
        if spell.unfollowed:
            tails[rows] += table.tail()(np.arange(length - 1.0, span)) @ weights
        if length * len(weights) > _DIRECT:
            defect += 1e-13 * float(np.abs(weights).sum())
    atoms[:, 0] = 0
    edges, left = step * np.arange(length), float(values[0, -1])
    if not tails[0] > 0:
        return _Sum(Table(np.append(edges, FAR), values[:, :, None], atoms), defect)
    edges = np.append(edges, (edges[-1] + tails[0] / left, FAR))
    atoms = np.column_stack((atoms, tails * (values[:, -1] == 0)))
    return _Sum(Table(edges, np.pad(values, ((0, 0), (0, 1)))[:, :, None], atoms), defect, unfollowed=left)


def _sliding_sum(values: Array, weights: Array) -> Array:
    count = len(values) - len(weights) + 1
    if not values.any():
        return values[:count]
    if count * len(weights) <= _DIRECT:
        return np.correlate(values, weights)
    size = 1 << len(values).bit_length()
    return np.fft.irfft(np.fft.rfft(values, size) * np.fft.rfft(weights, size).conj(), size)[:count]
