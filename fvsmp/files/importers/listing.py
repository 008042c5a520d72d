"""A from/to list: one transition in each row, with its rate or its law."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

from fvsmp.errors import InputError, excerpt
from fvsmp.files.importers.cells import Row, Sheet
from fvsmp.files.importers.chain import (
    AS_PROBABILITIES,
    Entry,
    ImportedModel,
    Options,
    check_count,
    refuse_probabilities,
)
from fvsmp.files.importers.columns import ListColumns, Timing
from fvsmp.files.importers.diagonals import with_stays, without_diagonal
from fvsmp.files.importers.dimensions import find_unit, split_unit
from fvsmp.files.importers.headings import Meaning, folded, heading_of, is_remark
from fvsmp.files.importers.names import whole_number
from fvsmp.files.importers.numerals import Numerals
from fvsmp.files.importers.quantities import MISSING, NOTHING, quantity, timing_key
from fvsmp.files.importers.timings import Figure, Timings
from fvsmp.files.importers.workbooks import check_stored
from fvsmp.units import unit_named

_TRUTH = {"true": True, "yes": True, "1": True, "x": True, "false": False, "no": False, "0": False, "": False}
_TIME_BASES = ("per", "basis", "timebasis", "timeunit", "time_unit", "unitoftime")
"""Under these headings, "year" beside a rate means per year."""
_DIAGONAL_ROUNDING = 1e-5
"""The least share by which a listed diagonal may miss the sum of its row."""


def read_listing(columns: ListColumns, sheet: Sheet, options: Options) -> ImportedModel:
    header = columns.header
    rows = _without_footnotes([row for row in columns.rows if not header or row.cells != header.cells])
    check_count("transitions", len(rows))
    if not rows:
        raise InputError("the list has no transitions")
    is_stacked = header is not None and any(row.cells == header.cells for row in columns.rows)
    columns = columns._replace(rows=rows)
    for row in rows:
        sheet.check_width(row, len(header.cells) if header else 3, "cells in a list of {} columns")
    chosen = [_timing_of(row, columns) for row in rows]
    ignored = _ignored(columns, chosen)
    try:
        chain = _chain(columns, chosen, sheet, options)
    except InputError as problem:
        if not ignored or not _repeats(columns):
            raise
        raise InputError(
            f"{problem}. Rows that differ only in {', '.join(map(excerpt, ignored))} add up"
        ) from None
    repeats = "; rows that join the same states were added up" if _repeats(columns) else ""
    chain.warnings += [f"the column {excerpt(heading)} was ignored{repeats}" for heading in ignored]
    if repeats and is_stacked:
        chain.warnings.append(f"the file holds several tables{repeats}")
    return chain


def _chain(columns: ListColumns, chosen: list[Timing], sheet: Sheet, options: Options) -> ImportedModel:
    figures = _figures(columns, chosen, options.words)
    cells = [(figure.line, split_unit(figure.cell)[0]) for figure in figures]
    for role in ("probability", "speed"):
        if role in columns.roles:
            cells += [(row.line, row.at(columns.roles[role])) for row in columns.rows]
    numerals = Numerals(cells, sheet.delimiter, options.decimal)
    meanings = {timing.heading.meaning for timing in chosen}
    if meanings == {Meaning.PROBABILITY} and options.time != "discrete" and options.values is None:
        _refuse_as_rates(columns.header)
    first = columns.header or columns.rows[0]
    timings = Timings(figures, numerals, sheet.captions(first.line, columns.rows[-1].line), options)
    extras = {row.line: extra for row in columns.rows if (extra := _extras(row, columns, numerals))}
    chain = ImportedModel(_states(timings.entries), warnings=timings.warnings)
    chain.account = f"a from/to list of {timings.account}, {_place(chosen)}"
    _refuse_zero_means(figures, timings.entries)
    entries = [entry for entry in timings.entries if entry.value or entry.line in extras]
    are_steps = meanings == {Meaning.PROBABILITY} or all(isinstance(entry.value, float) for entry in entries)
    if options.time == "discrete" and are_steps and Meaning.RATE not in meanings and not extras:
        chain.add_steps(with_stays(entries))
        return chain
    if options.time is None and Meaning.RATE not in meanings and not timings.are_stated:
        refuse_probabilities(entries)
    chain.discrete = options.time == "discrete"
    for entry in _without_listed_diagonal(entries):
        row = {"from": entry.source, "to": entry.target, timing_key(entry.value): entry.value}
        chain.add(row | extras.get(entry.line, {}), entry.line)
    return chain


def _place(chosen: list[Timing]) -> str:
    headings = dict.fromkeys(timing.heading.text for timing in chosen if timing.heading.text)
    return f"under {' and '.join(map(excerpt, headings))}" if headings else "in the third column"


def _refuse_zero_means(figures: list[Figure], entries: list[Entry]) -> None:
    """In a matrix 0 fills the gaps. A list needs no row for a transition that never happens."""
    for figure, entry in zip(figures, entries, strict=True):
        if figure.heading.meaning is Meaning.MEAN and not entry.value and figure.cell[:1].isdigit():
            raise InputError(
                f"line {entry.line}: a mean time of 0 may mean at once, or never; "
                "write fixed(0), or remove the row"
            )


def _refuse_as_rates(header: Row | None) -> None:
    if header and {"action", "choice", "decision"} & set(map(folded, header.cells)):
        raise InputError("probabilities by action make a decision process; list the chain of one strategy")
    raise InputError(f"the list holds probabilities, where rates are expected. {AS_PROBABILITIES}")


def _without_footnotes(rows: list[Row]) -> list[Row]:
    """Lone cells at the end are notes if an empty row comes first, and otherwise a row that is cut short."""
    end = max((k + 1 for k, row in enumerate(rows) if row.filled > 1), default=0)
    if not 0 < end < len(rows) or rows[end].line == rows[end - 1].line + 1:
        return rows
    notes = {row.cells[-1] for row in rows[end:]}
    return rows[:end] if all(notes.isdisjoint(row.cells) for row in rows[:end]) else rows


def _timing_of(row: Row, columns: ListColumns) -> Timing:
    """The column that times this row. R fills the others with NA."""
    absent = ("", "-", *MISSING) if len(columns.timings) > 1 else ("",)
    filled = [timing for timing in columns.timings if row.at(timing.position) not in absent]
    ends = {row.at(columns.roles["from"]), row.at(columns.roles["to"])}
    if not filled or "" in ends or ends == {"-"}:
        raise InputError(
            f"line {row.line}: a transition needs a source, a target and one rate or law; "
            f"got {excerpt(' | '.join(row.cells))}"
        )
    best, *others = sorted(filled, key=lambda timing: timing.tier)
    if others and others[0].tier == best.tier:
        raise InputError(
            f"line {row.line}: two columns could time the transition, {excerpt(best.heading.text)} and "
            f'{excerpt(others[0].heading.text)}. Fill only one, or choose one with column = "heading"'
        )
    return best


def _figures(columns: ListColumns, chosen: list[Timing], words: Collection[str]) -> list[Figure]:
    source, target = columns.roles["from"], columns.roles["to"]
    spelling = _spellings({row.at(end) for row in columns.rows for end in (source, target)}, words)
    of_units = columns.header.at(columns.roles["unit"]) if columns.header and "unit" in columns.roles else ""
    is_base = folded(of_units) in _TIME_BASES
    figures = []
    for row, (position, heading, _), unit in zip(columns.rows, chosen, _unit_cells(columns), strict=True):
        if unit and is_base and heading.meaning is not Meaning.MEAN and unit_named(unit):
            unit = f"per {unit}"
        check_stored(row.at(source))
        check_stored(row.at(target))
        ends = spelling[row.at(source)], spelling[row.at(target)]
        figures.append(Figure(*ends, row.at(position), row.line, heading, unit))
    return figures


def _spellings(names: set[str], words: Collection[str]) -> dict[str, str]:
    """Among numbered states 1.0 is 1, unless the case writes it with its point."""
    numbers = {name: whole_number(name) for name in names}
    if not all(map(str.isdigit, numbers.values())):
        return {name: name for name in names}
    pointed = {numbers[name]: name for name in names if name != numbers[name]}
    keeps_points = any(name in words for name in pointed.values())
    return {name: pointed.get(number, number) if keeps_points else number for name, number in numbers.items()}


def _unit_cells(columns: ListColumns) -> list[str]:
    """Each row's unit of time. One that is not known, such as "per cycle", must be that of all rows."""
    position = columns.roles.get("unit")
    cells = ["" if position is None else row.at(position).strip("-") for row in columns.rows]
    stated = set(cells) - {""}
    unknown = {cell for cell in stated if not ((unit := find_unit(cell).unit) and unit.time)}
    if not unknown:
        return cells
    if len(set(map(folded, stated))) == 1:
        return [""] * len(cells)
    row, cell = next(pair for pair in zip(columns.rows, cells, strict=True) if pair[1] in unknown)
    raise InputError(
        f"line {row.line}: the unit {excerpt(cell)} is not known; write one such as 1/h or years"
    )


