"""How a table of discrete time ends, if its spell outlasts all the steps that it lists.

Far out, each row goes on as the power law c · k^−α that it has followed over its last ten decades:

    Σ_{j ≥ k} row(j) = k · row(k) / (α − 1)  if α > 1, and infinity otherwise.

A row with α = 0 has settled. The ten decades before give a second opinion, and the gap is lost.
"""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import FAR, HUGE
from fvsmp.piecewise import ORDER, Array, Mask, Table, nodes
from fvsmp.solver.spells.listing import EveryStep
from fvsmp.solver.spells.risks import Risks
from fvsmp.solver.spells.tails import DRIFT, FLAT, OPINIONS, WIDEST_SPAN

_ENDLESS_OCTAVES = 140
"""Range: a row with an infinite sum is written out so far, which makes its table an endless one."""


class Ending(NamedTuple):
    table: Table
    remainder: float
    """The probability that stays for ever."""
    errors: Array
    """For each row, the mass by which it may be off."""
    unsettled: float
    """The probability whose fate is not known."""


@np.errstate(all="ignore")
def with_power_tail(table: Table, rows: EveryStep, exits: Mask, occupancies: slice) -> Ending:
    """The `table`, whose last panel is empty, with its `rows` extrapolated."""
    end = table.last_start
    values = np.abs(rows(np.nextafter(end, 0) / WIDEST_SPAN ** np.array([2, 1, 0])))
    last = values[:, -1]
    slopes = -np.diff(np.log(values)).T / math.log(WIDEST_SPAN)
    earlier, exponent = np.where(values.all(axis=1), slopes, np.inf)
    lasting = (exponent < FLAT) & ~exits
    drifting = ~lasting & (np.abs(exponent - earlier) > DRIFT) & (earlier <= 1 + FLAT)
    infinite = ~lasting & ~exits & ~drifting & (exponent <= 1 + FLAT)
    finite = ~lasting & ~infinite

    sums = np.where(finite, end * last / np.maximum(exponent - 1, FLAT), 0)
    second_opinion = np.where(finite, end * last / np.maximum(earlier - 1, FLAT), 0)
    errors = OPINIONS * np.abs(sums - second_opinion)
    final = np.where(lasting, last, 0)
    unsettled = float(np.abs(last - values[:, 1])[lasting].sum() + last[drifting].sum())
    leaving = (last - final)[occupancies].sum()
    exit_masses = sums * exits * min(leaving / (sums[exits].sum() or 1.0), HUGE)

    if infinite.any():
        edges = end * np.exp2(np.arange(_ENDLESS_OCTAVES + 1))
        powers = (nodes(edges) / end) ** -np.where(lasting, 0, exponent)[:, None, None]
        later = Table.through(edges, (last * ~exits)[:, None, None] * powers).coef
        table = table._replace(coef=np.pad(table.coef, ((0, 0), (0, 0), (0, ORDER - 1))))
    else:
        edges = end * np.array([1.0, 2.0])
        later = (final + sums * ~exits / end)[:, None, None]
    ended = _extended(table, edges, later, exit_masses)
    ended.coef[:, -1, 0] = final
    return Ending(ended, float(final[occupancies].sum()), errors, unsettled)


def with_mean_tail(risks: Risks, table: Table, age: float, left: float) -> Table:
    """End the spells of a lone state that outlast the table in one lump, which keeps all totals exact."""
    weights = np.array([clock.probability or 1.0 for clock in risks.clocks])
    surviving = weights * [clock.law.survival(age) for clock in risks.clocks]
    mean_rest = weights @ [clock.law.mean_beyond(age) for clock in risks.clocks] / surviving.sum()
    totals = left * np.append(surviving / surviving.sum(), min(max(mean_rest, 1.0), HUGE))
    return with_lump(table, totals, np.arange(len(totals)) < len(surviving), totals[-1] / left)


def with_guessed_tail(table: Table, last: Array, exits: Mask, duration: float) -> Table:
    """Let these `last` occupancies go on for a `duration`, and then leave as the earlier exits did."""
    totals = table.totals() * exits
    totals *= last.sum() / totals.sum()
    totals[-len(last) :] = last * duration
    return with_lump(table, totals, exits, duration)


def with_lump(table: Table, totals: Array, flows: Mask, duration: float) -> Table:
    """With these `totals` of the rows in one more panel, of about this `duration` but of whole steps."""
    start = table.last_start
    edges = np.array([start, max(start + math.ceil(duration), math.nextafter(start, FAR))])
    heights = totals * ~flows / (edges[1] - start)
    return _extended(table, edges, heights[:, None, None], totals * flows)


def _extended(table: Table, edges: Array, coef: Array, last_atoms: Array) -> Table:
    """With these panels before the last one."""
    atoms = np.column_stack((table.atoms, np.zeros((len(coef), len(edges) - 2)), last_atoms))
    coef = np.concatenate((table.coef[:, :-1], coef, np.zeros_like(coef[:, :1])), axis=1)
    return Table(np.concatenate((table.edges[:-2], edges, (FAR,))), coef, atoms)
