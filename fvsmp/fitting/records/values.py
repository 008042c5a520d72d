"""The cells of a column as names, numbers or durations."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fvsmp import limits, units
from fvsmp.errors import InputError, excerpt, excerpts
from fvsmp.files.importers.dimensions import StatedUnit, clock_hours, split_unit
from fvsmp.files.importers.numerals import Numerals
from fvsmp.fitting.records.headings import unit_in
from fvsmp.fitting.records.table import EMPTY, DataColumn, DataTable
from fvsmp.piecewise import Array, Indices

NO_NAME = -1
_INFINITE = ("inf", "+inf", "infinity", "∞")
_FIELD_HOURS = {"d": 24.0, "h": 1.0, "m": 1 / 60, "s": 1 / 3600}
_CLOCK = re.compile(r"\d+(?::\d\d){1,3}")
_CLOCK_FORMAT = re.compile(r"\b(?:d+:h+(?::m+)?(?::s+)?|h+:m+(?::s+)?|m+:s+)\b")
_SPELT_OUT = re.compile(
    r"p?(?:(\d+) ?d(?:ays?)?)? ?t?(?:(\d+) ?h(?:rs?)?)? ?(?:(\d+) ?m(?:ins?)?)? ?(?:(\d+) ?s)?"
)
_MOST_PLACES = 9


class Amounts(NamedTuple):
    """NaN stands for an empty cell. `unit` is the unit of time that the table states, if any."""

    values: Array
    unit: str | None


def read_names(table: DataTable, column: DataColumn) -> tuple[list[str], Indices]:
    """The names, and which of them each row has. Those that differ only in their capitals are one."""
    cells, codes = column.coded
    spellings: dict[str, int] = {}
    names: list[str] = []
    renamed, numbers = [], []
    for cell in cells:
        name = re.sub(r"^(\d+)\.0$", r"\1", cell)
        if cell in EMPTY:
            numbers.append(NO_NAME)
            continue
        numbers.append(spellings.setdefault(name.casefold(), len(spellings)))
        if numbers[-1] == len(names):
            names.append(str(name))
        elif name != names[numbers[-1]]:
            renamed.append(name)
    if renamed:
        table.note(f"taken for the same name in other capitals: {excerpts(renamed, 3)}")
    return names, np.array(numbers, dtype=np.int64)[codes]


class NumberReader:
    """Reads the columns of one table, which share a decimal mark."""

    def __init__(self, table: DataTable, columns: Iterable[DataColumn], decimal: str | None) -> None:
        self._table = table
        cells = (
            (line, _number_in(cell))
            for column in columns
            if isinstance(column.cells, list)
            for cell, line in zip(column.coded[0], self._first_lines(column), strict=True)
        )
        self._numerals = Numerals(cells, table.delimiter, decimal)

    def _first_lines(self, column: DataColumn) -> list[int]:
        return self._table.lines[np.unique(column.coded[1], return_index=True)[1]].tolist()

    def amounts(self, column: DataColumn) -> Amounts:
        """In the unit of the heading, or else of the first cell that has one."""
        headed = unit_in(column.heading).unit or StatedUnit(None)
        headed = StatedUnit(None) if headed.per else headed
        if isinstance(column.cells, np.ndarray):
            return Amounts(self._checked(column, column.cells * headed.multiplier), headed.time)
        cells, codes = column.coded
        values, stated = np.empty(len(cells)), {}
        for code, cell in enumerate(cells):
            try:
                values[code], unit = self._amount(cell, column.heading)
            except InputError as problem:
                place = self._table.place(int(np.argmax(codes == code)))
                raise InputError(f"{place}, under {excerpt(column.heading)}: {problem}") from None
            if unit:
                stated[code] = unit
        common = headed.time or next((unit.time for unit in stated.values()), None)
        factors = np.full(len(cells), headed.multiplier if headed.time or not stated else np.nan)
        for code, unit in stated.items():
            factors[code] = unit.multiplier * units.ratio(str(unit.time), str(common))
        lacking = np.isnan(factors) & np.isfinite(values) & (values != 0)
        self._table.refuse(lacking[codes], "a time needs its unit, as others have", column)
        return Amounts(self._checked(column, (values * np.nan_to_num(factors, nan=1))[codes]), common)

    def _amount(self, cell: str, heading: str) -> tuple[float, StatedUnit | None]:
        if cell in EMPTY:
            return np.nan, None
        if (value := self._numerals.value(cell)) is not None:
            return value, None
        if cell.casefold() in _INFINITE:
            return np.inf, None
        if (hours := _hours_in(cell, heading)) is not None:
            return hours, StatedUnit("hour")
        text, unit = split_unit(cell)
        value = self._numerals.value(text) if unit and not unit.per else None
        if value is None:
            raise InputError(f"{excerpt(cell)} is not a number")
        return value, unit

    def _checked(self, column: DataColumn, values: Array) -> Array:
        size = np.abs(values)
        is_extreme = (size > limits.LONGEST_TIME) | (size < limits.SHORTEST_TIME)
        is_extreme &= (size > 0) & (size < np.inf)
        self._table.refuse(is_extreme, "a number is beyond the range of 1e-100 to 1e100", column)
        return values


def _hours_in(cell: str, heading: str) -> float | None:
    """A duration in several fields: 2:30, 1 days 02:30:00, 2h 30m or PT2H30M. A heading may say mm:ss."""
    if _CLOCK.fullmatch(cell):
        fields, stated = cell.split(":"), _CLOCK_FORMAT.search(heading.casefold())
        letters = [own[0] for own in stated[0].split(":")] if stated else list("hms"[: len(fields)])
        unit = unit_in(heading).unit
        if len(letters) != len(fields) or (not stated and len(fields) == 2 and unit and unit.time != "hour"):
            raise InputError(
                f"the fields of {excerpt(cell)} are unclear; give them in the heading, as in (mm:ss)"
            )
        return sum(float(field) * _FIELD_HOURS[letter] for field, letter in zip(fields, letters, strict=True))
    spelt = _SPELT_OUT.fullmatch(cell.casefold())
    if spelt and sum(map(bool, spelt.groups())) + cell.startswith("PT") > 1:
        return sum(
            float(field or 0) * hours
            for field, hours in zip(spelt.groups(), _FIELD_HOURS.values(), strict=True)
        )
    return clock_hours(cell)


def _number_in(cell: str) -> str:
    return split_unit(cell)[0] if cell[-1:].isalpha() else cell


def last_place(values: Array) -> float:
    """The largest of 1, 0.1, 0.01, ... of which all are multiples, or infinity if they are not rounded."""
    values = values[np.isfinite(values)]
    for places in range(_MOST_PLACES + 1):
        if np.array_equal(values.round(places), values):
            return 10.0**-places
    return np.inf


def conversion(unit: str | None, time_unit: str) -> float:
    """What turns numbers in `unit` into the case's. Those with no unit are taken to be in it already."""
    if unit is None:
        return 1.0
    if (base := units.unit_named(time_unit)) is None:
        raise InputError(f"the table's times are in {unit}s, and {units.time_unit_needed(time_unit)}")
    return units.ratio(unit, base)


def unit_label(unit: str | None) -> str:
    """A unit as a case's `time_unit`."""
    return "" if unit is None else "h" if unit == "hour" else f"{unit}s"
