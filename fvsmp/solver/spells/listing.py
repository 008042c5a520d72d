"""Which steps a table of discrete time lists: each of the first, and then a few of each long block.

On a block of w steps a row is smooth, so it is the polynomial through its values at `ORDER` whole ages k_i:

    Σ_k row(k) = Σ_i W_i row(k_i).

The panel that begins at k_i holds the mass W_i row(k_i), and a flow has that as a point mass at the panel's
end. So a table keeps the total of each row, and its sum against any smooth function of the age.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fvsmp.doubles import FAR
from fvsmp.piecewise import MONOMIALS, ORDER, Array, Indices, Table

SHORTEST_BLOCK = 256.0
"""Range: on a shorter block, two nodes would fall on one step."""
_RADAU = np.append(-1.0, np.sort(legendre.legroots(np.append(np.zeros(ORDER - 1), (1, 1))))[1:])


class BlockRule(NamedTuple):
    """For the blocks of one width. The points are the nodes, and then the first step of the next block."""

    points: Array
    weights: Array
    """W, for each node."""
    series: Array
    """From the values at the nodes to the Legendre series."""
    difference: Array
    """From f(k) to f(k + 1) − f(k), at the points."""
    through_points: Array
    """From the values at the points to their Legendre series."""
    term_differences: Array
    """[point, term]: the difference of each Legendre polynomial."""


@cache
def block_rule(width: float) -> BlockRule:
    points = np.append(np.round(width * (_RADAU + 1) / 2), width)
    basis = legendre.legvander(2 * points / width - 1, ORDER)
    through_points = np.linalg.inv(basis)
    series = np.linalg.inv(basis[:-1, :-1])

    # Taylor's series ends for a polynomial, and unlike a subtraction it keeps its digits on a long block.
    slope = np.vstack((legendre.legder(np.eye(ORDER + 1)), np.zeros(ORDER + 1))) * 2 / width
    shift = sum(np.linalg.matrix_power(slope, n) / math.factorial(n) for n in range(1, ORDER + 1))
    differences = basis @ shift
    # The differences of P_1, P_2, ... span the polynomials, and each sums to P(1) − P(−1).
    rises = 1 - (-1.0) ** np.arange(1, ORDER + 1)
    weights = np.linalg.solve(differences[:-1, 1:].T, rises)
    return BlockRule(points, weights, series, differences @ through_points, through_points, differences)


def roughness(values: Array, width: float) -> Array:
    """How far each row [row, point] of a block may be from its polynomial:

    |row − polynomial| ≤ |c_15| + |c_16|.
    """
    return np.abs(values @ block_rule(width).through_points[-2:].T).sum(axis=-1)


def gathered(weights: Array) -> tuple[Array, Array]:
    """Fewer steps and their weights, with the same sum against any smooth row as these on 0, 1, 2, ..."""
    width, rule = int(SHORTEST_BLOCK), block_rule(SHORTEST_BLOCK)
    by_block = np.pad(weights, (0, -len(weights) % width)).reshape(-1, width)
    lagrange = legendre.legvander(2 * np.arange(width) / width - 1, ORDER - 1) @ rule.series
    steps = np.add.outer(width * np.arange(len(by_block)), rule.points[:-1])
    return steps.ravel(), (by_block @ lagrange).ravel()


class Listing(NamedTuple):
    """So many `singles` from the entry on, and then blocks of these `widths`. A width of 1 is a step."""

    singles: int
    widths: Sequence[float]

    @property
    def starts(self) -> Array:
        """Where each block begins, and where the last one ends."""
        return self.singles + np.append(0, np.cumsum(self.widths))

    @property
    def steps(self) -> Array:
        """All that are listed, and the first that is not."""
        starts = self.starts
        offsets = [block_rule(width).points[:-1] if width > 1 else np.zeros(1) for width in self.widths]
        nodes = [start + own for start, own in zip(starts, offsets, strict=False)]
        return np.concatenate((np.arange(self.singles), *nodes, starts[-1:]))

    @property
    def weights(self) -> Array:
        """How many steps each listed one stands for."""
        of_blocks = [block_rule(width).weights if width > 1 else np.ones(1) for width in self.widths]
        return np.concatenate((np.ones(self.singles), *of_blocks))

    def table(self, values: Array, flows: slice) -> Table:
        """That of rows with these values [row, listed step]. A flow is what leaves as the step ends."""
        steps = self.steps
        masses = values * self.weights
        coef, atoms = np.zeros((2, len(values), len(steps)))
        coef[:, :-1] = masses / np.diff(steps)
        coef[flows] = 0
        atoms[flows, 1:] = masses[flows]
        return Table(np.append(steps, FAR), coef[:, :, None], atoms)

    def values(self, table: Table) -> Array:
        """The inverse of `table`."""
        weights = self.weights
        listed = len(weights)
        masses = table.coef[:, :listed, 0] * table.widths[:listed] + table.atoms[:, 1 : listed + 1]
        return masses / weights

    def error(self, values: Array, precision: float) -> Array:
        """For each row, the mass by which it may be off beyond `precision`: Σ width · (|c_14| + |c_15|)."""
        series = np.abs(self.series(values))
        off = series[-2:].sum(axis=0)
        return np.asarray(np.where(off > precision * series[0], off, 0) @ np.array(self.widths))

    def series(self, values: Array) -> Array:
        """The Legendre series [term, row, block]."""
        series = np.zeros((ORDER, len(values), len(self.widths)))
        first = self.singles
        for block, width in enumerate(self.widths):
            if width > 1:
                series[:, :, block] = block_rule(width).series @ values[:, first : first + ORDER].T
            else:
                series[0, :, block] = values[:, first]
            first += ORDER if width > 1 else 1
        return series


class EveryStep:
    """Rows at any step, from their `values` at the listed ones. After those, they keep the `final` values."""

    def __init__(self, listing: Listing, values: Array, final: Array) -> None:
        self._singles = values[:, : listing.singles]
        self._starts = listing.starts
        self._widths = np.array(listing.widths)
        self._series = listing.series(values)
        self._final = final

    def __call__(self, steps: Array) -> Array:
        """[row, step], for steps in rising order."""
        values = np.empty((len(self._final), len(steps)))
        firsts = steps.searchsorted(self._starts)
        values[:, : firsts[0]] = self._singles[:, steps[: firsts[0]].astype(int)]
        for block in np.flatnonzero(np.diff(firsts)).tolist():
            inside = slice(firsts[block], firsts[block + 1])
            values[:, inside] = (self._polynomials(steps[inside], block) @ self._series[:, :, block]).T
        values[:, firsts[-1] :] = self._final[:, None]
        return values

    def summed(self, steps: Array, weights: Array) -> Array:
        """Σ_k w(k) row(k) for each row, over steps in rising order.

        It is `self(steps) @ weights` without the loop over the blocks, of which a heavy tail has hundreds.
        A block whose row has the series Σ_n c_n P_n adds Σ_n c_n m_n, with the moments m_n = Σ_k w(k) P_n(k).
        """
        first, end = steps.searchsorted(self._starts[[0, -1]])
        of_singles = self._singles[:, steps[:first].astype(int)] @ weights[:first]
        of_final = self._final * weights[end:].sum()

        inside = steps[first:end]
        block_of = self._starts.searchsorted(inside, side="right") - 1
        first_in_block = np.flatnonzero(np.diff(block_of, prepend=-1))
        weighted = self._polynomials(inside, block_of).T * weights[first:end]
        moments = np.add.reduceat(weighted, first_in_block, axis=1)  # [n, block]
        series = self._series[:, :, block_of[first_in_block]]  # [n, row, block]
        of_blocks = np.einsum("nrb,nb->r", series, moments)
        return np.asarray(of_singles + of_blocks + of_final)

    def _polynomials(self, steps: Array, block: int | Indices) -> Array:
        """P_n [step, n], with each step's block mapped to [−1, 1]."""
        z = 2 * (steps - self._starts[block]) / self._widths[block] - 1
        return legendre.legvander(z, ORDER - 1)

    def table(self) -> Table:
        """One whose value at each whole age is that of the step."""
        singles = self._singles.shape[1]
        edges = np.concatenate((np.arange(singles), self._starts, (FAR,)))
        coef = np.zeros((len(self._final), len(edges) - 1, ORDER))
        coef[:, :singles, 0] = self._singles
        coef[:, singles:-1] = np.moveaxis(self._series, 0, -1) @ MONOMIALS
        coef[:, -1, 0] = self._final
        return Table(edges, coef, np.zeros(coef.shape[:2]))
