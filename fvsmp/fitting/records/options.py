"""What the user says of a table of field data."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class FitOptions(NamedTuple):
    """`fit` describes them."""

    columns: Mapping[str, str] = {}
    start: Any = None
    end: Any = None
    units: int | None = None
    time_unit: str = ""
    timezone: str | None = None
    dates: str | None = None
    initial: str | None = None
    down: Sequence[str] | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
