"""The arithmetic of tabulating a spell. The laws are evaluated outside, where NumPy is faster.

H is the cumulative hazard, and exp(−depth) the probability below which a table ignores what happens. A
sampled function has 18 values on each panel: at the Gauss nodes, and then just inside both edges.

These loops are kernels because a small table would otherwise cost a hundred NumPy calls.
"""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import SMALLEST
from fvsmp.jit import inner, kernel
from fvsmp.piecewise import (
    LEAST_SCALE,
    MEANS,
    MONOMIALS,
    NARROWEST,
    NODE_NOISE,
    ORDER,
    TO_LEGENDRE,
    TO_RIGHT,
    VALUE_NOISE,
    WEIGHTS,
    Array,
)

LEFT, RIGHT = ORDER, ORDER + 1

_MEDIAN_HAZARD = 0.7
"""Cost: H at the median, which is about log 2."""
_PER_HAZARD, _PER_LOG_AGE, _PER_LOG_HAZARD = 0.2, 0.85, 0.12
"""Cost: the panels of a first plan, for each unit of H, of log x and of log H."""
_LINEAR_MARGIN, _LOG_MARGIN = 8, 200
"""Cost: how far beyond the depth H and log H still earn panels."""
_HAZARD_NOISE = 1e-12
"""Error: the relative round-off of H. A chance that is a difference of H is no better than this times H."""
_SURELY_GONE = 1e3
"""Range: after this rise of H nothing is left, so its round-off counts no further."""


class SampledHazards(NamedTuple):
    """A state's hazards on panels of age."""

    rates: Array
    """[outlet, panel, point]"""
    cumulative: Array
    """[panel, point]"""
    shares: Array
    """[outlet, panel]: the share of each outlet in what leaves within a panel."""
    missed: Array
    """[panel]: the chance of leaving that the nodes do not see, as when they miss a spike."""


class Interpolant(NamedTuple):
    """The exit densities on panels of age."""

    coef: Array
    """[1 + outlet, 1 + panel, power]. Room is left for the survival, and for a panel at each end."""
    errors: Array
    """[panel]: the mass by which it may be off."""
    lumps: Array
    """[panel]: its mass if it holds only its mean, and else 0."""


@kernel
def survey(
    x: Array, cumulative: Array, depth: float, longest: float, squared: bool
) -> tuple[float, int, int]:
    """The extent of a sojourn, from H at the probes x. `cumulative` is made to count from x[0], and to rise.

    Nothing matters after x if the survival times x is below exp(−depth) typical durations, nor beyond
    `longest` of them. Nothing matters before x if H times x is that small. With `squared`, H² must be below
    exp(−depth) too, since two hazards that both vary share a lumped panel wrongly by that much.

    Returns the typical duration, the last probe before which nothing matters (or 0), and the first after
    which nothing does.
    """
    origin = cumulative[0]
    cumulative[0] = 0.0
    for k in range(1, len(x)):
        since = cumulative[k] - origin
        cumulative[k] = since if since > cumulative[k - 1] else cumulative[k - 1]  # this skips NaN
    half = 1
    while half + 1 < len(x) and cumulative[half] < min(_MEDIAN_HAZARD, 0.5 * cumulative[-1]):
        half += 1
    typical = x[half]
    floor = math.exp(-depth)
    first, last = 0, 1
    for k in range(1, len(x) - 1):
        hazard = cumulative[k]
        if x[k] >= longest * typical or hazard > depth + math.log(longest):
            break
        if hazard > depth and hazard > depth + math.log(x[k] / typical):
            continue  # but a rare part of the law may be long-lived enough to matter later
        if k == last and hazard * x[k] <= floor * typical and not (squared and hazard**2 > floor):
            first = k
        last = k + 1
    return typical, first, last


@kernel
def plan_panels(
    x: Array, cumulative: Array, first: int, last: int, depth: float, graded: bool, density: float, out: Array
) -> int:
    """Put the left edges of panels from x[first] to x[last] into `out`, and return their number.

    There are `density` of them for each unit of progress. Progress grows with H, and if `graded` with
    log x and log H too. It overwrites `cumulative`.
    """
    progress = cumulative
    for k in range(first, last + 1):
        hazard = min(cumulative[k], depth + _LOG_MARGIN)
        progress[k] = _PER_HAZARD * min(hazard, depth + _LINEAR_MARGIN)
        if graded:
            log_hazard = math.log(max(hazard, math.exp(-depth)))
            progress[k] += _PER_LOG_AGE * math.log(x[k]) + _PER_LOG_HAZARD * log_hazard
    whole = progress[last] - progress[first]
    count = min(int(whole * density) + 1, len(out))
    out[0] = x[first]
    k = first
    for panel in range(1, count):
        reached = progress[first] + whole * panel / count
        while k + 1 < last and progress[k + 1] < reached:
            k += 1
        share = (reached - progress[k]) / (progress[k + 1] - progress[k])
        out[panel] = x[k] * math.exp(share * math.log(x[k + 1] / x[k]))
    return count


