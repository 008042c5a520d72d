"""The one spell that a spread of ages lives through from the time 0 on.

A cohort entered an ordinary spell at the rate w(a), a time a before the start. Each row of the first spell
is then Σ_cohorts ∫ w(a) row(t + a) da. So a cohort passes on ∫ |w| times what its own table has lost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import FAR, TINY
from fvsmp.piecewise import ORDER, Array, Indices, Table, fit, merged, octaves, sums_by
from fvsmp.solver.kernels.correlation import correlate
from fvsmp.solver.kernels.layout import pack
from fvsmp.solver.kernels.scratch import thread_scratch
from fvsmp.solver.spells.cohorts import Cohort, sliding_noise, sliding_sum
from fvsmp.solver.spells.listing import Listing
from fvsmp.solver.spells.old_ages import carried_in_blocks
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.spell import Spell, Tabulated, framed, median, with_survival
from fvsmp.solver.spells.tails import Tail

_SLICE = 2000
"""Cost: the times after which Python gets a chance to see Ctrl-C."""
_FAINT_KINK, _PLAIN_KINK = 1e-9, 1e-4
"""Cost: a kink of w of the first size makes an edge of the table, and one of the second a break too."""
_MOST_OWN_EDGES, _MOST_KINKS, _MOST_BREAKS = 30, 3000, 100
"""Cost: how many of each kind are kept. The fit and the refinement find the others."""
_SMOOTHED = 0.02
"""Cost: the spread smooths away the grading of a table below this share of its typical duration."""
_LOOSER = 10
"""Cost: the rows are sums of tables, so they can be fitted only to this multiple of their precision."""
_ZERO_TIME, _SAME_TIME = 1e-14, 1e-13
"""Range: differences of ages carry round-off. They are 0, or equal, within these shares."""
_OFF_EDGE = 1e-6
"""Range: the share of a step by which an age is moved off an edge, so that round-off cannot cross it."""


class Carried(NamedTuple):
    spell: Spell
    mass: float


class _Unscaled(NamedTuple):
    """The rows of the first spell, before they are scaled to the mass 1."""

    table: Table
    lost: float
    breaks: tuple[float, ...] = ()
    listing: Listing | None = None


def carried(
    cohorts: Sequence[Cohort], unexplained: float, precision: Precision, step: float | None
) -> Carried:
    """The first spell and its probability. The cohorts leave some `unexplained`. A lattice has a `step`."""
    spells = [cohort.spell for cohort in cohorts]
    distinct = {id(outlet): outlet for spell in spells for outlet in spell.outlets}
    outlets = sorted(distinct.values(), key=lambda outlet: outlet.keep_age)
    states = tuple(sorted({state for spell in spells for state in spell.states}))
    outlet_row = {id(outlet): row for row, outlet in enumerate(outlets, 1)}
    state_row = {state: row for row, state in enumerate(states, 1 + len(outlets))}

    def places(spell: Spell) -> Indices:
        """The row of the first spell that each of this one's adds to."""
        of_outlets = [outlet_row[id(outlet)] for outlet in spell.outlets]
        of_states = [state_row[state] for state in spell.states]
        return np.array([0, *of_outlets, *of_states][: spell.row_count])

    rows = [places(spell) for spell in spells]
    if any(spell.listing for spell in spells):
        table, lost, listing = carried_in_blocks(cohorts, rows, slice(1, 1 + len(outlets)), precision)
        total = _Unscaled(table, lost, listing=listing)
    else:
        total = _on_lattice(cohorts, rows, step) if step else _in_time(cohorts, rows, precision)

    table = total.table
    exits = sum(not outlet.keep_age for outlet in outlets)
    table.coef[1 : 1 + exits, -1] = 0
    remainder = float(table.last_values[0])
    mass = remainder + float(table.rows(slice(1, 1 + exits)).totals().sum())
    at_start = float(table.coef[0, 0, 0])
    unbalanced = max(abs(mass - at_start) - _LOOSER * precision.relative * abs(at_start), 0.0)
    flows = Table(table.edges, table.coef[1:] / mass, table.atoms[1:] / mass)
    inherited = sum(cohort.inflow.size * cohort.spell.lost for cohort in cohorts)
    scaled = with_survival(flows, exits, remainder / mass)
    if total.listing:  # a panel of a block holds a weighted value, which the exits do not give
        scaled.coef[0] = table.coef[0] / mass
    tail = None if step else _shared_tail(cohorts)
    spell = Tabulated(
        scaled,
        states,
        outlets,
        typical=max(own.typical for own in spells) if tail and median(scaled) > tail.start / 2 else 0.0,
        breaks=total.breaks,
        lost=(total.lost + unbalanced + inherited + unexplained) / abs(mass),
        tail=tail,
        unfollowed=float(scaled.coef[0, -2, 0]) if any(own.unfollowed for own in spells) else 0.0,
        listing=total.listing,
    )
    return Carried(spell, mass)


def _shared_tail(cohorts: Sequence[Cohort]) -> Tail | None:
    """The sum holds until the oldest of some cohort outlasts its table."""
    tails = [
        Tail(max(spell.tail.start + inflow.edges[0], spell.typical), spell.tail.course)
        for spell, _, inflow in cohorts
        if spell.tail
    ]
    return Tail(min(tail.start for tail in tails), max(tail.course for tail in tails)) if tails else None


