"""Models whose inflows have detail all along, against sums over the numbers of failures."""

import numpy as np
import pytest
from scipy import integrate, signal, special, stats

import fvsmp as fv
from fvsmp import Transition as T
from fvsmp.solver.schemes.common_step import common_step


def alternating(up, down):
    return fv.Model([T("up", "down", up), T("down", "up", down)], "up", ["down"])


def sample(seed, count, mean, digits):
    return np.maximum(np.random.default_rng(seed).gamma(2, mean / 2, count).round(digits), 10.0**-digits)


def sums_of(values, step, end):
    """The laws of the sums of 0, 1, 2, ... of them, on the steps up to `end`, while those have any mass."""
    law, one = np.zeros(int(end / step + 1e-6) + 1), np.bincount(np.round(values / step).astype(int))
    law[0] = 1
    while law.sum() > 1e-14:
        yield law
        law = signal.fftconvolve(law, one / len(values))[: len(law)]


def done_by(count, shape, mean, t):
    """P(so many gamma durations are over by t)."""
    return special.gammainc(count * shape, np.maximum(t, 0) * shape / mean) if count else 1.0 * (t >= 0)


def down_with_sampled_lives(lives, step, shape, mean, times):
    down = np.zeros(len(times))
    for count, law in enumerate(sums_of(lives, step, max(times))):
        for k, t in enumerate(times if count else ()):
            rest = t - step * np.arange(len(law))
            down[k] += law @ (done_by(count - 1, shape, mean, rest) - done_by(count, shape, mean, rest))
    return down


def proof_tested(rate, period, test, repair):
    transitions = [
        T("ok", "failed", rate=rate, keep_age=True),
        T("ok", "test", fv.fixed(period)),
        T("test", "ok", fv.fixed(test)),
        T("failed", "repair", fv.fixed(period)),
        T("repair", "ok", repair),
    ]
    return fv.Model(transitions, "ok", up=["ok"])


def in_repair(rate, period, test, shape, mean, t):
    """The repair after `passed` good tests and `found` earlier repairs is under way."""
    passed, found = np.ogrid[: int(t / period) + 1, : int(t / period) + 1]
    chance = -np.expm1(-rate * period)
    paths = stats.binom.pmf(found, passed + found, chance) * chance
    rest = t - (passed + found + 1) * period - passed * test
    return sum(
        paths[:, k] @ (done_by(k, shape, mean, rest[:, k]) - done_by(k + 1, shape, mean, rest[:, k]))
        for k in range(found.size)
    )


@pytest.mark.parametrize("shape", [1, 2.5])
def test_sampled_lives_and_a_repair_with_a_density(agrees, shape):
    lives, t = sample(1, 40, 90, digits=1), np.array([61.03, 333.33, 900.07])
    expected = down_with_sampled_lives(lives, 0.1, shape, 2, t)
    agrees(alternating(fv.empirical(lives), fv.gamma(shape=shape, mean=2)), "unavailability", expected, t=t)


def test_samples_on_both_sides(agrees):
    lives, repairs, t = sample(2, 50, 300, digits=0), sample(3, 50, 5, digits=1), 1500.05
    pairs = np.add.outer(lives, repairs).ravel()
    renewals = sum(sums_of(pairs, 0.1, t))
    since = t - 0.1 * np.arange(len(renewals))
    down = np.sort(lives).searchsorted(since) / len(lives) - np.sort(pairs).searchsorted(since) / len(pairs)
    model = alternating(fv.empirical(lives), fv.empirical(repairs))
    agrees(model, "unavailability", renewals @ down, t=t)
    assert fv.solve(model).density("down", t).probability == pytest.approx(renewals @ down, rel=1e-8)


