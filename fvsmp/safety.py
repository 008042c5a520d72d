"""The band of IEC 61508 in which the PFDavg of a safety function lies, for a low rate of demands."""

from collections.abc import Sequence

import numpy as np

from fvsmp.model.plant.system import System
from fvsmp.model.subject import Subject
from fvsmp.results import Result

_BOUNDS = np.array([1e-1, 1e-2, 1e-3, 1e-4])
"""A PFDavg below the n-th of these is in the band of SIL n."""
_AVERAGES = ("average_unavailability", "steady_unavailability")


def safety_band(subject: Subject, results: Sequence[Result]) -> str:
    """A sentence on the worst of the averages that were asked. It is empty if nothing is tested."""
    if not isinstance(subject, System) or not any(own.test for own in subject.components.values()):
        return ""
    estimates = [
        own.estimate for own in results if own.measure.name in _AVERAGES and own.estimate.value is not None
    ]
    if not estimates:
        return ""
    values = np.concatenate([np.ravel(own.value) for own in estimates])
    errors = np.concatenate([np.ravel(own.error) for own in estimates])
    worst = np.count_nonzero((values + errors).max() < _BOUNDS)
    best = np.count_nonzero((values - errors).max() < _BOUNDS)
    bands = " or ".join(f"SIL {level}" if level else "no SIL" for level in range(worst, best + 1))
    return f"As a PFDavg, {values.max():.3g} is in the low-demand band of {bands}."
