"""The compiled kernels of the moment scheme. They share a file because they call each other.

In time cell n of width H, the inflow β_j of node j is held by its moments B_n^b = ∫ β P_b, with P_b the
Legendre polynomials on the cell. For an earlier cell k of width h, and the exit density q of a channel,

    B_n^b += share · Σ_a K^{ba} B_k^a,    K^{ba} = (2a + 1) ∫ q(x) C_ba(x) dx,
    C_ba(x) = (1/h) ∫ P_b(t) P_a(t − x) dt   over t in cell n with t − x in cell k.

C is a polynomial on each of three pieces of x: a rising ramp, a plateau and a falling ramp. K depends
only on (H, h, lag), so blocks are kept in a hash table, and on a uniform mesh each is made once.

A block is stored by columns: K^{ba} at 8a + b. Tables come packed: a `row` is the position of its first
edge, its number of panels, and the position of its first panel in `coef` and `atoms`.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import NODES, TO_LEGENDRE, WEIGHTS, Array, Indices
from fvsmp.solver.lanes import load, splat, store, total

MODES = 8
FUZZ = 2e-15
"""Two times this close, relative to their size, are the same: 0.1 + 0.2 has come by 0.3."""
SHAPES = 64
"""How many ratios H / h have their C remembered."""
_SHAPE = 3 * 16 * 64
WORK = 8 * 16 + 16 + 16 + 128
"""Doubles of scratch: running sums, moments, node weights, and Legendre values."""
_MOMENTS, _WEIGHTS, _VALUES = 128, 144, 160

_n = np.arange(16.0)
_RISE, _FALL = (2 * _n + 1) / (_n + 1), _n / (_n + 1)
_NORM = 2 * _n + 1
_MIRRORED_NORM = _NORM * (-1) ** _n
_SIGNS = (-1.0) ** _n
_TO_NODES = np.ascontiguousarray(TO_LEGENDRE.T)
_points, _weights = legendre.leggauss(MODES)
_INNER_NODES, _INNER_WEIGHTS = (_points + 1) / 2, _weights / 2


def _leak_shape() -> Array:
    """−dC/dξ for a cell and itself, at x = ξH [node, a, b]."""
    source = (1 - NODES)[:, None] * _INNER_NODES
    slopes = (
        2 * legendre.legvander(2 * (source + NODES[:, None]) - 1, MODES - 2) @ legendre.legder(np.eye(MODES))
    )
    inside = np.einsum(
        "gia,gib,i,g->gab", legendre.legvander(2 * source - 1, MODES - 1), slopes, _INNER_WEIGHTS, 1 - NODES
    )
    return np.ascontiguousarray(
        (legendre.legvander(1 - 2 * NODES, MODES - 1)[:, :, None] - inside) * _NORM[:MODES, None]
    )


_LEAK = _leak_shape()


@inner
def _locate(edges: Array, first: int, count: int, x: float) -> int:
    """The last of `count` edges from `first` on that is ≤ x, or the first if none is."""
    while count > 1:
        half = count >> 1
        if edges[first + half] <= x:
            first += half
        count -= half
    return first


@inner
def _moments(
    edges: Array, coef: Array, atoms: Array, first: int, panels: int, row: int,
    low: float, high: float, rising: float, falling: float, count: int, points: float, work: Array,
) -> bool:  # fmt: skip
    """∫ (rising · ξ + falling · (1 − ξ)) P_d(ξ) d(row) for d < count, with ξ from 0 at `low` to 1 at `high`.

    The point masses in (low, high] are counted `points` times. A ramp goes into the integrand, not into
    C, because a sojourn far shorter than the cell would otherwise cancel to nothing. False if all are 0.
    """
    found = False
    scale = 1.0 / (high - low)
    for k in range(_locate(edges, first, panels, low), first + panels):
        left, right, panel = edges[k], edges[k + 1], row + k - first
        if left > high:
            break
        start, stop = max(left, low), min(right, high)
        dense = stop > start and (coef[panel, 0] != 0.0 or coef[panel, 1] != 0.0)
        point = points * atoms[panel] if left > low else 0.0
        for part in range(0 if dense else 2, 3 if point != 0.0 else 2):
            if part < 2:
                offset = load(NODES, 8 * part) * (stop - start)
                z = (offset + (start - left)) * (2.0 / (right - left)) - 1.0
                mass = splat(coef[panel, 15])
                for power in range(14, -1, -1):
                    mass = mass * z + coef[panel, power]
                mass = mass * (load(WEIGHTS, 8 * part) * (stop - start))
            else:
                offset, mass = splat(0.0), splat(point / 8)
            done, remaining = (offset + (start - low)) * scale, ((high - start) - offset) * scale
            value, before, z = mass * (done * rising + remaining * falling), splat(0.0), done - remaining
            for d in range(count):
                store(work, 8 * d, load(work, 8 * d) + value if found else value)
                value, before = z * _RISE[d] * value - before * _FALL[d], value
            found = True
    for d in range(count):
        work[_MOMENTS + d] = total(load(work, 8 * d)) if found else 0.0
    return found


@inner
def _contract(shape: Array, at: int, scale: float, work: Array, blocks: Array, block: int) -> None:
    """Add ∫ C dq to a block, from q's moments and C at the Gauss nodes."""
    for half in range(0, 16, 8):
        weights = splat(0.0)
        for d in range(16):
            weights = weights + load(_TO_NODES, 16 * d + half) * work[_MOMENTS + d]
        store(work, _WEIGHTS + half, weights * scale)
    for a in range(0, 64, 8):
        column = load(blocks, block + a)
        for g in range(16):
            column = column + load(shape, at + 64 * g + a) * work[_WEIGHTS + g]
        store(blocks, block + a, column)


