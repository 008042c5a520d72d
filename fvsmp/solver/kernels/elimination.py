"""Solving x = b + K x without subtraction, after Grassmann, Taksar and Heyman.

K moves probability between nodes. A pivot I − K_ii would cancel wherever little leaves a loop, so it is
formed as the sum of all that leaves: the flows to other nodes, and the leak I − Σ_j K_ji, which the
caller computes directly. The entries are 8 × 8 blocks of which `modes` count, or scalars.
"""

from typing import NamedTuple

import numpy as np

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.kernels.lanes import load, store, variable
from fvsmp.solver.kernels.layout import BLOCK, MODES

SCALAR = 0
"""The number of `modes` that stands for scalar entries."""
SCRATCH = 2 * BLOCK
"""The doubles of working memory that these kernels need."""


class Pattern(NamedTuple):
    """Where the factors have entries. Column i owns the slots from starts[i] up to starts[i + 1].

    They hold the flows to earlier nodes, the pivot, the flows to later nodes, and last the leak.
    """

    starts: Indices
    pivots: Indices
    """The slot of each column's pivot."""
    rows: Indices
    """The node of each slot. That of a leak is one past the last."""


@inner
def multiply(left: Array, i: int, right: Array, j: int, out: Array, k: int, modes: int, length: int) -> None:
    """out += left · right at flat offsets, where `right` has `length` doubles: a block or a vector."""
    if modes == SCALAR:
        out[k] += left[i] * right[j]
        return
    for column in range(0, length, MODES):
        sums = load(out, k + column)
        for mode in range(modes):
            sums = sums + load(left, i + MODES * mode) * right[j + column + mode]
        store(out, k + column, sums)


@inner
def _invert(values: Array, at: int, modes: int, scratch: Array) -> None:
    """Invert the leading `modes` × `modes` part of a block in place, and zero the rest.

    In `scratch`, column operations turn a copy of it, at BLOCK, into the identity. The same ones turn the
    identity, at 0, into its inverse.
    """
    if modes == SCALAR:
        values[at] = 1.0 / values[at]
        return
    for entry in range(BLOCK):
        on_diagonal = entry % (MODES + 1) == 0 and entry < MODES * modes
        scratch[entry] = 1.0 if on_diagonal else 0.0
        scratch[BLOCK + entry] = values[at + entry]
    for k in range(modes):
        best = k
        for other in range(k + 1, modes):
            if abs(scratch[BLOCK + MODES * other + k]) > abs(scratch[BLOCK + MODES * best + k]):
                best = other
        scale = 1.0 / scratch[BLOCK + MODES * best + k]
        of_copy = load(scratch, BLOCK + MODES * best) * scale
        of_inverse = load(scratch, MODES * best) * scale
        store(scratch, BLOCK + MODES * best, load(scratch, BLOCK + MODES * k))
        store(scratch, MODES * best, load(scratch, MODES * k))
        for column in range(0, MODES * modes, MODES):
            multiple = scratch[BLOCK + column + k]
            store(scratch, BLOCK + column, load(scratch, BLOCK + column) - of_copy * multiple)
            store(scratch, column, load(scratch, column) - of_inverse * multiple)
        store(scratch, BLOCK + MODES * k, of_copy)
        store(scratch, MODES * k, of_inverse)
    for entry in range(BLOCK):
        values[at + entry] = scratch[entry]


@kernel
def factor(
    pattern: Pattern, modes: int, values: Array, slot_of: Indices, scratch: Array, start: int, stop: int
) -> None:
    """Factor the columns from `start` to `stop`. A pivot's slot gets its inverse M, an earlier one M K.

    `slot_of` is working memory, with room for each node and the leak.
    """
    starts, pivots, rows = pattern
    area = 1 if modes == SCALAR else BLOCK
    for column in range(start, stop):
        for slot in range(starts[column], starts[column + 1]):
            slot_of[rows[slot]] = slot
        for slot in range(starts[column], pivots[column]):
            earlier = rows[slot]
            for entry in range(area):
                scratch[entry] = values[area * slot + entry]
                values[area * slot + entry] = 0.0
            multiply(values, area * pivots[earlier], scratch, variable(0), values, area * slot, modes, area)
            if modes == SCALAR:  # a large chain spends its time here, so no index is tested for its sign
                flow = values[slot]
                for other in range(np.uint64(pivots[earlier] + 1), np.uint64(starts[earlier + 1])):
                    values[np.uint64(slot_of[np.uint64(rows[other])])] += values[other] * flow
                continue
            for onward in range(pivots[earlier] + 1, starts[earlier + 1]):
                fill = slot_of[rows[onward]]
                multiply(values, area * onward, values, area * slot, values, area * fill, modes, area)
        for entry in range(area):
            leaving = 0.0
            for slot in range(pivots[column] + 1, starts[column + 1]):
                leaving += values[area * slot + entry]
            values[area * pivots[column] + entry] = leaving
        _invert(values, area * pivots[column], modes, scratch)


@kernel
def substitute(pattern: Pattern, modes: int, values: Array, x: Array, scratch: Array, length: int) -> None:
    """Overwrite `x` with (I − K)⁻¹ x. It has `length` doubles for each column, and as many for the leak."""
    starts, pivots, rows = pattern
    area = 1 if modes == SCALAR else BLOCK
    for column in range(len(pivots)):
        own = length * column
        for entry in range(length):
            scratch[entry] = x[own + entry]
            x[own + entry] = 0.0
        multiply(values, area * pivots[column], scratch, variable(0), x, own, modes, length)
        for slot in range(pivots[column] + 1, starts[column + 1]):
            multiply(values, area * slot, x, own, x, length * rows[slot], modes, length)
    for column in range(len(pivots) - 1, -1, -1):
        for slot in range(starts[column], pivots[column]):
            multiply(values, area * slot, x, length * column, x, length * rows[slot], modes, length)
