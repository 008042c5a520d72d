"""Estimates against closed forms, SciPy's distributions, and the laws that made the data."""

import math

import numpy as np
import pytest
from scipy import optimize, stats
from verification import fits

import fvsmp as fv

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TIMES = np.random.default_rng(1).weibull(2.5, 40) * 100
SEEN = np.random.default_rng(2).random(40) < 0.7


def test_a_constant_rate_is_events_over_exposure(fit):
    table = {"time": [10, 20, 30, 40], "event": [1, 0, 1, 0], "count": [2, 1, 1, 5], "entry": [0, 5, 0, 30]}
    done = fit(table)
    (life,) = done.laws
    rate = 3 / (20 + 15 + 30 + 50)
    assert (life.events, life.censored) == (3, 6)
    assert life.parameters["rate"] == pytest.approx(rate, rel=1e-7)
    assert life.standard_errors["rate"] == pytest.approx(rate / math.sqrt(3), rel=1e-4)
    assert life.intervals["rate"] == pytest.approx(
        rate * np.exp(np.array([-1, 1]) * 1.959964 / 3**0.5), rel=1e-4
    )
    assert done.log_likelihood == pytest.approx(3 * math.log(rate) - 3)
    assert done.aic == pytest.approx(2 - 2 * done.log_likelihood)


def test_a_lognormal_law_has_the_moments_of_the_logarithms(fit):
    (life,) = fit(TIMES, "lognormal").laws
    mu, sigma = np.log(TIMES).mean(), np.log(TIMES).std()
    assert life.parameters == pytest.approx({"mu": mu, "sigma": sigma}, rel=1e-7)
    assert life.standard_errors == pytest.approx({"mu": sigma / 40**0.5, "sigma": sigma / 80**0.5}, rel=1e-4)


@pytest.mark.parametrize(("shape", "size"), [(0.08, 50), (2, 50), (3000, 50), (2, 30_000)])
def test_a_weibull_shape_solves_its_profile_equation(fit, shape, size):
    rng = np.random.default_rng(size)
    times, seen = rng.weibull(shape, size), rng.random(size) < 0.6
    logs = np.log(times / times.max())
    found = optimize.brentq(
        lambda k: np.average(logs, weights=np.exp(k * logs)) - 1 / k - logs[seen].mean(), 0.01, 1e5
    )
    assert fit({"time": times, "event": seen}, "weibull").laws[0].parameters["shape"] == pytest.approx(
        found, rel=1e-6
    )


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5, 6, 7, 8, 11, 12, 13, 16, 19, 21])
def test_random_tables_against_scipys_distributions(seed):
    assert fits.disagreements(seed) == []


@pytest.mark.parametrize(
    "law", ["weibull", "gamma", "lognormal", "loglogistic", "normal", "gompertz", "erlang", "uniform"]
)
@pytest.mark.parametrize("factor", [1e-30, 3600, 1e40])
def test_no_result_depends_on_the_unit(fit, law, factor):
    one, other = (fit({"time": TIMES * own, "event": SEEN}, law) for own in (1, factor))
    ages = np.array([50, 100, 120])
    assert other.law().survival(ages * factor) == pytest.approx(one.law().survival(ages), rel=1e-6)
    assert other.log_likelihood + SEEN.sum() * math.log(factor) == pytest.approx(one.log_likelihood, abs=1e-6)


def test_counts_stand_for_repeated_rows(fit):
    counts = np.arange(40) % 3
    counted = fit({"time": TIMES, "event": SEEN, "count": counts}, "gamma")
    repeated = fit({"time": TIMES.repeat(counts), "event": SEEN.repeat(counts)}, "gamma")
    assert counted.laws[0].standard_errors == pytest.approx(repeated.laws[0].standard_errors, rel=1e-4)
    assert counted.log_likelihood == pytest.approx(repeated.log_likelihood)


def test_very_narrow_brackets_act_as_exact_times(fit):
    narrow = fit({"lower": TIMES, "upper": TIMES * (1 + 1e-9)}, "weibull")
    exact = fit(TIMES, "weibull")
    assert narrow.laws[0].parameters == pytest.approx(exact.laws[0].parameters, rel=1e-6)
    assert narrow.laws[0].standard_errors == pytest.approx(exact.laws[0].standard_errors, rel=1e-3)
    assert narrow.log_likelihood == pytest.approx(exact.log_likelihood + np.log(TIMES * 1e-9).sum(), abs=1e-4)


