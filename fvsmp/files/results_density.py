"""The density/ groups of a result file: each state's density over age at the snapshot times."""

from collections.abc import Sequence

import h5py
import numpy as np

from fvsmp import limits
from fvsmp.errors import InputError
from fvsmp.files import hdf5
from fvsmp.piecewise import Array
from fvsmp.solution import Solution
from fvsmp.solver.history import History

DEFAULT_SNAPSHOTS = 11
MOST_STATES = 200
"""A larger model gets snapshots only if its case asks for them. Its flux/ still gives every density."""
_BLOCK = 2**17
"""Values held in memory at once, for one state."""


def snapshot_times(asked: int | str | Sequence[float] | None, solution: Solution, history: History) -> Array:
    """The times that a case's `snapshots` stand for."""
    if asked is None:
        asked = DEFAULT_SNAPSHOTS if len(history.states) <= MOST_STATES else 0
    if isinstance(asked, str):
        times = history.grid
    elif isinstance(asked, int):
        times = solution.times(asked) if asked > 1 else np.full(asked, history.horizon)
    else:
        times = np.array(asked, dtype=float)
    if len(times):
        _check_size(times, history)
    return times


def _check_size(times: Array, history: History) -> None:
    if times[-1] > history.horizon * (1 + 1e-12):
        raise InputError(f"snapshots: the time {times[-1]:g} is past the horizon {history.horizon:g}")
    cure = "give a smaller count or a list of times. Any other density still follows from the result file"
    if len(times) > limits.SNAPSHOTS:
        raise InputError(f"snapshots: {len(times)} steps exceed the limit of {limits.SNAPSHOTS}; {cure}")
    values = len(times) * sum(len(history.age_cells(i)) - 1 for i in range(len(history.states)))
    if values > limits.SNAPSHOT_VALUES:
        raise InputError(
            f"snapshots: {values:.2g} density values exceed the limit of {limits.SNAPSHOT_VALUES:.2g}; {cure}"
        )


def write_densities(parent: h5py.Group, history: History, times: Array) -> None:
    """One group for each state, named by its index: a state's name may hold any character."""
    for index, state in enumerate(history.states if len(times) else ()):
        group = parent.create_group(str(index))
        hdf5.describe(group, state=state)
        _write_state(group, history, index, times)


def _write_state(group: h5py.Group, history: History, index: int, times: Array) -> None:
    edges = history.age_cells(index)
    snapshot = hdf5.scale(group, "snapshot", times)
    age = hdf5.scale(group, "age", (edges[:-1] + edges[1:]) / 2)
    hdf5.variable(group, "age_width", np.diff(edges), [age])
    rows = max(1, min(len(times), _BLOCK // len(edges)))
    density = hdf5.streamed(group, "density", [snapshot, age], chunks=(rows, len(age)))
    atoms = []
    for first in range(0, len(times), rows):
        block = [history.density(index, t) for t in times[first : first + rows].tolist()]
        density[first : first + rows] = np.array([each.density for each in block])
        atoms += [(each.atom_age, each.atom_mass) for each in block]

    # A snapshot with fewer point masses than the others is padded with masses of 0.
    padded = np.zeros((2, len(times), max(1, *(len(ages) for ages, _ in atoms))))
    for row, (ages, masses) in enumerate(atoms):
        padded[:, row, : len(ages)] = ages, masses
    atom = hdf5.scale(group, "atom", np.arange(padded.shape[2]))
    hdf5.variable(group, "atom_age", padded[0], [snapshot, atom])
    hdf5.variable(group, "atom_mass", padded[1], [snapshot, atom])
