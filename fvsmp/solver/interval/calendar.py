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
from fvsmp.engine import Query
from fvsmp.model.classes import reachable
from fvsmp.model.graph import Ages, Clock, Graph, fresh
from fvsmp.piecewise import Array, Mask
from fvsmp.settings import Settings
from fvsmp.solver.core import Solver
from fvsmp.solver.interval.passage import Passages, passages
from fvsmp.solver.interval.plane import UP
from fvsmp.solver.problem import Problem
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.reduction import Reduction
from fvsmp.solver.spells.risks import Outlet
from fvsmp.solver.spells.spell import Memoryless, Spell, Tabulated

_MOST_STRETCHES, _MOST_PHASES = 20_000, 4
"""Cost: states × periods, and the distinct ages of the start. Beyond them, the plane alone is used."""
_WHOLE_PERIOD, _NO_REST = 1e-12, 1e-11
"""Error: a window within these shares of a whole number of periods, below or above, has that number."""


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

    def spells(self, states: Sequence[int], entry_age: float, precision: Precision) -> list[Spell]:
        return [self._spells[states[0]]]


class Window(NamedTuple):
    """The stretches of one window, as a process in downtime."""

    solver: Solver
    stretches: list[_Stretch]
    through: Mask

    def probability(self, side: int, downtime: Array, goal: Goal) -> Approximation:
        """P(kept) for the side `UP` and P(breach) for `DOWN`."""
        counted = self.through if side == UP else ~self.through
        value, error, _ = self.solver.curve(Query(counted), downtime, goal)
        return Approximation(value[0], error[0])

    def survivors(self, downtime: Array, goal: Goal, rough: bool) -> tuple[Ages, ...]:
        """The law of (state, age) at the end, on the paths that kept the promise. `rough` adds its error."""
        ends = [self.stretches[k] for k in np.flatnonzero(self.through)]
        outputs = np.maximum(self.through.cumsum() - 1, 0)
        value, error, _ = self.solver.curve(Query(self.through, outputs=outputs), downtime, goal)
        masses = value + error / 2 if rough else value
        return tuple(
            Ages(end.state, np.array([end.age]), mass) for end, mass in zip(ends, masses, strict=True)
        )


class Calendar:
    """A process whose ages all restart at `period`, for windows up to `longest` and downtimes to `most`."""

    def __init__(self, solver: Solver, period: float, longest: float, most: float) -> None:
        graph = solver.graph
        self.solver = solver
        self._period = period
        self._most = most
        self._timers = [next((c for c in own if _is_timer(c, period)), None) for own in graph.clocks]
        others = [[clock for clock in own if not _is_timer(clock, period)] for own in graph.clocks]
        within = graph._replace(clocks=_without_needless_ages(others))
        self._within_period = Solver(Problem(within, solver.settings), solver.floor)
        self._tolerance = solver.tolerance / (2 + longest / period)  # the errors of the stretches add up
        self._passages: dict[tuple[int, float, float], Passages] = {}

    @classmethod
    def of(cls, solver: Solver, longest: float, most: float) -> "Calendar | None":
        """The calendar, if the process has one that runs through both up and down states."""
        graph = solver.graph
        if graph.discrete or not solver.reduction.keeps_ages:
            return None
        restarts = [
            clock
            for own in graph.clocks
            for clock in own
            if not clock.keep_age and any(graph.clocks[target] for target in clock.targets)
        ]
        period = restarts[0].law.end if restarts else 0.0
        moving = [part for part in solver.start if graph.clocks[part.state]]
        suits = (
            0 < period < math.inf
            and all(_is_timer(clock, period) for clock in restarts)
            and all(any(_is_timer(clock, period) for clock in own) for own in graph.clocks if own)
            and all(part.density is None for part in moving)
            and len({age for part in moving for age in part.atom_age.tolist()}) <= _MOST_PHASES
            and len(graph.clocks) * longest / period <= _MOST_STRETCHES
        )
        return cls(solver, period, longest, most) if suits else None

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
        for part in self.solver.start:
            aged = zip(part.atom_age.tolist(), part.atom_mass.tolist(), strict=True)
            for age, mass in aged if self._timers[part.state] else [(0.0, part.mass)]:
                start.append(fresh(number(self._first(part.state, age, length)), mass))
        spells: list[Spell] = []
        for own, stretch in enumerate(stretches):  # the list grows on the way
            if not (stretch.periods or stretch.rest):
                spells.append(Memoryless.absorbing(own))
                continue
            both = self._passages_of(stretch)
            passage = both.rough if rough else both.fine
            outlets = []
            for state in passage.states:
                following, shares = self._after(stretch, state)
                outlets.append(Outlet(own, tuple(map(number, following)), shares, keep_age=False))
            spells.append(Tabulated(passage.table, (own,), outlets, breaks=passage.breaks, lost=passage.lost))

        count = len(stretches)
        through = np.array([not spell.outlets for spell in spells])
        graph = Graph([""] * count, np.arange(count), through, [()] * count, tuple(start))
        settings = Settings(tolerance=self.solver.tolerance)
        solver = Solver(Problem(graph, settings, _Given(graph, spells)), self.solver.floor)
        return Window(solver, stretches, through)

    def _first(self, state: int, age: float, length: float) -> _Stretch:
        periods = math.floor((age + length) / self._period * (1 + _WHOLE_PERIOD))
        rest = age + length - periods * self._period if periods else length
        rest = float(f"{rest:.13g}") if rest > _NO_REST * length else 0.0  # equal rests share a passage
        return _Stretch(state, age, periods, rest)

    def _after(self, stretch: _Stretch, state: int) -> tuple[list[_Stretch], tuple[float, ...]]:
        """What follows a stretch that ends in this state, and with which shares."""
        if not stretch.periods:
            return [_Stretch(state, stretch.age + stretch.rest, periods=0, rest=0.0)], (1.0,)
        timer = self._timers[state]
        targets, shares = (timer.targets, timer.shares) if timer else ((state,), (1.0,))
        if callable(shares):
            shares = tuple(shares(np.array([self._period]))[:, 0].tolist())
        return [_Stretch(target, 0.0, stretch.periods - 1, stretch.rest) for target in targets], shares

    def _passages_of(self, stretch: _Stretch) -> Passages:
        length = self._period - stretch.age if stretch.periods else stretch.rest
        key = stretch.state, stretch.age, length
        if key not in self._passages:
            start = Ages(stretch.state, np.array([stretch.age]), np.ones(1))
            solver = self._within_period.restarted((start,), self._tolerance)
            self._passages[key] = passages(solver, length, self._most)
        return self._passages[key]


def _is_timer(clock: Clock, period: float) -> bool:
    """Whether a clock restarts the age at exactly this period."""
    law = clock.law
    racing = clock.probability is None and not clock.keep_age
    return racing and law.end == period and not law.has_density and len(law.atoms(period)[0]) == 1


def _without_needless_ages(clocks: list[list[Clock]]) -> list[list[Clock]]:
    """An age need not be kept if no hazard reads it before it restarts."""
    heirs = [[target for clock in own if clock.keep_age for target in clock.targets] for own in clocks]
    reads_age = [
        any(clock.law.constant_rate is None or callable(clock.shares) for clock in own) for own in clocks
    ]

    def needed(clock: Clock) -> bool:
        return clock.keep_age and any(reads_age[state] for state in reachable(heirs, clock.targets))

    return [[clock._replace(keep_age=needed(clock)) for clock in own] for own in clocks]
