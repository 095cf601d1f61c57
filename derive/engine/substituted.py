"""A derivation with values put for some of its symbols. It has its own df, estimators and variances."""

from collections.abc import Callable, Mapping
from typing import Any

from sympy import Expr, S, nan

from derive.engine.derivation import Derivation, Polynomial
from derive.engine.expectations import Coefficients
from derive.engine.scalars import Scalar, Scalars
from derive.model.symbols import Effects


class Substituted(Derivation):
    """`substitute` is applied to all that `general` gives. A source that is left with no df has NaN throughout."""

    def __init__(self, general: Derivation, design: Any, scalars: Scalars, substitute: Callable[[Expr], Expr]) -> None:
        self.general, self.design, self.scalars, self._substitute = general, design, scalars, substitute
        self.formula, self.method, self.notes = general.formula, general.method, general.notes
        self.sources, self.components = general.sources, general.components
        self.has_tests, self.two_way = general.has_tests, general.two_way
        self.df = {source: self.at(df) for source, df in general.df.items()}
        self.df_only_scale = general.df_only_scale
        if self.df_only_scale:
            self.df = {source: S.One if df == 0 else df for source, df in self.df.items()}
        self.fixed = {source: terms if self.df[source] != 0 else () for source, terms in general.fixed.items()}
        self.coefficients = self._table(general.coefficients)
        self.approximate = self._table(general.approximate) if general.approximate else None

    def at(self, value: Scalar) -> Expr:
        return self._substitute(self.general.scalars.expression(value))

    def _table(self, table: Coefficients) -> Coefficients:
        return {source: {u: self._given_df(source, c) for u, c in row.items()} for source, row in table.items()}

    def _given_df(self, source: str, value: Scalar) -> Expr:
        return nan if self.df[source] == 0 else self.at(value)

    @property
    def effects(self) -> Effects:
        return self.general.effects

    @property
    def origin(self) -> Derivation:
        return self.general.origin

    @property
    def weighs_cells(self) -> bool:
        return self.general.weighs_cells

    def form(self, source: str) -> Expr:
        return self._given_df(source, self.general.form(source))

    def q(self, source: str) -> Expr:
        return self._given_df(source, self.general.q(source))

    def uncorrected(self, factors: frozenset[str] | None) -> Mapping[str, Scalar]:
        return {component: self.at(value) for component, value in self.general.uncorrected(factors).items()}

    def ms_covariance(self, one: str, other: str) -> Polynomial:
        return {pair: self.at(value) for pair, value in self.general.ms_covariance(one, other).items()}
