"""Which kind of table this is, and which column has which role."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from fvsmp.errors import InputError, excerpt, excerpts, unknown
from fvsmp.files.importers.columns import heads_units
from fvsmp.files.importers.dimensions import spaced
from fvsmp.files.importers.headings import folded
from fvsmp.files.importers.moments import is_date
from fvsmp.files.importers.names import counts_up
from fvsmp.fitting.records.endings import is_ending, may_be_survivor
from fvsmp.fitting.records.headings import MOMENTS, ROLES, fitness
from fvsmp.fitting.records.joined_dates import with_dates_joined
from fvsmp.fitting.records.states import has_both_sides, signs_of
from fvsmp.fitting.records.table import EMPTY, MOST, DataColumn, DataTable
from fvsmp.units import unit_named

Roles = dict[str, DataColumn]
_Doubts = Mapping[tuple[str, DataColumn], int | None]


class TableKind(NamedTuple):
    name: str
    needs: tuple[str, ...]
    takes: tuple[str, ...]


TIMES = ("time", "lower", "upper", "entry")
_ROW_UNITS = "unit of time"
_OF_DURATIONS = ("event", "censored", "count", "entry", "unit")
_KINDS = (
    TableKind("stays", ("from", "to", "lower", "upper"), _OF_DURATIONS),
    TableKind("stays", ("from", "to", "time"), _OF_DURATIONS),
    TableKind("stays", ("from", "to", "start", "end"), ("event", "censored", "count", "unit")),
    TableKind("lifetimes", ("lower", "upper"), (*_OF_DURATIONS, "mode")),
    TableKind("state changes", ("start", "end", "state"), ("unit",)),
    TableKind("outages", ("start", "end"), ("unit", "mode")),
    TableKind("state changes", ("start", "state"), ("unit", "mode")),
    TableKind("outages", ("start", "time"), ("unit", "mode")),
    TableKind("lifetimes", ("time",), (*_OF_DURATIONS, "mode")),
    TableKind("lifetimes", ("start", "end"), ("event", "censored", "count", "unit", "mode")),
    TableKind("failures", ("start",), ("unit", "mode")),
)
"""The first that a table's headings and cells allow is taken."""
LOGS = ("outages", "state changes", "failures")
_ROWS_TO_JUDGE = 100
_ANY_DATE = 9
"""The doubt of a column of dates whose heading says nothing."""
_OF_NEW_UNITS = re.compile(r"install|commission|in service|fitted|inbetrieb|einbau|mise en service")
NAMES_OUTAGE = re.compile(r"down|outage|repair|ttr|stillstand|ausfalldauer")
_NAMES_UNITS = re.compile(r"\b(?:units?|uom)$")
_NAMES_DURATION = re.compile(r"duration|dauer|durée")


def assign_roles(table: DataTable, named: Mapping[str, str]) -> tuple[str, Roles]:
    """The kind of table, and its columns by their roles. `named` has the headings that the user gave."""
    table.columns = with_dates_joined(table.columns)
    given = {role: _column_named(table.columns, role, heading) for role, heading in named.items()}
    if len(table.columns) == 1 and not given and table.columns[0].share(is_date) < MOST:
        return "lifetimes", {"time": table.columns[0]}
    doubts = {(role, column): _doubt(role, column) for role in ROLES for column in table.columns}
    suggested = {*given, *(role for (role, _), doubt in doubts.items() if doubt is not None)}
    for kind in _KINDS:
        if given.keys() <= {*kind.needs, *kind.takes} and suggested.issuperset(kind.needs):
            roles = _roles_in(kind, doubts, _with_units_column(kind, table.columns, given))
            if roles.keys() >= set(kind.needs) and _is_plausible(kind, roles, doubts, given):
                if not takes_modes(roles):
                    roles.pop("mode", None)
                return kind.name, roles
    lacking = "end" if "start" in suggested else "time"
    raise InputError(
        f"the headings {excerpts([column.heading for column in table.columns], 12)} "
        f"{'with the roles given ' * bool(given)}make no known table. "
        "Lifetimes need time, or lower and upper; stays need from, to and time; outages need start and end; "
        f"state changes need start and state. Name a column as in --column {lacking}=HEADING"
    )


def _with_units_column(kind: TableKind, columns: list[DataColumn], given: Roles) -> Roles:
    """Beside durations, a column headed "unit" may hold their units of time, and not the equipment."""
    if set(kind.needs).isdisjoint(TIMES):
        return given
    for column in columns:
        is_headed = heads_units(column.heading) or _NAMES_UNITS.search(spaced(column.heading))
        if (is_headed or column is given.get("unit")) and _holds_units(column):
            return {role: own for role, own in given.items() if own is not column} | {_ROW_UNITS: column}
    return given


def _holds_units(column: DataColumn) -> bool:
    """One cell that is no unit must not hide the others. Among names, D and S are letters."""
    share = column.share(lambda cell: unit_named(cell.rstrip(".")))
    are_words = column.share(lambda cell: unit_named(cell) and not re.fullmatch("[A-Z]", cell)) > 0
    return share == 1 or (are_words and share >= 0.5)


def takes_modes(roles: Roles) -> bool:
    """A log of states does only if they are the starts and ends of faults."""
    if "state" not in roles:
        return True
    return signs_of([cell for cell in roles["state"].coded[0] if cell not in EMPTY]) is not None


def with_row_units(roles: Roles) -> Roles:
    """With each row's unit of time written into its times, if a column gives that."""
    if _ROW_UNITS not in roles:
        return roles

    def with_unit(column: DataColumn) -> DataColumn:
        pairs = zip(column.texts, roles[_ROW_UNITS].texts, strict=True)
        return replace(column, cells=[_with_unit(cell, unit) for cell, unit in pairs])

    return {role: with_unit(column) if role in TIMES else column for role, column in roles.items()}


