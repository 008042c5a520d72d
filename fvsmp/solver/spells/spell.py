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
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import FAR, ONSET, Array, Table, merged, nodes
from fvsmp.solver.kernels.panels import add_survival
from fvsmp.solver.spells.risks import Outlet

DEEPEST = 1e-290
ENDLESS = 1e60
"""A table ends at this multiple of the typical sojourn, however heavy its tail."""
FOREVER = Table.steps(np.array([0, FAR]), np.ones((1, 1)))
"""The table of an absorbing state."""


class Precision(NamedTuple):
    """How well spells are tabulated: to `relative`, but ignoring probabilities below `floor`.

    Spells that keep ages, and those on a lattice, are followed only as far as `reach`.
    """

    relative: float
    floor: float = 1e-18
    reach: float = math.inf

    @property
    def depth(self) -> float:
        return -math.log(self.floor)


class Limits(NamedTuple):
    """Each row's integral over all time, its limit, and how far an extrapolated integral may be off."""

    totals: Array
    finals: Array
    doubts: Array


@dataclass(frozen=True, eq=False)
class Spell:
    table: Table
    states: tuple[int, ...]
    outlets: Sequence[Outlet]
    typical: float
    """About the median of the duration, leaving out durations of 0."""
    marks: tuple[float, ...] = ()
    """Where the exit density is not smooth."""
    defect: float = 0.0
    """The probability that the table has lost or misplaced."""
    blur: float = 0.0
    """Probability × width of the first panel, if that holds only its mean."""
    unfollowed: float = 0.0
    """The probability of outlasting the reach."""
    rate: float = 0.0
    """The constant hazard of a memoryless spell, and 0 for any other."""

    @property
    def exits(self) -> Sequence[Outlet]:
        return [outlet for outlet in self.outlets if not outlet.keep_age]

    @property
    def occupancy(self) -> slice:
        """The rows O_j, in the order of `states`."""
        first = 1 + len(self.outlets)
        return slice(first, None) if len(self.table.coef) > first else slice(0, 1)

    @property
    def endless(self) -> bool:
        """Whether the table goes on so far that its tail is a power law."""
        return not self.rate and self.table.edges[-2] >= 1e-15 * ENDLESS * self.typical

    @cached_property
    def limits(self) -> Limits:
        table = self.table
        with np.errstate(over="ignore"):
            masses, final = table.masses(), table.coef[:, -1, 0]
        if not self.endless:
            totals = masses[:, :-1].sum(axis=1) + table.atoms.sum(axis=1)
            return Limits(
                np.where(final != 0, np.copysign(np.inf, final), totals), final, np.zeros(len(final))
            )
        last = int(table.edges.searchsorted(1e-3 * table.edges[-2]))
        limits = _extrapolated(
            table, masses[:, :last].sum(axis=1) + table.atoms[:, :last].sum(axis=1), table.edges[last]
        )
        exits = slice(1, 1 + len(self.exits))
        limits.totals[exits] = (masses + table.atoms)[exits].sum(axis=1)
        limits.finals[exits] = limits.doubts[exits] = 0.0
        return limits


def _extrapolated(table: Table, totals: Array, age: float) -> Limits:
    """The limits if each row goes on from `age` as a power law. `totals` are the integrals until there."""
    values = np.abs(table(age * np.array([1e-20, 1e-10, 1])))
    alive = values[:, 2] * age > 1e-35 * np.abs(totals)  # any less is what round-off leaves of a light tail
    with np.errstate(all="ignore"):
        earlier, exponent = np.where(alive, -np.diff(np.log10(values)).T / 10, np.inf)
        tail, other = (
            np.where(own > 1 + 1e-7, age * values[:, 2] / (own - 1), np.inf) for own in (exponent, earlier)
        )
        doubts = np.where(tail == other, 0.0, np.where(np.isfinite(other), 3 * np.abs(tail - other), tail))
        # A tail that is still steepening, as a lognormal one does, may have a finite integral after all.
        unsettled = np.isinf(tail) & (exponent > earlier + 1e-3)
    finals = np.where(exponent < -1e-7, np.inf, np.where(exponent > 1e-7, 0.0, table.coef[:, -1, 0]))
    return Limits(totals + np.where(unsettled, 0.0, tail), finals, np.where(unsettled, np.inf, doubts))


