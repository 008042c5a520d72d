"""The curves in an outline, before their times are chosen. For a model, they are those of its states."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fvsmp.analyses.tracing import Reader
from fvsmp.approximation import Approximation, Goal, by_row, relative
from fvsmp.engine import Engine, Mode, Query
from fvsmp.errors import InputError, OutOfReach, Undefined
from fvsmp.measures.queries import failures, total
from fvsmp.model.model import Model
from fvsmp.piecewise import Array, Indices, Mask

if TYPE_CHECKING:
    from fvsmp.analyses.base import Analysis

_MOST_STATES, _DOWN_STATES = 10, 2
"""Cost: the curves of a model, and those among them that are kept for its likeliest down states."""
SHARE_WITH_DIGITS = 1e-3
"""Cost: values below this share of a curve's top get no more digits than that."""


class Members(NamedTuple):
    """The readers give the unavailability, and then a row for each of the `names`."""

    names: Sequence[str]
    read: Reader
    integrate: Reader | None
    count_failures: Reader | None
    simulate: Reader
    most_shown: int


def states_of(analysis: "Analysis", horizon: float) -> Members:
    model, tolerance = analysis.subject, analysis.settings.tolerance
    is_down = np.isin(model.states, model.down)
    names, row_of = _rows(model.states, is_down, _time_spent(analysis, horizon))
    down_rows = np.unique(row_of[is_down])

    def with_sum(rows: Approximation) -> Approximation:
        value, error = (np.vstack((own[down_rows].sum(axis=0), own)) for own in (rows.value, rows.error))
        return Approximation(value, error)

    def solved(mode: Mode, times: Array) -> Approximation:
        return with_sum(_by_row(analysis, row_of, mode, times, by_row(tolerance, SHARE_WITH_DIGITS)))

    def simulated(times: Array) -> Approximation:
        from fvsmp.analyses import fallback  # which brings the simulator

        assert isinstance(model, Model)
        return with_sum(fallback.shares_for_a_picture(model, row_of, times))

    def count(times: Array) -> Approximation:
        goal = by_row(tolerance, SHARE_WITH_DIGITS)
        return analysis.approximate(lambda own: own.curve(total(failures(own)), times, goal), goal, True)

    members = Members(names, partial(solved, "now"), partial(solved, "total"), count, simulated, len(names))
    return members._replace(integrate=None, count_failures=None) if analysis.has_several_ages else members


def _by_row(analysis: "Analysis", row_of: Indices, mode: Mode, times: Array, goal: Goal) -> Approximation:
    """[row, time], where each state counts towards one row."""

    def ask(engine: Engine) -> Approximation:
        query = Query(np.ones(len(engine.label)), mode=mode, outputs=row_of[engine.label])
        value, error, _ = engine.curve(query, times, goal)
        unused = ((0, row_of.max() + 1 - len(value)), (0, 0))
        return Approximation(np.pad(value, unused), np.pad(error, unused))

    return analysis.approximate(ask, goal, on_grid=True)


def _time_spent(analysis: "Analysis", horizon: float) -> Array:
    """In each state, if that is needed to choose among them."""
    count, goal = len(analysis.subject.states), relative(analysis.settings.tolerance, share=1)
    if count > _MOST_STATES:
        with suppress(OutOfReach, Undefined, InputError):
            return _by_row(analysis, np.arange(count), "total", np.array([horizon]), goal).value[:, 0]
    return np.zeros(count)


def _rows(states: Sequence[str], is_down: Mask, spent: Array) -> tuple[list[str], Indices]:
    """The names of the rows, and the row of each state. The last two may add up several."""
    if len(states) <= _MOST_STATES:
        return list(states), np.arange(len(states))
    ranked = np.argsort(-spent, kind="stable")
    first = dict.fromkeys([*ranked[is_down[ranked]][:_DOWN_STATES], *ranked[:_MOST_STATES]])
    alone = sorted(list(first)[: _MOST_STATES - 2])
    names, row_of = [states[state] for state in alone], np.full(len(states), -1)
    row_of[alone] = range(len(alone))
    for kind, among in (("up", ~is_down), ("down", is_down)):
        if len(rest := np.flatnonzero(among & (row_of < 0))):
            row_of[rest] = len(names)
            names.append(states[rest[0]] if len(rest) == 1 else f"the other {len(rest):,} {kind} states")
    return names, row_of
