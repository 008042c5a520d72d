"""Interval availability against Takács' formula, uniformisation, and counting."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import fvsmp as fv
from fvsmp import Transition as T


def alternating(up, down, **options):
    return fv.Model([T("up", "down", up), T("down", "up", down)], "up", ["down"], **options)


def takacs(t, alpha, life=(2, 500), repair=(3, 4 / 3), breach=False):
    """Σ_n P(n failures within the uptime αt) P(n repairs fit in the rest), for gamma(shape, scale)."""
    n = np.arange(1, 3000)[:, None]
    begun = special.gammainc(n * life[0], np.multiply(alpha, t) / life[1])
    exactly, allowed = begun[:-1] - begun[1:], np.round(1 - np.array(alpha), 14) * t / repair[1]
    if breach:
        return (exactly * special.gammaincc(n[:-1] * repair[0], allowed)).sum(axis=0)
    none = special.gammaincc(life[0], np.multiply(alpha, t) / life[1])
    return none + (exactly * special.gammainc(n[:-1] * repair[0], allowed)).sum(axis=0)


YEARLY = alternating(fv.gamma(2, 500), fv.gamma(3, 4 / 3))


def test_the_curve_over_alpha(agrees):
    alpha = np.linspace(0.99, 1, 41)
    agrees(YEARLY, "interval_availability", takacs(8760, alpha), t=8760, alpha=alpha)


def test_the_curve_over_time(agrees):
    t = np.linspace(100, 8760, 30)
    agrees(YEARLY, "interval_availability", takacs(t, 0.996), t=t, alpha=0.996)


@pytest.mark.parametrize("alpha", [0.985, 0.97])
def test_a_rare_breach_keeps_its_digits(agrees, alpha):
    expected = takacs(8760, alpha, breach=True)
    assert expected < 1e-8
    agrees(YEARLY, "interval_breach", expected[0], t=8760, alpha=alpha)


def test_five_nines_and_infinite_hazards(agrees):
    model = alternating(fv.gamma(0.6, 3000), fv.gamma(0.5, 0.04))
    agrees(
        model,
        "interval_availability",
        takacs(8760, 0.99999, (0.6, 3000), (0.5, 0.04))[0],
        t=8760,
        alpha=0.99999,
    )


def test_hundreds_of_outages(agrees):
    model = alternating(fv.gamma(2, 0.5), fv.gamma(3, 0.01))
    agrees(model, "interval_availability", takacs(500, 0.971, (2, 0.5), (3, 0.01))[0], t=500, alpha=0.971)


def test_the_promisable_share_inverts_the_curve():
    confidence = np.array([0.5, 0.9, 0.999999])
    estimate = fv.solve(YEARLY).estimate("promisable_share", 8760, confidence)
    assert estimate.error.max() < 1e-8
    assert takacs(8760, estimate.value, breach=True) == pytest.approx(1 - confidence, rel=1e-5)
    assert fv.solve(YEARLY).promisable_share(10, [0, 0.1]).tolist() == [1, 1]


def test_a_chain_against_uniformisation(agrees):
    """Given n uniform jumps of which k stays are up, the share of uptime is Beta(k, n + 1 − k)."""
    generator = np.array(
        [[-1.2, 1.0, 0.2, 0], [2.0, -2.7, 0.4, 0.3], [0, 0.5, -1.5, 1.0], [3.0, 0, 0.6, -3.6]]
    )
    step, t, alpha, expected = np.eye(4) + generator / 4, 5, 0.8, 0.0
    visits = np.zeros((101, 4))
    visits[1, 0] = 1
    for n in range(99):
        expected += (
            stats.poisson.pmf(n, 4 * t) * visits.sum(axis=1) @ stats.binom.cdf(np.arange(101) - 1, n, alpha)
        )
        visits = visits @ step
        visits[:, :2] = np.roll(visits[:, :2], 1, axis=0)
    agrees(fv.markov_chain(generator, 0, [2, 3]), "interval_availability", expected, windows=[[0, t, alpha]])


def test_fixed_repairs_that_meet_the_allowance_exactly_keep_the_promise(agrees):
    model, alpha = alternating(fv.exponential(0.05), fv.fixed(0.1)), np.array([0.997, 0.9971, 1])
    agrees(model, "interval_availability", stats.poisson.cdf([3, 2, 0], 5 * alpha), t=100, alpha=alpha)
    assert fv.solve(model).promisable_share(100, 0.2) == pytest.approx(0.997, abs=1e-12)


def test_the_ends_of_the_range():
    solution = fv.solve(YEARLY)
    assert solution.interval_availability(t=[0, 100], alpha=[0.5, 0]).tolist() == [1, 1]
    assert solution.interval_availability([[0, 1, 1e-308]]) == pytest.approx(1)
    assert solution.interval_availability([[0, 900, 1]]) == pytest.approx(solution.reliability(900))
    assert solution.interval_availability([[0, 900, 1]], initial="down") == 0
    assert solution.promisable_share(5, 0.9, down=["up", "down"]) == 0


def test_windows_without_any_downtime_are_one_interval(agrees):
    expected = fv.solve(YEARLY, tolerance=1e-9).interval_reliability(700, 500)
    agrees(YEARLY, "interval_availability", expected, windows=[[700, 1000, 1], [1000, 1200, 1]])


@pytest.mark.parametrize("initial", ["up", {"up": 0.4, "down": 0.6}])
def test_keeping_and_breaching_several_windows_add_up(initial):
    solution = fv.solve(alternating(fv.weibull(2, 1), fv.gamma(2, 0.2)).replace(initial=initial))
    windows = [[0.5, 2, 0.6], [2, 3, 0.5], [3.5, 5, 0.7]]
    assert solution.interval_availability(windows) + solution.interval_breach(windows) == pytest.approx(
        1, abs=1e-7
    )


def test_discrete_windows_against_all_paths():
    step, windows, expected = np.array([[0.7, 0.3], [0.6, 0.4]]), [[1, 6, 0.6], [7, 11, 0.75]], 0.0
    for rest in itertools.product((0, 1), repeat=10):
        path = (0, *rest)
        if all(path[a:b].count(0) >= alpha * (b - a) for a, b, alpha in windows):
            expected += math.prod(step[jump] for jump in itertools.pairwise(path))
    model = alternating(fv.geometric(0.3), fv.geometric(0.6), time="discrete")
    assert fv.solve(model).interval_availability(windows) == pytest.approx(expected, abs=1e-13)


def test_a_kept_age_that_crosses_from_up_to_down(agrees):
    """One failure at x, and a repair that goes on from that age, with nothing after it."""
    life, repair = fv.weibull(2, 2), fv.gamma(3, mean=1)
    model = fv.Model([T("a", "b", life, keep_age=True), T("b", "c", repair)], "a", ["b"])
    late = integrate.quad(
        lambda x: life.density(x) * repair.survival(x + 0.6) / repair.survival(x), 0, 2.4, epsrel=1e-13
    )
    agrees(model, "interval_breach", late[0], windows=[[0, 3, 0.8]])


@pytest.mark.parametrize("rate", [1e-9, 1e-40])
def test_a_rare_breach_of_later_windows(agrees, rate):
    """To first order there is one failure, of density rate² x, whose repair must outlast the allowance."""
    repair = fv.gamma(2, rate=5)
    model = alternating(fv.gamma(2, rate=rate), repair)
    breach = integrate.quad(lambda x: x * repair.survival(1 + max(3 - x, 0)), 0, 7, points=[3], epsrel=1e-13)[
        0
    ]
    estimate = fv.solve(model).estimate("interval_breach", [[3, 8, 0.8]])
    assert estimate.value == pytest.approx(rate**2 * breach, rel=1e-6, abs=0)
    agrees(model, "interval_breach", estimate.value, windows=[[0, 3, 1e-30], [3, 8, 0.8]])


def test_a_window_far_shorter_than_the_life(agrees):
    agrees(alternating(fv.weibull(3, 1e6), fv.exponential(1)), "interval_breach", 8e-15, t=20, alpha=1)


def test_a_late_window_has_the_length_that_was_typed(agrees):
    steps = [T("w", "u", fv.fixed(87600.1)), T("u", "d", rate=1), T("d", "ok", fv.fixed(0.03))]
    agrees(fv.Model(steps, "w", ["d"]), "interval_availability", 1, windows=[[87600.1, 87600.4, 0.9]])


PROOF = fv.Model(
    [
        T("ok", "hidden", rate=1e-3, keep_age=True),
        *(T(state, "ok", fv.fixed(730)) for state in ("ok", "hidden")),
    ],
    "ok",
    ["hidden"],
)


def undetected(stretches, allowed):
    """P(downtime ≤ allowed), if that is shorter than every stretch between tests.

    A stretch L has no downtime with exp(−λL), and else the density λ exp(−λ(L − y)).
    So the sum over k failures is a gamma integral.
    """
    k = np.arange(1, len(stretches) + 1)
    sums = (1e-3 * allowed) ** k / special.factorial(k) * special.hyp1f1(k, k + 1, 1e-3 * allowed)
    return math.exp(-1e-3 * sum(stretches)) * (1 + special.comb(len(stretches), k) @ sums)


def test_periodic_proof_tests(agrees):
    expected = [undetected([730] * 12, allowed) for allowed in (438, 87.6, 0)]
    agrees(PROOF, "interval_availability", expected, t=8760, alpha=[0.95, 0.99, 1])
    agrees(PROOF, "interval_breach", 1 - undetected([730, 730, 540], 400), windows=[[0, 2000, 0.8]])
    share = fv.solve(PROOF).estimate("promisable_share", 2000, undetected([730, 730, 540], 400))
    assert share.value == pytest.approx(0.8, abs=1e-6)


def test_proof_tests_over_later_windows(agrees):
    both = undetected([730, 730], 146) * undetected([730, 270], 200)
    agrees(PROOF, "interval_availability", both, windows=[[730, 2190, 0.9], [2920, 3920, 0.8]])
    # A unit that has failed when the window opens would be down for longer than is allowed.
    agrees(
        PROOF,
        "interval_availability",
        math.exp(-0.2) * undetected([530, 470], 100),
        t=1000,
        alpha=0.9,
        start=930,
    )
    agrees(PROOF, "interval_availability", math.exp(-1e-3 * 1730), windows=[[0, 900, 1], [900, 1730, 1]])


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_the_error_of_nearly_periodic_outages_is_honest(tolerance):
    """At the finer tolerance, the limit on memory comes first."""
    life, repair = (2000, 5e-4), (200, 5e-5)
    solution = fv.solve(alternating(fv.gamma(*life), fv.gamma(*repair)), tolerance=tolerance)
    estimate = solution.quiet_estimate("interval_availability", {"t": 61.1, "alpha": 0.9901})
    assert estimate.converged == (estimate.error <= tolerance * estimate.value)
    assert abs(estimate.value - takacs(61.1, 0.9901, life, repair)[0]) <= estimate.error
