"""Semi-Markov chains on a lattice of times: discrete time, and the upwind scheme.

    β_j(n) = Σ_i Σ_m c_ij(m) β_i(n − m),        value(n) = Σ_i Σ_m response_i(m) β_i(n − m)

Both sums are exact, but a table's survival is summed from its far end. So after n steps

    error ≤ (EPSILON · (n + SET_UP) + the precision of the tables) · (the size of the terms).
"""

import math

import numpy as np

from fvsmp import limits
from fvsmp.approximation import Approximation, Goal
from fvsmp.doubles import EPSILON
from fvsmp.engine import Mode, Query
from fvsmp.errors import InputError
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.kernels import lattice
from fvsmp.solver.kernels.lattice import TILE, LatticeExits
from fvsmp.solver.kernels.layout import Terms
from fvsmp.solver.schemes.inflows import Entries, InflowScheme
from fvsmp.solver.spells.cohorts import Inflow
from fvsmp.solver.spells.integrals import integrated
from fvsmp.solver.spells.network import Network

_SET_UP = 10
"""Error: the roundings that a value has suffered before the first step."""
_ROUNDINGS = 4
"""Error: those of each step of a table: in its chances, its occupancies and its sums."""
_RATIO_NOISE, _MOST_BEND, _LOG_NOISE = 1e-13, 1e-8, 1e-12
"""Error: chances are geometric if their logarithms lie on a line: to within the first over its slope, at
most the second, plus the third."""
_MOST_VALUES = 2e8
"""Cost: nodes × steps."""
_SLICE = 2e9
"""Cost: the products after which Python gets a chance to see Ctrl-C."""
_FEW_STEPS = 1 / 20
"""Cost: if less than this share of the steps is asked for, each is summed alone."""
_WHOLE = 1e-9
"""Range: a number of steps this little above a whole one is that one."""


def steps_until(time: float, step: float) -> int:
    return math.ceil(time / step - _WHOLE)


def stepped_precision(network: Network) -> float:
    """The relative error of tables of discrete time: the round-off of their steps, and that of any blocks."""
    if not network.reduction.graph.discrete:
        return 0.0
    steps = max(len(spell.table.edges) - 2 for spell in network.spells)
    in_blocks = any(spell.listing for spell in network.spells)
    return _ROUNDINGS * EPSILON * steps + in_blocks * network.precision.relative


