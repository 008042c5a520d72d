"""What a simulation adds where the solver has not met the tolerance.

A simulated value's error is its 99% half-width. Each value is taken from the side with the smaller error. But
a solver that has not converged may misjudge its own, so the simulation also wins where the two cannot both be
right.
"""

from collections.abc import Mapping
from dataclasses import replace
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
from fvsmp.simulation.ages import states_at
from fvsmp.simulation.intervals import binomial_interval
from fvsmp.simulation.simulator import BEYOND_CHANCE, Simulated, Simulator
from fvsmp.values import filled, unfilled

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


class SimulatedEstimate(Estimate):
    """One that has some of its values from a simulation."""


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

    @property
    def approximation(self) -> Approximation:
        return Approximation(self.value, self.error)

    def refutes(self, solved: Approximation) -> Mask:
        low, high = self.outer
        with np.errstate(invalid="ignore"):
            return (solved.value + solved.error < low) | (solved.value - solved.error > high)

    def is_better(self, solved: Approximation) -> Mask:
        is_worse = (solved.error <= self.error) & ~np.isnan(solved.value) & ~self.refutes(solved)
        return ~(is_worse | np.isnan(self.value))

    def merged(self, solved: Approximation, chosen: Mask) -> Approximation:
        return Approximation(
            np.where(chosen, self.value, solved.value), np.where(chosen, self.error, solved.error)
        )


def _filled(values: Any, shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(filled(values), shape)


def _simulation_of(found: Simulated, shape: tuple[int, ...]) -> _Simulation:
    value, low, high = (_filled(own, shape) for own in (found.value, found.low, found.high))
    outer_low, outer_high = (_filled(own, shape) for own in found.outer)
    return _Simulation(value, (low, high), (outer_low, outer_high))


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
    solved = Approximation.unknown(*shape)
    if estimate:
        solved = Approximation(_filled(estimate.value, shape), _filled(estimate.error, shape))
        if _needs_no_simulation(solved, goal, question.definition.quantity == PROBABILITY):
            return _noted(estimate, "this is the solver's best")
    simulator = Simulator(PATHS, SEED, 1 - RISK)
    found = simulator.estimate(question.subject, question.definition.name, question.given)
    simulation = _simulation_of(found, shape)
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
    error = np.where(np.isnan(value), np.nan, error)
    return SimulatedEstimate(unfilled(value), unfilled(error), False, "; ".join(notes))


def is_simulated(estimate: Estimate) -> bool:
    """Whether `with_simulation` took any of its values from the simulation."""
    return isinstance(estimate, SimulatedEstimate)


def _noted(estimate: Estimate, source: str) -> Estimate:
    return replace(estimate, note=f"{estimate.note}; {source}")


def probabilities(
    model: Model, times: Array, solved: Approximation | None, goal: Goal
) -> tuple[Approximation, str]:
    """The probabilities [state, time], all from the side whose worst error is smaller, and which that is."""
    if solved is not None and _needs_no_simulation(solved, goal, is_probability=True):
        return solved, "the solver's best"
    simulation, paths = _shares(model, np.arange(len(model.states)), times, PATHS)
    if solved is not None:
        is_nearer = solved.error.max() <= simulation.error.max()
        if is_nearer and not simulation.refutes(solved).any():
            return solved, "the solver's best"
    return simulation.approximation, f"a simulation of {paths:,} paths"


def _shares(model: Model, row_of: Indices, times: Array, most_paths: int) -> tuple[_Simulation, int]:
    """The share of the paths [row, time] that are in the states of each row, and the number of paths."""
    hits, paths = np.zeros((len(times), row_of.max() + 1)), 0
    for states in states_at(model, times, most_paths, SEED):
        cells = row_of[states]
        cells += hits.shape[1] * np.arange(len(times))
        hits += np.bincount(cells.ravel(), minlength=hits.size).reshape(hits.shape)
        paths += len(states)
    intervals = (binomial_interval(hits.T, paths, risk) for risk in (RISK, BEYOND_CHANCE))
    return _Simulation(hits.T / paths, *intervals), paths


def shares_for_a_picture(model: Model, row_of: Indices, times: Array) -> Approximation:
    """[row, time], or NaN if not even a simulation can tell."""
    try:
        simulation, _ = _shares(model, row_of, times, PICTURE_PATHS)
    except Undefined:
        return Approximation.unknown(row_of.max() + 1, len(times))
    return simulation.approximation


def for_a_picture(subject: Model | System, name: str, args: Mapping[str, Any]) -> Approximation:
    """A measure at the times among its `args`, with NaN where there is no value."""
    found = Simulator(PICTURE_PATHS, SEED, 1 - RISK).estimate(subject, name, args)
    return _simulation_of(found, np.shape(args["t"])).approximation
