"""Against closed forms and matrix exponentials, never against the solver."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import fvsmp as fv
from fvsmp import Model, Transition
from fvsmp.simulation.simulator import Simulator

from .models import PATHS, assert_holds, simulated


def unit(up, down, **options):
    transitions = [Transition("up", "down", up), Transition("down", "up", down)]
    return Model(transitions, options.pop("initial", "up"), ["down"], **options)


COST = {"cost": fv.Reward({"down": 5}, {("up", "down"): 2})}
MARKOV = unit(fv.exponential(1), fv.exponential(3), rewards=COST)
T = np.array([2.0, 0.3])
UP = 0.75 + 0.25 * np.exp(-4 * T)
UPTIME = 0.75 * T + (1 - np.exp(-4 * T)) / 16


@pytest.mark.parametrize(
    ("name", "args", "truth"),
    [
        ("availability", {"t": T}, UP),
        ("unavailability", {"t": T}, 1 - UP),
        ("average_availability", {"t": [0, *T]}, [1, *(UPTIME / T)]),
        ("reliability", {"t": T}, np.exp(-T)),
        ("unreliability", {"t": 0.5}, 1 - math.exp(-0.5)),
        ("failure_rate", {"t": T}, [1, 1]),
        ("rocof", {"t": T}, UP),
        ("expected_failures", {"t": T}, UPTIME),
        ("state_probability", {"state": "down", "t": T}, 1 - UP),
        ("time_in_state", {"state": "down", "t": T}, T - UPTIME),
        ("mean_residual_life", {"t": T}, [1, 1]),
        ("residual_reliability", {"t": 1, "s": T}, np.exp(-T)),
        ("interval_reliability", {"t": T, "s": 0.5}, UP * math.exp(-0.5)),
        ("reward", {"reward": "cost", "t": T}, 5 * (T - UPTIME) + 2 * UPTIME),
        ("reward", {"reward": "cost", "t": math.inf, "discount": 1}, 5 * 0.2 + 2 * 0.8),
        ("mttf", {}, 1),
        ("steady_availability", {}, 0.75),
        ("steady_unavailability", {}, 0.25),
        ("steady_probability", {"state": "down"}, 0.25),
        ("steady_rocof", {}, 0.75),
        ("steady_reward", {"reward": "cost"}, 2.75),
        ("limiting_interval_reliability", {"s": T}, 0.75 * np.exp(-T)),
        ("mut", {}, 1),
        ("mdt", {}, 1 / 3),
        ("mtbf", {}, 4 / 3),
    ],
)
def test_each_measure_of_a_markov_unit(name, args, truth):
    assert_holds(truth, MARKOV, name, **args)


def test_repair_from_a_down_start():
    broken = MARKOV.replace(initial="down")
    assert_holds(1 - np.exp(-3 * T), broken, "maintainability", t=T)
    assert_holds(1 / 3, broken, "mttr")
    assert simulated(broken, "mttf").value == 0


def takacs(t, alpha):
    """P(downtime ≤ (1 − alpha) t) for MARKOV: n failures in the uptime, and their repairs in the rest."""
    n = np.arange(1, 80)
    return math.exp(-alpha * t) + stats.poisson.pmf(n, alpha * t) @ special.gammainc(n, 3 * (1 - alpha) * t)


def test_interval_availability_follows_takacs():
    alphas = [0.5, 0.8, 1.0]
    assert_holds([takacs(3, a) for a in alphas], MARKOV, "interval_availability", t=3, alpha=alphas)
    assert_holds(1 - takacs(3, 0.8), MARKOV, "interval_breach", windows=[[0, 3, 0.8]])
    assert_holds(0.6, MARKOV, "promisable_share", t=3, confidence=takacs(3, 0.6))
    both = math.exp(-1) * (0.75 + 0.25 * math.exp(-2)) * math.exp(-0.5)
    assert_holds(both, MARKOV, "interval_availability", windows=[[0, 1, 1], [1.5, 2, 1]])


def test_a_later_window_has_the_length_t():
    throughout = (0.75 + 0.25 * math.exp(-2)) * math.exp(-1)
    assert_holds(throughout, MARKOV, "interval_availability", start=0.5, t=1, alpha=1)
    model = unit(fv.fixed(3), fv.fixed(1))
    assert simulated(model, "promisable_share", 100, start=2, t=4, confidence=0.5).value == 0.75


def test_an_average_over_no_time_has_the_spread_of_the_start():
    model = MARKOV.replace(initial={"up": 0.7, "down": 0.3})
    assert_holds([0.7, 0.7], model, "average_availability", t=[0, 1e-180])


def test_fixed_delays_are_exact_despite_round_off():
    model = unit(fv.fixed(0.1), fv.fixed(0.1))
    assert simulated(model, "availability", 100, t=[0.3, 0.6, 0.7, 0.69]).value.tolist() == [0, 1, 0, 1]
    assert simulated(model, "interval_availability", 100, windows=[[0.2, 1.4, 0.5]]).value == 1
    assert simulated(model, "steady_availability", 100).value == pytest.approx(0.5)


def test_failures_after_a_fixed_delay_are_counted_in_a_window():
    model = Model(
        [Transition("new", "worn", rate=1), Transition("worn", "down", fv.fixed(2))], "new", ["down"]
    )
    assert_holds((math.exp(-1) - math.exp(-1.03)) / 0.03, model, "rocof", paths=200_000, t=3)
    assert_holds(-math.expm1(-0.03) / 0.03, model, "failure_rate", paths=200_000, t=3)
    assert "an average" in simulated(model, "rocof", t=3).doubt


def test_a_stay_of_no_time_is_a_failure():
    model = unit(fv.exponential(1), fv.fixed(0))
    assert simulated(model, "availability", t=2).value == 1
    assert_holds(2, model, "expected_failures", t=2)
    assert_holds(math.exp(-1), model, "interval_reliability", t=2, s=1)
    assert_holds(math.exp(-1), model, "limiting_interval_reliability", s=1)


@pytest.mark.parametrize("law", [fv.weibull(2, 1), stats.weibull_min(2), lambda age: 2 * age])
def test_an_old_start_is_followed_far_into_the_tail(law):
    exit = Transition("up", "down", rate=law) if hasattr(law, "__name__") else Transition("up", "down", law)
    model = Model([exit], "up", ["down"], initial_age=20)
    assert_holds(math.exp(400 - 20.02**2), model, "reliability", t=0.02)


def test_a_law_of_the_starting_age():
    model = unit(fv.uniform(0, 2), fv.fixed(1), initial_age=fv.uniform(0, 1))
    assert_holds(0.75, model, "mttf", width=0.05)


def test_the_kernel_form_is_conditioned_on_the_age():
    exits = [
        Transition("a", "quick", fv.uniform(0, 2), probability=0.8),
        Transition("a", "slow", fv.exponential(0.5), probability=0.2),
    ]
    assert_holds(0.8, Model(exits, "a", []), "absorption_probability", state="quick")
    aged, slow = Model(exits, "a", ["slow"], initial_age=1.5), 0.2 * math.exp(-0.75)
    assert_holds(0.2 / (0.2 + slow), aged, "absorption_probability", state="quick")
    assert_holds(0.5 * slow / (0.2 + slow), aged, "rocof", t=0)
    assert simulated(aged.replace(initial_age=3), "absorption_probability", state="slow").value == 1


def test_branches_read_the_age():
    branch = {"good": lambda age: np.exp(-age), "bad": lambda age: -np.expm1(-age)}
    model = Model([Transition("a", branch, fv.gamma(2, 1))], "a", ["bad"])
    assert_holds(0.25, model, "absorption_probability", state="good")
    assert_holds(math.exp(-1) * (1 - math.exp(-1)), model, "rocof", t=1)


def test_a_kept_age_makes_the_hazards_read_the_time_since_the_start():
    transitions = [
        Transition("up", "down", rate=lambda age: 2 * age, keep_age=True),
        Transition("down", "up", fv.weibull(2, 1 / math.sqrt(3)), keep_age=True),
    ]
    model = Model(transitions, "up", ["down"])
    assert_holds(0.75 + 0.25 * np.exp(-4 * np.array([0.25, 100])), model, "availability", t=[0.5, 10])
    assert "never starts afresh" in simulated(model, "steady_availability").note


def test_paths_that_all_agree_leave_room_for_a_rare_event():
    model = unit(fv.exponential(1e-7), fv.fixed(5), rewards={"pay": fv.Reward({"up": 1})})
    assert_holds(-math.expm1(-1e-7) / 1e-7, model, "reward", width=2e-3, reward="pay", t=1)


def test_long_cycles_need_fewer_paths():
    ring = [Transition(k, (k + 1) % 400, rate=1) for k in range(400)]
    model = Model(ring, 0, range(100))
    assert_holds(0.75, model, "steady_availability", width=0.01)
    assert 2000 <= simulated(model, "steady_availability").paths < PATHS / 2


def test_a_steady_start_has_the_long_run_ages():
    model = unit(fv.uniform(1, 3), fv.fixed(1), initial="steady")
    assert_holds([2 / 3] * 3, model, "availability", width=0.05, t=[0, 0.4, 7])
    assert_holds(2 / 3 * (13 / 3) / 4, model, "mttf", width=0.08)


def test_the_long_run_mixes_the_closed_classes():
    transitions = [
        Transition("start", {"a": 0.5, "c": 0.3, "dead": 0.2}, rate=1),
        *(Transition(*pair, fv.fixed(delay)) for *pair, delay in [("a", "b", 1), ("b", "a", 1)]),
        *(Transition(*pair, fv.gamma(2, mean=mean)) for *pair, mean in [("c", "d", 90), ("d", "c", 10)]),
    ]
    model = Model(transitions, "start", ["b", "d", "dead"])
    assert_holds(0.52, model, "steady_availability", width=0.06)
    assert_holds(0.52, model.replace(initial="steady"), "availability", width=0.07, t=3)


def test_a_lifetime_that_may_never_end():
    model = Model([Transition("up", "down", rate=lambda age: np.exp(-age))], "up", ["down"])
    assert simulated(model, "mttf").value == math.inf
    assert_holds(math.exp(-1), model, "steady_availability")


def test_discrete_time_follows_the_powers_of_the_matrix():
    model = unit(fv.geometric(0.2), fv.geometric(0.5), time="discrete")
    up = np.array([np.linalg.matrix_power([[0.8, 0.2], [0.5, 0.5]], n)[0, 0] for n in range(4)])
    assert_holds(up, model, "availability", t=[0, 1, 2, 3])
    assert_holds(up.mean(), model, "average_availability", t=3)
    assert_holds(up[:3].sum(), model, "time_in_state", state="up", t=3)
    assert_holds(5, model, "mttf")
    assert_holds(5 / 7 * 0.8**2, model, "limiting_interval_reliability", s=2)
    assert_holds(5 / 7 * 5, model.replace(initial="steady"), "mttf")


def test_many_racing_rates_follow_the_matrix_exponential():
    generator = np.random.default_rng(3).uniform(size=(6, 6))
    generator -= np.diag(generator.sum(axis=1))
    model = fv.markov_chain(generator, 0, [4, 5])
    assert_holds(linalg.expm(0.4 * generator)[0, :4].sum(), model, "availability", width=0.05, t=0.4)


def test_a_repair_that_depends_on_the_age_at_failure():
    model = unit(fv.exponential(1), fv.given_previous(lambda age: fv.exponential(mean=age**2)))
    assert_holds(2, model, "mdt", width=0.4)


def test_continuous_states():
    def sojourn(x):
        return fv.exponential(mean=1 + x**2)

    model = fv.Continuum((0, 1), lambda x, y: 2 * y, sojourn, up=[(0, 0.5)], initial=0.1)
    weight = [integrate.quad(lambda y: 2 * y * (1 + y**2), 0, end)[0] for end in (0.5, 1)]
    assert_holds(weight[0] / weight[1], model, "steady_availability", paths=2000, width=0.05)


def test_no_hits_give_a_bound_and_not_a_certainty():
    model = unit(fv.exponential(1e-12), fv.exponential(1))
    unseen = simulated(model, "unreliability", t=1)
    assert (unseen.value, unseen.low) == (0, 0)
    assert unseen.high == pytest.approx(-math.log(0.00005) / PATHS, rel=1e-3)
    assert simulated(model, "average_availability", t=1).low == pytest.approx(1 - unseen.high)
    failures = simulated(model, "expected_failures", t=1)
    assert (failures.high, "only a bound" in failures.note) == (math.inf, True)


def test_a_mean_says_which_transition_it_may_have_missed():
    transitions = [
        *MARKOV.transitions,
        Transition("down", "lost", rate=1e-9),
        Transition("lost", "up", rate=1e-12),
    ]
    assert (
        "down -> lost" in simulated(Model(transitions, "up", ["down", "lost"]), "steady_availability").doubt
    )
    assert not simulated(MARKOV, "steady_availability").doubt


@pytest.mark.parametrize(
    ("model", "name", "args", "reason"),
    [
        (unit(stats.lomax(1.5), fv.fixed(1)), "mttf", {}, "no finite variance"),
        (unit(fv.fixed(1), stats.lomax(0.5)), "steady_availability", {}, "no finite variance"),
        (MARKOV, "reward", {"reward": "cost", "t": math.inf}, "for ever"),
        (MARKOV, "failure_rate", {"t": 100}, "no path lasted"),
        (MARKOV, "availability", {"t": 1e9}, "jumps"),
        (Model([Transition("up", "down", rate=1)], "up", ["down"]), "mut", {}, "went on failing"),
        (
            Model([Transition("a", {"b": 1e-12, "c": 1 - 1e-12}, rate=1)], "a", ["c"]),
            "mttf",
            {},
            "never arrive",
        ),
    ],
)
def test_what_cannot_be_simulated_says_why(model, name, args, reason):
    result = simulated(model, name, **args)
    assert result.value is None
    assert reason in result.note


def test_a_seed_gives_the_same_result_whatever_ran_before():
    model = unit(fv.gamma(2, 1), fv.lognormal(0, 1), initial_age=fv.gamma(3, 1))
    simulator = Simulator(1000, seed=5)
    first = simulator.estimate(model, "mttf", {})
    simulator.estimate(model, "availability", {"t": 50})
    assert simulator.estimate(model, "mttf", {}) == first
    assert Simulator(1000, seed=6).estimate(model, "mttf", {}) != first


@pytest.mark.parametrize(
    ("name", "args", "truth"),
    [("availability", {"t": 2}, UP[0]), ("mttf", {}, 1), ("steady_availability", {}, 0.75)],
)
def test_intervals_cover_about_as_often_as_they_claim(name, args, truth):
    results = [Simulator(1000, seed, confidence=0.8).estimate(MARKOV, name, args) for seed in range(200)]
    assert 0.72 < np.mean([result.low <= truth <= result.high for result in results]) < 0.92


@pytest.mark.parametrize("options", [{"paths": 5}, {"paths": 1e12}, {"seed": -1}, {"confidence": 99}])
def test_bad_settings_are_refused(options):
    with pytest.raises(fv.InputError, match=next(iter(options))):
        Simulator(**options)
