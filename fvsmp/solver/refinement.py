"""The moment scheme with a mesh of its own choosing: solve, estimate, halve the cells that are to blame."""

import math

import numpy as np

from fvsmp import limits
from fvsmp.piecewise import Array, Mask
from fvsmp.solver import mesh as meshes
from fvsmp.solver import points
from fvsmp.solver.approximation import Approximation, Goal
from fvsmp.solver.moment import Flow, Stepper
from fvsmp.solver.network import Mode, Network, Terms
from fvsmp.solver.streams import Inflow

_MOST_WORK = 1.5e9
"""Block products for one question: about ten seconds. It is counted, not timed, so results repeat."""
_MOST_CELLS = 8e6
"""Nodes × cells, at 160 bytes each."""
_MOST_BLAME = 2e6
"""Times × cells that are evaluated at once."""
_SAFETY = 2.0


class Adaptive:
    """The inflows of a network up to `horizon`, refined for each question that needs it."""

    def __init__(self, network: Network, horizon: float, tolerance: float) -> None:
        self.network, self.tolerance = network, tolerance
        self.horizon = meshes.rounded_up(horizon, 6)
        self.stepper = Stepper(network, self.horizon)
        self.marks = points.marks(
            network, self.stepper.delays, points.kinks(network), self.stepper.points, self.horizon
        )
        self.cycle = meshes.shortest_cycle(network)
        self._flow: Flow | None = None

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

    def evaluate(
        self, terms: Terms, mode: Mode, width: int, times: Array, goal: Goal, pointwise: bool = False
    ) -> Approximation:
        """The values [output, time]. With `pointwise`, the error is that of the density over the age."""
        self._flow = self._flow or self._begin(times)
        spent, previous, stalled = 0.0, math.inf, 0
        while True:
            flow = self.flow
            value, error, noise, blame = self._measure(terms, mode, width, times, goal, pointwise)
            allowed = np.maximum(0.7 * goal(value), noise)
            ratios = (error / allowed).max(axis=0)
            worst, ripple = float(ratios.max()), self._ripple(flow, float(times.max()))
            marked, urgent = ripple > self.tolerance, np.zeros(len(ripple), bool)
            if worst <= 1 and not marked.any():
                return Approximation(value, error + noise)
            stalled = stalled + 1 if worst > 1 and worst > 0.6 * previous else 0
            previous = worst
            if worst > 1:
                blamed, urgent = self._culprits(flow, blame, ratios, times, stalled)
                marked |= blamed
            marked &= meshes.splittable(flow.mesh)
            mesh = meshes.refined(flow.mesh, marked, urgent & marked, self.marks)
            growth = len(mesh) / len(flow.mesh)
            spent += flow.work + 10 * len(times) * len(terms.weights) * len(mesh) * (
                1 - self.network.rates.all()
            )
            too_large = len(mesh) > min(limits.MOMENT_STEPS, _MOST_CELLS / len(self.network))
            if growth == 1 or too_large or spent + flow.work * growth**2 > _MOST_WORK:
                # An estimate from a mesh that has not resolved the solution is itself in doubt.
                unseen = 10 * ripple.max() * np.abs(value).max(initial=0, where=np.abs(value) < 1e149)
                return Approximation(
                    value, error * (3 if worst > 1 else 1) + noise + unseen * (ripple.max() > self.tolerance)
                )
            self._flow = self.stepper.solve(mesh)

    def _measure(
        self, terms: Terms, mode: Mode, width: int, times: Array, goal: Goal, pointwise: bool
    ) -> tuple[Array, Array, Array, Array]:
        """The values, the error that refining can cure, that which it cannot, and each cell's blame."""
        flow = self.flow
        batch = max(1, int(_MOST_BLAME / len(flow.mesh)))
        outs, blames = [], []
        for first in range(0, len(times), batch):
            out, blame = self.stepper.evaluate(
                flow, terms, mode, width, times[first : first + batch], pointwise
            )
            outs.append(out)
            allowed = (
                0.7 * goal(np.concatenate(outs, axis=1)[:, :, 0])
                if len(times) <= batch
                else self.tolerance * out[:, :, 2] + 1e-280
            )
            urgency = (_SAFETY * out[:, :, 1] / np.maximum(allowed, 1e-14 * out[:, :, 2])).max(axis=0)
            whole = np.maximum(out[:, :, 1].sum(axis=0), 1e-300)
            # The share of each cell in the error at a time, in units of what may be left there.
            cells = np.maximum((blame > 1e-3 * whole[:, None]).sum(axis=1), 1)
            blames.append(
                (
                    blame
                    * (np.minimum(urgency, 1e30) * (urgency > 1) * np.sqrt(cells))[:, None]
                    / whole[:, None]
                ).max(axis=0)
            )
        value, error, size = np.concatenate(outs, axis=1).transpose(2, 0, 1)
        noise = 1e-15 * math.sqrt(len(flow.mesh) + 16) * size
        loose = self.stepper.points.loose
        if len(loose):  # these are blurred at random, so their errors add in squares
            noise = noise + 2 * np.linalg.norm(loose[:, 2]) * np.abs(terms.weights).max() * (
                times >= loose[:, 1].min()
            )
        return value, _SAFETY * error * (times > 0), noise, np.max(blames, axis=0)

    def _culprits(
        self, flow: Flow, blame: Array, ratios: Array, times: Array, stalled: int
    ) -> tuple[Mask, Mask]:
        """The cells to halve, and those among them that are far from good enough."""
        marked, urgent = blame > 0.25, blame > 300
        if stalled or not marked.any() or blame.max() < 0.05 * ratios.max():
            # The error was made earlier and carried here, so the roughest inflows are suspected.
            moments = np.abs(flow.inflow[:, :, 0])
            scale = moments[:, :, 0] if stalled % 2 == 0 and stalled else moments[:, :, 0].cumsum(axis=1)
            rough = moments[:, :, 6] + moments[:, :, 7]
            rough = (rough / (scale + rough + 1e-14 * scale.max(axis=1, keepdims=True) + 1e-290)).max(axis=0)
            rough[flow.mesh[:-1] > times[ratios > 1].max()] = 0
            suspects = np.sort(rough[rough > 0])
            if len(suspects):
                marked |= rough >= suspects[len(suspects) * 3 // 4 if stalled < 3 else len(suspects) // 4]
        return marked, urgent

    def _ripple(self, flow: Flow, latest: float) -> Array:
        """The relative roughness of the cells that hold more than one loop.

        Both solutions would damp an oscillation that such a cell cannot show, and then agree.
        """
        widths = flow.mesh[1:] - flow.mesh[:-1]
        wide = (widths > self.cycle) & (flow.mesh[:-1] < latest)
        ripple = np.zeros(len(widths))
        if wide.any():
            stay = (
                np.minimum(self.network.facts[2, :, None], widths[wide])
                * (np.diff(self.network.channels) > 0)[:, None]
            )
            moments = np.abs(flow.inflow[:, wide, 0])
            level = (stay * moments[:, :, 0]).sum(axis=0)
            least = 1e-6 * widths[wide] * (level / widths[wide]).max() + 1e-250
            ripple[wide] = (stay * (moments[:, :, 6] + moments[:, :, 7])).sum(axis=0) / (level + least)
        return ripple * (ripple > 1e-13)

    def entries(self) -> tuple[Array, float]:
        """The mean number of entries into each node, and the probability that was dropped."""
        return self.stepper.entries(self.flow), self.stepper.points.dropped

    def inflow(self, node: int, rough: bool) -> Inflow:
        return self.stepper.inflow(self.flow, node, rough)


class Uniform(Adaptive):
    """The moment scheme on equal cells of a given degree. It estimates no error."""

    def __init__(self, network: Network, step: float, steps: int, degree: int) -> None:
        step = meshes.rounded_up(step, 38)
        self.network, self.horizon = network, step * steps
        self.stepper = Stepper(network, self.horizon)
        self._flow = self.stepper.solve(step * np.arange(steps + 1), (degree + 1, degree + 1))

    def evaluate(
        self, terms: Terms, mode: Mode, width: int, times: Array, goal: Goal, pointwise: bool = False
    ) -> Approximation:
        pieces = np.array_split(times, 1 + int(len(times) * len(self.grid) / _MOST_BLAME))
        parts = [
            self.stepper.evaluate(self.flow, terms, mode, width, own, False)[0] for own in pieces if len(own)
        ]
        value = np.concatenate(parts, axis=1)[:, :, 0]
        return Approximation(value, np.zeros(value.shape))
