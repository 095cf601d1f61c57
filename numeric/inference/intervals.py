"""Confidence intervals for variance components, each of which is a combination of mean squares."""

import math
from collections.abc import Iterator

import numpy as np

from derive.base.errors import InputError, listing, unknown
from derive.base.lookup import term_spelling
from derive.base.remedies import Remedy, option
from derive.display.layout import Table
from numeric.floats.matrix import Floats
from numeric.inference.chi_squares import Interval
from numeric.inference.estimates import Fields, KeyedResult, percent, probability, table
from numeric.inference.fits.fitted_model import FittedModel
from numeric.inference.fits.maximum_likelihood import LikelihoodFit
from numeric.inference.fits.mean_squares import MeanSquareFit

INTERVAL_NAMES = {"satterthwaite": "Satterthwaite", "mls": "modified large-sample"}
# On fewer df than this, Satterthwaite's interval for a combination of mean squares covers clearly less than it says.
FEW_DF = 30


def limits(fit: FittedModel, component: str, level: float, method: str) -> Interval:
    """One component's interval. It stays at 0 or above where the estimates must."""
    if not _has_intervals(fit) or not fit.chi_squares:
        return Interval(math.nan, math.nan)
    weights, tail = _picking(fit, component), (1 - level) / 2
    if method == "satterthwaite":
        return fit.chi_squares.satterthwaite(weights, tail)
    found = fit.chi_squares.modified_large_sample(weights, tail)
    return Interval(*np.maximum(found, 0).tolist()) if isinstance(fit, LikelihoodFit) else found


def _picking(fit: FittedModel, component: str) -> Floats:
    return np.array([float(other == component) for other in fit.components])


def _has_intervals(fit: FittedModel) -> bool:
    return isinstance(fit, LikelihoodFit) or (isinstance(fit, MeanSquareFit) and fit.analysis.has_tests)


class Intervals(KeyedResult[Interval]):
    """Maps each component to its limits, `(lower, upper)`."""

    _record = Interval
    _name = "component_ci"

    def __init__(self, fit: FittedModel, level: float, method: str) -> None:
        level = probability(level, "level", 0.95)
        if not isinstance(method, str) or method not in INTERVAL_NAMES:
            raise unknown("kind of interval", method, INTERVAL_NAMES)
        if not _has_intervals(fit):
            raise InputError(
                f"{fit.method} has no intervals, as its forms are not sums of squares. "
                f"Use {Remedy('component_se', '--format json for their standard errors')}, or {option('estimate')} "
                "for an approximate interval; or analyse by type1, type2, type3 or unweighted."
            )
        found = {component: limits(fit, component, level, method) for component in fit.components}
        fields = dict(zip(Interval._fields, np.transpose(list(found.values())), strict=True))
        title = f"Variance components ({fit.method}), with {percent(level)} {INTERVAL_NAMES[method]} intervals"
        notes = list(_notes(fit, found, method))
        super().__init__(title, ["component"], list(found), fields, notes, term_spelling, "component")
        self._fit = fit

    def _columns(self) -> Fields:
        fit = self._fit
        columns = {"estimate": fit.components, "se": fit.component_se, "share": fit.shares}
        return {name: np.array(list(values.values())) for name, values in columns.items()} | dict(self._fields)

    def _frame(self) -> Table:
        return table(self._stub, self._keys, self._columns())

    def _table(self) -> Table:
        return table(self._stub, self._keys, self._columns(), ("estimate", "se", "lower", "upper", "share"))


def assumption_notes(fit: FittedModel, is_matched: bool = False) -> Iterator[str]:
    if isinstance(fit, MeanSquareFit) and fit.analysis.has_tests:
        matched = " on the df that their variances imply" if is_matched else ""
        yield (
            f"The intervals assume normality, and take the mean squares as independent and chi-square{matched}, "
            "which with unequal counts is approximate."
        )
        return
    yield (
        f"The intervals assume normality. They take the {fit.method} estimates as combinations of independent mean "
        "squares that have the same covariance, which with unequal counts is approximate."
    )
    if fit.method == "ml":
        yield f"ML's estimates are biased down, so its intervals cover too seldom. Use {option('method', 'reml')}."


def _notes(fit: FittedModel, found: dict[str, Interval], method: str) -> Iterator[str]:
    yield from assumption_notes(fit)
    if not (squares := fit.chi_squares):
        yield "There are no intervals, as there are no estimates to rest them on. The analysis's own notes say why."
    elif method == "satterthwaite":
        better = Remedy('method="mls"', "--intervals mls")
        weights = {u: _picking(fit, u) for u, value in fit.components.items() if value > 0}
        df = {u: float(squares.combination(row).df) for u, row in weights.items() if not squares.is_one_square(row)}
        if few := [f"{u} ({count:.3g} df)" for u, count in df.items() if count < FEW_DF]:
            yield (
                "Where a mean square is subtracted and the df are few, Satterthwaite's interval can cover less often "
                f"than it says: here for {listing(few)}. The modified large-sample one covers better: use {better}."
            )
        if lacking := [component for component, value in fit.components.items() if value <= 0]:
            yield f"There is no interval for {listing(lacking)}, as it needs a positive estimate. Use {better}."
        # Below one df the lower limit is close to the estimate, or past it, and the upper one is astronomical.
        if weak := [u for u, count in df.items() if count < 1]:
            yield f"The interval for {listing(weak)} rests on less than one df, and says little. Use {better}."
    elif any(interval.lower < 0 for interval in found.values()):
        yield "A limit below zero is kept as it is. For the variance itself, read it as zero."
    yield from fit.component_notes()
