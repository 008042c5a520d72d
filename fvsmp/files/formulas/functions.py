"""What a formula can call, apart from the laws."""

import inspect
import math
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
from scipy import special

from fvsmp import laws, limits
from fvsmp.errors import InputError, excerpt, number, positive, unknown, whole
from fvsmp.syntax import BINDING

CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """A test as 1 or 0. It passes NaN on, which would otherwise count as false in silence."""

    def tested(*values: Any) -> Any:
        return np.where(reduce(np.logical_or, map(np.isnan, values)), np.nan, test(*values))

    return tested


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, then, otherwise))


_UNARY: dict[str, Callable[..., Any]] = {
    "negative": np.negative,
    "positive": np.positive,
    "not": _truth(np.logical_not),
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "ln": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": np.round,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "erf": special.erf,
    "erfc": special.erfc,
    "gamma": special.gamma,
}
_BINARY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "pow": np.power,
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
}

ELEMENTWISE: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (function, 1) for name, function in _UNARY.items()},
    **{name: (function, 2) for name, function in _BINARY.items()},
    "where": (_where, 3),
    "if": (lambda then, condition, otherwise: _where(condition, then, otherwise), 3),
    "min": (lambda *values: reduce(np.minimum, values), None),
    "max": (lambda *values: reduce(np.maximum, values), None),
}
"""Each function of numbers with its count of arguments. They work on lists and on the age too."""


def linspace(start: float, stop: float, count: int) -> list[float]:
    """`count` evenly spaced numbers, both ends included."""
    ends = [number(name, end, low=-1e300, high=1e300) for name, end in (("start", start), ("stop", stop))]
    return np.linspace(ends[0], ends[1], whole("count", count, low=1, high=limits.TIMES)).tolist()


def geomspace(start: float, stop: float, count: int) -> list[float]:
    """`count` numbers in a constant ratio, both ends included."""
    first, last = positive("start", start), positive("stop", stop)
    return np.geomspace(first, last, whole("count", count, low=1, high=limits.TIMES)).tolist()


RANGES: dict[str, Callable[..., list[float]]] = {"linspace": linspace, "geomspace": geomspace}


@cache
def _signature(function: Callable[..., Any]) -> inspect.Signature:
    return inspect.signature(function)


def call(name: str, function: Callable[..., Any], values: Sequence[Any], keywords: Sequence[str]) -> Any:
    """Call `function`, with Python's complaints about its arguments put in the user's terms."""
    first = len(values) - len(keywords)
    named = dict(zip(keywords, values[first:], strict=True))
    try:
        return function(*values[:first], **named)
    except InputError as problem:
        raise InputError(str(problem) if str(problem).startswith(name) else f"{name}: {problem}") from None
    except TypeError:
        signature = _signature(function)
        for keyword in keywords:
            if keyword not in signature.parameters:
                raise unknown(f"argument of {name}", keyword, signature.parameters) from None
        try:
            signature.bind(*values[:first], **named)
        except TypeError as problem:
            usage = ", ".join(
                f"{key}=" if parameter.kind is parameter.KEYWORD_ONLY else key
                for key, parameter in signature.parameters.items()
            )
            raise InputError(f"{name}({usage}): {problem}") from None
        raise


def arithmetic(name: str, values: list[Any], text: str) -> Any:
    """An elementwise function of numbers or lists, within the formula `text`."""
    if name in ("min", "max") and len(values) == 1:
        (array,) = _arrays(name, values)
        if not array.size:
            raise InputError(f"in {excerpt(text)}, {name} of an empty list is not defined")
        return float(array.min() if name == "min" else array.max())
    plain = all(isinstance(value, float) for value in values)
    with np.errstate(all="ignore"):
        result = ELEMENTWISE[name][0](*(values if plain else _arrays(name, values)))
    if math.isfinite(result) if plain else np.isfinite(result).all():
        return result.tolist()
    if plain and not math.isnan(result) and any(map(math.isinf, values)):
        return float(result)
    shown = [f"{value:g}" if isinstance(value, float) else "[...]" for value in values]
    operation = f" {name} ".join(shown) if name in BINDING else f"{name}({', '.join(shown)})"
    cause = "is not defined" if np.isnan(result).any() or 0 in values else "is too large for double precision"
    raise InputError(f"in {excerpt(text)}, {operation} {cause}")


def _arrays(name: str, values: list[Any]) -> list[Any]:
    try:
        arrays = [np.array(value) for value in values]
    except ValueError:
        raise InputError(f'"{name}" needs lists whose rows have the same length') from None
    for value, array in zip(values, arrays, strict=True):
        if array.dtype != float:
            hint = "; change a law with scaled(law, by) or shifted(law, by)" * isinstance(value, laws.Law)
            raise InputError(f'"{name}" works on numbers, got {value!r:.60}{hint}')
    if len({array.shape for array in arrays} - {()}) > 1:
        raise InputError(f'"{name}" needs lists of the same length')
    return arrays
