"""The moment scheme on equal cells, with a pyramid of wider ones for all that lies far back.

At the level j, a cell is 2^j of the narrowest ones. Its moments follow exactly from those of its two halves.
A density that is smooth over a lag acts between wide cells, so each cell meets only a few of each level:

    arrivals(j, n) = (its half of the arrivals at the level j + 1) + Σ_lags K(j, lag) B(j, n − lag).

A fixed delay of a whole number of cells moves their moments unchanged. The wide cells hold the point masses
too. The rough solution lacks the top modes at every level, so its distance covers what the wide cells blur.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fvsmp.doubles import EPSILON, SAME_TIME, SMALLEST
from fvsmp.jit import inlined, kernel
from fvsmp.piecewise import ORDER, Array, Indices
from fvsmp.solver.kernels.cell import Cell, Factorised, apply_block, assemble, eliminate, pass_on
from fvsmp.solver.kernels.convolution import Convolved, of_cell, of_points
from fvsmp.solver.kernels.lanes import Lanes, flag, load, splat, store, variable
from fvsmp.solver.kernels.layout import (
    BLOCK,
    MODES,
    PAIR,
    ROUGH,
    PackedNetwork,
    PointEntries,
    TableRow,
    Tables,
    Terms,
    row_of,
)
from fvsmp.solver.kernels.moments import NORM, density_moments, locate, moments
from fvsmp.solver.kernels.scratch import INNER_NODES, INNER_WEIGHTS, MOMENTS


def _joining(half: int) -> Array:
    """[mode of the half, mode of the whole]: the whole's polynomials as series on one half."""
    of_half = legendre.legvander(2 * INNER_NODES - 1, MODES - 1) * NORM[:MODES]
    of_whole = legendre.legvander(INNER_NODES + half - 1, MODES - 1)
    series = np.triu((of_half.T * INNER_WEIGHTS) @ of_whole)
    series[0, 0] = 1.0  # so that no mass is lost to round-off
    return series


JOIN = np.array([_joining(half) for half in range(2)])
"""For each half, the block from its moments to those of the whole."""
SPLIT = np.ascontiguousarray(JOIN.transpose(0, 2, 1) * NORM[:MODES, None] / NORM[:MODES] / 2)
"""For each half, the block from the moments of a polynomial on the whole to those on the half."""
SHARED = 1.0 * (np.arange(MODES) < ROUGH)
"""1 for the modes that the rough solution has."""


class Pyramid(NamedTuple):
    """The inflows in the cells of all levels. The narrowest have this `width`."""

    width: float
    firsts: Indices
    """Where each level begins among the cells of one node, and where the last one ends."""
    moments: Array
    """[node, PAIR · cell]"""


class Couplings(NamedTuple):
    """How each exit joins the cells."""

    starts: Indices
    """[exit, 2 · level + half]: where the entries begin that reach an earlier or a later half."""
    lags: Indices
    places: Indices
    """For each entry: how many cells of its level it spans, and where its block is."""
    blocks: Array
    shift_starts: Indices
    shifts: Indices
    chances: Array
    """The same for the fixed delays that span whole cells."""


