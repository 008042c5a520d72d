"""The densities of a solution at any time, in a form that needs no model and can be stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError, number
from fvsmp.frames import Columns, Labelled, Variable, WithAxes, led_by, stacked
from fvsmp.model.graph import Ages
from fvsmp.piecewise import Array, merged
from fvsmp.solver.densities.arrays import arrays_of, streams_from
from fvsmp.solver.densities.streams import Stream, pooled

_EQUAL_CELLS, _TAIL_CELLS = 200, 12
_IN_A_PANEL, _FINEST_CELL = np.arange(8) / 8, 1e-4
"""Cost: the fine cells of a panel, and their least width as a share of the usual ages."""
_UNSEEN = 1e-5
"""Cost: the equal age cells end where this share of a sojourn's time is still to come."""
_TRIAL_AGES = 0.9 ** np.arange(1, 60)
"""Cost: the shares of the oldest age at which that is looked for."""
_NO_TAIL = 1e-9
"""Range: a tail shorter than this share of the usual ages gets no cells."""
PAST_HORIZON = 1e-12
"""Range: a time may exceed the horizon by this share, as round-off."""


@dataclass(frozen=True)
class Density(WithAxes):
    """One state's probability at the time t, by age: cell averages, and point masses apart from them.

    `age` holds the centre of each cell, and `density` is per unit of age. `mean_age` is None if the state
    has no probability. The age is that of a named `clock`, if the model has any. `error` bounds that of the
    probability below any edge of a cell.

    >>> import fvsmp as fv
    >>> unit = fv.Model([fv.Transition("up", "down", rate=1)], initial="up", down=["down"])
    >>> never_left = fv.solve(unit).density("up", t=2)
    >>> never_left.atom_age, never_left.atom_mass.round(4)
    (array([2.]), array([0.1353]))
    """

    state: str
    t: float
    age: Array
    age_width: Array
    density: Array
    atom_age: Array
    atom_mass: Array
    probability: float
    mean_age: float | None
    clock: str | None = None
    error: float = 0.0

    def _labelled(self) -> Labelled:
        places = {"age": Variable(("age",), self.age), "atom_age": Variable(("atom_age",), self.atom_age)}
        variables = {
            "age_width": Variable(("age",), self.age_width),
            "density": Variable(("age",), self.density),
            "atom_mass": Variable(("atom_age",), self.atom_mass),
        }
        return Labelled(places, variables)

    def _columns(self) -> Columns:
        """The cells, and then the point masses. Their masses add up to the probability."""
        cells = {"age": self.age, "age_width": self.age_width, "density": self.density}
        cells = led_by({"kind": "cell"}, cells | {"mass": self.density * self.age_width})
        points = led_by({"kind": "point"}, {"age": self.atom_age, "mass": self.atom_mass})
        return led_by({"state": self.state, "t": self.t}, stacked([cells, points]))

    def __repr__(self) -> str:
        age = "" if self.mean_age is None else f", mean_age={self.mean_age:.6g}"
        clock = "" if self.clock is None else f", clock={self.clock!r}"
        return (
            f"Density({self.state!r}, t={self.t:g}{clock}, probability={self.probability:.6g}{age}, "
            f"{len(self.age)} cells, {len(self.atom_age)} point masses)"
        )


class _Span(NamedTuple):
    usual: float
    """The age that a stream seldom exceeds."""
    oldest: float
    """The age that it never does."""


