"""From the cells of a table to rates and laws in the case's unit of time.

Every table comes through here, whatever its layout. A number is a rate, a mean time or a probability
by what stands with it: the unit in its cell or its row, its heading, a title, or the case's `values`.
Where these leave two readings, or contradict each other, the table is refused.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fvsmp import units
from fvsmp.errors import InputError, excerpt
from fvsmp.files.formulas.functions import CONSTANTS
from fvsmp.files.importers.chain import AS_PROBABILITIES, Entry, Options
from fvsmp.files.importers.dimensions import StatedUnit, clock_hours, find_unit, split_unit
from fvsmp.files.importers.headings import Heading, Meaning, caption_of, is_nondescript
from fvsmp.files.importers.numerals import Numerals
from fvsmp.files.importers.quantities import quantity, timing_key
from fvsmp.files.importers.workbooks import Exact
from fvsmp.syntax import names_in

_SETTLE = 'Set values = "mean times" or values = "rates"'
_UNTOLD = (Meaning.ABSENT, Meaning.IMPLIED, Meaning.UNKNOWN)
"""Headings that leave it to a title to say what the numbers are."""


class Figure(NamedTuple):
    """A cell that times a transition. `unit_cell` is its row's entry in a column of units."""

    source: str
    target: str
    cell: str
    line: int
    heading: Heading
    unit_cell: str = ""

    @property
    def row_unit(self) -> StatedUnit | None:
        return find_unit(self.unit_cell).unit if self.unit_cell else None


class _Parted(NamedTuple):
    text: str
    unit: StatedUnit | None


