"""The columns `start` and `end` on one axis of time, with the window in which the units were watched."""

import re
from dataclasses import replace
from datetime import UTC, date, timedelta, timezone, tzinfo
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fvsmp import units
from fvsmp.errors import InputError, excerpt, located, number
from fvsmp.files.importers.days import ORDERS
from fvsmp.files.importers.moments import (
    DAY,
    HOUR,
    MINUTE,
    DatedColumn,
    Moments,
    is_date,
    read_moments,
    zone_named,
)
from fvsmp.files.importers.numerals import is_numeral
from fvsmp.fitting.records.options import FitOptions
from fvsmp.fitting.records.roles import Roles
from fvsmp.fitting.records.table import EMPTY, MOST, DataColumn, DataTable
from fvsmp.fitting.records.values import NumberReader, conversion, last_place, unit_label
from fvsmp.piecewise import Array

_OPEN = re.compile(
    r"(?i)(?:still )?(?:open|ongoing|down|pending|in progress|running|offen|en cours)|tb[dc]|.*\b[29]999\b.*"
    r"|0000-00-00.*"
)
"""What logs put in place of an end that has not come."""
_TICKS = (DAY, HOUR, MINUTE, 1.0, 1e-3)
_FEWEST_TO_JUDGE, _STRAY = 4, 2


class Timeline(NamedTuple):
    """Moments in the table's own `unit`, with NaN for none. `scale` turns a difference into `time_unit`.

    `opens` is None unless the user gave it. `tick` is the step of the clock that made the moments.
    """

    start: Array
    end: Array
    opens: float | None
    closes: float
    tick: float
    scale: float
    time_unit: str


class _Stamps(NamedTuple):
    """The columns and the user's window, in one `unit`."""

    moments: list[Array]
    window: list[float | None]
    tick: float
    unit: str | None


def read_timeline(table: DataTable, roles: Roles, options: FitOptions, titled: str | None) -> Timeline:
    """`titled` is the unit that a title states. A column `time` in place of `end` holds durations."""
    columns = [roles["start"], *([_without_words(roles["end"])] if "end" in roles else [])]
    has_dates = options.dates is not None or (
        _holds_dates(columns[0]) if len(table.lines) else is_date(str(options.start))
    )
    lasting = [roles["time"]] if "time" in roles else []
    numbers = NumberReader(table, lasting + ([] if has_dates else columns), options.decimal)
    axis = (
        _dates(table, columns, options) if has_dates else _numbers(table, columns, options, numbers, titled)
    )
    time_unit = options.time_unit or unit_label(axis.unit and "hour")
    if not time_unit:
        table.note("the times are numbers of no known unit, and stay as they are; --time-unit names theirs")
    scale, tick, start = conversion(axis.unit, time_unit), axis.tick, axis.moments[0]
    end = axis.moments[1] if "end" in roles else np.full(len(start), np.nan)
    if lasting:
        durations = numbers.amounts(lasting[0])
        if has_dates and not (durations.unit or titled or options.time_unit):
            table.note(f"the numbers under {excerpt(lasting[0].heading)} were taken for hours", warn=True)
        factor = conversion(durations.unit or titled, time_unit) / scale if time_unit else 1.0
        end, tick = start + durations.values * factor, min(tick, last_place(durations.values) * factor)
    may_be_summer_time = (
        has_dates and not options.timezone and (start - end)[end < start].max(initial=0) <= HOUR
    )
    hint = "; if the clocks were put back then, give --timezone" * bool(may_be_summer_time)
    table.refuse(end < start, f"the end is before the start{hint}", *columns, *lasting)
    opens, closes = axis.window
    closes = _last_moment(table, start, end) if closes is None else closes
    if opens is not None and opens >= closes:
        raise InputError("--start must lie before the end of the window")
    return Timeline(start, end, opens, closes, tick, scale, time_unit)


def _limits(options: FitOptions) -> list[tuple[str, Any]]:
    return [("--start", options.start), ("--end", options.end)]


def _holds_dates(column: DataColumn) -> bool:
    """A column of numbers does only if all are like 20210304."""
    return (
        column.share(is_date) == 1
        or column.share(lambda cell: is_date(cell) and not is_numeral(cell)) > 1 - MOST
    )


def _without_words(column: DataColumn) -> DataColumn:
    if isinstance(column.cells, np.ndarray):
        return column
    words = {cell for cell in column.coded[0] if _OPEN.fullmatch(cell) and not is_numeral(cell)}
    return (
        replace(column, cells=["" if cell in words else cell for cell in column.cells]) if words else column
    )


