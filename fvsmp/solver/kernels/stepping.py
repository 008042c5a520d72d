"""The stepping kernel of the moment scheme: cell by cell, the inflow of every node.

Two solutions are stepped side by side from the same blocks, with `sizes` modes each. Their difference
is the error estimate. inflow[node, cell] holds the 8 moments of the one and then the 8 of the other.

A block depends only on the two widths and the gap, so blocks are kept in a hash table, and on a uniform
mesh each is made once. A memoryless node needs none: all its past is the probability that it holds.
held[node, cell] is that probability at the start of the cell, and then all that has left, for both.

    layout[node]   its table's first edge, panels and first panel; its first channel; its first point mass
    links          the first branch of each channel; the target and the share of each branch
    points         the times and masses of the point masses that enter the nodes
"""

import math

import numpy as np

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.kernels.blocks import (
    LEAK,
    MIRRORED_NORM,
    MOMENTS,
    Tables,
    contract,
    locate,
    make_block,
    moments,
)
from fvsmp.solver.kernels.elimination import factor, substitute
from fvsmp.solver.kernels.lanes import load, splat, store, total, variable

Links = tuple[Indices, Indices, Array]
Store = tuple[Array, Indices, Array]
"""The key of each slot; where the block of each (slot, channel) is, after the fill mark; the blocks."""
System = tuple[Indices, Indices, Indices, Indices, Indices, Array]
"""The columns and rows of the factors, each node's column, each branch's slot, scratch, and the values."""

MAKING = 200
"""Making a block costs about as much as using this many."""
_SLICE = 20_000_000
"""The work after which Python gets a chance to see Ctrl-C."""
_LEADING = np.tri(9, 8, -1).ravel()


@inner
def _slot(keys: Array, gap: float, width: float, earlier: float) -> int:
    """The slot of the hash table for a pair of cells, or −1 if there is no room."""
    mixed = (gap / (width + earlier) + 0.754877666) * (width / (width + 1.3 * earlier))
    code = np.float64(mixed * math.sqrt(width)).view(np.int64)
    code = (code ^ (code >> 29)) * 0x2545F4914F6CDD1D >> 32
    for probe in range(6):
        slot = (code + probe) & (len(keys) - 1)
        if keys[slot, 1] == 0.0:
            keys[slot, 0], keys[slot, 1], keys[slot, 2] = gap, width, earlier
        if keys[slot, 0] == gap and keys[slot, 1] == width and keys[slot, 2] == earlier:
            return int(slot)
    return -1


@inner
def _spread(links: Links, channel: int, fine: Array, rough: Array, x: Array) -> None:
    starts, targets, shares = links
    for branch in range(starts[channel], starts[channel + 1]):
        at = 16 * targets[branch]
        store(x, at, load(x, at) + fine * shares[branch])
        store(x, at + 8, load(x, at + 8) + rough * shares[branch])


@inner
def _apply(blocks: Array, block: int, x: Array, at: int) -> Array:
    even, odd = splat(0.0), splat(0.0)
    for a in range(0, 8, 2):
        even = even + load(blocks, block + 8 * a) * x[at + a]
        odd = odd + load(blocks, block + 8 * a + 8) * x[at + a + 1]
    return even + odd


@inner
def _sweep(layout: Indices, links: Links, sizes: tuple[int, int], own: Array, x: Array, sweeps: int) -> int:
    """Solve within a cell by passing on what each node received. Returns the sweeps taken, or 0."""
    count = len(layout) - 1
    for entry in range(16 * count):
        x[16 * count + entry] = 0.0
    for sweep in range(1, sweeps + 1):
        settled = True
        for node in range(count):
            at, sums = 16 * node, 16 * (count + node)
            news, known = 0.0, 0.0
            for b in range(16):
                x[at + b] *= _LEADING[8 * sizes[b >> 3] + (b & 7)]
                x[sums + b] += x[at + b]
                news, known = news + abs(x[at + b]), known + abs(x[sums + b])
                x[32 * count + b], x[at + b] = x[at + b], 0.0
            if not news <= 1e-16 * known + 1e-300:
                settled = False
                for channel in range(layout[node, 3], layout[node + 1, 3]):
                    fine = _apply(own, 64 * channel, x, 32 * count)
                    _spread(links, channel, fine, _apply(own, 64 * channel, x, 32 * count + 8), x)
        if settled:
            for entry in range(16 * count):
                x[entry] = x[16 * count + entry]
            return sweep
    return 0


@inner
def _eliminate(
    tables: Tables, layout: Indices, rates: Array, links: Links, system: System,
    sizes: tuple[int, int], width: float, own: Array, x: Array, work: Array,
) -> None:  # fmt: skip
    """Solve within a cell by elimination. With a `width` above 0, the system is factored anew."""
    columns, rows, position, slots, where, values = system
    starts, _, shares = links
    count, fine = len(layout) - 1, values[0]
    if width > 0.0:
        for entry in range(len(fine)):
            fine[entry] = 0.0
        for node in range(count):
            span = width * (rates[node] or 1.0)
            row = (layout[node, 0], layout[node, 1], layout[node, 2])
            moments(tables, row, 0.0, span, 0.0, variable(16), 0.0, 0.0, work)
            contract(variable(LEAK), 1.0 / span, work, fine, 64 * columns[position[node] + 1, 0] - 64)
            for channel in range(layout[node, 3], layout[node + 1, 3]):
                for branch in range(starts[channel], starts[channel + 1]):
                    for a in range(0, 64, 8):
                        at = 64 * slots[branch] + a
                        store(fine, at, load(fine, at) + load(own, 64 * channel + a) * shares[branch])
        for entry in range(len(fine)):
            values[1, entry] = fine[entry]
    ordered = x[16 * count :]
    for side in range(2):
        if width > 0.0:
            factor(columns, rows, sizes[side], values[side], where, work, variable(0), count)
        for node in range(count):
            store(ordered, 8 * position[node], load(x, 16 * node + 8 * side))
        substitute(columns, rows, sizes[side], values[side], ordered, work, variable(8))
        for node in range(count):
            store(x, 16 * node + 8 * side, load(ordered, 8 * position[node]))


