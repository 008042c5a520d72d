"""The part that each column of a from/to list plays."""

import re
from typing import NamedTuple

from fvsmp.errors import InputError, excerpt, unknown
from fvsmp.files.importers.cells import TITLES, Row, Sheet
from fvsmp.files.importers.chain import Options
from fvsmp.files.importers.dimensions import find_unit, spaced, split_unit, unit_alone
from fvsmp.files.importers.headings import (
    NO_HEADING,
    TIMINGS,
    Heading,
    Meaning,
    folded,
    heading_of,
    is_remark,
)
from fvsmp.files.importers.numerals import is_numeral

_ROLES = {
    "from": ("(state)?from(state)?", "(state)?(source|src|origin)(state)?"),
    "to": ("(state)?to(state)?", "(state)?(target|dest|dst|destination)(state)?"),
    "probability": ("(transition)?(p|prob|probability)",),
    "keep_age": ("keepage",),
    "clock": ("clock(name)?",),
    "speed": ("(clock)?speed",),
}
"""The headings of each role. The first kind, if it is there, leaves the second to other uses."""
_LOOSE_ENDS = {
    "from": "(state)?(start|current|initial|old|previous|von|de|départ|desde|origen|i|row|(var)?1)(state)?",
    "to": "(state)?(end|next|final|new|nach|vers|à|arrivée|hacia|destino|j|col|column|(var)?2)(state)?",
}
"""These may be names of states too, so they are no proof of a list."""
_PLAIN_TIMING = re.compile(
    r"((failure|repair|transition|hazard) ?)?(rate|intensity|hazard|lambda|λ)s?( ?(or|/)? ?law| per .+)?"
    r"|after|law|distribution"
)
"""Any other rate, such as a "labour rate", has no precedence over a time."""
_UNITS = re.compile(r"(time|rate)?(units?|uom|einheit|unité|unidad|basis|per)(oftime|ofmeasure)?")
_DEFAULT_HEADERS = (["0", "1", "2"], ["V1", "V2", "V3"], ["level_0", "level_1", "0"])
"""What pandas and R write above columns that have no names."""
_TIMED = (Meaning.RATE, Meaning.LAW, Meaning.MEAN)


class Timing(NamedTuple):
    """A column that may time a row's transition. Of those that a row fills, the lowest `tier` counts."""

    position: int
    heading: Heading
    tier: int = 0


class ListColumns(NamedTuple):
    """`roles` place from, to, and any of probability, keep_age, clock, speed and unit."""

    header: Row | None
    roles: dict[str, int]
    timings: list[Timing]
    rows: list[Row]


def _word(heading: str) -> str:
    """A heading's letters and digits, up to a unit in brackets."""
    return re.sub(r"[\W_]", "", re.split(r"[(\[]", heading.casefold())[0])[:60]


def _headed(row: Row, pattern: str) -> list[int]:
    return [k for k, cell in enumerate(row.cells) if re.fullmatch(pattern, _word(cell))]


def named_header(rows: list[Row]) -> int | None:
    """The index of the row that has the headings "from" and "to"."""
    for k, row in enumerate(rows[:TITLES]):
        if all(_headed(row, "|".join(_ROLES[role])) for role in ("from", "to")):
            return k
    return None


def find_columns(sheet: Sheet, options: Options) -> ListColumns | None:
    """The columns, if the rows can be those of a list."""
    start = named_header(sheet.rows)
    if start is None:
        return _without_known_ends(sheet, options)
    header, rows = sheet.rows[start], without_row_names(sheet, start)
    return _by_headings(header, _roles(header), rows, options)


def without_row_names(sheet: Sheet, start: int) -> list[Row]:
    """The rows below the header at `start`. R's write.table numbers them in a column with no heading."""
    header, rows = sheet.rows[start], sheet.rows[start + 1 :]
    if not rows or any(len(row.cells) != len(header.cells) + 1 for row in rows):
        return rows
    numbers = [row.cells[0] for row in rows]
    if not all(map(str.isdigit, numbers)) or len(set(numbers)) < len(numbers):
        return rows
    # Between commas, the cell too many may be the decimals of a number.
    if sheet.delimiter == "," and all(row.cells[-1].isdigit() and is_numeral(row.cells[1]) for row in rows):
        return rows
    return [Row(line, cells[1:]) for line, cells in rows]


