"""The numbers of a column in a file, which remember the unit that the file gives them."""

from collections.abc import Iterable

from fvsmp import units
from fvsmp.errors import InputError


class Durations(list[float]):
    """A list in `multiplier` times `unit`, if the file names one.

    Arithmetic gives a plain list of the numbers as they stand. If the file is `mixed`, they were brought
    to one of its units, and mean nothing until they are converted.
    """

    def __init__(
        self, values: Iterable[float], unit: str | None = None, multiplier: float = 1, mixed: bool = False
    ) -> None:
        super().__init__(values)
        self.unit = unit
        self.multiplier = multiplier
        self.mixed = mixed
        self.converted_to: str | None = None

    def in_unit(self, time_unit: str) -> list[float]:
        """The numbers in a case's unit of time."""
        base = units.unit_named(time_unit)
        if base is None and self.mixed:
            raise InputError(f"the column mixes units of time; {units.time_unit_needed(time_unit)}")
        if base is None or self.unit is None:
            return list(self)
        factor = self.multiplier * units.ratio(self.unit, base)
        self.converted_to = base if factor != 1 else None
        return [value * factor for value in self]
