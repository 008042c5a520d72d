"""The moment scheme on equal cells, for inflows that have detail all along: timetables, and samples as laws.

If the width divides every fixed delay, then every jump and kink lies on an edge, in whichever period.
The blocks depend only on the lag, and `kernels.pyramid` makes the work grow as the number of cells. So a
million of them are cheaper than a few thousand of any widths. The error is that of a `Reading`.
"""

import math
from functools import cached_property
from itertools import accumulate

import numpy as np

from fvsmp.approximation import Approximation, Goal
from fvsmp.engine import Mode, Query
from fvsmp.piecewise import Array
from fvsmp.progress import progress
from fvsmp.solver.kernels.cell import Cell, Factorised
from fvsmp.solver.kernels.convolution import Convolved
from fvsmp.solver.kernels.layout import MODES, PAIR, Inflows, Tables, Terms, pack
from fvsmp.solver.kernels.pyramid import SHARED, Pyramid, climb, descend
from fvsmp.solver.kernels.scratch import thread_scratch
from fvsmp.solver.schemes import oscillation
from fvsmp.solver.schemes.breaks import break_ages
from fvsmp.solver.schemes.coarsening import coarsened
from fvsmp.solver.schemes.common_step import common_step
from fvsmp.solver.schemes.couplings import Levels, levels_of
from fvsmp.solver.schemes.moment import MomentScheme
from fvsmp.solver.schemes.reading import Reading
from fvsmp.solver.schemes.skeleton import Skeleton
from fvsmp.solver.schemes.stepper import Stepped, factorised
from fvsmp.solver.spells.cohorts import projected
from fvsmp.solver.spells.integrals import integrated
from fvsmp.solver.spells.network import Network

_MOST_NODES, _MOST_CELLS = 100, 2.2e6
"""Cost: the nodes, and the nodes × cells, at 256 bytes each."""
_FEWEST_CELLS, _MOST_FIRST_CELLS = 2**10, 2**15
"""Cost: between these, a first cell is half as wide as the shortest usual duration that has a density."""
_FIRST_WORK, _MOST_WORK = 5e7, 6e8
"""Cost: the block products of the first solve, and of any: a few seconds."""
_POINTS_IN_A_CELL = 8
"""Cost: point masses are read singly from the narrowest cells, so those are to hold few."""
_LEAP = 64
"""Cost: cells that do not divide the delays give way to those that do, unless these are this much finer."""
_OUT_OF_STEP = 4
"""Error: cells that do not divide the delays blur both solutions, so their distance counts this often."""
_LEAST_GAIN = 1.5
"""Cost: narrower cells are given up once halving them divides the error by less than this."""
_CELLS_AT_ONCE, _TIMES_AT_ONCE = 2**15, 2000
"""Cost: the work after which Python gets a chance to see Ctrl-C."""


