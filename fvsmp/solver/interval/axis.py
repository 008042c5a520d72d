"""One axis of the plane: its point masses and its cells, and what a spell does to them.

The unknowns come in segments of 8. First come the atoms, which only other atoms can reach, and then
the Legendre moments of each cell.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fvsmp.doubles import EPSILON
from fvsmp.piecewise import Array, Indices, Table
from fvsmp.solver.interval.points import SAME, merged_points
from fvsmp.solver.kernels.layout import MODES, ROUGH, pack
from fvsmp.solver.kernels.moments import MIRRORED_NORM, NORM
from fvsmp.solver.kernels.plane import Strides
from fvsmp.solver.schemes.projections import pair_blocks, window_moments
from fvsmp.solver.spells.cohorts import projected
from fvsmp.solver.spells.spell import SURVIVAL


class ExitBlocks(NamedTuple):
    """What one exit does along an axis."""

    values: Array
    """K [block, a, b], numbered by the axis's `strides`."""
    band: int
    """The most segments that it spans."""
    spill: Array
    """[atom]: the norm of the point masses from there that land on no atom, and so go into the cells."""


class _CellPairs(NamedTuple):
    """Every cell with itself and with every earlier one."""

    later: Indices
    earlier: Indices
    shapes: Array
    """The distinct [(gap, width, earlier width)]."""
    shape_of_pair: Indices


