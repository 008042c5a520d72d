"""One axis of the plane: its point masses and its cells, and what a spell does to them.

The unknowns come in segments of 8. First come the atoms, which only other atoms can reach, and then
the Legendre moments of each cell.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from fvsmp.piecewise import Array, Indices, Table
from fvsmp.solver.densities.streams import projected
from fvsmp.solver.interval.landmarks import SAME, merged_points
from fvsmp.solver.kernels.blocks import MIRRORED_NORM, MODES, many_blocks, many_moments, scratch
from fvsmp.solver.kernels.convolution import ROUGH
from fvsmp.solver.kernels.layout import pack


class Axis:
    """Point masses at `atoms`, and cells between `edges`."""

    def __init__(self, atoms: Array, edges: Array) -> None:
        self.atoms, self.edges = atoms, edges
        self.first_cell = -(-len(atoms) // MODES)
        """The first segment that is a cell."""
        self.segments = self.first_cell + len(edges) - 1
        self.strides = self.segments, 1

    @cached_property
    def top(self) -> Array:
        """[segment, 8]: 1 for the modes that the rougher solution lacks."""
        return np.outer(np.arange(self.segments) >= self.first_cell, np.arange(MODES) >= ROUGH) * 1.0

    @cached_property
    def _pairs(self) -> tuple[tuple[Indices, Indices], Array, Indices]:
        """Every cell with every earlier one, the distinct (gap, width, earlier width), and which is whose."""
        later, earlier = np.tril_indices(len(self.edges) - 1)
        widths = np.diff(self.edges)
        pairs = np.column_stack((self.edges[later] - self.edges[earlier + 1], widths[later], widths[earlier]))
        _, distinct, which = np.unique(pairs.view("V24"), return_index=True, return_inverse=True)
        return (later + self.first_cell, earlier + self.first_cell), pairs[distinct], which.ravel()

    def blocks(self, table: Table, row: int, blurred: bool) -> tuple[Array, int, Array]:
        """K [segment, earlier segment, a, b] for an exit, its band, and the spill from each atom.

        A point mass that lands on no atom spills into the cells. The spill is the norm of those masses.
        """
        tables, place = (packed := pack([table])).tables, packed.row(0, row)
        cells, pairs, which = self._pairs
        blocks = np.zeros((self.segments, self.segments, MODES, MODES))
        made = np.empty((len(pairs), MODES, MODES))
        many_blocks(tables, place, pairs, scratch(), made.reshape(-1))
        blocks[cells] = made[which]
        first = np.zeros((self.first_cell * MODES, self.segments, MODES))
        lags = self.edges - self.atoms[:, None]
        moments = np.empty((len(self.atoms), len(self.edges) - 1, MODES))
        many_moments(
            tables, place, lags[:, :-1].flatten(), lags[:, 1:].flatten(), 0.0, scratch(), moments.reshape(-1)
        )
        first[: len(self.atoms), self.first_cell :] = moments
        spill = self._add_delays(table.edges[:-1], table.atoms[row], blurred, first)
        blocks[:, : self.first_cell] = first.reshape(self.first_cell, MODES, -1, MODES).transpose(2, 0, 1, 3)
        later, earlier = np.nonzero(blocks.any(axis=(2, 3)))
        return blocks, int((later - earlier).max(initial=0)), spill

    def _add_delays(self, ages: Array, chances: Array, blurred: bool, out: Array) -> Array:
        """Add to out[atom, segment, 8] where the fixed delays lead from each atom."""
        used = (chances != 0) & (ages <= self.edges[-1] * (1 + SAME))
        ages, chances, spill = ages[used], chances[used], np.zeros(len(self.atoms))
        for atom, time in enumerate(self.atoms.tolist()) if len(ages) else ():
            then = time + ages
            nearest = np.clip(self.atoms.searchsorted(then * (1 - SAME)), atom, len(self.atoms) - 1)
            lands = (np.abs(self.atoms[nearest] - then) <= SAME * then) & ((ages == 0) | (not blurred))
            np.add.at(out[atom].reshape(-1), nearest[lands], chances[lands])
            spills = ~lands & (then <= self.edges[-1])
            if spills.any():
                out[atom, self.first_cell :] += projected(self.edges, then[spills], chances[spills], MODES)
                spill[atom] = (
                    0 if blurred else np.linalg.norm(merged_points(then[spills], chances[spills])[1])
                )
        return spill

    def density(self, x: Array) -> Array:
        """[point, segment, 8]: the weights that give the density at x."""
        weights = np.zeros((len(x), self.segments, MODES))
        if len(self.edges) > 1:
            cell = np.clip(self.edges.searchsorted(x) - 1, 0, len(self.edges) - 2)
            widths = np.diff(self.edges)[cell]
            values = legendre.legvander(2 * (x - self.edges[cell]) / widths - 1, MODES - 1)
            weights[np.arange(len(x)), self.first_cell + cell] = (
                values * np.abs(MIRRORED_NORM[:MODES]) / widths[:, None]
            )
        return weights

    def outlasting(self, table: Table, x: Array, strict: bool) -> Array:
        """[point, segment, 8]: the weights that give ∫ β(s) S(x − s) ds, with S the table's first row.

        If `strict`, an entry at x itself does not count, and a spell that ends at x does.
        """
        weights = np.zeros((len(x), self.segments * MODES))
        lags = x[:, None] * (1 - SAME if strict else 1 + SAME) - self.atoms
        exact = np.maximum(x[:, None] - self.atoms, 0)
        # Only the choice of the panel is shifted: the value is that at the exact lag.
        panel = np.clip(table.edges.searchsorted(lags, "right") - 1, 0, len(table.edges) - 2)
        within = np.clip(exact, table.edges[panel], table.edges[panel + 1])
        weights[:, : len(self.atoms)] = table.rows(slice(1)).at(panel, within)[0] * (
            lags > 0 if strict else lags >= 0
        )
        lows, highs = x[:, None] - self.edges[1:], x[:, None] - self.edges[:-1]
        highs = np.maximum(highs, lows + 4e-16 * np.abs(lows))
        moments, packed = np.empty((*lows.shape, MODES)), pack([table])
        many_moments(
            packed.tables, packed.row(0, 0), lows.ravel(), highs.ravel(), 0.0, scratch(), moments.reshape(-1)
        )
        moments *= MIRRORED_NORM[:MODES] / (highs - lows)[:, :, None]
        weights[:, self.first_cell * MODES :] = moments.reshape(len(x), MODES * lows.shape[1])
        return weights.reshape(len(x), self.segments, MODES)


class Steps(Axis):
    """An axis in discrete time. It has no cells, and a block depends only on the distance of its segments."""

    def __init__(self, end: float) -> None:
        super().__init__(np.arange(np.floor(end * (1 + SAME)) + 1), np.array([end]))
        self.strides = 1, -1

    def blocks(self, table: Table, row: int, blurred: bool) -> tuple[Array, int, Array]:
        ages, count = table.edges[:-1], MODES * self.segments
        chances = np.bincount(ages[ages < count].astype(int), table.atoms[row, ages < count], count + MODES)
        modes = np.arange(MODES)
        lags = MODES * np.arange(self.segments)[:, None, None] + modes - modes[:, None]
        band = int(np.flatnonzero(chances).max(initial=0)) // MODES + 1
        return chances[lags].astype(float), band, np.zeros(len(self.atoms))
