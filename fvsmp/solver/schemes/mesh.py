"""Meshes in time. Cells are halved, so that edges are exact and the same blocks recur."""

import math

import numpy as np

from fvsmp.piecewise import Array, Mask, merged

_NARROWEST, _LEAST_WIDTH = 1e-12, 1e-180
"""Range: a cell this narrow, relative to where it lies or in all, is not split again."""
_ALMOST = 1e-14
"""Range: a number this little below a round one is rounded up as if it were that one."""
_MOST_HALVINGS = 120
"""Cost: of the first cell of a first mesh."""
_SAME_EDGE, _AT_THE_END = 1e-11, 1e-10
"""Range: a break this near to an edge replaces it, and one this near to the end is left out."""
_EARLY = 1 / 30
"""Error: a time in less than this share of a cell comes before its first node."""
_SPIKE_GRADING, _MOST_SPIKE_CELLS = 4.0, 24
"""Error: on a cell of so many durations, the rough solution is well behind the fine. They grow by as much."""
_MANY_SINGULAR = 8
"""Cost: among more breaks than this, few are singular, and grading them all deeply would be costly."""


def rounded_up(time: float, bits: int) -> float:
    """The next number above `time` that has only so many binary digits."""
    mantissa, exponent = math.frexp(time)
    return math.ldexp(math.floor(mantissa * 2**bits * (1 + _ALMOST)) + 1, exponent - bits)


def first_mesh(end: float, cells: int, finest: float, breaks: Array) -> Array:
    """Equal `cells`, of which the first is halved towards 0 down to the width `finest`, cut at `breaks`."""
    width = end / cells
    halvings = min(max(math.ceil(math.log2(width / finest)), 0), _MOST_HALVINGS)
    graded = [width * 0.5**k for k in range(halvings, 0, -1)]
    equal = [width * k for k in range(1, cells + 1)]
    return cut_at(np.array([0.0, *graded, *equal]), breaks)


def graded_after(edges: Array, breaks: Array, times: Array) -> Array:
    """If one of the `times` comes just after a break, the cell is halved towards that, down to their gap.

    Right after a singularity, the fine and the rough solution on a wide cell can agree and both be wrong.
    Delays may have brought it from 0 or from an earlier break, so the weightiest of those are graded too.
    """
    widths = np.diff(edges)
    cells = edges.searchsorted(times * (1 - _NARROWEST)) - 1
    gaps = times - edges[cells]
    early = np.isin(edges[cells], breaks) & (gaps < _EARLY * widths[cells])
    if not early.any():
        return edges
    sources = edges.searchsorted(np.append(0, breaks[breaks < times[early].max()][:_MANY_SINGULAR]))
    graded = np.union1d(cells[early], np.minimum(sources, len(widths) - 1))
    steps = widths[graded, None] * 0.5 ** np.arange(1, _MOST_HALVINGS)
    return merged(edges, (edges[graded, None] + steps)[steps > gaps[early].min()], low=0, high=edges[-1])


def graded_from(edges: Array, breaks: Array, duration: float) -> Array:
    """With cells that grow from each of the `breaks` on, the first a few times as wide as this `duration`.

    A short sojourn puts a spike there. In a wide cell both solutions would flatten it, and nothing would show
    that once a fixed delay had moved it into narrow cells.
    """
    widths = np.diff(edges)
    cells = np.unique(np.minimum(edges.searchsorted(breaks * (1 - _SAME_EDGE)), len(widths) - 1))
    steps = duration * _SPIKE_GRADING ** np.arange(1, _MOST_SPIKE_CELLS)
    wanted = (2 * steps < widths[cells, None]) & (steps > _SAME_EDGE * edges[cells, None])
    return merged(edges, (edges[cells, None] + steps)[wanted], low=0, high=edges[-1])


def cut_at(edges: Array, breaks: Array) -> Array:
    """The breaks become edges, and replace those that are all but equal to them."""
    if len(breaks):
        breaks = np.sort(breaks[(breaks > 0) & (breaks < edges[-1] * (1 - _AT_THE_END))])
    if not len(breaks):
        return edges
    breaks = breaks[np.diff(breaks, prepend=0) > _SAME_EDGE * breaks]
    following = np.minimum(breaks.searchsorted(edges * (1 - _SAME_EDGE)), len(breaks) - 1)
    distinct = np.abs(breaks[following] - edges) > _SAME_EDGE * edges
    return merged(edges[distinct], breaks, low=0, high=edges[-1])


def divisible(mesh: Array) -> Mask:
    return mesh[1:] - mesh[:-1] > np.maximum(_NARROWEST * mesh[1:], _LEAST_WIDTH)


def refined(mesh: Array, marked: Mask, urgent: Mask, breaks: Array, depth: int) -> Array:
    """Halve the `marked` cells, and quarter the `urgent` ones.

    A cell that begins at 0 or at a break may hold a singularity. It is halved towards its start again and
    again: half `depth` times, or twice `depth` times if it is urgent.
    """
    starts, widths = mesh[:-1], mesh[1:] - mesh[:-1]
    points = [(starts + widths / 2)[marked]]
    if np.count_nonzero(urgent):
        points += [(starts + widths / 4)[urgent], (starts + 3 * widths / 4)[urgent]]
    at_break = starts == 0
    if len(breaks):
        at_break |= np.isin(starts, breaks)
    singular = marked & at_break
    if count := np.count_nonzero(singular):
        halvings = np.where(urgent, 2 * depth, depth // 2)[singular, None]
        if count > _MANY_SINGULAR:
            halvings = np.minimum(halvings, depth // 4)
        levels = np.arange(2, 2 * depth + 1)
        origins = starts[singular, None]
        steps = widths[singular, None] * 0.5**levels
        wanted = (levels <= halvings) & (steps > _NARROWEST * origins + _LEAST_WIDTH)
        points.append((origins + steps)[wanted])
    return merged(mesh, *points, low=0, high=mesh[-1])
