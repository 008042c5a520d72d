"""The densities of a solution at any time, in a form that needs no model and can be stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fvsmp.errors import InputError, number
from fvsmp.model.graph import Ages
from fvsmp.piecewise import Array, Table, merged
from fvsmp.solver.densities.streams import Inflow, Stream, pooled

AGE_CELLS = 200
_UNSEEN = 1e-5
"""The equal age cells end where this share of a sojourn's time is still to come."""


@dataclass(frozen=True)
class Density:
    """One state's probability at the time t, by age: cell averages, and point masses apart from them."""

    state: str
    t: float
    age: Array
    """The centre of each cell."""
    age_width: Array
    density: Array
    atom_age: Array
    atom_mass: Array
    probability: float
    mean_age: float | None

    def __repr__(self) -> str:
        age = "" if self.mean_age is None else f", mean_age={self.mean_age:.6g}"
        return (
            f"Density({self.state!r}, t={self.t:g}, probability={self.probability:.6g}{age}, "
            f"{len(self.age)} cells, {len(self.atom_age)} point masses)"
        )


class History:
    """The boundary fluxes up to `horizon`, with the survival functions that carry them into the ages.

    `error` estimates the probability that a density misplaces.
    """

    def __init__(
        self,
        states: Sequence[str],
        horizon: float,
        grid: Array,
        streams: Sequence[Stream],
        error: float,
        discrete: bool,
    ) -> None:
        self.states, self.horizon, self.grid, self.error, self.discrete = (
            tuple(states),
            horizon,
            grid,
            error,
            discrete,
        )
        self._streams: list[list[Stream]] = [[] for _ in states]
        for stream in streams:
            self._streams[stream.state].append(stream)
        self._cells: dict[int, Array] = {}

    def age_cells(self, state: int) -> Array:
        """The edges of a state's age cells: equal ones over its usual ages, then wider ones for the tail."""
        if state not in self._cells:
            spans = [self._span(stream) for stream in self._streams[state]]
            usual = max([usual for usual, _ in spans], default=0.0) or self.horizon
            oldest = max([oldest for _, oldest in spans], default=0.0)
            tail = np.geomspace(usual, oldest, 13)[1:] if oldest > usual * (1 + 1e-9) else np.empty(0)
            self._cells[state] = np.append(np.linspace(0, usual, AGE_CELLS + 1), tail)
        return self._cells[state]

    def _span(self, stream: Stream) -> tuple[float, float]:
        """The age that a stream seldom exceeds, and the age that it never does."""
        inflow, table = stream.inflow, stream.occupancy
        before = -min(inflow.edges[0], inflow.times.min(initial=0))
        oldest = min(self.horizon + before, table.edges[-2] if not table.coef[0, -1, 0] else np.inf)
        if stream.rate:
            return stream.anchor + min(oldest, -np.log(_UNSEEN) / stream.rate), stream.anchor + oldest
        if oldest == 0:
            return stream.anchor, stream.anchor
        within = table.on(merged(table.edges, oldest * 0.9 ** np.arange(1, 60), low=0, high=oldest))
        beyond = np.abs(within.masses()[0])[::-1].cumsum()[::-1]
        return stream.anchor + within.edges[
            np.count_nonzero(beyond > _UNSEEN * beyond[0])
        ], stream.anchor + oldest

    def density(self, state: int, t: float) -> Density:
        t = number("t", t, low=0)
        if t > self.horizon * (1 + 1e-12):
            raise InputError(f"t = {t:g} is beyond the horizon, {self.horizon:g}")
        if self.discrete and not t.is_integer():
            raise InputError(f"in discrete time, t must be a whole number, got {t:g}")
        parts = [stream.ages(t) for stream in self._streams[state]]
        edges = self.age_cells(state)
        masses, moment = np.zeros(len(edges) - 1), 0.0
        for table in (part.density for part in parts if part.density is not None):
            tail = table.tail()
            beyond = tail(np.maximum(edges[:-1], table.edges[0]))[0]
            masses += beyond - np.append(beyond[1:], 0)
            moment += float(tail.totals()[0] + table.edges[0] * beyond[0])
        empty = Ages(state, np.empty(0), np.empty(0))
        _, ages, atoms, _ = [*pooled(part._replace(density=None) for part in parts), empty][0]
        order = np.argsort(ages)[atoms[np.argsort(ages)] > 0]
        ages, atoms = ages[order], np.minimum(atoms[order], 1)
        # Within its error a cell may undershoot 0. The mass that clipping adds is taken back from the rest.
        spread, masses = min(max(float(masses.sum()), 0.0), 1.0), np.maximum(masses, 0)
        masses *= spread / (masses.sum() or 1)
        probability = min(spread + float(atoms.sum()), 1.0)
        mean = max(moment + float(ages @ atoms), 0.0) / probability if probability > 0 else None
        widths = np.diff(edges)
        return Density(
            self.states[state],
            t,
            edges[:-1] + widths / 2,
            widths,
            masses / widths,
            ages,
            atoms,
            probability,
            mean,
        )

    def to_arrays(self) -> dict[str, Array]:
        """Everything as flat arrays. Those not named stream_* hold the streams' pieces end to end."""
        streams = [stream for own in self._streams for stream in own]
        inflows = [_trimmed(stream.inflow) for stream in streams]
        pieces = {
            "time_edge": [inflow.edges for inflow in inflows],
            "moment": [inflow.moments for inflow in inflows],
            "point_time": [inflow.times for inflow in inflows],
            "point_mass": [inflow.masses for inflow in inflows],
            "age_edge": [stream.occupancy.edges for stream in streams],
            "occupancy": [stream.occupancy.coef for stream in streams],
        }
        arrays = {"horizon": np.array([self.horizon]), "error": np.array([self.error]), "grid": self.grid}
        arrays["discrete"] = np.array([self.discrete], dtype=np.int8)
        for field in ("state", "anchor", "rate"):
            arrays[f"stream_{field}"] = np.array([getattr(stream, field) for stream in streams])
        for name, parts in pieces.items():
            arrays[name] = np.concatenate(parts, axis=None)
            arrays[f"stream_{name}_count"] = np.array([part.size for part in parts])
        return arrays

    @classmethod
    def from_arrays(cls, states: Sequence[str], arrays: Mapping[str, Array]) -> "History":
        def pieces(name: str) -> list[Array]:
            ends = np.append(0, np.cumsum(arrays[f"stream_{name}_count"])).tolist()
            return [arrays[name][start:stop] for start, stop in pairwise(ends)]

        fields = [arrays[f"stream_{field}"].tolist() for field in ("state", "anchor", "rate")]
        names = ("time_edge", "moment", "point_time", "point_mass", "age_edge", "occupancy")
        streams = []
        for state, anchor, rate, edges, moments, times, masses, ages, coef in zip(
            *fields, *map(pieces, names), strict=True
        ):
            table = Table(ages, coef.reshape(1, len(ages) - 1, -1), np.zeros((1, len(ages) - 1)))
            moments = moments.reshape(len(edges) - 1, -1 if moments.size else 1)
            streams.append(Stream(state, anchor, rate, table, Inflow(edges, moments, times, masses)))
        horizon, error, discrete = (arrays[name][0] for name in ("horizon", "error", "discrete"))
        return cls(states, float(horizon), np.asarray(arrays["grid"]), streams, float(error), bool(discrete))

    def __repr__(self) -> str:
        return (
            f"History({len(self.states)} states, horizon={self.horizon:g}, {len(self.grid) - 1} time cells)"
        )


def _trimmed(inflow: Inflow) -> Inflow:
    """Without the cells at both ends in which nothing flows in."""
    used = np.flatnonzero(np.abs(inflow.moments).max(axis=1, initial=0) > 1e-100)
    if not len(used):
        return Inflow.of_points(inflow.times, inflow.masses)
    return inflow._replace(
        edges=inflow.edges[used[0] : used[-1] + 2], moments=inflow.moments[used[0] : used[-1] + 1]
    )
