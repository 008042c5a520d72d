"""One transition's law, with how well it is known."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fvsmp.fitting.choice import LawChoice
from fvsmp.frames import Columns, Tabular, led_by, of_rows
from fvsmp.laws import Law

_NUDGE = 1e-4
"""The step in θ of the central differences that carry its covariance to the parameters."""


@dataclass(frozen=True)
class FittedLaw(Tabular):
    """The `law` from `source` to `target`, of the family `name`.

    `parameters` are those of the law's first form. Their `standard_errors` are from the observed
    information, and their `intervals` are symmetric in the logarithm. Both are None for the stages of an
    Erlang law and the ends of a uniform one. In the kernel form, both also hold "probability".

    `aic` has Akaike's criterion for each law that was tried, or None where it has no maximum. `censored`
    counts the stays that could have ended this way and were not seen to.

    >>> import fvsmp as fv
    >>> (life,) = fv.fit([620, 810, 950, 1040, 1300, 480, 1130, 770, 890, 1210], "weibull").laws
    >>> round(life.parameters["shape"], 2), round(life.standard_errors["shape"], 2), round(life.law.mean)
    (4.33, 1.1, 922)
    """

    source: str
    target: str
    name: str
    law: Law = field(repr=False)
    parameters: Mapping[str, float]
    standard_errors: Mapping[str, float | None] = field(repr=False)
    intervals: Mapping[str, tuple[float, float] | None] = field(repr=False)
    probability: float | None
    events: int
    censored: int
    aic: Mapping[str, float | None] = field(repr=False)
    _choice: LawChoice = field(repr=False, compare=False)
    _way: int = field(repr=False, compare=False)

    @property
    def arrow(self) -> str:
        return f"{self.source} -> {self.target}"

    def _columns(self) -> Columns:
        """A row for each parameter."""
        estimates = dict(self.parameters)
        if self.probability is not None:
            estimates["probability"] = self.probability
        rows = []
        for name, estimate in estimates.items():
            error, interval = self.standard_errors[name], self.intervals[name] or (math.nan, math.nan)
            rows.append(
                (name, estimate, math.nan if error is None else error, *interval, self.events, self.censored)
            )
        header = ("parameter", "estimate", "standard_error", "low", "high", "events", "censored")
        return led_by({"from": self.source, "to": self.target, "law": self.name}, of_rows(header, rows))


def fitted_law(choice: LawChoice, way: int, deviations: float) -> FittedLaw:
    """Its intervals reach so many standard errors to each side."""
    stays, best = choice.stays, choice.best
    family, own, peak = best.maximum.families[way], best.maximum.slices[way], best.maximum.peak
    theta = peak.theta[own]
    values = family.parameters(theta.tolist(), best.unit)
    errors: dict[str, float | None] = dict.fromkeys(values)
    intervals: dict[str, tuple[float, float] | None] = dict.fromkeys(values)
    for stated in family.first_form:
        points = [theta, *(theta + sign * step for step in _NUDGE * np.eye(len(theta)) for sign in (1, -1))]
        eta, *nearby = (stated.eta(family.arguments(point.tolist(), best.unit)) for point in points)
        slopes = np.subtract(nearby[::2], nearby[1::2]) / (2 * _NUDGE)
        spread = math.sqrt(slopes @ peak.covariance[own, own] @ slopes)
        low, high = sorted(stated.value(eta + sign * deviations * spread) for sign in (-1, 1))
        errors[stated.name], intervals[stated.name] = spread * stated.slope(eta), (low, high)
    probability = float(best.probabilities[way]) if choice.kernel else None
    if probability is not None:
        errors["probability"], intervals["probability"] = _of_probability(choice, way, deviations)
    events = stays.events(way)
    seen = sum(map(stays.events, range(len(stays.targets)))) if choice.kernel else events
    return FittedLaw(
        source=stays.source,
        target=stays.targets[way],
        name=family.name,
        law=best.laws[way],
        parameters=values,
        standard_errors=errors,
        intervals=intervals,
        probability=probability,
        events=round(events),
        censored=round(stays.counts.sum() - seen),
        aic={name: rival and rival.aic for name, rival in choice.rivals[way].items()},
        _choice=choice,
        _way=way,
    )


def _of_probability(choice: LawChoice, way: int, deviations: float) -> tuple[float, tuple[float, float]]:
    """By the delta method, with an interval that is symmetric in the logit."""
    from scipy.special import expit

    shares, odds = choice.best.probabilities, choice.best.maximum.odds
    if len(shares) == 1:
        return 0.0, (1.0, 1.0)
    own, others = shares[way], np.delete(shares, way).sum()
    slope = own * (np.eye(len(shares))[way] - shares)[1:]
    error = math.sqrt(slope @ choice.best.maximum.peak.covariance[odds, odds] @ slope)
    logit, reach = math.log(own / others), deviations * error / (own * others)
    low, high = expit([logit - reach, logit + reach]).tolist()
    return error, (low, high)
