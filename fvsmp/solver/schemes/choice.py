"""The schemes that can step one network through time, and which of them answers."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fvsmp.approximation import Goal
from fvsmp.engine import Query
from fvsmp.piecewise import Array
from fvsmp.solver.schemes.adaptive import AdaptiveScheme
from fvsmp.solver.schemes.breaks import FEW_BREAKS
from fvsmp.solver.schemes.inflows import InflowScheme
from fvsmp.solver.schemes.likely import Unlikely
from fvsmp.solver.schemes.scheme import Answer
from fvsmp.solver.schemes.skeleton import Skeleton
from fvsmp.solver.spells.network import Network

_MANY_BREAKS, _MANY_POINTS = 150, 3000
"""Cost: with more of either, equal cells are tried first."""
_SOME_POINTS = 8
"""Error: so they are with more point masses than this, if some breaks may be missing. Fixed delays could
otherwise carry a spike from a wide cell, which has flattened it unseen, to where a value is read."""
_SOME_BREAKS, _FIRST_TRY = 10, 0.02
"""Cost: with more than so many, or any fixed delay, they follow this share of the adaptive scheme's work."""

_Maker = Callable[[], InflowScheme | None]


class Choice:
    """A scheme is made only for a question that none before it resolves. One that does not suit is None."""

    def __init__(self, *makers: _Maker, unlikely: Unlikely | None = None) -> None:
        self._unlikely = unlikely
        self._reserves = filter(None, (make() for make in makers))
        self._schemes = [next(self._reserves)]

    @classmethod
    def in_continuous_time(
        cls,
        network: Network,
        horizon: float,
        times: Array,
        tolerance: float,
        unlikely: Unlikely | None = None,
    ) -> "Choice":
        """The network is held in any `unlikely` states."""
        skeleton = Skeleton.of(network, horizon)
        adaptive = partial(AdaptiveScheme, network, horizon, skeleton, times, tolerance)
        even = partial(_even, network, horizon, skeleton, tolerance)
        if unlikely:
            return cls(adaptive, unlikely=unlikely)
        breaks, points = len(skeleton.breaks), len(skeleton.points.followed.times) - len(network.initial)
        if breaks > _MANY_BREAKS or points > _MANY_POINTS or (breaks >= FEW_BREAKS and points > _SOME_POINTS):
            return cls(even, adaptive)
        if breaks > _SOME_BREAKS or any(skeleton.delays) or network.has_many_panels:
            return cls(partial(adaptive, effort=_FIRST_TRY), even, adaptive)
        return cls(adaptive, even)

    @property
    def scheme(self) -> InflowScheme:
        """The one that gave the last answer."""
        return self._schemes[0]

    def answer(self, query: Query, times: Array, goal: Goal, pointwise: bool = False) -> Answer:
        """That of the first scheme to resolve the question, or else the one with the least error."""
        answers = []
        for scheme in self._schemes:  # the list may grow on the way
            answers.append(scheme.answer(query, times, goal, pointwise))
            if scheme.resolved:
                break
            if scheme is self._schemes[-1] and (reserve := next(self._reserves, None)):
                self._schemes.append(reserve)
        best = len(answers) - 1
        if not scheme.resolved:
            best = int(np.argmin([np.fmin(own.result.error, np.inf).max() for own in answers]))
        self._schemes.insert(0, self._schemes.pop(best))
        return self._unlikely.added_to(answers[best], query, times, goal) if self._unlikely else answers[best]


def _even(network: Network, horizon: float, skeleton: Skeleton, tolerance: float) -> InflowScheme | None:
    from fvsmp.solver.schemes.even import EvenScheme  # which few models need

    suits = EvenScheme.suits(network) and not len(skeleton.points.spilled.masses)
    return EvenScheme(network, horizon, skeleton, tolerance) if suits else None
