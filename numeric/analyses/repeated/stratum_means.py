"""The errors of means and contrasts of repeated measures, each from the strata that it lies in.

A function has weights w_g on the measurements of group g, which has n_g subjects. With P_s the projection on stratum s,
its variance is Σ_s MS_s · Σ_g |P_s·w_g|²/n_g. So a contrast within one stratum has the error that the table uses.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from derive.base.remedies import call
from derive.engine.space import LevelSpace
from derive.model.design import Design
from derive.model.model import Model
from derive.model.terms import Formula, Term
from numeric.analyses.repeated.strata import scores_by_stratum
from numeric.analyses.repeated.subjects import Factors, Subjects, subsets
from numeric.data.cell_data import CellData
from numeric.floats.algebra import CANCELLATION, FloatAlgebra
from numeric.floats.matrix import Floats
from numeric.inference.agreement import disagreement, weighting_reason
from numeric.inference.fits.fitted_model import Parts
from numeric.inference.ftest import combine
from numeric.inference.linear import Functions, Parameters, require_room
from numeric.inference.means_model import MeansModel


class ErrorLine(NamedTuple):
    """A stratum's line of the table."""

    name: str
    ms: float
    df: int


class StratumMeans(MeansModel):
    """The full factorial of the between and within factors. `errors` is keyed by each stratum's within factors."""

    def __init__(self, subjects: Subjects, errors: Mapping[Factors, ErrorLine], method: str) -> None:
        cells = _group_means(subjects)
        formula = Formula(None, tuple(map(Term, subsets(cells.design.factors)[1:])))
        super().__init__(Parameters(LevelSpace(Model(cells.design, formula), FloatAlgebra()), formula.terms), cells)
        self._subjects, self._errors, self._method = subjects, errors, method
        self._ms = {line.name: line.ms for line in errors.values()}
        self._df = {line.name: line.df or np.nan for line in errors.values()}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._subjects, self._errors, self._method)

    def parts(self, functions: Functions, full: bool = False) -> Parts:
        design, subjects, count = self.model.design, self._subjects, len(functions)
        require_room(count, len(design.codes))
        # The model is saturated, so a function's coefficients on the finest term are its weights on the cells.
        finest = self.parameters.spans[self.model.fixed[-1]]
        weights = functions.matrix[:, finest].toarray() / np.sqrt(design.cell_counts)
        parts = {}
        for within, scores in scores_by_stratum(weights.reshape(-1, *subjects.shape), subjects.within):
            rows = scores.reshape(count, -1)
            parts[self._errors[within].name] = rows @ rows.T if full else np.sum(rows**2, axis=1)
        return parts

    def variance(self, parts: Parts) -> Floats:
        return np.sum([self._ms[name] * part for name, part in parts.items()], axis=0)

    def unit_variance(self, parts: Parts) -> Floats:
        return np.sum(list(parts.values()), axis=0)

    def standard_errors(self, parts: Parts) -> Floats:
        return super().standard_errors(self._without_rounding(parts))

    def df(self, parts: Parts) -> Floats:
        return combine(self._without_rounding(parts), self._ms, self._df).whole_df

    def _without_rounding(self, parts: Parts) -> Parts:
        noise = CANCELLATION * self.unit_variance(parts)
        return {name: np.where(part > noise, part, 0.0) for name, part in parts.items()}

    def notes(self, factors: Sequence[str]) -> Iterator[str]:
        yield (
            "Each estimate has the error of the strata that it lies in, as in the table, and Satterthwaite's df where "
            "there are several. That assumes sphericity."
        )
        yield from self.disagreements([term for term in self.model.fixed if term.factor_set == set(factors)])

    def disagreements(self, terms: Sequence[Term]) -> Iterator[str]:
        """An effect that is averaged over groups is tested differently, unless the table weights them equally too."""
        design = self.model.design
        is_crossed = not any(self.grid.parents.values())
        if is_crossed and (self._method == "type3" or not np.ptp(design.cell_counts)):
            return
        groups = design.partition(self._subjects.between)
        if averaged := [term for term in terms if not self.model.classes(term).refines(groups)]:
            remedy = call("repeated_measures", method="type3") if is_crossed else None
            yield disagreement(averaged, [weighting_reason(self._method)], remedy, is_sure=is_crossed)


def _group_means(subjects: Subjects) -> CellData:
    """The mean of each group at each measurement."""
    rows, factors = subjects.rows, (*subjects.between, *subjects.within)
    cells = rows.design.partition(factors)
    axes = [rows.design.factors.index(factor) for factor in factors]
    is_seen = ~np.isnan(rows.values)
    codes = cells.codes[rows.cells[is_seen]]
    counts = np.bincount(codes)
    levels = [rows.design.levels[axis] for axis in axes]
    design = Design.from_cells(factors, levels, rows.design.codes[cells.members][:, axes], counts)
    return CellData(design, rows.response, rows.centre, np.bincount(codes, rows.values[is_seen]) / counts, 0.0)
