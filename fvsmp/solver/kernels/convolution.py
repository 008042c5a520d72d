"""From inflows to values at any time: v(t) = Σ weight · ∫ β(s) row(t − s) ds, against the exact row.

Each cell adds Σ_d (2d + 1) B_d m_d / h, with B the moments of the inflow and m those of the row. The rough
solution has the moments B', and lacks the top modes. So it differs from the fine one by at most

    Σ_cells  Σ_{d ≥ ROUGH} (2d + 1) |B_d m_d| / h  +  |Σ_{d < ROUGH} (2d + 1) (B_d − B'_d) m_d| / h,

and that is the stated error. No cell may cancel another in it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import EPSILON, SAME_TIME
from fvsmp.jit import inlined, inner, kernel
from fvsmp.piecewise import ORDER, Array
from fvsmp.solver.kernels.lanes import flag, load, total, variable
from fvsmp.solver.kernels.layout import (
    MODES,
    PAIR,
    ROUGH,
    Inflows,
    PackedNetwork,
    PointEntries,
    TableRow,
    Tables,
    Terms,
    row_of,
)
from fvsmp.solver.kernels.moments import MIRRORED_NORM, NORM, condense, locate, moments
from fvsmp.solver.kernels.scratch import MOMENTS

_POINTWISE = 0.05
"""Error: a top mode of size 1 has ∫ |P_d| ≈ 0.24, and the next one, which both solutions lack, far less.
So in a density over the age, the top modes count with at least this share of the row's mass."""
_CONDENSED = 0.1
"""Cost: the ages up to this share of the last cell's width are condensed, as most windows cover them."""
_SHARED_NORM = MIRRORED_NORM[:MODES] * (np.arange(MODES) < ROUGH)


class Convolved(NamedTuple):
    """What `convolve` adds to. The first three are [output, time]."""

    value: Array
    error: Array
    size: Array
    """The sum of the absolute contributions, which bounds the round-off."""
    by_cell: Array
    """[time, cell]: the part of the error that is due to the top modes of each cell."""

    @classmethod
    def empty(cls, outputs: int, times: int, cells: int) -> "Convolved":
        value, error, size = np.zeros((3, outputs, times))
        return cls(value, error, size, np.zeros((times, cells)))

    @classmethod
    def joined(cls, parts: Sequence["Convolved"]) -> "Convolved":
        """Those at the times of all `parts`."""
        value, error, size, by_cell = zip(*parts, strict=True)
        return cls(np.hstack(value), np.hstack(error), np.hstack(size), np.vstack(by_cell))


@kernel
def convolve(
    network: PackedNetwork, points: PointEntries, inflows: Inflows, terms: Terms,
    times: Array, pointwise: bool, sums: Convolved, scratch: Array,
) -> None:  # fmt: skip
    """Add the `terms` to the `sums`. With `pointwise`, the error is that of the density over the age."""
    tables, mesh = network.tables, inflows.mesh
    cells = len(mesh) - 1
    for term in range(len(terms.nodes)):
        node, weight = terms.nodes[term], terms.weights[term]
        row = row_of(tables, node, terms.rows[term])
        rate = network.rates[node]
        scale = rate or 1.0
        summed_up = rate != 0 and not pointwise  # then `held` and `departed` stand for the earlier cells
        ultimate = tables.coef[ORDER * (row.first_panel + row.panels - 1)]
        reach = np.inf if ultimate != 0.0 else tables.edges[row.first_edge + row.panels - 1]
        condensed = 0.0
        if len(times) > 2:
            condensed = condense(tables, row, _CONDENSED * (mesh[-1] - mesh[-2]) * scale, scratch)
        for i in range(len(times)):
            t = times[i] * (1 + SAME_TIME)
            n = locate(mesh, variable(0), cells, t)
            value = error = size = 0.0

            if summed_up:
                now, _ = _value(tables, row, (times[i] - mesh[n]) * rate, 0.0)
                fine = inflows.held[node, n, 0] * now + inflows.departed[node, n, 0] * ultimate
                rough = inflows.held[node, n, 1] * now + inflows.departed[node, n, 1] * ultimate
                value = size = fine
                error = abs(fine - rough)

            for k in range(n, n - 1 if summed_up else -1, -1):
                at = PAIR * (node * cells + k)
                low, high = (t - mesh[k + 1]) * scale, (t - mesh[k]) * scale
                if low > reach:
                    break
                if inflows.moments[at] == 0.0 and inflows.moments[at + 1] == 0.0:
                    continue
                high = max(high, low + 2 * EPSILON * abs(low))
                moments(tables, row, low, high, scratch, variable(MODES), flag(True), 0.0, condensed)
                part, top, apart = of_cell(inflows.moments, at, 1.0 / (high - low), pointwise, scratch)
                value += part
                error += top + apart
                size += abs(part)
                sums.by_cell[i, k] += top * abs(weight)

            since = mesh[n] if summed_up else t - reach / scale * (1 + SAME_TIME)
            part, bulk = of_points(tables, row, scale, points, node, since, np.inf, times[i])

            output = terms.outputs[term]
            sums.value[output, i] += (value + part) * weight
            sums.error[output, i] += error * abs(weight)
            sums.size[output, i] += (size + bulk) * abs(weight)


