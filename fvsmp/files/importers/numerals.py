"""Numbers as tables spell them: 0.5, 0,5, 1 000, 1,0E+01, 5%."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from fvsmp.errors import InputError, excerpt, unknown
from fvsmp.files.importers.workbooks import Exact, check_stored

_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "D": "e", "d": "e"}
)
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d{1,4})?(?: ?%)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_SIMPLE = {mark: re.compile(rf"-?\d+(?:[{mark}]\d+)?", re.ASCII) for mark in ".,"}
"""Most cells, which need no tidying."""
_SHORT = 3
"""With fewer significant figures, a number does not show by itself how it was rounded."""
_LARGEST_EXPONENT = 300
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(?:[ T].*)?|\d{1,2}[-. ]+[A-Z][a-z]{2}(?:[-. ]\d+)?")


class _Shown(NamedTuple):
    """How many significant figures and decimal places a number is written with."""

    figures: int
    places: int


class Numerals:
    """The reader of one table's numbers. Its decimal mark is `decimal`, or what the `cells` show."""

    def __init__(self, cells: Iterable[tuple[int, str]], delimiter: str, decimal: str | None) -> None:
        if decimal is not None and decimal not in (".", ","):
            raise unknown("decimal mark", decimal, ['"."', '","'])
        self._cells = list(cells)
        self.mark = decimal or _decimal_mark(self._cells, delimiter)

    def digits(self, cell: str) -> str | None:
        """The cell as Python spells a number, if it is one."""
        if isinstance(cell, Exact):
            return cell
        if _SIMPLE[self.mark].fullmatch(cell):
            return cell.replace(",", ".")
        text = _plain(cell)
        if not _SPELLINGS[self.mark].fullmatch(text):
            return None
        text = re.sub("[, ']" if self.mark == "." else "[. ']", "", text).replace(",", ".")
        return str(Decimal(text[:-1]).scaleb(-2)) if text.endswith("%") else text

    def value(self, cell: str) -> float | None:
        """The number, or None if the cell holds something else."""
        check_stored(cell)
        digits = self.digits(cell)
        if digits is None:
            if is_numeral(cell):
                raise InputError(f'{excerpt(cell)} does not have the decimal mark "{self.mark}"')
            if _DATE.fullmatch(cell):
                raise InputError(
                    f"{excerpt(cell)} is a date; format the cell as a number, and type it again. "
                    'A log of dates is read by "fvsmp fit"'
                )
            return None
        value = float(digits)
        if not math.isfinite(value) or (value == 0 and Decimal(digits) != 0):
            raise InputError(f"{excerpt(cell)} is beyond the range of double precision")
        return value

    def last_digit(self, cell: str) -> float:
        """What one unit in the cell's last place is worth."""
        return 10.0 ** min(-self._shown(cell).places, _LARGEST_EXPONENT)

    def rounding(self, cell: str) -> float:
        """How far the number may be from what was rounded to give it.

        Whole numbers count as exact. A short one has lost its last zeros: beside 0.0476, 0.9 is 0.900.
        """
        figures, places = self._shown(cell)
        if not figures or (places <= 0 and (figures < _SHORT or "e" not in cell.lower())):
            return 0.0
        if figures < _SHORT:
            most = self._most_shown
            places = min(most.places, places + max(most.figures, 2) - figures)
        return 0.5 * 10.0 ** min(-places, _LARGEST_EXPONENT) if places > 1 or figures >= _SHORT else 0.0

    def _shown(self, cell: str) -> _Shown:
        _, figures, exponent = Decimal(self.digits(cell) or 0).as_tuple()
        return _Shown(len(figures) if any(figures) else 0, -int(exponent))

    @cached_property
    def _most_shown(self) -> _Shown:
        shown = [self._shown(cell) for cell in {cell for _, cell in self._cells}]
        fractions = [own for own in shown if own.places > 0] or [_Shown(0, 0)]
        return _Shown(max(own.figures for own in fractions), max(own.places for own in fractions))


def _plain(cell: str) -> str:
    """Without typography, and without the apostrophe or ="..." that marks a number as text."""
    text = cell.translate(_PLAIN).removeprefix("'")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def is_numeral(cell: str) -> bool:
    text = _plain(cell)
    return any(spelling.fullmatch(text) for spelling in _SPELLINGS.values())


def is_zero(cell: str) -> bool:
    return not re.search("[1-9]", cell.lower().partition("e")[0]) and is_numeral(cell)


def _decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """0,5 shows the mark for sure. 1,500 does not: it is taken only if the rest agrees."""
    sure: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for line, cell in cells:
        if ("," in cell or "." in cell) and not isinstance(cell, Exact):
            fitting = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(_plain(cell))]
            if fitting:
                found, mark = (sure, fitting[0]) if len(fitting) == 1 else (doubtful, ".,"["," in cell])
                if mark not in found:
                    found[mark] = f"{excerpt(cell)} on line {line}"
    if len(sure) == 2:
        raise InputError(f"{sure['.']} has a decimal point, and {sure[',']} a decimal comma; use one mark")
    # Spreadsheets separate by semicolons just where the comma is the decimal mark.
    mark = next(iter(sure), "," if delimiter == ";" else ".")
    for other in doubtful.keys() - {mark}:
        raise InputError(
            f'{doubtful[other]} may hold decimals or thousands; say which with decimal = "," or decimal = "."'
        )
    return mark
