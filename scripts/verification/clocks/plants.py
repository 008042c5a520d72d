"""Random plants of two to four units side by side. Bit i of the state is set while unit i is down."""

from collections.abc import Sequence
from functools import partial
from math import lcm
from typing import NamedTuple

from verification import laws
from verification.clocks.timetables import Beat, Timetable
from verification.clocks.units import Independent, Insensitive
from verification.design import STEADY, Design, Edge
from verification.draws import Dice, short
from verification.laws import Law
from verification.trial import Trial, some_times

UNCHANGED = (1.0,) * 5


class Unit(NamedTuple):
    life: Law
    repair: Law
    speed: float = 1.0
    """Of its life, in every state."""


def plant(
    units: Sequence[Unit], fatal: int, wear: Sequence[float] = UNCHANGED, work: Sequence[float] = UNCHANGED
) -> Design:
    """It is down from `fatal` failures on. `wear` and `work`, by failures, speed up lives and repairs."""
    edges, states = [], range(2 ** len(units))
    for state in states:
        failed = state.bit_count()
        for k, unit in enumerate(units):
            target = {state ^ 1 << k: 1.0}
            if not state >> k & 1:
                edges.append(
                    Edge(state, target, unit.life, clock=f"life {k}", speed=unit.speed * wear[failed])
                )
            elif unit.repair.rate:
                edges.append(Edge(state, target, laws.exponential(unit.repair.rate * work[failed])))
            else:
                edges.append(Edge(state, target, unit.repair, clock=f"repair {k}", speed=work[failed]))
    return Design(edges, frozenset(state for state in states if state.bit_count() >= fatal))


def _units(dice: Dice, scale: float, count: int, stiffest: float) -> list[Unit]:
    ratio = dice.between(3, dice.pick([30, 30, stiffest]))
    units = []
    for _ in range(count):
        life = dice.between(scale / 2, 2 * scale)
        speed = dice.between(0.4, 2.5) if dice.chance(0.25) else 1.0
        units.append(Unit(dice.life(life), dice.repair(life / ratio), speed))
    return units


def _started(dice: Dice, design: Design, units: Sequence[Unit]) -> Design:
    """New, steady, or with old units, of which the first may be in repair."""
    ages = {f"life {k}": dice.young(unit.life) for k, unit in enumerate(units) if k == 0 or dice.chance(0.6)}
    aged = design._replace(clock_ages=ages)
    in_repair = {} if units[0].repair.rate else {"repair 0": dice.young(units[0].repair)}
    mixed = design._replace(initial={0: 0.75, 1: 0.25}, clock_ages=ages | in_repair)
    return dice.pick([design, design, design, aged, aged, mixed, design._replace(initial=STEADY)])


def _times(dice: Dice, scale: float) -> list[float]:
    spans = (0.05, 0.6), (0.6, 3), (3, 20)
    return [time for low, high in spans for time in some_times(dice, low * scale, high * scale, 1)]


def independent(dice: Dice) -> Trial:
    scale, count = dice.between(0.01, 1e4), dice.pick([2, 2, 2, 3, 3, 4])
    units = _units(dice, scale, count, stiffest=1e6)
    design = plant(units, fatal=dice.whole(1, count))
    return Trial(_started(dice, design, units), Independent, _times(dice, scale))


def fast_cycle(dice: Dice) -> Trial:
    """One unit is nearly periodic, and still oscillates after the many cycles that the other lives."""
    cycle = dice.between(0.1, 100)
    fast = dice.make(
        lambda: Unit(dice.gamma(0.8 * cycle, 200, 400), dice.gamma(0.2 * cycle, 20, 400)),
        lambda: Unit(dice.gamma(0.8 * cycle, 200, 400), laws.fixed(short(0.2 * cycle))),
        lambda: Unit(laws.fixed(short(0.88 * cycle)), dice.gamma(0.12 * cycle, 3, 8)),
    )
    life = laws.weibull(dice.between(1.2, 4), dice.between(30 * cycle, 200 * cycle))
    slow = Unit(life, laws.lognormal(dice.between(cycle, 10 * cycle), dice.between(0.3, 1)))
    design = plant([fast, slow], fatal=dice.pick([1, 2, 2]))
    return Trial(design, Independent, some_times(dice, 20 * cycle, 60 * cycle))


