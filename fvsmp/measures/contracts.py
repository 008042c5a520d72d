"""Interval availability: the probability of keeping a promise about the share of the time that is up."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.digits import typed_difference
from fvsmp.doubles import EPSILON
from fvsmp.engine import Engine
from fvsmp.errors import InputError
from fvsmp.measures.definition import PROBABILITY, SHARE, measure
from fvsmp.piecewise import Array


def _check_form(args: Mapping[str, Any]) -> None:
    if set(args) not in ({"windows"}, {"t", "alpha"}, {"t", "alpha", "start"}):
        raise InputError('give either "windows", or "t" and "alpha" (with "start" for a later window)')


def _promise(
    engine: Engine,
    kept: bool,
    windows: Array | None,
    t: Array | None,
    alpha: Array | None,
    start: float | None,
) -> Approximation:
    if windows is not None:
        begins, ends, shares = windows.T
        binding = windows[(ends > begins) & (shares > 0)]
        if len(binding) > 1:
            return engine.promises(kept, binding)
        start, end, share = binding[0].tolist() if len(binding) else (0.0, 0.0, 0.0)
        t, alpha = np.array([typed_difference(end, start)]), np.array([share])
    assert t is not None and alpha is not None
    return engine.from_time(start or 0.0, lambda later: later.promise(kept, t, alpha))


@measure(PROBABILITY, check=_check_form, solves_each_time=True)
def interval_availability(
    engine: Engine,
    windows: Array | None = None,
    t: Array | None = None,
    alpha: Array | None = None,
    start: float | None = None,
) -> Approximation:
    """P(up for at least the share alpha of every window [a, b, alpha]), or of [start, start + t].

    >>> round(pump.interval_availability(t=8760, alpha=0.99), 5)
    0.76301
    """
    return _promise(engine, True, windows, t, alpha, start)


@measure(PROBABILITY, check=_check_form, solves_each_time=True)
def interval_breach(
    engine: Engine,
    windows: Array | None = None,
    t: Array | None = None,
    alpha: Array | None = None,
    start: float | None = None,
) -> Approximation:
    """1 − `interval_availability`, summed directly.

    >>> round(pump.interval_breach(windows=[[0, 8760, 0.99]]), 5)
    0.23699
    """
    return _promise(engine, False, windows, t, alpha, start)


@measure(SHARE, solves_each_time=True)
def promisable_share(engine: Engine, t: Array, confidence: Array, start: float = 0.0) -> Approximation:
    """The largest share of [start, start + t] that is up with at least this probability.

    >>> round(pump.promisable_share(8760, confidence=0.95), 5)
    0.98776
    """
    binding = (t > 0) & (confidence > 0)
    lengths = t[binding]

    def share(later: Engine) -> Approximation:
        value, error = np.ones(len(t)), np.zeros(len(t))
        if binding.any():
            downtime = later.downtime_quantile(lengths, confidence[binding])
            value[binding] = 1 - downtime.value / lengths
            error[binding] = downtime.error / lengths
            error += EPSILON * (value > 0)
        return Approximation(value, error)

    return engine.from_time(start, share)
