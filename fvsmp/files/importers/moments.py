"""Columns of dates with times of day, as seconds since 1970.

A cell is split into its day and its time of day. Each of those is read only once, so a long log is
read at the speed of that split.
"""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError, excerpt
from fvsmp.files.importers.days import ORDERS, Days, column_readings, order_named, readings_of
from fvsmp.piecewise import Array

DAY, HOUR, MINUTE = 86400, 3600, 60
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
_ZONES |= {"pst": -8, "pdt": -7}
"""Hours ahead of UTC."""
_HALF = r"[ap]\.?m\b\.?"
_ZONE = rf"(?:{'|'.join(_ZONES)})\b"
_OFFSET = r"[-+]\d\d?(?::?\d\d)?(?!\d)"
_TIME_OF_DAY = re.compile(
    r"(?:^|(?<=[ T_])|(?<=\d{4}:))"  # first in the text, or after a date
    r"(?:\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"  # 14:30 or 14:30:05.2
    r"|\d\d?h(?:\d\d)?\b"  # 14h or 14h30
    rf"|\d\d?(?= ?{_HALF})"  # 2 pm
    rf"|(?:(?<=\d )|(?<=, ))\d\d?\.\d\d(?:\.\d\d)?(?=$| ?{_HALF})"  # 14.30, only after a date
    r"|(?<=\dT)\d{4}(?:\d\d)?)"  # T1430 or T143005
    rf"(?: ?{_HALF}| uhr)?(?: ?{_ZONE})?(?: ?{_OFFSET})?",
    re.IGNORECASE,
)
_FIELDS = re.compile(
    rf"(\d\d?)[:.h]?(\d\d)?[:.]?(\d\d(?:[.,]\d+)?)? ?({_HALF})?(?:uhr)? ?({_ZONE})? ?({_OFFSET})?"
)
_COMPACT = re.compile(r"((?:19|20)\d{6}) ?(\d{4}(?:\d\d)?)")
_PLAIN_NUMBER = re.compile(r"\d{1,7}|\d*\.\d*")
_CHANGES_OF_OFFSET = 15 * MINUTE
"""Every zone changes its offset at a multiple of this."""


class DatedColumn(NamedTuple):
    """`place` names where a cell stands, by its position. An empty cell gives NaN."""

    cells: Sequence[str]
    place: Callable[[int], str]


