"""Seeded random systems, and references for them that share no code with fvsmp's diagrams or joint models."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

import fvsmp as fv

Rule = Callable[[Mapping[str, bool]], bool]


def random_formula(
    random: np.random.Generator, counts: Mapping[str, int], depth: int, negation: float
) -> tuple[str, Rule]:
    """A formula, and the same as a Python function of each unit's truth."""
    names = list(counts)

    def units(name: str) -> list[str]:
        return [f"{name}_{k + 1}" for k in range(counts[name])]

    def term(depth: int) -> tuple[str, Rule]:
        if random.random() < negation:
            text, rule = term(depth)
            return f"(not {text})", lambda truth: not rule(truth)
        if depth == 0:
            unit = str(random.choice(units(str(random.choice(names)))))
            return unit, lambda truth: truth[unit]
        texts, rules = [], []
        for name in random.choice(names, random.integers(2, 4), replace=len(names) < 3):
            if depth == 1 or random.random() < 0.5:
                chosen = units(name) if random.random() < 0.85 else units(name)[-1:]
                texts.append(str(name) if len(chosen) == counts[name] else chosen[0])
                rules += [lambda truth, unit=unit: truth[unit] for unit in chosen]
            else:
                text, rule = term(depth - 1)
                texts.append(text)
                rules.append(rule)
        needed = int(random.choice([1, len(rules), random.integers(1, len(rules) + 1)]))
        text = f"at_least({needed}, {', '.join(texts)})"
        if needed in (1, len(rules)) and random.random() < 0.7:
            is_plain = len(texts) == len(rules) and random.random() < 0.7
            word, function = ("or", "any") if needed == 1 else ("and", "all")
            text = f"({f' {word} '.join(texts)})" if is_plain else f"{function}({', '.join(texts)})"
        return text, lambda truth: sum(rule(truth) for rule in rules) >= needed

    return term(depth)


def random_sense(
    random: np.random.Generator, counts: Mapping[str, int], depth: int, negation: float
) -> tuple[dict[str, str], Rule]:
    """The keyword `up` or `down`, and a function from the failed units to whether the system is down."""
    text, rule = random_formula(random, counts, depth, negation)
    if random.random() < 0.5:
        return {"down": text}, rule
    return {"up": text}, lambda failed: not rule({unit: not own for unit, own in failed.items()})


def enumerated(chances: Mapping[str, float], is_down: Rule) -> Iterator[tuple[dict[str, bool], float, bool]]:
    """Each combination of failed units, with its probability and whether the system is down."""
    for truths in itertools.product((False, True), repeat=len(chances)):
        failed = dict(zip(chances, truths, strict=True))
        yield failed, math.prod(q if failed[unit] else 1 - q for unit, q in chances.items()), is_down(failed)


class Drawn(NamedTuple):
    system: fv.System
    is_down: Rule


def _law(random: np.random.Generator, mean: float, is_markov: bool, is_life: bool) -> fv.Law:
    kind = 0 if is_markov else random.integers(5 if is_life else 6)
    shape = random.uniform(0.9, 3.5)
    return [
        fv.exponential(mean=mean),
        fv.weibull(shape, mean=mean),
        fv.weibull(shape + 0.5, mean=mean),
        fv.gamma(shape + 0.3, mean=mean),
        fv.lognormal(mean=mean, cv=1.3 / shape),
        fv.fixed(round(mean, 1)),
    ][kind]