@kernel
def climb(
    network: PackedNetwork, points: PointEntries, couplings: Couplings, pyramid: Pyramid,
    start: int, stop: int, factors: Factorised, cell: Cell, arrivals: Array, scratch: Array,
) -> None:  # fmt: skip
    """Solve the narrowest cells from `start` to `stop`, and add each to the wider ones that it completes.

    `cell.blocks` are those within one cell. arrivals[exit, PAIR · level] is carried from call to call.
    """
    tables, width = network.tables, pyramid.width
    if start == 0:
        assemble(network, width, cell, factors, scratch)
    for n in range(start, stop):
        for entry in range(len(cell.pairs)):
            cell.pairs[entry] = 0.0
        for node in range(len(network.rates)):
            inflow = pyramid.moments[node]
            for exit in range(network.first_exit[node], network.first_exit[node + 1]):
                row = row_of(tables, node, 1 + exit - network.first_exit[node])
                if network.entered[node]:
                    fine, rough = _from_cells(couplings, exit, pyramid, inflow, n, arrivals[exit])
                    exact = _from_points(tables, row, points, node, couplings, exit, pyramid, n, scratch)
                elif points.starts[node] == points.starts[node + 1]:
                    continue
                else:  # it holds only its part of the start, and needs no couplings
                    density_moments(tables, row, width * n, width * (n + 1), scratch, MODES)
                    fine = rough = splat(0.0)
                    exact = load(scratch, MOMENTS) * points.masses[points.starts[node]]
                pass_on(network.links, exit, fine + exact, rough + exact, cell.pairs)
        eliminate(factors, n == 0, (MODES, ROUGH), cell, scratch)
        for node in range(len(network.rates)):
            _record(pyramid, pyramid.moments[node], n, cell.pairs, PAIR * node)


@inlined
def _from_cells(
    couplings: Couplings, exit: int, pyramid: Pyramid, inflow: Array, n: int, arrivals: Array
) -> tuple[Lanes, Lanes]:
    """What leaves by an exit in the cell n, of all that entered in earlier ones."""
    widest = 0  # of the cells that begin here
    while widest + 2 < len(pyramid.firsts) and n >> widest & 1 == 0:
        widest += 1
    fine = rough = splat(0.0)
    for level in range(widest, -1, -1):
        own = n >> level
        half = own & 1
        fine = apply_block(SPLIT, BLOCK * half, arrivals, PAIR * (level + 1))
        rough = apply_block(SPLIT, BLOCK * half, arrivals, PAIR * (level + 1) + MODES)
        for entry in range(
            couplings.starts[exit, 2 * level + half], couplings.starts[exit, 2 * level + half + 1]
        ):
            if couplings.lags[entry] > own:
                break
            at = PAIR * (pyramid.firsts[level] + own - couplings.lags[entry])
            fine = fine + apply_block(couplings.blocks, couplings.places[entry], inflow, at)
            rough = rough + apply_block(couplings.blocks, couplings.places[entry], inflow, at + MODES)
        store(arrivals, PAIR * level, fine)
        store(arrivals, PAIR * level + MODES, rough * load(SHARED, 0))
    for delay in range(couplings.shift_starts[exit], couplings.shift_starts[exit + 1]):
        if couplings.shifts[delay] > n:
            break
        at = PAIR * (n - couplings.shifts[delay])
        fine = fine + load(inflow, at) * couplings.chances[delay]
        rough = rough + load(inflow, at + MODES) * couplings.chances[delay]
    return fine, rough


@inlined
def _from_points(
    tables: Tables, row: TableRow, points: PointEntries, node: int,
    couplings: Couplings, exit: int, pyramid: Pyramid, n: int, scratch: Array,
) -> Lanes:  # fmt: skip
    """What leaves by an exit's density in the cell n, of the point masses that no wider cell passes on."""
    leaving = splat(0.0)
    first_entry, last_entry = couplings.starts[exit, n & 1], couplings.starts[exit, (n & 1) + 1]
    first, last = points.starts[node], points.starts[node + 1]
    if first == last:
        return leaving
    begin, end = pyramid.width * n, pyramid.width * (n + 1)
    point = locate(points.times, first, last - first, end)
    for entry in range(first_entry - 1, last_entry):  # the cell itself, and then each lag
        source = n - couplings.lags[entry] if entry >= first_entry else n
        if point > first and points.times[point - 1] >= pyramid.width * (source + 1):
            point = locate(points.times, first, point - first, pyramid.width * (source + 1))
        while point >= first and points.times[point] >= pyramid.width * source:
            time = points.times[point]
            if time < pyramid.width * (source + 1):
                density_moments(tables, row, begin - time, end - time, scratch, MODES)
                leaving = leaving + load(scratch, MOMENTS) * points.masses[point]
            point -= 1
        if point < first:
            break
    return leaving


