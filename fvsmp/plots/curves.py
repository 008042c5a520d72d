"""Measures and state probabilities over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from fvsmp.case import Result
from fvsmp.errors import InputError
from fvsmp.files.results.tables import Flat
from fvsmp.measures.arguments import ARGUMENTS
from fvsmp.measures.catalogue import MEASURES
from fvsmp.piecewise import Array
from fvsmp.plots.style import FAINT, axes, finish, legend_below, literal, whole_ticks, with_unit

_MARKED_UP_TO = 25
_MOST_STATES = 10
_DECADES = 12


def plot_measure(
    result: Result,
    ax: Axes | None = None,
    time_unit: str = "",
    *,
    log: bool | None = None,
    discrete: bool = False,
    **line: Any,
) -> Axes:
    """A measure along the argument that varies, with a band for its error.

    The scale is logarithmic if the values are small, unless `log` says otherwise. `discrete` draws
    steps. Further keywords go to `Axes.plot`.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_measure
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> (result,) = fv.Case(unit, [fv.Measure("rocof", t=[0, 0.1, 0.5, 1])]).run().results
    >>> plot_measure(result, time_unit="h").get_ylabel()
    'rocof [1/h]'
    """
    ax, flat = axes(ax), Flat.of(result)
    *given, value, error = flat.numbers
    varying = [k for k, values in enumerate(given) if len(np.unique(values)) > 1] or range(len(given))
    along, x = (flat.along[varying[0]], given[varying[0]]) if varying else ("", np.zeros(1))
    order = np.argsort(x, kind="stable")
    shown = np.where(np.isfinite(value) & np.isfinite(x), value, np.nan)[order]
    x, error = x[order], error[order]
    name = flat.measure.replace("_", " ")
    held = _held_fixed(flat, along)
    label = literal(f"{name} {held}".strip(), 60)
    style: dict[str, Any] = {"label": label, "drawstyle": _drawstyle(discrete)}
    # A line between a few far points would pass for the curve.
    if len(x) <= _MARKED_UP_TO:
        style |= {"marker": "o", "markersize": 4, "linestyle": ":"}
    (drawn,) = ax.plot(x, shown, **(style | line))
    if _is_small(np.where(shown > error, shown, np.nan)) if log is None else log and (shown > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    _error_band(ax, x, shown, error, drawn.get_color())
    if ax.get_yscale() == "log" and len(x) > _MARKED_UP_TO:
        _limit_decades(ax)
    if np.isnan(shown).all():
        word = "undefined" if np.isnan(value).all() else "no finite point"
        ax.text(0.5, 0.5, word, transform=ax.transAxes, ha="center", color=FAINT)
    if held:
        ax.set_title(literal(held, 48), fontsize="medium")
    is_time = bool(along) and ARGUMENTS[along].is_time
    x_label = with_unit(ARGUMENTS[along].axis, time_unit * is_time) if along else ""
    unit = MEASURES[flat.measure].quantity.unit if flat.measure in MEASURES else ""
    finish(ax, x_label, with_unit(name, time_unit, unit) if unit else name)
    if not along:
        ax.set_xticks([])
    elif discrete and is_time:
        whole_ticks(ax.xaxis)
    return ax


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
    """The curves `probability[time, state]`. Beyond ten states, the least likely are added up.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_probabilities
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> solution = fv.solve(unit, horizon=1)
    >>> times = solution.times(101)
    >>> len(plot_probabilities(times, solution.probabilities(times), unit.states).lines)
    2
    """
    times, curves = np.asarray(times, float), np.asarray(probability, float).T
    if curves.shape != (len(states), times.size):
        raise InputError(
            f"probability must be [time, state], {times.size} by {len(states)}; got {curves.T.shape}"
        )
    ax, names = axes(ax), [literal(state, 24) for state in states]
    if len(states) > _MOST_STATES:
        likely = np.sort(np.argsort(-curves.mean(axis=1), kind="stable")[: _MOST_STATES - 1])
        names = [*(names[k] for k in likely), f"the other {len(states) - len(likely):,}"]
        curves = np.vstack((curves[likely], np.delete(curves, likely, axis=0).sum(axis=0)))
    for number, (name, curve) in enumerate(zip(names, curves, strict=True)):
        dashes = ("-", "--", "-.")[number % 3]  # alike states have curves that lie on each other
        ax.plot(times, curve, dashes, label=name, drawstyle=_drawstyle(discrete))
    peaks = curves.max(axis=1)
    least = peaks[peaks > 0].min(initial=1)
    if least < 0.02 if log is None else log:
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(max(least / 100, curves[curves > 0].min(initial=1) / 2), 1.5)
    finish(ax, with_unit("time", time_unit), "probability")
    if discrete:
        whole_ticks(ax.xaxis)
    legend_below(ax)
    return ax


def _held_fixed(flat: Flat, along: str) -> str:
    """The arguments that tell this curve from others of the same measure."""
    given = zip(flat.along, flat.numbers, strict=False)
    fixed = [f"{name}={x[0]:.10g}" for name, x in given if name != along and len(np.unique(x)) == 1]
    return ", ".join(filter(None, (flat.arguments, *fixed)))


def _drawstyle(discrete: bool) -> str:
    return "steps-post" if discrete else "default"


def _is_small(values: Array) -> bool:
    """Whether a linear scale would press the curve, or most of it, against 0."""
    seen = values[values > 0]
    if len(seen) < max(2, len(values) / 2):
        return False
    return bool((seen.max() < 0.01 and seen.max() > 10 * seen.min()) or np.median(seen) < seen.max() / 100)


def _limit_decades(ax: Axes) -> None:
    """A curve that starts from 0 can pass through hundreds of decades, which would flatten the rest."""
    top = ax.dataLim.y1
    if ax.get_ylim()[0] < top / 10**_DECADES:
        ax.set_ylim(top / 10**_DECADES, 4 * top)


def _error_band(ax: Axes, x: Array, value: Array, error: Array, colour: Any) -> None:
    """Drawn only where it can be seen, so that it never sets the scale of an accurate curve."""
    known = np.isfinite(value) & np.isfinite(error)
    if known.sum() > 1 and error[known].max() > max(
        2e-3 * np.ptp(value[known]), 1e-12 * abs(value[known]).max()
    ):
        low = np.maximum(value - error, value / 100) if ax.get_yscale() == "log" else value - error
        ax.fill_between(x, low, value + error, where=list(known), color=colour, alpha=0.2, linewidth=0)
