"""A table is read as a matrix or as a list, and only if it has just one of these readings."""

from fvsmp.errors import InputError, excerpt
from fvsmp.files.importers.cells import Row, Sheet, read_sheet
from fvsmp.files.importers.chain import ImportedModel, Options
from fvsmp.files.importers.columns import ListColumns, find_columns, named_header
from fvsmp.files.importers.headings import TIMINGS, folded
from fvsmp.files.importers.layouts import find_matrix
from fvsmp.files.importers.listing import read_listing
from fvsmp.files.importers.matrix import read_matrix
from fvsmp.files.importers.names import whole_number
from fvsmp.files.importers.numerals import is_numeral, is_zero
from fvsmp.files.importers.printouts import with_whole_names, without_row_numbers
from fvsmp.files.importers.squares import MatrixLayout


def read_table(data: bytes, options: Options) -> ImportedModel:
    sheet = read_sheet(data, options, columns=3)
    sheet = with_whole_names(sheet)
    sheet = without_row_numbers(sheet, options.parameters)
    chain = _only_reading(sheet, options)
    chain.warnings += sheet.warnings
    return chain


def _only_reading(sheet: Sheet, options: Options) -> ImportedModel:
    has_ends = named_header(sheet.rows) is not None
    is_list = options.layout == "list" or (options.layout is None and has_ends)
    matrix = None if is_list else find_matrix(sheet.rows, set(options.words))
    if matrix and (matrix.is_certain or options.layout == "matrix"):
        return read_matrix(matrix, sheet, options)
    if matrix:
        return _matrix_or_list(matrix, sheet, options)
    columns = None if options.layout == "matrix" else find_columns(sheet, options)
    if columns is None or _has_matrix_header(columns):
        raise InputError(_no_layout(sheet.rows, options.layout))
    if not is_list:
        _refuse_fractions_as_states(columns, options)
    return read_listing(columns, sheet, options)


def _matrix_or_list(matrix: MatrixLayout, sheet: Sheet, options: Options) -> ImportedModel:
    """Three columns of numbers can be both. Each reading is tried, and judged by the states it gives."""
    try:
        columns = find_columns(sheet, options)
    except InputError:
        columns = None
    if columns is None:
        return read_matrix(matrix, sheet, options)
    is_numbered = all(name.isdecimal() and len(name) < 10 for name in _ends(columns))
    if not is_numbered and columns.timings[0].heading.meaning not in TIMINGS:
        return read_matrix(matrix, sheet, options)
    try:
        as_matrix = read_matrix(matrix, sheet, options)
    except InputError:
        if _idle_rows(columns) > 1 and columns.header is None:
            raise
        return read_listing(columns, sheet, options)
    try:
        as_list = read_listing(columns, sheet, options)
    except InputError:
        return as_matrix
    named = [len(set(chain.states).intersection(options.words)) for chain in (as_matrix, as_list)]
    if named[0] != named[1]:
        return as_matrix if named[0] > named[1] else as_list
    has_gaps = is_numbered and max(int(whole_number(name)) for name in as_list.states) > len(as_list.states)
    if has_gaps or _idle_rows(columns) > 1:
        return as_matrix
    raise InputError(
        f"line {columns.rows[0].line}: this may be a matrix of {len(as_matrix.states)} states, or a list of "
        f"{len(columns.rows)} rows with the columns from, to and rate. "
        'Set layout = "matrix" or layout = "list"'
    )


def _refuse_fractions_as_states(columns: ListColumns, options: Options) -> None:
    """Any three columns of numbers would pass for a list otherwise."""
    known = {*options.words, *(row.at(columns.roles["from"]) for row in columns.rows)}
    for row in columns.rows:
        target = row.at(columns.roles["to"])
        is_fraction = is_numeral(target) and not whole_number(target).isdigit()
        if target not in known and (is_fraction or target == "-"):
            raise InputError(
                f"line {row.line}: {excerpt(target)} may be a state in a from/to list, or a number in a "
                'matrix that is not square. Complete the matrix, or set layout = "list"'
            )


def _ends(columns: ListColumns) -> set[str]:
    rows = [row for row in columns.rows if row.filled > 1]
    return {whole_number(row.at(columns.roles[end])) for row in rows for end in ("from", "to")}


def _idle_rows(columns: ListColumns) -> int:
    """How many rows would list a transition that never happens."""
    cells = [row.at(columns.timings[0].position) for row in columns.rows]
    return sum(not cell or is_zero(cell) for cell in cells)


def _has_matrix_header(columns: ListColumns) -> bool:
    """Whether what would be the first transition has an empty corner for its source."""
    first = columns.rows[0] if columns.rows and columns.header is None else None
    return first is not None and not first.cells[0]


def _no_layout(rows: list[Row], layout: str | None) -> str:
    header = next((row for row in rows if row.filled > 1), rows[0])
    columns = {folded(cell): cell for cell in header.cells[1:] if cell}
    body = {folded(row.cells[0]): row for row in rows if row.line > header.line}
    if layout != "list" and len(columns) > 1 and not columns.keys().isdisjoint(body):
        for key, row in body.items():
            if key not in columns:
                return f"line {row.line}: the row {excerpt(row.cells[0])} of the matrix has no column"
        for key, cell in columns.items():
            if key not in body:
                return f"line {header.line}: the column {excerpt(cell)} of the square matrix has no row"
    kinds = {
        "matrix": "a square matrix whose rows and columns name the same states",
        "list": "a list with the columns from, to and rate",
    }
    verdict = f"not {kinds[layout]}" if layout else f"neither {kinds['matrix']}, nor {kinds['list']}"
    return f"line {header.line}: the table that starts with {excerpt(' | '.join(header.cells))} is {verdict}"
