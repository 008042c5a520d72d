"""The small process that Arnoldi's method puts in place of a large one, and its curves.

With R V ≈ V H for the resolvent R = (γ − L)⁻¹ and an orthonormal V, its generator is γ − H⁻¹. It is stepped
along an even grid. It knows no query, so it serves all that ask for the same times.
"""

import math
from collections.abc import Hashable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from fvsmp.doubles import TINY
from fvsmp.piecewise import Array

_GRID, _SHIFT_OF_GRID = 256, 64
"""Error: the steps of the grid, for a shift of up to so much over the latest time. Each is of the order 9."""
_EXPLODED = 1e10
"""Cost: a small process that grows by this factor has a mode that L has not."""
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
        """The coefficients [time, vector], at the times latest · (1, 2, ..., grid) / grid.

        With `totals` [vector, sum], further columns hold the integrals of those sums from the time 0.
        """
        grid = _GRID * 2 ** max(math.ceil(math.log2(self.shift * self.latest / _SHIFT_OF_GRID)), 0)
        small = self.hessenberg[:-1] * self.shift
        path = self._stepped(small, grid, totals)
        if not np.abs(path[:, : self.steps]).max() < _EXPLODED * self.length * self.shift:
            path = self._stepped(_tamed(small), grid, totals)
        return path

    def _stepped(self, small: Array, grid: int, totals: Array | None) -> Array:
        """`small` is γH, the resolvent in units of the time 1 / γ."""
        steps, sums = len(small), 0 if totals is None else totals.shape[1]
        resolvent, start = np.eye(steps + sums), np.zeros(steps + sums)
        resolvent[:steps, :steps], start[0] = small, self.length * self.shift
        if totals is not None:
            resolvent[steps:, :steps], start[steps:] = totals.T @ small, start[0] * totals[0]
        with np.errstate(all="ignore"):
            onset = _pade_step(resolvent, self.shift * self.latest / grid)
            path, power = np.empty((grid, steps + sums)), (onset @ resolvent).T
            path[0], known = onset @ start, 1
            while known < grid:
                path[known : 2 * known] = path[:known] @ power
                known, power = 2 * known, power @ power
        path[:, steps:] /= self.shift
        return path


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


@cache
def _pade() -> tuple[Array, Array, float]:
    """Of the (4, 5) approximant of exp: one zero and one pole of each conjugate pair, and the real pole."""

    def roots(degree: int, sign: int) -> Array:
        terms = [sign**k * math.comb(degree, k) * math.factorial(9 - k) for k in range(degree, -1, -1)]
        found = np.roots(terms)
        return found[np.argsort(-found.imag)]

    zeros, poles = roots(4, 1), roots(5, -1)
    return zeros[:2], poles[:2], float(poles[2].real)


def _pade_step(resolvent: Array, step: float) -> Array:
    """exp(step · L) H⁻¹ for L = 1 − H⁻¹. H may be all but singular, so it is never inverted."""
    zeros, poles, real_pole = _pade()
    identity = np.eye(len(resolvent))
    scaled = step * (resolvent - identity)  # step · L H
    product = lapack.dgesv(resolvent - scaled / real_pole, identity)[2]
    for zero, pole in zip(zeros, poles, strict=True):
        factor = lapack.zgesv(resolvent - scaled / pole, resolvent - scaled / zero)[2]
        product = (factor.real @ factor.real + factor.imag @ factor.imag) @ product
    return product


def _tamed(small: Array) -> Array:
    """The same with its fast growing modes made to decay. They stand for fast ones of L, and carry little."""
    triangle, basis = linalg.schur(small.astype(complex), check_finite=False)
    values = np.diag(triangle)
    growing = (1 / (values + TINY)).real < 0  # Re λ > γ
    np.fill_diagonal(triangle, np.where(growing, -values.conj(), values))
    return (basis @ triangle @ basis.conj().T).real