def paused_series(dice: Dice) -> Trial:
    scale, count = dice.between(0.01, 1e4), dice.pick([2, 2, 3, 3, 4])
    units = _units(dice, scale, count, stiffest=1e6)
    design = plant(units, fatal=1, wear=[1.0] + [0.0] * count)
    return Trial(_started(dice, design, units), Insensitive, some_times(dice, scale / 20, 1.5 * scale))


def shared_crews(dice: Dice) -> Trial:
    """The crews divide their work among the failed units. The others may wear faster meanwhile."""
    scale, count = dice.between(0.01, 1e4), dice.pick([2, 2, 3, 3, 4])
    units = _units(dice, scale, count, stiffest=1e4)
    if dice.chance(0.6):
        units = [unit._replace(repair=dice.exponential(unit.repair.marks[0])) for unit in units]
    crews, strain = dice.whole(1, count - 1), dice.pick([0, 0, 0.5, 1])
    work = [1.0 if failed <= crews else crews / failed for failed in range(count + 1)]
    wear = [1.0 + strain * failed for failed in range(count + 1)]
    design = plant(units, dice.whole(2, count), wear, work)
    return Trial(_started(dice, design, units), Insensitive, some_times(dice, scale / 20, 3 * scale))


def _around(dice: Dice, beats: dict[str, Beat], tick: float) -> list[float]:
    """Times at a jump of the curves, just beside one, and anywhere."""

    def instant() -> float:
        first, period = dice.pick(list(beats.values()))
        return first + dice.whole(0, 6) * period

    beside = instant() + dice.pick([-1, 1]) * tick * 2.0 ** -dice.whole(8, 22)
    return sorted([instant(), abs(beside), *some_times(dice, tick / 3, 30 * tick, 1)])


def staggered_tests(dice: Dice) -> Trial:
    """Failures stay hidden until a test. The periods are multiples of one tick, so they keep their phase."""
    tick, count = dice.pick([0.25, 1.0, 24.0, 730.0]), dice.pick([2, 2, 3])
    multiples = [1] * count if dice.chance(0.5) else [dice.whole(1, 3) for _ in range(count)]
    slowest = dice.pick([3, 100, 1e5])
    beats, ages, edges = {}, {}, []
    for k, multiple in enumerate(multiples):
        period, name = multiple * tick, f"test {k}"
        share = dice.pick([0, 0.5, dice.whole(1, 15) / 16, 2.0 ** -dice.whole(8, 20)]) if k else 0
        beats[name] = Beat(period - share * period, period)
        if share:
            ages[name] = share * period
        life = dice.exponential(period * dice.between(slowest / 3, 3 * slowest))
        for state in range(2**count):
            edges.append(Edge(state, {state & ~(1 << k): 1.0}, laws.fixed(period), clock=name))
            if not state >> k & 1:
                edges.append(Edge(state, {state | 1 << k: 1.0}, life))
    fatal = dice.whole(2, count)
    down = frozenset(state for state in range(2**count) if state.bit_count() >= fatal)
    reference = partial(Timetable, beats=beats, common=lcm(*multiples) * tick)
    return Trial(Design(edges, down, clock_ages=ages), reference, _around(dice, beats, tick))


def near_ties(dice: Dice) -> Trial:
    """Two units stop on a schedule. One's stop ends just before, as, or just after the other's begins."""
    tick = dice.pick([0.25, 1.0, 24.0, 730.0])
    multiples = dice.pick([(1, 1), (1, 1), (1, 2), (2, 1), (2, 3)])
    stops = [tick * dice.whole(1, 4) / 16 for _ in multiples]
    lives = [multiple * tick - stop for multiple, stop in zip(multiples, stops, strict=True)]
    overlap = dice.pick([-1, -1, 0, 1, 1]) * tick * 2.0 ** -dice.whole(6, 24)
    earlier = tick * dice.whole(2, 6) / 16
    firsts = dice.shuffled([0, 1])
    begins = {firsts[0]: earlier, firsts[1]: earlier + stops[firsts[0]] - overlap}

    beats = {}
    for k, multiple in enumerate(multiples):
        beats[f"life {k}"] = Beat(begins[k], multiple * tick)
        beats[f"repair {k}"] = Beat(begins[k] + stops[k], multiple * tick)
    units = [Unit(laws.fixed(life), laws.fixed(stop)) for life, stop in zip(lives, stops, strict=True)]
    ages = {f"life {k}": life - begins[k] for k, life in enumerate(lives)}
    design = plant(units, fatal=2)._replace(clock_ages=ages)
    reference = partial(Timetable, beats=beats, common=lcm(*multiples) * tick)
    return Trial(design, reference, _around(dice, beats, tick))
