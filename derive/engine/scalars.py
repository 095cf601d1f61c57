"""The few decisions about single numbers that depend on the arithmetic."""

from collections.abc import Iterable
from typing import Any, Protocol

Scalar = Any


class Scalars(Protocol):
    """Floats, or exact numbers and expressions. Both support `+ - * /` with each other and with ints."""

    nan: Scalar

    def total(self, terms: Iterable[Scalar]) -> Scalar:
        """The sum. It is exactly zero where the terms cancel: in floats, to within their own rounding."""

    def is_zero(self, value: Scalar) -> bool:
        """Whether a product of totals is zero."""

    def tidy(self, value: Scalar) -> Scalar:
        """The value as users get it: a Python float, or a SymPy object in the shortest form that is cheap to find."""

    def expression(self, value: Scalar) -> Scalar:
        """The value in a type that SymPy takes, otherwise as it stands."""
