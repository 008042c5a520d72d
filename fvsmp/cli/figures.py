"""Figures that a command writes to a file. They never touch pyplot, so they need no screen."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from fvsmp.errors import InputError
from fvsmp.files.atomic import check_writable, replacing
from fvsmp.progress import step

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = (".png", ".svg", ".pdf")
_PANEL = (5.4, 4.2)
_MOST_PANELS = 48


def check_figure(path: str) -> None:
    """Refuse a name that no figure can be written to, before the work is done."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a figure's name must end in {', '.join(_FORMATS)}")
    check_writable(path)


@contextmanager
def panels(path: str, count: int, columns: int | None = None) -> Iterator[list["Axes"]]:
    """The axes of a figure, which is saved when the block ends."""
    from matplotlib.figure import Figure

    if count > _MOST_PANELS:
        raise InputError(f"{path}: {count} panels are too many for one figure; the most is {_MOST_PANELS}")
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    with step(f"drawing {path}"):
        figure = Figure((_PANEL[0] * columns, _PANEL[1] * rows), layout="constrained")
        yield [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
        with replacing(path) as temporary:
            figure.savefig(temporary, dpi=130)
