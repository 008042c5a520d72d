import math

import numpy as np
import pytest

from fvsmp.digits import error_text, rounded


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.624672651, 3e-6, "0.624673"),
        (0.5, 1e-3, "0.500"),
        (0.99999999, 1e-4, "1.0000"),
        (12345.678, 200, "12300"),
        (-12.345, 0.02, "-12.35"),
        (5e19, 1e13, "5.000000e+19"),
        (0.003, 0.5, "0.003"),
        (1 / 3, 1e-17, "0.333333333333"),
        (-0.0, 1e-9, "0"),
        (math.inf, 0, "inf"),
        (0.123456, math.inf, "0.123"),
        (None, None, "undefined"),
        (np.ma.masked, 0, "undefined"),
    ],
)
def test_a_value_ends_at_the_first_uncertain_digit(value, error, text):
    assert rounded(value, error) == text


def test_rounding_stays_within_the_error_and_errors_are_never_understated():
    rng = np.random.default_rng(1)
    for value in 10 ** rng.uniform(-300, 300, 500):
        error = value * 10 ** rng.uniform(-11, 1)
        assert abs(float(rounded(value, error)) - value) <= error
        assert error * (1 - 1e-12) <= float(error_text(error)) <= 2 * error
