"""The integrals of the moment scheme: a table against the Legendre polynomials of one cell, or of two.

In time cell n of width H, the inflow β_j of node j is held by its moments B_n^b = ∫ β P_b, with P_b the
Legendre polynomials on the cell. For an earlier cell k of width h, and the exit density q of a channel,

    B_n^b += share · Σ_a K^{ba} B_k^a,    K^{ba} = (2a + 1) ∫ q(x) C_ba(x) dx,
    C_ba(x) = (1/h) ∫ P_b(t) P_a(t − x) dt   over t in cell n with t − x in cell k.

C is a polynomial on each of three pieces of x: a rising ramp, a plateau and a falling ramp.

A block is stored by columns: K^{ba} at 8a + b. `tables` holds the edges, coefficients and point masses
of many tables end to end. A `row` is the position of its first edge, its number of panels, and the
position of its first panel.
"""

import math
import threading

import numpy as np
from numpy.polynomial import legendre

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import NODES, TO_LEGENDRE, WEIGHTS, Array
from fvsmp.solver.kernels.lanes import load, splat, store, totals, variable

Tables = tuple[Array, Array, Array]
Row = tuple[int, int, int]

MODES = 8
FUZZ = 2e-15
"""Two times this close, relative to their size, are the same: 0.1 + 0.2 has come by 0.3."""
_SHAPES = 64
"""How many ratios H / h have their C remembered."""
_SHAPE = 3 * 16 * 64
# The scratch array holds running sums, then moments, node weights, Legendre values, and the shapes:
# first that of the leak, and then those that are remembered.
MOMENTS, _WEIGHTS, _VALUES, _RATIOS = 128, 144, 160, 288
LEAK = _RATIOS + _SHAPES
_FIRST_SHAPE = LEAK + 16 * 64

_n = np.arange(16.0)
_RISE, _FALL = (2 * _n + 1) / (_n + 1), _n / (_n + 1)
_NORM, _SIGNS = 2 * _n + 1, (-1.0) ** _n
MIRRORED_NORM = _NORM * _SIGNS
"""Turns the moments of a cell into a series in the age, which runs against the time."""
_TO_NODES = np.ascontiguousarray(TO_LEGENDRE.T)
_points, _weights = legendre.leggauss(MODES)
_INNER_NODES, _INNER_WEIGHTS = (_points + 1) / 2, _weights / 2


def _leak_shape() -> Array:
    """−dC/dξ for a cell and itself, at x = ξH [node, a, b]."""
    source = (1 - NODES)[:, None] * _INNER_NODES
    derivative = 2 * legendre.legder(np.eye(MODES))
    slopes = legendre.legvander(2 * (source + NODES[:, None]) - 1, MODES - 2) @ derivative
    values = legendre.legvander(2 * source - 1, MODES - 1)
    inside = np.einsum("gia,gib,i,g->gab", values, slopes, _INNER_WEIGHTS, 1 - NODES)
    return ((legendre.legvander(1 - 2 * NODES, MODES - 1)[:, :, None] - inside) * _NORM[:MODES, None]).ravel()


class _Scratch(threading.local):
    def __init__(self) -> None:
        self.work = np.zeros(_FIRST_SHAPE + _SHAPES * _SHAPE)
        self.work[LEAK:_FIRST_SHAPE] = _leak_shape()


_SCRATCH = _Scratch()


def scratch() -> Array:
    """This thread's working memory for the kernels. The shapes in it depend on no model, so they stay."""
    return _SCRATCH.work


@inner
def locate(edges: Array, first: int, count: int, x: float) -> int:
    """The last of `count` edges from `first` on that is ≤ x, or the first if none is."""
    while count > 1:
        half = count >> 1
        if edges[first + half] <= x:
            first += half
        count -= half
    return first


@inner
def horner(coef: Array, panel: int, z: Array) -> Array:
    """A panel's polynomial at eight points, by two independent chains of multiplications."""
    square, even, odd = z * z, splat(0.0), splat(0.0)
    for power in range(16 * panel + 14, 16 * panel - 1, -2):
        even, odd = even * square + coef[power], odd * square + coef[power + 1]
    return even + odd * z


