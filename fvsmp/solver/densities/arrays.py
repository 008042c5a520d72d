"""Streams as flat arrays, and back. These names are part of the format of result files.

Each of `_Pieces` holds its part of all streams end to end, and stream_<name>_count their lengths.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array, Table
from fvsmp.solver.densities.streams import Stream
from fvsmp.solver.spells.cohorts import Inflow

_EMPTY = 1e-100
"""Cost: the cells at both ends of an inflow that hold less than this are not stored."""


class _Pieces(NamedTuple):
    time_edge: Array
    moment: Array
    point_time: Array
    point_mass: Array
    age_edge: Array
    occupancy: Array


def arrays_of(streams: Sequence[Stream]) -> dict[str, Array]:
    arrays = {
        "stream_state": np.array([stream.state for stream in streams]),
        "stream_anchor": np.array([stream.entry_age for stream in streams]),
        "stream_rate": np.array([stream.rate for stream in streams]),
    }
    pieces = [
        _Pieces(*_trimmed(stream.inflow), stream.occupancy.edges, stream.occupancy.coef) for stream in streams
    ]
    for name in _Pieces._fields:
        parts = [getattr(own, name) for own in pieces]
        arrays[name] = np.concatenate(parts, axis=None)
        arrays[f"stream_{name}_count"] = np.array([part.size for part in parts])
    return arrays


def streams_from(arrays: Mapping[str, Array]) -> list[Stream]:
    split = [
        np.split(arrays[name], np.cumsum(arrays[f"stream_{name}_count"])[:-1]) for name in _Pieces._fields
    ]
    pieces = [_Pieces(*parts) for parts in zip(*split, strict=True)]
    heads = [arrays[f"stream_{name}"].tolist() for name in ("state", "anchor", "rate")]
    streams = []
    for state, entry_age, rate, own in zip(*heads, pieces, strict=True):
        panels, cells = len(own.age_edge) - 1, len(own.time_edge) - 1
        occupancy = Table(own.age_edge, own.occupancy.reshape(1, panels, -1), np.zeros((1, panels)))
        moments = own.moment.reshape(cells, -1 if own.moment.size else 1)
        inflow = Inflow(own.time_edge, moments, own.point_time, own.point_mass)
        streams.append(Stream(state, entry_age, rate, occupancy, inflow))
    return streams


def _trimmed(inflow: Inflow) -> Inflow:
    used = np.flatnonzero(np.abs(inflow.moments).max(axis=1, initial=0) > _EMPTY)
    if not len(used):
        return Inflow.of_points(inflow.times, inflow.masses)
    first, last = used[0], used[-1]
    return inflow._replace(edges=inflow.edges[first : last + 2], moments=inflow.moments[first : last + 1])
