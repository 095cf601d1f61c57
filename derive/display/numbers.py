"""Floats with sensible significant digits at any scale."""

import math
from collections.abc import Sequence
from decimal import Decimal

from derive.display.layout import Probability

_DIGITS = 6
_FEWEST_DIGITS = 3
_FIXED_EXPONENTS = range(-4, 10)
_PROBABILITY_DECIMALS = 4


def whole(value: int) -> str:
    """All the digits, past Python's limit on `str(int)` too."""
    return format(Decimal(int(value)), "f")


def alone(value: float) -> str:
    """A float that has no column to line up with."""
    return column([value])[0]


def column(values: Sequence[float]) -> list[str]:
    """Floats with the same number of decimals, but for any that would lose their digits."""
    estimates = [value for value in values if value and math.isfinite(value) and not isinstance(value, Probability)]
    exponents = [_exponent(value) for value in estimates]
    largest = max(exponents, default=0)
    if largest not in _FIXED_EXPONENTS:
        return [_special(value) or _scientific(value, _DIGITS) for value in values]
    most = max(_DIGITS - 1 - largest, 0)
    # Small entries may ask for a few more decimals than the largest needs.
    wanted = (_FEWEST_DIGITS - exponent for exponent in exponents)
    decimals = max([most, *(places for places in wanted if places <= most + 4)])
    fixed = [value for value in estimates if _exponent(value) + decimals >= _FEWEST_DIGITS - 1]
    kept = max((len(f"{value:#.{decimals}f}".partition(".")[2].rstrip("0")) for value in fixed), default=0)
    return [
        _special(value)
        or (
            _scientific(value, _FEWEST_DIGITS)
            if value and _exponent(value) + decimals < _FEWEST_DIGITS - 1
            else f"{value + 0.0:.{kept}f}"
        )
        for value in values
    ]


def _exponent(value: float) -> int:
    return int(f"{value:.{_DIGITS - 1}e}".partition("e")[2])


def _scientific(value: float, digits: int) -> str:
    return f"{value:.{digits - 1}e}" if value else "0"


def _special(value: float) -> str:
    if math.isnan(value):
        return "NaN"
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    if not isinstance(value, Probability):
        return ""
    return _scientific(value, 2) if 0 < value < 10**-_PROBABILITY_DECIMALS else f"{value:.{_PROBABILITY_DECIMALS}f}"
