"""Laplace transforms of any law by quadrature, and their inversion at one time t by a Fourier series.

With a period P of several t, and s_k = (damping + 2 π i k) / P,

    f(t) ≈ (2 / P) Re Σ′ w_k exp(s_k t) F(s_k),

where Σ′ halves the first term. The window w falls from 1 to 0 like an error function. That smooths f by a
kernel with Gaussian tails, so a kink harms only the times within about t / 30 of it. Unlike Talbot's
contour, this line needs no closed form of F, and passes no pole of a lasting oscillation.

F is summed over as many equal panels as there are modes, which takes one FFT for each Gauss node.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft, special

from verification.integrals import Array, Effort, Function, gauss_rule, integral
from verification.laws import Law

PERIOD = 5
"""In units of t. Round-off grows by exp(damping / PERIOD)."""

NODES = 12
"""In a panel, which holds at most one wave."""

STEEPNESS = 11
"""The window is then within 1e-14 of 1 and of 0 at its ends."""

NEGLIGIBLE = 1e-40
"""Panels are left out once the survival is below this."""


class Series:
    def __init__(self, t: float, effort: Effort) -> None:
        self.effort, period, modes = effort, PERIOD * t, np.arange(effort.modes)
        self.t = t
        self.s = (effort.damping + 2j * np.pi * modes) / period
        self.width = period / effort.modes
        self.starts = self.width * modes
        self.offsets = self.width * (1 + gauss_rule(NODES)[0]) / 2
        self._shifts = np.exp(-np.outer(self.offsets, self.s))
        window = special.erfc(STEEPNESS * (modes / effort.modes - 0.5)) / 2
        window[0] /= 2
        self._terms = 2 / period * window * np.exp(self.s * t)

    def _uneven(self, function: Function, start: float, marks: tuple[float, ...]) -> Array:
        """The weights of a panel's nodes if only exp(−s x) is smooth there, from Legendre moments."""

        def moments(age: Array) -> Array:
            return legvander(2 * (age - start) / self.width - 1, NODES - 1).T * function(age)

        nodes, weights = gauss_rule(NODES)
        found = integral(moments, start, start + self.width, marks, self.effort._replace(nodes=NODES))
        return weights * (legvander(nodes, NODES - 1) @ (found * (np.arange(NODES) + 0.5)))

    def _transform(self, function: Function, law: Law) -> Array:
        starts = self.starts[: 1 + np.count_nonzero(law.survival(self.starts[1:]) > NEGLIGIBLE)]
        ages = self.offsets[:, None] + starts
        masses = function(ages.ravel()).reshape(ages.shape) * gauss_rule(NODES)[1][:, None] * self.width / 2
        for panel in {0, *(int(mark / self.width) for mark in law.marks)}:
            if panel < len(starts):
                masses[:, panel] = self._uneven(function, starts[panel], law.marks)
        sums = fft.fft(masses * np.exp(-self.s[0].real * starts), len(self.s))
        return (sums * self._shifts).sum(axis=0)

    def ending(self, law: Law) -> Array:
        """E exp(−s X)."""
        return self._transform(law.density, law) + sum(mass * np.exp(-self.s * at) for at, mass in law.atoms)

    def lasting(self, law: Law) -> Array:
        """The transform of the survival. As (1 − ending) / s, it would lose the digits of a short law."""
        return self._transform(law.survival, law)

    def invert(self, transform: Array) -> float:
        return float((transform @ self._terms).real)
