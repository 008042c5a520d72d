"""A spreadsheet or a delimited text, as rows of trimmed cells."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from fvsmp.errors import InputError, excerpt
from fvsmp.files.importers.chain import Options
from fvsmp.files.importers.workbooks import Exact, check_cells, read_workbook
from fvsmp.files.text import decode

TITLES = 30
"""How far down a header is looked for."""
_DELIMITERS = "\t;|,"
"""The comma is last, since it also stands in numbers and in laws."""
_ONE_CELL = re.compile(r'"[^"]*"|\[\d*,\d*\]')
"""Quoted text, and the [,1] by which R prints a column's number."""
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\ufeff"))


class Row(NamedTuple):
    """A row that is not empty. It ends with its last filled cell."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    def at(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""


class Sheet(NamedTuple):
    """`delimiter` is empty for a workbook."""

    rows: list[Row]
    delimiter: str
    comments: Sequence[Row] = ()
    warnings: Sequence[str] = ()

    def captions(self, first: int, last: int) -> list[str]:
        """The titles, notes and comments around the table that lies on these lines."""
        around = [row for row in self.rows if not first <= row.line <= last]
        return [", ".join(filter(None, row.cells)) for row in [*around, *self.comments][: 2 * TITLES]]

    def check_width(self, row: Row, width: int, place: str) -> None:
        """Refuse a row of more cells than `width`, which fills the gap in `place`."""
        if len(row.cells) > width:
            hint = "; a decimal comma needs quotes around its number" * (self.delimiter == ",")
            raise InputError(f"line {row.line}: {len(row.cells)} {place.format(width)}{hint}")


def read_sheet(data: bytes, options: Options, columns: int) -> Sheet:
    """The cells, without empty rows, comments or an empty margin. A table has at least `columns`."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook, or one with a password; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        rows, delimiter = _workbook(data, options.sheet), ""
    elif options.sheet is not None:
        raise InputError("sheet is given, but this is not a workbook")
    else:
        rows, delimiter = _delimited(decode(data, options.encoding, options.words), columns)
    words = set(options.words)
    rows, comments = _apart_from_comments([row for row in rows if not _is_rule(row)], words)
    if not rows:
        raise InputError("the file is empty")
    warnings = [
        f"line {row.line}, {excerpt(row.cells[0])}, was taken for a comment"
        for row in comments
        if _has_shape_of(rows[-1], row) and _has_figures(row)
    ]
    # The case's own spelling of a name stays.
    if spellings := {seen: word for word in words if (seen := _as_seen(word)) and seen not in words}:
        rows = [Row(line, [spellings.get(cell, cell) for cell in cells]) for line, cells in rows]
    wide = [row for row in rows if row.filled > 1] or rows
    margin = min(next(k for k, cell in enumerate(row.cells) if cell) for row in wide)
    if margin:
        rows = [Row(line, cells[margin:] or cells[-1:]) for line, cells in rows]
    return Sheet(rows, delimiter, comments, warnings[:3])


def _is_rule(row: Row) -> bool:
    """The line under the header of a table in Markdown."""
    return all(re.fullmatch(r":?-{3,}:?|:-+:?|-+:|", cell) for cell in row.cells)


def _apart_from_comments(rows: list[Row], words: set[str]) -> tuple[list[Row], list[Row]]:
    """The rows and the comments. "# 1 failed" is a state if the case or another row names it."""
    marked = [row for row in rows if re.match(r"(#|//)(\s|$)", row.cells[0])]
    if not marked:
        return rows, []
    states = words | {cell for row in rows for cell in row.cells[1:]}
    comments = [row for row in marked if row.cells[0] not in states and not _is_header(row, rows)]
    lines = {row.line for row in comments}
    return [row for row in rows if row.line not in lines], comments


