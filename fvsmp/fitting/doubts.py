"""Reasons to trust a fit less than its standard errors suggest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvsmp.errors import counted, excerpt
from fvsmp.fitting.choice import LawChoice, has_mean
from fvsmp.fitting.stays import FieldData
from fvsmp.fitting.trend import trend_in
from fvsmp.laws import Law
from fvsmp.laws.further import Gompertz, Loglogistic, Normal
from fvsmp.laws.parametric import Exponential, Gamma, Lognormal, Weibull
from fvsmp.model.model import Model
from fvsmp.piecewise import Array
from fvsmp.progress import progress
from fvsmp.settings import Settings
from fvsmp.systems.sources.transforms import Inversion

_FALSE_ALARMS = 0.01
"""The chance that a table with no trend in any state is said to have one."""
_FEW_EVENTS = 10
_CLEARLY_BETTER = 2.0
"""In AIC."""
_UNSEEN_SHARE = 0.2
"""Of a mean that lies beyond the longest stay."""
_AGES = np.exp(np.arange(-30, 60, 0.1) + 0.05)
"""Multiples of the longest stay: the midpoints of equal steps in the logarithm."""
_OFF_BY = 0.1
"""A model's downtime may differ by this share from the observed one, before that is worth a warning."""
_WINDOWS = 32
_DOWNTIME_TOLERANCE, _TRANSFORM_TOLERANCE = 1e-3, 1e-8
"""The second is finer, since a share of downtime may be a small difference."""
_SMOOTH = (Exponential, Weibull, Gamma, Lognormal, Loglogistic, Normal, Gompertz)


@dataclass(frozen=True)
class Downtime:
    """The share of a log's time that was spent down: as `observed`, and as the fitted model has it.

    `modelled` is over the same windows, from the same first states. It or `long_run` is None if the
    solver cannot give it.

    >>> import fvsmp as fv
    >>> log = {"start": [90, 200, 290, 400], "end": [100, 210, 300, 410], "unit": ["a"] * 4}
    >>> downtime = fv.fit(log, "exponential", start=0, units=1).downtime
    >>> round(downtime.observed, 4), round(downtime.long_run, 4)
    (0.0976, 0.0976)
    """

    observed: float
    modelled: float | None
    long_run: float | None


def downtime_of(data: FieldData, model: Model) -> Downtime:
    down, total = 0.0, 0.0
    for state, (lengths, counts) in data.watched.items():
        if state in model.states and lengths.any():
            times = np.unique(np.quantile(lengths[lengths > 0], np.linspace(0, 1, _WINDOWS)))
            times = np.unique(times.round()) if model.time == "discrete" else times
            shares = _shares_down(model, state, times)
        else:
            times, shares = np.ones(1), np.array([float(state in data.down)])
        down += float(counts @ (lengths * np.interp(lengths, times, shares)))
        total += float(counts @ lengths)
    modelled = down / total if total and np.isfinite(down) else None
    return Downtime(data.downtime, modelled, _long_run(model))


def _shares_down(model: Model, initial: str, times: Array) -> Array:
    """Up to each time, or NaN. The usual log needs only transforms, and so no kernel has to be compiled."""
    if laws := _alternation(model, initial):
        away = Inversion(times).curves([laws], is_flux=False, is_total=True, tolerance=_TRANSFORM_TOLERANCE)
        down = times - away.value[0] if initial in model.down else away.value[0]
        if (away.error[0] <= _DOWNTIME_TOLERANCE * down).all():
            return down / times
    shares = _solved(model.replace(initial=initial), "average_unavailability", t=times)
    return np.full(len(times), np.nan) if shares is None else shares


def _long_run(model: Model) -> float | None:
    laws = _alternation(model, model.down[0])
    if laws and all(map(has_mean, laws)):
        repair, life = laws
        return repair.mean / (life.mean + repair.mean)
    return _solved(model, "steady_unavailability")


