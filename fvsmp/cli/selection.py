"""Which of a result file's densities `fvsmp inspect` is asked for."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fvsmp.errors import InputError, number, unknown
from fvsmp.files.results.reading import StoredResult
from fvsmp.solver.densities.history import Density
from fvsmp.solver.densities.snapshots import JointDensity, chosen_clocks

_MOST_STATES, _MOST_VIEWS = 12, 24


class View(NamedTuple):
    """A state, by its one age, by one named clock or by two."""

    state: str
    clock: Any


class Selection:
    """The states, times and clocks on the command line, checked. `needs_densities` if any are to be read."""

    def __init__(
        self,
        stored: StoredResult,
        states: Sequence[str],
        times: Sequence[float],
        clocks: Sequence[str],
        needs_densities: bool,
    ) -> None:
        self._stored, self.clocks = stored, tuple(clocks)
        self._named = list(dict.fromkeys(states))
        for state in self._named:
            if state not in stored.states:
                raise unknown("state", state, stored.states)
        self._check_clocks()
        self._by_clocks = bool(stored.clocks) and needs_densities
        self._running = self._running_clocks() if self._by_clocks else {}
        self.times = [self._time(t) for t in times]
        self.states = self._named or [state for state in stored.states if self._views(state)]
        """All that are exported."""
        if not self.states:
            raise InputError(f'no state has both of the clocks "{clocks[0]}" and "{clocks[-1]}"')
        for state in self._named if self._by_clocks else ():
            chosen_clocks(self.clocks or self._running[state][:1], state, self._running[state])

    def _check_clocks(self) -> None:
        if self.clocks and not self._stored.clocks:
            raise InputError("--clock: this model has no named clocks, so its densities are over one age")
        if not len(set(self.clocks)) == len(self.clocks) <= 2:
            raise InputError("--clock takes one name, or two different ones")
        for name in self.clocks:
            if name not in self._stored.clocks:
                raise unknown("clock", name, self._stored.clocks)

    def _running_clocks(self) -> dict[str, list[str]]:
        snapshots = self._stored.over_clocks
        return {state: snapshots.clocks_in(index) for index, state in enumerate(snapshots.states)}

    def _time(self, t: float) -> float:
        stored = self._stored
        if t > stored.horizon:
            raise InputError(
                f"--time {t:g} is past the horizon {stored.horizon:.17g}; run the case with a longer one"
            )
        if stored.discrete and not t.is_integer():
            raise InputError(f"--time {t:g}: this model runs in discrete time, so give a whole number")
        t = number("--time", t, low=0)
        return float(stored.snapshots[stored.over_clocks.position(t)]) if self._by_clocks else t

    def _views(self, state: str) -> list[View]:
        if not self._by_clocks:
            return [View(state, None)]
        if not self.clocks:
            return [View(state, clock) for clock in self._running[state]]
        if not set(self.clocks) <= set(self._running[state]):
            return []
        return [View(state, self.clocks if len(self.clocks) == 2 else self.clocks[0])]

    @property
    def shown(self) -> list[str]:
        """The states that were named, or else the likeliest."""
        if self._named:
            return self._named
        shares = dict(zip(self._stored.states, self._stored.probability.mean(axis=0), strict=True))
        widest = max(len(self._views(state)) for state in self.states)
        count = int(np.clip(_MOST_VIEWS // widest, 1, _MOST_STATES))
        chosen = set(sorted(self.states, key=lambda state: -shares[state])[:count])
        return [state for state in self.states if state in chosen]

    def views(self, states: Sequence[str]) -> list[View]:
        return [view for state in states for view in self._views(state)]

    def densities(self, states: Sequence[str]) -> Iterator[Density | JointDensity]:
        """At the times that were named, or else at the last snapshot."""
        times = self.times or [float(self._stored.snapshots[-1])]
        return (self._stored.density(state, t, clock) for state, clock in self.views(states) for t in times)
