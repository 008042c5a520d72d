"""SciPy's distributions as laws: the frozen kind, and the new kind with `ccdf`."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fvsmp.errors import InputError
from fvsmp.laws.atomic import LatticeLaw
from fvsmp.laws.base import Law
from fvsmp.piecewise import Array


class _Wrapped(Law):
    def __init__(self, distribution: Any, low: float, high: float) -> None:
        self.distribution, self._low, self._high = distribution, low, high

    def _cumulative(self, age: Array) -> Array:
        new_style = hasattr(self.distribution, "ccdf")
        done = np.asarray(self.distribution.cdf(age), dtype=float)
        cumulative = -np.log1p(-done)
        late = done > 0.5
        if late.any():
            cumulative[late] = -(self.distribution.logccdf if new_style else self.distribution.logsf)(
                age[late]
            )
        return np.where(
            np.isnan(cumulative) & (age > self.typical), np.inf, np.nan_to_num(cumulative, posinf=np.inf)
        )

    @cached_property
    def typical(self) -> float:
        return float(self.distribution.median()) or 1.0

    @property
    def end(self) -> float:
        return self._high

    def __repr__(self) -> str:
        if not hasattr(self.distribution, "dist"):
            return f"scipy.stats.{self.distribution}"
        named = [f"{key}={value}" for key, value in self.distribution.kwds.items()]
        arguments = ", ".join([*map(str, self.distribution.args), *named])
        return f"scipy.stats.{self.distribution.dist.name}({arguments})"


class _Continuous(_Wrapped):
    def hazards(self, age: Array) -> tuple[Array, Array]:
        cumulative = self._cumulative(age)
        hazard = np.exp(self.distribution.logpdf(age) + cumulative)
        return cumulative, np.where(np.isfinite(cumulative) & ~np.isnan(hazard), hazard, 0.0)

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(age for age in (self._low, self._high) if 0 < age < math.inf)


class _Discrete(_Wrapped, LatticeLaw):
    def mean_beyond(self, age: float) -> float:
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