@inner
def moments(
    tables: Tables, row: Row, low: float, high: float, ramp: float, count: int, points: float,
    head: float, work: Array,
) -> bool:  # fmt: skip
    """Put ∫ P_d(ξ) d(row) at `MOMENTS`, for d < count, with ξ from 0 at `low` to 1 at `high`.

    The point masses in (low, high] are counted `points` times. With a `ramp` of 1 or −1 the integrand
    has the further factor ξ or 1 − ξ. That goes here and not into C, because a sojourn far shorter than
    the cell would otherwise cancel to nothing. False if all are 0.

    The ages below `head` have been condensed by `condense`, which serves if the window covers them.
    """
    edges, coef, atoms = tables
    first, panels, base = row
    found, scale = False, 1.0 / (high - low)
    condensed = low <= 0.0 < head <= high
    begin = locate(edges, first, panels, head) - 1 if condensed else locate(edges, first, panels, low)
    for k in range(begin, first + panels):
        left, right, panel = 0.0 if condensed else edges[k], edges[k + 1], base + k - first
        if left > high:
            break
        start, stop = max(left, low), min(right, high)
        dense = condensed or (stop > start and (coef[16 * panel] != 0.0 or coef[16 * panel + 1] != 0.0))
        point = points * atoms[panel] if left > low else 0.0
        middle = ((start - low) - (high - start)) * scale
        for part in range(0 if dense else 1, 2 if point != 0.0 else 1):
            # Both halves of the nodes go together, since one recurrence alone would wait on itself.
            near, far = load(NODES, 0) * (stop - start), load(NODES, 8) * (stop - start)
            if condensed:
                one, two, condensed = load(work, _WEIGHTS), load(work, _WEIGHTS + 8), False
            elif part == 0:
                stretch = 2.0 / (right - left)
                one = horner(coef, panel, (near + (start - left)) * stretch - 1.0) * load(WEIGHTS, 0)
                two = horner(coef, panel, (far + (start - left)) * stretch - 1.0) * load(WEIGHTS, 8)
                one, two = one * (stop - start), two * (stop - start)
            else:
                near = far = splat(0.0)
                one = two = splat(point / 16)
            y, z = near * (2 * scale) + middle, far * (2 * scale) + middle
            if ramp != 0.0:
                foot = start - low if ramp > 0.0 else high - start
                one, two = one * ((near * ramp + foot) * scale), two * ((far * ramp + foot) * scale)
            last_one = last_two = splat(0.0)
            for d in range(count):
                store(work, 8 * d, load(work, 8 * d) + (one + two) if found else one + two)
                one, last_one = y * _RISE[d] * one - last_one * _FALL[d], one
                two, last_two = z * _RISE[d] * two - last_two * _FALL[d], two
            found = True
    for d in range(0, count, 8):
        store(work, MOMENTS + d, totals(work, 8 * d) if found else splat(0.0))
    return found


@inner
def _to_nodes(scale: float, work: Array) -> None:
    """Put the masses at the Gauss nodes that have `scale` times the 16 `MOMENTS` at `_WEIGHTS`."""
    for half in range(0, 16, 8):
        weights = splat(0.0)
        for d in range(16):
            weights = weights + load(_TO_NODES, 16 * d + half) * work[MOMENTS + d]
        store(work, _WEIGHTS + half, weights * scale)


@inner
def condense(tables: Tables, row: Row, age: float, work: Array) -> float:
    """Replace a row's many narrow panels before `age` by 16 masses with the same moments.

    Returns the edge up to which that was done. It stops before any point mass.
    """
    edges, _, atoms = tables
    first, panels, base = row
    count = 0
    while count + 1 < panels and edges[first + count + 1] <= age and atoms[base + count] == 0.0:
        count += 1
    if count < 3:
        return 0.0
    moments(tables, row, 0.0, edges[first + count], 0.0, variable(16), 0.0, 0.0, work)
    _to_nodes(1.0, work)
    return edges[first + count]


