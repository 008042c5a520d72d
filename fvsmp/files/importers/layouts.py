"""Finding a square matrix among the rows of a sheet."""

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from fvsmp.errors import InputError, excerpt
from fvsmp.files.importers import names
from fvsmp.files.importers.cells import TITLES, Row
from fvsmp.files.importers.headings import TIMINGS, folded, heading_of, is_remark
from fvsmp.files.importers.numerals import is_numeral
from fvsmp.files.importers.quantities import NOTHING
from fvsmp.files.importers.squares import MatrixLayout, are_figures, partly_labelled


class _Header(NamedTuple):
    """A row that may name the columns. `corner` is None if the row has no such cell."""

    line: int
    corner: str | None
    columns: list[str]
    has_remarks: bool
    above: list[Row]
    below: list[Row]

    @property
    def labels(self) -> list[str]:
        return [row.cells[0] for row in self.below[: len(self.columns)]]


def find_matrix(rows: list[Row], words: Collection[str]) -> MatrixLayout | None:
    """The layout, if the rows can be those of a matrix. `words` are the names that the case uses."""
    rows, caption = _without_caption(rows)
    headers = [
        header
        for start in range(min(len(rows), TITLES))
        for has_corner in (True, False)  # R leaves the corner cell out
        if (header := _header(rows, start, has_corner, words))
    ]
    for find_sides in (_same_sides, _loose_sides):
        for header in headers:
            if sides := find_sides(header, words):
                layout = _layout(header, sides, is_certain=find_sides is _same_sides)
                _check(layout, rows, caption)
                return layout
    return partly_labelled(rows, words)


def _without_caption(rows: list[Row]) -> tuple[list[Row], str]:
    """A first column may hold just "from" or "to", in a cell that is merged down the side."""
    margin = [folded(row.cells[0]) for row in rows if row.cells[0] and row.filled > 1]
    if margin in (["from"], ["to"]):
        return [Row(line, cells[1:] or cells) for line, cells in rows], margin[0]
    return rows, ""


def _header(rows: list[Row], start: int, has_corner: bool, words: Collection[str]) -> _Header | None:
    line, cells = rows[start]
    corner = cells[0] if has_corner else None
    columns = cells[has_corner:]
    below = rows[start + 1 :]
    has_remarks = bool(columns) and _heads_remarks(columns[-1], below, words)
    if has_remarks:
        columns = columns[:-1]
    if len(columns) < 2 or "" in columns:
        return None
    if corner and not is_numeral(corner) and corner in (*columns, *(row.cells[0] for row in below[:1])):
        return None  # a state: this is a row of a from/to list, or a header with no corner
    lone = below[0].cells if below and len(below[0].cells) == 1 else []
    if lone and not is_numeral(lone[0]) and not names.matched(lone, columns, words):
        corner = f"{lone[0]} \\ {corner or ''}"  # pandas gives the name of the index a row of its own
        below = below[1:]
    return _Header(line, corner, columns, has_remarks, rows[:start], below)


def _heads_remarks(heading: str, below: list[Row], words: Collection[str]) -> bool:
    if heading in words or not is_remark(heading):
        return False
    return all(folded(row.cells[0]) != folded(heading) for row in below)


def _same_sides(header: _Header, words: Collection[str]) -> names.Sides | None:
    """The states, if the rows name just those that the columns do."""
    sides = names.matched(header.labels, header.columns, words)
    if sides is None or sorted(sides.sources) != sorted(sides.targets):
        return None
    spelt_alike = sorted(map(folded, header.labels)) == sorted(map(folded, header.columns))
    return sides if (spelt_alike or not _may_be_data(header, words)) and _are_names(header) else None


def _loose_sides(header: _Header, words: Collection[str]) -> names.Sides | None:
    """The states of a matrix that lacks some rows, or that only numbers one of its sides."""
    columns, labels = header.columns, header.labels
    wide = [row for row in header.below if row.filled > 1]
    is_full = any(len(row.cells) > len(columns) for row in wide)
    if _may_be_data(header, words) or len(wide) > len(columns) or (header.corner is None and not is_full):
        return None
    holds_figures = all(are_figures(row.cells[1 : 1 + len(columns)], laws=True) for row in wide[:TITLES])
    sides = names.matched(labels, columns, words)
    if sides and len(set(sides.sources)) == len(sides.sources) >= len(wide):
        return sides if holds_figures or not header.corner or len(sides.sources) > 1 else None
    if not holds_figures or len(labels) != len(columns) or heading_of(columns[-1]).meaning in TIMINGS:
        return None
    if names.counts_up(labels) and names.counts_up(columns):
        raise InputError(
            f"line {header.line}: the rows count from {labels[0]}, and the columns from {columns[0]}; "
            "number them alike. If these are rates and no states, write 0 in the corner"
        )
    return names.by_position(labels, columns, words)


def _may_be_data(header: _Header, words: Collection[str]) -> bool:
    """Whether the header may be a row of some table's body, which only exact names could disprove."""
    if not any(are_figures([column]) for column in header.columns):
        return False
    if header.corner is None or header.corner in words or is_numeral(header.corner):
        return True
    follows_data = any(row.filled > 2 and are_figures(row.cells[-1:]) for row in header.above)
    return follows_data or not names.counts_up(header.columns)


def _layout(header: _Header, sides: names.Sides, is_certain: bool) -> MatrixLayout:
    body = header.below[: len(sides.sources)]
    # A number among the remarks is a row that slipped, and is left there to be refused.
    width = 1 + len(header.columns)
    noted = header.has_remarks and not any(is_numeral(cell) for row in body for cell in row.cells[width:])
    rows = [Row(row.line, row.cells[1 : width if noted else None]) for row in body]
    return MatrixLayout(sides.sources, sides.targets, rows, header.corner or "", header.line, is_certain)


def _check(layout: MatrixLayout, rows: list[Row], caption: str) -> None:
    start = [row.line for row in rows].index(layout.header_line)
    header = rows[start]
    for side, kind in ((layout.targets, "columns"), (layout.sources, "rows")):
        name, count = Counter(side).most_common(1)[0]
        if count > 1:
            raise InputError(f"line {header.line}: the state {excerpt(name)} heads {count} {kind}")
    for extra in rows:
        if extra.line > layout.rows[-1].line and extra.filled > 1:
            raise InputError(f"line {extra.line}: the row {excerpt(extra.cells[0])} has no column")
    above = "".join(rows[start - 1].cells[1:]) if start else ""
    labels = [row.cells[0] for row in rows if layout.rows[0].line <= row.line <= layout.rows[-1].line]
    is_marked = names.side_of(header.cells[1:]) == "from" and names.side_of(labels) != "from"
    is_marked |= names.side_of(labels) == "to" and names.side_of(header.cells[1:]) != "to"
    if is_marked or caption == "to" or folded(above) == "from" or re.match(r"(?i)to\W+from\b", layout.corner):
        raise InputError(
            f'line {header.line}: "from" heads the columns and "to" the rows, '
            "so the matrix is written by columns; transpose it"
        )


def _are_names(header: _Header) -> bool:
    """The first row of a symmetric matrix equals its first column too."""
    cells, corner = header.columns, header.corner
    if not all(map(is_numeral, cells)):
        return True
    if corner is None or is_numeral(corner):
        return False
    if corner not in NOTHING or names.counts_up(cells):
        return True
    if all(cell.isdigit() for cell in cells) and len(set(cells)) == len(cells):
        raise InputError(
            "the first row and column may be states or rates; if they are states, write a word in the corner"
        )
    return False
