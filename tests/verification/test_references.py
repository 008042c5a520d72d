"""Each reference of scripts/verify.py against a second method, so that a failure there is the solver's."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats
from verification import lattice, laws, measures
from verification.calendars import Calendar, MinimalRepair
from verification.chains import evolve
from verification.design import Ages, Design, Edge, Formula
from verification.integrals import FINE
from verification.lattice import Lattice
from verification.phases import Expansion
from verification.races import DependentRepair, GivenPrevious, Races
from verification.transforms import Transforms

AGED = Ages("2", (2,), (1.0,))


def close(expected):
    return pytest.approx(expected, rel=1e-11, abs=0)


def unit(life, repair, keep_age=False, **more):
    edges = [Edge(0, {1: 1.0}, life, keep_age=keep_age), Edge(1, {0: 1.0}, repair, keep_age=keep_age)]
    return Design(edges, frozenset([1]), **more)


@pytest.fixture(autouse=True)
def _infinities_are_expected():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture
def mixed():
    """Racing, drawn and branching exits."""
    edges = [
        Edge(0, {1: 0.75, 2: 0.25}, laws.erlang(3, 2.0)),
        Edge(0, {2: 1.0}, laws.exponential(0.3)),
        Edge(1, {0: 1.0}, laws.erlang(2, 5.0), probability=0.875),
        Edge(1, {2: 1.0}, laws.exponential(0.7), probability=0.125),
        Edge(2, {0: 1.0}, laws.erlang(2, 3.0)),
    ]
    return Design(edges, frozenset([2]), rates={1: 3.0}, sums={(0, 2): 7.0})


@pytest.mark.parametrize("t", [1e-9, 1.0, 1e9])
def test_the_exponential_of_a_stiff_generator_keeps_the_digits_of_every_entry(t):
    rates = np.array([[0, 1e-6, 0, 0], [1e5, 0, 1e-7, 0], [0, 3e4, 0, 1e-8], [1e-9, 0, 0, 0]])
    with mp.workdps(120):
        generator = mp.matrix(rates.tolist())
        generator -= mp.diag(generator * mp.ones(4, 1))
        discounted = generator - mp.eye(4) / t
        transition = mp.expm(generator * t)
        integral = (mp.expm(discounted * t) - mp.eye(4)) * discounted**-1
    found = evolve(rates, np.array([t]), FINE, discount=1 / t)
    assert found.transition[0] == close(np.array(transition.tolist(), float))
    assert found.integral[0] == close(np.array(integral.tolist(), float))


def test_the_long_run_of_a_rare_state_is_that_of_a_birth_and_death_chain():
    edges = [Edge(k, {k + 1: 1.0}, laws.exponential(1e-10)) for k in range(3)]
    edges += [Edge(k + 1, {k: 1.0}, laws.exponential(1.0)) for k in range(3)]
    process = Expansion(Design(edges, frozenset([3])), FINE)
    assert measures.steady_unavailability(process) == close(1e-30 / (1 + 1e-10))
    assert measures.mttf(process) == close(1e30 + 2e20 + 3e10)


@pytest.mark.parametrize(
    ("stop", "discount"), [(frozenset(), 0.0), (frozenset([2]), 0.0), (frozenset(), 0.4)]
)
def test_transforms_agree_with_phases(mixed, stop, discount):
    inverted, expanded = (kind(mixed, FINE).course(4.0, stop, discount) for kind in (Transforms, Expansion))
    assert inverted.law == close(expanded.law)
    assert inverted.time == close(expanded.time)
    across = 1 - np.eye(3)
    assert inverted.flow == close(expanded.flow * across)
    assert inverted.jumps == close(expanded.jumps * across)


@pytest.mark.parametrize("name", ["mttf", "mut", "mdt", "steady_unavailability"])
def test_quadrature_agrees_with_phases_from_an_aged_start(mixed, name):
    design, measure = mixed._replace(ages=AGED), measures.MEASURES[name]
    assert measure(Races(design, FINE)) == close(measure(Expansion(design, FINE)))


def test_quadrature_agrees_with_phases_when_a_timer_runs_through_two_states():
    timer = laws.erlang(3, 1.5)
    edges = [Edge(k, {1 - k: 1.0}, laws.exponential(1.0 + k), keep_age=True) for k in range(2)]
    edges += [Edge(0, {2: 1.0}, timer), Edge(1, {2: 1.0}, timer), Edge(2, {0: 1.0}, laws.exponential(4.0))]
    design = Design(edges, frozenset([1, 2]), ages=AGED)
    summed, expanded = Races(design, FINE), Expansion(design, FINE)
    assert summed.long_run().shares == close(expanded.long_run().shares)
    for measure in (measures.unreliability, measures.failure_rate, measures.mean_residual_life):
        assert measure(summed, 1.3) == close(measure(expanded, 1.3))


def test_a_race_with_a_heavy_tail_and_a_branch_by_age_agrees_with_mpmath():
    shares = {1: Formula("2 / (2 + age)"), 2: Formula("age / (2 + age)")}
    edges = [Edge(0, shares, laws.lomax_hazard(0.6, 3.0)), Edge(0, {2: 1.0}, laws.lomax_hazard(0.7, 1.0))]
    process = Races(Design(edges, frozenset([1, 2])), FINE)

    def over_ages(weight):
        def by_logarithm(y):
            age = mp.exp(y)
            return age * weight(age) * (1 + age / 3) ** -0.6 * (1 + age) ** -0.7

        return float(mp.quad(by_logarithm, [-60, -10, -2, 0, 2, 10, 60, 200]))

    assert measures.mttf(process) == close(over_ages(lambda age: 1))
    assert measures.absorption_probability(process, 1) == close(
        over_ages(lambda age: 1.2 / (3 + age) / (2 + age))
    )


@pytest.mark.parametrize("index", [0.8, 1.0])
def test_an_infinite_mean_is_found(index):
    process = Races(unit(laws.lomax_hazard(index, 2.0), laws.fixed(1.0)), FINE)
    assert measures.mttf(process) == np.inf
    assert measures.steady_availability(process) == 1


@pytest.mark.parametrize("t", [0.5, 1.001, 3.7])
def test_transforms_pass_the_kinks_of_a_fixed_repair(t):
    process = Transforms(unit(laws.gamma(0.4, 2.0), laws.fixed(1.0)), FINE)
    failures = sum(special.gammainc(0.4 * (n + 1), 2 * (t - n)) for n in range(int(t) + 1))
    repairs = sum(special.gammainc(0.4 * n, 2 * (t - n)) for n in range(1, int(t) + 1))
    assert measures.expected_failures(process, t) == close(failures)
    assert measures.unavailability(process, t) == close(failures - repairs)


def test_the_calendar_agrees_with_the_closed_form_of_proof_tests():
    timer = laws.fixed(0.1)
    edges = [Edge(0, {1: 1.0}, laws.exponential(2.0), keep_age=True)]
    process = Calendar(Design([*edges, *(Edge(k, {0: 1.0}, timer) for k in range(2))], frozenset([1])), FINE)
    assert measures.unavailability(process, 0.3) == 0
    assert measures.unavailability(process, 0.34) == close(-np.expm1(-0.08))
    assert measures.expected_failures(process, 0.34) == close(-3 * np.expm1(-0.2) - np.expm1(-0.08))
    assert measures.interval_reliability(process, 0.34, 0.2) == close(np.exp(-0.48))
    assert measures.steady_unavailability(process) == close(1 + np.expm1(-0.2) / 0.2)


def test_minimal_repair_agrees_with_its_closed_form():
    design = unit(laws.weibull(2, 3.0), laws.exponential(4.0), keep_age=True, ages=AGED)
    expected = mp.quad(lambda x: 2 * x / 9 * mp.exp((x * x - 49) / 9 - 4 * (7 - x)), [2, 5, 7])
    assert measures.unavailability(MinimalRepair(design, FINE), 5.0) == close(float(expected))


def test_the_seasonal_long_run_agrees_with_a_fourier_series():
    design = unit(laws.seasonal_hazard(0.5, 0.8, 2 * np.pi), laws.exponential(2.0), keep_age=True)
    modes = np.arange(-20, 21)
    balance = np.diag(1j * modes + 2.5) + 0.2j * (np.eye(41, k=1) - np.eye(41, k=-1))
    expected = np.linalg.solve(balance, 2.0 * (modes == 0))[20].real
    assert measures.steady_availability(MinimalRepair(design, FINE, period=2 * np.pi)) == close(expected)


def test_a_repair_with_a_threshold_agrees_with_its_closed_form():
    repair = GivenPrevious(3, Formula("4 + 36 * (age > 400)"), 400)
    process = DependentRepair(unit(laws.lognormal(300, 1.0), repair), FINE)
    assert measures.mdt(process) == close(4 + 36 * special.ndtr(-np.log(4 / 3)))


@pytest.mark.parametrize("alpha", [0.05, 0.7, 0.999])
def test_a_promise_agrees_with_the_series_of_takacs(alpha):
    process = Expansion(unit(laws.exponential(0.5), laws.erlang(2, 6.0)), FINE)
    outages = np.arange(1, 200)
    too_long = special.gammaincc(2 * outages, 6 * 10 * (1 - alpha))
    breached = stats.poisson.pmf(outages, 0.5 * 10 * alpha) @ too_long
    assert tuple(process.promise(10, alpha, 0)) == close((1 - breached, breached))


def test_the_lattice_agrees_with_a_markov_chain_whose_kept_age_changes_nothing():
    edges = [
        Edge(k, {(k + 1) % 3: 1.0}, lattice.geometric(0.001 * (k + 1)), keep_age=k == 0) for k in range(3)
    ]
    process = Lattice(Design(edges, frozenset([2]), discrete=True), FINE)
    step = np.array([[0.999, 0.001, 0], [0, 0.998, 0.002], [0.003, 0, 0.997]])
    assert process.course(200).law == close(np.linalg.matrix_power(step, 200)[0])
    assert measures.mttf(process) == close(1500)
    assert measures.steady_unavailability(process) == close(2 / 11)


def test_the_lattice_agrees_with_the_sums_of_an_aged_discrete_weibull_law():
    design = unit(lattice.discrete_weibull(0.999, 1.5), lattice.fixed(2), ages=AGED, discrete=True)
    process, survival = Lattice(design, FINE), 0.999 ** np.arange(2, 5000) ** 1.5
    assert measures.failure_rate(process, 30) == close(1 - survival[30] / survival[29])
    assert measures.mean_residual_life(process, 30) == close(survival[30:].sum() / survival[30])
