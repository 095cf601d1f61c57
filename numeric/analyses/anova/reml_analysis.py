"""The result of `anova(..., reml=True)`: Wald tests of the fixed terms, and all else from the same fit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

from derive.base.errors import InputError, listing, unknown
from derive.base.frozen import Frozen
from derive.base.lookup import Lookup, by_term
from derive.base.progress import working
from derive.base.remedies import call, option
from derive.display.layout import Block, Entry, Equations, Report, Table
from derive.display.result import Result
from derive.model.model import Model
from derive.model.terms import Formula
from numeric.analyses.cautions.empty_cells import empty_cell_notes
from numeric.analyses.cautions.slips import slip_warnings
from numeric.analyses.source_table import probabilities, source_table
from numeric.data.cell_data import CellData
from numeric.inference.component_queries import ComponentQueries
from numeric.inference.effects import Constraints, Effects, intercept
from numeric.inference.estimates import Estimate, shown_df
from numeric.inference.fits.fitted_model import residual_terms
from numeric.inference.fits.maximum_likelihood import LikelihoodFit
from numeric.inference.ftest import FTest, by_field
from numeric.inference.hypotheses import HYPOTHESES, Hypotheses
from numeric.inference.queries import MeansQueries
from numeric.inference.reml_effects import DDF, RemlEffects
from numeric.inference.residuals import RowFit, RowQueries, by_prediction

_TEST_FIELDS = ("df", "f", "den_df", "p")


def check_reml_options(reml: object, method: str, ddf: str | None, has_mean_square_options: bool = False) -> None:
    """Refuse options that do not go together, before any data are read."""
    if reml not in (True, False):
        raise InputError(f"{option('reml')} is True or False, not {reml!r}.")
    if not reml:
        if ddf is not None:
            raise InputError(f"{option('ddf')} is for tests at the REML estimates. Add {option('reml', True)}.")
        return
    if ddf is not None and (not isinstance(ddf, str) or ddf not in DDF):
        raise unknown("kind of denominator df", ddf, DDF)
    if method not in tuple(HYPOTHESES):
        raise InputError(
            f"Tests at the REML estimates are of {listing(HYPOTHESES, last='or')}, not {method}. Choose one as the "
            f"{option('method')}, or leave out {option('reml', True)}."
        )
    if has_mean_square_options:
        raise InputError(
            f"{option('restricted')}, {option('cell_means')} and {option('class_ms')} belong to tables of mean "
            f"squares. Leave them out with {option('reml', True)}."
        )


class RemlAnova(Frozen, Result, MeansQueries, ComponentQueries, RowQueries):
    """`df`, `f`, `den_df` and `p` are keyed by fixed term. What the data cannot give is NaN, and `notes` says why."""

    _fit: LikelihoodFit

    def __init__(self, fit: LikelihoodFit, formula: Formula, method: str, ddf: str) -> None:
        self._fit = fit
        self._formula = formula
        self.design = fit.cells.design
        self.formula = str(formula)
        self.method = method
        self.ddf = ddf
        self.sources = tuple(line.name for line in formula.lines if not line.random)
        self.minus2loglik = fit.minus2loglik
        self.converged = fit.converged
        self.iterations = fit.iterations

    @classmethod
    @working("Estimating the components")
    def of(cls, cells: CellData, formula: Formula, method: str, ddf: str | None, solver: str | None = None) -> Self:
        """A random term that is the residual under another name is left to the residual."""
        pooled = residual_terms(Model.of(cells.design, formula))
        fitted = Formula.of(formula.response, (line for line in formula.lines if line not in pooled))
        fit = LikelihoodFit(cells, Model.of(cells.design, fitted), "reml", solver)
        return cls(fit, formula, method, ddf or "satterthwaite")

    def refitted(self, responses: Sequence[CellData]) -> list[Self]:
        """The analyses of other responses on the same design and covariates. They share the design's work."""
        results = []
        for fit in self._fit.refitted(responses):
            formula = Formula.of(fit.cells.response, self._formula.lines)
            results.append(type(self)(fit, formula, self.method, self.ddf))
            vars(results[-1])["_hypotheses"] = self._hypotheses
        return results

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._fit, self._formula, self.method, self.ddf)

    @cached_property
    def _means_model(self) -> RemlEffects:
        return DDF[self.ddf](self._fit)

    @cached_property
    def _hypotheses(self) -> Hypotheses:
        return Hypotheses.of(self._fit.parameters, self.method)

    @cached_property
    @working("Testing the fixed terms")
    def _tests(self) -> dict[str, FTest[float]]:
        return {
            source: self._means_model.joint_test(rows) if len(rows) and self.converged else FTest(*[math.nan] * 3)
            for source, rows in self._hypotheses.functions.items()
        }

    @cached_property
    def df(self) -> Lookup[int]:
        """The rank of each hypothesis. A random term takes none of it."""
        return by_term({source: len(rows) for source, rows in self._hypotheses.functions.items()}, "fixed term")

    @cached_property
    def f(self) -> Lookup[float]:
        """Wald's statistic over its df. Kenward and Roger's is scaled."""
        return by_field(self._tests, "f", "fixed term")

    @cached_property
    def den_df(self) -> Lookup[float]:
        """The denominator's df, by the method `ddf`."""
        return by_field(self._tests, "den_df", "fixed term")

    @cached_property
    def p(self) -> Lookup[float]:
        """The chance of so large an F if the term has no effect."""
        return by_field(self._tests, "p", "fixed term")

    def effects(self, term: str, constraints: Constraints = "sum") -> Effects:
        """A fixed term's constants, as from a table of mean squares."""
        return Effects(self._means_model, term, constraints)

    @cached_property
    def intercept(self) -> Estimate:
        """The general mean, where each fixed term's effects sum to zero."""
        return intercept(self._means_model)

    def _fit_rows(self) -> RowFit:
        return by_prediction(self._means_model)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Assumptions and warnings."""
        fit = self._fit
        pooled = [term.name for term in self._formula.terms if term not in fit.model.terms]
        return (
            *fit.cells.notes,
            *slip_warnings(fit),
            *(f"{name} has one observation at each level, so it serves as the residual." for name in pooled),
            *(self._test_notes() if self.sources else ()),
            *empty_cell_notes(fit.model, self.method),
            *fit.method_notes(),
            *(self._means_model.boundary_notes() if self.sources and self.converged else ()),
        )

    def _test_notes(self) -> Iterator[str]:
        yield HYPOTHESES[self.method]
        yield f"The tests are Wald's, at the REML estimates, with {self._means_model.df_name}."
        yield from self._hypotheses.notes
        if lacking := [source for source in self.sources if not self.df[source]]:
            advice = f" {call('anova', method='type1', reml=True)} gives each df to the first term that can take it."
            yield (
                f"There is no test of {listing(lacking)}: the other fixed terms leave it no df."
                f"{'' if self.method == 'type1' else advice}"
            )
        untested = [source for source in self.sources if self.df[source] and math.isnan(self.p[source])]
        if untested and self.converged:
            advice = "" if self.ddf == "satterthwaite" else f" Use {option('ddf', 'satterthwaite')}."
            yield f"There is no test of {listing(untested)}: the data say too little about its error.{advice}"

    def to_dict(self) -> dict[str, Any]:
        """The tests and the components."""
        return {
            "formula": self.formula,
            "method": self.method,
            "ddf": self.ddf,
            **{name: dict(getattr(self, name)) for name in (*_TEST_FIELDS, "components", "component_se", "shares")},
            "minus2loglik": self.minus2loglik,
            "converged": self.converged,
            "iterations": self.iterations,
            "notes": list(self.notes),
        }

    def _frame(self) -> Table:
        return source_table("source", self.sources, {name: getattr(self, name) for name in _TEST_FIELDS})

    def _report(self) -> Report:
        den_df = {source: shown_df(df) for source, df in self.den_df.items()}
        tests: dict[str, Mapping[str, Entry]] = {
            "df": self.df,
            "F": self.f,
            "den. df": den_df,
            "p": probabilities(self.p),
        }
        components = {"estimate": self.components, "SE": self.component_se, "share": self.shares}
        blocks: tuple[Block, ...] = (
            *([source_table("source", self.sources, tests)] if self.sources else []),
            source_table("component", self.components, components, title="Variance components"),
            Equations((("−2 log L", self.minus2loglik),)),
        )
        return Report(f"Tests at the REML estimates ({self.method}): {self.formula}", blocks, self.notes)
