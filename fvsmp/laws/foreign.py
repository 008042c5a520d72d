"""SciPy's distributions as laws: the frozen kind, and the new kind with `ccdf`.

Their tails are summed from the density or the masses, since SciPy's own are often only 1 − cdf.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fvsmp.doubles import TINY
from fvsmp.errors import InputError
from fvsmp.laws.atomic import LatticeLaw
from fvsmp.laws.base import Law, from_tails
from fvsmp.laws.integrated import IntegratedDensity
from fvsmp.piecewise import Array

_WHOLE = 1e-10
"""A summed density whose mass is this near to 1 has missed nothing."""
_BODY = 1e-3
"""Where both tails exceed this, even 1 − cdf has 13 digits."""
_UNDERFLOWING = 1e-250
"""A survival below this is near the end of what a table can hold."""
_CANCELLING, _AGE_STEP = 1e5, 2.0**-17
"""Beyond this cumulative hazard, density / survival has too few digits. The hazard is then taken as a slope,
over this share of the age."""
_MOST_SUMMED = 2**18
"""The steps of a discrete law whose masses are listed."""
_NOISE = 1e-9
"""A survival below this has too few digits if it is 1 − cdf."""


class _Wrapped(Law):
    def __init__(self, distribution: Any, low: float, high: float) -> None:
        self.distribution = distribution
        self._low = low
        self._high = high

    def _log_survival(self, age: Array) -> Array:
        """SciPy's own. The new kind would take its logarithm by a slow quadrature."""
        if hasattr(self.distribution, "ccdf"):
            return np.log(np.asarray(self.distribution.ccdf(age), float))
        return np.asarray(self.distribution.logsf(age), float)

    @cached_property
    def typical(self) -> float:
        return float(self.distribution.median()) or 1.0

    @property
    def end(self) -> float:
        return self._high

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Wrapped) and self.distribution is other.distribution

    def __hash__(self) -> int:
        return id(self.distribution)

    def __repr__(self) -> str:
        if not hasattr(self.distribution, "dist"):
            return f"scipy.stats.{self.distribution}"
        named = [f"{key}={value}" for key, value in self.distribution.kwds.items()]
        arguments = ", ".join([*map(str, self.distribution.args), *named])
        return f"scipy.stats.{self.distribution.dist.name}({arguments})"


class _Continuous(_Wrapped):
    def _log_density(self, age: Array) -> Array:
        try:
            return np.asarray(self.distribution.logpdf(age), float)
        except OverflowError:  # some refuse a whole array for one extreme age
            if age.size == 1:
                return np.full(age.shape, np.nan)
            halves = np.array_split(age.ravel(), 2)
            return np.concatenate([self._log_density(half) for half in halves]).reshape(age.shape)

    @cached_property
    def _integrated(self) -> IntegratedDensity:
        with np.errstate(all="ignore"):
            return IntegratedDensity(self._log_density, self._low, self._high, self.typical)

    def hazards(self, age: Array) -> tuple[Array, Array]:
        integrated = self._integrated
        below, above = integrated.tails(age)
        if abs(integrated.mass - 1) > _WHOLE:
            body = np.minimum(below, above) > _BODY
            below[body] = self.distribution.cdf(age[body])
            above[body] = 1 - below[body]
        else:
            below, above = below / integrated.mass, above / integrated.mass
        cumulative = from_tails(below, above)
        far_hazard = integrated.far_hazard(age)
        # In a light tail, SciPy's logarithm may go on where the table underflows.
        deep = (above < _UNDERFLOWING) & np.isnan(far_hazard) & (age < self._high)
        if deep.any():
            own = -self._log_survival(age[deep])
            cumulative[deep] = np.where(
                np.isfinite(own) & (np.exp(-own) < 2 * _UNDERFLOWING), own, cumulative[deep]
            )
        hazard = np.where(np.isnan(far_hazard), np.exp(self._log_density(age) + cumulative), far_hazard)
        cancelling = deep & (cumulative > _CANCELLING) & (cumulative < math.inf)
        if cancelling.any():
            younger, older = (self._log_survival(age[cancelling] * (1 + k * _AGE_STEP)) for k in (-1, 1))
            hazard[cancelling] = (younger - older) / (2 * _AGE_STEP * age[cancelling])
        return cumulative, np.where(np.isfinite(cumulative) & (hazard >= 0), hazard, 0.0)

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(age for age in (self._low, self._high) if 0 < age < math.inf)


