"""A table of expected mean squares at given counts is a table too, with its own df, estimators and variances."""

from collections.abc import Callable, Mapping
from typing import Any

import sympy

from derive.engine.derivation import Coefficients, Derivation, Polynomial
from derive.engine.equations import gaps
from derive.exact.scalars import ExactScalars
from derive.model.design import Design


class Narrowed(Derivation):
    """Another derivation, with `substitute` applied to all that it gives."""

    def __init__(self, general: Derivation, design: Design, substitute: Callable[[Any], Any]) -> None:
        self._general = general
        self._at = lambda value: substitute(general.scalars.expression(value))
        self.design, self.scalars = design, ExactScalars()
        self.formula, self.method = general.formula, general.method
        self.sources, self.components = general.sources, general.components
        self.has_tests, self.two_way = general.has_tests, general.two_way
        self.df = {source: self._at(df) for source, df in general.df.items()}
        self.fixed = {source: terms if self.df[source] != 0 else () for source, terms in general.fixed.items()}
        self.coefficients = self._table(general.coefficients)
        self.approximate = self._table(general.approximate) if general.approximate else None
        self.notes = tuple(dict.fromkeys((*general.notes, *gaps(self))))

    def _table(self, table: Coefficients) -> Coefficients:
        return {source: {u: self._given_df(source, c) for u, c in row.items()} for source, row in table.items()}

    def _given_df(self, source: str, value: Any) -> Any:
        return sympy.nan if self.df[source] == 0 else self._at(value)

    @property
    def effects(self) -> Mapping[str, Any]:
        return self._general.effects

    def form(self, source: str) -> Any:
        return self._given_df(source, self._general.form(source))

    def q(self, source: str) -> Any:
        return self._given_df(source, self._general.q(source))

    def ms_covariance(self, one: str, other: str) -> Polynomial:
        return {pair: self._at(value) for pair, value in self._general.ms_covariance(one, other).items()}
