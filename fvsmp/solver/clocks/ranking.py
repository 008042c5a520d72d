"""The few functions of the age that matter to a line's fluxes, the most important first.

What a cause takes from a line, at the frequency ω, is read by the function (iω − Aᵀ)⁻¹ f of the age. A few of
these span all the others to many digits. Those of ω = 0 come first, which makes the chance of each cause and
the mean exact. The rest are the singular vectors of the others. This is balanced truncation, with the Gramian
summed over a few frequencies, of which the low ones count most.

Once those are down to the line's own error, the law's higher moments come next. They add nothing to a likely
event, but one that needs several slow clocks to fire during this law is proportional to such a moment.

The projection on any number of them is orthogonal, and the line dissipates, so the result is stable.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fvsmp.doubles import TINY
from fvsmp.piecewise import Array
from fvsmp.solver.clocks.lines import Line, Realisation, unit_cell

_PER_DECADE = 4
"""Cost: the least number of frequencies that are tried in a factor of ten."""
_NOISE_SHARE = 1e-2
"""Error: a function that counts for less than this share of the line's precision is that line's own error."""
_BEFORE_MOMENTS, _MOST_MOMENTS = 9, 10
"""Cost: the singular vectors that come before the higher moments in any case, and the number of those."""


class RankedLine(NamedTuple):
    """A line in the basis of these functions."""

    system: Realisation
    needed: int
    """Those that stand above the error of the line. An Erlang law of k stages has k."""


def ranked(line: Line, count: int, precision: float) -> RankedLine:
    """With `count` functions at most."""
    system = line.system
    fluxes = system.fluxes[:-1]
    factors, pivots, _ = lapack.dgetrf(system.matrix)
    exact = lapack.dgetrs(factors, pivots, system.fluxes.T, trans=1)[0]
    exact[:, -1] = lapack.dgetrs(factors, pivots, exact[:, -1], trans=1)[0]  # the chances, and the mean
    sizes = np.abs(exact).max(axis=0) + TINY  # by which a rare cause counts as much as a likely one
    first = _orthonormal(exact / sizes)

    widths = line.widths
    low, high = 1 / math.sqrt(widths.sum()), 2 * line.modes / widths.min()
    tried = max(count, round(_PER_DECADE * math.log10(high / low)))
    frequencies = low * (high / low) ** (np.arange(tried) / (tried - 1))
    responses = _responses(line, fluxes / sizes[:-1, None], 1j * frequencies)
    responses = (responses / (1 + frequencies[:, None]) ** 2).reshape(-1, len(system.entry))
    others = np.concatenate((responses.real, responses.imag)).T
    leading, strengths, _, _ = lapack.dgesdd(others - first @ (first.T @ others), full_matrices=False)

    strong = np.count_nonzero(strengths > _NOISE_SHARE * precision)

    moments, before = [exact[:, -1]], max(strong, _BEFORE_MOMENTS)
    for _ in range(min(count - first.shape[1] - before, _MOST_MOMENTS)):
        moments.append(lapack.dgetrs(factors, pivots, moments[-1] / np.abs(moments[-1]).max(), trans=1)[0])
    functions = np.column_stack((first, leading[:, :before], *moments[1:], leading[:, before:]))
    basis = _orthonormal(functions[:, : min(count, len(system.entry))])
    return RankedLine(system.on(basis), first.shape[1] + strong)


def _orthonormal(columns: Array) -> Array:
    packed, reflections, _, _ = lapack.dgeqrf(columns[:, : len(columns)])
    return lapack.dorgqr(packed, reflections)[0]


@cache
def _cell_modes(modes: int) -> tuple[Array, Array, Array]:
    """The eigenvalues of a cell's Aᵀ, its eigenvectors, and their inverse. They do for choosing a basis."""
    values, vectors = np.linalg.eig(unit_cell(modes).matrix.T)
    return values, vectors, np.linalg.inv(vectors)


def _responses(line: Line, fluxes: Array, shifts: Array) -> Array:
    """(shift − Aᵀ)⁻¹ f as [cause, shift, unknown], from the oldest cell back to the first."""
    cell, widths = unit_cell(line.modes), line.widths[:, None]
    values, vectors, inverse = _cell_modes(line.modes)
    poles = 1 / (shifts[:, None, None] - values / widths)
    own = poles * (fluxes.reshape(len(fluxes), 1, len(widths), -1) @ inverse.T)
    passed = poles * (inverse @ cell.right / np.sqrt(widths))
    at_left = cell.left @ vectors / np.sqrt(widths)
    own_left, passed_left = (own * at_left).sum(axis=-1), (passed * at_left).sum(axis=-1)
    from_right = np.zeros(own_left.shape, complex)
    for k in range(len(widths) - 1, 0, -1):
        from_right[..., k - 1] = own_left[..., k] + passed_left[:, k] * from_right[..., k]
    return ((own + passed * from_right[..., None]) @ vectors.T).reshape(len(fluxes), len(shifts), -1)
