"""One age, discretised: upwind cells of Legendre moments.

With the survival divided out of the density, p = S · u, what is left is a pure delay of the inflow β:

    ∂u/∂t + ∂u/∂x = 0,   u(t, 0) = β(t)      becomes      u′ = A u + e β.

The law enters only through the flux f · u of each cause, where f holds the integrals of its density against
the cells' polynomials. So an infinite hazard or a point mass needs nothing special.

Up to a horizon T, old ages do not matter. The line then holds u · exp(σx) with σ of the order 1 / T, and f is
taken against the density times exp(−σx). That keeps the digits of a law that has hardly begun by T.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fvsmp.doubles import TINY
from fvsmp.errors import OutOfReach
from fvsmp.piecewise import Array, merged
from fvsmp.solver.clocks.races import Race

_NODES, _WEIGHTS = legendre.leggauss(20)
"""Error: the rule for a density on a cell. It is exact for twice the degree of any cell."""
_RATIO = 3.0
"""Cost: the most by which the age grows across a cell, and the grading towards a singularity at 0."""
_BULK = 0.9
"""Cost: the share of a law that the cells must delay with all the resolution of the order."""
_MOST_MARKS = 24
"""Cost: with more breaks and point masses than this, the cells do not end at them."""
_MOST_CELLS, _MOST_ROUNDS, _MOST_PARTS = 60, 30, 3
"""Cost: what the cells miss beyond these shows as the distance between two orders."""
_YOUNG_SHARE = 1e-4
"""Cost: the first cell follows the probability of the youngest ages down to this share of the law."""
_RAREST = 1e-60
"""Cost: no cell is split for the digits of a probability below this."""


class Resolution(NamedTuple):
    """That of a line."""

    unknowns: int
    """The least that the bulk of the law gets."""
    modes: int
    """The unknowns of a cell."""
    precision: float
    """The share of a law that a cell may misplace."""
    depth: float
    """It ends where what is left of its law is exp(−depth)."""
    relative: bool = False
    """Whether young ages are followed relative to their own probability."""


class Surroundings(NamedTuple):
    """How a dial is used, in units of its age."""

    horizon: float
    """No older age is reached. It is infinite for the whole law."""
    damping: float
    """σ."""
    fastest: float
    """The shortest time over which anything else changes while it runs."""


class UnitCell(NamedTuple):
    """A cell of width 1, in the orthonormal Legendre polynomials."""

    matrix: Array
    left: Array
    right: Array
    """The values at its two ends."""


@cache
def unit_cell(modes: int) -> UnitCell:
    degree = np.arange(modes)
    right = np.sqrt(2 * degree + 1.0)
    left = right * (-1.0) ** degree
    # ∫ φ_j φ_k′ − φ_j(1) φ_k(1): the first is 2 φ_j(1) φ_k(1) where k − j is odd and positive, and else 0.
    gap = degree[:, None] - degree
    return UnitCell(np.outer(right, right) * np.where((gap > 0) & (gap % 2 == 1), 1, -1), left, right)


def polynomials(z: Array, count: int) -> Array:
    """The orthonormal polynomials of a unit cell [*z.shape, degree], with z from −1 to 1."""
    return legendre.legvander(z, count - 1) * np.sqrt(2 * np.arange(count) + 1.0)


@cache
def _at_nodes(count: int) -> Array:
    return polynomials(_NODES, count)


class Realisation(NamedTuple):
    """A, e and f in some basis. The last row of f is that of any cause."""

    matrix: Array
    entry: Array
    fluxes: Array

    def on(self, basis: Array) -> "Realisation":
        adjoint = basis.conj().T
        return Realisation(adjoint @ self.matrix @ basis, adjoint @ self.entry, self.fluxes @ basis)


class Line(NamedTuple):
    """Its widths and its rates are in its `unit` of age, which keeps its numbers near 1."""

    edges: Array
    unit: float
    fluxes: Array
    """f as [cause, cell, mode]. The last cause is any."""

    @property
    def modes(self) -> int:
        return self.fluxes.shape[2]

    @property
    def widths(self) -> Array:
        return np.diff(self.edges) / self.unit

    @property
    def system(self) -> Realisation:
        """Each cell takes in what the one before lets out."""
        cell, widths, size = unit_cell(self.modes), self.widths, self.fluxes[0].size
        blocks = np.zeros((len(widths), self.modes, len(widths), self.modes))
        own = np.arange(len(widths))
        blocks[own, :, own] = cell.matrix / widths[:, None, None]
        joint = np.sqrt(widths[1:] * widths[:-1])
        blocks[own[1:], :, own[:-1]] = np.outer(cell.left, cell.right) / joint[:, None, None]
        entry = np.zeros(size)
        entry[: self.modes] = cell.left / math.sqrt(widths[0])
        return Realisation(blocks.reshape(size, size), entry, self.fluxes.reshape(-1, size))


def line_on(edges: Array, unit: float, moments: Array) -> Line:
    """From the `moments` of a law on these cells."""
    return Line(edges, unit, moments / np.sqrt(np.diff(edges) / unit)[:, None])


def line_of(race: Race, around: Surroundings, resolution: Resolution) -> Line:
    """Cells are split until the two moments that each leaves out are below the precision."""
    bulk, last = extent(race, around, resolution.depth)
    fastest = min(around.fastest, bulk)
    atom_ages, atom_masses = race.atoms
    met = atom_ages <= around.horizon
    # A delay of 0 becomes one that is too short to matter.
    atom_ages, atom_masses = np.maximum(atom_ages[met], resolution.precision * fastest), atom_masses[:, met]
    if race.end == 0:
        bulk = last = float(atom_ages[0])

    edges = _first_edges(race, atom_ages, bulk, last, resolution)
    if resolution.relative:
        # A cell hands on a trace of what is too fast for it at once. Narrower ones before it take that out.
        young = bulk / _RATIO ** np.arange(1, math.log(bulk / fastest, _RATIO) + 1)
        edges = merged(edges, young[young < edges[1]], low=0.0, high=last)
    # Beside something fast, only the youngest ages count. So the first cell is held to the mass that it
    # would have at their mean density.
    first_edge = edges[1]
    young_mass = -math.expm1(-race.cumulative_hazard_at(fastest)) * first_edge / fastest
    for rounds in range(_MOST_ROUNDS, -1, -1):
        nodes = quadrature(race, edges)
        damped = np.exp(-around.damping * nodes.ages)
        moments = (nodes.masses * damped) @ _at_nodes(resolution.modes + 2)
        masses = moments[-1, :, 0].cumsum()
        size = masses[-1] + atom_masses[-1] @ np.exp(-around.damping * atom_ages)
        if resolution.relative:
            until_fastest = masses[min(edges[1:].searchsorted(fastest), len(masses) - 1)]
            size = np.maximum(masses, max(until_fastest, _RAREST * size))
        else:
            young_size = min(max(young_mass, _YOUNG_SHARE * size), size)
            size = np.where(edges[1:] <= first_edge, young_size, size)
        left_out = np.abs(moments[:, :, -2:]).sum(axis=2).max(axis=0) + nodes.missed * damped[:, 0]
        excess = left_out * np.minimum(np.diff(edges) / fastest, 1) / (resolution.precision * size + TINY)
        if excess.max() <= 1 or len(edges) > _MOST_CELLS or not rounds:
            break
        edges = _split(edges, excess, resolution.modes)
    of_atoms = _atom_moments(atom_ages, atom_masses, edges, around.damping, resolution.modes)
    return line_on(edges, bulk, moments[:, :, :-2] + of_atoms)


def extent(race: Race, around: Surroundings, depth: float) -> tuple[float, float]:
    """The age within which most of the damped law lies, and the one at which the line ends."""
    ages, cumulative = race.outline
    with np.errstate(divide="ignore"):
        masses = np.log(-np.expm1(-np.diff(cumulative, prepend=0))) - np.append(0, cumulative[:-1])
    masses -= around.damping * ages
    masses = np.exp(masses - masses.max(initial=-1 / TINY))
    bulk = ages[masses.cumsum().searchsorted(_BULK * masses.sum())]
    # What is left must not matter to the mean either.
    left = -cumulative - around.damping * (ages - bulk) + np.log(np.maximum(ages / bulk, 1))
    over = (left < -depth) & (ages >= bulk)
    if not over.any() and not around.damping:
        raise OutOfReach("a clock may run for so long that it has no mean")
    last = ages[over.argmax()] if over.any() else depth / around.damping
    return (min(bulk, race.end), min(last, race.end)) if race.end else (bulk, last)


def _first_edges(race: Race, atom_ages: Array, bulk: float, last: float, resolution: Resolution) -> Array:
    marks = np.concatenate((race.breaks, atom_ages))
    marks = marks if len(marks) <= _MOST_MARKS else marks[:1]
    count = math.ceil(resolution.unknowns / resolution.modes)
    even = np.arange(count + 1) * (bulk / count)
    later = math.ceil(math.log(last / bulk, _RATIO))
    plain = np.concatenate((even, bulk * (last / bulk) ** (np.arange(1, later) / later)))
    if len(marks):  # no sliver is to be left beside a mark
        plain = plain[np.abs(plain[:, None] - marks).min(axis=1) > even[1] / _RATIO]
    return merged(plain, marks, low=0.0, high=last)


def _split(edges: Array, excess: Array, modes: int) -> Array:
    """Where a law is smooth, what a cell misses falls as its width to the power of the modes.

    At 0 it may be singular, and is only known to fall faster than the width. So the first cell is graded.
    """
    steps = math.ceil(math.log(max(excess[0], 1), _RATIO**2))
    added = [edges[1] / _RATIO ** np.arange(1, steps + 1)]
    for cell in np.flatnonzero(excess[1:] > 1).tolist():
        left, right = edges[cell + 1 : cell + 3]
        parts = min(math.ceil(excess[cell + 1] ** (1 / modes)), _MOST_PARTS)
        added.append(left * (right / left) ** (np.arange(1, parts) / parts))
    return merged(edges, *added, low=0.0, high=edges[-1])


class Quadrature(NamedTuple):
    """Nodes [cell, node] with their weights, and the probabilities [cause, cell, node] at them."""

    ages: Array
    weights: Array
    masses: Array
    missed: Array
    """In each cell, what the nodes missed of a peak or a singularity. The highest of them gets it."""


def quadrature(race: Race, edges: Array) -> Quadrature:
    """That of the density alone, without the point masses."""
    widths = np.diff(edges)[:, None]
    ages, weights = edges[:-1, None] + widths * (_NODES + 1) / 2, widths * _WEIGHTS / 2
    if not race.has_density:
        return Quadrature(ages, weights, np.zeros((len(race.causes) + 1, *ages.shape)), np.zeros(len(widths)))
    densities = race.densities(ages.ravel()).reshape(-1, *ages.shape)
    masses = densities * weights

    cumulative = race.cumulative_hazard(edges)
    exact = np.exp(-cumulative[:-1]) * -np.expm1(-np.diff(cumulative))
    atom_ages, atom_masses = race.atoms
    if len(atom_ages):
        exact -= np.diff(np.append(0, atom_masses[-1].cumsum())[atom_ages.searchsorted(edges, "right")])
    missed = exact - masses[-1].sum(axis=1)
    cells, peaks = np.arange(len(widths)), densities[-1].argmax(axis=1)
    masses[:, cells, peaks] += missed * (densities[:, cells, peaks] / (densities[-1, cells, peaks] + TINY))
    return Quadrature(ages, weights, masses, np.abs(missed))


def _atom_moments(ages: Array, masses: Array, edges: Array, damping: float, count: int) -> Array:
    """The moments of point masses [cause, age]. One on an edge belongs to the cell that ends there."""
    moments = np.zeros((len(masses), len(edges) - 1, count))
    if len(inside := np.flatnonzero(ages <= edges[-1])):
        ages = ages[inside]
        cells = np.maximum(edges.searchsorted(ages) - 1, 0)
        values = polynomials(2 * (ages - edges[cells]) / np.diff(edges)[cells] - 1, count)
        damped = masses[:, inside] * np.exp(-damping * ages)
        np.add.at(moments.swapaxes(0, 1), cells, damped.T[:, :, None] * values[:, None])
    return moments
