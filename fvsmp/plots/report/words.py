"""Numbers and times as a reader would say them: to three digits, and in a unit that suits their size."""

import math

from fvsmp import units
from fvsmp.digits import error_text
from fvsmp.estimate import Estimate

_DIGITS = 3
_ROUGH = 0.01
"""A figure is given with its error if that is more than this share of it."""
_SMALLEST, _LARGEST = 1e-4, 1e12
"""Between these, a number is written out."""
_SUITS_FROM = {"year": 2.0, "day": 14.0, "hour": 1.0, "minute": 1.0, "second": 0.0}
_LEAST_PERCENT = 1e-7


def amount(value: float, digits: int = _DIGITS) -> str:
    """Written out, unless that would take many zeros.

    >>> amount(12405.3), amount(0.091804), amount(8), amount(2.5e-9), amount(math.inf)
    ('12,400', '0.0918', '8', '2.5e-09', 'infinite')
    """
    if math.isinf(value):
        return "infinite"
    short = float(f"{value:.{digits}g}")
    if short and not _SMALLEST <= abs(short) < _LARGEST:
        return f"{short:g}"
    return f"{short:,.12f}".rstrip("0").rstrip(".") if abs(short) < 1 else f"{short:,.12g}"


def _rounded_up(bound: float) -> float:
    return float(error_text(bound))


def figure(estimate: Estimate, factor: float = 1.0) -> str:
    """Its value times `factor`, with no more certainty than it has.

    >>> [figure(Estimate(value, error, False)) for value, error in ((5, 1e-6), (0.52, 0.033), (0, 2))]
    ['5', '0.52 ± 0.04', 'under 2']
    """
    value, error = estimate.value * factor, estimate.error * factor
    if math.isinf(value) or error <= _ROUGH * abs(value) or (value == 0 and estimate.converged):
        return amount(value)
    if math.isinf(error):
        return f"perhaps {amount(value, 1)}"
    if 0 <= value <= error:
        return f"under {amount(_rounded_up(value + error))}"
    return f"{amount(value)} ± {amount(_rounded_up(error))}"


def availability(unavailability: Estimate) -> str:
    """With enough nines to show two digits of what is missing.

    >>> [availability(Estimate(down, 0, True)) for down in (0.375, 0.0014, 2.9e-7, 1e-12)]
    ['62.5%', '99.86%', '99.999971%', 'over 99.9999999%']
    """
    down, error = 100 * unavailability.value, 100 * unavailability.error
    if down == 0 and unavailability.converged:
        return "100%"
    if down + error < _LEAST_PERCENT:
        return f"over {100 - _LEAST_PERCENT:.12g}%"
    if down <= error:
        return f"over {100 - min(_rounded_up(down + error), 100):.12g}%"
    if down > 100 - _LEAST_PERCENT:
        return "0%"
    places = max(1, 1 - math.floor(math.log10(min(down, 100 - down))))
    rough = f" ± {amount(_rounded_up(error))}" if error > 10**-places / 2 else ""
    return f"{100 - down:.{places}f}{rough}%"


def share(value: float) -> str:
    """As a percentage.

    >>> share(0.784), share(0.0312), share(1e-5), share(0.9991)
    ('78%', '3.1%', 'under 0.1%', '99.9%')
    """
    if 0 < value < 0.001:
        return "under 0.1%"
    return f"{amount(100 * value, 3 if value > 0.99 else 2)}%"


class TimeWords:
    """Times in a case's `time_unit`, which may be only a label."""

    def __init__(self, time_unit: str) -> None:
        self.label = time_unit + "s" * (time_unit in units.SECONDS) or "time units"
        self._unit = units.unit_named(time_unit)
        self.one = self._unit or "unit of time"
        self.year = units.ratio("year", self._unit) if self._unit else None

    def suited(self, time: Estimate | float, longest: str = "year") -> str:
        """In the largest unit up to the `longest` that suits it.

        >>> hours = TimeWords("h")
        >>> hours.suited(89_100), hours.suited(886), hours.suited(886, "hour"), hours.suited(0.05)
        ('10.2 years', '36.9 days', '886 hours', '3 minutes')
        """
        estimate = time if isinstance(time, Estimate) else Estimate(time, 0.0, True)
        if math.isinf(estimate.value):
            return "infinite"
        if self._unit is None:
            return f"{figure(estimate)} {self.label}"
        size = estimate.value + estimate.error * (estimate.error < math.inf)
        for unit, least in _SUITS_FROM.items():
            factor = units.ratio(self._unit, unit)
            if units.SECONDS[unit] <= units.SECONDS[longest] and (size * factor >= least or not size):
                break
        text = figure(estimate, factor)
        return f"{text} {unit}{'s' * (text != '1')}"

    def own(self, time: Estimate | float) -> str:
        """In the case's unit."""
        estimate = time if isinstance(time, Estimate) else Estimate(time, 0.0, True)
        return "infinite" if math.isinf(estimate.value) else f"{figure(estimate)} {self.label}"

    def span(self, time: float) -> str:
        """That from the start on, in full.

        >>> [TimeWords("h").span(time) for time in (8760, 87600, 1234)]
        ['the first year', 'the first 10 years', 'the first 1,234 h']
        """
        years = time / self.year if self.year else 0.0
        if years and years.is_integer():
            return "the first year" if years == 1 else f"the first {years:,.0f} years"
        return f"the first {time:,.10g} {self.label}"
