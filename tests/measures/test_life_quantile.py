"""`life_quantile` against the inverses of known laws."""

import numpy as np
import pytest
from scipy import optimize, stats

import fvsmp as fv
from fvsmp.solver.schemes.adaptive import AdaptiveScheme

SHARES = np.array([1e-12, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-9])


def fuse(law, target="down", **keywords):
    return fv.Model([fv.Transition("up", target, law)], **{"initial": "up", "down": ["down"], **keywords})


def assert_quantiles(model, p, exact, **options):
    estimate = fv.solve(model, **options).estimate("life_quantile", p)
    assert estimate.converged
    assert (np.abs(estimate.value - exact) <= estimate.error + 1e-13 * np.array(exact)).all()


@pytest.mark.parametrize("scale", [1e-9, 1000, 1e20])
@pytest.mark.parametrize("shape", [0.3, 1, 2, 50])
def test_a_weibull_life(shape, scale):
    exact = scale * (-np.log1p(-SHARES)) ** (1 / shape)
    for p, time in [(SHARES, exact), *zip(SHARES, exact, strict=True)]:
        assert_quantiles(fuse(fv.weibull(shape, scale)), p, time)


@pytest.mark.parametrize("shape", [0.5, 1.01, 3])
def test_a_heavy_tail(shape):
    assert_quantiles(fuse(fv.loglogistic(shape, 7)), SHARES, 7 * (SHARES / (1 - SHARES)) ** (1 / shape))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
def test_a_sum_of_stages(tolerance):
    stages = [fv.Transition(k, k + 1, fv.gamma(shape=1.5, scale=2)) for k in range(3)]
    exact = np.where(SHARES < 0.5, stats.gamma.ppf(SHARES, 4.5), stats.gamma.isf(1 - SHARES, 4.5))
    assert_quantiles(fv.Model(stages, 0, [3]), SHARES, 2 * exact, tolerance=tolerance)


def test_a_stiff_pair():
    wear, mend = 1e-6, 10.0
    rates = [[-2 * wear, 2 * wear, 0], [mend, -mend - wear, wear], [0, 0, 0]]
    fast = (3 * wear + mend + np.sqrt((3 * wear + mend) ** 2 - 8 * wear**2)) / 2
    slow = 2 * wear**2 / fast

    def excess(t, p):
        return (slow * np.expm1(-fast * t) - fast * np.expm1(-slow * t)) / (fast - slow) - p

    p = [1e-14, 1e-6, 0.1, 0.9]
    exact = [optimize.brentq(excess, 1e-3, 1e15, args=(share,), rtol=1e-15) for share in p]
    assert_quantiles(fv.markov_chain(rates, initial=0, down=[2]), p, exact)


def test_point_masses_are_hit_exactly():
    assert fv.solve(fuse(fv.fixed(5))).life_quantile([0, 1e-9, 0.5, 0.999]).tolist() == [0, 5, 5, 5]
    sample = fv.solve(fuse(fv.empirical(range(1, 11))))
    assert sample.life_quantile([0.05, 0.1, 0.3, 0.31, 0.5, 0.7, 0.9, 0.95]).tolist() == [
        1,
        1,
        3,
        4,
        5,
        7,
        9,
        10,
    ]


def test_a_flat_stretch_gives_its_beginning():
    early = fv.Transition("up", "down", fv.uniform(0, 1), probability=0.5)
    late = fv.Transition("up", "down", fv.uniform(2, 3), probability=0.5)
    assert_quantiles(fv.Model([early, late], "up", ["down"]), [0.25, 0.5, 0.75], [0.5, 1, 2.5])


def test_a_life_with_renewals_at_fixed_times():
    model = fv.Model(
        [fv.Transition("up", "down", fv.weibull(2, 100)), fv.Transition("up", "up", fv.fixed(30))],
        "up",
        ["down"],
    )
    p = np.array([0.01, 0.1, 0.9])
    cycles, rest = np.divmod(-np.log1p(-p), 0.09)
    assert_quantiles(model, p, 30 * cycles + 100 * np.sqrt(rest))


def test_discrete_time():
    halving = fv.solve(fuse(fv.geometric(0.5), time="discrete"))
    assert halving.life_quantile([0.1, 0.5, 0.6, 0.75, 0.999]).tolist() == [1, 1, 2, 2, 10]
    slow = fv.solve(fuse(fv.geometric(1e-3), time="discrete"))
    assert slow.life_quantile(SHARES).tolist() == np.ceil(np.log1p(-SHARES) / np.log1p(-1e-3)).tolist()
    with pytest.warns(fv.AccuracyWarning, match="not reached by"):
        assert fv.solve(fuse(fv.geometric(1e-9), time="discrete")).life_quantile(0.5) is None


def test_a_share_that_never_fails():
    model = fuse(fv.exponential(2), {"down": 0.3, "safe": 0.7})
    assert_quantiles(model, [0.1, 0.299], -np.log1p(-np.array([0.1, 0.299]) / 0.3) / 2)
    assert fv.solve(model).life_quantile([0.31, 0.9]).tolist() == [np.inf, np.inf]
    assert fv.solve(model).life_quantile(0.1, down=[]) == np.inf
    assert fv.solve(fuse(fv.fixed(4), {"down": 0.3, "safe": 0.7})).life_quantile(0.3) == 4


@pytest.mark.parametrize(
    ("law", "time"), [(fv.exponential(2), "continuous"), (fv.geometric(0.5), "discrete")]
)
def test_a_share_that_is_only_approached_gets_no_finite_time(law, time):
    with pytest.warns(fv.AccuracyWarning, match="may never be reached"):
        assert fv.solve(fuse(law, {"down": 0.3, "safe": 0.7}, time=time)).life_quantile(0.3) == np.inf


def test_a_start_that_is_down():
    solution = fv.solve(fuse(fv.exponential(1)))
    assert solution.life_quantile([0.1, 0.9], initial="down").tolist() == [0, 0]
    mixed = solution.life_quantile([0.1, 0.2, 0.6], initial={"up": 0.8, "down": 0.2})
    assert mixed == pytest.approx([0, 0, np.log(2)], rel=1e-6, abs=0)


def test_many_shares_take_few_solves(monkeypatch):
    made, make = [], AdaptiveScheme.__init__
    monkeypatch.setattr(AdaptiveScheme, "__init__", lambda *args: made.append(make(*args)))
    p = np.linspace(0.001, 0.999, 999)
    assert_quantiles(fuse(fv.weibull(2, 1000)), p, 1000 * np.sqrt(-np.log1p(-p)))
    assert len(made) <= 2


@pytest.mark.parametrize(
    ("p", "message"), [(10, "did you mean 0.1"), (1, "below 1"), (-0.1, "between 0 and 1")]
)
def test_refusals(p, message):
    with pytest.raises(fv.InputError, match=message):
        fv.solve(fuse(fv.fixed(1))).life_quantile(p)