def _in_time(cohorts: Sequence[Cohort], places: list[Indices], precision: Precision) -> _Unscaled:
    count = 1 + max(rows.max() for rows in places)
    spells = [cohort.spell for cohort in cohorts]
    weights = [cohort.inflow.by_lag(0.0) for cohort in cohorts]

    def values(t: Array) -> Array:
        out = np.zeros((count, t.size))
        for rows, spell, weight in zip(places, spells, weights, strict=True):
            out[rows] += correlated(spell.table, weight, t.ravel())
        return out.reshape(count, *t.shape)

    # The sum has a kink wherever a delay or a break of a spell meets a kink of its weight.
    kinks, breaks = [], []
    for spell, weight in zip(spells, weights, strict=True):
        delays = spell.table.edges[:-1][spell.table.atoms.any(axis=0)]
        roughness = _roughness(weight)
        kinks.append(np.subtract.outer(delays, weight.edges[roughness > _FAINT_KINK]).ravel())
        sharp = np.union1d(delays, spell.breaks)
        breaks.append(np.subtract.outer(sharp, weight.edges[roughness > _PLAIN_KINK]).ravel())
    end = max(spell.table.last_start for spell in spells)
    own_edges = np.unique(np.concatenate([spell.table.edges[2:-1] for spell in spells]))
    own_edges = own_edges[own_edges > _SMOOTHED * min(end, *(spell.typical for spell in spells))]
    # On a panel that spanned decades, the nodes would miss the mass near its start.
    graded = octaves(own_edges.min(initial=end), end)[::2]
    edges = merged(
        graded, _thinned([own_edges], _MOST_OWN_EDGES), _thinned(kinks + breaks, _MOST_KINKS), low=0, high=end
    )

    inside, lost = fit(lambda t: values(t)[1:], edges, _LOOSER * precision.relative, precision.floor)
    coef = np.zeros((count, len(inside.edges) + 1, ORDER))
    coef[1:, 1:-1] = inside.coef
    coef[:, [0, -1], 0] = values(np.array([0, end]))
    table = Table(framed(inside.edges), coef, np.zeros(coef.shape[:2]))
    return _Unscaled(table, lost, breaks=(0.0, *_thinned(breaks, _MOST_BREAKS).tolist()))


def _thinned(times: list[Array], most: int) -> Array:
    """At most so many of the distinct positive ones."""
    distinct = np.unique(np.concatenate(times))
    distinct = distinct[distinct > _ZERO_TIME * distinct.max(initial=0)]
    distinct = distinct[np.diff(distinct, prepend=0) > _SAME_TIME * distinct]
    return distinct[:: 1 + len(distinct) // most]


def _roughness(weight: Table) -> Array:
    """For each edge, how far w is from being smooth there: its jump and its kink, relative to its size."""
    coef, widths = weight.coef[0], weight.widths
    powers = np.arange(ORDER)
    signs = (-1.0) ** powers
    before = np.append(0, coef.sum(axis=1))
    after = np.append(coef @ signs, 0)
    slope_at_end = 2 * coef @ powers / widths
    slope_at_start = -2 * coef @ (powers * signs) / widths
    kinks = np.abs(slope_at_end[:-1] - slope_at_start[1:]) * np.minimum(widths[:-1], widths[1:])
    return (np.abs(after - before) + np.pad(kinks, 1)) / (np.abs(after) + np.abs(before) + TINY)


def correlated(table: Table, weight: Table, times: Array) -> Array:
    """∫ w(a) row(t + a) da, as [row, time]."""
    out = np.zeros((len(times), len(table.coef)))
    packed_table, packed_weight = pack([table]), pack([weight])
    for first in range(0, len(times), _SLICE):
        batch = slice(first, first + _SLICE)
        correlate(packed_table, packed_weight, times[batch], out[batch], thread_scratch())
    return out.T


def _on_lattice(cohorts: Sequence[Cohort], places: list[Indices], step: float) -> _Unscaled:
    """Here every panel is one step."""
    length = max(len(cohort.spell.table.edges) for cohort in cohorts)
    values, atoms = np.zeros((2, 1 + max(rows.max() for rows in places), length))
    lost = 0.0
    for rows, (spell, _, inflow) in zip(places, cohorts, strict=True):
        table = spell.table
        weights = sums_by(np.round(-inflow.times / step).astype(int), inflow.masses)
        span = length + len(weights) - 1
        at_steps = table(step * (np.arange(span) + _OFF_EDGE))
        step_of_edge = np.minimum(np.ceil(table.edges[:-1] / step - _OFF_EDGE), span).astype(int)
        for row, own_values, own_atoms in zip(rows, at_steps, table.atoms, strict=True):
            values[row] += sliding_sum(own_values, weights)
            atoms[row] += sliding_sum(sums_by(step_of_edge, own_atoms, span + 1)[:span], weights)
        lost += sliding_noise(length, weights)
    atoms[:, 0] = 0
    return _Unscaled(Table(np.append(step * np.arange(length), FAR), values[:, :, None], atoms), lost)
