"""A square of numbers that names its states on one side, or on none."""

import re
from collections.abc import Collection
from typing import NamedTuple

from fvsmp.files.importers import names
from fvsmp.files.importers.cells import Row
from fvsmp.files.importers.dimensions import split_unit
from fvsmp.files.importers.numerals import is_numeral
from fvsmp.files.importers.quantities import MISSING, NOTHING

_NO_ROW = Row(0, [])


class MatrixLayout(NamedTuple):
    """The state of each row and of each column, and the rows without their labels.

    A matrix that `is_certain` has the same names on both sides, so it cannot be a list.
    """

    sources: list[str]
    targets: list[str]
    rows: list[Row]
    corner: str = ""
    header_line: int = 0
    is_certain: bool = False
    is_named: bool = True


def are_figures(cells: list[str], laws: bool = False) -> bool:
    pattern = r"-?\d+/\d+|\w+\(.*\)" if laws else r"-?\d+/\d+"
    return all(
        cell in NOTHING or cell in MISSING or is_numeral(split_unit(cell)[0]) or re.fullmatch(pattern, cell)
        for cell in cells
    )


def partly_labelled(rows: list[Row], words: Collection[str]) -> MatrixLayout | None:
    """The layout of a square of numbers that names its states on one side, or on none."""
    above, body = _square_part(rows)
    if len(body) < 2:
        return None
    width = max(len(row.cells) for row in body)
    labels = [row.cells[0] for row in body]
    if width == len(body) and are_figures(labels):
        if len(above.cells) != width or "" in above.cells:
            numbers = [str(k) for k in range(width)]
            return MatrixLayout(numbers, numbers, body, is_named=False)
        states = names.as_called([re.sub(r"^#\s+", "", name) for name in above.cells], words)
        layout = MatrixLayout(states, states, body, header_line=above.line)
    elif width == len(body) + 1 and _are_row_names(labels, above):
        states = names.as_called(labels, words)
        layout = MatrixLayout(states, states, [Row(line, cells[1:]) for line, cells in body])
    else:
        return None
    return layout if len(set(states)) == len(states) else None


def _square_part(rows: list[Row]) -> tuple[Row, list[Row]]:
    """The row above the numbers, and the rows that hold nothing else after their first cell."""
    start = next((k for k, row in enumerate(rows) if row.cells[1:] and are_figures(row.cells[1:])), len(rows))
    end = len(rows)
    while end > start + 1 and _is_note(rows[end - 1], rows[end - 2]):
        end -= 1
    body = rows[start:end]
    if not body or not all(are_figures(row.cells[1:]) for row in body):
        return _NO_ROW, []
    if names.counts_up(body[0].cells) and len(body) == len(body[0].cells) + 1:
        return body[0], body[1:]
    return rows[start - 1] if start else _NO_ROW, body


def _is_note(row: Row, above: Row) -> bool:
    return (
        row.filled == 1 and row.line > above.line + 1 and " " in row.cells[0] and not are_figures(row.cells)
    )


def _are_row_names(labels: list[str], above: Row) -> bool:
    """Numbers are, only as an index. A header above them must then be the same index."""
    if names.counts_up(labels):
        is_same = [*map(names.whole_number, above.cells)] == [*map(names.whole_number, labels)]
        return is_same or len(above.cells) < len(labels)
    return len(above.cells) < len(labels) and not any(
        label in NOTHING or is_numeral(label) for label in labels
    )
