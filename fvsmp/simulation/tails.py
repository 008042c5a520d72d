"""Waits that may be very long: P(wait > x) ~ x^−k far out, for an exponent k."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.model.classes import closed_classes
from fvsmp.model.graph import Clock, Graph, oldest
from fvsmp.piecewise import Indices
from fvsmp.simulation import tables

ENDLESS = 1e-3
"""With an exponent below this, a wait may last for ever."""
HEAVY = 2.05
"""With one below this, it has no variance to speak of."""


class Loop(NamedTuple):
    """States that a path goes round until the clock `name` fires, and the exponent of that wait."""

    members: list[int]
    name: str
    exponent: float


def exponent(clocks: Sequence[Clock], last: float) -> float:
    """Of the wait for the first of some fresh clocks, as it is at the age `last`."""
    if oldest(clocks) < math.inf:
        return math.inf
    half, whole = (tables.total_hazard(clocks, age) for age in (last / 2, last))
    return (whole - half) / math.log(2) if whole < math.inf else math.inf


def loops(
    graph: Graph, exponents: Mapping[str, float], sources: Indices, targets: Indices, slots: Indices
) -> list[Loop]:
    """Where a path waits for named clocks with heavy tails, although each sojourn may be short.

    Those are the classes that are closed but for the jumps of such clocks, and that never drop them.
    The possible jumps are given with the slots of their clocks.
    """
    slot_of = {name: slot for slot, name in enumerate(graph.named)}
    heavy = [name for name, tail in exponents.items() if tail < HEAVY]
    found = []
    for awaited in [[name] for name in heavy] + [heavy] * (len(heavy) > 1):
        others = ~np.isin(slots, [slot_of[name] for name in awaited])
        successors: list[list[int]] = [[] for _ in graph.clocks]
        for source, target in zip(sources[others].tolist(), targets[others].tolist(), strict=True):
            successors[source].append(target)
        for members in closed_classes(successors):
            if not successors[members[0]]:
                continue  # a single sojourn, which has its own exponent
            speeds = [{clock.name: clock.speed for clock in graph.clocks[state]} for state in members]
            kept = [name for name in awaited if all(name in own for own in speeds)]
            ageing = [name for name in kept if any(own[name] for own in speeds)]
            if ageing:
                found.append(Loop(members, ageing[0], sum(exponents[name] for name in ageing)))
    return found
