"""Evaluating formulas among the parameters of a case.

A formula gives a number, a list, a law, or a function of the age. Evaluation folds each operation
whose arguments are known; whatever depends on `age` is left over as a program.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fvsmp import laws, limits, units
from fvsmp.errors import InputError, excerpt, located, number, unknown
from fvsmp.files.formulas.age import AgeFormula
from fvsmp.files.formulas.durations import Durations
from fvsmp.files.formulas.functions import CONSTANTS, ELEMENTWISE, RANGES, arithmetic, call
from fvsmp.files.formulas.parameters import ordered
from fvsmp.laws.foreign import as_law
from fvsmp.laws.wording import WrittenNumber, wording, written_as
from fvsmp.syntax import KEYWORDS, NAME, Step, parse

_AGE = Step("name", "age")
_OTHER_NAMES = dict.fromkeys(("deterministic", "det", "constant", "dirac", "delay"), "fixed")
_CHOICES = {"where": (0, 1, 2), "if": (1, 0, 2)}
"""The positions of the condition, and of the values if it holds and if not."""
_VALUE_NAME = re.compile(rf""""[^"]*"|'[^']*'|(?<![\w.]){NAME.pattern}(?!\w| ?\(| ?=[^=])""")
"""Text in quotes, or a name that is neither called nor that of an argument."""
_MOST_LETTERS = 400
"""Of a law inside another. Parameters can double the text at every step."""
_FRACTION_OF_UNIT = re.compile(rf"(?<![\w.])(\d+)/(\d+) *({'|'.join(sorted(units.FORMULA_NAMES))})\b")


class _Known(NamedTuple):
    """A value with its size when written out: parameters can double it at every step.

    A failed operation is kept as its `InputError`, since a condition may yet discard it.
    """

    value: Any
    numbers: int = 1
    laws: int = 0
    depth: int = 0


