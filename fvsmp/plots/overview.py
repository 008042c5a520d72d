"""What stands in for a state diagram when there are too many states for arrows."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from fvsmp.model.continuum import Continuum
from fvsmp.model.model import Model
from fvsmp.plots.style import DOWN, INK, UP, literal

_NAMED_UP_TO, _PIXELS = 30, 150
_INTO_UP, _INTO_DOWN = "#1f77b4", "#d95f1e"


def plot_matrix(model: Model, links: Sequence[tuple[int, int]], ax: Axes) -> Axes:
    """A mark in the row of each transition's source and the column of its target."""
    size = len(model.states)
    pixels = min(size, _PIXELS)
    down = np.zeros(size, bool)
    down[[model.index(state) for state in model.down]] = True
    sources, targets = np.array(links, int).reshape(-1, 2).T
    image = np.ones((pixels, pixels, 3))
    for chosen, colour in ((~down[targets], _INTO_UP), (down[targets], _INTO_DOWN)):
        image[sources[chosen] * pixels // size, targets[chosen] * pixels // size] = to_rgb(colour)
    ax.imshow(image, extent=(0.5, size + 0.5, size + 0.5, 0.5), interpolation="nearest")
    kind = "state number"
    if size <= _NAMED_UP_TO:
        kind, names = "state", [literal(state, 16) for state in model.states]
        ax.set_xticks(range(1, size + 1), names, rotation=90, fontsize="x-small")
        ax.set_yticks(range(1, size + 1), names, fontsize="x-small")
        ax.hlines(np.arange(1.5, size), 0.5, size + 0.5, color="0.9", linewidth=0.8)
        ax.vlines(np.arange(1.5, size), 0.5, size + 0.5, color="0.9", linewidth=0.8)
    ax.set(xlabel=f"to {kind}", ylabel=f"from {kind}")
    keys = [
        Patch(color=_INTO_UP, label="into an up state"),
        Patch(color=_INTO_DOWN, label="into a down state"),
    ]
    ax.legend(handles=keys, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def plot_continuum(model: Continuum, ax: Axes) -> Axes:
    """The interval of states, with its up parts and its start."""
    low, high = model.interval
    ax.axvspan(low, high, facecolor=DOWN, label="down")
    for number, part in enumerate(model.up):
        ax.axvspan(part[0], part[1], facecolor=UP, edgecolor=INK, label=None if number else "up")
    if isinstance(model.initial, float):
        ax.plot(model.initial, 0.5, "o", color=INK, label="start", clip_on=False)
    ax.set(xlim=(low, high), ylim=(0, 1), yticks=[], xlabel="state x")
    ax.set_box_aspect(0.08)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax
