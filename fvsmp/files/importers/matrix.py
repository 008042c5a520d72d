"""A square table of rates: rows are sources and columns are targets."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from fvsmp.errors import InputError
from fvsmp.files.importers.cells import Row, Sheet
from fvsmp.files.importers.chain import (
    AS_PROBABILITIES,
    Entry,
    ImportedModel,
    Options,
    add_up_to_one,
    check_count,
    refuse_probabilities,
)
from fvsmp.files.importers.numerals import Numerals, is_numeral
from fvsmp.files.importers.quantities import NOTHING, quantity, timing_key
from fvsmp.files.text import excerpt

TOTALS = ("total", "totals", "sum", "σ")
_REMARKS = ("remark", "remarks", "comment", "comments", "note", "notes", "description")
_TITLES = 30
"""How far down the header is looked for."""
_FLOAT_NOISE = 1e-6


class Layout(NamedTuple):
    """The state of each row and of each column, and the rows without their labels."""

    sources: list[str]
    targets: list[str]
    rows: list[Row]


def folded(name: str) -> str:
    """A name without what people vary when they type it again."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".:")


def labelled(rows: list[Row], words: Collection[str]) -> Layout | None:
    """The layout, if some row names the same states as the first column below it.

    Where the two spell a name differently, the column's spelling holds, unless `words` have the row's.
    """
    rows, caption = _without_caption(rows)
    for start, header in enumerate(rows[:_TITLES]):
        for skip in (1, 0):  # R leaves the corner cell out
            remarks = folded(header.cells[-1]) in _REMARKS
            targets = header.cells[skip : len(header.cells) - remarks]
            body = rows[start + 1 : start + 1 + len(targets)]
            sources = [row.cells[0] for row in body]
            if len(targets) < 2 or Counter(map(folded, sources)) != Counter(map(folded, targets)):
                continue
            corner = header.cells[0] if skip else ""
            if "" in targets or (corner and corner in targets and not is_numeral(corner)):
                continue  # a row of a from/to list
            if not _are_names(targets, corner, skip):
                continue
            if sorted(sources) != sorted(targets):
                spelling = dict(zip(map(folded, sources), sources, strict=True))
                spelling.update({folded(target): target for target in targets if target in words})
                sources, targets = ([spelling[folded(name)] for name in side] for side in (sources, targets))
            for name, count in Counter(targets).most_common(1):
                if count > 1:
                    raise InputError(f"line {header.line}: the state {excerpt(name)} heads {count} columns")
            for extra in rows[start + 1 + len(targets) :]:
                if extra.filled > 1:
                    raise InputError(f"line {extra.line}: the row {excerpt(extra.cells[0])} has no column")
            above = "".join(rows[start - 1].cells[1:]) if start else ""
            if caption == "to" or folded(above) == "from" or re.match(r"(?i)to\W+from\b", corner):
                raise InputError(
                    f'line {header.line}: "from" heads the columns and "to" the rows, '
                    "so the matrix is written by columns; transpose it"
                )
            # A number among the remarks is a row that slipped, and is left there to be refused.
            width = 1 + len(targets)
            noted = remarks and not any(is_numeral(cell) for row in body for cell in row.cells[width:])
            end = width if noted else None
            return Layout(sources, targets, [Row(line, cells[1:end]) for line, cells in body])
    return None


def _without_caption(rows: list[Row]) -> tuple[list[Row], str]:
    """A first column may hold just "from" or "to", in a cell that is merged down the side."""
    margin = [folded(row.cells[0]) for row in rows if row.cells[0] and row.filled > 1]
    if margin in (["from"], ["to"]):
        return [Row(line, cells[1:] or cells) for line, cells in rows], margin[0]
    return rows, ""


def _are_names(cells: list[str], corner: str, skip: int) -> bool:
    """The first row of a symmetric matrix equals its first column too."""
    if not all(map(is_numeral, filter(None, cells))):
        return True
    if not skip or is_numeral(corner):
        return False
    if corner not in NOTHING or _count_up(cells):
        return True
    if all(cell.isdigit() for cell in cells) and len(set(cells)) == len(cells):
        raise InputError(
            "the first row and column may be states or rates; if they are states, write a word in the corner"
        )
    return False


def _count_up(cells: list[str]) -> bool:
    first = int(cells[0] == "1")
    return cells == [str(first + k) for k in range(len(cells))]


def partly_labelled(rows: list[Row]) -> Layout | None:
    """The layout of a square of numbers that names its states on one side, or on none."""

    def figures(cells: list[str]) -> bool:
        return all(cell in NOTHING or is_numeral(cell) or re.fullmatch(r"-?\d+/\d+", cell) for cell in cells)

    start = next((k for k, row in enumerate(rows) if figures(row.cells[1:]) and row.cells[1:]), len(rows))
    body = rows[start:]
    width = max((len(row.cells) for row in body), default=0)
    if len(body) < 2 or not all(figures(row.cells[1:]) for row in body):
        return None
    # A header of numbers could be the first row of a from/to list, unless a diagonal follows it.
    counted = len(body) == width + 1 and len(body[0].cells) == width and _count_up(body[0].cells)
    if counted and (width != 3 or body[1].cells[0].startswith("-")):
        start, body = start + 1, body[1:]
    names = [row.cells[0] for row in body]
    above = rows[start - 1].cells if start else []
    if figures(names):
        if width != len(body) or _is_numbered_list(body):
            return None
        named = len(above) == width and "" not in above
        names = [re.sub(r"^#\s+", "", name) for name in above] if named else [str(k) for k in range(width)]
    elif width == len(body) + 1 and len(above) < width - 1 and not any(figures([name]) for name in names):
        body = [Row(line, cells[1:]) for line, cells in body]
    else:
        return None
    return Layout(names, names, body) if len(set(names)) == len(names) else None


