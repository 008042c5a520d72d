"""Independent units on the decision diagram, against enumeration and against another package's diagrams."""

import math

import numpy as np
import pytest
from oxidd.bdd import BDDManager
from verification.plants import enumerated, random_sense

import fvsmp as fv
from fvsmp import limits

pytestmark = pytest.mark.filterwarnings("ignore:nothing uses")


def drawn(seed):
    random = np.random.default_rng(seed)
    counts = {name: int(random.choice([1, 1, 2, 3])) for name in "abcd"[: random.integers(2, 5)]}
    return random, counts, *random_sense(random, counts, depth=3, negation=0.15 * (seed % 2))


def by_unit(counts, values):
    return {f"{name}_{k + 1}": values[name] for name in counts for k in range(counts[name])}


def chance(chances, holds):
    return math.fsum(share for failed, share, _ in enumerated(chances, bool) if holds(failed))


def assert_true_to(estimate, exact):
    assert estimate.converged
    assert abs(estimate.value - exact) <= estimate.error + 1e-13 * abs(exact)
    assert estimate.value == pytest.approx(exact, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(40))
def test_probabilities_and_importances_keep_their_digits(seed):
    random, counts, sense, is_down = drawn(seed)
    chances = {name: 10 ** random.uniform(-12, -0.1) for name in counts}
    components = {name: fv.Component(probability=chances[name], count=counts[name]) for name in counts}
    solution, chances = fv.solve(fv.System(components, **sense)), by_unit(counts, chances)
    assert_true_to(solution.estimate("unavailability", 1), chance(chances, is_down))
    assert_true_to(solution.estimate("steady_availability"), chance(chances, lambda own: not is_down(own)))
    unit = str(random.choice(list(chances)))
    worse = chance(chances, lambda own: is_down(own | {unit: True}) > is_down(own | {unit: False}))
    better = chance(chances, lambda own: is_down(own | {unit: True}) < is_down(own | {unit: False}))
    birnbaum = solution.quiet_estimate("importance", {"component": unit, "kind": "birnbaum"})
    assert birnbaum.value == pytest.approx(worse - better, abs=1e-6 * (worse + better))


@pytest.mark.parametrize("seed", range(100, 130))
def test_the_failure_frequency_counts_every_critical_jump(seed):
    """Under a negation, a repair can bring the system down too."""
    random, counts, sense, is_down = drawn(seed)
    rates = {name: (10 ** random.uniform(-7, 0), 10 ** random.uniform(-1, 1)) for name in counts}
    components = {
        name: fv.Component(rate=failure, repair=fv.exponential(rate=repair), count=counts[name])
        for name, (failure, repair) in rates.items()
    }
    solution, rates = fv.solve(fv.System(components, **sense)), by_unit(counts, rates)

    def frequency(t):
        chances = {unit: -a / (a + b) * math.expm1(-(a + b) * t) for unit, (a, b) in rates.items()}
        return math.fsum(
            share * rates[unit][failed[unit]]
            for failed, share, down in enumerated(chances, is_down)
            for unit in rates
            if not down and is_down(failed | {unit: not failed[unit]})
        )

    assert_true_to(solution.estimate("rocof", 0.7), frequency(0.7))
    assert_true_to(solution.estimate("steady_rocof"), frequency(math.inf))


