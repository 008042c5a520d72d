"""The highest maximum of the likelihood, for given families of laws and with no start from the user.

One law alone starts from the moments of the data. Several start from their fits alone. The kernel
form has a maximum for about each way that the censored stays may be bound for, so each is tried.
The search runs on a rough copy of large data, and only its last steps on all of them.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from fvsmp.fitting.evidence import CountedAges, Evidence
from fvsmp.fitting.families import FAMILIES, LawFamily
from fvsmp.fitting.likelihood import KernelLikelihood, Likelihood, RacingLikelihood
from fvsmp.fitting.newton import Peak, climb
from fvsmp.piecewise import Array

_FURTHER_STARTS = 5
"""For each way, in a thorough search: random ones, around the others."""
_REACH = 30.0
"""How far a scout may go from its start, in any θ."""
_SCOUTING_SIZE = 256
_SAME_HEIGHT = 1e-3
_PAST_THE_END = 1 + 1e-12
"""A uniform law's hazard is infinite at its end, where the longest time would lie."""


class Maximum(NamedTuple):
    """`families` are those asked for, with the values that they hold."""

    families: tuple[LawFamily, ...]
    peak: Peak
    slices: list[slice]
    odds: slice


class MaximumSearch:
    """Searches one state's likelihood. What it learns of each way alone serves every combination of laws."""

    def __init__(self, evidence: Evidence, kernel: bool) -> None:
        self.evidence, self.ways = evidence, range(len(evidence.exact))
        self._rough, self._events = evidence.rough(), float(evidence.events.sum())
        self._is_racing = not kernel and len(self.ways) > 1
        self._form: type[Likelihood] = RacingLikelihood if self._is_racing else KernelLikelihood
        self.alone = cache(self._alone)

    def highest(self, names: Sequence[str], thorough: bool = False) -> Maximum | None:
        """With these laws for the ways in turn, or None if there is no maximum."""
        families = [self._prepared(way, name) for way, name in enumerate(names)]
        if None in families:
            return None
        best = self._with(tuple(filter(None, families)), thorough)
        for way in (way for way, name in enumerate(names) if name == "erlang"):
            for change in (1, -1):
                while best and (other := self._with_more_stages(best, way, change, thorough)):
                    best = other
        return best

    def _with_more_stages(self, best: Maximum, way: int, change: int, thorough: bool) -> Maximum | None:
        """The neighbour of an Erlang law, if it is more likely."""
        families = list(best.families)
        ((_, stages),) = families[way].held
        families[way] = families[way].holding(stages + change)
        other = self._with(tuple(families), thorough) if stages + change else None
        return other if other and other.peak.value > best.peak.value else None

    def _prepared(self, way: int, name: str) -> LawFamily | None:
        """The family, with values for what it holds."""
        family = FAMILIES[name]
        if name == "erlang":
            _, gamma = self.alone(way, FAMILIES["gamma"], None)
            return gamma and family.holding(max(round(math.exp(gamma.theta[0])), 1))
        return _with_likeliest_ends(family, self.evidence) if name == "uniform" else family

    def _with(self, families: tuple[LawFamily, ...], thorough: bool) -> Maximum | None:
        likelihood = self._form(self.evidence, families)
        if not any(family.free for family in families):
            peak = climb(likelihood, np.empty(0), self._events)
        else:
            peak = self._rough_peak(families, thorough)
            if peak and self.evidence.is_large:
                peak = climb(likelihood, peak.theta, self._events, peak.axes)
        return peak and Maximum(families, peak, likelihood.slices, likelihood.odds)

    def _rough_peak(self, families: tuple[LawFamily, ...], thorough: bool) -> Peak | None:
        if len(families) == 1:
            return self.alone(0, families[0], 0)[1]
        likelihood = self._form(self._rough, families)
        starts = np.unique(list(self._starts(families)), axis=0)
        if thorough and len(starts) > 1:
            around = starts[np.arange(_FURTHER_STARTS * len(families)) % len(starts)]
            starts = np.vstack([starts, around + np.random.default_rng(0).normal(size=around.shape)])
        rougher = self._form(self._rough.rough(_SCOUTING_SIZE), families)
        ends = sorted((_scouted(rougher, start, self._events) for start in starts), key=likelihood)
        # A lower peak is no maximum if the likelihood goes on rising elsewhere.
        highest = [end for end in reversed(ends) if likelihood(end) >= likelihood(ends[-1]) - _SAME_HEIGHT]
        return next(filter(None, (climb(likelihood, end, self._events) for end in highest[:2])), None)

    def _starts(self, families: tuple[LawFamily, ...]) -> Iterator[Array]:
        for taker in (None,) if self._is_racing else (None, *self.ways):
            thetas = [self.alone(way, family, taker)[0] for way, family in enumerate(families)]
            stays = self._rough.events + self._shares(taker) * self._rough.survived.counts.sum()
            yield np.concatenate([*thetas, [] if self._is_racing else np.log(stays[1:] / stays[0])])

    def _shares(self, taker: int | None) -> Array:
        """Of the censored stays: all are bound for `taker`, or for each way as the others were."""
        return self._rough.events / self._events if taker is None else np.eye(len(self.ways))[taker]

    def _alone(self, way: int, family: LawFamily, taker: int | None) -> tuple[Array, Peak | None]:
        """θ for one way with its share of the censored stays, and the peak there if it has one."""
        rough = self._rough
        if self._is_racing:
            evidence = rough.only(way, rough.lasted(but=way), rough.entered)
        else:
            survived = CountedAges(rough.survived.ages, rough.survived.counts * self._shares(taker)[way])
            # Nobody knows which of the late entries were bound for this way.
            entered = rough.entered if len(self.ways) == 1 else CountedAges(np.empty(0), np.empty(0))
            evidence = rough.only(way, survived, entered)
        likelihood = KernelLikelihood(evidence, [family])
        starts = [np.array(family.guess(*guess)) for guess in evidence.guesses()]
        for start in sorted(starts, key=likelihood, reverse=True):
            if peak := climb(likelihood, start, evidence.events[0]):
                return peak.theta, peak
        return starts[0], None


