"""Plots as pictures that a page can hold in itself."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fvsmp.progress import step

# Letters stay letters, so that the browser's fonts can supply those that matplotlib's lack.
_DRAWING = {"svg.fonttype": "none", "svg.hashsalt": "fvsmp", "font.size": 9.5, "text.usetex": False}
_NO_METADATA = dict.fromkeys(("Date", "Creator", "Type", "Format"))
_INCHES = (4.9, 3.5)


class Picture(NamedTuple):
    description: str
    source: str
    """The whole image, as a data URL."""
    has_axes: bool


def picture(draw: Callable[[Axes], object], description: str) -> Picture:
    """What `draw` puts on new axes."""
    svg = io.BytesIO()
    with (
        step(f'drawing "{description}"'),
        matplotlib.rc_context(_DRAWING),  # type: ignore[arg-type]
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(_INCHES, layout="constrained")
        ax = figure.add_subplot()
        draw(ax)
        figure.savefig(svg, format="svg", metadata=_NO_METADATA)
    return Picture(
        description, f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}", ax.axison
    )
