"""The classical lifetime and repair laws."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from fvsmp import limits
from fvsmp.errors import InputError, number, positive, whole
from fvsmp.laws.base import Law, from_tails, one_of
from fvsmp.laws.wording import remembering
from fvsmp.piecewise import Array


@dataclass(frozen=True, repr=False)
class Exponential(Law):
    rate: float
    name = "exponential"

    def hazards(self, age: Array) -> tuple[Array, Array]:
        return self.rate * age, np.full(age.shape, self.rate)

    @property
    def typical(self) -> float:
        return 1 / self.rate if self.rate else 1.0

    @property
    def mean(self) -> float:
        return 1 / self.rate if self.rate else math.inf

    @property
    def constant_rate(self) -> float:
        return self.rate


@dataclass(frozen=True, repr=False)
class _ShapeAndScale(Law):
    shape: float
    scale: float

    @property
    def constant_rate(self) -> float | None:
        return 1 / self.scale if self.shape == 1 else None


class Weibull(_ShapeAndScale):
    name = "weibull"

    def hazards(self, age: Array) -> tuple[Array, Array]:
        scaled = age / self.scale
        return scaled**self.shape, self.shape / self.scale * scaled ** (self.shape - 1)

    @property
    def typical(self) -> float:
        return self.scale

    @property
    def mean(self) -> float:
        return float(self.scale * special.gamma(1 + 1 / self.shape))


class Gamma(_ShapeAndScale):
    name = "gamma"

    def hazards(self, age: Array) -> tuple[Array, Array]:
        x = age / self.scale
        log_density = self._log_density(x)
        early, remote = x < self.shape, (x > self.shape + 1) & (log_density < -600)
        late = ~(early | remote)
        cumulative = np.empty(x.shape)
        cumulative[early] = -np.log1p(-special.gammainc(self.shape, x[early]))
        cumulative[late] = -np.log(special.gammaincc(self.shape, x[late]))
        hazard = np.exp(log_density + cumulative)
        if remote.any():
            hazard[remote] = self._remote_hazard(x[remote])
            cumulative[remote] = np.log(hazard[remote]) - log_density[remote]
        return cumulative, hazard / self.scale

    def _log_density(self, x: Array) -> Array:
        mode = self.shape - 1
        if mode < 100:
            return special.xlogy(mode, x) - x - math.lgamma(self.shape)
        # Expanded about the mode: the plain terms grow with the shape, and cancel.
        return mode * np.log1p((x - mode) / mode) - (x - mode) - stirling(mode)

    def _remote_hazard(self, x: Array) -> Array:
        """Legendre's continued fraction, for where the survival underflows."""
        fraction = np.zeros(x.shape)
        for k in range(8, 0, -1):
            fraction = k * (k - self.shape) / (x + (2 * k + 1 - self.shape) - fraction)
        return (x + (1 - self.shape) - fraction) / x

    @property
    def typical(self) -> float:
        return self.mean

    @property
    def mean(self) -> float:
        return self.shape * self.scale


@dataclass(frozen=True, repr=False)
class Lognormal(Law):
    mu: float
    sigma: float
    name = "lognormal"

    def hazards(self, age: Array) -> tuple[Array, Array]:
        z = (np.log(age) - self.mu) / self.sigma
        hazard = math.sqrt(2 / math.pi) / (special.erfcx(z / math.sqrt(2)) * self.sigma * age)
        return -special.log_ndtr(-z), np.where(age > 0, hazard, 0.0)

    @property
    def typical(self) -> float:
        return math.exp(self.mu)

    @property
    def mean(self) -> float:
        exponent = self.mu + self.sigma**2 / 2
        return math.exp(exponent) if exponent < 709 else math.inf


@dataclass(frozen=True, repr=False)
class Uniform(Law):
    low: float
    high: float
    name = "uniform"

    def hazards(self, age: Array) -> tuple[Array, Array]:
        done = np.clip((age - self.low) / (self.high - self.low), 0, 1)
        left = np.clip((self.high - age) / (self.high - self.low), 0, 1)
        hazard = np.where((age >= self.low) & (age < self.high), 1 / (self.high - age), 0.0)
        return from_tails(done, left), hazard

    @property
    def typical(self) -> float:
        return self.mean

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def end(self) -> float:
        return self.high

    @property
    def breaks(self) -> tuple[float, ...]:
        return self.low, self.high


def stirling(k: Any) -> Any:
    """log k! − (k log k − k), by Stirling's series. It is exact to round-off from k = 60 on."""
    return 0.5 * np.log(2 * np.pi * k) + (1 / 12 - (1 / 360 - 1 / 1260 / k**2) / k**2) / k


def duration(name: str, value: float) -> float:
    """`value` as a time scale that doubles have room for."""
    if not limits.SHORTEST_TIME <= positive(name, value) <= limits.LONGEST_TIME:
        bounds = f"{limits.SHORTEST_TIME:g} and {limits.LONGEST_TIME:g}"
        raise InputError(f"{name} must be between {bounds}, got {value:g}")
    return float(value)


