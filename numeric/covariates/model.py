"""A model whose lines include slopes, and which of them contains which."""

from dataclasses import dataclass, field
from functools import cached_property

from derive.model.model import Model
from derive.model.terms import Slope, Term
from numeric.covariates.columns import SlopeColumns


@dataclass(frozen=True, eq=False)
class CovariateModel(Model):
    """`terms` are all the lines of the formula. `columns.model` is the model of the class terms alone.

    As in R's car, x:g contains both x and g. A random term contains the slope of a covariate that is constant within
    its classes, as it does a factor that it is nested in.
    """

    columns: SlopeColumns = field(kw_only=True)

    @classmethod
    def having(cls, columns: SlopeColumns) -> "CovariateModel":
        model = columns.model
        return cls(model.design, model.formula, model.restricted, columns=columns)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.formula.lines

    @cached_property
    def _containment(self) -> frozenset[tuple[Term, Term]]:
        lines = self.terms
        return frozenset((o, i) for o in lines for i in lines if o != i and self._contains(o, i))

    def _contains(self, outer: Term, inner: Term) -> bool:
        finer, coarser = self.classes(outer), self.classes(inner)
        if not isinstance(outer, Slope):
            if isinstance(inner, Slope):
                return outer.random and finer.refines(coarser) and self.columns.is_constant_in(inner.covariate, finer)
            return self.columns.model.contains(outer, inner)
        has_covariates = set(inner.variables) - inner.factor_set <= set(outer.variables)
        has_factors = outer.factor_set >= inner.factor_set or (finer.size > coarser.size and finer.refines(coarser))
        return has_covariates and has_factors and not inner.random

    @cached_property
    def notes(self) -> tuple[str, ...]:
        notes = list(self.columns.model.notes)
        for slope in self.formula.slopes:
            if holders := [term for term in self.containing(slope) if term.random]:
                coarsest = min(holders, key=lambda term: self.classes(term).size)
                notes.append(
                    f"{slope.name} is constant within each level of {coarsest.name}, so its slope comes from the "
                    "differences between those levels."
                )
        return tuple(notes)
