"""The laws of continuous time, written again from their closed forms.

Each has its survival S and density f, and where they are known, the terms of its Laplace transform

    E exp(−s X) = Σ exp(−s · delay) · factor(s),

and its phases (α, T), for which S(x) = α exp(T x) 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
from scipy import special

from verification.integrals import Array, Function


class Term(NamedTuple):
    delay: float
    factor: Callable[[Any], Any]


class Phases(NamedTuple):
    """The `start` [phase], the rates of the `moves` [phase, phase], and those of the `exits` [phase]."""

    start: Array
    moves: Array
    exits: Array


class Atom(NamedTuple):
    age: float
    mass: float


@dataclass(frozen=True, eq=False)
class Law:
    """`code` makes the same law in the solver. `marks` are its kinks, and a typical duration comes first."""

    code: str
    survival: Function
    density: Function
    marks: tuple[float, ...]
    atoms: tuple[Atom, ...] = ()
    rate: float | None = None
    hazard: Function | None = None
    terms: tuple[Term, ...] = ()
    phases: Phases | None = None
    rougher: "Law | None" = None
    """A law that is itself computed has a rougher twin, so that its error reaches each reference."""


def _from_hazard(code: str, hazard: Function, cumulative: Function, *marks: float) -> Law:
    def survival(age: Array) -> Array:
        return np.exp(-cumulative(age))

    def density(age: Array) -> Array:
        left = survival(age)
        return np.where(left > 0, hazard(age) * left, 0.0)

    return Law(code, survival, density, marks, hazard=hazard)


def gamma(shape: float, rate: float) -> Law:
    def density(age: Array) -> Array:
        return rate * np.exp(special.xlogy(shape - 1, rate * age) - rate * age - special.gammaln(shape))

    return Law(
        f"fv.gamma(shape={shape}, rate={rate})",
        lambda age: special.gammaincc(shape, rate * age),
        density,
        marks=(shape / rate,),
        terms=(Term(0.0, lambda s: (1 + s / rate) ** -shape),),
    )


def erlang(stages: int, rate: float) -> Law:
    unit = np.eye(stages)
    phases = Phases(unit[0], rate * np.eye(stages, k=1), rate * unit[-1])
    return replace(gamma(stages, rate), code=f"fv.erlang({stages}, rate={rate})", phases=phases)


def exponential(rate: float) -> Law:
    return replace(erlang(1, rate), code=f"fv.exponential({rate})", rate=rate)


def coxian(first: float, onward: float, second: float) -> Law:
    """The first phase ends at the rate `first`, or passes `onward` to one that ends at the rate `second`."""
    slow, fast = sorted([first + onward, second])

    def in_second(age: Array) -> Array:
        return onward * age * np.exp(-slow * age) * special.exprel((slow - fast) * age)

    return Law(
        f"fv.phase_type([1, 0], [[-{first} - {onward}, {onward}], [0, -{second}]])",
        lambda age: np.exp(-(first + onward) * age) + in_second(age),
        lambda age: first * np.exp(-(first + onward) * age) + second * in_second(age),
        marks=(1 / fast, 1 / slow),
        phases=Phases(np.array([1.0, 0.0]), np.array([[0, onward], [0, 0]]), np.array([first, second])),
    )


def weibull(shape: float, scale: float) -> Law:
    return _from_hazard(
        f"fv.weibull({shape}, {scale})",
        lambda age: shape / scale * (age / scale) ** (shape - 1),
        lambda age: (age / scale) ** shape,
        scale,
    )


def lognormal(median: float, sigma: float) -> Law:
    def density(age: Array) -> Array:
        return np.exp(-0.5 * (np.log(age / median) / sigma) ** 2) / (age * sigma * np.sqrt(2 * np.pi))

    code = f"fv.lognormal(median={median}, sigma={sigma})"
    return Law(code, lambda age: special.ndtr(-np.log(age / median) / sigma), density, (median,))


def loglogistic(shape: float, scale: float) -> Law:
    return replace(loglogistic_hazard(shape, scale), code=f"fv.loglogistic({shape}, {scale})")


def levy(scale: float) -> Law:
    return Law(
        f"stats.levy(scale={scale})",
        lambda age: special.erf(np.sqrt(scale / (2 * age))),
        lambda age: np.sqrt(scale / (2 * np.pi * age**3)) * np.exp(-scale / (2 * age)),
        marks=(scale,),
        terms=(Term(0.0, lambda s: mp.exp(-mp.sqrt(2 * scale * s))),),
    )


def uniform(low: float, high: float) -> Law:
    width = high - low
    return Law(
        f"fv.uniform({low}, {high})",
        lambda age: np.clip((high - age) / width, 0, 1),
        lambda age: ((low <= age) & (age < high)) / width,
        marks=(low, high),
        terms=(Term(low, lambda s: 1 / (s * width)), Term(high, lambda s: -1 / (s * width))),
    )


def empirical(*samples: float) -> Law:
    mass = 1 / len(samples)
    return Law(
        f"fv.empirical({list(samples)})",
        lambda age: sum(mass * (age < sample) for sample in samples),
        np.zeros_like,
        marks=samples,
        atoms=tuple(Atom(sample, mass) for sample in samples),
        terms=tuple(Term(sample, lambda s: mass) for sample in samples),
    )


def fixed(delay: float) -> Law:
    return replace(empirical(delay), code=f"fv.fixed({delay})")


def shifted(law: Law, by: float) -> Law:
    """For a law without atoms."""
    return Law(
        f"fv.shifted({law.code}, {by})",
        lambda age: np.where(age > by, law.survival(np.abs(age - by)), 1.0),
        lambda age: np.where(age > by, law.density(np.abs(age - by)), 0.0),
        marks=(*(mark + by for mark in law.marks), by),
        terms=tuple(Term(delay + by, factor) for delay, factor in law.terms),
    )


def mixture(usual: Law, other: Law, chance: float) -> Law:
    """The `other` law is drawn with this chance."""
    parts = [(usual, 1 - chance), (other, chance)]

    def weighted(term: Term, weight: float) -> Term:
        return Term(term.delay, lambda s: weight * term.factor(s))

    terms = tuple(weighted(term, weight) for law, weight in parts for term in law.terms)
    return Law(
        f"fv.mixture([{usual.code}, {other.code}], [1 - {chance}, {chance}])",
        lambda age: sum(weight * law.survival(age) for law, weight in parts),
        lambda age: sum(weight * law.density(age) for law, weight in parts),
        marks=usual.marks + other.marks,
        atoms=tuple(Atom(age, weight * mass) for law, weight in parts for age, mass in law.atoms),
        terms=terms if usual.terms and other.terms else (),
    )


def hidden(law: Law) -> Law:
    """The same law, of which the solver sees only the hazards."""
    return replace(law, code=f"Hidden({law.code})")


def time_left(law: Law, age: float, speed: float) -> Law:
    """The time until a clock of this age fires, at a speed above 0. It is for references only."""
    alive = float(law.survival(np.array([age]))[0]) if age else 1.0
    return Law(
        "",
        lambda time: law.survival(age + speed * time) / alive,
        lambda time: speed * law.density(age + speed * time) / alive,
        marks=tuple((mark - age) / speed for mark in law.marks if mark > age) or (law.marks[0] / speed,),
        atoms=tuple(Atom((at - age) / speed, mass / alive) for at, mass in law.atoms if at > age),
    )


def piecewise_hazard(change: float, before: float, after: float) -> Law:
    return _from_hazard(
        f"fv.piecewise_hazard([{change}], [{before}, {after}])",
        lambda age: np.where(age < change, before, after),
        lambda age: before * np.minimum(age, change) + after * np.maximum(age - change, 0),
        change,
        change + 1 / after,
    )


def _formula(text: str, cumulative: Function, scale: float) -> Law:
    """The solver gets the hazard as a function, and has to integrate it."""
    code = f"lambda age: {text}"
    return _from_hazard(code, eval(code, {"np": np}), cumulative, scale)


def lomax_hazard(index: float, scale: float) -> Law:
    return _formula(f"{index} / ({scale} + age)", lambda age: index * np.log1p(age / scale), scale)


def loglogistic_hazard(shape: float, scale: float) -> Law:
    text = f"{shape} / {scale} * (age / {scale}) ** ({shape} - 1) / (1 + (age / {scale}) ** {shape})"
    return _formula(text, lambda age: np.log1p((age / scale) ** shape), scale)


def gompertz_hazard(rate: float, growth: float) -> Law:
    text = f"{rate} * np.exp({growth} * age)"
    return _formula(text, lambda age: rate / growth * np.expm1(growth * age), 1 / (rate + growth))


def settling_hazard(first: float, last: float, scale: float) -> Law:
    text = f"{last} + ({first} - {last}) * np.exp(-age / {scale})"
    return _formula(text, lambda age: last * age - (first - last) * scale * np.expm1(-age / scale), scale)


def seasonal_hazard(rate: float, swing: float, period: float) -> Law:
    def cumulative(age: Array) -> Array:
        return rate * (age + swing * period / np.pi * np.sin(np.pi * age / period) ** 2)

    return _formula(f"{rate} * (1 + {swing} * np.sin(2 * np.pi * age / {period}))", cumulative, 1 / rate)
