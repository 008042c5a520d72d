"""Evaluating formulas among the parameters of a case.

A formula gives a number, a list, a law, or a function of the age. Evaluation folds each operation
whose arguments are known; whatever depends on `age` is left over as a program.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fvsmp import laws, limits
from fvsmp.errors import InputError, located, number, unknown
from fvsmp.files.formulas.age import AgeFormula
from fvsmp.files.formulas.functions import CONSTANTS, ELEMENTWISE, RANGES, call
from fvsmp.files.formulas.syntax import BINDING, KEYWORDS, NAME, Step, names_in, parse
from fvsmp.files.text import excerpt
from fvsmp.laws.foreign import as_law

_AGE = Step("name", "age")
_OTHER_NAMES = dict.fromkeys(("deterministic", "det", "constant", "dirac", "delay"), "fixed")
_CHOICES = {"where": (0, 1, 2), "if": (1, 0, 2)}
"""The positions of the condition, and of the values if it holds and if not."""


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

    `column` reads a sample from a file.

    >>> Scope({"mean": "2 * half", "half": 4}).value("exponential(mean=mean)")
    exponential(rate=0.125)
    """

    def __init__(
        self, parameters: Mapping[str, Any], column: Callable[..., list[float]] | None = None
    ) -> None:
        self._lists = RANGES if column is None else {**RANGES, "column": column}
        self._known = {name: _Known(value) for name, value in CONSTANTS.items()}
        self._formulas: dict[str, _Known] = {}
        self._listed = 0
        for name in _ordered(parameters):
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
        left: list[Any] = []
        for step in parse(text):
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
            if isinstance(known.item if isinstance(known, Step) else known.value, InputError):
                raise known.value
        if isinstance(left[-1], Step):
            return _Known(AgeFormula(tuple(map(_as_step, left))))
        if isinstance(left[0].value, str):
            raise InputError(f"expected a number or a law, got the text {excerpt(left[0].value)}")
        return left[0]

    def _named(self, name: str) -> Sequence[Any]:
        if name == "age":
            return [_AGE]
        if name not in self._known:
            if name in laws.BY_NAME:
                raise InputError(f"{name} needs its arguments, as in {name}(...)")
            raise unknown("parameter", name, [*self._known, "age"])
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
                result = _arithmetic(name, values, text)
            elif name in laws.BY_NAME:
                law = call(name, laws.BY_NAME[name], values, step.keywords)
                return _Known(law, whole.numbers, whole.laws + 1, whole.depth)
            else:
                result = call(name, self._lists[name], values, step.keywords)
        except InputError as problem:
            return _Known(problem)
        if isinstance(result, float):
            return _Known(result)
        size = len(result) if step.item in self._lists else int(np.size(result))
        self._spend(size)
        return _Known(result, size, depth=whole.depth)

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


def _arithmetic(name: str, values: list[Any], text: str) -> Any:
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


def _ordered(parameters: Mapping[str, Any]) -> list[str]:
    """The names, each after those that it refers to."""
    needs = {}
    for name, given in parameters.items():
        if not NAME.fullmatch(name) or name in (*KEYWORDS, "age"):
            raise InputError(
                f"parameter {excerpt(name)}: a name is letters, digits and _, "
                f"and none of age, {', '.join(KEYWORDS)}"
            )
        if isinstance(given, (str, list, tuple)):
            with located(f"parameter {excerpt(name)}"):
                needs[name] = [
                    other for text in texts_in(given) for other in names_in(text) if other in parameters
                ]
    if not any(needs.values()):
        return list(parameters)
    try:
        return list(TopologicalSorter({name: needs.get(name, ()) for name in parameters}).static_order())
    except CycleError as problem:
        circle = " -> ".join(reversed(problem.args[1]))
        raise InputError(
            f"parameters refer to each other in a cycle: {circle:.200}; give one a number"
        ) from None


def texts_in(given: Any) -> list[str]:
    """Every string among nested lists and tables."""
    pending, texts = [given], []
    for item in pending:
        if isinstance(item, str):
            texts.append(item)
        elif isinstance(item, (list, tuple, dict)):
            pending.extend(item.values() if isinstance(item, dict) else item)
    return texts