def _with_unit(cell: str, unit: str) -> str:
    """A cell that ends in a letter has its own unit, or is infinite."""
    return cell if cell in EMPTY or unit in EMPTY or cell[-1].isalpha() else f"{cell} {unit}"


def _column_named(columns: list[DataColumn], role: str, heading: str) -> DataColumn:
    if role not in ROLES:
        raise unknown("role", role, ROLES)
    found = [own for own in columns if folded(heading) in map(folded, (own.heading, *own.aliases))]
    if len(found) > 1 and not found[1].borrows_day:
        raise InputError(
            f"{len(found)} columns are headed {excerpt(heading)}; give the position of one, from 1"
        )
    if found:
        return found[0]
    if role in ("unit", "state") and "+" in heading:
        parts = [_column_named(columns, role, part) for part in heading.split("+")]
        rows = zip(*(part.texts for part in parts), strict=True)
        cells = [" ".join(cell for cell in row if cell not in EMPTY) for row in rows]
        return DataColumn(heading, cells, tuple(part.heading for part in parts))
    if heading.isdecimal() and 1 <= int(heading[:9]) <= len(columns):
        return columns[int(heading) - 1]
    raise unknown(
        "column", heading, [name for own in columns for name in own.aliases or [own.heading] if name]
    )


def _roles_in(kind: TableKind, doubts: _Doubts, given: Roles) -> Roles:
    """The surest pairs of a role and a column are made first."""
    roles, wanted = dict(given), [role for role in (*kind.needs, *kind.takes) if role not in given]
    pairs = [
        (doubt, role, column)
        for role in wanted
        for (own, column), doubt in doubts.items()
        if own == role and doubt is not None
    ]
    for doubt, role, column in sorted(pairs, key=lambda pair: pair[0]):
        if role in roles or column in roles.values():
            continue
        roles[role] = column
        equals = [other for *own, other in pairs if own == [doubt, role] and other not in roles.values()]
        if equals and roles.keys() >= set(kind.needs) and role in (*kind.needs, "event", "censored", "count"):
            if doubt == _ANY_DATE and len(kind.needs) == 1:
                return {}
            raise InputError(
                f"both {excerpt(column.heading)} and {excerpt(equals[0].heading)} could be the column of "
                f"{role}; choose as in --column {role}=HEADING"
            )
    return roles


def _doubt(role: str, column: DataColumn) -> int | None:
    """The heading's `fitness`, if the cells agree: "Time" may head dates, and "Number" the rows' own."""
    doubt = fitness(role, column.heading)
    if doubt in (0, 1) and role in MOMENTS:
        return doubt
    if role in MOMENTS:
        if has_dates(column):
            return _ANY_DATE if doubt is None else doubt
        return doubt if doubt and column.share(_is_figure) >= MOST > column.share(is_ending) else None
    if doubt is not None and role in ("time", "from", "to", "event", "state"):
        return None if has_dates(column) and column.share(str.isdecimal) < MOST else doubt
    if doubt and role == "count":
        return None if _numbers_the_rows(column) or column.share(_is_figure) < MOST else doubt
    return doubt


def _numbers_the_rows(column: DataColumn) -> bool:
    first = [column.text(row) for row in range(min(len(column.cells), _ROWS_TO_JUDGE))]
    return (
        folded(column.heading) in ("n", "number") and len(first) > 2 and first[0] == "1" and counts_up(first)
    )


def has_dates(column: DataColumn) -> bool:
    return column.share(is_date) >= MOST


def _is_figure(cell: str) -> bool:
    return cell.lstrip("+-.")[:1].isdigit()


def _is_plausible(kind: TableKind, roles: Roles, doubts: _Doubts, given: Roles) -> bool:
    """Lifetimes can have the headings of a log, and one kind of log those of another."""
    if kind.name not in LOGS:
        return True
    if {"end", "state"} <= roles.keys():
        return "state" in given or has_both_sides(roles["state"].coded[0])
    if _OF_NEW_UNITS.search(roles["start"].heading.casefold()) and "state" not in given:
        return False
    if kind.name == "failures":
        return "start" in given or has_dates(roles["start"])
    if given.keys() & {"state", "start", "end"}:
        return True
    lives = _roles_in(TableKind("lifetimes", ("time",), _OF_DURATIONS), doubts, given)
    flags = [
        lives[role] for role in ("event", "censored") if role in lives and _tells_survivors(lives[role], role)
    ]
    duration = lives["time"].heading.casefold() if "time" in lives else ""
    if "state" in roles:
        has_repeats = "unit" in roles and len(roles["unit"].coded[0]) <= MOST * len(roles["unit"].cells)
        if lives.get("time") is roles["start"]:
            return has_repeats and (not flags or fitness("state", roles["state"].heading) == 0)
        return not (flags and duration)
    if NAMES_OUTAGE.search(duration):
        return True
    if "end" not in roles:
        return not flags and bool(_NAMES_DURATION.search(duration))
    if flags and (not duration or _NAMES_DURATION.search(duration)):
        start, end, flag = (excerpt(own.heading) for own in (roles["start"], roles["end"], flags[0]))
        raise InputError(
            f"each row may be an outage, or a life that ends as {flag} says. For outages, add "
            f"--column start={start}. For lives from one date to another, add --column event={flag}; "
            f"for lives watched between two ages, --column entry={start} --column time={end}"
        )
    return not flags


def _tells_survivors(column: DataColumn, role: str) -> bool:
    """A status that is "complete" in every row does not."""
    return column.share(is_ending) >= MOST and (
        column.heading.casefold() == role or column.share(may_be_survivor) > 0
    )