def _is_header(row: Row, rows: list[Row]) -> bool:
    """A lone # heads a column of numbers, and NumPy puts one before its whole header."""
    if row is not rows[0] or not _has_shape_of(rows[-1], row):
        return False
    has_names = not any(re.fullmatch(r"[-\d.,eE]*\d|\w+\(.*\d.*", cell) for cell in row.cells[1:])
    return has_names or row.cells[0] == "#" or row.cells[:2] in (["# 0", "1"], ["# 1", "2"])


def _has_shape_of(model: Row, row: Row) -> bool:
    return row.filled > 1 and len(row.cells) == len(model.cells)


def _trimmed(lines: Iterable[tuple[int, list[str]]]) -> list[Row]:
    rows, count = [], 0
    for line, cells in lines:
        count += len(cells) or 1
        check_cells(count)
        cells = [cell if isinstance(cell, Exact) else _as_seen(cell) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return rows


def _as_seen(cell: str) -> str:
    """Cells that look alike are alike, whatever their spaces, and however an accent is encoded."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return " ".join(cell.split())


def _delimited(text: str, columns: int) -> tuple[list[Row], str]:
    if re.match(r"\s*(array\()?\[\[", text):  # as NumPy prints a matrix
        text = re.sub(r"array\(|[][,)]", " ", text)
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _delimiter(text, columns)
    if delimiter in ('"', "\r"):
        raise InputError("line 1: a quotation mark cannot separate cells")
    if delimiter == " ":
        text = re.sub(r"(?m)^ +", "", text.replace("\t", " "))
    return _trimmed(_split(text, delimiter)), delimiter


def _delimiter(text: str, columns: int) -> str:
    """The first delimiter that splits nearly as many of the opening lines as any other."""
    lines = islice((line for line in io.StringIO(text) if re.search(r"\w", line)), 200)
    unquoted = [_ONE_CELL.sub('"', line) for line in lines if not line.startswith("# ")]
    for least in range(columns, 1, -1):  # a bare matrix of two states has only two columns
        counts = {mark: sum(line.count(mark) >= least - 1 for line in unquoted) for mark in _DELIMITERS}
        spaced = sum(len(line.split()) >= least and (columns > 2 or _is_aligned(line)) for line in unquoted)
        most = max(counts.values())
        if spaced > 2 * most and (columns > 2 or 2 * spaced >= len(unquoted)):
            return " "
        if most:
            return next(mark for mark in _DELIMITERS if counts[mark] >= 0.6 * most)
    return ","


def _is_aligned(line: str) -> bool:
    """One space may lie inside a cell, as in 1 500 or 90 min. Two do not, nor one after a quoted cell."""
    return bool(re.search(r'^" \S|^\d+  +[-\d]|\S  +\S+  +\S', line))


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(delimiter in cell and "\n" in cell for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            yield line, _rejoined(cells, delimiter) if delimiter in ",; " else cells
            line = reader.line_num + 1
    except csv.Error as problem:
        raise InputError(f"line {line}: {problem}") from None


def _rejoined(cells: list[str], delimiter: str) -> list[str]:
    """Mend what was typed without quotes: weibull(2, 5), or the state (1,0)."""
    if "(" not in "".join(cells):
        return cells
    groups: list[list[str]] = []
    depth = 0
    for cell in cells:
        if depth <= 0:
            groups.append([])
            depth = 0
        groups[-1].append(cell)
        depth += cell.count("(") - cell.count(")")
    return cells if depth > 0 else [delimiter.join(group) for group in groups]


def _workbook(data: bytes, name: str | None) -> list[Row]:
    sheets = {title: _trimmed(lines) for title, lines in read_workbook(data, name).items()}
    tables = [title for title, rows in sheets.items() if sum(map(_has_figures, rows)) > 1]
    tables = tables or [title for title, rows in sheets.items() if rows]
    if len(tables) > 1:
        raise InputError(f'several sheets hold a table: {", ".join(tables)}. Choose one with sheet = "name"')
    return sheets[tables[0]] if tables else []


def _has_figures(row: Row) -> bool:
    return any(re.match(r"-?[\d.]|\w+\(", cell) for cell in row.cells)
