"""`variance_components`, and the result that it returns."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from derive.base.errors import InputError, unknown
from derive.base.frozen import Frozen
from derive.base.lookup import Lookup, by_term
from derive.base.progress import working
from derive.base.remedies import Remedy, option
from derive.display.layout import Equations, Report, Table
from derive.display.result import Result
from derive.methods import METHODS, recipe_for
from derive.model.model import Model
from derive.model.terms import Formula
from numeric.analyses.anova.components import shares
from numeric.analyses.components.estimates import (
    Estimates,
    by_likelihood,
    by_mean_squares,
    by_minque,
    restricted_deviance,
)
from numeric.data import formula_for, summarise
from numeric.data.cells import CellData
from numeric.mixed.sigma2 import ComponentGrid

_LIKELIHOODS = ("reml", "ml")
_MINQUES = ("mivque0", "minque")
# Past this many cells, printing leaves out the standard errors that would take far longer than the estimates did.
_MAX_PRINTED_ERROR_CELLS = 20_000


@working("Estimating the components")
def variance_components(
    data: Any,
    formula: str | Formula,
    method: str = "type2",
    *,
    weights: Mapping[str, float] | None = None,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> "VarianceComponents":
    """Estimate the variance of each random term in `formula`, and of the residual.

    `method` is "reml", "ml", "mivque0", "minque", or any method of `anova`, whose other options apply as they do there.
    `weights` maps each component to a prior guess, for "minque"; they are all 1 unless given.
    """
    parsed = formula_for(data, formula)
    _check_options(method, weights, restricted or (cell_means, class_ms) != ("observations", "weighted"))
    cells = summarise(data, parsed.response, parsed.factors)
    model = Model.of(cells.design, parsed, restricted)
    if method in _LIKELIHOODS:
        estimates = by_likelihood(cells, model, method)
    elif method == "minque":
        given = dict.fromkeys(model.components, 1) if weights is None else weights
        estimates = by_minque(cells, model, ComponentGrid.point(given, model.components, "weights"))
    elif method == "mivque0":
        estimates = by_minque(cells, model, None)
    else:
        estimates = by_mean_squares(cells, model, method, {"cell_means": cell_means, "class_ms": class_ms})
    return VarianceComponents(cells, model, method, estimates)


def _check_options(method: str, weights: Any, has_anova_options: bool) -> None:
    own = (*_LIKELIHOODS, *_MINQUES)
    if method not in own:
        if str(method).startswith("henderson"):
            # The engine explains which of its methods each of Henderson's is.
            recipe_for(method)
        if method not in tuple(METHODS):
            raise unknown("method", method, (*own, *METHODS))
    elif has_anova_options:
        raise InputError(
            f"{option('restricted')}, {option('cell_means')} and {option('class_ms')} belong to the methods of "
            f"anova. Leave them out for {method}."
        )
    if weights is not None and method != "minque":
        raise InputError(
            f"{option('weights')} are the prior guesses of {option('method', 'minque')}. Leave them out for {method}."
        )


class VarianceComponents(Frozen, Result):
    """`components` holds the estimates. `converged` and `iterations` tell how REML's or ML's search ended."""

    def __init__(self, cells: CellData, model: Model, method: str, estimates: Estimates) -> None:
        self._cells, self._model, self._estimates = cells, model, estimates
        self.design = cells.design
        self.formula = str(model.formula)
        self.method = method
        self.components = by_term(dict(zip(model.components, estimates.values.tolist(), strict=True)), "component")
        self.shares = by_term(shares(self.components), "component")
        self.converged = estimates.converged
        self.iterations = estimates.iterations
        self.notes = (*cells.notes, *estimates.notes)

    @cached_property
    @working("Working out standard errors")
    def component_se(self) -> Lookup[float]:
        """From the expected information under REML and ML; otherwise the exact variance, taken at the estimates."""
        return by_term(dict(zip(self.components, self._estimates.errors().tolist(), strict=True)), "component")

    @cached_property
    def minus2loglik(self) -> float:
        """−2 log L under ML. Under every other method it is the REML criterion, and NaN at a negative estimate."""
        own = self._estimates.minus2loglik
        return restricted_deviance(self._cells, self._model, self._estimates.values) if own is None else own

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
        rows = tuple((name, *(column[name] for column in columns.values())) for name in self.components)
        table = Table(("component", *columns), rows)
        title = f"Variance components by {self.method}: {self.formula}"
        if self.method in _LIKELIHOODS:
            return Report(title, (table, Equations((("−2 log L", self.minus2loglik),))), notes)
        return Report(title, (table,), notes)
