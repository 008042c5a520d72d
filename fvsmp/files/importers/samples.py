"""A sample of durations in one column of a table."""

import re
from typing import Any, NamedTuple

from fvsmp import limits, units
from fvsmp.errors import InputError, excerpt, whole
from fvsmp.files.formulas.durations import Durations
from fvsmp.files.importers import names
from fvsmp.files.importers.cells import Row, Sheet, read_sheet
from fvsmp.files.importers.chain import Options
from fvsmp.files.importers.columns import unit_column
from fvsmp.files.importers.dimensions import (
    StatedUnit,
    clock_hours,
    find_unit,
    spaced,
    split_unit,
    unit_alone,
)
from fvsmp.files.importers.headings import caption_of, is_remark
from fvsmp.files.importers.numerals import Numerals
from fvsmp.files.importers.quantities import MISSING
from fvsmp.files.importers.sample_places import SamplePlace, find_sample, unsplit, without_notes
from fvsmp.files.importers.summaries import Observed, doubts_of_end, sample_size
from fvsmp.files.importers.workbooks import Aggregate

_QUALIFIES = re.compile(
    r"cens|zensiert|status|state|event|fail|suspen|surviv|running|observed|delta|dead|died|outcome|complete"
    r"|count|freq|weight|quantity|qty|number of|^n$|scenario|group|entry|trunc|valid|exclu|includ"
    r"|site|plant|location|mode|type|cause|class|batch|^units$"
)
"""Headings of columns that tell which rows are observations, or how many each stands for."""
_FLAGS = {"0", "1", "true", "false", "yes", "no", "y", "n", "f", "s", "c", "+", "x", ""}
_EQUIPMENT = re.compile(r"(?i)(unit|asset|job|serial|equipment|tag)( (no|number))?")
_YEARS = range(1980, 2100)
_CENSORED = re.compile(r"(?i)censor|suspen|still |ongoing|not failed|no failure|surviv")


class ColumnReading(NamedTuple):
    values: Durations
    account: str
    warnings: list[str]


def read_column(data: bytes, name: Any, sheet: Any, decimal: Any, rows: Any = None) -> ColumnReading:
    """The numbers under the heading `name`, or at that position from 1, or in the only column.

    `rows` is how many of them to take. By default that is all but a summary at the end.
    """
    if not all(isinstance(option, str | None) for option in (sheet, decimal)):
        raise InputError("sheet and decimal must stand in quotes")
    options = Options(sheet=sheet, decimal=decimal, words=[name] if isinstance(name, str) else [])
    table = unsplit(read_sheet(data, options, columns=2), decimal)
    place = find_sample(table, name)
    filled = without_notes([row for row in place.rows if row.at(place.position)], place.position)
    missing = [row for row in filled if row.at(place.position) in MISSING]
    filled = [row for row in filled if row.at(place.position) not in MISSING]
    if not 0 < len(filled) <= limits.FORMULA_NUMBERS:
        raise InputError(f"the column has {len(filled)} numbers; it needs 1 to {limits.FORMULA_NUMBERS}")
    taken = filled if rows is None else filled[: whole("rows", rows, low=1, high=len(filled))]
    numbers = _numbers(taken, place, table, decimal)
    size = sample_size(numbers) if rows is None else len(numbers)
    warnings = list(table.warnings)
    if size < len(numbers):
        left_out = ", ".join(number.formula or excerpt(number.label) for number in numbers[size:])
        warnings.append(f"the summary from line {numbers[size].line} on was left out: {left_out}")
    if missing:
        warnings.append(f"{len(missing)} missing values were left out, the first on line {missing[0].line}")
    if rows is None and place.header is None:
        warnings += _doubts_of_start(numbers, taken[0])
    if rows is None and size == len(numbers):
        warnings += doubts_of_end(numbers)
    place = place._replace(rows=taken[:size])
    of_units = unit_column(place.header, place.rows, {place.position}) if place.header else None
    values = _durations(numbers[:size], place, of_units, table)
    warnings += _ignored(place, {place.position, of_units})
    return ColumnReading(values, f"a sample of {size} from {place.title(place.position)}", warnings)


