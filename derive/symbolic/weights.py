"""Weights: rational functions of a family's sizes."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache

from flint import fmpz_mpoly
from sympy import Expr, Symbol

from derive.symbolic.rational import RationalFunction, RationalFunctions


class Weights(RationalFunctions):
    """`sample` is a large table's value for each symbol, at which b − M and its like are positive."""

    def __init__(self, symbols: Iterable[Expr], sample: Mapping[Symbol, int] | None = None) -> None:
        super().__init__(symbols)
        ample = {symbol: 2 if str(symbol) == "M" else 1000 - place for place, symbol in enumerate(self.symbols)}
        self.sample = list((ample | dict(sample or {})).values()) or [1]
        self.one = self.ring.constant(1)
        self.of = lru_cache(maxsize=4096)(self._of)

    def _of(self, expression: Expr) -> RationalFunction | None:
        """The expression as a weight, or None where it holds more than sizes."""
        if expression.is_Rational or expression in self.symbols:
            return self(expression)
        if not (expression.is_Add or expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer)):
            return None
        parts = []
        for argument in expression.args:
            if (part := self.of(argument)) is None:
                return None
            parts.append(part)
        if expression.is_Pow:
            return parts[0] ** int(expression.exp)
        return sum(parts, self(0)) if expression.is_Add else math.prod(parts, start=self(1))

    def ratio(self, top: fmpz_mpoly, bottom: fmpz_mpoly | None = None) -> RationalFunction:
        whole = RationalFunction(self, top, self.one)
        return whole if bottom is None else whole / RationalFunction(self, bottom, self.one)


@lru_cache(maxsize=64)
def weights_in(sizes: tuple[Symbol, ...]) -> Weights:
    return Weights(sizes)
