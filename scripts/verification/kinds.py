"""The kinds of random model. Each draws a design, and names the reference that can solve it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from verification import catalogue, laws
from verification.calendars import Calendar, MinimalRepair
from verification.clocks.kinds import CLOCK_KINDS, CLOCK_ROUND
from verification.design import STEADY, Ages, Design, Edge, Formula
from verification.draws import Dice, short
from verification.lattice import Lattice
from verification.phases import Expansion
from verification.races import DependentRepair, GivenPrevious, Races
from verification.transforms import Transforms
from verification.trial import Trial, some_times

Drawer = Callable[[float], Any]


def _scales(dice: Dice, most: int, spread: float = 4) -> list[float]:
    unit = dice.pick([1, 1, 1e-3, 1e3])
    return [dice.between(unit / spread, unit * spread) for _ in range(dice.whole(2, most))]


def _ring(dice: Dice, scales: list[float], law: Drawer, rival: Drawer | None, by_age: bool = False) -> Design:
    """Each state leads to the next. It may also branch, draw another exit, or race a rival.

    Some models have one more state, which absorbs.
    """
    count = len(scales)
    absorbs = dice.chance(0.2)
    edges = []
    for state, scale in enumerate(scales):
        following = (state + 1) % count
        other = dice.pick([own for own in range(count) if own != following])
        style = dice.pick(["plain", "branch", "drawn", "race" if rival else "drawn"])
        if absorbs and state == count - 1:
            other, style = count, dice.pick(["branch", "drawn"])
        if style == "drawn":
            for target, chance in zip((following, other), dice.split(), strict=True):
                edges.append(Edge(state, {target: 1.0}, law(scale), chance))
        elif style == "branch":
            shares = dice.split_by_age(scale) if by_age and dice.chance(0.6) else dice.split()
            edges.append(Edge(state, dict(zip((following, other), shares, strict=True)), law(scale)))
        else:
            edges.append(Edge(state, {following: 1.0}, law(scale)))
        if style == "race":
            edges.append(Edge(state, {other: 1.0}, rival(scale * dice.between(0.7, 10))))
    first_down = 1 if dice.chance(0.4) else dice.whole(1, count - 1)
    return Design(edges, frozenset(range(first_down, count + (absorbs and dice.chance(0.7)))))


def _started(dice: Dice, design: Design, *ages: Ages) -> Design:
    """From new, from a mix of two states, from one of these ages, or from the long run."""
    options = [design, design._replace(initial={0: 0.75, 1: 0.25})]
    if ages:
        options.append(design._replace(ages=dice.pick(ages)))
    if all(design.exits(state) for state in range(design.count)):
        options.append(design._replace(initial=STEADY))
    return dice.pick([design, *options])


def _youngest(design: Design) -> float:
    """An age that every law of state 0 allows."""
    return 0.9 * min(edge.law.marks[0] for edge in design.exits(0))


def phase_type(dice: Dice, turn: int) -> Trial:
    scales = _scales(dice, 4)
    design = _ring(dice, scales, dice.phase_type, dice.phase_type)
    ages = dice.one_age(20 * scales[0]), dice.spread_ages(scales[0])
    times = some_times(dice, 0.01 * sum(scales), 10 * sum(scales))
    return Trial(_started(dice, design, *ages), Expansion, times)


def stiff_and_rare(dice: Dice, turn: int) -> Trial:
    scales = _scales(dice, 5, spread=1e4)
    design = _ring(dice, scales, dice.phase_type, lambda mean: dice.phase_type(mean * dice.between(1, 1e9)))
    times = some_times(dice, min(scales), 100 * max(scales))
    return Trial(_started(dice, design, dice.one_age(3 * scales[0])), Expansion, times)


def _timed(dice: Dice, timer: laws.Law) -> Design:
    """A queue whose service is the timer, or a duty cycle of two states that share it as their life."""
    scale = timer.marks[0]
    if dice.chance(0.5):
        size = dice.whole(2, 3)
        arrival = dice.exponential(scale * dice.pick([0.5, 2, 30, 1e6]))
        edges = [Edge(k, {k + 1: 1.0}, arrival, keep_age=k > 0) for k in range(size)]
        edges += [Edge(k + 1, {k: 1.0}, timer) for k in range(size)]
        return Design(edges, frozenset([size]))
    switches = [dice.exponential(scale * dice.between(0.05, 5)) for _ in range(2)]
    edges = [Edge(k, {1 - k: 1.0}, switches[k], keep_age=True) for k in range(2)]
    edges += [Edge(k, {2: 1.0}, timer) for k in range(2)]
    edges.append(Edge(2, {0: 1.0}, dice.phase_type(scale / 10)))
    return Design(edges, frozenset(dice.pick([[2], [1, 2]])))


def erlang_timer(dice: Dice, turn: int) -> Trial:
    scale = dice.between(0.1, 100)
    design = _started(dice, _timed(dice, dice.erlang(scale)), dice.one_age(3 * scale))
    return Trial(design, Expansion, some_times(dice, scale / 20, 10 * scale))


def any_timer(dice: Dice, turn: int) -> Trial:
    scale = dice.between(0.1, 100)
    design = _timed(dice, dice.pick([dice.uneven, dice.heavy])(scale))
    design = _started(dice, design, dice.one_age(scale / 4))
    return Trial(design, Races, some_times(dice, scale / 20, 5 * scale))


def calendar(dice: Dice, turn: int) -> Trial:
    period, count = dice.between(0.1, 5000, digits=2), dice.whole(2, 4)
    timer, slowest = laws.fixed(period), dice.pick([3, 100, 1e6])
    edges = []
    for state in range(count):
        if state < count - 1 or dice.chance(0.5):
            wear = dice.exponential(period * dice.between(slowest / 30, slowest))
            edges.append(Edge(state, {(state + 1) % count: 1.0}, wear, keep_age=True))
        test = dict(zip((0, state), dice.split(), strict=True)) if state else {0: 1.0}
        edges.append(Edge(state, test, timer))
    design = _started(dice, Design(edges, frozenset([count - 1])), dice.one_age(0.9 * period))
    times = [*some_times(dice, period / 10, 30 * period, 2), dice.whole(1, 9) * period]
    return Trial(design, Calendar, sorted(times))


def transforms(dice: Dice, turn: int) -> Trial:
    scales = _scales(dice, 3)
    design = _started(dice, _ring(dice, scales, dice.transformable, dice.exponential))
    return Trial(design, Transforms, some_times(dice, 0.01 * sum(scales), 2.5 * sum(scales), 2))


def delays(dice: Dice, turn: int) -> Trial:
    design = _ring(
        dice, [dice.between(0.5, 2) for _ in range(dice.whole(2, 3))], dice.delayed, dice.exponential
    )
    after_kink = dice.whole(1, 3) + dice.between(1e-4, 0.1)
    return Trial(_started(dice, design), Transforms, sorted([after_kink, dice.between(1, 5, digits=7)]))


def _by_quadrature(dice: Dice, law: Drawer, latest: float) -> Trial:
    scales = _scales(dice, 3)
    design = _ring(dice, scales, law, dice.pick([law, dice.smooth]), by_age=True)
    ages = dice.one_age(_youngest(design)), dice.sampled_ages(_youngest(design))
    return Trial(_started(dice, design, *ages), Races, some_times(dice, scales[0] / 30, latest * scales[0]))


def kinks(dice: Dice, turn: int) -> Trial:
    return _by_quadrature(dice, dice.uneven, latest=5)


def heavy_tails(dice: Dice, turn: int) -> Trial:
    return _by_quadrature(dice, dice.heavy, latest=100)


def hazard_formulas(dice: Dice, turn: int) -> Trial:
    return _by_quadrature(dice, dice.formula, latest=10)


def scipy_laws(dice: Dice, turn: int) -> Trial:
    """Each law of the catalogue in turn is the life, and the next time round the repair."""
    scale = dice.between(0.01, 1000)
    rounds, place = divmod(turn, len(catalogue.ENTRIES))
    law = catalogue.scipy_law(catalogue.ENTRIES[place], scale)
    life, repair = (law, dice.smooth(scale / 10)) if rounds % 2 == 0 else (dice.smooth(10 * scale), law)
    edges = [Edge(0, {1: 1.0}, life), Edge(1, {0: 1.0}, repair)]
    if dice.chance(0.25):
        edges.append(Edge(0, {1: 1.0}, dice.uneven(3 * life.marks[0])))
    design = Design(edges, frozenset([1]))
    times = some_times(dice, scale / 5, 2 * scale, 2) + some_times(dice, 2 * scale, 100 * scale, 1)
    return Trial(_started(dice, design, dice.one_age(_youngest(design))), Races, times)


def discrete(dice: Dice, turn: int) -> Trial:
    scales = [dice.between(1, dice.pick([10, 100, 4000])) for _ in range(dice.whole(2, 3))]
    keeps = dice.chance(0.4)
    design = _ring(dice, scales, dice.endless_steps if keeps else dice.steps, None, by_age=True)
    if keeps:
        edges = [edge._replace(keep_age=edge.source == 0 and 0 not in edge.targets) for edge in design.edges]
        design = design._replace(edges=edges)
    typical = min(edge.law.typical for edge in design.exits(0))
    ages = [dice.sampled_ages(min(typical, 300), whole=True)] if keeps else []
    times = sorted(int(dice.between(1, 300)) for _ in range(3))
    return Trial(_started(dice, design._replace(discrete=True), *ages), Lattice, times)


def never_restarts(dice: Dice, turn: int) -> Trial:
    scale = dice.between(1, 1000)
    rate, last = short(1 / scale), dice.between(0.1 / scale, 10 / scale)
    period = dice.between(scale / 2, 4 * scale)
    life, later = dice.make(
        lambda: (laws.weibull(dice.between(1.2, 3), scale), {"limit": np.inf}),
        lambda: (laws.lomax_hazard(dice.between(1.2, 4), scale), {"limit": 0.0}),
        lambda: (laws.settling_hazard(rate, last, scale), {"limit": last}),
        lambda: (laws.seasonal_hazard(rate, dice.between(0.2, 0.9), period), {"period": period}),
    )
    repair = dice.exponential(scale * dice.between(0.03, 1))
    edges = [Edge(0, {1: 1.0}, life, keep_age=True), Edge(1, {0: 1.0}, repair, keep_age=True)]
    design = Design(edges, frozenset([1]))
    design = dice.pick([design, design._replace(ages=dice.one_age(scale))])
    return Trial(design, partial(MinimalRepair, **later), some_times(dice, scale / 10, 4 * scale))


def given_previous(dice: Dice, turn: int) -> Trial:
    scale = dice.between(1, 1000)
    least, at = short(scale / 50), dice.between(scale / 2, 2 * scale)
    factors = [f"(1 + age / {at})", f"(1 + np.sqrt(age / {at}))", f"(1 + 9 * (age > {at}))"]
    repair = GivenPrevious(dice.between(0.7, 4), Formula(f"{least} * {dice.pick(factors)}"), at)
    life = dice.pick([dice.smooth, dice.smooth, dice.heavy])(scale)
    design = Design([Edge(0, {1: 1.0}, life), Edge(1, {0: 1.0}, repair)], frozenset([1]))
    return Trial(design, DependentRepair, some_times(dice, scale / 10, 3 * scale))


KINDS: dict[str, Callable[[Dice, int], Trial]] = {
    kind.__name__.replace("_", "-"): kind
    for kind in (
        phase_type,
        stiff_and_rare,
        erlang_timer,
        any_timer,
        calendar,
        transforms,
        delays,
        kinks,
        heavy_tails,
        hazard_formulas,
        scipy_laws,
        discrete,
        never_restarts,
        given_previous,
    )
}

ROUND = [*KINDS, *["scipy-laws"] * 5, "discrete"]
"""The kinds of consecutive seeds. The catalogue needs many turns."""

FIRST_WITH_CLOCKS = 1_000_000
"""The seeds from here on have named clocks."""


def kind_of(seed: int) -> str:
    if seed >= FIRST_WITH_CLOCKS:
        return CLOCK_ROUND[(seed - FIRST_WITH_CLOCKS) % len(CLOCK_ROUND)]
    return ROUND[seed % len(ROUND)]


def draw(seed: int) -> Trial:
    dice, kind = Dice(seed), kind_of(seed)
    rounds, place = divmod(seed, len(ROUND))
    turn = rounds * ROUND.count(kind) + ROUND[:place].count(kind)
    trial = CLOCK_KINDS[kind](dice) if kind in CLOCK_KINDS else KINDS[kind](dice, turn)

    # Rewards are positive, so that the reference's error stays relative.
    design = trial.design
    jumps = [
        (edge.source, target) for edge in design.edges for target in edge.targets if target != edge.source
    ]
    rates = {dice.whole(0, design.count - 1): dice.between(0.1, 100)}
    return trial._replace(design=design._replace(rates=rates, sums={dice.pick(jumps): dice.between(1, 1000)}))
