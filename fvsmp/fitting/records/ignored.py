"""Columns that were given no role, or perhaps the wrong one, and that would change the fit."""

import re
from collections.abc import Collection
from itertools import product

import numpy as np

from fvsmp.errors import excerpt, excerpts
from fvsmp.files.importers.headings import is_remark
from fvsmp.fitting.records.endings import StayEnd, ending_named
from fvsmp.fitting.records.headings import MOMENTS, fitness
from fvsmp.fitting.records.roles import LOGS, NAMES_OUTAGE, Roles, takes_modes
from fvsmp.fitting.records.table import DataColumn, DataTable

_PLANNED = re.compile(
    r"(?i)(?:planned|scheduled|preventive|preventative|pm|pdm|routine|inspection|cancell?ed|geplant)\b"
)
_PLACE = re.compile(r"(?i)site|plant|area|line|station|facility|building|standort|werk")
_FEWEST_TO_JUDGE = 3


def ignored_columns(table: DataTable, roles: Roles) -> list[DataColumn]:
    joined = [heading for role in ("unit", "state") if role in roles for heading in roles[role].aliases]
    return [own for own in table.columns if own not in roles.values() and own.heading not in joined]


def doubt_columns(table: DataTable, kind: str, roles: Roles, named: Collection[str]) -> None:
    """The user has `named` the columns of some roles."""
    ignored = ignored_columns(table, roles)
    for role in MOMENTS:
        if role in roles and role not in named and fitness(role, roles[role].heading) is None:
            table.note(
                f"{excerpt(roles[role].heading)} was taken for the {role}, by its dates alone", warn=True
            )
    _doubt_unused_roles(table, kind, roles, ignored)
    if kind in LOGS:
        _doubt_unit(table, roles, ignored)
    else:
        _doubt_survivors(table, kind, roles, ignored)
    for column in (own for own in ignored if kind != "stays" and not is_remark(own.heading)):
        if 0 < column.share(_PLANNED.match) < 1 and (kind in LOGS or "event" in roles):
            table.note(
                f"planned work counts as a failure; {_as_modes(column, roles)} tells the two apart", warn=True
            )


def _as_modes(column: DataColumn, roles: Roles) -> str:
    """The option by which a column tells the ways to be down apart."""
    if not takes_modes(roles):
        joined = f"{roles['state'].heading}+{column.heading}"
        return f"--column state={excerpt(joined)}"
    return f"--column mode={excerpt(column.heading)}"


def _doubt_unused_roles(table: DataTable, kind: str, roles: Roles, ignored: list[DataColumn]) -> None:
    """A column may be headed with a role that this kind of table does not have."""
    for role, column in product(("mode", "entry", "count"), ignored):
        is_headed = fitness(role, column.heading) in ((0,) if role == "count" else (0, 1))
        if is_headed and role not in roles and column.share(bool):
            cure = f"; {_as_modes(column, roles)} takes it in" * (role == "mode" and "state" in roles)
            table.note(f"{excerpt(column.heading)} was ignored: these {kind} take no {role}{cure}", warn=True)


def _doubt_survivors(table: DataTable, kind: str, roles: Roles, ignored: list[DataColumn]) -> None:
    """Survivors that are taken for failures would make every life too short."""
    if "censored" in roles:
        # In some of R's data sets, 1 under "cens" is a failure.
        heading = roles["censored"].heading
        table.note(
            f"1 or yes under {excerpt(heading)} was taken for a survivor", warn=heading.casefold() == "cens"
        )
    if kind == "lifetimes" and "time" in roles and NAMES_OUTAGE.search(roles["time"].heading.casefold()):
        table.note(f"{excerpt(roles['time'].heading)} was fitted as the time from up to down", warn=True)
    suspects = [
        own.heading
        for own in ignored
        if own.share(lambda cell: ending_named(cell) is StayEnd.SURVIVED)
        or (own.share(bool) and own.heading and not is_remark(own.heading))
    ]
    if suspects and not roles.keys() & {"event", "censored", "from", "lower", "mode"}:
        table.note(
            f"every row with a time counts as a failure. If {excerpts(suspects, 3)} tells the survivors, add "
            f"--column event={excerpt(suspects[0])}, or the same with censored or mode",
            warn=True,
        )


def _doubt_unit(table: DataTable, roles: Roles, ignored: list[DataColumn]) -> None:
    """A work order's number makes a unit of each row, and a plant's name one of all."""
    if "unit" not in roles:
        return
    (names, unit), heading = roles["unit"].coded, roles["unit"].heading
    if len(names) == len(unit) >= _FEWEST_TO_JUDGE:
        table.note(
            f"no two rows have the same {excerpt(heading)}; if it is not the unit, add --column unit=HEADING",
            warn=True,
        )
    for column in ignored:
        if fitness("unit", column.heading) is not None or _PLACE.fullmatch(column.heading):
            others, other = column.coded
            if len(others) < len(other) and len(np.unique(unit * len(others) + other)) > len(names):
                table.note(
                    f"rows of the same {excerpt(heading)} differ in {excerpt(column.heading)}. If they are "
                    f"different units, add --column unit={excerpt(f'{heading}+{column.heading}')}",
                    warn=True,
                )
