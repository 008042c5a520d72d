"""The blocks of the moment scheme: an exit density against the Legendre polynomials of two cells.

In time cell n of width H, the inflow β_j of node j is held by its moments B_n^b = ∫ β P_b, with P_b the
Legendre polynomials on the cell. For an earlier cell k of width h, and the density q of an exit,

    B_n^b += share · Σ_a K^{ba} B_k^a,    K^{ba} = (2a + 1) ∫ q(x) C_ba(x) dx,
    C_ba(x) = (1/h) ∫ P_b(t) P_a(t − x) dt   over t in cell n with t − x in cell k.

The overlap C is a polynomial on each of three pieces of x: a rising ramp, a plateau and a falling ramp.
Its shape depends only on H / h.
"""

import math

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import NODES, ORDER, Array
from fvsmp.solver.kernels.lanes import flag, load, splat, store, variable
from fvsmp.solver.kernels.layout import BLOCK, MODES, TableRow, Tables, row_of
from fvsmp.solver.kernels.moments import FALL, NORM, RISE, SIGNS, moments, to_node_masses
from fvsmp.solver.kernels.scratch import (
    EARLY_VALUES,
    FIRST_SHAPE,
    INNER_NODES,
    INNER_WEIGHTS,
    LATE_VALUES,
    NODE_MASSES,
    PIECE,
    RATIOS,
    SHAPES,
    SUMS,
)

_SLOTS_PER_LOG = 2.9
"""Cost: about two slots for each doubling of the ratio, so that the usual ratios do not share one."""
_SLOT_SHIFT = 1e6
"""Range: makes the logarithm of any ratio positive."""


@inner
def contract(piece: int, scale: float, scratch: Array, blocks: Array, block: int) -> None:
    """Add `scale` · ∫ C dq to a block. `scratch` has q's `MOMENTS`, and from `piece` on C at the nodes."""
    to_node_masses(scale, scratch)
    for column in range(0, BLOCK, MODES):
        sums = load(blocks, block + column)
        for node in range(ORDER):
            sums = sums + load(scratch, piece + BLOCK * node + column) * scratch[NODE_MASSES + node]
        store(blocks, block + column, sums)


@inner
def _shape(ratio: float, scratch: Array) -> int:
    """Where `scratch` holds C for H / h = `ratio`, as [piece, node, a, b] with the ramps divided out."""
    slot = int(math.log(ratio) * _SLOTS_PER_LOG + _SLOT_SHIFT) % SHAPES
    shape = FIRST_SHAPE + slot * 3 * PIECE
    if scratch[RATIOS + slot] == ratio:
        return shape
    scratch[RATIOS + slot] = ratio
    # The length of the shorter cell, as a share of the later cell and of the earlier one.
    late_share = min(1.0, 1.0 / ratio)
    early_share = min(1.0, ratio)
    u = load(INNER_NODES, 0)
    for node in range(2 * ORDER):
        on_ramp = node < ORDER
        xi = NODES[node % ORDER]
        # The part of each cell that overlaps the other, at eight points.
        if on_ramp:
            late = u * (xi * late_share)
            early = 1.0 - (1.0 - u) * (xi * early_share)
        else:
            late = u * late_share + xi * (1 - late_share)
            early = u * early_share + (1 - xi) * (1 - early_share)
        late_z = late * 2.0 - 1.0
        early_z = early * 2.0 - 1.0
        late = splat(1.0)
        early = load(INNER_WEIGHTS, 0)
        late_before = early_before = splat(0.0)
        for degree in range(MODES):
            store(scratch, SUMS, late)
            for point in range(MODES):  # transposed, so that a vector holds all modes at one point
                scratch[LATE_VALUES + MODES * point + degree] = scratch[SUMS + point]
            store(scratch, EARLY_VALUES + MODES * degree, early * (early_share * NORM[degree]))
            late, late_before = late_z * RISE[degree] * late - late_before * FALL[degree], late
            early, early_before = early_z * RISE[degree] * early - early_before * FALL[degree], early
        for a in range(MODES):
            column = splat(0.0)
            for point in range(MODES):
                weight = scratch[EARLY_VALUES + MODES * a + point]
                column = column + load(scratch, LATE_VALUES + MODES * point) * weight
            store(scratch, shape + BLOCK * node + MODES * a, column)
            if on_ramp:  # the falling ramp mirrors the rising one
                mirror = 3 * ORDER - 1 - node
                store(scratch, shape + BLOCK * mirror + MODES * a, column * load(SIGNS, 0) * SIGNS[a])
    return shape


@inner
def make_block(
    tables: Tables, row: TableRow, gap: float, width: float, earlier: float,
    scratch: Array, blocks: Array, block: int,
) -> None:  # fmt: skip
    """Put K at `block`, for a cell of `width` that starts `gap` after the end of one of width `earlier`."""
    for column in range(0, BLOCK, MODES):
        store(blocks, block + column, splat(0.0))
    shorter, longer = min(width, earlier), max(width, earlier)
    ends = (gap, gap + shorter, gap + longer, gap + longer + shorter)
    for piece in range(3):
        low, high = ends[piece], ends[piece + 1]
        ramp = 1.0 - piece
        if high > low and moments(tables, row, low, high, scratch, variable(ORDER), flag(True), ramp, 0.0):
            contract(_shape(width / earlier, scratch) + PIECE * piece, 1.0, scratch, blocks, block)


@kernel
def many_blocks(tables: Tables, row: int, pairs: Array, scratch: Array, out: Array) -> None:
    """Fill the flat `out` with a block for each of `pairs` [pair, (gap, width, earlier width)].

    The density is that in a row of the first table.
    """
    place = row_of(tables, variable(0), row)
    for pair in range(len(pairs)):
        gap, width, earlier = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2]
        make_block(tables, place, gap, width, earlier, scratch, out, BLOCK * pair)
