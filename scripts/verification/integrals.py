"""Integrals of positive functions with singular ends and heavy tails.

Between two marks, Gauss panels halve in width towards each mark, and past the last mark they double.
Where the integrand follows a power law, the masses m of such a ladder of panels are a geometric series, so

    what lies past the last panel = m_n r / (1 − r),        r = m_n / m_(n−1),

and a tail with r ≥ 1 diverges. Marks must include every kink.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[np.float64]
Function = Callable[[Array], Array]

DIVERGENT = 1 - 1e-6
"""The ratio of a tail like 1/x is 1 only to round-off."""


class Effort(NamedTuple):
    """The settings of all references. Each is computed with two, and the distance gives its own error."""

    nodes: int
    far: int
    """Octaves towards 0 and infinity."""
    near: int
    """Octaves towards any other mark, where the age itself runs out of digits."""
    contour: int
    """Points on Talbot's contour."""
    halvings: int
    """The least number of squarings in a matrix exponential."""
    reach: float
    """The share of a discrete law's ages that is summed."""
    step_error: float
    """The relative tolerance of a differential equation."""
    modes: int
    """Terms of a Fourier series."""
    damping: float
    """Minus the logarithm of the share of one period of that series that leaks into the next."""
    nested: int
    """Nodes per unit of the variable of a tanh-sinh rule."""


FINE = Effort(
    nodes=32,
    far=48,
    near=29,
    contour=36,
    halvings=6,
    reach=1.0,
    step_error=1e-13,
    modes=4096,
    damping=40,
    nested=14,
)
ROUGH = Effort(
    nodes=26,
    far=41,
    near=25,
    contour=28,
    halvings=4,
    reach=0.5,
    step_error=1e-11,
    modes=3072,
    damping=35,
    nested=10,
)


class Ladder(NamedTuple):
    """The `edges` of panels that approach an `end`."""

    edges: Array
    end: float


def _towards(end: float, width: float, effort: Effort) -> Ladder:
    octaves = effort.far if end == 0 else effort.near + np.log2(abs(width) / end)
    return Ladder(end + width * 0.5 ** np.arange(max(int(octaves), 2) + 1), end)


def ladders(low: float, high: float, marks: Iterable[float], effort: Effort) -> Iterator[Ladder]:
    """They cover [low, high]. If that is all of [0, ∞), a mark must give the scale."""
    inner = sorted({mark for mark in marks if low < mark < high})
    for left, right in pairwise([low, *inner, high]):
        if np.isinf(right):
            yield _towards(left, left, effort)
            yield Ladder(left * 2.0 ** np.arange(1, effort.far), right)
        else:
            yield _towards(left, (right - left) / 2, effort)
            yield _towards(right, (left - right) / 2, effort)


@cache
def gauss_rule(count: int) -> tuple[Array, Array]:
    """The nodes and weights on [−1, 1]."""
    return special.roots_legendre(count)


def gauss(function: Function, one: Array, other: Array, effort: Effort) -> Array:
    """The integral over each panel, as [..., panel]. The function maps [age] to [..., age]."""
    nodes, weights = gauss_rule(effort.nodes)
    half = (other - one) / 2
    ages = one[:, None] + half[:, None] * (1 + nodes)
    values = function(ages.ravel())
    return values.reshape(*values.shape[:-1], *ages.shape) @ weights * np.abs(half)


def masses(function: Function, ladder: Ladder, effort: Effort) -> Array:
    """The integral over each panel, and last the one from there to the ladder's end."""
    panels = gauss(function, ladder.edges[:-1], ladder.edges[1:], effort)
    last, before = panels[..., -1:], panels[..., -2:-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = last / before
        rest = last * ratio / (1 - ratio)
    unbounded = np.inf if np.isinf(ladder.end) else last
    rest = np.where(ratio < DIVERGENT, rest, unbounded)
    return np.concatenate([panels, np.where(last == 0, 0.0, rest)], axis=-1)


def integral(function: Function, low: float, high: float, marks: Iterable[float], effort: Effort) -> Array:
    return sum(masses(function, own, effort).sum(axis=-1) for own in ladders(low, high, marks, effort))
