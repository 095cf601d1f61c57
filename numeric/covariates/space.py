"""The sums of squares that the recipes of Types I to III ask for, in a model with covariates."""

from collections.abc import Iterable

import numpy as np
from scipy import linalg

from derive.engine.fit import Fit
from derive.engine.space import LevelSpace
from derive.model.terms import Slope, Term
from numeric.covariates.columns import SlopeColumns
from numeric.covariates.forms import AdjustedForm
from numeric.covariates.model import CovariateModel
from numeric.covariates.spans import Span, orthonormal, squared_lengths
from numeric.floats.matrix import Floats


class CovariateSpace:
    """`of_classes` is the engine's space for the class terms alone."""

    def __init__(self, columns: SlopeColumns, of_classes: LevelSpace) -> None:
        self.columns = columns
        self.model = CovariateModel.having(columns)
        self.of_classes = of_classes
        self.algebra, self.kernels = self.of_classes.algebra, self.of_classes.kernels
        self._spans: dict[tuple[Fit, frozenset[Slope]], Span] = {}

    def span(self, lines: Iterable[Term]) -> Span:
        """The fit of the mean and these lines, made once."""
        terms, slopes = _split(lines)
        key = self.of_classes.fit(terms), frozenset(slopes)
        if key not in self._spans:
            self._spans[key] = Span.of(self.columns, key[0]).with_slopes(slopes)
        return self._spans[key]

    def reduction(self, term: Term, given: Iterable[Term]) -> AdjustedForm:
        others = list(given)
        return AdjustedForm(self.span([*others, term]), self.span(others))

    def residual(self, terms: Iterable[Term]) -> AdjustedForm:
        return AdjustedForm(None, self.span(terms))

    def hypothesis(self, term: Term) -> AdjustedForm:
        """As in SAS, a slope contains only other slopes of its covariate, so a factor is tested where x is 0.

        The hypothesis leaves the other lines, and those functions of the containing lines that are estimable beside
        this one. With C the containing columns and R the residuals of the rest, they span C·C'RC.
        """
        covariate = term.covariate if isinstance(term, Slope) else None
        terms, slopes = _split(self.model.containing(term))
        slopes = [slope for slope in slopes if slope.covariate == covariate]
        others = [line for line in self.model.terms if line not in (term, *terms, *slopes)]
        whole, null = self.span(self.model.terms), self.span(others)
        if not terms and not slopes:
            return AdjustedForm(whole, null)
        beside = self.span([*others, term])
        if covariate is None and whole.basis.shape[1] == beside.basis.shape[1]:
            # The containing terms take no df from the slopes, so the hypothesis is the one without covariates.
            without = Span.of(self.columns, whole.fit, self.of_classes.hypothesis(term))
            return AdjustedForm(whole, without.with_slopes(self.model.formula.slopes))
        if slopes:
            vectors = self.columns.centred(slopes)
            if not all(map(beside.is_centred_alike, slopes)):
                vectors += self.columns.indicators(slopes) * self.columns.shifts(slopes)
            null = null.with_slopes(slopes, _estimable(beside, vectors))
            beside = self.span([*others, term, *slopes])
        if terms:
            vectors = self.columns.indicators(terms)
            null = null.with_columns(vectors @ _estimable(beside, vectors))
        return AdjustedForm(whole, null)


def _split(lines: Iterable[Term]) -> tuple[list[Term], list[Slope]]:
    given = list(lines)
    return [line for line in given if not isinstance(line, Slope)], [line for line in given if isinstance(line, Slope)]


def _estimable(span: Span, vectors: Floats) -> Floats:
    """An orthonormal basis of the estimable functions of these columns' coefficients, once the span is swept out."""
    residuals = span.residuals(vectors)
    functions = residuals.T @ orthonormal(residuals, squared_lengths(vectors)).basis
    return linalg.qr(functions, mode="economic")[0] if functions.size else np.zeros(functions.shape)
