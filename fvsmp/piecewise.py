"""Piecewise polynomials with point masses: the form in which the solver holds every function.

On panel k = [edges[k], edges[k+1]) a row is Σ_c coef[row, k, c] z^c, with z from −1 to 1.
Monomials are safe here because the Legendre series that they stem from has decayed, and they
let the kernels use Horner's rule. Outside its edges a table is 0.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from fvsmp.doubles import SMALLEST

Array = NDArray[Any]
"""Of doubles. NumPy's own annotations lose that in most arithmetic."""
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

ORDER = 16
"""The Gauss nodes on a panel, and the terms of its polynomial."""
ONSET = 1e-300
"""Range: the width of a first panel that holds a function's limit at 0."""
NARROWEST = 1e-10
"""Cost: a panel this narrow, relative to where it lies, is not split again."""
MOST_PANELS, _MOST_ROUNDS = 6000, 60
"""Cost: after these, what a table still misses goes into its error."""
MANY_PANELS = 2**17
"""Cost: the same for a hazard that swings with the days or the seasons, and needs some for each swing."""
_AT_ZERO = 1e-9
_GRADING = 0.5 ** np.arange(2, 12)
"""Cost: a panel that starts this near to 0, relative to its end, is cut at these shares of its width."""
LEAST_SCALE = 1e-2
"""Error: a panel's precision is relative to its least value, or to this share of its largest."""
VALUE_NOISE = 1e-14
"""Error: the relative round-off of a function's values."""
NODE_NOISE = 2e-15
"""Error: a node is misplaced by its own round-off, which turns into noise on a narrow panel."""

ABSCISSAE, _weights = legendre.leggauss(ORDER)
NODES = (ABSCISSAE + 1) / 2
WEIGHTS = _weights / 2
TO_LEGENDRE = legendre.legvander(ABSCISSAE, ORDER - 1) * WEIGHTS[:, None] * (2 * np.arange(ORDER) + 1)
"""From the values at the nodes to the Legendre series."""


def _monomials() -> Array:
    """The coefficients [degree, power] of the Legendre polynomials, by Bonnet's recurrence."""
    rows = np.zeros((ORDER, ORDER))
    rows[0, 0] = rows[1, 1] = 1
    for n in range(1, ORDER - 1):
        rows[n + 1] = ((2 * n + 1) * np.roll(rows[n], 1) - n * rows[n - 1]) / (n + 1)
    return rows


MONOMIALS = _monomials()
_POWERS = np.arange(ORDER)
MEANS = (1 + (-1.0) ** _POWERS) / (2 * _POWERS + 2)
"""The mean of each z^c over a panel."""


def _antiderivative(side: float) -> Array:
    """The map from monomials to their integral from z = side, per unit of panel width."""
    matrix = np.zeros((ORDER, ORDER + 1))
    matrix[_POWERS, _POWERS + 1] = 0.5 / (_POWERS + 1)
    matrix[:, 0] = -0.5 * side ** (_POWERS + 1) / (_POWERS + 1)
    # The power 16 does not fit. Taking away a multiple of P_16 removes it, and changes no value at a node.
    top = legendre.leg2poly(np.eye(ORDER + 1)[ORDER])
    return (matrix - np.outer(matrix[:, ORDER], top / top[ORDER]))[:, :ORDER].copy()


FROM_LEFT = _antiderivative(-1.0)
TO_RIGHT = -_antiderivative(1.0)


