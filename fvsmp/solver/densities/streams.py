"""Streams: an inflow in time, carried along the characteristics.

What entered a spell at the time s has the age x = t − s at the time t, so the density of one state is

    p(t, anchor + x) = β(t − x) O(x).

A start with old ages is a stream too, whose inflow lies before the time 0.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fvsmp.model.graph import Ages
from fvsmp.piecewise import MONOMIALS, ORDER, TO_LEGENDRE, Array, Table, merged, nodes, sums_by
from fvsmp.solver.kernels.blocks import FUZZ

_NORM = 2.0 * np.arange(ORDER) + 1
_SIGNS = (-1.0) ** np.arange(ORDER)
_NO_CELLS = (np.zeros(1), np.zeros((0, 1)))


class Inflow(NamedTuple):
    """The Legendre moments [cell, mode] of an inflow between `edges`, and its point masses."""

    edges: Array
    moments: Array
    times: Array
    masses: Array

    @classmethod
    def of_points(cls, times: Array, masses: Array) -> "Inflow":
        return cls(*_NO_CELLS, times, masses)

    @classmethod
    def before_start(cls, edges: Array, values: Array) -> "Inflow":
        """The inflow that has the density `values` at the `nodes(edges)` of the time before 0."""
        moments = values @ TO_LEGENDRE * (_SIGNS / _NORM) * np.diff(edges)[:, None]
        return cls(-edges[::-1], moments[::-1], np.empty(0), np.empty(0))

    def by_lag(self, t: float) -> Table:
        """The density at the time t − x, as a function of x."""
        edges, modes = t - self.edges[::-1], self.moments.shape[1]
        series = self.moments[::-1] * (_SIGNS * _NORM)[:modes] / np.diff(edges)[:, None]
        return Table(edges, (series @ MONOMIALS[:modes, :modes])[None], np.zeros((1, len(series))))


class Stream(NamedTuple):
    """An inflow with the occupancy of one state. From the time 0 on, that also decays at `rate`."""

    state: int
    anchor: float
    rate: float
    occupancy: Table
    inflow: Inflow

    def ages(self, t: float) -> Ages:
        """The probability in the state at the time t, by age."""
        times, masses = self.inflow.times, self.inflow.masses
        arrived = times <= t * (1 + FUZZ)
        lags = t - times[arrived]
        # A lag carries the round-off of t. If that hides a short decimal, delays should meet it exactly.
        short = np.round(lags, 12 - math.floor(math.log10(t or 1)))
        lags = np.where(np.abs(short - lags) <= FUZZ * t, np.abs(short), lags)
        masses = masses[arrived] * self._held(lags + FUZZ * t * (lags > 0), t)
        return Ages(self.state, self.anchor + lags[masses != 0], masses[masses != 0], self._density(t))

    def _held(self, x: Array, t: float) -> Array:
        return self.occupancy(x)[0] * np.exp(-self.rate * np.minimum(x, t))

    def _density(self, t: float) -> Table | None:
        edges, moments = self.inflow.edges, self.inflow.moments
        if not moments.any() or t <= edges[0]:
            return None
        edges, moments = _coarsened(edges, moments, 1e-10 * (t + self.anchor))
        inflow = self.inflow._replace(edges=edges, moments=moments).by_lag(t + self.anchor)
        cells = inflow.edges
        own = self.occupancy.edges
        if self.rate:
            own = np.append(np.arange(0, min(t, 690 / self.rate), 3 / self.rate), (t, own[-1]))
        ended = not self.rate and not self.occupancy.coef[0, -1, 0]
        low, high = max(cells[0], self.anchor), min(cells[-1], self.anchor + own[-2] if ended else np.inf)
        if high <= low:
            return None
        panels = merged(cells, self.anchor + own[own > 1e-200], low=low, high=high)
        held = self.occupancy.sampled(panels - self.anchor)
        if self.rate:
            held = held * np.exp(-self.rate * np.minimum(nodes(panels) - self.anchor, t))
        return Table.through(panels, inflow.sampled(panels) * held)


def _coarsened(edges: Array, moments: Array, narrowest: float) -> tuple[Array, Array]:
    """Join the cells that would vanish in round-off when their times turn into ages."""
    if np.diff(edges).min() >= narrowest:
        return edges, moments
    kept = [0]
    for k, edge in enumerate(edges.tolist()):
        if edge - edges[kept[-1]] >= narrowest and edges[-1] - edge >= narrowest:
            kept.append(k)
    joined = moments[kept] * (np.diff([*kept, len(moments)]) == 1)[:, None]
    joined[:, 0] = np.add.reduceat(moments[:, 0], kept)
    return np.append(edges[kept], max(edges[-1], edges[0] + narrowest)), joined


def pooled(parts: Iterable[Ages]) -> tuple[Ages, ...]:
    """The same probability, with one part for each state."""
    by_state: dict[int, list[Ages]] = {}
    for part in parts:
        if part.density is not None or len(part.atom_age):
            by_state.setdefault(part.state, []).append(part)
    return tuple(own[0] if len(own) == 1 else _sum(own) for own in by_state.values())


def _sum(parts: list[Ages]) -> Ages:
    ages, which = np.unique(np.concatenate([part.atom_age for part in parts]), return_inverse=True)
    masses = sums_by(which, np.concatenate([part.atom_mass for part in parts]), len(ages))
    tables = [part.density for part in parts if part.density is not None]
    if len(tables) < 2:
        return Ages(parts[0].state, ages, masses, tables[0] if tables else None)
    edges = np.unique(np.concatenate([table.edges for table in tables]))
    values = np.zeros((1, len(edges) - 1, ORDER))
    for table in tables:
        low, high = edges.searchsorted(table.edges[[0, -1]])
        values[:, low:high] += table.sampled(edges[low : high + 1])
    return Ages(parts[0].state, ages, masses, Table.through(edges, values))


def projected(mesh: Array, times: Array, masses: Array, modes: int) -> Array:
    """The moments [cell, mode] of point masses."""
    cell = np.minimum(mesh.searchsorted(times, "right") - 1, len(mesh) - 2)
    local = 2 * (times - mesh[cell]) / (mesh[cell + 1] - mesh[cell]) - 1
    values = legendre.legvander(local, modes - 1) * masses[:, None]
    return np.column_stack([sums_by(cell, column, len(mesh) - 1) for column in values.T])
