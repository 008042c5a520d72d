"""Axes on which the density over an age can be read.

An axis that is shrunk keeps only what the fluxes feel. For a density, a dial keeps a whole line instead, of
as many unknowns as the order. The probability between two ages is then ∫ S · u over them.
"""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array, merged
from fvsmp.solver.clocks.axes import AgeAxis, cell_basis, whole_axis
from fvsmp.solver.clocks.lines import Surroundings, extent, line_on, polynomials, quadrature
from fvsmp.solver.clocks.orders import AxisStore
from fvsmp.solver.clocks.races import Race
from fvsmp.solver.clocks.wiring import Wiring

MODES = 6
"""Cost: the unknowns of a cell."""
_DEPTH = 25.0
"""Error: a line ends where exp(−this) of its law is left, far below what a density resolves."""
_PANELS, _FINEST = 120, 1e-9
"""Error: the panels of the quadrature, evenly spread, and as many graded down to this share of the line."""
_SURVIVAL_POWER = 1 / 14
"""Cost: cells are as dense as this power of the survival, over the root of the age. With 1 / 3, the last cell
was so wide that its oldest ages spoilt its youngest, and errors were five times as large."""
_PER_YOUNG_CELL, _GRADING = 6, 3.0
"""Cost: one cell in so many is cut from the first, at this factor, for what a fast neighbour leaves there."""
_LEAST_ORDER, _ORDERS_APART = 4, 4
"""Cost: a dial whose age is known is shrunk, to this order and one more for so many of the others'."""


class Readable(NamedTuple):
    """An axis, with the functionals that give the probability in some cells and the first moment."""

    axis: AgeAxis
    ages: Array
    masses: Array
    """[age, unknown]: the probability at each node of a quadrature."""


class DensityStore(AxisStore):
    """The dials in `readers` get whole lines. Their quadratures end at these edges too."""

    def __init__(self, wiring: Wiring, readers: dict[int, Array]) -> None:
        super().__init__(wiring)
        self._readers = readers
        self._made: dict[tuple[int, float, int], Readable] = {}

    def axis(self, dial: int, horizon: float, order: int) -> AgeAxis:
        if dial in self._readers:
            return self.readable(dial, horizon, order).axis
        return super().axis(dial, horizon, _LEAST_ORDER + order // _ORDERS_APART)

    def readable(self, dial: int, horizon: float, order: int) -> Readable:
        if (key := (dial, horizon, order)) not in self._made:
            oldest = horizon * (self.top_speed[dial] or 1.0)
            around = Surroundings(oldest, 1 / oldest, self.fastest[dial])
            self._made[key] = _readable(self.wiring.dials[dial].race, around, order, self._readers[dial])
        return self._made[key]


def _cells(race: Race, around: Surroundings, order: int) -> tuple[Array, Array]:
    """The edges of a line's cells, and those of far finer panels."""
    bulk, last = extent(race, around, _DEPTH)
    fastest = min(around.fastest, bulk)
    last = min(last if race.end else _FINEST * fastest, around.horizon)
    even, graded = np.linspace(0, last, _PANELS), last * np.geomspace(_FINEST, 1, _PANELS)
    panels = merged(even, graded, low=0.0, high=last)
    count = max(order // MODES, 1)
    if not race.end:
        return np.linspace(0, last, count + 1), panels
    young = count // _PER_YOUNG_CELL
    shares = np.linspace(0, 1, count - young + 1)
    survival = np.exp(-race.cumulative_hazard(panels[:-1]))
    crowding = np.diff(np.sqrt(panels + fastest)) * survival**_SURVIVAL_POWER
    edges = np.interp(shares * crowding.sum(), np.append(0, crowding.cumsum()), panels)
    edges[-1] = last
    return np.insert(edges, 1, edges[1] / _GRADING ** np.arange(young, 0, -1)), panels


def _readable(race: Race, around: Surroundings, order: int, marks: Array) -> Readable:
    edges, panels = _cells(race, around, order)
    last = float(edges[-1])
    atom_ages, atom_masses = race.atoms
    panels = merged(panels, edges, marks, race.breaks, atom_ages, low=0.0, high=last)
    nodes = quadrature(race, panels)
    met = atom_ages <= last
    ages = np.append(nodes.ages, atom_ages[met] if race.end else last)
    masses = np.hstack((nodes.masses.reshape(len(atom_masses), -1), atom_masses[:, met]))

    cells = np.maximum(edges.searchsorted(ages) - 1, 0)
    widths = np.diff(edges)
    basis = polynomials(2 * (ages - edges[cells]) / widths[cells] - 1, MODES)
    moments = np.stack([masses[:, cells == cell] @ basis[cells == cell] for cell in range(len(widths))], 1)
    line = line_on(edges, last, moments)
    axis = whole_axis(line, 0.0 if around.horizon < math.inf else None)

    weights = (nodes.weights * np.exp(-race.cumulative_hazard(nodes.ages))).ravel() / last
    cells, basis = cells[: weights.size], basis[: weights.size]
    in_own_cell = (weights / np.sqrt(line.widths)[cells])[:, None] * basis @ cell_basis(MODES)
    readings = np.zeros((weights.size, axis.order), complex)
    np.put_along_axis(readings, MODES * cells[:, None] + np.arange(MODES), in_own_cell, axis=1)

    # Old cells hold little probability. Unless they count for less, Krylov spaces spend their steps on them.
    scale = np.ones(axis.order)
    scale[: line.fluxes[0].size] = np.exp(-race.cumulative_hazard(edges[:-1])).repeat(MODES)
    axis = AgeAxis(
        scale[:, None] * axis.matrix / scale, scale * axis.entry, axis.fluxes / scale, axis.survival / scale
    )
    return Readable(axis, nodes.ages.ravel(), readings / scale)
