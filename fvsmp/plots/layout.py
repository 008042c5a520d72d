"""Where the states of a diagram go: on a grid, so that few arrows cross and all are short."""

import math
from collections.abc import Sequence

import numpy as np

from fvsmp.model.classes import reachable
from fvsmp.piecewise import Array, Indices

_CROSSING, _THROUGH_A_STATE, _LENGTH, _OUT_OF_ORDER = 2.5, 4.0, 1.0, 0.08
_RESTARTS, _MOVES_PER_STATE = 3, 350


def grid_positions(size: int, links: Sequence[tuple[int, int]], start: int) -> Array:
    """A (column, row) for each state, by annealing from a fixed seed. Early states tend to the left."""
    columns = min(size, 3 if size <= 4 else 4 if size <= 9 else 5 if size <= 16 else 6)
    rows = math.ceil(1.3 * size / columns)
    cells = np.array([(column, row) for column in range(columns) for row in range(rows)], float)
    pairs = np.array(sorted({(min(link), max(link)) for link in links if link[0] != link[1]}), int)
    cost = _Cost(cells, pairs.reshape(-1, 2), _earliness(size, links, start))
    rng = np.random.default_rng(0)
    best = min((_annealed(cost, size, len(cells), rng) for _ in range(_RESTARTS)), key=cost)
    return np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in cells[best].T]).astype(float)


def _earliness(size: int, links: Sequence[tuple[int, int]], start: int) -> Array:
    successors: list[list[int]] = [[] for _ in range(size)]
    for source, target in links:
        successors[source].append(target)
    earliness = np.full(size, -0.5)
    order = reachable(successors, [start])
    earliness[order] = np.linspace(1, -1, len(order))
    earliness[start] = 5
    return earliness - earliness.mean()


class _Cost:
    """Of putting each state in a cell. The geometry of all pairs of cells is tabulated once."""

    def __init__(self, cells: Array, pairs: Indices, earliness: Array) -> None:
        self.pairs, self.earliness = pairs, earliness
        self.lateness = cells[:, 0] + 0.3 * cells[:, 1]
        step = cells[None] - cells[:, None]
        self.length = ((step * (1, 0.95)) ** 2).sum(axis=2) ** 0.75
        # side[a, b, c] tells on which side of the line from a to b the cell c lies.
        side = step[:, :, None, 0] * step[:, None, :, 1] - step[:, :, None, 1] * step[:, None, :, 0]
        parted = side[:, :, :, None] * side[:, :, None, :] < 0
        self.crosses = parted & parted.transpose(2, 3, 0, 1)
        between = np.einsum("acx,bcx->abc", step, step) < 0
        self.blocks = between & (np.abs(side) < 0.4 * np.linalg.norm(step, axis=2)[:, :, None])

    def __call__(self, cell: Indices) -> float:
        one, other = cell[self.pairs.T]
        return float(
            _LENGTH * self.length[one, other].sum()
            + _CROSSING * np.count_nonzero(self.crosses[one[:, None], other[:, None], one, other]) / 2
            + _THROUGH_A_STATE * np.count_nonzero(self.blocks[one[:, None], other[:, None], cell])
            + _OUT_OF_ORDER * self.earliness @ self.lateness[cell]
        )


def _annealed(cost: _Cost, size: int, cells: int, rng: np.random.Generator) -> Indices:
    order = rng.permutation(cells)
    moves = _MOVES_PER_STATE * size
    tolerated = np.geomspace(2.5, 0.03, moves) * rng.standard_exponential(moves)
    current = cost(order[:size])
    swaps = zip(rng.integers(size, size=moves), rng.integers(cells, size=moves), tolerated, strict=True)
    for one, other, worsening in swaps:
        order[one], order[other] = order[other], order[one]
        trial = cost(order[:size])
        if trial < current + worsening:
            current = trial
        else:
            order[one], order[other] = order[other], order[one]
    return order[:size]
