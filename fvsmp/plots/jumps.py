"""The instants at which a point mass moves on, as after a fixed delay.

Evenly spread times step over a short visit, such as four hours of service in every month. A figure
that left it out would show a curve far below its true peaks, so these instants are added.
"""

import numpy as np

from fvsmp.piecewise import Array
from fvsmp.solver.densities.history import History

_MOST_JUMPS = 60
_MOST_DENSITIES = 3000
"""Each added time costs a density of every state."""
_SEEN = 1e-4
_JUST_BEFORE = 1 - 1e-8


def jump_times(history: History, most: int = _MOST_JUMPS) -> Array:
    """The `most` times in (0, horizon] at which the largest point masses enter a state."""
    if history.discrete:
        return np.empty(0)
    arrays = history.to_arrays()
    times, masses = arrays["point_time"], arrays["point_mass"]
    seen = (times > 0) & (times <= history.horizon) & (masses > _SEEN)
    times, which = np.unique(times[seen], return_inverse=True)
    largest = np.argsort(-np.bincount(which, masses[seen]), kind="stable")[:most]
    return times[np.sort(largest)]


def with_jumps(history: History | None, times: Array, probability: Array) -> tuple[Array, Array]:
    """`times` and `probability[time, state]`, with rows for both sides of each jump."""
    if history is None:
        return times, probability
    states = range(len(history.states))
    jumps = jump_times(history, min(_MOST_JUMPS, _MOST_DENSITIES // (2 * len(states))))
    added = np.setdiff1d(np.outer(jumps, (_JUST_BEFORE, 1)), times)
    rows = [[history.density(state, t).probability for state in states] for t in added]
    times = np.append(times, added)
    order = np.argsort(times)
    return times[order], np.vstack((probability, *rows))[order]
