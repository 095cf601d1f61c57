"""`variance_components`, and the result that it returns."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from derive.base.errors import InputError, unknown
from derive.base.frozen import Frozen
from derive.base.lookup import Lookup
from derive.base.progress import working
from derive.base.remedies import Remedy, option
from derive.display.layout import Equations, Report
from derive.display.result import Result
from derive.methods import METHODS, method_named
from derive.model.model import Model
from derive.model.terms import Formula
from numeric.analyses.cautions.slips import slip_warnings
from numeric.analyses.source_table import source_table
from numeric.data import cells_for, formula_for
from numeric.floats.conjugate import check_solver
from numeric.inference.component_queries import ComponentQueries
from numeric.inference.fits.fitted_model import FittedModel
from numeric.inference.fits.maximum_likelihood import LikelihoodFit
from numeric.inference.fits.mean_squares import MeanSquareFit
from numeric.inference.fits.minque_fit import MinqueFit
from numeric.mixed.sigma2 import ComponentGrid

_LIKELIHOODS = ("reml", "ml")
_MINQUES = ("mivque0", "minque")
# Past this many cells, printing leaves out the standard errors that would take far longer than the estimates did.
_MAX_PRINTED_ERROR_CELLS = 20_000


@working("Estimating the components")
def variance_components(
    data: object,
    formula: str | Formula,
    method: str = "type2",
    *,
    covariates: Iterable[str] | str | None = None,
    weights: Mapping[str, float] | None = None,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
    solver: str | None = None,
) -> "VarianceComponents":
    """Estimate the variance of each random term in `formula`, and of the residual.

    `method` is "reml", "ml", "mivque0", "minque", or any method of `anova`, whose other options apply as they do there.
    `weights` maps each component to a prior guess, for "minque"; they are all 1 unless given.
    `solver` is "direct", or for reml, ml, type1, type2 and henderson1 "iterative"; by size unless given.
    """
    parsed = formula_for(data, formula, covariates)
    _check_options(method, weights, restricted or (cell_means, class_ms) != ("observations", "weighted"))
    check_solver(solver, method)
    cells = cells_for(data, parsed)
    if method not in (*_LIKELIHOODS, *_MINQUES):
        options = {"restricted": restricted, "cell_means": cell_means, "class_ms": class_ms, "solver": solver}
        return VarianceComponents(MeanSquareFit.of(cells, parsed, method, options))
    model = Model.of(cells.design, parsed)
    if method in _LIKELIHOODS:
        return VarianceComponents(LikelihoodFit(cells, model, method, solver))
    given = dict.fromkeys(model.components, 1) if weights is None else weights
    priors = ComponentGrid.point(given, model.components, "weights") if method == "minque" else None
    return VarianceComponents(MinqueFit(cells, model, priors))


def _check_options(method: str, weights: object, has_anova_options: bool) -> None:
    others = (*_LIKELIHOODS, *_MINQUES)
    if method not in others:
        if str(method).startswith("henderson"):
            # The engine explains which of its methods each of Henderson's is.
            method_named(method)
        if method not in tuple(METHODS):
            raise unknown("method", method, (*others, *METHODS))
    elif has_anova_options:
        raise InputError(
            f"{option('restricted')}, {option('cell_means')} and {option('class_ms')} belong to the methods of "
            f"anova. Leave them out for {method}."
        )
    if weights is not None and method != "minque":
        raise InputError(
            f"{option('weights')} are the prior guesses of {option('method', 'minque')}. Leave them out for {method}."
        )


class VarianceComponents(Frozen, Result, ComponentQueries):
    """`components` holds the estimates. `converged` and `iterations` tell how REML's or ML's search ended."""

    def __init__(self, fit: FittedModel) -> None:
        self._fit = fit
        self.design = fit.cells.design
        self.formula = str(fit.model.formula)
        self.method = fit.method
        self.converged = fit.converged
        self.iterations = fit.iterations

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Assumptions and warnings."""
        fit = self._fit
        return (*fit.cells.notes, *slip_warnings(fit), *fit.method_notes(), *fit.component_notes())

    @cached_property
    def component_se(self) -> Lookup[float]:
        """From the expected information under REML and ML; otherwise the exact variance, taken at the estimates."""
        return self._fit.component_se

    @property
    def minus2loglik(self) -> float:
        """−2 log L under ML. Under every other method it is the REML criterion, and NaN at a negative estimate."""
        return self._fit.minus2loglik

    @property
    def _why_no_errors(self) -> str | None:
        """The note that stands in for the standard errors, where they are not printed."""
        is_cheap = self.method in _LIKELIHOODS or len(self.design.codes) <= _MAX_PRINTED_ERROR_CELLS
        if not is_cheap and "component_se" not in vars(self):
            where = Remedy("`component_se`", "the output of --format json")
            return f"The design is large, so standard errors are worked out on request: see {where}."
        try:
            _ = self.component_se
        except InputError as error:
            return f"There are no standard errors. {error}"
        return None

    def to_dict(self) -> dict[str, Any]:
        """It has the standard errors where printing does, and −2 log L under REML and ML."""
        return {
            "formula": self.formula,
            "method": self.method,
            "components": dict(self.components),
            **({} if self._why_no_errors else {"component_se": dict(self.component_se)}),
            "shares": dict(self.shares),
            **({"minus2loglik": self.minus2loglik} if self.method in _LIKELIHOODS else {}),
            **({"solver": self.solver, "monte_carlo_se": dict(self.monte_carlo_se)} if self.solver != "direct" else {}),
            "converged": self.converged,
            "iterations": self.iterations,
            "notes": list(self.notes),
        }

    def _report(self) -> Report:
        columns, notes = {"estimate": self.components}, self.notes
        if reason := self._why_no_errors:
            notes = (*notes, reason)
        else:
            columns["SE"] = self.component_se
            if self.method not in _LIKELIHOODS and any(map(math.isnan, self.component_se.values())):
                notes = (*notes, "A standard error is NaN where negative or missing estimates leave it undefined.")
        columns["share"] = self.shares
        table = source_table("component", self.components, columns)
        title = f"Variance components by {self.method}: {self.formula}"
        if self.method in _LIKELIHOODS:
            return Report(title, (table, Equations((("−2 log L", self.minus2loglik),))), notes)
        return Report(title, (table,), notes)
