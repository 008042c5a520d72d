"""Solving x = b + K x without subtraction, after Grassmann, Taksar and Heyman.

K moves probability between nodes. A pivot I − K_ii would cancel wherever little leaves a loop, so it is
formed as the sum of all that leaves: the flows to other nodes, and the leak I − Σ_j K_ji, which the
caller computes directly. The entries are 8 × 8 blocks of which `size` modes count, or scalars.

Column i owns the slots from columns[i, 0] on: flows to earlier nodes, the pivot at columns[i, 1], flows
to later nodes, and last the leak. `rows` gives each slot's node; that of the leak is one past the last.
"""

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.kernels.lanes import load, store, variable

SCALAR = 0
"""The `size` that stands for scalar entries."""


@inner
def multiply(left: Array, i: int, right: Array, j: int, out: Array, k: int, size: int, length: int) -> None:
    """out += left · right at flat offsets, where `right` has `length` doubles: a block or a vector."""
    if size == SCALAR:
        out[k] += left[i] * right[j]
        return
    for a in range(0, length, 8):
        column = load(out, k + a)
        for c in range(size):
            column = column + load(left, i + 8 * c) * right[j + a + c]
        store(out, k + a, column)


@inner
def _invert(values: Array, at: int, size: int, work: Array) -> None:
    """Invert the leading `size` × `size` part of a block in place, by column operations. Zero the rest."""
    if size == SCALAR:
        values[at] = 1.0 / values[at]
        return
    for k in range(64):
        work[k] = 1.0 if k % 9 == 0 and k < 8 * size else 0.0
        work[64 + k] = values[at + k]
    for k in range(size):
        best = k
        for a in range(k + 1, size):
            if abs(work[64 + 8 * a + k]) > abs(work[64 + 8 * best + k]):
                best = a
        scale = 1.0 / work[64 + 8 * best + k]
        column, mirror = load(work, 64 + 8 * best) * scale, load(work, 8 * best) * scale
        store(work, 64 + 8 * best, load(work, 64 + 8 * k))
        store(work, 8 * best, load(work, 8 * k))
        for a in range(size):
            multiple = work[64 + 8 * a + k]
            store(work, 64 + 8 * a, column if a == k else load(work, 64 + 8 * a) - column * multiple)
            store(work, 8 * a, mirror if a == k else load(work, 8 * a) - mirror * multiple)
    for k in range(64):
        values[at + k] = work[k]


@kernel
def factor(
    columns: Indices,
    rows: Indices,
    size: int,
    values: Array,
    where: Indices,
    work: Array,
    start: int,
    stop: int,
) -> None:
    """Factor the columns from `start` to `stop`. A pivot's slot gets its inverse M, an earlier one M K."""
    area = 1 if size == SCALAR else 64
    for i in range(start, stop):
        first, pivot, end = columns[i, 0], columns[i, 1], columns[i + 1, 0]
        for slot in range(first, end):
            where[rows[slot]] = slot
        for slot in range(first, pivot):
            k = rows[slot]
            for entry in range(area):
                work[entry], values[area * slot + entry] = values[area * slot + entry], 0.0
            multiply(values, area * columns[k, 1], work, variable(0), values, area * slot, size, area)
            for other in range(columns[k, 1] + 1, columns[k + 1, 0]):
                multiply(
                    values, area * other, values, area * slot, values, area * where[rows[other]], size, area
                )
        for entry in range(area):
            leaving = 0.0
            for slot in range(pivot + 1, end):
                leaving += values[area * slot + entry]
            values[area * pivot + entry] = leaving
        _invert(values, area * pivot, size, work)


@kernel
def substitute(
    columns: Indices, rows: Indices, size: int, values: Array, x: Array, work: Array, length: int
) -> None:
    """Overwrite `x` with (I − K)⁻¹ x. It has `length` doubles for each column, and as many for the leak."""
    area = 1 if size == SCALAR else 64
    for i in range(len(columns) - 1):
        for b in range(length):
            work[b], x[length * i + b] = x[length * i + b], 0.0
        multiply(values, area * columns[i, 1], work, variable(0), x, length * i, size, length)
        for slot in range(columns[i, 1] + 1, columns[i + 1, 0]):
            multiply(values, area * slot, x, length * i, x, length * rows[slot], size, length)
    for i in range(len(columns) - 2, -1, -1):
        for slot in range(columns[i, 0], columns[i, 1]):
            multiply(values, area * slot, x, length * i, x, length * rows[slot], size, length)
