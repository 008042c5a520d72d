"""What is minimised or kept within a limit: a measure, a parameter, or a formula of them."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from fvsmp import units
from fvsmp.asked import Measure
from fvsmp.errors import InputError, excerpt, located, number, unknown
from fvsmp.files.formulas.functions import CONSTANTS
from fvsmp.files.formulas.scope import Scope
from fvsmp.measures.catalogue import MEASURES
from fvsmp.measures.questions import question
from fvsmp.studies.decisions.study import ParameterStudy
from fvsmp.syntax import names_in

_RELATION = re.compile(r"(<=|>=|≤|≥|<|>)")
_ROUND_OFF = 1e-12
_LARGEST = 1e300
_FAR = 700.0
"""The logarithm of the largest ratio that doubles hold."""


class Rated(NamedTuple):
    value: float
    error: float


class Criterion(NamedTuple):
    """A `formula` in the names of `measures` and `parameters`. `text` is what it is called."""

    text: str
    formula: str
    measures: Mapping[str, int | Measure]
    parameters: tuple[str, ...]
    time_unit: str

    def at(self, known: Mapping[str, Rated]) -> Rated:
        """Its error is the sum of what each measure's error does to it."""
        if self.formula in known:
            return known[self.formula]
        values = {name: known[name].value for name in (*self.measures, *self.parameters)}
        value = self._value(values)
        uncertain = [name for name in self.measures if known[name].error]
        shifted = [self._value({**values, name: values[name] + known[name].error}) for name in uncertain]
        return Rated(value, sum(abs(other - value) for other in shifted if other != value))

    def _value(self, values: Mapping[str, float]) -> float:
        with located(excerpt(self.text)):
            value = Scope(values, time_unit=self.time_unit).value(self.formula)
            return value if value in (math.inf, -math.inf) else number("its value", value)


def criterion(
    study: ParameterStudy, given: str | int, varied: Mapping[str, object], may_be_number: bool = True
) -> Criterion:
    """A bare whole number is that of a measure, if it `may_be_number`."""
    text, time_unit = str(given).strip(), study.base.time_unit
    if may_be_number and text.isdecimal():
        pick = _single(study, text)
        return Criterion(
            study.measure(pick).name, f"measure_{text}", {f"measure_{text}": pick}, (), time_unit
        )
    own_measures, known = [own.name for own in study.measures], {**study.numbers, **varied}
    measures, parameters = {}, []
    for name in dict.fromkeys(names_in(text)):
        if name in known and name in own_measures and study.base.measures:
            raise InputError(
                f'"{name}" is a parameter and a measure; give the measure\'s number, or rename the other'
            )
        if name in known:
            parameters.append(name)
        elif re.sub(r"_\d+$", "", name) in MEASURES:
            measures[name] = _single(study, name)
        elif name not in CONSTANTS and name not in units.FORMULA_NAMES:
            raise unknown("measure or parameter", name, dict.fromkeys([*own_measures, *known, *MEASURES]))
    return Criterion(text, text, measures, tuple(parameters), time_unit)


def _single(study: ParameterStudy, word: str) -> int | Measure:
    pick = study.pick(word)
    measure = study.measure(pick)
    if (size := math.prod(question(study.base.model, measure.name, measure.args).shape)) != 1:
        raise InputError(
            f"{measure.name} is a curve of {size} values, and one number is needed; "
            "add a measure with a single time, or take a long-run one"
        )
    return pick


class Constraint(NamedTuple):
    """`left` must be below `right`, or above it if `sign` is −1."""

    text: str
    left: Criterion
    right: Criterion
    sign: int
    is_strict: bool
    may_tie: bool
    """Whether sides that differ by round-off are equal, as 0.1³ and 0.001 are."""

    def excess(self, left: float, right: float) -> float:
        """Positive where it is broken. A logarithm keeps a probability that spans decades near a line."""
        if left == right or (self.may_tie and math.isclose(left, right, rel_tol=_ROUND_OFF)):
            return math.ulp(0.0) * self.is_strict
        if min(left, right) > 0:
            gap = math.log(left) - math.log(right) or left - right  # neighbours may share a logarithm
            return self.sign * _within(gap, _FAR)
        relative_gap = (left - right) / (abs(right) or 1)
        return self.sign * math.asinh(_within(relative_gap, _LARGEST))


def _within(value: float, bound: float) -> float:
    return max(min(value, bound), -bound)


def constraint(study: ParameterStudy, text: str, varied: Mapping[str, object], may_tie: bool) -> Constraint:
    with located(f"the constraint {excerpt(text)}"):
        parts = [part.strip() for part in _RELATION.split(str(text))]
        if len(parts) > 3:
            raise InputError("give each limit as a constraint of its own")
        if len(parts) != 3 or not all(parts):
            raise InputError('it needs one of <=, >=, < and >, as in "steady_unavailability <= 1e-3"')
        right = criterion(study, parts[2], varied, may_be_number=False)
        left = criterion(study, parts[0], varied, may_be_number=not (right.measures or right.parameters))
        if not (left.measures or left.parameters or right.measures or right.parameters):
            raise InputError("it names no measure and no parameter")
    sign = 1 if parts[1] in ("<=", "≤", "<") else -1
    return Constraint(
        f"{left.text} {parts[1]} {right.text}", left, right, sign, parts[1] in ("<", ">"), may_tie
    )
