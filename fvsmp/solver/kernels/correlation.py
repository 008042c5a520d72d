"""∫ w(a) row(t + a) da for all rows of a table. They share the integrals of w against the monomials."""

from fvsmp.jit import kernel
from fvsmp.piecewise import NODES, WEIGHTS, Array
from fvsmp.solver.kernels.blocks import horner, locate
from fvsmp.solver.kernels.lanes import load, splat, store, total, variable


@kernel
def correlate(
    edges: Array, coef: Array, atoms: Array, lags: Array, weight: Array, times: Array, out: Array, work: Array
) -> None:
    """Add to out[time, row]. w has the coefficients `weight` on the panels between `lags`."""
    for i in range(len(times)):
        t, cell = times[i], 0
        for panel in range(locate(edges, variable(0), len(edges) - 1, t), len(edges) - 1):
            left, right = edges[panel] - t, edges[panel + 1] - t
            if left > lags[-1]:
                break
            while cell < len(lags) - 2 and lags[cell + 1] < left:
                cell += 1
            if left > lags[0]:
                z = splat(2 * (left - lags[cell]) / (lags[cell + 1] - lags[cell]) - 1)
                at_edge = total(horner(weight, cell, z)) / 8
                for row in range(len(atoms)):
                    out[i, row] += at_edge * atoms[row, panel]
            for c in range(16):
                store(work, 8 * c, splat(0.0))
            for k in range(cell, len(lags) - 1):
                if lags[k] >= right:
                    break
                start, stop = max(left, lags[k]), min(right, lags[k + 1])
                for half in range(0, 16 if stop > start else 0, 8):
                    offset = load(NODES, half) * (stop - start)
                    value = horner(
                        weight, k, (offset + (start - lags[k])) * (2 / (lags[k + 1] - lags[k])) - 1.0
                    )
                    value = value * (load(WEIGHTS, half) * (stop - start))
                    z = (offset + (start - left)) * (2 / (right - left)) - 1.0
                    for c in range(16):
                        store(work, 8 * c, load(work, 8 * c) + value)
                        value = value * z
            for c in range(16):
                work[128 + c] = total(load(work, 8 * c))
            for row in range(len(atoms)):
                at = 16 * (row * (len(edges) - 1) + panel)
                out[i, row] += total(load(coef, at) * load(work, 128) + load(coef, at + 8) * load(work, 136))