class Axis:
    """Point masses at `atoms`, and cells between `edges`."""

    def __init__(self, atoms: Array, edges: Array) -> None:
        self.atoms = atoms
        self.edges = edges
        self.first_cell = -(-len(atoms) // MODES)
        """The first segment that is a cell."""
        self.segments = self.first_cell + len(edges) - 1

    @property
    def strides(self) -> Strides:
        return Strides(later=self.segments, earlier=1)

    @property
    def block_count(self) -> int:
        """How many blocks an exit has."""
        return self.segments**2

    @cached_property
    def top(self) -> Array:
        """[segment, mode]: 1 for the modes that the rough solution lacks."""
        return np.outer(np.arange(self.segments) >= self.first_cell, np.arange(MODES) >= ROUGH) * 1.0

    @cached_property
    def _pairs(self) -> _CellPairs:
        later, earlier = np.tril_indices(len(self.edges) - 1)
        widths = np.diff(self.edges)
        gaps = self.edges[later] - self.edges[earlier + 1]
        shapes = np.column_stack((gaps, widths[later], widths[earlier]))
        as_bytes = shapes.view(f"V{3 * shapes.itemsize}")  # far quicker to sort than rows
        _, distinct, which = np.unique(as_bytes, return_index=True, return_inverse=True)
        return _CellPairs(later + self.first_cell, earlier + self.first_cell, shapes[distinct], which.ravel())

    def blocks(self, table: Table, row: int, interpolated: bool) -> ExitBlocks:
        """Those of the exit in this row. An `interpolated` spell's delays stand for a density."""
        tables, pairs = pack([table]), self._pairs
        blocks = np.zeros((self.segments, self.segments, MODES, MODES))
        blocks[pairs.later, pairs.earlier] = pair_blocks(tables, row, pairs.shapes)[pairs.shape_of_pair]

        from_atoms = np.zeros((self.first_cell * MODES, self.segments, MODES))
        lags = self.edges - self.atoms[:, None]
        from_atoms[: len(self.atoms), self.first_cell :] = window_moments(
            tables, row, lags[:, :-1], lags[:, 1:]
        )
        spill = self._add_delays(table.edges[:-1], table.atoms[row], interpolated, from_atoms)
        by_segment = from_atoms.reshape(self.first_cell, MODES, self.segments, MODES)
        blocks[:, : self.first_cell] = by_segment.transpose(2, 0, 1, 3)

        later, earlier = np.nonzero(blocks.any(axis=(2, 3)))
        return ExitBlocks(blocks, int((later - earlier).max(initial=0)), spill)

    def _add_delays(self, ages: Array, chances: Array, interpolated: bool, out: Array) -> Array:
        """Add to out[atom, segment, mode] where the fixed delays lead from each atom. Returns the spill."""
        end = self.edges[-1]
        used = (chances != 0) & (ages <= end * (1 + SAME))
        ages, chances = ages[used], chances[used]
        spill = np.zeros(len(self.atoms))
        for atom, time in enumerate(self.atoms.tolist()) if len(ages) else ():
            arrivals = time + ages
            nearest = np.clip(self.atoms.searchsorted(arrivals * (1 - SAME)), atom, len(self.atoms) - 1)
            lands = np.abs(self.atoms[nearest] - arrivals) <= SAME * arrivals
            if interpolated:
                lands &= ages == 0
            np.add.at(out[atom].reshape(-1), nearest[lands], chances[lands])
            spills = ~lands & (arrivals <= end)
            if spills.any():
                out[atom, self.first_cell :] += projected(self.edges, arrivals[spills], chances[spills])
                _, masses = merged_points(arrivals[spills], chances[spills])
                spill[atom] = 0 if interpolated else np.linalg.norm(masses)
        return spill

    def density(self, x: Array) -> Array:
        """[point, segment, mode]: the weights that give the density at x."""
        weights = np.zeros((len(x), self.segments, MODES))
        if len(self.edges) > 1:
            cell = np.clip(self.edges.searchsorted(x) - 1, 0, len(self.edges) - 2)
            widths = np.diff(self.edges)[cell]
            values = legendre.legvander(2 * (x - self.edges[cell]) / widths - 1, MODES - 1)
            weights[np.arange(len(x)), self.first_cell + cell] = values * NORM[:MODES] / widths[:, None]
        return weights

    def outlasting(self, table: Table, x: Array, strict: bool) -> Array:
        """[point, segment, mode]: the weights that give ∫ β(s) S(x − s) ds, with S the table's first row.

        If `strict`, an entry at x itself does not count, and a spell that ends at x does.
        """
        weights = np.zeros((len(x), self.segments * MODES))
        # Only the choice of the panel is shifted: the value is that at the exact lag.
        shifted = x[:, None] * (1 - SAME if strict else 1 + SAME) - self.atoms
        panel = table.panel_of(shifted)
        lags = np.clip(x[:, None] - self.atoms, table.edges[panel], table.edges[panel + 1])
        entered = shifted > 0 if strict else shifted >= 0
        weights[:, : len(self.atoms)] = table.rows(SURVIVAL).at(panel, lags)[0] * entered

        lows = x[:, None] - self.edges[1:]
        highs = np.maximum(x[:, None] - self.edges[:-1], lows + 2 * EPSILON * np.abs(lows))
        moments = window_moments(pack([table]), 0, lows, highs)
        moments *= MIRRORED_NORM[:MODES] / (highs - lows)[:, :, None]
        weights[:, self.first_cell * MODES :] = moments.reshape(len(x), MODES * lows.shape[1])
        return weights.reshape(len(x), self.segments, MODES)


class SteppedAxis(Axis):
    """One with an atom at each `step`, and no cells. A block depends only on the distance of its segments."""

    def __init__(self, end: float, step: float) -> None:
        super().__init__(step * np.arange(np.floor(end / step * (1 + SAME)) + 1), np.array([end]))
        self._step = step

    @property
    def strides(self) -> Strides:
        return Strides(later=1, earlier=-1)

    @property
    def block_count(self) -> int:
        return self.segments

    def blocks(self, table: Table, row: int, interpolated: bool) -> ExitBlocks:
        steps = MODES * self.segments
        ages = np.round(np.minimum(table.edges[:-1], steps * self._step) / self._step)
        within = ages < steps
        # A negative lag reads the zeros that are added at the end.
        chances = np.bincount(ages[within].astype(int), table.atoms[row, within], steps + MODES)
        modes = np.arange(MODES)
        lags = MODES * np.arange(self.segments)[:, None, None] + modes - modes[:, None]
        band = int(np.flatnonzero(chances).max(initial=0)) // MODES + 1
        return ExitBlocks(chances[lags].astype(float), band, np.zeros(len(self.atoms)))
