"""The stepping kernel on the plane of (uptime, downtime).

Up nodes move along one axis and down nodes along the other. Each axis is cut into segments of 8 unknowns,
so a node's inflow into a tile of the plane is an 8 × 8 block. It is stored with the node's own axis
running fastest: a spell is then a multiplication from the left, and a failure or a repair a transposition.

Work is counted in products of two blocks.
"""

from typing import NamedTuple

from fvsmp.doubles import FAR, SMALLEST
from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.kernels.elimination import Pattern, multiply, substitute
from fvsmp.solver.kernels.lanes import load, splat, store, total, variable
from fvsmp.solver.kernels.layout import BLOCK, MODES, Links

_SLICE = 10_000_000
"""Cost: the work after which Python gets a chance to see Ctrl-C."""


class Strides(NamedTuple):
    """The block from an earlier segment to a later one is number later · `later` + earlier · `earlier`."""

    later: int
    earlier: int


class Side(NamedTuple):
    """The up nodes or the down nodes, in the order of their elimination."""

    sources: Indices
    """The node of each exit."""
    bands: Indices
    """For each exit, the most segments that a spell can span."""
    within: Links
    across: Links
    blocks: Array
    """[exit, BLOCK · number], numbered by the `strides`."""
    strides: Strides
    pattern: Pattern
    factors: Array
    """[segment]: the jumps within the side and the segment, factored. The last serves all later ones."""
    inflow: Array
    """[segment, other segment, BLOCK · node]"""
    news: Array
    """[BLOCK · node]: what has arrived in the current tile and has not been passed on."""


@kernel
def cover(up: Side, down: Side, position: int, small: float, flow: Array, scratch: Array) -> tuple[int, int]:
    """Solve tile after tile from a `position` on. On the first call, `news` holds the start.

    Within a tile, outages are followed one after another, until their share is `small`. `flow` is one
    block of working memory.

    Returns the new position and the work done. A position is twice the number of finished tiles, plus 1 if
    the next is under way.
    """
    rows, columns = up.inflow.shape[:2]
    work = 0
    while position < 2 * rows * columns and work < _SLICE:
        row, column = divmod(position // 2, columns)
        if position % 2 == 0:
            work += _arrivals(up, down, row, column, flow)
            work += _arrivals(down, up, column, row, flow)
            position += 1
        work += _visit(up, down, row, column, small, flow, scratch)
        repairs = _visit(down, up, column, row, small, flow, scratch)
        work += repairs + 1
        if repairs == 0:
            position += 1
    return position, work


@inner
def _arrivals(side: Side, other: Side, here: int, there: int, flow: Array) -> int:
    """Pass on the spells that began in earlier tiles and end in this one. Returns the work."""
    work = 0
    for exit in range(len(side.sources)):
        at = BLOCK * side.sources[exit]
        blocks = side.blocks[exit]
        products = 0
        _clear(flow)
        for earlier in range(max(here - side.bands[exit], 0), here):
            inflow = side.inflow[earlier, there]
            if not _is_zero(inflow, at):
                block = BLOCK * (side.strides.later * here + side.strides.earlier * earlier)
                multiply(blocks, block, inflow, at, flow, variable(0), variable(MODES), variable(BLOCK))
                products += 1
        if products:
            work += products
            work += _branch(side.within, exit, flow, side.news, False)
            work += _branch(side.across, exit, flow, other.news, True)
    return work


@inner
def _visit(side: Side, other: Side, here: int, there: int, small: float, flow: Array, scratch: Array) -> int:
    """Follow the news until they leave this side or the tile. Returns 0 if they are too `small` to matter."""
    inflow, news = side.inflow[here, there], side.news
    matters = False
    for at in range(0, len(inflow), BLOCK):
        matters = matters or _size(news, at) > small * _size(inflow, at) + SMALLEST
    if not matters:
        _clear(news)
        return 0
    factors = side.factors[min(here, len(side.factors) - 1)]
    substitute(side.pattern, variable(MODES), factors, news, scratch, variable(BLOCK))
    for at in range(0, len(inflow), MODES):
        store(inflow, at, load(inflow, at) + load(news, at))
    work = len(side.pattern.rows)
    block = BLOCK * (side.strides.later + side.strides.earlier) * here
    for exit in range(len(side.sources)):
        if side.across.starts[exit + 1] > side.across.starts[exit]:
            at = BLOCK * side.sources[exit]
            _clear(flow)
            multiply(side.blocks[exit], block, news, at, flow, variable(0), variable(MODES), variable(BLOCK))
            work += 1 + _branch(side.across, exit, flow, other.news, True)
    _clear(news)
    return work


@inner
def _branch(links: Links, exit: int, flow: Array, news: Array, transposed: bool) -> int:
    """Add the `flow` through an exit to the `news` of its targets. Returns their number."""
    first, last = links.starts[exit], links.starts[exit + 1]
    if transposed and last > first:
        for a in range(MODES):
            for b in range(a):
                flow[MODES * a + b], flow[MODES * b + a] = flow[MODES * b + a], flow[MODES * a + b]
    for branch in range(first, last):
        for column in range(0, BLOCK, MODES):
            at = BLOCK * links.targets[branch] + column
            store(news, at, load(news, at) + load(flow, column) * links.shares[branch])
    return last - first


@inner
def _is_zero(blocks: Array, at: int) -> bool:
    squares = splat(0.0)
    for column in range(at, at + BLOCK, MODES):
        entries = load(blocks, column)
        squares = squares + entries * (entries * FAR)  # scaled up, so that no square underflows
    return total(squares) == 0.0


@inner
def _size(blocks: Array, at: int) -> float:
    size = 0.0
    for entry in range(at, at + BLOCK):
        size += abs(blocks[entry])
    return size


@inner
def _clear(values: Array) -> None:
    for entry in range(len(values)):
        values[entry] = 0.0
