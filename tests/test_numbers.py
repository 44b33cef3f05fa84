from math import inf, nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib._numbers import plain, probability, rounded, span


@pytest.mark.parametrize(
    ("function", "arguments", "text"),
    [
        (rounded, (0.78123, 0.105), "0.78"),
        (rounded, (1563.2, 162), "1,560"),
        (rounded, (0.5, 0.0996), "0.50"),
        (rounded, (-0.001, 0.5), "0.00"),
        (rounded, (-1.234e-7, 2e-8), "−1.23e−7"),
        (rounded, (12.5, 0), "12.5"),
        (rounded, (nan, nan), "–"),
        (plain, (1234567,), "1,234,567"),
        (plain, (212.75,), "212.75"),
        (plain, (1999.7, 3), "2,000"),
        (plain, (1e-10,), "1e−10"),
        (plain, (-inf,), "−∞"),
        (plain, (None,), "–"),
        (span, (0.0034, 0.46), "0.0034 to 0.46"),
        (span, (1e-25, 0.38), "0 to 0.38"),
        (span, (-0.0034, 0.46), "0.00 to 0.46"),
        (span, (nan, nan), "–"),
        (probability, (0, 4000), "< 0.001"),
        (probability, (1, 200), "> 0.99"),
        (probability, (0.004, 4000), "0.004"),
    ],
)
def test_examples(function, arguments, text):
    assert function(*arguments) == text


@pytest.mark.slow
@settings(derandomize=True, max_examples=200)
@given(st.floats(-1e6, 1e6), st.integers(-20, 20), st.floats(1, 10))
def test_rounding_loses_little_beside_the_uncertainty(z, exponent, mantissa):
    sd = mantissa * 10.0**exponent
    read = float(rounded(z * sd, sd).replace(",", "").replace("−", "-"))
    assert abs(read - z * sd) <= 0.0503 * sd
