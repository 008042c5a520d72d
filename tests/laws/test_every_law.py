"""Every law against SciPy or a closed form."""

import pickle
from typing import NamedTuple

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import fvsmp as fv
from fvsmp.files.formulas.scope import Scope
from fvsmp.laws import BY_NAME
from fvsmp.laws.foreign import as_law
from fvsmp.laws.hazard import HazardFunction

AGES = np.array([1e-6, 0.01, 0.3, 0.99, 1, 1.7, 2, 2.5, 3, 4.9, 7, 12, 31])
PHASES = np.array([[-3, 2, 0.5], [0.1, -1, 0.6], [0, 0, -0.4]])


class Truth(NamedTuple):
    law: fv.Law
    survival: object
    density: object
    mean: float


def like(law, reference):
    density = reference.pdf if hasattr(reference.dist, "pdf") else np.zeros_like
    return Truth(law, reference.sf, density, reference.mean())


def points(law, ages, masses):
    return Truth(law, lambda x: np.less.outer(x, ages) @ masses, np.zeros_like, np.dot(ages, masses))


def phases(x):
    return np.array([[0.7, 0.3, 0] @ linalg.expm(PHASES * age) for age in np.ravel(x)])


def stepped(x):
    return np.exp(-0.5 * np.minimum(x, 1) - 2 * np.maximum(x - 3, 0))


LAWS = {
    "exponential": like(fv.exponential(0.4), stats.expon(scale=2.5)),
    "exponential by mean": like(fv.exponential(mean=3), stats.expon(scale=3)),
    "weibull": like(fv.weibull(2.5, 4), stats.weibull_min(2.5, scale=4)),
    "weibull by mean": like(fv.weibull(0.5, mean=6), stats.weibull_min(0.5, scale=3)),
    "gamma": like(fv.gamma(3.5, 0.5), stats.gamma(3.5, scale=0.5)),
    "gamma by rate": like(fv.gamma(0.3, rate=2), stats.gamma(0.3, scale=0.5)),
    "narrow gamma": like(fv.gamma(400, mean=2.4), stats.gamma(400, scale=0.006)),
    "erlang": like(fv.erlang(3, 2), stats.gamma(3, scale=0.5)),
    "erlang by mean": like(fv.erlang(4, mean=2), stats.gamma(4, scale=0.5)),
    "lognormal": like(fv.lognormal(0.5, 0.8), stats.lognorm(0.8, scale=np.exp(0.5))),
    "lognormal by median": like(fv.lognormal(median=2, sigma=1.5), stats.lognorm(1.5, scale=2)),
    "lognormal by cv": like(fv.lognormal(mean=2, cv=1), stats.lognorm(np.log(2) ** 0.5, scale=2**0.5)),
    "lognormal by sd": like(fv.lognormal(mean=2, sd=2), stats.lognorm(np.log(2) ** 0.5, scale=2**0.5)),
    "normal": like(fv.normal(2, 1.5), stats.truncnorm(-2 / 1.5, np.inf, 2, 1.5)),
    "loglogistic": like(fv.loglogistic(3, 2), stats.fisk(3, scale=2)),
    "gompertz": like(fv.gompertz(0.025, 0.125), stats.gompertz(0.2, scale=8)),
    "uniform": like(fv.uniform(0.5, 4), stats.uniform(0.5, 3.5)),
    "fixed": points(fv.fixed(2), [2], [1.0]),
    "fixed at 0": points(fv.fixed(0), [0], [1.0]),
    "empirical": points(fv.empirical([3, 1, 0, 3]), [0, 1, 3], [0.25, 0.25, 0.5]),
    "pmf": points(fv.pmf([0.2, 0, 0.8]), [1, 3], [0.2, 0.8]),
    "geometric": like(fv.geometric(0.3), stats.geom(0.3)),
    "discrete_weibull": Truth(
        fv.discrete_weibull(0.6, 0.9),
        lambda x: 0.6 ** np.floor(x) ** 0.9,
        np.zeros_like,
        (0.6 ** np.arange(9999) ** 0.9).sum(),
    ),
    "phase_type": Truth(
        fv.phase_type([0.7, 0.3, 0], PHASES),
        lambda x: phases(x).sum(axis=1).reshape(np.shape(x)),
        lambda x: phases(x) @ -PHASES.sum(axis=1),
        [0.7, 0.3, 0] @ np.linalg.solve(-PHASES, np.ones(3)),
    ),
    "piecewise_hazard": Truth(
        fv.piecewise_hazard([1, 3], [0.5, 0, 2]),
        stepped,
        lambda x: stepped(x) * np.select([x < 1, x < 3], [0.5, 0], 2),
        2 * (1 - np.exp(-0.5)) + 2.5 * np.exp(-0.5),
    ),
    "mixture": Truth(
        fv.mixture([fv.exponential(2), fv.fixed(2), fv.uniform(0.5, 4)], [0.5, 0.3, 0.2]),
        lambda x: 0.5 * np.exp(-2 * x) + 0.3 * (x < 2) + 0.2 * stats.uniform.sf(x, 0.5, 3.5),
        lambda x: np.exp(-2 * x) + 0.2 * stats.uniform.pdf(x, 0.5, 3.5),
        0.25 + 0.6 + 0.45,
    ),
    "scaled": like(fv.scaled(fv.gamma(2, 1), by=3), stats.gamma(2, scale=3)),
    "scaled sample": points(fv.scaled(fv.empirical([10, 30]), by=0.1), [1, 3], [0.5, 0.5]),
    "shifted": like(fv.shifted(fv.weibull(1.5, 2), by=0.8), stats.weibull_min(1.5, 0.8, 2)),
    "shifted geometric": like(fv.shifted(fv.geometric(0.3), by=2), stats.geom(0.3, loc=2)),
    "hazard on arrays": like(HazardFunction(lambda age: age / 8), stats.weibull_min(2, scale=4)),
    "hazard infinite at 0": like(HazardFunction(Scope({}).value("0.5 / sqrt(age)")), stats.weibull_min(0.5)),
    "hazard with a heavy tail": like(HazardFunction(Scope({}).value("3 / (1 + age)")), stats.lomax(3)),
    "frozen SciPy": like(as_law(stats.invgauss(1.5, scale=2)), stats.invgauss(1.5, scale=2)),
    "bounded SciPy": like(as_law(stats.triang(0.3, 0.5, 4)), stats.triang(0.3, 0.5, 4)),
    "discrete SciPy": like(as_law(stats.poisson(2.5, loc=1)), stats.poisson(2.5, loc=1)),
}
if hasattr(stats, "make_distribution"):
    LAWS["new-style SciPy"] = like(
        as_law(2 * stats.make_distribution(stats.gamma)(a=3)), stats.gamma(3, 0, 2)
    )