@inlined
def _record(pyramid: Pyramid, inflow: Array, n: int, pairs: Array, at: int) -> None:
    """Store the cell n of one node, and join it into the wider cells."""
    if abs(pairs[at]) + abs(pairs[at + 1]) > SMALLEST:  # subnormal numbers are a hundred times slower
        store(inflow, PAIR * n, load(pairs, at))
        store(inflow, PAIR * n + MODES, load(pairs, at + MODES))
    level = 0
    while n >> level & 1:
        earlier = PAIR * (pyramid.firsts[level] + (n >> level) - 1)
        level += 1
        whole = PAIR * (pyramid.firsts[level] + (n >> level))
        for side in range(0, PAIR, MODES):
            joined = load(inflow, whole + side) + apply_block(JOIN, variable(0), inflow, earlier + side)
            joined = joined + apply_block(JOIN, variable(BLOCK), inflow, earlier + PAIR + side)
            store(inflow, whole + side, joined * load(SHARED, 0) if side else joined)


@kernel
def descend(
    tables: Tables, points: PointEntries, pyramid: Pyramid, terms: Terms,
    times: Array, precision: float, sums: Convolved, scratch: Array,
) -> None:  # fmt: skip
    """Add the `terms` to the `sums`, as `convolve` does, from the widest cells on which each row is smooth.

    Such a cell lies within one panel, and the row's top modes on it are below `precision`.
    """
    width = pyramid.width
    for term in range(len(terms.nodes)):
        node, output = terms.nodes[term], terms.outputs[term]
        row, inflow = row_of(tables, node, terms.rows[term]), pyramid.moments[node]
        last_edge = row.first_edge + row.panels - 1
        ultimate = tables.coef[ORDER * (row.first_panel + row.panels - 1)]
        for i in range(len(times)):
            t = times[i] * (1 + SAME_TIME)
            slack = 2 * SAME_TIME * t
            end = int(t / width) + 1  # the cells before this one remain to be read
            end += width * end <= t
            value = error = size = 0.0
            level, edge = 0, row.first_edge
            while end > 0:
                low = t - width * end
                while edge < last_edge and tables.edges[edge + 1] <= low - slack:
                    edge += 1
                if edge == last_edge and ultimate == 0.0:
                    break
                room = tables.edges[edge + 1] - low - slack if low > slack else 0.0
                while level > 0 and (end & (1 << level) - 1 or width * (1 << level) >= room):
                    level -= 1
                begin = end - (1 << level)
                at = PAIR * (pyramid.firsts[level] + (begin >> level))
                if inflow[at] != 0.0 or inflow[at + 1] != 0.0:
                    high = max(t - width * begin, low + 2 * EPSILON * abs(low))
                    panel = row.first_panel + edge - row.first_edge
                    if level > 0 and tables.coef[ORDER * panel + 1] == tables.coef[ORDER * panel + 2] == 0.0:
                        store(scratch, MOMENTS, splat(0.0))  # the steps of a sample's survival come here
                        scratch[MOMENTS] = tables.coef[ORDER * panel] * (high - low)
                    else:
                        moments(tables, row, low, high, scratch, variable(MODES), flag(True), 0.0, 0.0)
                    top_modes = abs(scratch[MOMENTS + ROUGH]) + abs(scratch[MOMENTS + ROUGH + 1])
                    if level > 0 and NORM[ROUGH] * top_modes > precision * abs(scratch[MOMENTS]):
                        level -= 1
                        continue
                    part, top, apart = of_cell(inflow, at, 1.0 / (high - low), flag(False), scratch)
                    value, error, size = value + part, error + top + apart, size + abs(part)
                if level == 0:
                    part, bulk = of_points(
                        tables, row, 1.0, points, node, width * begin, width * end, times[i]
                    )
                    value, size = value + part, size + bulk
                end = begin
                level += 1
            sums.value[output, i] += value * terms.weights[term]
            sums.error[output, i] += error * abs(terms.weights[term])
            sums.size[output, i] += size * abs(terms.weights[term])
