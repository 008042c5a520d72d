"""A first guess at the panels of a state's table, from one look at its cumulative hazard."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import INVISIBLE
from fvsmp.errors import InputError
from fvsmp.piecewise import MOST_PANELS, Array
from fvsmp.solver.kernels import panels
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.risks import Risks
from fvsmp.solver.spells.tails import ENDLESS, NEARLY_ENDLESS

_NEAR_PROBES = np.exp2(np.arange(-46, 12, 0.5))
_WIDE_PROBES = np.exp2(np.arange(-930, 200, 0.5))
"""Cost: the ages to look at, in typical durations. The wide ones serve if the near ones miss an end."""
_FAR_PROBES = np.exp2(np.arange(12.0, 200, 4))
"""Error: the ages at which a rare but long-lived part of a law is looked for."""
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


class _Survey(NamedTuple):
    """The cumulative hazard at the times x since the entry, and what `panels.survey` makes of it."""

    x: Array
    cumulative: Array
    typical: float
    first: int
    last: int


def _survey(risks: Risks, entry_age: float, room: float, depth: float, probes: Array) -> _Survey:
    x = np.minimum(np.maximum(probes, max(INVISIBLE, _RESOLVED * entry_age)), room)
    x[0] = 0
    cumulative = np.array(risks.cumulative(entry_age + x))
    if math.isnan(cumulative[-1]):  # a formula that has no value far out ends the table
        known = max(int(np.flatnonzero(~np.isnan(cumulative)).max(initial=0)) + 1, 2)
        x, cumulative = x[:known], cumulative[:known]
    shares_vary = risks.ageing > 1 or risks.branches_by_age
    return _Survey(x, cumulative, *panels.survey(x, cumulative, depth, ENDLESS, shares_vary))


def _is_whole(near: _Survey, risks: Risks, entry_age: float, room: float, depth: float) -> bool:
    """Whether it has seen both ends of the law."""
    x, cumulative, typical, first, last = near
    start_found = x[1] <= _SMOOTH * entry_age if entry_age > 0 else first > 0
    if not (start_found or risks.steady_hazards):
        return False
    if x[-1] == room:
        return True
    if last == len(x) - 1:
        return False
    if cumulative[-1] > depth + math.log(ENDLESS):
        return True
    far = np.minimum(typical * _FAR_PROBES, room)
    try:
        at_entry, *later = risks.cumulative(entry_age + np.append(0, far))
    except InputError:  # a formula need not make sense at ages that are never reached
        return True
    return not (later - at_entry < depth + np.log(far / typical)).any()


def plan(risks: Risks, entry_age: float, precision: Precision) -> Plan:
    """For a state whose laws have a density."""
    scale = min(clock.law.typical for clock in risks.clocks)
    room = max(math.nextafter(risks.oldest, 0) - entry_age, 0.0)
    depth = precision.depth
    graded = not risks.steady_hazards
    survey = _survey(risks, entry_age, room, depth, scale * _NEAR_PROBES)
    if not _is_whole(survey, risks, entry_age, room, depth):
        survey = _survey(risks, entry_age, room, depth, scale * _WIDE_PROBES)
        ran_out = survey.last == len(_WIDE_PROBES) - 1 and survey.x[-1] < room
        if ran_out and survey.x[-1] < NEARLY_ENDLESS * survey.typical:  # the scale was far too short
            survey = _survey(risks, entry_age, room, depth, survey.typical * _WIDE_PROBES)
    x, cumulative, typical, first, last = survey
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
