"""Any function of the variance components, with its standard error and an interval that stays in its range."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from derive.base.errors import InputError, listing, unknown
from derive.base.remedies import Remedy
from derive.display.layout import Report, Table
from derive.display.result import Result
from numeric.floats.matrix import Floats
from numeric.inference.chi_squares import ChiSquares, Interval
from numeric.inference.component_function import ComponentFunction
from numeric.inference.estimates import percent, probability, table
from numeric.inference.fits.fitted_model import FittedModel
from numeric.inference.intervals import FEW_DF, INTERVAL_NAMES, assumption_notes
from numeric.inference.pivots import quantile

_NAMES = INTERVAL_NAMES | {"pivotal": "generalised pivotal"}
_NUMBERS = ("estimate", "se", "df", "lower", "upper")
# A function of one sum takes its limits from this many values of the sum, in case it is not monotonic.
_GRID = 65
# A mean square that keeps this share of its df is near enough to a chi-square.
_NEAR = 0.95


@dataclass(frozen=True, repr=False)
class ComponentEstimate(Result):
    """`lower` and `upper` are confidence limits by `method`. `df` is Satterthwaite's, for a function of one sum."""

    expression: str
    estimate: float
    se: float
    df: float
    lower: float
    upper: float
    level: float
    method: str
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"notes": list(self.notes)}

    def _table(self, shown: Sequence[str] | None) -> Table:
        return table(["function"], [self.expression], {n: np.array([getattr(self, n)]) for n in _NUMBERS}, shown)

    def _frame(self) -> Table:
        return self._table(None)

    def _report(self) -> Report:
        shown = [name for name in _NUMBERS if name != "df" or self.method == "satterthwaite"]
        title = f"A function of the components, with its {percent(self.level)} {_NAMES[self.method]} interval"
        return Report(title, (self._table(shown),), self.notes)


def _method(name: str) -> Remedy:
    return Remedy(f'method="{name}"', f"--estimate-method {name}")


def estimate(fit: FittedModel, expression: str, level: float, method: str | None) -> ComponentEstimate:
    """Without a `method`, a function of one sum gets "mls" if its mean squares are near chi-square; else "pivotal"."""
    level = probability(level, "level", 0.95)
    if method is not None and (not isinstance(method, str) or method not in _NAMES):
        raise unknown("kind of interval", method, _NAMES)
    found = _Estimator(fit, ComponentFunction(expression, fit.model.components))
    method = method or ("mls" if found.is_chi_square and not found.function.has_mean else "pivotal")
    if method != "pivotal" and found.weights is None and found.is_known:
        raise InputError(
            f"The {_NAMES[method]} interval is for a sum of components, or a function of one such sum, and "
            f"{expression} is neither. Use {_method('pivotal')}."
        )
    limits = found.limits(method, (1 - level) / 2)
    notes = tuple(found.notes(method, limits))
    return ComponentEstimate(expression.strip(), found.value, found.se, found.df, *limits, level, method, notes)


