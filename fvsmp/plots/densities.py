"""A state's density over age, at some times."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from fvsmp.errors import InputError, numbers
from fvsmp.model.start import index_of
from fvsmp.piecewise import Array
from fvsmp.plots.colours import say_empty
from fvsmp.plots.style import (
    age_label,
    axes,
    finish,
    legend_below,
    literal,
    whole_ticks,
    with_unit,
)
from fvsmp.solver.densities.history import Density, History
from fvsmp.solver.densities.snapshots import Snapshots
from fvsmp.values import evenly_picked

_MOST_TIMES, _MOST_MARKS = 12, 12
_SHOWN = 0.999
"""The share of the probability whose ages are on the axis."""
_NEGLIGIBLE = 1e-9
"""A point mass with less than this share of its state's probability is left out."""


def plot_density(
    history: History | Snapshots,
    state: str,
    times: ArrayLike,
    ax: Axes | None = None,
    time_unit: str = "",
    *,
    clock: str | None = None,
) -> Axes:
    """The density of `state` over age at each of `times`. From `Snapshots`, it is the age of a `clock`.

    A point mass has no height on that scale: it is a dotted line, with its mass in the legend. If
    there is nothing but point masses, as in discrete time, their heights are their probabilities.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_density
    >>> unit = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    >>> plot_density(fv.solve(unit, horizon=2).history(), "1", times=[1, 2], time_unit="h").get_xlabel()
    'age [h]'
    """
    at = reader(history, state, clock)
    times = numbers("times", np.ravel(times).tolist(), low=0)
    if not times:
        raise InputError("times is empty")
    snapshots = [at(times[k]) for k in evenly_picked(len(times), _MOST_TIMES)]
    ax, spread = axes(ax), any((snapshot.density > 0).any() for snapshot in snapshots)
    top = 1.08 * max(map(_height, snapshots))
    for snapshot in snapshots:
        label = f"t = {snapshot.t:.6g} {literal(time_unit, 16)}".strip()
        if (peak := snapshot.density.max(initial=0)) > top:
            label += f", a peak of {peak:.2g} is off the scale"
        (_draw_density if spread else _draw_masses)(ax, snapshot, label)
    oldest = oldest_age(snapshots)
    ax.set_xlim(-0.02 * oldest, 1.04 * oldest)
    ax.set_ylim(0, top if spread else None)
    if not any(snapshot.probability > 0 for snapshot in snapshots):
        say_empty(ax)
    ax.set_title(literal(state), fontsize="medium")
    height = with_unit("density", time_unit, "1/{}") if spread else "probability"
    finish(ax, age_label(snapshots[0].clock, time_unit), height)
    if isinstance(history, History) and history.discrete:
        whole_ticks(ax.xaxis)
    legend_below(ax)
    return ax


def spread_times(times: Array) -> Array:
    """Four of these times, for one plot. The first is left out if it can be: it holds only the start."""
    if len(times) <= 4:
        return times
    return np.unique(times[np.linspace(0, len(times) - 1, 5)[1:].astype(int)])


def _draw_density(ax: Axes, snapshot: Density, label: str) -> None:
    ages, masses = point_masses(snapshot)
    if len(ages):
        label += f", point mass{'es' * (len(ages) > 1)} {masses.sum():.2g}"
    (line,) = ax.plot(snapshot.age, snapshot.density, label=label, linewidth=1.3)
    for age in ages[np.argsort(-masses)[:_MOST_MARKS]]:
        ax.axvline(
            age, ymax=0.96, color=line.get_color(), linestyle=":", marker="^", markevery=[1], linewidth=1
        )


def _draw_masses(ax: Axes, snapshot: Density, label: str) -> None:
    ages, masses = point_masses(snapshot)
    (line,) = ax.plot(ages, masses, "o", markersize=3.5, label=label)
    if len(ages) <= 200:
        ax.vlines(ages, 0, masses, color=line.get_color(), linewidth=0.8, alpha=0.6)


def reader(history: History | Snapshots, state: str, clock: str | None) -> Callable[[float], Density]:
    """The density of this state over one age, as a function of the time."""
    if not isinstance(history, (History, Snapshots)):
        raise InputError(f"expected a history() or, with named clocks, snapshots(times); got {history!r:.60}")
    index = index_of(state, {name: index for index, name in enumerate(history.states)})
    if isinstance(history, History):
        if clock is not None:
            raise InputError("this has no named clocks, so its densities are over one age; leave clock out")
        return partial(history._density, index, is_fine=True)
    if isinstance(clock, (list, tuple)) and len(clock) > 1:
        raise InputError("this plot is over one clock; plot_joint_density draws two")
    return lambda t: cast(Density, history.density(index, t, clock))


def point_masses(snapshot: Density) -> tuple[Array, Array]:
    held = snapshot.atom_mass > _NEGLIGIBLE * snapshot.probability
    return snapshot.atom_age[held], snapshot.atom_mass[held]


def oldest_age(snapshots: Sequence[Density], weighted: bool = False) -> float:
    """The end of the age axis. Unless `weighted`, a point mass is shown however small it is."""
    oldest = 0.0
    largest = max(snapshot.probability for snapshot in snapshots)
    for snapshot in snapshots:
        ages = np.concatenate((snapshot.age + snapshot.age_width / 2, snapshot.atom_age))
        masses = np.concatenate((snapshot.density * snapshot.age_width, snapshot.atom_mass))
        order = np.argsort(-ages)
        beyond = masses[order].cumsum() > (1 - _SHOWN) * (largest if weighted else snapshot.probability)
        oldest = max(oldest, ages[order][beyond].max(initial=0))
        if not weighted and len(snapshot.atom_age) <= _MOST_MARKS:
            oldest = max(oldest, snapshot.atom_age[snapshot.atom_mass > 1e-5 * largest].max(initial=0))
    return float(oldest) or 1.0


def _height(snapshot: Density) -> float:
    """The top of a curve, apart from a narrow peak such as an infinite density at age 0."""
    seen = snapshot.density > 0
    if not seen.any():
        return 0.0
    density, width = snapshot.density[seen], snapshot.age_width[seen]
    order = np.argsort(-density)
    bulk = (density * width)[order].cumsum() > 0.2 * (density @ width)
    return float(min(density.max(), 4 * density[order][bulk.argmax()]))
