"""A sample of durations in one column of a table."""

from typing import Any

from fvsmp import limits
from fvsmp.errors import InputError, unknown, whole
from fvsmp.files.importers.cells import Row, Sheet, read_sheet
from fvsmp.files.importers.chain import Options
from fvsmp.files.importers.matrix import TOTALS, folded
from fvsmp.files.importers.numerals import Numerals, is_numeral
from fvsmp.files.text import excerpt


def read_column(data: bytes, name: Any, sheet: Any, decimal: Any) -> list[float]:
    """The numbers under the heading `name`, or at that position from 1, or in the only column."""
    if not all(isinstance(option, str | None) for option in (sheet, decimal)):
        raise InputError("sheet and decimal must stand in quotes")
    options = Options(sheet=sheet, decimal=decimal, words=[name] if isinstance(name, str) else [])
    table = _unsplit(read_sheet(data, options, columns=2), decimal)
    position, header, rows = _find(table.rows, name)
    for row in rows:
        if header and len(row.cells) > len(header.cells):
            raise InputError(f"line {row.line}: {len(row.cells)} cells under {len(header.cells)} headings")
    cells = [(row.line, row.cells[position]) for row in rows if any(row.cells[position : position + 1])]
    if not 0 < len(cells) <= limits.FORMULA_NUMBERS:
        raise InputError(f"the column has {len(cells)} numbers; it needs 1 to {limits.FORMULA_NUMBERS}")
    for row in rows[-1:]:
        if folded(row.cells[0]) in (*TOTALS, "mean", "average"):
            raise InputError(f"line {row.line}: {excerpt(row.cells[0])} is no observation; remove that row")
    numerals = Numerals(cells, table.delimiter, decimal)
    values = []
    for line, cell in cells:
        try:
            value = numerals.value(cell)
            if value is None:
                raise InputError(f"{excerpt(cell)} is not a number; leave the cell of a missing value empty")
        except InputError as problem:
            raise InputError(f"line {line}: {problem}") from None
        values.append(value)
    return values


def _unsplit(table: Sheet, decimal: str | None) -> Sheet:
    """A single column of decimal commas has no semicolon to show it, but it has a single heading."""
    body = [row for row in table.rows if is_numeral(row.cells[0])]
    if table.delimiter != "," or not body or not all(is_numeral(",".join(row.cells)) for row in body):
        return table
    above = [row for row in table.rows if row.line < body[0].line]
    if not (len(above[-1].cells) == 1 if above else decimal == ","):
        return table
    return Sheet([Row(line, [",".join(cells)]) for line, cells in table.rows], "")


def _is_figure(cell: str) -> bool:
    """A censored value, as in >100 or 100+, is no heading either."""
    return is_numeral(cell.strip("<>=≤≥~+* "))


def _find(rows: list[Row], name: Any) -> tuple[int, Row | None, list[Row]]:
    """The column's position, the header if there is one, and the rows below it."""
    first = next((k for k, row in enumerate(rows) if any(map(_is_figure, row.cells))), len(rows))
    header = rows[first - 1] if first else None
    if isinstance(name, str):
        # A title may repeat the heading, but the header is wider.
        for start in sorted(range(min(len(rows), 30)), key=lambda k: -rows[k].filled):
            found = [k for k, cell in enumerate(rows[start].cells) if folded(cell) == folded(name)]
            if len(found) > 1:
                raise InputError(f"line {rows[start].line}: {len(found)} columns are headed {excerpt(name)}")
            if found:
                return found[0], rows[start], rows[start + 1 :]
        raise unknown("column", name, filter(None, header.cells if header else []))
    width = max((len(row.cells) for row in rows[first:]), default=1)
    if name is None and width > 1:
        headings = f" ({', '.join(header.cells):.200})" if header else ""
        raise InputError(f"there are {width} columns{headings}; name one, or give its position from 1")
    position = 0 if name is None else whole("the column's position", name, low=1, high=width) - 1
    return position, None, rows[first:]