def _ignored(columns: ListColumns, chosen: list[Timing]) -> list[str]:
    """The headings of the columns that hold something, were not read, and may matter."""
    read = {*columns.roles.values(), *(timing.position for timing in chosen)}
    if "unit" in columns.roles and not any(_unit_cells(columns)):
        read.remove(columns.roles["unit"])
    ignored = []
    for k, heading in enumerate(columns.header.cells if columns.header else []):
        cells = set() if k in read or not heading else {row.at(k) for row in columns.rows} - {""}
        if cells and (not is_remark(heading) or _repeats(columns) or any(map(_states_rate_unit, cells))):
            ignored.append(heading)
    return ignored


def _states_rate_unit(remark: str) -> bool:
    unit = find_unit(remark).unit if re.search(r"/|per |FIT", remark) else None
    return unit is not None and unit.per


def _repeats(columns: ListColumns) -> bool:
    pairs = Counter((row.at(columns.roles["from"]), row.at(columns.roles["to"])) for row in columns.rows)
    return max(pairs.values()) > 1


def _extras(row: Row, columns: ListColumns, numerals: Numerals) -> dict[str, Any]:
    own = {role: row.at(position) for role, position in columns.roles.items()}
    extras: dict[str, Any] = {}
    if columns.header and own.get("probability", "") not in ("", *MISSING):
        share = quantity(own["probability"], numerals, row.line)
        unit = heading_of(columns.header.cells[columns.roles["probability"]]).unit
        if unit and isinstance(share, float) and not own["probability"].endswith("%"):
            share *= unit.multiplier
        extras["probability"] = share
    if own.get("clock", "") not in (*NOTHING, *MISSING):
        extras["clock"] = own["clock"]
    if own.get("speed", "") not in (*NOTHING, *MISSING):  # a dash is no pause
        extras["speed"] = quantity(own["speed"], numerals, row.line)
    keep = own.get("keep_age", "").lower()
    if keep not in _TRUTH:
        raise InputError(f"line {row.line}: keep_age must be true or false, got {excerpt(keep)}")
    return {**extras, "keep_age": True} if _TRUTH[keep] else extras


