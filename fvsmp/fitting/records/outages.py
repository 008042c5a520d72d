"""The outages of a log: starts paired with ends, and those of a unit merged where they overlap."""

from typing import NamedTuple

import numpy as np

from fvsmp.fitting.records.table import DataTable
from fvsmp.fitting.records.timeline import Timeline
from fvsmp.piecewise import Array, Indices, Mask

_ROUND_OFF = 4 * np.finfo(float).eps


class Outages(NamedTuple):
    """In the order of units, and then of starts. One that is still open ends at infinity."""

    unit: Indices
    start: Array
    end: Array
    row: Indices

    def at(self, which: Indices | Mask) -> "Outages":
        return Outages(*(own[which] for own in self))


def paired(table: DataTable, events: Outages, sign: Indices) -> Outages:
    """Each end closes the latest start of its unit that is still open, since faults may overlap."""
    order = np.lexsort((-sign, events.start, events.unit))
    events, sign = events.at(order), sign[order]
    end, spare = np.full(len(sign), np.inf), []
    waiting: list[int] = []
    is_first = (np.diff(events.unit, prepend=-1) != 0).tolist()
    for k, is_start in enumerate((sign > 0).tolist()):
        if is_first[k]:
            waiting.clear()
        if is_start:
            waiting.append(k)
        elif waiting:
            end[waiting.pop()] = events.start[k]
        else:
            spare.append(k)
    table.note(f"the starts and ends of faults were paired to {np.count_nonzero(sign > 0):,} outages")
    table.remark(events.row[spare], "dropped as an end with no start", warn=True)
    return events._replace(end=end).at(sign > 0)


def merged(table: DataTable, outages: Outages, line: Timeline) -> Outages:
    """An outage that starts before another has ended, or just then, is part of it."""
    if not len(outages.row):
        return outages
    # Ranks are exact, and with an offset for each unit, one running maximum serves them all.
    ends, rank = np.unique(outages.end, return_inverse=True)
    offset = outages.unit * len(ends)
    reached = ends[np.maximum.accumulate(rank + offset) - offset]
    before = np.roll(reached, 1)
    is_same_unit = np.diff(outages.unit, prepend=-1) == 0
    joins = is_same_unit & (outages.start - _ROUND_OFF * np.abs(outages.start) <= before)
    table.remark(
        outages.row[joins & np.isfinite(before)], "merged with an outage of the same unit that they overlap"
    )
    table.remark(
        outages.row[joins & np.isinf(before)],
        "merged with an earlier outage that has no end, so that the unit stays down from then on; "
        "if that one did end, fill it in",
        warn=True,
    )
    first = np.flatnonzero(~joins)
    outages = outages.at(first)._replace(end=reached[np.append(first[1:], len(joins)) - 1])
    table.remark(outages.row[outages.end > line.closes], "still down at the end of the window")
    return outages
