"""Newton's method for a maximum, which also tells when there is none.

The derivatives are central differences along the principal axes of the last curvature, in steps
that change one event's log-likelihood by about the same amount along each. So a sharp law, or two
parameters that are nearly bound together, cost no digits.

Where the likelihood only approaches its highest value, as a Weibull shape grows without end, the
steps stay long while the curvature fades. SciPy's optimisers stop there, and report success.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array

Objective = Callable[[Array], float]

_DIFFERENCE = 3e-4
"""It balances round-off in a second difference, 1e-16 / step², against its truncation, step²."""
_SETTLED = 1e-5
"""After a step this short, the next would be near 1e-10."""
_NEARLY_SETTLED = 1e-3
"""If a step this short gains nothing, it is the error of the differences."""
_FLAT = 1e-4
"""Less curvature means a standard error above 100 in a logarithm, and counts as none."""
_NO_GAIN = 1e-7
_TOO_CURVED = 100.0
"""Above this curvature for each event, the differences were too long to trust."""
_LONGEST_STEP = 2.0
_MOST_STEPS, _MOST_HALVINGS = 120, 30


class Peak(NamedTuple):
    """`covariance` is the inverse of the observed information. `axes` are those of the differences."""

    theta: Array
    value: float
    covariance: Array
    axes: Array


def climb(objective: Objective, theta: Array, events: float, axes: Array | None = None) -> Peak | None:
    """The maximum that lies uphill of `theta`, or None if there is none."""
    axes = np.eye(len(theta)) if axes is None else axes
    value = objective(theta)
    if not np.isfinite(value):
        return None
    if not len(theta):
        return Peak(theta, value, axes, axes)
    for _ in range(_MOST_STEPS):
        slope, curvature = _differences(objective, theta, value, axes)
        if not np.isfinite(curvature).all():
            axes = axes / _TOO_CURVED
            continue
        bends, directions = np.linalg.eigh(curvature)
        principal = axes @ directions
        along = directions.T @ slope / np.maximum(np.abs(bends), _FLAT**2)
        move, is_reliable = principal @ along, np.abs(bends).max() < _TOO_CURVED * events
        length = np.abs(along).max() if is_reliable else np.inf
        better = None if length < _SETTLED else _uphill(objective, theta, value, move)
        covariance = (principal / np.maximum(np.abs(bends), _FLAT**2)) @ principal.T
        variances, directions = np.linalg.eigh(covariance)
        is_flat = variances[-1] > 1 / _FLAT
        if better is None and length < _NEARLY_SETTLED:
            found = Peak(theta + move, objective(theta + move), covariance, axes)
            return found if bends[0] > 0 and not is_flat and np.isfinite(found.value) else None
        if is_reliable and (better is None or (is_flat and better[1] - value < _NO_GAIN)):
            return None
        theta, value = better or (theta, value)
        axes = directions * np.sqrt(np.clip(events * variances, np.finfo(float).eps, 1))
    return None


def _differences(objective: Objective, theta: Array, value: float, axes: Array) -> tuple[Array, Array]:
    """The gradient, and the negative Hessian, with the columns of `axes` as unit vectors."""
    steps = _DIFFERENCE * axes.T
    with np.errstate(invalid="ignore"):
        ahead = np.array([objective(theta + step) for step in steps])
        behind = np.array([objective(theta - step) for step in steps])
        drops = 2 * value - ahead - behind
        curvature = np.diag(drops)
        for i, j in combinations(range(len(steps)), 2):
            both = steps[i] + steps[j]
            drop = 2 * value - objective(theta + both) - objective(theta - both)
            curvature[i, j] = curvature[j, i] = (drop - drops[i] - drops[j]) / 2
        return (ahead - behind) / (2 * _DIFFERENCE), curvature / _DIFFERENCE**2


def _uphill(objective: Objective, theta: Array, value: float, move: Array) -> tuple[Array, float] | None:
    """The first of `move`, its half, its quarter, ... that gains, and the value there."""
    move = move * (_LONGEST_STEP / max(np.abs(move).max(), _LONGEST_STEP))
    for _ in range(_MOST_HALVINGS):
        if (reached := objective(theta + move)) > value:
            return theta + move, reached
        move = move / 2
    return None
