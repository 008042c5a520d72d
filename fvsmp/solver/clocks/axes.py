"""One age with few unknowns: the axis of a tensor.

What a cause takes from a line, at the frequency ω, is read by the function (iω − Aᵀ)⁻¹ f of the age. A few of
these functions span all the others to many digits, so the line is projected on those. The projection is
orthogonal and the line dissipates, so the axis is stable at any order. The functions of ω = 0 are always
kept, which makes the chance of each cause and the mean exact. This is balanced truncation, with the
Gramian summed over a few frequencies, of which the low ones count most.

The probability in an axis is s · u, with s = −f A⁻¹. A damped line does not hold the whole law. It gets one
more unknown, which is that probability itself.

Each axis ends in its Schur basis. Diagonalising would be simpler, but loses too many digits in products.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from fvsmp.doubles import SMALLEST, TINY
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.clocks.lines import Line, Resolution, Surroundings, line_of, unit_cell
from fvsmp.solver.clocks.races import Race
from fvsmp.solver.kernels.normal_form import to_normal_form

_NOISE = 1e-15
"""Error: a function that counts for less than this is round-off, as all but k are for an Erlang law of k."""
_PER_DECADE = 4
"""Cost: the least number of frequencies that are tried in a factor of ten."""

TUNE = dict(q=2.0, smooth=1, eps=1e-12)


@dataclass(frozen=True)
class AgeAxis:
    """u′ = `matrix` u + `entry` β, at a speed of 1. The matrix is lower triangular."""

    matrix: Array
    entry: Array
    fluxes: Array
    """f for each cause."""
    survival: Array
    """s."""

    @property
    def order(self) -> int:
        return len(self.entry)

    @cached_property
    def bands(self) -> Indices:
        """The first column of each row that is not 0, or the diagonal."""
        return ((self.matrix != 0) | np.eye(self.order, dtype=bool)).argmax(axis=1)

    @cached_property
    def band(self) -> float:
        """The mean number of entries below the diagonal in a row."""
        return (self.order - 1) / 2 - int(self.bands.sum()) / self.order


class _System(NamedTuple):
    """A, e and f of a line in some basis."""

    matrix: Array
    entry: Array
    fluxes: Array

    def on(self, basis: Array) -> "_System":
        adjoint = basis.conj().T
        return _System(adjoint @ self.matrix @ basis, adjoint @ self.entry, self.fluxes @ basis)


def axis_of(race: Race, around: Surroundings, resolution: Resolution) -> AgeAxis:
    if around.damping and race.cumulative_hazard(np.array([around.horizon]))[0] < SMALLEST:
        idle = np.zeros((len(race.causes), 1), complex)
        return AgeAxis(np.zeros((1, 1), complex), np.ones(1, complex), idle, np.ones(1, complex))
    line, damping = line_of(race, around, resolution), around.damping or None
    order = resolution.order + len(race.causes) - 1
    if line.fluxes[0].size <= order:
        return whole_axis(line, damping)
    system = _system(line)
    small = system.on(_leading_functions(line, system, order))
    return _finished(_by_effect(small.on(_schur_basis(small.matrix))), line.unit, damping)


def whole_axis(line: Line, damping: float | None) -> AgeAxis:
    """The line as it is. Each cell has a Schur basis of its own, so small fluxes keep their digits."""
    return _finished(_system(line).on(cell_bases(line)), line.unit, damping)


def cell_bases(line: Line) -> Array:
    return np.kron(np.eye(len(line.widths)), _cell_basis(line.modes))


def _system(line: Line) -> _System:
    return _System(line.matrix, line.entry, line.fluxes.reshape(len(line.fluxes), -1))


def _schur_basis(matrix: Array) -> Array:
    """The unitary basis in which a matrix is lower triangular."""
    return linalg.schur(matrix.astype(complex), check_finite=False)[1][:, ::-1]


@cache
def _cell_basis(modes: int) -> Array:
    return _schur_basis(unit_cell(modes).matrix)


def _by_effect(system: _System) -> _System:
    """A triangular system in coordinates whose length is that of the fluxes which they lead to.

    A clock that has just started is a spike in the age, with much length in what has no effect on any flux.
    Krylov spaces would spend their steps on that: with it, 32 steps gave 1e-4 where they now give 1e-9.
    """
    matrix, entry = np.tril(system.matrix), system.entry.copy()
    sizes = np.abs(system.fluxes).max(axis=1, keepdims=True) + TINY
    fluxes = system.fluxes / sizes
    to_normal_form(matrix, entry, fluxes, np.empty_like(entry))
    length = np.linalg.norm(entry)
    return _System(matrix, entry / length, fluxes * sizes * length)


def _finished(system: _System, unit: float, damping: float | None) -> AgeAxis:
    """From the unit of a line to that of the age, with the probability that it holds. A whole law has no damping."""
    order = len(system.entry)
    matrix, fluxes = np.tril(system.matrix) / unit, system.fluxes / unit
    if damping is None:
        survival = -lapack.ztrtrs(matrix, fluxes[-1], lower=True, trans=1)[0]
        mass = (survival @ system.entry).real  # 1, but for the tail that the line leaves out
        return AgeAxis(matrix, system.entry, fluxes[:-1] / mass, survival / mass)
    longer = np.zeros((order + 1, order + 1), complex)
    longer[:order, :order] = matrix + damping * np.eye(order)
    longer[order, :order] = -fluxes[-1]
    survival = np.zeros(order + 1, complex)
    survival[order] = 1
    return AgeAxis(longer, np.append(system.entry, 1), np.pad(fluxes[:-1], ((0, 0), (0, 1))), survival)


def _leading_functions(line: Line, system: _System, order: int) -> Array:
    """An orthonormal basis [unknown, function] of at most `order` functions."""
    fluxes = system.fluxes[:-1] if len(system.fluxes) > 2 else system.fluxes[-1:]
    factors, pivots, _ = lapack.dgetrf(system.matrix)
    exact = lapack.dgetrs(factors, pivots, np.vstack((fluxes, system.fluxes[-1])).T, trans=1)[0]
    exact[:, -1] = lapack.dgetrs(factors, pivots, exact[:, -1], trans=1)[0]  # the chances, and the mean
    sizes = np.abs(exact).max(axis=0) + TINY  # by which a rare cause counts as much as a likely one
    kept = _orthonormal(exact / sizes)

    widths = line.widths
    low, high = 1 / math.sqrt(widths.sum()), 2 * line.modes / widths.min()
    count = max(order, round(_PER_DECADE * math.log10(high / low)))
    frequencies = low * (high / low) ** (np.arange(count) / (count - 1))
    responses = _responses(line, fluxes / sizes[:-1, None], 1j * frequencies)
    responses = (responses / (1 + frequencies[:, None]) ** TUNE["q"]).reshape(-1, len(system.entry))
    others = np.vstack((responses.real, responses.imag)).T
    leading, strengths, _, _ = lapack.dgesdd(others - kept @ (kept.T @ others), full_matrices=False)
    needed = min(order - kept.shape[1], np.count_nonzero(strengths > _NOISE))
    return _orthonormal(np.hstack((kept, leading[:, :needed])))


def _orthonormal(columns: Array) -> Array:
    packed, reflections, _, _ = lapack.dgeqrf(columns)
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
