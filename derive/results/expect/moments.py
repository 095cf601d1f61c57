"""What the expectation and variance of ȳ'Qȳ + l'ȳ + c + w·SSW are made from, on a design of any kind."""

from collections.abc import Mapping
from typing import Any, Protocol

from sympy import Expr

from derive.model.model import Model


class Moments(Protocol):
    """K is a component's covariance of the cell means, over its σ², and m is their expectation."""

    model: Model

    @property
    def effects(self) -> Mapping[str, Any]:
        """The symbols for each fixed term's effects."""

    def coefficient(self, component: str) -> Expr:
        """tr(QK), with what SSW adds."""

    def fixed_part(self) -> Expr:
        """m'Qm + l'm + c."""

    def trace(self, one: str, other: str) -> Expr:
        """tr(QKQK₂), with what SSW adds."""

    def gradient_variance(self, component: str) -> Expr:
        """g'Kg, where g = 2Qm + l."""
