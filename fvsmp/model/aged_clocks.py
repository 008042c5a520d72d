"""Clocks that start old, as clocks that start at 0.

Until it first fires or is dropped, a clock that starts at the age a has the law of X − a, given X > a. So
each state is split by which of its clocks are still the ones from the start. The chance to have lasted until
a, which may be tiny, never enters a solve.
"""

import numpy as np

from fvsmp.errors import OutOfReach
from fvsmp.model.clock_changes import read_by_branches
from fvsmp.model.graph import Clock, Graph, aged, goes_on

_MOST_STATES = 20_000


def from_start(name: str) -> str:
    """The name that a clock has for as long as it is the one from the start. No user can give it."""
    return f"{name}\0"


def own_name(name: str) -> str:
    return name.removesuffix("\0")


def started_at_zero(graph: Graph, every_clock: bool = False) -> Graph:
    """The same process. With `every_clock`, the states are split by those that start new as well."""
    old = {name for name, age in graph.named.items() if age or every_clock}
    if not old or graph.start is None:
        return graph
    by_age = old if every_clock else read_by_branches(graph)
    copies: list[tuple[int, frozenset[str]]] = []
    index: dict[tuple[int, frozenset[str]], int] = {}

    def copy_of(state: int, originals: set[str]) -> int:
        ageing = {
            clock.name for clock in graph.clocks[state] if not clock.law.constant_rate or clock.name in by_age
        }
        key = state, frozenset(originals & ageing)
        if key not in index:
            if len(copies) == _MOST_STATES:
                raise OutOfReach(f"the clocks from the start make more than {_MOST_STATES:,} states")
            index[key] = len(copies)
            copies.append(key)
        return index[key]

    def copied(clock: Clock, state: int, originals: frozenset[str]) -> Clock:
        targets = tuple(
            copy_of(target, goes_on(clock, graph.clocks[state], graph.clocks[target]) & originals)
            for target in clock.targets
        )
        if clock.name in originals:
            age = graph.named[clock.name]
            clock = (aged(clock, age) if age else clock)._replace(name=from_start(clock.name))
        return clock._replace(targets=targets)

    start = tuple(part._replace(state=copy_of(part.state, old)) for part in graph.start)
    clocks = [[copied(clock, *copy) for clock in graph.clocks[copy[0]]] for copy in copies]  # `copies` grows
    origins = np.array([state for state, _ in copies])
    named = dict.fromkeys([*graph.named, *map(from_start, sorted(old))], 0.0)
    return graph.copied(origins, clocks, start)._replace(named=named)
