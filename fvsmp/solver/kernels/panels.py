"""The arithmetic of tabulating a spell. The laws are evaluated outside, where NumPy is faster.

A sampled function has 18 values on each panel: at the Gauss nodes, and then just inside both edges.
These loops are kernels because a small table would otherwise cost a hundred NumPy calls.
"""

import math

import numpy as np

from fvsmp.jit import inner, kernel
from fvsmp.piecewise import MEANS, MONOMIALS, NARROWEST, ORDER, TO_LEGENDRE, TO_RIGHT, WEIGHTS, Array

LEFT, RIGHT = ORDER, ORDER + 1


@kernel
def plan_panels(
    x: Array, cumulative: Array, first: int, last: int, depth: float, graded: bool, density: float, out: Array
) -> int:
    """Put panels from x[first] to x[last] into `out`, `density` of them for each unit of progress.

    Progress grows with the cumulative hazard H up to `depth`, and if `graded` with log x and log H too.
    `cumulative` is overwritten. Returns the number of panels.
    """
    for k in range(first, last + 1):
        hazard = min(cumulative[k], depth + 200)
        cumulative[k] = 0.2 * min(hazard, depth + 8)
        if graded:
            cumulative[k] += 0.85 * math.log(x[k]) + 0.12 * math.log(max(hazard, math.exp(-depth)))
    whole = cumulative[last] - cumulative[first]
    count, k = min(int(whole * density) + 1, len(out)), first
    out[0] = x[first]
    for panel in range(1, count):
        stop = cumulative[first] + whole * panel / count
        while k + 1 < last and cumulative[k + 1] < stop:
            k += 1
        share = (stop - cumulative[k]) / (cumulative[k + 1] - cumulative[k])
        out[panel] = x[k] * math.exp(share * math.log(x[k + 1] / x[k]))
    return count


@kernel
def survey(
    x: Array, cumulative: Array, depth: float, longest: float, squared: bool
) -> tuple[float, int, int]:
    """A typical duration, the last probe with nothing before it, and the first with nothing after it.

    `cumulative` holds H at the start x[0], and is made to count from there. The second result is 0 if no
    probe is that early. With `squared`, H² must be negligible there too. The last lies within `longest`
    typical durations.
    """
    origin, floor = cumulative[0], math.exp(-depth)
    cumulative[0] = 0.0
    for k in range(1, len(x)):
        since = cumulative[k] - origin
        cumulative[k] = since if since > cumulative[k - 1] else cumulative[k - 1]
    half, first, last = 1, 0, 1
    while half + 1 < len(x) and cumulative[half] < min(0.7, 0.5 * cumulative[-1]):
        half += 1
    typical = x[half]
    while last + 1 < len(x) and x[last] < longest * typical:
        if cumulative[last] > depth and cumulative[last] > depth + math.log(x[last] / typical):
            break
        if cumulative[last] * x[last] <= floor * typical and not (squared and cumulative[last] ** 2 > floor):
            first = last
        last += 1
    return typical, first, last


@kernel
def audit(
    cumulative: Array, hazards: Array, edges: Array, precision: float, leaving: Array, missed: Array
) -> None:
    """For each [clock, panel]: the chance of firing within it, and how much of that its nodes do not see."""
    for clock in range(len(hazards)):
        for panel in range(len(edges) - 1):
            before, after, seen = cumulative[clock, panel, LEFT], cumulative[clock, panel, RIGHT], 0.0
            for node in range(ORDER):
                density = hazards[clock, panel, node] * math.exp(before - cumulative[clock, panel, node])
                seen += WEIGHTS[node] * density if density > 0 else 0.0
            chance = -math.expm1(before - after) if after > before else 0.0
            gap = abs(seen * (edges[panel + 1] - edges[panel]) - chance)
            leaving[clock, panel] = chance
            missed[clock, panel] = gap if gap > precision * chance + 1e-12 * min(after, 1e3 + before) else 0.0


@inner
def _interpolate(values: Array, allowance: float, noise: float, coef: Array, series: Array) -> float:
    """The monomials through `values`. Returns the size of the top modes, if that is more than is allowed.

    The top mode is dropped, so that the survival, one degree higher, is still held exactly.
    """
    largest, smallest = 0.0, math.inf
    for d in range(ORDER):
        series[d] = coef[d] = 0.0
    for node in range(ORDER):
        largest, smallest = max(largest, abs(values[node])), min(smallest, abs(values[node]))
        for d in range(ORDER):
            series[d] += values[node] * TO_LEGENDRE[node, d]
    for d in range(ORDER - 1):
        for power in range(ORDER):
            coef[power] += series[d] * MONOMIALS[d, power]
    top = abs(series[ORDER - 2]) + abs(series[ORDER - 1])
    return top if top > allowance * max(smallest, 1e-2 * largest) + noise * largest else 0.0


@kernel
def exit_densities(
    rates: Array, cumulative: Array, shares: Array, edges: Array, origin: float, singular: bool,
    precision: float, coef: Array, errors: Array, lumps: Array, work: Array,
) -> None:  # fmt: skip
    """Put each outlet's a(x) exp(origin − H(x)) at coef[1 + outlet, 1 + panel].

    A panel too narrow to split holds only its mean, and so does the first if `singular`. Their masses go to
    `lumps`, and the outlets have these `shares` in them. `errors` comes with the chance that the nodes
    miss, and leaves with the mass by which each panel may be off.
    """
    survival, values, series = work[0], work[1], work[2]
    for panel in range(len(edges) - 1):
        width, before = edges[panel + 1] - edges[panel], cumulative[panel, LEFT]
        alive, worst = math.exp(origin - before), 0.0
        if width <= max(NARROWEST * edges[panel + 1], 1e-290) or (singular and panel == 0):
            mass = alive * -math.expm1(before - cumulative[panel, RIGHT])
            lumps[panel], errors[panel] = mass if mass > 0 else 0.0, 0.0
            for outlet in range(len(rates)):
                coef[1 + outlet, 1 + panel, 0] = shares[outlet, panel] * lumps[panel] / width
            continue
        for node in range(ORDER):
            survival[node] = math.exp(origin - cumulative[panel, node])
        # A node is misplaced by its own round-off, which turns into noise on a narrow panel.
        noise = 1e-14 + 2e-15 * edges[panel + 1] / width
        for outlet in range(len(rates)):
            for node in range(ORDER):
                values[node] = rates[outlet, panel, node] * survival[node] if survival[node] > 0 else 0.0
            worst = max(worst, _interpolate(values, precision, noise, coef[1 + outlet, 1 + panel], series))
        errors[panel] = worst * width + alive * errors[panel]


@kernel
def add_survival(
    edges: Array, coef: Array, atoms: Array, exits: int, remainder: float, lasting: bool
) -> float:
    """Fill row 0 with the tail of the rows 1 to `exits` and the `remainder`. Returns their whole mass."""
    terms, beyond = coef.shape[2], np.float64(remainder)
    for panel in range(len(edges) - 2, -1, -1):
        width, later = edges[panel + 1] - edges[panel], beyond
        for power in range(terms):
            coef[0, panel, power] = 0.0
        for power in range(terms):
            flow = 0.0
            for row in range(1, 1 + exits):
                flow += coef[row, panel, power]
            beyond += flow * width * MEANS[power]
            for other in range(terms):
                coef[0, panel, other] += flow * width * TO_RIGHT[power, other]
        coef[0, panel, 0] += later if lasting or panel < len(edges) - 2 else 0.0
        atoms[0, panel] = 0.0
        for row in range(1, 1 + exits):
            beyond += atoms[row, panel]
    return beyond
