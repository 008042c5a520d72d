"""Laws as exponential stages: the time until a small Markov chain ends."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.laws.base import Law
from fvsmp.laws.composite import Affine, Mixture
from fvsmp.laws.parametric import Gamma
from fvsmp.laws.phases import PhaseType, series
from fvsmp.piecewise import Array

_FEWEST_SURVIVORS = 1e-150
"""A smaller sum may have lost terms to underflow."""


class Stages(NamedTuple):
    initial: Array
    moves: Array
    """[stage, next stage]: the rates, with 0 on the diagonal."""
    exits: Array

    def at_age(self, age: float) -> Array | None:
        """P(stage | the law has lasted until `age`), or None if doubles cannot hold the steps to it."""
        leaving = self.moves.sum(axis=1) + self.exits
        steps = float(leaving.max()) * age
        if not steps:
            return self.initial
        # Squares of a uniformised step have no negative term, so rare stages keep their digits.
        squarings = max(math.ceil(math.log2(steps)), 0)
        jumps = (self.moves + np.diag(leaving.max() - leaving)) / leaving.max()
        passage = series(np.eye(len(jumps)), jumps, np.full(len(jumps), steps / 2.0**squarings))
        for _ in range(squarings):
            passage = passage @ passage
            if not passage.max() > _FEWEST_SURVIVORS:
                return None
            passage /= passage.max()
        left = self.initial @ passage
        return left / left.sum() if left.sum() > _FEWEST_SURVIVORS else None


def stages_of(law: Law) -> Stages | None:
    """None unless the law is known to be of phase type, with at most `limits.PHASES` stages."""
    if (rate := law.constant_rate) is not None:
        return _in_series(1, rate)
    if isinstance(law, Gamma) and law.shape % 1 == 0 and law.shape <= limits.PHASES:
        return _in_series(int(law.shape), 1 / law.scale)
    if isinstance(law, PhaseType):
        return Stages(np.array(law.initial), np.maximum(law.generator, 0), law.exits)
    if isinstance(law, Affine) and not law.shift and (inner := stages_of(law.law)):
        return Stages(inner.initial, inner.moves / law.factor, inner.exits / law.factor)
    return _side_by_side(law) if isinstance(law, Mixture) else None


def _in_series(count: int, rate: float) -> Stages:
    first, last = np.eye(count)[[0, -1]]
    return Stages(first, rate * np.eye(count, k=1), rate * last)


def _side_by_side(mixture: Mixture) -> Stages | None:
    parts = [part for part in map(stages_of, mixture.laws) if part]
    count = sum(len(part.initial) for part in parts)
    if len(parts) < len(mixture.laws) or count > limits.PHASES:
        return None
    moves = np.zeros((count, count))
    first = 0
    for part in parts:
        own = slice(first, first + len(part.initial))
        moves[own, own] = part.moves
        first = own.stop
    initial = [weight * part.initial for weight, part in zip(mixture.weights, parts, strict=True)]
    return Stages(np.concatenate(initial), moves, np.concatenate([part.exits for part in parts]))
