"""Streams: an inflow in time, carried along the characteristics.

What entered a spell at the time s has lasted x = t − s at the time t, so the density of one state is

    p(t, entry age + x) = β(t − x) O(x).

A start with old ages is a stream too, whose inflow lies before the time 0.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import BRIEF, SAME_TIME, TINY
from fvsmp.model.graph import Ages
from fvsmp.piecewise import ORDER, Array, Table, merged, nodes, sums_by
from fvsmp.solver.spells.cohorts import Cohort, Inflow
from fvsmp.solver.spells.old_ages import every_step
from fvsmp.solver.spells.spell import EXPONENTIAL_PANEL, FOREVER

_DIGITS = 12
"""Error: a lag that is within round-off of a decimal with so many digits is that decimal."""
_NARROWEST = 1e-10
"""Range: cells narrower than this share of the age would vanish in round-off as their times turn to ages."""
_UNDERFLOW = -math.log(TINY)
"""Range: after so many means, an exponential law has nothing left."""


class Stream(NamedTuple):
    """An inflow with the occupancy of one state. From the time 0 on, that also decays at `rate`."""

    state: int
    entry_age: float
    rate: float
    occupancy: Table
    inflow: Inflow

    @property
    def longest(self) -> float:
        """How long anything stays in the state."""
        ends = not self.rate and not self.occupancy.last_values[0]
        return self.occupancy.last_start if ends else math.inf

    def ages(self, t: float) -> Ages:
        """The probability in the state at the time t, by age."""
        slack = SAME_TIME * t
        arrived = self.inflow.times <= t * (1 + SAME_TIME)
        lags = t - self.inflow.times[arrived]
        # A lag carries the round-off of t. If that hides a short decimal, delays should meet it exactly.
        short = np.round(lags, _DIGITS - math.floor(math.log10(t or 1)))
        lags = np.where(np.abs(short - lags) <= slack, np.abs(short), lags)
        lasted = lags + slack * (lags > 0)
        masses = self.inflow.masses[arrived] * (self.occupancy(lasted)[0] * self._decay(lasted, t))
        present = masses != 0
        return Ages(self.state, self.entry_age + lags[present], masses[present], self._density(t))

    def _decay(self, lasted: Array, t: float) -> Array:
        return np.exp(-self.rate * np.minimum(lasted, t))

    def _density(self, t: float) -> Table | None:
        if not self.inflow.moments.any() or t <= self.inflow.edges[0]:
            return None
        oldest = t + self.entry_age
        inflow = _coarsened(self.inflow, _NARROWEST * oldest).by_lag(oldest)
        low = max(inflow.edges[0], self.entry_age)
        high = min(inflow.edges[-1], self.entry_age + self.longest)
        if high <= low:
            return None
        own_edges = self.occupancy.edges
        if self.rate:
            decaying = np.arange(0, min(t, _UNDERFLOW / self.rate), EXPONENTIAL_PANEL / self.rate)
            own_edges = np.append(decaying, (t, own_edges[-1]))
        edges = merged(inflow.edges, self.entry_age + own_edges[own_edges > BRIEF], low=low, high=high)
        held = self.occupancy.sampled(edges - self.entry_age)
        if self.rate:
            held = held * self._decay(nodes(edges) - self.entry_age, t)
        return Table.through(edges, inflow.sampled(edges) * held)


def streams_of(cohorts: Iterable[Cohort]) -> list[Stream]:
    """One stream for each state that a cohort can be in."""
    streams = []
    for spell, entry_age, inflow in cohorts:
        if spell.rate:
            streams.append(Stream(spell.states[0], entry_age, spell.rate, FOREVER, inflow))
            continue
        table = every_step(spell).table() if spell.listing else spell.table
        for row, state in enumerate(spell.states, spell.occupancy_rows.start):
            streams.append(Stream(state, entry_age, 0.0, table.rows(slice(row, row + 1)), inflow))
    return streams


def _coarsened(inflow: Inflow, narrowest: float) -> Inflow:
    """With each run of narrower cells joined into one, which keeps only its mass."""
    edges, moments = inflow.edges, inflow.moments
    if np.diff(edges).min() >= narrowest:
        return inflow
    kept = [0]
    for k, edge in enumerate(edges.tolist()):
        if edge - edges[kept[-1]] >= narrowest and edges[-1] - edge >= narrowest:
            kept.append(k)
    alone = np.diff([*kept, len(moments)]) == 1
    joined = moments[kept] * alone[:, None]
    joined[:, 0] = np.add.reduceat(moments[:, 0], kept)
    end = max(edges[-1], edges[0] + narrowest)
    return inflow._replace(edges=np.append(edges[kept], end), moments=joined)


def pooled(parts: Iterable[Ages]) -> tuple[Ages, ...]:
    """The same probability, with one part for each state."""
    by_state: dict[int, list[Ages]] = {}
    for part in parts:
        if part.density is not None or len(part.atom_age):
            by_state.setdefault(part.state, []).append(part)
    return tuple(own[0] if len(own) == 1 else _sum(own) for own in by_state.values())


def _sum(parts: list[Ages]) -> Ages:
    state = parts[0].state
    ages, which = np.unique(np.concatenate([part.atom_age for part in parts]), return_inverse=True)
    masses = sums_by(which, np.concatenate([part.atom_mass for part in parts]), len(ages))
    tables = [part.density for part in parts if part.density is not None]
    if len(tables) < 2:
        return Ages(state, ages, masses, tables[0] if tables else None)
    edges = np.unique(np.concatenate([table.edges for table in tables]))
    values = np.zeros((1, len(edges) - 1, ORDER))
    for table in tables:
        first, last = edges.searchsorted(table.edges[[0, -1]])
        values[:, first:last] += table.sampled(edges[first : last + 1])
    return Ages(state, ages, masses, Table.through(edges, values))
