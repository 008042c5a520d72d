"""A spell that tells, at each age, whether the system will stay up for a further span s.

With R_j the reliability after a fresh entry into j, and q_o the flow through an exit from an up state,

    Φ(x) = Σ_{j up} O_j(x + s) + Σ_o Σ_{j up} share_oj ∫_0^s q_o(x + y) R_j(s − y) dy.

That holds if no kept age leads from a down state to an up one: a spell that is up has then been so all along.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import FAR
from fvsmp.piecewise import ONSET, Array, Mask, Table, fit, merged
from fvsmp.solver.spells.carrying import correlated
from fvsmp.solver.spells.precision import PAST_REACH, Precision
from fvsmp.solver.spells.spell import Spell, Tabulated, with_survival

_MOST_BREAKS = 2000
"""Cost: the fit finds any others."""


class Onward(NamedTuple):
    """R(s − y) of one state, over y."""

    table: Table
    breaks: Array


def looking_ahead(
    spell: Spell, up: Mask, span: float, onward: Callable[[int], Onward], precision: Precision
) -> Spell:
    """The spell up to the `precision`'s reach, with Φ as the occupancy of one further state."""
    table, end = spell.table, PAST_REACH * precision.reach
    if not table.last_values.any():
        end = max(min(end, table.last_start), ONSET)
    staying = table.rows(spell.occupancy_rows).combined(1.0 * up[None, list(spell.states)])
    branches = [
        (table.rows(slice(row, row + 1)), share, onward(target))
        for row, outlet in enumerate(spell.exits, 1)
        for target, share in zip(outlet.targets, outlet.shares, strict=True)
        if up[outlet.source] and up[target]
    ]

    def chance(age: Array) -> Array:
        values = staying(age + span)
        for flow, share, later in branches:
            values += share * correlated(flow, later.table, age.ravel()).reshape(values.shape)
        return values

    sharp = np.union1d(table.edges[:-1][table.atoms.any(axis=0)], spell.breaks)
    lags = np.unique(np.concatenate([(0, span), *(later.breaks for _, _, later in branches)]))
    breaks = np.subtract.outer(sharp, lags).ravel()
    edges = merged(table.edges, table.edges - span, breaks[breaks > 0][:_MOST_BREAKS], low=0, high=end)
    ahead, error = fit(chance, edges, precision.relative, precision.floor)

    flows = table.rows(slice(1, 1 + len(spell.outlets))).on(ahead.edges)
    coef = np.pad(np.concatenate((flows.coef, ahead.coef)), ((0, 0), (0, 1), (0, 0)))
    atoms = np.pad(table.atoms_at(ahead.edges)[1 : 1 + len(spell.outlets)], ((0, 1), (0, 0)))
    rows = Table(np.append(ahead.edges, FAR), coef, atoms)
    return Tabulated(
        with_survival(rows, len(spell.exits), remainder=float(table(np.array(end))[0])),
        (len(up),),
        spell.outlets,
        typical=spell.typical,
        breaks=spell.breaks,
        lost=2 * spell.lost + error / min(span, spell.typical),
        displaced=2 * spell.displaced,
        tail=spell.tail,
    )
