"""Field data as columns, with the place of each row and an account of what was done to them."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from fvsmp.errors import InputError, counted, excerpt
from fvsmp.files.importers.quantities import MISSING, NOTHING
from fvsmp.files.notes import ReadingNote
from fvsmp.piecewise import Array, Indices, Mask

EMPTY = frozenset((*NOTHING, *MISSING, "NaT", "null", "?"))
MOST = 0.8
"""The share of a column's cells that shows what it holds."""
_SAMPLE = 100


@dataclass(frozen=True, eq=False)
class DataColumn:
    """Its `cells` are text, or an array if they came as numbers. `aliases` are other names for it."""

    heading: str
    cells: list[str] | Array
    aliases: tuple[str, ...] = ()
    borrows_day: bool = False
    """Whether these are times of day that were given the date of another moment in their row."""

    @cached_property
    def coded(self) -> tuple[list[str], Indices]:
        """The distinct cells as text, and which of them each row has."""
        if isinstance(self.cells, np.ndarray):
            numbers, codes = np.unique(self.cells, return_inverse=True)
            return [*map(_as_text, numbers.tolist())], codes
        numbering: dict[str, int] = {}
        codes = np.array([numbering.setdefault(cell, len(numbering)) for cell in self.cells], dtype=np.int64)
        return list(numbering), codes

    @property
    def texts(self) -> list[str]:
        if isinstance(self.cells, list):
            return self.cells
        distinct, codes = self.coded
        return [distinct[code] for code in codes.tolist()]

    def text(self, row: int) -> str:
        cell = self.cells[row]
        return cell if isinstance(cell, str) else _as_text(cell.item())

    def share(self, test: Callable[[str], object]) -> float:
        """How many of the first filled cells pass. Those that came as numbers count as text."""
        return sum(count for cell, count in self._sample.items() if test(cell)) / (self._sample.total() or 1)

    @cached_property
    def _sample(self) -> Counter[str]:
        cells = (self.text(row) for row in range(len(self.cells)))
        return Counter(islice((cell for cell in cells if cell not in EMPTY), _SAMPLE))


def _as_text(number: float) -> str:
    return "" if math.isnan(number) else repr(number).removesuffix(".0")


@dataclass
class DataTable:
    """`lines` number the rows, as lines of a file or as rows from 1. `notes` grow as it is read."""

    columns: list[DataColumn]
    lines: Indices
    noun: str = "row"
    delimiter: str = ""
    notes: list[ReadingNote] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"{self.noun} {self.lines[row]}"

    def note(self, text: str, warn: bool = False) -> None:
        self.notes.append(ReadingNote(text, warn))

    def remark(self, rows: Mask | Indices, what: str, warn: bool = False) -> None:
        """Say `what` was done to these rows, if there are any."""
        self.remark_lines(self.lines[rows].tolist(), what, warn)

    def remark_lines(self, lines: list[int], what: str, warn: bool = False) -> None:
        if len(lines) > 1:
            self.note(f"{what}: {len(lines):,} rows, from {self.noun} {min(lines)}", warn)
        elif lines:
            self.note(f"{what}: 1 row, {self.noun} {lines[0]}", warn)

    def refuse(self, rows: Mask, cause: str, *shown: DataColumn) -> None:
        """If there are any such rows, raise an error with the place of the first, and its `shown` cells."""
        if count := int(np.count_nonzero(rows)):
            first = int(rows.argmax())
            cells = ", ".join(f"{excerpt(own.heading)} is {excerpt(own.text(first))}" for own in shown)
            others = f". So it is in {counted(count - 1, 'more row')}" * (count > 1)
            raise InputError(f"{self.place(first)}: {cause}{f' ({cells})' * bool(shown)}{others}")


def table_in_memory(data: Any) -> DataTable:
    """From a data frame, a mapping of headings to columns, or the lifetimes alone."""
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if hasattr(data, "columns") and not isinstance(data, Mapping):
        data = data.reset_index() if any(getattr(getattr(data, "index", None), "names", ())) else data
        headings = list(data.columns)
        if len(set(headings)) < len(headings):
            raise InputError("two columns have the same heading; rename one")
        data = {heading: data[heading] for heading in headings}
    elif not isinstance(data, Mapping):
        data = {"time": data}
    columns = [_column(str(heading), values) for heading, values in data.items()]
    if len({len(column.cells) for column in columns}) != 1:
        lengths = ", ".join(f"{excerpt(own.heading)} has {len(own.cells)}" for own in columns[:10])
        raise InputError(f"the columns must have the same number of rows; {lengths or 'there are none'}")
    return DataTable(columns, np.arange(1, len(columns[0].cells) + 1))


def _column(heading: str, values: Any) -> DataColumn:
    if isinstance(values, (str, bytes)) or not isinstance(values, Iterable):
        raise InputError(
            "give a file, a data frame, or columns such as {'time': [...], 'event': [...]}; "
            f"got {values!r:.60}"
        )
    if isinstance(values, np.ma.MaskedArray) or not hasattr(values, "__array__"):
        values = values.tolist() if isinstance(values, np.ndarray) else list(values)
        are_numbers = all(isinstance(value, (int, float, np.number)) for value in values)
        values = np.array(values, float) if are_numbers else np.fromiter(values, object, len(values))
    array = np.asarray(values)
    if array.ndim != 1 or (array.dtype == object and len(array) and isinstance(array[0], (list, tuple))):
        raise InputError(
            "each column must be a plain list; name several as in {'time': [...], 'event': [...]}"
        )
    if array.dtype.kind in "biuf":
        return DataColumn(heading, array if array.dtype.kind in "iu" else array.astype(float))
    if array.dtype.kind == "m":
        return DataColumn(f"{heading} (hours)", array / np.timedelta64(1, "h"), aliases=(heading,))
    if array.dtype.kind == "M":
        return DataColumn(heading, np.datetime_as_string(array.astype("M8[us]")).tolist())
    return DataColumn(heading, [" ".join(str(value).split()) for value in array.tolist()])
