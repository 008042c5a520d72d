"""The moment scheme on a mesh of its own choosing: solve, estimate, and halve the cells that cause the error.

To the error of a `Reading` it adds

    SAFETY · ‖spilled point masses‖₂ · (the largest weight) + (a lasting oscillation's amplitude) · |value|.
"""

import math

import numpy as np

from fvsmp import limits
from fvsmp.approximation import SAFETY, Approximation, Goal
from fvsmp.engine import Query
from fvsmp.piecewise import Array
from fvsmp.solver.kernels.layout import ROUGH, Terms
from fvsmp.solver.schemes import marking, mesh, oscillation
from fvsmp.solver.schemes.moment import MomentScheme
from fvsmp.solver.schemes.reading import Reading
from fvsmp.solver.schemes.skeleton import Skeleton
from fvsmp.solver.schemes.stepper import Stepped, Stepper
from fvsmp.solver.spells.network import Network

_LASTING_CELLS, _MOST_LASTING = 24, 1e-6
"""Error: once so many cells have hidden an oscillation, it lasts. Only this amplitude may then remain."""

_MOST_WORK = 1.5e9
"""Cost: block products for one question: about ten seconds. It is counted, not timed, so results repeat."""
_DENSITY_SHARE = 1 / 5
"""Cost: the share of that which densities get."""
_ROUND_WORK, _EDGE_WORK = 1e5, 500
"""Cost: the work that Python adds to each round, and to each edge in it."""
_MOST_CELLS = 8e6
"""Cost: nodes × cells, at 160 bytes each."""
_FEW_CELLS, _FIRST_CELLS = 4, 8
"""Cost: the equal cells of a first mesh, over less than two cycles and over more."""
_FEW_CYCLES, _LIKELY_WIDTH = 16, 3.5
"""Cost: over so few cycles, cells mostly end the second times tolerance^(1/6) cycles wide. To begin with
those saves a round."""
_PROGRESS = 0.6
"""Cost: a round that leaves more than this share of the error has stalled."""
_FIRST_DEPTH, _MOST_DEPTH = 2, 32
"""Cost: how deeply singular cells are graded. It doubles with each round."""
_HORIZON_BITS = 6
"""Cost: a horizon with few binary digits has exact halves, and serves slightly later times too."""


def round_horizon(time: float) -> float:
    """How far the scheme goes if it is to cover this time."""
    return mesh.rounded_up(time, _HORIZON_BITS)


def _first_cells(cycles: float, tolerance: float) -> int:
    if cycles < 2:
        return _FEW_CELLS
    wanted = cycles / (_LIKELY_WIDTH * tolerance ** (1 / ROUGH)) if cycles < _FEW_CYCLES else 0.0
    return _FIRST_CELLS * 2 ** sum(wanted > _FIRST_CELLS * 2**k for k in range(2))


class AdaptiveScheme(MomentScheme):
    """It starts from a mesh for these `times`, and refines that for each question that needs it.

    It gives up after the share `effort` of the work that a question may take.
    """

    fixed = False

    def __init__(
        self,
        network: Network,
        horizon: float,
        skeleton: Skeleton,
        times: Array,
        tolerance: float,
        effort: float = 1.0,
    ) -> None:
        super().__init__(network, horizon, skeleton)
        self._stepper = Stepper(network, skeleton.points)
        self._breaks = skeleton.breaks
        self._budget = effort * _MOST_WORK
        self._cycle = oscillation.shortest_cycle(network)
        self._allowed_amplitude = oscillation.allowed_amplitude(tolerance)
        self._oscillating_cells = 0
        finest = min(self._cycle, float(times.min(initial=horizon, where=times > 0)))
        cells = _first_cells(horizon / self._cycle, tolerance)
        edges = mesh.first_mesh(horizon, cells, finest, self._breaks)
        if any(skeleton.delays):
            edges = mesh.graded_from(edges, np.append(0, self._breaks), network.shortest_density)
        if len(self._breaks):
            edges = mesh.graded_after(edges, self._breaks, times[times > 0])
        self._solution = self._stepper.solve(edges)

    @property
    def _stepped(self) -> Stepped:
        return self._solution

    def _evaluate(
        self, query: Query, terms: Terms, times: Array, goal: Goal, pointwise: bool
    ) -> Approximation:
        latest = float(times.max())
        budget = self._budget * (_DENSITY_SHARE if pointwise else 1)
        worst_before = math.inf
        stalled = 0
        depth = _FIRST_DEPTH
        while True:
            edges, moments = self.grid, self._stepped.fine
            sums = self._shared_out(query, terms, times, pointwise)
            reading = Reading.of(sums, times, goal, len(edges), self._spill(terms, times))
            worst = float(reading.ratios.max())
            amplitudes = oscillation.amplitudes(self.network, edges, moments, self._cycle, latest, reading)
            lasting = self._oscillating_cells > _LASTING_CELLS
            if lasting:
                amplitudes *= oscillation.LASTING
            oscillating = amplitudes > min(self._allowed_amplitude, _MOST_LASTING if lasting else math.inf)
            self.resolved = worst <= 1 and not np.count_nonzero(oscillating)
            if self.resolved and lasting:
                return reading.resolved().plus_error(amplitudes.max() * (times > self._cycle) * reading.sizes)
            if self.resolved:
                return reading.resolved()

            self._oscillating_cells += int(np.count_nonzero(oscillating))
            stalled = stalled + 1 if worst > max(1, _PROGRESS * worst_before) else 0
            worst_before = worst
            scores = marking.scores(edges, moments, reading.ratios, sums.by_cell, times, stalled)
            marked = (oscillating | (scores > 1)) & mesh.divisible(edges)
            finer = mesh.refined(edges, marked, marked & (scores > marking.URGENT), self._breaks, depth)
            depth = min(2 * depth, _MOST_DEPTH)

            work = self._stepped.work + self._reading_work(terms, times, pointwise)
            budget -= work + _EDGE_WORK * len(finer) + _ROUND_WORK
            growth = len(finer) / len(edges)
            too_large = len(finer) > min(limits.MOMENT_STEPS, _MOST_CELLS / len(self.network))
            if growth == 1 or too_large or work * growth**2 > budget:
                amplitude = float(amplitudes.max())
                return reading.unresolved(amplitude * (amplitude > self._allowed_amplitude))
            self._solution = self._stepper.solve(finer)

    def _spill(self, terms: Terms, times: Array) -> Array | float:
        """Spilled point masses fall into their cells at random, so their errors add in squares."""
        spilled = self._skeleton.points.spilled
        if not len(spilled.masses):
            return 0.0
        after_first = times >= spilled.times.min()
        return SAFETY * np.linalg.norm(spilled.masses) * np.abs(terms.weights).max() * after_first
