"""The clocks/ group of a result file: the densities over each named clock, and over any two."""

import functools
from collections.abc import Sequence

import h5py
import numpy as np

from fvsmp.files.results import hdf5
from fvsmp.files.results.densities import DEFAULT_SNAPSHOTS, check_horizon
from fvsmp.model.model import Model
from fvsmp.piecewise import Array
from fvsmp.solution import STANDARD_TIMES, Solution
from fvsmp.solver.densities.age_cells import subsets
from fvsmp.solver.densities.snapshots import Marginal, Snapshots

_MOST_DENSITIES = 2000
"""Over all times, unless the case asks for more. One over two clocks takes 22 kB."""


def clock_times(asked: int | str | Sequence[float] | None, solution: Solution[Model]) -> Array:
    """The times that a case's `snapshots` stand for. With no time grid, "all" are those of `probability`."""
    if asked is None:
        graph = solution.model.graph()
        at_each = sum(1 for state in range(len(graph.clocks)) for _ in subsets(graph, state))
        asked = min(DEFAULT_SNAPSHOTS, _MOST_DENSITIES // max(at_each, 1))
    if isinstance(asked, (str, int)):
        return solution.times(STANDARD_TIMES if isinstance(asked, str) else asked)
    check_horizon(max(asked, default=0.0), solution.horizon)
    return np.array(asked, dtype=float)


def write_clocks(group: h5py.Group, clocks: Sequence[str], snapshots: Snapshots, check: hdf5.Check) -> None:
    """States and clocks are named by their indices, since a name may hold any character."""
    hdf5.scale(group, "clock", clocks)
    hdf5.describe(group, method=snapshots.method)
    position = {name: str(index) for index, name in enumerate(clocks)}
    for marginal in snapshots.marginals:
        check()
        if str(marginal.state) not in group:
            hdf5.describe(group.create_group(str(marginal.state)), state=snapshots.states[marginal.state])
        name = "_".join(position[clock] for clock in marginal.clocks)
        _write_marginal(group.create_group(f"{marginal.state}/{name}"), marginal, snapshots.times)


def _endings(count: int) -> tuple[str, ...]:
    """Of the names of all that there is one of for each clock."""
    return ("",) if count == 1 else ("_1", "_2")


def _cell_sizes(edges: Sequence[Array]) -> Array:
    return functools.reduce(np.multiply.outer, [np.diff(own) for own in edges])


def _write_marginal(group: h5py.Group, marginal: Marginal, times: Array) -> None:
    # Each group has a scale of its own, since HDF5 can attach only a few thousand datasets to one.
    snapshot = hdf5.scale(group, "snapshot", times)
    ages, endings = [], _endings(len(marginal.clocks))
    for ending, clock, edges in zip(endings, marginal.clocks, marginal.edges, strict=True):
        hdf5.describe(group, **{f"clock{ending}": clock})
        ages.append(hdf5.scale(group, f"age{ending}", (edges[:-1] + edges[1:]) / 2))
        hdf5.variable(group, f"age_width{ending}", np.diff(edges), ages[-1:])
    density = marginal.masses / _cell_sizes(marginal.edges)
    hdf5.compressed(group, "density", density, [snapshot, *ages])
    hdf5.variable(group, "error", marginal.error, [snapshot])
    if len(ages) == 1:
        for name in ("atom_age", "atom_mass", "age_sum"):
            hdf5.variable(group, name, getattr(marginal, name), [snapshot])


def read_clocks(group: h5py.Group, states: tuple[str, ...]) -> tuple[tuple[str, ...], Snapshots]:
    """The names of the clocks, and their densities."""
    clocks = tuple(group["clock"].asstr()[()])
    marginals, times = [], np.zeros(0)
    for state in sorted(int(name) for name in group if name != "clock"):
        own = group[str(state)]
        indices = {name: [int(k) for k in name.split("_")] for name in own}
        for name in sorted(indices, key=lambda name: (len(indices[name]), indices[name])):
            times = own[name]["snapshot"][()]
            marginals.append(_read_marginal(own[name], state, tuple(clocks[k] for k in indices[name])))
    if any(len(own.masses) != len(times) or own.state >= len(states) for own in marginals):
        raise ValueError("clocks/ does not match its snapshots and states")
    return clocks, Snapshots(states, times, tuple(marginals), group.attrs["method"])


def _read_marginal(group: h5py.Group, state: int, clocks: tuple[str, ...]) -> Marginal:
    edges = tuple(np.append(0, group[f"age_width{end}"][()].cumsum()) for end in _endings(len(clocks)))
    masses, error = group["density"][()] * _cell_sizes(edges), group["error"][()]
    atom_age, atom_mass, age_sum = (
        group[name][()] if len(clocks) == 1 else np.zeros(len(error))
        for name in ("atom_age", "atom_mass", "age_sum")
    )
    if not masses.shape[:1] == error.shape == atom_age.shape == atom_mass.shape == age_sum.shape:
        raise ValueError(f"{group.name} does not match its snapshots")
    return Marginal(state, clocks, edges, masses, error, atom_age, atom_mass, age_sum)
