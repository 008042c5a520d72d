"""A file of field data as a table: its header is found, and notes between the rows are set aside."""

import re
from pathlib import Path

import numpy as np

from fvsmp import units
from fvsmp.files.importers.cells import TITLES, Row, Sheet, read_sheet
from fvsmp.files.importers.chain import Options
from fvsmp.files.importers.columns import without_row_names
from fvsmp.files.importers.headings import folded
from fvsmp.files.importers.sample_places import unsplit
from fvsmp.files.importers.summaries import names_summary
from fvsmp.files.importers.workbooks import Aggregate
from fvsmp.files.text import read_bytes
from fvsmp.fitting.records.endings import ending_named
from fvsmp.fitting.records.headings import has_role
from fvsmp.fitting.records.options import FitOptions
from fvsmp.fitting.records.table import DataColumn, DataTable

_FIGURE = re.compile(r"[-+<>≤≥~.,'=\" ]*\d|(?:[^\W\d]{2,10}[., ]{1,2}){1,2}\d.*\d\d|P[\dD]*T\d")
"""The start of a number or of a date, which may open with a weekday and a month."""
_STATED_UNIT = re.compile(r"\b(?:in|[Uu]nits?:) (\w+)|(?<!\w)[(\[](\w+)[)\]]")
_SUMMARY_ROWS = 30


def table_in_file(path: Path, options: FitOptions) -> tuple[DataTable, str | None]:
    """The table, and the unit of time that a title states."""
    reading = Options(
        sheet=options.sheet,
        decimal=options.decimal,
        encoding=options.encoding,
        words=[*options.columns.values()],
    )
    sheet = unsplit(read_sheet(read_bytes(path), reading, columns=2), options.decimal)
    named = set(map(folded, options.columns.values()))
    start = _header(sheet.rows[:TITLES], named)
    if start is None:
        body = sheet.rows
        headings = [str(position + 1) for position in range(max(len(row.cells) for row in body))]
    else:
        body, headings = without_row_names(sheet, start), sheet.rows[start].cells
    table = DataTable([], np.empty(0, np.int64), "line", sheet.delimiter)
    body = _records(body, headings, sheet, table)
    if start is None or has_role(headings[-1]) or folded(headings[-1]) in named:
        # Under a last column of remarks, further cells are only its commas.
        for row in body:
            sheet.check_width(row, len(headings), "cells under {} headings")
    table.lines = np.array([row.line for row in body], np.int64)
    table.columns = [DataColumn(heading, [row.at(k) for row in body]) for k, heading in enumerate(headings)]
    return table, _titled_unit([*sheet.rows[: start or 0], *sheet.comments[:TITLES]])


def _titled_unit(titles: list[Row]) -> str | None:
    """The only unit that the titles give, as in "Lives in days" or "Repairs (h)"."""
    words = (word for row in titles for found in _STATED_UNIT.findall(" ".join(row.cells)) for word in found)
    stated = set(filter(None, map(units.unit_named, words)))
    return stated.pop() if len(stated) == 1 else None


def _header(rows: list[Row], named: set[str]) -> int | None:
    """The row with the most headings that mean something, or else the one above the first figure."""
    scores = [sum(has_role(cell) or folded(cell) in named for cell in row.cells) for row in rows]
    scores = [
        0 if any(map(_FIGURE.match, row.cells)) and score < 2 else score
        for row, score in zip(rows, scores, strict=True)
    ]
    if max(scores):
        return max(range(len(rows)), key=lambda k: (scores[k], rows[k].filled, -k))
    first = next((k for k, row in enumerate(rows) if any(map(_FIGURE.match, row.cells))), len(rows))
    return first - 1 if first else None


def _records(rows: list[Row], headings: list[str], sheet: Sheet, table: DataTable) -> list[Row]:
    """Without notes, repeated headers, and the totals at the end."""
    full = sum(row.filled > 1 for row in rows[:1000]) > len(rows[:1000]) / 2
    notes, records = [row.line for row in sheet.comments], []
    for row in rows:
        if row.cells == headings or _is_note(row, full):
            notes.append(row.line)
        else:
            records.append(row)
    totals = {row.line for row in records[-_SUMMARY_ROWS:] if _is_summary(row)}
    table.remark_lines(notes, "skipped as notes")
    table.remark_lines(sorted(totals), "left out as a summary of the others", warn=True)
    for warning in sheet.warnings:
        table.note(warning, warn=True)
    return [row for row in records if row.line not in totals] if totals else records


def _is_note(row: Row, has_several_columns: bool) -> bool:
    """It has no number, date or word such as "failed", or it is a lone sentence among wider rows."""
    if not any(map(_FIGURE.match, row.cells)):
        return len(row.cells) == 1 or not any(map(ending_named, row.cells))
    return has_several_columns and row.filled == 1 and bool(re.search(r"[^\W\d]{4}", row.cells[-1]))


def _is_summary(row: Row) -> bool:
    return names_summary(row.cells[0]) or any(isinstance(cell, Aggregate) for cell in row.cells)
