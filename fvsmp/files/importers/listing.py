"""A from/to list: one transition in each row, with its rate or its law."""

import re
from typing import Any

from fvsmp.errors import InputError
from fvsmp.files.importers.cells import Row, Sheet
from fvsmp.files.importers.chain import (
    AS_PROBABILITIES,
    Entry,
    ImportedModel,
    Options,
    check_count,
    refuse_probabilities,
)
from fvsmp.files.importers.matrix import folded, with_stays, without_diagonal
from fvsmp.files.importers.numerals import Numerals, is_numeral
from fvsmp.files.importers.quantities import quantity, timing_key
from fvsmp.files.text import excerpt

_HEADINGS = {
    "from": r"(state)?(from|source|src|origin)(state)?$",
    "to": r"(state)?(to|target|dest|dst|destination)(state)?$",
    "rate": r"\w*(rate|intensity|hazard|lambda|λ)s?(orlaw|law|per\w+)?$",
    "law": r"(after|law|distribution)$",
    "probability": r"(transition)?(p|prob|probability)$",
    "keep_age": r"keepage$",
    "unit": r"(time)?units?$",
}
_DURATION = re.compile(r"\b(mean|mt[a-z]{2,3}|time|duration|delay|after|hours|days|years|sojourn)\b")
_TIME_UNIT = re.compile(
    r"(?i)(?:\w* ?/ ?|per )?(?:(?P<s>s|sec|seconds?)|(?P<min>min|minutes?)|(?P<h>h|hrs?|hours?)"
    r"|(?P<d>d|days?)|(?P<w>weeks?)|(?P<mo>months?)|(?P<y>y|yrs?|years?)|(?P<fit>fits?))(?:\^?-1|⁻¹)?"
)
_TRUTH = {"true": True, "yes": True, "1": True, "x": True, "false": False, "no": False, "0": False, "": False}


def _roles(row: Row) -> dict[str, int]:
    """The position of each column whose heading is known. A unit in brackets is passed over."""
    roles: dict[str, int] = {}
    for position, cell in enumerate(row.cells):
        word = re.sub(r"[\W_]", "", re.split(r"[(\[]", cell.casefold())[0])
        role = next((role for role, pattern in _HEADINGS.items() if re.match(pattern, word[:60])), None)
        if role in roles and role != "unit":
            role = f"second {role}"
        if role:
            roles[role] = position
    return roles


def named_header(rows: list[Row]) -> int | None:
    """The index of the row that has the headings "from" and "to"."""
    return next((k for k, row in enumerate(rows[:30]) if {"from", "to"} <= _roles(row).keys()), None)


def _columns(rows: list[Row]) -> tuple[Row | None, dict[str, int], list[Row]]:
    """The header if there is one, the role of each column, and the rows of transitions."""
    start = named_header(rows)
    if start is not None:
        header, roles = rows[start], _roles(rows[start])
        for role in roles:
            if role.startswith("second"):
                raise InputError(f'line {header.line}: two columns are headed as "{role.split()[1]}"')
        if not roles.keys() & {"rate", "law"}:
            others = [k for k in range(len(header.cells)) if k not in roles.values()]
            if "probability" in roles:
                others = [k for k in others if _DURATION.search(header.cells[k].casefold())]
            if len(others) > 1 or not (others or "probability" in roles):
                raise InputError(f'line {header.line}: head the column of rates or laws "rate" or "law"')
            if others:
                roles["value"] = others[0]
        return header, roles, rows[start + 1 :]
    wide = [row for row in rows if row.filled > 2]
    if not wide or any(len(row.cells) > 3 for row in wide[:2]):
        raise InputError(_no_layout(rows))
    later = {folded(cell) for row in wide[1:] for cell in row.cells[:2]}
    first = wide[0]
    headed = bool(later) and not is_numeral(first.cells[2]) and later.isdisjoint(map(folded, first.cells[:2]))
    start = rows.index(first)
    for title in rows[:start]:
        if title.filled == 2 and not later.isdisjoint(map(folded, title.cells)):
            raise InputError(f"line {title.line}: a transition needs a source, a target and a rate or a law")
    third = next((role for role, k in _roles(first).items() if headed and k == 2), "value")
    third = third if third in ("rate", "law", "probability") else "value"
    return first if headed else None, {"from": 0, "to": 1, third: 2}, rows[start + headed :]


def _no_layout(rows: list[Row]) -> str:
    header = next((row for row in rows if row.filled > 1), rows[0])
    columns = {folded(cell): cell for cell in header.cells[1:] if cell}
    body = {folded(row.cells[0]): row for row in rows if row.line > header.line}
    if len(columns) > 1 and not columns.keys().isdisjoint(body):
        for key, row in body.items():
            if key not in columns:
                return f"line {row.line}: the row {excerpt(row.cells[0])} of the matrix has no column"
        for key, cell in columns.items():
            if key not in body:
                return f"line {header.line}: the column {excerpt(cell)} of the square matrix has no row"
    return (
        "this is neither a square matrix whose rows and columns name the same states, "
        "nor a list with the columns from, to and rate"
    )