def _component(random: np.random.Generator, is_markov: bool, room: int) -> fv.Component:
    keys: dict[str, Any] = {
        "count": int(min(random.choice([1, 1, 2, 2, 3]), room)),
        "capacity": int(random.integers(1, 5)),
    }
    kind, mean = random.random(), random.uniform(60, 200)
    if kind < 0.08:
        return fv.Component(probability=random.uniform(0.05, 0.5), **keys)
    if kind < 0.2 and not is_markov:
        steps = [
            ("new", "worn", mean),
            ("worn", "broken", mean / 3),
            ("worn", "new", mean / 2),
            ("broken", "new", mean / 6),
        ]
        transitions = [fv.Transition(a, b, _law(random, own, False, is_life=True)) for a, b, own in steps]
        return fv.Component(model=fv.Model(transitions, "new", ["broken"]), **keys)
    is_tested = not is_markov and random.random() < 0.3
    keys["life"] = _law(random, mean, is_markov or (is_tested and random.random() < 0.5), is_life=True)
    if random.random() < (0.6 if is_tested else 0.85):
        keys |= {
            "repair": _law(random, mean * random.uniform(0.05, 0.4), is_markov, is_life=False),
            "repair_cost": 30,
        }
        keys["crew"] = random.choice([None, "a", "a", "b"]) if random.random() < 0.6 else None
    if is_tested:
        keys |= {
            "test": float(random.choice([30, 45, 60])),
            "first_test": random.choice([None, 0, 20, 100]),
            "test_cost": 2,
        }
    elif keys["count"] > 1 and random.random() < 0.5:
        keys |= {"active": int(random.integers(1, keys["count"])), "dormant": float(random.choice([0, 0.3]))}
        keys["fails_to_start"] = float(random.choice([0, 0.2]))
    if not is_markov and random.random() < 0.15:
        service = random.choice([None, fv.fixed(5), fv.gamma(2.5, mean=8)])
        keys |= {"service_age": float(random.choice([60, 90])), "service": service, "service_cost": 7}
    if not is_markov and random.random() < 0.15:
        keys["age"] = 25.0
    return fv.Component(**keys)


def random_plant(seed: int, is_markov: bool, most_units: int = 5) -> Drawn:
    """With crews, spares and costs. Unless it `is_markov`, it has any laws, tests, services and models."""
    random = np.random.default_rng(seed)
    components: dict[str, fv.Component] = {}
    for name in "pqr"[: random.integers(2, 4)]:
        if room := most_units - sum(own.count for own in components.values()):
            components[name] = _component(random, is_markov, room)
    counts = {name: own.count for name, own in components.items()}
    sense, is_down = random_sense(random, counts, depth=2, negation=0.06)
    output = f"min({', '.join(f'sum({name})' for name in counts)}, 6) + max({next(iter(counts))})"
    crews = {"a": 1, "b": 2}
    return Drawn(fv.System(components, **sense, crews=crews, output=output, downtime_cost=3), is_down)


class _Yard(NamedTuple):
    """Every unit by its name: those that run, wait in order, queue in order, and are in repair."""

    running: frozenset[str]
    waiting: tuple[str, ...]
    queued: tuple[str, ...]
    in_repair: frozenset[str]


