"""Which kind of table this is, and which column has which role."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from fvsmp.errors import InputError, excerpt, excerpts, unknown
from fvsmp.files.importers.headings import folded
from fvsmp.files.importers.moments import is_date, is_time_of_day, split_moment
from fvsmp.fitting.records.endings import is_ending
from fvsmp.fitting.records.headings import MOMENTS, ROLES, fitness, stem
from fvsmp.fitting.records.states import has_both_sides
from fvsmp.fitting.records.table import EMPTY, DataColumn, DataTable

Roles = dict[str, DataColumn]
_Doubts = Mapping[tuple[str, DataColumn], int | None]
MOST = 0.8
"""The share of a column's cells that shows what it holds."""


class TableKind(NamedTuple):
    name: str
    needs: tuple[str, ...]
    takes: tuple[str, ...]


_OF_DURATIONS = ("event", "censored", "count", "entry", "unit")
_KINDS = (
    TableKind("stays", ("from", "to", "lower", "upper"), _OF_DURATIONS),
    TableKind("stays", ("from", "to", "time"), _OF_DURATIONS),
    TableKind("stays", ("from", "to", "start", "end"), _OF_DURATIONS),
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
_ANY_DATE = 9
"""The doubt of a column of dates whose heading says nothing."""
_OF_NEW_UNITS = re.compile(r"install|commission|in service|fitted|inbetrieb|einbau|mise en service")
NAMES_OUTAGE = re.compile(r"down|outage|repair|ttr|stillstand|ausfalldauer")
_NAMES_DURATION = re.compile(r"duration|dauer|durée")


def assign_roles(table: DataTable, named: Mapping[str, str]) -> tuple[str, Roles]:
    """The kind of table, and its columns by their roles. `named` has the headings that the user gave."""
    table.columns = _with_dates_joined(table.columns)
    given = {role: _column_named(table.columns, role, heading) for role, heading in named.items()}
    if len(table.columns) == 1 and not given and table.columns[0].share(is_date) < MOST:
        return "lifetimes", {"time": table.columns[0]}
    doubts = {(role, column): _doubt(role, column) for role in ROLES for column in table.columns}
    suggested = {*given, *(role for (role, _), doubt in doubts.items() if doubt is not None)}
    for kind in _KINDS:
        if given.keys() <= {*kind.needs, *kind.takes} and suggested.issuperset(kind.needs):
            roles = _roles_in(kind, doubts, given)
            if roles.keys() >= set(kind.needs) and _is_plausible(kind, roles, doubts, given):
                return kind.name, roles
    lacking = min(
        ([role for role in kind.needs if role not in suggested] or ["time"] for kind in _KINDS[::-1][1:]),
        key=len,
    )
    raise InputError(
        f"the headings {excerpts([column.heading for column in table.columns], 12)} "
        f"{'with the roles given ' * bool(given)}make no known table. "
        "Lifetimes need time, or lower and upper; stays need from, to and time; outages need start and end; "
        f"state changes need start and state. Name a column as in --column {lacking[0]}=HEADING"
    )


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
    if role == "unit" and "+" in heading:
        parts = [_column_named(columns, role, part) for part in heading.split("+")]
        cells = [" ".join(own) for own in zip(*(part.texts for part in parts), strict=True)]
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
        numbers_rows = len(column.cells) > 2 and all(
            column.text(k) == str(k + 1) for k in range(min(len(column.cells), 100))
        )
        return None if numbers_rows or column.share(_is_figure) < MOST else doubt
    return doubt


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
        lives[role]
        for role in ("event", "censored")
        if role in lives and lives[role].share(is_ending) >= MOST
    ]
    if "state" in roles:
        has_repeats = "unit" in roles and len(roles["unit"].coded[0]) <= MOST * len(roles["unit"].cells)
        if lives.get("time") is roles["start"]:
            return has_repeats and (not flags or fitness("state", roles["state"].heading) == 0)
        return not (flags and "time" in lives)
    if "end" not in roles:
        heading = roles["time"].heading.casefold()
        return not flags and bool(NAMES_OUTAGE.search(heading) or _NAMES_DURATION.search(heading))
    if flags and "time" not in lives:
        start, end, flag = (excerpt(own.heading) for own in (roles["start"], roles["end"], flags[0]))
        raise InputError(
            f"each row may be an outage, or a life that ends as {flag} says. For outages, add "
            f"--column start={start}. For lives from one date to another, add --column event={flag}; "
            f"for lives watched between two ages, --column entry={start} --column time={end}"
        )
    return not flags


def _with_dates_joined(columns: list[DataColumn]) -> list[DataColumn]:
    """Times of day take their dates from the column of the same stem, or else the nearest before it."""
    texts = [own for own in columns if isinstance(own.cells, list)]
    clocks = [own for own in texts if own.share(is_time_of_day) >= MOST and not _heads_duration(own.heading)]
    days = [own for own in texts if own.share(_is_whole_day) >= MOST] if clocks else []
    joined: dict[DataColumn, DataColumn] = {}
    for clock in clocks if days else ():
        before = [own for own in days if columns.index(own) < columns.index(clock)]
        day = next(
            (own for own in days if stem(own.heading) == stem(clock.heading)), (before or days[:1])[-1]
        )
        cells = [
            ("" if day in joined else own) if time in EMPTY else f"{split_moment(own)[0]} {time}".strip()
            for own, time in zip(day.cells, clock.cells, strict=True)
        ]
        heading = clock.heading if day in joined else f"{day.heading} + {clock.heading}"
        both = DataColumn(heading, cells, (clock.heading, day.heading), borrows_day=day in joined)
        joined[clock if day in joined else day] = both
    used = {name for both in joined.values() for name in both.aliases}
    return [joined.get(own, own) for own in columns if own in joined or own.heading not in used]


def _heads_duration(heading: str) -> bool:
    return fitness("time", heading) is not None and all(fitness(role, heading) is None for role in MOMENTS)


def _is_whole_day(cell: str) -> bool:
    """A workbook holds a day as its midnight."""
    return is_date(cell) and not split_moment(cell)[1].strip("0:.")
