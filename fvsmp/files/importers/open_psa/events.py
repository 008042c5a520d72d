"""The expression of a basic event, as the table of a component. Open-PSA counts time in hours."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from statistics import fmean
from typing import Any

from fvsmp import limits
from fvsmp.errors import InputError, in_full
from fvsmp.files.cases.schema import Document
from fvsmp.files.importers.open_psa.definitions import PARAMETER, Definitions
from fvsmp.files.importers.open_psa.elements import Element

_MISSION_TIME = "system-mission-time"
_FOLDED: dict[str, Callable[[float, float], float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "min": min,
    "max": max,
}
_FUNCTIONS: dict[str, tuple[Sequence[int], Callable[..., float]]] = {
    **{name: ([1], getattr(math, name)) for name in ("exp", "log", "log10", "sqrt", "ceil", "floor")},
    "pi": ([0], lambda: math.pi),
    "neg": ([1], operator.neg),
    "abs": ([1], abs),
    "pow": ([2], math.pow),
    "uniform-deviate": ([2], lambda low, high: (low + high) / 2),
    "normal-deviate": ([2], lambda mean, _: mean),
    "gamma-deviate": ([2], operator.mul),
    "beta-deviate": ([2], lambda alpha, beta: alpha / (alpha + beta)),
    "lognormal-deviate": (
        [2, 3],
        lambda *own: own[0] if len(own) == 3 else math.exp(own[0] + own[1] ** 2 / 2),
    ),
}
_LAWS = {"exponential": [2], "Weibull": [4], "GLM": [4], "periodic-test": [4, 5]}
_OTHER_UNITS = ("years", "years-1", "fit")


class Expressions:
    """`hour` is the length of one in the case's unit of time. A deviate counts with its mean."""

    def __init__(self, definitions: Definitions, hour: float) -> None:
        self._definitions, self._hour = definitions, hour
        self._values: dict[Element, float] = {}
        self.has_deviates = False

    def _written_out(self, element: Element, path: Sequence[str]) -> tuple[Element, Sequence[str]]:
        """What a parameter stands for, with the path at which that is read."""
        for _ in range(limits.FORMULA_NESTING):
            if element.tag != PARAMETER:
                return element, path
            parameter = self._definitions.meant_by(element, path, (PARAMETER,))
            for own in (element, parameter.element):
                _check_unit(own)
            element, path = parameter.element.arguments(1)[0], parameter.path
        raise element.refused("is defined through itself")

    def number(self, element: Element, path: Sequence[str], depth: int = 0) -> float:
        element, path = self._written_out(element, path)
        if depth > limits.FORMULA_NESTING:
            raise element.refused(
                f"is defined through itself, or through more than {limits.FORMULA_NESTING} steps"
            )
        if element not in self._values:
            try:
                value = float(self._computed(element, lambda own: self.number(own, path, depth + 1)))
            except InputError:
                raise
            except (ArithmeticError, ValueError):
                value = math.nan
            if not math.isfinite(value):
                raise element.refused("has no finite value")
            self._values[element] = value
        return self._values[element]

    def _computed(self, element: Element, number: Callable[[Element], float]) -> float:
        tag = element.tag
        self.has_deviates |= tag.endswith("-deviate")
        if tag in ("float", "int", "bool"):
            element.arguments(0)
            return element.truth() if tag == "bool" else element.number("value")
        if tag in _FUNCTIONS:
            counts, function = _FUNCTIONS[tag]
            return function(*map(number, element.arguments(*counts)))
        if tag in (*_FOLDED, "mean"):
            if not element.children:
                raise element.refused("needs some arguments")
            values = map(number, element.children)
            return fmean(values) if tag == "mean" else reduce(_FOLDED[tag], values)
        if tag in ("exponential", "Weibull", "GLM"):
            return _probability_at(tag, *map(number, element.arguments(*_LAWS[tag])))
        if tag == _MISSION_TIME:
            raise element.unsupported(f"here, but only as the time of an event's {', '.join(_LAWS)}")
        raise element.unsupported("at a fixed time" if tag in _LAWS else "in an expression")

    def _pace(self, element: Element, path: Sequence[str], depth: int = 0) -> float | None:
        """The factor, if this is a positive multiple of the mission time."""
        element, path = self._written_out(element, path)
        if element.tag == _MISSION_TIME:
            _check_unit(element)
            return 1.0
        if element.tag not in ("mul", "div") or element in self._values or depth > limits.FORMULA_NESTING:
            return None
        for timed in element.children[: 1 if element.tag == "div" else None]:
            if (pace := self._pace(timed, path, depth + 1)) is not None:
                others = math.prod(self.number(own, path) for own in element.children if own is not timed)
                if not 0 < others < math.inf:
                    raise element.refused("is no positive multiple of the mission time")
                return pace * others if element.tag == "mul" else pace / others
            self.number(timed, path)  # so that it is known from now on
        return None

    def check(self, element: Element, path: Sequence[str]) -> None:
        """Refuse a parameter that nothing could use, whether anything does or not."""
        element, path = self._written_out(element, path)
        if element.tag in _LAWS:
            self.component(element, path)
        elif self._pace(element, path) is None:
            self.number(element, path)

    def component(self, element: Element, path: Sequence[str]) -> Document:
        element, path = self._written_out(element, path)
        if element.tag == "periodic-test" and len(element.children) == 11:
            raise element.unsupported("with 11 arguments, on whose meaning tools differ")
        if element.tag in _LAWS:
            *arguments, time = element.arguments(*_LAWS[element.tag])
            if (pace := self._pace(time, path)) is not None:
                numbers = [self.number(own, path) for own in arguments]
                if min(numbers) < 0:
                    raise element.refused(f"has the negative argument {min(numbers):g}")
                return _in_time(element.tag, numbers, self._hour / pace)
        if not 0 <= (probability := self.number(element, path)) <= 1:
            raise element.refused(f"gives {probability:g}, which is not a probability")
        return {"probability": probability}


