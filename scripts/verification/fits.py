"""References for fitting: likelihoods from SciPy's distributions, and logs from known laws."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

import fvsmp as fv


class Gompertz(NamedTuple):
    """SciPy's has no falling hazard."""

    rate: float
    growth: float

    def logsf(self, x):
        return -self.rate * np.expm1(self.growth * x) / self.growth

    def logpdf(self, x):
        return np.log(self.rate) + self.growth * x + self.logsf(x)

    def isf(self, share):
        return np.log1p(-np.log(share) * self.growth / self.rate) / self.growth


class CutNormal(NamedTuple):
    mean: float
    sd: float

    def logsf(self, x):
        return stats.norm.logsf(x, self.mean, self.sd) - stats.norm.logsf(0, self.mean, self.sd)

    def logpdf(self, x):
        return stats.norm.logpdf(x, self.mean, self.sd) - stats.norm.logsf(0, self.mean, self.sd)

    def isf(self, share):
        return stats.norm.isf(share * stats.norm.sf(0, self.mean, self.sd), self.mean, self.sd)


class Unfrozen(NamedTuple):
    """Freezing a distribution costs more than evaluating it."""

    kind: stats.rv_continuous
    shapes: tuple
    scale: float

    def logsf(self, x):
        return self.kind.logsf(x, *self.shapes, scale=self.scale)

    def logpdf(self, x):
        return self.kind.logpdf(x, *self.shapes, scale=self.scale)

    def isf(self, share):
        return self.kind.isf(share, *self.shapes, scale=self.scale)


DISTRIBUTIONS = {
    "exponential": lambda rate: Unfrozen(stats.expon, (), 1 / rate),
    "weibull": lambda shape, scale: Unfrozen(stats.weibull_min, (shape,), scale),
    "gamma": lambda shape, scale: Unfrozen(stats.gamma, (shape,), scale),
    "lognormal": lambda mu, sigma: Unfrozen(stats.lognorm, (sigma,), np.exp(mu)),
    "loglogistic": lambda shape, scale: Unfrozen(stats.fisk, (shape,), scale),
    "normal": CutNormal,
    "gompertz": Gompertz,
}
SIGNED = ("mu", "growth")
_ROOTS, _WEIGHTS = special.roots_sh_legendre(150)
NODES, WEIGHTS = _ROOTS**12, 12 * _ROOTS**11 * _WEIGHTS
"""Gauss's rule in the twelfth root of the age, which tames a density that is infinite at 0."""


def random_parameters(name, rng, scale=1.0):
    shape, scale = np.exp(rng.uniform(-0.7, 2)), scale * np.exp(rng.uniform(-0.5, 0.5))
    return {
        "exponential": {"rate": 1 / scale},
        "lognormal": {"mu": np.log(scale), "sigma": 1 / shape},
        "normal": {"mean": scale, "sd": scale / (1.5 + shape)},
        "gompertz": {"rate": np.exp(-shape) / scale, "growth": shape / scale},
        "gamma": {"shape": shape, "scale": scale / shape},
    }.get(name, {"shape": shape, "scale": scale})


def random_table(name, truths, rng, size, kernel=False, brackets=False, entries=False):
    """Lifetimes with a mode for each of `truths`, and survivors."""
    times = np.array([DISTRIBUTIONS[name](**own).isf(rng.random(size)) for own in truths])
    way = rng.integers(len(truths), size=size) if kernel else times.argmin(axis=0)
    time = times[way, np.arange(size)]
    typical = np.median(time)
    entry = typical * rng.random(size) * (rng.random(size) < 0.5 * entries)
    limit = entry + typical * rng.exponential(2, size)
    step = typical / 2
    lower, upper = time.copy(), time.copy()
    if brackets:
        is_inspected = (rng.random(size) < 0.5) & (entry == 0)
        limit[is_inspected] = np.ceil(limit / step)[is_inspected] * step
        lower[is_inspected] = np.floor(time / step)[is_inspected] * step
        upper[is_inspected] = lower[is_inspected] + step
    survived = time > limit
    table = {
        "lower": np.where(survived, limit, lower),
        "upper": np.where(survived, np.inf, upper),
        "entry": entry,
        "mode": np.where(survived, "", np.char.add("m", way.astype(str))),
    }
    return {key: column[time > entry] for key, column in table.items()}


