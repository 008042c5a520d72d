"""The states and the ages of the named clocks on simulated paths, from which densities are counted."""

import warnings
from collections.abc import Iterator

import numpy as np

from fvsmp.errors import AccuracyWarning
from fvsmp.model.model import Model
from fvsmp.piecewise import Array, Indices
from fvsmp.simulation.experiment import Experiment
from fvsmp.simulation.paths import NO_TIMES, Paths


def ages_at(model: Model, times: Array, paths: int, seed: int) -> Iterator[tuple[Indices, Array]]:
    """Batches of (state [path, time], age [path, time, clock]), with the clocks of `model.clocks`.

    An age is NaN where the state lacks that clock. There are fewer than `paths` paths if the work runs out.
    After the last batch, an `AccuracyWarning` says if the warm-up of a steady start is in doubt.

    >>> import fvsmp as fv
    >>> wear = fv.Transition("up", "down", fv.fixed(10), clock="wear", speed=2)
    >>> states, ages = next(ages_at(fv.Model([wear], "up", ["down"]), np.array([3.0, 6.0]), 1, seed=0))
    >>> states.tolist(), ages.tolist()
    ([[0, 1]], [[[6.0], [nan]]])
    """
    times = np.array(times, float)
    cost = len(times) * (1 + len(model.clocks) // 4)
    for states, batch in _batches(Experiment.of(model, paths, seed), times, cost, watch=times):
        yield states, batch.ages_at(times)


def states_at(model: Model, times: Array, paths: int, seed: int) -> Iterator[Indices]:
    """The same without the ages, which are most of the work."""
    times = np.array(times, float)
    for states, _ in _batches(Experiment.of(model, paths, seed), times, len(times), watch=NO_TIMES):
        yield states


def _batches(run: Experiment, times: Array, cost: int, watch: Array) -> Iterator[tuple[Indices, Paths]]:
    for batch in run.paths(times.max(), cost=cost, watch=watch):
        yield run.process.graph.label[batch.state][batch.at(times)], batch
    if doubt := run.doubt(exact=True):
        warnings.warn(f"simulated ages: {doubt}", AccuracyWarning, stacklevel=3)
