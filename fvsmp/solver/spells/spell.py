"""A spell: all that happens from an entry until the age next restarts.

The rest of the solver knows a model only through its spells. Each is a table over the time x since
the entry, with the rows

    0              S(x), the probability that the spell goes on
    1 ..           the flow through each outlet: first the exits, then the jumps that keep the age
    then           O_j(x), the probability of being in state j (row 0 serves, for a single state)

The last panel reaches to infinity and is constant.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from fvsmp.doubles import FAR, LARGE
from fvsmp.piecewise import ONSET, Array, Table, nodes
from fvsmp.solver.kernels.panels import add_survival
from fvsmp.solver.spells.listing import Listing
from fvsmp.solver.spells.risks import Outlet
from fvsmp.solver.spells.tails import NEARLY_ENDLESS, Limits, Tail, extrapolated_limits, plain_limits

FOREVER = Table.steps(np.array([0, FAR]), np.ones((1, 1)))
"""The table of an absorbing state."""
EXPONENTIAL_PANEL = 3.0
"""Error: on a panel of this many means, the polynomial holds an exponential function to round-off."""
SURVIVAL = slice(0, 1)


class Spell:
    """What all spells have."""

    table: Table
    limits: Limits
    states: tuple[int, ...]
    outlets: Sequence[Outlet]
    exits: Sequence[Outlet]
    """The outlets that end the spell."""
    typical: float
    """About the median of the duration, leaving out durations of 0."""
    lost: float
    """The probability that the table has cut off or misplaced."""
    displaced: float = 0.0
    """Probability × width of the first panel, if that holds only its mean."""
    unfollowed: float = 0.0
    """The probability in a last lump of steps, which holds only the totals of the rows."""
    wants_panels: bool = False
    """Whether some of that loss is for want of panels."""
    listing: Listing | None = None
    """In discrete time, the steps that the table lists, if it skips any."""
    breaks: tuple[float, ...] = ()
    """The ages at which the exit density is not smooth."""
    rate: float = 0.0
    """The constant hazard of a memoryless spell, and 0 for any other."""
    tail: Tail | None = None
    """Where the table stops although the spell may go on, and how it goes on."""
    occupancy_rows: slice = SURVIVAL
    """The rows O_j, in the order of `states`."""

    @property
    def exit_rows(self) -> slice:
        return slice(1, 1 + len(self.exits))

    def beyond_table(self, times: Array) -> Array:
        """The probability that it has outlasted what the table holds, by each of these times."""
        if self.tail is None:
            return np.zeros(len(times))
        lasting = abs(float(self.table(np.array(self.tail.start / 2))[0]))
        return lasting * (times > self.tail.start) * bool(self.outlets)

    @property
    def row_count(self) -> int:
        return 1 + len(self.outlets) + (len(self.states) if self.occupancy_rows.start else 0)


class Tabulated(Spell):
    """A spell of any laws. Without a `typical` duration, its median serves."""

    def __init__(
        self,
        table: Table,
        states: tuple[int, ...],
        outlets: Sequence[Outlet],
        *,
        typical: float = 0.0,
        breaks: tuple[float, ...] = (),
        lost: float = 0.0,
        displaced: float = 0.0,
        unfollowed: float = 0.0,
        tail: Tail | None = None,
        listing: Listing | None = None,
        wants_panels: bool = False,
    ) -> None:
        self.table = table
        self.states = states
        self.outlets = outlets
        self.exits = [outlet for outlet in outlets if not outlet.keep_age]
        self.typical = typical or median(table)
        self.breaks = breaks
        self.lost = lost if lost < LARGE else LARGE  # NaN too, which no later comparison would notice
        self.displaced = displaced
        self.unfollowed = unfollowed
        endless = table.last_start >= NEARLY_ENDLESS * self.typical
        self.tail = tail or (Tail(table.last_start) if endless else None)
        self.listing = listing
        self.wants_panels = wants_panels
        if len(table.coef) > 1 + len(outlets):
            self.occupancy_rows = slice(1 + len(outlets), None)

    @cached_property
    def limits(self) -> Limits:  # type: ignore[override]
        if self.tail is None:
            return plain_limits(self.table)
        return extrapolated_limits(self.table, self.tail, self.typical, self.exit_rows, self.occupancy_rows)


class Memoryless(Spell):
    """A constant hazard, with one outlet. A large chain has many, so the table is made only on demand."""

    def __init__(self, states: tuple[int, ...], outlets: Sequence[Outlet], rate: float, floor: float) -> None:
        self.states = states
        self.outlets = self.exits = outlets
        self.rate = rate
        self.typical = 1 / rate if rate else math.inf
        self.lost = floor if rate else 0.0

    @classmethod
    def absorbing(cls, *states: int) -> "Memoryless":
        return cls(states, [], rate=0.0, floor=0.0)

    @cached_property
    def table(self) -> Table:  # type: ignore[override]
        if not self.rate:
            return FOREVER
        unit = unit_exponential(self.lost)
        row_factors = np.array([1, self.rate])[:, None, None]
        return Table(np.append(unit.edges[:-1] / self.rate, FAR), unit.coef * row_factors, unit.atoms)

    @property
    def limits(self) -> Limits:  # type: ignore[override]
        if not self.rate:
            return Limits.exact(totals=np.array([np.inf]), finals=np.ones(1))
        return Limits.exact(totals=np.array([self.typical, 1.0]), finals=np.zeros(2))


@cache
def unit_exponential(floor: float) -> Table:
    """S and the exit density at the rate 1, which all memoryless spells share."""
    edges = np.append(np.arange(0, EXPONENTIAL_PANEL - math.log(floor), EXPONENTIAL_PANEL), FAR)
    coef = Table.through(edges, np.exp(-nodes(edges))[None]).coef
    coef[:, -1] = 0
    return Table(edges, np.concatenate((coef, coef)), np.zeros((2, len(edges) - 1)))


def framed(edges: Array) -> Array:
    """Edges from 0 on, with a panel for the limit at 0 before them, and one for all later ages after."""
    return np.concatenate(((0.0, ONSET), edges[1:], (FAR,)))


def with_survival(flows: Table, exits: int, remainder: float) -> Table:
    """Put S on top of `flows`, as the tail of the exits, so that mass is conserved to round-off.

    `remainder` is what has not left by the last panel, and stays for ever.
    """
    coef = np.ascontiguousarray(np.concatenate((flows.coef[:1], flows.coef)))
    atoms = np.ascontiguousarray(np.concatenate((flows.atoms[:1], flows.atoms)))
    add_survival(flows.edges, coef, atoms, exits, remainder, True)
    return Table(flows.edges, coef, atoms)


def median(table: Table) -> float:
    """The first edge by which half of the spells that take any time have ended."""
    survival = np.abs(table.coef[0, :, 0])
    ended = survival < 0.5 * survival[0]
    edge = float(table.edges[ended.argmax()]) if ended.any() else table.last_start
    return edge if edge > ONSET else math.inf
