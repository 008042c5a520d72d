"""What the pictures that show a density as a colour share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import ScalarFormatter

from fvsmp.piecewise import Array
from fvsmp.plots.style import FAINT

POINT_MASS = "#d62728"


def darkest(image: Array) -> float:
    """The top of the colour scale. One singular corner would leave the rest of the map in a single colour."""
    if not image.any():
        return 1.0
    usual = float(np.quantile(image[image > 1e-6 * image.max()], 0.995))
    return usual if image.max() > 1.5 * usual else float(image.max())


def colour_bar(ax: Axes, picture: ScalarMappable, label: str, is_cut: bool) -> None:
    """It ends in an arrow if some values lie above its top."""
    ticks = ScalarFormatter(useOffset=False, useMathText=True)
    ticks.set_powerlimits((-4, 5))
    ax.figure.colorbar(picture, ax=ax, label=label, format=ticks, extend="max" if is_cut else "neither")


def say_empty(ax: Axes) -> None:
    ax.text(0.5, 0.5, "no probability here", transform=ax.transAxes, ha="center", color=FAINT)