@pytest.mark.parametrize(("period", "test"), [(730, 2), (168, 0.5)])
def test_hundreds_of_proof_tests(agrees, period, test):
    rate, t = 0.01 / period, np.array([1, 80, 200]) * (period + test) + 3
    model = proof_tested(rate, period, test, fv.gamma(shape=2, mean=4 * test))
    expected = [in_repair(rate, period, test, 2, 4 * test, time) for time in t]
    agrees(model, "state_probability", expected, state="repair", t=t)
    solution = fv.solve(model, horizon=t[-1])
    assert solution.density("repair", t[-1]).probability == pytest.approx(expected[-1], abs=1e-7)
    assert len(solution.history().grid) < t[-1] / test / 2


def test_a_promise_with_sampled_repairs(agrees):
    """It is kept if the repairs that begin within the uptime are over within the downtime (Takács)."""
    repairs, uptime, downtime = sample(4, 200, 3, digits=2), 980, 20
    expected = sum(
        law.sum() * (done_by(count, 2, 250, uptime) - done_by(count + 1, 2, 250, uptime))
        for count, law in enumerate(sums_of(repairs, 0.01, downtime))
    )
    model = alternating(fv.gamma(shape=2, mean=250), fv.empirical(repairs))
    agrees(model, "interval_availability", expected, t=1000, alpha=0.98)


def test_a_hazard_with_thousands_of_seasons(agrees):
    def hazard(age):
        return 1e-4 * (1 + 0.9 * np.sin(2 * np.pi * age / 24))

    t = np.array([5000.0, 70_001.0])
    cumulative = 1e-4 * (t + 0.9 * 12 / np.pi * (1 - np.cos(2 * np.pi * t / 24)))
    model = fv.Model([T("up", "down", rate=hazard)], "up", ["down"])
    agrees(model, "reliability", np.exp(-cumulative), t=t)
    agrees(model, "unreliability", -np.expm1(-cumulative), t=t)


@pytest.mark.parametrize(("period", "t"), [(24, 20_000.0), (8760, 100_000.0)])
def test_repairs_that_follow_the_calendar(agrees, period, t):
    """No repair lasts for a year, but they go on beginning. The start is forgotten within 600 h."""

    def mending(age):
        return 0.1 * (1 + 0.6 * np.sin(2 * np.pi * age / period))

    transitions = [T("up", "down", rate=1e-3, keep_age=True), T("down", "up", rate=mending, keep_age=True)]
    model = fv.Model(transitions, "up", ["down"])
    down = integrate.solve_ivp(
        lambda age, down: 1e-3 * (1 - down) - mending(age) * down,
        (t - 600, t),
        [0],
        "DOP853",
        rtol=1e-12,
        atol=1e-16,
    )
    agrees(model, "unavailability", down.y[0, -1], t=t)


@pytest.mark.parametrize(
    ("ages", "step"),
    [
        ([730, 2], 2),
        ([0.3, 0.45, 12.0], 0.15),
        ([1 / 60, 1.5, 8760], 1 / 60),
        ([1, 2**0.5], 0),
        ([1e-9, 1], 0),
    ],
)
def test_the_common_step_of_some_delays(ages, step):
    assert (common_step(np.array(ages, float), least=1e-5) or 0) == pytest.approx(step, rel=1e-15)


@pytest.mark.parametrize(
    ("rate", "test", "shape", "mean", "t", "tolerance"),
    [
        (1e-6, 2, 2, 24, 5181.46, 1e-5),
        (1e-6, np.pi / 2, 1, 1, 6587.085, 1e-6),
        (0.01, 0.5, 2, 1, 8766.39, 1e-4),
    ],
)
def test_a_rare_spike_that_the_tests_carry_along_is_within_the_error(rate, test, shape, mean, t, tolerance):
    model = proof_tested(rate / 730, 730, test, fv.gamma(shape=shape, mean=mean))
    found = fv.solve(model, tolerance=tolerance).estimate("state_probability", state="repair", t=t)
    assert abs(found.value - in_repair(rate / 730, 730, test, shape, mean, t)) <= found.error
