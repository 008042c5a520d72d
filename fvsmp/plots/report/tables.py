"""The tables of a report, as plain text in rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from fvsmp.digits import error_text, rounded
from fvsmp.files.results.tables import Flat
from fvsmp.markup import MOST_ROWS
from fvsmp.measures.arguments import heading
from fvsmp.measures.catalogue import MEASURES
from fvsmp.results import Result
from fvsmp.values import evenly_picked, filled

_ROWS_OF_A_CURVE = 11
_LETTERS_ACROSS, _GAP, _LONG_WORD = 90, 2, 24
"""What a printed page has room for, what lies between two columns, and the longest word to keep whole."""


@dataclass(frozen=True)
class PageTable:
    """Its first rows, with the count of the others."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left_out: int

    @classmethod
    def of(
        cls, header: Sequence[str], rows: Iterable[Sequence[str]], count: int | None = None
    ) -> "PageTable":
        """Of `count` rows in all, and without the columns that are empty in every row."""
        first = list(islice(rows, MOST_ROWS))
        used = [k for k, column in enumerate(zip(*first, strict=True)) if any(column)]
        kept = [[row[k] for k in used] for row in first]
        return cls([header[k] for k in used], kept, (count or len(first)) - len(first))

    @cached_property
    def _longest_whole(self) -> int:
        columns = zip(self.header, *self.rows, strict=True)
        letters = sum(_GAP + max(map(_longest_word, column)) for column in columns)
        return _LONG_WORD if letters <= _LETTERS_ACROSS else _LONG_WORD // 2

    def may_break(self, cell: str) -> bool:
        """Whether it has a word so long that the table fits a page only if that is broken."""
        return _longest_word(cell) > self._longest_whole


def _longest_word(text: str) -> int:
    return max(map(len, text.split()), default=0)


class MeasureTable(NamedTuple):
    name: str
    arguments: str
    meaning: str
    values: PageTable
    cautions: Sequence[str]


def measure_table(result: Result) -> MeasureTable:
    flat = Flat.of(result)
    *given, values, errors = flat.numbers
    header = [heading(name, flat.time_unit) for name in flat.along]
    header += [f"value [{flat.unit}]" if flat.unit else "value", "error", "expected"]
    rows = (
        [
            *(f"{own[row]:.10g}" for own in given),
            rounded(values[row], errors[row]),
            error_text(errors[row]),
            f"{np.ravel(filled(result.measure.expected))[row]:.10g}" if result.missed else "",
        ]
        for row in evenly_picked(len(values), _ROWS_OF_A_CURVE)
    )
    cautions = [flat.note] * bool(flat.note) + ["it missed its expected value"] * result.missed
    meaning = MEASURES[flat.measure].description.replace("`", "")
    return MeasureTable(
        flat.measure, f"{flat.arguments:.200}", meaning, PageTable.of(header, rows, len(values)), cautions
    )
