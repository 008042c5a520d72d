"""Measures for a reader: each value rounded to its error, and a long curve thinned to a few rows."""

from collections.abc import Iterator, Sequence

import numpy as np

from fvsmp.asked import place_of
from fvsmp.cli.terminal import table
from fvsmp.digits import error_text, rounded
from fvsmp.files.results.tables import Flat, arguments_in_use
from fvsmp.measures.arguments import heading
from fvsmp.piecewise import Array
from fvsmp.results import Result
from fvsmp.values import evenly_picked, filled

_WHOLE_UP_TO, _THINNED_TO = 25, 11


def measure_table(results: Sequence[Result], time_unit: str = "") -> str:
    """A row for each value, with the expected one beside it where there is one."""
    flats = [Flat.of(result) for result in results]
    along = arguments_in_use(flats)
    names = [heading(name, time_unit) for name in along]
    rows = [row for pair in zip(results, flats, strict=True) for row in _rows(*pair, along)]
    text = table(["measure", *names, "value", "error", "unit", "expected", ""], rows)
    if any(flat.value.size > _WHOLE_UP_TO for flat in flats):
        text += f"\n\nLong curves are shown at {_THINNED_TO} of their points."
    return text


def label(flat: Flat) -> str:
    """The measure's name, with the arguments that have no column."""
    arguments = flat.arguments if len(flat.arguments) <= 60 else f"{flat.arguments[:57]}..."
    return f"{flat.measure}({arguments})" if arguments else flat.measure


def argument_cells(flat: Flat, along: Sequence[str], row: int) -> list[str]:
    """Those that have a column."""
    return [f"{flat.given[name][row]:.10g}" if name in flat.along else "" for name in along]


def thinned(count: int) -> list[int]:
    """The rows to show out of `count`."""
    return evenly_picked(count, count if count <= _WHOLE_UP_TO else _THINNED_TO)


def _rows(result: Result, flat: Flat, along: Sequence[str]) -> Iterator[list[str]]:
    *_, values, errors = flat.numbers
    expected = None if result.measure.expected is None else np.ravel(filled(result.measure.expected))
    marks = {0: "not converged"} if _fell_short(flat) else {}
    if expected is not None and result.missed:
        marks[_furthest(values, expected)] = "MISSED"
    for row in sorted({*thinned(len(values)), *marks}):
        yield [
            label(flat) if row == 0 else "",
            *argument_cells(flat, along, row),
            rounded(values[row], errors[row]),
            error_text(errors[row]),
            flat.unit,
            "" if expected is None else f"{expected[row]:.10g}",
            marks.get(row, ""),
        ]


def _furthest(values: Array, expected: Array) -> int:
    """The row that misses by most, relative to its size or to a millionth of the largest."""
    floor = 1e-6 * np.abs(expected[np.isfinite(expected)]).max(initial=0)
    with np.errstate(all="ignore"):
        distance = np.abs(values - expected) / np.maximum(np.abs(expected), floor)
    return int(np.argmax(np.where(values == expected, 0, distance)))


def _fell_short(flat: Flat) -> bool:
    return not flat.converged and bool(flat.note) and not np.isnan(flat.value).all()


def remarks(results: Sequence[Result]) -> Iterator[str]:
    """The warnings and the missed expected values, one line each."""
    for number, result in enumerate(results, 1):
        place = place_of(number, result.measure)
        if result.estimate.note:
            yield f"warning: {place}: {result.estimate.note}"
        if result.missed:
            yield f"{place} missed its expected value, to within {result.measure.within:g}"
