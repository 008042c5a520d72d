"""The measures that only a system of components has."""

import numpy as np

from fvsmp.approximation import Approximation, relative
from fvsmp.engine import PlantEngine, Query
from fvsmp.measures.definition import OUTPUT, RATIO, measure
from fvsmp.measures.queries import curve
from fvsmp.piecewise import Array

_FACTOR_SHARE = 1 / 3.5
"""Cost: the share of the tolerance that each of up to three factors may take."""
_NEVER_DOWN = "the system's unavailability is 0 there, or too small to tell from 0"


@measure(RATIO, on_grid=True, conditional=True, needs="components")
def importance(engine: PlantEngine, component: range, kind: str, t: Array | None = None) -> Approximation:
    """How much a unit matters to the unavailability, at t or else in the long run.

    With U the system's unavailability, q the unit's, and U₁, U₀ the system's with that unit down or up:
    "birnbaum" is U₁ − U₀, "criticality" (U₁ − U₀) q / U, "achievement" U₁ / U, and "reduction" U / U₀.

    >>> round(plant.importance("valve", "criticality"), 4)
    0.09
    """
    if kind == "birnbaum":
        return engine.difference_made(component, t, relative(engine.tolerance))
    goal = relative(_FACTOR_SHARE * engine.tolerance, share=0)
    down = engine.limit(Query(engine.down)) if t is None else curve(engine, Query(engine.down), t, goal)
    if kind == "criticality":
        caused = engine.difference_made(component, t, goal).times(engine.unit_down(component, t, goal))
        return _explained(caused.over(down, _NEVER_DOWN), caused)
    given = engine.down_given(component, kind == "achievement", t, goal)
    if kind == "achievement":
        return _explained(given.over(down, _NEVER_DOWN), given)
    value, error, _ = down.over(given, _NEVER_DOWN)
    value = np.where((given.value == 0) & (given.error == 0) & (down.value > down.error), np.inf, value)
    return _explained(Approximation(value, error, _NEVER_DOWN * bool(np.isnan(value).any())), given)


def _explained(quotient: Approximation, part: Approximation) -> Approximation:
    return quotient._replace(why=quotient.why or part.why)


@measure(OUTPUT, on_grid=True, needs="output")
def mean_output(engine: PlantEngine, t: Array) -> Approximation:
    """The mean of the system's `output` at t.

    >>> round(plant.mean_output(500), 2)
    94.09
    """
    return engine.output(t, relative(engine.tolerance))


@measure(OUTPUT, needs="output")
def steady_output(engine: PlantEngine) -> Approximation:
    """The long-run average of the system's `output`.

    >>> round(plant.steady_output(), 2)
    91.8
    """
    return engine.output(None, relative(engine.tolerance))
