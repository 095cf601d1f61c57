"""Missing values, with what filling them in does to the analysis of a table that has one plot a cell."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol, Self

from sympy import Expr

from derive.base.errors import InputError
from derive.base.lookup import Deferred
from derive.display.layout import Abbreviated, Phrase
from derive.model.design import Cell
from derive.model.terms import Term
from derive.results.explain.page import Explanation, WorkingLine
from derive.results.formulas import Call, Formulas

_ONE_PLOT = "Each cell is taken to be one plot."


class Filling(Protocol):
    """`terms` are those that the values were fitted with."""

    @property
    def terms(self) -> Sequence[Term]: ...

    def bias(self, term: Term) -> Expr:
        """It may hold named totals."""

    def difference_variance(self, term: Term) -> Expr: ...

    def steps(self, cell: Cell) -> Iterable[WorkingLine]:
        """The derivation of one cell's value."""

    def written_out(self, formula: Expr) -> Expr:
        """With sums of means for the totals."""

    def abbreviated(self, formulas: Mapping[Any, Expr]) -> Abbreviated: ...


class MissingValues(Formulas):
    """`x[cell]` is the value for that empty cell."""

    def of(self, analysis: Filling) -> Self:
        self._analysis = analysis
        return self

    @property
    def _terms(self) -> dict[str, Term]:
        if "_analysis" not in self.__dict__:
            raise InputError("These are limits of missing values. Take the limit of their `bias` instead.")
        return {term.name: term for term in self._analysis.terms}

    def explain(self, name: object) -> Explanation:
        """The derivation of one cell's value, line by line, with a reason for each."""
        if "_analysis" not in self.__dict__:
            return super().explain(name)
        steps = list(self._analysis.steps(self._cell(name)))
        return Explanation("A missing value", steps, Formulas({}, self.design, "", notes=self.notes))

    def _cell(self, name: object) -> Any:
        return self.resolve(name)

    @cached_property
    def bias(self) -> Formulas:
        """By how much each term's sum of squares in the filled table exceeds the exact one."""
        terms = self._terms
        in_totals = Deferred(terms, lambda name: self._analysis.bias(terms[name]))
        note = f"{_ONE_PLOT} The exact sum of squares is adjusted for every term that does not contain its own."
        return Formulas(
            Deferred(terms, lambda name: self._analysis.written_out(in_totals[name])),
            self.design,
            "Bias of the filled table's sums of squares",
            notes=(*self.notes, note),
            label=lambda name: Phrase("bias(", name, ")"),
            abbreviated=lambda: self._analysis.abbreviated(in_totals),
            whole=self,
        ).remember(Call(getattr, self, ("bias",)))

    @cached_property
    def difference_variance(self) -> Formulas:
        """Over σ²_e, the variance of a difference of two means: the first lost plot's level, and one that lost none."""
        terms = {name: term for name, term in self._terms.items() if len(term.factors) == 1}
        note = f"{_ONE_PLOT} One level is that of the first lost plot, and the other lost none. Only σ²_e is counted."
        return Formulas(
            Deferred(terms, lambda name: self._analysis.difference_variance(terms[name])),
            self.design,
            "Variance of a difference of two means, over σ²_e",
            notes=(*self.notes, note),
            label=lambda name: Phrase("Var(", name, ")"),
        ).remember(Call(getattr, self, ("difference_variance",)))