def checked_spread(ratio: float) -> float:
    """A law's deviation over its mean, if a table can resolve that."""
    if ratio < limits.SHARPEST * (1 - 1e-9):
        raise InputError(
            f"the deviation is {ratio:.3g} times the mean, below the limit of {limits.SHARPEST:g}; "
            "use a fixed delay"
        )
    return ratio


def weibull_shape(shape: float) -> float:
    if positive("shape", shape) > limits.WEIBULL_SHAPE:
        raise InputError(f"shape {shape:g} exceeds the limit of {limits.WEIBULL_SHAPE}; use a fixed delay")
    return float(shape)


@remembering
def exponential(rate: float | None = None, *, mean: float | None = None) -> Law:
    """P(X > x) = exp(−rate · x). A rate of 0 never fires.

    >>> import fvsmp as fv
    >>> fv.exponential(mean=4)
    exponential(rate=0.25)
    """
    key, value = one_of("exponential", rate=rate, mean=mean)
    if key == "mean":
        return Exponential(1 / duration("mean", value))
    return Exponential(number("rate", value, low=0) and duration("rate", value))


@remembering
def weibull(shape: float, scale: float | None = None, *, mean: float | None = None) -> Law:
    """P(X > x) = exp(−(x / scale)^shape).

    >>> import fvsmp as fv
    >>> round(fv.weibull(shape=2, mean=886).mean, 9)
    886.0
    """
    shape = weibull_shape(shape)
    key, value = one_of("weibull", scale=scale, mean=mean)
    divisor = special.gamma(1 + 1 / shape) if key == "mean" else 1
    return Weibull(shape, duration("scale", duration(key, value) / divisor))


@remembering
def gamma(
    shape: float, scale: float | None = None, *, rate: float | None = None, mean: float | None = None
) -> Law:
    """The density is proportional to x^(shape − 1) exp(−x / scale), and rate = 1 / scale.

    >>> import fvsmp as fv
    >>> fv.gamma(shape=4, mean=10)
    gamma(shape=4, scale=2.5)
    """
    shape = duration("shape", shape)
    checked_spread(shape**-0.5)
    key, value = one_of("gamma", scale=scale, rate=rate, mean=mean)
    value = duration(key, value)
    law = Gamma(shape, {"scale": value, "rate": 1 / value, "mean": value / shape}[key])
    duration("the mean", law.mean)
    return law


@remembering
def erlang(stages: int, rate: float | None = None, *, mean: float | None = None) -> Law:
    """The sum of `stages` exponential times, each with this `rate`.

    >>> import fvsmp as fv
    >>> fv.erlang(3, rate=0.5).mean
    6.0
    """
    key, value = one_of("erlang", rate=rate, mean=mean)
    return gamma(whole("stages", stages, low=1), **{key: value})


@remembering
def lognormal(
    mu: float | None = None,
    sigma: float | None = None,
    *,
    mean: float | None = None,
    cv: float | None = None,
    median: float | None = None,
    sd: float | None = None,
) -> Law:
    """log X is normal. Give (mu, sigma), (mean, sd), (mean, cv) or (median, sigma); cv = sd / mean.

    >>> import fvsmp as fv
    >>> round(fv.lognormal(mean=8, cv=0.5).mean, 9)
    8.0
    """
    arguments = {"mu": mu, "mean": mean, "median": median, "sigma": sigma, "cv": cv, "sd": sd}
    given = {name: value for name, value in arguments.items() if value is not None}
    match tuple(given):
        case ("mu", "sigma"):
            spread = checked_spread(duration("sigma", given["sigma"]))
            return Lognormal(number("mu", mu, low=-230, high=230), spread)
        case ("median", "sigma"):
            return lognormal(math.log(duration("median", given["median"])), sigma)
        case ("mean", "sd"):
            return lognormal(mean=mean, cv=duration("sd", given["sd"]) / duration("mean", given["mean"]))
        case ("mean", "cv"):
            variance = math.log1p(duration("cv", given["cv"]) ** 2)
            return lognormal(math.log(duration("mean", given["mean"])) - variance / 2, math.sqrt(variance))
    got = ", ".join(given) or "none"
    raise InputError(f"lognormal takes (mu, sigma), (mean, sd), (mean, cv) or (median, sigma); got {got}")


def uniform(low: float, high: float) -> Law:
    """Any duration between `low` and `high` is as likely as another.

    >>> import fvsmp as fv
    >>> fv.uniform(2, 6).cdf([3, 4])
    array([0.25, 0.5 ])
    """
    low, high = number("low", low, low=0), duration("high", high)
    if high <= low:
        raise InputError(f"high must exceed low, got low={low:g} and high={high:g}; use fixed for one value")
    return Uniform(low, high)
