"""Sums of squares that a method has derived. Their moments are those of its table, and their values are its forms."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from sympy import Add, Dummy, Expr, Mul, S, Symbol

from derive.base.errors import InputError
from derive.claims.algebra import is_zero_in_sums
from derive.claims.ratios import Undecided
from derive.claims.spaces import Demands
from derive.claims.tables import DATA, Tables
from derive.claims.walk import holds, rewritten
from derive.engine.derivation import Derivation, Polynomial
from derive.model.design import Design
from derive.symbolic.identity import leaves
from derive.symbolic.nodes import MatrixTrace


@dataclass(frozen=True, eq=False)
class SourceSquare:
    """A source's sum of squares, or its mean square."""

    derivation: Derivation
    source: str
    is_mean: bool

    def _written(self, value: object) -> Expr:
        return S(self.derivation.scalars.expression(value))

    @cached_property
    def df(self) -> Expr:
        df = self._written(self.derivation.df[self.source])
        if df == 0 and self.is_mean:
            raise InputError(f"{self.source} has no degrees of freedom on this design, so it has no mean square.")
        return df

    def _scaled(self, of_mean: Expr) -> Expr:
        return S.Zero if self.df == 0 else of_mean if self.is_mean else _times(of_mean, self.df)

    @cached_property
    def form(self) -> Expr:
        """In the cell means and the sums of squares within cells."""
        form, design = self._scaled(self.derivation.form(self.source)), self.derivation.design
        return form if isinstance(design, Design) else Tables(design).with_zeros(form)

    @property
    def has_fixed_part(self) -> bool:
        return bool(self.derivation.fixed[self.source])

    def coefficient(self, component: str) -> Expr:
        return self._scaled(self._written(self.derivation.coefficients[self.source][component]))

    def expectation(self, sigma2: Mapping[str, Symbol]) -> Expr:
        fixed = self._scaled(self.derivation.q(self.source)) if self.has_fixed_part else S.Zero
        return Add(fixed, *(self.coefficient(component) * symbol for component, symbol in sigma2.items()))

    def covariance(self, other: "SourceSquare", sigma2: Mapping[str, Symbol]) -> Expr:
        if 0 in (self.df, other.df):
            return S.Zero
        terms = self.derivation.ms_covariance(self.source, other.source)
        return other._scaled(self._scaled(quadratic(self.derivation, terms, sigma2)))


def quadratic(derivation: Derivation, terms: Polynomial, sigma2: Mapping[str, Symbol]) -> Expr:
    return Add(*(derivation.scalars.expression(c) * sigma2[u] * sigma2[v] for (u, v), c in terms.items()))


def _times(value: Expr, df: Expr) -> Expr:
    """Term by term, so that df cancel, and a sum of squares has a value where they are 0."""
    return Add(*(term * df for term in Add.make_args(value)))


def linear_parts(value: Expr, squares: Mapping[Expr, object]) -> dict[Expr, Expr] | None:
    """The weight of each of these symbols, and under 1 the rest. None unless the weights are constants."""
    if value in squares or not holds(value, *squares):
        return {value: S.One} if value in squares else {S.One: value}
    if value.is_Add:
        terms = [linear_parts(term, squares) for term in value.args]
        found = [term for term in terms if term is not None]
        keys = dict.fromkeys(key for term in found for key in term)
        return None if None in terms else {key: Add(*(term.get(key, 0) for term in found)) for key in keys}
    varying = [factor for factor in Mul.make_args(value) if holds(factor, *squares, *DATA)]
    if not value.is_Mul or len(varying) > 1 or (inner := linear_parts(varying[0], squares)) is None:
        return None
    weight = Mul(*(factor for factor in value.args if factor is not varying[0]))
    return {key: weight * part for key, part in inner.items()}


def data_traces(value: Expr) -> list[Expr]:
    return [leaf for leaf in leaves(value) if isinstance(leaf, MatrixTrace) and holds(leaf, *DATA)]


def solved_for(trace: Expr, symbol: Expr, square: SourceSquare) -> Expr | None:
    """A trace in terms of the `symbol` for a sum of squares, if it is the only one that holds the data there."""
    own, unknown = data_traces(square.form), Dummy()
    with suppress(Undecided):
        if len(own) == 1 and is_zero_in_sums(square.derivation.design, trace - own[0], Demands()):
            parts = linear_parts(
                rewritten(
                    square.form, lambda node: unknown if isinstance(node, MatrixTrace) and node == own[0] else None
                ),
                {unknown: None},
            )
            return (symbol - parts.get(S.One, 0)) / parts[unknown] if parts and unknown in parts else None
    return None


def covariance(
    one: Mapping[SourceSquare, Expr], other: Mapping[SourceSquare, Expr], sigma2: Mapping[str, Symbol]
) -> Expr | None:
    """Of two weighted sums of squares. None where they are not of one table, or where their fixed parts matter."""
    pairs = list(product(one, other))
    if any(a.derivation is not b.derivation or (a.has_fixed_part and b.has_fixed_part) for a, b in pairs):
        return None
    return Add(*(one[a] * other[b] * a.covariance(b, sigma2) for a, b in pairs))
