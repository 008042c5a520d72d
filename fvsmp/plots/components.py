"""The components of a system, by how much each matters."""

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from fvsmp.errors import InputError
from fvsmp.plots.style import DOWN, INK, axes, literal
from fvsmp.ranking import Ranking

_MOST_BARS = 12


def plot_ranking(ranking: Ranking, ax: Axes | None = None) -> Axes:
    """The units that matter most, by their share of the downtime.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_ranking
    >>> parts = {"fuse": fv.Component(probability=0.1), "lamp": fv.Component(probability=0.2)}
    >>> plot_ranking(fv.solve(fv.System(parts, up="fuse and lamp")).ranking()).figure.savefig("ranking.svg")
    """
    if not ranking.units:
        raise InputError(f"there is no ranking to draw: {ranking.note}")
    ax, units = axes(ax), ranking.units[:_MOST_BARS]
    names = [literal(own.name, 24) + f" (each of {own.count})" * (own.count > 1) for own in units]
    bars = ax.barh(range(len(units)), [own.share for own in units], 0.7, color=DOWN, edgecolor=INK)
    ax.bar_label(bars, [f"{100 * own.share:.3g}%" for own in units], padding=3, fontsize="small")
    ax.set_yticks(range(len(units)), names)
    ax.set(ylim=(max(len(units), 4) - 0.4, -0.6), xlabel="downtime that would go if the unit never failed")
    ax.margins(x=0.18)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax
