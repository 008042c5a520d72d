"""Questions: a measure by its name, with its arguments checked and put in the form that it takes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.errors import InputError, located, number, unknown
from fvsmp.measures import contracts, long_run, over_time
from fvsmp.measures.registry import MEASURES
from fvsmp.model.model import Model
from fvsmp.piecewise import Array

__all__ = ["MEASURES", "OVERRIDES", "Question", "contracts", "over_time", "question", "times"]

OVERRIDES = ("initial", "initial_age", "down")
"""What any measure may set differently from the model."""
_AXES = ("t", "s", "alpha", "confidence")
"""The arguments that may be lists. Those of one measure are paired up."""


class Question(NamedTuple):
    """A measure that can be asked of `model`. `latest` is the last finite time that it looks at."""

    name: str
    model: Model
    args: Mapping[str, Any]
    shape: tuple[int, ...]
    latest: float

    def inputs(self) -> dict[str, Any]:
        """The arguments of the measure's function: flat arrays of one length, and numbered states."""
        model, inputs = self.model, dict(self.args)
        for name in inputs.keys() & _AXES:
            inputs[name] = (inputs[name] + np.zeros(self.shape)).ravel()
        if "state" in inputs:
            inputs["state"] = model.index(inputs["state"])
        if "reward" in inputs:
            reward, rates = model.rewards[inputs["reward"]], np.zeros(len(model.states))
            rates[[model.index(state) for state in reward.states]] = list(reward.states.values())
            jumps = {(model.index(a), model.index(b)): value for (a, b), value in reward.transitions.items()}
            inputs["reward"] = long_run.Gains(rates, jumps)
        return inputs


def question(model: Model, name: str, args: Mapping[str, Any]) -> Question:
    if not isinstance(name, str) or name not in MEASURES:
        raise unknown("measure", name, MEASURES)
    spec = MEASURES[name]
    own = {key: value for key, value in args.items() if key not in OVERRIDES}
    for key in own:
        if key not in spec.required and key not in spec.optional:
            raise unknown("argument", key, (*spec.required, *spec.optional, *OVERRIDES))
    for key in spec.required:
        if key not in own:
            raise InputError(f'{name} needs the argument "{key}"')
    if len(own) < len(args):
        model = model.replace(**{key: args[key] for key in OVERRIDES if key in args})
    own = {
        key: _checked(model, name, key, value)
        for key, value in own.items()
        if value is not None or key in spec.required
    }
    try:
        shape = np.broadcast(0, *[own[key] for key in _AXES if key in own]).shape
    except ValueError:
        listed = " and ".join(key for key in _AXES if key in own)
        raise InputError(f"{listed} must be lists of the same length, or one of them a number") from None
    if "windows" in spec.optional:
        contracts.check_form(own)
    ends = (
        own["windows"][:, 1]
        if "windows" in own
        else own.get("t", 0.0) + own.get("s", 0.0) + own.get("start", 0.0)
    )
    latest = float(np.where(ends < np.inf, ends, 0).max())
    if model.time == "discrete" and latest > limits.LATTICE_STEPS:
        raise InputError(
            f"the time {latest:g} exceeds the limit of {limits.LATTICE_STEPS} steps in discrete time"
        )
    return Question(name, model, own, shape, latest)


def _checked(model: Model, name: str, key: str, value: Any) -> Any:
    discrete = model.time == "discrete"
    match key:
        case "t" | "s":
            return times(key, value, discrete, endless=name == "reward")
        case "start":
            return float(times(key, number(key, value), discrete))
        case "state":
            with located(key):
                return model.states[model.index(value)]
        case "reward":
            if not isinstance(value, str) or value not in model.rewards:
                raise unknown("reward", value, model.rewards)
            return value
        case "alpha" | "confidence":
            return contracts.shares(key, _array(key, value))
        case "windows":
            windows = contracts.windows(_array(key, value))
            times("a window's end", windows[:, :2], discrete)
            return windows
    rate = number(key, value, low=0, high=limits.LONGEST_TIME)
    return rate if rate >= limits.SHORTEST_TIME else 0.0


def _array(name: str, value: Any) -> Array:
    try:
        array = np.array(value)
        if array.dtype.kind == "O" and all(isinstance(item, (int, float)) for item in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        array = np.array("")
    if array.dtype.kind not in "iuf" or np.isnan(array).any():
        raise InputError(f"{name} must be a number or a list of numbers, got {value!r:.60}")
    if not 0 < array.size <= limits.TIMES:
        raise InputError(f"{name} must have between 1 and {limits.TIMES} values, got {array.size}")
    return array.astype(float, copy=False)


def times(name: str, value: Any, discrete: bool, endless: bool = False) -> Array:
    """`value` as an array of times that can be asked for."""
    array = _array(name, value)
    if array.min() < 0:
        raise InputError(f"{name} must be zero or positive, got the negative time {array.min():g}")
    finite = array[np.isfinite(array)] if endless else array
    if finite.max(initial=0) > limits.LONGEST_TIME:
        raise InputError(
            f"{name} must be at most {limits.LONGEST_TIME:g}; the long-run measures give the limits"
        )
    if finite.min(initial=1, where=finite > 0) < limits.SHORTEST_TIME:
        raise InputError(f"{name} must be 0 or at least {limits.SHORTEST_TIME:g}")
    if discrete and (finite % 1).any():
        raise InputError(
            f"in discrete time, {name} must be a whole number, got {finite[finite % 1 > 0][0]:g}"
        )
    return array
