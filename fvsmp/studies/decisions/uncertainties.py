"""`uncertainty`: what is not known of the parameters, carried to the measures."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fvsmp import limits
from fvsmp.asked import Measure
from fvsmp.digits import point_text
from fvsmp.errors import InputError, counted, excerpt, located, number, whole
from fvsmp.files.cases.reading import CaseSource
from fvsmp.files.cases.uncertain import CORRELATIONS, UncertainParameters, read_uncertainty
from fvsmp.files.formulas.parameters import texts_in
from fvsmp.files.formulas.scope import Scope
from fvsmp.files.results.tables import Flat
from fvsmp.frames import Labelled, Variable, in_unit
from fvsmp.piecewise import Array
from fvsmp.progress import step
from fvsmp.results import OfMeasure, Result, Results, WithResults
from fvsmp.studies.decisions.ranges import as_given
from fvsmp.studies.decisions.spreads import (
    SCRAMBLES,
    Features,
    normal_scores,
    rank_scores,
    share_explained,
    statistics_of,
)
from fvsmp.studies.decisions.study import CaseLike, ParameterStudy, shown_value
from fvsmp.studies.evaluation import Evaluation
from fvsmp.studies.failure import Failure, Progress, as_error
from fvsmp.syntax import names_in
from fvsmp.values import filled, unfilled

POINTS, CONFIDENCE = 1024, 0.9
STATISTICS = ("mean", "low", "median", "high")
_FEWEST_POINTS = 64
_FEWEST_IN_TAIL = 3
_NOISE = 4
_HEAVY, _HEAVY_OF_FEW = 0.05, 12
"""One point has too much weight with this share of the sum, and that many times its even share."""


@dataclass(frozen=True, eq=False)
class MeasureSpread(OfMeasure):
    """How one `measure` spreads: its interval is `low` to `high`, and `value` is that of the case as it is.

    `errors` has the 99% sampling error of "mean", "low", "median" and "high", with the solver's own.
    `shares` has the share of the spread that would go if a parameter were known, largest first. Correlated
    ones also have a share together, under "a + b". All are shaped like the value, or None where undefined.
    `samples[point, ...]` are the values themselves, with NaN where there is none.

    >>> import fvsmp as fv
    >>> def fuse(life=100):
    ...     return fv.Case(fv.Model([fv.Transition("up", "down", rate=1 / life)], "up", ["down"]))
    >>> (mttf,) = fv.uncertainty(fuse, {"life": fv.uniform(50, 150)}, measures="mttf", points=256).results
    >>> round(mttf.median), mttf.errors["median"] < 1, round(mttf.shares["life"], 2)
    (100, True, 1.0)
    """

    measure: Measure
    value: Any
    mean: Any
    low: Any
    median: Any
    high: Any
    errors: Mapping[str, Any] = field(repr=False)
    shares: Mapping[str, Any] = field(repr=False)
    samples: Array = field(repr=False)
    _confidence: float = field(repr=False)
    time_unit: str = field(default="", repr=False)
    unit: str = field(default="", repr=False)

    def _found(self, axes: tuple[str, ...], shaped: Callable[..., Any]) -> Labelled:
        numbers = {name: getattr(self, name) for name in ("value", *STATISTICS)}
        numbers |= {f"{name}_error": self.errors[name] for name in STATISTICS}
        variables = {name: Variable(axes, shaped(own), in_unit(self.unit)) for name, own in numbers.items()}
        shares = {
            f"share of {name}": Variable(axes, shaped(self.shares[name])) for name in sorted(self.shares)
        }
        return Labelled({}, variables | shares)


@dataclass(frozen=True, eq=False)
class Uncertainty(WithResults):
    """The `results` for each measure. `points` has the values that each parameter took.

    `failures` are the points that could not be solved. The errors of the quantiles allow for them.

    >>> import fvsmp as fv
    >>> def fuse(life=100):
    ...     return fv.Case(fv.Model([fv.Transition("up", "down", rate=1 / life)], "up", ["down"]))
    >>> found = fv.uncertainty(fuse, {"life": fv.uniform(50, 150)}, measures="mttf", points=64)
    >>> found.points["life"].shape, found.failures
    ((64,), ())
    """

    results: Results[MeasureSpread]
    confidence: float
    points: Mapping[str, Array] = field(repr=False)
    failures: tuple[Evaluation, ...] = field(repr=False)
    time_unit: str = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)


def uncertainty(
    case: CaseLike,
    laws: Mapping[str, Any] | None = None,
    *,
    correlations: Iterable[Mapping[str, Any]] | None = None,
    confidence: float = CONFIDENCE,
    points: int = POINTS,
    seed: int = 0,
    measures: str | int | Sequence[str | int] | None = None,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Uncertainty:
    """An interval for each measure, from the laws of the parameters.

    `laws` and `correlations` add to the case's `[uncertainty]`, or replace its entries. A law may also be a
    SciPy distribution. `points` is rounded up to a power of 2. `measures` gives some by name or number. The
    case and the other keywords are as in `evaluate`. Each of the result's `warnings` is also a `UserWarning`.

    >>> import fvsmp as fv
    >>> def fuse(life=100):
    ...     return fv.Case(fv.Model([fv.Transition("up", "down", rate=1 / life)], "up", ["down"]))
    >>> laws = {"life": fv.lognormal(median=100, sigma=0.3)}
    >>> (mttf,) = fv.uncertainty(fuse, laws, measures="mttf", points=128).results
    >>> round(mttf.low), round(mttf.high)
    (61, 164)
    """
    if not isinstance(laws or {}, Mapping):
        raise InputError(
            f'laws must map parameters to laws, as in {{"life": fv.uniform(1, 2)}}; got {laws!r:.60}'
        )
    given = {**(laws or {}), **({} if correlations is None else {CORRELATIONS: list(correlations)})}
    study = ParameterStudy(case, parameters, workers, executor, progress)
    found = uncertainty_of(study, given, confidence, points, seed, measures)
    study.pass_on(found.warnings)
    return found


def uncertainty_of(
    study: ParameterStudy, laws: Mapping[str, Any], confidence: float, points: int, seed: int, measures: Any
) -> Uncertainty:
    """`uncertainty`, with its warnings left to the caller."""
    tail = (1 - number("confidence", confidence, low=0.01, high=0.9999)) / 2
    count = 1 << (whole("points", points, low=_FEWEST_POINTS, high=limits.SWEEP_POINTS // 2) - 1).bit_length()
    seed, asking = whole("seed", seed), study.asking(measures)
    with located(study.name):
        uncertain, known = _uncertain_parameters(study, laws)
    standing = study.as_it_stands(asking, is_trial=True)
    if count * sum(np.size(filled(own.estimate.value)) for own in standing) > limits.SAMPLED_VALUES:
        raise InputError(
            f"the values at all points exceed the limit of {limits.SAMPLED_VALUES:,}; ask for fewer times"
        )
    scores = normal_scores(len(uncertain.names), count // SCRAMBLES, seed)
    drawn = uncertain.at(scores.reshape(count, -1))
    evaluations = study.solve(
        [dict(zip(uncertain.names, map(as_given, row), strict=True)) for row in drawn.tolist()], asking
    )
    failures = tuple(own for own in evaluations if own.failure)
    if len(failures) == count and isinstance(failures[0].failure, Failure):
        raise as_error(failures[0].failure, f"no point could be solved. At {point_text(failures[0].point)}: ")
    groups = {name: [k] for k, name in enumerate(uncertain.names)} | uncertain.groups
    features, spreads = Features(uncertain), []
    at_points = rank_scores(drawn)
    for position, result in enumerate(standing):
        with step(f"working out the spread of {result.measure.name}"):
            samples, errors = _gathered(result, position, evaluations)
            found = statistics_of(samples, scores, features, (tail, 0.5, 1 - tail), seed)
            with np.errstate(invalid="ignore"):
                widths = np.fmax.reduce(samples) - np.fmin.reduce(samples)
            ranks = np.where(widths > _NOISE * errors, rank_scores(samples), np.nan)  # noise has no shares
            shares = {name: share_explained(ranks, at_points[:, columns]) for name, columns in groups.items()}
        spreads.append(_spread(result, samples, found.values, found.errors + errors, shares, confidence))
    warnings = (*known, *_doubts(spreads, len(failures), count * tail), *study.doubts())
    columns = dict(zip(uncertain.names, drawn.T, strict=True))
    return Uncertainty(Results(spreads), confidence, columns, failures, study.base.time_unit, warnings)


def _uncertain_parameters(
    study: ParameterStudy, laws: Mapping[str, Any]
) -> tuple[UncertainParameters, list[str]]:
    """A parameter that is set moves its law, if that is written in its terms. Otherwise it is known."""
    source, fixed = study.source, study.evaluator.fixed
    if isinstance(source, CaseSource) and not source.is_python:
        written, scope = source.uncertainty, source.scope(fixed)
    else:
        written, scope = {}, Scope(study.numbers, time_unit=study.base.time_unit)
    with located("[uncertainty]"):
        mentions = {
            name: [own for text in texts_in(written[name]) for own in names_in(text)]
            for name in fixed
            if name in written
        }
        known = [name for name, own in mentions.items() if name not in own and name not in laws]
        uncertain = read_uncertainty({**written, **laws}, scope, study.check_numeric).without(known)
    if not uncertain.names:
        raise InputError(
            "no parameter is uncertain. Give one a law under [uncertainty], "
            'as in life = "lognormal(median=1000, sigma=0.3)", or by --law'
        )
    notes = [f"{excerpt(name)} is set, so it counts as known, and its law is not used" for name in known]
    return uncertain, notes


def _gathered(standing: Result, position: int, evaluations: Sequence[Evaluation]) -> tuple[Array, Array]:
    """One measure's values [point, value], and the mean of the solver's errors."""
    size = Flat.of(standing).value.size
    samples, errors = np.full((2, len(evaluations), size), np.nan)
    for row, evaluation in enumerate(evaluations):
        if not evaluation.failure:
            estimate = evaluation.results[position].estimate
            if estimate.value is not None and np.size(estimate.value) == size:
                samples[row], errors[row] = np.ravel(filled(estimate.value)), np.ravel(filled(estimate.error))
    return samples, np.nansum(errors, axis=0) / np.maximum((~np.isnan(samples)).sum(axis=0), 1)


def _spread(
    standing: Result,
    samples: Array,
    values: Array,
    errors: Array,
    shares: Mapping[str, Array],
    confidence: float,
) -> MeasureSpread:
    shape = Flat.of(standing).shape
    ranked = sorted(shares, key=lambda name: -np.nan_to_num(shares[name][shown_value(values[2])]))
    return MeasureSpread(
        standing.measure,
        standing.estimate.value,
        **{name: unfilled(own.reshape(shape)) for name, own in zip(STATISTICS, values, strict=True)},
        errors={name: unfilled(own.reshape(shape)) for name, own in zip(STATISTICS, errors, strict=True)},
        shares={name: unfilled(shares[name].reshape(shape)) for name in ranked},
        samples=samples.reshape(-1, *shape),
        _confidence=confidence,
        time_unit=standing.time_unit,
        unit=standing.unit,
    )


def _doubts(spreads: Sequence[MeasureSpread], failed: int, in_tail: float) -> Iterator[str]:
    if failed:
        yield (
            "the statistics are those of the points that were solved. "
            "The errors of the quantiles allow for the others, but that of the mean cannot"
        )
    for own in spreads:
        missing = np.isnan(own.samples).reshape(len(own.samples), -1).sum(axis=0)
        if (undefined := int(missing[missing < len(own.samples)].max(initial=0)) - failed) > 0:
            yield f"{own.measure.name} has no value at {counted(undefined, 'point')} that could be solved"
        sizes = np.abs(own.samples.reshape(len(own.samples), -1)[:, shown_value(own.mean)])
        if np.fmax.reduce(sizes) == 0:
            yield (
                f"{own.measure.name} is 0 at every point, so whatever makes it larger is rarer than one in "
                f"{len(sizes):,}"
            )
        elif np.fmax.reduce(sizes) > max(_HEAVY, _HEAVY_OF_FEW / len(sizes)) * np.nansum(sizes):
            yield (
                f"the mean of {own.measure.name} rests on a few points, "
                "and may be far larger than its error allows. Use the median"
            )
    if in_tail < _FEWEST_IN_TAIL:
        yield (
            "hardly a point lies outside the interval, so its ends and their errors are rough; "
            "take more --points"
        )
