"""The fits of some responses that share a design, which is factorised once."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from derive.model.terms import RESIDUAL, Formula
from numeric.analyses.anova.reml_analysis import RemlAnova
from numeric.analyses.anova.variance_analysis import Anova
from numeric.covariates.analysis import CovariateAnalysis
from numeric.covariates.forms import AdjustedForm
from numeric.data.responses import ResponseCells
from numeric.floats import several
from numeric.floats.inverse import pivoted_cholesky
from numeric.floats.matrix import Floats
from numeric.floats.threads import SCIPY
from numeric.inference.fits.mean_squares import MeanSquareFit, design_analysis
from numeric.inference.ftest import FTest, combine, f_test
from numeric.inference.rounding import Rounding

# Up to this many cells, a form that serves many responses is worth writing out as a matrix.
_MAX_WRITTEN_CELLS = 2_000

# Gives Y'GY in full, or only its diagonal.
Products = Callable[[Floats, bool], Floats]


class TableFits:
    """By mean squares. Each of `df`, `ss`, `ms`, `f`, `den_df`, `p` and `components` maps names to arrays."""

    def __init__(self, cells: ResponseCells, formula: Formula, method: str, options: Mapping[str, Any]) -> None:
        self._arguments = cells, formula, method, options
        self.cells = cells
        self.analysis = analysis = design_analysis(cells.shared, formula, method, **options)
        self._diagonals: dict[Hashable, Floats] = {}
        self._columns, self._left = cells.means, cells.within
        if isinstance(analysis, CovariateAnalysis):
            within, self._left = analysis.columns.within_response(cells)
            self._columns = np.vstack([cells.means, within])
        total = np.einsum("i,ij,ij->j", cells.shared.design.cell_counts.astype(float), cells.means, cells.means)
        rounding = Rounding.of(total + cells.within, cells.centres, cells.row_values)
        self.df, self.has_tests = analysis.df, analysis.has_tests
        self.ss = {}
        for source, df in self.df.items():
            ss, coefficient = self._products(source, False), analysis.coefficients[source][RESIDUAL]
            self.ss[source] = np.where(rounding.explains(ss, df, coefficient), 0.0, ss)
        self.ms = {source: ss / (self.df[source] or np.nan) for source, ss in self.ss.items()}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), self._arguments

    def _products(self, source: str, full: bool) -> Floats:
        form, count = self.analysis.forms[source], len(self.cells.names)
        total = np.zeros((count, count) if full else count)
        if not self.df[source]:
            return total
        parts: list[tuple[float, Hashable, Products]]
        if isinstance(form, AdjustedForm):
            parts, within = [(1, form, form.products)], form.classes.within
        else:
            parts, within = [(k, part, partial(several.products, part)) for k, part in form.parts], form.within
            if form.by_cell is not None:
                total += several.inner(*self.cells.deviations(form.by_cell), full)
        for multiple, part, products in parts:
            if not full and part not in self._diagonals:
                self._diagonals[part] = self._applied(products, False)
            total += multiple * (self._applied(products, True) if full else self._diagonals[part])
        return total + within * (self._within_products if full else self._left) if within else total

    def _applied(self, products: Products, full: bool) -> Floats:
        """For many responses, G = R'R with as many rows in R as the form has df, and then RY is one product."""
        rows, count = self._columns.shape
        if rows > min(count / 2, _MAX_WRITTEN_CELLS):
            return products(self._columns, full)
        scales = np.ones(rows)
        scales[: len(self.cells.means)] = np.sqrt(self.cells.shared.design.cell_counts)
        with SCIPY.on_one_thread():
            matrix = products(np.diag(1 / scales), True)
            kept, factor = pivoted_cholesky(matrix, np.full(rows, matrix.diagonal().max() or 1), None)
            root = linalg.solve_triangular(factor, matrix[kept] * scales, lower=True, check_finite=False)
        scores = root @ self._columns
        return several.inner(scores, scores, full)

    @cached_property
    def _within_products(self) -> Floats:
        if isinstance(self.analysis, CovariateAnalysis):
            left = self.analysis.columns.left_in_rows(self.cells, self._columns[len(self.cells.means) :])
        else:
            left = self.cells.deviations()[0]
        return left.T @ left

    def sscp(self, source: str) -> Floats:
        """A response whose sum of squares is only rounding has no products either."""
        products, varies = self._products(source, True), self.ss[source] != 0
        if self.has_tests:
            products *= varies & varies[:, None]
        np.fill_diagonal(products, self.ss[source])
        return (products + products.T) / 2

    @cached_property
    def first(self) -> MeanSquareFit:
        """The first response's fit, for what depends on the design alone."""
        return self.fit(0)

    def fit(self, place: int) -> MeanSquareFit:
        return MeanSquareFit(self.cells.one(place), self.analysis, self._arguments[3])

    def result(self, place: int) -> Anova:
        return Anova(self.fit(place))

    @cached_property
    def _tests(self) -> dict[str, FTest[Floats]]:
        return {source: f_test(source, w, self.ms, self.df) for source, w in self.first.denominators.items()}

    def column(self, name: str) -> Mapping[str, Floats | float]:
        """One of the attributes of an `Anova`, for all the responses."""
        if name in FTest._fields:
            return {source: getattr(test, name) for source, test in self._tests.items()}
        if name == "components":
            estimators = self.analysis.equations.estimators.items()
            return {u: np.nan if w is None else combine(w, self.ms, self.df).value for u, w in estimators}
        return getattr(self, name)


class RemlFits:
    """Each response by itself, with tests at its own REML estimates."""

    has_tests = True

    def __init__(self, cells: ResponseCells, formula: Formula, method: str, ddf: str | None) -> None:
        self.cells = cells
        own, *others = map(cells.one, range(len(cells.names)))
        first = RemlAnova.of(own, replace(formula, response=own.response), method, ddf)
        self._results = [first, *(first.refitted(others) if others else ())]

    def result(self, place: int) -> RemlAnova:
        return self._results[place]

    def column(self, name: str) -> Mapping[str, Floats]:
        values = [getattr(result, name) for result in self._results]
        return {key: np.array([own[key] for own in values]) for key in values[0]}
