"""The density/ groups of a result file: each state's density over age at the snapshot times."""

from collections.abc import Sequence

import h5py
import numpy as np

from fvsmp import limits
from fvsmp.errors import InputError
from fvsmp.files.results import hdf5
from fvsmp.piecewise import Array
from fvsmp.solution import Solution
from fvsmp.solver.densities.history import History

DEFAULT_SNAPSHOTS = 11
MOST_STATES = 200
"""A larger model gets snapshots only if its case asks for them. Its flux/ still gives every density."""
_BLOCK = 64
"""Snapshots held in memory at once."""


def time_edges(history: History) -> Array:
    """The edges of the time cells. The solver's last cells may reach past the horizon."""
    return np.append(history.grid[history.grid < history.horizon * (1 - 1e-7)], history.horizon)


def snapshot_times(asked: int | str | Sequence[float] | None, solution: Solution, history: History) -> Array:
    """The times that a case's `snapshots` stand for."""
    if asked is None:
        asked = DEFAULT_SNAPSHOTS if len(history.states) <= MOST_STATES else 0
    if isinstance(asked, str):
        times = time_edges(history)
    elif isinstance(asked, int):
        times = solution.times(asked)
    else:
        times = np.array(asked, dtype=float)
    if len(times):
        _check_size(times, history)
    return times


def check_horizon(latest: float, horizon: float) -> None:
    if latest > horizon * (1 + 1e-12):
        raise InputError(f"snapshots: the time {latest:g} is past the horizon {horizon:g}")


def _check_size(times: Array, history: History) -> None:
    check_horizon(times[-1], history.horizon)
    cure = "give a smaller count or a list of times. Any other density still follows from the result file"
    if len(times) > limits.SNAPSHOTS:
        raise InputError(f"snapshots: {len(times)} steps exceed the limit of {limits.SNAPSHOTS}; {cure}")
    if len(times) * len(history.states) <= DEFAULT_SNAPSHOTS * MOST_STATES:
        return
    last = (history.density(index, times[-1]) for index in range(len(history.states)))
    values = len(times) * sum(len(density.age) + 2 * len(density.atom_age) for density in last)
    if values > limits.SNAPSHOT_VALUES:
        raise InputError(
            f"snapshots: {values:.2g} density values exceed the limit of {limits.SNAPSHOT_VALUES:.2g}; {cure}"
        )


def write_densities(parent: h5py.Group, history: History, times: Array, check: hdf5.Check) -> None:
    """One group for each state, named by its index: a state's name may hold any character."""
    for index, state in enumerate(history.states if len(times) else ()):
        group = parent.create_group(str(index))
        hdf5.describe(group, state=state)
        _write_state(group, history, index, times, check)


def _write_state(group: h5py.Group, history: History, index: int, times: Array, check: hdf5.Check) -> None:
    edges = history.age_cells(index)
    snapshot = hdf5.scale(group, "snapshot", times)
    age = hdf5.scale(group, "age", (edges[:-1] + edges[1:]) / 2)
    hdf5.variable(group, "age_width", np.diff(edges), [age])
    rows = min(len(times), _BLOCK)
    density = hdf5.streamed(group, "density", [snapshot, age], chunks=(rows, len(age)))
    atom_age, atom_mass = (
        hdf5.widening(group, name, len(times), (rows, 64)) for name in ("atom_age", "atom_mass")
    )
    for first in range(0, len(times), rows):
        check()
        block = [history.density(index, t) for t in times[first : first + rows].tolist()]
        density[first : first + rows] = np.array([each.density for each in block])
        _write_padded(atom_age, first, [each.atom_age for each in block])
        _write_padded(atom_mass, first, [each.atom_mass for each in block])
    atom = hdf5.scale(group, "atom", np.arange(atom_age.shape[1]))
    hdf5.attach(atom_age, [snapshot, atom])
    hdf5.attach(atom_mass, [snapshot, atom])


def _write_padded(dataset: h5py.Dataset, first: int, rows: Sequence[Array]) -> None:
    """Rows of any lengths, from the row `first` on. What they do not reach stays 0."""
    if not (width := max(map(len, rows))):
        return
    padded = np.zeros((len(rows), width))
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    dataset.resize(max(width, dataset.shape[1]), axis=1)
    dataset[first : first + len(rows), :width] = padded
