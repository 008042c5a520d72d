"""The densities that a report shows."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations, islice
from typing import NamedTuple, cast

import numpy as np

from fvsmp.plots.densities import plot_density, spread_times
from fvsmp.plots.joint import plot_joint_density
from fvsmp.plots.maps import plot_age_map
from fvsmp.plots.report.pictures import Picture, picture
from fvsmp.plots.report.reported import Reported
from fvsmp.solver.densities.history import History
from fvsmp.solver.densities.snapshots import JointDensity, Snapshots

_MOST_STATES, _MOST_CLOCKS, _MOST_PAIRS = 6, 3, 1
_SHARES_OF_HORIZON = np.array([0.1, 0.25, 0.5, 1])


class AgeSection(NamedTuple):
    pictures: list[Picture]
    states: int


def age_section(solved: Reported) -> AgeSection:
    """Pictures of the likeliest states, up and down."""
    if history := solved.history:
        chosen = _likeliest(solved, range(len(solved.states)))
        pictures = [one for state in chosen for one in _of_one_age(history, state, solved.time_unit)]
    elif snapshots := solved.over_clocks:
        chosen = _likeliest(solved, sorted({marginal.state for marginal in snapshots.marginals}))
        pictures = [one for state in chosen for one in _of_clocks(snapshots, state, solved.time_unit)]
    else:
        return AgeSection([], 0)
    return AgeSection(pictures, len(chosen))


def _likeliest(solved: Reported, among: Sequence[int]) -> list[int]:
    shares, down = solved.probability.mean(axis=0), set(solved.down)
    for name, curve in solved.outline.members.items() if solved.outline else ():
        if name in solved.states:  # even times may step over all the visits to a state
            shares[solved.states.index(name)] = np.trapezoid(curve.value, curve.t) / solved.horizon
    ranked = sorted((state for state in among if shares[state] > 0), key=lambda state: -shares[state])
    likeliest_down = [state for state in ranked if solved.states[state] in down][:2]
    return sorted(list(dict.fromkeys(likeliest_down + ranked))[:_MOST_STATES])


def _of_one_age(history: History, index: int, unit: str) -> Iterator[Picture]:
    state, times = history.states[index], history.horizon * _SHARES_OF_HORIZON
    times = np.unique(np.ceil(times)) if history.discrete else times
    yield picture(partial(plot_density, history, state, times, time_unit=unit), f"Ages in {state}")
    yield picture(partial(plot_age_map, history, state, time_unit=unit), f"Age map of {state}")


def _of_clocks(snapshots: Snapshots, index: int, unit: str) -> Iterator[Picture]:
    state, clocks, times = snapshots.states[index], snapshots.clocks_in(index), spread_times(snapshots.times)
    for clock in clocks[:_MOST_CLOCKS]:
        draw = partial(plot_density, snapshots, state, times, time_unit=unit, clock=clock)
        yield picture(draw, f"Ages of {clock} in {state}")
    for first, second in islice(combinations(clocks, 2), _MOST_PAIRS):
        joint = cast(JointDensity, snapshots.density(index, times[-1], (first, second)))
        description = f"Ages of {first} and {second} in {state}"
        yield picture(partial(plot_joint_density, joint, time_unit=unit), description)
