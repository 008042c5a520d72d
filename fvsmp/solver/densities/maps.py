"""A state's density, averaged over rectangles of time and age.

With B the inflow summed up to a time, and O the occupancy, a rectangle holds

    ∫∫ p(t, x) dt dx = ∫ O(x) [B(t₁ − x) − B(t₀ − x)] dx.

That is exact in time, so a ridge that is narrower than a rectangle keeps its mass. Over the age, B is taken
at the middle of each of some slices, on which O is integrated exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array, Mask, merged
from fvsmp.solver.densities.history import History
from fvsmp.solver.densities.streams import Stream
from fvsmp.solver.spells.cohorts import Inflow

_LEFT_OUT, _SPANS = 1e-3, 32
"""Cost: the share of the probability that may lie above the map, in each of so many spans of time."""
_SLICES = 4
"""Cost: those of each row of rectangles."""
_DECAY = np.arange(0, 12, 0.125)
"""Cost: in means of an exponential law, the times between which its survival is taken to be constant."""
_LASTING = 1e-3
"""Cost: a point mass is followed until this share of it is left."""


class Track(NamedTuple):
    """A point mass that enters at a `time` and an `age`, and grows older with the time."""

    time: float
    age: float
    masses: Array
    """What is left of it in the state, between each two of the `durations` since it entered."""
    durations: Array


class AgeMap(NamedTuple):
    """The average `density` [age, time] between the edges `times` and `ages`, apart from the `tracks`."""

    times: Array
    ages: Array
    density: Array
    tracks: list[Track]


def age_map(history: History, state: int, columns: int, rows: int, most_tracks: int) -> AgeMap:
    """Over nearly all the ages that are reached. In discrete time, all mass is in the `density`."""
    streams, discrete = history._streams_in(state), history.discrete
    times = _edges(history.horizon, columns, discrete)
    cells = history.age_cells(state)
    cells = np.unique(np.append(cells, cells[-1] + 1).round()) if discrete else cells
    spans = _edges(history.horizon, _SPANS, discrete)
    by_span = _masses_in(streams, spans, cells, discrete) / np.diff(spans)
    beyond = by_span[::-1].cumsum(axis=0)[::-1].max(axis=1)
    oldest = cells[np.count_nonzero(beyond > _LEFT_OUT * beyond[0]) or 1]
    ages = _edges(oldest - discrete, rows, discrete)
    tracks, streams = ([], streams) if discrete else _split_off(streams, history.horizon, most_tracks)
    masses = _masses_in(streams, times, ages, discrete)
    return AgeMap(times, ages, masses / np.outer(np.diff(ages), np.diff(times)), tracks)


def _edges(last: float, count: int, discrete: bool) -> Array:
    """About so many equal parts from 0 on. In discrete time, they hold the steps up to the `last`."""
    if not discrete:
        return np.linspace(0, last, count + 1)
    return np.append(np.arange(0, last + 1, np.ceil((last + 1) / count)), last + 1)


def _masses_in(streams: Sequence[Stream], times: Array, ages: Array, discrete: bool) -> Array:
    """[age, time]: the probability, summed over time, between each two of these `times` and these `ages`.

    In discrete time they are whole numbers, and a rectangle holds the steps from its first edges on.
    """
    masses = np.zeros((len(ages) - 1, len(times) - 1))
    for stream in streams:
        masses += _of_stream(stream, times, ages, discrete)
    return np.maximum(masses, 0)


def _slice_edges(stream: Stream, ages: Array, discrete: bool) -> Array:
    """Each row is cut evenly, and again where the stream begins and as it decays."""
    even = ages[:-1, None] + np.diff(ages)[:, None] * np.arange(_SLICES) / _SLICES
    own = stream.entry_age + (_DECAY / stream.rate if stream.rate else np.zeros(1))
    cuts = merged(even.ravel(), own, low=ages[0], high=ages[-1])
    return np.unique(cuts.round()) if discrete else cuts


def _of_stream(stream: Stream, times: Array, ages: Array, discrete: bool) -> Array:
    cuts = _slice_edges(stream, ages, discrete)
    lags = np.maximum(cuts - stream.entry_age, 0)
    middles = (lags[:-1, None] + lags[1:, None]) / 2
    if discrete:
        middles = np.floor(middles) + 0.5

    # `held` is ∫ O over each slice, and `entered` the difference of B between each two `borders` in time.
    borders = times
    first_entry = min(stream.inflow.edges[0], stream.inflow.times.min(initial=0))
    if not stream.rate:
        held = _occupied(stream, lags)[:, None]
    elif first_entry >= 0:
        held = np.diff(lags)[:, None] * np.exp(-stream.rate * middles)
    else:  # what entered before the time 0 decays with the time, and not with its age
        borders = merged(times, _DECAY / stream.rate, low=times[0], high=times[-1])
        lasted = np.minimum(middles, (borders[:-1] + borders[1:]) / 2)
        held = np.diff(lags)[:, None] * np.exp(-stream.rate * lasted)
    entered = np.diff(_summed(stream.inflow, borders - middles))
    by_column = np.add.reduceat(held * entered, borders.searchsorted(times[:-1]), axis=1)
    return np.add.reduceat(by_column, cuts.searchsorted(ages[:-1]), axis=0)


def _occupied(stream: Stream, lags: Array) -> Array:
    """∫ O between each two lags."""
    edges = merged(stream.occupancy.edges, lags, low=0, high=lags[-1]) if lags[-1] else np.arange(2.0)
    below = np.append(0, stream.occupancy.on(edges).masses()[0].cumsum())
    return np.diff(below[edges.searchsorted(lags)])


def _summed(inflow: Inflow, times: Array) -> Array:
    """All that has entered by these times."""
    order = np.argsort(inflow.times)
    total = np.append(0, inflow.masses[order].cumsum())[inflow.times[order].searchsorted(times, "right")]
    if not inflow.moments.any():
        return total
    later = inflow.by_lag(0.0)  # as a function of −t
    lags = np.clip(-times, later.edges[0], np.nextafter(later.edges[-1], -np.inf))
    return total + later.tail()(lags)[0]


def _split_off(streams: Sequence[Stream], horizon: float, most: int) -> tuple[list[Track], list[Stream]]:
    """The heaviest point masses, and the streams without them."""
    every = [mass for own in streams for mass in own.inflow.masses[own.inflow.times <= horizon].tolist()]
    least = sorted(every)[-most - 1] if len(every) > most else 0.0
    tracks, rest = [], []
    for stream in streams:
        inflow = stream.inflow
        is_heavy: Mask = (inflow.masses > least) & (inflow.times <= horizon)
        for time, mass in zip(inflow.times[is_heavy].tolist(), inflow.masses[is_heavy].tolist(), strict=True):
            tracks.append(_track(stream, time, mass, horizon))
        rest.append(stream._replace(inflow=inflow._replace(masses=inflow.masses * ~is_heavy)))
    return [track for track in tracks if track.masses.any()], rest


def _track(stream: Stream, time: float, mass: float, horizon: float) -> Track:
    first, last = max(-time, 0.0), min(horizon - time, stream.longest)
    if stream.rate:
        last = min(last, first - np.log(_LASTING) / stream.rate)
    lags = merged(
        stream.occupancy.edges, np.linspace(first, last, len(_DECAY)), low=first, high=max(first, last)
    )
    middles = (lags[:-1] + lags[1:]) / 2
    left = stream.occupancy(middles)[0] * np.exp(-stream.rate * (middles - first))
    return Track(time, stream.entry_age, mass * np.maximum(left, 0), lags)
