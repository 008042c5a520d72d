"""Where a law stops being smooth in the continuous index of its state.

Nodes can miss a threshold at every level, and then the levels agree on a wrong value. So a few features of
the law are sampled on an interval, ends included, and it is halved until they are polynomials. The pieces
shrink towards each jump and each kink.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from fvsmp.laws.foreign import as_law
from fvsmp.piecewise import Array, merged

Features = Callable[[float], list[float]]
"""From an index to numbers of the size 1."""

_POINTS = chebyshev.chebpts2(13)
_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))[-2:]
_SMOOTH, _RESOLVED = 1e-10, 1e-4
"""The last terms on a piece that hides no break, and on one that the nodes of a panel can follow."""
_NARROWEST, _NARROWEST_PANEL = 2.0**-54, 2.0**-12
"""The shortest piece and the shortest panel, as shares of the interval that they come from."""
_BREAK = 2.0**-12
"""A piece that is this share of its interval or less, and no longer than its neighbours, holds a break."""
_INSET = 1e-9
"""The share of a panel by which its samples keep off a break at its end."""
_MOST_PIECES, _MOST_PANELS = 3000, 100
"""A law with more breaks than these allow has enough for the levels to disagree."""
_PROBES = np.array([0.37, 0.93, 2.3])
"""The multiples of its typical duration at which a law's shape is compared."""


def law_features(given: Any) -> list[float]:
    """Its scale and its shape. A SciPy distribution gives its own cdf, which needs no table."""
    typical = min(as_law(given).typical, 1e300)
    return [math.log(typical), *given.cdf(typical * _PROBES)]


def breaks(features: Features, edges: Array) -> Array:
    """The jumps and kinks between the first and the last of these edges."""
    pieces = _halved(features, edges, _SMOOTH, _NARROWEST, _MOST_PIECES)
    widths = np.diff(pieces)
    whole = np.diff(edges)[edges.searchsorted(pieces[:-1], "right") - 1]
    halvings = np.round(np.log2(whole / widths))
    around = np.pad(halvings, 1)
    deepest = (halvings > around[:-2]) & (halvings >= around[2:]) & (widths <= _BREAK * whole)
    found = pieces[1:][deepest]
    return found[np.diff(found, prepend=-np.inf) > _INSET * whole[deepest]]


def panel_edges(features: Features, edges: Array) -> Array:
    """These edges, with the breaks, and with more where the features are steep."""
    edges = merged(edges, breaks(features, edges), low=edges[0], high=edges[-1])
    return _halved(features, edges, _RESOLVED, _NARROWEST_PANEL, _MOST_PANELS)


def _halved(features: Features, edges: Array, smooth: float, narrowest: float, most: int) -> Array:
    """The edges of pieces on which the last terms are below `smooth`. The longest are halved first."""
    found = edges.tolist()
    insets = _INSET * np.diff(edges)
    waiting = deque(zip(edges[:-1] + insets, edges[1:] - insets, narrowest * np.diff(edges), strict=True))
    while waiting and len(found) < len(edges) + most:
        low, high, least = waiting.popleft()
        middle = (low + high) / 2
        if high - low <= least or not low < middle < high:
            continue
        values = np.array([features(index) for index in (middle + (high - middle) * _POINTS).tolist()])
        if np.abs(_LAST_TERMS @ values).sum(axis=0).max() > smooth:
            found.append(middle)
            waiting += [(low, middle, least), (middle, high, least)]
    return np.unique(found)
