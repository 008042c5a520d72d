"""The moment scheme on a given mesh: the inflows, and the values that follow from them."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError
from fvsmp.piecewise import Array, sums_by
from fvsmp.solver.densities.streams import Inflow, projected
from fvsmp.solver.kernels import convolution, stepping
from fvsmp.solver.kernels.blocks import MODES, scratch
from fvsmp.solver.schemes import atoms as points
from fvsmp.solver.schemes.elimination import SMALL, analyse
from fvsmp.solver.spells.network import Network, Terms

_STORE = 2**23
"""Doubles kept for blocks: 64 MB, of which only what is used is ever touched."""
_MOST_PRODUCTS = 3e7
"""The most block products that one factorisation may take."""
_SLICE = 2e7
"""The work after which Python gets a chance to see Ctrl-C."""
_NO_SYSTEM = (np.zeros((1, 2), np.int64), *(np.zeros(1, np.int64),) * 4, np.zeros((2, 0)))


class Flow(NamedTuple):
    """A solution: `inflow` [node, cell, (fine, rough), mode], and what the memoryless nodes hold."""

    mesh: Array
    inflow: Array
    held: Array
    work: int


class Stepper:
    """Steps a network up to `horizon` on one mesh after another, and keeps what they share."""

    def __init__(self, network: Network, horizon: float) -> None:
        self.network, self.horizon = network, horizon
        self.delays = points.delays(network)
        self.points = points.follow(network, self.delays, points.staying(network, self.delays), horizon)
        starts, _, masses = self.points[:3]
        self._entered = sums_by(
            np.arange(len(network)).repeat(starts[1:] - starts[:-1]), np.abs(masses), len(network)
        )
        self._cache: stepping.Store = np.zeros((0, 3)), np.zeros(1, np.int64), np.empty(0)
        self._system: stepping.System = _NO_SYSTEM
        self._direct, self._sweeps = math.inf, 60
        if len(network) <= SMALL:
            self._plan_elimination(0.0)

    def _plan_elimination(self, width: float) -> None:
        """Cells of this width or more hold too many jumps for sweeps."""
        network = self.network
        if self._system is _NO_SYSTEM:
            sources, targets = network.channel_nodes[network.branch_channels], network.links[1]
            pattern = analyse(len(network), sources, targets, _MOST_PRODUCTS)
            if pattern is None or len(pattern.rows) > 500_000:
                if self._sweeps > 60:
                    raise InputError(
                        f"{len(network)} densely linked states are too stiff to solve over this horizon"
                    )
                self._sweeps = 3000
                return
            where = np.full(len(network) + 2, pattern.products)
            values = np.empty((2, 64 * len(pattern.rows)))
            self._system = (*pattern[:3], pattern.slots(sources, targets), where, values)
        self._direct = width

    def _make_room(self, cells: int) -> None:
        channels = int(self.network.channels[-1])
        slots = min(max(cells * cells, 512), 2**16, max(2**22 // (channels + 1), 1))
        slots = 1 << slots.bit_length() - 1
        if slots > 2 * len(self._cache[0]):
            room = min(64 * (slots * channels + 2), _STORE)
            self._cache = np.zeros((slots, 3)), np.zeros(slots * channels + 1, np.int64), np.empty(room)

    def solve(self, mesh: Array, sizes: tuple[int, int] = (MODES, convolution.ROUGH)) -> Flow:
        network, cells, count = self.network, len(mesh) - 1, len(self.network)
        self._make_room(cells)
        inflow, held = np.zeros((count, cells, 2, MODES)), np.zeros(count * (cells + 1) * 4)
        loose = self.points.loose
        for node in np.unique(loose[:, 0]) if len(loose) else ():
            _, times, masses = loose[loose[:, 0] == node].T
            inflow[int(node)] = projected(mesh, times, masses, MODES)[:, None]
        tables, layout = network.packed("now")
        layout[:, 4] = self.points.starts
        own, x = np.empty(64 * network.channels[-1] + 8 * count), np.zeros(32 * count + 16)
        cell, work, slots = 0, 0, np.empty(cells, np.int64)
        given = tables, layout, network.rates, network.links, self.points[1:3], mesh, sizes, self._cache
        state = inflow.reshape(-1), held, own, x, slots, scratch()
        while cell < cells:
            cell, done, stuck = stepping.march(*given, self._system, self._direct, self._sweeps, cell, *state)
            work += done
            if stuck:
                self._plan_elimination(mesh[cell + 1] - mesh[cell])
        return Flow(mesh, inflow, held, work)

    def cost(self, flow: Flow, terms: Terms, times: Array, pointwise: bool) -> float:
        """The work of `evaluate`, in block products."""
        cells = (
            0
            if np.count_nonzero(self.network.rates) == len(self.network) and not pointwise
            else len(flow.mesh)
        )
        return (
            len(times)
            * len(terms.weights)
            * (10 * cells + 100 + 2 * len(self.points.times) / len(self.network))
        )

    def evaluate(self, flow: Flow, terms: Terms, times: Array, pointwise: bool) -> tuple[Array, Array]:
        """[output, time, (value, error, size)], and the error that is due to each cell [time, cell]."""
        network, weights = self.network, terms.weights
        tables, layout = network.packed(terms.mode)
        layout[:, 4] = self.points.starts
        if np.count_nonzero(network.rates):
            rates = network.rates[terms.rows[:, 0]]
            weights = weights * np.where(rates > 0, rates, 1.0) ** (terms.flow - (terms.mode != "now"))
        out, blame = np.zeros((terms.outputs, len(times), 3)), np.zeros((len(times), len(flow.mesh) - 1))
        given = tables, layout, network.rates, self.points[1:3], flow.mesh, flow.inflow.reshape(-1), flow.held
        batch = max(1, int(_SLICE * len(weights) / (1 + self.cost(flow, terms, times, pointwise))))
        for first in range(0, len(weights), batch):
            own = terms.rows[first : first + batch], weights[first : first + batch]
            convolution.convolve(*given, pointwise, *own, times, out, blame, scratch())
        return out, blame

    def entries(self, flow: Flow) -> Array:
        """The mean number of entries into each node, up to the horizon."""
        return np.abs(flow.inflow[:, :, 0, 0]).sum(axis=1) + self._entered

    def inflow(self, flow: Flow, node: int, rough: bool) -> Inflow:
        own = slice(*self.points.starts[node : node + 2])
        return Inflow(
            flow.mesh, flow.inflow[node, :, int(rough)], self.points.times[own], self.points.masses[own]
        )
