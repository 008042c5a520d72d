"""Phase-type laws: the time to absorption of a Markov chain, P(X > x) = α exp(Tx) 1.

exp(Tx) is a product of the squares exp(T 2^j δ) and one Taylor series. No term is negative,
so both tails keep their digits, also when the phases are stiff.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fvsmp import limits
from fvsmp.errors import ROUND_OFF, InputError, numbers, probabilities
from fvsmp.laws.base import Law
from fvsmp.laws.parametric import duration
from fvsmp.piecewise import Array


@dataclass(frozen=True, repr=False)
class PhaseType(Law):
    initial: tuple[float, ...]
    generator: tuple[tuple[float, ...], ...]
    name = "phase_type"

    @cached_property
    def exits(self) -> Array:
        exits = np.array([-math.fsum(row) for row in self.generator])
        return np.where(exits > -1e-15 * np.diag(self.generator), exits, 0.0)

    @cached_property
    def _chain(self) -> tuple[float, Array, list[Array]]:
        """The largest rate, the chain uniformised by it with the end as last phase, and its squares."""
        size = len(self.initial)
        fastest = float(-np.diag(self.generator).min())
        jumps = np.eye(size + 1)
        jumps[:size] += np.column_stack((self.generator, self.exits)) / fastest
        squares = [series(np.eye(size + 1), jumps, np.ones(size + 1))]
        while squares[-1][:size, :size].any() and len(squares) < 1000:
            square = squares[-1] @ squares[-1]
            squares.append(square / square.sum(axis=1, keepdims=True))
        return fastest, jumps, squares

    def hazards(self, age: Array) -> tuple[Array, Array]:
        fastest, jumps, squares = self._chain
        part, count = np.modf(np.minimum(age.ravel() * fastest, 2.0 ** (len(squares) - 1)))
        law = series(np.tile([*self.initial, 0.0], (age.size, 1)), jumps, part)
        for square in squares:
            count, odd = np.divmod(count, 2)
            law[odd > 0] = law[odd > 0] @ square
        survival = law[:, :-1].sum(axis=1)
        cumulative = np.where(survival > 0.5, -np.log1p(-law[:, -1]), -np.log(survival))
        hazard = np.where(survival > 1e-300, law[:, :-1] @ self.exits / survival, self._last_hazard)
        return cumulative.reshape(age.shape), hazard.reshape(age.shape)

    @cached_property
    def _last_hazard(self) -> float:
        return float(-np.linalg.eigvals(self.generator).real.max())

    @cached_property
    def typical(self) -> float:
        fastest, _, squares = self._chain
        ended = [np.dot(self.initial, square[:-1, -1]) for square in squares]
        return 2.0 ** int(np.searchsorted(ended, 0.5)) / fastest


def series(start: Array, jumps: Array, times: Array) -> Array:
    """Each row of `start`, moved on by its own time ≤ 1 in units of the uniformised chain."""
    term, total = start, start.copy()
    for order in range(1, 20 + len(jumps)):
        term = term @ jumps * (times[:, None] / order)
        total += term
    return total * np.exp(-times)[:, None]


def phase_type(initial: Iterable[float], generator: Iterable[Iterable[float]]) -> Law:
    """The time for a Markov chain to leave its phases. A row's shortfall from 0 is its exit rate.

    >>> import fvsmp as fv
    >>> round(fv.phase_type([1, 0], [[-2, 2], [0, -4]]).mean, 9)
    0.75
    """
    start = probabilities("initial", initial)
    size = len(start)
    if size > limits.PHASES:
        raise InputError(f"{size} phases exceed the limit of {limits.PHASES}; make them states of the model")
    rows = tuple(numbers("generator", row) for row in generator) if isinstance(generator, Iterable) else ()
    if len(rows) != size or any(len(row) != size for row in rows):
        raise InputError(f"generator must be {size} rows of {size} rates, as initial has {size} phases")
    for phase, row in enumerate(rows):
        if row[phase] >= 0 or min(row[:phase] + row[phase + 1 :], default=0) < 0:
            raise InputError(f"row {phase + 1} of generator must be negative on the diagonal, and only there")
        if math.fsum(row) > ROUND_OFF * duration("each phase's rate", -row[phase]):
            raise InputError(f"row {phase + 1} of generator adds up to {math.fsum(row):g}, which is above 0")
    law = PhaseType(start, rows)
    ending = law.exits > 0
    for _ in range(size):
        ending |= (np.array(rows) > 0) @ ending
    if not ending.all():
        raise InputError(f"phase {np.argmin(ending) + 1} of generator never leads to an exit")
    return law
