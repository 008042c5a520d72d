"""Random models whose clocks are truly coupled, but all start anew after a few jumps."""

from verification import laws
from verification.clocks.spares import Spares
from verification.clocks.stages import TwoJumps
from verification.design import STEADY, Design, Edge
from verification.draws import Dice, short
from verification.laws import Law
from verification.trial import Trial, some_times


def _started(dice: Dice, design: Design, may_be_steady: bool = True) -> Design:
    """From new, with some of the first state's clocks old, or from the long run."""
    named = dice.shuffled([edge for edge in design.exits(0) if edge.clock])
    ages = {edge.clock: dice.young(edge.law) for edge in named[: dice.whole(1, len(named))]}
    options = [design, design._replace(clock_ages=ages)] * 2
    return dice.pick([*options, design._replace(initial=STEADY)] if may_be_steady else options)


def _speed(dice: Dice) -> float:
    return dice.pick([1.0, dice.between(0.3, 4)])


def cold_standby(dice: Dice) -> Trial:
    """Two units take turns, and share a crew.

    In the states 3 k, 3 k + 1 and 3 k + 2 unit k is due to run: with the other in repair, with the other
    waiting, and failed itself while the other is still in repair.
    """
    scale, ratio = dice.between(0.01, 1e4), dice.between(2, dice.pick([30, 1e4]))
    edges = []
    for unit in range(2):
        busy, covered, failed, handed_over = 3 * unit, 3 * unit + 1, 3 * unit + 2, 3 * (1 - unit)
        life = {"law": dice.life(dice.between(scale / 2, 2 * scale)), "clock": f"life {unit}"}
        repair = {"law": dice.repair(scale / ratio), "clock": f"repair {1 - unit}"}
        edges += [Edge(busy, {failed: 1.0}, **life), Edge(busy, {covered: 1.0}, **repair)]
        edges += [Edge(covered, {handed_over: 1.0}, **life), Edge(failed, {handed_over: 1.0}, **repair)]
    design = _started(dice, Design(edges, frozenset([2, 5])))
    return Trial(design, TwoJumps, some_times(dice, scale / 10, 10 * scale))


def two_spares(dice: Dice) -> Trial:
    """Three units in cold standby, whose one crew may be very quick. The state counts the failed units."""
    scale, stages = dice.between(0.01, 1e4), dice.whole(2, 3)
    life = laws.hidden(laws.erlang(stages, short(stages / scale)))
    repair = dice.repair(scale / dice.between(3, dice.pick([100, 1e4])))
    edges = [Edge(failed, {failed + 1: 1.0}, life, clock="life") for failed in range(3)]
    edges += [Edge(failed + 1, {failed: 1.0}, repair, clock="repair") for failed in range(3)]
    design = Design(edges, frozenset([3]), dice.pick([{0: 1.0}, {0: 1.0}, {1: 1.0}, STEADY]))
    return Trial(design, Spares, some_times(dice, scale / 10, 10 * scale))


def load_sharing(dice: Dice) -> Trial:
    """After one failure the others age faster, and the second is fatal. All may then be renewed."""
    scale, count = dice.between(0.01, 1e4), dice.pick([2, 2, 2, 3])
    lives = [dice.life(dice.between(scale / 2, 2 * scale)) for _ in range(count)]
    # The first unit may be a spare that ages slowly, or not at all, until it is needed.
    speeds = [dice.pick([1.0, 1.0, 0.25, 0.0]), *[1.0] * (count - 1)]
    fatal, edges = count + 1, []
    for k, life in enumerate(lives):
        edges.append(Edge(0, {k + 1: 1.0}, life, clock=f"life {k}", speed=speeds[k]))
        strained = {"clock": f"life {k}", "speed": dice.between(1.2, 5)}
        edges += [Edge(other + 1, {fatal: 1.0}, life, **strained) for other in range(count) if other != k]
    renewed = dice.chance(0.4)
    if renewed:
        edges.append(Edge(fatal, {0: 1.0}, dice.repair(scale / 10)))
    design = _started(dice, Design(edges, frozenset([fatal])), may_be_steady=renewed)
    return Trial(design, TwoJumps, some_times(dice, scale / 20, 2 * scale))


def _over_stages(dice: Dice, first: Law, second: Law, timer: Law) -> list[Edge]:
    """The stages 0 and 1 lead to the failure 2, unless the timer first calls the service 3."""
    edges = [Edge(0, {1: 1.0}, first, clock="onset"), Edge(1, {2: 1.0}, second, clock="growth")]
    edges += [Edge(stage, {3: 1.0}, timer, clock="timer") for stage in range(2)]
    return edges + [Edge(state, {0: 1.0}, dice.repair(timer.marks[0] / 20)) for state in (2, 3)]


def timer_over_stages(dice: Dice) -> Trial:
    period = dice.between(0.01, 1e4)
    first, second = (dice.life(dice.between(period / 3, 3 * period)) for _ in range(2))
    edges = _over_stages(dice, first, second, laws.fixed(period))
    if dice.chance(0.5):
        wear = dice.life(3 * period)
        edges += [Edge(stage, {2: 1.0}, wear, clock="wear", speed=_speed(dice)) for stage in range(2)]
    design = _started(dice, Design(edges, frozenset(dice.pick([[2], [2, 3]]))))
    times = [*some_times(dice, period / 10, period, 2), period * dice.pick([0.9999, 1.0001])]
    return Trial(design, TwoJumps, sorted(times))


def branch_by_age(dice: Dice) -> Trial:
    """How a life ends depends on its own age, which is neither the time nor the age of the state."""
    scale = dice.between(0.01, 1e4)
    life, shares = dice.life(scale), dict(zip((2, 3), dice.split_by_age(scale), strict=True))
    edges = [Edge(0, {1: 1.0}, dice.life(dice.between(scale / 3, scale)), clock="onset")]
    edges += [Edge(stage, shares, life, clock="life", speed=_speed(dice)) for stage in range(2)]
    if dice.chance(0.5):
        edges.append(Edge(1, {3: 1.0}, dice.life(scale)))
    renewed = dice.chance(0.6)
    if renewed:
        edges += [Edge(state, {0: 1.0}, dice.repair(scale / 10)) for state in (2, 3)]
    design = Design(edges, frozenset(dice.pick([[2], [3], [2, 3], [2, 3]])))
    return Trial(_started(dice, design, renewed), TwoJumps, some_times(dice, scale / 20, 2 * scale))


def never_wins(dice: Dice) -> Trial:
    """The two stages together always take a little longer than the timer, or can only just beat it."""
    period = dice.pick([0.25, 1.0, 24.0, 730.0])
    onset = period * dice.whole(2, 5) / 8
    rest = period - onset + dice.pick([1, 1, -1]) * period * 2.0 ** -dice.whole(3, 12)
    first = laws.uniform(onset, onset + period * dice.whole(1, 6) / 8)
    second = dice.pick([laws.fixed(rest), laws.uniform(rest, rest + period / 2)])
    design = Design(_over_stages(dice, first, second, laws.fixed(period)), frozenset([2]))
    return Trial(design, TwoJumps, some_times(dice, period / 2, 10 * period))
