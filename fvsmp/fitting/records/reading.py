"""From a file, a data frame or arrays to the stays in each state."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from fvsmp.errors import InputError, counted, excerpt, excerpts
from fvsmp.files.notes import ReadingNote, advising_flags
from fvsmp.fitting.records.durations import read_durations
from fvsmp.fitting.records.grouping import Records, grouped
from fvsmp.fitting.records.ignored import doubt_columns, ignored_columns
from fvsmp.fitting.records.logs import read_log
from fvsmp.fitting.records.options import FitOptions
from fvsmp.fitting.records.roles import LOGS, Roles, assign_roles, with_row_units
from fvsmp.fitting.records.sheets import table_in_file
from fvsmp.fitting.records.states import down_states, position_of
from fvsmp.fitting.records.table import DataTable, table_in_memory
from fvsmp.fitting.stays import CENSORED, FieldData, Stays
from fvsmp.piecewise import Array
from fvsmp.progress import progress

_SURE = 0.95
_MOSTLY = 0.5
_OF_DATES = ("end", "timezone", "dates")
_OF_LOGS = ("start", "units", *_OF_DATES)


@advising_flags()
def read_field_data(data: Any, options: FitOptions) -> tuple[FieldData, list[ReadingNote]]:
    """The stays, and what was merged, dropped or assumed. The first note says what the table was read as."""
    progress("reading the table")
    is_file = isinstance(data, (str, os.PathLike))
    table, titled = table_in_file(Path(data), options) if is_file else (table_in_memory(data), None)
    if not len(table.lines) and options.start is None:  # otherwise, it is the log of a quiet time
        raise InputError("the table has no rows of numbers or dates")
    kind, roles = assign_roles(table, options.columns)
    table.notes.insert(0, ReadingNote(_account(table, kind, roles)))
    doubt_columns(table, kind, roles, options.columns)
    roles = with_row_units(roles)
    if kind in LOGS:
        records = read_log(table, roles, options, titled)
    else:
        _check_options(kind, roles, options)
        records = read_durations(table, roles, options, titled)
    _refuse_no_failures(records, drops_first=kind in LOGS and options.start is None)
    groups = _with_ends(table, grouped(table, records), records.time_unit)
    initial = records.states[records.initial]
    states = list(dict.fromkeys([initial, *(name for own in groups for name in (own.source, *own.targets))]))
    if records.is_two_sided and options.down is None:
        down = states[1:]
    else:
        down = down_states(table, states, set(states[1:]) - {own.source for own in groups}, options.down)
    if options.initial is not None:
        initial = states[position_of(states, options.initial, "--initial")]
    watched, downtime = _watched(records, down) if kind in LOGS and kind != "failures" else ({}, 0.0)
    if kind == "outages" and downtime > _MOSTLY:
        table.note(
            f"the units are down {downtime:.0%} of the time. If each row is a life and not an outage, "
            "head its first date Installed",
            warn=True,
        )
    return FieldData(groups, states, initial, down, records.time_unit, watched, downtime), table.notes


def _account(table: DataTable, kind: str, roles: Roles) -> str:
    used = ", ".join(
        role if own.heading == role else f"{role} = {excerpt(own.heading)}" for role, own in roles.items()
    )
    ignored = [own.heading for own in ignored_columns(table, roles) if own.heading]
    rows = counted(len(table.lines), "row")
    return f"{rows} of {kind} ({used}" + (f"; ignored: {excerpts(ignored, 6)})" if ignored else ")")


def _check_options(kind: str, roles: Roles, options: FitOptions) -> None:
    for name in _OF_LOGS:
        if getattr(options, name) is not None and not ("start" in roles and name in _OF_DATES):
            raise InputError(f"--{name} is for a log, and this is a table of {kind}")


def _refuse_no_failures(records: Records, drops_first: bool) -> None:
    rows = records.rows.at(records.rows.source == 0) if records.is_two_sided else records.rows
    if (rows.target != CENSORED).any():
        return
    exposure = float(rows.counts @ (rows.lower - rows.entry))
    bound = _rate_bound(exposure, records.time_unit) if exposure else "No time was watched either"
    hint = ". Without --start, lives count only from a unit's first outage on; are the columns right?"
    raise InputError(f"there are no failures, so no law can be fitted. {bound}{hint * drops_first}")


def _rate_bound(exposure: float, time_unit: str) -> str:
    """At this rate, the chance of seeing no event would be only 5%."""
    rate, unit = -math.log(1 - _SURE) / exposure, time_unit or "units of time"
    return (
        f"After {exposure:.6g} {unit} without one, the {_SURE:.0%} upper bound on a constant rate is "
        f"{rate:.4g}, which is a mean time of at least {1 / rate:.4g} {unit}"
    )


def _with_ends(table: DataTable, groups: list[Stays], time_unit: str) -> list[Stays]:
    """Those groups in which some stay was seen to end."""
    for own in groups:
        if not own.targets and own.exposure:
            table.note(
                f"no stay in {excerpt(own.source)} was seen to end, so the model never leaves it. "
                + _rate_bound(own.exposure, time_unit),
                warn=True,
            )
    return [own for own in groups if own.targets]


def _watched(records: Records, down: list[str]) -> tuple[dict[str, tuple[Array, Array]], float]:
    """The `watched` and the `downtime` of `FieldData`."""
    rows, states = records.rows, records.states
    _, first, unit = np.unique(rows.unit, return_index=True, return_inverse=True)
    lasted = rows.lower - rows.entry
    lengths, began, counts = np.bincount(unit, lasted), rows.source[first], rows.counts[first]
    watched = {states[k]: (lengths[began == k], counts[began == k]) for k in np.unique(began)}
    is_down = np.isin(states, down)[rows.source]
    return watched, float(rows.counts @ (lasted * is_down) / (rows.counts @ lasted or 1))
