"""Bad systems get an error that names the place and the cause, and idle parts a warning."""

import pytest

import fvsmp as fv

UNIT, PAIR = fv.Component(rate=1), fv.Component(rate=1, count=2)
REPAIR = fv.fixed(1)
CHAIN = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one of life, rate, probability and a state model; got none"),
        ({"rate": 1, "life": REPAIR}, "got life and rate"),
        ({"life": 5}, r"life takes a law, got 5; write a delay as fixed\(5\)"),
        ({"rate": REPAIR}, "give a law as life"),
        ({"life": fv.fixed(0)}, "a life takes some time"),
        ({"life": fv.geometric(0.5)}, "needs discrete time"),
        ({"life": fv.uniform(1, 2), "age": 3}, "the age 3 is older than uniform"),
        ({"probability": 1.5}, "probability must be between 0 and 1"),
        ({"probability": 0.5, "repair": REPAIR}, "for good; leave repair out"),
        ({"model": CHAIN, "repair": REPAIR}, "takes only count and capacity; got repair"),
        ({"rate": 1, "count": 0}, "count must be between 1 and"),
        ({"rate": 1, "count": 2.5}, "count must be a whole number"),
        ({"rate": 1, "dormant": 0.5}, "dormant has no effect without active"),
        ({"rate": 1, "crew": "a"}, "crew has no effect without repair"),
        ({"rate": 1, "service": REPAIR}, "service has no effect without service_age"),
        ({"rate": 1, "test": 0}, "test must be positive"),
        ({"rate": 1, "age": 5, "service_age": 5}, "must be below the service_age"),
        ({"rate": 1, "test": 5, "count": 2, "active": 1}, "units with a test cannot wait"),
        ({"rate": 1, "capacity": -1}, "capacity must be between 0"),
    ],
)
def test_a_bad_component(keys, message):
    with pytest.raises(fv.InputError, match=message):
        fv.Component(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, 'exactly one of "up"'),
        ({"up": "a", "down": "a"}, 'exactly one of "up"'),
        ({"up": "any(pumps)"}, 'up: unknown component or gate "pumps". Did you mean "pump"'),
        ({"up": "pump_3"}, 'unknown component or gate "pump_3"'),
        ({"up": "a and pump"}, r'"pump" is 2 units, so say which count: any\(pump\)'),
        ({"up": "any(not pump)"}, '"pump" is 2 units'),
        ({"up": "at_least(4, pump, a)"}, "at_least asks for 4, but there are only 3"),
        ({"up": "at_least(1.5, pump)"}, "must be a whole number"),
        ({"up": "at_least(pump)"}, "at_least takes a number and then names"),
        ({"up": "atleast(1, pump)"}, 'Did you mean "at_least"'),
        ({"up": "a + a"}, 'has no meaning here; use "and"'),
        ({"up": "a and"}, "ends where"),
        ({"up": "any([a])"}, "no square brackets"),
        ({"up": 3}, "expected a formula in quotes"),
        ({"up": "g", "gates": {"g": "h or a", "h": "k", "k": "h"}}, "a ring: h -> k -> h"),
        ({"up": "g", "gates": {"g": "g"}}, "a ring: g -> g"),
        ({"up": "g", "gates": {"g": "b"}}, 'gate "g": unknown component or gate "b"'),
        ({"up": "a", "gates": {"pump_1": "a"}}, "the name of a gate and of a component"),
        ({"up": "a", "crews": {"fitters": 0}}, 'the crew "fitters" is empty'),
        ({"up": "a", "output": "a"}, 'output: "a" has no capacity'),
        ({"up": "a", "output": "-1"}, "no negative"),
        ({"up": "a", "downtime_cost": -1}, "downtime_cost must be zero or positive"),
    ],
)
def test_a_bad_system(keys, message):
    with pytest.raises(fv.InputError, match=message):
        fv.System({"a": UNIT, "pump": PAIR}, **keys)


@pytest.mark.parametrize(
    ("components", "message"),
    [
        ({}, "at least one component"),
        ({"a": 5}, 'component "a": expected a Component or a Model'),
        ({"a": PAIR, "a_1": UNIT}, '"a_1" is a component, and a unit of "a"'),
        (
            {"a": fv.Component(rate=1, repair=REPAIR, crew="fiters")},
            'unknown crew "fiters". Did you mean "fitters"',
        ),
        (
            {"a": fv.Component(rate=1, count=60_000), "b": fv.Component(rate=1, count=60_000)},
            "exceed the limit",
        ),
    ],
)
def test_bad_components(components, message):
    with pytest.raises(fv.InputError, match=message):
        fv.System(components, up="any(a)", crews={"fitters": 1})


@pytest.mark.parametrize(
    ("name", "args", "message"),
    [
        ("importance", {"component": "b", "kind": "birnbaum"}, 'unknown component "b"'),
        ("importance", {"component": "g", "kind": "birnbaum"}, '"g" is a gate'),
        ("importance", {"component": "pump", "kind": "birnbaum"}, 'name one, such as "pump_1"'),
        ("importance", {"component": "a", "kind": "birnbaun"}, 'Did you mean "birnbaum"'),
        ("steady_output", {}, 'needs the system\'s "output"'),
        ("steady_reward", {"reward": "cost"}, 'unknown reward "cost"'),
        ("mttf", {"initial": "down"}, "initial: a system starts as its components do"),
    ],
)
def test_a_bad_question(name, args, message):
    system = fv.System({"a": UNIT, "pump": PAIR}, up="g", gates={"g": "a and pump_1 or pump_2"})
    with pytest.raises(fv.InputError, match=message):
        fv.solve(system).estimate(name, **args)


def test_a_model_has_no_measures_of_a_system():
    with pytest.raises(fv.InputError, match="a measure of a system"):
        fv.solve(CHAIN).importance("a", "birnbaum")
    with pytest.raises(fv.InputError, match="components of a system"):
        fv.solve(CHAIN).ranking()


def test_what_nothing_uses_gets_a_warning():
    system = fv.System(
        {"a": UNIT, "b": UNIT, "pump": PAIR}, up="a and pump_1", gates={"g": "b"}, crews={"c": 1}
    )
    with pytest.warns(UserWarning) as caught:
        fv.solve(system)
    kinds = ['component "b"', 'unit "pump_2"', 'gate "g"', 'crew "c"']
    assert [str(own.message) for own in caught] == [f"nothing uses the {kind}" for kind in kinds]
