"""Random models whose clocks have two exponential stages, against the Markov chain over those stages."""

from itertools import product

import numpy as np
import pytest
from scipy import linalg

import fvsmp as fv
from fvsmp import Model, Transition

from .models import assert_holds

STATES, NAMES = 4, 3


def random_model(seed):
    """A model, and the generator over (state, the stage of each name). A missing clock is in stage 0."""
    rng = np.random.default_rng(seed)
    stage_rates = rng.uniform(0.5, 4, NAMES)
    has = rng.random((STATES, NAMES)) < 0.75
    speeds = rng.choice([0, 0.5, 1, 3], (STATES, NAMES))
    targets = rng.integers(STATES, size=(STATES, NAMES))
    onward = rng.uniform(0.2, 1, STATES)
    transitions = [Transition(state, (state + 1) % STATES, rate=onward[state]) for state in range(STATES)]
    for state, name in np.argwhere(has):
        law = fv.erlang(2, rate=stage_rates[name])
        transitions.append(
            Transition(state, targets[state, name], law, clock=name, speed=speeds[state, name])
        )

    shape = (STATES, *[2] * NAMES)
    generator = np.zeros(shape * 2)
    for state, *stages in product(*map(range, shape)):
        row, following = generator[state, *stages], (state + 1) % STATES
        row[following, *(stages * has[following])] += onward[state]
        for name in np.flatnonzero(has[state]):
            after = np.array(stages)
            after[name] = 1 - stages[name]
            target = targets[state, name] if stages[name] else state
            row[target, *(after * has[target])] += stage_rates[name] * speeds[state, name]
    generator = generator.reshape(STATES * 2**NAMES, -1)
    return Model(transitions, 0, [STATES - 1]), generator - np.diag(generator.sum(axis=1))


@pytest.mark.parametrize("seed", range(3))
def test_a_random_model_follows_its_chain(seed):
    model, generator = random_model(seed)
    up = np.arange(len(generator)) < len(generator) - 2**NAMES
    failing = up * generator[:, ~up].sum(axis=1)
    lives = np.linalg.solve(-generator[np.ix_(up, up)], np.ones(up.sum()))
    early, late = (linalg.expm(generator * t)[0] for t in (2, 1e4))
    options = {"paths": 5000, "seed": seed, "width": 0.5}
    assert_holds(early @ up, model, "availability", t=2, **options)
    assert_holds(early @ failing, model, "rocof", t=2, **options)
    assert_holds(lives[0], model, "mttf", **options)
    assert_holds(late @ failing, model, "steady_rocof", **options)
    assert_holds(late[up] @ lives, model.replace(initial="steady"), "mttf", **options)
