"""The times at which to read some curves, so that straight lines between the readings are true to them.

It begins with a graded grid and both sides of each landmark. A segment of the width h is split while

    |second divided difference| · h² / 4 > RESOLUTION · (the curve's range),

or while that is a visible share of the value itself, as a logarithmic scale would show. A peak may still hide
between two readings, and two things give it away:

    its area        The area under the lines is set against the engine's own integral, stretch by stretch.
    its failures    A peak of the height h takes h failures. They are a step in the count of failures, however
                    brief it is, so that count is traced too.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.piecewise import Array, Mask, merged

RESOLUTION = 2e-3
"""Error: the share of a curve's range by which its lines may miss it. That is under a pixel."""
FAINTEST = 1e-6
"""Error: a logarithmic scale is served down to this share of a curve's top."""
_OF_THE_VALUE, _PIXEL = 0.02, 1e-3
"""Error: the share of the value that lines may miss there, on segments longer than this share of the span."""
_OF_THE_AREA = 0.03
"""Error: the share of the area over a stretch that the lines may lack or add."""
_OF_A_FAILURE = 1e-4
"""Error: the bend of a count at which a segment is split. A step of eight times that bends it so much."""
INSTANT = 1e-9
"""Range: a segment that is shorter than this share of its time is a jump."""
_FIRST_SEGMENTS, _GRADING, _STRETCHES = 512, 1.2, 128
"""Cost: the first grid is graded, so that no period fits it. Its areas are checked in stretches."""
_SPLITS = np.array([0.25, 0.5, 0.75])
_MOST_ROUNDS, _MOST_TIMES, _MOST_VALUES, MOST_LANDMARKS = 40, 30_000, 4_000_000, 4000
"""Cost: past these, the curves are given up as too detailed."""

Reader = Callable[[Array], Approximation]
"""From times to the values [curve, time]."""


class Trace(NamedTuple):
    """`values` are [curve, time]. Unless it `is_resolved`, a peak may be missing."""

    times: Array
    values: Approximation
    is_resolved: bool

    @property
    def blur(self) -> float:
        """The largest error, as a share of the top of its curve."""
        known = np.isfinite(self.values.value)
        tops = np.abs(self.values.value).max(axis=1, where=known, initial=0)
        errors = np.fmin(self.values.error, np.inf).max(axis=1, where=known, initial=0)
        return float(np.divide(errors, tops, out=np.zeros(len(tops)), where=tops > 0).max())


def first_times(begin: float, end: float, seeds: Iterable[Array], discrete: bool) -> Array:
    grid = begin + (end - begin) * np.linspace(0, 1, _FIRST_SEGMENTS + 1) ** _GRADING
    times = merged(grid, *seeds, low=begin, high=end)
    return np.unique(times.round()) if discrete else times


def around(landmarks: Array) -> Array:
    """Each landmark, the instant before it, and two times on the way to the next."""
    marks = np.unique(landmarks[:MOST_LANDMARKS])
    marks = marks[np.diff(marks, prepend=0) > INSTANT * marks]
    gaps = np.diff(marks)
    return np.concatenate((marks, marks * (1 - INSTANT / 2), marks[:-1] + gaps / 3, marks[1:] - gaps / 3))


def trace(
    read: Reader, times: Array, discrete: bool, integrate: Reader | None = None, count: Reader | None = None
) -> Trace:
    """`integrate` gives the curves' totals from the time 0, or NaN for one in which no peak can hide.

    `count` gives any number of counts of failures.
    """
    values, counts = read(times), count and count(times)
    edges = np.unique(times[np.linspace(0, len(times) - 1, _STRETCHES + 1).astype(int)])
    totals = None
    for _ in range(_MOST_ROUNDS):
        found = Trace(times, values, is_resolved=False)
        if found.blur > RESOLUTION * _SPLITS.size:  # more readings would only repeat the engine's failure
            break
        is_bent = _is_bent(times, values) | (_has_step(times, counts) if counts else False)
        more = _inside(times, is_bent, discrete)
        if integrate and not len(more):
            totals = totals or integrate(edges)
            inner = _inside(edges, _hides_area(found, edges, totals, discrete), discrete)
            if len(inner):
                edges, totals = _joined(edges, totals, inner, integrate(inner))
                more = np.setdiff1d(inner, times)
                if not len(more):
                    continue
        if not len(more):
            return found._replace(is_resolved=True)
        if len(times) + len(more) > min(_MOST_TIMES, _MOST_VALUES / len(values.value)):
            break
        if count and counts:
            _, counts = _joined(times, counts, more, count(more))
        times, values = _joined(times, values, more, read(more))
    return Trace(times, values, is_resolved=False)


