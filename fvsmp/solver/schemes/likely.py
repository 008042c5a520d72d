"""The states of a large Markov chain that are likely enough to matter up to some horizon.

Stiffness mostly comes from quick repairs, and few of those are ever under way at once. The chain is held in
the first of the other states that it reaches. With v_j the mean number of entries into j, each discounted by
exp(−t / horizon),

    P(an unlikely state is reached by the horizon) ≤ e · Σ_{j unlikely} v_j,

and a path that does so can earn at most the spread of the gains more or less than it should.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Goal
from fvsmp.engine import Query
from fvsmp.model.graph import Rates
from fvsmp.piecewise import Array, Mask
from fvsmp.solver.schemes.chain import RateChain
from fvsmp.solver.schemes.inflows import LOSS_SHARE
from fvsmp.solver.schemes.resolvents import Resolvents
from fvsmp.solver.schemes.scheme import Answer

_FIRST_STATES = 100
"""Cost: so many are tried first, and twice as many each time that is not enough."""
_MOST_SHARE = 0.8
"""Cost: a chain is solved whole if more than this share of it is likely."""


class Unlikely(NamedTuple):
    chain: RateChain
    states: Mask
    chance: float
    """A bound on the probability that any of them is reached."""

    def added_to(self, answer: Answer, query: Query, times: Array, goal: Goal) -> Answer:
        """From the `answer` of the chain that is held in these states to that of the whole."""
        spread = np.ptp(np.append(self.chain.gains(query), 0))
        lost = self.chance * spread * (times if query.mode == "total" else times > 0)
        value, error, _ = answer.result
        excess = float((lost / np.maximum(LOSS_SHARE * goal(value), error)).max())
        return Answer(answer.result.plus_error(lost), answer.lost + lost.max(), max(answer.excess, excess))


def unlikely_states(chain: RateChain, horizon: float, floor: float) -> Unlikely | None:
    """Those with fewer discounted entries than the floor, if they are many."""
    tried, entries = np.zeros(len(chain.jumps), bool), chain.initial
    if len(tried) < 2 * _FIRST_STATES:
        return None
    while (missed := (entries >= floor) & ~tried).any():
        more = max(int(tried.sum()), int(missed.sum()), _FIRST_STATES)
        tried[list(islice(_nearest(chain.jumps, missed, tried), more))] = True
        if (resolvents := Resolvents.of(chain.jumps, tried)) is None:
            return None
        entries = chain.initial.copy()
        entries[resolvents.states] = resolvents.entries(1 / horizon)(entries[resolvents.states])
        if np.mean(entries >= floor) > _MOST_SHARE:
            return None
    return Unlikely(chain, entries < floor, math.e * entries[entries < floor].sum())


def _nearest(jumps: Rates, first: Mask, known: Mask) -> Iterator[int]:
    """The `first` states, and then those that they lead to, in the order of their distance."""
    states, seen = np.flatnonzero(first).tolist(), first | known
    for state in states:  # the list grows on the way
        yield state
        for target in jumps.targets_of(state):
            if not seen[target]:
                seen[target] = True
                states.append(target)
