"""The names on the two sides of a matrix, which tools and people spell differently."""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import takewhile
from typing import NamedTuple

from fvsmp.files.importers.headings import folded

_SIDE = re.compile(r"(?i:^(from|to)[\s_.:-]+|[\s_.(]+(from|to)\)?$)|^(From|To|from|to)(?=[A-Z\d])")
_DECORATION = re.compile(r"^(→|->) ?| ?(→|->|\(t( ?\+ ?1)?\))$")
_NUMBERED = re.compile(r"\[,?(\d+),?\]|[VX](\d+)|(\d+)(?:[.,]0+)?")
"""R's [,1], [1,], V1 and X1, and the 1.0 of a column of floats."""
_WHOLE = re.compile(r"\d{1,9}[.,]0+|\d\.\d+[eE]\+0\d")


class Sides(NamedTuple):
    """The state of each row and of each column. Rows may be fewer: absorbing states need none."""

    sources: list[str]
    targets: list[str]


def side_of(names: Sequence[str]) -> str:
    """The word "from" or "to", if every one of `names` carries it."""
    marks = {found[found.lastindex or 0].lower() if (found := _SIDE.search(name)) else "" for name in names}
    return marks.pop() if len(marks) == 1 else ""


def whole_number(name: str) -> str:
    """1 for 1.0, and any other name as it is."""
    if _WHOLE.fullmatch(name) and (number := float(name.replace(",", "."))).is_integer():
        return str(int(number))
    return name


def counts_up(names: Sequence[str]) -> bool:
    """Whether these are the names that a tool gives by default: 0, 1, 2, ..., or V1, V2, ..."""
    numbers = [_bare(name) for name in names]
    first = int(numbers[:1] == ["1"])
    return numbers == [str(first + k) for k in range(len(names))]


def _bare(name: str) -> str:
    name = whole_number(_DECORATION.sub("", _SIDE.sub("", name, count=1)))
    numbered = _NUMBERED.fullmatch(name)
    return numbered[numbered.lastindex or 0] if numbered else name


def _essence(name: str) -> str:
    """R turns what is no letter or digit into a point, and puts an X before a digit."""
    return re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]", "", folded(_bare(name))))


def matched(rows: Sequence[str], columns: Sequence[str], words: Collection[str]) -> Sides | None:
    """The states, if the first of `rows` name those of `columns`.

    Where the two spell a name differently, the spelling in `words` holds, and otherwise the row's.
    """
    keys: tuple[Callable[[str], str], ...] = (str, folded, _essence)
    leading = {key: _leading(rows[: len(columns)], columns, key) for key in keys}
    key = max(keys, key=lambda own: len(leading[own]))
    if not leading[key]:
        return None
    row_of = {key(row): row for row in leading[key]}
    names = {key(column): _spelling(row_of.get(key(column)), column, key, words) for column in columns}
    return Sides([names[key(row)] for row in leading[key]], [names[key(column)] for column in columns])


def _leading(rows: Sequence[str], columns: Sequence[str], key: Callable[[str], str]) -> list[str]:
    known = set(map(key, columns))
    if len(known) < len(set(columns)):
        return []
    return list(takewhile(lambda row: key(row) in known, rows))


def _spelling(row: str | None, column: str, key: Callable[[str], str], words: Collection[str]) -> str:
    written = [column] if row is None else [row, column]
    bare = [_bare(name) for name in written]
    choices = bare + written if key is _essence else written + bare
    choices += [re.sub(r"(?i)^state[ _]", "", name) for name in bare]
    return next((name for name in choices if name in words), choices[0])


def by_position(rows: Sequence[str], columns: Sequence[str], words: Collection[str]) -> Sides | None:
    """The states, if one side names them and the other only counts them."""
    if len(rows) != len(columns) or counts_up(rows) == counts_up(columns):
        return None
    numbers, names = (rows, columns) if counts_up(rows) else (columns, rows)
    if any(_NUMBERED.fullmatch(name) or not re.search(r"[^\W\d]", name) for name in names):
        return None
    choices = [list(names), [_bare(name) for name in names], [_bare(number) for number in numbers]]
    states = max(choices, key=lambda own: sum(name in words for name in own))
    return Sides(states, states)


def as_called(names: Sequence[str], words: Collection[str]) -> list[str]:
    """The names of one side, or their plain forms if those are what `words` use."""
    choices = [list(names), [_bare(name) for name in names]]
    return max(choices, key=lambda own: sum(name in words for name in own))
