"""The error of a convergence study, against the step or against the computing time."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from fvsmp.errors import unknown
from fvsmp.plots.style import axes, finish, legend_below, with_unit

if TYPE_CHECKING:  # studies lie below plots, but importing them would load the pools for nothing
    from fvsmp.studies.convergence import Convergence

_MARKERS = "osD^v<>ph"


def plot_convergence(study: "Convergence", against: str = "step", ax: Axes | None = None) -> Axes:
    """One curve for each scheme and degree, on logarithmic axes. Against "step" the slope is the order.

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
    ax.set(xscale="log", yscale="log")
    for number, series in enumerate(study.series):
        x = [level.step if against == "step" else level.seconds for level in series.levels]
        errors = np.array([max(level.error, study.floor / 3) for level in series.levels])
        order = f": order {series.order:.1f}" if against == "step" and series.order is not None else ""
        marker = _MARKERS[number % len(_MARKERS)]
        ax.plot(
            x, np.where(np.isfinite(errors), errors, np.nan), marker=marker, ms=4, label=series.label + order
        )
    if (bottom := ax.get_ylim()[0]) < study.floor:
        ax.axhspan(bottom, study.floor, color="0.88", linewidth=0, zorder=0)
        ax.set_ylim(bottom=bottom)
    left, right = ax.get_xlim()
    if right > 12 * left:
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.tick_params(axis="x", which="both", labelsize="x-small")
    x_label = with_unit("step", study.time_unit) if against == "step" else "computing time [s]"
    finish(ax, x_label, f"relative error of {study.measure.name.replace('_', ' ')}")
    legend_below(ax)
    return ax