def log_likelihood(table, laws, probabilities=None):
    """`laws` are by mode. With `probabilities` they are drawn, and otherwise they race."""

    def log_survival(x):
        each = np.array([law.logsf(x) for law in laws.values()])
        return each.sum(axis=0) if probabilities is None else np.log(np.array(probabilities) @ np.exp(each))

    def log_density(k, law, x):
        if probabilities is None:
            return law.logpdf(x) + sum(other.logsf(x) for other in laws.values() if other is not law)
        return law.logpdf(x) + np.log(probabilities[k])

    lower, upper = table["lower"], table["upper"]
    total = log_survival(lower[np.isinf(upper)]).sum() - log_survival(table["entry"]).sum()
    for k, (mode, law) in enumerate(laws.items()):
        total += log_density(k, law, lower[(table["mode"] == mode) & (lower == upper)]).sum()
        own = (table["mode"] == mode) & (lower < upper)
        pairs, counts = np.unique(np.c_[lower[own], upper[own]], axis=0, return_counts=True)
        a, b = pairs.T
        if probabilities is None and len(laws) > 1:
            masses = (b - a) * (WEIGHTS @ np.exp(log_density(k, law, a + np.outer(NODES, b - a))))
        else:
            masses = (np.exp(law.logsf(a)) - np.exp(law.logsf(b))) * (
                probabilities[k] if probabilities else 1
            )
        total += counts @ np.log(masses)
    return total


class Surface:
    """The reference likelihood around a fit, over its parameters in turn and then all but one probability."""

    def __init__(self, table, done):
        self.table, self.laws = table, done.laws
        self.is_drawn = done.laws[0].probability is not None
        self.names = [(own, key) for own in done.laws for key in own.parameters]
        self.names += [(own, "probability") for own in done.laws[1:] if self.is_drawn]
        self.found = np.array([own.parameters.get(key, own.probability) for own, key in self.names])
        self.errors = np.array([own.standard_errors[key] for own, key in self.names])

    def __call__(self, values):
        values = iter(values)
        laws = {
            own.target: DISTRIBUTIONS[own.name](*(next(values) for _ in own.parameters)) for own in self.laws
        }
        others = list(values)
        with np.errstate(all="ignore"):
            value = log_likelihood(self.table, laws, [1 - sum(others), *others] if self.is_drawn else None)
        return value if np.isfinite(value) else -1e12

    def newton(self, step=2e-4):
        """The step to the maximum in standard errors, and the standard errors there."""
        steps = step * np.diag(np.minimum(self.errors, np.abs(self.found) + self.errors / 10))
        at = self.found
        slope = np.array([self(at + a) - self(at - a) for a in steps]) / 2
        bend = np.zeros((len(at), len(at)))
        for i, a in enumerate(steps):
            for j, b in enumerate(steps[: i + 1]):
                bend[i, j] = bend[j, i] = (
                    self(at + a - b) + self(at - a + b) - self(at + a + b) - self(at - a - b)
                ) / 4
        inverse = np.linalg.inv(bend)
        return inverse @ slope * np.diag(steps) / self.errors, np.sqrt(np.diag(inverse)) * np.diag(steps)

    def highest(self, rng, starts):
        """The best of many searches from random points."""
        is_positive = np.array([key not in SIGNED for _, key in self.names])
        is_share = np.array([key == "probability" for _, key in self.names])
        sizes = np.array(
            [1 if key == "mu" else abs(x) for (_, key), x in zip(self.names, self.found, strict=True)]
        )

        def depth(x):
            values = np.where(is_positive, self.found * np.exp(x), self.found + sizes * x)
            values[is_share] = np.exp(x[is_share]) / (1 + np.exp(x[is_share]).sum())
            return -self(values)

        bounds = [(-12, 12)] * len(self.found)
        searches = (
            optimize.minimize(depth, rng.normal(size=len(sizes)), bounds=bounds) for _ in range(starts)
        )
        return -min(search.fun for search in searches)


