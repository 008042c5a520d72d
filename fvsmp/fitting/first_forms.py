"""The parameters in which a fitted law is stated, each as a function of a number η that is nearly normal."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

Arguments = Mapping[str, float]


class StatedParameter(NamedTuple):
    """`eta` takes the arguments that were fitted. `slope` is the size of the derivative of `value`."""

    name: str
    eta: Callable[[Arguments], float]
    value: Callable[[float], float]
    slope: Callable[[float], float]


def positive(name: str) -> StatedParameter:
    return StatedParameter(name, lambda arguments: math.log(arguments[name]), math.exp, math.exp)


def signed(name: str) -> StatedParameter:
    return StatedParameter(name, lambda arguments: arguments[name], float, lambda _: 1.0)


def _slope_of_a_step(eta: float) -> float:
    return math.exp(eta - math.exp(eta))


MU = signed("mu")._replace(eta=lambda arguments: math.log(arguments["median"]))
P = StatedParameter("p", positive("rate").eta, lambda eta: -math.expm1(-math.exp(eta)), _slope_of_a_step)
Q = StatedParameter(
    "q",
    lambda arguments: -arguments["shape"] * math.log(arguments["scale"]),
    lambda eta: math.exp(-math.exp(min(eta, 700))),
    _slope_of_a_step,
)
"""For p and q, η is the logarithm of the cumulative hazard of the first step."""
