"""Random models with clocks of phase type, reduced to one age, against their chain over (state, phases)."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import linalg

import fvsmp as fv
from fvsmp.model.one_age import with_one_age

from .reduced import near, value


@dataclass(frozen=True, repr=False)
class Opaque(fv.Law):
    """A law whose stages cannot be seen, so that it needs the age."""

    law: fv.Law

    def hazards(self, age):
        return self.law.hazards(age)

    @property
    def typical(self):
        return self.law.typical


def random_law(rng):
    """A law with its initial phases and its generator."""
    a, b = rng.uniform(0.5, 3, 2)
    kinds = [
        (fv.exponential(a), [1], [[-a]]),
        (fv.erlang(2, rate=a), [1, 0], [[-a, a], [0, -a]]),
        (fv.scaled(fv.gamma(shape=2, scale=1), by=1 / a), [1, 0], [[-a, a], [0, -a]]),
        (fv.mixture([fv.exponential(a), fv.exponential(b)], [0.3, 0.7]), [0.3, 0.7], [[-a, 0], [0, -b]]),
        (fv.phase_type([0.6, 0.4], generator := [[-a, a / 2], [b / 3, -b]]), [0.6, 0.4], generator),
    ]
    law, initial, generator = kinds[rng.integers(len(kinds))]
    return law, np.array(initial, float), np.array(generator)


def random_model(rng, hidden):
    """A model of which so many named clocks are `Opaque`, and the phases of each transition's law."""
    size = rng.integers(2, 5)
    named = {name: random_law(rng) for name in "abc"}
    transitions, phases = [], []
    for state in range(size):
        names = [name for name in named if rng.random() < 0.5]
        for name in [*names, None]:
            law, *own = named[name] if name else random_law(rng)
            is_hidden = name is not None and name in "abc"[:hidden]
            speed = rng.choice([1, 1, 1, 1, 1, 1, 2, 0] if is_hidden else [1, 2.5, 0.5, 0]) if name else 1
            first, second = rng.choice(size, 2, replace=False) if name else ((state + 1) % size, state)
            target = {first: 0.25, second: 0.75} if rng.random() < 0.4 else first
            law = Opaque(law) if is_hidden else law
            transitions.append(fv.Transition(state, target, law, clock=name, speed=speed))
            phases.append(own)
    sums = {(own.source, target): rng.uniform(1, 2) for own in transitions for target in own.targets}
    ages = {own.clock: rng.uniform(0, 3) for own in transitions if own.source == "0" and own.clock}
    model = fv.Model(
        transitions,
        initial=0,
        down=[size - 1],
        rewards={"cost": fv.Reward({"0": 1.0}, sums)},
        clock_ages=ages if rng.random() < 0.5 else None,
    )
    return model, phases


class ProductChain:
    def __init__(self, model, phases):
        self._model, self._phases = model, phases
        self._exits = {s: [k for k, t in enumerate(model.transitions) if t.source == s] for s in model.states}
        listed = [
            (state, choice)
            for state, exits in self._exits.items()
            for choice in itertools.product(*(range(len(phases[k][0])) for k in exits))
        ]
        self._index = {key: number for number, key in enumerate(listed)}
        self.down = np.array([state in model.down for state, _ in listed])
        self.rates = np.zeros((len(listed), len(listed)))
        self.earning = np.array([model.rewards["cost"].states.get(state, 0.0) for state, _ in listed])
        for state, choice in listed:
            self._fill(state, choice)
        self.generator = self.rates - np.diag(self.rates.sum(axis=1))
        known = {}
        for transition, (initial, generator) in zip(model.transitions, phases, strict=True):
            if age := model.clock_ages.get(transition.clock):
                left = initial @ linalg.expm(age * generator)
                known[transition.clock] = left / left.sum()
        self.start = self._entry("0", known)

    def _entry(self, state, known):
        laws = [known.get(self._model.transitions[k].clock, self._phases[k][0]) for k in self._exits[state]]
        entry = np.zeros(len(self._index))
        for choice in itertools.product(*(range(len(law)) for law in laws)):
            entry[self._index[state, choice]] = np.prod([law[k] for law, k in zip(laws, choice, strict=True)])
        return entry

    def _fill(self, state, choice):
        row, exits, transitions = self._index[state, choice], self._exits[state], self._model.transitions
        for place, k in enumerate(exits):
            fired, rates = transitions[k], transitions[k].speed * self._phases[k][1][choice[place]]
            for phase in np.flatnonzero(rates > 0):
                moved = (*choice[:place], phase, *choice[place + 1 :])
                self.rates[row, self._index[state, moved]] += rates[phase]
            known = {
                transitions[other].clock: np.eye(len(self._phases[other][0]))[phase]
                for other, phase in zip(exits, choice, strict=True)
                if other != k and transitions[other].clock
            }
            for target, share in zip(fired.targets, fired.shares, strict=True):
                flow = -rates.sum() * share
                self.rates[row] += flow * self._entry(target, known)
                self.earning[row] += flow * self._model.rewards["cost"].transitions[state, target]

    def unavailability(self, t):
        return self.start @ linalg.expm(t * self.generator) @ self.down

    def reward(self, t):
        summing = np.pad(np.column_stack((self.generator, self.earning)), ((0, 1), (0, 0)))
        return self.start @ linalg.expm(t * summing)[:-1, -1]

    def mttf(self):
        up = ~self.down
        return self.start[up] @ np.linalg.solve(-self.generator[np.ix_(up, up)], np.ones(up.sum()))

    def long_run(self):
        return self.start @ linalg.expm(1e4 * self.generator)


@pytest.mark.parametrize("hidden", [0, 1, 2])
def test_random_models_match_their_product_chain(hidden):
    rng = np.random.default_rng(hidden)
    reduced = steady_starts = 0
    while reduced < 6:
        model, phases = random_model(rng, hidden)
        graph = with_one_age(model)
        assert graph or hidden
        if not graph or (hidden and not any(clock.keep_age for own in graph.clocks for clock in own)):
            continue
        reduced += 1
        chain = ProductChain(model, phases)
        assert value(model, "unavailability", t=1.5) == near(chain.unavailability(1.5))
        assert value(model, "mttf") == near(chain.mttf())
        assert value(model, "reward", reward="cost", t=2) == near(chain.reward(2))
        assert value(model, "steady_reward", reward="cost") == near(chain.long_run() @ chain.earning)
        if not steady_starts and len(graph.clocks) <= 12:  # larger groups take seconds
            steady_starts += 1
            steady = model.replace(initial="steady")
            assert value(steady, "unavailability", t=0.5) == near(chain.long_run() @ chain.down)
    assert steady_starts
