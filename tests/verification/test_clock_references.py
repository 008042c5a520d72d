"""Each reference for named clocks against a second method, to nearly all its digits."""

import numpy as np
import pytest
from scipy import signal, special
from verification import laws, measures
from verification.clocks.plants import Unit, plant
from verification.clocks.spares import Spares
from verification.clocks.stages import TwoJumps
from verification.clocks.timetables import Beat, Timetable
from verification.clocks.units import Independent, Insensitive
from verification.design import Design, Edge, Formula
from verification.integrals import FINE
from verification.phases import Expansion
from verification.transforms import Transforms

LONG_RUN = ["steady_unavailability", "steady_rocof", "mdt"]
STAGED = [
    Unit(laws.erlang(3, 1.0), laws.coxian(2.0, 5.0, 3.0), speed=1.5),
    Unit(laws.coxian(0.1, 0.7, 0.4), laws.erlang(2, 9.0)),
    Unit(laws.erlang(2, 0.3), laws.erlang(2, 4e3)),
]


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


def weibull(shape, mean):
    return laws.weibull(shape, mean / special.gamma(1 + 1 / shape))


def assert_as_phases(reference, design, names, *arguments):
    process, chain = reference(design, FINE), Expansion(design, FINE)
    for name in names:
        measure = measures.MEASURES[name]
        assert measure(process, *arguments) == close(measure(chain, *arguments)), name


@pytest.fixture(autouse=True)
def _infinities_are_expected():
    with np.errstate(all="ignore"):
        yield


def test_a_named_clock_is_expanded_as_a_kept_age_is():
    timer = laws.erlang(3, 1.5)
    switches = [Edge(k, {1 - k: 1.0}, laws.exponential(1.0 + k)) for k in range(2)]
    ends, repair = [Edge(k, {2: 1.0}, timer) for k in range(2)], Edge(2, {0: 1.0}, laws.exponential(4.0))
    kept = [*(edge._replace(keep_age=True) for edge in switches), *ends, repair]
    named = [*switches, *(edge._replace(clock="timer") for edge in ends), repair]
    one, other = (Expansion(Design(edges, frozenset([2])), FINE) for edges in (kept, named))
    assert other.course(3.0).law == close(one.course(3.0).law)
    assert measures.mttf(other) == close(2.0)


@pytest.mark.parametrize("t", [0.4, 30.0])
def test_independent_units_agree_with_phases_from_a_mixed_and_aged_start(t):
    ages = {"life 0": 2.0, "repair 0": 0.3, "life 2": 5.0}
    design = plant(STAGED, fatal=3)._replace(initial={0: 0.75, 1: 0.25}, clock_ages=ages)
    assert_as_phases(Independent, design, ["unavailability", "rocof"], t)


def test_independent_units_agree_with_talbots_contour_past_kinks_and_infinite_densities():
    units = [Unit(laws.gamma(0.6, 1.0), laws.fixed(1.0)), Unit(laws.uniform(1.0, 3.0), laws.gamma(0.7, 4.0))]
    expected = 1.0
    for life, repair, _ in units:
        alone = Design([Edge(0, {1: 1.0}, life), Edge(1, {0: 1.0}, repair)], frozenset([1]))
        expected *= measures.unavailability(Transforms(alone, FINE), 3.5)
    assert measures.unavailability(Independent(plant(units, fatal=2), FINE), 3.5) == close(expected)


def by_trapezoids(unit, t, steps):
    """The unavailability, by a sum over the number of failures."""
    ages = np.linspace(0, t, steps + 1)

    def convolved(one, other):
        return (
            t / steps * (signal.fftconvolve(one, other)[: steps + 1] - (one[0] * other + one * other[0]) / 2)
        )

    failures = [unit.life.density(ages)]
    cycle = convolved(failures[0], np.nan_to_num(unit.repair.density(ages)))
    for _ in range(12):
        failures.append(convolved(failures[-1], cycle))
    return convolved(sum(failures), unit.repair.survival(ages))[-1]


def test_two_pumps_agree_with_extrapolated_trapezoids():
    pumps = [
        Unit(weibull(2, 1000), laws.lognormal(24 / np.sqrt(2), np.sqrt(np.log(2)))),
        Unit(weibull(3, 1500), laws.gamma(2, 1 / 30)),
    ]
    process = Independent(plant(pumps, fatal=2), FINE)
    each = [(4 * by_trapezoids(pump, 500, 40_000) - by_trapezoids(pump, 500, 20_000)) / 3 for pump in pumps]
    assert measures.unavailability(process, 500) == close(np.prod(each))
    assert measures.steady_rocof(process) == close(5.25841346154e-05)


def test_a_narrow_cycle_agrees_with_its_sum_over_the_cycles():
    unit, t, cycles = Unit(laws.gamma(300, 375.0), laws.fixed(0.2)), 40.9, np.arange(1, 80)
    failures = special.gammainc(300 * cycles, 375 * (t - 0.2 * (cycles - 1)))
    repairs = special.gammainc(300 * cycles, 375 * (t - 0.2 * cycles))
    process = Independent(plant([unit, unit], fatal=2), FINE)
    assert measures.unavailability(process, t) == close((failures - repairs).sum() ** 2)


