"""The stepping kernel of the moment scheme: cell by cell, the inflow of every node.

    B_n(j) = g_n(j) + Σ_i Σ_{k ≤ n} K_ij(n, k) B_k(i)

Here the point masses g and the earlier cells k < n are summed, and `cell` solves for the term k = n. The
fine and the rough solution are stepped side by side, from the same blocks.

A block depends only on the two widths and the gap, so blocks are kept in a hash table, and on a uniform
mesh each is made once. A memoryless node needs none: all its past is the probability that it holds.

Work is counted in products of a block with a pair of vectors.
"""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.jit import inlined, inner, kernel
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.kernels.blocks import make_block
from fvsmp.solver.kernels.cell import Cell, Factorised, apply_block, assemble, eliminate, pass_on, sweep
from fvsmp.solver.kernels.lanes import Lanes, load, splat, store, total
from fvsmp.solver.kernels.layout import (
    BLOCK,
    MODES,
    PAIR,
    Inflows,
    PackedNetwork,
    PointEntries,
    TableRow,
    Tables,
    row_of,
)
from fvsmp.solver.kernels.moments import MIRRORED_NORM, density_moments, locate
from fvsmp.solver.kernels.scratch import MOMENTS

_BLOCK_WORK = 200
"""Cost: the work of making a block."""
_POINT_WORK = 15
"""Cost: the work of following one point mass into a cell."""
_SLICE = 20_000_000
"""Cost: the work after which Python gets a chance to see Ctrl-C."""
_PROBES = 6
"""Cost: the slots that are tried before a block goes unstored."""
_SCRAMBLE = (0.754877666, 1.3, 0x2545F4914F6CDD1D)
"""Cost: arbitrary numbers that spread the regular widths of a mesh over the hash table."""
_MASS = np.eye(MODES)[0]
"""Picks the first moment, which is the mass."""


class BlockCache(NamedTuple):
    """The blocks that have been made. The first of `blocks` serves for any that finds no room."""

    keys: Array
    """[slot, (gap, width, earlier width)]"""
    places: Indices
    """[slot, exit]: where the block is, or 0 if it has not been made."""
    blocks: Array
    last: Indices
    """One number: where the newest block is."""


class CellPolicy(NamedTuple):
    """How the jumps within a cell are solved for."""

    modes: tuple[int, int]
    """Those of the fine and of the rough solution."""
    eliminate_from: float
    """Cells at least this wide are solved by elimination, and others by sweeps."""
    most_sweeps: int
    factoring_work: int


@kernel
def march(
    network: PackedNetwork, points: PointEntries, inflows: Inflows, start: int, policy: CellPolicy,
    factors: Factorised, cache: BlockCache, cell: Cell, slots: Indices, scratch: Array,
) -> tuple[int, int, bool]:  # fmt: skip
    """Step on from the cell `start`. On entry, `inflows` holds any further sources of the cells to come.

    `slots` is working memory, with room for each cell.

    Returns the next cell, the work done, and whether it is stuck there because the sweeps did not settle.
    """
    mesh = inflows.mesh
    count, cells = len(network.rates), len(mesh) - 1
    work = 0
    prepared_width = factored_width = 0.0
    for n in range(start, cells):
        if work > _SLICE:
            return n, work, False
        width = mesh[n + 1] - mesh[n]
        if width != prepared_width:
            work += _prepare(network, width, cell, scratch)
            prepared_width = width
        work += _arrivals(network, points, inflows, n, cache, cell, slots, scratch)
        if width >= policy.eliminate_from:
            anew = width != factored_width
            if anew:
                assemble(network, width, cell, factors, scratch)
                work += 2 * _BLOCK_WORK * count + policy.factoring_work
                factored_width = width
            eliminate(factors, anew, policy.modes, cell, scratch)
            work += len(factors.pattern.rows)
        else:
            sweeps = sweep(network.first_exit, network.links, policy.modes, cell, policy.most_sweeps)
            work += (sweeps or policy.most_sweeps) * (3 * count + len(network.links.targets))
            if not sweeps:
                return n, work, True
        _record(network, inflows, n, cell)
    return cells, work, False


