"""Semi-Markov processes whose states fill an interval (Limnios, 2012)."""

import copy
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from itertools import product
from typing import Any, Self

import numpy as np

from fvsmp.errors import InputError, located, number, numbers
from fvsmp.laws.foreign import as_law
from fvsmp.laws.hazard import of_age
from fvsmp.laws.jumps import unseen_edges
from fvsmp.model import checks, named_clocks, smoothness
from fvsmp.model.graph import Clock, Graph
from fvsmp.model.interpolation import Nodes
from fvsmp.model.model import Model, check_time, copied
from fvsmp.model.start import STEADY, index_of, start_of
from fvsmp.model.transition import Reward, State
from fvsmp.piecewise import WEIGHTS, Array, fit, merged, nodes

_LEVELS = ((1, 4), (1, 6), (1, 9), (1, 13), (2, 11), (4, 10))
"""Panels between two breaks, and nodes on each."""
_CELLS = 600
_TARGETS = (0.618034 * np.arange(1, 9) % 1).reshape(2, -1)
"""Two sets of points y, as shares of the interval, at which jump(x, y) is searched for breaks in x."""
_SAME_BREAK, _SAME_END = 1e-6, 1e-8
"""Within these shares of the interval, two breaks that were found are one, and one is an end of a panel."""