@inner
def _shape(ratio: float, shapes: Array, work: Array) -> int:
    """Where `shapes` holds C for H / h = `ratio`, as [piece, node, a, b] with the ramps divided out."""
    slot = int(math.log(ratio) * 2.9 + 1e6) % SHAPES
    at = SHAPES + slot * _SHAPE
    if shapes[slot] == ratio:
        return at
    shapes[slot] = ratio
    target, source = min(1.0, 1.0 / ratio), min(1.0, ratio)  # the shorter cell, as a share of each
    u = load(_INNER_NODES, 0)
    for piece in range(2):
        for g in range(16):
            xi = NODES[g]
            for side in range(2):
                if piece == 0:
                    where = u * (xi * target) if side == 0 else 1.0 - (1.0 - u) * (xi * source)
                else:
                    where = (
                        u * target + xi * (1 - target) if side == 0 else u * source + (1 - xi) * (1 - source)
                    )
                value, before, z = (
                    splat(1.0) if side == 0 else load(_INNER_WEIGHTS, 0),
                    splat(0.0),
                    where * 2.0 - 1.0,
                )
                for d in range(MODES):
                    if side == 0:
                        store(work, 0, value)
                        for i in range(MODES):
                            work[_VALUES + 8 * i + d] = work[i]
                    else:
                        store(work, _VALUES + 64 + 8 * d, value * (source * _NORM[d]))
                    value, before = z * _RISE[d] * value - before * _FALL[d], value
            for a in range(MODES):
                column = splat(0.0)
                for i in range(MODES):
                    column = column + load(work, _VALUES + 8 * i) * work[_VALUES + 64 + 8 * a + i]
                store(shapes, at + 1024 * piece + 64 * g + 8 * a, column)
                if piece == 0:  # the falling ramp mirrors the rising one
                    store(shapes, at + 2048 + 64 * (15 - g) + 8 * a, column * load(_SIGNS, 0) * _SIGNS[a])
    return at


