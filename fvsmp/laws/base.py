"""What every law offers.

A law of a duration X is held as its cumulative hazard H(x) = −log P(X > x), the hazard of its
density, and its point masses. Working in H keeps the digits of both tails.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from typing import Any, Protocol, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from fvsmp.errors import InputError
from fvsmp.piecewise import Array, fit, merged, octaves

NO_ATOMS = (np.empty(0), np.empty(0))


class _OfAge(Protocol):
    """For type checkers: a method that gives a float for one age, and an array for many."""

    @overload
    def __call__(self, age: float) -> float: ...
    @overload
    def __call__(self, age: Sequence[float] | Array) -> Array: ...
    @overload
    def __call__(self, age: ArrayLike) -> Any: ...


def _of_age(method: Callable[[Any, ArrayLike], Any]) -> _OfAge:
    return cast(_OfAge, method)


class Law(ABC):
    """The law of a duration. A new law implements `hazards` and `typical`.

    `survival`, `cdf`, `density`, `hazard` and `cumulative_hazard` take one age or many.

    >>> import fvsmp as fv
    >>> class Rayleigh(fv.Law):
    ...     typical = 1.0
    ...     def hazards(self, age):
    ...         return age**2, 2 * age
    >>> round(Rayleigh().mean, 6), Rayleigh().survival([0, 1]).round(4)
    (0.886227, array([1.    , 0.3679]))
    """

    name = ""
    """What case files call it."""

    @abstractmethod
    def hazards(self, age: Array) -> tuple[Array, Array]:
        """The cumulative hazard and the hazard at ages ≥ 0. Past the support the first is infinite."""

    @property
    @abstractmethod
    def typical(self) -> float:
        """A duration of the right order of magnitude."""

    @property
    def end(self) -> float:
        """The longest possible duration."""
        return math.inf

    @property
    def breaks(self) -> tuple[float, ...]:
        """The ages above 0 at which the density is not smooth."""
        return ()

    @property
    def constant_rate(self) -> float | None:
        """The hazard, if it is the same at every age."""
        return None

    @property
    def has_density(self) -> bool:
        """Whether some of the mass lies outside the point masses."""
        return True

    @property
    def on_lattice(self) -> bool:
        """Whether all the mass lies on 1, 2, 3, ..., as discrete time requires."""
        ages = self.atoms(math.inf)[0] if not self.has_density else np.zeros(1)
        return bool(np.all((ages >= 1) & (ages == np.round(ages))))

    @property
    def endless_atoms(self) -> bool:
        """Whether there are infinitely many point masses, which only discrete time can hold."""
        return False

    def atoms(self, until: float) -> tuple[Array, Array]:
        """The sorted ages ≤ `until` that carry a point mass, and P(X = age | X ≥ age) at each."""
        return NO_ATOMS

    def _at(self, age: ArrayLike) -> tuple[Array, Array]:
        """`hazards` at ages of any shape and sign."""
        ages = np.asarray(age, dtype=float)
        with np.errstate(all="ignore"):
            cumulative, hazard = self.hazards(np.maximum(ages, 0).ravel())
        before_zero = ages < 0
        return (
            np.where(before_zero, 0.0, cumulative.reshape(ages.shape)),
            np.where(before_zero, 0.0, hazard.reshape(ages.shape)),
        )

    @_of_age
    def cumulative_hazard(self, age: ArrayLike) -> Any:
        """−log P(X > age)."""
        return self._at(age)[0][()]

    @_of_age
    def hazard(self, age: ArrayLike) -> Any:
        """The density divided by the survival."""
        return self._at(age)[1][()]

    @_of_age
    def survival(self, age: ArrayLike) -> Any:
        """P(X > age)."""
        return np.exp(-self.cumulative_hazard(age))

    @_of_age
    def cdf(self, age: ArrayLike) -> Any:
        """P(X ≤ age)."""
        return -np.expm1(-self.cumulative_hazard(age))

    @_of_age
    def density(self, age: ArrayLike) -> Any:
        """The density, without the point masses."""
        survival = self.survival(age)
        return np.where(survival > 0, self.hazard(age), 0.0) * survival

    @property
    def mean(self) -> float:
        """E[X], which may be infinite."""
        return self.mean_beyond(0)

    def mean_beyond(self, age: float) -> float:
        """E[max(X − age, 0)]."""
        oldest = min(self.end, 1e30 * max(self.typical, age))
        # A tail that is still alive there may be slow without being a power law yet.
        while oldest < min(self.end, 1e90 * self.typical, 1e200) and self.survival(oldest) > 1e-60:
            oldest = min(self.end, 1e30 * oldest)
        if age >= oldest:
            return 0.0
        points = octaves(1e-9 * self.typical, oldest), self.breaks, self.atoms(oldest)[0]
        edges = merged(*points, low=age, high=oldest)
        table, _ = fit(lambda x: self.survival(x)[None], edges, 1e-10, 1e-20 * self.typical)
        return float(table.totals()[0] + power_tail(oldest, *self.survival([oldest / 2, oldest])))

    def __repr__(self) -> str:
        """The formula that gives this law in a case file: its `name`, and its fields as arguments."""
        return formula_of(self, repr)


def formula_of(law: Law, of_inner_law: Callable[[Law], str]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, tuple):
            return f"[{', '.join(map(text, value))}]"
        return of_inner_law(value) if isinstance(value, Law) else repr(value).removesuffix(".0")

    if is_dataclass(law):
        given = {field.name: getattr(law, field.name) for field in fields(law)}
    else:
        given = {key: value for key, value in vars(law).items() if not key.startswith("_")}
    arguments = ", ".join(f"{key}={text(value)}" for key, value in given.items())
    return f"{law.name or type(law).__name__}({arguments})"


def from_tails(below: Array, above: Array) -> Array:
    """The cumulative hazard, from whichever of P(X ≤ x) and P(X > x) is smaller, and so has more digits."""
    return np.where(below < 0.5, -np.log1p(-below), -np.log(above))


def power_tail(age: float, at_half: float, at_age: float) -> float:
    """The integral beyond `age` of a power law, from its values at age/2 and at age."""
    if at_age <= 0 or at_half <= 0:
        return 0.0
    exponent = math.log2(at_half / at_age)
    return age * at_age / (exponent - 1) if exponent > 1 + 1e-7 else math.inf


def one_of(law: str, **choices: Any) -> tuple[str, Any]:
    """The one argument that was given among alternatives."""
    given = [item for item in choices.items() if item[1] is not None]
    if len(given) != 1:
        got = " and ".join(name for name, _ in given) or "none"
        raise InputError(f"{law} takes exactly one of {', '.join(choices)}; got {got}")
    return given[0]