def random_log(life, repair, units, window, rng):
    """The outages of units that are new at 0, as far as they are known at the end of the window."""
    rows = []
    for unit in range(units):
        now = life.isf(rng.random())
        while now < window:
            end = now + repair.isf(rng.random())
            rows.append((unit, now, end if end < window else np.nan))
            now = end + life.isf(rng.random())
    return dict(zip(("unit", "start", "end"), np.array(rows).T, strict=True))


LOGS = {
    "wear": (
        ("weibull", {"shape": 2.0, "scale": 1000.0}),
        ("lognormal", {"mu": 2.0, "sigma": 0.8}),
        30,
        4000,
    ),
    "early": (
        ("weibull", {"shape": 0.7, "scale": 3000.0}),
        ("gamma", {"shape": 2.0, "scale": 9.0}),
        80,
        2000,
    ),
    "few": (("weibull", {"shape": 1.5, "scale": 5000.0}), ("exponential", {"rate": 0.05}), 40, 3000),
}
"""The life, the repair, the number of units, and the window."""


def covered(kind, seed, are_new=True):
    """Whether each parameter's 95% interval holds its true value, and whether a trend was reported."""
    from fvsmp.fitting.doubts import doubts_of_renewal
    from fvsmp.fitting.fits import quiet_fit
    from fvsmp.fitting.records.options import FitOptions

    *truths, units, window = LOGS[kind]
    laws = [DISTRIBUTIONS[name](**own) for name, own in truths]
    log = random_log(*laws, units, window, np.random.default_rng(seed))
    options = FitOptions(start=0, units=units, end=window) if are_new else FitOptions(end=window)
    hits = []
    for way, (name, truth) in enumerate(truths):
        done = quiet_fit(log, name, False, 0.95, options)
        hits += [low <= truth[key] <= high for key, (low, high) in done.laws[way].intervals.items()]
    return hits, any(doubts_of_renewal(done._data))


def disagreements(seed, starts=0):
    """Of a random table: how a fit differs from the reference, or None if it has no maximum."""
    rng = np.random.default_rng(seed)
    name = list(DISTRIBUTIONS)[seed % len(DISTRIBUTIONS)]
    ways, kernel = rng.integers(2, 4) if starts else rng.integers(1, 4), bool(starts or rng.random() < 0.4)
    scale = 10 ** rng.uniform(-6, 8)
    truths = [
        random_parameters(name, rng, scale * (10 ** rng.uniform(-1, 1) if starts else 1)) for _ in range(ways)
    ]
    size = rng.choice([60, 300] if starts else [60, 400, 5000])
    table = random_table(name, truths, rng, size, kernel, *(rng.random(2) < 0.5))
    try:
        done = fv.fit(table, name, kernel=kernel)
    except fv.InputError:
        return None
    surface = Surface(table, done)
    if starts:
        gain = surface.highest(rng, starts) - done.log_likelihood
        return [f"a maximum is higher by {gain:.3g}"] * int(gain > 1e-3)
    move, errors = surface.newton()
    checks = {
        "the log-likelihood": abs(surface(surface.found) - done.log_likelihood) / 1e-4,
        "the estimate": np.abs(move).max() / 1e-3,
        "a standard error": np.abs(errors / surface.errors - 1).max() / 2e-3,
    }
    return [
        f"{what} is {excess:.2g} times further off than allowed"
        for what, excess in checks.items()
        if not excess < 1
    ]