def _numbers(
    table: DataTable,
    columns: list[DataColumn],
    options: FitOptions,
    numbers: NumberReader,
    titled: str | None,
) -> _Stamps:
    if options.timezone is not None:
        raise InputError("--timezone is for dates, and the log's times are numbers")
    amounts = [numbers.amounts(column) for column in columns]
    unit = amounts[0].unit or titled
    moments = [own.values * (units.ratio(own.unit, unit) if own.unit and unit else 1) for own in amounts]
    table.refuse(np.isinf(moments[0]), "the start must be finite", columns[0])
    moments = [np.where(np.isposinf(own), np.nan, own) for own in moments]
    window = [None if given is None else _number(name, given) for name, given in _limits(options)]
    return _Stamps(moments, window, last_place(np.concatenate(moments)), unit)


def _number(name: str, given: Any) -> float:
    try:
        return number(name, float(given) if isinstance(given, str) else given)
    except ValueError:
        raise InputError(
            f"the log's times are numbers, so {name} must be one; got {excerpt(given)}"
        ) from None


def _dates(table: DataTable, columns: list[DataColumn], options: FitOptions) -> _Stamps:
    """In seconds of UTC."""
    dated = [
        DatedColumn(["" if cell in EMPTY else cell for cell in own.texts], table.place) for own in columns
    ]
    read, spelling = read_moments(dated, options.dates)
    has_zone = options.timezone or not np.isnan(read[0].offset).all()
    table.note(
        f"dates were read as {ORDERS.get(spelling, spelling)}" + ", with no summer time" * (not has_zone)
    )
    zone = _zone(table, read, options.timezone)
    moments = [read[0].in_utc(zone)]
    if len(read) > 1:
        is_overnight = (read[1].shown < read[0].shown) & columns[1].borrows_day
        table.remark(is_overnight, "taken to end on the next day")
        ends = read[1]._replace(shown=read[1].shown + DAY * is_overnight)
        end = ends.in_utc(zone)
        moments.append(np.where(end < moments[0], ends.in_utc(zone, later=True), end))
    window = [
        None if given is None else _date(name, given, spelling, zone) for name, given in _limits(options)
    ]
    shown = np.concatenate([own.shown for own in read])
    tick = next((tick for tick in _TICKS if not np.any(shown % tick > 0)), _TICKS[-1])
    return _Stamps(moments, window, tick, "second")


def _zone(table: DataTable, read: list[Moments], name: str | None) -> tzinfo:
    """That of the moments which state none. With no name, clocks are taken never to change."""
    if name is not None:
        return zone_named(name)
    stated = np.any([~np.isnan(own.offset) for own in read], axis=0)
    if not stated.any():
        return UTC
    lacking = np.any([np.isnan(own.offset) & ~np.isnan(own.shown) for own in read], axis=0)
    table.refuse(lacking, "a time has no offset from UTC, as others have; give its zone by --timezone")
    offsets = np.concatenate([own.offset for own in read])
    return timezone(timedelta(seconds=offsets[~np.isnan(offsets)][0]))


def _date(name: str, given: Any, spelling: str, zone: tzinfo) -> float:
    """It may be written as in the log, or with the year first."""
    text = given.isoformat() if isinstance(given, date) else str(given).strip()
    if isinstance(given, Real) and not is_date(text):
        raise InputError(f"the log has dates, so {name} must be one, such as 2021-01-01; got {given}")
    as_in_log = None if re.match(r"\d{4}-\d\d?-\d", text) or spelling == "ymd" else spelling
    with located(name):
        try:
            (moments,), _ = read_moments([DatedColumn([text or "?"], lambda _: "")], as_in_log)
        except InputError:
            raise InputError(
                f"{excerpt(text)} is not a date; write it as in 2021-01-31 or 2021-01-31T08:00"
            ) from None
    return float(moments.in_utc(zone)[0])


def _last_moment(table: DataTable, start: Array, end: Array) -> float:
    """A mistyped year there would add years without a failure to every unit."""
    latest = np.fmax(start, end)
    known = np.sort(latest[~np.isnan(latest)])
    if not len(known):
        raise InputError("no row has a time")
    if len(known) >= _FEWEST_TO_JUDGE and known[-1] - known[-2] > _STRAY * (known[-2] - known[0]):
        table.remark(
            latest == known[-1], "far later than all others, and yet the end of the window", warn=True
        )
    table.note("the window ends at the last time in the log; --end sets another")
    return float(known[-1])
