"""The integrals of a spell's rows: up to the age x for a total, and from x on for what remains."""

import numpy as np

from fvsmp.doubles import BRIEF, FAR, HUGE, LARGE
from fvsmp.engine import Mode
from fvsmp.piecewise import ONSET, Table, merged
from fvsmp.solver.spells.spell import Spell

_GRADING = 1024.0
"""Error: an integral changes by about this factor across a graded panel, which costs it three digits."""
_EARLY_PANELS, _LATE_PANELS = 20, 66
"""Range: so many graded panels span 60 decades, and all the times that can be asked for."""
_LATEST = 1e105
"""Range: beyond any time that can be asked for."""


@np.errstate(over="ignore", invalid="ignore")
def integrated(table: Table, spell: Spell, mode: Mode) -> Table:
    """`table` is that of the spell, or for a memoryless one that of the rate 1."""
    return _remaining(table, spell) if mode == "remaining" else _so_far(table)


def _remaining(table: Table, spell: Spell) -> Table:
    if spell.tail:  # the last panel only stands for a tail, whose integral is known
        totals = spell.limits.totals
        table = table._replace(coef=table.coef.copy())
        table.coef[np.isfinite(totals), -1] = 0
        tail = table.tail()
        tail.coef[:, :-1, 0] += np.clip(totals - table.totals(), 0, HUGE)[:, None]
    else:
        tail = table.tail()
    return tail._replace(coef=np.clip(np.nan_to_num(tail.coef), -HUGE, HUGE))


def _so_far(table: Table) -> Table:
    """An integral starts from 0 and may grow for ever, so it keeps its digits only on graded panels."""
    finite = table.edges[(table.edges > BRIEF) & (table.edges < FAR)]
    if len(finite):
        early = finite[0] * _GRADING ** -np.arange(1, _EARLY_PANELS + 1)
    else:
        early = LARGE * _GRADING ** -np.arange(1, _LATE_PANELS + 1)
    late_panels = _LATE_PANELS if table.last_values.any() else 0
    late = table.last_start * _GRADING ** np.arange(1, late_panels + 1)
    rows = table.on(merged(table.edges, (ONSET,), early, late[late < _LATEST], low=0, high=FAR))
    rows.coef[:, -1] = 0
    sums = rows.cumulative()
    sums.coef[:, 0] = 0
    sums.coef[:, 0, 0] = rows.atoms[:, 0]
    return sums
