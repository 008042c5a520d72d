"""The small process that Arnoldi's method puts in place of a large one.

With R V ≈ V H for the resolvent R = (γ − L)⁻¹ and an orthonormal V, its generator is γ − H⁻¹. It is stepped
along an even grid.
"""

import math
from functools import cache

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from fvsmp.doubles import TINY
from fvsmp.piecewise import Array

_EXPLODED = 1e10
"""Cost: a small process that grows by this factor has a mode that L has not."""
EXHAUSTED = 1e-13
"""Error: the basis holds the whole solution once a new vector keeps less than this share of its length."""


def small_path(
    hessenberg: Array, shift: float, latest: float, length: float, grid: int, totals: Array | None
) -> Array:
    """The coefficients [time, vector] on V, at the times latest · (1, 2, ..., grid) / grid.

    The `grid` is a power of two. R times the start has this `length` of the first vector. With `totals`
    [vector, sum], further columns hold the integrals of those sums from the time 0.
    """
    small, start, step = hessenberg * shift, length * shift, shift * latest / grid
    path = _stepped(small, start, step, grid, totals)
    if not np.abs(path[:, : len(small)]).max() < _EXPLODED * start:
        path = _stepped(_tamed(small), start, step, grid, totals)
    path[:, len(small) :] /= shift
    return path


def _stepped(small: Array, length: float, step: float, grid: int, totals: Array | None) -> Array:
    """Time is in units of 1 / γ here, so that `small` is γH."""
    steps, sums = len(small), 0 if totals is None else totals.shape[1]
    resolvent, start = np.eye(steps + sums), np.zeros(steps + sums)
    resolvent[:steps, :steps], start[0] = small, length
    if totals is not None:
        resolvent[steps:, :steps], start[steps:] = totals.T @ small, length * totals[0]
    with np.errstate(all="ignore"):
        onset = _pade_step(resolvent, step)
        path, power = np.empty((grid, steps + sums)), (onset @ resolvent).T
        path[0], known = onset @ start, 1
        while known < grid:
            path[known : 2 * known] = path[:known] @ power
            known, power = 2 * known, power @ power
    return path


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
