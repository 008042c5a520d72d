"""One age as the axis of a tensor: a line, or its projection on a few functions, in a triangular basis.

The probability in an axis is s · u, with s = −f A⁻¹, so the fluxes conserve it exactly. A line that ends at a
horizon does not hold the whole law. It gets one more unknown, which is that probability itself.

Diagonalising would be simpler than the Schur form, but loses too many digits in the products of a tensor.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import lapack

from fvsmp.doubles import TINY
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.clocks.lines import Line, Realisation, unit_cell
from fvsmp.solver.kernels.normal_form import to_normal_form


@dataclass(frozen=True, eq=False)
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
    def couplings(self) -> tuple[Indices, ...]:
        """The rows and the columns of the entries below the diagonal."""
        return np.tril(self.matrix, -1).nonzero()


def idle_axis(causes: int) -> AgeAxis:
    """That of a race which cannot end by the horizon."""
    one = np.ones(1, complex)
    return AgeAxis(np.zeros((1, 1), complex), one, np.zeros((causes, 1), complex), one)


def shrunk_axis(ranked: Realisation, order: int, unit: float, damping: float | None) -> AgeAxis:
    """From the first `order` functions of a line's ranking."""
    small = Realisation(ranked.matrix[:order, :order], ranked.entry[:order], ranked.fluxes[:, :order])
    return _finished(_by_effect(small.on(_schur_basis(small.matrix))), unit, damping)


def whole_axis(line: Line, damping: float | None) -> AgeAxis:
    """The line as it is. Each cell has a Schur basis of its own, so small fluxes keep their digits."""
    bases = np.kron(np.eye(len(line.widths)), cell_basis(line.modes))
    return _finished(line.system.on(bases), line.unit, damping)


def _schur_basis(matrix: Array) -> Array:
    """The unitary basis in which a matrix is lower triangular."""
    return lapack.zgees(lambda _: 0, matrix)[3][:, ::-1]


@cache
def cell_basis(modes: int) -> Array:
    return _schur_basis(unit_cell(modes).matrix)


def _by_effect(system: Realisation) -> Realisation:
    """A triangular system in coordinates whose length is that of the fluxes which they lead to.

    A clock that has just started is a spike in the age, with much length in what has no effect on any flux.
    Krylov spaces would spend their steps on that: with it, 32 steps gave 1e-4 where they now give 1e-9.
    """
    matrix, entry = np.tril(system.matrix), system.entry.copy()
    sizes = np.abs(system.fluxes).max(axis=1, keepdims=True) + TINY
    fluxes = system.fluxes / sizes
    to_normal_form(matrix, entry, fluxes, np.empty_like(entry))
    length = np.linalg.norm(entry)
    return Realisation(matrix, entry / length, fluxes * sizes * length)


def _finished(system: Realisation, unit: float, damping: float | None) -> AgeAxis:
    """In units of the age, and with the probability that it holds. A whole law has None for its damping."""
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
    return AgeAxis(
        longer,
        np.append(system.entry, 1),
        np.column_stack((fluxes[:-1], np.zeros(len(fluxes) - 1))),
        survival,
    )
