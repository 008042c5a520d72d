"""Runs the stepping kernel of the moment scheme on one mesh after another, and keeps what they share."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError
from fvsmp.piecewise import Array
from fvsmp.solver.kernels.cell import Cell, Factorised
from fvsmp.solver.kernels.elimination import Pattern
from fvsmp.solver.kernels.layout import BLOCK, MODES, PAIR, ROUGH, Inflows
from fvsmp.solver.kernels.scratch import thread_scratch
from fvsmp.solver.kernels.stepping import BlockCache, CellPolicy, march
from fvsmp.solver.schemes.atoms import PointMasses
from fvsmp.solver.schemes.elimination import SMALL, ordering
from fvsmp.solver.spells.cohorts import projected
from fvsmp.solver.spells.network import Network

_CACHED_DOUBLES = 2**23
"""Cost: the room for blocks: 64 MB, of which only what is used is ever touched."""
_FEWEST_SLOTS, _MOST_SLOTS, _MOST_PLACES = 512, 2**16, 2**22
"""Cost: the size of their hash table, and of that times the exits."""
_MOST_PRODUCTS, _MOST_ENTRIES = 3e7, 500_000
"""Cost: the most block products that one factorisation may take, and the most blocks that it may hold."""
_FEW_SWEEPS, _MANY_SWEEPS = 60, 3000
"""Cost: the sweeps before elimination takes over, and before giving up if it cannot."""

_NONE = np.zeros(0, np.int64)
_NO_FACTORS = Factorised(Pattern(_NONE, _NONE, _NONE), _NONE, _NONE, _NONE, np.zeros((2, 0)))
_NO_CACHE = BlockCache(np.zeros((0, 3)), np.zeros((0, 0), np.int64), np.empty(0), np.zeros(1, np.int64))


class Stepped(NamedTuple):
    """The solution on one mesh."""

    inflows: Inflows
    fine: Array
    rough: Array
    """The same moments as [node, cell, mode]."""
    work: int


def factorised(network: Network) -> tuple[Factorised, int] | None:
    """Room for the factors of a cell, and the products that they take. None if those would be too many."""
    sources, targets = network.branch_sources, network.links.targets
    order = ordering(len(network), sources, targets, _MOST_PRODUCTS)
    if order is None or len(order.pattern.rows) > _MOST_ENTRIES:
        return None
    factors = Factorised(
        pattern=order.pattern,
        columns=order.columns,
        slots=order.slots(sources, targets),
        slot_of=np.empty(len(network) + 1, np.int64),
        values=np.empty((2, BLOCK * len(order.pattern.rows))),
    )
    return factors, order.products


class Stepper:
    """For a network with these `points`. The fine and the rough solution have so many `modes`."""

    def __init__(
        self, network: Network, points: PointMasses, modes: tuple[int, int] = (MODES, ROUGH)
    ) -> None:
        self._network = network
        self._points = points
        self._cell = Cell(
            pairs=np.empty(PAIR * len(network)),
            blocks=np.empty(BLOCK * len(network.exit_nodes)),
            decays=np.empty(MODES * len(network)),
            spare=np.zeros(PAIR * (len(network) + 1)),
        )
        self._cache = _NO_CACHE
        self._factors = _NO_FACTORS
        self._policy = CellPolicy(modes, eliminate_from=math.inf, most_sweeps=_FEW_SWEEPS, factoring_work=0)
        if len(network) <= SMALL:
            self._eliminate_from(0.0)

    def solve(self, mesh: Array) -> Stepped:
        network = self._network
        count, cells = len(network), len(mesh) - 1
        self._make_room(cells)
        moments = np.zeros((count, cells, 2, MODES))
        self._add_spilled(mesh, moments)
        held, departed = np.zeros((2, count, cells + 1, 2))
        inflows = Inflows(mesh, moments.reshape(-1), held, departed)
        slots = np.empty(cells, np.int64)
        packed, points = network.packed("now"), self._points.followed
        n = work = 0
        while n < cells:
            n, done, stuck = march(
                packed,
                points,
                inflows,
                n,
                self._policy,
                self._factors,
                self._cache,
                self._cell,
                slots,
                thread_scratch(),
            )
            work += done
            if stuck:
                self._eliminate_from(mesh[n + 1] - mesh[n])
        return Stepped(inflows, moments[:, :, 0], moments[:, :, 1], work)

    def _add_spilled(self, mesh: Array, moments: Array) -> None:
        nodes, times, masses = self._points.spilled
        for node in np.unique(nodes) if len(nodes) else ():
            own = nodes == node
            moments[node] = projected(mesh, times[own], masses[own])[:, None]

    def _eliminate_from(self, width: float) -> None:
        """Cells of this width or more hold too many jumps for a few sweeps."""
        policy, products = self._policy, self._policy.factoring_work
        if self._factors is _NO_FACTORS:
            if (found := factorised(self._network)) is None:
                self._sweep_longer()
                return
            self._factors, products = found
        self._policy = CellPolicy(policy.modes, float(width), policy.most_sweeps, products)

    def _sweep_longer(self) -> None:
        if self._policy.most_sweeps == _MANY_SWEEPS:
            count = len(self._network)
            raise InputError(f"{count} densely linked states are too stiff to solve over this horizon")
        self._policy = self._policy._replace(most_sweeps=_MANY_SWEEPS)

    def _make_room(self, cells: int) -> None:
        """A cache that is far too small for this mesh is replaced."""
        exits = len(self._network.exit_nodes)
        wanted = min(max(cells * cells, _FEWEST_SLOTS), _MOST_SLOTS, max(_MOST_PLACES // (exits + 1), 1))
        slots = 2 ** (wanted.bit_length() - 1)
        if slots > 2 * len(self._cache.keys):
            self._cache = BlockCache(
                keys=np.zeros((slots, 3)),
                places=np.zeros((slots, exits), np.int64),
                blocks=np.empty(min(BLOCK * (slots * exits + 2), _CACHED_DOUBLES)),
                last=np.zeros(1, np.int64),
            )
