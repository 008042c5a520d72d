"""Where a user's function of the age jumps, if it has not said so.

Halving a panel comes near a jump only slowly. And it never sees a jump or a kink that lies between an edge
and the nearest node, since the nodes then fit a smooth curve.
"""

from collections.abc import Callable

import numpy as np

from fvsmp.piecewise import NODES, ORDER, TO_LEGENDRE, Array

_INSIDE = 1e-12
"""Error: an end is read this share of its age inside the panel, so that a jump on the edge does not count."""
_VISIBLE, _FAINT = 1e-9, 1e-14
"""Error: a step is taken for round-off below this share of the function, or if it moves less probability."""
_BEYOND_MODES = 100
"""Cost: an end that is off by less than so many times the top modes is left to their halving."""
_PERSISTS, _MOST_HALVINGS = 0.75, 64
"""Cost: a step is a jump if one half of its interval holds this share of it, again and again."""
_TO_ENDS = TO_LEGENDRE @ np.column_stack(((-1.0) ** np.arange(ORDER), np.ones(ORDER)))


@np.errstate(all="ignore")
def unseen_edges(
    function: Callable[[Array], Array], left: Array, right: Array, is_rate: bool = True
) -> Array:
    """Ages at which these panels should be cut: at a jump, or else beside an end that the nodes belie.

    The function is a probability, unless it `is_rate`.
    """
    inner = left[:, None] + (right - left)[:, None] * NODES
    inset = _INSIDE * np.maximum(np.abs(left), np.abs(right))
    has_room = left + inset < inner[:, 0]
    ages = np.column_stack((left + inset, inner, right - inset))[has_room]
    if not len(ages):
        return np.empty(0)
    values = function(ages)
    least = _VISIBLE * np.abs(values).max(axis=1) + _FAINT / (np.ptp(ages, axis=1) if is_rate else 1)
    jumps = _jumps(function, ages, values, least)

    at_nodes, at_ends = values[:, 1:-1], values[:, [0, -1]]
    top_modes = np.abs(at_nodes @ TO_LEGENDRE[:, -2:]).sum(axis=1)
    by_inset = np.abs(at_ends - values[:, [1, -2]]) * inset[has_room, None] / np.diff(ages[:, :2])
    is_off = (
        np.abs(at_nodes @ _TO_ENDS - at_ends) > (_BEYOND_MODES * top_modes + least)[:, None] + 2 * by_inset
    )
    is_off[left[has_room] == 0, 0] = False  # a power of the age is off there on any panel
    return np.append(jumps[~np.isnan(jumps)], ages[:, [1, -2]][is_off & np.isnan(jumps)[:, None]])


def _jumps(function: Callable[[Array], Array], ages: Array, values: Array, least: Array) -> Array:
    """For each panel, the first double after a jump in its steepest step, or NaN."""
    jumps, panels = np.full(len(ages), np.nan), np.arange(len(ages))
    steepest = np.abs(np.diff(values) / np.diff(ages)).argmax(axis=1)
    low, high = ages[panels, steepest], ages[panels, steepest + 1]
    before, after = values[panels, steepest], values[panels, steepest + 1]
    goes_on = np.abs(after - before) > least
    for _ in range(_MOST_HALVINGS):
        is_found = goes_on & (np.nextafter(low, high) == high)
        jumps[panels[is_found]] = high[is_found]
        goes_on &= ~is_found
        if not goes_on.any():
            break
        panels, low, high, before, after = (own[goes_on] for own in (panels, low, high, before, after))
        step, middle = np.abs(after - before), (low + high) / 2
        between = function(middle)
        is_earlier = np.abs(between - before) > np.abs(after - between)
        low, before = np.where(is_earlier, (low, before), (middle, between))
        high, after = np.where(is_earlier, (middle, between), (high, after))
        goes_on = np.abs(after - before) > _PERSISTS * step
    return jumps
