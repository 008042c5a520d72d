"""The engine for several ages, against closed forms, independent units and quadrature."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import fvsmp as fv
from fvsmp import Model, Transition
from fvsmp.analyses import fallback
from fvsmp.approximation import Approximation
from fvsmp.errors import AccuracyWarning
from fvsmp.model.one_age import with_one_age
from fvsmp.settings import Settings
from fvsmp.solver.clocks import ladder
from fvsmp.solver.clocks.process import ClockProcess

from ..simulation.models import independent, one_crew

PUMP = fv.weibull(2, mean=1000), fv.lognormal(mean=48, cv=0.8)
MOTOR = fv.weibull(3, mean=700), fv.gamma(2.5, mean=30)


def parallel(units, initial=None, **options):
    model = independent(units, initial, **options)
    assert with_one_age(model) is None
    return model


def alone(unit, initial="0", **options):
    """One unit on the engine for one age, which shares only the laws."""
    model = Model([Transition("0", "1", unit[0]), Transition("1", "0", unit[1])], initial, ["1"], **options)
    return fv.solve(model, tolerance=1e-11)


@pytest.mark.parametrize(
    "units",
    [
        [PUMP, MOTOR],
        [PUMP, MOTOR, (fv.gamma(1.5, mean=400), fv.lognormal(mean=20, cv=0.5))],
        [(fv.weibull(2, mean=1000), fv.lognormal(mean=1e-3, cv=0.5))] * 2,
        [PUMP, (fv.weibull(2, mean=1e9), MOTOR[1])],
    ],
    ids=["two", "three", "stiff", "rare"],
)
def test_independent_units_multiply(agrees, units):
    model, own = parallel(units), [alone(unit) for unit in units]
    agrees(model, "unavailability", math.prod(one.unavailability(1500) for one in own), t=1500)
    agrees(model, "steady_unavailability", math.prod(one.steady_unavailability() for one in own))
    agrees(model, "mdt", 1 / sum(1 / one.mdt() for one in own))


def test_a_curve_over_several_windows_of_time(agrees):
    times = np.array([0, 60, 300, 1000, 4000, 1e5])
    pump, motor = alone(PUMP), alone(MOTOR)
    down = [one.unavailability(times) for one in (pump, motor)]
    agrees(parallel([PUMP, MOTOR]), "unavailability", down[0] * down[1], t=times)
    frequency = pump.rocof(times) * down[1] + motor.rocof(times) * down[0]
    agrees(parallel([PUMP, MOTOR]), "rocof", frequency, t=times)


def test_a_mixed_start_with_old_clocks_and_a_down_state(agrees):
    model = parallel([PUMP, MOTOR], {"00": 0.75, "11": 0.25}, clock_ages={"life 0": 900, "repair 1": 10})
    up = alone(PUMP, initial_age=900).unavailability(400) * alone(MOTOR).unavailability(400)
    down = alone(PUMP, "1").unavailability(400) * alone(MOTOR, "1", initial_age=10).unavailability(400)
    agrees(model, "unavailability", 0.75 * up + 0.25 * down, t=400)


def test_a_steady_start_stays_steady(agrees):
    agrees(parallel([PUMP, MOTOR], "steady"), "unavailability", [48 / 1048 * 30 / 730] * 3, t=[0, 50, 2000])


@pytest.mark.parametrize("pace", [1e-2, 1e-4])
def test_a_fast_cycle_beside_a_slow_unit(agrees, pace):
    fast = fv.weibull(2, mean=900 * pace), fv.lognormal(mean=100 * pace, cv=0.5)
    agrees(parallel([PUMP, fast]), "steady_unavailability", 48 / 1048 * 0.1)


@pytest.mark.parametrize("repair", [50, 1e-3])
def test_a_cold_spare_fails_only_if_a_new_life_is_shorter_than_a_repair(agrees, repair):
    """With that chance q, the MTTF is the mean life times 1 + 1 / q. The shorter repair makes q 1e-18."""
    life, mending = fv.weibull(3, 1000), stats.gamma(2.5, scale=repair / 2.5)
    spare = Model(
        [
            Transition("both", "one", life, clock="life"),
            Transition("one", "failed", life, clock="life"),
            Transition("one", "both", fv.gamma(2.5, mean=repair), clock="repair"),
        ],
        "both",
        ["failed"],
    )
    chance = integrate.quad(
        lambda x: -math.expm1(-((x / 1000) ** 3)) * mending.pdf(x), 0, 40 * repair, epsabs=0, epsrel=1e-12
    )[0]
    agrees(spare, "mttf", 1000 * special.gamma(4 / 3) * (1 + 1 / chance))


def test_what_remains_and_what_follows_a_time(agrees):
    """A Weibull life runs on while a second clock, which decides nothing, rings again and again."""
    model = Model(
        [
            Transition("up", "down", fv.weibull(2, 10), clock="wear"),
            Transition("up", "up", fv.lognormal(mean=3, cv=0.7), clock="knock"),
        ],
        "up",
        ["down"],
    )
    assert with_one_age(model) is None
    agrees(model, "mttf", 5 * math.sqrt(math.pi))
    agrees(model, "mean_residual_life", 5 * math.sqrt(math.pi) * special.erfcx(0.7), t=7)
    agrees(model, "interval_reliability", math.exp(-(1.1**2)), t=7, s=4)
    agrees(model, "life_quantile", 10 * math.sqrt(-math.log(0.9)), p=0.1)


@pytest.mark.parametrize(
    ("name", "args", "expected"),
    [
        ("mttf", {}, 11425.0621387),
        ("steady_rocof", {}, 8.72834076705e-05),
        ("unreliability", {"t": [800, 5000]}, [0.0253239683626, 0.337479736034]),
        ("expected_failures", {"t": [800, 5000]}, [0.0254028611855, 0.393755201402]),
    ],
)
def test_two_pumps_with_one_crew(name, args, expected):
    found = fv.solve(one_crew()).estimate(name, **args)
    assert found.converged and found.value == pytest.approx(expected, rel=1e-6)


def test_the_unit_of_time_does_not_matter():
    hours = fv.solve(one_crew()).mttf()
    seconds = fv.solve(one_crew(fv.lognormal(mean=48 * 3600, cv=0.8), life=fv.weibull(2, mean=3.6e6))).mttf()
    assert seconds == pytest.approx(3600 * hours, rel=1e-6)


def test_an_answer_does_not_depend_on_earlier_ones():
    asked = fv.solve(one_crew())
    asked.unavailability([10, 9000]), asked.mdt()
    assert asked.unreliability(800) == fv.solve(one_crew()).unreliability(800)


def test_the_densities_of_independent_units_are_products():
    solution = fv.solve(parallel([PUMP, MOTOR], "steady"))
    both = solution.density("00", 0, clock=("life 0", "life 1"))
    below = [
        special.gammainc(1 / shape, ((age + width / 2) * special.gamma(1 + 1 / shape) / mean) ** shape) * up
        for age, width, shape, mean, up in zip(
            both.age, both.age_width, (2, 3), (1000, 700), (1000 / 1048, 700 / 730), strict=True
        )
    ]
    found = (both.density * np.outer(*both.age_width)).cumsum(axis=0).cumsum(axis=1)
    assert np.abs(found - np.outer(*below)).max() <= both.error < 1e-3


def test_a_clock_that_has_run_since_the_start_is_a_point_mass():
    wear = fv.solve(parallel([PUMP, MOTOR])).density("00", 600, clock="life 0")
    mass = math.exp(-math.pi / 4 * 0.6**2) * alone(MOTOR).availability(600)
    assert wear.atom_age == [600] and abs(wear.atom_mass - mass) <= wear.error < 1e-3


class TestPastItsReach:
    @pytest.fixture(autouse=True)
    def _fewer_paths(self, monkeypatch):
        monkeypatch.setattr(fallback, "PATHS", 20_000)

    @staticmethod
    def assert_simulated(model, name, expected, reason, **args):
        with pytest.warns(AccuracyWarning):
            found = fv.solve(model).estimate(name, **args)
        assert not found.converged and reason in found.note and "99% half-width" in found.note
        assert fallback.is_simulated(found)
        assert abs(found.value - expected) <= found.error < 0.2 * expected

    def test_too_many_ages_are_simulated_before_any_memory_is_taken(self, monkeypatch):
        monkeypatch.setattr(ladder, "MOST_VALUES", 100)
        monkeypatch.setattr("fvsmp.solver.clocks.generator.Generator.__init__", None)
        self.assert_simulated(
            parallel([PUMP, MOTOR]), "steady_unavailability", 48 / 1048 * 30 / 730, "too many"
        )
        with pytest.warns(AccuracyWarning, match="simulation"):
            assert fv.solve(parallel([PUMP, MOTOR])).probabilities([100]).sum() == pytest.approx(1)

    def test_two_cycles_of_fixed_delays_keep_their_phases(self):
        """In each period of 400 both are down for the last 50. Drifting apart, they would be for 12.5."""
        units = [(fv.fixed(300), fv.fixed(100)), (fv.fixed(350), fv.fixed(50)), PUMP]
        self.assert_simulated(parallel(units), "steady_unavailability", 48 / 1048 / 8, "fixed delay")

    def test_interval_availability_is_simulated(self):
        """To be up for all of a window is the reliability."""
        self.assert_simulated(one_crew(), "interval_availability", 0.66252, "one age", t=5000, alpha=1)


class TestOrdersThatAgreeByChance:
    """Each value is within its error, whether it has converged or not."""

    @staticmethod
    def assert_within(model, name, expected, tolerance=1e-6, **args):
        found = fv.solve(model, tolerance=tolerance).quiet_estimate(name, args)
        assert abs(found.value - expected) <= found.error < 100 * tolerance * expected

    @pytest.mark.parametrize(
        ("laws", "speed", "t", "tolerance"),
        [
            ((stats.gamma(2.5, scale=56), stats.weibull_min(1.5, 48, 37)), 0.5, 110, 1e-6),
            ((stats.weibull_min(2, 0, 87), stats.uniform(41, 115)), 2.5, 66, 1e-3),
        ],
    )
    def test_a_kinked_life_that_changes_its_speed(self, laws, speed, t, tolerance):
        transitions = [Transition("ok", k, laws[k], clock=f"life {k}") for k in range(2)]
        transitions += [Transition(1 - k, "both", laws[k], clock=f"life {k}", speed=speed) for k in range(2)]

        def first_failure_at(x):
            later = x + speed * (t - x)
            return sum(one.pdf(x) * (other.cdf(later) - other.cdf(x)) for one, other in (laws, laws[::-1]))

        start = laws[1].support()[0]
        kinks = np.clip([start, (start - speed * t) / (1 - speed)], 0, t)
        expected = integrate.quad(first_failure_at, 0, t, points=kinks, epsabs=0, epsrel=1e-11)[0]
        self.assert_within(Model(transitions, "ok", ["both"]), "unreliability", expected, tolerance, t=t)

    def test_a_rare_event_that_needs_two_young_failures(self):
        """The expected value is from `verification.clocks.spares`."""
        life, repair = stats.gamma(3, scale=1 / 0.0191), fv.lognormal(median=5.99, sigma=0.43)
        transitions = [Transition(k, k + 1, life, clock="life") for k in range(3)]
        transitions += [Transition(k + 1, k, repair, clock="repair") for k in range(3)]
        model = Model(transitions, 1, [3])
        assert with_one_age(model) is None
        self.assert_within(model, "steady_unavailability", 1.133439527311e-09)
        self.assert_within(model, "mtbf", 2473815544.429)


def test_orders_are_compared_although_a_later_one_has_a_finer_grid():
    def attempt(order, _):
        times = np.linspace(0, 1, 257 if order < 14 else 1025)[1:]
        return ladder.Attempt(Approximation.exact(np.exp(-times)[None]), sweeps=1)

    task = ladder.Task("a curve", ClockProcess.of(one_crew().graph()), 1.0, attempt, sweeps=1, vectors=0)
    result = ladder.solved(task, Settings())
    assert result.value.shape == (1, 1024) and result.error.max() < 1e-6


def test_a_rare_end_that_never_fails_makes_the_residual_life_infinite_at_every_time():
    transitions = [
        Transition("both", "one", PUMP[0], clock="pump"),
        Transition("both", "down", MOTOR[0], clock="motor"),
        Transition("one", "down", MOTOR[0], clock="motor"),
        Transition("one", "both", PUMP[1]),
        Transition("one", "retired", fv.exponential(1e-12)),
    ]
    model = Model(transitions, "both", ["down"])
    assert with_one_age(model) is None
    assert fv.solve(model).mean_residual_life([0, 100, 1000]).tolist() == [math.inf] * 3


@pytest.mark.filterwarnings("ignore:densities")
def test_a_density_beside_a_heavy_tail_is_within_its_error():
    """Two orders in a row nearly agree here. The density is an earlier inflow times the survival."""
    unit = fv.lognormal(mean=500, cv=1.5), fv.weibull(4, mean=200)
    found = fv.solve(parallel([unit, MOTOR])).snapshots([3000]).density(0, 3000, "life 0")
    repairs = Model([Transition("0", "1", unit[0]), Transition("1", "0", unit[1])], "0", ["0"])
    nodes, weights = special.roots_legendre(4)
    ages = found.age[:, None] + found.age_width[:, None] * nodes / 2
    exact = fv.solve(repairs).rocof(3000 - ages) * unit[0].survival(ages) * alone(MOTOR).availability(3000)
    gaps = (found.density - exact @ weights / 2) * found.age_width
    assert np.abs(gaps.cumsum()).max() <= found.error < 0.003
