"""The small process that Arnoldi's method puts in place of the tensors, with the gauges of its basis.

It knows no query, so it serves all that ask for the same times.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import TINY
from fvsmp.piecewise import Array
from fvsmp.solver.schemes.small_process import small_path

_GRID, _SHIFT_OF_GRID = 256, 64
"""Error: the steps of the grid, for a shift of up to so much over the latest time. Each is of the order 9."""
_KEPT_VALUES = 4_000_000
"""Cost: the doubles of all the projections that are kept."""


class Solves(NamedTuple):
    """What those of a resolvent have taken so far, and their largest residual."""

    sweeps: int
    residual: float


class Projection(NamedTuple):
    """Up to the time `latest`. It starts with this `length` of the first vector of V."""

    latest: float
    shift: float
    length: float
    hessenberg: Array
    readings: Array
    """The gauges [vector, gauge] of V."""
    solves: tuple[Solves, ...]
    """After each step."""
    is_exhausted: bool
    """Whether V holds the whole solution."""

    @property
    def steps(self) -> int:
        return len(self.solves)

    def shortened(self, steps: int) -> "Projection":
        """As it was after so many steps, to the last bit."""
        if steps >= self.steps:
            return self
        return self._replace(
            hessenberg=self.hessenberg[: steps + 1, :steps],
            readings=self.readings[:steps],
            solves=self.solves[:steps],
            is_exhausted=False,
        )

    def modes(self) -> tuple[Array, Array]:
        """The small process as a sum of exponentials: their rates, and their amplitudes [mode, gauge]."""
        values, vectors = np.linalg.eig(self.hessenberg[:-1])
        values = values + math.sqrt(TINY)
        shares = np.linalg.lstsq(vectors, np.eye(len(values))[0])[0] * self.length / values
        return self.shift - 1 / values, shares[:, None] * (vectors.T @ self.readings)

    def path(self, totals: Array | None = None) -> Array:
        """As `small_path` gives it."""
        grid = _GRID * 2 ** max(math.ceil(math.log2(self.shift * self.latest / _SHIFT_OF_GRID)), 0)
        return small_path(self.hessenberg[:-1], self.shift, self.latest, self.length, grid, totals)


class ProjectionStore:
    """The longest projection so far for each key, which must name all that it depends on."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Projection] = {}

    def get(self, key: Hashable, steps: int) -> Projection | None:
        known = self._kept.get(key)
        return known.shortened(steps) if known and (known.steps >= steps or known.is_exhausted) else None

    def keep(self, key: Hashable, projection: Projection) -> None:
        """Once it is full, it begins anew. Its dictionary is only ever replaced, so threads need no lock."""
        for kept in ({**self._kept, key: projection}, {key: projection}):
            if sum(own.hessenberg.size + own.readings.size for own in kept.values()) <= _KEPT_VALUES:
                self._kept = kept
                return