class Memoryless(Spell):
    """A constant hazard. A large chain has many, so the table is made only if it is asked for."""

    def __init__(self, state: int, outlets: Sequence[Outlet], rate: float, floor: float) -> None:
        typical, defect = (1 / rate, floor) if rate else (math.inf, 0.0)
        vars(self).update(states=(state,), outlets=outlets, typical=typical, defect=defect, rate=rate)

    @cached_property
    def table(self) -> Table:  # type: ignore[override]
        if not self.rate:
            return FOREVER
        edges, coef, atoms = unit_exponential(self.defect)
        return Table(np.append(edges[:-1] / self.rate, FAR), coef * [[[1]], [[self.rate]]], atoms)

    @property
    def occupancy(self) -> slice:
        return slice(0, 1)

    @property
    def limits(self) -> Limits:  # type: ignore[override]
        if not self.rate:
            return Limits(np.array([np.inf]), np.ones(1), np.zeros(1))
        return Limits(np.array([self.typical, 1.0]), np.zeros(2), np.zeros(2))


@cache
def unit_exponential(floor: float) -> Table:
    """S and the exit density at the rate 1, which all memoryless spells share."""
    edges = np.append(np.arange(0, 3 - math.log(floor), 3.0), FAR)
    coef = Table.through(edges, np.exp(-nodes(edges))[None]).coef
    coef[:, -1] = 0
    return Table(edges, np.concatenate((coef, coef)), np.zeros((2, len(edges) - 1)))


def with_survival(flows: Table, exits: int, remainder: float) -> Table:
    """Put S on top of `flows`, as the tail of the exits, so that mass is conserved to round-off.

    `remainder` is what has not left by the last panel, and stays for ever.
    """
    coef, atoms = (np.ascontiguousarray(np.concatenate((own[:1], own))) for own in (flows.coef, flows.atoms))
    add_survival(flows.edges, coef, atoms, exits, remainder, True)
    return Table(flows.edges, coef, atoms)


def median(table: Table) -> float:
    """The first edge by which half of the spells that take any time have ended."""
    survival = np.abs(table.coef[0, :, 0])
    ended = survival < 0.5 * survival[0]
    edge = float(table.edges[ended.argmax() if ended.any() else -2])
    return edge if edge > ONSET else math.inf


def discounted(spell: Spell, rate: float, precision: Precision, lattice: bool) -> Spell:
    """The spell with all its flows and occupancies multiplied by exp(−rate · x)."""
    table = spell.table
    rows = table.rows(np.r_[1 : 1 + len(spell.outlets), np.arange(len(table.coef))[spell.occupancy]])
    end = max(precision.depth / rate, 1.0 if lattice else 0.0)
    if not table.coef[:, -1, 0].any():
        end = min(end, table.edges[-2])
    if lattice:
        # A panel of many steps takes the mean discount of its steps, unless each is within reach.
        steps = np.arange(min(end, precision.reach + 1 if precision.reach < math.inf else 0))
        edges = merged(table.edges, steps, low=0, high=math.ceil(end))
        inner = rows.on(edges)
        mean = np.expm1(-rate * inner.widths) / (math.expm1(-rate) * inner.widths)
        coef = inner.coef * (np.exp(-rate * edges[:-1]) * mean)[:, None]
    else:
        edges = merged(table.edges, np.arange(0, end, 3 / rate), low=0, high=end)
        coef = Table.through(edges, rows.sampled(edges) * np.exp(-rate * nodes(edges))).coef
    atoms = rows.atoms_at(edges) * np.exp(-rate * edges)
    rows = Table(np.append(edges, FAR), np.pad(coef, ((0, 0), (0, 1), (0, 0))), atoms)
    held = rows.rows(slice(len(spell.outlets), None)).totals().sum()
    lost = float(held * (-math.expm1(-rate) if lattice else rate))
    defect = spell.defect + precision.floor + spell.blur * rate
    if spell.unfollowed and precision.reach == math.inf:
        defect += spell.unfollowed * math.exp(-rate * table.edges[-3])
    table = with_survival(rows, len(spell.exits), lost)
    return Spell(
        table, spell.states, spell.outlets, min(spell.typical, 1 / rate), spell.marks, defect, spell.blur
    )
