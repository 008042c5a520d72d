"""The parts of a model that users write: transitions and rewards."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fvsmp import limits
from fvsmp.errors import ROUND_OFF, InputError, number, probabilities
from fvsmp.laws import Law, exponential
from fvsmp.laws.foreign import as_law
from fvsmp.laws.hazard import HazardFunction, of_age
from fvsmp.laws.wording import wording
from fvsmp.piecewise import Array

State = str | int
"""A state's name. A whole number stands for its digits."""
Share = float | Callable[..., Any]


@dataclass(frozen=True)
class GivenPrevious:
    """What `given_previous` gives, to stand for a law in a transition.

    >>> import fvsmp as fv
    >>> fv.given_previous(fv.fixed).function(3)
    fixed(delay=3)
    """

    function: Callable[[float], Any]

    def __repr__(self) -> str:
        return f"given_previous({getattr(self.function, '__name__', self.function)})"


def given_previous(function: Callable[[float], Any]) -> GivenPrevious:
    """A law that depends on the age at which the previous state was left: `function(age)` gives it.

    >>> import fvsmp as fv
    >>> repair = fv.given_previous(lambda age: fv.gamma(shape=3, mean=1 + age / 100))
    >>> repair.function(200).mean
    3.0
    """
    if not callable(function):
        raise InputError(f"given_previous takes a function from an age to a law, got {function!r:.60}")
    return GivenPrevious(function)


def _name(kind: str, name: Any) -> str:
    """Names are text; a whole number stands for its digits."""
    if isinstance(name, (int, np.integer)) and not isinstance(name, bool):
        return str(name)
    if not isinstance(name, str) or not name or "\0" in name:
        raise InputError(f"a {kind}'s name must be text, not empty, got {name!r:.60}")
    return name


def state_name(name: Any) -> str:
    return _name("state", name)


def clock_name(name: Any) -> str:
    return _name("clock", name)


@dataclass(frozen=True, init=False, repr=False)
class Transition:
    """A way out of `source`, which fires `after` a time drawn from a law, or at a `rate`.

    `target` is a state, or {state: probability}. A rate and these probabilities may be functions of
    the age. With `probability`, the transition is drawn first and its time second; without it, the
    transitions of a state race. With `keep_age`, the target's laws go on from the source's age.

    A transition with a `clock` goes on from its age when another one fires, if the next state has a
    transition of the same name. `speed` is how fast it ages in this state: 0 pauses it.

    >>> import fvsmp as fv
    >>> fv.Transition("working", {"repair": 0.9, "scrap": 0.1}, rate=0.01)
    Transition('working', {'repair': 0.9, 'scrap': 0.1}, exponential(rate=0.01))
    """

    source: str
    targets: tuple[str, ...]
    shares: tuple[Share, ...]
    law: Law | GivenPrevious
    probability: float | None
    keep_age: bool
    clock: str | None
    speed: float

    def __init__(
        self,
        source: State,
        target: State | Mapping[Any, Share],
        law: Any = None,
        *,
        after: Any = None,
        rate: float | Callable[..., Any] | None = None,
        probability: float | None = None,
        keep_age: bool = False,
        clock: str | None = None,
        speed: float = 1.0,
    ) -> None:
        try:
            if not isinstance(keep_age, (bool, np.bool_)):
                raise InputError(f"keep_age must be true or false, got {keep_age!r:.60}")
            targets, shares = _branches(target)
            if probability is not None:
                probability = number("probability", probability, low=0, high=1)
            vars(self).update(
                source=state_name(source),
                targets=targets,
                shares=shares,
                law=_law(law, after, rate, source, targets),
                probability=probability,
                keep_age=bool(keep_age),
                clock=None if clock is None else clock_name(clock),
                speed=_speed(speed),
            )
        except InputError as problem:
            shown = ", ".join(map(str, target)) if isinstance(target, Mapping) else target
            raise InputError(f"({source} -> {shown}): {problem}") from None

    @property
    def target(self) -> str | dict[str, Share]:
        """The target as it was given."""
        return self.targets[0] if self.shares == (1.0,) else dict(zip(self.targets, self.shares, strict=True))

    @property
    def arrow(self) -> str:
        """The transition's name in messages."""
        return f"{self.source} -> {', '.join(self.targets)}"

    def shares_at(self, age: Array) -> Array:
        """The branch probabilities [target, *age.shape]."""
        shares = np.array([of_age(s, age) if callable(s) else np.full(age.shape, s) for s in self.shares])
        total = shares.sum(axis=0)
        sound = (np.abs(total - 1) <= ROUND_OFF) & (shares >= -ROUND_OFF).all(axis=0)
        if not sound.all():
            where = np.where(sound, np.inf, age).argmin()
            listed = ", ".join(f"{share.flat[where]:.6g}" for share in shares)
            raise InputError(
                f"({self.arrow}): at age {age.flat[where]:.6g} the branch probabilities are {listed}, "
                f"with the sum {total.flat[where]:.10g}; they must lie in [0, 1] and add up to 1"
            )
        return np.maximum(shares, 0) / total

    def __repr__(self) -> str:
        timing = f"rate={self.law!r}" if isinstance(self.law, HazardFunction) else repr(self.law)
        drawn = "" if self.probability is None else f", probability={self.probability}"
        kept = ", keep_age=True" * self.keep_age
        named = "" if self.clock is None else f", clock={self.clock!r}"
        paced = "" if self.speed == 1 else f", speed={self.speed:g}"
        return f"Transition({self.source!r}, {self.target!r}, {timing}{drawn}{kept}{named}{paced})"


