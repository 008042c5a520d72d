"""The steps that measures are written in."""

import numpy as np

from fvsmp.approximation import Approximation, Goal, relative
from fvsmp.engine import Engine, Query
from fvsmp.errors import Undefined
from fvsmp.measures.arguments import Gains
from fvsmp.piecewise import Array, Indices, Mask


def curve(engine: Engine, query: Query, t: Array, goal: Goal | None = None) -> Approximation:
    """A query's values at the times t, by default to the engine's tolerance."""
    value, error, why = engine.curve(query, t, goal or relative(engine.tolerance))
    return Approximation(value[0], error[0], why)


def total(query: Query) -> Query:
    return query._replace(mode="total")


def in_state(engine: Engine, state: int) -> Mask:
    return engine.label == state


def failures(engine: Engine) -> Query:
    """The jumps from an up state to a down state."""
    down = engine.down

    def is_failure(sources: Indices, targets: Indices) -> Array:
        return ~down[sources] & down[targets]

    return Query(jumps=is_failure)


def earnings(engine: Engine, gains: Gains) -> Query:
    label = engine.label

    def on_jumps(sources: Indices, targets: Indices) -> Array:
        pairs = zip(label[sources].tolist(), label[targets].tolist(), strict=True)
        return np.array([gains.jumps.get(pair, 0.0) for pair in pairs])

    return Query(gains.states[label], on_jumps if gains.jumps else None, upkeep=gains.upkeep)


def until_failure(engine: Engine) -> Engine:
    return engine.stopped(engine.down)


def until_repair(engine: Engine) -> Engine:
    if not engine.may_start_in(engine.down):
        raise Undefined(
            'the system starts up, so there is nothing to repair; give this measure a down "initial"'
        )
    return engine.stopped(~engine.down)
