"""The stepping kernel on the plane of (uptime, downtime).

Up nodes move along one axis and down nodes along the other. Each axis is cut into segments of 8 unknowns,
so a node's inflow into a tile of the plane is an 8 × 8 block. It is stored with the node's own axis
running fastest: a spell is then a multiplication from the left, and a failure or a repair a transposition.
"""

from typing import NamedTuple

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.kernels.blocks import MODES
from fvsmp.solver.kernels.elimination import multiply, substitute
from fvsmp.solver.kernels.lanes import load, splat, store, total, variable
from fvsmp.solver.kernels.stepping import Links

_SLICE = 10_000_000
"""The work after which Python gets a chance to see Ctrl-C."""
_NEGLIGIBLE = 1e-290


class Side(NamedTuple):
    """The up nodes or the down nodes, in the order of their elimination."""

    channels: Indices
    """[channel, (node, the most segments that a spell can span)]"""
    within: Links
    across: Links
    blocks: Array
    """[channel, 64 · (strides[0] · segment + strides[1] · earlier segment)]"""
    strides: tuple[int, int]
    columns: Indices
    rows: Indices
    factors: Array
    """[segment]: the jumps within the side and the segment, factored. The last serves all later ones."""
    inflow: Array
    """[segment, other segment, 64 · node]"""
    news: Array
    """[64 · node]: what has arrived in the current tile and has not been passed on."""


@inner
def _size(block: Array, at: int) -> float:
    size = 0.0
    for entry in range(at, at + 64):
        size += abs(block[entry])
    return size


@inner
def _clear(values: Array) -> None:
    for entry in range(len(values)):
        values[entry] = 0.0


@inner
def _branch(links: Links, channel: int, flow: Array, news: Array, transposed: bool) -> int:
    starts, targets, shares = links
    if transposed and starts[channel + 1] > starts[channel]:
        for a in range(8):
            for b in range(a):
                flow[8 * a + b], flow[8 * b + a] = flow[8 * b + a], flow[8 * a + b]
    for branch in range(starts[channel], starts[channel + 1]):
        for a in range(0, 64, 8):
            at = 64 * targets[branch] + a
            store(news, at, load(news, at) + load(flow, a) * shares[branch])
    return starts[channel + 1] - starts[channel]


@inner
def _arrivals(side: Side, other: Side, here: int, there: int, flow: Array) -> int:
    """Pass on the spells that began in earlier tiles and end in this one."""
    done = 0
    for channel in range(len(side.channels)):
        at, blocks, found = 64 * side.channels[channel, 0], side.blocks[channel], 0
        _clear(flow)
        for earlier in range(max(here - side.channels[channel, 1], 0), here):
            inflow, seen = side.inflow[earlier, there], splat(0.0)
            for a in range(at, at + 64, 8):
                seen = seen + load(inflow, a) * (load(inflow, a) * 1e300)
            if total(seen) != 0.0:
                block = 64 * (side.strides[0] * here + side.strides[1] * earlier)
                multiply(blocks, block, inflow, at, flow, variable(0), variable(MODES), variable(64))
                found += 1
        if found:
            done += found + _branch(side.within, channel, flow, side.news, False)
            done += _branch(side.across, channel, flow, other.news, True)
    return done


@inner
def _visit(side: Side, other: Side, here: int, there: int, small: float, flow: Array, work: Array) -> int:
    """Follow the news until they leave this side or the tile. Returns 0 if they are too `small` to matter."""
    inflow, news, matters = side.inflow[here, there], side.news, False
    for at in range(0, len(inflow), 64):
        matters = matters or _size(news, at) > small * _size(inflow, at) + _NEGLIGIBLE
    if not matters:
        _clear(news)
        return 0
    factors = side.factors[min(here, len(side.factors) - 1)]
    substitute(side.columns, side.rows, variable(MODES), factors, news, work, variable(64))
    for at in range(0, len(inflow), 8):
        store(inflow, at, load(inflow, at) + load(news, at))
    done, block = len(side.rows), 64 * (side.strides[0] + side.strides[1]) * here
    for channel in range(len(side.channels)):
        if side.across[0][channel + 1] > side.across[0][channel]:
            _clear(flow)
            at = 64 * side.channels[channel, 0]
            multiply(side.blocks[channel], block, news, at, flow, variable(0), variable(MODES), variable(64))
            done += 1 + _branch(side.across, channel, flow, other.news, True)
    _clear(news)
    return done


@kernel
def cover(up: Side, down: Side, start: int, small: float, flow: Array, work: Array) -> tuple[int, int]:
    """Solve tile after tile from `start` on. Returns the tile to go on from, and the work done.

    `news` holds the start on the first call. Within a tile, outages are followed one after another.
    """
    width, done = up.inflow.shape[1], 0
    tile = start
    while tile < len(up.inflow) * width * 2 and done < _SLICE:
        n, m = tile // 2 // width, tile // 2 % width
        if tile % 2 == 0:  # an odd number stands for a tile that is under way
            done += _arrivals(up, down, n, m, flow) + _arrivals(down, up, m, n, flow)
            tile += 1
        done += _visit(up, down, n, m, small, flow, work)
        repairs = _visit(down, up, m, n, small, flow, work)
        done += repairs + 1
        if repairs == 0:
            tile += 1
    return tile, done
