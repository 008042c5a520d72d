"""The densities over named clocks: solved, and where that falls short, counted on simulated paths.

Among N paths, the error of the probability below any edges exceeds 3.3 √(p / N) + 7 / N with a chance of
under 1%, where p is the probability of the state.
"""

from collections.abc import Sequence

import numpy as np

from fvsmp import limits
from fvsmp.analyses.fallback import SEED
from fvsmp.errors import InputError, OutOfReach, Undefined
from fvsmp.model.model import Model
from fvsmp.piecewise import Array
from fvsmp.simulation.ages import ages_at
from fvsmp.solver.clocks.marginals import ENOUGH, Marginals
from fvsmp.solver.densities.age_cells import ClockCells, best_of, clock_cells, empty_marginal, subsets
from fvsmp.solver.densities.snapshots import Marginal, Snapshots

_PATHS = 200_000
"""Cost: they misplace no more than 1% of the probability."""
_DEVIATIONS, _UNSEEN = 3.3, 7.0
"""Error: the two terms above. The first holds for the largest deviation of a Brownian sheet."""


def clock_densities(model: Model, times: Array, state: int | None) -> Snapshots:
    """Those of all states, or of only one."""
    graph = model.graph()
    states = range(len(model.states)) if state is None else [state]
    cells = clock_cells(graph, float(times.max(initial=0)))
    wanted = [(own, clocks) for own in states for clocks in subsets(graph, own)]
    if not wanted or not len(times):
        return Snapshots(model.states, times, (), "")
    _check_size([clocks for _, clocks in wanted], cells, len(times))
    try:
        solved = Marginals(graph, cells, times, states).solve()
    except OutOfReach:
        solved = []
    if solved and all(_needs_no_paths(own, is_asked=state is not None) for own in solved):
        return Snapshots(model.states, times, tuple(solved), "solved")

    counted = [empty_marginal(own, clocks, cells, times) for own, clocks in wanted]
    try:
        paths = _count(counted, model, cells, times)
    except Undefined as reason:
        if not solved:
            raise InputError(
                f"the densities are past the solver's reach, and a simulation's: {reason}"
            ) from None
        return Snapshots(model.states, times, tuple(solved), "solved")
    method = f"counted on {paths:,} simulated paths"
    if not solved:
        return Snapshots(model.states, times, tuple(counted), method)
    best = tuple(map(best_of, solved, counted))
    return Snapshots(model.states, times, best, f"solved, or {method} where that is more accurate")


def _check_size(wanted: Sequence[tuple[str, ...]], cells: dict[str, ClockCells], times: int) -> None:
    values = times * sum(empty_marginal(0, clocks, cells, np.zeros(1)).masses.size for clocks in wanted)
    if values > limits.CLOCK_DENSITY_VALUES:
        raise InputError(
            f"snapshots: {values:.2g} density values exceed the limit of {limits.CLOCK_DENSITY_VALUES:.2g}; "
            "ask for fewer times"
        )


def _needs_no_paths(solved: Marginal, is_asked: bool) -> bool:
    """Whether it has met its aim, or no count could beat it. A state that `is_asked` for aims at a share."""
    aim = ENOUGH * solved.probability if is_asked else ENOUGH
    return bool((solved.error <= np.maximum(aim, _noise(solved.probability, _PATHS))).all())


def _noise(probability: Array, paths: int) -> Array:
    return _DEVIATIONS * np.sqrt(probability / paths) + _UNSEEN / paths


def _count(marginals: Sequence[Marginal], model: Model, cells: dict[str, ClockCells], times: Array) -> int:
    """Fill in the empty marginals, and return the number of paths."""
    paths = 0
    for states, ages in ages_at(model, times, _PATHS, SEED):
        paths += len(states)
        state = -1
        for marginal in marginals:
            if marginal.state != state:
                state = marginal.state
                path, now = np.nonzero(states == state)
                own = dict(zip(model.clocks, ages[path, now].T, strict=True))
            _add(marginal, now, [(cells[name], own[name]) for name in marginal.clocks], times)
    for marginal in marginals:
        for sums in (marginal.masses, marginal.atom_mass, marginal.age_sum):
            sums /= paths
        marginal.error[:] = _noise(marginal.probability, paths)
    return paths


def _add(marginal: Marginal, now: Array, clocks: list[tuple[ClockCells, Array]], times: Array) -> None:
    """Count the paths that are in the state at the times `now`, with these ages of each clock."""
    if len(clocks) == 2:
        np.add.at(marginal.masses, (now, *(cells.joint_cell_of(ages) for cells, ages in clocks)), 1)
        return
    ((cells, ages),) = clocks
    is_atom = cells.is_since_start(ages, times[now])
    np.add.at(marginal.age_sum, now, ages)
    np.add.at(marginal.atom_mass, now[is_atom], 1)
    np.add.at(marginal.masses, (now[~is_atom], cells.cell_of(ages[~is_atom])), 1)
