"""The moment scheme: values from the inflows on a mesh, and the scheme on a fixed grid.

In each time cell an inflow is held by its Legendre moments. `kernels.blocks` has the equations, and
`kernels.convolution` the error estimate. `adaptive` and `even` choose a mesh for the tolerance.
"""

from abc import abstractmethod

import numpy as np

from fvsmp.approximation import Approximation, Goal
from fvsmp.doubles import TINY
from fvsmp.engine import Query
from fvsmp.piecewise import Array, sums_by
from fvsmp.solver.kernels.convolution import Convolved, convolve
from fvsmp.solver.kernels.layout import Terms
from fvsmp.solver.kernels.scratch import thread_scratch
from fvsmp.solver.schemes.inflows import Entries, InflowScheme
from fvsmp.solver.schemes.mesh import rounded_up
from fvsmp.solver.schemes.skeleton import Skeleton
from fvsmp.solver.schemes.stepper import Stepped, Stepper
from fvsmp.solver.spells.cohorts import Inflow
from fvsmp.solver.spells.network import Network

_MOST_AT_ONCE = 2e6
"""Cost: the times × cells that are evaluated together."""
_SLICE = 2e7
"""Cost: the work after which Python gets a chance to see Ctrl-C."""
_CELL_WORK, _TIME_WORK, _POINT_WORK = 10, 100, 2
"""Cost: the work of one term at one time: for each cell, once, and for each point mass."""
_STEP_BITS, _DOUBLE_BITS = 46, 52
"""Error: a fixed step is rounded up to few enough bits for all its multiples to be exact."""
_CLEAR_OF_END = 1e-14
"""Range: times are read this much later than they are asked, at most."""


class MomentScheme(InflowScheme):
    """What the moment scheme does on any mesh."""

    def __init__(self, network: Network, horizon: float, skeleton: Skeleton) -> None:
        self.network = network
        self.horizon = horizon
        self._skeleton = skeleton

    @property
    @abstractmethod
    def _stepped(self) -> Stepped:
        """The present solution."""

    @property
    def _entered(self) -> Array:
        """What enters each node in all cells."""
        return np.abs(self._stepped.fine[:, :, 0]).sum(axis=1)

    @property
    def landmarks(self) -> Array:
        return self._skeleton.landmarks

    def covers(self, time: float) -> bool:
        return time <= self.horizon * (1 - _CLEAR_OF_END)

    @property
    def grid(self) -> Array:
        return self._stepped.inflows.mesh

    def _batches(self, times: Array) -> list[Array]:
        size = max(1, int(_MOST_AT_ONCE / len(self.grid)))
        return [times[first : first + size] for first in range(0, len(times), size)]

    def _reading_work(self, terms: Terms, times: Array, pointwise: bool) -> float:
        """The work of `_sums`, in block products."""
        count = len(self.network)
        summed_up = np.count_nonzero(self.network.rates) == count and not pointwise
        cells = 0 if summed_up else len(self.grid)
        points = len(self._skeleton.points.followed.times) / count
        return len(times) * len(terms.weights) * (_CELL_WORK * cells + _TIME_WORK + _POINT_WORK * points)

    def _sums(self, query: Query, terms: Terms, times: Array, pointwise: bool) -> Convolved:
        network = self.network
        if np.count_nonzero(network.rates):
            # A memoryless node has the table of the rate 1: a flow gains its rate, an integral loses it.
            rates = network.rates[terms.nodes]
            powers = terms.flows - (query.mode != "now")
            terms = terms._replace(weights=terms.weights * np.where(rates > 0, rates, 1.0) ** powers)
        sums = Convolved.empty(query.output_count, len(times), cells=len(self.grid) - 1)
        packed, points = network.packed(query.mode), self._skeleton.points.followed
        count = len(terms.weights)
        stride = max(1, int(_SLICE * count / (1 + self._reading_work(terms, times, pointwise))))
        for first in range(0, count, stride):
            some = terms if stride >= count else Terms(*(field[first : first + stride] for field in terms))
            convolve(packed, points, self._stepped.inflows, some, times, pointwise, sums, thread_scratch())
        return sums

    def _shared_out(self, query: Query, terms: Terms, times: Array, pointwise: bool) -> Convolved:
        """The sums, with `by_cell` as shares of the error. Of many times, each batch keeps only its worst."""
        batches = self._batches(times)
        parts = []
        for batch in batches:
            sums = self._sums(query, terms, batch, pointwise)
            error = sums.error.sum(axis=0) + TINY
            sums.by_cell[:] /= error[:, None]
            if len(batches) == 1:
                return sums
            worst = (error / (sums.size.sum(axis=0) + TINY)).argmax()
            parts.append(sums._replace(by_cell=sums.by_cell[[worst]]))
        return Convolved.joined(parts)

    def _entries(self) -> Entries:
        points = self._skeleton.points
        by_points = sums_by(points.nodes, np.abs(points.followed.masses), len(self.network))
        return Entries(self._entered + by_points, points.dropped)

    def _inflow(self, node: int, rough: bool) -> Inflow:
        starts, times, masses = self._skeleton.points.followed
        own = slice(starts[node], starts[node + 1])
        moments = self._stepped.rough if rough else self._stepped.fine
        return Inflow(self.grid, moments[node], times[own], masses[own])


class FixedGridScheme(MomentScheme):
    """So many equal cells of a given degree."""

    fixed = True

    def __init__(self, network: Network, step: float, steps: int, degree: int) -> None:
        step = rounded_up(step, min(_DOUBLE_BITS - steps.bit_length(), _STEP_BITS))
        horizon = step * steps
        super().__init__(network, horizon, Skeleton.of(network, horizon))
        stepper = Stepper(network, self._skeleton.points, modes=(degree + 1, degree + 1))
        self._solution = stepper.solve(step * np.arange(steps + 1))

    @property
    def _stepped(self) -> Stepped:
        return self._solution

    def covers(self, time: float) -> bool:
        return time <= self.horizon

    def _evaluate(
        self, query: Query, terms: Terms, times: Array, goal: Goal, pointwise: bool
    ) -> Approximation:
        parts = [self._sums(query, terms, batch, pointwise=False).value for batch in self._batches(times)]
        return Approximation.exact(np.concatenate(parts, axis=1))
