"""One method on a design of one size: the moments of its sums of squares, and their values."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from derive.base.errors import InputError
from derive.engine.algebra import Vector
from derive.engine.derivation import Polynomial
from derive.engine.forms import SumOfSquares
from derive.engine.moments import FormMoments
from derive.engine.recipe import Method
from derive.engine.scalars import Scalar
from derive.engine.space import LevelSpace
from derive.model.symbols import Effects, indexed_symbol

if TYPE_CHECKING:
    from sympy import Expr

MAX_FORM_CELLS = 1_000


class Analysis(FormMoments):
    space: LevelSpace
    forms: dict[str, SumOfSquares]

    def __init__(self, space: LevelSpace, method: Method) -> None:
        self.design = space.model.design
        super().__init__(space, method)

    def ms_covariance(self, one: str, other: str) -> Polynomial:
        self.space.algebra.require_variances()
        return super().ms_covariance(one, other)

    @property
    def weighs_cells(self) -> bool:
        return any(form.by_cell is not None for form in self.forms.values())

    def sums_of_squares(self, means: Vector, within: Scalar | Vector) -> dict[str, Scalar]:
        """Each source's sum of squares, from the cell means and the sum of squares within cells, or each cell's own."""
        return {source: form.value(means, within) for source, form in self.forms.items()}

    @property
    def _exact(self) -> "Analysis":
        """The analysis that can hold symbols for the means."""
        return self

    def _mean_square(self, source: str, means: Callable[[], Vector], within: Scalar | Vector) -> "Expr":
        if len(self.design.codes) > MAX_FORM_CELLS:
            raise InputError(
                f"A mean square is written out in symbols for up to {MAX_FORM_CELLS:,} occupied cells, and this design "
                f"has {len(self.design.codes):,}. For its value on data, use anova; for a closed form, use Family."
            )
        exact = self._exact
        if not exact.has_df(source):
            return exact.scalars.nan
        return exact.scalars.expression(exact.forms[source].expression(means(), within) / exact.df[source])

    def form(self, source: str) -> "Expr":
        from sympy import Symbol

        design = self.design
        cells = design.codes[: (MAX_FORM_CELLS + 1) * self.weighs_cells].tolist()
        own = np.array([indexed_symbol("SS", cell, design.shape) for cell in cells], object)
        within = own if self.weighs_cells else Symbol("SSW")
        return self._mean_square(source, lambda: np.array(list(design.mean.values()), object), within)

    def q(self, source: str) -> "Expr":
        def fixed_means() -> Vector:
            means = np.zeros(len(self.design.codes), object)
            for term in self.model.fixed:
                if term.name in self.fixed[source]:
                    effects = np.array(list(self.effects[term.name].values()), object)
                    means = means + effects[self.model.classes(term).codes]
            return means

        return self._mean_square(source, fixed_means, 0)

    @property
    def effects(self) -> Effects:
        return self.model.effects
