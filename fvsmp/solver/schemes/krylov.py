"""Stiff Markov chains, by Arnoldi's method on the resolvent (γ − Q)⁻¹, one window of time after another.

The work does not depend on how stiff the chain is. But a small shift γ is blind to a quick cycle that still
swings. So the windows begin where no jump can have hidden, and each must begin as the one before it ends:

    error = SAFETY · |value − value from fewer steps and times|, the largest nearby
          + (Σ_earlier windows ‖the law at its end − that at the next one's start‖₁ + round-off) · |value|.
"""

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import SAFETY, Approximation
from fvsmp.doubles import EPSILON, INVISIBLE
from fvsmp.engine import Query
from fvsmp.piecewise import Array
from fvsmp.progress import progress
from fvsmp.solver.kernels.krylov import orthonormalise
from fvsmp.solver.schemes.chain import RateChain
from fvsmp.solver.schemes.likely import Unlikely
from fvsmp.solver.schemes.resolvents import Resolvents
from fvsmp.solver.schemes.small_process import EXHAUSTED, small_path
from fvsmp.solver.schemes.stencil import Stencil, distances, nearby

_WINDOW, _SHIFT = 4, 24.0
"""Cost: a window's latest time over its earliest, and the shift times the first."""
_STEPS, _FEWER_STEPS, _GRID = 36, 28, 256
"""Error: those of the fine and of the rough solution, and the times of the first. The second has half."""
_SCALING_STEPS = 16
"""Cost: so many resolvents reach the middle of a window, and show how likely each state is there."""
_MOST_WINDOWS, _MOST_STATES = 40, 40_000
"""Cost: a chain that needs more is left to the moment scheme. A window holds 300 bytes for each state."""
_ROUND_OFF = 1000 * EPSILON
"""Error: that of a value, relative to the size of its terms."""

_HALFWAY = Stencil.at(np.arange(1, _GRID + 1) / _GRID, _GRID // 2)


class _SolvedWindow(NamedTuple):
    latest: float
    basis: Array
    """[vector, state]"""
    paths: list[Array]
    """The fine and the rough coefficients [time, vector] on an even grid, and then their integrals."""

    def law(self, share: float) -> Array:
        """At this share of the latest time."""
        path = self.paths[0]
        return path[round(share * len(path)) - 1, : len(self.basis)] @ self.basis


class KrylovScheme:
    """It keeps its windows, each of which is a function of its number alone."""

    @classmethod
    def of(cls, chain: RateChain, unlikely: Unlikely | None) -> "KrylovScheme | None":
        """For the chain that is held in any `unlikely` states. None if it is too large or too dense."""
        within = ~unlikely.states if unlikely else np.ones(len(chain.jumps), bool)
        resolvents = Resolvents.of(chain.jumps, within) if within.sum() <= _MOST_STATES else None
        return None if resolvents is None else cls(chain, resolvents)

    def __init__(self, chain: RateChain, resolvents: Resolvents) -> None:
        self._chain, self._resolvents = chain, resolvents
        self._first = _number(1 / (resolvents.leaving.max() or 1.0))
        self._window = cache(self._solved)

    def suits(self, times: Array) -> bool:
        return _number(times.max()) - min(self._first, _number(times[times > 0].min())) < _MOST_WINDOWS

    def values(self, query: Query, times: Array) -> Approximation:
        """[output, time]"""
        states = self._resolvents.states
        gains = self._chain.gains(query)[states]
        outputs = np.zeros(len(states), np.int64) if query.outputs is None else query.outputs[states]

        def summed(laws: Array) -> Array:
            """From [k, state] to [output, k]."""
            sums = np.zeros((query.output_count, len(laws)))
            np.add.at(sums, outputs, (laws * gains).T)
            return sums

        value, error = np.zeros((2, query.output_count, len(times)))
        if query.mode == "now":
            value[:, times == 0] = summed(self._chain.initial[None, states])
        numbers = np.array([_number(time) if time else np.nan for time in times.tolist()])
        for number in np.unique(numbers[times > 0]).astype(int).tolist():
            window, own = self._window(number), numbers == number
            readings = summed(window.basis)
            fine, rough = (_on_grid(readings, path, query) for path in window.paths)
            sizes = _on_grid(np.abs(summed(np.abs(window.basis))), np.abs(window.paths[0]), query)
            off = (
                SAFETY * nearby(distances(fine, rough))
                + _ROUND_OFF * sizes
                + self._gaps(number) * np.abs(fine)
            )
            stencil = Stencil.at(times[own] / window.latest, _GRID)
            value[:, own], error[:, own], _ = stencil.read(Approximation(fine, off))
        return Approximation(value, error)

    def _gaps(self, last: int) -> float:
        windows = map(self._window, range(self._first, last + 1))
        return sum(np.abs(one.law(1) - other.law(1 / _WINDOW)).sum() for one, other in pairwise(windows))

    def _solved(self, number: int) -> _SolvedWindow:
        latest = float(_WINDOW) ** number
        progress(f"solving the chain up to the time {latest:.3g}")
        shift, resolve = _SHIFT / latest, self._resolvents.at(_SHIFT / latest)
        # The basis begins after one resolvent, which takes out what is over long before the window.
        first = law = resolve(self._chain.initial[self._resolvents.states])
        scale = np.abs(first) + INVISIBLE
        for _ in range(_SCALING_STEPS):
            scale += np.abs(law := shift * resolve(law))

        basis, hessenberg = np.empty((_STEPS + 1, len(first))), np.zeros((_STEPS + 1, _STEPS), order="F")
        length = float(np.linalg.norm(first / scale))
        basis[0] = first / scale / length
        for steps in range(1, _STEPS + 1):
            basis[steps] = resolve(basis[steps - 1] * scale) / scale
            hessenberg[steps, steps - 1] = orthonormalise(basis, steps, hessenberg[:, steps - 1])
            if not hessenberg[steps, steps - 1] * shift > EXHAUSTED:
                break
        fine, rough = (
            small_path(hessenberg[:count, :count], shift, latest, length, grid, totals=np.eye(count))
            for count, grid in ((steps, _GRID), (_FEWER_STEPS if steps == _STEPS else steps, _GRID // 2))
        )
        rough = _HALFWAY.read(Approximation.exact(rough.T)).value.T
        return _SolvedWindow(latest, basis[:steps] * scale, [fine, rough])


def _number(time: float) -> int:
    """That of the window which holds this time."""
    return math.ceil(math.log(time, _WINDOW))


def _on_grid(readings: Array, path: Array, query: Query) -> Array:
    """[output, time], from the `readings` [output, vector] of the basis."""
    now, total = np.hsplit(path, 2)
    return readings[:, : now.shape[1]] @ (total if query.mode == "total" else now).T