def read_listing(sheet: Sheet, options: Options) -> ImportedModel:
    header, roles, rows = _columns(sheet.rows)
    rows = _without_footnotes([row for row in rows if not header or row.cells != header.cells])
    check_count("transitions", len(rows))
    if not rows:
        raise InputError("the list has no transitions")
    if "unit" in roles:
        _check_units(rows, roles.pop("unit"))
    width = len(header.cells) if header else 3
    figures = [k for role, k in roles.items() if role not in ("from", "to", "keep_age")]
    cells = ((row.line, row.cells[k]) for row in rows for k in figures if k < len(row.cells))
    numerals = Numerals(cells, sheet.delimiter, options.decimal)
    timings: list[str] = [role for role in ("rate", "law", "value") if role in roles] or ["probability"]
    entries, extras = [], {}
    for row in rows:
        if len(row.cells) > width:
            hint = "; a decimal comma needs quotes around its number" * (sheet.delimiter == ",")
            raise InputError(f"line {row.line}: {len(row.cells)} cells in a list of {width} columns{hint}")
        own = {role: row.cells[k] if k < len(row.cells) else "" for role, k in roles.items()}
        given = [own[role] for role in timings if own[role]]
        if not own["from"] or not own["to"] or len(given) != 1:
            if len(roles) == 3 and not own["from"] and row is rows[0] and row.filled > 1:
                raise InputError(_no_layout(sheet.rows))
            raise InputError(
                f"line {row.line}: a transition needs a source, a target and one rate or law; "
                f"got {excerpt(' | '.join(row.cells))}"
            )
        entries.append(Entry(own["from"], own["to"], quantity(given[0], numerals, row), row.line))
        if extra := _extras(own, timings, numerals, row):
            extras[row.line] = extra
    chain = ImportedModel(_states(entries))
    entries = [entry for entry in entries if entry.value or entry.line in extras]
    numeric = all(isinstance(entry.value, float) for entry in entries)
    if options.time == "discrete" and numeric and "rate" not in roles and not extras:
        chain.add_steps(with_stays(entries))
        return chain
    _check_meaning(entries, header, roles, options)
    chain.discrete = options.time == "discrete"
    # A generator exported entry by entry has its diagonal among them.
    loops = [entry for entry in entries if entry.source == entry.target and not _is_negative(entry)]
    rest = [entry for entry in entries if entry.source != entry.target or _is_negative(entry)]
    slack = dict.fromkeys(chain.states, 0.0)
    for entry in filter(_is_negative, rest):
        slack[entry.source] = -1e-5 * float(entry.value)
    for source, target, value, line in sorted(loops + without_diagonal(rest, slack), key=lambda e: e.line):
        chain.add({"from": source, "to": target, timing_key(value): value, **extras.get(line, {})}, line)
    return chain


def _without_footnotes(rows: list[Row]) -> list[Row]:
    """Lone cells at the end are notes if an empty row comes first, and otherwise a row that is cut short."""
    end = max((k + 1 for k, row in enumerate(rows) if row.filled > 1), default=0)
    if not 0 < end < len(rows) or rows[end].line == rows[end - 1].line + 1:
        return rows
    notes = {row.cells[-1] for row in rows[end:]}
    return rows[:end] if all(notes.isdisjoint(row.cells) for row in rows[:end]) else rows


def _check_units(rows: list[Row], column: int) -> None:
    """Nothing is converted, so a column of units must not mix hours and years."""
    first: dict[str, Row] = {}
    for row in rows:
        if unit := _TIME_UNIT.fullmatch("".join(row.cells[column : column + 1])):
            first.setdefault(unit.lastgroup or "", row)
    if len(first) > 1:
        one, other, *_ = first.values()
        raise InputError(
            f"line {other.line}: the unit {excerpt(other.cells[column])} differs from "
            f"{excerpt(one.cells[column])} on line {one.line}; bring all rates and laws to one unit of time"
        )


def _is_negative(entry: Entry) -> bool:
    return isinstance(entry.value, float) and entry.value < 0


def _extras(own: dict[str, str], timings: list[str], numerals: Numerals, row: Row) -> dict[str, Any]:
    extras: dict[str, Any] = {}
    if own.get("probability") and timings != ["probability"]:
        extras["probability"] = quantity(own["probability"], numerals, row)
    keep = own.get("keep_age", "").lower()
    if keep not in _TRUTH:
        raise InputError(f"line {row.line}: keep_age must be true or false, got {excerpt(keep)}")
    return {**extras, "keep_age": True} if _TRUTH[keep] else extras


def _check_meaning(entries: list[Entry], header: Row | None, roles: dict[str, int], options: Options) -> None:
    """Bare numbers are taken as rates, unless something says that they are not."""
    if not roles.keys() & {"rate", "law", "value"}:
        if header and {"action", "choice", "decision"} & set(map(folded, header.cells)):
            raise InputError(
                "probabilities by action make a decision process; list the chain of one strategy"
            )
        raise InputError(f"the list holds probabilities, where rates are expected. {AS_PROBABILITIES}")
    if "rate" in roles:
        return
    bare = next((entry for entry in entries if timing_key(entry.value) == "rate"), None)
    heading = header.cells[roles.get("law", roles.get("value", 0))] if header else ""
    if bare and _DURATION.search(heading.casefold().replace("_", " ")):
        raise InputError(
            f"line {bare.line}: {excerpt(bare.value)} stands under {excerpt(heading)}: a time, where a rate "
            'is expected. Write a law such as exponential(mean=...), or head the column "rate"'
        )
    if options.time is None:
        refuse_probabilities(entries)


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
