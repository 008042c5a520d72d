"""A state's density as a colour over time and age."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection

from fvsmp.errors import InputError
from fvsmp.piecewise import Array
from fvsmp.plots.colours import POINT_MASS, colour_bar, darkest, say_empty
from fvsmp.plots.densities import oldest_age, point_masses, reader
from fvsmp.plots.style import age_label, axes, legend_below, literal, tidy_ticks, whole_ticks, with_unit
from fvsmp.solver.densities.history import Density, History
from fvsmp.solver.densities.maps import Track, age_map
from fvsmp.solver.densities.snapshots import Snapshots

_COLUMNS, _ROWS, _MOST_TRACKS = 240, 160, 40
_SEEN = 1e-3
"""A point mass is drawn while it has this share of the largest."""
_STRIP = 1 / 40
"""The widest strip of one snapshot, as a share of the time axis."""


def plot_age_map(
    history: History | Snapshots,
    state: str,
    ax: Axes | None = None,
    time_unit: str = "",
    *,
    clock: str | None = None,
) -> Axes:
    """The density of `state` over time and age. Each pixel has its average, and point masses are red.

    A cohort that entered together moves along a diagonal. In discrete time the colour is the
    probability of each age. `Snapshots` give a strip at each of their times, over the age of a `clock`.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_age_map
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> plot_age_map(fv.solve(unit, horizon=2).history(), "0", time_unit="h").get_xlabel()
    'time [h]'
    """
    at, ax = reader(history, state, clock), axes(ax)
    if isinstance(history, History):
        is_lattice = history.discrete
        picture, image = _draw_history(ax, history, history.states.index(at(0.0).state))
    else:
        snapshots, is_lattice = [at(t) for t in history.times], False
        picture, image = _draw_snapshots(ax, snapshots)
        clock = snapshots[0].clock
    is_marked = bool(ax.get_legend_handles_labels()[1])
    if image.any():
        label = "probability of an age" if is_lattice else with_unit("density", time_unit, "1/{}")
        colour_bar(ax, picture, label, darkest(image) < image.max())
    elif not is_marked:
        say_empty(ax)
    ax.set(xlabel=with_unit("time", time_unit), ylabel=age_label(clock, time_unit))
    ax.set_title(literal(state), fontsize="medium")
    tidy_ticks(ax)
    if is_lattice:
        whole_ticks(ax.xaxis, ax.yaxis)
    if is_marked:
        legend_below(ax)
    return ax


def _draw_history(ax: Axes, history: History, state: int) -> tuple[ScalarMappable, Array]:
    times, ages, image, tracks = age_map(history, state, _COLUMNS, _ROWS, _MOST_TRACKS)
    left, right, bottom, top = np.array([*times[[0, -1]], *ages[[0, -1]]]) - 0.5 * history.discrete
    extent = (left, right, bottom, top)
    style: dict[str, Any] = {"interpolation": "nearest"} if history.discrete else {}
    picture = ax.imshow(
        image, "Blues", origin="lower", aspect="auto", extent=extent, vmin=0, vmax=darkest(image), **style
    )
    if tracks:
        _draw_tracks(ax, tracks)
    ax.set(xlim=(left, right), ylim=(bottom, top))
    return picture, image


def _draw_tracks(ax: Axes, tracks: list[Track]) -> None:
    largest = max(track.masses.max() for track in tracks)
    segments, widths = [], []
    for time, age, masses, durations in tracks:
        points = np.column_stack((time + durations, age + durations))
        is_seen = masses > _SEEN * largest
        segments += list(np.stack((points[:-1], points[1:]), axis=1)[is_seen])
        widths += list(0.2 + 2.3 * np.sqrt(masses[is_seen] / largest))
    label = f"point mass: the widest line holds {largest:.2g}"
    ax.add_collection(LineCollection(segments, linewidths=widths, colors=POINT_MASS, label=label))


def _draw_snapshots(ax: Axes, snapshots: list[Density]) -> tuple[ScalarMappable, Array]:
    """Nothing is known between their times, and that stays grey."""
    if len(snapshots) < 2:
        raise InputError("a map over time needs the densities at two times or more; give more snapshots")
    times = np.array([own.t for own in snapshots])
    ages = np.linspace(0, oldest_age(snapshots, weighted=True), _ROWS + 1)
    image = np.column_stack([_binned(own, ages) for own in snapshots])
    half = min(np.diff(times).min(), _STRIP * np.ptp(times)) / 2
    borders = np.add.outer(times, (-half, half)).ravel()
    strips = np.ma.masked_all((_ROWS, len(borders) - 1))
    strips[:, ::2] = image
    picture = ax.pcolormesh(borders, ages, strips, cmap="Blues", vmin=0, vmax=darkest(image), rasterized=True)
    dots = [(own.t, age, mass) for own in snapshots for age, mass in zip(*point_masses(own), strict=True)]
    if dots:
        t, age, mass = np.array(dots).T
        seen = (mass > _SEEN * mass.max()) & (age <= ages[-1])
        sizes = 1 + 16 * np.sqrt(mass[seen] / mass.max())
        label = f"point mass: the largest holds {mass.max():.2g}"
        ax.scatter(t[seen], age[seen], sizes, POINT_MASS, linewidths=0, label=label, clip_on=False, zorder=3)
    ax.set(xlim=borders[[0, -1]], ylim=ages[[0, -1]], facecolor="0.85")
    return picture, image


def _binned(snapshot: Density, edges: Array) -> Array:
    own = np.append(snapshot.age[0] - snapshot.age_width[0] / 2, snapshot.age + snapshot.age_width / 2)
    below = np.append(0, np.cumsum(snapshot.density * snapshot.age_width))
    return np.maximum(np.diff(np.interp(edges, own, below)), 0) / np.diff(edges)
