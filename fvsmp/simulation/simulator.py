"""Simulating a measure by its name."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fvsmp import limits
from fvsmp.errors import InputError, PastLimit, Undefined, number, whole
from fvsmp.model.model import Model
from fvsmp.model.plant.system import System
from fvsmp.piecewise import Array
from fvsmp.simulation import long_run, over_time, plant_measures, promises, rates
from fvsmp.simulation.experiment import Experiment, PathSource
from fvsmp.simulation.intervals import GROUPS, Sample
from fvsmp.simulation.plant_paths import PlantExperiment
from fvsmp.simulation.process import Process

PATHS = 100_000
BEYOND_CHANCE = 1e-6
"""The risk of the outer interval: a true value is outside it by chance this seldom."""

_ESTIMATORS: tuple[Callable[..., Sample], ...] = (
    over_time.availability,
    over_time.unavailability,
    over_time.average_availability,
    over_time.average_unavailability,
    over_time.reliability,
    over_time.unreliability,
    over_time.life_quantile,
    over_time.expected_failures,
    over_time.state_probability,
    over_time.time_in_state,
    over_time.maintainability,
    over_time.mean_residual_life,
    over_time.residual_reliability,
    over_time.interval_reliability,
    over_time.reward,
    over_time.mttf,
    over_time.mttr,
    over_time.absorption_probability,
    rates.rocof,
    rates.failure_rate,
    promises.interval_availability,
    promises.interval_breach,
    promises.promisable_share,
    long_run.steady_availability,
    long_run.steady_unavailability,
    long_run.steady_probability,
    long_run.steady_rocof,
    long_run.steady_reward,
    long_run.limiting_interval_reliability,
    long_run.mut,
    long_run.mdt,
    long_run.mtbf,
    plant_measures.importance,
    plant_measures.mean_output,
    plant_measures.steady_output,
)
ESTIMATORS = {estimator.__name__: estimator for estimator in _ESTIMATORS}
_LISTS = ("t", "s", "alpha", "confidence", "p", "start")
_OVERRIDES = ("initial", "initial_age", "down")


def estimator_of(name: str, subject: Model | System) -> Callable[..., Sample]:
    """A system has its own for some measures."""
    usual = ESTIMATORS[name]
    return getattr(plant_measures, name, usual) if isinstance(subject, System) else usual


@dataclass(frozen=True)
class Simulated:
    """`value` with its confidence interval [`low`, `high`], from `paths` paths.

    The three are floats, or arrays shaped like the times asked. Where a measure cannot be simulated
    they are None, or masked if that holds only for some times, and `note` says why.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> (life,) = fv.simulate(fv.Case(fuse, [fv.Measure("mttf")]), solve=False)
    >>> round(life.simulated.value, 1), life.simulated.paths
    (2.0, 100000)
    """

    value: Any
    low: Any
    high: Any
    paths: int
    note: str = ""
    outer: tuple[Any, Any] = field(default=(None, None), repr=False)
    """The interval at the risk `BEYOND_CHANCE`."""
    doubt: str = ""
    """Why the interval may be too narrow, if it may."""
    past_limit: bool = field(default=False, repr=False)
    """Whether there is no value because one of the simulator's limits was passed."""


class Simulator:
    """Every measure starts from the same seed, so its result does not depend on what else is asked."""

    def __init__(self, paths: int = PATHS, seed: int = 0, confidence: float = 0.99) -> None:
        self.paths = whole("paths", paths, low=GROUPS, high=limits.SIMULATED_PATHS)
        self.seed = whole("seed", seed, high=2**53)
        self.confidence = number("confidence", confidence)
        if not 0.5 <= self.confidence <= 1 - BEYOND_CHANCE:
            hint = f"; write {confidence / 100:g} for {confidence:g}%" if 50 <= confidence < 100 else ""
            raise InputError(f"confidence must be between 0.5 and 0.999999, got {confidence:g}{hint}")
        self._prepared: tuple[Model, Process] | None = None

    def _experiment(self, model: Model | System) -> PathSource:
        if isinstance(model, System):
            return PlantExperiment(model, self.paths, self.seed)
        if self._prepared is None or self._prepared[0] is not model:
            self._prepared = model, Process(model.graph(cells=True))
        self._prepared[1].rewind()
        return Experiment(model, self._prepared[1], self.paths, self.seed)

    def estimate(self, model: Model | System, name: str, args: Mapping[str, Any]) -> Simulated:
        """A measure with checked arguments, as in a case file. `model` already has their overrides."""
        try:
            arguments, shape = _flattened(name, args)
            run = self._experiment(model)
            sample = estimator_of(name, model)(run, **arguments)
        except Undefined as reason:
            return Simulated(None, None, None, 0, str(reason), past_limit=isinstance(reason, PastLimit))
        known = ~np.isnan(sample.value)
        columns = sample.value, *sample.interval(1 - self.confidence), *sample.interval(BEYOND_CHANCE)
        value, low, high, *outer = (_shaped(column, known, shape) for column in columns)
        doubt = sample.doubt or run.doubt(sample.exact)
        return Simulated(value, low, high, sample.paths, sample.note, (outer[0], outer[1]), doubt)


def _flattened(name: str, args: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[int, ...]]:
    """The arguments with their lists as flat arrays of one length, and the shape of the value."""
    arguments = {key: value for key, value in args.items() if key not in _OVERRIDES and value is not None}
    if "alpha" in arguments or "confidence" in arguments:
        arguments.setdefault("start", 0.0)
    lists = {key: np.asarray(arguments[key], float) for key in _LISTS if key in arguments}
    shape = np.broadcast_shapes(*(values.shape for values in lists.values()))
    if not 0 < math.prod(shape) <= limits.SIMULATED_POINTS:
        raise PastLimit(f"from 1 to {limits.SIMULATED_POINTS:,} values of one measure can be simulated")
    arguments.update({key: np.broadcast_to(values, shape).flatten() for key, values in lists.items()})
    if "windows" in arguments:
        return {"windows": np.asarray(arguments["windows"], float).reshape(1, -1, 3)}, ()
    if "alpha" in arguments:
        start, length, alpha = (arguments[key] for key in ("start", "t", "alpha"))
        return {"windows": np.column_stack((start, start + length, alpha))[:, None]}, shape
    return arguments, shape


def _shaped(column: Array, known: np.ndarray, shape: tuple[int, ...]) -> Any:
    values = np.where(known, column, 0.0).reshape(shape)
    if not known.any():
        return None
    if not shape:
        return float(values)
    return values if known.all() else np.ma.masked_array(values, ~known.reshape(shape))
