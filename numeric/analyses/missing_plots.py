"""Least-squares values for missing plots, and what analysing the filled table does to the sums of squares."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from derive.base.errors import InputError, cell_text, listing
from derive.base.frozen import Frozen
from derive.base.lookup import Lookup, by_term, label_spelling
from derive.base.partitions import Codes
from derive.display.layout import Entry, Report, Table
from derive.display.result import Result
from derive.frames.cells import rows_left_out
from derive.methods import method_named
from derive.model.design import Design
from derive.model.terms import RESIDUAL, Formula
from numeric.analyses.anova import Anova
from numeric.analyses.source_table import probabilities, source_table
from numeric.data import Observations, formula_for, observations
from numeric.data.cell_data import CellData
from numeric.data.group_moments import mean_and_squares
from numeric.floats.algebra import FloatAlgebra
from numeric.floats.matrix import Floats
from numeric.inference.estimates import labelled
from numeric.inference.fits.mean_squares import MeanSquareFit
from numeric.inference.ftest import by_field, f_tests, mean_squares
from numeric.inference.linear import Parameters
from numeric.inference.reference_grid import Points


def fill_missing(data: object, formula: str | Formula, method: str = "type2") -> "Filled":
    """The least-squares value for each row whose response is blank, keyed by its levels in the formula's order.

    The result also holds the `exact` analysis of the observed rows, and that of the `filled` table, both by `method`.
    """
    parsed = formula_for(data, formula)
    method_named(method)
    if not parsed.factors:
        raise InputError(
            'A missing plot is known by its levels, so the formula needs a factor, as in "y ~ block + trt".'
        )
    return Filled(observations(data, parsed.response, parsed.factors), parsed, method)


@dataclass(frozen=True)
class FilledAnalysis:
    """The analysis of a table with its values put in, by source. The residual has lost one df for each value."""

    df: Lookup[int]
    ss: Lookup[float]
    f: Lookup[float]
    p: Lookup[float]


class Filled(Frozen, Result, Lookup[float]):
    """Maps the levels of each missing plot to its value, which is NaN where the other plots do not determine it.

    `bias` is each source's sum of squares in the `filled` table, less that in the `exact` analysis.
    """

    def __init__(self, rows: Observations, formula: Formula, method: str) -> None:
        is_blank = np.isnan(rows.values)
        blanks, places = np.unique(rows.cells[is_blank], return_inverse=True)
        exact = _analyse(rows, rows.values, formula, method)
        self.exact = Anova(exact)
        self._response = rows.response
        values = _fitted(exact, rows.design, blanks) if len(blanks) else np.zeros(0)
        completed = rows.values.copy()
        completed[is_blank] = values[places]
        self.filled = _filled_table(_analyse(rows, completed, formula, method), int(np.isfinite(values[places]).sum()))
        self.bias = by_term({source: self._bias(source) for source in self.exact.sources})
        cells = map(rows.design.cell_at, rows.design.codes[blanks].tolist())
        keys = (cell if len(cell) > 1 else cell[0] for cell in cells)
        Lookup.__init__(
            self, dict(zip(keys, (rows.centre + values).tolist(), strict=True)), label_spelling, "missing plot"
        )
        self.notes = (*self._fill_notes(formula), *self.exact.notes)

    def _bias(self, source: str) -> float:
        return FloatAlgebra().total([self.filled.ss[source], -self.exact.ss[source]])

    def _fill_notes(self, formula: Formula) -> Iterator[str]:
        if not self:
            yield "No response is blank, so there is nothing to fill. Give each missing plot a row with a blank."
            return
        yield (
            "The values leave the residual sum of squares as it is, and the residual loses one df for each. "
            "The filled table overstates a term that is adjusted for all the others, so test with the exact analysis."
        )
        if any(term.random for term in formula.terms):
            yield "The values come from a fit with every term taken as fixed."
        if lacking := [cell_text(cell) for *cell, value in self._frame().rows if math.isnan(value)]:
            yield (
                f"Not estimable, and left out of the filled table: {listing(lacking)}. The other plots do not "
                "determine the model there. Drop an interaction, or leave out a level that has no data."
            )

    def to_dict(self) -> dict[str, Any]:
        return {
            "factors": list(self.exact.design.factors),
            "missing_values": [list(row) for row in self._frame().rows],
            "exact": self.exact.to_dict(),
            "filled": {name: dict(values) for name, values in vars(self.filled).items()},
            "bias": dict(self.bias),
            "notes": list(self.notes),
        }

    def _frame(self) -> Table:
        factors = self.exact.design.factors
        rows = tuple((*(key if len(factors) > 1 else (key,)), value) for key, value in self.items())
        return Table((*factors, self._response), rows, len(factors))

    def _report(self) -> Report:
        exact, filled, frame = self.exact, self.filled, self._frame()
        values = Table(frame.header, tuple((*map(str, row[:-1]), row[-1]) for row in frame.rows), frame.stub)
        columns: dict[str, Mapping[str, Entry]] = {
            "df": exact.df,
            "exact SS": exact.ss,
            "filled SS": filled.ss,
            "bias": self.bias,
        }
        columns |= {"exact F": exact.f, "filled F": filled.f}
        columns |= {"exact p": probabilities(exact.p), "filled p": probabilities(filled.p)}
        title = f"The exact analysis and the filled table's ({exact.method})"
        both = source_table("source", exact.sources, columns, title=title)
        blocks = (labelled(values, np.array(list(self.values()), float)), both)
        return Report(f"Missing plots: {exact.formula}", blocks, self.notes)


def _analyse(rows: Observations, values: Floats, formula: Formula, method: str) -> MeanSquareFit:
    """The analysis of the rows that have a value, on the cells and levels that they use."""
    used = ~np.isnan(values)
    occupied, cells, counts = np.unique(rows.cells[used], return_inverse=True, return_counts=True)
    present, codes = zip(*(np.unique(axis, return_inverse=True) for axis in rows.design.codes[occupied].T), strict=True)
    levels = [[labels[place] for place in places] for labels, places in zip(rows.levels, present, strict=True)]
    notes = (*rows_left_out(int(np.count_nonzero(~used)), f"no value of {rows.response}"), *rows.notes)
    design = Design.from_cells(rows.design.factors, levels, np.transpose(codes), counts, notes)
    means, squares = mean_and_squares(cells, values[used], counts)
    data = CellData(design, rows.response, rows.centre, means, float(squares.sum()), notes, cells, values[used])
    return MeanSquareFit.of(data, formula, method)


def _fitted(exact: MeanSquareFit, whole: Design, cells: Codes) -> Floats:
    """The fitted values, less the centre, at some cells of the design that includes the blank rows."""
    codes = {}
    for axis, (factor, known) in enumerate(zip(whole.factors, exact.cells.design.level_positions, strict=True)):
        positions = np.array([known.get(str(label), len(known)) for label in whole.levels[axis]])
        codes[factor] = positions[whole.codes[cells, axis]]
    parameters = Parameters(exact.space, exact.model.terms)
    functions = parameters.at(Points(codes, np.ones(len(cells))))
    values = functions.matrix @ parameters.solution(exact.cells.means)
    return np.where(functions.estimable, values, np.nan)


def _filled_table(naive: MeanSquareFit, values: int) -> FilledAnalysis:
    df = {**naive.df, RESIDUAL: naive.df[RESIDUAL] - values}
    tests = f_tests(naive.denominators, mean_squares(naive.ss, df), df)
    return FilledAnalysis(by_term(df), naive.ss, by_field(tests, "f"), by_field(tests, "p"))
