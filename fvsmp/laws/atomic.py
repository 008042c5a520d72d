"""Laws made of point masses: fixed delays, samples, and the laws of discrete time."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from fvsmp import errors
from fvsmp.errors import InputError, number, numbers, positive
from fvsmp.laws.base import Law, from_tails
from fvsmp.laws.parametric import Exponential, duration, weibull_shape
from fvsmp.piecewise import Array


class _Finite(Law):
    """Finitely many point masses."""

    @abstractmethod
    def _points(self) -> tuple[Array, Array]:
        """The sorted ages, and a positive weight for each."""

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        ages, weights = self._points()
        masses = weights / weights.sum()
        done, left = np.append(0, masses.cumsum()), np.append(masses[::-1].cumsum()[::-1], 0)
        with np.errstate(all="ignore"):
            return ages, masses / left[:-1], from_tails(done, left)

    def hazards(self, age: Array) -> tuple[Array, Array]:
        ages, _, cumulative = self._table
        return cumulative[ages.searchsorted(age, "right")], np.zeros(age.shape)

    def atoms(self, until: float) -> tuple[Array, Array]:
        ages, chances, _ = self._table
        return ages[ages <= until], chances[ages <= until]

    def mean_beyond(self, age: float) -> float:
        ages, weights = self._points()
        return float(np.average(np.maximum(ages - age, 0), weights=weights))

    @property
    def typical(self) -> float:
        return self.mean or 1.0

    @property
    def end(self) -> float:
        return float(self._table[0][-1])

    @property
    def has_density(self) -> bool:
        return False


@dataclass(frozen=True, repr=False)
class Fixed(_Finite):
    delay: float
    name = "fixed"

    def _points(self) -> tuple[Array, Array]:
        return np.array([self.delay]), np.ones(1)


class Never(Exponential):
    """An infinite delay."""

    @property
    def on_lattice(self) -> bool:
        return True

    def __repr__(self) -> str:
        return "fixed(delay=inf)"


@dataclass(frozen=True, repr=False)
class Empirical(_Finite):
    samples: tuple[float, ...]
    name = "empirical"

    def _points(self) -> tuple[Array, Array]:
        ages, counts = np.unique(self.samples, return_counts=True)
        return ages, counts.astype(float)


@dataclass(frozen=True, repr=False)
class Pmf(_Finite):
    probabilities: tuple[float, ...]
    name = "pmf"

    def _points(self) -> tuple[Array, Array]:
        masses = np.array(self.probabilities)
        return np.flatnonzero(masses).astype(float) + 1, masses[masses > 0]


class LatticeLaw(Law):
    """A law with mass on all of 1, 2, 3, ..."""

    @abstractmethod
    def _cumulative(self, steps: Array) -> Array:
        """−log P(X > steps)."""

    def hazards(self, age: Array) -> tuple[Array, Array]:
        return self._cumulative(np.floor(age)), np.zeros(age.shape)

    def atoms(self, until: float) -> tuple[Array, Array]:
        steps = np.arange(math.floor(until) + 1.0)
        with np.errstate(all="ignore"):
            chances = -np.expm1(-np.diff(self._cumulative(steps)))
        return steps[1:], np.nan_to_num(chances, nan=1.0)

    @property
    def has_density(self) -> bool:
        return False

    @property
    def on_lattice(self) -> bool:
        return True

    @property
    def endless_atoms(self) -> bool:
        return True


@dataclass(frozen=True, repr=False)
class Geometric(LatticeLaw):
    p: float
    name = "geometric"

    def _cumulative(self, steps: Array) -> Array:
        return -math.log1p(-self.p) * steps

    def mean_beyond(self, age: float) -> float:
        return float(self.survival(age)) / self.p

    @property
    def typical(self) -> float:
        return 1 / self.p


@dataclass(frozen=True, repr=False)
class DiscreteWeibull(LatticeLaw):
    q: float
    shape: float
    name = "discrete_weibull"

    def _cumulative(self, steps: Array) -> Array:
        return -math.log(self.q) * steps**self.shape

    def mean_beyond(self, age: float) -> float:
        """A direct sum at first, then the Euler-Maclaurin formula."""
        last = age + 100_000
        head = self.survival(np.arange(age, last)).sum()
        cumulative, power = self.cumulative_hazard(last), 1 / self.shape
        integral = self.typical * special.gamma(1 + power) * special.gammaincc(power, cumulative)
        correction = 0.5 + self.shape * min(cumulative, 1e3) / last / 12
        return float(head + integral + np.exp(-cumulative) * correction)

    @property
    def typical(self) -> float:
        return math.exp(min(-math.log(-math.log(self.q)) / self.shape, 230))


def fixed(delay: float) -> Law:
    """Exactly `delay`, which may be 0. An infinite one never fires.

    >>> import fvsmp as fv
    >>> fv.fixed(8).survival([7.9, 8])
    array([1., 0.])
    """
    if isinstance(delay, float) and delay == math.inf:
        return Never(0.0)
    return Fixed(number("delay", delay, low=0) and duration("delay", delay))


def empirical(samples: Iterable[float]) -> Law:
    """Each observed duration, with equal probability.

    >>> import fvsmp as fv
    >>> fv.empirical([1, 2, 2, 7]).mean
    3.0
    """
    observed = numbers("samples", samples, low=0)
    if not observed:
        raise InputError("samples is empty")
    if max(observed) > 0:
        duration("the largest of samples", max(observed))
    return Empirical(observed)


def pmf(probabilities: Iterable[float]) -> Law:
    """P(X = k) = probabilities[k − 1], for k = 1, 2, ...

    >>> import fvsmp as fv
    >>> fv.pmf([0.5, 0, 0.5]).mean
    2.0
    """
    return Pmf(errors.probabilities("probabilities", probabilities))


def geometric(p: float) -> Law:
    """P(X > k) = (1 − p)^k, for k = 0, 1, ...

    >>> import fvsmp as fv
    >>> fv.geometric(0.5).survival([1, 2])
    array([0.5 , 0.25])
    """
    p = duration("p", number("p", p, low=0, high=1))
    return Geometric(p) if p < 1 else Fixed(1.0)


def discrete_weibull(q: float, shape: float) -> Law:
    """P(X > k) = q^(k^shape), for k = 0, 1, ...

    >>> import fvsmp as fv
    >>> fv.discrete_weibull(q=0.5, shape=2).survival([1, 2])
    array([0.5   , 0.0625])
    """
    if positive("q", q) >= 1:
        raise InputError(f"q must be below 1, got {q:g}")
    return DiscreteWeibull(float(q), number("shape", weibull_shape(shape), low=0.01))
