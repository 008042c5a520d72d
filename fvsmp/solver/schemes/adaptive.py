"""The moment scheme on a mesh of its own choosing: solve, estimate, and halve the cells that cause the error.

On a mesh that has resolved the solution, a value is stated with

    error = SAFETY · (its distance from the rough solution, cell by cell), and MARGIN times that if it fits
          + ROUND_OFF · (edges + SET_UP_CELLS) · (the size of its terms)
          + SAFETY · ‖spilled point masses‖₂ · (the largest weight)
          + LASTING · (the amplitude of a lasting oscillation) · |value|.
"""

import math
from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.approximation import SAFETY, Approximation, Goal
from fvsmp.doubles import ENDLESS_VALUE, TINY
from fvsmp.engine import Query
from fvsmp.piecewise import Array
from fvsmp.solver.kernels.convolution import Convolved
from fvsmp.solver.kernels.layout import Terms
from fvsmp.solver.schemes import marking, mesh, oscillation
from fvsmp.solver.schemes.breaks import break_ages, break_times
from fvsmp.solver.schemes.moment import MomentScheme
from fvsmp.solver.schemes.stepper import Stepper
from fvsmp.solver.spells.network import Network

_ROUND_OFF, _SET_UP_CELLS = 4e-15, 4
"""Error: the relative round-off that each cell adds. The tables and the reading count as so many more."""
_MARGIN = 2
"""Error: where a cell hides a spike, both solutions are about as far off, and may agree by chance. So the
distance counts this many times more, as far as the goal has room for it."""
_UNRESOLVED = 3
"""Error: on a mesh that has not met the goal, the fine solution may be no better than the rough one."""
_UNRESOLVED_OSCILLATION = 10
"""Error: there an oscillation may also be this many times as large as its trace suggests."""
_LASTING_CELLS, _LASTING = 24, 4
"""Error: once so many cells have hidden an oscillation, it lasts. What remains of it then counts this many
times, as an error."""

_CELL_SHARE = 0.7
"""Cost: the share of the goal that the cells may use. The rest is for the tables."""
_OSCILLATION_SHARE, _MOST_OSCILLATION, _MOST_LASTING = 0.25, 1e-3, 1e-6
"""Error: the amplitude that may stay hidden: a share of the tolerance, at most so much, and if it lasts."""
_KNOWN = 10
"""Cost: a value this many times its error is known, and is to keep its digits."""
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
_PROGRESS = 0.6
"""Cost: a round that leaves more than this share of the error has stalled."""
_FIRST_DEPTH, _MOST_DEPTH = 2, 32
"""Cost: how deeply singular cells are graded. It doubles with each round."""
_HORIZON_BITS = 6
"""Cost: a horizon with few binary digits has exact halves, and serves slightly later times too."""
_MOST_LANDMARKS = 4000
"""Cost: of the point masses in time, only the heaviest are listed."""
_CLEAR_OF_END = 1e-14
"""Range: times are read this much later than they are asked, at most."""


class _Reading(NamedTuple):
    """Values [output, time] on the present mesh."""

    value: Array
    curable: Array
    """The error that finer cells would cure."""
    noise: Array
    """The error that they would not."""
    room: Array
    """The cells' share of the goal."""
    ratios: Array
    """[time]: the curable error, in units of what may be left."""
    shares: Array
    """[time, cell]: the part of it that each cell's top modes make."""
    faintest: float
    """The smallest value that is known, and is wanted to relative accuracy."""

    @property
    def sizes(self) -> Array:
        """|value|, with 0 for an infinite one."""
        sizes = np.abs(self.value)
        return np.where(sizes < ENDLESS_VALUE, sizes, 0.0)


def round_horizon(time: float) -> float:
    """How far the scheme goes if it is to cover this time."""
    return mesh.rounded_up(time, _HORIZON_BITS)


