"""A case: a model, what is asked of it, and how it is to be solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fvsmp import limits
from fvsmp.errors import InputError, located, numbers, positive, whole
from fvsmp.estimate import Estimate
from fvsmp.measures import catalogue
from fvsmp.model.model import Model
from fvsmp.settings import Settings
from fvsmp.solution import Solution

STANDARD_TIMES = 201


@dataclass(frozen=True, init=False)
class Measure:
    """A measure by its name and arguments. With `expected`, a run checks it to the relative `within`.

    >>> Measure("availability", t=[500, 3000]).args
    {'t': [500, 3000]}
    """

    name: str
    args: Mapping[str, Any]
    expected: Any
    within: float

    def __init__(self, name: str, /, *, expected: Any = None, within: float = 1e-6, **args: Any) -> None:
        vars(self).update(name=name, args=args, expected=expected, within=positive("within", within))


@dataclass(frozen=True)
class Result:
    """A measure with its estimate."""

    measure: Measure
    estimate: Estimate

    @property
    def missed(self) -> bool:
        """Whether an expected value was given and not met."""
        if self.measure.expected is None:
            return False
        if self.estimate.value is None or np.ma.is_masked(self.estimate.value):
            return True
        expected, value = (
            np.ravel(np.asarray(self.measure.expected, dtype=float)),
            np.ravel(self.estimate.value),
        )
        finite = np.isfinite(expected)
        floor = 1e-6 * np.abs(expected[finite]).max(initial=0) or 1e-9
        allowed = self.measure.within * np.maximum(np.abs(expected[finite]), floor)
        close = np.abs(value[finite] - expected[finite]) <= allowed
        return not (close.all() and np.array_equal(value[~finite], expected[~finite]))


@dataclass(frozen=True)
class Outcome:
    """A solved case. `results` keep the order of its measures."""

    case: "Case"
    solution: Solution
    results: tuple[Result, ...]


@dataclass(frozen=True, init=False)
class Case:
    """A model with its measures. Further keywords are those of `solve`.

    With no measures, a standard set is taken. `snapshots` are the times at which a result file
    keeps the densities: a list, a count, or "all". `text` is the file that the case was read from,
    and `parameters` are the values that it was read with.
    """

    model: Model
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
        model: Model,
        measures: Sequence[Measure] = (),
        *,
        settings: Settings | None = None,
        snapshots: int | str | Sequence[float] | None = None,
        name: str = "case",
        title: str = "",
        time_unit: str = "",
        parameters: Mapping[str, Any] | None = None,
        text: str = "",
        **options: Any,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"a case needs a Model, got {model!r:.60}")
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
        vars(self).update(model=model, measures=tuple(measures), settings=settings, snapshots=kept, name=name)
        vars(self).update(title=title, time_unit=time_unit, parameters=dict(parameters or {}), text=text)

    def run(self) -> Outcome:
        """Solve the case. Nothing is warned of: each estimate carries `converged` and its `note`."""
        solution = Solution(self.model, self.settings)
        results = []
        for number, measure in enumerate(self.measures or _standard(solution), 1):
            with located(f"measure {number} ({measure.name})"):
                results.append(Result(measure, solution.quiet_estimate(measure.name, measure.args)))
        return Outcome(self, solution, tuple(results))


def _check(model: Model, measure: Measure) -> float:
    """Refuse a measure that cannot be asked of the model, and return the latest time that it needs."""
    question = catalogue.question(model, measure.name, measure.args)
    if measure.expected is not None:
        try:
            expected = np.asarray(measure.expected, dtype=float)
            if np.isnan(expected).any():
                raise ValueError
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"expected must be a number or a list of numbers, got {measure.expected!r:.60}"
            ) from None
        if expected.size != np.prod(question.shape):
            raise InputError(
                f"expected has {expected.size} values, but {np.prod(question.shape):g} are asked for"
            )
    return question.latest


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


def _standard(solution: Solution) -> list[Measure]:
    t = solution.times(STANDARD_TIMES).tolist()
    curves = [Measure(name, t=t) for name in ("availability", "unavailability", "reliability")]
    return curves + [Measure(name) for name in ("mttf", "mut", "mdt", "steady_availability")]
