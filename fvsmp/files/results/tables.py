"""Results as flat data: the rows of a tidy table, and CSV that a spreadsheet opens safely."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fvsmp.asked import Measure, arguments_text, coordinates
from fvsmp.estimate import Estimate
from fvsmp.files.atomic import PathLike, replacing
from fvsmp.frames import Tabular
from fvsmp.measures.arguments import AXES
from fvsmp.piecewise import Array
from fvsmp.progress import step
from fvsmp.results import Result
from fvsmp.values import filled, unfilled

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


class Flat(NamedTuple):
    """A result as bare numbers. `numbers` has a row for each of `along`, then the values and the errors."""

    measure: str
    arguments: str
    along: Sequence[str]
    shape: Sequence[int]
    converged: bool
    note: str
    unit: str
    time_unit: str
    numbers: Array

    @classmethod
    def of(cls, result: Result) -> "Flat":
        measure, estimate = result.measure, result.estimate
        given = coordinates(measure)
        value, error = filled(estimate.value), filled(estimate.error)
        # An undefined measure has one None for all the times asked.
        shape = np.broadcast(value, *given.values()).shape
        numbers = np.empty((len(given) + 2, *shape))
        for row, array in enumerate([*given.values(), value, np.where(np.isnan(value), np.nan, error)]):
            numbers[row] = array
        head = (measure.name, arguments_text(measure), tuple(given), shape)
        return cls(
            *head,
            bool(estimate.converged),
            estimate.note,
            result.unit,
            result.time_unit,
            numbers.reshape(len(numbers), -1),
        )

    @classmethod
    def of_value(cls, measure: Measure, value: Any) -> "Flat":
        """Of a value whose error does not matter."""
        return cls.of(Result(measure, Estimate(value, 0.0, True)))

    @property
    def given(self) -> dict[str, Array]:
        """The row of each of `along`."""
        return dict(zip(self.along, self.numbers, strict=False))

    @property
    def value(self) -> Array:
        return self.numbers[-2].reshape(self.shape)

    @property
    def error(self) -> Array:
        return self.numbers[-1].reshape(self.shape)

    def title(self, position: int) -> str:
        """What one of its values is called, such as "state_probability (state=repair, t=500)"."""
        places = [f"{name}={own[position]:.6g}" for name, own in self.given.items()]
        about = ", ".join(filter(None, [f"{self.arguments:.60}", *places]))
        return f"{self.measure} ({about})" if about else self.measure

    def csv_lines(self, leading: Sequence[Any], along: Sequence[str]) -> list[str]:
        """One line for each value: `leading`, then the `result_columns` for `along`."""
        before = csv_line([*leading, self.measure, self.arguments])
        after = csv_line([self.converged, self.note])
        rows = dict(zip([*self.along, "value", "error"], self.numbers.tolist(), strict=True))
        blank = [math.nan] * self.numbers.shape[1]
        columns = [map(_number_cell, rows.get(name, blank)) for name in (*along, "value", "error")]
        return [f"{before},{','.join(cells)},{after}" for cells in zip(*columns, strict=True)]


def result_columns(along: Iterable[str]) -> list[str]:
    """The header of a tidy table whose measures take the arguments `along`."""
    return ["measure", "arguments", *along, "value", "error", "converged", "note"]


def failure_line(leading: Sequence[Any], along: Sequence[str], message: str) -> str:
    """The line that stands in a tidy table for a case or a point that failed."""
    return csv_line([*leading, None, None, *[None] * len(along), None, None, False, f"failed: {message}"])


def arguments_in_use(flats: Iterable[Flat]) -> list[str]:
    """The `AXES` that need a column. There always is one for the time."""
    used = {"t"}.union(*(flat.along for flat in flats))
    return [name for name in AXES if name in used]


def stored_estimate(value: Array, error: Array, converged: Any, note: str) -> Estimate:
    """The estimate whose `filled` values and errors these are."""
    if value.size and np.isnan(value).all():
        return Estimate(None, None, bool(converged), note)
    return Estimate(unfilled(value), unfilled(error), bool(converged), note)


def write_csv(path: PathLike, header: Sequence[str], lines: Iterable[str]) -> None:
    """Write UTF-8 CSV, line by line and atomically. Each of `lines` comes from `csv_line`."""
    with (
        step(f"writing {path}"),
        replacing(path) as temporary,
        open(temporary, "w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        file.writelines(f"{line}\n" for line in chain([csv_line(header)], lines))


def write_table(path: PathLike, result: Tabular) -> None:
    """Write the rows of its `to_dataframe` as CSV."""
    columns = result._columns()
    write_csv(path, list(columns), map(csv_line, zip(*columns.values(), strict=True)))


def csv_line(cells: Iterable[Any]) -> str:
    """One line of CSV, without its end. Numbers keep all their digits."""
    return ",".join(map(csv_cell, cells))


def csv_cell(cell: Any) -> str:
    """One cell. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    The csv module cannot be told to quote a semicolon, at which many spreadsheets split a line.

    >>> print(*map(csv_cell, ["=1+1", "a;b", -2.5, True, math.nan, "up"]), sep=",")
    '=1+1,"a;b",-2.5,true,,up
    """
    if isinstance(cell, float):
        return _number_cell(float(cell))
    if isinstance(cell, str):
        text = f"'{cell}" if _FORMULA.match(cell) else cell
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
    return "" if cell is None else str(cell).lower()


def _number_cell(number: float) -> str:
    return "" if math.isnan(number) else repr(number)
