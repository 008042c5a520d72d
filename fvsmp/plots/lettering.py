"""Text in diagrams that are laid out in points, and scale as a whole."""

import unicodedata
import warnings
from typing import Any

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from fvsmp.piecewise import Array


class ScaledText(Text):
    """Text whose size is in the units of the data."""

    def __init__(self, centre: Array, text: str, size: float, **style: Any) -> None:
        super().__init__(
            centre[0], centre[1], text, ha="center", va="center", parse_math=False, usetex=False, **style
        )
        self._size = size
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        (left, _), (right, _) = self.get_transform().transform([(0, 0), (1, 0)])
        self.set_fontsize(self._size * (right - left) / renderer.points_to_pixels(1.0))
        super().draw(renderer)


def half_size(text: str, size: float) -> Array:
    font, widths = FontProperties(size=size), []
    for line in text.split("\n"):
        # A viewer may have wide letters that the font here lacks.
        wide = [unicodedata.east_asian_width(letter) in "WF" for letter in line]
        narrow = "".join(letter for letter, is_wide in zip(line, wide, strict=True) if not is_wide)
        with warnings.catch_warnings(action="ignore"):
            widths.append(
                text_to_path.get_text_width_height_descent(narrow, font, False)[0] + size * sum(wide)
            )
    return np.array([1.04 * max(widths) + 3, 1.22 * size * len(widths) + 1]) / 2
