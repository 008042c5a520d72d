"""Cycles that still swing after many periods.

A small shift sees only slow modes. If a short and regular cycle runs beside slow clocks, Krylov steps would
agree without having met it. So wherever that may be, a trial at the cycle's own pace looks for its modes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array
from fvsmp.solver.clocks.process import ClockProcess
from fvsmp.solver.clocks.projection import Projection
from fvsmp.solver.clocks.wiring import NO_DIAL

_FORGOTTEN = 20.0
"""Error: a mode is gone once it has decayed by exp(−this)."""
_SEEN_CYCLES = 8
"""Error: so many periods up to the latest time do not escape the usual shift."""
TRIAL_ORDER, _TRIAL_STEPS, _TRIAL_SHIFT, _PACES_APART = 8, 40, 3.0, 4.0
"""Error: a trial's order, its steps, its shift over the pace, and the factor between two paces."""


class Swing(NamedTuple):
    frequency: float
    decay: float
    amplitudes: Array
    """That of each gauge."""

    def size(self, weights: Array, times: Array, total: bool) -> Array:
        """A bound [output, time] on what it adds to sums of gauges, or to their totals."""
        sizes = 2 * np.abs(self.amplitudes @ weights) / (self.frequency if total else 1)
        return np.outer(sizes, np.exp(-self.decay * times))


def lasting_swings(
    process: ClockProcess, trial: Callable[[float, int], Projection], earliest: float, latest: float
) -> list[Swing]:
    """The fastest first. `trial` gives the process at a low order, with a shift and so many steps."""
    swings = []
    for pace in _regular_paces(process, latest):
        projection = trial(_TRIAL_SHIFT * pace, _TRIAL_STEPS)
        for rate, amplitudes in zip(*projection.modes(), strict=True):
            if rate.imag * latest > 2 * math.pi * _SEEN_CYCLES and abs(rate.real) * earliest < _FORGOTTEN:
                swings.append(Swing(rate.imag, abs(rate.real), amplitudes))
    return sorted(swings, key=lambda swing: -swing.frequency)


def _regular_paces(process: ClockProcess, latest: float) -> list[float]:
    """Those of the clocks that may be in a cycle which is regular enough to swing for many periods.

    A cycle with the variance V and the mean M forgets its phase at the rate 2π² V / M³. It has no more
    stages than there are states to leave.
    """
    wiring, paces = process.wiring, set()
    stages = sum(bool(wiring.jumps[state]) for state in process.states)
    for jump in (jump for state in process.states for jump in wiring.jumps[state]):
        pace, spread = jump.weight, 1.0
        if jump.dial != NO_DIAL:
            race = wiring.dials[jump.dial].race
            pace, spread = wiring.speeds[jump.source][jump.dial] / race.typical, race.spread
        decay_per_period = 2 * math.pi**2 * spread / stages
        if pace * latest > _SEEN_CYCLES and decay_per_period * _SEEN_CYCLES < _FORGOTTEN:
            paces.add(_PACES_APART ** round(math.log(pace, _PACES_APART)))
    return sorted(paces)
