"""The fixed delays that no order can be trusted with.

An axis smooths a fixed delay. That does no harm beside a clock whose age is spread, and the distance between
orders shows what it does. But two delays may end a fixed time apart. If that time is short, every order
gives each half the chance to be first. If both repeat for ever, every order lets their phases drift apart.
The orders then agree on a wrong value, so such models are refused here, and are simulated.
"""

from collections.abc import Iterable
from itertools import combinations, product

from fvsmp.errors import OutOfReach
from fvsmp.model.aged_clocks import own_name
from fvsmp.model.classes import reachable
from fvsmp.solver.clocks.wiring import Jump, Wiring

_Pair = frozenset[int]


def check_delays(wiring: Wiring, starts: Iterable[int], start_matters: bool) -> None:
    """Unless the `start_matters`, only what happens again and again counts."""
    sharp = {dial for dial, own in enumerate(wiring.dials) if own.race.is_sharp}
    if not any(len(sharp & speeds.keys()) > 1 for speeds in wiring.speeds):
        return
    starts = list(starts)
    closed = wiring.ends(starts)
    reached: Iterable[int] = reachable(wiring.successors, starts)
    if not start_matters and len(closed) == 1:
        reached, starts = closed[0], []
    for pair in _locked(wiring, sharp, reached, starts):
        raise OutOfReach(f"{_named(wiring, pair)} can end a fixed time apart")
    for members in closed:
        endless = _endless(wiring, sharp, members)
        for state in members:
            for first, second in combinations(endless & wiring.speeds[state].keys(), 2):
                raise OutOfReach(f"{_named(wiring, (first, second))} repeat in a fixed rhythm")


def _named(wiring: Wiring, dials: Iterable[int]) -> str:
    names = [f'"{own_name(name)}"' for dial in sorted(dials) for name in wiring.dials[dial].names[:1]]
    return f"the fixed or nearly fixed delays of {' and '.join([*names, 'another clock'][:2])}"


def _started(wiring: Wiring, sharp: set[int], jump: Jump) -> set[int]:
    return (sharp & wiring.speeds[jump.target].keys()) - set(jump.kept)


def _locked(wiring: Wiring, sharp: set[int], states: Iterable[int], starts: list[int]) -> Iterable[_Pair]:
    """Pairs of sharp dials whose ages may differ by a fixed amount. Any such pair begins as one of these.

    A dial that a delay starts is locked to another only if that delay was, which makes an earlier pair.
    """
    for state in starts:
        yield from map(_Pair, combinations(sharp & wiring.speeds[state].keys(), 2))
    for state in states:
        for jump in wiring.jumps[state]:
            started = _started(wiring, sharp, jump)
            yield from map(_Pair, combinations(started, 2))
            # One that goes on after a pause has an age that is tied to whatever paused it.
            resumed = {dial for dial in sharp & set(jump.kept) if not wiring.speeds[state][dial]}
            yield from map(_Pair, product(started, resumed))


def _endless(wiring: Wiring, sharp: set[int], members: set[int]) -> set[int]:
    """The sharp dials of a closed class that are never dropped, and that always start another such."""
    endless = set(sharp)
    while True:
        broken = {
            dial
            for state in members
            for jump in wiring.jumps[state]
            for dial in endless & wiring.speeds[state].keys() - set(jump.kept)
            if dial != jump.dial or not endless & _started(wiring, sharp, jump)
        }
        if not broken:
            return endless
        endless -= broken
