"""The arguments that measures take: what each means, how it is checked, and whether it may be a list."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.errors import InputError, in_full, located, number, unknown
from fvsmp.model.plant.system import System
from fvsmp.model.subject import Subject
from fvsmp.piecewise import Array

_SUREST = 1 - 1e-15
KINDS_OF_IMPORTANCE = ("birnbaum", "criticality", "achievement", "reduction")


class Argument(NamedTuple):
    description: str
    read: Callable[[str, Any, Subject], Any]
    """From its name, what was given and the subject, to the form in which a measure's function gets it."""
    annotation: str
    """Its type in Python. For one that may be a list, that of a single value."""
    axis: str = ""
    """If it may be a list, its label on a plot. The lists of one measure are paired up."""
    is_time: bool = False


class Gains(NamedTuple):
    """A reward, with its states by their positions."""

    states: Array
    jumps: Mapping[tuple[int, int], float]
    upkeep: bool
    """As in a `Query`."""


def _numbers(name: str, given: Any) -> Array:
    try:
        array = np.array(given)
        if array.dtype.kind == "O" and all(isinstance(item, (int, float)) for item in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        array = np.array("")
    if array.dtype.kind not in "iuf" or np.isnan(array).any():
        raise InputError(f"{name} must be a number or a list of numbers, got {given!r:.60}")
    if not 0 < array.size <= limits.TIMES:
        raise InputError(f"{name} must have between 1 and {limits.TIMES} values, got {array.size}")
    return array.astype(float, copy=False)


def _check_times(name: str, values: Array, subject: Subject) -> None:
    if (earliest := values.min(initial=0)) < 0:
        raise InputError(f"{name} must be zero or positive, got the negative time {earliest:g}")
    if values.max(initial=0) > limits.LONGEST_TIME:
        raise InputError(
            f"{name} must be at most {limits.LONGEST_TIME:g}; the long-run measures give the limits"
        )
    if values.min(initial=1, where=values > 0) < limits.SHORTEST_TIME:
        raise InputError(f"{name} must be 0 or at least {limits.SHORTEST_TIME:g}")
    if subject.time == "discrete" and (values % 1).any():
        fraction = values[values % 1 > 0][0]
        raise InputError(f"in discrete time, {name} must be a whole number, got {in_full(fraction)}")


def read_times(name: str, given: Any, subject: Subject) -> Array:
    values = _numbers(name, given)
    _check_times(name, values, subject)
    return values


def read_time(name: str, given: Any, subject: Subject) -> float:
    return float(read_times(name, number(name, given), subject))


def _read_times_or_infinity(name: str, given: Any, subject: Subject) -> Array:
    values = _numbers(name, given)
    _check_times(name, values[values < np.inf], subject)
    return values


def _read_shares(name: str, given: Any, subject: Subject) -> Array:
    values = _numbers(name, given)
    for value in values[(values < 0) | (values > 1)].tolist():
        hint = f" It is a share, not a percentage: did you mean {value / 100:.12g}?" * (1 < value <= 100)
        raise InputError(f"{name} must be between 0 and 1, got {value:.12g}.{hint}")
    return values


def _read_shares_below_one(name: str, given: Any, subject: Subject) -> Array:
    values = _read_shares(name, given, subject)
    if values.max() > _SUREST:
        raise InputError(f"{name} must be below 1; try 0.999999")
    return values


def _read_rate(name: str, given: Any, subject: Subject) -> float:
    rate = number(name, given, low=0, high=limits.LONGEST_TIME)
    return rate if rate >= limits.SHORTEST_TIME else 0.0


def _read_flag(name: str, given: Any, subject: Subject) -> bool:
    if not isinstance(given, (bool, np.bool_)):
        raise InputError(f"{name} must be true or false, got {given!r:.60}")
    return bool(given)


def _read_state(name: str, given: Any, subject: Subject) -> int:
    with located(name):
        return subject.index(given)


def _read_reward(name: str, given: Any, subject: Subject) -> Gains:
    if not isinstance(given, str) or given not in subject.rewards:
        raise unknown("reward", given, subject.rewards)
    reward, index = subject.rewards[given], subject.index
    rates = np.zeros(len(subject.states))
    rates[[index(state) for state in reward.states]] = list(reward.states.values())
    sums = {(index(source), index(target)): value for (source, target), value in reward.transitions.items()}
    return Gains(rates, sums, upkeep=isinstance(subject, System))


def _read_component(name: str, given: Any, subject: Subject) -> range:
    assert isinstance(subject, System)
    return subject.alike(given)


def _read_kind(name: str, given: Any, subject: Subject) -> str:
    if not isinstance(given, str) or given not in KINDS_OF_IMPORTANCE:
        raise unknown("kind of importance", given, KINDS_OF_IMPORTANCE)
    return given


def _read_windows(name: str, given: Any, subject: Subject) -> Array:
    """As [window, (begin, end, share)], in the order of time."""
    rows = _numbers(name, given)
    if rows.ndim != 2 or rows.shape[1] != 3:
        raise InputError("windows must be a list of [a, b, alpha], such as [[0, 8760, 0.999]]")
    for count, (begin, end, share) in enumerate(rows.tolist(), 1):
        if min(begin, end) < 0:
            raise InputError(f"window {count} has the negative time {min(begin, end):g}")
        if end < begin:
            raise InputError(f"window {count} is reversed: it ends at {end:g}, before it begins at {begin:g}")
        _read_shares(f"alpha of window {count}", share, subject)
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    for (begin, end, _), (next_begin, next_end, _) in pairwise(rows.tolist()):
        if next_begin < end:
            raise InputError(f"the windows [{begin:g}, {end:g}] and [{next_begin:g}, {next_end:g}] overlap")
    _check_times("a window's end", rows[:, :2], subject)
    return rows


ARGUMENTS = {
    "t": Argument("The time", read_times, "float", axis="time", is_time=True),
    "s": Argument("A further duration", read_times, "float", axis="duration s", is_time=True),
    "alpha": Argument("The promised share of uptime", _read_shares, "float", axis="promised share alpha"),
    "confidence": Argument(
        "The probability of keeping a promise", _read_shares_below_one, "float", "confidence"
    ),
    "p": Argument("The share that has failed", _read_shares_below_one, "float", axis="failed share p"),
    "start": Argument("When the window opens", read_time, "float", is_time=True),
    "windows": Argument("Promises [a, b, alpha], which must not overlap", _read_windows, "ArrayLike"),
    "state": Argument("A state's name", _read_state, "State"),
    "reward": Argument("A reward's name", _read_reward, "str"),
    "discount": Argument("The rate of continuous discounting, per unit time", _read_rate, "float"),
    "until_failure": Argument("Whether earning ends with the first failure", _read_flag, "bool"),
    "component": Argument("The name of a component, or of one of its units", _read_component, "str"),
    "kind": Argument(f"Of importance: {', '.join(KINDS_OF_IMPORTANCE)}", _read_kind, "str"),
}
TIME_OR_INFINITY = ARGUMENTS["t"]._replace(read=_read_times_or_infinity)
AXES = tuple(name for name, argument in ARGUMENTS.items() if argument.axis)
"""The arguments that may be lists, and so the axis of a curve."""
OVERRIDES = ("initial", "initial_age", "down")
"""What any measure may set differently from the model."""


def heading(name: str, time_unit: str) -> str:
    """An argument's name over a column, with its unit."""
    return f"{name} [{time_unit}]" if time_unit and ARGUMENTS[name].is_time else name
