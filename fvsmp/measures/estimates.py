"""From what an engine found to what a user gets: values within their range, a verdict, and a note."""

import numpy as np

from fvsmp.approximation import Approximation, Goal
from fvsmp.doubles import FAR, INVISIBLE, SMALLEST
from fvsmp.estimate import Estimate
from fvsmp.measures.definition import Quantity
from fvsmp.piecewise import Array


def estimate_of(
    result: Approximation, shape: tuple[int, ...], quantity: Quantity, goal: Goal, warn: bool
) -> Estimate:
    """Without `warn`, a goal that was missed gets no note, as on a grid that the user has fixed."""
    value = np.minimum(np.maximum(result.value, quantity.low), quantity.high).reshape(shape)
    value = value * (np.abs(value) >= SMALLEST) + 0.0  # the sum turns −0 into 0
    error = np.fmin(result.error.reshape(shape), quantity.high - quantity.low)
    allowed = goal(value)
    why, failed, undefined = result.why, False, None
    if np.count_nonzero(np.isfinite(value)) < value.size:
        allowed = np.where(np.isfinite(value), allowed, 0.0)
        if (missing := np.isnan(value)).any():
            undefined = missing
            error = np.where(undefined, 0.0, error)
            failed = not why
            why = why or "the value could not be computed"
    if undefined is not None and undefined.all():
        return Estimate(None, None, converged=not failed, note=why)

    converged = not (failed or np.count_nonzero(error > allowed))
    notes = [why] if why else []
    if warn and not converged:
        notes.append(_shortfall(value, error, allowed))
    note = "; ".join(notes)
    if not shape:
        return Estimate(float(value), float(error), converged, note)
    if undefined is not None:
        value = np.ma.masked_array(np.where(undefined, 0.0, value), undefined)
        error = np.ma.masked_array(error, undefined)
    return Estimate(value, error, converged, note)


def _shortfall(value: Array, error: Array, allowed: Array) -> str:
    """Names the value that misses its goal by the largest factor."""
    least_allowed = INVISIBLE + SMALLEST * error.clip(0, FAR)  # which keeps that factor finite
    worst = np.argmax(np.where(error > allowed, error / np.maximum(allowed, least_allowed), 0))
    return (
        f"the tolerance was not met: the value {value.flat[worst]:.6g} may be off by {error.flat[worst]:.1e}"
    )