def _is_numbered_list(rows: list[Row]) -> bool:
    """Three transitions between numbered states make a square too, but not one with their diagonal."""
    if len(rows) != 3 or any(len(row.cells) != 3 for row in rows):
        return False
    pairs = [row.cells[:2] for row in rows]
    numbered = all(source.isdigit() and target.isdigit() and source != target for source, target in pairs)
    rates = [row.cells[2] for row in rows]
    return numbered and all(re.search("[1-9]", rate) and not rate.startswith("-") for rate in rates)


def read_matrix(layout: Layout, sheet: Sheet, options: Options) -> ImportedModel:
    filled = ((row.line, cell) for row in layout.rows for cell in row.cells if cell)
    numerals = Numerals(filled, sheet.delimiter, options.decimal)
    entries: list[Entry] = []
    slack = dict.fromkeys(layout.sources, 0.0)
    for source, row in zip(layout.sources, layout.rows, strict=True):
        if len(row.cells) > len(layout.targets):
            hint = "; a decimal comma needs quotes around its number" * (sheet.delimiter == ",")
            raise InputError(
                f"line {row.line}: {len(row.cells)} cells for {len(layout.targets)} states{hint}"
            )
        for target, cell in zip(layout.targets, row.cells, strict=False):
            skipped = cell in ("", "0") or (target == source and cell in ("x", "X"))
            if not skipped and (value := quantity(cell, numerals, row)):
                entries.append(Entry(source, target, value, row.line))
                slack[source] += numerals.rounding(cell)
        check_count("transitions", len(entries))
    if not entries:
        raise InputError("the matrix holds no rate")
    _refuse_sums(layout, entries)
    chain = ImportedModel(layout.sources)
    if options.time == "discrete":
        chain.add_steps(with_stays(entries))
        return chain
    if options.time is None:
        refuse_probabilities(entries)
        if add_up_to_one([entry._replace(source=entry.target) for entry in entries]):
            raise InputError(
                "each column adds up to 1: these look like probabilities written by columns, where rates are "
                'expected. If they are rates, set time = "continuous"'
            )
    for source, target, value, line in without_diagonal(entries, slack):
        chain.add({"from": source, "to": target, timing_key(value): value}, line)
    return chain


def _refuse_sums(layout: Layout, entries: list[Entry]) -> None:
    """A last row and column of sums leave the table square. But a failure may be called "total" too."""
    last = layout.sources[-1]
    if folded(last) not in TOTALS:
        return
    sums, stated = dict.fromkeys(layout.sources, 0.0), dict.fromkeys(layout.sources, 0.0)
    for source, target, value, _ in entries:
        if source != last and isinstance(value, float):
            (stated if target == last else sums)[source] += value
    if any(sums.values()) and all(math.isclose(sums[name], stated[name], rel_tol=1e-2) for name in sums):
        raise InputError(f"line {layout.rows[-1].line}: {excerpt(last)} is no state; remove the sums")


def with_stays(entries: list[Entry]) -> list[Entry]:
    """Probabilities of one step, where a missing diagonal stands for the rest."""
    for entry in entries:
        if isinstance(entry.value, float) and entry.value < 0:
            raise InputError(f"line {entry.line}: {entry.value:g} is no probability, and time is discrete")
    stays = {entry.source: entry._replace(target=entry.source, value=1.0) for entry in entries}
    for source, target, value, _ in entries:
        if target == source or isinstance(value, str):
            stays.pop(source, None)
        elif source in stays:
            stays[source] = stays[source]._replace(value=float(stays[source].value) - value)
    return entries + [stay for stay in stays.values() if float(stay.value) > 1e-15]


def without_diagonal(entries: list[Entry], slack: dict[str, float]) -> list[Entry]:
    """The rates between states, once the diagonal is seen to balance them within `slack`."""
    moves = [entry for entry in entries if entry.source != entry.target]
    leaving: dict[str, float] = dict.fromkeys(slack, 0.0)
    entering = dict(leaving)
    for source, target, value, line in moves:
        if isinstance(value, float) and value < 0:
            raise InputError(f"line {line}: the rate of {source} -> {target} is negative ({value:g})")
        # NaN marks a sum with a formula in it, which no comparison finds wrong.
        leaving[source] += float("nan") if isinstance(value, str) else value
        entering[target] += float("nan") if isinstance(value, str) else value
    diagonal = [entry for entry in entries if entry.source == entry.target]
    for state, _, value, line in diagonal:
        if isinstance(value, str):
            if not value.startswith(("-", "−")):
                raise InputError(
                    f"line {line}: the diagonal holds {excerpt(value)}; leave it empty, "
                    "or use a from/to list for a jump to the same state"
                )
        elif value > 0 or abs(value + leaving[state]) > slack[state] + _FLOAT_NOISE * leaving[state]:
            numbers = [(own.source, own.value) for own in diagonal if isinstance(own.value, float)]
            if all(abs(own + entering[name]) <= -2e-3 * own for name, own in numbers):
                cause = "Its columns do: this generator is written by columns, so transpose it"
            elif value > 0:
                cause = f"A positive diagonal suggests probabilities, not rates. {AS_PROBABILITIES}"
            else:
                cause = "Correct the row, or leave the diagonal empty"
            raise InputError(
                f"line {line}: the row {excerpt(state)} adds up to {value + leaving[state]:g}, not 0. {cause}"
            )
    return moves
