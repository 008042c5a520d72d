"""What named clocks and speeds ask of a model's transitions and of its start."""

from collections.abc import Mapping, Sequence
from typing import Any

from fvsmp import limits
from fvsmp.errors import InputError, located, number, unknown
from fvsmp.model.start import StateLaw
from fvsmp.model.transition import GivenPrevious, Transition, clock_name


def names_in(transitions: Sequence[Transition], discrete: bool) -> tuple[str, ...]:
    """The names of the clocks, once it is known that they go with the rest of the model."""
    users = [k for k, own in enumerate(transitions) if own.clock is not None or own.speed != 1]
    if not users:
        return ()

    def place(k: int) -> str:
        return f"transition {k + 1} ({transitions[k].arrow})"

    user = transitions[users[0]]
    use = f"{place(users[0])} has " + (f'the clock "{user.clock}"' if user.clock else "a speed")
    if discrete:
        raise InputError(f"{use}, but named clocks and speeds need continuous time")
    for k, own in enumerate(transitions):
        if own.keep_age:
            raise InputError(
                f"{use}, and {place(k)} has keep_age. A model uses keep_age or named clocks, not both: "
                "give the transitions that share an age the same clock"
            )
        if isinstance(own.law, GivenPrevious):
            raise InputError(f"{use}, and {place(k)} has given_previous, which needs a model with one age")

    first: dict[str, int] = {}
    in_state: dict[tuple[str, str], int] = {}
    for k, own in enumerate(transitions):
        if own.clock is None:
            continue
        if own.probability is not None:
            raise InputError(f'{place(k)}: a named clock races, so its transition takes no "probability"')
        if (twin := in_state.setdefault((own.source, own.clock), k)) != k:
            raise InputError(
                f'{place(twin)} and {place(k)} both have the clock "{own.clock}", so neither wins. '
                "Use one transition that branches"
            )
        law = transitions[first.setdefault(own.clock, k)].law
        if own.law != law:
            # Python functions and SciPy's distributions are equal only to themselves.
            cure = "give a speed to age it faster"
            cure = "use the same Python object in both" if repr(own.law) == repr(law) else cure
            raise InputError(
                f'the clock "{own.clock}" has two laws: {law!r:.80} in {place(first[own.clock])}, and '
                f"{own.law!r:.80} in {place(k)}. A clock has one law; {cure}"
            )
    return tuple(first)


def ages(given: Any, names: Sequence[str]) -> dict[str, float]:
    """`clock_ages`, without those that are 0."""
    with located("clock_ages"):
        if not isinstance(given, Mapping | None):
            raise InputError(f"expected a table of clock = age, got {given!r:.60}")
        checked = {}
        for key, age in (given or {}).items():
            if (name := clock_name(key)) not in names:
                raise unknown("clock", name, names) if names else InputError('no transition has a "clock"')
            checked[name] = number(f'the age of "{name}"', age, low=0, high=limits.LONGEST_TIME)
    return {name: age for name, age in checked.items() if age}


def check_start(initial: Any, initial_age: Any) -> None:
    if isinstance(initial, StateLaw):
        raise InputError("initial: a state_law holds one age, so it cannot start a model with named clocks")
    if initial_age != 0:
        raise InputError("initial_age: with named clocks, each has its own age; give clock_ages")
