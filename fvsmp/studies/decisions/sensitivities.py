"""`sensitivity`: how much each measure changes with each parameter."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fvsmp.asked import Measure
from fvsmp.errors import InputError, excerpt, located
from fvsmp.files.results.tables import Flat
from fvsmp.frames import Labelled, Variable, in_unit
from fvsmp.piecewise import Array
from fvsmp.results import OfMeasure, Result, Results, WithResults
from fvsmp.studies.decisions.slopes import OFFSETS, Slope, difference, slope_of
from fvsmp.studies.decisions.study import Asking, CaseLike, ParameterStudy, shown_value
from fvsmp.studies.evaluation import Evaluation
from fvsmp.studies.failure import Progress
from fvsmp.values import unfilled

_FIRST_STEP, _STEP_IN_NOISE, _SHRINK = 0.08, 0.2, 8
"""As shares of the parameter, and the factor between rounds."""
_PROBE, _PROBE_ALLOWANCE = 3e-5, 1e-3
"""A step this short to each side checks the others, which may stride over the teeth of a sawtooth."""
_ROUNDS, _ROUNDS_AT_ZERO = 8, 12
"""A parameter that is 0 has no size of its own, so its step may have far to shrink."""
_GOAL, _DOUBTFUL, _LEAST_ELASTICITY = 1e-6, 0.01, 0.01
"""The relative error at which to stop, and above which to warn. A smaller elasticity counts as this one."""
_NOISE_LEFT = 3
_ROUNDED_STEP = 16 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Influence(OfMeasure):
    """How one `measure`, of this `value`, changes with each parameter. The one that matters most comes first.

    An elasticity is the percent by which the measure changes for one percent more of the parameter. Each
    entry is shaped like the value, or None where it is undefined. One that is within its error of 0 is 0.

    >>> import fvsmp as fv
    >>> def fuse(rate=0.5):
    ...     return fv.Case(fv.Model([fv.Transition("up", "down", rate=rate)], "up", ["down"]))
    >>> (mttf,) = fv.sensitivity(fuse, measures="mttf").results
    >>> round(mttf.derivatives["rate"], 6), mttf.derivative_errors["rate"] < 1e-4
    (-4.0, True)
    """

    measure: Measure
    value: Any
    elasticities: Mapping[str, Any]
    elasticity_errors: Mapping[str, Any] = field(repr=False)
    derivatives: Mapping[str, Any] = field(repr=False)
    derivative_errors: Mapping[str, Any] = field(repr=False)
    time_unit: str = field(default="", repr=False)
    unit: str = field(default="", repr=False)

    def _found(self, axes: tuple[str, ...], shaped: Callable[..., Any]) -> Labelled:
        names = sorted(self.elasticities)
        parts = {
            "derivative": self.derivatives,
            "derivative_error": self.derivative_errors,
            "elasticity": self.elasticities,
            "elasticity_error": self.elasticity_errors,
        }
        variables = {"value": Variable(axes, shaped(self.value), in_unit(self.unit))}
        for key, own in parts.items():
            variables[key] = Variable(("parameter", *axes), [shaped(own[name]) for name in names])
        return Labelled({"parameter": Variable(("parameter",), names)}, variables)


@dataclass(frozen=True, eq=False)
class Sensitivity(WithResults):
    """The `results` for each measure, at these `parameters`.

    For the parameters in `whole`, which must be whole numbers, a derivative is the change for one more.

    >>> import fvsmp as fv
    >>> def fuse(rate=0.5):
    ...     return fv.Case(fv.Model([fv.Transition("up", "down", rate=rate)], "up", ["down"]))
    >>> fv.sensitivity(fuse, measures="mttf").parameters
    {'rate': 0.5}
    """

    results: Results[Influence]
    parameters: Mapping[str, float]
    whole: tuple[str, ...] = field(repr=False)
    time_unit: str = field(repr=False)
    solves: int = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)


def sensitivity(
    case: CaseLike,
    vary: str | Iterable[str] | None = None,
    *,
    measures: str | int | Sequence[str | int] | None = None,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """The derivative and the elasticity of each measure for each parameter, with their errors.

    `vary` names the parameters, and `measures` gives some by name or number; by default all are taken.
    The case and the other keywords are as in `evaluate`. Each of the result's `warnings` is also given as
    a `UserWarning`.

    >>> import fvsmp as fv
    >>> def pump(life=1000, repair=8):
    ...     wear, mend = fv.weibull(2, mean=life), fv.lognormal(mean=repair, cv=0.5)
    ...     both = [fv.Transition("up", "down", wear), fv.Transition("down", "up", mend)]
    ...     model = fv.Model(both, "up", ["down"])
    ...     return fv.Case(model, [fv.Measure("steady_unavailability")])
    >>> round(fv.sensitivity(pump).results["steady_unavailability"].elasticities["repair"], 5)
    0.99206
    """
    study = ParameterStudy(case, parameters, workers, executor, progress)
    found = sensitivity_of(study, vary, measures)
    study.pass_on(found.warnings)
    return found


def sensitivity_of(study: ParameterStudy, vary: str | Iterable[str] | None, measures: Any) -> Sensitivity:
    """`sensitivity`, with its warnings left to the caller."""
    names = list(dict.fromkeys(study.numbers if vary is None else [vary] if isinstance(vary, str) else vary))
    with located(study.name):
        for name in names:
            study.check_numeric(name)
        if not names:
            raise InputError("it has no parameter that is a number; name some under [parameters]")
    asking = study.asking(measures)
    asking, results = study.sharpened(asking, study.as_it_stands(asking))
    at = {name: study.numbers[name] for name in names}
    work = _Differencing(study, asking, results, at)
    work.run()
    influences = Results(_influence(own, work.of_measure(k), at) for k, own in enumerate(results))
    warnings = (*work.doubts(), *study.doubts())
    return Sensitivity(influences, at, tuple(work.whole), study.base.time_unit, study.solves, warnings)


class _Differencing:
    """All values of all measures stand in one flat array."""

    def __init__(
        self, study: ParameterStudy, asking: Asking, results: Sequence[Result], at: Mapping[str, float]
    ) -> None:
        self._study, self._asking, self._results, self._at = study, asking, results, at
        flats = [Flat.of(own) for own in results]
        self._ends = np.cumsum([0, *(own.value.size for own in flats)])
        self._centre = np.hstack([own.numbers[-2:] for own in flats])
        # A curve's small values are judged by its largest, as the solver's tolerance is.
        sizes = [np.abs(np.nan_to_num(own.numbers[-2], posinf=0)) for own in flats]
        self._sizes = np.concatenate([np.maximum(own, _GOAL * own.max(initial=0)) for own in sizes])
        self._slopes = {name: Slope(*np.full((3, self._ends[-1]), np.nan)) for name in at}
        self._probes: dict[str, list[Slope]] = {name: [] for name in at}
        self._causes: dict[str, str] = {}
        self.whole: list[str] = []

    def of_measure(self, position: int) -> dict[str, Slope]:
        own = slice(*self._ends[position : position + 2])
        return {name: Slope(*(part[own] for part in slope)) for name, slope in self._slopes.items()}

    def run(self) -> None:
        share = _STEP_IN_NOISE if self._study.has_simulated else _FIRST_STEP
        steps = {name: share * (abs(value) or 1) for name, value in self._at.items()}
        if not self._study.has_simulated:
            self._probe()
        for done in range(1, _ROUNDS_AT_ZERO + 1):
            points = [
                {name: self._at[name] + step * own}
                for name, step in steps.items()
                for own in OFFSETS[1:].tolist()
            ]
            evaluations = iter(self._study.solve(points, self._asking, is_trial=True))
            for name, step in steps.items():
                self._take(name, step, [next(evaluations) for _ in OFFSETS[1:]])
            steps = {name: step / _SHRINK for name, step in steps.items() if self._goes_on(name, done)}
            if not steps:
                return

    def _probe(self) -> None:
        moves = [(name, sign * _PROBE * abs(x)) for name, x in self._at.items() for sign in (1, -1) if x]
        evaluations = self._study.solve(
            [{name: self._at[name] + move} for name, move in moves], self._asking, is_trial=True
        )
        for (name, move), evaluation in zip(moves, evaluations, strict=True):
            if (row := self._numbers(name, evaluation)) is not None:
                self._probes[name].append(difference(self._centre, row, move))

    def _take(self, name: str, step: float, evaluations: Sequence[Evaluation]) -> None:
        """A step may leave the parameter's range, as a probability's does. The other side then serves."""
        rows = [self._centre, *(self._numbers(name, own) for own in evaluations)]
        are_whole = [float(own.point[name]).is_integer() for own in evaluations]
        is_refused = [
            bool(own.failure) for own, whole in zip(evaluations, are_whole, strict=True) if not whole
        ]
        if self._at[name].is_integer() and is_refused and all(is_refused) and self._take_whole(name):
            return
        solved = [k for k, row in enumerate(rows) if row is not None]
        values, errors = np.stack([row for row in rows if row is not None], axis=1)
        with np.errstate(all="ignore"):
            slope = Slope(*(part / step for part in slope_of(OFFSETS[solved], values, errors)))
            # The parameter itself is rounded, which matters once the steps are very short.
            rounding = _ROUNDED_STEP * np.abs(slope.value * self._at[name] / step)
            slope = Slope(slope.value, slope.error + rounding, slope.noise + rounding)
            for probe in self._probes[name] if step > _PROBE * abs(self._at[name]) else ():
                slope = slope.checked_by(probe, _PROBE_ALLOWANCE * self._scale(name, slope))
            self._slopes[name] = self._slopes[name].refined_by(slope)

    def _take_whole(self, name: str) -> bool:
        for change in (1, -1):
            (other,) = self._study.solve([{name: int(self._at[name]) + change}], self._asking, is_trial=True)
            if (row := self._numbers(name, other)) is not None:
                self._slopes[name] = difference(self._centre, row, change)
                self.whole.append(name)
                return True
        return False

    def _numbers(self, name: str, evaluation: Evaluation) -> Array | None:
        """The values and their errors, if they are like the centre's."""
        if evaluation.failure:
            self._causes.setdefault(name, evaluation.failure.message)
            return None
        self._study.account_for(evaluation)
        row = np.hstack([Flat.of(own).numbers[-2:] for own in evaluation.results])
        if row.shape != self._centre.shape:
            self._causes.setdefault(name, "the number of values changes with it")
            return None
        return row

    def _scale(self, name: str, slope: Slope) -> Array:
        """What a derivative's error is judged by."""
        least = _LEAST_ELASTICITY * self._sizes / abs(self._at[name]) if self._at[name] else 0.0
        return np.fmax(np.abs(slope.value), least)

    def _goes_on(self, name: str, rounds: int) -> bool:
        slope = self._slopes[name]
        is_settled = slope.error <= np.maximum(_NOISE_LEFT * slope.noise, _GOAL * self._scale(name, slope))
        has_rounds_left = rounds < (_ROUNDS if self._at[name] else _ROUNDS_AT_ZERO)
        is_open = np.isfinite(self._centre[0]) & ~is_settled
        return has_rounds_left and name not in self.whole and bool(is_open.any())

    def doubts(self) -> Iterator[str]:
        for name, slope in self._slopes.items():
            is_lacking = np.isfinite(self._centre[0]) & ~np.isfinite(slope.value)
            if is_lacking.any():
                cause = self._causes.get(name, "a value nearby is infinite or undefined")
                yield f"{self._measures(is_lacking)}: no derivative for {excerpt(name)}: {cause}"
            is_rough = slope.error > _DOUBTFUL * self._scale(name, slope)
            is_bent = is_rough & (slope.error > _NOISE_LEFT * slope.noise)
            if is_bent.any():
                yield (
                    f"{self._measures(is_bent)}: there is a kink, a jump or a pole at this value of "
                    f"{excerpt(name)}, so see the error"
                )
        if self._study.has_simulated:
            yield (
                "some values are simulated. All points share one seed and the steps are wide, "
                "so see the errors"
            )

    def _measures(self, values: Array) -> str:
        positions = np.unique(np.searchsorted(self._ends, np.flatnonzero(values), "right") - 1)
        return ", ".join(dict.fromkeys(self._results[k].measure.name for k in positions))


