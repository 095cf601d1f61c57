"""Design × model × method → quadratic forms → their moments, in whichever arithmetic the space has."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

from derive.engine.covariance import Covariance
from derive.engine.derivation import Derivation, Polynomial
from derive.engine.equations import gaps
from derive.engine.expectations import Coefficients
from derive.engine.recipe import Method, Space
from derive.engine.scalars import Scalar
from derive.model.terms import Term


class FormMoments(Derivation):
    """`forms[source]` is the sum of squares that the method's recipe gives it."""

    forms: dict[str, Any]

    def __init__(self, space: Space, method: Method) -> None:
        model, recipe = space.model, method.recipe(space, method)
        self.space, self.model, self.scalars = space, model, space.algebra
        self.definition, self.method = method, method.name
        self.formula, self.sources, self.components = model.formula, model.sources, model.components
        self.has_tests, self.two_way, self.needs = recipe.has_tests, recipe.two_way, recipe.needs
        self.df_only_scale = recipe.df_only_scale
        self.forms = {source: recipe.forms[source] for source in self.sources}
        self.df = {source: form.df for source, form in self.forms.items()}
        self.coefficients = self._true_table()
        self.approximate = self._table(recipe.approximate) if recipe.approximate else None
        self.fixed = {source: self._fixed_terms(source) for source in self.sources}
        self.notes = (*recipe.notes, *model.notes, *gaps(self))
        self._covariances: dict[frozenset[str], Polynomial] = {}

    def _true_table(self) -> Coefficients:
        return self._table(lambda source, kernel: None)

    def _table(self, working: Callable[[str, Covariance], Scalar | None]) -> Coefficients:
        def coefficient(source: str, kernel: Covariance) -> Scalar:
            given = working(source, kernel)
            return self.forms[source].expectation(kernel) / self.df[source] if given is None else given

        return {
            source: self._by_component(lambda kernel, source=source: coefficient(source, kernel))
            if self.has_df(source)
            else dict.fromkeys(self.components, self.scalars.nan)
            for source in self.sources
        }

    def _by_component(self, value: Callable[..., Scalar]) -> dict[str, Scalar]:
        """A value that is linear in the covariance, for each component's."""
        return {
            component: self.scalars.tidy(self.scalars.total(weight * value(kernel) for weight, kernel in kernels))
            for component, kernels in self.space.kernels.items()
        }

    def uncorrected(self, factors: frozenset[str] | None) -> dict[str, Scalar]:
        return self._by_component(lambda kernel: self.space.uncorrected(factors, kernel))

    def _fixed_terms(self, source: str) -> tuple[str, ...]:
        # X'GX is zero exactly where its trace is, because G is non-negative. A term that contains one which is
        # involved spans its columns, and needs no trace.
        form, model = self.forms[source], self.model
        involved: list[Term] = []
        for term in sorted(model.fixed if self.has_df(source) else (), key=lambda term: len(term.factors)):
            is_implied = any(model.contains(term, other) for other in involved)
            if is_implied or not self.scalars.is_zero(form.expectation(Covariance(term.factor_set))):
                involved.append(term)
        return tuple(term.name for term in model.fixed if term in involved)

    def ms_covariance(self, one: str, other: str) -> Polynomial:
        key = frozenset((one, other))
        if key not in self._covariances:
            pairs = combinations_with_replacement(self.components, 2)
            terms = {(u, v): self._covariance_term(one, other, u, v) for u, v in pairs}
            self._covariances[key] = {pair: term for pair, term in terms.items() if not self.scalars.is_zero(term)}
        return self._covariances[key]

    def _covariance_term(self, one: str, other: str, u: str, v: str) -> Scalar:
        trace = self.scalars.total(
            weight * other_weight * self.forms[one].covariance(kernel, self.forms[other], other_kernel)
            for weight, kernel in self.space.kernels[u]
            for other_weight, other_kernel in self.space.kernels[v]
        )
        return (2 if u == v else 4) * trace / self.df[one] / self.df[other]