class Scope:
    """The values of parameters, which may refer to each other in any order.

    `column` reads a sample from a file. Units stand for their length in `time_unit`.

    >>> Scope({"mean": "2 * half", "half": 4}).value("exponential(mean=mean)")
    exponential(rate=0.125)
    >>> Scope({}, time_unit="h").value("2 days + 90 minutes")
    49.5
    """

    def __init__(
        self,
        parameters: Mapping[str, Any],
        column: Callable[..., list[float]] | None = None,
        time_unit: str = "",
    ) -> None:
        self._lists = RANGES if column is None else {**RANGES, "column": column}
        self._time_unit = time_unit
        self._parameters = set(parameters)
        self._units = units.FORMULA_NAMES - parameters.keys()
        constants = CONSTANTS | units.formula_values(time_unit)
        self._known = {name: _Known(value) for name, value in constants.items()}
        self._formulas: dict[str, _Known] = {}
        self._listed = 0
        for name in ordered(parameters):
            with located(f"parameter {excerpt(name)}"):
                self._known[name] = self._evaluate(parameters[name], 0)

    def __getitem__(self, name: str) -> Any:
        return self._known[name].value

    def value(self, given: Any) -> Any:
        """What stands for a number in a case file: the number itself, a formula, or a list of these."""
        if type(given) in (int, float):
            return given
        if isinstance(given, list) and all(type(item) in (int, float) for item in given):
            return given
        return self._evaluate(given, 0).value

    def _evaluate(self, given: Any, depth: int) -> _Known:
        if isinstance(given, str):
            if given not in self._formulas:
                self._formulas[given] = self._run(given)
            return self._formulas[given]
        if isinstance(given, Real) and not isinstance(given, bool):
            if given != given:
                raise InputError("nan is not a number; give it a value")
            return _Known(float(given) if given in (math.inf, -math.inf) else number("the value", given))
        if isinstance(given, (list, tuple, np.ndarray)) and depth <= limits.FORMULA_NESTING:
            return _list([self._evaluate(item, depth + 1) for item in given])
        if hasattr(given, "cdf"):
            return _Known(as_law(given), laws=1)
        shown = str(given).lower() if isinstance(given, bool) else f"{given!s:.60}"
        raise InputError(f"expected a number, a formula or a list, got {shown}")

    def _run(self, text: str) -> _Known:
        self._check_fractions(text)
        left: list[Any] = []
        steps = parse(text)
        for step in steps:
            kind, item, count, _ = step
            if kind == "value":
                left.append(_Known(item))
            elif kind == "name":
                left += self._named(item)
            else:
                arguments = left[len(left) - count :]
                if all(isinstance(argument, _Known) for argument in arguments):
                    left[len(left) - count :] = [self._fold(step, arguments, text)]
                else:
                    self._check_call(step, of_age=True)
                    left.append(step)
            if len(left) > limits.AGE_TERMS and isinstance(left[-1], Step):
                raise InputError(
                    f"a formula in age exceeds the limit of {limits.AGE_TERMS} terms; simplify it"
                )
        for known in left:
            if isinstance(known, _Known) and isinstance(known.value, InputError):
                raise known.value
        if isinstance(left[-1], Step):
            return _Known(AgeFormula(tuple(map(_as_step, left))))
        result, last = left[0], steps[-1]
        if isinstance(result.value, str):
            raise InputError(f"expected a number or a law, got the text {excerpt(result.value)}")
        if isinstance(result.value, laws.Law) and last.kind == "call" and last.item in laws.BY_NAME:
            return result._replace(value=written_as(result.value, self._with_values(text)))
        return result

    def rate(self, given: Any) -> Any:
        """As `value`, but a number with a unit keeps its text, for the law that it will make."""
        value = self.value(given)
        has_unit = isinstance(given, str) and not self._units.isdisjoint(NAME.findall(given))
        return (
            WrittenNumber.of(value, self._with_values(given)) if has_unit and type(value) is float else value
        )

    def _with_values(self, text: str) -> str:
        """A formula for a reader, with numbers and laws in place of its parameters."""

        def shown(word: re.Match[str]) -> str:
            value = self._known[word[0]].value if word[0] in self._parameters else None
            if isinstance(value, laws.Law):
                return f"{wording(value):.{_MOST_LETTERS}}"
            if not isinstance(value, float):
                return word[0]
            return f"{value:.7g}" if value >= 0 else f"({value:.7g})"

        return _VALUE_NAME.sub(shown, " ".join(text.split()))

    def _check_fractions(self, text: str) -> None:
        """People write 1/2 year for half a year, and 1/2 years for a rate."""
        for fraction in _FRACTION_OF_UNIT.finditer(text):
            above, below, unit = fraction.groups()
            if unit in self._known and self[unit] != 1:
                raise InputError(
                    f"{excerpt(fraction[0])} has two readings; "
                    f"write ({above}/{below}) {unit}, or {above} / ({below} {unit})"
                )

    def _named(self, name: str) -> Sequence[Any]:
        if name == "age":
            return [_AGE]
        if name not in self._known:
            if name in laws.BY_NAME:
                raise InputError(f"{name} needs its arguments, as in {name}(...)")
            if name in units.FORMULA_NAMES:
                advice = units.time_unit_needed(self._time_unit)
                raise InputError(f'unknown parameter "{name}". If it is the unit, {advice}')
            raise unknown("parameter", name, [*(own for own in self._known if own not in self._units), "age"])
        known = self._known[name]
        if isinstance(known.value, AgeFormula):
            return [_Known(step.item) if step.kind == "value" else step for step in known.value.program]
        return [known]

    def _check_call(self, step: Step, of_age: bool = False) -> None:
        name = step.item
        if _is_elementwise(step):
            count = ELEMENTWISE[name][1]
            if step.keywords or not step.count or count not in (None, step.count):
                raise InputError(
                    f"{name} takes {count or 'some'} argument{'s' * (count != 1)}, without names"
                )
        elif step.kind == "call" and name not in laws.BY_NAME and name not in self._lists:
            if name.lower() in _OTHER_NAMES:
                raise InputError(f'unknown law "{name}". Did you mean "{_OTHER_NAMES[name.lower()]}"?')
            functions = [word for word in ELEMENTWISE if word.isalnum() and word not in KEYWORDS]
            raise unknown("law or function", name, dict.fromkeys([*laws.BY_NAME, *self._lists, *functions]))
        elif of_age:
            raise InputError(f'{name or "a list"} cannot depend on age; give a hazard in age as "rate"')

    def _fold(self, step: Step, arguments: list[_Known], text: str) -> _Known:
        self._check_call(step)
        name, values = step.item, [argument.value for argument in arguments]
        if name in _CHOICES and isinstance(values[_CHOICES[name][0]], float):
            condition, then, otherwise = _CHOICES[name]
            return arguments[then if values[condition] else otherwise]
        for argument in arguments:
            if isinstance(argument.value, InputError):
                return argument
        whole = _list(arguments)
        if step.kind == "list":
            return whole
        self._spend(sum(argument.numbers for argument in arguments if isinstance(argument.value, list)))
        try:
            if _is_elementwise(step):
                result = arithmetic(name, values, text)
            elif name in laws.BY_NAME:
                law = call(name, laws.BY_NAME[name], self._in_time_unit(values, text), step.keywords)
                return _Known(law, whole.numbers, whole.laws + 1, whole.depth)
            else:
                result = call(name, self._lists[name], values, step.keywords)
                if isinstance(result, Durations) and result.mixed:
                    result = result.in_unit(self._time_unit)
        except InputError as problem:
            return _Known(problem)
        if isinstance(result, float):
            return _Known(result)
        size = len(result) if step.item in self._lists else int(np.size(result))
        self._spend(size)
        return _Known(result, size, depth=whole.depth)

    def _in_time_unit(self, arguments: list[Any], text: str) -> list[Any]:
        """A law takes a column in the case's unit, unless the formula does the scaling itself."""
        if not any(isinstance(value, Durations) for value in arguments):
            return arguments
        if any(step.kind == "call" and step.item == "scaled" for step in parse(text)):
            return arguments
        return [own.in_unit(self._time_unit) if isinstance(own, Durations) else own for own in arguments]

    def _spend(self, numbers: int) -> None:
        """Short formulas can ask for long lists again and again."""
        self._listed += numbers
        if self._listed > limits.CASE_NUMBERS:
            raise InputError(
                f"the formulas' lists exceed the limit of {limits.CASE_NUMBERS} numbers; shorten them"
            )


def _is_elementwise(step: Step) -> bool:
    """With one bare argument `gamma` is Euler's function, and otherwise the law."""
    return step.item in ELEMENTWISE and (step.item != "gamma" or (step.count == 1 and not step.keywords))


def _as_step(entry: Step | _Known) -> Step:
    if isinstance(entry, Step):
        return entry
    if not isinstance(entry.value, float):
        raise InputError(f"a formula in age works on numbers, got {entry.value!r:.60}")
    return Step("value", entry.value)


def _list(items: Sequence[_Known]) -> _Known:
    numbers, count, depth = 0, 0, 0
    for item in items:
        numbers += item.numbers
        count += item.laws
        depth = max(depth, item.depth)
    if numbers > limits.FORMULA_NUMBERS or count > limits.FORMULA_LAWS or depth >= limits.FORMULA_NESTING:
        raise InputError(
            f"with its parameters written out, the formula exceeds the limit of {limits.FORMULA_NUMBERS} "
            f"numbers, {limits.FORMULA_LAWS} laws or {limits.FORMULA_NESTING} levels of nesting; simplify it"
        )
    return _Known([item.value for item in items], max(numbers, 1), count, depth + 1)