def test_an_erlang_law_has_the_likeliest_whole_number_of_stages(fit):
    likelihoods = [stats.gamma.logpdf(TIMES, k, scale=TIMES.mean() / k).sum() for k in range(1, 30)]
    done = fit(TIMES, "erlang")
    assert done.laws[0].parameters["stages"] == np.argmax(likelihoods) + 1
    assert done.aic == pytest.approx(4 - 2 * max(likelihoods))
    assert done.laws[0].standard_errors["stages"] is None


def test_a_uniform_laws_ends(fit):
    assert fit([3, 5, 4, 9], "uniform").laws[0].parameters == pytest.approx({"low": 3, "high": 9})
    # (high − 8)³ / (high − 2)⁵ is largest at 17.
    censored = fit({"time": [2, 4, 8], "event": [1, 1, 0], "count": [1, 1, 3]}, "uniform")
    assert censored.laws[0].parameters == pytest.approx({"low": 2, "high": 17}, rel=1e-5)


def test_with_no_censoring_the_kernel_form_falls_apart(fit):
    modes = np.where(np.arange(40) < 10, "a", "b")
    a, b = fit({"time": TIMES, "mode": modes}, "weibull", kernel=True).laws
    assert (a.probability, b.probability) == pytest.approx((0.25, 0.75), rel=1e-6)
    assert a.standard_errors["probability"] == pytest.approx(math.sqrt(0.25 * 0.75 / 40), rel=1e-4)
    assert a.parameters == pytest.approx(fit(TIMES[:10], "weibull").laws[0].parameters, rel=1e-6)


@pytest.mark.parametrize("long_way", ["a", "b"])
def test_the_higher_of_two_maxima_is_found(fit, long_way):
    """The long censored stays may be bound either way, and that of the later events suits them better."""
    rng = np.random.default_rng(3)
    short_way = "b" if long_way == "a" else "a"
    lower = np.concatenate([rng.exponential(1, 30), rng.exponential(1.6, 30), np.full(40, 30.0)])
    table = {"lower": lower, "upper": np.where(lower < 30, lower, np.inf), "entry": 0 * lower}
    table["mode"] = np.repeat([short_way, long_way, ""], [30, 30, 40])
    done = fit(table, "weibull", kernel=True)
    assert done.log_likelihood == pytest.approx(fits.Surface(table, done).highest(rng, 6), abs=1e-3)
    assert {own.target: own.probability > 0.5 for own in done.laws} == {long_way: True, short_way: False}


@pytest.mark.parametrize("kernel", [False, True])
def test_each_transition_gets_its_own_law(fit, kernel):
    rng = np.random.default_rng(4)
    times = np.array([100 * rng.weibull(4, 1500), rng.lognormal(4.5, 1.2, 1500)])
    way = rng.integers(2, size=1500) if kernel else times.argmin(axis=0)
    time = times[way, np.arange(1500)]
    table = {"time": np.minimum(time, 400), "event": time < 400, "mode": np.array(["wear", "shock"])[way]}
    done = fit(table, ["exponential", "lognormal", "weibull"], kernel=kernel)
    assert {own.target: own.name for own in done.laws} == {"wear": "weibull", "shock": "lognormal"}
    assert all(own.aic[own.name] == min(own.aic.values()) for own in done.laws)


def test_a_law_with_no_mean_has_to_be_named(fit):
    times = stats.fisk(0.7).ppf((np.arange(2000) + 0.5) / 2000)
    usual, named = fit(times, None), fit(times, ["lognormal", "loglogistic"])
    assert (usual.laws[0].name, named.laws[0].name) == ("lognormal", "loglogistic")
    assert any("loglogistic fits better" in text for text in usual.warnings)
    assert any("no finite mean" in text for text in named.warnings)


@pytest.mark.parametrize(
    "law", ["weibull", "gamma", "lognormal", "loglogistic", "normal", "gompertz", "erlang", "uniform"]
)
@pytest.mark.parametrize(
    "table",
    [
        {"time": [8, 8, 8]},
        {"time": [13, 12, 7], "event": [1, 0, 0]},
        {"lower": [1, 2, 3], "upper": [5, 4, 9]},
    ],
)
def test_no_maximum_is_refused_with_what_would_fit(fit, law, table):
    with pytest.raises(fv.InputError, match=r"no maximum.*exponential.*fixed\((8|13|4)\)"):
        fit(table, law)