class EvenScheme(MomentScheme):
    """It makes all its cells narrower for each question that needs that."""

    fixed = False

    @staticmethod
    def suits(network: Network) -> bool:
        """Whether the network is small, and has a law that comes round again or a hazard that swings."""
        has_laws = any(spell.outlets and not spell.rate for spell in network.spells)
        repeats = network.has_many_panels or oscillation.shortest_cycle(network) < math.inf
        return has_laws and repeats and len(network) <= _MOST_NODES

    def __init__(self, network: Network, horizon: float, skeleton: Skeleton, tolerance: float) -> None:
        super().__init__(network, horizon, skeleton)
        self._allowed_amplitude = oscillation.allowed_amplitude(tolerance)
        self._cycle = oscillation.shortest_cycle(network)
        self._narrowest = horizon * len(network) / _MOST_CELLS
        ages = [delay.age for own in skeleton.delays for delay in own]
        ages += [age for own in break_ages(network) for age in own]
        self._step = common_step(
            np.array([age for age in ages if 0 < age < horizon]), self._narrowest / _LEAP
        )
        self._tables: dict[Mode, Tables] = {}
        levels = levels_of(network, horizon, self._first_width())
        while levels.work > _FIRST_WORK and levels.counts[0] > _FEWEST_CELLS:
            levels = levels_of(network, horizon, 2 * levels.width)
        self._solve(levels)

    def _first_width(self) -> float:
        for_laws = min(self._cycle, self.network.shortest_density) / 2
        most_points = np.diff(self._skeleton.points.followed.starts).max()
        cells = min(max(self.horizon / for_laws, most_points / _POINTS_IN_A_CELL), _MOST_FIRST_CELLS)
        panels = max(int(spell.table.edges.searchsorted(self.horizon)) for spell in self.network.spells)
        return self._at_most(self.horizon / max(cells, panels, _FEWEST_CELLS))

    def _at_most(self, width: float) -> float:
        """The common step, halved or doubled to no more than this, or to the narrowest that may be."""
        step = self._step or self.horizon
        wanted, least = math.floor(math.log2(width / step)), math.ceil(math.log2(self._narrowest / step))
        return math.ldexp(step, max(wanted, least))

    def _packed_tables(self, mode: Mode) -> Tables:
        """Here a memoryless node has its own table, like any other."""
        if mode not in self._tables:
            spells = self.network.spells
            self._tables[mode] = pack(
                [own.table if mode == "now" else integrated(own.table, own, mode) for own in spells]
            )
        return self._tables[mode]

    @cached_property
    def _factors(self) -> Factorised:
        factors = factorised(self.network)
        assert factors is not None
        return factors[0]

    def _solve(self, levels: Levels) -> None:
        network, nodes = self.network, len(self.network)
        width, counts, couplings, within, _ = levels
        firsts = np.array([0, *accumulate(counts)])
        self._pyramid = Pyramid(width, firsts, np.zeros((nodes, PAIR * firsts[-1])))
        self._coarse: Stepped | None = None
        self._add_points()

        cell = Cell(np.empty(PAIR * nodes), within, decays=np.empty(0), spare=np.zeros(PAIR * (nodes + 1)))
        packed = network.packed("now")._replace(tables=self._packed_tables("now"), rates=np.zeros(nodes))
        arrivals = np.zeros((len(network.exit_nodes), PAIR * len(firsts)))
        points, scratch = self._skeleton.points.followed, thread_scratch()
        for start in range(0, counts[0], _CELLS_AT_ONCE):
            if start:
                progress(f"solving on {counts[0]:,} equal cells")
            stop = min(start + _CELLS_AT_ONCE, counts[0])
            climb(
                packed, points, couplings, self._pyramid, start, stop, self._factors, cell, arrivals, scratch
            )
        self._in_all_cells: Array = np.abs(self._level(0)[:, :, 0, 0]).sum(axis=1)

    def _level(self, level: int) -> Array:
        """The moments [node, cell, (fine, rough), mode] of one level."""
        _, firsts, moments = self._pyramid
        return moments.reshape(len(moments), -1, 2, MODES)[:, firsts[level] : firsts[level + 1]]

    def _add_points(self) -> None:
        """The cells above the narrowest hold them."""
        starts, times, masses = self._skeleton.points.followed
        moments = self._level(1)
        edges = self._pyramid.width * np.arange(0, 2 * moments.shape[1] + 1, 2)
        for node in np.flatnonzero(np.diff(starts)).tolist():
            own = slice(starts[node], starts[node + 1])
            moments[node, :, 0] = projected(edges, times[own], masses[own])
            moments[node, :, 1] = moments[node, :, 0] * SHARED

    @property
    def _stepped(self) -> Stepped:
        """The same inflows on as few cells as hold them."""
        if self._coarse is None:
            edges, moments = coarsened(self._level(0), self.network.precision.relative)
            unused = np.zeros((0, 0, 2))  # only densities are read from these cells, and need no more
            inflows = Inflows(self._pyramid.width * edges, moments.reshape(-1), unused, unused)
            self._coarse = Stepped(inflows, moments[:, :, 0], moments[:, :, 1], work=0)
        return self._coarse

    @property
    def _entered(self) -> Array:
        return self._in_all_cells

    def _evaluate(
        self, query: Query, terms: Terms, times: Array, goal: Goal, pointwise: bool
    ) -> Approximation:
        worst_before, narrowing = math.inf, 2.0
        while True:
            width = self._pyramid.width
            sums = (
                self._shared_out(query, terms, times, pointwise)
                if pointwise
                else self._read(query, terms, times)
            )
            is_aligned = not any(self._skeleton.delays) or width <= (self._step or 0.0)
            sums.error[:] *= 1 if is_aligned else _OUT_OF_STEP
            jumps = min(float(self._entries().counts.sum()), self._pyramid.firsts[1])
            reading = Reading.of(sums, times, goal, roundings=jumps + len(self._pyramid.firsts))
            amplitude = self._amplitude(times, reading)
            worst = max(float(reading.ratios.max()), amplitude / self._allowed_amplitude)
            self.resolved = worst <= 1
            if self.resolved:
                return reading.resolved()
            narrower = self._narrower(worst)
            may_align = width > (self._step or math.inf)
            stalled = not may_align and worst_before / worst < _LEAST_GAIN ** math.log2(narrowing)
            levels = None if narrower == width or stalled else levels_of(self.network, self.horizon, narrower)
            if levels is None or levels.work > _MOST_WORK:
                return reading.unresolved(amplitude * (amplitude > self._allowed_amplitude))
            worst_before, narrowing = worst, width / narrower
            self._solve(levels)

    def _narrower(self, worst: float) -> float:
        """The next width, for an error that is `worst` times too large. It falls with at least its square."""
        width = self._pyramid.width
        if self._step and self._step < width <= _LEAP * self._step:
            return self._at_most(self._step)
        return self._at_most(width / min(max(math.sqrt(worst), 2), 4))

    def _amplitude(self, times: Array, reading: Reading) -> float:
        """That of an oscillation which the cells may hide."""
        width, moments = self._pyramid.width, self._level(0)[:, :, 0]
        if width <= self._cycle:
            return 0.0
        mesh = width * np.arange(moments.shape[1] + 1)
        latest = float(times.max())
        amplitudes = oscillation.amplitudes(self.network, mesh, moments, self._cycle, latest, reading)
        return oscillation.LASTING * float(amplitudes.max())

    def _read(self, query: Query, terms: Terms, times: Array) -> Convolved:
        tables, points = self._packed_tables(query.mode), self._skeleton.points.followed
        precision = self.network.precision.relative
        parts = []
        for first in range(0, len(times), _TIMES_AT_ONCE):
            some = times[first : first + _TIMES_AT_ONCE]
            parts.append(Convolved.empty(query.output_count, len(some), cells=0))
            descend(tables, points, self._pyramid, terms, some, precision, parts[-1], thread_scratch())
        return Convolved.joined(parts)