class Continuum(Model):
    """From the state x, the process jumps after a time of law `sojourn(x)` to y, of density `jump(x, y)`.

    `up` lists the parts (low, high) of `interval` in which the system works. Measures see two
    states, "up" and "down". `initial` is a point, a density over the interval, or "steady". List in
    `breaks` the points where a function has a kink or a jump, apart from y = x and the ends of `up`.
    Those in x that are left out are searched for.

    >>> import fvsmp as fv
    >>> def sojourn(x):
    ...     return fv.weibull(abs(x) + 1, 1)
    >>> fv.Continuum((-2, 2), lambda x, y: (2 - abs(y)) / 4, sojourn, up=[(0, 2)], initial=1)
    Continuum(interval=(-2.0, 2.0), up=[(0.0, 2.0)], initial=1.0)
    """

    interval: tuple[float, ...]
    jump: Callable[..., Any]
    sojourn: Callable[[float], Any]
    up: list[tuple[float, ...]]
    breaks: tuple[float, ...]
    states = ("up", "down")
    down = ("down",)
    transitions = ()
    exact = False

    def __init__(
        self,
        interval: tuple[float, float],
        jump: Callable[..., Any],
        sojourn: Callable[[float], Any],
        up: Iterable[tuple[float, float]],
        initial: Any,
        *,
        breaks: Iterable[float] = (),
        initial_age: Any = 0.0,
        time: str = "continuous",
        rewards: Mapping[str, Reward] | None = None,
    ) -> None:
        if not callable(jump) or not callable(sojourn):
            raise InputError("jump(x, y) and sojourn(x) must be functions")
        check_time(time)
        vars(self).update(
            interval=_span("interval", interval),
            breaks=numbers("breaks", breaks),
            jump=jump,
            sojourn=sojourn,
            time=time,
            rewards=dict(rewards or {}),
        )
        self._check_rewards(set(product(self.states, repeat=2)))
        self._settle(self._spans("up", up), initial, initial_age)

    def index(self, state: State) -> int:
        return index_of(state, {"up": 0, "down": 1})

    def _spans(self, name: str, parts: Any) -> list[tuple[float, ...]]:
        if not isinstance(parts, Iterable):
            raise InputError(f"{name} must be a list of pairs (low, high), got {parts!r:.60}")
        return [_span(f"each part of {name}", part, *self.interval) for part in parts]

    def _settle(self, up: list[tuple[float, ...]], initial: Any, initial_age: Any) -> None:
        if isinstance(initial, str) and initial != STEADY:
            try:
                initial = float(initial.replace(" ", "").removeprefix("x="))
            except ValueError:
                raise InputError(f'initial must be a point, a density or "steady", got "{initial}"') from None
        if not callable(initial) and initial != STEADY:
            initial = number("initial", initial, low=self.interval[0], high=self.interval[1])
        vars(self).update(up=up, initial=initial, initial_age=copied(initial_age))
        checks.check(self.graph())

    def replace(
        self, *, initial: Any = None, initial_age: Any = None, down: Any = None, clock_ages: Any = None
    ) -> Self:
        """The same process with another start, or with `down` as a list of parts (low, high)."""
        up = self.up
        if down is not None:
            up, reached = [], self.interval[0]
            for low, high in [*sorted(self._spans("down", down)), (self.interval[1],) * 2]:
                if low > reached:
                    up.append((reached, low))
                reached = max(reached, high)
        named_clocks.ages(clock_ages, self.clocks)
        if initial_age is None:
            initial_age = self.initial_age if initial is None else 0.0
        other = copy.copy(self)
        other._settle(up, self.initial if initial is None else initial, initial_age)
        return other

    @cached_property
    def _found_breaks(self) -> Array:
        """Those in x that are not listed. One of jump(x, y) counts if it does not move with y."""
        low, high = self.interval
        ends = merged(self.breaks, low=low, high=high)

        def of_sojourn(x: float) -> list[float]:
            with located(f"at x={x:g}"):
                return smoothness.law_features(self.sojourn(x))

        def of_jump(targets: Array, x: float) -> list[float]:
            with located(f"at x={x:g}"):
                return list(np.arctan((high - low) * of_age(partial(self.jump, x), targets)))

        some, others = (smoothness.breaks(partial(of_jump, low + (high - low) * y), ends) for y in _TARGETS)
        near = _SAME_BREAK * (high - low)
        fixed = some[(np.abs(np.subtract.outer(some, others)) < near).any(axis=1)]
        found = np.sort(np.append(smoothness.breaks(of_sojourn, ends), fixed))
        return found[np.diff(found, prepend=-np.inf) >= near]

    def graph(self, level: int = 0, *, cells: bool = False) -> Graph:
        ends = merged(self.breaks, np.ravel(self.up), low=self.interval[0], high=self.interval[1])
        if level or cells:
            distances = np.abs(np.subtract.outer(self._found_breaks, ends)).min(axis=1)
            ends = np.union1d(ends, self._found_breaks[distances > _SAME_END * (ends[-1] - ends[0])])
        panels, order = (max(_CELLS // (len(ends) - 1), 20), 1) if cells else _LEVELS[level]
        mesh = Nodes.between(ends, panels, order)
        points = mesh.points.tolist()
        if callable(self.initial):
            with located("initial"):
                masses = self._landing(self.initial, mesh, ())
        else:
            points += [] if self.initial == STEADY else [self.initial]
            masses = np.eye(len(points))[-1]
        unit = start_of(STEADY if self.initial == STEADY else "x", self.initial_age, {"x": 0})
        start = unit and tuple(unit[0].moved(state, mass) for state, mass in enumerate(masses) if mass)
        down = np.array([not any(low <= x <= high for low, high in self.up) for x in points])
        clocks = [[self._clock(x, mesh)] for x in points]
        return Graph(
            [f"x={x:g}" for x in points], down.astype(int), down, clocks, start, self.time == "discrete"
        )

    def _clock(self, x: float, mesh: Nodes) -> Clock:
        with located(f"at x={x:g}"):
            law = as_law(self.sojourn(x))
            if not checks.suits_time(law, self.time == "discrete"):
                raise InputError(f"the sojourn {law!r} does not suit {self.time} time")
            shares = self._landing(lambda y: self.jump(x, y), mesh, (x,))
        return Clock(law, tuple(np.flatnonzero(shares).tolist()), tuple(shares[shares != 0].tolist()))

    def _landing(self, density: Callable[..., Any], mesh: Nodes, kinks: tuple[float, ...]) -> Array:
        """∫ density ℓ_k for each node: exact enough, even if the density is narrow or has jumps."""

        def checked(y: Array) -> Array:
            values = of_age(density, y)
            sound = (values >= 0) & np.isfinite(values)
            if not sound.all():
                raise InputError(f"the density is negative, infinite or NaN at y={y.flat[sound.argmin()]:g}")
            return values[None]

        low, high = self.interval
        edges = merged(mesh.edges, kinks, np.linspace(low, high, 17), low=low, high=high)
        tabulated = partial(fit, checked, edges, 1e-11, 1e-14)
        table, _ = tabulated()
        if abs(table.totals()[0] - 1) > 1e-10:  # a jump may have hidden beside an edge
            table, _ = tabulated(cuts=partial(unseen_edges, partial(of_age, density)))
        y = nodes(table.edges)
        mass = table(y)[0] * WEIGHTS * table.widths[:, None]
        if abs(mass.sum() - 1) > 1e-6:
            raise InputError(f"the density integrates to {mass.sum():.8g} over the interval, not to 1")
        if mesh.order == 1:
            return np.histogram(y, mesh.edges, weights=np.maximum(mass, 0))[0] / mass.sum()
        return np.tensordot(mesh.weights(y), mass / mass.sum(), 2)

    def _key(self) -> tuple[object, ...]:
        return *super()._key(), self.interval, self.jump, self.sojourn, self.up, self.breaks

    def __repr__(self) -> str:
        return f"Continuum(interval={self.interval}, up={self.up}, initial={self.initial!r})"


def _span(name: str, pair: Any, low: float = -np.inf, high: float = np.inf) -> tuple[float, ...]:
    ends = numbers(name, pair, low=low, high=high)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"{name} must be a pair (low, high) with low < high, got {pair!r:.60}")
    return ends
