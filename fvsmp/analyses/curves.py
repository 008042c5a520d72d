"""The curves of a solution, for pictures: its outline, and each measure over time.

They come from the solver, at a tolerance that a picture needs. Where it cannot give that, one simulation
answers at the first times, and the curve has a note.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from fvsmp.analyses.base import Analysis
from fvsmp.analyses.members import Members
from fvsmp.analyses.tracing import RESOLUTION, Reader, Trace, around, first_times, trace
from fvsmp.approximation import Approximation, relative
from fvsmp.curve import Curve, Outline
from fvsmp.engine import Engine, Mode, Query
from fvsmp.errors import InputError, OutOfReach, Undefined
from fvsmp.estimate import Estimate
from fvsmp.measures.definition import PROBABILITY, RATE, Quantity
from fvsmp.measures.queries import failures, in_state
from fvsmp.measures.questions import Question
from fvsmp.model.instants import fixed_instants
from fvsmp.piecewise import Array
from fvsmp.progress import progress
from fvsmp.values import filled

_TOLERANCE, _WITH_SEVERAL_AGES, _FINEST = 1e-4, 1e-3, 1e-9
"""Cost: that of a picture; of one for which each digit is costly; and of one whose curve hardly changes."""
_TOO_BLURRED = 0.05
"""Cost: a simulation is tried if the solver's error is this share of a curve's top."""
_MOST_SIMULATED_INSTANTS = 200
"""Cost: each adds four times to every path."""
_UNRESOLVED = "it has more detail than could be traced, so a peak may be missing"
_SIMULATED = "it is simulated, so a brief or rare peak may be missing"


def outline_of(analysis: Analysis, horizon: float) -> Outline:
    progress("tracing the curves")
    kept = analysis.for_one_question(max(analysis.settings.tolerance, _loosest(analysis)))
    members = kept.members(horizon)

    def solved() -> Trace:
        times = _first(kept, 0.0, horizon, around(_landmarks(kept, horizon)))
        return trace(members.read, times, _is_discrete(kept), members.integrate, members.count_failures)

    found, note = _traced_or_simulated(solved, members.simulate, kept, 0.0, horizon)
    return _outline(
        members, [_curve(found, row, PROBABILITY, note) for row in range(len(found.values.value))]
    )


def _outline(members: Members, curves: list[Curve]) -> Outline:
    unavailability, *others = curves
    areas = [float(np.nan_to_num(np.trapezoid(own.value, own.t))) for own in others]
    shown = np.sort(np.argsort(np.negative(areas), kind="stable")[: members.most_shown])
    return Outline(unavailability, {members.names[k]: others[k] for k in shown})


def measure_curve(
    analysis: Analysis, asked: Question[Any], estimate: Estimate, outline: Callable[[], Outline]
) -> Curve | None:
    """That of a measure which was asked at several times. The times of the `outline` hold its peaks."""
    times = asked.arguments.get("t", np.empty(0))
    times = times[np.isfinite(times)]
    others = {name: own for name, own in asked.arguments.items() if name != "t"}
    if not asked.definition.is_traced or len(np.unique(times)) < 2 or estimate.value is None:
        return None
    if np.ptp(further := others.get("s", np.zeros(1))):
        return None
    end = float(times.max())
    begin = float(times.min()) if times.min() > end / 2 else 0.0  # times that lie far from 0 are a close-up
    guide, tolerance = outline().unavailability, _tolerance_for(estimate, analysis)
    seeds = guide.t
    has_same_span = (begin, end) == (seeds[0], seeds[-1])
    if asked.definition.name == "unavailability" and has_same_span and tolerance >= _loosest(analysis):
        return guide
    progress(f"tracing the curve of {asked.definition.name}")
    kept = analysis.for_one_question(tolerance)
    goal = relative(kept.settings.tolerance)

    def read(t: Array) -> Approximation:
        at_times = {**others, "t": t} | ({"s": np.full(len(t), further[0])} if "s" in others else {})
        return _as_row(kept.approximate(asked._replace(arguments=at_times).ask, goal, on_grid=True))

    def solved() -> Trace:
        first = _first(kept, begin, end, seeds, seeds - further[0], times[:: 1 + len(times) // len(seeds)])
        if asked.definition.quantity == RATE:  # a failure that is mended at once leaves no mark on the states
            first = _times_of(failures, kept, first)
        if "state" in others:  # which the outline may have added to others
            first = _times_of(lambda engine: Query(in_state(engine, others["state"])), kept, first)
        return trace(read, first, _is_discrete(kept))

    def simulate(t: Array) -> Approximation:
        from fvsmp.analyses import fallback  # which brings the simulator

        given = {**asked.given, "t": t} | ({"s": further[0]} if "s" in others else {})
        return _as_row(fallback.for_a_picture(asked.subject, asked.definition.name, given))

    found, note = _traced_or_simulated(solved, simulate, kept, begin, end)
    if np.isnan(found.values.value).all():
        return None
    return _curve(found, 0, asked.definition.quantity, note or guide.note)


def _loosest(analysis: Analysis) -> float:
    return _WITH_SEVERAL_AGES if analysis.has_several_ages else _TOLERANCE


def _tolerance_for(estimate: Estimate, analysis: Analysis) -> float:
    """A curve that keeps near its top, as an availability does, needs more digits to show its shape."""
    values = filled(estimate.value)
    values = values[np.isfinite(values)]
    variation = float(np.ptp(values) / np.abs(values).max()) if values.any() else 1.0
    return max(analysis.settings.tolerance, _FINEST, min(_loosest(analysis), RESOLUTION / 2 * variation))


def _times_of(query: Callable[[Engine], Query], kept: Analysis, first: Array) -> Array:
    """Those that hold every peak of this query."""
    goal = relative(kept.settings.tolerance)

    def read(mode: Mode, t: Array) -> Approximation:
        return kept.approximate(lambda own: own.curve(query(own)._replace(mode=mode), t, goal), goal, True)

    if kept.has_several_ages:
        return first
    return trace(partial(read, "now"), first, _is_discrete(kept), partial(read, "total")).times


def _traced_or_simulated(
    solved: Callable[[], Trace], simulate: Reader, kept: Analysis, begin: float, end: float
) -> tuple[Trace, str]:
    """The curves, and their note."""
    found = None
    with suppress(OutOfReach, Undefined, InputError):  # a picture must not cost a case its result
        found = solved()
    if found is None or found.blur > _TOO_BLURRED:
        progress("simulating a curve")
        instants = fixed_instants(kept.subject, end, _MOST_SIMULATED_INSTANTS)
        times = _first(kept, begin, end, around(instants))
        simulated = Trace(times, simulate(times), is_resolved=False)
        if found is None or 0 < simulated.blur < found.blur:
            return simulated, _SIMULATED
    return found, "" if found.is_resolved else _UNRESOLVED


def _landmarks(kept: Analysis, horizon: float) -> Array:
    marks = None if _is_discrete(kept) or kept.fixed_grid else kept.landmarks(horizon)
    return np.empty(0) if marks is None else np.append(horizon, marks[marks < horizon])


def _is_discrete(analysis: Analysis) -> bool:
    return analysis.subject.time == "discrete"


def _first(kept: Analysis, begin: float, end: float, *seeds: Array) -> Array:
    return first_times(begin, end, seeds, _is_discrete(kept))


def _as_row(result: Approximation) -> Approximation:
    return Approximation(result.value[None], result.error[None])


def _curve(found: Trace, row: int, quantity: Quantity, note: str) -> Curve:
    value = np.clip(found.values.value[row], quantity.low, quantity.high)
    error = np.fmin(found.values.error[row], quantity.high - quantity.low)
    return Curve(found.times, value, np.where(np.isnan(value), np.nan, error), note)