def _roles(header: Row) -> dict[str, int]:
    roles = {}
    for role, patterns in _ROLES.items():
        # A third column holds the laws. And without clocks, a speed is more likely that of a machine.
        if (role == "clock" and header.filled <= 3) or (role == "speed" and "clock" not in roles):
            continue
        found = next(filter(None, (_headed(header, pattern) for pattern in patterns)), [])
        if len(found) > 1:
            raise InputError(f'line {header.line}: two columns are headed as "{role}"')
        if found:
            roles[role] = found[0]
    return roles


def unit_column(header: Row, rows: list[Row], taken: set[int]) -> int | None:
    """The column that gives each row its unit of time. One that is headed "unit" may name equipment."""
    for k, heading in enumerate(header.cells):
        cells = {row.at(k) for row in rows if row.filled > 1 and row.cells != header.cells} - {""}
        if k in taken or not cells:
            continue
        if heads_units(heading):
            if any(map(_is_like_a_unit, cells)):
                return k
        elif _are_units(cells) and not _is_known(heading):
            return k
    return None


def heads_units(heading: str) -> bool:
    return bool(_UNITS.fullmatch(_word(heading)))


def _is_like_a_unit(cell: str) -> bool:
    """It may count anything, as in f/yr, and need not be known, as in "per demand"."""
    unit = find_unit(cell).unit if re.match(r"\D*/", cell) else unit_alone(cell)
    return bool(unit or re.search(r"(?i)\bper\b|1/", cell))


def _are_units(cells: set[str]) -> bool:
    """Single letters are more likely codes: S for suspended, Y for yes."""
    if all(len(cell) == 1 and cell != "h" for cell in cells):
        return False
    return all(unit_alone(cell) and not re.match(r"(?!1/[^\W\d])[\d.]", cell) for cell in cells)


def _by_headings(header: Row, roles: dict[str, int], rows: list[Row], options: Options) -> ListColumns:
    if (position := unit_column(header, rows, set(roles.values()))) is not None:
        roles["unit"] = position
    others = {k: heading_of(cell) for k, cell in enumerate(header.cells) if k not in roles.values()}
    if "probability" not in roles:
        for k in [k for k, own in others.items() if own.meaning is Meaning.PROBABILITY][:1]:
            if not any(own.meaning in (Meaning.RATE, Meaning.LAW) for own in others.values()):
                roles["probability"] = k
                del others[k]
    if options.column is not None:
        timings = [_chosen(header, options.column)]
    else:
        timings = _timings(header, others, "probability" in roles, options)
    if not timings:
        timings = [Timing(roles["probability"], heading_of(header.cells[roles["probability"]]))]
    roles = {role: k for role, k in roles.items() if k not in [own.position for own in timings]}
    if not {"from", "to"} <= roles.keys():
        raise InputError(f"line {header.line}: the column {excerpt(options.column)} holds states")
    return ListColumns(header, roles, timings, rows)


def column_headed(header: Row, name: str) -> int | None:
    """The position of the one column that has this heading."""
    found = [k for k, cell in enumerate(header.cells) if folded(cell) == folded(name)]
    if len(found) > 1:
        raise InputError(f"line {header.line}: {len(found)} columns are headed {excerpt(name)}")
    return found[0] if found else None


def _chosen(header: Row, name: str) -> Timing:
    position = column_headed(header, name)
    if position is None:
        raise unknown("column", name, filter(None, header.cells))
    return Timing(position, heading_of(header.cells[position]))