class _Estimator:
    """A negative estimate counts as zero, as it does in the shares. `point` holds the estimates, and the mean."""

    def __init__(self, fit: FittedModel, function: ComponentFunction) -> None:
        self.fit, self.function = fit, function
        self._estimates = np.array(list(fit.components.values()))
        self.is_known = not np.isnan(self._estimates[function.named]).any()
        counts = fit.model.design.cell_counts
        mean = fit.cells.centre + fit.cells.means @ counts / counts.sum() if function.has_mean else 0.0
        self.point = np.append(np.maximum(self._estimates, 0), mean)
        self._is_positive = self._estimates > 0
        self.value = float(function(self.point))
        self.weights = function.weights(np.nanmax(self.point[:-1], initial=0) or 1.0, mean)

    @cached_property
    def _mean_parts(self) -> Floats:
        """The variance of the mean of the observations is Σ σ²_u · parts[u]."""
        model = self.fit.model
        total = float(model.design.cell_counts.sum())
        shares = (np.bincount(model.classes(term).codes, model.design.cell_counts) / total for term in model.random)
        return np.array([*(share @ share for share in shares), 1 / total])

    @cached_property
    def _squares(self) -> ChiSquares | None:
        return self.fit.chi_squares if self.is_known else None

    @cached_property
    def is_chi_square(self) -> bool:
        """Whether it is a function of one sum, whose mean squares vary about as their df say."""
        if self.weights is None or not self._squares:
            return self.weights is not None
        return self._squares.df_share(self.weights, self.fit.matched_chi_squares or self._squares) >= _NEAR

    @property
    def se(self) -> float:
        """By the delta method, with the components at zero held there."""
        gradient = self.function.gradient(self.point)
        weights = np.where(self._is_positive & self.function.named, gradient[:-1], 0)
        if not (math.isfinite(self.value) and np.isfinite(weights).all() and weights.any()):
            return math.nan
        by_mean = gradient[-1] * math.sqrt(self._mean_parts @ self.point[:-1]) if self.function.has_mean else 0
        return math.hypot(self.fit.combination_se(weights), by_mean)

    @cached_property
    def df(self) -> float:
        if self.weights is None or not self._squares:
            return math.nan
        return float(self._squares.combination(self.weights * self._is_positive).whole_df)

    def limits(self, method: str, tail: float) -> Interval:
        """They are widened where need be to hold the estimate, which a negative component can leave outside."""
        if not self._squares:
            return Interval(math.nan, math.nan)
        if method == "pivotal" or self.weights is None:
            lower, upper = self._pivotal(self.fit.matched_chi_squares or self._squares, tail)
        elif method == "mls":
            lower, upper = self._through(self._squares.modified_large_sample(self.weights, tail))
        else:
            lower, upper = self._through(self._squares.satterthwaite(self.weights * self._is_positive, tail))
        return Interval(min(lower, self.value), max(upper, self.value))

    def _through(self, limits: Interval) -> Interval:
        """The function's range while its sum lies within these limits. The weights add up to 1."""
        lower, upper = np.maximum(limits, 0)
        sums = np.append(np.linspace(lower, np.minimum(upper, np.finfo(float).max), _GRID), upper)
        values = self.function(np.array([*[sums] * len(self._estimates), np.full(len(sums), self.point[-1])]))
        return Interval(float(np.fmin.reduce(values)), float(np.fmax.reduce(values)))

    def _pivotal(self, squares: ChiSquares, tail: float) -> Interval:
        """A draw at which the function has no value, such as 0/0, counts against both limits."""
        draws, normal = squares.pivots(self.function.named | self.function.has_mean)
        spread = np.sqrt(self._mean_parts @ np.maximum(draws, 0)) if self.function.has_mean else 0
        if self.weights is not None:
            # Only the sum is kept from going below zero. To keep each component so would raise its lower limit.
            draws[:] = self.weights @ draws
        values = self.function(np.vstack([np.maximum(draws, 0), self.point[-1] + normal * spread]))
        ordered = np.sort(values[~np.isnan(values)])
        if not len(ordered):
            return Interval(math.nan, math.nan)
        share = 1 - (1 - tail) * len(values) / len(ordered)
        return Interval(quantile(ordered, share), quantile(ordered, 1 - share))

    def notes(self, method: str, limits: Interval) -> Iterator[str]:
        components = np.array(self.fit.model.components, object)
        if not self.is_known:
            lacking = listing(components[self.function.named & np.isnan(self._estimates)])
            yield f"There is no estimate, as there is none of {lacking}. The analysis's own notes say why."
            return
        yield from assumption_notes(self.fit, is_matched=method == "pivotal")
        if len(negative := components[self.function.named & (self._estimates < 0)]):
            yield f"The negative estimate of {listing(negative)} counts as zero."
        if len(zero := components[self.function.named & ~self._is_positive]):
            yield f"The standard error holds {listing(zero)} at zero."
        if self.function.has_mean:
            held = "" if method == "pivotal" else ", and this interval takes it as known"
            yield f"`mean` is that of the observations, {self.point[-1]:.6g}{held}."
        better = _method("mls" if self.is_chi_square else "pivotal")
        if math.isnan(self.value):
            yield "The function has no value at the estimates."
        elif math.isnan(limits.lower):
            is_zero = method == "satterthwaite" and self._squares
            why = f"needs a positive estimate. Use {_method('mls')}" if is_zero else "cannot be worked out"
            yield f"The interval {why}."
        elif method == "satterthwaite" and self.df < FEW_DF and not self._is_exact:
            yield f"On {self.df:.3g} df, Satterthwaite's interval can cover too seldom. Use {better}."
        elif method != "pivotal" and not self.is_chi_square:
            yield f"With such unequal counts, this interval can cover too seldom. Use {better}."

    @property
    def _is_exact(self) -> bool:
        return bool(self._squares and self.weights is not None and self._squares.is_one_square(self.weights))
