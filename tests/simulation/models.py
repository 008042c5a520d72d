"""Models and checks that the simulator's tests share."""

from itertools import product

import numpy as np

import fvsmp as fv
from fvsmp import Model, Transition
from fvsmp.simulation.simulator import Simulator

PATHS = 20_000


def simulated(model, name, paths=PATHS, seed=0, **args):
    return Simulator(paths, seed, confidence=0.9999).estimate(model, name, args)


def assert_holds(truth, model, name, width=0.2, **args):
    """The interval holds the truth, and is narrow enough for that to mean something."""
    result, truth = simulated(model, name, **args), np.asarray(truth, float)
    assert np.shape(result.value) == truth.shape, result.note
    assert np.all((result.low <= truth + 1e-12) & (truth - 1e-12 <= result.high)), (truth, result)
    assert np.all(result.high - result.low <= width * np.abs(truth).max())
    return result


def one_crew(repair=None, load=1, life=None):
    """Two pumps in parallel with one repairer. The survivor ages `load` times as fast."""
    life, repair = life or fv.weibull(2, mean=1000), repair or fv.lognormal(mean=48, cv=0.8)
    transitions = []
    for own, other in ("ab", "ba"):
        transitions += [
            Transition("ok", own, life, clock=f"life {own}"),
            Transition(own, own + other, life, clock=f"life {other}", speed=load),
            Transition(own, "ok", repair, clock=f"repair {own}"),
            Transition(own + other, other, repair, clock=f"repair {own}"),
        ]
    return Model(transitions, "ok", ["ab", "ba"])


def independent(units, initial=None, **options):
    """Units (life, repair) in parallel. A state has a digit for each, which is 1 if it has failed."""
    transitions = []
    for digits in product("01", repeat=len(units)):
        state = "".join(digits)
        for k, (life, repair) in enumerate(units):
            law, clock, digit = (life, "life", "1") if state[k] == "0" else (repair, "repair", "0")
            transitions.append(
                Transition(state, state[:k] + digit + state[k + 1 :], law, clock=f"{clock} {k}")
            )
    return Model(transitions, initial or "0" * len(units), ["1" * len(units)], **options)
