"""Where in a table a sample lies: its column, its header and its rows."""

import re
from typing import Any, NamedTuple

from fvsmp.errors import InputError, excerpt, unknown, whole
from fvsmp.files.importers import names
from fvsmp.files.importers.cells import TITLES, Row, Sheet
from fvsmp.files.importers.columns import column_headed, without_row_names
from fvsmp.files.importers.dimensions import clock_hours, split_unit
from fvsmp.files.importers.numerals import is_numeral


class SamplePlace(NamedTuple):
    """A column, with the rows below its header."""

    position: int
    header: Row | None
    rows: list[Row]

    def title(self, position: int) -> str:
        heading = self.header.at(position) if self.header else ""
        return f"the column {excerpt(heading)}" if heading else f"column {position + 1}"


def unsplit(table: Sheet, decimal: str | None) -> Sheet:
    """A single column of decimal commas has no semicolon to show it, but it has a single heading."""
    body = [row for row in table.rows if is_numeral(row.cells[0])]
    if table.delimiter != "," or not body or not all(is_numeral(",".join(row.cells)) for row in body):
        return table
    above = [row for row in table.rows if row.line < body[0].line]
    if not (len(above[-1].cells) == 1 if above else decimal == ","):
        return table
    return table._replace(rows=[Row(line, [",".join(cells)]) for line, cells in table.rows], delimiter="")


def _is_figure(cell: str) -> bool:
    """A censored value, as in >100 or 100+, is no heading either."""
    number = split_unit(cell.strip("<>=≤≥~+* "))[0]
    return is_numeral(number) or clock_hours(cell) is not None


def find_sample(table: Sheet, name: Any) -> SamplePlace:
    rows = table.rows
    first = next((k for k, row in enumerate(rows) if any(map(_is_figure, row.cells))), len(rows))
    if first + 1 < len(rows) and _is_numbered_header(rows[first], rows[first + 1]):
        first += 1
    header = rows[first - 1] if first else None
    if isinstance(name, str):
        return _headed(table, name, first)
    body = without_row_names(table, first - 1) if table.delimiter == " " and first else rows[first:]
    width = max((len(row.cells) for row in body), default=1)
    if header and len(header.cells) < width:
        header = None  # a title
    if name is None and width > 1:
        if header and header.filled == 1 and width == 2 and not header.cells[0]:
            return SamplePlace(1, header, body)  # beside the index that R and pandas write
        headings = f" ({', '.join(header.cells):.200})" if header else ""
        raise InputError(f"there are {width} columns{headings}; name one, or give its position from 1")
    position = 0 if name is None else whole("the column's position", name, low=1, high=width) - 1
    return SamplePlace(position, header, body)


def _is_numbered_header(row: Row, below: Row) -> bool:
    """pandas heads the columns that have no names 0, 1, ..., and its index with nothing."""
    return not row.cells[0] and row.at(1) == "0" and names.counts_up(row.cells[1:]) and bool(below.cells[0])


def _headed(table: Sheet, name: str, first: int) -> SamplePlace:
    """The column under `name`. Below the row `first`, which has the first figure, a number is no heading."""
    # A title may repeat the heading, but the header is wider.
    for start in sorted(range(min(len(table.rows), TITLES)), key=lambda k: -len(table.rows[k].cells)):
        header = table.rows[start]
        position = column_headed(header, name)
        if position is None or (start > first and all(map(is_numeral, filter(None, header.cells)))):
            continue
        rows = [
            row for row in without_row_names(table, start) if row.cells != header.cells or is_numeral(name)
        ]
        for row in rows:
            if len(row.cells) > len(header.cells):
                raise InputError(
                    f"line {row.line}: {len(row.cells)} cells under {len(header.cells)} headings; "
                    f"{excerpt(row.cells[-1])} has none"
                )
        return SamplePlace(position, header, rows)
    raise unknown("column", name, filter(None, table.rows[first - 1].cells if first else []))


def without_notes(rows: list[Row], position: int) -> list[Row]:
    """Text at the end is a note, if an empty row comes first."""
    end = len(rows)
    while (
        end
        and not _is_figure(rows[end - 1].at(position))
        and re.match(r"\W*[^\W\d]", rows[end - 1].at(position))
    ):
        end -= 1
    return rows[:end] if 0 < end < len(rows) and rows[end].line > rows[end - 1].line + 1 else rows
