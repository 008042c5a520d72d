"""Logs as stays. Outages become changes of state, and a stay lasts from one change of a unit to its next."""

from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError, counted, whole
from fvsmp.fitting.records.grouping import Records, StayRows
from fvsmp.fitting.records.options import FitOptions
from fvsmp.fitting.records.outages import Outages, merged, paired
from fvsmp.fitting.records.roles import Roles
from fvsmp.fitting.records.states import down_states_of, initial_state, signs_of
from fvsmp.fitting.records.table import DataTable
from fvsmp.fitting.records.timeline import Timeline, read_timeline
from fvsmp.fitting.records.values import NO_NAME, read_names
from fvsmp.fitting.stays import CENSORED
from fvsmp.piecewise import Array, Indices, Mask

_MOST_UNITS = 10**12


class _Changes(NamedTuple):
    """In the order of units, and then of time. `row` is where each stands in the table."""

    unit: Indices
    time: Array
    state: Indices
    row: Indices

    def at(self, which: Indices | Mask) -> "_Changes":
        return _Changes(*(own[which] for own in self))

    @property
    def is_first(self) -> Mask:
        return np.diff(self.unit, prepend=-1) != 0


def read_log(table: DataTable, roles: Roles, options: FitOptions, titled: str | None) -> Records:
    line = read_timeline(table, roles, options, titled)
    unit = _units(table, roles)
    state_names, state = read_names(table, roles["state"]) if "state" in roles else ([], np.zeros_like(unit))
    is_complete = ~np.isnan(line.start) & (unit != NO_NAME) & (state != NO_NAME)
    table.remark(~is_complete, "dropped for lack of a unit, a start or a state", warn=True)
    table.remark(is_complete & (line.start > line.closes), "dropped as later than --end")
    rows = _in_order(table, unit, line.start, np.flatnonzero(is_complete & (line.start <= line.closes)))
    if not len(rows) and (line.opens is None or "state" in roles):
        raise InputError("no row of the log lies in the window")
    signs = signs_of(state_names)
    is_two_sided = "state" not in roles or signs is not None
    has_only_failures = not roles.keys() & {"end", "time", "state"}
    if is_two_sided:
        ends = line.start if has_only_failures else np.nan_to_num(line.end, nan=np.inf)
        listed = Outages(unit[rows], line.start[rows], ends[rows], rows)
        outages = merged(table, listed if signs is None else paired(table, listed, signs[state[rows]]), line)
        modes, mode = read_names(table, roles["mode"]) if "mode" in roles else ([], state)
        states, target = down_states_of(table, modes, mode, np.isin(np.arange(len(mode)), outages.row))
        changes, initial = _of_outages(outages, target, line.closes), 0
    else:
        states = state_names
        _remark_gaps(table, unit, line, rows)
        changes = _without_repeats(table, _Changes(unit[rows], line.start[rows], state[rows], rows))
        initial = initial_state(table, states, changes.state[changes.is_first], options.initial)
    if line.opens is None:
        changes = _without_first_spells(table, changes, is_two_sided, options)
    else:
        changes = _with_new_units(table, changes, line.opens, initial, is_two_sided)
    if has_only_failures:
        table.note(
            "the log has no ends, so lives run from one failure to the next, and repairs are not fitted",
            warn=True,
        )
    stays = _stays(table, changes, line, initial, has_only_failures)
    quiet = _quiet_units(table, options, int(unit.max(initial=-1)) + 1, len(np.unique(changes.unit)))
    return Records(
        _with_quiet_units(stays, quiet, initial, line), states, line.time_unit, initial, is_two_sided
    )


def _units(table: DataTable, roles: Roles) -> Indices:
    if "unit" in roles:
        return read_names(table, roles["unit"])[1]
    table.note(
        "no column names the unit, so all rows are taken for one; see --column unit=HEADING", warn=True
    )
    return np.zeros(len(table.lines), np.int64)


def _in_order(table: DataTable, unit: Indices, start: Array, rows: Indices) -> Indices:
    """Rows of the same moment keep their order, which is backwards in a log that has its latest row first."""
    by_unit = rows[np.argsort(unit[rows], kind="stable")]
    steps = np.diff(start[by_unit])[np.diff(unit[by_unit]) == 0]
    if (steps < 0).any():
        table.note("the rows were sorted by time")
    rows = rows[::-1] if np.sign(steps).sum() < 0 else rows
    return rows[np.lexsort((start[rows], unit[rows]))]


def _remark_gaps(table: DataTable, unit: Indices, line: Timeline, rows: Indices) -> None:
    earlier, later = rows[:-1], rows[1:]
    is_apart = np.abs(line.start[later] - line.end[earlier]) > 1.5 * line.tick
    gaps = earlier[is_apart & (unit[earlier] == unit[later])]
    table.remark(gaps, "taken to last until the unit's next row, and not until their own end", warn=True)


