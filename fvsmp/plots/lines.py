"""A traced curve on a linear or a logarithmic scale, with the band of its error."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fvsmp.curve import Curve
from fvsmp.piecewise import Array
from fvsmp.plots.style import FAINT

_EVEN_TIMES = np.linspace(0.01, 1, 200)
"""The shares of its span at which a curve is looked at for its scale. Its own times crowd at its peaks."""
_PRESSED, _DECADES = 300, 12
"""A linear scale hides a curve that is mostly so many times below its top. A log scale shows so many."""
_SEEN, _NOTHING = 2e-3, 1e-100
"""An error shows from this share of the range on. That of a curve which is 0 must exceed the second."""
_STEEP, _JUMP = 1.5, 1e-8
"""A line is steep if its ends differ by this factor, and a jump if it lasts this share of its time."""
_ALONG_A_STEEP_LINE = np.geomspace(1e-6, 0.7, 30)
_BAND_POINTS = 2000


def draw(ax: Axes, curve: Curve, **style: Any) -> Line2D:
    """The scale has been chosen."""
    t, value = curve.t, np.where(np.isfinite(curve.value), curve.value, np.nan)
    is_every_step = bool((np.diff(t) == 1).all())
    if ax.get_yscale() == "log":
        # What cannot be told from 0 lies below the frame, so that a fall to 0 is a fall and not a gap.
        floor = np.nanmax(value, initial=0) / 10 ** (2 * _DECADES)
        value = np.where(value <= np.minimum(curve.error, value / 2) + floor, floor, value)
        t, value = (t, value) if is_every_step else _with_inner_points(t, value)
    own: dict[str, Any] = {"drawstyle": "steps-post" if is_every_step else "default", "linewidth": 1.3}
    (line,) = ax.plot(t, value, **(own | style))
    if is_visible(curve.value, curve.error):
        low, high = lower_end(ax, curve.value, curve.error), curve.value + curve.error
        band = {"alpha": 0.2, "linewidth": 0, "rasterized": len(curve.t) > _BAND_POINTS}
        ax.fill_between(curve.t, low, high, color=line.get_color(), **band)  # type: ignore[arg-type]
    return line


def _with_inner_points(t: Array, value: Array) -> tuple[Array, Array]:
    """A straight line is a bend on a logarithmic scale, and a sharp one where it comes from near 0."""
    lower, upper = np.minimum(value[:-1], value[1:]), np.maximum(value[:-1], value[1:])
    is_long = np.diff(t) > _JUMP * t[1:]
    steep = np.flatnonzero((upper > _STEEP * lower) & is_long)
    is_rising = (value[steep + 1] > value[steep])[:, None]
    places = steep[:, None] + np.where(is_rising, _ALONG_A_STEEP_LINE, 1 - _ALONG_A_STEEP_LINE)
    places, own = np.sort(np.append(np.arange(len(t)), places)), np.arange(len(t))
    return np.interp(places, own, t), np.interp(places, own, value)


def is_visible(value: Array, error: Array) -> bool:
    """Whether the errors can be seen. If not they are left out, so that they never set the scale."""
    known = np.isfinite(value) & np.isfinite(error)
    if not known.any():
        return False
    round_off = np.abs(value[known]).max() / 10**_DECADES or _NOTHING
    return bool(error[known].max() > max(_SEEN * np.ptp(value[known]), round_off))


def lower_end(ax: Axes, value: Array, error: Array) -> Array:
    """Of an error's band. It does not take a value that is never negative below 0."""
    least = value / 100 if ax.get_yscale() == "log" else np.where((value < 0).any(), -np.inf, 0)
    return np.maximum(value - error, least)


def top_of(curve: Curve) -> float:
    """Its largest finite value, and at least 0."""
    return float(curve.value.max(where=np.isfinite(curve.value), initial=0))


def _evenly(curve: Curve) -> Array:
    values = np.interp(curve.t[0] + np.ptp(curve.t) * _EVEN_TIMES, curve.t, curve.value)
    return values[np.isfinite(values)]


def is_pressed(*curves: Curve) -> bool:
    """Whether a linear scale would press them all against 0 for most of the time."""
    top = max(map(top_of, curves))
    seen = [values for own in curves if len(values := _evenly(own))]
    usual = max((float(np.median(values)) for values in seen), default=0.0)
    return bool(top / 10**_DECADES < usual < top / _PRESSED and all((values >= 0).all() for values in seen))


def fit_log_scale(ax: Axes, curves: Sequence[Curve], points: Array) -> None:
    """A curve that starts from 0 passes through any number of decades, which would flatten the rest."""
    if ax.get_autoscaley_on() is False and ax.get_lines()[: -1 - len(curves)]:
        points = np.append(points, np.multiply(ax.get_ylim(), (2, 1 / 2)))  # which an earlier plot needs
    tops = [top_of(own) for own in curves]
    usual = [np.quantile(seen, 0.03) for own in curves if len(seen := _evenly(own)[_evenly(own) > 0])]
    levels = np.array([*tops, *usual, *points])
    levels = levels[levels > 0]
    if len(levels):
        ax.set_ylim(max(levels.min() / 2, levels.max() / 10**_DECADES), 2 * levels.max())


def entitle(ax: Axes, title: str, note: str) -> None:
    """With a curve's note, which must travel with the picture."""
    if note:
        title = "\n".join(filter(None, [title, *textwrap.wrap(f"Caution: {note}", 70)]))
        ax.set_title(title, fontsize="small", color=FAINT)
    elif title:
        ax.set_title(title, fontsize="medium")
