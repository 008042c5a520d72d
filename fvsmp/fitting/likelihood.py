"""The log-likelihood of the stays in one state, from the laws' own hazards h and cumulative hazards H.

With S = exp(−H), a stay adds the logarithm of:

                              racing, with H = Σ H_k     kernel, with probabilities p_k
    ended by j at x           h_j(x) S(x)                p_j h_j(x) S_j(x)
    ended by j in (a, b]      ∫ h_j S over (a, b]        p_j (S_j(a) − S_j(b))
    still going on at x       S(x)                       Σ p_k S_k(x)

One that was watched only from the age e on is divided by the last row at e. With one way out, the
two forms are the same. θ holds each law's numbers in turn, and then log(p_k / p_0) for k = 1, 2, ...
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from fvsmp.fitting.evidence import Evidence
from fvsmp.fitting.families import LawFamily
from fvsmp.laws import Law
from fvsmp.piecewise import Array

_STEPS = np.arange(-54, 37) / 12
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.cosh(_STEPS) / np.cosh(np.pi / 2 * np.sinh(_STEPS)) ** 2
"""The tanh-sinh rule on (0, 1), up to a factor. It reaches 1e-61, for a hazard that is infinite at 0."""
_KEPT_PARTS = 3
"""A difference quotient moves one law at a time, and finds the others' parts kept."""


class Likelihood(ABC):
    """A function of θ. It is −∞ where the laws make the data impossible, or leave the range of doubles."""

    def __init__(self, evidence: Evidence, families: Sequence[LawFamily]) -> None:
        self.evidence, self.families = evidence, families
        ends = [0, *accumulate(len(family.free) for family in families)]
        self.slices = [slice(*pair) for pair in pairwise(ends)]
        self.odds = slice(ends[-1], None)
        self._parts = [lru_cache(_KEPT_PARTS)(partial(self._part_at, way)) for way in range(len(families))]

    def __call__(self, theta: Array) -> float:
        numbers = theta.tolist()
        try:
            with np.errstate(all="ignore"):
                parts = [part(*numbers[own]) for part, own in zip(self._parts, self.slices, strict=True)]
                total = float(self._joined(parts, theta[self.odds]))
        except (OverflowError, ZeroDivisionError, ValueError):
            return -np.inf
        return total if np.isfinite(total) else -np.inf

    def _part_at(self, way: int, *theta: float) -> Any:
        return self._part(way, self.families[way].law(theta))

    @abstractmethod
    def _part(self, way: int, law: Law) -> Any:
        """All that depends on this law alone."""

    @abstractmethod
    def _joined(self, parts: list[Any], log_odds: Array) -> float: ...


class KernelLikelihood(Likelihood):
    """The way out is drawn first, and the time by its law."""

    def __init__(self, evidence: Evidence, families: Sequence[LawFamily]) -> None:
        super().__init__(evidence, families)
        self._ages = np.concatenate([evidence.survived.ages, evidence.entered.ages])
        self._counts = np.concatenate([evidence.survived.counts, -evidence.entered.counts])
        self._events = evidence.events

    def _part(self, way: int, law: Law) -> tuple[float, Array]:
        exact, bracketed = self.evidence.exact[way], self.evidence.bracketed[way]
        ended = 0.0
        if len(exact.ages):
            cumulative, hazard = law.hazards(exact.ages)
            ended += exact.counts @ (np.log(hazard) - cumulative)
        if len(bracketed.counts):
            before, after = law.hazards(bracketed.lower)[0], law.hazards(bracketed.upper)[0]
            ended += bracketed.counts @ (np.log(-np.expm1(before - after)) - before)
        return ended, law.hazards(self._ages)[0]

    def _joined(self, parts: list[tuple[float, Array]], log_odds: Array) -> float:
        ended, cumulative = zip(*parts, strict=True)
        if len(parts) == 1:
            return ended[0] - self._counts @ cumulative[0]
        log_p = log_probabilities(log_odds)
        going_on = np.logaddexp.reduce(log_p[:, None] - np.array(cumulative))
        return sum(ended) + self._events @ log_p + self._counts @ going_on


class RacingLikelihood(Likelihood):
    """The laws race. Only the brackets tie them together.

    ∫ h_j S is S(a) − S(b), which is exact, times the share ∫ h_j S / ∫ h S, in which most of the
    quadrature's error cancels.
    """

    def __init__(self, evidence: Evidence, families: Sequence[LawFamily]) -> None:
        super().__init__(evidence, families)
        lasted = evidence.lasted()
        self._ages = np.concatenate([lasted.ages, evidence.entered.ages])
        self._counts = np.concatenate([lasted.counts, -evidence.entered.counts])
        lower, upper, self._bracketed = map(np.concatenate, zip(*evidence.bracketed, strict=True))
        self._way = np.repeat(range(len(families)), [len(own.counts) for own in evidence.bracketed])
        self._points = np.column_stack([lower, lower[:, None] + np.outer(upper - lower, _NODES), upper])

    def _part(self, way: int, law: Law) -> tuple[float, Array, Array]:
        exact = self.evidence.exact[way]
        apart = exact.counts @ np.log(law.hazards(exact.ages)[1]) - self._counts @ law.hazards(self._ages)[0]
        cumulative, hazard = (own.reshape(self._points.shape) for own in law.hazards(self._points.ravel()))
        return apart, cumulative[:, 1:] - cumulative[:, :1], hazard[:, 1:-1]

    def _joined(self, parts: list[tuple[float, Array, Array]], log_odds: Array) -> float:
        apart, gained, hazards = zip(*parts, strict=True)
        since_lower = np.sum(gained, axis=0)
        alive = np.exp(-since_lower[:, :-1]) * _WEIGHTS
        flows = np.array([np.where(alive > 0, hazard * alive, 0.0).sum(axis=1) for hazard in hazards])
        share = flows[self._way, np.arange(len(self._way))] / flows.sum(axis=0)
        return sum(apart) + self._bracketed @ np.log(-np.expm1(-since_lower[:, -1]) * share)


def log_probabilities(log_odds: Array) -> Array:
    """log p_k, from log(p_k / p_0) for k = 1, 2, ..."""
    weights = np.concatenate([[0.0], log_odds])
    return weights - np.logaddexp.reduce(weights)
