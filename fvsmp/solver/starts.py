"""The first spell, for a start that is not at age 0.

A single age gets a spell of its own, tabulated from there. A spread of ages ρ is what some inflow w
before the time 0 would have left behind, ρ(a) = Σ_e w_e(a) O_e(a), so the first spell is the convolution
of w with the ordinary ones. Where O has become too small to divide by, a new anchor is set.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError
from fvsmp.model.graph import Ages
from fvsmp.piecewise import FAR, ONSET, Array, Table, fit, merged, nodes
from fvsmp.solver.packing import Convolver
from fvsmp.solver.reduction import Reduction
from fvsmp.solver.spell import DEEPEST, FOREVER, Precision, Spell, median, with_survival
from fvsmp.solver.streams import Inflow, Stream

_GROWTH = 1e7
"""How far w may exceed ρ before a new anchor is set."""
_MOST_ANCHORS = 400
_FEW = 8
"""On a lattice, more ages than this are treated as a spread."""


class Source(NamedTuple):
    """A first spell, its probability, and the streams that give its density."""

    spell: Spell
    mass: float
    streams: list[Stream]


class _Cohort(NamedTuple):
    spell: Spell
    anchor: float
    inflow: Inflow


def streams_of(spell: Spell, anchor: float, inflow: Inflow) -> list[Stream]:
    """One stream for each state of a spell."""
    if spell.rate:
        return [Stream(spell.states[0], anchor, spell.rate, FOREVER, inflow)]
    held = spell.table.rows(spell.occupancy)
    return [
        Stream(state, anchor, 0.0, held.rows(slice(k, k + 1)), inflow) for k, state in enumerate(spell.states)
    ]


def sources(reduction: Reduction, parts: Sequence[Ages], precision: Precision) -> Iterator[Source]:
    """The first spells for these parts of the start."""
    spreads: dict[int, list[Ages]] = {}
    for part in parts:
        if reduction.ageless(part.state):
            yield _ageless(reduction, part, precision)
            continue
        if reduction.lattice and (part.density is not None or len(part.atom_age) > _FEW):
            part = _on_lattice(part, reduction.lattice)
        else:
            for age, mass in zip(part.atom_age.tolist(), part.atom_mass.tolist(), strict=True):
                yield _single(reduction, part.state, age, mass, precision)
            if part.density is None:
                continue
        spreads.setdefault(reduction.members(part.state)[0], []).append(part)
    for own in spreads.values():
        cohorts, lost = _cohorts(reduction, own, precision)
        if cohorts:
            yield _carried(cohorts, lost, precision, reduction.lattice)


def _ageless(reduction: Reduction, part: Ages, precision: Precision) -> Source:
    (spell,) = reduction.spells([part.state], 0.0, precision)
    inflows = [Inflow.of_points(-part.atom_age, part.atom_mass)]
    if part.density is not None:
        inflows.append(Inflow.before_start(part.density.edges, part.density(nodes(part.density.edges))[0]))
    return Source(
        spell, part.mass, [Stream(part.state, 0.0, spell.rate, FOREVER, inflow) for inflow in inflows]
    )


def _single(reduction: Reduction, state: int, age: float, mass: float, precision: Precision) -> Source:
    # A hair older, so that round-off cannot delay a fixed jump past the time at which it is due.
    anchor = age if reduction.lattice else age * (1 + 4e-16)
    anchor = min(anchor, math.nextafter(reduction.exits(state).oldest, 0))
    (spell,) = reduction.spells([state], anchor, precision)
    return Source(spell, mass, streams_of(spell, age, Inflow.of_points(np.zeros(1), np.array([mass]))))


def _on_lattice(part: Ages, step: float) -> Ages:
    ages, masses = part.atom_age, part.atom_mass
    if part.density is not None:
        tail = part.density.tail()
        oldest = tail.edges[np.count_nonzero(tail.coef[0, :, 0] > 1e-12)]
        points = step * np.arange(min(oldest / step + 2, 1e6))
        beyond = tail(np.maximum(points, tail.edges[0]))[0]
        ages, masses = np.append(ages, points), np.append(masses, beyond - np.append(beyond[1:], 0))
    steps, which = np.unique(np.floor(ages / step + 1e-9), return_inverse=True)
    return Ages(part.state, step * steps, np.bincount(which, masses))


def _cohorts(reduction: Reduction, parts: list[Ages], precision: Precision) -> tuple[list[_Cohort], float]:
    """The inflows before the start, and the probability that they leave unexplained."""
    members = reduction.members(parts[0].state)
    ages = np.unique(np.concatenate([p.atom_age if reduction.lattice else p.density.edges for p in parts]))  # type: ignore[union-attr]
    cohorts: list[_Cohort] = []
    anchor, lost = float(ages[0]), 0.0
    for _ in range(_MOST_ANCHORS):
        entries = [state for state in members if reduction.exits(state).oldest > anchor]
        if not entries:
            break
        deeper = Precision(
            precision.relative, max(precision.floor / _GROWTH, DEEPEST), precision.reach + ages[-1] - anchor
        )
        spells = reduction.spells(entries, anchor, deeper)
        if reduction.lattice:
            edges = points = ages[ages >= anchor]
            points, sizes = points[:, None], np.ones(len(points))
        else:
            own = [anchor + spell.table.edges[2:-1] for spell in spells]
            edges = merged(ages, *own, low=anchor, high=ages[-1])
            points, sizes = nodes(edges), np.diff(edges)
        weights, missed, usable = _weights(members, parts, spells, anchor, points, reduction.lattice)
        count = len(usable) if usable.all() else max(int(usable.argmin()), 1)
        lost += float(missed[:count] @ sizes[:count])
        for spell, own in zip(spells, weights[:, :count], strict=True):
            if own.any() and reduction.lattice:
                cohorts.append(
                    _Cohort(spell, anchor, Inflow.of_points((anchor - edges[:count])[::-1], own[::-1, 0]))
                )
            elif own.any():
                cohorts.append(_Cohort(spell, anchor, Inflow.before_start(edges[: count + 1] - anchor, own)))
        if count == len(usable):
            return cohorts, lost
        anchor = float(edges[count])
    for part in parts:
        beyond = (
            part.atom_mass[part.atom_age >= anchor].sum()
            if reduction.lattice
            else part.density.tail()(np.array(anchor))[0]
        )  # type: ignore[union-attr]
        lost += abs(float(beyond))
    if lost > 1e-3:
        raise InputError(
            f"initial_age: the start reaches ages beyond {anchor:g}, far older than its laws allow"
        )
    return cohorts, lost


def _weights(
    members: list[int],
    parts: list[Ages],
    spells: list[Spell],
    anchor: float,
    points: Array,
    lattice: float | None,
) -> tuple[Array, Array, Array]:
    """w [entry, panel, node], how far it misses ρ on each panel, and the panels on which it is sound."""
    wanted = np.zeros((*points.shape, len(members), 1))
    for part in parts:
        if lattice:
            later = part.atom_age >= anchor
            wanted[points[:, 0].searchsorted(part.atom_age[later]), 0, members.index(part.state), 0] += (
                part.atom_mass[later]
            )
        elif part.density is not None:
            wanted[:, :, members.index(part.state), 0] += part.density(points)[0]
    held = np.zeros((*points.shape, len(members), len(spells)))
    for entry, spell in enumerate(spells):
        values = spell.table.rows(spell.occupancy)(points - anchor + (lattice or 0) / 2)
        held[:, :, [members.index(state) for state in spell.states], entry] = np.moveaxis(values, 0, -1)
    if len(members) == 1:
        weights = np.divide(wanted, held, out=np.zeros(held.shape), where=held > 1e-4 / _GROWTH)
    else:
        weights = np.linalg.pinv(held, rcond=1e-12) @ wanted
    size = np.abs(wanted).sum(axis=(2, 3)).max(axis=1)
    missed = np.abs(held @ weights - wanted).sum(axis=(2, 3)).max(axis=1)
    usable = np.abs(weights).sum(axis=(2, 3)).max(axis=1) <= _GROWTH * size
    usable &= (np.abs(held) @ np.abs(weights)).sum(axis=(2, 3)).max(axis=1) <= 30 * size
    return (
        np.moveaxis(weights[..., 0], -1, 0),
        missed * (missed > 1e-11 * size),
        usable & (missed <= 1e-11 * size),
    )


def _carried(cohorts: list[_Cohort], lost: float, precision: Precision, lattice: float | None) -> Source:
    """The one spell that all these cohorts live through from the time 0 on."""
    spells = [cohort.spell for cohort in cohorts]
    outlets = sorted({id(o): o for spell in spells for o in spell.outlets}.values(), key=lambda o: o.keep_age)
    states = tuple(sorted({state for spell in spells for state in spell.states}))
    place = {id(outlet): k for k, outlet in enumerate(outlets, 1)}
    rows = [
        [
            0,
            *(place[id(o)] for o in spell.outlets),
            *(1 + len(outlets) + states.index(s) for s in spell.states),
        ]
        for spell in spells
    ]
    rows = [own[: len(spell.table.coef)] for own, spell in zip(rows, spells, strict=True)]
    count = 1 + max(map(max, rows))
    if lattice:
        table, defect, marks = *_correlated(cohorts, rows, count, lattice), ()
    else:
        table, defect, marks = _convolved(cohorts, rows, count, precision)
    exits = sum(not outlet.keep_age for outlet in outlets)
    remainder = float(table.coef[0, -1, 0])
    mass = remainder + float(
        table.rows(slice(1, 1 + exits))
        ._replace(edges=np.append(table.edges[:-1], table.edges[-2]))
        .totals()
        .sum()
    )
    flows = Table(table.edges, table.coef[1:] / mass, table.atoms[1:] / mass)
    table = with_survival(flows, exits, remainder / mass, lasting=True)
    for cohort in cohorts:
        weight = np.abs(cohort.inflow.moments[:, 0]).sum() + np.abs(cohort.inflow.masses).sum()
        defect += float(weight) * cohort.spell.defect
    spell = Spell(table, states, outlets, median(table), marks, (defect + lost) / abs(mass))
    return Source(spell, mass, [stream for cohort in cohorts for stream in streams_of(*cohort)])


def _convolved(
    cohorts: list[_Cohort], rows: list[list[int]], count: int, precision: Precision
) -> tuple[Table, float, tuple[float, ...]]:
    convolvers = [Convolver(cohort.spell.table, cohort.inflow) for cohort in cohorts]

    def values(t: Array) -> Array:
        out = np.zeros((count, *t.shape))
        for own, convolver in zip(rows, convolvers, strict=True):
            out[own] += convolver(t)
        return out

    kinks, ends = [], []
    for spell, _, inflow in cohorts:
        table = spell.table
        rough = np.union1d(table.edges[:-1][table.atoms.any(axis=0)], spell.marks)
        kinks.append(np.add.outer(rough[rough > 0], inflow.edges).ravel())
        ends.append(table.edges[2:-1])
    marks, own = np.unique(np.concatenate(kinks)), np.unique(np.concatenate(ends))
    marks = marks[marks > 1e-14 * marks.max(initial=0)]
    own = own[:: 1 + len(own) // 80]
    end = max(cohort.spell.table.edges[-2] for cohort in cohorts)
    edges = merged(own, marks[:: 1 + len(marks) // 3000], low=0, high=end)
    inside, defect = fit(lambda t: values(t)[1:], edges, 10 * precision.relative, precision.floor)
    times = np.concatenate(((0, ONSET), inside.edges[1:], (FAR,)))
    coef = np.zeros((count, len(times) - 1, inside.coef.shape[2]))
    coef[1:, 1:-1] = inside.coef
    coef[:, [0, -1], 0] = values(np.array([0, end]))
    return (
        Table(times, coef, np.zeros(coef.shape[:2])),
        defect,
        (0.0, *marks[:: 1 + len(marks) // 100].tolist()),
    )


def _correlated(
    cohorts: list[_Cohort], rows: list[list[int]], count: int, step: float
) -> tuple[Table, float]:
    """The same on a lattice, where every panel is one step, but for a last long one that holds a mean."""
    length = max(len(cohort.spell.table.edges) for cohort in cohorts)
    values, atoms, defect = np.zeros((count, length)), np.zeros((count, length)), 0.0
    for own, (spell, _, inflow) in zip(rows, cohorts, strict=True):
        weights = np.bincount(np.round(-inflow.times / step).astype(int), inflow.masses)
        table, span = spell.table, length + len(weights) - 1
        held = table(step * (np.arange(span) + 0.5))
        where = np.minimum(np.round(table.edges[:-1] / step), span).astype(int)
        for row, kept, jumps in zip(own, held, table.atoms, strict=True):
            values[row] += _correlation(kept, weights)
            atoms[row] += _correlation(np.bincount(where, jumps, span + 1)[:span], weights)
        defect += float(np.abs(weights).sum()) * (
            spell.unfollowed * (table.edges[-2] < step * span) + 1e-13 * (length * len(weights) > _DIRECT)
        )
    atoms[:, 0] = 0
    return Table(np.append(step * np.arange(length), FAR), values[:, :, None], atoms), defect


_DIRECT = 2e9
"""The most products that a correlation sums directly, which keeps small values to their digits."""


def _correlation(values: Array, weights: Array) -> Array:
    if not values.any() or (len(values) - len(weights)) * len(weights) <= _DIRECT:
        return np.correlate(values, weights) if values.any() else values[len(weights) - 1 :]
    size = 1 << len(values).bit_length()
    spectrum = np.fft.rfft(values, size) * np.fft.rfft(weights, size).conj()
    return np.fft.irfft(spectrum, size)[: len(values) - len(weights) + 1]
