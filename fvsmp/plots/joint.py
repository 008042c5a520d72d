"""A state's density over the ages of two clocks."""

import numpy as np
from matplotlib.axes import Axes

from fvsmp.errors import InputError
from fvsmp.piecewise import Array
from fvsmp.plots.colours import POINT_MASS, colour_bar, darkest, say_empty
from fvsmp.plots.style import age_label, axes, literal, tidy_ticks, with_unit
from fvsmp.solver.densities.snapshots import JointDensity

_SHOWN = 0.999
"""The share of the probability whose ages are on each axis."""
_FEWEST_CELLS = 8
_SPIKE, _SEEN = 5, 1e-3
"""A marked cell has so many times the density of any beside it, and this share of the probability."""
_MOST_MARKS = 3


def plot_joint_density(joint: JointDensity, ax: Axes | None = None, time_unit: str = "") -> Axes:
    """A density over two clocks as a colour, with the first clock across and the second upwards.

    A clock that has run since the start puts its probability on a line of cells, and two put it in one cell.
    Such a cell has a red ring, with its probability beside it.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_joint_density
    >>> wear = fv.Transition("up", "down", fv.weibull(shape=2, scale=10), clock="wear")
    >>> shock = fv.Transition("up", "up", fv.weibull(shape=2, scale=3), clock="shock")
    >>> both = fv.solve(fv.Model([wear, shock], "up", ["down"])).density("up", 5, clock=("wear", "shock"))
    >>> plot_joint_density(both, time_unit="h").get_ylabel()
    'age of shock [h]'
    """
    if not isinstance(joint, JointDensity):
        raise InputError(
            f"expected a density over two clocks, as density(state, t, (a, b)); got {joint!r:.60}"
        )
    ax, masses = axes(ax), joint.density * np.outer(*joint.age_width)
    across, upwards = (np.append(0, widths.cumsum()) for widths in joint.age_width)
    spikes = _spikes(joint.density, masses)
    ends = [_end(masses.sum(axis=1), across), _end(masses.sum(axis=0), upwards)]

    others = joint.density.copy()
    for cell in spikes:
        others[cell] = 0
    top = darkest(others if others.max() > _SEEN * joint.density.max() else joint.density)
    # Rasterised, since a vector viewer draws a hairline around each of the thousands of cells.
    mesh = ax.pcolormesh(across, upwards, joint.density.T, cmap="Blues", vmin=0, vmax=top, rasterized=True)
    if masses.any():
        colour_bar(ax, mesh, with_unit("density", time_unit, "1/{}²"), top < joint.density.max())
    else:
        say_empty(ax)
    for i, j in spikes:
        _mark(ax, (joint.age[0][i], joint.age[1][j]), masses[i, j], ends)
    ax.set(xlim=(0, ends[0]), ylim=(0, ends[1]))
    ax.set(xlabel=age_label(joint.clocks[0], time_unit), ylabel=age_label(joint.clocks[1], time_unit))
    when = f"t = {joint.t:.6g} {literal(time_unit, 16)}".strip()
    ax.set_title(f"{literal(joint.state)}\n{when}, probability {joint.probability:.3g}", fontsize="medium")
    tidy_ticks(ax)
    return ax


def _end(masses: Array, edges: Array) -> float:
    cells = int(masses.cumsum().searchsorted(_SHOWN * masses.sum())) + 1 if masses.any() else len(masses)
    cells += 1  # so that a line of cells at the oldest age does not lie on the frame
    return float(edges[min(max(cells, _FEWEST_CELLS), len(masses))])


def _spikes(density: Array, masses: Array) -> list[tuple[int, int]]:
    """The cells that stand far above all eight around them, the largest first."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(density, 1), (3, 3)).reshape(*density.shape, 9)
    highest = np.delete(around, 4, axis=-1).max(axis=-1)
    cells = np.argwhere((density > _SPIKE * highest) & (masses > _SEEN * masses.sum())).tolist()
    return sorted(((i, j) for i, j in cells), key=lambda cell: -masses[cell])[:_MOST_MARKS]


def _mark(ax: Axes, place: tuple[float, float], mass: float, ends: list[float]) -> None:
    ax.plot(*place, "o", markersize=11, markerfacecolor="none", color=POINT_MASS, clip_on=False)
    right, high = (age > end / 2 for age, end in zip(place, ends, strict=True))
    ax.annotate(
        f"{mass:.2g} in one cell",
        place,
        (-12 if right else 12, -12 if high else 12),
        textcoords="offset points",
        ha="right" if right else "left",
        va="top" if high else "bottom",
        color=POINT_MASS,
        fontsize="small",
        bbox={"facecolor": "white", "linewidth": 0, "pad": 1.5},
    )
