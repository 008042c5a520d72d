"""What R and pandas do to a table: they number its rows, and print names that have spaces without quotes."""

from collections.abc import Collection
from itertools import chain, islice

from fvsmp.files.importers import names
from fvsmp.files.importers.cells import Row, Sheet
from fvsmp.files.importers.squares import are_figures


def without_row_numbers(sheet: Sheet, parameters: Collection[str]) -> Sheet:
    """A first column that has no heading and only counts is an index, if the second holds names."""
    header, *body = sheet.rows
    numbers = [row.cells[0] for row in body]
    if header.cells[0] or not body or not names.counts_up(numbers):
        return sheet
    if not all(_is_name(row.at(1), parameters) for row in body):
        return sheet
    rows = [Row(line, cells[1:]) for line, cells in sheet.rows]
    return sheet._replace(rows=rows)


def _is_name(cell: str, parameters: Collection[str]) -> bool:
    """A formula or a law is no name."""
    has_signs = not set(cell).isdisjoint("()*/+")
    has_parameter = any(word in parameters for word in cell.replace("-", " ").split())
    return cell[:1].isalpha() and not (has_signs or has_parameter or are_figures([cell]))


def with_whole_names(sheet: Sheet) -> Sheet:
    """A matrix that was split at every space, with its names joined again if both sides then agree."""
    header, *body = sheet.rows
    size = len(body)
    if sheet.delimiter != " " or len(header.cells) <= size:
        return sheet
    labels = [row.cells[:-size] for row in body]
    if not all(labels) or len(list(chain(*labels))) != len(header.cells):
        return sheet
    words = iter(header.cells)
    columns = [" ".join(islice(words, len(label))) for label in labels]
    sources = [" ".join(label) for label in labels]
    sides = names.matched(sources, columns, ())
    if sides is None or sides.sources != sides.targets:
        return sheet
    rows = [Row(row.line, [name, *row.cells[-size:]]) for row, name in zip(body, sources, strict=True)]
    return sheet._replace(rows=[Row(header.line, ["", *columns]), *rows])