class _Discrete(_Wrapped, LatticeLaw):
    @cached_property
    def _listed(self) -> Array:
        """−log P(X > k) for k = 0, 1, ..., until nothing is left or the list is full."""
        count = 64
        while count < min(self._high, _MOST_SUMMED) and (count < self.typical or self._mass(count) > TINY):
            count *= 2
        masses = self._mass(np.arange(count + 1.0))
        goes_on = _MOST_SUMMED <= count < self._high
        rest = self._survival_far_out(np.array([float(count)]))[0] if goes_on else 0.0
        above = np.append(masses[:0:-1].cumsum()[::-1], 0) + rest
        return from_tails(masses.cumsum(), above)

    def _mass(self, steps: Any) -> Array:
        return np.nan_to_num(self.distribution.pmf(steps))

    def _log_mass_between(self, age: Array) -> Array:
        """Interpolated between the steps."""
        steps = np.floor(age)
        here, after = self.distribution.logpmf(steps), self.distribution.logpmf(steps + 1)
        return np.asarray(here + (age - steps) * (after - here))

    @cached_property
    def _far_masses(self) -> IntegratedDensity:
        return IntegratedDensity(self._log_mass_between, _MOST_SUMMED / 2, math.inf, _MOST_SUMMED)

    def _survival_far_out(self, steps: Array) -> Array:
        """From masses f that fall smoothly, by the Euler-Maclaurin formula:

        Σ_{j > k} f(j) = ∫_{k + 1/2}^∞ f + (f(k + 1) − f(k)) / 24.
        """
        integral = self._far_masses.tails(steps + 0.5)[1]
        return np.fmax(integral + (self._mass(steps + 1) - self._mass(steps)) / 24, 0.0)

    @cached_property
    def _reaches_far(self) -> bool:
        """Whether its body lies beyond the list. SciPy's own survival is then the better one."""
        is_light = self._mass(2 * _MOST_SUMMED) < _BODY * self._mass(_MOST_SUMMED)
        far = self.typical > _BODY * _MOST_SUMMED or is_light
        return bool(far and np.exp(self._log_survival(np.array([_MOST_SUMMED]))[0]) > _NOISE)

    def _cumulative(self, steps: Array) -> Array:
        with np.errstate(all="ignore"):
            if self._reaches_far:
                below = self.distribution.cdf(steps)
                return np.where(below < 0.5, -np.log1p(-below), -self._log_survival(steps))
            listed = self._listed
            later = (steps >= len(listed)) & np.isfinite(listed[-1])
            cumulative = listed[np.minimum(steps, len(listed) - 1).astype(int)]
            if later.any():
                cumulative[later] = np.maximum(-np.log(self._survival_far_out(steps[later])), listed[-1])
        return cumulative

    def mean_beyond(self, age: float) -> float:
        """Σ P(X > k) from this age on. Only a heavy tail is taken from SciPy's mean, which cancels."""
        with np.errstate(all="ignore"):
            if not self._reaches_far and age < len(self._listed):
                survival = np.exp(-self._listed[int(age) :])
                if survival[-1] * _MOST_SUMMED <= _WHOLE * survival.sum():
                    return float(survival.sum())
            return max(float(self.distribution.mean() - self.survival(np.arange(age)).sum()), 0.0)


def as_law(law: Any) -> Law:
    """`law` itself, or a SciPy distribution wrapped as one."""
    if isinstance(law, Law):
        return law
    if not all(hasattr(law, name) for name in ("cdf", "support", "median")):
        raise InputError(f"expected a law such as weibull(shape=2, mean=100) or fixed(5), got {law!r:.60}")
    try:
        low, high = map(float, law.support())
    except TypeError:
        raise InputError("a SciPy distribution needs its parameters, each a single number") from None
    discrete = hasattr(getattr(law, "dist", None), "pmf") or any(
        "Discrete" in kind.__name__ for kind in type(law).__mro__
    )
    wrapped = (_Discrete if discrete else _Continuous)(law, low, high)
    if math.isnan(low):
        raise InputError(f"{wrapped!r} has invalid parameters")
    if low < discrete:
        raise InputError(f"{wrapped!r} starts at {low:g}, below {discrete:d}; truncate or shift it")
    return wrapped