def _of_outages(outages: Outages, target: Indices, closes: float) -> _Changes:
    states = np.column_stack([target[outages.row], np.zeros_like(outages.row)]).ravel()
    times = np.column_stack([outages.start, outages.end]).ravel()
    return _Changes(outages.unit.repeat(2), times, states, outages.row.repeat(2)).at(times <= closes)


def _without_repeats(table: DataTable, changes: _Changes) -> _Changes:
    """Two changes at one moment may be in either order. The right one is that in which each is a change."""
    state, order = changes.state.copy(), np.arange(len(changes.state))
    goes_on = np.append(~changes.is_first, False)
    for k in np.flatnonzero(goes_on[1:-1] & (np.diff(changes.time) == 0)):
        if (goes_on[k] and state[k] == state[k - 1]) or (goes_on[k + 2] and state[k + 1] == state[k + 2]):
            state[[k, k + 1]], order[[k, k + 1]] = state[[k + 1, k]], order[[k + 1, k]]
    changes = changes.at(order)
    repeats = ~changes.is_first & (np.diff(changes.state, prepend=-1) == 0)
    table.remark(changes.row[repeats], "merged with the row before, which has the same state")
    return changes.at(~repeats)


def _without_first_spells(
    table: DataTable, changes: _Changes, is_two_sided: bool, options: FitOptions
) -> _Changes:
    """That before a first outage has no row. A unit's first state may have begun long before its row."""
    count = int(changes.is_first.sum())
    table.note(
        f"dropped as of unknown age: the first spell of {counted(count, 'unit')}. If all were new "
        "at one time, give that by --start, and their number by --units",
        warn=options.units is not None,
    )
    return changes if is_two_sided else changes.at(~changes.is_first)


def _with_new_units(
    table: DataTable, changes: _Changes, opens: float, initial: int, is_two_sided: bool
) -> _Changes:
    """A unit whose first row comes later was new in the `initial` state until then."""
    table.remark(
        np.unique(changes.row[changes.time < opens]),
        "counted only from --start on, as they are earlier",
        warn=True,
    )
    is_later = changes.time >= opens if is_two_sided else changes.time > opens
    first = np.flatnonzero(changes.is_first & is_later)
    added = changes.at(first)._replace(time=np.full(len(first), opens), state=np.full(len(first), initial))
    changes = _Changes(*(np.insert(own, first, new) for own, new in zip(changes, added, strict=True)))
    return changes.at(changes.is_first | (np.diff(changes.state, prepend=-1) != 0))


def _stays(table: DataTable, changes: _Changes, line: Timeline, initial: int, only_lives: bool) -> StayRows:
    is_last = np.append(changes.is_first[1:], True)[: len(changes.unit)]
    until = np.where(is_last, line.closes, np.roll(changes.time, -1))
    target = np.where(is_last, CENSORED, np.roll(changes.state, -1))
    opens = -np.inf if line.opens is None else line.opens
    since = np.where(changes.state == initial, np.maximum(changes.time, opens), changes.time)
    lower, entry = until - since, np.maximum(opens - since, 0)
    kept = ((until > opens) | (changes.time >= opens)) & ~(is_last & (lower == 0))
    kept &= (changes.state == initial) | (not only_lives)
    at_once = kept & (lower == 0)
    tick = min(line.tick, lower[kept & ~at_once].min(initial=np.inf))
    if at_once.any() and np.isinf(tick):
        raise InputError("every stay in the log has the duration 0")
    table.remark(
        changes.row[at_once],
        f"a duration of 0, taken as under {tick * line.scale:.4g} {line.time_unit}".strip(),
    )
    upper = np.where(is_last, np.inf, np.where(at_once, tick, lower))
    lower, upper, entry = (own * line.scale for own in (lower, upper, entry))
    rows = StayRows(changes.state, target, target, lower, upper, entry, np.ones(len(kept)), changes.unit)
    return rows.at(kept)


def _quiet_units(table: DataTable, options: FitOptions, named: int, with_stays: int) -> int:
    """How many were new at the start, and did nothing in the window."""
    if options.start is None:
        return 0
    if options.units is None:
        table.note(
            f"only the {counted(named, 'unit')} with a row can be counted. If others never failed, "
            "lives come out too short; give the number of all by --units",
            warn=True,
        )
        return named - with_stays
    total = whole("--units", options.units, low=1, high=_MOST_UNITS)
    if total < named:
        raise InputError(f"--units is {total}, but the log names {named:,}")
    if total > with_stays:
        table.note(f"taken to have worked throughout: {total - with_stays:,} of the {total:,} units")
    return total - with_stays


def _with_quiet_units(rows: StayRows, count: int, initial: int, line: Timeline) -> StayRows:
    if not count or line.opens is None:
        return rows
    length = (line.closes - line.opens) * line.scale
    added = (initial, CENSORED, CENSORED, length, np.inf, 0.0, count, rows.unit.max(initial=0) + 1)
    return StayRows(*(np.append(own, [new]) for own, new in zip(rows, added, strict=True)))
