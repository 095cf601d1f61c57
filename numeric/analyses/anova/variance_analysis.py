"""`anova`, and the result that it returns. Whatever the table itself does not need is worked out on request."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

from derive.base.frozen import Frozen
from derive.base.lookup import Lookup, by_term
from derive.base.progress import working
from derive.display.layout import Report, Table
from derive.display.result import Result
from derive.methods import method_named
from derive.model.terms import Formula
from derive.results.formulas import Call
from derive.results.table import EmsTable
from numeric.analyses.anova import report
from numeric.analyses.anova.reml_analysis import RemlAnova, check_reml_options
from numeric.analyses.cautions.empty_cells import empty_cell_notes
from numeric.analyses.cautions.lost_df import lost_df_notes
from numeric.analyses.cautions.slips import slip_warnings
from numeric.analyses.source_table import TEST_HEADINGS, source_table
from numeric.data import cells_for, formula_for
from numeric.floats.conjugate import check_solver
from numeric.inference.agreement import TableEffects
from numeric.inference.component_queries import ComponentQueries
from numeric.inference.effects import Constraints, Effects, intercept
from numeric.inference.estimates import Estimate
from numeric.inference.fits.mean_squares import MeanSquareFit
from numeric.inference.ftest import by_field, combine
from numeric.inference.intervals import Intervals
from numeric.inference.queries import MeansQueries
from numeric.inference.residuals import RowFit, RowQueries, by_least_squares


@working("Analysing")
def anova(
    data: object,
    formula: str | Formula,
    method: str = "type2",
    *,
    covariates: Iterable[str] | str | None = None,
    reml: bool = False,
    ddf: str | None = None,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
    solver: str | None = None,
) -> "Anova | RemlAnova":
    """The analysis of variance of unbalanced data, with its expected mean squares, tests and variance components.

    `data` is a frame, a dict of columns, a table from `read`, or a `Summary`. `formula` is in lme4's notation, such as
    "log(gain) ~ ration + (1|sire)". A variable on its right is a factor, unless `covariates` names it.
    `method` and its options are those of `ems`.
    With `reml`, the fixed terms get Wald tests at the REML estimates; `ddf` is "satterthwaite" or "kenward-roger".
    `solver` is as in `variance_components`.
    """
    parsed = formula_for(data, formula, covariates)
    # A slip in the method's name should not wait for a large file to be read.
    check_reml_options(reml, method, ddf, restricted or (cell_means, class_ms) != ("observations", "weighted"))
    method_named(method)
    check_solver(solver, "reml" if reml else method)
    cells = cells_for(data, parsed)
    if reml:
        return RemlAnova.of(cells, parsed, method, ddf, solver)
    options = {"restricted": restricted, "cell_means": cell_means, "class_ms": class_ms, "solver": solver}
    return Anova(MeanSquareFit.of(cells, parsed, method, options))


class _Ems(EmsTable):
    """`ems[source]` is that source's row, by component."""

    def __getitem__(self, key: Hashable) -> Any:
        if isinstance(key, tuple):
            return super().__getitem__(key)
        source = self.df.resolve(key)
        return by_term({component: self[source, component] for component in self.components}, "component")


