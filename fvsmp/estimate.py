"""A computed value with its error."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Estimate:
    """`value` lies within `error` of the truth. Both are floats, or arrays shaped like the times asked.

    `converged` tells whether the tolerance was met. Where a measure has no meaning, `value` is None,
    or a masked array if only some times have none, and `note` says why.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> estimate = fv.solve(unit).estimate("steady_availability")
    >>> round(estimate.value, 9), estimate.error < 1e-9, estimate.converged
    (0.9, True, True)
    """

    value: Any
    error: Any
    converged: bool
    note: str = ""