@inner
def of_cell(
    inflow: Array, at: int, per_width: float, pointwise: bool, scratch: Array
) -> tuple[float, float, float]:
    """What one cell adds: to the value, to the error by its top modes, and to the error by the others.

    `scratch` has the row's `MOMENTS` over the cell.
    """
    seen = load(scratch, MOMENTS)
    fine, rough = load(inflow, at), load(inflow, at + MODES)
    sixth, seventh = abs(scratch[MOMENTS + ROUGH]), abs(scratch[MOMENTS + ROUGH + 1])
    if pointwise:
        sixth = seventh = max(_POINTWISE * abs(scratch[MOMENTS]), sixth, seventh)
    top = (
        NORM[ROUGH] * abs(inflow[at + ROUGH]) * sixth
        + NORM[ROUGH + 1] * abs(inflow[at + ROUGH + 1]) * seventh
    )
    part = total(seen * load(MIRRORED_NORM, 0) * fine)
    apart = total(seen * load(_SHARED_NORM, 0) * (fine - rough))
    return part * per_width, top * per_width, abs(apart) * per_width


@inlined
def of_points(
    tables: Tables, row: TableRow, scale: float, points: PointEntries, node: int,
    since: float, before: float, time: float,
) -> tuple[float, float]:  # fmt: skip
    """What the point masses that entered in [since, before) add at this `time`, and the size of that sum."""
    latest = time * (1 + SAME_TIME)
    first, last = points.starts[node], points.starts[node + 1]
    value = size = 0.0
    for point in range(locate(points.times, first, last - first, since), last):
        if points.times[point] > latest or points.times[point] >= before:
            break
        if points.times[point] >= since:
            age, slack = time - points.times[point], SAME_TIME * latest
            if age <= slack:
                age = slack = 0.0
            part, bulk = _value(tables, row, age * scale, slack * scale)
            value += points.masses[point] * part
            size += abs(points.masses[point]) * bulk
    return value, size


@inner
def _value(tables: Tables, row: TableRow, x: float, slack: float) -> tuple[float, float]:
    """A row at x, or at an edge that lies within `slack` after it; and the size that sets its round-off."""
    edge = locate(tables.edges, row.first_edge, row.panels, x + slack)
    left, right = tables.edges[edge], tables.edges[edge + 1]
    constant = ORDER * (row.first_panel + edge - row.first_edge)
    z = 2 * max(x - left, 0.0) / (right - left) - 1
    value = 0.0
    for power in range(ORDER - 1, -1, -1):
        value = value * z + tables.coef[constant + power]
    return value, max(abs(value), abs(tables.coef[constant]))
