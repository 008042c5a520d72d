import random

import numpy as np
import pytest
from scipy import stats

import fvsmp as fv
from fvsmp.files.formulas.scope import Scope

NAMES = [
    "up",
    "a b",
    "1",
    "1.5",
    'say "no"',
    "back\\slash",
    "line\nbreak",
    "\x7f",
    "é😀",
    "=1+1",
    "<b>$x_1/..",
    "#",
]


def random_law(draw, depth=2):
    x, y = 10 ** draw.uniform(-3, 3), draw.uniform(0.3, 4)
    laws = [
        fv.exponential(x),
        fv.weibull(y, mean=x),
        fv.erlang(3, x),
        fv.lognormal(mean=x, cv=y),
        fv.uniform(x, x + y),
        fv.empirical([x, y]),
        fv.piecewise_hazard([x], [0, y]),
        fv.phase_type([0.25, 0.75], [[-x, x], [0, -y]]),
    ]
    if depth:
        inner = random_law(draw, depth - 1)
        laws += [fv.scaled(inner, y), fv.shifted(inner, x), fv.mixture([inner, laws[1]], [1 / 3, 2 / 3])]
    return draw.choice(laws)


def random_case(seed):
    draw = random.Random(seed)
    states, transitions = draw.sample(NAMES, draw.randint(2, 6)), []
    scope = Scope({"k": draw.random()})
    for source in states[:-1]:
        for probability in draw.choice([[None], [None, None], [0.3, 0.7]]):
            one, other = draw.sample(states, 2)
            by_age = {one: scope.value("exp(-k * age)"), other: scope.value("1 - exp(-k * age)")}
            target = draw.choice([one, {one: 0.1, other: 0.9}, by_age])
            timing = draw.choice([{"after": random_law(draw)}] * 3 + [{"rate": scope.value("k * age^2")}])
            kept = target == states[-1]
            transitions.append(
                fv.Transition(source, target, probability=probability, keep_age=kept, **timing)
            )
    jump = transitions[0].source, transitions[0].targets[0]
    model = fv.Model(
        transitions,
        initial=draw.choice([states[0], {states[0]: 0.5, states[1]: 0.5}]),
        initial_age=draw.choice([0, 1e-4, {states[-1]: fv.uniform(0, 1)}]),
        down=draw.sample(states, draw.randint(0, 2)),
        states=states,
        rewards={draw.choice(NAMES): fv.Reward({states[1]: -1e22}, {jump: draw.random()})},
    )
    measures = [
        fv.Measure("state_probability", state=states[1], t=np.arange(3.0)),
        fv.Measure("mttf", expected=np.inf),
    ]
    return fv.Case(
        model, measures, title=draw.choice(NAMES), tolerance=1e-5, snapshots=draw.choice([None, 3, "all"])
    )


@pytest.mark.parametrize("seed", range(60))
def test_a_case_written_and_read_again_is_the_same(tmp_path, seed):
    case = random_case(seed)
    fv.save_case(case, tmp_path / "case.toml")
    again = fv.load_case(tmp_path / "case.toml")
    for part in ("model", "settings", "snapshots", "title"):
        assert getattr(again, part) == getattr(case, part)
    assert again.measures == (
        fv.Measure("state_probability", state=case.model.states[1], t=[0, 1, 2]),
        case.measures[1],
    )


@pytest.mark.parametrize(
    "timing",
    [
        {"after": stats.gamma(2)},
        {"after": fv.scaled(stats.gamma(2), 2)},
        {"rate": lambda age: age},
        {"after": fv.given_previous(fv.fixed)},
    ],
)
def test_what_has_no_formula_is_refused_and_nothing_is_written(tmp_path, timing):
    model = fv.Model([fv.Transition("a", "b", rate=1), fv.Transition("b", "a", **timing)], "a", ["b"])
    with pytest.raises(fv.InputError, match="cannot hold"):
        fv.save_case(fv.Case(model), tmp_path / "case.toml")
    assert not list(tmp_path.iterdir())


def test_a_markov_chain_is_written_as_its_transitions(tmp_path):
    generator = [[-1, 0, 1], [0, 0, 0], [8, 0, -8]]
    model = fv.markov_chain(
        generator, [0.5, 0, 0.5], ["c"], states="abc", rewards={"cost": fv.Reward({"c": 3})}
    )
    fv.save_case(fv.Case(model), tmp_path / "case.toml")
    assert fv.load_case(tmp_path / "case.toml").model == model
