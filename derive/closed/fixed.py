"""A family's derivation, with numbers put for some of its sizes."""

from typing import Any

from sympy import nan

from derive.closed.base import FamilyDerivation
from derive.engine.derivation import Coefficients, Derivation, Polynomial
from derive.symbolic.patterned.gather import gathered
from derive.symbolic.patterned.sums import at_sizes


class AtSizes(Derivation):
    def __init__(self, general: FamilyDerivation) -> None:
        self.general = general
        self.design, self.formula, self.method = general.design, general.formula, general.method
        self.sources, self.components, self.fixed = general.sources, general.components, general.fixed
        self.scalars, self.notes = general.scalars, general.notes
        self.has_tests, self.two_way = general.has_tests, general.two_way
        self.df = {source: self._at(df) for source, df in general.df.items()}
        self.coefficients = self._table(general.coefficients)
        self.approximate = general.approximate and self._table(general.approximate)

    def _at(self, expression: Any) -> Any:
        return gathered(at_sizes(expression, self.design._fixed))

    def _table(self, table: Coefficients) -> Coefficients:
        return {s: {u: nan if self.df[s] == 0 else self._at(c) for u, c in row.items()} for s, row in table.items()}

    @property
    def effects(self) -> Any:
        return self.general.effects

    def form(self, source: str) -> Any:
        return nan if self.df[source] == 0 else self._at(self.general.form(source))

    def q(self, source: str) -> Any:
        return nan if self.df[source] == 0 else self._at(self.general.q(source))

    def ms_covariance(self, one: str, other: str) -> Polynomial:
        return {pair: self._at(value) for pair, value in self.general.ms_covariance(one, other).items()}

    def covariance(self, one: str, other: str) -> Polynomial | None:
        if None in (self.equations.estimators[one], self.equations.estimators[other]):
            return None
        terms = self.general.covariance(one, other)
        return terms and {pair: self._at(value) for pair, value in terms.items()}
