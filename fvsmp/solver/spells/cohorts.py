"""Cohorts: an inflow in time, together with the spell that it enters."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fvsmp.piecewise import MONOMIALS, TO_LEGENDRE, Array, Table, sums_by
from fvsmp.solver.kernels.layout import MODES
from fvsmp.solver.kernels.moments import MIRRORED_NORM, NORM, SIGNS
from fvsmp.solver.spells.spell import Spell

_MOST_DIRECT = 2e9
"""Cost: the most products that a correlation sums directly, which keeps small values to their digits."""
_FFT_NOISE = 1e-13
"""Error: the absolute round-off of a correlation by FFT, for weights of size 1."""


class Inflow(NamedTuple):
    """The Legendre moments [cell, mode] of an inflow between `edges`, and its point masses."""

    edges: Array
    moments: Array
    times: Array
    masses: Array

    @classmethod
    def of_points(cls, times: Array, masses: Array) -> "Inflow":
        return cls(np.zeros(1), np.zeros((0, 1)), times, masses)

    @classmethod
    def before_start(cls, ages: Array, values: Array) -> "Inflow":
        """The inflow that had the density `values` at the `nodes(ages)` before the time 0."""
        moments = values @ TO_LEGENDRE * (SIGNS / NORM) * np.diff(ages)[:, None]
        return cls(-ages[::-1], moments[::-1], np.empty(0), np.empty(0))

    @property
    def size(self) -> float:
        """Its mass, with negative parts counted as positive."""
        return float(np.abs(self.moments[:, 0]).sum() + np.abs(self.masses).sum())

    def by_lag(self, t: float) -> Table:
        """The density at the time t − x, as a function of x."""
        lags = t - self.edges[::-1]
        modes = self.moments.shape[1]
        series = self.moments[::-1] * MIRRORED_NORM[:modes] / np.diff(lags)[:, None]
        return Table(lags, (series @ MONOMIALS[:modes, :modes])[None], np.zeros((1, len(series))))


class Cohort(NamedTuple):
    """What flows into a spell that begins at the age `entry_age`. An aged start flowed in before time 0."""

    spell: Spell
    entry_age: float
    inflow: Inflow


def projected(mesh: Array, times: Array, masses: Array) -> Array:
    """The moments [cell, mode] of point masses."""
    cell = np.minimum(mesh.searchsorted(times, "right") - 1, len(mesh) - 2)
    z = 2 * (times - mesh[cell]) / (mesh[cell + 1] - mesh[cell]) - 1
    values = legendre.legvander(z, MODES - 1) * masses[:, None]
    return np.column_stack([sums_by(cell, of_mode, len(mesh) - 1) for of_mode in values.T])


def sliding_sum(values: Array, weights: Array) -> Array:
    """Σ_a weights[a] · values[t + a], for each t at which all of them exist."""
    count = len(values) - len(weights) + 1
    if not values.any():
        return values[:count]
    if count * len(weights) <= _MOST_DIRECT:
        return np.correlate(values, weights)
    size = 1 << len(values).bit_length()
    return np.fft.irfft(np.fft.rfft(values, size) * np.fft.rfft(weights, size).conj(), size)[:count]


def sliding_noise(count: int, weights: Array) -> float:
    """The absolute round-off of so many such sums, of values up to 1."""
    return _FFT_NOISE * float(np.abs(weights).sum()) if count * len(weights) > _MOST_DIRECT else 0.0