@inner
def _block(
    edges: Array, coef: Array, atoms: Array, first: int, panels: int, row: int, gap: float,
    width: float, earlier: float, shapes: Array, work: Array, blocks: Array, block: int,
) -> None:  # fmt: skip
    """K for a cell of `width` that starts `gap` after the end of one of the width `earlier`."""
    for a in range(0, 64, 8):
        store(blocks, block + a, splat(0.0))
    low, short = gap, min(width, earlier)
    for piece in range(3):
        high = gap + (short if piece == 0 else max(width, earlier)) + (short if piece == 2 else 0.0)
        rising, falling = 0.0 if piece == 2 else 1.0, 0.0 if piece == 0 else 1.0
        if high > low and _moments(
            edges, coef, atoms, first, panels, row, low, high, rising, falling, np.int64(16), 1.0, work
        ):
            _contract(shapes, _shape(width / earlier, shapes, work) + 1024 * piece, 1.0, work, blocks, block)
        low = high


@inner
def _multiply(left: Array, i: int, right: Array, j: int, out: Array, k: int, size: int, columns: int) -> None:
    """out += left · right, for a `size` × `size` block and one of `columns` columns, at flat offsets."""
    if size == 1:
        out[k] += left[i] * right[j]
        return
    for a in range(0, 8 * columns, 8):
        column = load(out, k + a)
        for c in range(size):
            column = column + load(left, i + 8 * c) * right[j + a + c]
        store(out, k + a, column)


@inner
def _invert(values: Array, at: int, size: int, work: Array) -> None:
    """Invert the leading `size` × `size` part of a block in place, by column operations, and zero the rest."""
    if size == 1:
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
    """Factor I − K without subtraction, after Grassmann, Taksar and Heyman, for blocks of `size` modes.

    Column i of `columns` [i, (node, first slot, diagonal slot)] holds the flows K out of its node. Its
    diagonal slot holds the leak I − Σ K instead, which the caller computes directly. Afterwards the slots
    before the diagonal hold M K, the diagonal holds M, the inverse pivot, and one more slot holds the leak.
    Blocks are scalars if `size` is 1, and else 8 × 8.
    """
    area = 1 if size == 1 else 64
    for i in range(start, stop):
        first, diagonal, end = columns[i, 1], columns[i, 2], columns[i + 1, 1]
        for slot in range(first, end):
            where[rows[slot]] = slot
        where[i] = -1
        for slot in range(first, diagonal):
            k = rows[slot]
            for entry in range(area):
                work[entry], values[area * slot + entry] = values[area * slot + entry], 0.0
            _multiply(values, area * columns[k, 2], work, np.int64(0), values, area * slot, size, size)
            for other in range(columns[k, 2] + 1, columns[k + 1, 1]):
                if where[rows[other]] >= 0:
                    _multiply(
                        values,
                        area * other,
                        values,
                        area * slot,
                        values,
                        area * where[rows[other]],
                        size,
                        size,
                    )
        for entry in range(area):
            pivot = 0.0
            for slot in range(diagonal + 1, end):
                pivot += values[area * slot + entry]
            values[area * diagonal + entry] = pivot
        _invert(values, area * diagonal, size, work)


@kernel
def substitute(columns: Indices, rows: Indices, size: int, values: Array, x: Array, work: Array) -> None:
    """Overwrite `x` with (I − K)⁻¹ x. It is in the order of the columns, with one more entry for the leak."""
    area, length, one = (1, 1, np.int64(1)) if size == 1 else (64, 8, np.int64(1))
    for i in range(len(columns) - 1):
        for b in range(length):
            work[b], x[length * i + b] = x[length * i + b], 0.0
        _multiply(values, area * columns[i, 2], work, np.int64(0), x, length * i, size, one)
        for slot in range(columns[i, 2] + 1, columns[i + 1, 1]):
            _multiply(values, area * slot, x, length * i, x, length * rows[slot], size, one)
    for i in range(len(columns) - 2, -1, -1):
        for slot in range(columns[i, 1], columns[i, 2]):
            _multiply(values, area * slot, x, length * i, x, length * rows[slot], size, one)
