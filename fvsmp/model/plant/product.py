"""Independent models side by side, as one model with named clocks.

Each transition without a name gets one for its state, so that it restarts at its own model's jumps and goes
on across those of the others. A loop leads to a twin of its state, whose clocks have other names.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import product
from typing import Generic, NamedTuple, TypeVar

from fvsmp.errors import OutOfReach
from fvsmp.model.graph import Clock, Graph
from fvsmp.model.model import Model
from fvsmp.model.transition import Transition
from fvsmp.progress import progress

MOST_AGES = 7
"""Named clocks in one state. No solve reaches further, and the states would double with each."""
_MOST_STATES, _MOST_JUMPS = 20_000, 100_000
_TOLD_EVERY = 2_000

Key = TypeVar("Key", bound=Hashable)


class Exploration(Generic[Key]):
    """The states that have been `found`, each with a name of its own, within a limit of work."""

    def __init__(self, describe: Callable[[Key], str]) -> None:
        self._describe = describe
        self.found: list[Key] = []
        self.names: dict[Key, str] = {}
        self._uses = Counter[str]()
        self._jumps = 0

    def name(self, state: Key) -> str:
        if state not in self.names:
            if len(self.found) == _MOST_STATES:
                raise OutOfReach(f"its units have more than {_MOST_STATES:,} states together")
            text = self._describe(state)
            self._uses[text] += 1
            self.names[state] = text if self._uses[text] == 1 else f"{text} ({self._uses[text]})"
            self.found.append(state)
            if len(self.found) % _TOLD_EVERY == 0:
                progress(f"listing the joint states of some units: {len(self.found):,} so far")
        return self.names[state]

    def spend(self, clocks: Sequence[str | None], jumps: int) -> None:
        """Count the ways out of one state."""
        self._jumps += jumps
        if self._jumps > _MOST_JUMPS:
            raise OutOfReach(f"its units have more than {_MOST_JUMPS:,} transitions together")
        if sum(name is not None for name in clocks) > MOST_AGES:
            raise OutOfReach(f"more than {MOST_AGES} clocks age together")


class _Local(NamedTuple):
    """Where one model is. In kernel form, its next transition has been `drawn`."""

    state: int
    drawn: int | None
    is_twin: bool = False


def _entered(graph: Graph, state: int, is_twin: bool = False) -> list[tuple[_Local, float]]:
    clocks = graph.clocks[state]
    if clocks and clocks[0].probability is not None:
        return [(_Local(state, k, is_twin), clock.probability or 0.0) for k, clock in enumerate(clocks)]
    return [(_Local(state, None, is_twin), 1.0)]


def _ways(graph: Graph, number: int, local: _Local) -> Iterator[tuple[Clock, dict[_Local, float]]]:
    """The clocks of the model with this `number`, under their new names, and where each leads."""
    for position, clock in enumerate(graph.clocks[local.state]):
        if local.drawn not in (None, position):
            continue
        if callable(clock.shares) or clock.keep_age:
            raise OutOfReach("a component keeps its age or branches by it, which no joint process can hold")
        name = clock.name or f"{graph.names[local.state]}, way {position + 1}" + " again" * local.is_twin
        targets: dict[_Local, float] = {}
        for target, share in zip(clock.targets, clock.shares, strict=True):
            for entered, chance in _entered(graph, target, target == local.state and not local.is_twin):
                targets[entered] = targets.get(entered, 0.0) + share * chance
        ages = clock.law.constant_rate is None
        yield clock._replace(name=f"{number + 1}: {name}" if ages else None), targets


def product_of(
    models: Sequence[Model], stop: Callable[[Sequence[int]], bool]
) -> tuple[Model, list[list[int]]]:
    """The model, which ends where it may `stop`, and for each of its states that of each factor."""
    graphs = [model.graph() for model in models]
    if not all(model.exact and model.initial_age == 0 and _starts_new(model.graph()) for model in models):
        raise OutOfReach("a component has continuous states or starts old, which no joint process can hold")
    explored: Exploration[tuple[_Local, ...]] = Exploration(
        lambda state: ", ".join(graph.names[own.state] for graph, own in zip(graphs, state, strict=True))
    )
    starts = [
        [
            (local, part.mass * chance)
            for part in graph.start or ()
            for local, chance in _entered(graph, part.state)
        ]
        for graph in graphs
    ]
    initial = {
        explored.name(tuple(local for local, _ in chosen)): math.prod(share for _, share in chosen)
        for chosen in product(*starts)
    }
    transitions, down = [], []
    for state in explored.found:  # which grows
        source = explored.name(state)
        if stop([own.state for own in state]):
            down.append(source)
            continue
        ways = [(k, *way) for k, graph in enumerate(graphs) for way in _ways(graph, k, state[k])]
        explored.spend([clock.name for _, clock, _ in ways], sum(len(targets) for *_, targets in ways))
        for k, clock, targets in ways:
            named = {
                explored.name((*state[:k], own, *state[k + 1 :])): share for own, share in targets.items()
            }
            transitions.append(Transition(source, named, clock.law, clock=clock.name, speed=clock.speed))
    first_ways = {own.clock for own in transitions if own.source in initial}
    ages = {f"{k + 1}: {name}": age for k, graph in enumerate(graphs) for name, age in graph.named.items()}
    ages = {name: age for name, age in ages.items() if name in first_ways}
    model = Model(transitions, initial, down, states=explored.names.values(), clock_ages=ages)
    return model, [[own.state for own in state] for state in explored.found]


def _starts_new(graph: Graph) -> bool:
    return graph.start is not None and all(
        own.density is None and not own.atom_age.any() for own in graph.start
    )
