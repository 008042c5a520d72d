"""The tensors over time, p(t) = exp(tL) p(0), by Arnoldi's method on the resolvent R = (γ − L)⁻¹.

With R V ≈ V H for an orthonormal V, the process is replaced by a small one, whose generator is γ − H⁻¹. The
steps that this needs do not depend on how stiff L is. It holds over a window of times around
15 / γ. The small process is then stepped along an even grid.

Each state is scaled to its own size, so that a rare one keeps its digits.
"""

import math
from functools import cache

import numpy as np
from scipy import linalg, special
from scipy.linalg import lapack

from fvsmp.doubles import TINY
from fvsmp.piecewise import Array
from fvsmp.solver.clocks.generator import Generator
from fvsmp.solver.clocks.resolvent import Resolvent, check_finite, magnitudes
from fvsmp.solver.kernels.krylov import orthonormalise

_GRID, _SHIFT_OF_GRID = 256, 64
"""Error: the steps of the grid, for a shift of up to so much over the latest time. Each is of the order 9."""
_USUAL_TIME = 12.0
"""Cost: the states are scaled to their sizes at this time, in units of 1 / γ."""
_EXHAUSTED = 1e-13
"""Error: the basis holds the whole solution once a new vector keeps less than this share of its length."""
_EXPLODED = 1e10
"""Cost: a small process that grows by this factor has a mode that L has not."""


class Evolution:
    """The process from the tensors `start`, up to the time `latest`."""

    def __init__(
        self, generator: Generator, start: Array, latest: float, shift: float, tolerance: float
    ) -> None:
        self.generator, self.latest, self.shift = generator, latest, shift
        self._grid = _GRID * 2 ** max(math.ceil(math.log2(shift * latest / _SHIFT_OF_GRID)), 0)
        self.resolvent = Resolvent(generator, shift, start, tolerance)
        # The basis begins after one resolvent, which takes out what is over long before the window.
        first = np.empty(generator.size, complex)
        self.resolvent.solve_typical(start, first)
        self._sizes = self._sizes_in_window(first)
        self._scale = self._sizes.repeat(generator.sizes).astype(complex)
        first /= self._scale
        self._length = float(np.linalg.norm(first))
        self._basis = (first / (self._length + TINY))[None]
        self._hessenberg = np.zeros((1, 0))
        self.readings = np.zeros((0, len(generator.states) + len(generator.jumps)))
        """The gauges [vector, gauge] of the basis."""
        self.exhausted = False

    def _sizes_in_window(self, first: Array) -> Array:
        """Those of the states' tensors. The `first` resolvent sees them at about the time 1 / γ.

        A state that is j jumps away still grows then. If p = t^j, then γRp = j! / γ^j, and one more γR makes
        that j + 1 times as large. The resolvent is fitted to these sizes too.
        """
        second = np.empty_like(first)
        self.resolvent.solve(first, second)
        early, later = (magnitudes(own, self.generator.sizes) for own in (first, second))
        powers = np.clip(self.shift * later / early - 1, 0, _USUAL_TIME)
        growth = _USUAL_TIME**powers / special.gamma(powers + 1)
        self.resolvent.solve_typical(first * growth.repeat(self.generator.sizes), second)
        return early * growth

    @property
    def steps(self) -> int:
        return self._hessenberg.shape[1]

    def grow(self, steps: int) -> None:
        """Make the basis this long, unless it holds the whole solution before."""
        known = self.steps
        basis = np.empty((steps + 1, self.generator.size), complex)
        basis[: known + 1] = self._basis
        self._basis = basis
        hessenberg = np.zeros((steps + 1, steps), order="F")
        hessenberg[: known + 1, :known] = self._hessenberg
        rows = basis.view(float)
        unscale = 1 / self._scale
        for k in range(known, steps):
            self.resolvent.solve(basis[k] * self._scale, basis[k + 1])
            basis[k + 1] *= unscale
            hessenberg[k + 1, k] = orthonormalise(rows, k + 1, hessenberg[:, k])
            check_finite(hessenberg[k + 1, k])
            if not hessenberg[k + 1, k] * self.shift > _EXHAUSTED:
                self.exhausted, steps = True, k + 1
                break
        self._hessenberg = hessenberg[: steps + 1, :steps]
        readings = self.generator.read(basis[known:steps]) * self._sizes[self.generator.gauged]
        self.readings = np.concatenate((self.readings, readings))

    def modes(self) -> tuple[Array, Array]:
        """The small process as a sum of exponentials: their rates, and their amplitudes [mode, gauge]."""
        values, vectors = np.linalg.eig(self._hessenberg[:-1])
        values = values + math.sqrt(TINY)
        shares = np.linalg.lstsq(vectors, np.eye(len(values))[0])[0] * self._length / values
        return self.shift - 1 / values, shares[:, None] * (vectors.T @ self.readings)

    def path(self, steps: int, totals: Array | None = None) -> Array:
        """The coefficients [time, vector] on the first `steps` vectors, at latest · (1, 2, ..., grid) / grid.

        With `totals` [vector, sum], further columns hold the integrals of those sums from the time 0.
        """
        grid = self._grid
        small = self._hessenberg[:steps, :steps] * self.shift
        path = self._stepped(small, grid, totals)
        if not np.abs(path[:, :steps]).max() < _EXPLODED * self._length * self.shift:
            path = self._stepped(_tamed(small), grid, totals)
        return path

    def _stepped(self, small: Array, grid: int, totals: Array | None) -> Array:
        """`small` is γH, the resolvent in units of the time 1 / γ."""
        steps, sums = len(small), 0 if totals is None else totals.shape[1]
        resolvent, start = np.eye(steps + sums), np.zeros(steps + sums)
        resolvent[:steps, :steps], start[0] = small, self._length * self.shift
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

    def tensors(self, coefficients: Array) -> Array:
        return (coefficients @ self._basis[: len(coefficients)].view(float)).view(complex) * self._scale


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