class Timings:
    """The `entries` of some figures, with an `account` of how they were read, and `warnings`.

    `captions` are the lines of text around the table.
    """

    def __init__(
        self, figures: Sequence[Figure], numerals: Numerals, captions: Sequence[str], options: Options
    ) -> None:
        self._numerals = numerals
        self._options = options
        self._warnings: dict[str, None] = {}
        self._kinds: dict[str, None] = {}
        self._converted: dict[StatedUnit, None] = {}
        self._rows_say_per = any(figure.row_unit and figure.row_unit.per for figure in figures)
        cells = [_parted(figure.cell, options) for figure in figures]
        values = [quantity(cell.text, numerals, own.line) for own, cell in zip(figures, cells, strict=True)]
        self._is_generator = any(isinstance(value, float) and value < 0 for value in values)
        self._caption = caption_of(captions)
        stated = [self._unit(figure, cell) for figure, cell in zip(figures, cells, strict=True)]
        if self._caption.unread and not any(stated):
            self._warn(f"{excerpt(self._caption.text)} may give the table's unit, but nothing was converted")
        self._base = self._base_unit(figures, stated)
        self.entries = [*map(self._entry, figures, cells, values, stated)]
        self.are_stated = options.values is not None or "mean times" in self._kinds or bool(self._base)
        """Whether something other than a heading says that the numbers are no probabilities."""

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings)

    @property
    def account(self) -> str:
        kinds = " and ".join(self._kinds) or "rates"
        stated = ", ".join(map(str, self._converted))
        if stated and self._base:
            return f"{kinds}, converted from {stated} to {self._base}s"
        if stated:
            return f"{kinds}, times {stated}"
        return f"{kinds}, with time in {self._base}s" if self._base else kinds

    def _unit(self, figure: Figure, cell: _Parted) -> StatedUnit | None:
        """The nearest statement holds. A heading may add a multiplier to a column of units."""
        if cell.unit:
            return cell.unit
        around = figure.row_unit or self._caption.unit
        own = figure.heading.unit
        if own and not own.time and around:
            return around._replace(multiplier=around.multiplier * own.multiplier)
        return figure.row_unit or own or around

    def _base_unit(self, figures: Sequence[Figure], stated: Sequence[StatedUnit | None]) -> str | None:
        """The unit of the model's times: the case's, or else the table's only one."""
        first: dict[str, tuple[str, int]] = {}
        for figure, unit in zip(figures, stated, strict=True):
            if unit and unit.time and unit.time not in first:
                first[unit.time] = (excerpt(figure.unit_cell or unit), figure.line)
        base = units.unit_named(self._options.time_unit)
        if base is None and len(first) > 1:
            (one, above), (other, line), *_ = first.values()
            raise InputError(
                f"line {line}: the unit {other} differs from {one} on line {above}; "
                f"to have them converted, {units.time_unit_needed(self._options.time_unit)}"
            )
        own = next(iter(first), None)
        if base is None and own and self._options.time_unit:
            self._warn(f"the table is in {own}s, and {units.time_unit_needed(self._options.time_unit)}")
        if base and any(figure.row_unit and figure.row_unit.time != base for figure in figures):
            for figure, unit in zip(figures, stated, strict=True):
                if unit is None and timing_key(quantity(figure.cell, self._numerals, figure.line)) == "rate":
                    raise InputError(
                        f"line {figure.line}: {excerpt(figure.cell)} may be in {base}s, "
                        "or in the unit of another row; give this row its unit too"
                    )
        return own and (base or own)

    def _entry(self, figure: Figure, cell: _Parted, value: float | str, unit: StatedUnit | None) -> Entry:
        rounding = self._numerals.rounding(cell.text)
        try:
            if figure.heading.unread:
                self._warn(f"no unit is known in {excerpt(figure.heading.text)}, so nothing was converted")
            if timing_key(value) == "after":
                self._kinds["laws"] = None
                value = self._law(str(value), unit)
            elif self._options.time == "discrete":
                value = self._probability(figure, value, unit)
                rounding *= unit.multiplier if unit else 1
            elif self._is_mean(figure, cell, value, unit):
                self._kinds["mean times"] = None
                value = self._from_mean(value, unit)
            else:
                self._kinds["rates"] = None
                factor = self._factor(unit, value, per=True)
                value = _times(value, factor)
                rounding *= factor
        except InputError as problem:
            raise InputError(f"line {figure.line}: {problem}") from None
        return Entry(figure.source, figure.target, value, figure.line, rounding)

    def _is_mean(self, figure: Figure, cell: _Parted, value: float | str, unit: StatedUnit | None) -> bool:
        """Whether the figure is a mean time, and not a rate."""
        heading, given = figure.heading, self._options.values
        meaning = {"rates": Meaning.RATE, "mean times": Meaning.MEAN}.get(given or "", heading.meaning)
        if meaning in _UNTOLD and self._caption.meaning is Meaning.MEAN and not self._is_generator:
            meaning = Meaning.MEAN
        own = cell.unit or figure.row_unit
        # Beside a rate, "h" in a column of units means per hour, unless other rows spell that out.
        says_time = bool(own and not own.per and (cell.unit or self._rows_say_per))
        if own and own.per and (given or meaning is not Meaning.MEAN):
            return False
        if (meaning is Meaning.RATE and says_time) or (meaning is Meaning.MEAN and unit and unit.per):
            said = f'values = "{given}"' if given else f"the heading {excerpt(heading.text)}"
            raise InputError(
                f'{excerpt(cell.text)} has the unit "{unit}", which contradicts {said}: it may be a rate or '
                'a mean time. Correct one, or set values = "mean times" to read each row by its unit'
            )
        if meaning is not Meaning.MEAN and value and not given:
            self._check_is_rate(figure, cell)
        return meaning is Meaning.MEAN

    def _check_is_rate(self, figure: Figure, cell: _Parted) -> None:
        """Refuse a rate, or warn of it, if something suggests that it is none."""
        heading, shown = figure.heading, excerpt(figure.cell)
        unit = cell.unit or figure.row_unit or heading.unit
        in_time = bool(unit and unit.time and not unit.per)
        if heading.meaning in (Meaning.RATE, Meaning.LAW) and not (in_time and cell.unit):
            if in_time and not self._is_generator:
                self._check_time_beside_rate(figure)
        elif self._is_generator and not cell.unit:
            return  # only rates have a negative diagonal
        elif heading.meaning is Meaning.PROBABILITY:
            if self._options.time is None:
                raise InputError(
                    f"{excerpt(heading.text)} means probabilities, where rates are expected. "
                    f'{AS_PROBABILITIES}; if they are rates, set time = "continuous"'
                )
        elif heading.meaning is Meaning.OTHER:
            raise InputError(
                f"{shown} stands under {excerpt(heading.text)}, which is no rate. "
                'If it is one, set values = "rates"'
            )
        elif unit and unit.per:
            return
        elif heading.meaning is Meaning.TIME or in_time:
            place = f"stands under {excerpt(heading.text)}" if heading.text else f'has the unit "{unit}"'
            raise InputError(
                f"{shown} {place}: a time, where a rate is expected. It may be a mean or a fixed delay. "
                'Set values = "mean times", or write a law such as fixed(...); '
                'for rates, set values = "rates"'
            )
        elif heading.meaning is Meaning.UNKNOWN and self._caption.meaning is not Meaning.RATE:
            if not is_nondescript(heading.text):
                raise _two_readings(f"the heading {excerpt(heading.text)} is not known", figure)
            self._check_caption(figure._replace(heading=heading._replace(meaning=Meaning.IMPLIED)))
        else:
            self._check_caption(figure)

    def _check_time_beside_rate(self, figure: Figure) -> None:
        """People head mean times "repair rate (hours)". A column of units may just name the time base."""
        heading = excerpt(figure.heading.text)
        if figure.row_unit is None:
            raise _two_readings(f"{heading} has the unit of a time", figure)
        self._doubt(f"{heading} stands beside the unit of a time")

    def _check_caption(self, figure: Figure) -> None:
        """With no heading, a number is a rate, unless a title heads it as a time."""
        caption = self._caption
        title = excerpt(caption.text)
        if caption.meaning is Meaning.TIME:
            raise _two_readings(f"{title} speaks of times", figure)
        if caption.meaning is Meaning.PROBABILITY and self._options.time is None:
            self._warn(f"{title} speaks of probabilities, but rates were read. {AS_PROBABILITIES}")
        elif caption.meaning is Meaning.OTHER:
            self._doubt(f"{title} speaks of counts or costs")
        elif caption.meaning is Meaning.UNKNOWN:
            self._doubt(f"{title} mentions a time")
        elif figure.heading.meaning is Meaning.IMPLIED:
            self._doubt(f"the heading {excerpt(figure.heading.text)} is not known")

    def _doubt(self, cause: str) -> None:
        self._warn(f"{cause}; the numbers were taken as rates. {_SETTLE}")

    def _probability(self, figure: Figure, value: float | str, unit: StatedUnit | None) -> float | str:
        heading = figure.heading
        self._kinds["probabilities of one step"] = None
        is_other = heading.meaning is Meaning.OTHER and self._options.column is None
        if is_other and isinstance(value, float):
            raise InputError(
                f"{excerpt(figure.cell)} stands under {excerpt(heading.text)}, which is no probability. "
                'If it is one, head the column "probability"'
            )
        if heading.meaning in (Meaning.MEAN, Meaning.TIME) and isinstance(value, float):
            raise InputError(
                f"{excerpt(figure.cell)} stands under {excerpt(heading.text)}: a time, where a probability "
                "is expected. Write a law such as geometric(p), or choose another column "
                'with column = "heading"'
            )
        if unit and unit.time not in (None, self._base):
            raise InputError(f'a probability "{unit}" cannot be converted to steps of one {self._base}')
        return _times(value, unit.multiplier if unit else 1)

    def _from_mean(self, value: float | str, unit: StatedUnit | None) -> float | str:
        if value == "inf":
            return 0.0
        mean = _times(value, self._factor(unit, value, per=False))
        if isinstance(mean, str):
            return f"exponential(mean={mean})"
        if mean < 0:
            raise InputError(f"a mean time cannot be negative, got {value:g}")
        return 1 / mean if mean else 0.0

    def _law(self, law: str, unit: StatedUnit | None) -> str:
        if unit and unit.per and unit.multiplier != 1:
            raise InputError(f'a law cannot be in "{unit}"; give its times with their units')
        factor = self._factor(unit, law, per=False)
        return law if factor == 1 else f"scaled({law}, {factor!r})"

    def _factor(self, unit: StatedUnit | None, value: float | str, per: bool) -> float:
        """What turns a rate (`per`) or a time in `unit` into one in the model's unit."""
        if unit is None:
            return 1.0
        if per and unit.multiplier > 1:
            raise InputError(
                f"the rates may have been multiplied by {unit.multiplier:g}, or need to be; "
                f'write the unit as "{1 / unit.multiplier:g} per ..." or give the rates in full'
            )
        factor = unit.multiplier
        if unit.time and self._base:
            factor *= units.ratio(self._base, unit.time) if per else units.ratio(unit.time, self._base)
        if math.isclose(factor, 1):
            return 1.0
        if isinstance(value, str) and not set(names_in(value)) <= CONSTANTS.keys():
            raise InputError(
                f'{excerpt(value)} may be in "{unit}" or in the case\'s unit of time. '
                "Take the unit out of the heading or the row, and write it in each cell"
            )
        self._converted[unit._replace(per=per)] = None
        return factor

    def _warn(self, warning: str) -> None:
        self._warnings[warning] = None


def _two_readings(cause: str, figure: Figure) -> InputError:
    return InputError(f"{cause}, so {excerpt(figure.cell)} may be a mean time or a rate. {_SETTLE}")


def _parted(cell: str, options: Options) -> _Parted:
    """A cell and its unit. In 1/d, d may be a parameter."""
    if (hours := clock_hours(cell)) is not None:
        return _Parted(Exact(repr(hours)), StatedUnit("hour"))
    number, unit = split_unit(cell)
    if unit and cell[len(number) :].strip(" /") in options.parameters:
        return _Parted(cell, None)
    return _Parted(number, unit)


def _times(value: float | str, factor: float) -> float | str:
    if factor == 1:
        return value
    return value * factor if isinstance(value, float) else f"({value}) * {factor!r}"
