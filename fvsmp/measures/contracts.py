"""Interval availability: the probability of keeping a promise about the share of the time that is up."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from fvsmp.approximation import Approximation, relative
from fvsmp.errors import InputError
from fvsmp.measures.registry import measure
from fvsmp.piecewise import Array
from fvsmp.solver.core import Process
from fvsmp.solver.restarts import from_time


def shares(name: str, values: Array) -> Array:
    """`values`, if all lie in [0, 1]."""
    for value in values[(values < 0) | (values > 1)].tolist():
        hint = (
            f" It is a share, not a percentage: did you mean {value / 100:.12g}?" if 1 < value <= 100 else ""
        )
        raise InputError(f"{name} must be between 0 and 1, got {value:.12g}.{hint}")
    if name == "confidence" and values.max() > 1 - 1e-15:
        raise InputError("confidence must be below 1; try 0.999999")
    return values


def windows(rows: Array) -> Array:
    """`rows` as windows [window, (a, b, alpha)], in the order of time."""
    if rows.ndim != 2 or rows.shape[1] != 3:
        raise InputError("windows must be a list of [a, b, alpha], such as [[0, 8760, 0.999]]")
    for number, (begin, end, _) in enumerate(rows.tolist(), 1):
        if min(begin, end) < 0:
            raise InputError(f"window {number} has the negative time {min(begin, end):g}")
        if end < begin:
            raise InputError(
                f"window {number} is reversed: it ends at {end:g}, before it begins at {begin:g}"
            )
        shares(f"alpha of window {number}", rows[number - 1, 2:])
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    for earlier, later in pairwise(rows.tolist()):
        if later[0] < earlier[1]:
            raise InputError(
                f"the windows [{earlier[0]:g}, {earlier[1]:g}] and [{later[0]:g}, {later[1]:g}] overlap"
            )
    return rows


def check_form(args: Mapping[str, Any]) -> None:
    if set(args) not in ({"windows"}, {"t", "alpha"}, {"t", "alpha", "start"}):
        raise InputError('give either "windows", or "t" and "alpha" (with "start" for a later window)')


def _promise(
    process: Process, kept: bool, windows: Array | None, t: Array | None, alpha: Array | None, start: float
) -> Approximation:
    from fvsmp.solver.interval import windows as solver  # most runs never need its kernels

    side = solver.UP if kept else solver.DOWN
    if windows is not None:
        binding = windows[(windows[:, 1] > windows[:, 0]) & (windows[:, 2] > 0)]
        if len(binding) > 1:
            return solver.several_windows(process, side, binding)
        start, end, share = binding[0].tolist() if len(binding) else (0.0, 0.0, 0.0)
        t, alpha = np.array([solver.between(start, end)]), np.array([share])
    assert t is not None and alpha is not None
    limits = solver.thresholds(t, alpha)
    return from_time(
        process, start, lambda own: solver.one_window(own, side, *limits, relative(own.tolerance))
    )


@measure(probability=True)
def interval_availability(
    process: Process,
    windows: Array | None = None,
    t: Array | None = None,
    alpha: Array | None = None,
    start: float = 0.0,
) -> Approximation:
    """P(up for at least the share alpha of every window [a, b, alpha]), or of [start, start + t]."""
    return _promise(process, True, windows, t, alpha, start)


@measure(probability=True)
def interval_breach(
    process: Process,
    windows: Array | None = None,
    t: Array | None = None,
    alpha: Array | None = None,
    start: float = 0.0,
) -> Approximation:
    """1 − `interval_availability`, computed directly."""
    return _promise(process, False, windows, t, alpha, start)


@measure(probability=True)
def promisable_share(process: Process, t: Array, confidence: Array, start: float = 0.0) -> Approximation:
    """The largest share of [start, start + t] that is up with at least this probability."""
    from fvsmp.solver.interval.quantile import downtime_quantile

    binding = (t > 0) & (confidence > 0)

    def share(own: Process) -> Approximation:
        value, error = np.ones(len(t)), np.zeros(len(t))
        if binding.any():
            lengths = t[binding]
            downtime = downtime_quantile(own, lengths, confidence[binding])
            value[binding], error[binding] = 1 - downtime.value / lengths, downtime.error / lengths
            error += 2e-16 * (value > 0)
        return Approximation(value, error)

    return from_time(process, start, share)
