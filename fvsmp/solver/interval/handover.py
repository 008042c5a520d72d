"""The law of (state, age) at the end of a window, on the paths that kept its promise.

A spell that runs at the time T = U + D has kept it if it is up and began with d ≤ D, or is down and began
with u ≥ U. Its age depends on the time u + d of its entry, so those entries are summed along the
diagonals into an inflow in time, which the ordinary streams then carry.
"""

import numpy as np

from fvsmp.doubles import FAR
from fvsmp.model.graph import Ages
from fvsmp.piecewise import MONOMIALS, Array, Mask, Table, merged
from fvsmp.solver.densities.streams import pooled, streams_of
from fvsmp.solver.interval.axis import Axis
from fvsmp.solver.interval.plane import DOWN, UP, Plane
from fvsmp.solver.interval.points import SAME, AxisPoints, merged_points
from fvsmp.solver.kernels.layout import MODES, pack
from fvsmp.solver.kernels.moments import NORM
from fvsmp.solver.schemes.mesh import cut_at
from fvsmp.solver.schemes.projections import pair_blocks, window_moments
from fvsmp.solver.spells.cohorts import Inflow

_MOST_BREAKS = 400
"""Cost: of the mesh in time."""
_SAME_EDGE = 1e-10
"""Range: the edge that was cut at U lies within this share of it."""
_TO_MONOMIALS = NORM[:MODES, None] * MONOMIALS[:MODES, :MODES]


def survivors(plane: Plane, points: list[AxisPoints], uptime: float, modes: int) -> tuple[Ages, ...]:
    """The plane reaches to u = T and d = D, with an edge at u = U. The inflows get this many `modes`."""
    along, across = plane.axes
    end = float(along.edges[-1])
    mesh = _time_mesh(plane, points, uptime)
    late = _from(along, uptime)
    times = np.add.outer(along.atoms, across.atoms)

    def inflow(node: int) -> Inflow:
        entries = _entries(plane, node, late)
        masses = entries[: len(along.atoms), : len(across.atoms)]
        used = (masses != 0) & (times <= end * (1 + SAME))
        point_times, masses = merged_points(
            np.where(times > end * (1 - SAME), end, times)[used], masses[used]
        )
        if len(mesh) < 2:
            return Inflow.of_points(point_times, masses)
        return Inflow(mesh, _diagonal_sums(entries, along, across, mesh)[:, :modes], point_times, masses)

    network = plane.network
    down = network.reduction.graph.down
    never_down = [stream for stream in streams_of(network.start_cohorts) if not down[stream.state]]
    return pooled(stream.ages(end) for stream in never_down + streams_of(network.cohorts(inflow)))


def _from(axis: Axis, time: float) -> Mask:
    """[segment, mode]: the unknowns that lie at this time or later."""
    late = np.zeros((axis.segments, MODES), bool)
    late.reshape(-1)[: len(axis.atoms)] = axis.atoms >= time * (1 - SAME)
    late[axis.first_cell :] = (axis.edges[:-1] >= time * (1 - _SAME_EDGE))[:, None]
    return late


def _entries(plane: Plane, node: int, late: Mask) -> Array:
    """[unknown along u, unknown along d]: the entries into a node that keep the promise."""
    if plane.halves[UP].own[node]:
        entries = plane.inflows[UP][:, :, plane.halves[UP].place[node]].transpose(0, 3, 1, 2)
    else:
        entries = plane.inflows[DOWN][:, :, plane.halves[DOWN].place[node]].transpose(1, 2, 0, 3)
        entries = entries * late[:, :, None, None]
    return entries.reshape(late.size, -1)


def _time_mesh(plane: Plane, points: list[AxisPoints], uptime: float) -> Array:
    """The cells of the u axis, cut where a break of one axis meets one of the other."""
    along, across = (axis.edges for axis in plane.axes)
    if len(along) < 2:
        return along
    up = np.concatenate(((0, uptime), points[UP].breaks, points[UP].atoms))
    down = np.concatenate(((0, across[-1]), points[DOWN].breaks, points[DOWN].atoms))
    ranks = np.add.outer(np.arange(len(up)), np.arange(len(down)))
    weightiest = np.argsort(ranks, axis=None, kind="stable")[:_MOST_BREAKS]
    sums = np.add.outer(up, down).ravel()[weightiest]
    # Where one axis is far shorter, its cells show after each break of the other.
    layers = np.add.outer(up[: 2 + _MOST_BREAKS // len(across)], across).ravel()
    return cut_at(merged(along, low=0, high=along[-1]), np.concatenate((sums, layers)))


def _diagonal_sums(entries: Array, along: Axis, across: Axis, mesh: Array) -> Array:
    """The moments [cell, mode] of the entries in u + d, without their point masses.

    Each row, as a function of d, is the kernel by which its unknown along u is delayed.
    """
    kernels = _as_functions(entries, across)
    tables = pack([kernels])
    first_of_cells = along.first_cell * MODES
    widths = np.diff(mesh)
    sums = np.zeros((len(widths), MODES))
    for row in np.flatnonzero(entries.any(axis=1)).tolist():
        if row < first_of_cells:
            lags = mesh - along.atoms[row]
            sums += window_moments(tables, row, lags[:-1], lags[1:])
            continue
        cell, mode = divmod(row - first_of_cells, MODES)
        low, high = along.edges[cell : cell + 2]
        reached = np.flatnonzero((mesh[1:] > low) & (mesh[:-1] < high + kernels.last_start))
        shapes = np.column_stack((mesh[reached] - high, widths[reached], np.full(len(reached), high - low)))
        sums[reached] += pair_blocks(tables, row, shapes)[:, mode]
    return sums


def _as_functions(unknowns: Array, axis: Axis) -> Table:
    """Each row of `unknowns` along an axis, as a row of a table."""
    rows, cells = len(unknowns), len(axis.edges) - 1
    end = max(axis.edges[-1], axis.atoms[-1])
    edges = np.append(merged(axis.edges, axis.atoms, low=0, high=end), FAR)
    if cells:
        moments = unknowns[:, axis.first_cell * MODES :].reshape(rows, cells, MODES)
        coef = moments @ _TO_MONOMIALS / np.diff(axis.edges)[:, None]
        table = Table(axis.edges, coef, np.zeros((rows, cells))).on(edges)
    else:
        table = Table.steps(edges, np.zeros((rows, len(edges) - 1)))
    table.atoms[:, edges.searchsorted(axis.atoms)] = unknowns[:, : len(axis.atoms)]
    return table
