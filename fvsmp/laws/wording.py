"""How a law was written. Its repr gives its first form, in which nobody would know their mean of 8 hours."""

import copy
import inspect
import re
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, NamedTuple, ParamSpec

from fvsmp.laws.base import Law, formula_of

Arguments = ParamSpec("Arguments")

_LONG_NUMBER = re.compile(r"\d+\.\d{8,}(e[+-]?\d+)?")
_RATE_LIKE_A_MEAN, _SIGMA_LIKE_A_DEVIATION, _MU_LIKE_A_MEAN = 4, 2, 14
"""From these on, an argument with no name was more likely meant as a time. exp(14) is over a million."""


class _Call(NamedTuple):
    function: str
    by_position: Mapping[str, Any]
    by_name: Mapping[str, Any]


class WrittenNumber(float):
    """A number that shows the `text` which gave it, such as "500 FIT"."""

    text: str

    @classmethod
    def of(cls, value: float, text: str) -> "WrittenNumber":
        number = cls(value)
        number.text = text
        return number


def remembering(function: Callable[Arguments, Law]) -> Callable[Arguments, Law]:
    """For a function that makes a new law from one of several forms. The law keeps the form that it got."""
    names = list(inspect.signature(function).parameters)

    @wraps(function)
    def make(*args: Arguments.args, **keywords: Arguments.kwargs) -> Law:
        law = function(*args, **keywords)
        vars(law)["_call"] = _Call(function.__name__, dict(zip(names, args, strict=False)), keywords)
        return law

    return make


def written_as(law: Law, text: str) -> Law:
    """The same law, with the formula that gave it."""
    other = copy.copy(law)
    vars(other)["_formula"] = text
    return other


def wording(law: object) -> str:
    """A law as it was written, with long numbers rounded.

    >>> import fvsmp as fv
    >>> wording(fv.mixture([fv.lognormal(mean=8, cv=0.5), fv.weibull(2, 1000 / 3)], [0.5, 0.5]))
    'mixture(laws=[lognormal(mean=8, cv=0.5), weibull(shape=2, scale=333.3333)], weights=[0.5, 0.5])'
    """
    return _LONG_NUMBER.sub(lambda long: f"{float(long[0]):.7g}", _in_full(law))


def _in_full(given: object) -> str:
    if isinstance(given, WrittenNumber):
        return given.text
    if not isinstance(given, Law):
        return str(given)
    if formula := vars(given).get("_formula"):
        return formula
    if call := vars(given).get("_call"):
        arguments = {key: own for key, own in {**call.by_position, **call.by_name}.items() if own is not None}
        listed = ", ".join(f"{key}={_in_full(own).removesuffix('.0')}" for key, own in arguments.items())
        return f"{call.function}({listed})"
    return formula_of(given, _in_full) if type(given).__repr__ is Law.__repr__ else repr(given)


def likely_misreading(law: object) -> str | None:
    """A warning, if arguments with no names look like the times that other tools take in their place.

    >>> import fvsmp as fv
    >>> likely_misreading(fv.exponential(24))
    'exponential(24) takes a rate, so its mean is 0.0417. Write mean=24 if that is meant, or else rate=24'
    """
    call = getattr(law, "_call", None)
    if not isinstance(law, Law) or call is None:
        return None
    given = {key: float(own) for key, own in call.by_position.items() if own is not None}
    if call.function == "exponential" and (rate := given.get("rate", 0)) >= _RATE_LIKE_A_MEAN:
        return (
            f"exponential({rate:g}) takes a rate, so its mean is {law.mean:.3g}. "
            f"Write mean={rate:g} if that is meant, or else rate={rate:g}"
        )
    if call.function == "lognormal" and len(given) == 2:
        mu, sigma = given.values()
        if mu >= _MU_LIKE_A_MEAN or (mu > 0 and sigma >= _SIGMA_LIKE_A_DEVIATION):
            return (
                f"lognormal({mu:g}, {sigma:g}) takes those of the logarithm, so its mean is {law.mean:.3g}. "
                f"Write mean={mu:g}, sd={sigma:g} if that is meant, or else mu={mu:g}, sigma={sigma:g}"
            )
    return None