NAMED = [name for name in LAWS if "SciPy" not in name and not name.startswith("hazard")]


@pytest.fixture(params=LAWS)
def truth(request):
    return LAWS[request.param]


def test_every_law_of_case_files_is_covered():
    assert set(BY_NAME) <= set(LAWS)


def test_survival_and_cdf(truth):
    survival = truth.survival(AGES)
    assert truth.law.survival(AGES) == pytest.approx(survival, rel=1e-9, abs=1e-300)
    assert truth.law.cdf(AGES) == pytest.approx(1 - survival, abs=1e-11)


def test_density(truth):
    assert truth.law.density(AGES) == pytest.approx(truth.density(AGES), rel=1e-9, abs=1e-300)


def test_mean(truth):
    assert truth.law.mean == pytest.approx(truth.mean, rel=1e-8)


def test_mean_beyond_an_age(truth):
    corners = [0.5, 0.8, 1, 1.7]
    before = integrate.quad(lambda x: float(truth.survival(np.array(x))), 0, 2, points=corners, epsabs=1e-11)[
        0
    ]
    assert truth.law.mean_beyond(2) == pytest.approx(truth.mean - before, rel=1e-7, abs=1e-10)


def test_point_masses_are_the_jumps_of_the_survival(truth):
    ages, chances = truth.law.atoms(10)
    grid = np.arange(11.0)
    jumps = np.where(grid > 0, truth.survival(np.maximum(grid - 1e-12, 0)), 1) - truth.survival(grid)
    masses = np.zeros(11)
    masses[np.round(ages).astype(int)] = chances * truth.law.survival(np.nextafter(ages, -1))
    assert masses == pytest.approx(jumps, abs=1e-10)


def test_extreme_ages_give_probabilities(truth):
    survival = truth.law.survival([-1, 0, 1e-300, 1e-30, 1e3, 1e30, 1e100])
    assert survival[0] == 1
    assert (np.diff(survival) <= 0).all()
    assert 0 <= survival[-1] < 1e-80


def test_shapes_are_kept(truth):
    assert np.ndim(truth.law.survival(1.5)) == 0
    assert truth.law.hazard(AGES[:12].reshape(3, 4)).shape == (3, 4)
    assert truth.law.survival([]).shape == (0,)


@pytest.mark.parametrize("name", NAMED)
def test_a_law_survives_its_repr_and_a_pickle(name):
    law = LAWS[name].law
    assert Scope({}).value(repr(law)) == law == pickle.loads(pickle.dumps(law))


