"""Models in which one calendar runs through all states, as with periodic proof tests.

There the age restarts only at the multiples of a period, so the entries lie on diagonal lines of the
plane, which its cells cannot hold. Instead, the plane gives the law of the downtime within one period. The
periods of a window then form a semi-Markov process whose time is the downtime, and the promise is kept if
that process is through by the time D.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation, Goal
from fvsmp.model.classes import reachable
from fvsmp.model.graph import Ages, Clock, Graph, fresh
from fvsmp.piecewise import Array, Mask
from fvsmp.settings import Settings
from fvsmp.solver.core import Process
from fvsmp.solver.interval.passage import Passage, passages
from fvsmp.solver.interval.plane import UP
from fvsmp.solver.spells.network import Query
from fvsmp.solver.spells.reduction import Reduction
from fvsmp.solver.spells.risks import Outlet
from fvsmp.solver.spells.spell import Memoryless, Precision, Spell, median

_MOST_STRETCHES = 20_000
_MOST_PHASES = 4


class _Stretch(NamedTuple):
    """A state at an age, with so many restarts and then a rest to go. With neither, it is through."""

    state: int
    age: float
    periods: int
    rest: float


class _Given(Reduction):
    """Spells that have been made already."""

    def __init__(self, graph: Graph, spells: list[Spell]) -> None:
        super().__init__(graph)
        self._spells = spells

    def spells(self, states: Sequence[int], anchor: float, precision: Precision) -> list[Spell]:
        return [self._spells[states[0]]]


class Window(NamedTuple):
    """The stretches of one window as a process in downtime."""

    process: Process
    stretches: list[_Stretch]
    through: Mask

    def probability(self, side: int, downtime: Array, goal: Goal) -> Approximation:
        """P(kept) for the side `UP` and P(breach) for `DOWN`."""
        value, error, _ = self.process.curve(Query(self.through == (side == UP)), downtime, goal)
        return Approximation(value[0], error[0])

    def survivors(self, downtime: Array, goal: Goal, rough: bool) -> tuple[Ages, ...]:
        """The law of (state, age) at the end, on the paths that kept the promise. `rough` adds its error."""
        ends = np.flatnonzero(self.through)
        outputs = np.maximum(self.through.cumsum() - 1, 0)
        value, error, _ = self.process.curve(Query(self.through, outputs=outputs), downtime, goal)
        masses = value + error / 2 * rough
        return tuple(
            Ages(self.stretches[end].state, np.array([self.stretches[end].age]), mass)
            for end, mass in zip(ends.tolist(), masses, strict=True)
        )


class Calendar:
    """A process whose ages all restart at `period`, for windows up to `longest` and downtimes to `most`."""

    def __init__(self, process: Process, period: float, longest: float, most: float) -> None:
        self.process, self.period, self.most = process, period, most
        graph = process.graph
        self._timers = [next((c for c in own if _is_timer(c, period)), None) for own in graph.clocks]
        clocks = [[clock for clock in own if not _is_timer(clock, period)] for own in graph.clocks]
        self._within = Process(graph._replace(clocks=_without_needless_ages(clocks)), process.settings)
        self._within.floor = process.floor
        self._tolerance = process.tolerance / (2 + longest / period)
        self._passages: dict[tuple[int, float, float], tuple[Passage, Passage]] = {}

    @classmethod
    def of(cls, process: Process, longest: float, most: float) -> "Calendar | None":
        """The calendar, if the process has one that runs through both up and down states."""
        graph = process.graph
        if graph.discrete or not process.reduction.keeps_ages:
            return None
        restarts = [
            c
            for own in graph.clocks
            for c in own
            if not c.keep_age and any(graph.clocks[to] for to in c.targets)
        ]
        period = restarts[0].law.end if restarts else 0.0
        moving = [part for part in process.start if graph.clocks[part.state]]
        suits = (
            0 < period < math.inf
            and all(_is_timer(clock, period) for clock in restarts)
            and all(any(_is_timer(clock, period) for clock in own) for own in graph.clocks if own)
            and all(part.density is None for part in moving)
            and len({age for part in moving for age in part.atom_age.tolist()}) <= _MOST_PHASES
            and len(graph.clocks) * longest / period <= _MOST_STRETCHES
        )
        return cls(process, period, longest, most) if suits else None

    def window(self, length: float, rough: bool) -> Window:
        """The window that opens at the start."""
        numbers: dict[_Stretch, int] = {}
        stretches: list[_Stretch] = []

        def number(stretch: _Stretch) -> int:
            if stretch not in numbers:
                numbers[stretch] = len(stretches)
                stretches.append(stretch)
            return numbers[stretch]

        start = []
        for part in self.process.start:
            aged = zip(part.atom_age.tolist(), part.atom_mass.tolist(), strict=True)
            for age, mass in aged if self._timers[part.state] else [(0.0, part.mass)]:
                start.append(fresh(number(self._first(part.state, age, length)), mass))
        spells: list[Spell] = []
        for index, stretch in enumerate(stretches):  # the list grows on the way
            if not (stretch.periods or stretch.rest):
                spells.append(Memoryless(index, [], 0.0, 0.0))
                continue
            table, states, marks, defect = self._passage(stretch)[rough]
            outlets = []
            for state in states:
                following, shares = self._after(stretch, state)
                outlets.append(Outlet(index, tuple(map(number, following)), shares, False))
            spells.append(Spell(table, (index,), outlets, median(table), marks, defect))
        count = len(stretches)
        through = np.array([not spell.outlets for spell in spells])
        graph = Graph([""] * count, np.arange(count), through, [()] * count, tuple(start))
        process = Process(graph, Settings(tolerance=self.process.tolerance))
        process.reduction, process.floor = _Given(graph, spells), self.process.floor
        return Window(process, stretches, through)

    def _first(self, state: int, age: float, length: float) -> _Stretch:
        periods = math.floor((age + length) / self.period * (1 + 1e-12))
        rest = age + length - periods * self.period if periods else length
        return _Stretch(state, age, periods, float(f"{rest:.13g}") if rest > 1e-11 * length else 0.0)

    def _after(self, stretch: _Stretch, state: int) -> tuple[list[_Stretch], tuple[float, ...]]:
        """What follows a stretch that ends in this state, and with which shares."""
        if not stretch.periods:
            return [_Stretch(state, stretch.age + stretch.rest, 0, 0.0)], (1.0,)
        timer = self._timers[state]
        targets, shares = (timer.targets, timer.shares) if timer else ((state,), (1.0,))
        if callable(shares):
            shares = tuple(shares(np.array([self.period]))[:, 0].tolist())
        return [_Stretch(target, 0.0, stretch.periods - 1, stretch.rest) for target in targets], shares

    def _passage(self, stretch: _Stretch) -> tuple[Passage, Passage]:
        state, age, periods, rest = stretch
        key = state, age, self.period - age if periods else rest
        if key not in self._passages:
            process = self._within.restarted((Ages(state, np.array([age]), np.ones(1)),), self._tolerance)
            self._passages[key] = passages(process, key[2], self.most)
        return self._passages[key]


def _is_timer(clock: Clock, period: float) -> bool:
    law = clock.law
    racing = clock.probability is None and not clock.keep_age
    return racing and law.end == period and not law.has_density and len(law.atoms(period)[0]) == 1


def _without_needless_ages(clocks: list[list[Clock]]) -> list[list[Clock]]:
    """An age need not be kept if no hazard reads it before it restarts."""
    kept = [[to for clock in own if clock.keep_age for to in clock.targets] for own in clocks]
    reads = [
        any(clock.law.constant_rate is None or callable(clock.shares) for clock in own) for own in clocks
    ]

    def needed(clock: Clock) -> bool:
        return clock.keep_age and any(reads[state] for state in reachable(kept, clock.targets))

    return [[clock._replace(keep_age=needed(clock)) for clock in own] for own in clocks]
