"""A first guess at the panels of a state's table, from one look at its cumulative hazard."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import INVISIBLE
from fvsmp.piecewise import MOST_PANELS, Array
from fvsmp.solver.kernels import panels
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.risks import Risks
from fvsmp.solver.spells.tails import ENDLESS

_NEAR_PROBES = np.exp2(np.arange(-46, 12, 0.5))
_WIDE_PROBES = np.exp2(np.arange(-930, 200, 0.5))
"""Cost: the ages to look at, in typical durations. The wide ones serve if the near ones miss an end."""
_RESOLVED = 1e-13
"""Range: a probe nearer than this to the entry age, relative to it, would drown in round-off."""
_SMOOTH = 0.2
"""Cost: a hazard that is singular at age 0 is smooth over this share of any later age."""
_DIGITS = 8.5
"""Cost: the precision, in digits, for which the constants of `plan_panels` were chosen."""


class Plan(NamedTuple):
    edges: Array
    """In age."""
    typical: float
    singular: bool
    """Whether the first panel is to hold only its mean."""


def plan(risks: Risks, entry_age: float, precision: Precision) -> Plan:
    """For a state whose laws have a density."""
    scale = min(clock.law.typical for clock in risks.clocks)
    room = max(math.nextafter(risks.oldest, 0) - entry_age, 0.0)
    depth = precision.depth
    graded = not risks.steady_hazards
    shares_vary = risks.ageing > 1 or risks.branches_by_age
    for probes in (_NEAR_PROBES, _WIDE_PROBES):
        x = np.minimum(np.maximum(scale * probes, max(INVISIBLE, _RESOLVED * entry_age)), room)
        x[0] = 0
        cumulative = np.array(risks.cumulative(entry_age + x))
        typical, first, last = panels.survey(x, cumulative, depth, ENDLESS, shares_vary)
        start_found = x[1] <= _SMOOTH * entry_age if entry_age > 0 else first > 0
        end_found = last < len(x) - 1 or x[-1] == room
        if (start_found or not graded) and end_found:
            break
    if entry_age > 0:
        first = int(x.searchsorted(_SMOOTH * min(entry_age, typical)))
    first = max(min(first, last - 1), 1)
    end = risks.oldest if x[last] == room else entry_age + x[last]

    edges = np.zeros(MOST_PANELS // 4)
    density = -math.log10(precision.relative) / _DIGITS
    count = panels.plan_panels(x, cumulative, first, last, depth, graded, density, edges[1:-1]) if room else 1
    if not graded:
        return Plan(np.linspace(entry_age, end, count + 1), typical or scale, singular=False)
    edges = entry_age + edges[: count + 2]
    edges[-1] = end
    return Plan(edges, typical or scale, singular=entry_age == 0)
