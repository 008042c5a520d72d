"""Units that are each up or down. Bit i of the state is set while unit i is down.

If the speeds of all lives, and those of all repairs, depend only on how many units are down, then the
long run is insensitive (Kelly, Reversibility and Stochastic Networks): it is that of the Markov chain with

    rate = speed / mean,

and in each state the clocks are independent, with the densities S(x) / mean of their ages.

If no speed depends on the state, the units are independent at all times. With the transforms f and g of a
unit's two densities, F and G of their survivals, and f₀ of its first stay, it ends its stays at the rates

    first kind:  f₀ + f₀ g f / (1 − f g),        second kind:  f₀ g / (1 − f g),

where 1 − f g = s (F + f G) has no cancellation.
"""

from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np

from verification import laws
from verification.chains import Chain, LongRun, Unknown
from verification.clocks.fourier import Series
from verification.clocks.stages import TwoJumps
from verification.design import Design, Edge
from verification.integrals import Array, Effort, integral
from verification.laws import Law
from verification.process import Course, States


class Standing(NamedTuple):
    """Of one unit at one time: the chance to be [up, down], and the rate of jumps out of each."""

    law: Array
    flow: Array


class Insensitive(TwoJumps):
    def _beyond(self, law: Law, age: float) -> float:
        return float(integral(law.survival, age, np.inf, law.marks, self.effort))

    def long_run(self) -> LongRun:
        means = {law: self._beyond(law, 0.0) for law in {edge.law for edge in self.design.edges}}
        rates = np.zeros((self.count, self.count))
        for edge in self.design.edges:
            rates[edge.source, list(edge.targets)] += edge.speed / means[edge.law]
        return Chain(np.arange(self.count), rates, np.ones(self.count), np.eye(self.count)[0]).long_run()

    def limiting_window(self, s: float) -> float:
        if self.design.up != {0}:
            raise Unknown
        lasts = [
            self._beyond(edge.law, edge.speed * s) / self._beyond(edge.law, 0.0)
            for edge in self.design.exits(0)
        ]
        return self.long_run().shares[0] * prod(lasts)


class Independent(Insensitive):
    """Each state lists one exit for each unit, in the order of the units. Sums over time are not known."""

    def __init__(self, design: Design, effort: Effort) -> None:
        super().__init__(design, effort)
        self.units = list(zip(design.exits(0), design.exits(self.count - 1), strict=True))

    def _standing(self, series: Series, edges: tuple[Edge, Edge], starts_down: int) -> Standing:
        """The `edges` end the life and the repair."""
        order = [1, 0] if starts_down else [0, 1]
        own, other = (edges[k] for k in order)
        first, second = (laws.time_left(edge.law, 0.0, edge.speed) for edge in (own, other))
        first_ends, first_lasts = series.ending(first), series.lasting(first)
        second_ends, second_lasts = series.ending(second), series.lasting(second)
        age = self.design.clock_ages.get(own.clock, 0.0)
        opening = laws.time_left(own.law, age, own.speed)
        opening_ends = series.ending(opening) if age else first_ends

        into_second = opening_ends / (series.s * (first_lasts + first_ends * second_lasts))
        into_first = into_second * second_ends
        # The opening stay needs no inversion, which spares the series the jump of its survival at 0.
        now = np.array([series.t])
        law = (
            opening.survival(now)[0] + series.invert(into_first * first_lasts),
            series.invert(into_second * second_lasts),
        )
        flow = opening.density(now)[0] + series.invert(into_first * first_ends), series.invert(into_first)
        return Standing(np.array(law)[order], np.array(flow)[order])

    def transient(self, t: float, stop: States, discount: float) -> Course:
        if stop or discount:
            return super().transient(t, stop, discount)
        series = Series(t, self.effort)
        standing = cache(lambda unit, starts_down: self._standing(series, self.units[unit], starts_down))
        law, flow = np.zeros(self.count), np.zeros((self.count, self.count))
        for start, chance in self.design.initial.items():
            units = [standing(unit, start >> unit & 1) for unit in range(len(self.units))]
            for state in range(self.count):
                chances = [own.law[state >> unit & 1] for unit, own in enumerate(units)]
                law[state] += chance * prod(chances)
                for unit, own in enumerate(units):
                    others = prod(chances[:unit] + chances[unit + 1 :])
                    flow[state, state ^ 1 << unit] += chance * own.flow[state >> unit & 1] * others
        return Course(law, flow, np.full_like(law, np.nan), np.full_like(flow, np.nan))
