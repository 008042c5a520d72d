"""Further laws that lifetimes are often fitted to: the normal, the log-logistic and Gompertz's."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from fvsmp import limits
from fvsmp.errors import InputError, number
from fvsmp.laws.base import Law
from fvsmp.laws.parametric import checked_spread, duration, weibull_shape
from fvsmp.piecewise import Array

_POINTS, _WEIGHTS = legendre.leggauss(12)
_SHORT = 0.25
"""Up to this many deviations, a normal law's hazard is integrated, since a difference would cancel."""


def _normal_hazard(z: Array) -> Array:
    return math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))


@dataclass(frozen=True, repr=False)
class Normal(Law):
    location: float
    sd: float

    def hazards(self, age: Array) -> tuple[Array, Array]:
        at_zero = -self.location / self.sd
        z = (age - self.location) / self.sd
        cumulative = special.log_ndtr(-at_zero) - special.log_ndtr(-z)
        young = age < _SHORT * self.sd / max(1, -at_zero)
        halves = age[young] / self.sd / 2
        cumulative[young] = halves * (_normal_hazard(at_zero + halves[:, None] * (_POINTS + 1)) @ _WEIGHTS)
        return cumulative, _normal_hazard(z) / self.sd

    @property
    def typical(self) -> float:
        return self.mean

    @property
    def mean(self) -> float:
        with np.errstate(over="ignore"):
            return self.location + self.sd * float(_normal_hazard(np.array(-self.location / self.sd)))

    def __repr__(self) -> str:
        return f"normal(mean={self.location!r}, sd={self.sd!r})".replace(".0,", ",").replace(".0)", ")")


@dataclass(frozen=True, repr=False)
class Loglogistic(Law):
    shape: float
    scale: float
    name = "loglogistic"

    def hazards(self, age: Array) -> tuple[Array, Array]:
        log_odds = self.shape * np.log(age / self.scale)
        at_zero = self.shape / self.scale * np.float64(0) ** (self.shape - 1)
        hazard = np.where(age > 0, self.shape * special.expit(log_odds) / age, at_zero)
        return np.logaddexp(0, log_odds), hazard

    @property
    def typical(self) -> float:
        return self.scale

    @property
    def mean(self) -> float:
        return self.scale / float(np.sinc(1 / self.shape)) if self.shape > 1 else math.inf


@dataclass(frozen=True, repr=False)
class Gompertz(Law):
    rate: float
    growth: float
    name = "gompertz"

    def hazards(self, age: Array) -> tuple[Array, Array]:
        return self.rate * age * special.exprel(self.growth * age), self.rate * np.exp(self.growth * age)

    @property
    def typical(self) -> float:
        if self.growth > 0:
            return math.log1p(self.growth / self.rate) / self.growth
        return 1 / (self.rate - self.growth)

    @property
    def constant_rate(self) -> float | None:
        return None if self.growth else self.rate


def normal(mean: float, sd: float) -> Law:
    """The normal law of this mean and deviation, given that it is positive. So its own mean is larger.

    >>> import fvsmp as fv
    >>> round(fv.normal(mean=100, sd=10).mean, 6), round(fv.normal(mean=1, sd=1).mean, 4)
    (100.0, 1.2876)
    """
    location = number("mean", mean, low=0, high=limits.LONGEST_TIME)
    sd = duration("sd", sd)
    checked_spread(sd / (location + sd))
    return Normal(location, sd)


def loglogistic(shape: float, scale: float) -> Law:
    """P(X > x) = 1 / (1 + (x / scale)^shape). The scale is the median.

    >>> import fvsmp as fv
    >>> fv.loglogistic(shape=2, scale=10).survival([10, 30])
    array([0.5, 0.1])
    """
    return Loglogistic(weibull_shape(shape), duration("scale", scale))


def gompertz(rate: float, growth: float) -> Law:
    """The hazard is rate · exp(growth · x). With a negative growth, it may never fire.

    >>> import fvsmp as fv
    >>> fv.gompertz(rate=0.001, growth=0.1).hazard([0, 10]).round(6)
    array([0.001   , 0.002718])
    """
    growth = number("growth", growth)
    if growth and not limits.SHORTEST_TIME <= abs(growth) <= limits.LONGEST_TIME:
        raise InputError(f"growth must be 0, or of a size between 1e-100 and 1e+100, got {growth:g}")
    return Gompertz(duration("rate", rate), growth)
