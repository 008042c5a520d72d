"""A computed value with its error."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Estimate:
    """`value` lies within `error` of the truth. Both are floats, or arrays shaped like the times asked.

    `converged` tells whether the tolerance was met. Where a measure has no meaning, `value` is None,
    or a masked array if only some times have none, and `note` says why.
    """

    value: Any
    error: Any
    converged: bool
    note: str = ""
