"""The error of a convergence study, against the step, the order or the computing time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from fvsmp.errors import unknown
from fvsmp.piecewise import Array
from fvsmp.plots.style import axes, finish, legend_below, whole_ticks, with_unit
from fvsmp.studies.levels import Convergence

_MARKERS = "osD^v<>ph"


def plot_convergence(study: Convergence, against: str = "step", ax: Axes | None = None) -> Axes:
    """One curve for each scheme and degree, on logarithmic axes. Against "step" the slope is the order.

    A study over the order has one curve, and the order stands in for the step, on a linear axis.
    Errors in the grey band are too small for the study's reference to measure.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_convergence
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> study = fv.converge(fuse, fv.Measure("availability", t=1), schemes=["upwind"], steps=[100, 200])
    >>> plot_convergence(study).get_xscale()
    'log'
    """
    if against not in ("step", "time"):
        raise unknown("axis", against, ("step", "time"))
    ax = axes(ax)
    by_order = bool(study.orders) and against == "step"
    ax.set(xscale="linear" if by_order else "log", yscale="log")
    if study.orders:
        x: list[float] = [level.order if by_order else level.seconds for level in study.orders]
        ax.plot(x, _shown([level.error for level in study.orders], study.floor), marker="o", ms=4)
    for number, series in enumerate(study.series):
        x = [level.step if against == "step" else level.seconds for level in series.levels]
        errors = _shown([level.error for level in series.levels], study.floor)
        order = f": order {series.order:.1f}" if against == "step" and series.order is not None else ""
        marker = _MARKERS[number % len(_MARKERS)]
        ax.plot(x, errors, marker=marker, ms=4, label=series.label + order)
    if (bottom := ax.get_ylim()[0]) < study.floor:
        ax.axhspan(bottom, study.floor, color="0.88", linewidth=0, zorder=0)
        ax.set_ylim(bottom=bottom)
    left, right = ax.get_xlim()
    if by_order or right > 12 * left:
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.tick_params(axis="x", which="both", labelsize="x-small")
    x_label = with_unit("step", study.time_unit) if against == "step" else "computing time [s]"
    if by_order:
        x_label = "order: the unknowns along each age"
    finish(ax, x_label, f"relative error of {study.measure.name.replace('_', ' ')}")
    if by_order:
        whole_ticks(ax.xaxis)
    if study.series:
        legend_below(ax)
    return ax


def _shown(errors: list[float], floor: float) -> Array:
    """An error of 0 has no place on a logarithmic axis, so it lies inside the grey band."""
    return np.where(np.isfinite(errors), np.maximum(errors, floor / 3), np.nan)