def test_a_comparison_passes_over_laws_with_no_maximum(fit):
    (life,) = fit([8, 8, 8], None).laws
    assert life.name == "exponential"
    assert [name for name, aic in life.aic.items() if aic is not None] == ["exponential"]


def test_failures_before_the_first_look_have_no_maximum_at_all(fit):
    with pytest.raises(fv.InputError, match=r"no maximum for any law.*More data"):
        fit({"time": [5, 9], "event": ["left", "left"]}, None)


def test_a_maximum_on_the_edge_is_refused(fit):
    """After late entries, a hazard that falls faster than 1 / age is no Weibull law's."""
    table = {
        "entry": [1] * 9,
        "time": [1.01, 1.02, 1.03, 1.05, 1.1, 1.2, 50, 90, 99],
        "event": [1] * 6 + [0] * 3,
    }
    with pytest.raises(fv.InputError, match="edge"):
        fit(table, "weibull")


def test_no_failures_give_the_bound_on_a_constant_rate(fit):
    bound = stats.chi2.ppf(0.95, 2) / 2 / 3000
    with pytest.raises(
        fv.InputError, match=rf"no failures.*3000 h.*upper bound on a constant rate is {bound:.4g}"
    ):
        fit("hours,status,count\n1000,S,2\n500,S,2")


def test_intervals_cover_the_truth_and_trends_are_rare():
    hits, trends = zip(*(fits.covered("wear", seed) for seed in range(100)), strict=True)
    assert 0.92 <= np.mean(hits) <= 0.98
    assert sum(trends) <= 4


def test_a_geometric_law_is_events_over_steps(fit):
    done = fit({"time": [1, 4, 7, 8], "event": [1, 1, 0, 1]}, "geometric")
    (life,), p = done.laws, 3 / 20
    assert life.parameters["p"] == pytest.approx(p, rel=1e-6)
    assert life.standard_errors["p"] == pytest.approx(math.sqrt(p * (1 - p) / 20), rel=1e-4)
    assert done.log_likelihood == pytest.approx(3 * math.log(p) + 17 * math.log(1 - p))
    assert fv.solve(done.model).mttf() == pytest.approx(1 / p, rel=1e-5)


def test_a_discrete_weibull_law_against_its_own_masses(fit):
    steps = np.ceil(TIMES / 20)

    def depth(q, shape):
        return (
            -np.log(q ** (steps - 1) ** shape - SEEN * q**steps**shape)[SEEN].sum()
            - np.log(q**steps**shape)[~SEEN].sum()
        )

    done = fit({"time": steps, "event": SEEN}, ["geometric", "discrete_weibull"])
    (life,) = done.laws
    found = optimize.minimize(
        lambda x: depth(*x), [0.95, 2], method="Nelder-Mead", tol=1e-12, bounds=[(0.5, 0.9999), (1, 4)]
    )
    assert list(life.parameters.values()) == pytest.approx(found.x, rel=1e-5)
    # Held a little off its best, q lowers the likelihood by half the square of that, in standard errors.
    q, error = life.parameters["q"], life.standard_errors["q"]
    held = [
        optimize.minimize_scalar(lambda k, x=x: depth(q + x * error, k), bounds=(1, 4)).fun
        for x in (0.02, -0.02)
    ]
    assert sum(held) - 2 * found.fun == pytest.approx(0.02**2, rel=1e-2)
    done.save("case.toml")
    assert fv.load_case("case.toml").run().results[0].estimate.value == pytest.approx(life.law.mean, rel=1e-4)


@pytest.mark.parametrize(
    ("table", "law", "message"),
    [
        ([1.5, 2], "geometric", "needs whole numbers, but a time is 1.5"),
        ([1, 2], ["geometric", "weibull"], "name one kind"),
        ({"time": [1, 2], "mode": ["a", "b"]}, "geometric", "add --kernel"),
        (np.ceil(TIMES * 1e5), "discrete_weibull", "too near 1"),
    ],
)
def test_refusals_in_discrete_time(fit, table, law, message):
    with pytest.raises(fv.InputError, match=message):
        fit(table, law)