class Chain:
    """The Markov chain of a plant with constant rates, in which no two units are counted together."""

    def __init__(self, drawn: Drawn) -> None:
        system = self._system = drawn.system
        self._of = {
            f"{name}_{k + 1}": own for name, own in system.components.items() for k in range(own.count)
        }
        starts = dict(self._starts())
        yards, jumps = list(starts), []
        index = {yard: number for number, yard in enumerate(yards)}
        for yard in yards:
            for rate, target, cost in self._ways(yard):
                if target not in index:
                    index[target] = len(yards)
                    yards.append(target)
                jumps.append((index[yard], index[target], rate, cost))
        self.start = np.array([starts.get(yard, 0.0) for yard in yards])
        self.failed = {
            unit: np.array([unit not in (*own.running, *own.waiting) for own in yards]) for unit in self._of
        }
        self.down = np.array(
            [drawn.is_down({unit: own[k] for unit, own in self.failed.items()}) for k in range(len(yards))]
        )
        self.rates, self.costs = (
            np.zeros((len(yards), len(yards))),
            self.down * float(system.downtime_cost or 0),
        )
        for source, target, rate, cost in jumps:
            self.rates[source, target] += rate
            self.costs[source] += rate * cost
        self.failures = ~self.down * self.rates[:, self.down].sum(axis=1)

    def _fellows(self, unit: str, among: Any) -> list[str]:
        return [own for own in among if own.split("_")[0] == unit.split("_")[0]]

    def _starts(self) -> Iterator[tuple[_Yard, float]]:
        chances = {unit: own.probability or 0.0 for unit, own in self._of.items()}
        for failed, chance, _ in enumerated(chances, lambda _: False):
            yard = _Yard(frozenset(), (), (), frozenset())
            for unit in self._of:
                yard = yard if failed[unit] else self._back(yard, unit)
            if chance:
                yield yard, chance

    def _back(self, yard: _Yard, unit: str) -> _Yard:
        if len(self._fellows(unit, yard.running)) == self._of[unit].active:
            return yard._replace(
                waiting=tuple(sorted((*yard.waiting, unit), key=lambda own: own.split("_")[0]))
            )
        return yard._replace(running=yard.running | {unit})

    def _broken(self, yard: _Yard, unit: str) -> _Yard:
        own = self._of[unit]
        yard = yard._replace(
            running=yard.running - {unit}, waiting=tuple(other for other in yard.waiting if other != unit)
        )
        if own.repair is None:
            return yard
        if (
            own.crew
            and sum(self._of[other].crew == own.crew for other in yard.in_repair)
            == self._system.crews[own.crew]
        ):
            return yard._replace(queued=(*yard.queued, unit))
        return yard._replace(in_repair=yard.in_repair | {unit})

    def _ways(self, yard: _Yard) -> Iterator[tuple[float, _Yard, float]]:
        for unit, own in self._of.items():
            if unit in yard.in_repair:
                after = self._back(yard._replace(in_repair=yard.in_repair - {unit}), unit)
                for first in [other for other in yard.queued if self._of[other].crew == own.crew][:1]:
                    queued = tuple(other for other in yard.queued if other != first)
                    after = after._replace(queued=queued, in_repair=after.in_repair | {first})
                yield 1 / own.repair.mean, after, 0.0
            elif unit in yard.waiting and own.dormant:
                yield own.dormant / own.life.mean, self._broken(yard, unit), own.repair_cost or 0.0
            elif unit in yard.running and own.life:
                rate, after, cost = 1 / own.life.mean, self._broken(yard, unit), own.repair_cost or 0.0
                for spare in self._fellows(unit, yard.waiting):
                    waiting = tuple(other for other in after.waiting if other != spare)
                    yield (
                        rate * (1 - own.fails_to_start),
                        after._replace(running=after.running | {spare}, waiting=waiting),
                        cost,
                    )
                    rate, after, cost = (
                        rate * own.fails_to_start,
                        self._broken(after, spare),
                        cost + (own.repair_cost or 0.0),
                    )
                yield rate, after, cost

    def generator(self, stop: Any = False) -> np.ndarray:
        rates = self.rates * ~np.broadcast_to(stop, len(self.down))[:, None]
        return rates - np.diag(rates.sum(axis=1))

    def law(self, t: float | None, stop: Any = False, start: Any = None) -> np.ndarray:
        """At the time t, or in the long run."""
        start = self.start if start is None else start
        if t is not None:
            return start @ expm(self.generator(stop) * t)
        steps = expm(self.generator(stop) * 100)
        for _ in range(40):
            steps = steps @ steps
            steps /= steps.sum(axis=1, keepdims=True)
        return start @ steps

    def earned(self, rates: np.ndarray, t: float, discount: float = 0.0, stop: Any = False) -> float:
        size = len(rates)
        block = np.zeros((size + 1, size + 1))
        block[:size, :size], block[:size, size] = self.generator(stop) - discount * np.eye(size), rates
        return float(self.start @ expm(block * t)[:size, size])


def questions(system: fv.System) -> Sequence[fv.Measure]:
    """Most of the measures of a system from `random_plant`."""
    unit, times = f"p_{system.components['p'].count}", [64.0, 250.0]
    of_time = ("unavailability", "average_unavailability", "expected_failures", "reliability", "mean_output")
    limits = ("steady_unavailability", "steady_rocof", "steady_output", "mttf")
    return [
        *(fv.Measure(name, t=times) for name in of_time),
        *map(fv.Measure, limits),
        fv.Measure("steady_reward", reward="cost"),
        fv.Measure("reward", reward="cost", t=times, discount=0.004),
        fv.Measure("interval_reliability", t=100.0, s=40.0),
        fv.Measure("importance", component=unit, kind="birnbaum", t=times),
        fv.Measure("importance", component=unit, kind="achievement"),
    ]
