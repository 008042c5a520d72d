"""The long-run time average of the law of (state, age).

A node that is entered at the long-run rate λ holds the density λ O_j(x) in its state j, at the age x. Of a
tail that outlasts its table, all beyond some age is put at that age.
"""

from collections.abc import Iterator

import numpy as np

from fvsmp.errors import Undefined
from fvsmp.model.graph import Ages, fresh
from fvsmp.piecewise import ONSET, Table
from fvsmp.solver.densities.streams import pooled
from fvsmp.solver.schemes.long_run import UNSETTLED, LongRun
from fvsmp.solver.spells.spell import Spell

_VERY_OLD, _ROUGHLY_VERY_OLD = 1e40, 1e30
"""Error: the fine and the rough law lump a heavy tail at these many typical durations."""
_EVER_MOVING = "the age never restarts while the state goes on changing, so the ages have no long-run law"


def regime(long_run: LongRun, *, rough: bool) -> tuple[Ages, ...]:
    return pooled(part for node in _used(long_run) for part in _ages(long_run, node, rough))


def losses(long_run: LongRun) -> tuple[Ages, ...]:
    """What the tables have lost, in each state of the regime. Added to it, this shows what that can do."""
    spells = [long_run.network.spells[node] for node in _used(long_run)]
    lost = max(spell.lost for spell in spells)
    states = {state for spell in spells for state in spell.states} if lost else ()
    return tuple(fresh(state, lost) for state in sorted(states))


def _used(long_run: LongRun) -> list[int]:
    return np.flatnonzero(long_run.usage.rows[long_run.survival_rows]).tolist()


def _oldest(spell: Spell, rough: bool) -> float:
    """The age at which the law stops.

    The rough law is cut short even if its table has no tail. That table can end as far out as the fine law
    does, and the two would then agree however much lies beyond them.
    """
    very_old = (_ROUGHLY_VERY_OLD if rough else _VERY_OLD) * spell.typical
    if spell.tail:
        return min(very_old, spell.tail.start / 2)
    return min(very_old, spell.table.last_start) if rough else spell.table.last_start


def _ages(long_run: LongRun, node: int, rough: bool) -> Iterator[Ages]:
    network = long_run.network
    spell = network.spells[node]
    table = spell.table.rows(spell.occupancy_rows)
    rows = slice(network.row_starts[node], network.row_starts[node + 1])
    usage = long_run.usage.rows[rows]
    shares = usage[spell.occupancy_rows]
    oldest = _oldest(spell, rough)
    duration = long_run.mean_durations[node]
    if np.isinf(long_run.usage.unsettled[rows]).any():
        raise Undefined(UNSETTLED)
    if np.isinf(duration):
        ages_matter = not all(network.reduction.risks(state).steady_hazards for state in spell.states)
        if spell.tail and ages_matter and usage[1 : 1 + len(spell.outlets)].any():
            raise Undefined(_EVER_MOVING)
        for state, share in zip(spell.states, shares, strict=True):
            if share:
                yield Ages(state, np.array([oldest]), np.array([share]))
        return

    # The panel for the limit at 0 holds nothing.
    first, last = int(table.edges[1] <= ONSET), int(table.edges.searchsorted(oldest))
    edges = np.append(0, table.edges[first + 1 : last + 1])
    entry_rate = usage[0] / duration
    for state, share, coef in zip(spell.states, shares, entry_rate * table.coef[:, first:last], strict=True):
        if network.reduction.graph.discrete:
            part = Ages(state, edges[:-1], coef[:, 0] * np.diff(edges))
        elif coef.any():
            part = Ages(state, np.empty(0), np.empty(0), Table(edges, coef[None], np.zeros((1, len(coef)))))
        else:
            continue
        yield part
        if oldest < table.last_start and share - part.mass > network.precision.relative * share:
            yield Ages(state, edges[-1:], np.array([share - part.mass]))