def _timings(
    header: Row, others: dict[int, Heading], has_probability: bool, options: Options
) -> list[Timing]:
    """Columns of rates, laws or mean times; failing those, the only one that could be meant."""
    times = [k for k, heading in others.items() if heading.meaning is Meaning.TIME]
    plain = [k for k, heading in others.items() if _is_plain(heading)]
    rest = [k for k, heading in others.items() if heading.meaning in _TIMED and k not in plain]
    if not plain and any(others[k].meaning is Meaning.RATE for k in rest):
        rest += times
    if plain or rest:
        return [Timing(k, others[k], tier) for tier, own in enumerate((plain, rest)) for k in own]
    if has_probability and not times:
        return []
    named = [k for k, heading in others.items() if heading.text and not is_remark(heading.text)]
    candidates = times if has_probability or (len(times) == 1 and options.values) else named or list(others)
    if len(candidates) != 1:
        listed = " or ".join(excerpt(others[k].text) for k in candidates[:5])
        choice = f', or choose {listed} with column = "heading"' if candidates else ""
        raise InputError(f'line {header.line}: head the column of rates or laws "rate" or "law"{choice}')
    return [Timing(candidates[0], others[candidates[0]])]


def _is_plain(heading: Heading) -> bool:
    words = re.split(r"[(\[]", spaced(heading.text))[0].strip(" :")
    return heading.meaning is not Meaning.OTHER and bool(_PLAIN_TIMING.fullmatch(words))


def _without_known_ends(sheet: Sheet, options: Options) -> ListColumns | None:
    """Three columns are from, to and rate. More need a heading for each end."""
    wide = [row for row in sheet.rows if row.filled > 2]
    if not wide:
        return None
    first = wide[0]
    start = sheet.rows.index(first)
    states = {folded(cell) for row in wide[1:] for cell in row.cells[:-1]}
    for title in sheet.rows[:start]:
        if title.filled == 2 and not states.isdisjoint(map(folded, title.cells)):
            raise InputError(f"line {title.line}: a transition needs a source, a target and a rate or a law")
    headings = [cell for cell in first.cells if cell]
    is_numbered = headings in _DEFAULT_HEADERS and len(wide) > 1 and not is_numeral(wide[1].cells[-2])
    if not is_numbered and not _are_headings(headings, states):
        if any(len(row.cells) > 3 for row in wide[:2]):
            return None
        return ListColumns(None, {"from": 0, "to": 1}, [Timing(2, NO_HEADING)], sheet.rows[start:])
    rows = without_row_names(sheet, start)
    ends = {role: _headed(first, pattern) for role, pattern in _LOOSE_ENDS.items()}
    positions = [k for k, cell in enumerate(first.cells) if cell]
    if not is_numbered and all(len(found) == 1 for found in ends.values()):
        columns = _by_headings(first, {role: found[0] for role, found in ends.items()}, rows, options)
    elif len(positions) != 3 or any(len(row.cells) > len(first.cells) for row in rows[:1]):
        return None
    else:
        timed = next((k for k in reversed(positions) if _is_known(first.cells[k])), positions[-1])
        source, target = (k for k in positions if k != timed)
        heading = NO_HEADING if is_numbered else heading_of(first.cells[timed])
        columns = ListColumns(first, {"from": source, "to": target}, [Timing(timed, heading)], rows)
    position, heading, _ = columns.timings[0]
    if len(positions) == 3 and position == positions[-1] and heading.meaning is Meaning.UNKNOWN:
        return columns._replace(timings=[Timing(position, heading._replace(meaning=Meaning.IMPLIED))])
    return columns


def _are_headings(cells: list[str], states: set[str]) -> bool:
    """A transition would share a state with the later rows, or end in a number or a law."""
    if not states or not states.isdisjoint(map(folded, cells[:2])):
        return False
    last = cells[-1]
    return _is_known(last) or not (is_numeral(split_unit(last)[0]) or re.match(r"\w+\(.*\d|\d+/\d", last))


def _is_known(heading: str) -> bool:
    """Whether this heads a column of numbers for sure."""
    own = heading_of(heading)
    if re.match(r"\w+\(", heading) and not own.unit:
        return False
    return own.meaning in TIMINGS
