"""A semi-Markov model with finitely many named states."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress
from types import MappingProxyType
from typing import Any, NoReturn, Self

import numpy as np

from fvsmp import limits
from fvsmp.errors import InputError, located, probabilities, unknown
from fvsmp.laws import fixed
from fvsmp.laws.hazard import HazardFunction, landmarks
from fvsmp.model import checks, dependent, named_clocks
from fvsmp.model.graph import Clock, Graph, paced
from fvsmp.model.start import index_of, start_of
from fvsmp.model.subject import Subject
from fvsmp.model.transition import GivenPrevious, Reward, State, Transition, law_text, state_name
from fvsmp.progress import progress

TRANSITION_HEADER = ("number", "from", "to", "after", "remarks")
_MOST_LETTERS = 400
_MANY_PARTS = 5_000
_KINDS_OF_TIME = ("continuous", "discrete")


class Model(Subject):
    """States joined by transitions, a start, and the states in which the system is down.

    `initial` is a state, {state: probability}, "steady", or `solution.state_law(t)`. `initial_age`
    is a number, a law of the age, or {state: either}. Give `down` or `up`. `states` fixes the order
    of the states, and may add some that no transition uses. With named clocks, `clock_ages` is
    {clock: its age at the start}. A model does not change once made.

    >>> import fvsmp as fv
    >>> fv.Model([fv.Transition("new", "worn", fv.weibull(shape=2, mean=886))], initial="new", down=["worn"])
    Model(2 states, 1 transition, initial='new', down=['worn'])
    """

    transitions: tuple[Transition, ...]
    initial: Any
    initial_age: Any
    clock_ages: Mapping[str, float] = MappingProxyType({})
    exact: bool
    """Whether `graph` is the model itself, and not a quadrature of continuous states."""
    _index: dict[str, int]
    _graph: Graph

    def __init__(
        self,
        transitions: Iterable[Transition],
        initial: Any,
        down: Iterable[Any] | None = None,
        *,
        up: Iterable[Any] | None = None,
        initial_age: Any = 0.0,
        time: str = "continuous",
        rewards: Mapping[str, Reward] | None = None,
        states: Iterable[Any] = (),
        clock_ages: Mapping[str, float] | None = None,
    ) -> None:
        check_time(time)
        listed = tuple(transitions)
        announce_building(len(listed), "transitions")
        index = number_states(listed, states)
        exact = not any(isinstance(transition.law, GivenPrevious) for transition in listed)
        names = named_clocks.names_in(listed, discrete=time == "discrete")
        vars(self).update(transitions=listed, clocks=names, clock_ages=named_clocks.ages(clock_ages, names))
        clocks = _clocks(listed, index, discrete=time == "discrete")
        self._assemble(index, clocks, initial, initial_age, down, up, rewards, time, exact)

    def _assemble(
        self,
        index: dict[str, int],
        clocks: Sequence[Sequence[Clock]],
        initial: Any,
        initial_age: Any,
        down: Iterable[Any] | None,
        up: Iterable[Any] | None,
        rewards: Mapping[str, Reward] | None,
        time: str,
        exact: bool,
    ) -> None:
        vars(self).update(
            states=tuple(index), time=time, exact=exact, _index=index, rewards=dict(rewards or {})
        )
        if self.rewards:
            self._check_rewards({(t.source, target) for t in self.transitions for target in t.targets})
        graph = Graph(self.states, np.arange(len(index)), np.zeros(0, bool), clocks, None, time == "discrete")
        if (down is None) == (up is None):
            raise InputError('give exactly one of "down" and "up"; down may be empty')
        if up is not None:
            with located("up"):
                working = set(self._named(up))
            down = [state for state in self.states if state not in working]
        self._place(graph, initial, initial_age, down)

    def _place(self, graph: Graph, initial: Any, initial_age: Any, down: Any) -> None:
        with located("down"):
            failed = self._named(down)
        mask = np.zeros(len(self.states), bool)
        mask[[self._index[state] for state in failed]] = True
        if self.clocks:
            named_clocks.check_start(initial, initial_age)
        graph = graph._replace(
            down=mask,
            start=start_of(initial, initial_age, self._index),
            named={name: self.clock_ages.get(name, 0.0) for name in self.clocks},
        )
        vars(self).update(initial=copied(initial), initial_age=copied(initial_age), down=failed, _graph=graph)
        checks.check(self.graph())

    def _named(self, states: Any) -> tuple[str, ...]:
        listed = states if isinstance(states, Iterable) and not isinstance(states, str) else [states]
        return tuple(dict.fromkeys(self.states[self.index(state)] for state in listed))

    def _check_rewards(self, joined: set[tuple[str, ...]]) -> None:
        for name, reward in self.rewards.items():
            with located(f'reward "{name}"'):
                if not isinstance(reward, Reward):
                    raise InputError(f"expected a Reward, got {reward!r:.60}")
                self._named([*reward.states, *(state for pair in reward.transitions for state in pair)])
                for source, target in reward.transitions.keys() - joined:
                    raise InputError(f'no transition goes from "{source}" to "{target}"')

    def index(self, state: State) -> int:
        """The position of a state in `states`."""
        return index_of(state, self._index)

    def replace(
        self,
        *,
        initial: Any = None,
        initial_age: Any = None,
        down: Any = None,
        clock_ages: Mapping[str, float] | None = None,
    ) -> Self:
        """The same model with another start or other down states. A new `initial` starts at age 0.

        >>> import fvsmp as fv
        >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
        >>> unit.replace(initial=1).initial
        1
        """
        if initial_age is None:
            initial_age = self.initial_age if initial is None else 0.0
        other = copy.copy(self)
        if initial is not None or clock_ages is not None:
            vars(other).update(clock_ages=named_clocks.ages(clock_ages, self.clocks))
        initial = self.initial if initial is None else initial
        other._place(self._graph, initial, initial_age, self.down if down is None else down)
        return other

    def graph(self, level: int = 0, *, cells: bool = False) -> Graph:
        """The model with numbered states, for engines.

        Continuous states are split more finely at each `level`. With `cells` they are split into many small
        cells instead: that is less accurate than interpolation, but no branch probability is negative, so it
        can be simulated.
        """
        return self._graph if self.exact else dependent.expand(self._graph, level, cells)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a model does not change; use replace() or make a new one")

    def _key(self) -> tuple[object, ...]:
        return (
            self.transitions,
            self.states,
            set(self.down),
            self.initial,
            self.initial_age,
            dict(self.clock_ages),
            self.time,
            self.rewards,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash((self.states, self.time))

    def __repr__(self) -> str:
        count = len(self.transitions)
        down = repr(list(self.down)) if len(self.down) <= 8 else f"<{len(self.down)} states>"
        time = ", time='discrete'" * (self.time == "discrete")
        return (
            f"Model({len(self.states)} state{'s' * (len(self.states) != 1)}, "
            f"{count} transition{'s' * (count != 1)}, "
            f"initial={self.initial!r:.200}, down={down}{time})"
        )

    def _with_rewards(self, rewards: Mapping[str, Reward]) -> Self:
        """They must name only its own states and jumps."""
        other = copy.copy(self)
        vars(other).update(rewards=dict(rewards))
        return other

    def _transition_rows(self) -> Iterator[list[str]]:
        """Under `TRANSITION_HEADER`, as a notebook and a report show them."""
        down = set(self.down)
        for number, transition in enumerate(self.transitions, 1):
            source = transition.source + " (down)" * (transition.source in down)
            targets = [target + " (down)" * (target in down) for target in transition.targets]
            if transition.shares != (1.0,):
                shares = [getattr(share, "__name__", share) for share in transition.shares]
                targets = [f"{target}: {share}" for target, share in zip(targets, shares, strict=True)]
            law = law_text(transition.law)
            law = law if len(law) <= _MOST_LETTERS else f"{law:.{_MOST_LETTERS}}…"
            yield [str(number), source, "; ".join(targets), law, "; ".join(_remarks(transition))]

    def _repr_html_(self) -> str:
        from fvsmp.markup import html_table

        header = TRANSITION_HEADER if self.transitions else ()
        return html_table(header, self._transition_rows(), caption=repr(self))


def _remarks(transition: Transition) -> Iterator[str]:
    if transition.probability is not None:
        yield f"drawn with probability {transition.probability}"
    if transition.keep_age:
        yield "keeps the age"
    if transition.clock is not None:
        yield f'clock "{transition.clock}"'
    if transition.speed != 1:
        yield f"at speed {transition.speed:g}" if transition.speed else "paused"


def copied(given: Any) -> Any:
    """A copy of a container, which its owner may go on to change."""
    if isinstance(given, Mapping):
        return {key: copied(value) for key, value in given.items()}
    return given.copy() if isinstance(given, np.ndarray) else given


def announce_building(count: int, parts: str) -> None:
    """A small model says nothing, since a sweep builds one for each point."""
    if count >= _MANY_PARTS:
        progress(f"building a model of {count:,} {parts}")


def check_time(time: str) -> None:
    if time not in _KINDS_OF_TIME:
        raise unknown("kind of time", time, _KINDS_OF_TIME)


def number_states(transitions: tuple[Transition, ...], states: Iterable[Any]) -> dict[str, int]:
    names = dict.fromkeys(map(state_name, states))
    for number, transition in enumerate(transitions, 1):
        if not isinstance(transition, Transition):
            raise InputError(f"transition {number}: expected a Transition, got {transition!r:.60}")
        names[transition.source] = None
        for target in transition.targets:
            names[target] = None
    if not names:
        raise InputError("a model needs at least one transition")
    if len(names) > limits.STATES:
        raise InputError(
            f"{len(names)} states exceed the limit of {limits.STATES}; lump states that act alike"
        )
    return {name: position for position, name in enumerate(names)}


def _clocks(
    transitions: tuple[Transition, ...], index: Mapping[str, int], discrete: bool
) -> list[list[Clock]]:
    clocks: list[list[Clock]] = [[] for _ in index]
    for number, transition in enumerate(transitions, 1):
        law: Any = transition.law
        if not isinstance(law, GivenPrevious) and not checks.suits_time(law, discrete):
            cure = "discrete time needs a law on 1, 2, ...: geometric, discrete_weibull, pmf or fixed"
            cure = cure if discrete else 'this law needs time = "discrete"'
            raise InputError(f"transition {number} ({transition.arrow}): {cure}; got {law!r:.80}")
        shares: Any = transition.shares
        targets = tuple([index[target] for target in transition.targets])
        breaks: tuple[float, ...] = ()
        if shares != (1.0,) and any(map(callable, shares)):
            shares, breaks = transition.shares_at, sum(map(landmarks, shares), ())
        elif 0 in shares:
            targets, shares = tuple(compress(targets, shares)), tuple(filter(None, shares))
        clock = Clock(law, targets, shares, transition.probability, transition.keep_age, breaks)
        if callable(shares) or isinstance(law, HazardFunction):
            clock = clock._replace(may_hide_breaks=True)
        if transition.clock is not None:
            clock = clock._replace(name=transition.clock, speed=transition.speed)
        elif transition.speed == 0:
            clock = clock._replace(law=fixed(math.inf))
        elif transition.speed != 1:
            clock = paced(clock, transition.speed)
        clocks[index[transition.source]].append(clock)
    return [_exits(name, own, discrete) for name, own in zip(index, clocks, strict=True)]


def _exits(name: str, clocks: list[Clock], discrete: bool) -> list[Clock]:
    """One state's clocks, without those that can never fire."""
    chances = [clock.probability for clock in clocks]
    racing = chances.count(None)
    if racing == len(clocks):
        if discrete and racing > 1:
            raise InputError(
                f'state "{name}": clocks can tie in discrete time, so a state with several exits uses the '
                'kernel form: give each of its transitions a "probability"'
            )
        return [clock for clock in clocks if getattr(clock.law, "constant_rate", None) != 0]
    if racing:
        raise InputError(f'state "{name}": give every transition out of it a "probability", or none')
    with located(f'state "{name}"'):
        shares = probabilities('the "probability" values of its transitions', chances)
    return [clock._replace(probability=share) for clock, share in zip(clocks, shares, strict=True) if share]
