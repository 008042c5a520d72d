"""What can be said of a model without solving it: its classes, its sojourns, and what cannot happen."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from fvsmp.errors import located
from fvsmp.laws.base import power_tail
from fvsmp.laws.hazard import HazardFunction
from fvsmp.model.classes import components, reachable
from fvsmp.model.continuum import Continuum
from fvsmp.model.graph import Clock, cumulative_hazard, drawn_first, oldest
from fvsmp.model.model import Model
from fvsmp.model.slips import likely_slips
from fvsmp.model.start import StateLaw
from fvsmp.model.transition import GivenPrevious
from fvsmp.piecewise import Array, fit, merged, octaves
from fvsmp.simulation import tables

STATE_HEADER = ("state", "works", "class", "mean sojourn", "")
_LISTED = 6


class Description:
    """`classes` are the sets of states that lead to each other, in the order of the model's states."""

    def __init__(self, model: Model) -> None:
        self.model, self._graph = model, model.graph()
        graph, size = self._graph, len(model.states)
        self._successors: list[list[int]] = [[] for _ in range(size)]
        self._kept: set[int] = set()
        self._idle: dict[str, None] = {}
        for state, clocks in enumerate(graph.clocks):
            last = oldest(clocks)
            for clock in clocks:
                targets = graph.label[list(clock.targets)].tolist()
                if tables.can_win(clock, last):
                    self._successors[graph.label[state]] += targets
                    self._kept.update(targets if clock.keep_age else ())
                elif model.exact:
                    named = ", ".join(model.states[target] for target in targets)
                    self._idle[f"{model.states[state]} -> {named}"] = None
        roots = [0] if graph.start is None else [part.state for part in graph.start]
        self._reached = set(reachable(self._successors, graph.label[roots].tolist()))
        self._members = sorted(map(sorted, components(self._successors)))
        self.classes = [[model.states[state] for state in members] for members in self._members]
        self.unreachable = [name for state, name in enumerate(model.states) if state not in self._reached]

    def validate(self) -> None:
        """Evaluate every formula at the ages that can be reached, which raises `InputError` for a bad one."""
        for name, clocks in zip(self._graph.names, self._graph.clocks, strict=True):
            if any(isinstance(clock.law, HazardFunction) or callable(clock.shares) for clock in clocks):
                with located(f'state "{name}"'):
                    last = tables.reach(clocks, 0.0)
                    for clock in clocks:
                        if callable(clock.shares):
                            tables.share_line(clock, last, self._graph.discrete)

    @cached_property
    def kinds(self) -> list[str]:
        """For each class: "absorbing", "recurrent" if it is never left, or "transient"."""
        kinds = []
        for members in self._members:
            following = {other for state in members for other in self._successors[state]}
            kinds.append(
                "transient" if following - set(members) else "recurrent" if following else "absorbing"
            )
        return kinds

    @cached_property
    def _dependent(self) -> set[str]:
        return {t.source for t in self.model.transitions if isinstance(t.law, GivenPrevious)}

    def mean_sojourn(self, state: str) -> float | None:
        """The mean time to the next jump from age 0. None where a state stands for a family of laws."""
        if isinstance(self.model, Continuum) or state in self._dependent:
            return None
        return _mean(self._graph.clocks[self.model.index(state)])

    def summary(self) -> list[tuple[str, str]]:
        """The main facts, each with a heading."""
        model = self.model
        start = (
            "the law of an earlier solution" if isinstance(model.initial, StateLaw) else _start(model.initial)
        )
        start += f", at age {model.initial_age!s:.80}" if model.initial_age != 0 else ""
        if isinstance(model, Continuum):
            up = ", ".join(f"[{low:g}, {high:g}]" for low, high in model.up) or "nowhere"
            states = f"the interval [{model.interval[0]:g}, {model.interval[1]:g}], up on {up}"
            return [
                ("Process", f"semi-Markov on continuous states, {model.time} time"),
                ("States", states),
                ("Start", start),
            ]
        kinds = [f"{self.kinds.count(kind):,} {kind}" for kind in dict.fromkeys(self.kinds)]
        return [
            ("Process", f"{self._process()}, {model.time} time"),
            ("States", f"{len(model.states):,}, of which {len(model.down):,} down"),
            ("Transitions", f"{len(model.transitions):,}"),
            ("Classes", ", ".join(kinds)),
            ("Start", start),
            *([("Rewards", _listed(list(model.rewards)))] if model.rewards else []),
        ]

    def _process(self) -> str:
        if self._dependent:
            return "semi-Markov with laws that depend on the previous age"
        clocks = [clock for own in self._graph.clocks for clock in own]
        plain = (clock.probability is None and not callable(clock.shares) for clock in clocks)
        if all(plain) and all(clock.law.constant_rate for clock in clocks):
            return "Markov"
        return "Markov regenerative (some jumps keep the age)" if self._kept else "semi-Markov"

    def state_rows(self, most: int) -> Iterator[list[str]]:
        """The first states, under `STATE_HEADER`."""
        place = {state: number for number, members in enumerate(self._members) for state in members}
        down = set(self.model.down)
        for state, name in enumerate(self.model.states[:most]):
            mean, number = self.mean_sojourn(name), place[state]
            remarks = ["unreachable"] * (state not in self._reached)
            remarks += ["may inherit an age; the mean is from age 0"] * (state in self._kept)
            yield [
                name,
                "down" if name in down else "up",
                self.kinds[number] + (f" {number + 1}" if len(self._members) > 1 else ""),
                "varies" if mean is None else f"{mean:.6g}",
                "; ".join(remarks),
            ]

    def warnings(self) -> Iterator[str]:
        """What is allowed, but is often a slip."""
        yield from likely_slips(self.model)
        if self.unreachable:
            yield f"never reached from the start: {_listed(self.unreachable)}"
        if self._idle:
            yield f"never fires, because another transition always comes first: {_listed(list(self._idle))}"
        down = set(self.model.down)
        absorbing = [
            names[0] for names, kind in zip(self.classes, self.kinds, strict=True) if kind == "absorbing"
        ]
        if (stuck := [name for name in absorbing if name not in down]) and down:
            yield f"up and never left, so the mean time to failure may be infinite: {_listed(stuck)}"
        if down and down <= set(self.unreachable):
            yield "no down state can be reached, so the system never fails"


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(f'"{name}"' for name in names[:_LISTED]) + more


def _start(initial: object) -> str:
    if isinstance(initial, dict):
        shown = [f"{state} ({float(share):g})" for state, share in initial.items() if share]
        return ", ".join(shown[:_LISTED]) + (", ..." if len(shown) > _LISTED else "")
    return "a density" if callable(initial) else str(initial)


def _mean(clocks: Sequence[Clock]) -> float:
    rates = [clock.law.constant_rate for clock in clocks]
    if mixture := drawn_first(clocks):
        return mixture.mean
    if all(rates):
        return 1 / math.fsum(filter(None, rates)) if rates else math.inf
    if len(clocks) == 1 and not isinstance(clocks[0].law, HazardFunction):
        return clocks[0].law.mean

    def survival(age: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.exp(-cumulative_hazard(clocks, age))[None]

    last = tables.reach(clocks, 0.0)
    if last == 0:
        return 0.0
    marks = [(*clock.law.breaks, *clock.law.atoms(last)[0]) for clock in clocks]
    table, _ = fit(survival, merged(octaves(1e-40 * last, last), *marks, low=0, high=last), 1e-9, 0)
    tail = power_tail(last, *survival(np.array([last / 2, last]))[0]) if last < oldest(clocks) else 0.0
    return float(table.totals()[0]) + tail
