"""Numbers in decimal: as they were typed, and with no more digits than their error supports."""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

MOST_DIGITS = 12
UNDEFINED = "undefined"


def typed_difference(minuend: float, subtrahend: float) -> float:
    """The difference of two numbers as they were typed.

    >>> typed_difference(1, 0.99999), 1 - 0.99999
    (1e-05, 9.99999999995449e-06)
    """
    return float(Decimal(repr(minuend)) - Decimal(repr(subtrahend)))


def _is_undefined(number: Any) -> bool:
    return number is None or np.ma.is_masked(number) or math.isnan(number)


def rounded(value: Any, error: Any = 0.0) -> str:
    """`value` up to the first digit that `error` can change. None and masked values are "undefined".

    >>> rounded(0.624672651, 3e-6), rounded(2.889594e-81, 4e-85), rounded(0.625), rounded(math.inf)
    ('0.624673', '2.8896e-81', '0.625', 'inf')
    """
    if _is_undefined(value):
        return UNDEFINED
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"
    if _is_undefined(error) or math.isinf(error):
        return f"{value:.3g}"
    leading = math.floor(math.log10(abs(value)))
    digits = leading - math.floor(math.log10(error)) + 1 if error > 0 else math.inf
    if digits > MOST_DIGITS:
        return f"{value:.{MOST_DIGITS}g}"
    scientific = f"{value:.{max(int(digits), 1) - 1}e}"
    if not -4 <= leading < 6:
        return scientific
    return f"{float(scientific):.{max(int(digits) - 1 - leading, -leading, 0)}f}"


def error_text(error: Any) -> str:
    """An error to one digit, never shown as smaller than it is. Empty where there is none.

    >>> error_text(3.2e-9), error_text(0), error_text(None)
    ('4e-09', '0', '')
    """
    if _is_undefined(error):
        return ""
    if error == 0 or math.isinf(error):
        return f"{error:g}"
    digit, exponent = f"{error:.12e}".split("e")
    return f"{float(f'{math.ceil(float(digit))}e{exponent}'):.0e}"


def point_text(point: Mapping[str, float], digits: int = 6) -> str:
    """Values of parameters, as in "shape=2, mean=886"."""
    return ", ".join(f"{name}={value:.{digits}g}" for name, value in point.items())
