"""Probability plots: a fitted law beside what the data say with no law assumed."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator
from scipy import special

from fvsmp.errors import InputError
from fvsmp.fitting.agreement import fitted_band, fitted_shares, observed_shares
from fvsmp.fitting.fits import Fit, deviations_for
from fvsmp.fitting.fitted_law import FittedLaw
from fvsmp.model.transition import State
from fvsmp.piecewise import Array
from fvsmp.plots.style import INK, axes, finish, legend_below, literal, plain_log_ticks, with_unit

_Paper = tuple[Callable[[Array], Array], Callable[[Array], Array]]
_WEIBULL_PAPER: _Paper = (
    lambda share: np.log(-np.log1p(-share)),
    lambda y: -np.expm1(-np.exp(np.minimum(y, 30))),
)
_PAPERS: dict[str, _Paper] = {
    "lognormal": (special.ndtri, special.ndtr),
    "loglogistic": (special.logit, special.expit),
}
"""On each, its law is a straight line over the logarithm of the age."""
_TICKS = (
    0.5,
    0.1,
    0.9,
    0.01,
    0.99,
    *(10.0**-k for k in range(3, 13)),
    0.999,
    0.9999,
    0.3,
    0.03,
    0.7,
    0.2,
    0.05,
    0.003,
)
"""By their rank. One is left out if it would crowd an earlier one."""
_MOST_DOTS, _POINTS = 600, 200
_RIVAL_STYLES = ("C1--", "C2:")


def plot_fit(
    fit: Fit, source: State | None = None, target: State | None = None, ax: Axes | None = None
) -> Axes:
    """The probability plot of one transition: the data, the law with its band, and the next best laws.

    >>> import fvsmp as fv
    >>> from fvsmp.plots import plot_fit
    >>> done = fv.fit([620, 810, 950, 1040, 1300, 480, 1130, 770, 890, 1210], ["weibull", "lognormal"])
    >>> plot_fit(done).figure.savefig("fit.svg")
    """
    if not isinstance(fit, Fit):
        raise InputError(f"plot_fit takes the result of fit, got {fit!r:.60}")
    law = fit.law(source, target)
    fitted = next(own for own in fit.laws if own.law is law)
    choice, way, ax = fitted._choice, fitted._way, axes(ax)
    observed = observed_shares(choice, way)
    ages = np.geomspace(observed.ages[0] / 1.5, 1.2 * max(observed.ages[-1], choice.stays.longest), _POINTS)
    inside = (observed.shares > 0) & (observed.shares < 1 - 1e-9)
    seen, shares = observed.ages[inside], observed.shares[inside]
    line = fitted_shares(choice, choice.best, way, ages)
    paper = _PAPERS.get(fitted.name, _WEIBULL_PAPER)
    heights = _set_paper(ax, paper, shares if len(shares) else np.array([0.5]), line[-1])
    levels = (heights / (np.ptp(heights) or 1) * _MOST_DOTS).round()
    _, dots = np.unique(levels[: len(seen)], return_index=True)
    ax.plot(
        seen[dots],
        shares[dots],
        "o",
        color=INK,
        markersize=4 if len(dots) < 100 else 2,
        label=observed.method,
        zorder=3,
    )
    ax.plot(ages, line, color="C0", linewidth=2, label=fitted.name)
    band = fitted_band(choice, way, ages, deviations_for(fit.confidence))
    ax.fill_between(
        ages,
        *band,
        color="C0",
        alpha=0.18,
        linewidth=0,
        label=f"{fitted.name}, {100 * fit.confidence:g}% band",
    )
    _draw_rivals(ax, fitted, ages)
    ax.set_xscale("log")
    ax.set_xlim(ages[0], ages[-1])
    plain_log_ticks(ax.xaxis)
    ax.set_title(f"{literal(fitted.source, 22)} → {literal(fitted.target, 22)}", fontsize="medium")
    finish(
        ax,
        with_unit("time in the state", fit.time_unit),
        "share that has ended" + " this way" * choice.kernel,
    )
    legend_below(ax)
    return ax


def _draw_rivals(ax: Axes, fitted: FittedLaw, ages: Array) -> None:
    choice, way = fitted._choice, fitted._way
    rivals = [(own, name) for name, own in choice.rivals[way].items() if own and name != fitted.name]
    rivals.sort(key=lambda pair: pair[0].aic)
    for (rival, name), style in zip(rivals, _RIVAL_STYLES, strict=False):
        label = f"{name} (AIC {rival.aic - choice.best.aic:+.1f})"
        ax.plot(ages, fitted_shares(choice, rival, way, ages), style, linewidth=1.3, label=label)


def _set_paper(ax: Axes, paper: _Paper, shares: Array, last: float) -> Array:
    """Scale the axis to hold `shares` and a curve that ends at `last`. Return the shares' heights."""
    height, share_at = paper

    def clipped(share: Array) -> Array:
        return height(np.clip(share, 1e-300, 1 - 1e-16))

    heights = clipped(shares)
    low, high = heights.min(), max(heights.max(), min(clipped(np.array(last)), clipped(np.array(0.9))))
    margin = max(0.06 * (high - low), 0.4)
    ax.set_yscale("function", functions=(clipped, share_at))
    ax.set_ylim(*share_at(np.array([low - margin, high + margin])))
    ticks: list[float] = []
    for tick in _TICKS:
        if all(
            abs(np.diff(height(np.array([tick, other])))[0]) > (high - low + 2 * margin) / 14
            for other in ticks
        ):
            ticks.append(tick)
    ax.yaxis.set_major_locator(FixedLocator(sorted(ticks)))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.6g}%"))
    return heights
