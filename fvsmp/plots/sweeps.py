"""One measure of a sweep, over the parameter that has the most values."""

import numpy as np
from matplotlib.axes import Axes

from fvsmp.files.results.stored_sweeps import StoredSweep
from fvsmp.plots.decisions import log_if_wide
from fvsmp.plots.style import INK, finish, legend_below, literal, whole_ticks, with_unit
from fvsmp.studies.best_row import BestRow
from fvsmp.values import evenly_picked

_MOST_LINES, _MARKED_UP_TO = 7, 40


def plot_sweep(sweep: StoredSweep, key: str, best: BestRow | None, ax: Axes) -> None:
    """A second parameter has a line for each value. Any others are held at the best point."""
    measure, shape, names = sweep.measures[key], sweep.failed.shape, list(sweep.axes)
    along, *others = sorted(range(len(shape)), key=lambda k: -shape[k])
    anchor = [int(k) for k in np.unravel_index(best.row if best else 0, shape)]
    x = sweep.axes[names[along]]
    order, rows = np.argsort(x), np.arange(sweep.failed.size).reshape(shape)

    def setting(axis: int, position: int) -> str:
        return f"{names[axis]} = {sweep.axes[names[axis]][position]:.4g}"

    lines = {"": anchor}
    if others:
        second, lines = others[0], {}
        for k in sorted({*evenly_picked(shape[second], _MOST_LINES), anchor[second]}):
            lines[setting(second, k)] = [*anchor[:second], k, *anchor[second + 1 :]]
    drawn = []
    for label, place in lines.items():
        y = measure.last(rows[(*place[:along], order, *place[along + 1 :])])[0]
        drawn.append(np.where(np.isfinite(y), y, np.nan))
        ax.plot(
            x[order],
            drawn[-1],
            marker="o" if len(x) <= _MARKED_UP_TO else "",
            markersize=3,
            label=literal(label, 24),
        )
    if best:
        ax.plot(
            x[anchor[along]],
            measure.last(np.array([best.row]))[0],
            "*",
            color=INK,
            markersize=12,
            label=f"{'least' if best.sign > 0 else 'greatest'} {literal(best.key, 24)}",
        )
    is_even = np.allclose(np.diff(x[order]), np.ptp(x) / max(len(x) - 1, 1))
    log_if_wide(ax, [] if is_even else x, drawn)
    held = [setting(k, anchor[k]) for k in others[1:]]
    about = [
        measure.arguments,
        "its last value" * measure.is_curve,
        "at times that differ" * measure.moves,
        *held,
    ]
    ax.set_title(literal(", ".join(filter(None, about)), 52), fontsize="medium")
    parameter = with_unit(literal(names[along]), sweep.units.get(names[along], ""))
    finish(ax, parameter, with_unit(literal(key.replace("_", " ")), measure.unit))
    if ax.get_xscale() == "linear" and (x == x.round()).all():
        whole_ticks(ax.xaxis)
    if best or others:
        legend_below(ax)