class AdaptiveScheme(MomentScheme):
    """It starts from a mesh for these `times`, and refines that for each question that needs it."""

    fixed = False

    def __init__(self, network: Network, horizon: float, times: Array, tolerance: float) -> None:
        super().__init__(network, horizon, Stepper(network, horizon))
        stepper = self._stepper
        self._breaks = break_times(network, stepper.delays, break_ages(network), stepper.points, horizon)
        self._cycle = oscillation.shortest_cycle(network)
        self._allowed_amplitude = min(_OSCILLATION_SHARE * tolerance, _MOST_OSCILLATION)
        self._oscillating_cells = 0
        finest = min(self._cycle, float(times.min(initial=horizon, where=times > 0)))
        cells = _FEW_CELLS if horizon < 2 * self._cycle else _FIRST_CELLS
        edges = mesh.first_mesh(horizon, cells, finest, self._breaks)
        if len(self._breaks):
            edges = mesh.graded_after(edges, self._breaks, times[times > 0])
        self._stepped = stepper.solve(edges)

    @property
    def landmarks(self) -> Array:
        _, times, masses = self._stepper.points.followed
        return np.append(self._breaks, times[np.argsort(-np.abs(masses))[:_MOST_LANDMARKS]])

    def covers(self, time: float) -> bool:
        return time <= self.horizon * (1 - _CLEAR_OF_END)

    def _evaluate(
        self, query: Query, terms: Terms, times: Array, goal: Goal, pointwise: bool
    ) -> Approximation:
        latest = float(times.max())
        budget = _MOST_WORK * (_DENSITY_SHARE if pointwise else 1)
        worst_before = math.inf
        stalled = 0
        depth = _FIRST_DEPTH
        while True:
            edges, moments = self.grid, self._stepped.fine
            reading = self._read(query, terms, times, goal, pointwise)
            worst = float(reading.ratios.max())
            amplitudes = oscillation.amplitudes(
                self.network, edges, moments, self._cycle, latest, reading.faintest
            )
            lasting = self._oscillating_cells > _LASTING_CELLS
            if lasting:
                amplitudes *= _LASTING
            oscillating = amplitudes > min(self._allowed_amplitude, _MOST_LASTING if lasting else math.inf)
            if worst <= 1 and not np.count_nonzero(oscillating):
                room = np.maximum(reading.room, reading.curable)
                error = np.minimum(_MARGIN * reading.curable, room) + reading.noise
                if lasting:
                    error += amplitudes.max() * (times > self._cycle) * reading.sizes
                return Approximation(reading.value, error)

            self._oscillating_cells += int(np.count_nonzero(oscillating))
            stalled = stalled + 1 if worst > max(1, _PROGRESS * worst_before) else 0
            worst_before = worst
            scores = marking.scores(edges, moments, reading.ratios, reading.shares, times, stalled)
            marked = (oscillating | (scores > 1)) & mesh.divisible(edges)
            finer = mesh.refined(edges, marked, marked & (scores > marking.URGENT), self._breaks, depth)
            depth = min(2 * depth, _MOST_DEPTH)

            work = self._stepped.work + self._reading_work(terms, times, pointwise)
            budget -= work + _EDGE_WORK * len(finer) + _ROUND_WORK
            growth = len(finer) / len(edges)
            too_large = len(finer) > min(limits.MOMENT_STEPS, _MOST_CELLS / len(self.network))
            if growth == 1 or too_large or work * growth**2 > budget:
                return self._unresolved(reading, float(amplitudes.max()))
            self._stepped = self._stepper.solve(finer)

    def _unresolved(self, reading: _Reading, amplitude: float) -> Approximation:
        """An estimate from a mesh that has not resolved the solution is itself uncertain."""
        error = reading.curable * (_UNRESOLVED if reading.ratios.max() > 1 else 1) + reading.noise
        if amplitude > self._allowed_amplitude:
            error += _UNRESOLVED_OSCILLATION * amplitude * reading.sizes.max()
        return Approximation(reading.value, error)

    def _read(self, query: Query, terms: Terms, times: Array, goal: Goal, pointwise: bool) -> _Reading:
        value, distance, size, shares = self._shared_out(query, terms, times, pointwise)
        curable = distance * (SAFETY * np.sign(times))  # a value at the time 0 is exact
        noise = _ROUND_OFF * (len(self.grid) + _SET_UP_CELLS) * size
        spilled = self._stepper.points.spilled
        if len(spilled.masses):  # these fall into their cells at random, so their errors add in squares
            after_first = times >= spilled.times.min()
            noise += SAFETY * np.linalg.norm(spilled.masses) * np.abs(terms.weights).max() * after_first
        allowed, sizes = goal(value), np.abs(value)
        room = _CELL_SHARE * allowed
        ratios = (curable / np.maximum(room, noise)).max(axis=0)
        known = sizes > _KNOWN * np.maximum(curable, allowed)
        return _Reading(value, curable, noise, room, ratios, shares, float(sizes.min(initial=1, where=known)))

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
        return Convolved(
            value=np.hstack([part.value for part in parts]),
            error=np.hstack([part.error for part in parts]),
            size=np.hstack([part.size for part in parts]),
            by_cell=np.vstack([part.by_cell for part in parts]),
        )
