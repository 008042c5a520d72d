"""A square table of rates, mean times or probabilities: rows are sources and columns are targets."""

import math
import re
from collections import defaultdict

from fvsmp.errors import InputError, excerpt
from fvsmp.files.importers.cells import Sheet
from fvsmp.files.importers.chain import (
    Entry,
    ImportedModel,
    Options,
    add_up_to_one,
    check_count,
    refuse_probabilities,
)
from fvsmp.files.importers.diagonals import with_stays, without_diagonal
from fvsmp.files.importers.dimensions import spaced, split_unit
from fvsmp.files.importers.headings import NO_HEADING, TOTALS, Heading, Meaning, heading_of, is_remark
from fvsmp.files.importers.numerals import Numerals, is_zero
from fvsmp.files.importers.quantities import MISSING, timing_key
from fvsmp.files.importers.squares import MatrixLayout
from fvsmp.files.importers.timings import Figure, Timings
from fvsmp.files.importers.workbooks import Uncomputed

_OF_STATES = re.compile(r"\b(states?|zustand|[ée]tat|estado|status|from|to|class|level|stage|failed)\b|\\")
_SUM_ROUNDING = 1e-2
"""How nearly a column must equal the sums of the rows, to be taken for them."""


def read_matrix(layout: MatrixLayout, sheet: Sheet, options: Options) -> ImportedModel:
    if options.column is not None:
        raise InputError("column is given, but this is a matrix, not a from/to list")
    for row in layout.rows:
        sheet.check_width(row, len(layout.targets), "cells for {} states")
    heading = _heading(layout.corner, layout.targets, options)
    figures = _figures(layout, heading)
    numerals = Numerals(
        [(own.line, split_unit(own.cell)[0]) for own in figures], sheet.delimiter, options.decimal
    )
    captions = sheet.captions(layout.header_line or layout.rows[0].line, layout.rows[-1].line)
    if heading is NO_HEADING and layout.corner:
        captions = [layout.corner, *captions]
    timings = Timings(figures, numerals, captions, options)
    entries = [entry for entry in timings.entries if entry.value]
    check_count("transitions", len(entries))
    if not entries:
        raise InputError("the matrix holds no rate")
    with_row = set(layout.sources)
    rowless = [state for state in layout.targets if state not in with_row]
    _refuse_other_columns(layout, rowless, entries, options)
    chain = ImportedModel(layout.sources + rowless, warnings=timings.warnings)
    chain.account = f"a matrix of {timings.account}, from its rows to its columns"
    chain.warnings += [f"{excerpt(state)} has no row, so it is never left" for state in rowless]
    if layout.corner.casefold() == "to":
        chain.warnings.append(
            '"to" in the corner was taken to head the columns; or else transpose the matrix'
        )
    if not layout.is_named and options.words and not {"0", "steady"} & set(options.words):
        chain.warnings.append(f"the states have no names, so they count from 0 to {len(chain.states) - 1}")
    if options.time == "discrete":
        for entry in entries:
            if timing_key(entry.value) == "after":
                raise InputError(
                    f"line {entry.line}: in discrete time a matrix holds probabilities; "
                    "list laws by from and to"
                )
        chain.add_steps(with_stays(entries))
        return chain
    if options.time is None and not timings.are_stated:
        refuse_probabilities(entries)
        if add_up_to_one([entry._replace(source=entry.target) for entry in entries]):
            raise InputError(
                "each column adds up to 1: these look like probabilities written by columns, where rates are "
                'expected. If they are rates, set time = "continuous"'
            )
    for entry in without_diagonal(entries):
        chain.add(
            {"from": entry.source, "to": entry.target, timing_key(entry.value): entry.value}, entry.line
        )
    return chain


def _heading(corner: str, states: list[str], options: Options) -> Heading:
    """The corner heads the numbers, unless it speaks of the states: "state at time t", or "units failed"."""
    heading = heading_of(corner)
    of_states = bool(_OF_STATES.search(spaced(corner)))
    if heading.meaning is Meaning.UNKNOWN or len(corner) == 1:
        if heading.unit:
            return heading._replace(meaning=Meaning.ABSENT)
        says_nothing = of_states or len(corner) == 1 or is_remark(corner)
        return NO_HEADING if says_nothing else heading._replace(meaning=Meaning.IMPLIED)
    if heading.meaning not in (Meaning.TIME, Meaning.OTHER):
        return heading
    counts_states = heading.meaning is Meaning.OTHER and all(map(str.isdigit, states))
    if counts_states or options.time == "discrete" or of_states:
        return NO_HEADING
    return heading


def _figures(layout: MatrixLayout, heading: Heading) -> list[Figure]:
    """The filled cells. Each spelling of 0 is kept once, since it may show the decimal mark."""
    figures = []
    zeros = {"", "0"}
    for source, row in zip(layout.sources, layout.rows, strict=True):
        for target, cell in zip(layout.targets, row.cells, strict=False):
            is_uncomputed = isinstance(cell, Uncomputed)
            if cell in zeros and not is_uncomputed:
                continue
            if target == source and (is_uncomputed or cell in ("x", "X", *MISSING)):
                continue
            figures.append(Figure(source, target, cell, row.line, heading))
            if is_zero(cell):
                zeros.add(cell)
        check_count("transitions", len(figures) - len(zeros))
    return figures


def _refuse_other_columns(
    layout: MatrixLayout, rowless: list[str], entries: list[Entry], options: Options
) -> None:
    """Sums and other data stand beside a matrix as a state would. But a failure may be called "total" too."""
    last = layout.sources[-1]
    if TOTALS.fullmatch(spaced(last)) and _holds_sums(last, entries):
        raise InputError(f"line {layout.rows[-1].line}: {excerpt(last)} is no state; remove the sums")
    for state in rowless:
        if state in options.words:
            continue
        is_data = heading_of(state).meaning is not Meaning.UNKNOWN or TOTALS.search(spaced(state))
        if is_data or _holds_sums(state, entries) or not _needs(state, entries):
            raise InputError(
                f"line {layout.header_line}: the column {excerpt(state)} has no row. It may be a state "
                "that is never left, or other data. Name it as a state, such as a down one, "
                "or remove the column"
            )


def _holds_sums(column: str, entries: list[Entry]) -> bool:
    sums: dict[str, float] = defaultdict(float)
    stated: dict[str, float] = defaultdict(float)
    for entry in entries:
        if entry.source != column and isinstance(entry.value, float):
            (stated if entry.target == column else sums)[entry.source] += entry.value
    rows = {*sums, *stated}
    return any(sums.values()) and all(
        math.isclose(sums[own], stated[own], rel_tol=_SUM_ROUNDING) for own in rows
    )


def _needs(column: str, entries: list[Entry]) -> bool:
    """Whether a diagonal will vouch for the column, since the rows must add up with it."""
    filled = {entry.source for entry in entries if entry.target == column}
    return filled <= {entry.source for entry in entries if entry.source == entry.target}
