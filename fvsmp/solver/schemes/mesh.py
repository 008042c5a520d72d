"""Meshes in time. Cells are halved, so that edges are exact and the same blocks recur."""

import math
from bisect import bisect_left
from itertools import chain

import numpy as np

from fvsmp.piecewise import Array, Mask, merged
from fvsmp.solver.spells.network import Network

_NARROWEST = 1e-12


def rounded_up(time: float, bits: int) -> float:
    """The next number above `time` that has only so many binary digits."""
    mantissa, exponent = math.frexp(time)
    return math.ldexp(math.floor(mantissa * 2**bits * (1 + 1e-14)) + 1, exponent - bits)


def shortest_cycle(network: Network) -> float:
    """A lower bound on the time that a loop takes: the least that its slowest spell can take."""
    durations = [
        s.typical if s.rate or s.typical < math.inf or not s.outlets else 0.0 for s in network.spells
    ]

    def has_loop(longest: float) -> bool:
        """Whether nodes this quick remain, once all that nothing enters have been peeled off."""
        inside = [
            own if duration <= longest else ()
            for own, duration in zip(network.successors, durations, strict=True)
        ]
        entering = [0] * len(inside)
        for target in chain.from_iterable(inside):
            entering[target] += 1
        peeled = [node for node, count in enumerate(entering) if not count]
        for node in peeled:
            for target in inside[node]:
                entering[target] -= 1
                if not entering[target]:
                    peeled.append(target)
        return len(peeled) < len(inside)

    candidates = sorted({duration for duration in durations if 0 < duration < math.inf})
    return [*candidates, math.inf][bisect_left(candidates, True, key=has_loop)]


def first_mesh(end: float, cells: int, finest: float, marks: Array) -> Array:
    """Equal `cells`, halved towards 0 down to the width `finest`, and cut at the `marks`."""
    width = end / cells
    halvings = min(max(math.ceil(math.log2(width / finest)), 0), 120)
    edges = [
        0.0,
        *(width * 0.5**k for k in range(halvings, 0, -1)),
        *(width * k for k in range(1, cells + 1)),
    ]
    return with_marks(np.array(edges), marks)


def with_marks(edges: Array, marks: Array) -> Array:
    """The marks replace the edges that are all but equal to them."""
    if not len(marks):
        return edges
    marks = np.sort(marks[(marks > 0) & (marks < edges[-1] * (1 - 1e-10))])
    if not len(marks):
        return edges
    marks = marks[np.diff(marks, prepend=0) > 1e-11 * marks]
    near = marks[np.minimum(marks.searchsorted(edges * (1 - 1e-11)), len(marks) - 1)]
    return merged(edges[np.abs(near - edges) > 1e-11 * edges], marks, low=0, high=edges[-1])


def splittable(mesh: Array) -> Mask:
    return mesh[1:] - mesh[:-1] > np.maximum(_NARROWEST * mesh[1:], 1e-180)


def refined(mesh: Array, marked: Mask, urgent: Mask, marks: Array, depth: int) -> Array:
    """Halve the `marked` cells, and quarter the `urgent` ones.

    A cell that begins at 0 or at a mark may hold a singularity. It is halved towards its start, as many
    as `depth` times.
    """
    left, width = mesh[:-1], mesh[1:] - mesh[:-1]
    points = [(left + width / 2)[marked]]
    if np.count_nonzero(urgent):
        points += [(left + width * share)[urgent] for share in (0.25, 0.75)]
    singular = marked & ((left == 0) | np.isin(left, marks) if len(marks) else left == 0)
    if count := np.count_nonzero(singular):
        halvings = np.where(urgent, 2 * depth, depth // 2)[singular, None]
        if count > 8:  # among many marks, few are singular, and grading them all would be costly
            halvings = np.minimum(halvings, depth // 4)
        levels, starts = np.arange(2, 2 * depth + 1), left[singular, None]
        steps = width[singular, None] * 0.5**levels
        points.append((starts + steps)[(levels <= halvings) & (steps > _NARROWEST * starts + 1e-180)])
    return merged(mesh, *points, low=0, high=mesh[-1])