class Table(NamedTuple):
    """Several functions on shared panels. `atoms[row, k]` is a point mass at `edges[k]`."""

    edges: Array
    coef: Array
    atoms: Array

    @classmethod
    def through(cls, edges: Array, values: Array) -> "Table":
        """Interpolate `values[row, panel, node]`, given at `nodes(edges)`."""
        return cls(edges, values @ TO_LEGENDRE @ MONOMIALS, np.zeros(values.shape[:2]))

    @classmethod
    def steps(cls, edges: Array, values: Array) -> "Table":
        """Constant on each panel."""
        return cls(edges, values[..., None], np.zeros(values.shape))

    @property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @property
    def last_values(self) -> Array:
        """Each row's value on the last panel, if that is constant. In a spell it reaches to infinity."""
        return self.coef[:, -1, 0]

    @property
    def last_start(self) -> float:
        """Where the last panel begins."""
        return float(self.edges[-2])

    def panel_of(self, x: Array) -> Indices:
        """The panel that holds each x, or the nearest."""
        return np.clip(self.edges.searchsorted(x, "right") - 1, 0, len(self.edges) - 2)

    def __call__(self, x: Array) -> Array:
        """The right-continuous values [row, *x.shape], without the point masses."""
        panel = self.panel_of(x)
        inside = (x >= self.edges[0]) & (x < self.edges[-1])
        return self.at(panel, np.where(inside, x, self.edges[panel])) * inside

    def at(self, panel: Indices, x: Array) -> Array:
        """The values of these panels' polynomials."""
        left = self.edges[panel]
        z = 2 * (x - left) / (self.edges[panel + 1] - left) - 1
        values = np.zeros((len(self.coef), *z.shape))
        for power in reversed(range(self.coef.shape[2])):
            values *= z
            values += self.coef[:, panel, power]
        return values

    def masses(self) -> Array:
        """The integral over each panel [row, panel], without the point masses."""
        return self.coef @ MEANS[: self.coef.shape[2]] * self.widths

    def totals(self) -> Array:
        """The whole mass of each row."""
        return (self.masses() + self.atoms).sum(axis=1)

    def rows(self, index: slice | Indices) -> "Table":
        return Table(self.edges, self.coef[index], self.atoms[index])

    def combined(self, weights: Array) -> "Table":
        """The rows Σ_r weights[new, r] · row r."""
        coef = weights @ self.coef.reshape(len(self.coef), -1)
        return Table(self.edges, coef.reshape(len(weights), *self.coef.shape[1:]), weights @ self.atoms)

    def cumulative(self) -> "Table":
        """The mass up to x, inclusive."""
        coef = self._integrated(FROM_LEFT)
        coef[:, :, 0] += self.atoms.cumsum(axis=1)
        coef[:, 1:, 0] += self.masses()[:, :-1].cumsum(axis=1)
        return Table(self.edges, coef, np.zeros(self.atoms.shape))

    def tail(self) -> "Table":
        """The mass beyond x, summed from the right so that small tails keep their digits."""
        coef = self._integrated(TO_RIGHT)
        coef[:, :-1, 0] += (self.masses() + self.atoms)[:, :0:-1].cumsum(axis=1)[:, ::-1]
        return Table(self.edges, coef, np.zeros(self.atoms.shape))

    def _integrated(self, matrix: Array) -> Array:
        terms = self.coef.shape[2]
        return self.coef @ matrix[:terms, : terms + 1] * self.widths[:, None]

    def _panels(self, edges: Array) -> tuple[Indices, Mask]:
        """For panels that each lie within one of ours, or outside: which of ours, and whether inside."""
        middle = edges[:-1] + (edges[1:] - edges[:-1]) / 2
        middle = np.minimum(middle, np.nextafter(edges[1:], 0))  # on a panel one double wide
        inside = (edges[1:] > self.edges[0]) & (edges[:-1] < self.edges[-1])
        return self.panel_of(middle), inside

    def sampled(self, edges: Array) -> Array:
        """The values at `nodes(edges)`, for panels that each lie within one of ours, or outside."""
        panel, inside = self._panels(edges)
        points = np.clip(nodes(edges), self.edges[panel, None], self.edges[panel + 1, None])
        return self.at(panel[:, None], points) * inside[:, None]

    def atoms_at(self, x: Array) -> Array:
        """The point masses [row, x] at exactly these ages."""
        panel = np.clip(self.edges.searchsorted(x), 0, len(self.edges) - 2)
        return self.atoms[:, panel] * (self.edges[panel] == x)

    def on(self, edges: Array) -> "Table":
        """The same functions on other panels, each of which lies within one of ours, or outside."""
        if self.coef.shape[2] > 1:
            return Table(edges, Table.through(edges, self.sampled(edges)).coef, self.atoms_at(edges[:-1]))
        panel, inside = self._panels(edges)
        return Table(edges, self.coef[:, panel] * inside[:, None], self.atoms_at(edges[:-1]))


