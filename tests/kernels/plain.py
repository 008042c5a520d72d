"""Plain NumPy for the kernels' tests: random tables, and integrals by brute quadrature."""

import numpy as np
from numpy.polynomial import legendre

from fvsmp.piecewise import ORDER, Table

POINTS, WEIGHTS = legendre.leggauss(24)


def random_table(seed, rows=2, end=6.0, panels=7):
    """Polynomials of full order with point masses, and 0 on a last panel that reaches to infinity."""
    random = np.random.default_rng(seed)
    edges = np.array([0, *np.sort(random.uniform(0, end, panels - 1)), end, 1e300])
    coef = random.normal(size=(rows, panels + 1, ORDER)) * 0.5 ** np.arange(ORDER)
    atoms = random.uniform(size=(rows, panels + 1)) * (random.uniform(size=panels + 1) < 0.4)
    coef[:, -1] = 0
    return Table(edges, coef, atoms)


def quadrature(low, high, *cuts):
    """Nodes and weights that are exact for polynomials of degree 47 between the cuts."""
    edges = np.unique(np.clip(np.concatenate(([low, high], *cuts)), low, high))
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (POINTS + 1)).ravel(), (halves * WEIGHTS).ravel()


def modes(x, low, high, count=8):
    """The Legendre polynomials of the cell [low, high], as [*x.shape, mode]."""
    return legendre.legvander(2 * (x - low) / (high - low) - 1, count - 1)


def measure_of(table, row, low, high, *cuts):
    """A row on (low, high] as ages and masses, its point masses included."""
    ages, weights = quadrature(low, high, table.edges, *cuts)
    inside = (table.edges[:-1] > low) & (table.edges[:-1] <= high)
    masses = np.append(weights * table(ages)[row], table.atoms[row, inside])
    return np.append(ages, table.edges[:-1][inside]), masses


def block(table, row, later, earlier):
    """K[a, b] = (2a + 1) / h ∫ dq(x) ∫ P_b(t) P_a(t − x) dt, for cells given by their ends."""
    result = np.zeros((8, 8))
    lags = np.subtract.outer(later, earlier).ravel()
    for x, mass in zip(*measure_of(table, row, lags.min(), lags.max(), lags), strict=True):
        low, high = max(later[0], earlier[0] + x), min(later[1], earlier[1] + x)
        if high > low:
            t, weights = quadrature(low, high)
            result += mass * np.einsum("ta,tb,t->ab", modes(t - x, *earlier), modes(t, *later), weights)
    return result * (2 * np.arange(8) + 1)[:, None] / (earlier[1] - earlier[0])