def _check_unit(element: Element) -> None:
    if (unit := element.attributes.get("unit")) in _OTHER_UNITS:
        raise element.unsupported(
            f'with the unit "{unit}", which tools read in different ways; give it in hours'
        )


def _probability_at(law: str, *numbers: float) -> float:
    *parameters, time = numbers
    if law == "exponential":
        return -math.expm1(-parameters[0] * time)
    if law == "Weibull":
        scale, shape, shift = parameters
        return -math.expm1(-math.pow(max(time - shift, 0) / scale, shape))
    at_start, failure, repair = parameters
    forgotten = -math.expm1(-(failure + repair) * time)
    return at_start * (1 - forgotten) + (forgotten and failure / (failure + repair) * forgotten)


def _in_time(law: str, numbers: Sequence[float], hour: float) -> Document:
    if law == "exponential":
        return {"rate": numbers[0] / hour}
    if law == "Weibull":
        scale, shape, shift = numbers
        life = f"weibull(shape={in_full(shape)}, scale={in_full(scale * hour)})"
        return {"life": f"shifted({life}, by={in_full(shift * hour)})" if shift else life}
    if law == "GLM":
        return _repairable(numbers[0], numbers[1] / hour, numbers[2] / hour)
    failure, *repair, interval, first = numbers
    table: dict[str, Any] = {"rate": failure / hour, "test": interval * hour}
    if first not in (0, interval):
        table["first_test"] = first * hour
    return table | ({"repair": f"exponential(rate={in_full(repair[0] / hour)})"} if repair else {})


def _repairable(at_start: float, failure: float, repair: float) -> Document:
    if not at_start:
        return {"rate": failure} | ({"repair": f"exponential(rate={in_full(repair)})"} if repair else {})
    ways = [("working", "failed", failure), ("failed", "working", repair)]
    return {
        "initial": {"working": 1 - at_start, "failed": at_start},
        "down": ["failed"],
        "transitions": [{"from": source, "to": target, "rate": rate} for source, target, rate in ways],
    }
