"""The joint law of the downtime in a stretch of time and of the state at its end.

At the time L, a path with the downtime y is at the point (L − y, y) of the plane. If it is up, its spell
was entered at d = y, and if it is down, at u = L − y. So the density of y is the inflow at one point of
one axis, carried along the other.
"""

from typing import NamedTuple

import numpy as np

from fvsmp.approximation import relative
from fvsmp.piecewise import FAR, ONSET, ORDER, Array, Table, merged, nodes
from fvsmp.solver.core import Process
from fvsmp.solver.interval.landmarks import SAME
from fvsmp.solver.interval.plane import DOWN, UP, Plane
from fvsmp.solver.interval.rectangle import Rectangle
from fvsmp.solver.kernels.blocks import MODES
from fvsmp.solver.spells.spell import with_survival


class Passage(NamedTuple):
    """A table over the downtime, shaped like a spell's, with an exit for each of the final `states`."""

    table: Table
    states: list[int]
    marks: tuple[float, ...]
    defect: float


def passages(process: Process, length: float, most: float) -> tuple[Passage, Passage]:
    """The finer and the rougher law over this `length` of time. A downtime above `most` never ends."""
    most = min(most, length)
    rectangle = Rectangle(process, (length, most), (np.empty(0), np.empty(0)))
    downtime = most * np.array([0, 0.5, 1 - 1e-3])
    goal = relative(process.tolerance)
    rectangle.probability(DOWN, length - downtime, downtime, goal, smooth=10 * process.tolerance)
    lost = float(rectangle.lost(length - downtime, downtime).max())
    up, down = (np.append(own.atoms, own.marks) for own in rectangle.landmarks)
    marks = merged(down, length - up, low=0, high=most)
    fine, rough = (_passage(plane, length, most, marks, lost) for plane in (rectangle.fine, rectangle.rough))
    return fine, rough


def _passage(plane: Plane, length: float, most: float, marks: Array, lost: float) -> Passage:
    along, across = plane.axes
    states = sorted({state for spell in plane.network.spells for state in spell.states})
    edges = merged(marks, across.edges, length - along.edges, low=0, high=most)
    edges = edges[np.diff(edges, prepend=-1) > SAME * edges]
    downtime = nodes(edges).ravel()
    density, atoms = np.zeros((len(states), len(downtime))), np.zeros((len(states), len(edges)))
    for side, other, at in ((UP, across, downtime), (DOWN, along, length - downtime)):
        points = other.atoms if side == UP else length - other.atoms
        used = np.flatnonzero((points <= most * (1 + SAME)) & (points >= 0))
        units = np.zeros((len(used), other.segments * MODES))
        units[np.arange(len(used)), used] = 1
        weights = np.concatenate((other.density(at), units.reshape(-1, other.segments, MODES)))
        values = _occupancies(plane, side, states, weights, length - np.append(at, other.atoms[used]))
        density += values[:, : len(at)]
        np.add.at(atoms.T, edges.searchsorted(points[used] * (1 - 2 * SAME)), values[:, len(at) :].T)
    beyond = 0.0 if most == length else plane.read(DOWN, np.array([length - most]), np.array([most])).value[0]
    coef = np.zeros((len(states), len(edges) + 1, ORDER))
    coef[:, 1:-1] = Table.through(edges, density.reshape(len(states), len(edges) - 1, ORDER)).coef
    flows = Table(np.concatenate(((0, ONSET), edges[1:], (FAR,))), coef, np.insert(atoms, 1, 0.0, axis=1))
    mass = float(flows.totals().sum() + beyond)
    table = with_survival(flows.combined(np.eye(len(states)) / mass), len(states), beyond / mass)
    return Passage(table, states, tuple(marks.tolist()), lost)


def _occupancies(plane: Plane, side: int, states: list[int], weights: Array, x: Array) -> Array:
    """[state, point]: the inflow, taken with `weights` on the other axis, and carried to x on its own."""
    axis, values = plane.axes[side], np.zeros((len(states), len(x)))
    for place, node in enumerate(plane.halves[side].nodes.tolist()):
        spell = plane.network.spells[node]
        inflow = np.tensordot(weights, plane.inflows[side][:, :, place], ((1, 2), (1, 2)))
        for row, state in enumerate(spell.states, spell.occupancy.start):
            held = axis.outlasting(spell.table.rows(slice(row, row + 1)), x, strict=False)
            values[states.index(state)] += (held * inflow).sum(axis=(1, 2))
    return values
