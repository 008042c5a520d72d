"""The joint law of the downtime in a stretch of time and of the state at its end.

At the time L, a path with the downtime y is at the point (L − y, y) of the plane. If it is up, its spell
was entered at d = y, and if it is down, at u = L − y. So the density of y is the inflow at one point of
one axis, carried along the other.
"""

from typing import NamedTuple

import numpy as np

from fvsmp.approximation import relative
from fvsmp.piecewise import ORDER, Array, Table, merged, nodes
from fvsmp.solver.core import Solver
from fvsmp.solver.interval.accuracy import table_losses
from fvsmp.solver.interval.plane import DOWN, SIDES, UP, Plane, Thresholds
from fvsmp.solver.interval.points import SAME
from fvsmp.solver.interval.rectangle import Rectangle
from fvsmp.solver.kernels.layout import MODES
from fvsmp.solver.spells.spell import framed, with_survival

_PROBES = np.array([0, 0.5, 1 - 1e-3])
"""Cost: the shares of the most downtime at which the plane is refined."""
_SMOOTH = 10
"""Cost: the inflows are needed pointwise, so no cell may be rougher than this many tolerances."""


class Passage(NamedTuple):
    """A table over the downtime, shaped like a spell's, with an exit for each of the final `states`."""

    table: Table
    states: list[int]
    breaks: tuple[float, ...]
    lost: float


class Passages(NamedTuple):
    fine: Passage
    rough: Passage


def passages(solver: Solver, length: float, most: float) -> Passages:
    """The law over this `length` of time. A downtime above `most` never ends."""
    most = min(most, length)
    rectangle = Rectangle(solver, (length, most), may_step=False)
    probes = Thresholds(length - most * _PROBES, most * _PROBES)
    rectangle.probability(DOWN, probes, relative(solver.tolerance), smooth=_SMOOTH * solver.tolerance)
    lost = float(table_losses(rectangle.fine, probes).max())
    up, down = (np.append(own.atoms, own.breaks) for own in rectangle.points)
    breaks = merged(down, length - up, low=0, high=most)
    return Passages(
        *(_passage(plane, length, most, breaks, lost) for plane in (rectangle.fine, rectangle.rough))
    )


def _passage(plane: Plane, length: float, most: float, breaks: Array, lost: float) -> Passage:
    states = sorted({state for spell in plane.network.spells for state in spell.states})
    edges = merged(breaks, plane.axes[DOWN].edges, length - plane.axes[UP].edges, low=0, high=most)
    edges = edges[np.diff(edges, prepend=-1) > SAME * edges]
    downtime = nodes(edges).ravel()
    density = np.zeros((len(states), len(downtime)))
    atoms = np.zeros((len(states), len(edges)))
    for side in SIDES:
        other = plane.axes[1 - side]
        # The other coordinate is frozen during a spell: at a point of its density, or at one of its atoms.
        frozen = downtime if side == UP else length - downtime
        downtime_of_atoms = other.atoms if side == UP else length - other.atoms
        used = np.flatnonzero((downtime_of_atoms <= most * (1 + SAME)) & (downtime_of_atoms >= 0))
        at_atoms = np.zeros((len(used), other.segments * MODES))
        at_atoms[np.arange(len(used)), used] = 1
        weights = np.concatenate((other.density(frozen), at_atoms.reshape(-1, other.segments, MODES)))
        values = _occupancies(plane, side, states, weights, length - np.append(frozen, other.atoms[used]))
        density += values[:, : len(frozen)]
        edge_of_atom = edges.searchsorted(downtime_of_atoms[used] * (1 - 2 * SAME))
        np.add.at(atoms.T, edge_of_atom, values[:, len(frozen) :].T)

    beyond = 0.0
    if most < length:
        beyond = plane.read(DOWN, Thresholds(np.array([length - most]), np.array([most]))).value.item()
    coef = np.zeros((len(states), len(edges) + 1, ORDER))
    coef[:, 1:-1] = Table.through(edges, density.reshape(len(states), len(edges) - 1, ORDER)).coef
    flows = Table(framed(edges), coef, np.insert(atoms, 1, 0.0, axis=1))
    mass = float(flows.totals().sum() + beyond)
    table = with_survival(flows.combined(np.eye(len(states)) / mass), len(states), beyond / mass)
    return Passage(table, states, tuple(breaks.tolist()), lost)


def _occupancies(plane: Plane, side: int, states: list[int], weights: Array, x: Array) -> Array:
    """[state, point]: the inflow, taken with `weights` on the other axis, and carried to x on its own."""
    values = np.zeros((len(states), len(x)))
    for place, node in enumerate(plane.halves[side].nodes.tolist()):
        spell = plane.network.spells[node]
        inflow = np.tensordot(weights, plane.inflows[side][:, :, place], ((1, 2), (1, 2)))
        for row, state in enumerate(spell.states, spell.occupancy_rows.start):
            held = plane.axes[side].outlasting(spell.table.rows(slice(row, row + 1)), x, strict=False)
            values[states.index(state)] += (held * inflow).sum(axis=(1, 2))
    return values