def _without_listed_diagonal(entries: list[Entry]) -> list[Entry]:
    """A generator exported entry by entry has its diagonal among them. Other loops are transitions."""
    loops, rest = [], []
    for entry in entries:
        if isinstance(entry.value, float) and entry.value < 0:
            rest.append(entry._replace(rounding=max(entry.rounding, -_DIAGONAL_ROUNDING * entry.value)))
        elif entry.source == entry.target:
            loops.append(entry)
        else:
            rest.append(entry)
    return sorted(loops + without_diagonal(rest), key=lambda entry: entry.line)


def _states(entries: list[Entry]) -> list[str]:
    """The states in order. A second spelling that is never left or never entered is taken for a slip."""
    lines: dict[str, int] = {}
    for entry in entries:
        lines.setdefault(entry.source, entry.line)
        lines.setdefault(entry.target, entry.line)
    spellings: dict[str, list[str]] = {}
    for name in lines:
        spellings.setdefault(re.sub(r"^(\d+)[.,]0+$", r"\1", folded(name)), []).append(name)
    passed = {entry.source for entry in entries} & {entry.target for entry in entries}
    for names in spellings.values():
        if len(names) in (2, 3) and not passed.issuperset(names):
            raise InputError(
                f"line {lines[names[1]]}: the states {excerpt(names[0])} and {excerpt(names[1])} differ only "
                "in letter case, spaces or a point; spell them alike, or give one another name"
            )
    return [str(name) for name in lines]