def _alternation(model: Model, first: str) -> tuple[Law, Law] | None:
    """The laws of the `first` stay and of the next, if an up and a down state take turns by smooth laws."""
    if (len(model.states), len(model.transitions), len(model.down)) != (2, 2, 1):
        return None
    one, other = (own.law for own in sorted(model.transitions, key=lambda own: own.source != first))
    if isinstance(one, _SMOOTH) and isinstance(other, _SMOOTH):
        return one, other
    return None


def _solved(model: Model, measure: str, **arguments: Array) -> Any:
    """Its value, or None if the solver cannot give it."""
    from fvsmp.solution import Solution

    progress("solving the fitted model for its downtime")
    estimate = Solution(model, Settings(tolerance=_DOWNTIME_TOLERANCE)).quiet_estimate(measure, arguments)
    return estimate.value if estimate.converged else None


def doubts_of_downtime(downtime: Downtime | None) -> Iterator[str]:
    if downtime is None or downtime.modelled is None:
        return
    if abs(downtime.modelled - downtime.observed) > _OFF_BY * downtime.observed:
        yield (
            f"the model is down {100 * downtime.modelled:.3g}% of the log's time, but the units were down "
            f"{100 * downtime.observed:.3g}% of it. Look at the probability plots, and try other laws"
        )


def doubts_of_renewal(data: FieldData) -> Iterator[str]:
    trends = {own.source: trend for own in data.groups if (trend := trend_in(own))}
    for state, trend in trends.items():
        if trend.chance * len(trends) < _FALSE_ALARMS:
            cause = (
                "the work changes over time" if state in data.down else "repairs do not make a unit as new"
            )
            chance = f"p = {trend.chance:.1g}" if trend.chance > 1e-9 else "p < 1e-9"
            yield (
                f"there is a trend: a unit's later stays in {excerpt(state)} are "
                f"{'shorter' if trend.score > 0 else 'longer'} than its earlier ones ({chance}). "
                f"Either {cause}, or the units differ. The model assumes neither"
            )


def doubts_of_laws(choices: Sequence[LawChoice]) -> Iterator[str]:
    unseen = unseen_shares(choices)
    for choice in choices:
        stays = choice.stays
        for way, (target, law) in enumerate(zip(stays.targets, choice.best.laws, strict=True)):
            arrow, events = f"{stays.source} -> {target}", round(stays.events(way))
            if events < _FEW_EVENTS:
                yield f"{arrow} rests on {counted(events, 'event')}, so the fit is rough"
            if not choice.best.maximum.families[way].free:
                yield f"{arrow}: a uniform law's ends follow the extremes, and have no standard error"
            for name, rival in choice.rivals[way].items():
                if rival and rival.aic < choice.best.aic - _CLEARLY_BETTER:
                    yield f"{arrow}: {name} fits better, but has no finite mean; --law {name} takes it anyway"
            if not has_mean(law):
                yield f"{arrow}: the fitted law has no finite mean"
    for state, share in unseen.items():
        if share > _UNSEEN_SHARE:
            longest = max(own.stays.longest for own in choices if own.stays.source == state)
            yield (
                f"{share:.0%} of the mean stay in {excerpt(state)} lies beyond the longest one seen, "
                f"{longest:.6g}. So mean times and the long run rest on the choice of law"
            )


def unseen_shares(choices: Sequence[LawChoice]) -> dict[str, float]:
    """Of the mean stay in each state, the share that is spent at ages which no stay was seen to reach."""
    shares = {}
    for state in dict.fromkeys(own.stays.source for own in choices):
        own = [choice for choice in choices if choice.stays.source == state]
        laws = [law for choice in own for law in choice.best.laws]
        ages = _AGES * max(choice.stays.longest for choice in own)
        survivals = np.array([law.survival(ages) for law in laws])
        survival = own[0].best.probabilities @ survivals if own[0].kernel else survivals.prod(axis=0)
        shares[state] = float((ages * survival)[_AGES > 1].sum() / (ages @ survival))
    return shares
