"""What can be said of a model without solving it: its classes, its sojourns, and what cannot happen."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Literal, NamedTuple

from fvsmp.errors import counted, located
from fvsmp.model.classes import components, reachable
from fvsmp.model.clock_changes import ClockChange, clock_changes, old_on_entry, read_by_branches
from fvsmp.model.continuum import Continuum
from fvsmp.model.graph import Clock, Graph, paced
from fvsmp.model.hints import restart_hints
from fvsmp.model.model import Model
from fvsmp.model.one_age import with_one_age
from fvsmp.model.slips import likely_slips
from fvsmp.model.start import StateLaw
from fvsmp.model.transition import GivenPrevious, law_text
from fvsmp.races import can_fire, has_formula, mean_duration
from fvsmp.simulation import tables

STATE_HEADER = ("state", "works", "class", "mean sojourn", "")
CLOCK_HEADER = ("clock", "law", "age at the start", "speed")
JUMP_HEADER = ("jump", "fires", "go on", "restart", "start", "dropped")
_LISTED = 6


class Fact(NamedTuple):
    """It is `about` what was modelled, or how that is solved, or it gives an overview of some table."""

    heading: str
    text: str
    about: Literal["subject", "method", "table"] = "subject"


class Description:
    """`classes` are the sets of states that lead to each other, in the order of the model's states."""

    def __init__(self, model: Model) -> None:
        self.model, self._graph = model, model.graph()
        graph, size = self._graph, len(model.states)
        self._successors: list[list[int]] = [[] for _ in range(size)]
        self._kept: set[int] = set()
        self._idle: dict[str, None] = {}
        self._old = old_on_entry(graph)
        for state in range(len(graph.clocks)):
            clocks = self._running(state)
            for clock, can_win in zip(clocks, can_fire(clocks, self._old[state]), strict=True):
                targets = graph.label[list(clock.targets)].tolist()
                if can_win and not self._never_taken(state, targets):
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

    def _running(self, state: int) -> Sequence[Clock]:
        """The clocks that are not paused, as they fire in time if they are new."""
        clocks = self._graph.clocks[state]
        return [paced(clock, clock.speed) for clock in clocks if clock.speed] if self.model.clocks else clocks

    @cached_property
    def one_age(self) -> Graph | None:
        """The model with one age, if its clocks amount to that."""
        return with_one_age(self.model)

    @cached_property
    def _taken(self) -> dict[int, set[int]]:
        """The jumps out of each state that is reached, if one age tells how old the named clocks are."""
        taken: dict[int, set[int]] = {}
        if self.model.clocks and (graph := self.one_age):
            for label, clocks in zip(graph.label.tolist(), graph.clocks, strict=True):
                able = compress(clocks, can_fire(clocks, old=set()))
                taken.setdefault(label, set()).update(graph.label[k] for own in able for k in own.targets)
        return taken

    def _never_taken(self, state: int, targets: list[int]) -> bool:
        return state in self._taken and self._taken[state].isdisjoint(targets)

    def validate(self) -> None:
        """Evaluate every formula at the ages that can be reached, which raises `InputError` for a bad one."""
        for name, clocks in self._races():
            if any(has_formula(clock.law) or callable(clock.shares) for clock in clocks):
                with located(f'state "{name}"'):
                    last = tables.reach(clocks, 0.0)
                    for clock in clocks:
                        if callable(clock.shares):
                            tables.share_line(clock, last, self._graph.discrete)

    def _races(self) -> Iterator[tuple[str, Sequence[Clock]]]:
        """Clocks that share an age, with their state. With several ages, a named clock may reach any."""
        graph = self.one_age or self._graph
        for name, clocks in zip(graph.names, graph.clocks, strict=True):
            yield name, [clock for clock in clocks if not clock.name]
            yield from ((name, [clock]) for clock in clocks if clock.name and clock.speed)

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
        """The mean time to the next jump from age 0.

        None where a state stands for a family of laws, or where it depends on the age of a named clock.
        """
        if isinstance(self.model, Continuum) or state in self._dependent:
            return None
        index = self.model.index(state)
        clocks = self._running(index)
        if any(clock.name in self._old[index] and not clock.law.constant_rate for clock in clocks):
            return None
        return mean_duration(clocks)

    def summary(self) -> list[Fact]:
        model = self.model
        start = (
            "the law of an earlier solution" if isinstance(model.initial, StateLaw) else _start(model.initial)
        )
        start += f", at age {model.initial_age!s:.80}" if model.initial_age != 0 else ""
        aged = [f'"{name}" at age {age:g}' for name, age in model.clock_ages.items()]
        start += f", with {', '.join(aged)}" if aged else ""
        if isinstance(model, Continuum):
            up = ", ".join(f"[{low:g}, {high:g}]" for low, high in model.up) or "nowhere"
            states = f"the interval [{model.interval[0]:g}, {model.interval[1]:g}], up on {up}"
            process = f"semi-Markov on continuous states, {model.time} time"
            return [Fact("Process", process, "method"), Fact("States", states), Fact("Start", start)]
        kinds = [f"{self.kinds.count(kind):,} {kind}" for kind in dict.fromkeys(self.kinds)]
        facts = [
            Fact("Process", f"{self._process()}, {model.time} time", "method"),
            Fact("States", f"{len(model.states):,}, of which {len(model.down):,} down"),
            Fact("Transitions", f"{len(model.transitions):,}", "table"),
            Fact("Clocks", listed(model.clocks)),
            Fact("Ages", self._ages() if model.clocks else "", "method"),
            Fact("Classes", ", ".join(kinds), "table"),
            Fact("Start", start),
            Fact("Rewards", listed(list(model.rewards)), "table"),
        ]
        return [fact for fact in facts if fact.text]

    def _process(self) -> str:
        if self._dependent:
            return "semi-Markov with laws that depend on the previous age"
        clocks = [clock for own in self._graph.clocks for clock in own if clock.speed]
        plain = (clock.probability is None and not callable(clock.shares) for clock in clocks)
        if all(plain) and all(clock.law.constant_rate for clock in clocks):
            return "Markov"
        if any(self._ageing.intersection(change.go_on) for change in self.changes):
            return "generalised semi-Markov (some clocks go on across jumps)"
        return "Markov regenerative (some jumps keep the age)" if self._kept else "semi-Markov"

    @cached_property
    def _ageing(self) -> set[str | None]:
        """The clocks whose age matters."""
        clocks = (clock for own in self._graph.clocks for clock in own if clock.name and clock.speed)
        return {clock.name for clock in clocks if not clock.law.constant_rate} | read_by_branches(self._graph)

    def _ages(self) -> str:
        if self.one_age is None:
            return "several; not reduced to one"
        return f"reduced to one, on {counted(len(self.one_age.clocks), 'state')}"

    @cached_property
    def changes(self) -> list[ClockChange]:
        """What becomes of the named clocks at each jump. It is empty if there are none."""
        return list(clock_changes(self._graph)) if self.model.clocks else []

    def jump_rows(self, most: int) -> Iterator[list[str]]:
        """The first `changes`, under `JUMP_HEADER`."""
        states = self.model.states
        for source, target, fired, *fates in self.changes[:most]:
            yield [
                f"{states[source]} -> {states[target]}",
                fired.name or "",
                *(", ".join(own) for own in fates),
            ]

    @cached_property
    def speeds(self) -> dict[str, dict[str, float]]:
        """For each named clock, its speed in each state that has it."""
        speeds: dict[str, dict[str, float]] = {name: {} for name in self.model.clocks}
        for transition in self.model.transitions if speeds else ():
            if transition.clock:
                speeds[transition.clock][transition.source] = transition.speed
        return speeds

    def clock_rows(self, most: int) -> Iterator[list[str]]:
        """The first named clocks, under `CLOCK_HEADER`."""
        laws = {own.clock: own.law for own in self.model.transitions} if self.model.clocks else {}
        for name in self.model.clocks[:most]:
            age = self.model.clock_ages.get(name)
            yield [name, f"{law_text(laws[name]):.60}", f"{age:g}" if age else "", _speeds(self.speeds[name])]

    def state_rows(self, most: int) -> Iterator[list[str]]:
        """The first states, under `STATE_HEADER`."""
        place = {state: number for number, members in enumerate(self._members) for state in members}
        down = set(self.model.down)
        for state, name in enumerate(self.model.states[:most]):
            mean, number = self.mean_sojourn(name), place[state]
            remarks = ["unreachable"] * (state not in self._reached)
            remarks += ["may inherit an age; the mean is from age 0"] * (state in self._kept)
            if paused := [clock.name or "" for clock in self._graph.clocks[state] if not clock.speed]:
                remarks.append(f"pauses {listed(paused)}")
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
            yield f"never reached from the start: {listed(self.unreachable)}"
        if self._idle:
            yield f"never fires, because another transition always comes first: {listed(list(self._idle))}"
        if stopped := [name for name, speeds in self.speeds.items() if not any(speeds.values())]:
            yield f"paused in every state, so it never fires: {listed(stopped)}"
        down = set(self.model.down)
        absorbing = [
            names[0] for names, kind in zip(self.classes, self.kinds, strict=True) if kind == "absorbing"
        ]
        if (stuck := [name for name in absorbing if name not in down]) and down:
            yield f"up and never left, so the mean time to failure may be infinite: {listed(stuck)}"
        if down and down <= set(self.unreachable):
            yield "no down state can be reached, so the system never fails"

    def hints(self) -> list[str]:
        """What is often intended, but is a grave slip if not."""
        return restart_hints(self.model)


def _speeds(by_state: Mapping[str, float]) -> str:
    states: dict[float, list[str]] = {}
    for state, speed in by_state.items():
        states.setdefault(speed, []).append(state)
    said = [f"{speed:g} in {listed(own)}" for speed, own in states.items() if speed != 1]
    return "; ".join([*said, "else 1"] if 1 in states else said) if said else "1"


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(f'"{name}"' for name in names[:_LISTED]) + more


def _start(initial: object) -> str:
    if isinstance(initial, dict):
        shown = [f"{state} ({float(share):g})" for state, share in initial.items() if share]
        return ", ".join(shown[:_LISTED]) + (", ..." if len(shown) > _LISTED else "")
    return "a density" if callable(initial) else str(initial)
