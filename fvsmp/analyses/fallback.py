"""What a simulation adds where the solver has not met the tolerance.

A simulated value's error is its 99% half-width. Each value is taken from the side with the smaller error. But
a solver that has not converged may misjudge its own, so the simulation also wins where the two cannot both be
right.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fvsmp.approximation import Approximation, Goal
from fvsmp.errors import Undefined
from fvsmp.estimate import Estimate
from fvsmp.measures.definition import PROBABILITY
from fvsmp.measures.questions import Question
from fvsmp.model.model import Model
from fvsmp.model.plant.system import System
from fvsmp.piecewise import Array, Indices, Mask
from fvsmp.simulation.ages import ages_at
from fvsmp.simulation.intervals import binomial_interval
from fvsmp.simulation.simulator import BEYOND_CHANCE, Simulator

PATHS = 400_000
"""Cost: they give a probability of 3% to 2% of its size."""
PICTURE_PATHS = 50_000
"""Cost: they give it to 7%, at a thousand times."""
SEED = 987_654_321
"""Cost: any will do but those that users give, whose checks would then follow the same paths."""
RISK = 0.01
"""Error: the chance that a simulated value is off by more than its error."""
_ROUGHLY_RIGHT, _BEYOND_SIMULATION = 0.05, 1e-3
"""Cost: a simulation is spared if the solver's errors are within the first share, and it could not beat them.
For a value that is no probability, it cannot within the second."""


class _Simulation(NamedTuple):
    """Values with their intervals at `RISK`, and at a risk that is beyond chance."""

    value: Array
    interval: tuple[Array, Array]
    outer: tuple[Array, Array]

    @property
    def error(self) -> Array:
        low, high = self.interval
        with np.errstate(invalid="ignore"):
            return np.where(low == high, 0.0, np.fmax(self.value - low, high - self.value))

    def refutes(self, solved: Approximation) -> Mask:
        with np.errstate(invalid="ignore"):
            return (solved.value + solved.error < self.outer[0]) | (
                solved.value - solved.error > self.outer[1]
            )

    def is_better(self, solved: Approximation) -> Mask:
        is_worse = (solved.error <= self.error) & ~np.isnan(solved.value) & ~self.refutes(solved)
        return ~(is_worse | np.isnan(self.value))

    def merged(self, solved: Approximation, chosen: Mask) -> Approximation:
        return Approximation(
            np.where(chosen, self.value, solved.value), np.where(chosen, self.error, solved.error)
        )


def _filled(values: Any, shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(np.ma.filled(np.nan if values is None else values, np.nan), shape)


def _needs_no_simulation(solved: Approximation, goal: Goal, is_probability: bool) -> bool:
    sizes = np.abs(solved.value)
    unbeatable = _BEYOND_SIMULATION * sizes
    if is_probability:
        deviation = np.sqrt(np.maximum(sizes * (1 - sizes), 1 / PATHS) / PATHS)
        unbeatable = np.minimum(deviation, _ROUGHLY_RIGHT * sizes)
    return bool((solved.error <= np.maximum(unbeatable, goal(np.nan_to_num(solved.value)))).all())


def nearer(one: Estimate, other: Estimate) -> Estimate:
    """The one with the smaller error, of two that have not converged."""
    errors = [np.ma.filled(np.inf if own.error is None else own.error, np.inf).max() for own in (one, other)]
    return other if errors[1] < errors[0] else one


def with_simulation(
    question: Question[Any], estimate: Estimate | None, obstacle: str, goal: Goal
) -> Estimate:
    """`estimate` is the solver's best. If it has none, the `obstacle` says why."""
    shape = question.shape
    solved = Approximation(
        _filled(estimate and estimate.value, shape), _filled(estimate and estimate.error, shape)
    )
    if estimate and _needs_no_simulation(solved, goal, question.definition.quantity == PROBABILITY):
        return _noted(estimate, "this is the solver's best")
    found = Simulator(PATHS, SEED, 1 - RISK).estimate(
        question.subject, question.definition.name, question.given
    )
    value, low, high, *outer = (
        _filled(own, shape) for own in (found.value, found.low, found.high, *found.outer)
    )
    simulation = _Simulation(value, (low, high), (outer[0], outer[1]))
    chosen = simulation.is_better(solved)
    if estimate and not chosen.any():
        return _noted(estimate, "this is the solver's best, which no simulation improves on")

    cause = "the solver's best is further off" if estimate else f"the solver cannot answer, since {obstacle}"
    if not chosen.any():
        return Estimate(None, None, False, f"{cause}; nor can a simulation, since {found.note}")
    which = "this is" if chosen.all() else f"{chosen.sum():,} of the {chosen.size:,} values are from"
    notes = [
        f"the tolerance was not met: {cause}; so {which} a simulation of {found.paths:,} paths, "
        f"whose 99% half-width is up to {simulation.error[chosen].max():.1e}",
        *filter(None, (found.note, found.doubt)),
    ]
    value, error, _ = simulation.merged(solved, chosen)
    if not shape:
        return Estimate(float(value), float(error), False, "; ".join(notes))
    if (missing := np.isnan(value)).any():
        value, error = (np.ma.masked_array(np.where(missing, 0.0, own), missing) for own in (value, error))
    return Estimate(value, error, False, "; ".join(notes))


