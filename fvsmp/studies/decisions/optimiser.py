"""The search as a whole: choices outside, intervals inside, and what to doubt of the point that it finds."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fvsmp.digits import point_text
from fvsmp.errors import InputError, excerpt
from fvsmp.studies.decisions.boxes import BoxSearch
from fvsmp.studies.decisions.choices import ChoiceSearch
from fvsmp.studies.decisions.judge import Judge, Verdict, best_of
from fvsmp.studies.decisions.lines import NEAR, LineSearch
from fvsmp.studies.decisions.ranges import Choices, SearchInterval
from fvsmp.studies.decisions.study import Values
from fvsmp.studies.failure import as_error

_MOST_TRIED, _MOST_SEARCHED = 1000, 40
"""Combinations of choices that are all tried: if each takes one solve, and if it takes a search."""
_MOST_ROUNDS = 3
_DIGITS = range(5, 18)
_AS_GOOD = 1e-4


class _Found(NamedTuple):
    best: Verdict
    near: dict[str, tuple[float, float]]
    curves: dict[str, list[Verdict]]


class Optimiser:
    def __init__(
        self,
        judge: Judge,
        intervals: Mapping[str, SearchInterval],
        choices: Mapping[str, Choices],
        points: int,
    ) -> None:
        self._judge, self._intervals, self._choices, self._points = judge, intervals, choices, points
        self._outer = ChoiceSearch(choices, self._best_with_each)
        self._jagged: set[str] = set()

    def run(self) -> _Found:
        best = self._outer.search(_MOST_SEARCHED if self._intervals else _MOST_TRIED, self._points)
        self._refuse_if_nothing_solved(best)
        near, curves = {}, {}
        if self._intervals:
            best, lines = self._polished({name: best.point[name] for name in self._choices})
            for name, (line, position) in lines.items():
                if best.is_feasible:
                    near[name] = line.near(position)
                curves[name] = list(line.seen.values())
        for name, values in self._choices.items():
            by_value: dict[float, list[Verdict]] = {}
            for own in [best, *self._outer.seen.values()]:
                by_value.setdefault(own.point[name], []).append(own)
            curves[name] = [best_of(by_value[own]) for own in values if own in by_value]
            if best.is_feasible:
                near[name] = _near_choices(name, curves[name], best)
        return _Found(best, near, curves)

    def _best_with_each(self, combinations: Sequence[Values]) -> list[Verdict]:
        if len(self._intervals) == 1:
            ((name, interval),) = self._intervals.items()
            return [LineSearch(self._judge, name, interval, own).search(self._points) for own in combinations]
        if self._intervals:
            return [BoxSearch(self._judge, self._intervals, own).search(self._points) for own in combinations]
        return self._judge.many(combinations)

    def _polished(self, held: Values) -> tuple[Verdict, dict[str, tuple[LineSearch, float]]]:
        """The best point, and the whole line through it along each interval, where a better may show."""
        box = BoxSearch(self._judge, self._intervals, held)
        if len(self._intervals) > 1:
            box.search(self._points)
        position = np.array(box.best if box.seen else [0.0])
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            (before,) = box.look([position])
            for k, name in enumerate(self._intervals):
                line = self._line(name, box.look([position])[0].point)
                line.search(self._points, also=[position[k]])
                position[k] = line.best
                self._jagged |= {name} if line.is_jagged else set()
            if len(position) == 1 or not rounds_left or not box.look([position])[0].is_clearly_below(before):
                break
            box.descend(position)
            position = np.array(box.best)
        (best,), lines = box.look([position]), {}
        for k, name in enumerate(self._intervals):
            own = line if k == len(position) - 1 else self._line(name, best.point)
            own.look([*np.linspace(0, 1, self._points), position[k]])
            lines[name] = own, float(position[k])
        return best._replace(error=best.error + line.slack(position[-1]) * best.is_feasible), lines

    def digits(self, best: Verdict) -> int:
        """The fewest that leave the best point on its side of a constraint or a jump."""
        if not (self._intervals and best.is_feasible and (self._jagged or self._judge.constraints)):
            return _DIGITS[0]
        highest = best.height + best.error + _AS_GOOD * abs(best.height)
        for digits in _DIGITS:
            rounded = {name: float(f"{best.point[name]:.{digits}g}") for name in self._intervals}
            if self._judge({**best.point, **rounded}).height <= highest:
                break
        return digits

    def _line(self, name: str, through: Values) -> LineSearch:
        return LineSearch(self._judge, name, self._intervals[name], through)

    def _refuse_if_nothing_solved(self, best: Verdict) -> None:
        """The ends of an interval are whole numbers where nothing between them is."""
        failures = [own for own in self._judge.verdicts.values() if own.failure]
        fractional = [own for own in failures if own.failure and "whole number" in own.failure.message]
        if self._intervals and 2 * len(fractional) > len(self._judge.verdicts) and fractional[0].failure:
            raise InputError(f"{fractional[0].failure.message}. Give whole numbers as choices, as in 1:12")
        if best.failure:
            raise as_error(best.failure, f"no point could be solved. At {point_text(best.point)}: ")

    def doubts(self, best: Verdict, curves: Mapping[str, Sequence[Verdict]]) -> Iterator[str]:
        judge = self._judge
        for limit, excess, (left, right) in zip(judge.constraints, best.excesses, best.sides, strict=True):
            if excess > 0:
                yield (
                    f"nothing that was tried meets the constraints. The nearest is {point_text(best.point)}, "
                    f"where {limit.left.text} is {left.value:.6g}, "
                    f"and should be {limit.text.removeprefix(limit.left.text).strip()}"
                )
            elif not self._intervals and abs(left.value - right.value) < left.error + right.error:
                yield f"{limit.text} is met by less than the solver's error"
        for name in curves if best.is_feasible else ():
            yield from self._doubts_of_range(name, best, curves[name])
        for name in sorted(self._jagged):
            yield (
                f"the objective or a constraint is jagged in {name}, so a narrow dip may have been missed. "
                "See the plot, and scan more --points"
            )
        for own in () if self._intervals else judge.verdicts.values():
            if own.cost < best.cost and own.may_be_feasible:
                yield (
                    f"{point_text(own.point)} is better, and breaks a constraint by less than the solver's "
                    "error"
                )
        if len(self._outer.seen) < self._outer.count:
            yield (
                f"{len(self._outer.seen):,} of the {self._outer.count:,} choices were tried, "
                "so a lone better one may have been missed"
            )
        if judge.study.has_simulated:
            yield (
                "some values are simulated. All points share one seed, but the noise may still move the best "
                "one: take the range around it, and not its digits"
            )

    def _doubts_of_range(self, name: str, best: Verdict, curve: Sequence[Verdict]) -> Iterator[str]:
        values = self._intervals.get(name) or self._choices[name]
        if len(curve) > 1 and not any(best.is_clearly_below(own) for own in curve):
            yield (
                f"{self._judge.objective.text} does not depend on {excerpt(name)}, "
                "as far as the solver can tell"
            )
        elif best.point[name] in (values[0], values[-1]) and len(curve) > 2:
            side = "lower" if best.point[name] == values[0] else "upper"
            yield (
                f"the best {name} lies on its {side} bound, {best.point[name]:g}; a better one may lie beyond"
            )


def _near_choices(name: str, curve: Sequence[Verdict], best: Verdict) -> tuple[float, float]:
    """The unbroken run of nearly as good values around the best."""
    values = [own.point[name] for own in curve]
    is_near = [own.is_feasible and own.height <= best.height + NEAR * abs(best.height) for own in curve]
    low = high = values.index(best.point[name])
    while low > 0 and is_near[low - 1]:
        low -= 1
    while high + 1 < len(values) and is_near[high + 1]:
        high += 1
    return values[low], values[high]
