"""The tensors over time, p(t) = exp(tL) p(0), by Arnoldi's method on the resolvent R = (γ − L)⁻¹.

The process is replaced by its `Projection` on a few vectors. The steps that this needs do not depend on how
stiff L is. It holds over a window of times around 15 / γ.

Each state is scaled to its own size, so that a rare one keeps its digits.
"""

import numpy as np
from scipy import special

from fvsmp.doubles import TINY
from fvsmp.piecewise import Array
from fvsmp.solver.clocks.generator import Generator
from fvsmp.solver.clocks.projection import Projection, Solves
from fvsmp.solver.clocks.resolvent import Resolvent, check_finite, magnitudes
from fvsmp.solver.kernels.krylov import orthonormalise
from fvsmp.solver.schemes.small_process import EXHAUSTED

_USUAL_TIME = 12.0
"""Cost: the states are scaled to their sizes at this time, in units of 1 / γ."""


class Evolution:
    """The process from the tensors `start`, up to the time `latest`."""

    def __init__(
        self, generator: Generator, start: Array, latest: float, shift: float, tolerance: float
    ) -> None:
        self.generator, self._shift = generator, shift
        self._resolvent = Resolvent(generator, shift, start, tolerance)
        # The basis begins after one resolvent, which takes out what is over long before the window.
        first = np.empty(generator.size, complex)
        self._resolvent.solve_typical(start, first)
        self._sizes = self._sizes_in_window(first)
        self._scale = self._sizes.repeat(generator.sizes).astype(complex)
        first /= self._scale
        length = float(np.linalg.norm(first))
        self._basis = (first / (length + TINY))[None]
        no_readings = np.zeros((0, len(generator.gauged)))
        self._projection = Projection(latest, shift, length, np.zeros((1, 0)), no_readings, (), False)

    def _sizes_in_window(self, first: Array) -> Array:
        """Those of the states' tensors. The `first` resolvent sees them at about the time 1 / γ.

        A state that is j jumps away still grows then. If p = t^j, then γRp = j! / γ^j, and one more γR makes
        that j + 1 times as large. The resolvent is fitted to these sizes too.
        """
        second = np.empty_like(first)
        self._resolvent.solve(first, second)
        early, later = (magnitudes(own, self.generator.sizes) for own in (first, second))
        powers = np.clip(self._shift * later / early - 1, 0, _USUAL_TIME)
        growth = _USUAL_TIME**powers / special.gamma(powers + 1)
        self._resolvent.solve_typical(first * growth.repeat(self.generator.sizes), second)
        return early * growth

    def grown(self, steps: int) -> Projection:
        """With a basis this long, unless it holds the whole solution before."""
        if steps <= self._projection.steps or self._projection.is_exhausted:
            return self._projection.shortened(steps)
        known, solves, is_exhausted = self._projection.steps, list(self._projection.solves), False
        basis = np.empty((steps + 1, self.generator.size), complex)
        basis[: known + 1] = self._basis
        self._basis = basis
        hessenberg = np.zeros((steps + 1, steps), order="F")
        hessenberg[: known + 1, :known] = self._projection.hessenberg
        rows, unscale = basis.view(float), 1 / self._scale
        for k in range(known, steps):
            self._resolvent.solve(basis[k] * self._scale, basis[k + 1])
            solves.append(Solves(self._resolvent.sweeps, self._resolvent.residual))
            basis[k + 1] *= unscale
            hessenberg[k + 1, k] = orthonormalise(rows, k + 1, hessenberg[:, k])
            check_finite(hessenberg[k + 1, k])
            if not hessenberg[k + 1, k] * self._shift > EXHAUSTED:
                is_exhausted, steps = True, k + 1
                break
        readings = self.generator.read(basis[known:steps]) * self._sizes[self.generator.gauged]
        self._projection = self._projection._replace(
            hessenberg=hessenberg[: steps + 1, :steps],
            readings=np.concatenate((self._projection.readings, readings)),
            solves=tuple(solves),
            is_exhausted=is_exhausted,
        )
        return self._projection

    def tensors(self, coefficients: Array) -> Array:
        return (coefficients @ self._basis[: len(coefficients)].view(float)).view(complex) * self._scale
