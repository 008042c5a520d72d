"""One measure of a model with named clocks, at one fixed order after another.

It goes to the engine with several ages directly. A `Solution` would answer by simulation where an order
is out of reach, and that is no level of a study.
"""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.analyses.several_ages import SeveralAgesAnalysis
from fvsmp.asked import Measure
from fvsmp.errors import OutOfReach
from fvsmp.measures.questions import question
from fvsmp.model.model import Model
from fvsmp.model.plant.system import System
from fvsmp.model.subject import Subject
from fvsmp.progress import step
from fvsmp.settings import Settings
from fvsmp.solver.clocks.orders import ORDERS
from fvsmp.systems.analysis import SystemAnalysis
from fvsmp.values import filled

_TOLERANCE = 1e-9
"""Of all in a solve that the order does not fix, such as its steps in time. Default orders end here too."""
_FEWEST = 3
"""The default orders that are taken whatever they cost."""
_LEAST_GROWTH = 2.0
"""The next order is expected to cost this many times as much, or as many as the last one did."""


class Rung(NamedTuple):
    order: int
    value: Any
    seconds: float


class Ascent(NamedTuple):
    """The orders that were solved. If one was out of reach, the `note` says so."""

    rungs: list[Rung]
    note: str = ""

    @property
    def last_change(self) -> float:
        """The largest change from the last order but one, relative to the largest value. 0 if unknown."""
        if len(self.rungs) < 2:
            return 0.0
        earlier, latest = (np.ravel(filled(rung.value)) for rung in self.rungs[-2:])
        known = np.isfinite(earlier) & np.isfinite(latest)
        size = np.abs(latest[known]).max(initial=0) or 1.0
        return float(np.abs(latest[known] - earlier[known]).max(initial=0) / size)


def climb(model: Subject, measure: Measure, orders: Sequence[int] | None, budget: float) -> Ascent:
    """Solve at these orders, or at the solver's own until the value settles or the `budget` is reached.

    It raises `OutOfReach` if not even the first can be solved.
    """
    planned = orders or [order for order in ORDERS if order <= limits.ORDER]
    _solved(model, measure, min(planned[0], ORDERS[0]))  # so that loading the kernels is not timed
    done = Ascent([])
    for order in planned:
        try:
            with step(f"order {order}"):
                done.rungs.append(_solved(model, measure, order))
        except OutOfReach as reason:
            if not done.rungs:
                raise
            return Ascent(done.rungs, f"the study ends before the order {order}, since {reason}")
        if orders is None and _is_enough(done, budget):
            break
    return done


def _is_enough(done: Ascent, budget: float) -> bool:
    if len(done.rungs) < _FEWEST:
        return False
    earlier, latest = (rung.seconds for rung in done.rungs[-2:])
    growth = max(latest / earlier if earlier else math.inf, _LEAST_GROWTH)
    return done.last_change <= _TOLERANCE or growth * latest > budget


def _solved(model: Subject, measure: Measure, order: int) -> Rung:
    start = time.perf_counter()
    asked = question(model, measure.name, measure.args)
    settings = Settings(tolerance=_TOLERANCE, order=order)
    if isinstance(asked.subject, System):
        estimate = SystemAnalysis(asked.subject, settings).solver_estimate(asked, with_error=False)
    else:
        assert isinstance(asked.subject, Model)
        estimate = SeveralAgesAnalysis(asked.subject, settings).estimate(asked, with_error=False)
    return Rung(order, estimate.value, time.perf_counter() - start)