def _numbers(rows: list[Row], place: SamplePlace, table: Sheet, decimal: str | None) -> list[Observed]:
    position = place.position
    texts = [split_unit(row.at(position))[0] for row in rows]
    numerals = Numerals(zip((row.line for row in rows), texts, strict=True), table.delimiter, decimal)
    lines = {row.line for row in table.rows}
    numbers = []
    for above, row, text in zip([rows[0], *rows], rows, texts, strict=False):
        try:
            hours = clock_hours(text)
            value = numerals.value(text) if hours is None else hours
            if value is None:
                raise InputError(f"{excerpt(text)} is not a number; leave the cell of a missing value empty")
        except InputError as problem:
            raise InputError(f"line {row.line}: {problem}") from None
        beside = [cell for cell in row.cells[:position] if cell] or row.cells[position + 1 :]
        label = next((cell for cell in beside if re.match(r"\W*[^\W\d]", cell)), "".join(beside[:1]))
        is_apart = (row is not above and row.line - 1 not in lines) or (row.filled == 1 and above.filled > 1)
        formula = text.coordinate if isinstance(text, Aggregate) else ""
        numbers.append(
            Observed(value, numerals.last_digit(text) / 2, row.line, text, label, is_apart, formula)
        )
    return numbers


def _doubts_of_start(numbers: list[Observed], first_row: Row) -> list[str]:
    """With no header in words, the first number may be a heading: a year, or a column's number in pandas."""
    first, *rest = numbers
    if not rest or not first.cell.isdigit():
        return []
    doubt = f"line {first.line}: {excerpt(first.cell)} may be an observation"
    advice = f"Name the column '{first.cell}' to leave it out, or set rows={len(numbers)} to keep it"
    is_numbered = first_row.cells[0] == "0" and names.counts_up(first_row.cells)
    if is_numbered and all(number.value for number in rest):
        raise InputError(f"{doubt}, or the heading that pandas gives a column. {advice}")
    if first.value in _YEARS and 2 * max(number.value for number in rest) < first.value:
        return [f"{doubt}, or a year that heads the column; it was kept. {advice}"]
    return []


def _durations(numbers: list[Observed], place: SamplePlace, of_units: int | None, table: Sheet) -> Durations:
    """The numbers with their unit: that of each cell or row, or else of the heading or a title."""
    headed = find_unit(place.header.at(place.position)).unit if place.header else None
    if place.header and not headed:
        headed = caption_of(table.captions(place.header.line, place.rows[-1].line)).unit
    if headed and (headed.per or not headed.time):
        headed = None
    stated = [_unit_of(row, place.position, of_units) or headed for row in place.rows]
    first = next(filter(None, stated), None)
    if first is None or first.time is None:
        return Durations(number.value for number in numbers)
    if set(stated) == {first} and not first.per:
        return Durations((number.value for number in numbers), first.time, first.multiplier)
    values = []
    for number, unit in zip(numbers, stated, strict=True):
        if unit is None or unit.time is None or unit.per:
            raise InputError(
                f"line {number.line}: {excerpt(number.cell)} needs a unit of time, as other rows have"
            )
        values.append(number.value * unit.multiplier * units.ratio(unit.time, first.time))
    return Durations(values, first.time, mixed=True)


def _unit_of(row: Row, position: int, of_units: int | None) -> StatedUnit | None:
    cell = row.at(position)
    if clock_hours(cell) is not None:
        return StatedUnit("hour")
    return split_unit(cell)[1] or (None if of_units is None else unit_alone(row.at(of_units)))


def _ignored(place: SamplePlace, read: set[int | None]) -> list[str]:
    warnings = []
    for k in range(max(len(row.cells) for row in place.rows)):
        heading = place.header.at(k) if place.header else ""
        if k not in read and _may_matter(heading, [row.at(k) for row in place.rows]):
            warnings.append(f"{place.title(k)} was ignored: every row counts once, as a complete duration")
    return warnings


def _may_matter(heading: str, cells: list[str]) -> bool:
    """Whether a column's heading or its words say so, or it sorts the rows into groups."""
    kinds = {cell.casefold() for cell in cells}
    if kinds == {""}:
        return False
    if _QUALIFIES.search(spaced(heading)) or _CENSORED.search(" ".join(kinds)):
        return True
    if is_remark(heading) or _EQUIPMENT.fullmatch(heading):
        return False
    is_flag = bool(heading) and kinds <= _FLAGS
    return is_flag or (1 < len(kinds) < len(cells) and len(kinds) <= max(2, len(cells) / 2))
