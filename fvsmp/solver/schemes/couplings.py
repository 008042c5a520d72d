"""Which cells of a pyramid an exit joins: the widest on whose lags its density is smooth.

Two cells of the width H that lie d apart see the density on the lags from (d − 1) H to (d + 1) H. If it is
not smooth there, their halves are tried, at 2d − 1, 2d and 2d + 1. The narrowest cells take what remains.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array, Indices, Mask, Table
from fvsmp.solver.kernels.layout import BLOCK, MODES, ROUGH, pack
from fvsmp.solver.kernels.pyramid import Couplings
from fvsmp.solver.schemes.common_step import is_multiple
from fvsmp.solver.schemes.projections import pair_blocks, window_moments
from fvsmp.solver.spells.network import Network
from fvsmp.solver.spells.precision import Precision

_SMOOTH = 200
"""Cost: a density is smooth on two cells if its top modes there are below this many times the precision.
On each of them, they are 64 times smaller."""
_MARGIN = 1e-6
"""Range: a fixed delay this share of a cell outside some lags may lie within them, by round-off."""


class _ExitCouplings(NamedTuple):
    """Those of one exit."""

    lags: list[Indices]
    """For each level, those that reach an earlier half and those that reach a later one."""
    blocks: list[Array]
    """K [lag, a, b] for each of those lists."""
    within: Array
    """K for a narrowest cell and itself."""
    shifts: Indices
    chances: Array


class Levels(NamedTuple):
    """A pyramid that is ready to be solved."""

    width: float
    """That of the narrowest cells."""
    counts: list[int]
    """The cells of each level."""
    couplings: Couplings
    within: Array
    """The block of each exit for a narrowest cell and itself."""
    work: float
    """In block products."""


def levels_of(network: Network, horizon: float, width: float) -> Levels:
    counts = [int(horizon / width) + 1]
    while counts[-1] > 1:
        counts.append((counts[-1] + 1) // 2)
    exits = []
    for node, row in zip(network.exit_nodes.tolist(), network.exit_rows.tolist(), strict=True):
        flow = network.spells[node].table.rows(slice(row, row + 1))
        reached = counts if network.entered[node] else [0] * len(counts)
        exits.append(_of_exit(flow, width, reached, network.precision))
    lags = [own for exit in exits for own in exit.lags]
    starts = np.array([0, *accumulate(map(len, lags))])
    per_exit = 2 * len(counts)
    couplings = Couplings(
        starts=starts[np.add.outer(per_exit * np.arange(len(exits)), np.arange(per_exit + 1))],
        lags=np.concatenate(lags),
        places=BLOCK * np.arange(starts[-1]),
        blocks=np.concatenate([own for exit in exits for own in exit.blocks], axis=None),
        shift_starts=np.array([0, *accumulate(len(exit.shifts) for exit in exits)]),
        shifts=np.concatenate([exit.shifts for exit in exits]),
        chances=np.concatenate([exit.chances for exit in exits]),
    )
    within = np.concatenate([exit.within for exit in exits], axis=None)
    halves = np.repeat(counts, 2) / 2
    work = sum(
        (cells - own / 2).sum() for exit in exits for cells, own in zip(halves, exit.lags, strict=True)
    )
    return Levels(width, counts, couplings, within, work + counts[0] * len(couplings.shifts) / MODES)


def _of_exit(flow: Table, width: float, counts: list[int], precision: Precision) -> _ExitCouplings:
    ages, masses = flow.edges[:-1], flow.atoms[0]
    whole = (masses != 0) & (ages > 0) & (ages <= width * counts[0]) & is_multiple(ages, width)
    tables = pack([flow._replace(atoms=flow.atoms * ~whole)])
    other_delays = ages[(masses != 0) & ~whole]

    def is_rough(lags: Indices, span: float) -> Mask:
        lows, highs = (lags - 1) * span, (lags + 1) * span
        first, last = other_delays.searchsorted((lows - _MARGIN * width, highs + _MARGIN * width))
        sizes = np.abs(window_moments(tables, 0, lows, highs))
        allowed = _SMOOTH * precision.relative * sizes[:, 0] + precision.floor
        return (first < last) | (2 * MODES * sizes[:, ROUGH:].sum(axis=1) > allowed)

    lags: list[Indices] = []
    blocks: list[Array] = []
    rough = np.arange(2)
    for level in reversed(range(len(counts))):
        span = width * 2**level
        to_halves = [np.union1d(2 * rough + half - 1, 2 * rough + half) for half in range(2)]
        tried = np.intersect1d(to_halves[0], to_halves[1])  # any other lag lies within one that was smooth
        tried = tried[(tried > 0) & (tried <= counts[level])]
        rough = np.append(0, tried[is_rough(tried, span) if level else []])
        for reached in reversed(to_halves):
            own = np.setdiff1d(reached[(reached > 0) & (reached < counts[level])], rough)
            shapes = np.column_stack(((own - 1) * span, np.full((len(own), 2), span)))
            made = pair_blocks(tables, 0, shapes)
            used = made.any(axis=(1, 2))
            lags.insert(0, own[used])
            blocks.insert(0, made[used])
    within = pair_blocks(tables, 0, np.array([[-width, width, width]]))
    return _ExitCouplings(lags, blocks, within, np.round(ages[whole] / width).astype(np.int64), masses[whole])
