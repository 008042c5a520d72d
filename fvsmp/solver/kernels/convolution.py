"""From inflows to values at any time: v(t) = Σ weight · ∫ β(s) row(t − s) ds, against the exact row."""

import numpy as np

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.kernels.blocks import FUZZ, MIRRORED_NORM, MOMENTS, Row, Tables, condense, locate, moments
from fvsmp.solver.kernels.lanes import load, total, variable

ROUGH = 6
"""The modes of the rougher solution. The finer has all 8."""
_SHARED = MIRRORED_NORM[:8] * (np.arange(8) < ROUGH)


@inner
def _value(tables: Tables, row: Row, x: float, fuzz: float) -> tuple[float, float]:
    """A row at x, or at an edge that lies within `fuzz` after it; and the size that sets its round-off."""
    edges, coef, _ = tables
    first, panels, base = row
    k = locate(edges, first, panels, x + fuzz)
    z, value = 2 * max(x - edges[k], 0.0) / (edges[k + 1] - edges[k]) - 1, 0.0
    for power in range(15, -1, -1):
        value = value * z + coef[16 * (base + k - first) + power]
    return value, max(abs(value), abs(coef[16 * (base + k - first)]))


@kernel
def convolve(
    tables: Tables, layout: Indices, rates: Array, points: tuple[Array, Array], mesh: Array, inflow: Array,
    held: Array, pointwise: bool, terms: Indices, weights: Array, times: Array, out: Array, blame: Array,
    work: Array,
) -> None:  # fmt: skip
    """Add each of `terms` [term, (node, row, output)] to out[output, time, (value, error, size)].

    The size is the sum of the absolute contributions, which bounds the round-off. blame[time, cell]
    gets the part of the error that is due to the top modes of that cell. With `pointwise`, the error is
    that of the integrand, which is the density over the age.
    """
    entries, masses = points
    cells = len(mesh) - 1
    for term in range(len(terms)):
        node, weight, rate = terms[term, 0], weights[term], rates[terms[term, 0]]
        first, panels, scale = layout[node, 0], layout[node, 1], rate or 1.0
        summed = rate != 0 and not pointwise  # the past of a memoryless node is summed up in `held`
        row = (first, panels, layout[node, 2] + terms[term, 1] * panels)
        ultimate = tables[1][16 * (row[2] + panels - 1)]
        reach = np.inf if ultimate != 0.0 else tables[0][first + panels - 1]
        head = condense(tables, row, 0.1 * (mesh[-1] - mesh[-2]) * scale, work) if len(times) > 2 else 0.0
        for i in range(len(times)):
            t = times[i] * (1 + FUZZ)
            n = locate(mesh, variable(0), cells, t)
            value, error, size = 0.0, 0.0, 0.0
            if summed:
                here = 4 * (node * (cells + 1) + n)
                now, _ = _value(tables, row, (times[i] - mesh[n]) * rate, 0.0)
                value = size = held[here] * now + held[here + 2] * ultimate
                error = abs(value - held[here + 1] * now - held[here + 3] * ultimate)
            for k in range(n, n - 1 if summed else -1, -1):
                at = 16 * (node * cells + k)
                low, high = (t - mesh[k + 1]) * scale, (t - mesh[k]) * scale
                if low > reach:
                    break
                if inflow[at] == 0.0 and inflow[at + 1] == 0.0:
                    continue
                high = max(high, low + 4e-16 * abs(low))
                moments(tables, row, low, high, 0.0, variable(8), 1.0, head, work)
                seen, per = load(work, MOMENTS), 1.0 / (high - low)
                part = total(seen * load(MIRRORED_NORM, 0) * load(inflow, at)) * per
                sixth, seventh = abs(work[MOMENTS + 6]), abs(work[MOMENTS + 7])
                if pointwise:
                    sixth = seventh = max(0.05 * abs(work[MOMENTS]), sixth, seventh)
                top = (13 * abs(inflow[at + 6]) * sixth + 15 * abs(inflow[at + 7]) * seventh) * per
                apart = total(seen * load(_SHARED, 0) * (load(inflow, at) - load(inflow, at + 8)))
                error += top + abs(apart) * per
                blame[i, k] += top * abs(weight)
                value, size = value + part, size + abs(part)
            entered, last = layout[node, 4], layout[node + 1, 4]
            since = mesh[n] if summed else t - reach / scale * (1 + FUZZ)
            for point in range(locate(entries, entered, last - entered, since), last):
                if entries[point] > t:
                    break
                if entries[point] >= since:
                    lag = times[i] - entries[point]
                    lag, fuzz = (lag * scale, FUZZ * t * scale) if lag > FUZZ * t else (0.0, 0.0)
                    part, bulk = _value(tables, row, lag, fuzz)
                    value, size = value + masses[point] * part, size + abs(masses[point]) * bulk
            out[terms[term, 2], i, 0] += value * weight
            out[terms[term, 2], i, 1] += error * abs(weight)
            out[terms[term, 2], i, 2] += size * abs(weight)