@kernel
def audit(
    cumulative: Array, hazards: Array, edges: Array, precision: float, chances: Array, missed: Array
) -> None:
    """For each [clock, panel]: the chance of firing within it, and how much of that its nodes do not see.

    The chance is 1 − exp(H(left) − H(right)), exactly. The nodes see the quadrature of the density.
    """
    for clock in range(len(hazards)):
        for panel in range(len(edges) - 1):
            before, after = cumulative[clock, panel, LEFT], cumulative[clock, panel, RIGHT]
            mean = 0.0
            for node in range(ORDER):
                density = hazards[clock, panel, node] * math.exp(before - cumulative[clock, panel, node])
                mean += WEIGHTS[node] * density if density > 0 else 0.0
            chance = -math.expm1(before - after) if after > before else 0.0
            width = edges[panel + 1] - edges[panel]
            gap = abs(mean * width - chance)
            noise = NODE_NOISE * edges[panel + 1] / width if width > 0 else 0.0
            allowed = (precision + noise) * chance + _HAZARD_NOISE * min(after, _SURELY_GONE + before)
            chances[clock, panel] = chance
            missed[clock, panel] = min(gap, 1.0) if gap > allowed else 0.0


@kernel
def exit_densities(
    hazards: SampledHazards, edges: Array, origin: float, singular: bool, precision: float,
    out: Interpolant, scratch: Array,
) -> None:  # fmt: skip
    """Interpolate each outlet's density a(x) exp(origin − H(x)). `scratch` is [3, ORDER], and `out` is 0.

    A panel too narrow to split holds only its mean, and so does the first if `singular`. Any other has

        error = width · (top modes of its worst outlet) + survival · (chance that its nodes miss).
    """
    survival, values, series = scratch[0], scratch[1], scratch[2]
    for panel in range(len(edges) - 1):
        width = edges[panel + 1] - edges[panel]
        before, after = hazards.cumulative[panel, LEFT], hazards.cumulative[panel, RIGHT]
        alive = math.exp(origin - before)
        if width <= max(NARROWEST * edges[panel + 1], SMALLEST) or (singular and panel == 0):
            mass = alive * -math.expm1(before - after)
            out.lumps[panel] = mass if mass > 0 else 0.0
            for outlet in range(len(hazards.rates)):
                out.coef[1 + outlet, 1 + panel, 0] = hazards.shares[outlet, panel] * out.lumps[panel] / width
            continue
        for node in range(ORDER):
            survival[node] = math.exp(origin - hazards.cumulative[panel, node])
        noise = VALUE_NOISE + NODE_NOISE * edges[panel + 1] / width
        worst = 0.0
        for outlet in range(len(hazards.rates)):
            for node in range(ORDER):
                values[node] = (
                    hazards.rates[outlet, panel, node] * survival[node] if survival[node] > 0 else 0.0
                )
            worst = max(
                worst, _interpolate(values, precision, noise, out.coef[1 + outlet, 1 + panel], series)
            )
        out.errors[panel] = worst * width + alive * hazards.missed[panel]


@inner
def _interpolate(values: Array, precision: float, noise: float, coef: Array, series: Array) -> float:
    """Put the monomials through `values` into `coef`. Returns the top modes, as `piecewise.excess` has them.

    The top mode is dropped, so that the survival, one degree higher, is still held exactly.
    """
    for degree in range(ORDER):
        series[degree] = coef[degree] = 0.0
    largest, smallest = 0.0, math.inf
    for node in range(ORDER):
        largest = max(largest, abs(values[node]))
        smallest = min(smallest, abs(values[node]))
        for degree in range(ORDER):
            series[degree] += values[node] * TO_LEGENDRE[node, degree]
    for degree in range(ORDER - 1):
        for power in range(ORDER):
            coef[power] += series[degree] * MONOMIALS[degree, power]
    top = abs(series[ORDER - 2]) + abs(series[ORDER - 1])
    allowed = precision * max(smallest, LEAST_SCALE * largest) + noise * largest
    return top if top > allowed else 0.0


@kernel
def add_survival(
    edges: Array, coef: Array, atoms: Array, exits: int, remainder: float, lasting: bool
) -> float:
    """Fill row 0 with the tail of the rows 1 to `exits`, plus the `remainder`. Returns their whole mass.

    The last panel reaches to infinity. It holds the remainder only if that is `lasting`.
    """
    terms = coef.shape[2]
    last = len(edges) - 2
    beyond = np.float64(remainder)
    for panel in range(last, -1, -1):
        width = edges[panel + 1] - edges[panel]
        after_panel = beyond if lasting or panel < last else 0.0
        for power in range(terms):
            coef[0, panel, power] = 0.0
        for power in range(terms):
            flow = 0.0
            for row in range(1, 1 + exits):
                flow += coef[row, panel, power]
            beyond += flow * width * MEANS[power]
            for other in range(terms):
                coef[0, panel, other] += flow * width * TO_RIGHT[power, other]
        coef[0, panel, 0] += after_panel
        atoms[0, panel] = 0.0
        for row in range(1, 1 + exits):
            beyond += atoms[row, panel]
    return beyond
