"""A spreadsheet or a delimited text, as rows of trimmed cells."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from fvsmp import limits
from fvsmp.errors import InputError, unknown
from fvsmp.files.importers.chain import Options
from fvsmp.files.text import check_size, decode

_DELIMITERS = "\t;|,"
"""The comma is last, since it also stands in numbers and in laws."""
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\ufeff"))


class Row(NamedTuple):
    """A row that is not empty. It ends with its last filled cell."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


class Sheet(NamedTuple):
    """`delimiter` is empty for a workbook."""

    rows: list[Row]
    delimiter: str


class Exact(str):
    """A cell that a workbook holds as a number, so that its point is a decimal point."""

    __slots__ = ()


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
    rows = [row for row in rows if not re.match(r"(#|//)(\s|$)", row.cells[0]) or _is_header(row, rows)]
    if not rows:
        raise InputError("the file is empty")
    words = set(options.words)  # the case's own spelling of a name stays
    if spellings := {seen: word for word in words if (seen := _as_seen(word)) and seen not in words}:
        rows = [Row(line, [spellings.get(cell, cell) for cell in cells]) for line, cells in rows]
    wide = [row for row in rows if row.filled > 1] or rows
    margin = min(next(k for k, cell in enumerate(row.cells) if cell) for row in wide)
    if margin:
        rows = [Row(line, cells[margin:] or cells[-1:]) for line, cells in rows]
    return Sheet(rows, delimiter)


def _is_header(row: Row, rows: list[Row]) -> bool:
    """A lone # heads a column of numbers, and NumPy puts one before its whole header."""
    return row is rows[0] and row.filled > 1 and len(row.cells) == len(rows[-1].cells)


def _trimmed(lines: Iterable[tuple[int, list[str]]]) -> list[Row]:
    rows, count = [], 0
    for line, cells in lines:
        count += len(cells) or 1
        if count > limits.CELLS:
            raise InputError(f"the table exceeds the limit of {limits.CELLS} cells; use a from/to list")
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
    unquoted = [re.sub(r'"[^"]*"', "x", line) for line in lines if not line.startswith("# ")]
    for least in range(columns, 1, -1):  # a bare matrix of two states has only two columns
        counts = {mark: sum(line.count(mark) >= least - 1 for line in unquoted) for mark in _DELIMITERS}
        spaced = sum(len(line.split()) >= least for line in unquoted) if columns > 2 else 0
        most = max(counts.values())
        if spaced > 2 * most:
            return " "
        if most:
            return next(mark for mark in _DELIMITERS if counts[mark] >= 0.6 * most)
    return ","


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
    import zipfile

    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            check_size(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()))
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=cached)
                for cached in (True, False)
            )
            titles = [sheet.title for sheet in values.worksheets]
            if name is not None and name not in titles:
                raise unknown("sheet", name, titles)
            wanted = [name] if name else [s.title for s in values.worksheets if s.sheet_state == "visible"]
            sheets = {title: _trimmed(_worksheet(values[title], formulas[title])) for title in wanted}
    except InputError:
        raise
    except Exception as problem:  # a damaged archive or XML fails in many ways inside the library
        raise InputError(f"this is not a readable .xlsx workbook ({problem!s:.80}); save it again") from None
    tables = [title for title, rows in sheets.items() if sum(map(_has_figures, rows)) > 1]
    tables = tables or [title for title, rows in sheets.items() if rows]
    if len(tables) > 1:
        raise InputError(f'several sheets hold a table: {", ".join(tables)}. Choose one with sheet = "name"')
    return sheets[tables[0]] if tables else []


def _has_figures(row: Row) -> bool:
    return any(re.match(r"-?[\d.]|\w+\(", cell) for cell in row.cells)


def _worksheet(values: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # the stated size may be wrong
    for line, (row, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        if line > 2**20:
            raise InputError("the sheet has more rows than a workbook can")
        for cell, formula in zip(row, written, strict=True):
            if cell.value is None and formula.data_type == "f" and cell.data_type not in ("s", "str"):
                raise InputError(
                    f"cell {formula.coordinate} holds a formula with no stored value; "
                    "open the workbook in a spreadsheet, and save it"
                )
        yield line, [_cell_text(cell.value) for cell in row]


def _cell_text(value: Any) -> str:
    if type(value) in (int, float):
        return Exact(repr(value).removesuffix(".0"))
    return "" if value is None else str(value)
