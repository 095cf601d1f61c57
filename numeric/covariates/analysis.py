"""One method on a design with covariates: the moments of its sums of squares."""

from collections.abc import Iterator, Sequence
from typing import NoReturn, cast

import numpy as np

from derive.base.errors import InputError, listing
from derive.base.remedies import option
from derive.engine.moments import FormMoments
from derive.engine.recipe import Method, Space
from derive.engine.space import LevelSpace
from derive.model.terms import Slope, Term
from numeric.covariates.columns import SlopeColumns
from numeric.covariates.forms import AdjustedForm
from numeric.covariates.space import CovariateSpace
from numeric.covariates.spans import SPANNED, squared_lengths
from numeric.data.cell_data import CellData
from numeric.data.covariates import Covariates

_METHODS = ("type1", "type2", "type3")
_NO_FORMULA = "With covariates a mean square is no function of the cell means alone, so it has no formula in them."


def require_adjustable(method: Method) -> None:
    if method.name not in _METHODS:
        raise InputError(
            f"{method} works from the means or totals of classes, which it cannot adjust for covariates. "
            f"Use {option('method', 'type2')}, or type1 or type3."
        )


class CovariateAnalysis(FormMoments):
    """It depends on the design and the covariates, and serves any response."""

    forms: dict[str, AdjustedForm]

    def __init__(self, space: LevelSpace, covariates: Covariates, method: Method) -> None:
        require_adjustable(method)
        self.design = space.model.design
        self.columns = SlopeColumns(space.model, covariates)
        self.spans = CovariateSpace(self.columns, space)
        super().__init__(cast(Space, self.spans), method)
        self.slope_notes = (*self._confounding_notes(), *self._origin_notes())
        self.notes += self.slope_notes

    def _fixed_terms(self, source: str) -> tuple[str, ...]:
        form = self.forms[source]
        return tuple(line.name for line in self.model.fixed if form.df and self._involves(source, line))

    def _involves(self, source: str, line: Term) -> bool:
        """Whether the source's form sees the line's columns, which one combination drawn at random will show."""
        form, columns = self.forms[source], self.columns
        if line.name == source or form.smaller.has(line):
            return line.name == source
        classes = columns.classes(line)
        effects = np.random.default_rng(0).normal(size=(classes.size, 1))
        probes = [columns.stacked(effects[classes.codes])]
        if isinstance(line, Slope):
            probes.append(columns.stacked(columns.on_cells(line) @ effects, columns.on_within_rows(line) @ effects))
        vectors = np.hstack(probes)
        return bool(np.any(squared_lengths(form.project(vectors)) > SPANNED * squared_lengths(vectors)))

    def adjusted_squares(self, cells: CellData) -> dict[str, float]:
        """Each source's sum of squares."""
        within, left = self.columns.within_response(cells)
        values = np.append(cells.means, within)
        return {source: form.value(values, float(left)) for source, form in self.forms.items()}

    def _confounding_notes(self) -> Iterator[str]:
        """Name each slope that has fewer df beside the fixed terms than it has in a design that shows them all."""
        fixed = self.columns.model.fixed
        slopes = sorted(self.formula.slopes, key=lambda slope: self.columns.classes(slope).size)
        whole = self.spans.span(self.model.terms).basis.shape[1]
        if whole == self._rank(slopes):
            return
        lost = 0
        for count, slope in enumerate(slopes, 1):
            lacking = self._rank(slopes[:count]) - self.spans.span([*fixed, *slopes[:count]]).basis.shape[1] - lost
            if lacking > 0:
                lost += lacking
                holders = [t for t in fixed if self.columns.is_constant_in(slope.covariate, self.model.classes(t))]
                cause = (
                    f"{slope.covariate} is constant within each level of {holders[0].name}"
                    if holders
                    else f"{slope.covariate} is constant at some level, or is determined by the other terms"
                )
                yield (
                    f"Warning: {slope.name} is collinear with other fixed terms, with which it shares {lacking:,} df: "
                    f"{cause}. What they share is not estimable. Leave out one of them."
                )

    def _rank(self, slopes: Sequence[Slope]) -> int:
        """The number of distinct slopes in these lines."""
        names = {slope.covariate for slope in slopes}
        fits = (self.spans.of_classes.fit([Term(s.factors) for s in slopes if s.covariate == name]) for name in names)
        return sum(fit.rank for fit in fits)

    def _origin_notes(self) -> Iterator[str]:
        model = self.model
        for slope in self.formula.slopes if self.method == "type3" else ():
            within = [
                t for t in model.terms if model.contains(slope, t) and getattr(t, "covariate", "") != slope.covariate
            ]
            if within:
                zeros = [name for name in slope.variables if name not in slope.factors]
                where = f"{zeros[0]} is" if len(zeros) == 1 else f"the rest of {listing(zeros)} are"
                yield (
                    f"With {slope.name} in the model, Type III tests {listing(t.name for t in within)} where {where} "
                    "0, as in SAS and R. To test at another value, subtract it from the covariate."
                )

    def form(self, source: str) -> NoReturn:
        raise InputError(_NO_FORMULA)

    def q(self, source: str) -> NoReturn:
        raise InputError(_NO_FORMULA)

    def uncorrected(self, factors: frozenset[str] | None) -> dict[str, float]:
        return self._by_component(lambda kernel: self.spans.of_classes.uncorrected(factors, kernel))
