"""A case: a model, what is asked of it, and how it is to be solved."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, Self, TypedDict, Unpack

import numpy as np

from fvsmp import limits
from fvsmp.approximation import LEAST_SHARE
from fvsmp.errors import InputError, located, numbers, positive, whole
from fvsmp.estimate import Estimate
from fvsmp.measures.questions import question
from fvsmp.model.subject import Subject, SubjectT, check_subject
from fvsmp.settings import Settings
from fvsmp.solution import Solution

if TYPE_CHECKING:
    from fvsmp.measures.methods import MeasureArguments

STANDARD_TIMES = 201
_ZERO = 1e-9
"""An expected value of 0 is met by `within` times this."""


class _SolveOptions(TypedDict, total=False):
    horizon: float | None
    tolerance: float
    scheme: str
    steps: int | None
    degree: int | None
    order: int | None


@dataclass(frozen=True, init=False)
class Measure:
    """A measure by its name and arguments. With `expected`, a run checks it to the relative `within`.

    >>> import fvsmp as fv
    >>> fv.Measure("availability", t=[500, 3000]).args
    {'t': [500, 3000]}
    """

    name: str
    args: Mapping[str, Any]
    expected: Any
    within: float

    def __init__(
        self, name: str, /, *, expected: Any = None, within: float = 1e-6, **args: "Unpack[MeasureArguments]"
    ) -> None:
        own = {key: _copied(given) for key, given in args.items()}
        vars(self).update(name=name, args=own, expected=_copied(expected), within=positive("within", within))


@dataclass(frozen=True)
class Result:
    """A measure with its estimate.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> (result,) = fv.Case(unit, [fv.Measure("mttf", expected=2)]).run().results
    >>> result.estimate.value, result.missed
    (1.0, True)
    """

    measure: Measure
    estimate: Estimate

    @property
    def missed(self) -> bool:
        """Whether an expected value was given and not met."""
        if self.measure.expected is None:
            return False
        if self.estimate.value is None or np.ma.is_masked(self.estimate.value):
            return True
        expected = np.ravel(np.asarray(self.measure.expected, dtype=float))
        value = np.ravel(self.estimate.value)
        finite = np.isfinite(expected)
        floor = LEAST_SHARE * np.abs(expected[finite]).max(initial=0) or _ZERO
        allowed = self.measure.within * np.maximum(np.abs(expected[finite]), floor)
        close = np.abs(value[finite] - expected[finite]) <= allowed
        return not (close.all() and np.array_equal(value[~finite], expected[~finite]))


@dataclass(frozen=True)
class Outcome(Generic[SubjectT]):
    """A solved case. `results` keep the order of its measures, and `solution` answers further questions.

    >>> import fvsmp as fv
    >>> unit = fv.markov_chain([[-1, 1], [4, -4]], initial=0, down=[1])
    >>> outcome = fv.Case(unit, [fv.Measure("mttf")]).run()
    >>> outcome.results[0].estimate.value, round(outcome.solution.mdt(), 6)
    (1.0, 0.25)
    """

    case: "Case[SubjectT]"
    solution: Solution[SubjectT]
    results: tuple[Result, ...]


@dataclass(frozen=True, init=False)
class Case(Generic[SubjectT]):
    """A model with its measures. Further keywords are those of `solve`.

    With no measures, a standard set is taken. `snapshots` are the times at which a result file
    keeps the densities: a list, a count, or "all". `text` is the file that the case was read from,
    and `parameters` are the values that it was read with.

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
            with located(f"measure {number} ({measure.name})"):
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
            with located(f"measure {number} ({measure.name})"):
                results.append(Result(measure, solution.quiet_estimate(measure.name, measure.args)))
        return Outcome(self, solution, tuple(results))


def _copied(given: Any) -> Any:
    """A list, a dict or an array may be changed by its owner after a case has checked it."""
    if isinstance(given, list) and given and isinstance(given[0], list):
        return [_copied(row) for row in given]
    return given.copy() if isinstance(given, (list, dict, np.ndarray)) else given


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
        if expected.size != np.prod(asked.shape):
            raise InputError(
                f"expected has {expected.size} values, but {np.prod(asked.shape):g} are asked for"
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