def nodes(edges: Array) -> Array:
    """The Gauss points [panel, node]."""
    return edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * NODES


def octaves(low: float, high: float) -> Array:
    """The powers of two from just below `low` to just above `high`."""
    return np.exp2(np.arange(np.floor(np.log2(low)), np.ceil(np.log2(high)) + 1))


def merged(*points: Array | tuple[float, ...] | list[float], low: float, high: float) -> Array:
    """Edges from `low` to `high` through all the `points` between them."""
    edges = np.concatenate(points)
    edges = np.concatenate(((low, high), edges[(edges > low) & (edges < high)]))
    edges.sort()
    return edges[np.concatenate(((True,), edges[1:] > edges[:-1]))]


def sums_by(index: Indices | list[int], values: Array | list[float], length: int = 0) -> Array:
    """The sum of the `values` that share each `index`."""
    return np.bincount(index, values, length).astype(float, copy=False)


def excess(values: Array, edges: Array, precision: float) -> Array:
    """The mass by which each panel's interpolant may be off, where that exceeds `precision`, else 0.

    Once a Legendre series decays, all that it leaves out is smaller than its last two terms:

        |function − interpolant| ≤ |c_14| + |c_15|.
    """
    size = np.abs(values)
    largest, smallest = size.max(axis=2), size.min(axis=2)
    error = np.abs(values @ TO_LEGENDRE[:, -2:]).sum(axis=2)
    widths = edges[1:] - edges[:-1]
    noise = largest * (VALUE_NOISE + NODE_NOISE * np.abs(edges[1:]) / widths)
    allowed = precision * np.maximum(smallest, LEAST_SCALE * largest) + noise
    return np.where(error > allowed, error, 0).max(axis=0, initial=0) * widths


def splittable(edges: Array) -> Mask:
    return edges[1:] - edges[:-1] > np.maximum(NARROWEST * np.abs(edges[1:]), SMALLEST)


def split(edges: Array, marked: Mask) -> Array:
    """Halve the marked panels; one that starts at 0 is graded towards it."""
    left, right = edges[:-1][marked], edges[1:][marked]
    graded = right[0] * _GRADING if abs(left[0]) < _AT_ZERO * right[0] else ()
    return merged(edges, (left + right) / 2, graded, low=edges[0], high=edges[-1])


class TableFit(NamedTuple):
    table: Table
    error: float
    """The mass by which it may be off, beyond the precision that was asked for."""


def fit(
    function: Callable[[Array], Array],
    edges: Array,
    precision: float,
    floor: float,
    most_panels: int = MOST_PANELS,
    cuts: Callable[[Array, Array], Array] | None = None,
) -> TableFit:
    """Tabulate `function(x)[row, *x.shape]`, to a relative `precision` or to a mass `floor` per panel.

    `cuts` gives further edges, from the left and the right ones of each new panel.
    """
    values, fresh = function(nodes(edges)), np.ones(len(edges) - 1, bool)
    for _ in range(_MOST_ROUNDS):
        marked = (excess(values, edges, precision) > floor) & splittable(edges)
        finer = split(edges, marked) if marked.any() else edges
        if cuts:
            finer = np.union1d(finer, cuts(edges[:-1][fresh], edges[1:][fresh]))
        if not len(edges) < len(finer) <= most_panels:
            break
        parent = edges.searchsorted(finer[:-1], "right") - 1
        fresh = np.bincount(parent)[parent] > 1
        values = values[:, parent]
        values[:, fresh] = function(nodes(finer)[fresh])
        edges = finer
    return TableFit(Table.through(edges, values), float(excess(values, edges, precision).sum()))
