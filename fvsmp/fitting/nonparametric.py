"""What the stays say with no law assumed: the Kaplan-Meier estimate, and Turnbull's where there are brackets.

At each age x_k where a stay may have ended, way j has the hazard d_jk / r_k: its events over the
stays at risk. A bracketed stay is shared among its ages by the current estimate, which is then made
again, until that settles. With no brackets, one round gives the product-limit estimate.
"""

from typing import NamedTuple

import numpy as np

from fvsmp.fitting.evidence import CountedAges, Evidence
from fvsmp.piecewise import Array

_MOST_ROUNDS, _SETTLED = 3000, 1e-9
_NEARLY_ONE = 1 - 1e-12
"""With late entries, all at risk may fail at one age, and others yet be seen later."""


class ProductLimit(NamedTuple):
    """`hazards[way, age]` are chances of ending there. All is given survival to the first entry, `since`."""

    ages: Array
    hazards: Array
    since: float

    @property
    def masses(self) -> Array:
        """P(it ends at this age, by this way)."""
        surviving = np.cumprod(1 - np.minimum(self.hazards.sum(axis=0), _NEARLY_ONE))
        return self.hazards * np.concatenate([[1.0], surviving[:-1]])


def product_limit(evidence: Evidence) -> ProductLimit:
    has_brackets = any(len(own.counts) for own in evidence.bracketed)
    total, entered = evidence.events.sum() + evidence.survived.counts.sum(), evidence.entered
    since = 0.0 if entered.counts.sum() < total - 0.5 else float(entered.ages.min(initial=np.inf))
    ends = [own.ages for own in evidence.exact] + [own.upper for own in evidence.bracketed]
    if has_brackets:
        ends.append(entered.ages)
    ages = np.unique(np.concatenate(ends))
    exact = np.array(
        [np.bincount(ages.searchsorted(own.ages), own.counts, len(ages)) for own in evidence.exact]
    )
    # A stay is at risk at the ages in (entry, exit]. One that ended as it entered was at risk just then.
    without_events = _reaching(evidence.survived, ages) - _reaching(entered, ages)
    spans = [
        (ages.searchsorted(own.lower, "right"), ages.searchsorted(own.upper, "right"))
        for own in evidence.bracketed
    ]
    masses = np.ones(exact.shape)
    for _ in range(_MOST_ROUNDS):
        shared = [
            _shared(mass, own.counts, *span)
            for mass, own, span in zip(masses, evidence.bracketed, spans, strict=True)
        ]
        events = exact + shared
        ending = events.sum(axis=0)
        at_risk = np.maximum(np.cumsum(ending[::-1])[::-1] + without_events, ending)
        estimate = ProductLimit(ages, events / np.where(at_risk > 0, at_risk, 1), since)
        masses, before = estimate.masses, masses
        if not has_brackets or np.abs(masses - before).max() < _SETTLED:
            break
    return estimate


def _reaching(counted: CountedAges, ages: Array) -> Array:
    """How many of `counted` lie at each age or beyond."""
    passed = np.bincount(ages.searchsorted(counted.ages, "right"), counted.counts, len(ages) + 1)
    return np.cumsum(passed[::-1])[::-1][1:]


def _shared(masses: Array, counts: Array, first: Array, beyond: Array) -> Array:
    """The events at each age, if each bracket's are shared among its ages as the masses are."""
    tails = np.append(np.cumsum(masses[::-1])[::-1], 0)
    per_mass = counts / np.maximum(tails[first] - tails[beyond], np.finfo(float).eps)
    steps = np.bincount(first, per_mass, len(tails)) - np.bincount(beyond, per_mass, len(tails))
    return masses * np.maximum(np.cumsum(steps)[:-1], 0)