class History:
    """The density of every state over its age, at any time up to `horizon`.

    It holds the inflows on the time `grid`, with the survival functions that carry them into the ages.
    `error` estimates the probability that a density misplaces.

    >>> import fvsmp as fv
    >>> unit = fv.Model([fv.Transition("up", "down", rate=1)], initial="up", down=["down"])
    >>> history = fv.solve(unit, horizon=5).history()
    >>> round(history.density(history.states.index("down"), t=2).probability, 4)
    0.8647
    """

    def __init__(
        self,
        states: Sequence[str],
        horizon: float,
        grid: Array,
        streams: Sequence[Stream],
        error: float,
        discrete: bool,
    ) -> None:
        self.states = tuple(states)
        self.horizon = horizon
        self.grid = grid
        self.error = error
        self.discrete = discrete
        self._streams: list[list[Stream]] = [[] for _ in states]
        for stream in streams:
            self._streams[stream.state].append(stream)
        self._cells: dict[int, Array] = {}

    def age_cells(self, state: int) -> Array:
        """The edges of a state's age cells: equal ones over its usual ages, then wider ones for the tail."""
        if state not in self._cells:
            spans = [self._span(stream) for stream in self._streams[state]]
            usual = max((span.usual for span in spans), default=0.0) or self.horizon
            oldest = max((span.oldest for span in spans), default=0.0)
            edges = np.linspace(0, usual, _EQUAL_CELLS + 1)
            if oldest > usual * (1 + _NO_TAIL):
                edges = np.append(edges, np.geomspace(usual, oldest, _TAIL_CELLS + 1)[1:])
            self._cells[state] = edges
        return self._cells[state]

    def _span(self, stream: Stream) -> _Span:
        earliest = min(stream.inflow.edges[0], stream.inflow.times.min(initial=0))
        usual = longest = min(self.horizon - earliest, stream.longest)
        if stream.rate:
            usual = min(longest, -np.log(_UNSEEN) / stream.rate)
        elif longest > 0:
            edges = merged(stream.occupancy.edges, longest * _TRIAL_AGES, low=0, high=longest)
            beyond = np.abs(stream.occupancy.on(edges).masses()[0])[::-1].cumsum()[::-1]
            usual = edges[np.count_nonzero(beyond > _UNSEEN * beyond[0])]
        return _Span(stream.entry_age + usual, stream.entry_age + longest)

    def density(self, state: int, t: float) -> Density:
        """That of the state at this position in `states`."""
        return self._density(state, t, is_fine=False)

    def _density(self, state: int, t: float, is_fine: bool) -> Density:
        """Cells that are to be fine follow the solution's own panels, so a narrow ridge has its height."""
        t = number("t", t, low=0)
        if t > self.horizon * (1 + PAST_HORIZON):
            raise InputError(f"t = {t:g} is beyond the horizon, {self.horizon:g}")
        if self.discrete and not t.is_integer():
            raise InputError(f"in discrete time, t must be a whole number, got {t:g}")
        parts = [stream.ages(t) for stream in self._streams[state]]
        edges = _finer(self.age_cells(state), parts) if is_fine else self.age_cells(state)
        masses, age_sum = _in_cells(parts, edges)
        atom_age, atom_mass = _point_masses(parts)

        # Within its error a cell may undershoot 0. The mass that clipping adds is taken back from the rest.
        spread = min(max(float(masses.sum()), 0.0), 1.0)
        masses = np.maximum(masses, 0)
        masses *= spread / (masses.sum() or 1)
        probability = min(spread + float(atom_mass.sum()), 1.0)
        age_sum = max(age_sum + float(atom_age @ atom_mass), 0.0)
        widths = np.diff(edges)
        return Density(
            state=self.states[state],
            t=t,
            age=edges[:-1] + widths / 2,
            age_width=widths,
            density=masses / widths,
            atom_age=atom_age,
            atom_mass=atom_mass,
            probability=probability,
            mean_age=age_sum / probability if probability > 0 else None,
            error=self.error,
        )

    def _streams_in(self, state: int) -> Sequence[Stream]:
        return self._streams[state]

    def to_arrays(self) -> dict[str, Array]:
        """Everything as flat arrays, as a result file holds it."""
        return {
            "horizon": np.array([self.horizon]),
            "error": np.array([self.error]),
            "grid": self.grid,
            "discrete": np.array([self.discrete], dtype=np.int8),
            **arrays_of([stream for own in self._streams for stream in own]),
        }

    @classmethod
    def from_arrays(cls, states: Sequence[str], arrays: Mapping[str, Array]) -> "History":
        """The inverse of `to_arrays`."""
        return cls(
            states,
            horizon=float(arrays["horizon"][0]),
            grid=np.asarray(arrays["grid"]),
            streams=streams_from(arrays),
            error=float(arrays["error"][0]),
            discrete=bool(arrays["discrete"][0]),
        )

    def __repr__(self) -> str:
        cells = len(self.grid) - 1
        return f"History({len(self.states)} states, horizon={self.horizon:g}, {cells} time cells)"


def _finer(edges: Array, parts: Sequence[Ages]) -> Array:
    panels = [part.density.edges for part in parts if part.density is not None]
    inner = [(own[:-1, None] + np.diff(own)[:, None] * _IN_A_PANEL).ravel() for own in panels]
    step = _FINEST_CELL * edges[_EQUAL_CELLS]
    return merged(*(np.round(own / step) * step for own in (edges, *inner)), low=0, high=edges[-1])


def _in_cells(parts: Sequence[Ages], edges: Array) -> tuple[Array, float]:
    """The densities' mass in each cell, of which the last takes all older ages, and ∫ age · density."""
    masses = np.zeros(len(edges) - 1)
    age_sum = 0.0
    for table in (part.density for part in parts if part.density is not None):
        tail = table.tail()
        beyond = tail(np.maximum(edges[:-1], table.edges[0]))[0]
        masses += beyond - np.append(beyond[1:], 0)
        age_sum += float(tail.totals()[0] + table.edges[0] * beyond[0])
    return masses, age_sum


def _point_masses(parts: Sequence[Ages]) -> tuple[Array, Array]:
    """The ages in order, and their masses."""
    together = pooled(part._replace(density=None) for part in parts)
    if not together:
        return np.empty(0), np.empty(0)
    ages, masses = together[0].atom_age, together[0].atom_mass
    order = np.argsort(ages)
    order = order[masses[order] > 0]
    return ages[order], np.minimum(masses[order], 1)
