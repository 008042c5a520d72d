"""Random numbers, laws and starts. Numbers have few digits, so that a printed model is short and exact."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy import special, stats
from scipy.stats._distr_params import distdiscrete

from verification import lattice, laws
from verification.design import Ages, Formula
from verification.lattice import Steps
from verification.laws import Law

Option = TypeVar("Option")

SCIPY_STEPS = [
    (name, tuple(shapes))
    for name, shapes in distdiscrete
    if isinstance(name, str) and getattr(stats, name).support(*shapes)[0] >= 0
]


def short(number: float, digits: int = 3) -> float:
    return float(f"{number:.{digits}g}")


class Dice:
    """The methods that give a law take its typical duration."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)

    def chance(self, probability: float) -> bool:
        return bool(self._random.random() < probability)

    def whole(self, low: int, high: int) -> int:
        return int(self._random.integers(low, high + 1))

    def between(self, low: float, high: float, digits: int = 3) -> float:
        """Uniform in the logarithm."""
        return short(low * (high / low) ** self._random.random(), digits)

    def pick(self, options: Sequence[Option]) -> Option:
        return options[self.whole(0, len(options) - 1)]

    def shuffled(self, options: Sequence[Option]) -> list[Option]:
        return [options[k] for k in self._random.permutation(len(options))]

    def make(self, *makers: Callable[[], Any]) -> Any:
        return self.pick(makers)()

    def split(self) -> tuple[float, float]:
        """Two probabilities whose sum is exactly 1. The second may be rare."""
        second = self.whole(1, 7) / 8 if self.chance(0.8) else 2.0 ** -self.whole(7, 36)
        return 1 - second, second

    def split_by_age(self, scale: float) -> tuple[Formula, Formula]:
        scale = self.between(scale / 3, 3 * scale)
        fading = f"np.exp(-age / {scale})", f"-np.expm1(-age / {scale})"
        slow = f"{scale} / ({scale} + age)", f"age / ({scale} + age)"
        first, second = self.pick([fading, slow])
        return Formula(first), Formula(second)

    def exponential(self, mean: float) -> Law:
        return laws.exponential(short(1 / mean))

    def erlang(self, mean: float) -> Law:
        stages = self.whole(2, 4)
        return laws.erlang(stages, short(stages / mean))

    def phase_type(self, mean: float) -> Law:
        rates = [self.between(0.2 / mean, 3 / mean) for _ in range(3)]
        return self.pick([self.exponential(mean), self.erlang(mean), laws.coxian(*rates)])

    def gamma(self, mean: float, low: float = 0.3, high: float = 4) -> Law:
        shape = self.between(low, high)
        return laws.gamma(shape, short(shape / mean))

    def transformable(self, mean: float) -> Law:
        return self.make(
            lambda: self.gamma(mean),
            lambda: self.gamma(mean, 0.15, 0.9),
            lambda: laws.mixture(self.gamma(mean), self.gamma(30 * mean), self.split()[1]),
            lambda: laws.levy(short(mean / 2)) if self.chance(0.4) else self.exponential(mean),
        )

    def delayed(self, mean: float) -> Law:
        """Its delays are whole numbers."""
        delay = float(self.whole(1, 2))
        return self.make(
            lambda: laws.fixed(delay),
            lambda: laws.shifted(self.gamma(mean), delay),
            lambda: laws.uniform(delay, delay + self.whole(1, 2)),
            lambda: laws.empirical(delay, delay + 1),
            lambda: laws.mixture(self.gamma(mean), laws.fixed(delay), 0.25),
            lambda: self.gamma(mean),
        )

    def smooth(self, scale: float) -> Law:
        return self.make(
            lambda: self.exponential(scale),
            lambda: self.gamma(scale, 1.2, 30),
            lambda: laws.weibull(self.between(1.1, 5), short(scale)),
            lambda: laws.lognormal(short(scale), self.between(0.2, 1.2)),
        )

    def uneven(self, scale: float) -> Law:
        at = self.between(0.3 * scale, 1.5 * scale)
        return self.make(
            lambda: self.smooth(scale),
            lambda: laws.fixed(at),
            lambda: laws.empirical(at, short(2.3 * at)),
            lambda: laws.uniform(at, short(at + scale)),
            lambda: laws.shifted(self.gamma(scale, 0.5), at),
            lambda: laws.piecewise_hazard(at, short(0.5 / scale), self.between(0.01 / scale, 100 / scale)),
            lambda: laws.mixture(self.smooth(scale), laws.lognormal(at, self.between(1e-3, 0.1)), 0.25),
        )

    def heavy(self, scale: float) -> Law:
        return self.make(
            lambda: laws.weibull(self.between(0.25, 0.9), short(scale)),
            lambda: laws.lognormal(short(scale), self.between(1.5, 2.5)),
            lambda: laws.lomax_hazard(self.between(1.1, 3), short(scale)),
            lambda: laws.mixture(self.smooth(scale), self.gamma(1e6 * scale), self.between(1e-12, 1e-4)),
        )

    def formula(self, scale: float) -> Law:
        rate = short(1 / scale)
        return self.make(
            lambda: laws.lomax_hazard(self.between(0.6, 4), short(scale)),
            lambda: laws.loglogistic_hazard(self.between(0.8, 9), short(scale)),
            lambda: laws.gompertz_hazard(self.between(rate / 100, rate), rate),
            lambda: laws.settling_hazard(rate, self.between(rate / 30, 30 * rate), short(scale)),
            lambda: laws.seasonal_hazard(rate, self.between(0.2, 0.9), self.between(scale, 4 * scale)),
        )

    def life(self, scale: float) -> Law:
        """A law with a density, of those that engineers use."""
        scale = short(scale)
        return self.make(
            lambda: laws.weibull(self.between(0.6, 6), scale),
            lambda: laws.weibull(self.between(1.1, 4), scale),
            lambda: laws.lognormal(scale, self.between(0.25, 1.2)),
            lambda: self.gamma(scale, 0.7, 12),
            lambda: laws.loglogistic(self.between(2.5, 7), scale),
            lambda: laws.uniform(self.between(0.1 * scale, 0.8 * scale), short(1.5 * scale)),
        )

    def repair(self, scale: float) -> Law:
        return laws.fixed(short(scale)) if self.chance(0.2) else self.life(scale)

    def young(self, law: Law) -> float:
        """An age that the law allows."""
        return self.between(0.05 * max(law.marks), 0.9 * max(law.marks))

    def endless_steps(self, mean: float) -> Steps:
        """A discrete law that allows any age."""
        shape = self.between(0.8 if mean < 100 else 1, 2.5)
        return self.make(
            lambda: lattice.geometric(short(1 / (1 + mean))),
            lambda: lattice.discrete_weibull(1 - short((1 + mean) ** -shape, 2), shape),
        )

    def steps(self, mean: float) -> Steps:
        return self.make(
            lambda: self.endless_steps(mean),
            lambda: lattice.scipy_steps(*self.pick(SCIPY_STEPS)),
            lambda: self.pick([lattice.fixed(self.whole(1, 9)), lattice.pmf([0.125, 0, 0.5, 0.375])]),
        )

    def one_age(self, oldest: float) -> Ages:
        age = self.between(oldest / 20, oldest)
        return Ages(str(age), (age,), (1.0,))

    def sampled_ages(self, oldest: float, whole: bool = False) -> Ages:
        ages = [self.between(oldest / 20, oldest) for _ in range(2)]
        ages = [int(age) + 1 for age in ages] if whole else ages
        ages[1] += ages[0] == ages[1]
        return Ages(f"fv.empirical({ages})", tuple(ages), (0.5, 0.5))

    def spread_ages(self, oldest: float) -> Ages:
        """Gauss nodes stand for the uniform law, so what depends on the age must be smooth."""
        low = self.between(oldest / 20, oldest / 2)
        nodes, weights = special.roots_legendre(24)
        return Ages(f"fv.uniform({low}, {2 * low})", tuple(low * (3 + nodes) / 2), tuple(weights / 2))
