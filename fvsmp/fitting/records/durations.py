"""Tables whose rows are durations: lifetimes, and stays between named states."""

import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError, excerpt
from fvsmp.fitting.records.endings import StayEnd, ending_named, read_endings
from fvsmp.fitting.records.grouping import Records, StayRows
from fvsmp.fitting.records.options import FitOptions
from fvsmp.fitting.records.roles import TIMES, Roles
from fvsmp.fitting.records.states import down_states_of, initial_state
from fvsmp.fitting.records.table import DataColumn, DataTable
from fvsmp.fitting.records.timeline import read_timeline
from fvsmp.fitting.records.values import NO_NAME, NumberReader, conversion, last_place, read_names, unit_label
from fvsmp.fitting.stays import CENSORED
from fvsmp.piecewise import Array, Indices, Mask

_MARKS = {StayEnd.SURVIVED: re.compile(r"^[>≥]=? ?| ?\+(?= |$)"), StayEnd.BEFORE: re.compile(r"^[<≤]=? ?")}
"""A survivor may be written 100+ or >100, and an earlier failure <100."""
_CENSORED = re.compile(r"(?i)cens|suspen")
_FEWEST_TERMS = 3
_MOST_COUNT = 1e15


class _Times(NamedTuple):
    """As the table has them, in `time_unit`. With one column of times, `lower` and `upper` are both that."""

    lower: Array
    upper: Array
    entry: Array
    tick: float
    time_unit: str


class _Ways(NamedTuple):
    """Each row's source, the target that it names, and its `StayEnd`."""

    states: list[str]
    source: Indices
    target: Indices
    ending: Indices


def read_durations(table: DataTable, roles: Roles, options: FitOptions, titled: str | None) -> Records:
    """`titled` is the unit of time that a title states."""
    roles, marked = _without_marks(roles)
    numeric = [roles[role] for role in (*TIMES, "count") if role in roles]
    numbers = NumberReader(table, numeric, options.decimal)
    ending = _endings(table, roles, marked)
    if "start" in roles:
        times, ending = _between_moments(table, roles, options, titled, ending)
    else:
        times = _times(table, roles, numbers, options.time_unit, titled)
    counts = _counts(table, roles, numbers)
    has_time = ~(np.isnan(times.lower) & np.isnan(times.upper))
    table.remark(~has_time, "dropped for lack of a time", warn=True)
    kept = has_time & (counts > 0)
    if not kept.any():
        raise InputError("no row has a time")
    _doubt_total(table, times.lower)
    unit = read_names(table, roles["unit"])[1] if "unit" in roles else np.full(len(kept), NO_NAME)
    ways = (_named_ways if "from" in roles else _ways_down)(table, roles, ending, kept)
    lower, upper = _brackets(table, times, ways.ending, kept)
    target = np.where(np.isfinite(upper), ways.target, CENSORED)
    named = ways.target if "from" in roles else target
    rows = StayRows(ways.source, target, named, lower, upper, times.entry, counts, unit).at(kept)
    if "from" not in roles:
        return Records(rows, ways.states, times.time_unit, 0, is_two_sided=True)
    first = rows.source[np.unique(rows.unit, return_index=True)[1]] if "unit" in roles else rows.source
    initial = initial_state(table, ways.states, first, options.initial)
    return Records(rows, ways.states, times.time_unit, initial, is_two_sided=False)


def _doubt_total(table: DataTable, times: Array) -> None:
    if len(times) > _FEWEST_TERMS and math.isclose(times[-1], np.nansum(times[:-1])):
        last = np.array([len(times) - 1])
        table.remark(last, "counted, though it is the sum of all rows before it", warn=True)


def _without_marks(roles: Roles) -> tuple[Roles, Indices | None]:
    """The times as plain numbers, and the endings that their marks give."""
    column = roles.get("time")
    if column is None or isinstance(column.cells, np.ndarray):
        return roles, None
    cells, codes = column.coded
    marks = [
        next((end for end, mark in _MARKS.items() if mark.search(cell)), StayEnd.UNSTATED) for cell in cells
    ]
    if not any(marks):
        return roles, None
    plain = [_MARKS[mark].sub("", cell) if mark else cell for cell, mark in zip(cells, marks, strict=True)]
    return {**roles, "time": replace(column, cells=[plain[code] for code in codes])}, np.array(marks)[codes]


def _endings(table: DataTable, roles: Roles, marked: Indices | None) -> Indices:
    """What `event`, `censored` and the marks say. Where two of them speak, they must agree."""
    ending = np.zeros(len(table.lines), np.int64) if marked is None else marked
    for role in (role for role in ("event", "censored") if role in roles):
        said = read_endings(table, roles[role], role)
        is_conflict = (said != ending) & (said != StayEnd.UNSTATED) & (ending != StayEnd.UNSTATED)
        table.refuse(is_conflict, f"{excerpt(roles[role].heading)} contradicts another cell of the row")
        ending = np.where(said == StayEnd.UNSTATED, ending, said)
    return ending


def _times(
    table: DataTable, roles: Roles, numbers: NumberReader, time_unit: str, titled: str | None
) -> _Times:
    read = {role: numbers.amounts(roles[role]) for role in TIMES if role in roles}
    common = next((own.unit for own in read.values() if own.unit), titled)
    time_unit = time_unit or unit_label(common)
    factors = {role: conversion(own.unit or common, time_unit) for role, own in read.items()}
    for role, own in read.items():
        is_bad = (own.values < 0) | (np.isinf(own.values) & (role != "upper"))
        table.refuse(is_bad, f"{role} must be finite, and zero or positive", roles[role])
    if common and conversion(common, time_unit) != 1:
        table.note(f"the times were converted from {common}s")
    values = {role: own.values * factors[role] for role, own in read.items()}
    last = "time" if "time" in read else "upper"
    tick = last_place(read[last].values) * factors[last] if (values[last] == 0).any() else 0.0
    entry = np.nan_to_num(values["entry"]) if "entry" in values else np.zeros(len(table.lines))
    return _Times(values.get("lower", values[last]), values[last], entry, tick, time_unit)


