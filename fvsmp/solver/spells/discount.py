"""Discounting at the rate r, as a further way for a spell to end: into a node that counts for nothing."""

import math

import numpy as np

from fvsmp.doubles import FAR
from fvsmp.piecewise import Array, Table, merged, nodes
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.risks import Outlet
from fvsmp.solver.spells.spell import EXPONENTIAL_PANEL, Memoryless, Spell, Tabulated, with_survival

SINK = -1
"""The target of that way."""


def discounted_memoryless(spell: Memoryless, rate: float, floor: float) -> Memoryless:
    """It stays memoryless, with one more branch."""
    total = spell.rate + rate
    targets = [target for outlet in spell.outlets for target in outlet.targets]
    shares = [share * spell.rate / total for outlet in spell.outlets for share in outlet.shares]
    outlet = Outlet(spell.states[0], (*targets, SINK), (*shares, rate / total), keep_age=False)
    return Memoryless(spell.states, [outlet], total, floor)


def discounted(spell: Spell, rate: float, precision: Precision, discrete: bool) -> Spell:
    """The spell with all its flows and occupancies multiplied by exp(−rate · x).

    What the discount takes away stays in the survival for ever, in no state. The new table loses

        floor + rate · displaced + exp(−rate · start of the lump) · unfollowed + the error of its blocks

    more than the old: its own cut tail, the discount across a lumped panel, and that across a lumped tail.
    """
    table = spell.table
    occupancy_rows = np.arange(len(table.coef))[spell.occupancy_rows]
    rows = table.rows(np.r_[1 : 1 + len(spell.outlets), occupancy_rows])
    end = max(precision.depth / rate, 1.0 if discrete else 0.0)
    if not table.last_values.any():
        end = min(end, table.last_start)
    lost = spell.lost + precision.floor + spell.displaced * rate
    if listing := spell.listing:
        flows = slice(len(spell.outlets))
        values = listing.values(rows) * np.exp(-rate * listing.steps[:-1])
        values[flows] *= math.exp(-rate)
        errors = listing.error(values, precision.relative)
        lost += float(errors[: len(spell.exits)].sum() + rate * errors[len(spell.exits) :].sum())
        edges, coef, atoms = _in_blocks(listing.table(values, flows), rows, rate, end)
    else:
        edges, coef = _in_steps(rows, rate, end, precision.reach) if discrete else _in_time(rows, rate, end)
        atoms = rows.atoms_at(edges) * np.exp(-rate * edges)
    rows = Table(np.append(edges, FAR), np.pad(coef, ((0, 0), (0, 1), (0, 0))), atoms)

    duration = rows.rows(slice(len(spell.outlets), None)).totals().sum()
    taken = float(duration * (-math.expm1(-rate) if discrete else rate))
    if spell.unfollowed:
        lost += spell.unfollowed * math.exp(-rate * table.edges[-3])
    if spell.tail:
        lost += float(spell.beyond_table(np.array([np.inf]))[0]) * math.exp(-rate * spell.tail.start)
    return Tabulated(
        with_survival(rows, len(spell.exits), taken),
        spell.states,
        spell.outlets,
        typical=min(spell.typical, 1 / rate),
        breaks=spell.breaks,
        lost=lost,
        displaced=spell.displaced,
        listing=listing,
    )


def _in_time(rows: Table, rate: float, end: float) -> tuple[Array, Array]:
    """The edges and the coefficients of the discounted rows, up to `end`."""
    edges = merged(rows.edges, np.arange(0, end, EXPONENTIAL_PANEL / rate), low=0, high=end)
    values = rows.sampled(edges) * np.exp(-rate * nodes(edges))
    return edges, Table.through(edges, values).coef


def _in_blocks(listed: Table, rows: Table, rate: float, end: float) -> tuple[Array, Array, Array]:
    """The edges, coefficients and point masses of the discounted `listed` steps, and of what follows."""
    count = len(listed.edges) - 2
    later = Table(rows.edges[count:], rows.coef[:, count:, :1], rows.atoms[:, count:])
    if end <= listed.last_start:
        return listed.edges[:-1], listed.coef[:, :-1], listed.atoms
    edges, coef = _in_steps(later, rate, end, math.inf)
    edges, coef = edges[1:], coef[:, 1:]  # the first panel leads up to them
    atoms = later.atoms_at(edges[1:]) * np.exp(-rate * edges[1:])
    return (
        np.append(listed.edges[:count], edges),
        np.concatenate((listed.coef[:, :-1], coef), axis=1),
        np.hstack((listed.atoms, atoms)),
    )


def _in_steps(rows: Table, rate: float, end: float, reach: float) -> tuple[Array, Array]:
    """The same in discrete time. Beyond the `reach`, a panel of many steps takes their mean discount."""
    steps = np.arange(min(end, reach + 1 if reach < math.inf else 0))
    edges = merged(rows.edges, steps, low=0, high=math.ceil(end))
    inner = rows.on(edges)
    mean = np.expm1(-rate * inner.widths) / (math.expm1(-rate) * inner.widths)
    return edges, inner.coef * (np.exp(-rate * edges[:-1]) * mean)[:, None]
