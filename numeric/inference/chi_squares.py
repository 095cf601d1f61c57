"""Variance components as combinations of independent mean squares, and the intervals that follow from that.

A table of mean squares has this form as it stands. Any other estimates get it from their information matrix.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, special

from derive.base.partitions import Codes
from numeric.floats.matrix import Floats, Mask
from numeric.inference.ftest import Combination, combine
from numeric.inference.pivots import pivotal_ratios


class Interval(NamedTuple):
    """Confidence limits. Both are NaN where there is no interval."""

    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class ChiSquares:
    """The components are `estimators` · `ms`, and each mean square is a multiple of a chi-square on its `df`."""

    ms: Floats
    df: Floats
    estimators: Floats

    @classmethod
    def from_information(cls, information: Floats, sigma2: Floats, order: Codes) -> Self:
        """Thompson's approximate strata, with the components taken in this `order`: the coarsest first.

        Where LL' is the information, L'σ̂² are uncorrelated with variance 1. On balanced data they are multiples of
        the table's mean squares, and have their df.
        """
        upper = linalg.cholesky(information[np.ix_(order, order)])
        ms = upper @ sigma2[order]
        return cls(ms, 2 * ms**2, linalg.solve_triangular(upper, np.eye(len(ms)))[np.argsort(order)])

    def _coefficients(self, weights: Floats) -> dict[int, float]:
        """Those of Σ weights · components on the mean squares that it needs."""
        rows = self.estimators[weights != 0] * weights[weights != 0, None]
        sums, sizes = rows.sum(axis=0), np.abs(rows).sum(axis=0)
        return {int(place): sums[place] for place in np.flatnonzero(~(np.abs(sums) <= 1e-12 * sizes))}

    def combination(self, weights: Floats) -> Combination:
        """Σ weights · components, with Satterthwaite's df."""
        used = self._coefficients(weights)
        return combine(*({str(place): values[place] for place in used} for values in (used, self.ms, self.df)))

    def is_one_square(self, weights: Floats) -> bool:
        return len(self._coefficients(weights)) == 1

    def df_share(self, weights: Floats, matched: Self) -> float:
        """The least share of its df that a mean square of Σ weights · components keeps in `matched`."""
        return min((float(matched.df[place] / self.df[place]) for place in self._coefficients(weights)), default=1.0)

    def satterthwaite(self, weights: Floats, tail: float) -> Interval:
        value, df = map(float, self.combination(weights))
        # On a small fraction of one df, a quantile underflows and the limit is infinite.
        with np.errstate(divide="ignore", over="ignore"):
            return Interval(*(float(value * (df / special.chdtri(df, area))) for area in (tail, 1 - tail)))

    def modified_large_sample(self, weights: Floats, tail: float) -> Interval:
        """Graybill and Wang's interval for a sum, and that of Ting and others (1990) where terms are subtracted."""
        value = float(self.combination(weights).value)
        terms = [(weight * self.ms[place], self.df[place]) for place, weight in self._coefficients(weights).items()]
        unit = max((abs(term) for term, _ in terms), default=0)
        if not unit or math.isnan(value):
            return Interval(math.nan, math.nan)
        plus, minus = ([_Summand(sign * term / unit, df) for term, df in terms if sign * term > 0] for sign in (1, -1))
        return Interval(
            float(value - unit * _reach(plus, minus, tail)), float(value + unit * _reach(minus, plus, tail))
        )

    def pivots(self, needed: Mask) -> tuple[Floats, Floats]:
        """Draws of the `needed` components, from Weerahandi's generalised pivots ms·df/χ², and of a standard normal."""
        places = np.flatnonzero(self.estimators[needed].any(axis=0))
        ratios, normal = pivotal_ratios(self.df[places])
        draws = np.zeros((len(needed), len(normal)))
        draws[needed] = (self.estimators[np.ix_(needed, places)] * self.ms[places]) @ ratios
        return draws, normal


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
