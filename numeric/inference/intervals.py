"""Confidence intervals for variance components, each of which is a combination of mean squares."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import special

from derive.base.errors import InputError, listing, unknown
from derive.base.lookup import term_spelling
from derive.base.remedies import Remedy
from derive.display.layout import Table
from numeric.inference.estimates import Fields, KeyedResult, percent, probability, table
from numeric.inference.fits.mean_squares import MeanSquareFit
from numeric.inference.ftest import combine


class Interval(NamedTuple):
    """Confidence limits. Both are NaN where there is no interval."""

    lower: float
    upper: float


class _Summand(NamedTuple):
    """The size of one term, weight · MS, of a combination, and its df."""

    size: float
    df: float

    def below(self, tail: float) -> float:
        """How far below the size its exact lower limit lies, as a share of it: Graybill and Wang's G."""
        return float(1 - self.df / special.chdtri(self.df, tail))

    def above(self, tail: float) -> float:
        """The same for the upper limit: their H."""
        return float(self.df / special.chdtri(self.df, 1 - tail) - 1)


def _satterthwaite(value: float, df: float, tail: float) -> Interval:
    # On a small fraction of one df, a quantile underflows and the limit is infinite.
    with np.errstate(divide="ignore", over="ignore"):
        return Interval(*(float(value * (df / special.chdtri(df, area))) for area in (tail, 1 - tail)))


def _modified_large_sample(value: float, terms: Sequence[tuple[float, float]], tail: float) -> Interval:
    """Graybill and Wang's interval for a sum, and that of Ting and others (1990) where some terms are subtracted."""
    unit = max(abs(term) for term, _ in terms)
    if not unit:
        return Interval(math.nan, math.nan)
    plus, minus = ([_Summand(sign * term / unit, df) for term, df in terms if sign * term > 0] for sign in (1, -1))
    return Interval(value - unit * _reach(plus, minus, tail), value + unit * _reach(minus, plus, tail))


def _reach(plus: Sequence[_Summand], minus: Sequence[_Summand], tail: float) -> float:
    """The distance from Σ plus − Σ minus down to its lower limit."""
    square = sum((part.below(tail) * part.size) ** 2 for part in plus)
    square += sum((part.above(tail) * part.size) ** 2 for part in minus)
    for one, other in product(plus, minus):
        f = special.fdtri(one.df, other.df, 1 - tail)
        square += ((f - 1) ** 2 - (one.below(tail) * f) ** 2 - other.above(tail) ** 2) / f * one.size * other.size
    for one, other in combinations(plus if minus else (), 2):
        pooled = _Summand(1, one.df + other.df)
        spare = [(part.below(tail) * part.df) ** 2 for part in (pooled, one, other)]
        square += (spare[0] - spare[1] - spare[2]) / (one.df * other.df * (len(plus) - 1)) * one.size * other.size
    return math.sqrt(max(square, 0))


_NAMES = {"satterthwaite": "Satterthwaite", "mls": "modified large-sample"}


def limits(fit: MeanSquareFit, component: str, level: float, method: str) -> Interval:
    """One component's interval."""
    weights = fit.analysis.equations.estimators[component]
    if weights is None or not fit.analysis.has_tests:
        return Interval(math.nan, math.nan)
    value, df = map(float, combine(weights, fit.ms, fit.df))
    if method == "satterthwaite":
        return _satterthwaite(value, df, (1 - level) / 2)
    terms = [(weight * fit.ms[source], fit.df[source]) for source, weight in weights.items()]
    return _modified_large_sample(value, terms, (1 - level) / 2)


class Intervals(KeyedResult[Interval]):
    """Maps each component to its limits, `(lower, upper)`."""

    _record = Interval
    _name = "component_ci"

    def __init__(self, fit: MeanSquareFit, level: float, method: str) -> None:
        level = probability(level, "level", 0.95)
        if not isinstance(method, str) or method not in _NAMES:
            raise unknown("kind of interval", method, _NAMES)
        if not fit.analysis.has_tests:
            raise InputError(
                f"{fit.method} has no intervals, as its forms are not sums of squares. "
                f"Use {Remedy('component_se', '--format json for their standard errors')}, or analyse by "
                f"type1, type2, type3 or unweighted."
            )
        found = {component: limits(fit, component, level, method) for component in fit.components}
        fields = dict(zip(Interval._fields, np.transpose(list(found.values())), strict=True))
        title = f"Variance components ({fit.method}), with {percent(level)} {_NAMES[method]} intervals"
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


def _notes(fit: MeanSquareFit, found: dict[str, Interval], method: str) -> Iterator[str]:
    yield (
        "The intervals assume normality, and take the mean squares as independent and chi-square, "
        "which with unequal counts is approximate."
    )
    if method == "satterthwaite":
        estimators = fit.analysis.equations.estimators
        if any(weights and min(weights.values()) < 0 for weights in estimators.values()):
            yield "Where a mean square is subtracted, Satterthwaite's interval can cover less often than it says."
        if lacking := [component for component, value in fit.components.items() if value <= 0]:
            yield f'There is no interval for {listing(lacking)}, as it needs a positive estimate. Use method="mls".'
        # Below one df the lower limit is close to the estimate, or past it, and the upper one is astronomical.
        if weak := [u for u, weights in estimators.items() if weights and combine(weights, fit.ms, fit.df).df < 1]:
            yield f'The interval for {listing(weak)} rests on less than one df, and says little. Use method="mls".'
    elif any(interval.lower < 0 for interval in found.values()):
        yield "A limit below zero is kept as it is. For the variance itself, read it as zero."
    yield from fit.component_notes()
