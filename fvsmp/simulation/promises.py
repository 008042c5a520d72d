"""Interval availability: whether a path is up for at least a share of each window."""

import numpy as np

from fvsmp.piecewise import Array, Mask
from fvsmp.simulation.experiment import PathSource
from fvsmp.simulation.intervals import MOST_KEPT, Sample, proportion, quantile
from fvsmp.simulation.kernels import LATE
from fvsmp.simulation.paths import Paths


def _downtime(run: PathSource, paths: Paths, opens: Array, closes: Array) -> Array:
    lost = paths.earned(np.concatenate((opens, closes)), run.down)
    return lost[:, len(opens) :] - lost[:, : len(opens)]


def interval_breach(run: PathSource, windows: Array) -> Sample:
    """`windows[point, window]` is (a, b, alpha)."""
    opens, closes, alpha = windows.reshape(-1, 3).T
    # A downtime that meets its allowance exactly, as fixed delays can, keeps the promise.
    allowed = (1 - alpha) * (closes - opens) + np.where(alpha < 1, closes * (LATE - 1), 0)

    def breached(paths: Paths) -> Mask:
        missed = _downtime(run, paths, opens, closes) > allowed
        return np.logical_or.reduce(missed.reshape(-1, *windows.shape[:2]), axis=2)

    return proportion((breached(paths), None) for paths in run.paths(closes.max(), cost=2 * len(opens)))


def interval_availability(run: PathSource, windows: Array) -> Sample:
    return interval_breach(run, windows).complement()


def promisable_share(run: PathSource, t: Array, confidence: Array, start: Array) -> Sample:
    run.walker.wanted = min(run.walker.wanted, MOST_KEPT // len(t))
    batches = run.paths((start + t).max(), cost=2 * len(t))
    lost = np.concatenate([_downtime(run, paths, start, start + t) for paths in batches])
    return quantile(np.clip(1 - lost / np.maximum(t, 1e-300), 0, 1), confidence)