@inner
def contract(at: int, scale: float, work: Array, blocks: Array, block: int) -> None:
    """Add `scale` · ∫ C dq to a block, from q's moments and from C at the Gauss nodes, both in `work`."""
    _to_nodes(scale, work)
    for a in range(0, 64, 8):
        column = load(blocks, block + a)
        for g in range(16):
            column = column + load(work, at + 64 * g + a) * work[_WEIGHTS + g]
        store(blocks, block + a, column)


@inner
def _shape(ratio: float, work: Array) -> int:
    """Where `work` holds C for H / h = `ratio`, as [piece, node, a, b] with the ramps divided out."""
    slot = int(math.log(ratio) * 2.9 + 1e6) % _SHAPES
    at = _FIRST_SHAPE + slot * _SHAPE
    if work[_RATIOS + slot] == ratio:
        return at
    work[_RATIOS + slot] = ratio
    target, source = min(1.0, 1.0 / ratio), min(1.0, ratio)  # the shorter cell, as a share of each
    u = load(_INNER_NODES, 0)
    for point in range(32):
        xi = NODES[point & 15]
        if point < 16:
            late, early = u * (xi * target), 1.0 - (1.0 - u) * (xi * source)
        else:
            late, early = u * target + xi * (1 - target), u * source + (1 - xi) * (1 - source)
        late, early = late * 2.0 - 1.0, early * 2.0 - 1.0
        test, trial, last_test, last_trial = splat(1.0), load(_INNER_WEIGHTS, 0), splat(0.0), splat(0.0)
        for d in range(MODES):
            store(work, 0, test)
            for i in range(MODES):
                work[_VALUES + 8 * i + d] = work[i]
            store(work, _VALUES + 64 + 8 * d, trial * (source * _NORM[d]))
            test, last_test = late * _RISE[d] * test - last_test * _FALL[d], test
            trial, last_trial = early * _RISE[d] * trial - last_trial * _FALL[d], trial
        for a in range(MODES):
            column = splat(0.0)
            for i in range(MODES):
                column = column + load(work, _VALUES + 8 * i) * work[_VALUES + 64 + 8 * a + i]
            store(work, at + 64 * point + 8 * a, column)
            if point < 16:  # the falling ramp mirrors the rising one
                store(work, at + 64 * (47 - point) + 8 * a, column * load(_SIGNS, 0) * _SIGNS[a])
    return at


@inner
def make_block(
    tables: Tables, row: Row, gap: float, width: float, earlier: float, work: Array, blocks: Array, block: int
) -> None:
    """K for a cell of `width` that starts `gap` after the end of one of the width `earlier`."""
    for a in range(0, 64, 8):
        store(blocks, block + a, splat(0.0))
    low, short = gap, min(width, earlier)
    for piece in range(3):
        high = gap + (short if piece == 0 else max(width, earlier)) + (short if piece == 2 else 0.0)
        if high > low and moments(tables, row, low, high, 1.0 - piece, variable(16), 1.0, 0.0, work):
            contract(_shape(width / earlier, work) + 1024 * piece, 1.0, work, blocks, block)
        low = high


@kernel
def many_blocks(tables: Tables, row: Row, pairs: Array, work: Array, blocks: Array) -> None:
    """A block for each of `pairs` [pair, (gap, width, earlier)]."""
    for k in range(len(pairs)):
        make_block(tables, row, pairs[k, 0], pairs[k, 1], pairs[k, 2], work, blocks, 64 * k)


@kernel
def many_moments(
    tables: Tables, row: Row, lows: Array, highs: Array, points: float, work: Array, out: Array
) -> None:
    """The moments [window, mode] of a row on each window (low, high]."""
    for k in range(len(lows)):
        moments(tables, row, lows[k], highs[k], 0.0, variable(MODES), points, 0.0, work)
        store(out, 8 * k, load(work, MOMENTS))