class LatticeScheme(InflowScheme):
    """The inflows of a network of stepped spells, at every step up to `horizon`."""

    def __init__(self, network: Network, horizon: float) -> None:
        self.network = network
        self.fixed = not network.reduction.graph.discrete
        self._step = network.reduction.lattice or 1.0
        self._steps = steps = steps_until(horizon, self._step)
        self.horizon = max(steps * self._step, horizon)
        if steps > limits.LATTICE_STEPS or steps * len(network) > _MOST_VALUES:
            raise InputError(
                f"{steps} steps of {len(network)} states exceed the limit of {limits.LATTICE_STEPS} steps "
                f"or {_MOST_VALUES:g} values; ask for earlier times"
            )
        exits = self._exits()
        inflows = np.zeros((len(network), steps + 1 + TILE))
        inflows[list(network.initial), 0] = list(network.initial.values())
        latest = np.zeros(len(exits.nodes))
        flows = np.empty((len(exits.nodes), TILE))
        stride = TILE * (1 + int(_SLICE / TILE / (len(exits.chances) + 1)))
        for start in range(0, steps + 1, stride):
            lattice.step(exits, network.links, inflows, start, min(start + stride, steps + 1), latest, flows)
        self._inflows = inflows[:, : steps + 1]

    @property
    def grid(self) -> Array:
        return self._step * np.arange(self._steps + 1)

    def covers(self, time: float) -> bool:
        return time <= self.horizon

    def _exits(self) -> LatticeExits:
        listed, ratios = [], []
        for node, spell in enumerate(self.network.spells):
            for chances in self._chances(node)[spell.exit_rows] if spell.outlets else ():
                ratio = _geometric_ratio(chances)
                ratios.append(ratio)
                listed.append(chances[:2] if ratio else chances)
        lengths = np.array([len(chances) for chances in listed], np.int64)
        padded = lengths + 2 * TILE
        starts = padded.cumsum() - padded
        all_chances = np.zeros(padded.sum())
        for start, chances in zip(starts, listed, strict=True):
            all_chances[start : start + len(chances)] = chances
        return LatticeExits(all_chances, self.network.exit_nodes, starts, lengths, np.array(ratios))

    def _chances(self, node: int) -> Array:
        """The point masses [row, step] of a node's table."""
        table = self.network.spells[node].table
        ages = table.edges[:-1]
        steps = np.round(ages[ages < self.horizon + self._step / 2] / self._step).astype(int)
        chances = np.zeros((len(table.atoms), steps[-1] + 1))
        chances[:, steps] = table.atoms[:, : len(steps)]
        return chances

    def _response(self, node: int, terms: Terms, mode: Mode) -> Array:
        """What one entry into a node adds to the sum of its `terms`, at each step after it."""
        spell, step = self.network.spells[node], self._step
        table, lags = spell.table, self.grid
        if mode == "remaining":
            return np.dot(terms.weights, integrated(table, spell, mode).rows(terms.rows)(lags))
        if not table.coef[:, -1].any():
            lags = lags[lags < table.last_start + 3 * step / 2]
        in_states = (terms.weights * (1 - terms.flows)) @ table.rows(terms.rows)(lags + step / 2)
        on_jumps = np.zeros(len(lags))
        if terms.flows.any():
            gains = (terms.weights * terms.flows) @ self._chances(node)[terms.rows]
            on_jumps[: len(gains)] = gains
        if mode == "now":
            return in_states + on_jumps / step
        so_far = (np.append(0, in_states[:-1]) * step + on_jumps).cumsum()
        return np.pad(so_far, (0, self._steps + 1 - len(so_far)), "edge")

    def _evaluate(
        self, query: Query, terms: Terms, times: Array, goal: Goal, pointwise: bool
    ) -> Approximation:
        """Between two steps of the upwind scheme, the values are interpolated."""
        positions = np.minimum(times / self._step, self._steps)
        steps = np.unique((np.floor(positions), np.ceil(positions))).astype(int)
        value, size = np.zeros((2, query.output_count, len(steps)))
        pairs, pair_of_term = np.unique(
            np.column_stack((terms.nodes, terms.outputs)), axis=0, return_inverse=True
        )
        for pair, (node, output) in enumerate(pairs.tolist()):
            own = np.flatnonzero(pair_of_term.ravel() == pair)
            response = self._response(node, Terms(*(field[own] for field in terms)), query.mode)
            part = _convolved(self._inflows[node], response, steps)
            value[output] += part
            size[output] += np.abs(part)

        def at_times(rows: Array) -> Array:
            return np.array([np.interp(positions, steps, row) for row in rows])

        noise = EPSILON * (_SET_UP + positions) + stepped_precision(self.network)
        return Approximation(at_times(value), noise * at_times(size))

    def _entries(self) -> Entries:
        return Entries(np.abs(self._inflows).sum(axis=1))

    def _inflow(self, node: int, rough: bool) -> Inflow:
        """The upwind scheme spreads what enters at a step over the cell before it."""
        inflow = self._inflows[node]
        if self.network.reduction.graph.discrete:
            return Inflow.of_points(self.grid[inflow != 0], inflow[inflow != 0])
        return Inflow(self.grid, inflow[1:, None], np.zeros(1), inflow[:1])


def _convolved(inflow: Array, response: Array, steps: Indices) -> Array:
    """Σ_m response[m] · inflow[n − m], at these steps n."""
    if len(steps) > _FEW_STEPS * (len(inflow) - 1):
        return np.convolve(inflow, response)[steps]
    backward = response[::-1].copy()
    return np.array([inflow[max(n + 1 - len(backward), 0) : n + 1] @ backward[-n - 1 :] for n in steps])


def _geometric_ratio(chances: Array) -> float:
    """The ratio of a long geometric sequence of chances, which needs no history, and 0 for any other."""
    if len(chances) < 4 * TILE or chances[0] or not (chances[1:] > 0).all() or chances[-1] > chances[-2]:
        return 0.0
    logs = np.log(chances[1:-1])
    slope = (logs[-1] - logs[0]) / (len(logs) - 1)
    bend = np.abs(logs - logs[0] - slope * np.arange(len(logs))).max()
    allowed = min(_RATIO_NOISE / abs(slope or 1), _MOST_BEND) + _LOG_NOISE
    return math.exp(slope) if bend < allowed else 0.0