def law_text(law: object) -> str:
    """A law as tables show it."""
    return "rate " * isinstance(law, HazardFunction) + wording(law)


def _speed(given: Any) -> float:
    speed = number("speed", given, low=0)
    return speed and number("a speed above 0", speed, low=1 / limits.SPEED, high=limits.SPEED)


def _branches(target: Any) -> tuple[tuple[str, ...], tuple[Share, ...]]:
    if isinstance(target, str) or not isinstance(target, Mapping):
        return (state_name(target),), (1.0,)
    targets, shares = tuple(map(state_name, target)), tuple(target.values())
    if any(map(callable, shares)):
        return targets, tuple(s if callable(s) else number("a branch probability", s) for s in shares)
    return targets, probabilities("the branch probabilities", shares)


def _law(law: Any, after: Any, rate: Any, source: object, targets: tuple[str, ...]) -> Law | GivenPrevious:
    if (law is not None) + (after is not None) + (rate is not None) != 1:
        raise InputError('give exactly one of a law ("after") and a "rate"')
    if callable(rate):
        return HazardFunction(rate, place=f"({source} -> {', '.join(targets)}): ")
    if rate is not None:
        return exponential(rate=rate)
    law = after if law is None else law
    return law if isinstance(law, GivenPrevious) else as_law(law)


@dataclass(frozen=True)
class Reward:
    """What is earned per unit time in `states`, and at each jump (source, target) in `transitions`.

    >>> import fvsmp as fv
    >>> fv.Reward(states={"repair": 500}, transitions={("working", "repair"): 2000})
    Reward(states={'repair': 500.0}, transitions={('working', 'repair'): 2000.0})
    """

    states: Mapping[str, float] = field(default_factory=dict)
    transitions: Mapping[tuple[str, str], float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.states, Mapping) or not isinstance(self.transitions, Mapping):
            raise InputError("a reward takes states={state: rate} and transitions={(source, target): value}")
        if any(not isinstance(pair, tuple) or len(pair) != 2 for pair in self.transitions):
            raise InputError("the keys of a reward's transitions are pairs (source, target)")
        rates = {
            state_name(name): number(f'the reward in "{name}"', rate) for name, rate in self.states.items()
        }
        sums = {
            (state_name(source), state_name(target)): number(f"the reward on {source} -> {target}", value)
            for (source, target), value in self.transitions.items()
        }
        vars(self).update(states=rates, transitions=sums)
