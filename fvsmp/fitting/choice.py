"""A law for each way out of a state, by Akaike's criterion: AIC = 2 (parameters − log-likelihood).

Racing transitions with exact times have separate likelihoods, and each is chosen alone. Otherwise
one law at a time is exchanged for a better one, until no exchange helps.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from fvsmp import laws
from fvsmp.errors import InputError
from fvsmp.fitting.evidence import Evidence
from fvsmp.fitting.families import FAMILIES, USUAL
from fvsmp.fitting.likelihood import log_probabilities
from fvsmp.fitting.maximum import Maximum, MaximumSearch
from fvsmp.fitting.stays import CENSORED, Stays
from fvsmp.laws import Law
from fvsmp.laws.atomic import DiscreteWeibull
from fvsmp.laws.further import Gompertz
from fvsmp.piecewise import Array
from fvsmp.progress import progress

_LEAST_STEP = 1e-10
"""A discrete Weibull law needs 1 − q ≥ this, or q holds too few digits of it."""
_SAME_AIC = 1e-6
"""Of laws that fit equally well, the one that was named first is kept."""


class Candidate(NamedTuple):
    """Laws for the ways in turn, with times in the user's unit."""

    maximum: Maximum
    unit: float
    laws: tuple[Law, ...]
    log_likelihood: float

    @property
    def size(self) -> int:
        return len(self.maximum.peak.theta) + sum(len(family.held) for family in self.maximum.families)

    @property
    def aic(self) -> float:
        return 2 * (self.size - self.log_likelihood)

    @property
    def probabilities(self) -> Array:
        """Of each way, in the kernel form."""
        return np.exp(log_probabilities(self.maximum.peak.theta[self.maximum.odds]))


class LawChoice(NamedTuple):
    """`rivals` has, for each way, the fit with each law in its place, or None if that has no maximum."""

    stays: Stays
    kernel: bool
    best: Candidate
    rivals: list[dict[str, Candidate | None]]


def choose_laws(stays: Stays, names: Sequence[str], kernel: bool) -> list[LawChoice]:
    """One choice for each set of ways that share a likelihood. With no `names`, the usual laws compete."""
    ways = range(len(stays.targets))
    if len(ways) > 1 and not kernel and not stays.is_bracketed.any():
        return [_Contest(stays.alone(way), names, kernel).choice() for way in ways]
    if len(ways) > 1 and "uniform" in names:
        raise InputError(
            f"the ways out of {stays.source} have to be fitted together, and a uniform law's likelihood is "
            "not smooth enough for that; name other laws"
        )
    return [_Contest(stays, names, kernel).choice()]


class _Contest:
    def __init__(self, stays: Stays, names: Sequence[str], kernel: bool) -> None:
        self._stays, self._kernel = stays, kernel
        self._names, self._are_named = names or USUAL, bool(names)
        self._search = MaximumSearch(Evidence.of(stays), kernel)
        self._fitted = cache(self._fit)

    def choice(self) -> LawChoice:
        ways = self._search.ways
        chosen = tuple(self._best_alone(way) for way in ways)
        before: tuple[str, ...] = ()
        while chosen != before:
            before = chosen
            for way in ways:
                for rival in self._exchanges(chosen, way):
                    if self._score(rival, _SAME_AIC) < self._score(chosen):
                        chosen = rival
        best = self._fit(chosen, thorough=True) if len(ways) > 1 else self._fitted(chosen)
        if best is None:
            raise self._no_maximum(chosen)
        rivals = [
            {own[way]: best if own == chosen else self._fitted(own) for own in self._exchanges(chosen, way)}
            for way in ways
        ]
        return LawChoice(self._stays, self._kernel, best, rivals)

    def _exchanges(self, names: tuple[str, ...], way: int) -> list[tuple[str, ...]]:
        return [(*names[:way], name, *names[way + 1 :]) for name in self._names]

    def _best_alone(self, way: int) -> str:
        def aic(name: str) -> float:
            _, peak = self._search.alone(way, FAMILIES[name], None)
            return 2 * (len(peak.theta) - peak.value) if peak else math.inf

        return min(self._names, key=aic) if len(self._search.ways) > 1 else self._names[0]

    def _score(self, names: tuple[str, ...], handicap: float = 0.0) -> tuple[float, float]:
        """A law with no finite mean would make nonsense of the long run, so it has to be asked for."""
        candidate = self._fitted(names)
        if candidate is None:
            return math.inf, math.inf
        endless = 0 if self._are_named else sum(not has_mean(law) for law in candidate.laws)
        return endless, candidate.aic + handicap

    def _fit(self, names: tuple[str, ...], thorough: bool = False) -> Candidate | None:
        progress(f"fitting {', '.join(names)} to the stays in {self._stays.source}")
        maximum, evidence = self._search.highest(names, thorough), self._search.evidence
        if maximum is None:
            return None
        parts = zip(maximum.families, maximum.slices, strict=True)
        theta, unit = maximum.peak.theta, evidence.unit
        try:
            fitted = [laws.BY_NAME[own.name](**own.parameters(theta[at].tolist(), unit)) for own, at in parts]
        except InputError:  # it is beyond the limits of a law
            return None
        if any(isinstance(law, DiscreteWeibull) and 1 - law.q < _LEAST_STEP for law in fitted):
            raise InputError("the q of discrete_weibull is too near 1 for double precision; fit weibull")
        return Candidate(maximum, unit, tuple(fitted), maximum.peak.value + evidence.offset)

    def _no_maximum(self, names: tuple[str, ...]) -> InputError:
        stays = self._stays
        ways = [way for way, name in enumerate(names) if not self._search.alone(way, FAMILIES[name], None)[1]]
        ways = ways[:1] or list(self._search.ways)
        arrow = f"{stays.source} -> {', '.join(stays.targets[way] for way in ways)}"
        tried = "any law" if len(self._names) > 1 else f"the {self._names[0]} law"
        cause, cures = _diagnosis(stays.alone(ways[0]) if len(ways) == 1 else stays, self._kernel)
        if "exponential" not in self._names and self._fit(("exponential",) * len(names)):
            cures.insert(0, "an exponential law (--law exponential)")
        advice = f"What would fit instead: {', or '.join(cures)}" if cures else "More data are needed"
        return InputError(f"{arrow}: the likelihood has no maximum for {tried}, {cause}. {advice}")


def has_mean(law: Law) -> bool:
    """A Gompertz law whose hazard fades may never fire."""
    return law.growth >= 0 if isinstance(law, Gompertz) else math.isfinite(law.mean)


def _diagnosis(stays: Stays, kernel: bool) -> tuple[str, list[str]]:
    """Why there is no maximum, and what the data do allow."""
    ended = stays.way != CENSORED
    earliest = stays.upper[ended].min()
    latest = stays.lower[ended].max() if kernel else stays.lower.max()
    if latest == 0:
        return "since each stay is only known to have ended before some time", []
    if latest <= earliest:
        return (
            f"since every stay may have lasted {earliest:.6g}, and an ever sharper law fits ever better",
            [f'a fixed delay, written "fixed({earliest:.6g})" in a case'],
        )
    return "since it goes on rising towards the edge of the parameters' range", ["another law"]
