"""Semi-Markov chains on a lattice of times: discrete time, and the upwind scheme."""

import math

import numpy as np

from fvsmp import limits
from fvsmp.approximation import Approximation, Goal
from fvsmp.errors import InputError
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.densities.streams import Inflow
from fvsmp.solver.kernels import lattice
from fvsmp.solver.spells.network import Mode, Network, Terms, integrated

_MOST_VALUES = 2e8
"""Nodes × steps."""


class Lattice:
    """The inflows of a network of stepped spells, at every step up to `horizon`."""

    def __init__(self, network: Network, horizon: float) -> None:
        self.network, self.step = network, network.reduction.lattice or 1.0
        self.steps = steps = math.ceil(horizon / self.step - 1e-9)
        self.horizon = max(steps * self.step, horizon)
        if steps > limits.LATTICE_STEPS or steps * len(network) > _MOST_VALUES:
            raise InputError(
                f"{steps} steps of {len(network)} states exceed the limit of {limits.LATTICE_STEPS} steps "
                f"or {_MOST_VALUES:g} values; ask for earlier times"
            )
        rows, channels, decays, at = [np.empty(0)], [], [], 0
        for node, spell in enumerate(network.spells):
            for chances in self._chances(node)[1 : 1 + len(spell.exits)] if spell.outlets else ():
                decays.append(_decay(chances))
                chances = chances[:2] if decays[-1] else chances
                channels.append((node, at, len(chances)))
                rows += [chances, np.zeros(2 * lattice.TILE)]
                at += len(chances) + 2 * lattice.TILE
        index, chances = np.array(channels, dtype=np.int64).reshape(-1, 3), np.concatenate(rows)
        inflow = np.zeros((len(network), steps + 1 + lattice.TILE))
        inflow[list(network.initial), 0] = list(network.initial.values())
        flows, memory = np.empty((len(index), lattice.TILE)), np.column_stack((decays, np.zeros(len(index))))
        stride = lattice.TILE * (1 + int(2e9 / lattice.TILE / (at + 1)))
        for start in range(0, steps + 1, stride):
            lattice.step(
                chances, index, network.links, inflow, start, min(start + stride, steps + 1), flows, memory
            )
        self._inflow = inflow[:, : steps + 1]

    @property
    def grid(self) -> Array:
        return self.step * np.arange(self.steps + 1)

    def _chances(self, node: int) -> Array:
        """The point masses [row, step] of a node's table."""
        table = self.network.spells[node].table
        where = np.round(
            table.edges[:-1][table.edges[:-1] < self.horizon + self.step / 2] / self.step
        ).astype(int)
        chances = np.zeros((len(table.atoms), where[-1] + 1))
        chances[:, where] = table.atoms[:, : len(where)]
        return chances

    def _response(self, node: int, rows: Indices, weights: Array, flow: Array, mode: Mode) -> Array:
        """What one entry adds to a weighted sum of rows, at each step after it."""
        spell = self.network.spells[node]
        lags = self.step * np.arange(self.steps + 1)
        if mode == "remaining":
            return np.dot(weights, integrated(spell.table, spell, mode).rows(rows)(lags))
        if not spell.table.coef[:, -1].any():
            lags = lags[lags < spell.table.edges[-2] + 1.5 * self.step]
        held = (weights * (1 - flow)) @ spell.table.rows(rows)(lags + self.step / 2)
        jumps = np.zeros(len(lags))
        if flow.any():
            chances = (weights * flow) @ self._chances(node)[rows]
            jumps[: len(chances)] = chances
        if mode == "now":
            return held + jumps / self.step
        sums = (np.append(0, held[:-1]) * self.step + jumps).cumsum()
        return np.pad(sums, (0, self.steps + 1 - len(sums)), "edge")

    def evaluate(self, terms: Terms, times: Array, goal: Goal, pointwise: bool = False) -> Approximation:
        """The values [output, time]. Between two steps of the upwind scheme they are interpolated."""
        position = np.minimum(times / self.step, self.steps)
        steps = np.unique((np.floor(position), np.ceil(position))).astype(int)
        value, size = np.zeros((2, terms.outputs, len(steps)))
        pairs, which = np.unique(terms.rows[:, ::2], axis=0, return_inverse=True)
        for k, (node, output) in enumerate(pairs.tolist()):
            own = np.flatnonzero(which.ravel() == k)
            response = self._response(
                node, terms.rows[own, 1], terms.weights[own], terms.flow[own], terms.mode
            )
            backward, inflow = response[::-1].copy(), self._inflow[node]
            if len(steps) * 20 > self.steps:
                part = np.convolve(inflow, response)[steps]
            else:
                part = np.array(
                    [inflow[max(n + 1 - len(backward), 0) : n + 1] @ backward[-n - 1 :] for n in steps]
                )
            value[output] += part
            size[output] += np.abs(part)
        value, size = (np.array([np.interp(position, steps, row) for row in rows]) for rows in (value, size))
        return Approximation(value, 2e-16 * (10 + position) * size)

    def entries(self) -> tuple[Array, float]:
        return np.abs(self._inflow).sum(axis=1), 0.0

    def inflow(self, node: int, rough: bool) -> Inflow:
        inflow = self._inflow[node]
        if self.network.reduction.graph.discrete:
            return Inflow.of_points(self.grid[inflow != 0], inflow[inflow != 0])
        return Inflow(self.grid, inflow[1:, None], np.zeros(1), inflow[:1])


def _decay(chances: Array) -> float:
    """The ratio of a long geometric sequence of chances, which needs no history, and 0 for any other."""
    if len(chances) < 4 * lattice.TILE or chances[0] or not (chances[1:] > 0).all():
        return 0.0
    logs = np.log(chances[1:-1])
    slope = (logs[-1] - logs[0]) / (len(logs) - 1)
    straight = (
        np.abs(logs - logs[0] - slope * np.arange(len(logs))).max()
        < min(1e-13 / abs(slope or 1), 1e-8) + 1e-12
    )
    return math.exp(slope) if straight and chances[-1] <= chances[-2] else 0.0