@inlined
def _prepare(network: PackedNetwork, width: float, cell: Cell, scratch: Array) -> int:
    """Make what depends only on the width of a cell. Returns the work."""
    for node in range(len(network.rates)):
        span = width * (network.rates[node] or 1.0)
        for exit in range(network.first_exit[node], network.first_exit[node + 1]):
            row = row_of(network.tables, node, 1 + exit - network.first_exit[node])
            make_block(network.tables, row, -span, span, span, scratch, cell.blocks, BLOCK * exit)
            if network.rates[node]:
                density_moments(network.tables, row, 0.0, span, scratch, MODES)
                store(cell.decays, MODES * node, load(scratch, MOMENTS))
    return 2 * _BLOCK_WORK * network.first_exit[-1]


@inlined
def _arrivals(
    network: PackedNetwork, points: PointEntries, inflows: Inflows, n: int,
    cache: BlockCache, cell: Cell, slots: Indices, scratch: Array,
) -> int:  # fmt: skip
    """Fill `cell.pairs` with all that reaches the cell n from outside it. Returns the work."""
    tables, mesh = network.tables, inflows.mesh
    count, cells = len(network.rates), len(mesh) - 1
    begin, end = mesh[n], mesh[n + 1]
    for node in range(count):
        for half in range(0, PAIR, MODES):
            store(cell.pairs, PAIR * node + half, load(inflows.moments, PAIR * (node * cells + n) + half))
    work = 0
    looked_up = n  # the cells from here on have their `slots`
    for node in range(count):
        rate = network.rates[node]
        for exit in range(network.first_exit[node], network.first_exit[node + 1]):
            row = row_of(tables, node, 1 + exit - network.first_exit[node])
            reach = 0.0 if rate else tables.edges[row.first_edge + row.panels - 1]
            fine = rough = splat(0.0)

            if rate:  # what a memoryless node held at the start of the cell
                fine = load(cell.decays, MODES * node) * inflows.held[node, n, 0]
                rough = load(cell.decays, MODES * node) * inflows.held[node, n, 1]
                for side in range(2):
                    inflows.held[node, n + 1, side] = inflows.held[node, n, side] * math.exp(
                        -rate * (end - begin)
                    )

            oldest_cell = n  # the earlier cells within reach
            while network.entered[node] and oldest_cell > 0 and begin - mesh[oldest_cell] < reach:
                oldest_cell -= 1
            if oldest_cell < looked_up:
                _look_up(cache.keys, mesh, n, oldest_cell, looked_up, slots)
                looked_up = oldest_cell
            moments = inflows.moments[PAIR * node * cells :]
            k = n - 1
            while True:
                k, fine, rough = _from_cached(cache, slots, exit, moments, k, oldest_cell, fine, rough)
                if k < oldest_cell:
                    break
                block = _room(cache, slots[k], exit)
                gap, earlier = begin - mesh[k + 1], mesh[k + 1] - mesh[k]
                make_block(tables, row, gap, end - begin, earlier, scratch, cache.blocks, block)
                fine = fine + apply_block(cache.blocks, block, moments, PAIR * k)
                rough = rough + apply_block(cache.blocks, block, moments, PAIR * k + MODES)
                work += _BLOCK_WORK
                k -= 1
            work += n - k

            first, last = points.starts[node], points.starts[node + 1]  # the point masses within reach
            for point in range(locate(points.times, first, last - first, begin - reach), last):
                youngest, oldest = begin - points.times[point], end - points.times[point]
                if oldest <= 0.0:
                    break
                if youngest <= reach:
                    leaving = _exits_between(tables, row, youngest, oldest, rate, scratch)
                    fine = fine + leaving * points.masses[point]
                    rough = rough + leaving * points.masses[point]
                    work += _POINT_WORK
                    for side in range(2 if rate else 0):
                        inflows.held[node, n + 1, side] += points.masses[point] * math.exp(-rate * oldest)

            pass_on(network.links, exit, fine, rough, cell.pairs)
            if rate:
                inflows.departed[node, n + 1, 0] = inflows.departed[node, n, 0] + total(fine * load(_MASS, 0))
                inflows.departed[node, n + 1, 1] = inflows.departed[node, n, 1] + total(
                    rough * load(_MASS, 0)
                )
    return work


