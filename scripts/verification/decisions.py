"""References for decisions: optima by quadrature, and derivatives and spreads in closed form."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import optimize, special, stats

import fvsmp as fv
from verification import fits


def replacement(T=1000.0, shape=2.5, scale=1000.0, failure=5.0):
    """A unit is replaced at the age T for 1, or on failure."""
    transitions = [
        fv.Transition("up", "failed", fv.weibull(shape, scale)),
        fv.Transition("up", "planned", fv.fixed(T)),
        *(fv.Transition(state, "up", fv.fixed(0)) for state in ("failed", "planned")),
    ]
    cost = fv.Reward(transitions={("up", "failed"): failure, ("up", "planned"): 1})
    return fv.Case(
        fv.Model(transitions, "up", [], rewards={"cost": cost}), [fv.Measure("steady_reward", reward="cost")]
    )


def cost_rate(T, shape=2.5, scale=1000.0, failure=5.0):
    hazard = (T / scale) ** shape
    cycle = scale * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, hazard)
    return (1 - (failure - 1) * np.expm1(-hazard)) / cycle


def best_age(shape=2.5, scale=1000.0, failure=5.0):
    """Where the cost rate equals the cost of going on for a moment longer."""

    def gap(T):
        return (failure - 1) * shape / scale * (T / scale) ** (shape - 1) - cost_rate(
            T, shape, scale, failure
        )

    return optimize.brentq(gap, 1e-4 * scale, 1e3 * scale, rtol=1e-13)


def optimum_is_right(seed):
    rng = np.random.default_rng(seed)
    own = {
        "shape": rng.uniform(1.6, 6),
        "scale": 10 ** rng.uniform(-3, 6),
        "failure": 10 ** rng.uniform(0.5, 3),
    }
    age = best_age(**own)
    low, high = age / 10 ** rng.uniform(0.1, 3) * (rng.random() < 0.8), age * 10 ** rng.uniform(0.1, 3)
    best = fv.optimise(replacement, {"T": (low, high)}, minimise=1, parameters=own, workers=1)
    return [
        abs(best.parameters["T"] / age - 1) < 1e-4 and abs(best.value - cost_rate(age, **own)) <= best.error
    ]


def unit(shape=2.0, scale=1000.0, repair=8.0, t=700.0):
    wear, mend = fv.weibull(shape, scale), fv.lognormal(mean=repair, cv=0.5)
    model = fv.Model([fv.Transition("up", "down", wear), fv.Transition("down", "up", mend)], "up", ["down"])
    return fv.Case(
        model, [fv.Measure("steady_unavailability"), fv.Measure("unreliability", t=t), fv.Measure("mttf")]
    )


def unit_measures(shape, scale, repair, t):
    life = scale * special.gamma(1 + 1 / shape)
    return np.array([repair / (life + repair), -np.expm1(-((t / scale) ** shape)), life])


def slopes_are_within_errors(seed):
    """Against the complex step, which has no cancellation."""
    rng = np.random.default_rng(seed)
    scale = 10 ** rng.uniform(-3, 6)
    own = {"shape": 10 ** rng.uniform(-0.4, 0.9), "scale": scale, "repair": scale * 10 ** rng.uniform(-6, 0)}
    own["t"] = scale * 10 ** rng.uniform(-1, 0.2)
    found, hits = fv.sensitivity(unit, parameters=own, workers=1), []
    for name, value in own.items():
        exact = unit_measures(**{**own, name: value * (1 + 1e-9j)}).imag / (1e-9 * value)
        hits += [
            abs(one.derivatives[name] - x) <= one.derivative_errors[name]
            for one, x in zip(found.results, exact, strict=True)
        ]
    return hits


def spreads_are_within_errors(seed):
    """Against a million Sobol points of the closed forms. An error is a 99% half-width."""
    rng = np.random.default_rng(seed)
    sigmas, correlation = rng.uniform(0.05, [0.3, 0.6, 1.0]), rng.uniform(-0.9, 0.9)
    medians = {"shape": 2.0, "scale": 1000.0, "repair": 8.0}
    laws = {
        name: fv.lognormal(median=x, sigma=s) for (name, x), s in zip(medians.items(), sigmas, strict=True)
    }
    pair = [{"between": ["shape", "scale"], "value": correlation}]
    found = fv.uncertainty(unit, laws, correlations=pair, points=256, seed=seed, workers=1)
    scores = special.ndtri(stats.qmc.Sobol(3, seed=seed).random_base2(20) + 2.0**-31).T
    scores[1] = correlation * scores[0] + np.sqrt(1 - correlation**2) * scores[1]
    values = unit_measures(
        *(np.array([*medians.values()])[:, None] * np.exp(sigmas[:, None] * scores)), 700.0
    )
    hits = []
    for one, own in zip(found.results, values, strict=True):
        exact = dict(
            zip(
                ("mean", "low", "median", "high"),
                [own.mean(), *np.quantile(own, [0.05, 0.5, 0.95])],
                strict=True,
            )
        )
        hits += [abs(getattr(one, key) - x) <= one.errors[key] for key, x in exact.items()]
    return hits


def availability_is_covered(seed, laws=None, points=128):
    """By `fit` and `uncertainty`: whether the 90% interval holds the true long-run availability."""
    *truths, units, window = fits.LOGS["wear"]
    log = fits.random_log(
        *(fits.DISTRIBUTIONS[name](**own) for name, own in truths), units, window, np.random.default_rng(seed)
    )
    life, repair = 1000 * special.gamma(1.5), np.exp(2 + 0.8**2 / 2)
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "fitted.toml")
        fv.fit(log, laws, start=0, end=window, units=units).save(case)
        (found,) = fv.uncertainty(
            case, measures="steady_availability", points=points, seed=seed, workers=1
        ).results
    return [found.low <= life / (life + repair) <= found.high]
