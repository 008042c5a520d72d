"""Laws made from other laws."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fvsmp.errors import InputError, number, probabilities
from fvsmp.laws.base import Law
from fvsmp.laws.foreign import as_law
from fvsmp.laws.parametric import duration
from fvsmp.piecewise import Array

_EARLY = 2.0**-10
"""The search for a typical duration begins at this share of a guess."""
_CANCELLED = 1e-3
"""A difference of cumulative hazards below this share of them has lost digits."""
_RULES = [np.polynomial.legendre.leggauss(nodes) for nodes in (4, 8)]
_SAME_INTEGRAL, _NEAR_DIFFERENCE, _FAR_DIFFERENCE = 1e-10, 1e-9, 1e-14
"""The finer rule replaces such a difference if the two agree within the first share of their value, and with
the difference within the second share of its terms; or the third, over a span so long that the nodes could
miss something."""


@dataclass(frozen=True, repr=False)
class Mixture(Law):
    laws: tuple[Law, ...]
    weights: tuple[float, ...]
    name = "mixture"

    def blend(self, cumulatives: Array) -> tuple[Array, Array]:
        """From each part's cumulative hazard [part, ...]: the mixture's, and P(part | X > age)."""
        weights = np.array(self.weights).reshape(-1, *[1] * (cumulatives.ndim - 1))
        least = np.minimum(cumulatives.min(axis=0), 1e300)
        left = weights * np.exp(least - cumulatives)
        total = left.sum(axis=0)
        done = -(weights * np.expm1(-cumulatives)).sum(axis=0)
        cumulative = np.where(done < 0.5, -np.log1p(-done), least - np.log(total))
        return cumulative, np.where(total > 0, left / total, 0.0)

    def hazards(self, age: Array) -> tuple[Array, Array]:
        cumulatives, hazards = map(np.array, zip(*(law.hazards(age) for law in self.laws), strict=True))
        cumulative, shares = self.blend(cumulatives)
        return cumulative, np.where(shares > 0, shares * hazards, 0.0).sum(axis=0)

    def atoms_by_part(self, until: float) -> tuple[Array, Array]:
        """The ages of the point masses, and P(X = age, from this part | X ≥ age) as [part, age]."""
        parts = [law.atoms(until) for law in self.laws]
        ages = np.unique(np.concatenate([ages for ages, _ in parts]))
        chances = np.zeros((len(parts), len(ages)))
        if len(ages):
            for row, (own, chance) in zip(chances, parts, strict=True):
                row[ages.searchsorted(own)] = chance
            before = np.array([law.cumulative_hazard(np.nextafter(ages, -1)) for law in self.laws])
            with np.errstate(all="ignore"):
                chances *= self.blend(before)[1]
        return ages, chances

    def atoms(self, until: float) -> tuple[Array, Array]:
        ages, chances = self.atoms_by_part(until)
        return ages, np.where(ages < self.end, chances.sum(axis=0), 1.0)

    def mean_beyond(self, age: float) -> float:
        return sum(weight * law.mean_beyond(age) for law, weight in zip(self.laws, self.weights, strict=True))

    @property
    def typical(self) -> float:
        return self.laws[int(np.argmax(self.weights))].typical

    @property
    def end(self) -> float:
        return max(law.end for law in self.laws)

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(age for law in self.laws for age in law.breaks)

    @property
    def has_density(self) -> bool:
        return any(law.has_density for law in self.laws)

    @property
    def on_lattice(self) -> bool:
        return all(law.on_lattice for law in self.laws)

    @property
    def endless_atoms(self) -> bool:
        return any(law.endless_atoms for law in self.laws)


@dataclass(frozen=True, repr=False)
class Affine(Law):
    """The law of factor · X + shift."""

    law: Law
    factor: float
    shift: float

    def _outer(self, inner: Any) -> Any:
        return self.factor * inner + self.shift

    @cached_property
    def _marks(self) -> Array:
        atoms = () if self.endless_atoms else self.law.atoms(math.inf)[0]
        return np.unique([0.0, *self.law.breaks, *atoms, min(self.law.end, 1e200)])

    def hazards(self, age: Array) -> tuple[Array, Array]:
        # Round-off must not carry an age across a point mass or a break.
        marks = np.append(self._marks, np.inf)
        piece = np.maximum(self._outer(self._marks).searchsorted(age, "right") - 1, 0)
        inner = np.clip((age - self.shift) / self.factor, marks[piece], np.nextafter(marks[piece + 1], 0))
        cumulative, hazard = self.law.hazards(inner)
        begun = age >= self.shift
        return np.where(begun, cumulative, 0.0), np.where(begun, hazard / self.factor, 0.0)

    def atoms(self, until: float) -> tuple[Array, Array]:
        ages, chances = self.law.atoms(max(until - self.shift, 0) / self.factor * (1 + 1e-12))
        ages = self._outer(ages)
        return ages[ages <= until], chances[ages <= until]

    def mean_beyond(self, age: float) -> float:
        inner = max(age - self.shift, 0) / self.factor
        if not self.endless_atoms:
            return max(self.shift - age, 0) + self.factor * self.law.mean_beyond(inner)
        whole_steps = self.law.mean_beyond(math.ceil(inner)) + -inner % 1 * self.law.survival(inner)
        return max(self.shift - age, 0) + self.factor * whole_steps

    @property
    def typical(self) -> float:
        return self._outer(self.law.typical)

    @property
    def end(self) -> float:
        return self._outer(self.law.end)

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(self._outer(age) for age in (0.0, *self.law.breaks)) if self.has_density else ()

    @property
    def constant_rate(self) -> float | None:
        rate = self.law.constant_rate
        return None if rate is None or self.shift else rate / self.factor

    @property
    def has_density(self) -> bool:
        return self.law.has_density

    @property
    def on_lattice(self) -> bool:
        if self.endless_atoms:
            return self.law.on_lattice and self.factor.is_integer() and self.shift.is_integer()
        return super().on_lattice

    @property
    def endless_atoms(self) -> bool:
        return self.law.endless_atoms

    def __repr__(self) -> str:
        name, by = ("shifted", self.shift) if self.shift else ("scaled", self.factor)
        return f"{name}({self.law!r}, by={repr(by).removesuffix('.0')})"


@dataclass(frozen=True, repr=False)
class Residual(Law):
    """The law of X − age, given that X > age."""

    law: Law
    age: float

    @cached_property
    def _marks(self) -> Array:
        """The ages of `law` at which something jumps, from `age` on."""
        marks = np.array([*self.law.breaks, *self.law.atoms(math.inf)[0], min(self.law.end, 1e200)])
        return np.append(self.age, np.unique(marks[marks > self.age]))

    def hazards(self, age: Array) -> tuple[Array, Array]:
        # Round-off must not carry an age across a point mass or a break.
        marks = np.append(self._marks, np.inf)
        piece = (self._marks - self.age).searchsorted(age, "right") - 1
        inner = np.clip(self.age + age, marks[piece], np.nextafter(marks[piece + 1], 0))
        cumulative, hazard = self.law.hazards(inner)
        gained = cumulative - self._spent
        soon = (gained < _CANCELLED * self._spent) & (piece == 0)
        if soon.any():
            gained[soon] = self._integrated(age[soon], gained[soon])
        return np.maximum(gained, 0), hazard

    @cached_property
    def _spent(self) -> float:
        return float(self.law.cumulative_hazard(self.age))

    def _integrated(self, age: Array, difference: Array) -> Array:
        """The integral of the hazard up to ages before the first mark, where quadrature has more digits."""
        last = np.nextafter(np.append(self._marks, np.inf)[1], 0)
        rough, fine = (
            self.law.hazard(np.minimum(self.age + np.outer(age, (1 + nodes) / 2), last)) @ weights * age / 2
            for nodes, weights in _RULES
        )
        smooth = np.abs(fine - rough) <= _SAME_INTEGRAL * fine
        allowed = np.where(age < self.age, _NEAR_DIFFERENCE, _FAR_DIFFERENCE) * self._spent
        return np.where(smooth & (np.abs(fine - difference) <= allowed), fine, difference)

    def atoms(self, until: float) -> tuple[Array, Array]:
        ages, chances = self.law.atoms(math.inf)
        later = (ages > self.age) & (ages - self.age <= until)
        return ages[later] - self.age, chances[later]

    @cached_property
    def typical(self) -> float:
        """The first of some doubling ages by which the cumulative hazard is 1/2, or else the law's own scale.

        It looks no further than it must, since a formula need not make sense at ages that are never reached.
        """
        longest = min(max(self.law.typical, self.age), self.end)
        scale = 0.5 / hazard if (hazard := float(self.law.hazard(self.age))) > 0 else longest
        age = min(scale, longest) * _EARLY
        while age < longest and self.cumulative_hazard(age) < 0.5:
            age *= 2
        return min(age, longest)

    @property
    def end(self) -> float:
        return self.law.end - self.age

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(age - self.age for age in self.law.breaks if age > self.age)

    @property
    def constant_rate(self) -> float | None:
        return self.law.constant_rate

    @property
    def has_density(self) -> bool:
        return self.law.has_density


@dataclass(frozen=True, repr=False)
class Thinned(Law):
    """A `share` of the hazard of a law with no point mass and no end. In a race, the shares add up to it."""

    law: Law
    share: float

    def hazards(self, age: Array) -> tuple[Array, Array]:
        cumulative, hazard = self.law.hazards(age)
        return self.share * cumulative, self.share * hazard

    @property
    def typical(self) -> float:
        return self.law.typical

    @property
    def breaks(self) -> tuple[float, ...]:
        return self.law.breaks


def mixture(laws: Iterable[Any], weights: Iterable[float]) -> Law:
    """One of `laws`, drawn with these probabilities.

    >>> import fvsmp as fv
    >>> fv.mixture([fv.fixed(1), fv.fixed(5)], [0.75, 0.25]).mean
    2.0
    """
    if not isinstance(laws, Iterable):
        raise InputError(f"laws must be a list of laws, got {laws!r:.60}")
    parts, shares = [as_law(law) for law in laws], probabilities("weights", weights)
    if len(parts) != len(shares):
        raise InputError(f"{len(parts)} laws need {len(parts)} weights, got {len(shares)}")
    used = [index for index, share in enumerate(shares) if share > 0]
    return Mixture(tuple(parts[index] for index in used), tuple(shares[index] for index in used))


def scaled(law: Any, by: float) -> Law:
    """The duration of `law`, multiplied by `by`.

    >>> import fvsmp as fv
    >>> fv.scaled(fv.fixed(2), by=24).mean
    48.0
    """
    result = Affine(as_law(law), duration("by", by), 0.0)
    duration("the scaled duration", result.typical)
    return result


def shifted(law: Any, by: float) -> Law:
    """The duration of `law`, plus `by`.

    >>> import fvsmp as fv
    >>> fv.shifted(fv.empirical([1, 3]), by=10).mean
    12.0
    """
    return Affine(as_law(law), 1.0, number("by", by, low=0) and duration("by", by))