def is_simulated(estimate: Estimate) -> bool:
    """Whether `with_simulation` took any of its values from the simulation."""
    return not estimate.converged and " a simulation of " in estimate.note


def _noted(estimate: Estimate, source: str) -> Estimate:
    return Estimate(estimate.value, estimate.error, estimate.converged, f"{estimate.note}; {source}")


def probabilities(
    model: Model, times: Array, solved: Approximation | None, goal: Goal
) -> tuple[Approximation, str]:
    """The probabilities [state, time], all from the side whose worst error is smaller, and which that is."""
    if solved is not None and _needs_no_simulation(solved, goal, is_probability=True):
        return solved, "the solver's best"
    simulation, paths = _shares(model, np.arange(len(model.states)), times, PATHS)
    if (
        solved is not None
        and solved.error.max() <= simulation.error.max()
        and not simulation.refutes(solved).any()
    ):
        return solved, "the solver's best"
    return Approximation(simulation.value, simulation.error), f"a simulation of {paths:,} paths"


def _shares(model: Model, row_of: Indices, times: Array, most_paths: int) -> tuple[_Simulation, int]:
    """The share of the paths [row, time] that are in the states of each row, and the number of paths."""
    hits, paths = np.zeros((len(times), row_of.max() + 1)), 0
    for states, _ in ages_at(model, times, most_paths, SEED):
        cells = row_of[states] + hits.shape[1] * np.arange(len(times))
        hits += np.bincount(cells.ravel(), minlength=hits.size).reshape(hits.shape)
        paths += len(states)
    intervals = (binomial_interval(hits.T, paths, risk) for risk in (RISK, BEYOND_CHANCE))
    return _Simulation(hits.T / paths, *intervals), paths


def shares_for_a_picture(model: Model, row_of: Indices, times: Array) -> Approximation:
    """[row, time], or NaN if not even a simulation can tell."""
    try:
        simulation, _ = _shares(model, row_of, times, PICTURE_PATHS)
    except Undefined:
        return Approximation.exact(np.full((row_of.max() + 1, len(times)), np.nan))
    return Approximation(simulation.value, simulation.error)


def for_a_picture(subject: Model | System, name: str, args: Mapping[str, Any]) -> Approximation:
    """A measure at the times among its `args`, with NaN where there is no value."""
    found = Simulator(PICTURE_PATHS, SEED, 1 - RISK).estimate(subject, name, args)
    value, low, high = (_filled(own, np.shape(args["t"])) for own in (found.value, found.low, found.high))
    return Approximation(value, _Simulation(value, (low, high), (low, high)).error)