def _between_moments(
    table: DataTable, roles: Roles, options: FitOptions, titled: str | None, ending: Indices
) -> tuple[_Times, Indices]:
    """A stay with no end is still going on when the window closes."""
    line = read_timeline(table, roles, options, titled)
    has_begun, is_open = line.start <= line.closes, ~(line.end <= line.closes)
    table.remark(has_begun & is_open, "still going on at the end of the window")
    time = np.where(has_begun, np.fmin(line.end, line.closes) - line.start, np.nan) * line.scale
    times = _Times(time, time, np.zeros(len(time)), line.tick * line.scale, line.time_unit)
    return times, np.where(is_open, StayEnd.SURVIVED, ending)


def _counts(table: DataTable, roles: Roles, numbers: NumberReader) -> Array:
    if "count" not in roles:
        return np.ones(len(table.lines))
    count = numbers.amounts(roles["count"]).values
    table.remark(np.isnan(count), "counted once, for lack of a count", warn=True)
    count = np.where(np.isnan(count), 1.0, count)
    is_bad = (count < 0) | (count > _MOST_COUNT) | (count != np.round(count))
    table.refuse(is_bad, "a count must be a whole number from 0 to 1e15", roles["count"])
    return count


def _named_ways(table: DataTable, roles: Roles, ending: Indices, kept: Mask) -> _Ways:
    """A stay is censored if its row names no other state."""
    states, codes = read_names(table, DataColumn("", roles["from"].texts + roles["to"].texts))
    source, target = np.split(codes, 2)
    table.refuse(kept & (source == NO_NAME), f"there is no state under {excerpt(roles['from'].heading)}")
    words = [k for k, name in enumerate(states) if _CENSORED.match(name) and k not in source]
    goes_nowhere = (target == source) | (target == NO_NAME) | np.isin(target, words)
    has_ended = ~np.isin(ending, (StayEnd.UNSTATED, StayEnd.SURVIVED))
    table.refuse(
        kept & goes_nowhere & has_ended, "the stay is said to have ended, but leads to no other state"
    )
    target = np.where(goes_nowhere, CENSORED, target)
    ending = np.where(goes_nowhere, StayEnd.SURVIVED, ending)
    return _Ways(states, source, target, ending)


def _ways_down(table: DataTable, roles: Roles, ending: Indices, kept: Mask) -> _Ways:
    """From "up" to each mode. Where nothing else tells, a row with no mode survived."""
    is_unstated = kept & (ending == StayEnd.UNSTATED)
    modes, mode = read_names(table, roles["mode"]) if "mode" in roles else ([], np.full(len(kept), NO_NAME))
    if "mode" in roles:
        no_modes = [k for k, name in enumerate(modes) if _is_no_mode(name)]
        mode = np.where(np.isin(mode, no_modes), NO_NAME, mode)
        table.remark(is_unstated & (mode == NO_NAME), "taken for survivors, as they name no failure mode")
        ending = np.where(is_unstated & (mode == NO_NAME), StayEnd.SURVIVED, ending)
    elif roles.keys() & {"event", "censored"} and "lower" not in roles:
        table.refuse(is_unstated, "it is not said whether this is a failure or a survivor")
    states, target = down_states_of(table, modes, mode, kept & (ending != StayEnd.SURVIVED))
    return _Ways(states, np.zeros(len(kept), np.int64), target, ending)


def _is_no_mode(name: str) -> bool:
    """A single letter may be a mode, as in A, B and C."""
    return name.casefold() in ("0", "none") or (len(name) > 1 and ending_named(name) is StayEnd.SURVIVED)


def _brackets(table: DataTable, times: _Times, ending: Indices, kept: Mask) -> tuple[Array, Array]:
    """The ages between which each stay ended."""
    first, last, entry = times.lower, times.upper, times.entry
    table.refuse(kept & (last < first), "upper is below lower")
    if first is last:
        table.refuse(kept & (ending == StayEnd.BETWEEN), "an interval needs the columns lower and upper")
    has_last, is_survivor = np.isfinite(last), ending == StayEnd.SURVIVED
    table.refuse(
        kept & is_survivor & has_last & (first < last),
        "a survivor has one age, so leave upper empty, or make it equal to lower",
    )
    is_survivor |= ~has_last & ((ending == StayEnd.UNSTATED) | (ending == StayEnd.BETWEEN))
    since_entry = (ending == StayEnd.BEFORE) | np.isnan(first) | (first == 0)
    lower = np.where(is_survivor, np.fmin(first, last), np.where(since_entry, entry, first))
    upper = np.where(is_survivor, np.inf, np.where(has_last, last, first))
    table.refuse(kept & (np.isinf(lower) | np.isnan(upper)), "there is no finite time")
    table.refuse(kept & ((entry > lower) | (entry > upper)), "the entry comes after the end of the stay")
    at_once = kept & (upper == 0)
    if at_once.any():
        tick = min(times.tick, upper[kept & (upper > 0)].min(initial=np.inf))
        table.remark(
            at_once, f"a duration of 0, taken as under {tick:.6g} {times.time_unit}".strip(), warn=True
        )
        upper = np.where(at_once, tick, upper)
    return lower, upper
