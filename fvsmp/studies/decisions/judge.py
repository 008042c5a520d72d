"""How good a point of the parameters is. Each is solved once."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.errors import InputError
from fvsmp.studies.decisions.criteria import Constraint, Criterion, Rated
from fvsmp.studies.decisions.study import Asking, ParameterStudy, Values
from fvsmp.studies.evaluation import Evaluation
from fvsmp.studies.failure import Failure
from fvsmp.values import filled

_LARGEST = 1e300
_ROUND_OFF = 1e-13
_EXCESS_OF_FAILURE = 1e3
"""More than any `Constraint.excess`, so a point that was not solved ranks behind all that were."""


class Verdict(NamedTuple):
    """`cost` is the objective, negated if it is maximised. `sides` are those of each constraint."""

    point: Values
    cost: float = math.inf
    error: float = 0.0
    excesses: tuple[float, ...] = ()
    sides: tuple[tuple[Rated, Rated], ...] = ()
    failure: Failure | None = None

    @property
    def excess(self) -> float:
        """That of the constraint which is broken most. It is negative if all are met."""
        return _EXCESS_OF_FAILURE if self.failure else max(self.excesses, default=-1.0)

    @property
    def is_feasible(self) -> bool:
        return self.excess <= 0

    @property
    def may_be_feasible(self) -> bool:
        """Whether it breaks no constraint by more than the errors."""
        gaps = [abs(left.value - right.value) - left.error - right.error for left, right in self.sides]
        return not self.failure and all(min(pair) <= 0 for pair in zip(self.excesses, gaps, strict=True))

    @property
    def rank(self) -> tuple[float, float]:
        """The lower, the better."""
        return max(self.excess, 0), self.cost

    @property
    def height(self) -> float:
        """The cost as an optimiser needs it: finite, and high where the point is not allowed."""
        return max(min(self.cost, _LARGEST), -_LARGEST) if self.is_feasible else 2 * _LARGEST

    def is_clearly_below(self, other: "Verdict") -> bool:
        if not (self.is_feasible and other.is_feasible):
            return self.rank < other.rank
        return self.height + self.error + other.error + _ROUND_OFF * abs(self.height) < other.height


def best_of(verdicts: Sequence[Verdict]) -> Verdict:
    return min(verdicts, key=lambda own: own.rank)


class Judge:
    """`sign` is 1 to minimise the objective, and −1 to maximise it."""

    def __init__(
        self, study: ParameterStudy, objective: Criterion, sign: int, constraints: Sequence[Constraint]
    ) -> None:
        self.study, self.objective, self.sign, self.constraints = study, objective, sign, constraints
        self.verdicts: dict[tuple[tuple[str, float], ...], Verdict] = {}
        criteria = [objective, *(side for own in constraints for side in (own.left, own.right))]
        self._measures = {name: pick for own in criteria for name, pick in own.measures.items()}
        self._parameters = {name for own in criteria for name in own.parameters}
        if not self._measures:
            raise InputError(
                "neither the objective nor a constraint names a measure, so there is nothing to solve"
            )
        self._asking = Asking(tuple(self._measures.values()))
        (standing,) = study.solve([study.origin], self._asking, is_trial=True)
        if not standing.failure:
            self._asking, _ = study.sharpened(self._asking, standing.results)
        self.standing = self._verdict(standing)
        """Of the case as it stands."""

    def __call__(self, point: Values) -> Verdict:
        return self.many([point])[0]

    def many(self, points: Sequence[Values]) -> list[Verdict]:
        keys = [tuple(sorted(point.items())) for point in points]
        new = {key: point for key, point in zip(keys, points, strict=True) if key not in self.verdicts}
        evaluations = self.study.solve(list(new.values()), self._asking, is_trial=True) if new else []
        for key, evaluation in zip(new, evaluations, strict=True):
            verdict = self.verdicts[key] = self._verdict(evaluation)
            self.study.account_for(
                Evaluation(verdict.point, failure=verdict.failure) if verdict.failure else evaluation
            )
        return [self.verdicts[key] for key in keys]

    def _verdict(self, evaluation: Evaluation) -> Verdict:
        if evaluation.failure:
            return Verdict(evaluation.point, failure=evaluation.failure)
        try:
            known = self._known(evaluation)
            value, error = self.objective.at(known)
            sides = tuple((own.left.at(known), own.right.at(known)) for own in self.constraints)
        except InputError as problem:
            return Verdict(evaluation.point, failure=Failure(str(problem), bad_input=True))
        excesses = [
            own.excess(left.value, right.value)
            for own, (left, right) in zip(self.constraints, sides, strict=True)
        ]
        return Verdict(evaluation.point, self.sign * value, error, tuple(excesses), sides)

    def _known(self, evaluation: Evaluation) -> Mapping[str, Rated]:
        """A parameter that is not varied may be a formula of those that are."""
        point, study = evaluation.point, self.study
        derived = study.case_at(point).parameters if self._parameters - point.keys() else {}
        values = {**study.numbers, **derived, **point}
        known = {name: Rated(float(values[name]), 0.0) for name in self._parameters}
        for name, result in zip(self._measures, evaluation.results, strict=True):
            value, error = filled(result.estimate.value), filled(result.estimate.error)
            if value.size != 1 or np.isnan(value).any():
                cause = result.estimate.note or "it has several values"
                raise InputError(f"{result.measure.name} is undefined: {cause}")
            known[name] = Rated(value.item(), np.nan_to_num(error, posinf=np.inf).item())
        return known
