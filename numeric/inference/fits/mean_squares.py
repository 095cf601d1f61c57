"""The fit by a table of mean squares: its sums of squares, its F tests, and the components that solve it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from derive.base.errors import listing
from derive.base.lookup import Lookup, by_term
from derive.base.memory import require_memory
from derive.base.remedies import option
from derive.engine.equations import Weights
from derive.methods import method_named
from derive.model.model import Model
from derive.model.terms import RESIDUAL, Formula, Term
from numeric.covariates.analysis import CovariateAnalysis
from numeric.covariates.forms import AdjustedForm
from numeric.data.cell_data import CellData
from numeric.floats.algebra import FloatAlgebra
from numeric.floats.analysis import FloatAnalysis, float_analysis, solved
from numeric.floats.conjugate import MAX_STEPS
from numeric.floats.matrix import Floats
from numeric.floats.probed import ProbedSpace
from numeric.inference.chi_squares import ChiSquares
from numeric.inference.fits.fitted_model import FittedModel, Parts, residual_terms
from numeric.inference.ftest import FTest, combine, f_tests, mean_squares, whole
from numeric.inference.rounding import sums_of_squares

# What the standard errors hold at once: numbers for each cell, and matrices as large as the table's largest.
_CELL_NUMBERS, _MATRICES = 14, 10

DesignAnalysis = FloatAnalysis | CovariateAnalysis


def design_analysis(
    cells: CellData,
    formula: Formula,
    method: str,
    restricted: bool = False,
    solver: str | None = None,
    **conventions: str,
) -> DesignAnalysis:
    """All the work that does not depend on the response."""
    if cells.covariates is None or not formula.slopes:
        return float_analysis(cells.design, formula, method, restricted=restricted, solver=solver, **conventions)
    model = Model.of(cells.design, formula, restricted)
    covariates, named = cells.covariates, method_named(method, **conventions)
    return solved(lambda space: CovariateAnalysis(space, covariates, named), model, named, solver)


class MeanSquareFit(FittedModel):
    """`analysis` is the design's share of the work, which serves any response. `options` are those that made it."""

    def __init__(self, cells: CellData, analysis: DesignAnalysis, options: Mapping[str, Any]) -> None:
        if isinstance(analysis, CovariateAnalysis):
            self.space, self.slope_columns = analysis.spans.of_classes, analysis.columns
        else:
            self.space = analysis.space
        super().__init__(cells, self.space.model, analysis.method)
        self.analysis = analysis
        self.options = options
        self.df: Lookup[int] = by_term(analysis.df)
        self.ss = by_term(sums_of_squares(analysis, cells))
        self.ms = by_term(mean_squares(self.ss, self.df))
        if isinstance(self.space, ProbedSpace):
            self.solver, self.converged = "iterative", self.space.steps.converged

    @classmethod
    def of(cls, cells: CellData, formula: Formula, method: str, options: Mapping[str, Any] | None = None) -> Self:
        """`options` are those of `numeric_ems`, and the solver."""
        given = options or {}
        return cls(cells, design_analysis(cells, formula, method, **given), given)

    def __reduce__(self) -> tuple[object, ...]:
        """A pickle holds the cells and the question, as the engine's working matrices cannot be pickled."""
        return self.of, (self.cells, self.model.formula, self.method, self.options)

    @cached_property
    def denominators(self) -> dict[str, Weights | None]:
        """What each source is tested against; None where no combination of mean squares will serve."""
        found = self.analysis.equations.denominators
        return {source: None if weights is None else _tidy(weights) for source, weights in found.items()}

    @cached_property
    def tests(self) -> dict[str, FTest[float]]:
        return f_tests(self.denominators, self.ms, self.df)

    def _estimates(self) -> Iterator[float]:
        for weights in self.analysis.equations.estimators.values():
            yield math.nan if weights is None else float(combine(weights, self.ms, self.df).value)

    def _standard_errors(self) -> Iterator[float]:
        """The root of 2 tr(QVQV), with the estimates in V. Negative ones can make that negative, and then it is NaN."""
        cells, algebra = len(self.cells.means), cast(FloatAlgebra, self.space.algebra)
        needed = 8 * (_CELL_NUMBERS * cells + _MATRICES * algebra.largest)
        remedy = f"Use type1 or type2 with {option('solver', 'iterative')}" if algebra.largest else "Use a sample"
        require_memory(needed, f"Standard errors on {cells:,} cells", f"{remedy}.")
        unit = max((abs(value) for value in self.components.values() if math.isfinite(value)), default=0) or 1.0
        scaled = np.array(list(self.components.values())) / unit
        for component in self.components:
            variance = self._covariance_of(component, component, scaled)
            yield unit * math.sqrt(variance) if variance >= 0 else math.nan

    def _monte_carlo_errors(self) -> Iterator[float]:
        at = {component: float(np.nan_to_num(value)) for component, value in self.components.items()}
        forms = {s: form.classes if isinstance(form, AdjustedForm) else form for s, form in self.analysis.forms.items()}
        for weights in self.analysis.equations.estimators.values():
            if not (weights and self.converged):
                yield math.nan
            elif isinstance(self.space, ProbedSpace):
                yield self.space.monte_carlo_se([(w / self.df[s], forms[s]) for s, w in weights.items()], at)
            else:
                yield 0.0

    def _covariance_of(self, one: str, other: str, sigma2: Floats) -> float:
        at = dict(zip(self.components, sigma2.tolist(), strict=True))
        if isinstance(self.analysis, FloatAnalysis) and (found := self.analysis.covariance_at(one, other, at)):
            return found
        terms = self.analysis.covariance(one, other)
        if terms is None or (isinstance(self.space, ProbedSpace) and not self.space.steps.converged):
            return math.nan
        return math.fsum(c * at[u] * at[v] for (u, v), c in terms.items() if c)

    def _covariance(self, sigma2: Floats) -> Floats:
        return np.array([[self._covariance_of(u, v, sigma2) for v in self.components] for u in self.components])

    @cached_property
    def chi_squares(self) -> ChiSquares | None:
        """The table's own, where they are sums of squares."""
        if not self.analysis.has_tests:
            return super().chi_squares
        estimators, sources = self.analysis.equations.estimators.values(), self._estimating_sources
        rows = [[math.nan if row is None else row.get(source, 0.0) for source in sources] for row in estimators]
        ms, df = (np.array([column[source] for source in sources], float) for column in (self.ms, self.df))
        return ChiSquares(ms, df, np.array(rows, float)) if sources else None

    @property
    def _estimating_sources(self) -> list[str]:
        estimators = self.analysis.equations.estimators.values()
        return [source for source in self.ms if any(source in (weights or ()) for weights in estimators)]

    @cached_property
    def matched_chi_squares(self) -> ChiSquares | None:
        """With unequal counts a mean square varies more than a chi-square on its df does, so it is given fewer."""
        squares = self.chi_squares
        if not (squares and self.analysis.has_tests and np.isfinite(self.relative).all()):
            return squares
        ems = np.array([[self.analysis.coefficients[s][u] for u in self.components] for s in self._estimating_sources])
        variances = np.einsum("su,uv,sv->s", ems, self._covariance(self.relative), ems)
        df = whole(2 * (ems @ self.relative) ** 2 / np.where(variances > 0, variances, np.nan))
        return replace(squares, df=np.fmin(df, squares.df))

    def variance_df(self, parts: Parts) -> Floats | float:
        """Satterthwaite's, as each variance is a combination of mean squares."""
        if not self.analysis.has_tests:
            return math.nan
        if parts.keys() <= {RESIDUAL}:
            return self.df[RESIDUAL] or math.nan
        weights: dict[str, Floats] = {}
        for component, part in parts.items():
            for source, weight in (self.analysis.equations.estimators[component] or {}).items():
                weights[source] = weights.get(source, 0) + weight * part
        return combine(weights, self.ms, self.df).whole_df

    @property
    def residual_terms(self) -> list[Term]:
        """The random terms that have one observation at each level, and so are the residual under another name."""
        return residual_terms(self.model)

    def for_means(self) -> Self:
        """The fit whose components make up V: that of the unrestricted model, with no second name for the residual."""
        formula, pooled = self.model.formula, self.residual_terms
        if not self.model.restricted and not pooled:
            return self
        terms = tuple(term for term in formula.terms if term not in pooled)
        return self.of(self.cells, replace(formula, terms=terms), self.method, {**self.options, "restricted": False})

    def method_notes(self) -> Iterator[str]:
        yield from self.analysis.notes
        if not self.converged:
            yield (
                f"Conjugate gradients DID NOT CONVERGE in {MAX_STEPS:,} steps, as the levels are poorly connected, so "
                f"these figures may be far out. Use {option('solver', 'direct')}, or {option('method', 'reml')}."
            )
        elif self.solver == "iterative":
            yield self._probing_note()

    def component_notes(self) -> Iterator[str]:
        yield from super().component_notes()
        if lacking := [component for component, value in self.components.items() if math.isnan(value)]:
            yield f"These mean squares cannot estimate the variance of {listing(lacking)}."

    def test_notes(self) -> Iterator[str]:
        """Which tests are missing, and which are approximate."""
        denominators = {source: weights for source, weights in self.denominators.items() if weights}
        untested = [source for source in denominators if math.isnan(self.tests[source].f)]
        if not any(self.ss.values()):
            yield f"{self.cells.response} does not vary, so there is nothing to test."
        elif untested:
            has_error = self.ms[RESIDUAL] != 0
            cause = "" if has_error else "The model fits the data exactly, but for rounding. "
            remedy = " Drop a random term whose component is not positive, or get more data." if has_error else ""
            yield f"{cause}There is no test of {listing(untested)}: the denominator is not positive.{remedy}"
        lacking = [source for source in self.denominators if source not in denominators and self.df[source]]
        if lacking and self.analysis.has_tests:
            yield f"There is no test of {listing(lacking)}: no combination of mean squares can be the denominator."
        if any(len(weights) > 1 for weights in denominators.values()):
            yield "A test against several mean squares is approximate, and has Satterthwaite's df."
        # Unequal counts can keep a mean square from being chi-square, unless it is the residual's.
        inexact = [
            source
            for source, weights in denominators.items()
            if len(weights) == 1 and weights != {RESIDUAL: 1} and source not in untested
        ]
        if inexact and (self.slope_columns or np.ptp(self.model.design.cell_counts)):
            cause = "covariates" if self.slope_columns else "unequal counts"
            yield f"With {cause}, the p-value for {listing(inexact)} may be only approximate."


def _tidy(weights: Weights) -> Weights:
    """A weight that is 1 but for rounding is 1, so that an exact test is shown as one."""
    return {
        source: math.copysign(1, w) if math.isclose(abs(w), 1, rel_tol=1e-12) else w for source, w in weights.items()
    }
