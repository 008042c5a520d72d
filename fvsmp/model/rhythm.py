"""Whether a model keeps a phase for ever, as one with a calendar does.

Two independent models that both do are not independent in their long-run averages. One that goes on has
spells between the jumps that restart its age. If any of them can end at a random age, the phase is lost.
Otherwise the period is the greatest common divisor of the lengths of all cycles of spells.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from fvsmp.model.classes import closed_classes, reachable
from fvsmp.model.graph import Clock, Graph, oldest
from fvsmp.model.model import Model
from fvsmp.model.one_age import with_one_age

NO_RHYTHM, UNKNOWN_RHYTHM = 0.0, math.inf
_DENOMINATOR, _SAME = 1_000_000, 1e-13


def common_period(one: float, other: float) -> float:
    """The least common multiple, which is infinite unless the ratio is a simple fraction to round-off.

    >>> common_period(8760 / 7, 4380.0), common_period(1, math.pi)
    (8760.0, inf)
    """
    short, long = sorted((one, other))
    if long == math.inf:
        return long
    ratio = Fraction(long / short).limit_denominator(_DENOMINATOR)
    return long * ratio.denominator if math.isclose(ratio, long / short, rel_tol=_SAME) else math.inf


def period_of(model: Model) -> float:
    """The period of its probabilities in the long run, or `NO_RHYTHM`, or `UNKNOWN_RHYTHM`."""
    graph = model.graph()
    laws = {clock.law for clocks in graph.clocks for clock in clocks}
    keeps_ages = any(clock.keep_age for clocks in graph.clocks for clock in clocks)
    if not keeps_ages and all(law.has_density for law in laws):
        return NO_RHYTHM
    reduced = with_one_age(model)
    graph = reduced or graph
    able = [[clock for clock in clocks if _can_fire(clock, clocks)] for clocks in graph.clocks]
    period = NO_RHYTHM
    for members in closed_classes([[target for clock in own for target in clock.targets] for own in able]):
        own = _period(able, members) if reduced else _with_several_ages(graph, members)
        period = common_period(period, own) if period and own else period or own
    return period


def _can_fire(clock: Clock, rivals: Sequence[Clock]) -> bool:
    if any(own.name for own in rivals):
        return clock.speed > 0
    last = oldest(rivals)
    return last == math.inf or clock.law.cumulative_hazard(last) > 0


def _with_several_ages(graph: Graph, members: Sequence[int]) -> float:
    """A phase can last only if a fixed delay runs at all times."""
    timed = (any(own.speed and not own.law.has_density for own in graph.clocks[state]) for state in members)
    return UNKNOWN_RHYTHM if all(timed) else NO_RHYTHM


def _period(able: Sequence[Sequence[Clock]], members: Sequence[int]) -> float:
    clocks = [clock for state in members for clock in able[state]]
    restarts = [clock for clock in clocks if not clock.keep_age]
    if not restarts:  # a hazard may follow the seasons
        return NO_RHYTHM if all(clock.law.constant_rate for clock in clocks) else UNKNOWN_RHYTHM
    if any(clock.law.has_density for clock in restarts):
        return NO_RHYTHM
    first = restarts[0].targets[0]
    entered, waiting, divisor = {first: Fraction(0)}, [first], Fraction(0)
    for state in waiting:  # which grows
        for target, length in _spell_ends(able, state):
            if target not in entered:
                entered[target] = entered[state] + length
                waiting.append(target)
            divisor = _divisor(divisor, entered[state] + length - entered[target])
    return float(divisor)


def _spell_ends(able: Sequence[Sequence[Clock]], entry: int) -> Iterator[tuple[int, Fraction]]:
    """Where and when the age can next restart."""
    kept = [[target for clock in own if clock.keep_age for target in clock.targets] for own in able]
    for state in reachable(kept, [entry]):
        for clock in able[state]:
            ages = np.empty(0) if clock.keep_age else clock.law.atoms(oldest(able[state]))[0]
            yield from ((target, Fraction(repr(age))) for age in ages.tolist() for target in clock.targets)


def _divisor(one: Fraction, other: Fraction) -> Fraction:
    scale = one.denominator * other.denominator
    return Fraction(math.gcd(int(one * scale), int(other * scale)), scale)
