"""Wear that restarts at a jump where it was likely meant to go on. It can be right, so only `check` asks."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from fvsmp.laws import Law
from fvsmp.model.model import Model
from fvsmp.model.transition import Transition

_MOST_TOLD = 3
_MOST_EXITS = 50
"""A state with more was not typed."""


def restart_hints(model: Model) -> list[str]:
    """One for each law that races in a state, loses to another transition, and begins anew in its target."""
    return list(islice(_hints(model), _MOST_TOLD))


def _hints(model: Model) -> Iterator[str]:
    ageing: dict[str, list[Transition]] = defaultdict(list)
    for transition in filter(_restarts, model.transitions):
        ageing[transition.source].append(transition)
    told: list[object] = []
    for jump in model.transitions:
        if jump.keep_age or not jump.speed or len(ageing[jump.source]) > _MOST_EXITS:
            continue
        targets = [target for target in jump.targets if target != jump.source]  # a self-loop is a renewal
        for loser in ageing[jump.source]:
            following = (own for target in targets for own in ageing[target] if own.law == loser.law)
            if loser is jump or loser.law in told or (again := next(following, None)) is None:
                continue
            told.append(loser.law)
            yield (
                f"at the jump ({jump.arrow}), the time to ({again.arrow}) begins anew, though "
                f"({loser.arrow}) was running with the same law. If it should go on, {_cure(model)}"
            )


def _cure(model: Model) -> str:
    if any(transition.keep_age for transition in model.transitions):
        return "give the jump keep_age = true"
    return 'give its transitions the same "clock"'


def _restarts(transition: Transition) -> bool:
    law = transition.law
    racing = transition.clock is None and transition.probability is None
    return racing and isinstance(law, Law) and law.constant_rate is None
