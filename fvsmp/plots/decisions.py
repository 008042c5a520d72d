"""The pictures of a decision: the curve around the best point, a tornado, and the spread of a measure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from fvsmp.asked import Measure
from fvsmp.errors import InputError, unknown
from fvsmp.estimate import Estimate
from fvsmp.files.results.tables import Flat
from fvsmp.plots.curves import abscissa, plot_measure
from fvsmp.plots.style import (
    DOWN,
    FAINT,
    INK,
    UP,
    axes,
    finish,
    legend_below,
    literal,
    measure_label,
    plain_log_ticks,
    whole_ticks,
    with_unit,
)
from fvsmp.results import Result
from fvsmp.studies.decisions.optimisation import Optimum
from fvsmp.studies.decisions.sensitivities import Influence
from fvsmp.studies.decisions.study import shown_value
from fvsmp.studies.decisions.uncertainties import MeasureSpread
from fvsmp.values import filled

_MOST_BARS, _BINS = 12, 24
_SPANS_DECADES = 20
_BAND_WIDTH = 250
"""In points, that of all the bars of a curve together."""


def plot_optimum(optimum: Optimum, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """The objective along a parameter, by default the first, with the best point and the range within 1%.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_optimum
    >>> def fuse(rate=1.0):
    ...     return fv.Case(fv.Model([fv.Transition("up", "down", rate=rate)], "up", ["down"]))
    >>> plot_optimum(fv.optimise(fuse, {"rate": (0.1, 100)}, minimise="mttf + rate / 4")).get_xlabel()
    'rate'
    """
    name = next(iter(optimum.profiles)) if parameter is None else parameter
    if name not in optimum.profiles:
        raise unknown("parameter", name, optimum.profiles)
    ax, profile = axes(ax), optimum.profiles[name]
    x, allowed = profile.values, profile.feasible
    y, label = profile.objective, optimum.objective
    if label in optimum.profiles and profile.constraints:  # a parameter against itself says nothing
        text, y = next(iter(profile.constraints.items()))
        label, limit = optimum._limits[text]
        ax.axhline(limit, color=FAINT, linestyle="--", linewidth=1, label="the limit")
    y, is_whole = np.where(np.isfinite(y), y, np.nan), np.issubdtype(x.dtype, np.integer)
    ax.plot(x, y, ":" if is_whole else "-", color="0.7", linewidth=1)
    ax.plot(
        x, np.where(allowed, y, np.nan), "o" if is_whole else ".-", color="C0", markersize=4, label="solved"
    )
    if not allowed.all():
        ax.plot(x[~allowed], y[~allowed], "x", color="C3", markersize=4, label="breaks a constraint")
    if optimum.parameters is not None:
        best = optimum.parameters[name]
        if np.ptp(optimum.near[name]):
            ax.axvspan(*optimum.near[name], color=UP, zorder=0, label="within 1%")
        ax.plot(
            best, y[np.argmin(np.abs(x - best))], "*", color=INK, markersize=12, label=f"best: {best:.5g}"
        )
    log_if_wide(ax, x, y)
    quantity = literal(label.replace("_", " ") if label in optimum.units else label)
    units = optimum.units
    finish(ax, with_unit(literal(name), units.get(name, "")), with_unit(quantity, units.get(label, "")))
    if is_whole and ax.get_xscale() == "linear":
        whole_ticks(ax.xaxis)
    legend_below(ax)
    return ax


def log_if_wide(ax: Axes, x: Any, y: Any) -> None:
    """A log scale for each axis whose values are positive and span decades."""
    for values, set_scale, axis in ((x, ax.set_xscale, ax.xaxis), (y, ax.set_yscale, ax.yaxis)):
        finite = np.ravel(values)[np.isfinite(np.ravel(values))]
        if len(finite) and finite.min() > 0 and finite.max() >= _SPANS_DECADES * finite.min():
            set_scale("log")
            ax.autoscale_view()
            plain_log_ticks(axis)


def plot_tornado(influence: Influence, ax: Axes | None = None) -> Axes:
    """What one percent more and less of each parameter does to a measure, or to the end of a curve.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_tornado
    >>> def fuse(rate=0.5):
    ...     return fv.Case(fv.Model([fv.Transition("up", "down", rate=rate)], "up", ["down"]))
    >>> plot_tornado(fv.sensitivity(fuse, measures="mttf").results[0]).get_title()
    'mttf'
    """
    if not isinstance(influence, Influence):
        raise InputError(f"plot_tornado takes one of the results of sensitivity, got {influence!r:.60}")
    ax, shown = axes(ax), shown_value(influence.value)
    elasticities, errors = _at(influence.elasticities, shown), _at(influence.elasticity_errors, shown)
    names = [name for name, own in elasticities.items() if np.isfinite(own)][:_MOST_BARS]
    sizes, rows = np.array([elasticities[name] for name in names]), range(len(names))
    spreads = [min(errors[name], 1e6) for name in names]
    bars = ax.barh(rows, sizes, 0.65, xerr=spreads, color=DOWN, edgecolor=INK, label="1% more of it")
    ax.barh(rows, -sizes, 0.65, color=UP, edgecolor=FAINT, label="1% less")
    ax.bar_label(bars, [f"{own:+.3g}%" if own else "0" for own in sizes], padding=3, fontsize="small")
    reach = 1.45 * np.abs(sizes).max(initial=0) or 1
    ax.set_xlim(-reach, reach)
    ax.xaxis.set_major_formatter("{x:g}%")
    ax.locator_params(axis="x", nbins=5)
    _finish_bars(ax, names, "change of the measure", _title(influence.measure, influence.value, shown))
    legend_below(ax)
    return ax


def plot_spread(spread: MeasureSpread, ax: Axes | None = None, time_unit: str = "") -> Axes:
    """A number's histogram with its interval, or a curve's medians with their intervals.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_spread
    >>> def fuse(life=100):
    ...     return fv.Case(fv.Model([fv.Transition("up", "down", rate=1 / life)], "up", ["down"]))
    >>> found = fv.uncertainty(fuse, {"life": fv.uniform(50, 150)}, measures="mttf", points=64)
    >>> plot_spread(found.results[0], time_unit="h").get_xlabel()
    'mttf [h]'
    """
    if not isinstance(spread, MeasureSpread):
        raise InputError(f"plot_spread takes one of the results of uncertainty, got {spread!r:.60}")
    ax, interval = axes(ax), f"{100 * spread._confidence:g}% interval"
    if spread.samples[0].size > 1:
        _draw_band(spread, ax, time_unit, interval)
    else:
        _draw_histogram(spread, ax, time_unit, interval)
    legend_below(ax)
    return ax


def _draw_band(spread: MeasureSpread, ax: Axes, time_unit: str, interval: str) -> None:
    """Only the times asked were solved, so nothing is drawn between them."""
    median = Result(spread.measure, Estimate(spread.median, 0.0, True), spread.time_unit, spread.unit)
    _, x, order = abscissa(Flat.of(median))
    low, high = (np.broadcast_to(np.ravel(filled(own)), len(x))[order] for own in (spread.low, spread.high))
    plot_measure(median, ax, time_unit, color="C0", label="median")
    ax.vlines(x, low, high, "C0", alpha=0.3, linewidth=min(6, _BAND_WIDTH / len(x)), label=interval)
    ax.autoscale(axis="y")


def _draw_histogram(spread: MeasureSpread, ax: Axes, time_unit: str, interval: str) -> None:
    samples = spread.samples[np.isfinite(spread.samples)]
    low, high, value = (filled(own).item() for own in (spread.low, spread.high, spread.value))
    if len(samples):
        is_log = samples.min() > 0 and samples.max() >= _SPANS_DECADES * samples.min()
        room = max(1e-6 * np.abs(samples).max() - np.ptp(samples), 0) or float(not np.ptp(samples))
        edges = (np.geomspace if is_log else np.linspace)(
            samples.min() - room, samples.max() + room, _BINS + 1
        )
        ax.hist(
            samples,
            edges.tolist(),
            weights=np.full(len(samples), 1 / len(spread.samples)),
            color="C0",
            alpha=0.75,
        )
        log_if_wide(ax, samples, [])
    ax.axvspan(*np.nan_to_num([low, high], posinf=samples.max(initial=0)), color=UP, zorder=0, label=interval)
    ax.axvline(value, color=INK, linestyle="--", linewidth=1.2, label="as the case stands")
    finish(ax, measure_label(spread, time_unit), "share of the points")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=4)
    left_out = 1 - len(samples) / len(spread.samples)
    caveat = f"\nnot shown: {left_out:.1%} infinite or failed" * (left_out > 0)
    ax.set_title(_title(spread.measure, spread.value, 0) + caveat, fontsize="medium")


def plot_shares(spread: MeasureSpread, ax: Axes) -> Axes:
    shown = shown_value(spread.median)
    shares = {name: own for name, own in _at(spread.shares, shown).items() if np.isfinite(own)}
    names = list(shares)[:_MOST_BARS]
    colours = [UP if " + " in name else DOWN for name in names]
    bars = ax.barh(range(len(names)), [shares[name] for name in names], 0.65, color=colours, edgecolor=INK)
    ax.bar_label(bars, [f"{shares[name]:.0%}" for name in names], padding=3, fontsize="small")
    ax.set_xlim(0, 1.12)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    _finish_bars(
        ax, names, "spread that would go if it were known", _title(spread.measure, spread.value, shown)
    )
    return ax


def _at(entries: Mapping[str, Any], position: int) -> dict[str, float]:
    return {name: float(np.ravel(filled(own))[position]) for name, own in entries.items()}


def _finish_bars(ax: Axes, names: list[str], label: str, title: str) -> None:
    ax.set_yticks(range(len(names)), [literal(name, 28) for name in names])
    spare = max(3 - len(names), 0) / 2
    ax.set(ylim=(len(names) - 0.4 + spare, -0.6 - spare), xlabel=label)
    ax.set_title(title, fontsize="medium")
    if not names:
        ax.text(0.5, 0.5, "undefined", transform=ax.transAxes, ha="center", color=FAINT)


def _title(measure: Measure, value: Any, position: int) -> str:
    return literal(Flat.of_value(measure, value).title(position), 52)
