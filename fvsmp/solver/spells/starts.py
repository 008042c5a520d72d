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
from fvsmp.piecewise import Array, Mask, merged, nodes, sums_by
from fvsmp.solver.densities.streams import Inflow, Stream
from fvsmp.solver.spells.cohorts import Cohort, carried
from fvsmp.solver.spells.reduction import Reduction
from fvsmp.solver.spells.spell import DEEPEST, FOREVER, Precision, Spell

_GROWTH = 1e7
"""How far the mass of w may exceed that of ρ before a new anchor is set."""
_MOST_ANCHORS = 400
_FEW = 8
"""On a lattice, more ages than this are treated as a spread."""


class Source(NamedTuple):
    """A first spell, its probability, and the streams that give its density."""

    spell: Spell
    mass: float
    streams: list[Stream]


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
            spell, mass = carried(cohorts, lost, precision, reduction.lattice)
            yield Source(spell, mass, [stream for cohort in cohorts for stream in streams_of(*cohort)])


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
    return Ages(part.state, step * steps, sums_by(which, masses))


def _cohorts(reduction: Reduction, parts: list[Ages], precision: Precision) -> tuple[list[Cohort], float]:
    """The inflows before the start, and the probability that they leave unexplained."""
    members, step = reduction.members(parts[0].state), reduction.lattice
    ages = np.unique(np.concatenate([p.atom_age if p.density is None else p.density.edges for p in parts]))
    mass = sum(abs(part.mass) for part in parts) + 1e-300
    cohorts: list[Cohort] = []
    anchor, lost = float(ages[0]), 0.0
    for _ in range(_MOST_ANCHORS):
        entries = [state for state in members if reduction.exits(state).oldest > anchor]
        if not entries:
            break
        floor, reach = max(precision.floor / _GROWTH, DEEPEST), precision.reach + ages[-1] - anchor
        spells = reduction.spells(entries, anchor, Precision(precision.relative, floor, reach))
        if step:
            edges = ages[ages >= anchor]
            points, widths = edges[:, None], np.ones(len(edges))
        else:
            own = [anchor + spell.table.edges[2:-1] for spell in spells]
            edges = merged(ages, *own, low=anchor, high=ages[-1])
            points, widths = nodes(edges), np.diff(edges)
        wanted = _wanted(members, parts, points)
        held = _held(members, spells, points - anchor + (step or 0) / 2)
        weights, missed, usable = _weights(wanted, held, widths / mass, precision.floor)
        for spell in spells:
            if step and spell.unfollowed:  # its last panel holds only a mean
                usable &= edges - anchor < spell.table.edges[-3]
        count = len(usable) if usable.all() else max(int(usable.argmin()), 1)
        lost += float(missed[:count] @ widths[:count])
        for spell, own in zip(spells, weights[:, :count], strict=True):
            used = int(np.flatnonzero(own.any(axis=1)).max(initial=-1)) + 1
            if used and step:
                cohorts.append(
                    Cohort(spell, anchor, Inflow.of_points(anchor - edges[:used][::-1], own[:used, 0][::-1]))
                )
            elif used:
                cohorts.append(
                    Cohort(spell, anchor, Inflow.before_start(edges[: used + 1] - anchor, own[:used]))
                )
        if count == len(usable):
            return cohorts, lost
        anchor = float(edges[count])
    lost += sum(abs(_beyond(part, anchor)) for part in parts)
    if lost > 1e-3:
        raise InputError(
            f"initial_age: the start reaches ages beyond {anchor:g}, far older than its laws allow"
        )
    return cohorts, lost


def _beyond(part: Ages, age: float) -> float:
    if part.density is None:
        return float(part.atom_mass[part.atom_age >= age].sum())
    return float(part.density.tail()(np.array(max(age, part.density.edges[0])))[0])


def _wanted(members: list[int], parts: list[Ages], points: Array) -> Array:
    """ρ [panel, node, state]. On a lattice, each panel is one age."""
    wanted = np.zeros((*points.shape, len(members)))
    for state, ages, masses, density in parts:
        own = wanted[:, :, members.index(state)]
        if density is None:
            later = ages >= points[0, 0]
            own[points[:, 0].searchsorted(ages[later]), 0] += masses[later]
        else:
            own += density(points)[0]
    return wanted


def _held(members: list[int], spells: list[Spell], x: Array) -> Array:
    """O [panel, node, state, entry]"""
    held = np.zeros((*x.shape, len(members), len(spells)))
    for entry, spell in enumerate(spells):
        values = spell.table.rows(spell.occupancy)(x)
        held[:, :, [members.index(state) for state in spell.states], entry] = np.moveaxis(values, 0, -1)
    return held


def _weights(wanted: Array, held: Array, widths: Array, floor: float) -> tuple[Array, Array, Mask]:
    """w [entry, panel, node], how far it misses ρ on each panel, and the panels on which it is sound.

    `widths` turn a density into a share of the whole mass.
    """

    def size(values: Array) -> Array:
        return np.abs(values).sum(axis=(2, 3)).max(axis=1)

    wanted = wanted[..., None]
    whole = size(wanted)
    negligible = whole * widths <= 0.01 * floor
    if held.shape[2] == 1:
        weights = np.divide(
            wanted, held, out=np.zeros(held.shape), where=held > max(100 * floor / _GROWTH, DEEPEST)
        )
    else:
        weights = np.linalg.pinv(held, rcond=1e-12) @ wanted
    weights[negligible] = 0
    missed = size(held @ weights - wanted)
    exact = missed <= 1e-11 * whole
    tame = (size(weights) * widths <= _GROWTH / 100) & (size(np.abs(held) @ np.abs(weights)) <= 30 * whole)
    return np.moveaxis(weights[..., 0], -1, 0), missed * ~exact, negligible | (tame & exact)
