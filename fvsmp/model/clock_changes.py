"""What becomes of the named clocks at each jump, and so which of them may be old in each state."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from fvsmp.model.classes import reachable
from fvsmp.model.graph import Clock, Graph, goes_on


class ClockChange(NamedTuple):
    """One branch of a transition that is not paused. The clocks are in the order of their transitions."""

    source: int
    target: int
    fired: Clock
    go_on: tuple[str, ...]
    restart: tuple[str, ...]
    """The one that fired, if the target has it too."""
    start: tuple[str, ...]
    dropped: tuple[str, ...]
    """Those that lose their age without having fired."""


def clock_changes(graph: Graph) -> Iterator[ClockChange]:
    names = [[clock.name for clock in clocks if clock.name] for clocks in graph.clocks]
    for source, clocks in enumerate(graph.clocks):
        for fired in clocks:
            for target in fired.targets if fired.speed else ():
                kept = goes_on(fired, clocks, graph.clocks[target])
                yield ClockChange(
                    source,
                    target,
                    fired,
                    go_on=tuple(name for name in names[target] if name in kept),
                    restart=tuple(name for name in names[target] if name == fired.name),
                    start=tuple(name for name in names[target] if name not in names[source]),
                    dropped=tuple(name for name in names[source] if name not in kept and name != fired.name),
                )


def old_on_entry(graph: Graph) -> list[set[str]]:
    """For each state, the clocks that may be older than 0 as it is entered, or at the start."""
    old: list[set[str]] = [set() for _ in graph.clocks]
    if not graph.named:
        return old
    carried: dict[str, dict[int, list[int]]] = {name: defaultdict(list) for name in graph.named}
    for change in clock_changes(graph):
        for name in change.go_on:
            carried[name][change.source].append(change.target)
    for name, successors in carried.items():
        aged = [part.state for part in graph.start or () if graph.named[name]]
        for source, targets in successors.items():
            if any(clock.name == name and clock.speed for clock in graph.clocks[source]):
                aged += targets
        for state in reachable(successors, aged):
            old[state].add(name)
    return old


def read_by_branches(graph: Graph) -> set[str]:
    """The clocks on whose age a branch depends somewhere. That age matters even if their rate is constant."""
    return {
        clock.name for clocks in graph.clocks for clock in clocks if clock.name and callable(clock.shares)
    }