@kernel
def march(
    tables: Tables, layout: Indices, rates: Array, links: Links, points: tuple[Array, Array], mesh: Array,
    sizes: tuple[int, int], cache: Store, system: System, direct: float, sweeps: int, start: int,
    inflow: Array, held: Array, own: Array, x: Array, slots: Indices, work: Array,
) -> tuple[int, int, bool]:  # fmt: skip
    """Step on from the cell `start`. On entry, `inflow` holds the sources of the cells still to come.

    Cells at least `direct` wide are solved by elimination, and others by at most `sweeps` sweeps.
    Returns the next cell, the work done, and whether the sweeps failed in that cell.
    """
    keys, index, blocks = cache
    times, masses = points
    count, cells, channels = len(layout) - 1, len(mesh) - 1, layout[-1, 3]
    done, prepared, factored = 0, 0.0, 0.0
    for n in range(start, cells):
        if done > _SLICE:
            return n, done, False
        begin, end = mesh[n], mesh[n + 1]
        width, known = end - begin, n
        for node in range(count):
            store(x, 16 * node, load(inflow, 16 * (node * cells + n)))
            store(x, 16 * node + 8, load(inflow, 16 * (node * cells + n) + 8))
        for node in range(count):
            first, panels, rate = layout[node, 0], layout[node, 1], rates[node]
            scale, here, decay = rate or 1.0, 4 * (node * (cells + 1) + n), 64 * channels + 8 * node
            reach = 0.0 if rate else tables[0][first + panels - 1]
            for channel in range(layout[node, 3], layout[node + 1, 3]):
                row = (first, panels, layout[node, 2] + (1 + channel - layout[node, 3]) * panels)
                if width != prepared:
                    make_block(
                        tables, row, -width * scale, width * scale, width * scale, work, own, 64 * channel
                    )
                    done += 2 * MAKING
                fine, rough = splat(0.0), splat(0.0)
                if rate:
                    if width != prepared:
                        moments(tables, row, 0.0, width * rate, 0.0, variable(8), 0.0, 0.0, work)
                        store(own, decay, load(work, MOMENTS))
                    fine, rough = load(own, decay) * held[here], load(own, decay) * held[here + 1]
                    held[here + 4] = held[here] * math.exp(-rate * width)
                    held[here + 5] = held[here + 1] * math.exp(-rate * width)
                k = n - 1
                while k >= 0 and begin - mesh[k + 1] < reach:
                    gap, earlier = begin - mesh[k + 1], mesh[k + 1] - mesh[k]
                    if k < known:
                        known, slots[k] = k, _slot(keys, gap, width, earlier)
                    entry = 1 + slots[k] * channels + channel
                    block = index[entry] if entry > 0 and slots[k] >= 0 else 0
                    if block == 0:  # the first block is scratch, for when the store is full
                        if slots[k] >= 0 and index[0] + 128 <= len(blocks):
                            index[0] += 64
                            block = index[entry] = index[0]
                        make_block(tables, row, gap, width, earlier, work, blocks, block)
                        done += MAKING
                    at = 16 * (node * cells + k)
                    fine, rough = (
                        fine + _apply(blocks, block, inflow, at),
                        rough + _apply(blocks, block, inflow, at + 8),
                    )
                    k -= 1
                done += n - k
                entered, last = layout[node, 4], layout[node + 1, 4]
                for point in range(locate(times, entered, last - entered, begin - reach), last):
                    low, high = begin - times[point], end - times[point]
                    if high > 0.0 and low <= reach:
                        moments(tables, row, low * scale, high * scale, 0.0, variable(8), 0.0, 0.0, work)
                        fine = fine + load(work, MOMENTS) * masses[point]
                        rough = rough + load(work, MOMENTS) * masses[point]
                        done += 15
                        if rate:
                            held[here + 4] += masses[point] * math.exp(-rate * high)
                            held[here + 5] += masses[point] * math.exp(-rate * high)
                    elif high <= 0.0:
                        break
                _spread(links, channel, fine, rough, x)
                if rate:
                    held[here + 6] = held[here + 2] + total(fine * load(_LEADING, 8))
                    held[here + 7] = held[here + 3] + total(rough * load(_LEADING, 8))
        prepared = width
        if width >= direct:
            _eliminate(tables, layout, rates, links, system, sizes, width * (width != factored), own, x, work)
            done += len(system[1]) + (width != factored) * (2 * MAKING * count + system[4][-1])
            factored = width
        else:
            taken = _sweep(layout, links, sizes, own, x, sweeps)
            done += (taken or sweeps) * (3 * count + len(links[1]))
            if not taken:
                return n, done, True
        for node in range(count):
            for side in range(2):
                arrived = load(x, 16 * node + 8 * side)
                store(inflow, 16 * (node * cells + n) + 8 * side, arrived)
                if rates[node]:
                    after = 4 * (node * (cells + 1) + n + 1) + side
                    staying = arrived * load(MIRRORED_NORM, 0) * load(own, 64 * channels + 8 * node)
                    held[after] += total(staying) / (rates[node] * width)
                    leaving = _apply(own, 64 * layout[node, 3], x, 16 * node + 8 * side)
                    held[after + 2] += total(leaving * load(_LEADING, 8))
    return cells, done, False