@pytest.mark.parametrize(
    ("law", "age", "cdf"),
    [
        (fv.weibull(3, 1), 1e-20, 1e-60),
        (fv.gamma(3, 1), 1e-20, 1e-60 / 6),
        (fv.lognormal(0, 1), np.exp(-20), special.ndtr(-20)),
        (fv.phase_type([1, 0], [[-1, 1], [0, -2]]), 1e-20, 1e-40),
        (fv.mixture([fv.weibull(3, 1), fv.fixed(1)], [0.5, 0.5]), 1e-20, 5e-61),
        (fv.uniform(0, 2), 1e-20, 5e-21),
    ],
)
def test_the_left_tail_keeps_its_digits(law, age, cdf):
    assert law.cdf(age) == pytest.approx(cdf, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("law", "age", "cumulative", "hazard"),
    [
        (fv.gamma(3, 1), 2000, 2000 - np.log(2002001), 2e6 / 2002001),
        (fv.mixture([fv.exponential(1), fv.exponential(2)], [0.25, 0.75]), 2000, 2000 + np.log(4), 1),
        (fv.phase_type([1, 0], [[-1, 1], [0, -2]]), 600, 600 - np.log(2), 1),
        (HazardFunction(lambda age: 2 * age), 50, 2500, 100),
    ],
)
def test_the_right_tail_outlasts_underflow(law, age, cumulative, hazard):
    assert law.cumulative_hazard(age) == pytest.approx(cumulative, rel=1e-10)
    assert law.hazard(age) == pytest.approx(hazard, rel=1e-10)


@pytest.mark.parametrize(
    "law",
    [
        fv.exponential(0),
        fv.piecewise_hazard([1], [1, 0]),
        as_law(stats.pareto(0.9)),
        as_law(stats.lomax(1)),
        as_law(stats.zipf(1.5)),
        fv.mixture([fv.fixed(1), fv.exponential(0)], [0.9, 0.1]),
    ],
    ids=repr,
)
def test_a_mean_may_be_infinite(law):
    assert law.mean == np.inf


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (as_law(stats.pareto(1.2)), 6),
        (fv.scaled(fv.lognormal(0, 6), by=1), np.exp(18)),
        (fv.scaled(fv.weibull(0.05, 1), by=1), special.gamma(21)),
        (fv.scaled(fv.gamma(1e-4, 1), by=2), 2e-4),
        (fv.scaled(fv.weibull(2000, 3), by=1), 3 * special.gamma(1.0005)),
        (fv.phase_type([1, 0], [[-1e6, 1e6], [0, -1e-6]]), 1e6 + 1e-6),
        (HazardFunction(lambda age: 1e-12 + 0 * age), 1e12),
        (HazardFunction(lambda age: 1e12 + 0 * age), 1e-12),
        (fv.piecewise_hazard([1e-40], [1, 1]), 1),
    ],
    ids=repr,
)
def test_means_of_awkward_laws(law, mean):
    assert law.mean == pytest.approx(mean, rel=1e-7, abs=0)


def test_a_hazard_written_for_one_age_at_a_time():
    law = HazardFunction(lambda age: 2.0 if age > 1 else 0.0)
    assert law.cumulative_hazard([0.5, 3]) == pytest.approx([0, 4], abs=1e-9)


@pytest.mark.parametrize(
    "formula",
    [
        "1e6 * (abs(age / 100 - 3) < 5e-9)",
        "1e6 if age > 300 and age <= 300 + 1e-6 else 0",
        "exp(-((age - 300) / 1e-4)^2) / (1e-4 * sqrt(pi))",
        "exp(-(log(age / 300) / 1e-6)^2) / (age * 1e-6 * sqrt(pi))",
    ],
)
def test_a_narrow_spike_of_hazard_is_found(formula):
    law = HazardFunction(Scope({}).value(formula))
    assert law.cumulative_hazard([299, 1000]) == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize("bounded", [stats.uniform(41, 115), stats.beta(2, 0.7, 41, 115)])
def test_nothing_outlives_the_end_of_a_bounded_scipy_law(bounded):
    assert as_law(bounded).survival([0, 40, 156, 157, 1e9]).tolist() == [1, 1, 0, 0, 0]
    life = fv.mixture([bounded, fv.exponential(mean=500)], [0.5, 0.5])
    unit = fv.solve(fv.Model([fv.Transition("up", "down", life)], "up", ["down"]))
    assert unit.reliability(300) == pytest.approx(np.exp(-0.6) / 2, rel=1e-6)