def _scouted(likelihood: Likelihood, start: Array, events: float) -> Array:
    """Near the peak above `start`. With many parameters, this is far cheaper than Newton's method."""
    from scipy.optimize import minimize

    at_start = likelihood(start)
    if not np.isfinite(at_start):
        return start

    def depth(theta: Array) -> float:
        # The logarithm keeps the line search's numbers tame where a law fits very badly.
        loss = min((at_start - likelihood(theta)) / events, np.finfo(float).max)
        return math.log1p(loss) if loss > 0 else loss

    bounds = np.column_stack([start - _REACH, start + _REACH])
    return minimize(depth, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-9, "gtol": 1e-6}).x


def _with_likeliest_ends(uniform: LawFamily, evidence: Evidence) -> LawFamily | None:
    """They often lie on a bound: the law must begin by the first end, and reach the longest stay."""
    from scipy.optimize import minimize

    (exact,), (bracketed,) = evidence.exact, evidence.bracketed
    first = np.concatenate([exact.ages, bracketed.upper]).min()
    last = evidence.lasted().ages.max(initial=0.0)
    if first >= last:
        return None

    def depth(ends: Array) -> float:
        return min(-KernelLikelihood(evidence, [uniform.holding(*ends)])(np.empty(0)), np.finfo(float).max)

    bounds = [(0, first), (last * _PAST_THE_END, None)]
    simplex = [[0.9 * first, 1.1 * last], [0.5 * first, 1.1 * last], [0.9 * first, 2 * last]]
    options = {"xatol": 1e-10, "fatol": 1e-10, "maxiter": 2000, "initial_simplex": simplex}
    ends = minimize(depth, simplex[0], method="Nelder-Mead", bounds=bounds, options=options).x
    return uniform.holding(*ends.tolist())
