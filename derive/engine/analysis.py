"""Design × model × method → quadratic forms → their moments."""

from collections.abc import Callable, Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from derive.base.errors import InputError
from derive.engine.algebra import Vector
from derive.engine.derivation import Coefficients, Derivation, Polynomial
from derive.engine.equations import gaps
from derive.engine.recipe import Options
from derive.engine.scalars import Scalar
from derive.engine.space import Space
from derive.engine.squares import Covariance
from derive.methods import recipe_for
from derive.model.terms import Term

MAX_FORM_CELLS = 1_000


class Analysis(Derivation):
    """One method on one design, in whichever arithmetic the space has. `forms[source]` is a sum of squares."""

    def __init__(self, space: Space, method: str, options: Options | None = None) -> None:
        model = space.model
        recipe = recipe_for(method)(space, options or Options())
        self.space = space
        self.design = model.design
        self.formula = model.formula
        self.method = method
        self.scalars = space.algebra
        self.sources = model.sources
        self.components = model.components
        self.has_tests = recipe.has_tests
        self.two_way = recipe.two_way
        self.forms = {source: recipe.forms[source] for source in self.sources}
        self.df = {source: form.df for source, form in self.forms.items()}
        self.coefficients = self._true_table()
        self.approximate = self._table(recipe.approximate) if recipe.approximate else None
        self.fixed = {source: self._fixed_terms(source) for source in self.sources}
        self.notes = (*recipe.notes, *model.notes, *gaps(self))
        self._covariances: dict[frozenset[str], Polynomial] = {}

    def _has_df(self, source: str) -> bool:
        return not self.scalars.is_zero(self.df[source])

    def _true_table(self) -> Coefficients:
        return self._table(lambda source, kernel: None)

    def _table(self, working: Callable[[str, Covariance], Scalar | None]) -> Coefficients:
        def coefficient(source: str, kernel: Covariance) -> Scalar:
            given = working(source, kernel)
            return self.forms[source].expectation(kernel) / self.df[source] if given is None else given

        scalars = self.scalars
        return {
            source: {
                component: scalars.tidy(scalars.total(weight * coefficient(source, k) for weight, k in kernels))
                if self._has_df(source)
                else scalars.nan
                for component, kernels in self.space.kernels.items()
            }
            for source in self.sources
        }

    def _fixed_terms(self, source: str) -> tuple[str, ...]:
        # X'GX is zero exactly where its trace is, because G is non-negative. A term that contains one which is
        # involved spans its columns, and needs no trace.
        form, space, model = self.forms[source], self.space, self.space.model
        involved: list[Term] = []
        for term in sorted(model.fixed if self._has_df(source) else (), key=lambda term: len(term.factors)):
            is_implied = any(model.contains(term, other) for other in involved)
            if is_implied or not self.scalars.is_zero(form.expectation(space.kernel(term.factor_set))):
                involved.append(term)
        return tuple(term.name for term in model.fixed if term in involved)

    def ms_covariance(self, one: str, other: str) -> Polynomial:
        key = frozenset((one, other))
        if key not in self._covariances:
            self.space.algebra.require_variances()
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

    def sums_of_squares(self, means: Vector, within: Scalar) -> dict[str, Scalar]:
        """Each source's sum of squares, from the cell means and the sum of squares within cells."""
        return {source: form.value(means, within) for source, form in self.forms.items()}

    @property
    def _exact(self) -> "Analysis":
        """The analysis that can hold symbols for the means."""
        return self

    def _mean_square(self, source: str, means: Callable[[], Vector], within: Any) -> Any:
        if len(self.design.codes) > MAX_FORM_CELLS:
            raise InputError(
                f"A mean square is written out in symbols for up to {MAX_FORM_CELLS:,} occupied cells, and this design "
                f"has {len(self.design.codes):,}. For its value on data, use anova; for a closed form, use Family."
            )
        exact = self._exact
        if not exact._has_df(source):
            return exact.scalars.nan
        return exact.scalars.expression(exact.forms[source].expression(means(), within) / exact.df[source])

    def form(self, source: str) -> Any:
        from sympy import Symbol

        return self._mean_square(source, lambda: np.array(list(self.design.mean.values()), object), Symbol("SSW"))

    def q(self, source: str) -> Any:
        def fixed_means() -> Vector:
            means = np.zeros(len(self.design.codes), object)
            for term in self.space.model.fixed:
                if term.name in self.fixed[source]:
                    effects = np.array(list(self.effects[term.name].values()), object)
                    means = means + effects[self.space.model.classes(term).codes]
            return means

        return self._mean_square(source, fixed_means, 0)

    @property
    def effects(self) -> Mapping[str, Any]:
        return self.space.model.effects
