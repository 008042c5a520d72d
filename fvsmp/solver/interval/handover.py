"""The law of (state, age) at the end of a window, on the paths that kept its promise.

A spell that runs at the time T = U + D has kept it if it is up and began with d ≤ D, or is down and began
with u ≥ U. Its age depends on the time u + d of its entry, so those entries are summed along the
diagonals into an inflow in time, which the ordinary streams then carry.
"""

import numpy as np

from fvsmp.model.graph import Ages
from fvsmp.piecewise import FAR, MONOMIALS, Array, Table, merged
from fvsmp.solver.densities.streams import Inflow, pooled
from fvsmp.solver.interval.axis import Axis
from fvsmp.solver.interval.landmarks import SAME, Landmarks, merged_points
from fvsmp.solver.interval.plane import DOWN, UP, Plane
from fvsmp.solver.kernels.blocks import MODES, many_blocks, many_moments, scratch
from fvsmp.solver.kernels.layout import pack
from fvsmp.solver.schemes import mesh as meshes

_MOST_KINKS = 400
_TO_SERIES = (2 * np.arange(MODES) + 1.0)[:, None] * MONOMIALS[:MODES, :MODES]


def survivors(plane: Plane, found: list[Landmarks], uptime: float, modes: int) -> tuple[Ages, ...]:
    """The plane reaches to u = T and d = D, with an edge at u = U. The inflows get this many `modes`."""
    along, across = plane.axes
    end = float(along.edges[-1])
    mesh = _time_mesh(plane, found, uptime)
    late = np.zeros((along.segments, MODES), bool)
    late.reshape(-1)[: len(along.atoms)] = along.atoms >= uptime * (1 - SAME)
    late[along.first_cell :] = (along.edges[:-1] >= uptime * (1 - 1e-10))[:, None]

    def inflow(node: int) -> Inflow:
        side = DOWN if plane.halves[DOWN].own[node] else UP
        entries = plane.inflows[side][:, :, plane.halves[side].place[node]]
        if side == UP:
            entries = entries.transpose(0, 3, 1, 2)
        else:
            entries = entries.transpose(1, 2, 0, 3) * late[:, :, None, None]
        entries = entries.reshape(along.segments * MODES, -1)
        times = np.add.outer(along.atoms, across.atoms)
        masses = entries[: len(along.atoms), : len(across.atoms)]
        used = (masses != 0) & (times <= end * (1 + SAME))
        times, masses = merged_points(np.where(times > end * (1 - SAME), end, times)[used], masses[used])
        if len(mesh) < 2:
            return Inflow.of_points(times, masses)
        return Inflow(mesh, _diagonal_sums(entries, along, across, mesh)[:, :modes], times, masses)

    network = plane.network
    never_down = [
        stream for stream in network.start_streams if not network.reduction.graph.down[stream.state]
    ]
    return pooled(stream.ages(end) for stream in never_down + network.streams(inflow))


def _time_mesh(plane: Plane, found: list[Landmarks], uptime: float) -> Array:
    along, across = (axis.edges for axis in plane.axes)
    if len(along) < 2:
        return along
    up = np.concatenate(((0, uptime), found[UP].marks, found[UP].atoms))
    down = np.concatenate(((0, across[-1]), found[DOWN].marks, found[DOWN].atoms))
    order = np.argsort(np.add.outer(np.arange(len(up)), np.arange(len(down))), axis=None, kind="stable")
    kinks = np.add.outer(up, down).ravel()[order[:_MOST_KINKS]]
    # Where one axis is far shorter, its cells show after each kink of the other.
    layers = np.add.outer(up[: 2 + _MOST_KINKS // len(across)], across).ravel()
    return meshes.with_marks(merged(along, low=0, high=along[-1]), np.concatenate((kinks, layers)))


def _diagonal_sums(entries: Array, along: Axis, across: Axis, mesh: Array) -> Array:
    """The moments [cell, mode] in u + d of entries[unknown along u, unknown along d], without the points."""
    cells, first = len(across.edges) - 1, along.first_cell * MODES
    # Each row, as a function of d, is the kernel by which its unknown along u is delayed.
    last = max(across.edges[-1], across.atoms[-1])
    edges = np.append(merged(across.edges, across.atoms, low=0, high=last), FAR)
    if cells:
        series = entries[:, across.first_cell * MODES :].reshape(len(entries), cells, MODES) @ _TO_SERIES
        series /= np.diff(across.edges)[:, None]
        rows = Table(across.edges, series, np.zeros(series.shape[:2])).on(edges)
    else:
        rows = Table.steps(edges, np.zeros((len(entries), len(edges) - 1)))
    rows.atoms[:, edges.searchsorted(across.atoms)] = entries[:, : len(across.atoms)]
    packed, work, sums = pack([rows]), scratch(), np.zeros((len(mesh) - 1, MODES))
    for row in np.flatnonzero(entries.any(axis=1)).tolist():
        if row < first:
            lags, moments = mesh - along.atoms[row], np.empty(sums.shape)
            many_moments(
                packed.tables, packed.row(0, row), lags[:-1], lags[1:], 0.0, work, moments.reshape(-1)
            )
            sums += moments
            continue
        low, high = along.edges[(row - first) // MODES :][:2]
        near = np.flatnonzero((mesh[1:] > low) & (mesh[:-1] < high + edges[-2]))
        pairs = np.column_stack((mesh[near] - high, np.diff(mesh)[near], np.full(len(near), high - low)))
        blocks = np.empty((len(near), MODES, MODES))
        many_blocks(packed.tables, packed.row(0, row), pairs, work, blocks.reshape(-1))
        sums[near] += blocks[:, row % MODES]
    return sums
