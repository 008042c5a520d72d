"""The integral of each row of a table over all time, and its limit.

Most tables end where nothing is left. One of a heavy tail, or of an age that never restarts, ends sooner.
Its `Tail` then says how the rows go on:

    as power laws    A row goes on as the c · x^−α that it has followed over its last ten decades, so
                     ∫_x^∞ row = x · row(x) / (α − 1) if α > 1. One that levels off goes to Aitken's limit.
    with seasons     A row's limit is its mean over the last half of the table, under a smooth window.

The span before gives a second opinion, and    error = OPINIONS · |first opinion − second opinion|.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import TINY
from fvsmp.piecewise import WEIGHTS, Array, Table, merged, nodes

ENDLESS = 1e60
"""Cost: a table ends at this multiple of the typical duration, however heavy its tail."""
NEARLY_ENDLESS = 1e-15 * ENDLESS
"""Error: a table that goes this far is taken to have been cut short."""
WIDEST_SPAN = 1e10
"""Error: the ratio of ages over which α is measured, if the table has room for three such spans."""
OPINIONS = 3
"""Error: the error of an extrapolation is at most this times the gap between two opinions."""
_LIGHT = 1e-35
"""Error: x · row(x) below this share of the integral is what round-off leaves of a light tail."""
FLAT = 1e-7
"""Error: exponents this close are the same."""
DRIFT = 1e-3
"""Error: an exponent, or a seasonal mean, that changes by more than this has not settled."""
_STEEP = 0.05
"""Error: a row that falls with a larger exponent goes to 0, even if that exponent has not settled."""
_LONG_SPAN, _TELLING = 1e8, 2.0
"""Error: on a span shorter than the first, a row is a power law only if its logarithm moves by the second."""
_WINDOW_PANELS = 32
"""Error: on so many panels, the smooth window is integrated to round-off."""


class Course(IntEnum):
    """How rows go on. Of a sum, the last that applies."""

    POWER = 0
    SEASONAL = 1
    UNKNOWN = 2


class Tail(NamedTuple):
    """A table holds only up to the time `start` since the entry."""

    start: float
    course: Course = Course.POWER


class Limits(NamedTuple):
    """For each row of a table."""

    totals: Array
    """The integral over all time."""
    finals: Array
    """The limit of the time average."""
    total_errors: Array
    final_errors: Array
    """How far the extrapolation may be off. It is infinite for a row that has not settled."""

    @classmethod
    def exact(cls, totals: Array, finals: Array) -> "Limits":
        return cls(totals, finals, np.zeros(len(totals)), np.zeros(len(totals)))


def plain_limits(table: Table) -> Limits:
    """For a table whose last panel holds for ever."""
    finals = table.last_values
    return Limits.exact(np.where(finals != 0, np.copysign(np.inf, finals), _up_to(table, -1)), finals)


@np.errstate(all="ignore")
def extrapolated_limits(table: Table, tail: Tail, typical: float, exits: slice, occupancies: slice) -> Limits:
    """For the table of a spell, which has these rows for its `exits` and its `occupancies`."""
    last = int(table.panel_of(np.array(tail.start / 2)))  # clear of the cut end
    age = float(table.edges[last])
    so_far = _up_to(table, last)
    span = np.clip(np.cbrt(age / typical), 2, WIDEST_SPAN)
    spans_back = np.array([2, 1, 0])
    ages = table.edges[np.minimum(table.panel_of(age / span**spans_back), last - spans_back)]
    values = np.abs(table(ages))  # at an edge, S is a sum of masses, and better than between two
    values[values[:, -1] * age <= _LIGHT * np.abs(so_far)] = 0.0
    rest = _as_power_laws(values, ages) if tail.course == Course.POWER else _as_seasons(table, tail)
    totals, finals, total_errors, final_errors = rest._replace(totals=so_far + rest.totals)

    # No probability grows for ever, and no exit goes on for ever from a spell that lasts.
    held = finals[occupancies]
    if np.isinf(held + final_errors[occupancies]).any() or (finals[0] and np.isinf(totals[exits]).any()):
        finals[:] = values[:, -1]
        final_errors[finals != 0] = np.inf
    elif np.count_nonzero(held) == 1:
        only = held != 0
        final_errors[occupancies][only] = final_errors[0] + final_errors[occupancies][~only].sum()
        held[only] = finals[0]

    # What has yet to leave does so in the shares of the last flows.
    flows = values[exits]
    _, earlier_shares, shares = (flows / (flows.sum(axis=0) + TINY)).T
    leaving = max(values[0, -1] - finals[0], 0.0)
    doubt = min(final_errors[0], values[0, -1])
    totals[exits] = so_far[exits] + leaving * shares if shares.any() else _up_to(table, -1)[exits]
    total_errors[exits] = OPINIONS * leaving * np.abs(shares - earlier_shares) + doubt * (shares > 0)
    finals[exits] = final_errors[exits] = 0.0
    return Limits(totals, finals, total_errors, final_errors)


def _up_to(table: Table, edge: int) -> Array:
    """The integrals over the panels before this one, with the point masses at its start."""
    with np.errstate(over="ignore"):
        return table.masses()[:, :edge].sum(axis=1) + table.atoms[:, :edge].sum(axis=1) + table.atoms[:, edge]


def _as_power_laws(values: Array, ages: Array) -> Limits:
    """Beyond the last of three `ages`, from the `values` [row, age]."""
    age, latest = ages[-1], values[:, -1]
    earlier, exponent = np.where(latest > 0, -(np.diff(np.log(values)) / np.diff(np.log(ages))).T, np.inf)

    def integral(exponent: Array) -> Array:
        return np.where(exponent > 1 + FLAT, age * latest / (exponent - 1), np.inf)

    totals, second_opinion = integral(exponent), integral(earlier)
    errors = np.where(np.isfinite(second_opinion), OPINIONS * np.abs(totals - second_opinion), totals)
    errors[totals == second_opinion] = 0.0
    steepening = np.isinf(totals) & (exponent > earlier + DRIFT)  # as if lognormal
    totals[steepening], errors[steepening] = 0.0, np.inf

    first_step, step = np.diff(values).T
    ratio = step / first_step
    to_come = step * ratio / (1 - ratio)
    telling = (np.abs(exponent) * np.log(age / ages[-2]) > _TELLING) | (age > _LONG_SPAN * ages[-2])
    steady = telling & (np.abs(exponent) >= (1 - DRIFT) * np.abs(earlier))
    courses = [
        (np.abs(exponent) <= FLAT, latest, np.abs(step)),
        (steady & (exponent > 0), 0.0, 0.0),
        (steady, np.inf, 0.0),
        (exponent > _STEEP, 0.0, latest),
        ((ratio > 0) & (ratio < 1), np.maximum(latest + to_come, 0), OPINIONS * np.abs(to_come)),
    ]
    conditions, finals, final_errors = zip(*courses, strict=True)
    return Limits(
        totals, np.select(conditions, finals, latest), errors, np.select(conditions, final_errors, np.inf)
    )


def _as_seasons(table: Table, tail: Tail) -> Limits:
    """Beyond half of the table. A row that has died out counts as 0."""
    early, late = _mean(table, tail.start / 2), _mean(table, tail.start)
    alive = np.abs(late) * tail.start > _LIGHT * np.abs(_up_to(table, -1))
    errors = OPINIONS * np.abs(late - early)
    settled = (errors <= DRIFT * np.abs(late)) & (tail.course == Course.SEASONAL)
    settled[0] = errors[0] <= FLAT * late[0]
    unknown = np.where(alive & ~settled, np.inf, 0.0)
    return Limits(np.where(alive & settled, np.inf, 0.0), late * alive, unknown, errors * alive + unknown)


def _mean(table: Table, end: float) -> Array:
    """Each row's mean over [end / 2, end], under the window exp(−1 / (s (1 − s))).

    For a periodic row, this converges faster than any power of the number of periods.
    """
    edges = merged(table.edges, np.linspace(end / 2, end, _WINDOW_PANELS), low=end / 2, high=end)

    def window(age: Array) -> Array:
        share = 2 * age / end - 1
        return np.exp(-1 / np.maximum(share * (1 - share), TINY))

    weights = window(nodes(edges)) * WEIGHTS * np.diff(edges)[:, None]
    by_density = (table.sampled(edges) * weights).sum(axis=(1, 2))
    return (by_density + table.atoms_at(edges) @ window(edges)) / weights.sum()
