"""What all plots share: their axes, and labels in which users' names stay text."""

import math

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import offset_copy

from fvsmp.asked import unit_of
from fvsmp.results import OfMeasure

UP, DOWN, INK, FAINT = "#dcebf7", "#fbd9c9", "#22303c", "#66727d"
"""Up and down differ in hue and in outline, so that they survive colour blindness and a grey print."""
_LEGEND_LETTERS, _KEY_LETTERS = 68, 6


def axes(ax: Axes | None, size: tuple[float, float] | None = None, resize: bool = False) -> Axes:
    """`ax`, or the axes of a new figure of this size. With `resize`, the figure of `ax` gets it too."""
    if ax is not None:
        if resize and size and isinstance(ax.figure, Figure):
            ax.figure.set_size_inches(size)
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def shortened(text: object, most: int) -> str:
    """One printable line. Long names lose their middle, since they tend to differ at an end."""
    shown = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))
    return shown if len(shown) <= most else f"{shown[: most // 2]}…{shown[-((most - 1) // 2) :]}"


def literal(text: object, most: int = 40) -> str:
    """`text` as matplotlib must be given it: $ would start a formula, and a leading _ hide a legend entry."""
    shown = shortened(text, most).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{shown}" if shown.startswith("_") else shown


def with_unit(quantity: str, unit: str, template: str = "{}") -> str:
    """An axis label.

    >>> with_unit("density", "h", "1/{}"), with_unit("time", "")
    ('density [1/h]', 'time')
    """
    return f"{quantity} [{template.format(literal(unit, 24))}]" if unit else quantity


def measure_label(found: OfMeasure, time_unit: str = "") -> str:
    """With its own unit, unless another `time_unit` is given."""
    is_other = time_unit not in ("", found.time_unit)
    unit = unit_of(found.measure, time_unit, {}) if is_other else found.unit
    return with_unit(found.measure.name.replace("_", " "), unit)


def age_label(clock: str | None, unit: str) -> str:
    return with_unit("age" if clock is None else f"age of {literal(clock, 28)}", unit)


def finish(ax: Axes, x: str, y: str) -> Axes:
    ax.set_xlabel(x)
    ax.set_ylabel(y)
    ax.grid(True, color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    tidy_ticks(ax)
    return ax


def tidy_ticks(ax: Axes) -> None:
    """Whole values on the ticks: an offset such as "+9.99e-1" is easily misread."""
    if ax.get_xscale() == "linear":
        ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 5), useMathText=True)
        ax.locator_params(axis="x", nbins=6)
    if ax.get_yscale() == "linear":
        ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 6), useMathText=True)


def plain_log_ticks(scale: Axis) -> None:
    """Over a few decades, 20 and 50 read better than powers of ten."""
    low, high = scale.get_view_interval()
    if high < 300 * low:
        scale.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 6 * low else MaxNLocator(6))
        scale.set_major_formatter("{x:g}")
        scale.set_minor_formatter(NullFormatter())


def whole_ticks(*scales: Axis) -> None:
    """For the times and ages of discrete time."""
    for scale in scales:
        scale.set_major_locator(MaxNLocator(6, integer=True, steps=(1, 2, 5, 10), min_n_ticks=1))


def legend_below(ax: Axes) -> None:
    """A legend under the x label, where it can hide no curve, in even rows that fit the axes."""
    labels = ax.get_legend_handles_labels()[1]
    most = max(1, _LEGEND_LETTERS // (_KEY_LETTERS + max(map(len, labels))))
    rows = math.ceil(len(labels) / most)
    anchor = offset_copy(ax.transAxes, ax.figure, y=-34, units="points")  # type: ignore[arg-type]
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=anchor,
        ncols=math.ceil(len(labels) / rows),
        frameon=False,
        fontsize="small",
        columnspacing=1.2,
    )
