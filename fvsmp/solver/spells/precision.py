"""How well spells are tabulated, and the search for tables that are deep enough.

A table follows a sojourn until the probability of outlasting it is below a `floor`. What it cuts off goes
into the error of every value. Where that is too much, as for a rare event, the floor is lowered.
"""

import math
from typing import NamedTuple

from fvsmp.doubles import SMALLEST
from fvsmp.piecewise import MOST_PANELS

TABLE_SHARE = 1 / 300
"""Cost: the share of the tolerance that a table's relative precision takes."""
PAST_REACH = 1.01
"""Error: a table goes this much further than it is read, so that its last panel is never met."""
_FINEST, _COARSEST = 1e-14, 1e-6
"""Cost: the bounds on that precision."""
_FIRST_FLOOR = 1e-12
_LOOSEST = 1e-3
"""Cost: the first floor is this share of the tolerance, or of the loosest tolerance that counts."""
_OVERSHOOT = 1e-3
_LEAST_STEP = 1e-6
_GREATEST_POWER = 1.5
"""Cost: a floor falls this much further than seems needed, by at least this factor, and by at most this
power of itself."""
_PROGRESS = 0.01
"""Cost: a loss that a lower floor has not cut to this share is not due to the floor."""


class Precision(NamedTuple):
    """Tables are accurate to `relative`, but ignore probabilities below `floor`.

    Spells that keep ages, and those on a lattice, are followed only as far as `reach`. Without one, a table
    of discrete time still lists each step up to the `horizon`. Any other table may have so many `panels`, and
    if that is more than usual, it too ends at the reach.
    """

    relative: float
    floor: float = 1e-18
    reach: float = math.inf
    horizon: float = 0.0
    panels: int = MOST_PANELS

    @property
    def depth(self) -> float:
        """The cumulative hazard at which the survival reaches the floor."""
        return -math.log(self.floor)


def table_precision(tolerance: float) -> float:
    return min(max(TABLE_SHARE * tolerance, _FINEST), _COARSEST)


def first_floor(tolerance: float) -> float:
    return _FIRST_FLOOR * min(tolerance, _LOOSEST)


def lowered(floor: float, excess: float) -> float:
    """The next floor, for tables whose losses are too large by the factor `excess`."""
    factor = min(_OVERSHOOT / excess, _LEAST_STEP)
    return max(floor * max(factor, floor**_GREATEST_POWER), SMALLEST)


class Deepening:
    """The search for a floor, for one question."""

    def __init__(self) -> None:
        self._lost_before = math.inf

    def next_floor(self, floor: float, lost: float, excess: float) -> float | None:
        """The floor to try, or None if this one is to stay.

        The tables' losses can do as much as `lost`, which is `excess` times what they may.
        """
        stalled = lost > max(_PROGRESS * self._lost_before, floor)
        if not excess > 1 or stalled or floor <= SMALLEST:
            return None
        self._lost_before = lost
        return lowered(floor, excess)
