"""Measures and state probabilities over time. A line is drawn only where a traced curve stands behind it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from fvsmp.curve import Curve
from fvsmp.errors import InputError
from fvsmp.files.results.tables import Flat
from fvsmp.measures.arguments import ARGUMENTS
from fvsmp.piecewise import Array
from fvsmp.plots import lines
from fvsmp.plots.style import (
    FAINT,
    axes,
    finish,
    legend_below,
    literal,
    measure_label,
    shortened,
    whole_ticks,
    with_unit,
)
from fvsmp.results import Result

_FEW_POINTS, _MOST_POINTS = 25, 500
"""Up to the first, points are large. Past the second they would hide a curve, and are left off it."""
_MOST_STATES = 10
_RARE = 0.02
"""States get a logarithmic scale if one never rises to this probability."""
_ALIKE = 2e-3
"""Curves that differ by less than this share lie on each other, and are drawn as one."""


def plot_measure(
    result: Result,
    ax: Axes | None = None,
    time_unit: str = "",
    *,
    log: bool | None = None,
    discrete: bool = False,
    **line: Any,
) -> Axes:
    """A measure along the argument that varies: its whole `curve`, with the values asked as points on it.

    A result that has no curve gives only the points. The scale is logarithmic if a linear one would press
    them against 0, unless `log` says otherwise. `discrete` keeps the ticks at whole times. Further keywords
    go to `Axes.plot`.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_measure
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> outcome = fv.Case(unit, [fv.Measure("rocof", t=[0, 0.1, 0.5, 1])], time_unit="h").run()
    >>> plot_measure(outcome.results["rocof"]).get_ylabel()
    'rocof [1/h]'
    """
    if not isinstance(result, Result):
        raise InputError(f"plot_measure takes one of the results of a case, got {result!r:.60}")
    ax, flat, curve = axes(ax), Flat.of(result), result.curve
    along, x, order = abscissa(flat)
    value, error = flat.numbers[-2:, order]
    shown = np.where(np.isfinite(value) & np.isfinite(x), value, np.nan)
    held = _held_fixed(flat, along)
    style: dict[str, Any] = {"label": literal(f"{flat.measure.replace('_', ' ')} {held}".strip(), 60)} | line
    points: dict[str, Any] = {
        "marker": "o",
        "markersize": 4.5 if len(x) <= _FEW_POINTS else 2,
        "linestyle": "none",
    }
    is_log = (lines.is_pressed(curve) if curve else _is_small(shown, error)) if log is None else log
    if is_log and ((curve.value if curve else shown) > 0).any():
        ax.set_yscale("log", nonpositive="mask")

    if curve:
        colour = lines.draw(ax, curve, **style).get_color()
        if len(x) <= _MOST_POINTS:
            ax.plot(x, shown, color=colour, markeredgecolor="white", markeredgewidth=0.3, **points)
    else:
        colour = ax.plot(x, shown, **(points | style))[0].get_color()
        if lines.is_visible(shown, error):
            ax.vlines(x, lines.lower_end(ax, shown, error), shown + error, colour, alpha=0.5)
    if ax.get_yscale() == "log":
        lines.fit_log_scale(ax, [curve] if curve else [], shown)
    if np.isnan(shown).all() and not curve:
        word = "undefined" if np.isnan(value).all() else "no finite point"
        ax.text(0.5, 0.5, word, transform=ax.transAxes, ha="center", color=FAINT)
    lines.entitle(ax, literal(held, 48), curve.note if curve else "")
    finish(ax, argument_label(along, time_unit or result.time_unit), measure_label(result, time_unit))
    if not along:
        ax.set_xticks([])
    elif discrete and ARGUMENTS[along].is_time:
        whole_ticks(ax.xaxis)
    return ax


def abscissa(flat: Flat) -> tuple[str, Array, Array]:
    """The argument that varies, if there is any; its values in rising order; and their positions."""
    given = flat.numbers[:-2]
    varying = [k for k, values in enumerate(given) if len(np.unique(values)) > 1] or range(len(given))
    along, x = (flat.along[varying[0]], given[varying[0]]) if varying else ("", np.zeros(1))
    order = np.argsort(x, kind="stable")
    return along, x[order], order


def argument_label(name: str, time_unit: str) -> str:
    return with_unit(ARGUMENTS[name].axis, time_unit * ARGUMENTS[name].is_time) if name else ""


def plot_curves(
    curves: Mapping[str, Curve],
    ax: Axes | None = None,
    time_unit: str = "",
    *,
    quantity: str = "probability",
    log: bool | None = None,
) -> Axes:
    """Curves by their names, such as the `members` of an outline. Rare states get a logarithmic scale.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_curves
    >>> outline = fv.solve(fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1]), horizon=1).outline()
    >>> len(plot_curves(outline.members, time_unit="h").lines)
    2
    """
    if not (isinstance(curves, Mapping) and curves and all(isinstance(c, Curve) for c in curves.values())):
        raise InputError(f"plot_curves takes curves by name, such as outline.members; got {curves!r:.60}")
    ax = axes(ax)
    tops = np.array([lines.top_of(own) for own in curves.values()])
    is_pressed = tops[tops > 0].min(initial=1) < _RARE * tops.max() or lines.is_pressed(*curves.values())
    if (is_pressed if log is None else log) and tops.any():
        ax.set_yscale("log", nonpositive="mask")
    for names in _alike(curves):
        lines.draw(ax, curves[names[0]], label=literal("; ".join(shortened(name, 28) for name in names), 60))
    if ax.get_yscale() == "log":
        lines.fit_log_scale(ax, list(curves.values()), np.empty(0))
    lines.entitle(ax, "", next(iter(curves.values())).note)
    finish(ax, with_unit("time", time_unit), quantity)
    if len(curves) > 1 or quantity != next(iter(curves)):
        legend_below(ax)
    return ax


def _alike(curves: Mapping[str, Curve]) -> list[list[str]]:
    groups: list[list[str]] = []
    for name, own in curves.items():
        for names in groups:
            other = curves[names[0]]
            if np.array_equal(own.t, other.t) and np.allclose(
                own.value, other.value, _ALIKE, _ALIKE**2 * np.nanmax(own.value, initial=0)
            ):
                names.append(name)
                break
        else:
            groups.append([name])
    return groups


def plot_probabilities(
    times: ArrayLike,
    probability: ArrayLike,
    states: Sequence[str],
    ax: Axes | None = None,
    time_unit: str = "",
    *,
    log: bool | None = None,
    discrete: bool = False,
) -> Axes:
    """The values `probability[time, state]` as points. Beyond ten states, the least likely are added up.

    A line between them could step over a peak. `plot_curves` draws the lines, from `solution.outline()`.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_probabilities
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> solution = fv.solve(unit, horizon=1)
    >>> times = solution.times(101)
    >>> len(plot_probabilities(times, solution.probabilities(times), unit.states).lines)
    2
    """
    times, rows = np.asarray(times, float), np.asarray(probability, float).T
    if rows.shape != (len(states), times.size):
        raise InputError(
            f"probability must be [time, state], {times.size} by {len(states)}; got {rows.T.shape}"
        )
    ax, names = axes(ax), [literal(state, 24) for state in states]
    if len(states) > _MOST_STATES:
        likely = np.sort(np.argsort(-rows.mean(axis=1), kind="stable")[: _MOST_STATES - 1])
        names = [*(names[k] for k in likely), f"the other {len(states) - len(likely):,}"]
        rows = np.vstack((rows[likely], np.delete(rows, likely, axis=0).sum(axis=0)))
    for name, row in zip(names, rows, strict=True):
        ax.plot(times, row, "o", markersize=4.5 if times.size <= _FEW_POINTS else 2, label=name)
    tops = rows.max(axis=1)
    least = tops[tops > 0].min(initial=1)
    if least < _RARE if log is None else log:
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(max(least / 100, rows[rows > 0].min(initial=1) / 2), 1.5)
    finish(ax, with_unit("time", time_unit), "probability")
    if discrete:
        whole_ticks(ax.xaxis)
    legend_below(ax)
    return ax


def _held_fixed(flat: Flat, along: str) -> str:
    """The arguments that tell this curve from others of the same measure."""
    given = flat.given.items()
    fixed = [f"{name}={x[0]:.10g}" for name, x in given if name != along and len(np.unique(x)) == 1]
    return ", ".join(filter(None, (flat.arguments, *fixed)))


def _is_small(values: Array, errors: Array) -> bool:
    """Whether a linear scale would press most of these points against 0."""
    seen = values[values > errors]
    if len(seen) < max(2, len(values) / 2):
        return False
    return bool((seen.max() < 0.01 and seen.max() > 10 * seen.min()) or np.median(seen) < seen.max() / 100)