def _joined(
    times: Array, values: Approximation, more: Array, new: Approximation
) -> tuple[Array, Approximation]:
    together = np.append(times, more)
    order = np.argsort(together)
    value, error = (
        np.hstack(pair)[:, order] for pair in ((values.value, new.value), (values.error, new.error))
    )
    return together[order], Approximation(value, error)


def _is_instant(times: Array) -> Mask:
    return np.diff(times) <= INSTANT * np.maximum(times[1:], _PIXEL * times[-1])


def _inside(times: Array, marked: Mask, discrete: bool) -> Array:
    """New times, which split the marked segments."""
    marked = marked & ~_is_instant(times)
    inner = times[:-1][marked, None] + np.diff(times)[marked, None] * _SPLITS
    return np.setdiff1d(inner.round() if discrete else inner, times)


@np.errstate(invalid="ignore", over="ignore")
def _misses(times: Array, values: Approximation) -> Array:
    """[curve, segment]: how far it may be off its line, beyond what its errors explain."""
    value = np.where(np.isfinite(values.value), values.value, np.nan)
    widths = np.diff(times) / (times[-1] - times[0])
    slopes = np.where(_is_instant(times), np.nan, np.diff(value) / widths)
    noise = (values.error[:, :-1] + values.error[:, 1:]) / widths
    turns = np.abs(np.diff(slopes)) - noise[:, :-1] - noise[:, 1:]
    bends = np.pad(np.fmax(turns, 0) / (widths[:-1] + widths[1:]), ((0, 0), (1, 1)))
    return np.maximum(bends[:, :-1], bends[:, 1:]) * widths**2 / 4


def _has_step(times: Array, counts: Approximation) -> Mask:
    allowed = np.minimum(_OF_A_FAILURE, RESOLUTION * counts.value[:, -1:])
    return np.logical_or.reduce(_misses(times, counts) > allowed)


def _is_bent(times: Array, values: Approximation) -> Mask:
    """For each segment, whether some curve may be visibly off its line."""
    value, misses = np.where(np.isfinite(values.value), values.value, np.nan), _misses(times, values)
    top, bottom = (own.reduce(value, axis=1, keepdims=True) for own in (np.fmax, np.fmin))
    sizes = np.fmax(np.fmax(np.abs(value[:, :-1]), np.abs(value[:, 1:])), FAINTEST * np.abs(top))
    on_log_scale = (misses > _OF_THE_VALUE * sizes) & (np.diff(times) > _PIXEL * np.ptp(times))
    on_linear_scale = misses > RESOLUTION * np.maximum(top - bottom, INSTANT * np.abs(top))
    return (on_linear_scale | on_log_scale).any(axis=0)


@np.errstate(invalid="ignore")
def _hides_area(found: Trace, edges: Array, totals: Approximation, discrete: bool) -> Mask:
    """For each stretch between the `edges`, whether the lines miss some curve's true area."""
    times, (value, error, _) = found.times, found.values
    widths, firsts = np.diff(times), times.searchsorted(edges[:-1])
    # In discrete time, the area of a segment is the sum over its steps but the last.
    under_lines = (value[:, :-1] + value[:, 1:]) / 2 * widths - discrete * np.diff(value) / 2
    drawn = np.add.reduceat(under_lines, firsts, axis=1)
    noise = np.add.reduceat(np.maximum(error[:, :-1], error[:, 1:]) * widths, firsts, axis=1)
    noise += totals.error[:, :-1] + totals.error[:, 1:]
    true = np.diff(totals.value)
    unseen = _OF_THE_AREA * true + FAINTEST * totals.value[:, -1:]
    return (np.isfinite(drawn) & (np.abs(drawn - true) > unseen + noise)).any(axis=0)
