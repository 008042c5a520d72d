"""The integral of each row of a table over all time, and its limit.

A table of a heavy tail ends at `ENDLESS` typical durations, where what is left still matters to a mean. A
row is then continued as the power law c · x^−α that it has followed over its last ten decades:

    ∫_x^∞ row = x · row(x) / (α − 1)  if α > 1, and infinity otherwise.
"""

from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array, Table

ENDLESS = 1e60
"""Cost: a table ends at this multiple of the typical duration, however heavy its tail."""
_NEARLY_ENDLESS = 1e-15 * ENDLESS
"""Error: a table that goes this far is taken to have been cut short."""
_CLEAR_OF_END = 1e-3
"""Error: the power law takes over at this share of the table's length, where its cut end does not show."""
_DECADES = 10
_PROBES = 10.0 ** (-_DECADES * np.array([2, 1, 0]))
"""Error: α is measured over two spans of so many decades. The earlier gives a second opinion."""
_OPINIONS = 3
"""Error: the error of an extrapolated integral is at most this times the gap between the two opinions."""
_LIGHT = 1e-35
"""Error: x · row(x) below this share of the integral is what round-off leaves of a light tail."""
_FLAT = 1e-7
"""Error: exponents this close are the same."""
_STEEPENING = 1e-3
"""Error: an exponent that has grown by more than this has not settled, as in a lognormal tail."""


class Limits(NamedTuple):
    """For each row of a table."""

    totals: Array
    """The integral over all time."""
    finals: Array
    """The limit at an infinite age."""
    tail_errors: Array
    """How far an extrapolated integral may be off."""


def is_endless(table: Table, typical: float) -> bool:
    """Whether a table goes on so far that its tail is a power law."""
    return table.last_start >= _NEARLY_ENDLESS * typical


def limits_of(table: Table, endless: bool, exit_rows: slice) -> Limits:
    """The exits need no extrapolation, since a table ends them with a point mass."""
    with np.errstate(over="ignore"):
        masses = table.masses()
    if not endless:
        finals = table.last_values
        totals = masses[:, :-1].sum(axis=1) + table.atoms.sum(axis=1)
        return Limits(
            np.where(finals != 0, np.copysign(np.inf, finals), totals), finals, np.zeros(len(finals))
        )
    last = int(table.edges.searchsorted(_CLEAR_OF_END * table.last_start))
    so_far = masses[:, :last].sum(axis=1) + table.atoms[:, :last].sum(axis=1)
    limits = _extrapolated(table, so_far, table.edges[last])
    limits.totals[exit_rows] = (masses + table.atoms)[exit_rows].sum(axis=1)
    limits.finals[exit_rows] = 0.0
    limits.tail_errors[exit_rows] = 0.0
    return limits


def _extrapolated(table: Table, so_far: Array, age: float) -> Limits:
    """The limits if each row goes on from `age` as a power law. `so_far` are the integrals until there."""
    values = np.abs(table(age * _PROBES))
    at_age = values[:, -1]
    heavy = at_age * age > _LIGHT * np.abs(so_far)

    def integral(exponent: Array) -> Array:
        return np.where(exponent > 1 + _FLAT, age * at_age / (exponent - 1), np.inf)

    with np.errstate(all="ignore"):
        earlier, exponent = np.where(heavy, -np.diff(np.log10(values)).T / _DECADES, np.inf)
        tail, second_opinion = integral(exponent), integral(earlier)
        errors = np.where(np.isfinite(second_opinion), _OPINIONS * np.abs(tail - second_opinion), tail)
        errors[tail == second_opinion] = 0.0
        # A tail that is still steepening may have a finite integral after all.
        unsettled = np.isinf(tail) & (exponent > earlier + _STEEPENING)
    finals = np.select([exponent < -_FLAT, exponent > _FLAT], [np.inf, 0.0], table.last_values)
    return Limits(so_far + np.where(unsettled, 0.0, tail), finals, np.where(unsettled, np.inf, errors))
