"""A case: a model, what is asked of it, and how it is to be solved."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, Self, TypedDict, Unpack

import numpy as np

from fvsmp import limits
from fvsmp.asked import OUTPUT, Measure, place_of, unit_of
from fvsmp.errors import InputError, located, numbers, unknown, whole
from fvsmp.measures.questions import question
from fvsmp.model.subject import Subject, SubjectT, check_subject
from fvsmp.progress import step
from fvsmp.results import LaterCurve, Result, Results, WithResults
from fvsmp.settings import Settings
from fvsmp.solution import STANDARD_TIMES, Solution


class _SolveOptions(TypedDict, total=False):
    horizon: float | None
    tolerance: float
    scheme: str
    steps: int | None
    degree: int | None
    order: int | None


@dataclass(frozen=True)
class Outcome(WithResults, Generic[SubjectT]):
    """A solved case. `results` keep the order of its measures, and `solution` answers further questions.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [4, -4]], initial=0, down=[1])
    >>> outcome = fv.Case(unit, [fv.Measure("mttf")]).run()
    >>> outcome.results["mttf"].value, round(outcome.solution.mdt(), 6)
    (1.0, 0.25)
    """

    case: "Case[SubjectT]"
    solution: Solution[SubjectT]
    results: Results[Result]


@dataclass(frozen=True, init=False)
class Case(Generic[SubjectT]):
    """A model with its measures. Further keywords are those of `solve`.

    With no measures, a standard set is taken. `snapshots` are the times at which a result file
    keeps the densities: a list, a count, or "all". `text` is the file that the case was read from,
    and `parameters` are the values that it was read with. `units` names those of its rewards, its
    `parameters` and a system's output, as in {"cost": "EUR", "output": "MW"}.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> case = fv.Case(unit, [fv.Measure("availability", t=0.1)], tolerance=1e-9)
    >>> round(case.run().results[0].estimate.value, 8)
    0.93678794
    """

    model: SubjectT
    measures: tuple[Measure, ...]
    settings: Settings
    snapshots: int | str | tuple[float, ...] | None
    name: str
    title: str
    time_unit: str
    units: Mapping[str, str]
    parameters: Mapping[str, Any]
    text: str = field(repr=False)

    def __init__(
        self,
        model: SubjectT,
        measures: Iterable[Measure] = (),
        *,
        settings: Settings | None = None,
        snapshots: int | str | Sequence[float] | None = None,
        name: str = "case",
        title: str = "",
        time_unit: str = "",
        units: Mapping[str, str] | None = None,
        parameters: Mapping[str, Any] | None = None,
        text: str = "",
        **options: Unpack[_SolveOptions],
    ) -> None:
        check_subject(model, "a case needs a Model or a System")
        if not isinstance(measures, Iterable):
            raise InputError(f"measures must be a list, such as [Measure('mttf')]; got {measures!r:.60}")
        measures = tuple(measures)
        with located("[solve]"):
            settings = replace(settings or Settings(), **options)
            kept = _snapshots(snapshots)
        latest = max(kept, default=0.0) if isinstance(kept, tuple) else 0.0
        for number, measure in enumerate(measures, 1):
            if not isinstance(measure, Measure):
                raise InputError(f"measure {number}: expected a Measure, got {measure!r:.60}")
            with located(place_of(number, measure)):
                latest = max(latest, _check(model, measure))
        if settings.horizon is None and latest > 0:
            settings = replace(settings, horizon=latest)
        vars(self).update(
            model=model,
            measures=measures,
            settings=settings,
            snapshots=kept,
            name=name,
            title=title,
            time_unit=time_unit,
            units=_units(units or {}, model, parameters or {}),
            parameters=dict(parameters or {}),
            text=text,
        )

    def _from_file(self, *, name: str, text: str, parameters: Mapping[str, Any]) -> Self:
        """The same case, as made by a Python file with these parameters."""
        other = copy.copy(self)
        vars(other).update(name=name, text=text, parameters={**self.parameters, **parameters})
        return other

    def _asking(self, measures: Iterable[Measure], tolerance: float | None) -> Self:
        """The same case with other measures, which have been checked, and perhaps another tolerance."""
        other = copy.copy(self)
        settings = self.settings if tolerance is None else self.settings.to_tolerance(tolerance)
        vars(other).update(measures=tuple(measures), settings=settings)
        return other

    def run(self) -> Outcome[SubjectT]:
        """Solve the case. Nothing is warned of: each estimate carries `converged` and its `note`."""
        solution = Solution(self.model, self.settings)
        results = []
        for number, measure in enumerate(self.measures or standard_measures(solution), 1):
            place = place_of(number, measure)
            with located(place), step(f"solving {place}"):
                estimate = solution.quiet_estimate(measure.name, measure.args)
            curve = LaterCurve(trace=partial(solution._curve, measure.name, measure.args, estimate))
            unit = unit_of(measure, self.time_unit, self.units)
            results.append(Result(measure, estimate, self.time_unit, unit)._with_curve(curve))
        return Outcome(self, solution, Results(results))


def _units(given: Any, model: Subject, parameters: Iterable[str]) -> dict[str, str]:
    if not isinstance(given, Mapping) or not all(isinstance(unit, str) for unit in given.values()):
        raise InputError(f'units must be a table such as {{ cost = "EUR" }}, got {given!r:.60}')
    known = [*model.rewards, *([OUTPUT] if getattr(model, OUTPUT, None) else []), *parameters]
    for name in given:
        if name not in known:
            raise InputError(f"units: {unknown('reward, output or parameter', name, known)}")
    return dict(given)


def _check(model: Subject, measure: Measure) -> float:
    """Refuse a measure that cannot be asked of the model, and return the latest time that it needs."""
    asked = question(model, measure.name, measure.args)
    if measure.expected is not None:
        try:
            expected = np.asarray(measure.expected, dtype=float)
            if np.isnan(expected).any():
                raise ValueError
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"expected must be a number or a list of numbers, got {measure.expected!r:.60}"
            ) from None
        if expected.size != math.prod(asked.shape):
            raise InputError(
                f"expected has {expected.size} values, but {math.prod(asked.shape)} are asked for"
            )
    return asked.latest


def _snapshots(snapshots: Any) -> int | str | tuple[float, ...] | None:
    if snapshots is None or (isinstance(snapshots, str) and snapshots == "all"):
        return snapshots
    if isinstance(snapshots, str):
        raise InputError(f'snapshots must be a list of times, a count or "all", got "{snapshots:.60}"')
    if np.isscalar(snapshots):
        return whole("snapshots", snapshots, high=limits.SNAPSHOTS)
    times = numbers("snapshots", snapshots, low=0, high=limits.LONGEST_TIME)
    whole("the number of snapshots", len(times), high=limits.SNAPSHOTS)
    return tuple(sorted(set(times)))


def standard_measures(solution: Solution[Any]) -> list[Measure]:
    t = solution.times(STANDARD_TIMES).tolist()
    curves = [Measure(name, t=t) for name in ("availability", "unavailability", "reliability")]
    return curves + [Measure(name) for name in ("mttf", "mut", "mdt", "steady_availability")]