@pytest.mark.parametrize("seed", range(20))
def test_the_ranking_has_the_share_of_each_unit(seed):
    random, counts, sense, is_down = drawn(2 * seed)
    chances = {name: random.uniform(0.01, 0.5) for name in counts}
    components = {name: fv.Component(probability=chances[name], count=counts[name]) for name in counts}
    ranking, chances = fv.solve(fv.System(components, **sense)).ranking(), by_unit(counts, chances)
    assert ranking.units
    for rank in ranking.units:
        unit = (
            rank.name
            if rank.name in chances
            else next(
                own
                for own in chances
                if own[0] == rank.name and own not in [other.name for other in ranking.units]
            )
        )
        left = chance(chances, lambda own, unit=unit: is_down(own | {unit: False}))
        assert rank.share == pytest.approx(1 - left / chance(chances, is_down), abs=1e-4)
    assert np.all(np.diff([rank.share for rank in ranking.units]) < 1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_a_tree_too_large_to_enumerate_agrees_with_oxidd(seed):
    random, size = np.random.default_rng(seed), 45
    manager = BDDManager(1 << 22, 1 << 18, 1)
    manager.add_vars(size)
    functions = {f"e{k}": manager.var(k) for k in range(size)}
    chances, gates = random.uniform(0.01, 0.6, size), {}
    for number in range(60):
        a, b, c = random.choice(list(functions)[-30:], 3, replace=False)
        f, g, h = functions[a], functions[b], functions[c]
        gates[f"g{number}"], functions[f"g{number}"] = [
            (f"{a} and {b}", f & g),
            (f"any({a}, {b}) and not {c}", (f | g) & ~h),
            (f"{a} or {b} or {c}", f | g | h),
            (f"at_least(2, {a}, {b}, {c})", (f & g) | (h & (f | g))),
        ][random.integers(4)]
    known = {manager.true(): 1.0, manager.false(): 0.0}

    def probability(function):
        if function not in known:
            (high, low), share = function.cofactors(), chances[function.node_var()]
            known[function] = share * probability(high) + (1 - share) * probability(low)
        return known[function]

    components = {f"e{k}": fv.Component(probability=own) for k, own in enumerate(chances)}
    solution = fv.solve(fv.System(components, down="g57 or (g58 and g59)", gates=gates))
    exact = probability(functions["g57"] | (functions["g58"] & functions["g59"]))
    assert_true_to(solution.estimate("unavailability", 0), exact)


def test_a_vote_of_a_thousand_is_a_binomial_tail():
    from scipy.stats import binom

    system = fv.System({"cell": fv.Component(probability=0.01, count=1000)}, up="at_least(950, cell)")
    assert_true_to(fv.solve(system).estimate("unavailability", 0), binom.sf(50, 1000, 0.01))


def test_gates_may_lie_thousands_deep():
    size = 3000
    gates = {f"g{k}": f"e_{k + 1} or g{k + 1}" for k in range(size)} | {f"g{size}": "false"}
    system = fv.System({"e": fv.Component(probability=1e-4, count=size)}, down="g0", gates=gates)
    assert fv.solve(system).unavailability(0) == pytest.approx(-math.expm1(size * math.log1p(-1e-4)))


def pairs_far_apart(size):
    """Written like this, its diagram has 2^size nodes. With the pairs together it has 2 × size."""
    firsts = ", ".join(f"a_{k + 1}" for k in range(size))
    pairs = ", ".join(f"a_{k + 1} and b_{k + 1}" for k in range(size))
    return f"all({firsts}) or any({pairs})"


def test_another_order_is_tried_if_the_first_is_bad():
    unit = fv.Component(probability=0.1, count=40)
    solution = fv.solve(fv.System({"a": unit, "b": unit}, down=pairs_far_apart(40)))
    assert solution.unavailability(0) == pytest.approx(1 - 0.99**40)


def test_a_diagram_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "DIAGRAM_NODES", 2000)
    system = fv.System({"a": fv.Component(probability=0.1, count=200)}, down="at_least(100, a)")
    with pytest.raises(fv.InputError, match="exceeds the limit of 2,000 nodes"):
        fv.solve(system).unavailability(0)


def test_an_output_is_the_mean_of_its_formula():
    components = {
        "pump": fv.Component(probability=0.2, count=3, capacity=40),
        "fan": fv.Component(probability=0.3, count=2, capacity=70),
    }
    output = "0.5 * min(sum(pump), max(fan), 100) + min(pump) + fan_2"
    exact = 0.0
    for failed, share, _ in enumerated(by_unit({"pump": 3, "fan": 2}, {"pump": 0.2, "fan": 0.3}), bool):
        pumps, fans = (
            [size * (not own) for unit, own in failed.items() if unit[0] == key]
            for key, size in (("p", 40), ("f", 70))
        )
        exact += share * (0.5 * min(sum(pumps), max(fans), 100) + min(pumps) + fans[1])
    assert_true_to(
        fv.solve(fv.System(components, up="any(pump)", output=output)).estimate("steady_output"), exact
    )
