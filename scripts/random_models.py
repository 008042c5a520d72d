"""Seeded random models of the kinds that are hard to solve, with questions to ask of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg, stats

import fvsmp as fv


class Trial(NamedTuple):
    """`questions` are (measure, arguments). `exact` holds independent answers for some, by position."""

    kind: str
    model: fv.Model
    questions: list[tuple[str, dict[str, Any]]]
    exact: dict[int, Any]


def _between(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _pick(random: Generator, *makers: Callable[[], Any]) -> Any:
    return makers[random.integers(len(makers))]()


def _smooth(random: Generator, mean: float) -> Any:
    return _pick(
        random,
        lambda: fv.exponential(mean=mean),
        lambda: fv.weibull(random.uniform(1.1, 5), mean=mean),
        lambda: fv.gamma(_between(random, 1.2, 30), mean=mean),
        lambda: fv.lognormal(mean=mean, cv=random.uniform(0.2, 1.2)),
    )


def _wild(random: Generator, mean: float) -> Any:
    """An infinite hazard at age 0, or a heavy tail, perhaps with an infinite mean."""
    return _pick(
        random,
        lambda: fv.weibull(random.uniform(0.25, 0.9), mean=mean),
        lambda: fv.gamma(random.uniform(0.2, 0.9), mean=mean),
        lambda: fv.lognormal(mean=mean, cv=random.uniform(2, 20)),
        lambda: stats.lomax(random.uniform(0.6, 2.5), scale=mean),
    )


def _uneven(random: Generator, mean: float) -> Any:
    """A kink, a narrow spike, or a hazard given as a formula."""
    at, width, power = (
        mean * random.uniform(0.3, 1.5),
        mean * _between(random, 1e-4, 0.1),
        random.uniform(0.5, 2),
    )
    return _pick(
        random,
        lambda: fv.piecewise_hazard([at, at + width], [0.3 / mean, 1 / width, 1 / mean]),
        lambda: fv.uniform(at / 2, at + mean),
        lambda: fv.shifted(_smooth(random, mean), at),
        lambda: fv.mixture([_smooth(random, mean), fv.lognormal(mean=at, cv=width / mean)], [0.6, 0.4]),
        lambda: lambda age: (0.2 + (age / mean) ** power) / mean,
    )


def _delay(random: Generator, mean: float) -> Any:
    return _pick(
        random,
        lambda: fv.fixed(mean),
        lambda: fv.fixed(round(4 * mean + 0.5) / 4),
        lambda: fv.empirical(mean * random.uniform(0.3, 2, 3)),
        lambda: _smooth(random, mean),
    )


def _transition(source: int, target: Any, law: Any, **more: Any) -> fv.Transition:
    is_hazard = callable(law) and not isinstance(law, fv.Law)
    return (
        fv.Transition(source, target, rate=law, **more)
        if is_hazard
        else fv.Transition(source, target, law, **more)
    )


def _ring(
    random: Generator, draw: Callable[..., Any], means: list[float], keep: float = 0.0
) -> list[fv.Transition]:
    """Each state leads to the next by a law from `draw`, and some race that with a smooth one."""
    count, transitions = len(means), []
    for state, mean in enumerate(means):
        transitions.append(_transition(state, (state + 1) % count, draw(random, mean)))
        if random.random() < max(0.5, keep):
            one, other = random.choice(count, 2, replace=False).tolist()
            law = _smooth(random, mean * _between(random, 1, 10))
            transitions.append(
                _transition(state, {one: 0.7, other: 0.3}, law, keep_age=random.random() < keep)
            )
    return transitions


def _questions(random: Generator, times: np.ndarray) -> list[tuple[str, dict[str, Any]]]:
    curves = ["availability", "unavailability", "reliability", "unreliability", "rocof", "expected_failures"]
    curves += ["average_availability", "failure_rate", "mean_residual_life"]
    means = ["mttf", "mut", "mdt", "steady_unavailability", "steady_rocof"]
    asked = [(name, {"t": times}) for name in random.choice(curves, 3, replace=False).tolist()]
    return asked + [(name, {}) for name in random.choice(means, 2, replace=False).tolist()]


def _phase_type(random: Generator, means: list[float], times: np.ndarray) -> Trial:
    """Erlang laws in a ring are a Markov chain of their stages, which a matrix exponential solves."""
    stages = random.integers(1, 6, len(means))
    rates = np.repeat(stages / means, stages)
    generator = rates[:, None] * (np.roll(np.eye(len(rates)), 1, axis=1) - np.eye(len(rates)))
    ring = [
        fv.Transition(k, (k + 1) % len(means), fv.erlang(stages[k], mean=means[k])) for k in range(len(means))
    ]
    up = len(rates) - stages[-1]
    exact = {
        0: np.array([linalg.expm(generator * t)[0, :up].sum() for t in times]),
        1: np.array([linalg.expm(generator[:up, :up] * t)[0].sum() for t in times]),
        2: sum(means[:-1]),
    }
    questions = [("availability", {"t": times}), ("reliability", {"t": times}), ("mttf", {})]
    return Trial("phase-type", fv.Model(ring, 0, [len(means) - 1]), questions, exact)


KINDS = (
    "phase-type",
    "stiff",
    "singular or heavy",
    "kinks and spikes",
    "fixed delays",
    "rare",
    "reducible",
    "any start",
    "kept ages",
    "intervals",
)


def trial(seed: int) -> Trial:
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    count = int(random.integers(2, 6))
    means = [_between(random, 0.2, 5) for _ in range(count)]
    times = np.sort(sum(means) * np.array([_between(random, 0.02, 8) for _ in range(5)]))
    if kind == "phase-type":
        return _phase_type(random, means, times)
    draw = {"singular or heavy": _wild, "kinks and spikes": _uneven, "fixed delays": _delay}.get(
        kind, _smooth
    )
    if kind == "stiff":
        means, times = [_between(random, 1e-6, 1e6) for _ in means], np.geomspace(1e-3, 1e6, 7)
    transitions = _ring(random, draw, means, keep=0.8 * (kind == "kept ages"))
    initial, age, down = "0", 0.0, [count - 1]
    if kind == "rare":
        down = [count]
        transitions.append(_transition(count - 1, count, _smooth(random, _between(random, 1e3, 1e14))))
        transitions.append(_transition(count, 0, _smooth(random, 1)))
    if kind == "reducible":
        transitions.append(_transition(0, {count: 0.4, count + 1: 0.6}, _smooth(random, 3 * means[0])))
        transitions += [
            _transition(count + 1, count + 2, _delay(random, 1)),
            _transition(count + 2, count + 1, _smooth(random, 1)),
        ]
        down += [count + 2]
    if kind == "any start":
        initial, age = _pick(
            random,
            lambda: ("steady", 0.0),
            lambda: ("0", means[0]),
            lambda: ("0", _smooth(random, means[0] / 3)),
        )
    questions = _questions(random, times)
    if kind == "intervals":
        alpha, later = random.uniform(0.3, 0.99, 3), times[1] + times[2]
        questions = [
            ("interval_availability", {"t": times[3], "alpha": alpha}),
            ("interval_breach", {"windows": [[times[1], later, alpha[0]]]}),
            ("interval_availability", {"windows": [[0, times[1], alpha[1]], [times[2], later, alpha[2]]]}),
            ("promisable_share", {"t": times[3], "confidence": 0.9}),
            ("interval_reliability", {"t": times[2], "s": times[0]}),
        ]
    return Trial(kind, fv.Model(transitions, initial, down, initial_age=age), questions, {})