class Moments(NamedTuple):
    """What a clock showed, in seconds since 1970, and its offset from UTC, or NaN if it stated none."""

    shown: Array
    offset: Array

    def in_utc(self, zone: tzinfo, later: bool = False) -> Array:
        """The hour that summer time repeats is taken at its first passing, or at the `later` one."""
        offset = self.offset.copy()
        local = np.isnan(offset) & ~np.isnan(self.shown)
        if (fixed := zone.utcoffset(None)) is not None:
            offset[local] = fixed.total_seconds()
        else:
            quarters, which = np.unique(self.shown[local] // _CHANGES_OF_OFFSET, return_inverse=True)
            walls = (datetime(1970, 1, 1) + timedelta(seconds=k * _CHANGES_OF_OFFSET) for k in quarters)
            offsets = [zone.utcoffset(wall.replace(fold=later)) or timedelta() for wall in walls]
            offset[local] = np.array([own.total_seconds() for own in offsets])[which]
        return self.shown - offset


def split_moment(cell: str) -> tuple[str, str]:
    """The day, and the time of day. Either may be empty.

    >>> split_moment("Thu Mar 4 08:30:00 UTC 2021"), split_moment("2021-03-04T08:30+01:00")
    (('Thu Mar 4 2021', '08:30:00 UTC'), ('2021-03-04', '08:30+01:00'))
    """
    if found := _TIME_OF_DAY.search(cell):
        before = cell[: found.start()]
        before = before[:-1] if before[-1:] in " T_:" else before
        return (before + cell[found.end() :]).strip(), found[0]
    compact = _COMPACT.fullmatch(cell)
    return (compact[1], compact[2]) if compact else (cell, "")


def is_date(cell: str) -> bool:
    return not _PLAIN_NUMBER.fullmatch(cell) and bool(readings_of(split_moment(cell)[0]))


def is_time_of_day(cell: str) -> bool:
    day, time = split_moment(cell)
    return bool(time) and not day


@lru_cache(maxsize=2 * DAY)
def _time_of_day(text: str) -> tuple[float, float]:
    """The seconds since midnight, and the offset from UTC."""
    if not text:
        return 0.0, np.nan
    found = _FIELDS.fullmatch(text.casefold())
    *fields, half, zone, offset = found.groups("") if found else [""] * 6
    hours, minutes, seconds = (float(field.replace(",", ".") or 0) for field in fields)
    of_day = hours % 12 + 12 * half.startswith("p") if half else hours
    since_midnight = of_day * HOUR + minutes * MINUTE + seconds
    if not found or minutes >= 60 or seconds > 60 or since_midnight > DAY or (half and hours > 12):
        raise InputError(f"{excerpt(text)} is not a time of day")
    if offset:
        digits = offset[1:].replace(":", "")
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        if hours >= 24 or minutes >= 60:
            raise InputError(f"{excerpt(offset)} is not an offset from UTC")
        return since_midnight, (hours * HOUR + minutes * MINUTE) * (-1 if offset[0] == "-" else 1)
    return since_midnight, _ZONES[zone] * HOUR if zone else np.nan


def read_moments(columns: Sequence[DatedColumn], spelling: str | None) -> tuple[list[Moments], str]:
    """Columns of one table, and the spelling that they were read in. One that is in doubt follows the others.

    `spelling` is an order such as "dmy", or a format of `strptime`.
    """
    if spelling and "%" in spelling:
        return [_by_format(column, spelling) for column in columns], spelling
    wanted = spelling and order_named(spelling)
    if spelling and not wanted:
        raise InputError(
            f'--dates takes dmy, mdy, ymd or a format such as "%d/%m/%Y", got {excerpt(spelling)}'
        )
    splits = [_SplitColumn(column) for column in columns]
    shared = set.intersection(*(set(split.readings) for split in splits))
    orders = [split.order(shared, wanted) for split in splits]
    return [split.moments(order) for split, order in zip(splits, orders, strict=True)], orders[0]


class _SplitColumn:
    def __init__(self, column: DatedColumn) -> None:
        self._days: list[str] = []
        self._places: dict[str, str] = {}
        times = []
        for position, cell in enumerate(column.cells):
            day, time = split_moment(cell)
            if cell and day not in self._places:
                self._places[day or cell] = column.place(position)
            try:
                times.append(_time_of_day(time))
            except InputError as problem:
                raise InputError(f"{column.place(position)}: {problem}") from None
            self._days.append(day)
        self._times = np.array(times).reshape(-1, 2)
        self.readings = column_readings(self._places)

    def order(self, shared: set[str], wanted: str | None) -> str:
        if wanted in self.readings:
            return str(wanted)
        if wanted and "ymd" not in self.readings:  # a year in front leaves no doubt to settle
            text = next((text for text in self._places if wanted not in readings_of(text)), None)
            where = f"{self._places[text]}: {excerpt(text)}" if text else "the column"
            raise InputError(f"{where} is not written as {ORDERS[wanted]}, which --dates says")
        first, *others = [order for order in self.readings if order in shared] or self.readings
        for other in others:
            self._refuse_doubt(self.readings[first], self.readings[other], (first, other))
        return first

    def _refuse_doubt(self, one: Days, other: Days, orders: tuple[str, str]) -> None:
        for text in (text for text in one if one[text] != other[text]):
            days = [np.datetime64(reading[text], "D") for reading in (one, other)]
            raise InputError(
                f"{self._places[text]}: {excerpt(text)} may be {days[0]} or {days[1]}, and no date in the "
                f"table tells the day from the {'year' if 'ymd' in orders else 'month'}. Say which: "
                + ", or ".join(f"--dates {order} for {ORDERS[order]}" for order in self.readings)
            )

    def moments(self, order: str) -> Moments:
        numbers = {"": np.nan, **self.readings[order]}
        days = np.array([numbers[day] for day in self._days])
        return Moments(days * DAY + self._times[:, 0], self._times[:, 1])


def _by_format(column: DatedColumn, spelling: str) -> Moments:
    read = {"": (np.nan, np.nan)}
    for position, cell in enumerate(column.cells):
        if cell not in read:
            try:
                moment = datetime.strptime(cell, spelling)
            except (ValueError, re.error):
                place = column.place(position)
                raise InputError(f"{place}: {excerpt(cell)} is not written as {excerpt(spelling)}") from None
            offset = moment.utcoffset()
            shown = moment.replace(tzinfo=UTC).timestamp()
            read[cell] = shown, np.nan if offset is None else offset.total_seconds()
    return Moments(*np.array([read[cell] for cell in column.cells]).reshape(-1, 2).T)


def zone_named(name: str) -> tzinfo:
    """By its name in the IANA database, such as Europe/Paris, or by an offset such as +01:00."""
    from zoneinfo import ZoneInfo

    if re.fullmatch(rf"(?i)z|(?:utc|gmt)?(?:{_OFFSET})?", name) and name:
        return timezone(timedelta(seconds=_time_of_day(f"00:00 {name}")[1]))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {excerpt(name)}; give a name such as Europe/Paris, or an offset such as "
            "+01:00. On Windows, names need the package tzdata"
        ) from None
