"""The jumps that begin and end within one time cell: solving B = g + K B for the moments B of all nodes.

g is what arrives from earlier cells and from point masses, and K holds each exit's block for the cell and
itself. Sweeps are cheaper while few jumps fit into a cell. Elimination takes any number of them.
"""

from typing import NamedTuple

import numpy as np

from fvsmp.doubles import TINY
from fvsmp.jit import inlined, inner
from fvsmp.piecewise import ORDER, Array, Indices
from fvsmp.solver.kernels.blocks import contract
from fvsmp.solver.kernels.elimination import Pattern, factor, substitute
from fvsmp.solver.kernels.lanes import Lanes, load, splat, store, variable
from fvsmp.solver.kernels.layout import BLOCK, MODES, PAIR, Links, PackedNetwork, row_of
from fvsmp.solver.kernels.moments import density_moments
from fvsmp.solver.kernels.scratch import LEAK

_SETTLED = 1e-16
"""Error: sweeps end once what a node newly receives is below the round-off of what it has."""
_SURVIVAL_ROW = 0
"""Range: where a table holds S."""
_LEADING = np.tri(MODES + 1, MODES, -1)
"""[count, mode]: 1 for the first `count` modes."""


class Cell(NamedTuple):
    """The working memory for the current cell."""

    pairs: Array
    """A `PAIR` for each node: g on entry, and B on return."""
    blocks: Array
    """K of each exit."""
    decays: Array
    """For each memoryless node, the moments of the exits from a unit mass that it holds at the start."""
    spare: Array
    """A `PAIR` for each node, and one more."""


class Factorised(NamedTuple):
    """I − K in the form that `elimination` takes."""

    pattern: Pattern
    columns: Indices
    """The column of each node."""
    slots: Indices
    """The slot of each branch."""
    slot_of: Indices
    values: Array
    """[(fine, rough), BLOCK · slot]"""


@inner
def apply_block(blocks: Array, block: int, x: Array, at: int) -> Lanes:
    """A block times the moments from x[at] on, by two independent chains of additions."""
    even = odd = splat(0.0)
    for mode in range(0, MODES, 2):
        even = even + load(blocks, block + MODES * mode) * x[np.uint64(at + mode)]
        odd = odd + load(blocks, block + MODES * (mode + 1)) * x[np.uint64(at + mode + 1)]
    return even + odd


@inner
def pass_on(links: Links, exit: int, fine: Lanes, rough: Lanes, pairs: Array) -> None:
    """Add the flow through an exit to the `pairs` of its targets."""
    for branch in range(links.starts[exit], links.starts[exit + 1]):
        at = PAIR * links.targets[branch]
        share = links.shares[branch]
        store(pairs, at, load(pairs, at) + fine * share)
        store(pairs, at + MODES, load(pairs, at + MODES) + rough * share)


@inner
def sweep(first_exit: Indices, links: Links, modes: tuple[int, int], cell: Cell, most: int) -> int:
    """Sum g + K g + K² g + ... by passing on what each node newly received.

    Returns the number of sweeps, or 0 if the `most` were too few. The `pairs` then hold neither g nor B.
    """
    news, sums = cell.pairs, cell.spare
    count = len(first_exit) - 1
    passing = PAIR * count  # the spare pair, since a node may pass on to itself
    for entry in range(PAIR * count):
        sums[entry] = 0.0
    for sweeps in range(1, most + 1):
        settled = True
        for node in range(count):
            new_size = old_size = 0.0
            for entry in range(PAIR):
                at = PAIR * node + entry
                new = news[at] * _LEADING[modes[entry // MODES], entry % MODES]
                news[at] = 0.0
                sums[passing + entry] = new
                sums[at] += new
                new_size += abs(new)
                old_size += abs(sums[at])
            if new_size <= _SETTLED * old_size + TINY:
                continue
            settled = False
            for exit in range(first_exit[node], first_exit[node + 1]):
                fine = apply_block(cell.blocks, BLOCK * exit, sums, passing)
                rough = apply_block(cell.blocks, BLOCK * exit, sums, passing + MODES)
                pass_on(links, exit, fine, rough, news)
        if settled:
            for entry in range(PAIR * count):
                news[entry] = sums[entry]
            return sweeps
    return 0


@inlined
def assemble(network: PackedNetwork, width: float, cell: Cell, factors: Factorised, scratch: Array) -> None:
    """Put the flows K and the leaks into both sets of `factors.values`."""
    links, fine = network.links, factors.values[0]
    for entry in range(len(fine)):
        fine[entry] = 0.0
    for node in range(len(network.rates)):
        # A memoryless node has the table of the rate 1, so its cell is stretched instead.
        span = width * (network.rates[node] or 1.0)
        # What outlasts the cell leaks from it. That block comes from S, and ends the node's column.
        survival = row_of(network.tables, node, variable(_SURVIVAL_ROW))
        leak = factors.pattern.starts[factors.columns[node] + 1] - 1
        density_moments(network.tables, survival, 0.0, span, scratch, ORDER)
        contract(variable(LEAK), 1.0 / span, scratch, fine, BLOCK * leak)
        for exit in range(network.first_exit[node], network.first_exit[node + 1]):
            for branch in range(links.starts[exit], links.starts[exit + 1]):
                for column in range(0, BLOCK, MODES):
                    at = BLOCK * factors.slots[branch] + column
                    flow = load(cell.blocks, BLOCK * exit + column) * links.shares[branch]
                    store(fine, at, load(fine, at) + flow)
    for entry in range(len(fine)):
        factors.values[1, entry] = fine[entry]


@inlined
def eliminate(factors: Factorised, anew: bool, modes: tuple[int, int], cell: Cell, scratch: Array) -> None:
    """Solve by elimination. With `anew`, the values have just been assembled, and are factored first."""
    count, ordered = len(factors.columns), cell.spare
    for side in range(2):
        values = factors.values[side]
        if anew:
            factor(factors.pattern, modes[side], values, factors.slot_of, scratch, variable(0), count)
        for node in range(count):
            store(ordered, MODES * factors.columns[node], load(cell.pairs, PAIR * node + MODES * side))
        substitute(factors.pattern, modes[side], values, ordered, scratch, variable(MODES))
        for node in range(count):
            store(cell.pairs, PAIR * node + MODES * side, load(ordered, MODES * factors.columns[node]))