@pytest.mark.parametrize("wear", [[1, 0, 0, 0], [1, 1.5, 4, 1]])
def test_the_long_run_of_shared_crews_depends_only_on_the_means(wear):
    design = plant(STAGED, fatal=1, wear=wear, work=[1, 1, 1 / 2, 1 / 3])
    assert_as_phases(Insensitive, design, LONG_RUN)
    assert_as_phases(Insensitive, design, ["limiting_interval_reliability"], 1.3)


def test_two_jumps_agree_with_phases_with_speeds_and_ages():
    first, second = laws.erlang(3, 1.0), laws.coxian(0.1, 0.7, 0.4)
    edges = [
        Edge(0, {1: 0.75, 3: 0.25}, first, clock="a", speed=0.5),
        Edge(0, {2: 1.0}, second, clock="b"),
        Edge(1, {3: 1.0}, second, clock="b", speed=2.5),
        Edge(1, {3: 1.0}, laws.erlang(2, 0.2)),
        Edge(2, {3: 1.0}, first, clock="a", speed=3.0),
        Edge(3, {0: 1.0}, laws.erlang(2, 5.0)),
    ]
    design = Design(edges, frozenset([3]), clock_ages={"a": 2.0, "b": 0.7})
    assert_as_phases(TwoJumps, design, ["mttf", *LONG_RUN])
    assert_as_phases(
        TwoJumps, design, ["reliability", "unreliability", "failure_rate", "mean_residual_life"], 1.7
    )


def over_stages(first, second, period):
    edges = [Edge(0, {1: 1.0}, first), Edge(1, {2: 1.0}, second)]
    edges += [Edge(stage, {3: 1.0}, laws.fixed(period), clock="timer") for stage in range(2)]
    edges += [Edge(2, {0: 1.0}, laws.fixed(15.0)), Edge(3, {0: 1.0}, laws.fixed(2.5))]
    return Design(edges, frozenset([2]))


def test_a_timer_over_wear_agrees_with_a_separate_quadrature():
    design = over_stages(weibull(2, 100), weibull(3, 200), 150.0)
    assert measures.mttf(TwoJumps(design, FINE)) == close(3788.8710536)
    both = TwoJumps(design._replace(down=frozenset([2, 3])), FINE)
    assert measures.steady_unavailability(both) == close(0.0197417674677)


def test_a_failure_that_can_only_just_win_has_its_small_chance_and_otherwise_none():
    gap = 2.0**-12
    barely, never = (
        TwoJumps(over_stages(laws.uniform(1.0, 2.0), laws.uniform(rest, rest + 1), 2.0), FINE)
        for rest in (1 - gap, 1 + gap)
    )
    assert measures.unreliability(TwoJumps(barely.design._replace(down=frozenset([2, 3])), FINE), 1.9) == 0
    assert barely.spell(*barely.starts(), frozenset()).restarts[1, 2] == close(gap**2 / 2)
    assert measures.mttf(never) == np.inf


def test_a_branch_follows_the_age_of_its_own_clock():
    life, shares = laws.gamma(2.5, 1.0), {2: Formula("np.exp(-age)"), 3: Formula("-np.expm1(-age)")}
    edges = [Edge(k, shares, life, clock="life", speed=speed) for k, speed in enumerate([0.5, 3.0])]
    design = Design([*edges, Edge(0, {1: 1.0}, laws.weibull(0.7, 2.0))], frozenset([2]))
    assert measures.absorption_probability(TwoJumps(design, FINE), 2) == close(2**-2.5)


@pytest.mark.parametrize("rate", [3.0, 3e4])
def test_spares_agree_with_phases(rate):
    life, repair = laws.erlang(2, 1.0), laws.erlang(3, rate)
    edges = [Edge(k, {k + 1: 1.0}, life, clock="life") for k in range(3)]
    edges += [Edge(k + 1, {k: 1.0}, repair, clock="repair") for k in range(3)]
    assert_as_phases(Spares, Design(edges, frozenset([3])), ["mttf", *LONG_RUN])


def test_staggered_tests_keep_their_phase_in_the_long_run():
    edges = []
    for k in range(2):
        edges += [Edge(state, {state & ~(1 << k): 1.0}, laws.fixed(2.0), clock=f"{k}") for state in range(4)]
        edges += [Edge(state, {state | 1 << k: 1.0}, laws.exponential(1.0)) for state in (0, 2 - k)]
    beats = {"0": Beat(2.0, 2.0), "1": Beat(1.0, 2.0)}
    process = Timetable(Design(edges, frozenset([3]), clock_ages={"1": 1.0}), FINE, beats, common=2.0)
    decay = np.exp(-1)
    average = 1 - (1 + decay) * (1 - decay) + decay * (1 - decay**2) / 2
    assert measures.steady_unavailability(process) == close(average)
    assert measures.unavailability(process, 3.0) == 0
    assert measures.unavailability(process, 3.5) == close(np.expm1(-1.5) * np.expm1(-0.5))

    # The reliability over many periods adds up to the mean that the chain of periods gives.
    assert measures.mttf(process) == close(process.course(200.0, frozenset([3])).time[:3].sum())
