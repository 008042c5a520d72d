"""The pictures over time that a report and `fvsmp inspect --plot` show."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from fvsmp.curve import Curve
from fvsmp.files.results.reading import StoredResult
from fvsmp.plots.curves import plot_curves, plot_measure, plot_probabilities
from fvsmp.results import LaterCurve, Result

if TYPE_CHECKING:
    from fvsmp.plots.report.reported import Reported


class Drawing(NamedTuple):
    description: str
    draw: Callable[[Axes], object]


def drawings(solved: "StoredResult | Reported") -> list[Drawing]:
    """The unavailability, the states or the components, and each other measure that was asked as a list."""
    unit, outline = solved.time_unit, solved.outline
    asked = [own for own in solved.results if np.size(own.value) > 1]

    def of_measure(result: Result) -> Drawing:
        draw = partial(plot_measure, result, discrete=solved.discrete)
        return Drawing(result.measure.name.replace("_", " "), draw)

    if outline is None:
        draw = partial(plot_probabilities, solved.times, solved.probability, solved.states, time_unit=unit)
        return [*map(of_measure, asked), Drawing("the probability of each state", draw)]

    quantity = "unavailability of a unit" if solved.components else "probability"
    curves = partial(plot_curves, time_unit=unit)
    planned = [Drawing(f"the {quantity} over time", partial(curves, outline.members, quantity=quantity))]
    if same := next((own for own in asked if _lies_on(own, outline.unavailability)), None):
        asked = [own for own in asked if own is not same]
        planned.insert(0, of_measure(_prolonged(same, outline.unavailability)))
    elif solved.down:
        draw = partial(curves, {"unavailability": outline.unavailability}, quantity="unavailability")
        planned.insert(0, Drawing("unavailability", draw))
    return [*planned, *map(of_measure, asked)]


def _lies_on(result: Result, unavailability: Curve) -> bool:
    """Whether its own curve is only a first part of that one, so that one picture serves both."""
    is_plain = result.measure.name == "unavailability" and result.measure.args.keys() == {"t"}
    if not is_plain or (own := result.curve) is None:
        return False
    return bool(own.t[0] == 0 and unavailability.t[-1] / 2 <= own.t[-1] <= unavailability.t[-1])


def _prolonged(result: Result, unavailability: Curve) -> Result:
    own = result.curve
    assert own is not None
    later = unavailability.t > own.t[-1]
    whole = Curve(
        np.append(own.t, unavailability.t[later]),
        np.append(own.value, unavailability.value[later]),
        np.append(own.error, unavailability.error[later]),
        own.note or unavailability.note,
    )
    return result._with_curve(LaterCurve(whole))
