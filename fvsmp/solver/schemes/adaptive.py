"""The moment scheme with a mesh of its own choosing: solve, estimate, halve the cells that are to blame."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.approximation import ENDLESS_VALUE, Approximation, Goal
from fvsmp.piecewise import Array
from fvsmp.solver.densities.streams import Inflow
from fvsmp.solver.schemes import atoms as points
from fvsmp.solver.schemes import marking as blame
from fvsmp.solver.schemes import mesh as meshes
from fvsmp.solver.schemes.moment import Flow, Stepper
from fvsmp.solver.spells.network import Network, Terms

_MOST_WORK = 1.5e9
"""Block products for one question: about ten seconds. It is counted, not timed, so results repeat."""
_MOST_CELLS = 8e6
"""Nodes × cells, at 160 bytes each."""
_MOST_BLAME = 2e6
"""Times × cells that are evaluated at once."""
_SAFETY = 2.0
_MANY_WAVES = 24
"""Ripple in this many cells shows an oscillation that lasts, so what remains of it counts as an error."""
_AIM = 0.7
"""The share of the tolerance that the cells may use. The rest is for the tables."""


def _finite(values: Array) -> Array:
    """Their sizes, with 0 for an infinite one."""
    return np.where(np.abs(values) < ENDLESS_VALUE, np.abs(values), 0.0)


class _Reading(NamedTuple):
    """Values [output, time], the error that refining can cure, that which it cannot, and their verdict."""

    value: Array
    curable: Array
    noise: Array
    ratios: Array
    """[time]: the curable error, in units of what may be left."""
    faintest: float
    """The smallest value that is known, and is wanted to relative accuracy."""


class Adaptive:
    """The inflows of a network up to `horizon`, refined for each question that needs it."""

    def __init__(self, network: Network, horizon: float, tolerance: float) -> None:
        self.network, self.tolerance = network, tolerance
        self.horizon = meshes.rounded_up(horizon, 6)
        self.stepper = stepper = Stepper(network, self.horizon)
        self.marks = points.marks(
            network, stepper.delays, points.kinks(network), stepper.points, self.horizon
        )
        self.cycle = meshes.shortest_cycle(network)
        self._flow: Flow | None = None
        self._calm, self._waves = min(0.25 * tolerance, 1e-3), 0
        """The ripple that may remain, and how many cells have had more."""

    @property
    def flow(self) -> Flow:
        assert self._flow is not None
        return self._flow

    @property
    def grid(self) -> Array:
        return self.flow.mesh

    def _begin(self, times: Array) -> Flow:
        finest = min(self.cycle, float(times.min(initial=self.horizon, where=times > 0)))
        cells = 4 if self.horizon < 2 * self.cycle else 8
        return self.stepper.solve(meshes.first_mesh(self.horizon, cells, finest, self.marks))

    def evaluate(self, terms: Terms, times: Array, goal: Goal, pointwise: bool = False) -> Approximation:
        """The values [output, time]. With `pointwise`, the error is that of the density over the age."""
        self._flow, latest = self._flow or self._begin(times), float(times.max())
        budget, previous, stalled, depth = _MOST_WORK / (5 if pointwise else 1), math.inf, 0, 2
        while True:
            flow = self.flow
            reading, shares = self._read(terms, times, goal, pointwise)
            worst, lasting = float(reading.ratios.max()), self._waves > _MANY_WAVES
            ripple = self._ripple(latest, reading.faintest) * (4 if lasting else 1)
            marked = ripple > (min(self._calm, 1e-6) if lasting else self._calm)
            if worst <= 1 and not np.count_nonzero(marked):
                error = reading.curable + reading.noise
                if lasting:
                    error += ripple.max() * (times > self.cycle) * _finite(reading.value)
                return Approximation(reading.value, error)
            self._waves += int(np.count_nonzero(marked))
            stalled, previous = (stalled + 1 if worst > max(1, 0.6 * previous) else 0), worst
            urgency = blame.urgency(flow, reading.ratios, shares, times, stalled)
            marked = (marked | (urgency > 1)) & meshes.splittable(flow.mesh)
            mesh = meshes.refined(flow.mesh, marked, marked & (urgency > 2000), self.marks, depth)
            growth, depth = len(mesh) / len(flow.mesh), min(2 * depth, 32)
            cost = flow.work + self.stepper.cost(flow, terms, times, pointwise)
            budget -= cost + 500 * len(mesh) + 1e5
            too_large = len(mesh) > min(limits.MOMENT_STEPS, _MOST_CELLS / len(self.network))
            if growth == 1 or too_large or cost * growth**2 > budget:
                return self._unresolved(reading, float(ripple.max()))
            self._flow = self.stepper.solve(mesh)

    def _unresolved(self, reading: _Reading, ripple: float) -> Approximation:
        """An estimate from a mesh that has not resolved the solution is itself in doubt."""
        value, curable, noise, ratios, _ = reading
        error = curable * (3 if ratios.max() > 1 else 1) + noise
        if ripple > self._calm:
            error += 10 * ripple * _finite(value).max()
        return Approximation(value, error)

    def _read(self, terms: Terms, times: Array, goal: Goal, pointwise: bool) -> tuple[_Reading, Array]:
        """The values, and the share [time, cell] of their error that each cell's top modes make.

        Of many times, each batch gives only one row of shares: that of its worst time.
        """
        flow, batch = self.flow, max(1, int(_MOST_BLAME / len(self.grid)))
        outs, shares = [], []
        for first in range(0, len(times), batch):
            out, parts = self.stepper.evaluate(flow, terms, times[first : first + batch], pointwise)
            error = out[:, :, 1].sum(axis=0) + 1e-300
            parts /= error[:, None]
            if len(times) > batch:
                parts = parts[(error / (out[:, :, 2].sum(axis=0) + 1e-300)).argmax(), None]
            outs.append(out)
            shares.append(parts)
        value, curable, size = np.concatenate(outs, axis=1).transpose(2, 0, 1)
        curable *= _SAFETY * (times > 0)
        noise = 4e-15 * (len(flow.mesh) + 4) * size
        if len(self.stepper.points.loose):  # these are blurred at random, so their errors add in squares
            _, when, masses = self.stepper.points.loose.T
            noise += 2 * np.linalg.norm(masses) * np.abs(terms.weights).max() * (times >= when.min())
        allowed, sizes = goal(value), np.abs(value)
        ratios = (curable / np.maximum(_AIM * allowed, noise)).max(axis=0)
        faintest = float(sizes.min(initial=1, where=sizes > 10 * np.maximum(curable, allowed)))
        return _Reading(value, curable, noise, ratios, faintest), shares[0] if len(
            shares
        ) == 1 else np.concatenate(shares)

    def _ripple(self, latest: float, faintest: float) -> Array:
        """The amplitude of an oscillation that may hide in each cell that holds more than one loop.

        Both solutions would damp it there, and then agree. It leaves a trace in the top modes of the
        first such cell, which is the fainter the more periods that cell holds.
        """
        network, mesh = self.network, self.grid
        widths = mesh[1:] - mesh[:-1]
        wide = (widths > self.cycle) & (mesh[:-1] < latest)
        if not np.count_nonzero(wide):
            return np.zeros(len(widths))
        # Each node is judged alone, since a rare one may be all that is asked about.
        moments = np.abs(self.flow.inflow[network.channels[1:] > network.channels[:-1], :, 0])
        peaks = (moments[:, :, 0] / widths).max(axis=1, keepdims=True)
        least = min(1e-6, 1e-2 * faintest) * widths * peaks + 1e-250
        ripple = ((moments[:, :, 6] + moments[:, :, 7]) / (moments[:, :, 0] + least)).max(axis=0)
        periods = widths / np.maximum(self.cycle, np.concatenate(((0,), widths[:-1] / 2)) + 1e-300)
        return ripple * (wide & (ripple > 1e-13)) * np.minimum(np.maximum(periods, 1), 1e4)

    def entries(self) -> tuple[Array, float]:
        """The mean number of entries into each node, and the probability that was dropped."""
        return self.stepper.entries(self.flow), self.stepper.points.dropped

    def inflow(self, node: int, rough: bool) -> Inflow:
        return self.stepper.inflow(self.flow, node, rough)


class Uniform(Adaptive):
    """The moment scheme on equal cells of a given degree. It estimates no error."""

    def __init__(self, network: Network, step: float, steps: int, degree: int) -> None:
        step = meshes.rounded_up(step, min(52 - steps.bit_length(), 46))
        self.network, self.horizon = network, step * steps
        self.stepper = Stepper(network, self.horizon)
        self._flow = self.stepper.solve(step * np.arange(steps + 1), (degree + 1, degree + 1))

    def evaluate(self, terms: Terms, times: Array, goal: Goal, pointwise: bool = False) -> Approximation:
        batches = np.array_split(times, min(1 + int(len(times) * len(self.grid) / _MOST_BLAME), len(times)))
        parts = [self.stepper.evaluate(self.flow, terms, own, False)[0] for own in batches]
        value = np.concatenate(parts, axis=1)[:, :, 0]
        return Approximation(value, np.zeros(value.shape))
