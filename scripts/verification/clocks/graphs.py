"""Random graphs of phase-type laws with named clocks, which `Expansion` solves as one Markov chain."""

from math import prod

from verification import laws
from verification.design import STEADY, Design, Edge
from verification.draws import Dice, short
from verification.laws import Law
from verification.phases import Expansion
from verification.trial import Trial, some_times

MOST_NODES = 64
"""The reference costs their cube."""

HIDDEN = 2 / 3
"""The share of models whose laws the solver cannot recognise."""


def _staged(dice: Dice, mean: float) -> Law:
    """A law of two or three phases."""
    stages = dice.pick([2, 2, 3])
    rates = [dice.between(0.2 / mean, 3 / mean) for _ in range(3)]
    return dice.pick([laws.erlang(stages, short(stages / mean)), laws.coxian(*rates)])


def _nodes(design: Design) -> int:
    total = 0
    for state in range(design.count):
        exits = design.exits(state)
        combine = sum if any(edge.probability for edge in exits) else prod
        total += combine(len(edge.law.phases.start) for edge in exits)
    return total


class _Graph:
    """A ring of states, with further edges at random. The last few states may lie outside it, and close."""

    def __init__(self, dice: Dice, spread: float, rarest: float) -> None:
        self.dice, self.spread, self.rarest = dice, spread, rarest
        self.unit = dice.pick([1, 1, 1e-3, 1e3])
        self.count = dice.whole(3, 7)
        self.ring = max(2, self.count - dice.pick([0, 0, 0, 1, 2, 3]))
        self.scales: list[float] = []
        self.clocks = {name: _staged(dice, self._scale()) for name in "abcd"[: dice.whole(2, 4)]}
        if len(self.clocks) > 2 and dice.chance(0.3):
            self.clocks["c"] = dice.exponential(self._scale())

    def _scale(self) -> float:
        self.scales.append(self.dice.between(self.unit / self.spread, self.unit * self.spread))
        return self.scales[-1]

    def _unnamed(self) -> Law:
        return (
            self.dice.exponential(self._scale())
            if self.dice.chance(0.5)
            else _staged(self.dice, self._scale())
        )

    def _targets(self, first: int, among: range) -> dict[int, float]:
        others = [state for state in among if state != first]
        if not others or self.dice.chance(0.7):
            return {first: 1.0}
        return dict(zip((first, self.dice.pick(others)), self.dice.split(), strict=True))

    def _exits(self, state: int, following: int, among: range, names: list[str]) -> list[Edge]:
        """The first leads to the `following` state, and is never paused."""
        dice = self.dice
        if not names and dice.chance(0.6):
            drawn = zip((following, dice.pick(among)), dice.split(), strict=True)
            return [Edge(state, {target: 1.0}, self._unnamed(), chance) for target, chance in drawn]
        edges: list[Edge] = []
        unnamed = [None] if not names or dice.chance(0.5) else []
        for name in dice.shuffled([*names, *unnamed]):
            targets = self._targets(dice.pick(among) if edges else following, among)
            if name is None:
                edges.append(Edge(state, targets, self._unnamed()))
            else:
                speed = dice.pick([1.0, 1.0, 1.0, dice.between(0.2, 5), 0.0 if edges else 1.0])
                edges.append(Edge(state, targets, self.clocks[name], clock=name, speed=speed))
        if self.rarest < 1 and dice.chance(0.4):
            rate = dice.between(self.rarest, 1e-3) / self.unit
            edges.append(Edge(state, {dice.pick(among): 1.0}, laws.exponential(short(rate))))
        return edges

    def _some_clocks(self) -> list[str]:
        share = self.dice.pick([0, 0.4, 0.7, 0.7, 1])
        return [name for name in self.clocks if self.dice.chance(share)]

    def design(self) -> Design:
        dice, edges = self.dice, []
        for state in range(self.ring):
            names = self._some_clocks() if state else list(self.clocks)
            edges += self._exits(state, (state + 1) % self.ring, range(self.ring), names)

        outside = range(self.ring, self.count)
        for state in outside:
            # An exit of its own, so that the state can be reached. Kernel form allows no more.
            racing = [edge.source for edge in edges if edge.source < self.ring and not edge.probability]
            slower = dice.between(2, max(30, 1e-6 / self.rarest))
            edges.append(Edge(dice.pick(racing), {state: 1.0}, dice.exponential(self.unit * slower)))
        if len(outside) > 1 and dice.chance(0.7):
            pair = outside[:2]
            for state, other in zip(pair, reversed(pair), strict=True):
                edges += self._exits(state, other, pair, self._some_clocks())

        down = {state for state in range(1, self.count) if dice.chance(0.3)}
        return Design(edges, frozenset(down or [self.count - 1]))

    def started(self, design: Design) -> Design:
        dice = self.dice
        if self.ring == self.count and dice.chance(0.3):
            return design._replace(initial=STEADY)
        if dice.chance(0.3):
            design = design._replace(initial={0: 0.75, dice.whole(1, self.count - 1): 0.25})
        if dice.chance(0.4):
            aged = dice.shuffled(list(self.clocks))[: dice.whole(1, len(self.clocks))]
            ages = {name: short(self.clocks[name].marks[0] * dice.between(0.05, 8)) for name in aged}
            design = design._replace(clock_ages=ages)
        return design


def _hidden(design: Design) -> Design:
    """Unnamed constant rates stay in sight, as they would in any model."""
    edges = [
        edge if edge.law.rate and not edge.clock else edge._replace(law=laws.hidden(edge.law))
        for edge in design.edges
    ]
    return design._replace(edges=edges)


def _trial(dice: Dice, spread: float, rarest: float) -> Trial:
    hidden = dice.chance(HIDDEN)
    while True:
        graph = _Graph(dice, spread, rarest)
        design = graph.started(graph.design())
        if _nodes(design) <= MOST_NODES:
            break
    fastest, slowest = min(graph.scales), max(graph.scales)
    spans = (fastest / 100, fastest), (fastest, slowest), (slowest, 50 * slowest)
    times = [time for low, high in spans for time in some_times(dice, low, high, 1)]
    return Trial(_hidden(design) if hidden else design, Expansion, times)


def clock_phases(dice: Dice) -> Trial:
    return _trial(dice, spread=3, rarest=1)


def stiff_clock_phases(dice: Dice) -> Trial:
    return _trial(dice, spread=dice.pick([30, 1e3]), rarest=1e-15)