@inlined
def _exits_between(
    tables: Tables, row: TableRow, youngest: float, oldest: float, rate: float, scratch: Array
) -> Lanes:
    """The moments of an exit's density between two ages."""
    scale = rate or 1.0
    density_moments(tables, row, youngest * scale, oldest * scale, scratch, MODES)
    return load(scratch, MOMENTS)


@inlined
def _record(network: PackedNetwork, inflows: Inflows, n: int, cell: Cell) -> None:
    """Store the solved cell n. Of what entered a memoryless node in it, some is held and some has left."""
    cells = len(inflows.mesh) - 1
    width = inflows.mesh[n + 1] - inflows.mesh[n]
    for node in range(len(network.rates)):
        rate = network.rates[node]
        for side in range(2):
            at = PAIR * node + MODES * side
            entered = load(cell.pairs, at)
            store(inflows.moments, PAIR * (node * cells + n) + MODES * side, entered)
            if rate:
                staying = entered * load(MIRRORED_NORM, 0) * load(cell.decays, MODES * node)
                leaving = apply_block(cell.blocks, BLOCK * network.first_exit[node], cell.pairs, at)
                inflows.held[node, n + 1, side] += total(staying) / (rate * width)
                inflows.departed[node, n + 1, side] += total(leaving * load(_MASS, 0))


@inner
def _from_cached(
    cache: BlockCache,
    slots: Indices,
    exit: int,
    moments: Array,
    k: int,
    oldest: int,
    fine: Lanes,
    rough: Lanes,
) -> tuple[int, Lanes, Lanes]:
    """Add what leaves from the cells k down to `oldest`. Returns early, with the cell, if a block is missing.

    A long solve spends its time here. Unsigned indices spare the test for a negative one.
    """
    while k >= oldest:
        slot = slots[np.uint64(k)]
        block = cache.places[np.uint64(slot), np.uint64(exit)] if slot >= 0 else 0
        if block == 0:
            break
        fine = fine + apply_block(cache.blocks, block, moments, PAIR * k)
        rough = rough + apply_block(cache.blocks, block, moments, PAIR * k + MODES)
        k -= 1
    return k, fine, rough


@inner
def _look_up(keys: Array, mesh: Array, n: int, first: int, stop: int, slots: Indices) -> None:
    """For each of these earlier cells, its slot in the hash table with the cell n, or −1 if none is free."""
    shift, weight, multiplier = _SCRAMBLE
    width = mesh[n + 1] - mesh[n]
    for k in range(stop - 1, first - 1, -1):
        gap, earlier = mesh[n] - mesh[k + 1], mesh[k + 1] - mesh[k]
        mixed = (gap / (width + earlier) + shift) * (width / (width + weight * earlier))
        code = np.float64(mixed * math.sqrt(width)).view(np.int64)
        code = (code ^ (code >> 29)) * multiplier >> 32
        slots[k] = -1
        for probe in range(_PROBES):
            slot = (code + probe) & (len(keys) - 1)
            if keys[slot, 1] == 0.0:
                keys[slot, 0], keys[slot, 1], keys[slot, 2] = gap, width, earlier
            if keys[slot, 0] == gap and keys[slot, 1] == width and keys[slot, 2] == earlier:
                slots[k] = slot
                break


@inlined
def _room(cache: BlockCache, slot: int, exit: int) -> int:
    """Where a new block is to go."""
    if slot < 0 or cache.last[0] + 2 * BLOCK > len(cache.blocks):
        return 0
    cache.last[0] += BLOCK
    cache.places[slot, exit] = cache.last[0]
    return cache.last[0]