def _influence(result: Result, slopes: Mapping[str, Slope], at: Mapping[str, float]) -> Influence:
    flat = Flat.of(result)
    value, error = flat.numbers[-2:]
    parts: dict[str, list[Array]] = {}
    for name, slope in slopes.items():
        is_zero = np.abs(slope.value) <= slope.noise
        derivative = np.where(np.isfinite(slope.value), np.where(is_zero, 0.0, slope.value), np.nan)
        bound = np.where(np.isnan(derivative), np.nan, slope.error + is_zero * np.abs(slope.value))
        with np.errstate(all="ignore"):
            factor = np.where(np.abs(value) > error, at[name] / value, np.nan)
            elasticity = derivative * factor + 0.0
            elasticity_error = bound * np.abs(factor) + np.abs(elasticity * error / value)
        parts[name] = [elasticity, elasticity_error, derivative, bound]
    ranked = sorted(parts, key=lambda name: -np.nan_to_num(np.abs(parts[name][0][shown_value(value)])))
    tables = [{name: unfilled(parts[name][k].reshape(flat.shape)) for name in ranked} for k in range(4)]
    elasticities, elasticity_errors, derivatives, derivative_errors = tables
    return Influence(
        result.measure,
        result.value,
        elasticities,
        elasticity_errors,
        derivatives,
        derivative_errors,
        result.time_unit,
        result.unit,
    )