class Anova(Frozen, Result, MeansQueries, ComponentQueries, RowQueries):
    """`df`, `ss` and `ms` are keyed by source; so are `f`, `den_df` and `p`, which have no entry for the residual.

    `components` holds the estimated variance components. What the data cannot give is NaN, and `notes` says why.
    """

    _fit: MeanSquareFit

    def __init__(self, fit: MeanSquareFit) -> None:
        self._fit = fit
        self.design = fit.cells.design
        self.formula = str(replace(fit.model.formula, response=fit.cells.response))
        self.method = fit.method
        self.sources = fit.analysis.sources
        self.converged = fit.converged
        self.df, self.ss, self.ms = fit.df, fit.ss, fit.ms

    def __reduce__(self) -> tuple[object, ...]:
        return Anova, (self._fit,)

    @cached_property
    def ems(self) -> EmsTable:
        """The table that `numeric_ems` gives. Read `ems[source, component]` or `ems[source][component]`."""
        return _Ems(self._fit.analysis).remember(Call(getattr, self, ("ems",)))

    @cached_property
    def denominator(self) -> Lookup[Lookup[float] | None]:
        """What each source is tested against, as weights on the mean squares; None where nothing will serve."""
        found = self._fit.denominators
        return by_term({source: None if weights is None else by_term(weights) for source, weights in found.items()})

    @cached_property
    def f(self) -> Lookup[float]:
        """Each source's mean square over its denominator."""
        return by_field(self._fit.tests, "f")

    @cached_property
    def den_df(self) -> Lookup[float]:
        """The denominator's df: Satterthwaite's, where it combines several mean squares."""
        return by_field(self._fit.tests, "den_df")

    @cached_property
    def p(self) -> Lookup[float]:
        """The chance of so large an F if the source has no effect."""
        return by_field(self._fit.tests, "p")

    def component_ci(self, level: float = 0.95, method: str = "satterthwaite") -> Intervals:
        """Confidence limits for each component, by "satterthwaite" or by "mls", the modified large-sample method."""
        return Intervals(self._fit, level, method)

    @cached_property
    def partial_eta2(self) -> Lookup[float]:
        """Each source's sum of squares, as a share of itself and its error's: df·F/(df·F + den_df)."""
        shares = {}
        for source, weights in self._fit.denominators.items():
            error = combine(weights or {}, self.ms, self.df)
            total = self.ss[source] + (error.value * error.df if error.value else 0)
            shares[source] = float(self.ss[source] / total) if weights and total else math.nan
        return by_term(shares, "tested source")

    @cached_property
    def _means_model(self) -> TableEffects:
        return TableEffects(self._fit)

    def effects(self, term: str, constraints: Constraints = "sum") -> Effects:
        """A fixed term's constants, with their `covariance` and the `intercept`.

        `constraints` is "sum" (to zero), "weighted" (by the counts), or a list of your own that completes the rank.
        Each is a sum that is set to zero, such as {"sire": [0, 0, 1]} or {"sire": {3: 1}}, or a row of Plackett's B.
        """
        return Effects(self._means_model, term, constraints)

    @cached_property
    def intercept(self) -> Estimate:
        """The general mean, where each fixed term's effects sum to zero."""
        return intercept(self._means_model)

    def _fit_rows(self) -> RowFit:
        return by_least_squares(self._fit)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Assumptions and warnings."""
        fit = self._fit
        has_means = (fit.model.fixed or fit.model.formula.slopes) and fit.analysis.has_tests
        return (
            *fit.cells.notes,
            *slip_warnings(fit),
            *fit.method_notes(),
            *empty_cell_notes(fit.model, self.method),
            *lost_df_notes(fit),
            *fit.test_notes(),
            *fit.component_notes(),
            *(self._means_model.disagreements(fit.model.fixed) if has_means else ()),
            *(self._means_model.discarded() if has_means else ()),
        )

    def to_dict(self) -> dict[str, Any]:
        """The table, the expected mean squares without their zeros, and the components."""
        ems = {source: {u: c for u, c in self.ems[source].items() if c != 0} for source in self.sources}
        return {
            "formula": self.formula,
            "method": self.method,
            **{name: dict(getattr(self, name)) for name in (*TEST_HEADINGS, "partial_eta2")},
            "denominator": {source: weights and dict(weights) for source, weights in self.denominator.items()},
            "ems": ems,
            "components": dict(self.components),
            "shares": dict(self.shares),
            "notes": list(self.notes),
        }

    def _frame(self) -> Table:
        return source_table("source", self.sources, {name: getattr(self, name) for name in TEST_HEADINGS}, math.nan)

    def _report(self) -> Report:
        title = f"Analysis of variance ({self.method}): {self.formula}"
        return Report(title, tuple(report.blocks(self._fit, self.ems.tabulated(self.ems))), self.notes)
