"""The cells of an xlsx workbook, as text that remembers what the workbook knew of it."""

import io
import re
import warnings
from typing import Any

from fvsmp import limits
from fvsmp.errors import InputError, unknown
from fvsmp.files.text import check_size

_MOST_ROWS = 2**20
_RECALCULATES = re.compile(rb'fullCalcOnLoad="(1|true)"')
_QUOTIENT = re.compile(r"=[\d.]*[1-9][\d.]*([*/][\d.]*[1-9][\d.]*)*")
_RANGE = re.compile(r"(?<![!\w$])\$?([A-Z]{1,3})\$?(\d+):\$?([A-Z]{1,3})\$?(\d+)")


class Exact(str):
    """A cell that a workbook holds as a number, so that its point is a decimal point."""

    coordinate = ""


class Aggregate(Exact):
    """A number that a formula makes of a range in its own column, such as their sum."""


class Uncomputed(Exact):
    """The 0 that a library stores for a formula, which no spreadsheet has computed yet."""


def check_cells(count: int) -> None:
    if count > limits.CELLS:
        raise InputError(f"the table exceeds the limit of {limits.CELLS} cells; list a matrix by from and to")


def check_stored(cell: str) -> None:
    if isinstance(cell, Uncomputed):
        raise _no_value(cell.coordinate)


def _no_value(coordinate: str) -> InputError:
    return InputError(
        f"cell {coordinate} holds a formula with no stored value; "
        "open the workbook in a spreadsheet, recalculate it, and save it"
    )


def read_workbook(data: bytes, name: str | None) -> dict[str, list[tuple[int, list[str]]]]:
    """The numbered rows of the sheet `name`, or of every visible sheet, by its title."""
    import zipfile

    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            archive = zipfile.ZipFile(io.BytesIO(data))
            check_size(sum(part.file_size for part in archive.infolist()))
            values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            books = [part for part in archive.namelist() if part.endswith("workbook.xml")]
            is_fresh = any(_RECALCULATES.search(archive.read(part)) for part in books)
            titles = [sheet.title for sheet in values.worksheets]
            if name is not None and name not in titles:
                raise unknown("sheet", name, titles)
            wanted = [name] if name else [s.title for s in values.worksheets if s.sheet_state == "visible"]
            return {title: _worksheet(values[title], formulas[title], is_fresh) for title in wanted}
    except InputError:
        raise
    except Exception as problem:  # a damaged archive or XML fails in many ways inside the library
        raise InputError(f"this is not a readable .xlsx workbook ({problem!s:.80}); save it again") from None


def _worksheet(values: Any, formulas: Any, is_fresh: bool) -> list[tuple[int, list[str]]]:
    """A workbook `is_fresh` if it asks to be calculated when it is opened."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # the stated size may be wrong
    rows = []
    count = 0
    for line, (row, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        count += len(row) or 1
        if line > _MOST_ROWS:
            raise InputError("the sheet has more rows than a workbook can")
        check_cells(count)
        rows.append(
            (line, [_cell(cell, source, is_fresh) for cell, source in zip(row, written, strict=True)])
        )
    return rows


def _cell(cell: Any, source: Any, is_fresh: bool) -> str:
    is_formula = source.data_type == "f"
    if is_formula and cell.value is None and cell.data_type not in ("s", "str"):
        raise _no_value(source.coordinate)
    if type(cell.value) not in (int, float):
        return "" if cell.value is None else str(cell.value)
    digits = repr(cell.value).removesuffix(".0")
    if not is_formula:
        return Exact(digits)
    formula = str(source.value)
    if cell.value == 0 and (is_fresh or _QUOTIENT.fullmatch(formula)):
        number: Exact = Uncomputed(digits)
    elif _sums_own_column(formula, source.column_letter, source.row):
        number = Aggregate(digits)
    else:
        number = Exact(digits)
    number.coordinate = source.coordinate
    return number


def _sums_own_column(formula: str, column: str, row: int) -> bool:
    """By a range, cell by cell as in =A2+A3+A4, or as the total row of an Excel table."""
    cell = rf"\$?{column}\$?\d+"
    if re.fullmatch(rf"=(?:\w*\()?{cell}(?:[+,]{cell})+\)?(?:/\d+)?|=SUBTOTAL\(.*\]\)", formula):
        return True
    ranges = _RANGE.findall(formula)
    return any(
        left == right == column and not int(top) <= row <= int(end) for left, top, right, end in ranges
    )
