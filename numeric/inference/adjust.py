"""Allow for the number of comparisons. An adjustment gives p-values, and half-widths in standard errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from derive.base.partitions import Codes
from numeric.floats.matrix import Floats
from numeric.inference.dunnett import largest_t
from numeric.inference.estimates import EstimateArrays
from numeric.inference.studentised import Studentised


class Pairs(NamedTuple):
    """Differences that can be tested, and the two means' places when those of their set are put in order.

    Differences from a control also have their `covariance`.
    """

    columns: EstimateArrays
    lower: Codes
    higher: Codes
    covariance: Floats | None = None

    @property
    def q(self) -> Floats:
        return np.sqrt(2) * np.abs(self.columns.t)

    @property
    def means(self) -> int:
        return len(np.union1d(self.lower, self.higher))


def _tukey(pairs: Pairs, alpha: float) -> tuple[Floats, Floats]:
    ranges, df = Studentised.range(pairs.means), pairs.columns.df
    return ranges.sf(pairs.q, df), ranges.isf(alpha, df) / np.sqrt(2)


def _dunnett(pairs: Pairs, alpha: float) -> tuple[Floats, Floats]:
    assert pairs.covariance is not None
    _, se, df = pairs.columns
    largest = largest_t(pairs.covariance / se / se[:, None])
    p = np.clip(largest.sf(pairs.q, df), pairs.columns.p, len(se) * pairs.columns.p)
    return p, largest.isf(alpha, df) / np.sqrt(2)


def _duncan(pairs: Pairs, alpha: float) -> tuple[Floats, Floats]:
    spans, q = pairs.higher - pairs.lower + 1, pairs.q
    by_range = np.zeros((pairs.higher.max() + 1,) * 2)
    order = np.argsort(spans, kind="stable")
    distinct, starts = np.unique(spans[order], return_index=True)
    for span, rows in zip(distinct.tolist(), np.split(order, starts[1:]), strict=True):
        protection = Studentised.range(span).logcdf(q[rows], pairs.columns.df[rows])
        by_range[pairs.lower[rows], pairs.higher[rows]] = -np.expm1(protection / (span - 1))
    # Stepping down: a pair is no more significant than any range that holds it.
    held = np.maximum.accumulate(np.maximum.accumulate(by_range, axis=0)[:, ::-1], axis=1)[:, ::-1]
    return held[pairs.lower, pairs.higher], np.full(len(q), np.nan)


def _bonferroni(pairs: Pairs, alpha: float) -> tuple[Floats, Floats]:
    count = len(pairs.lower)
    return np.minimum(count * pairs.columns.p, 1), pairs.columns.multiplier(alpha / count)


def _holm(pairs: Pairs, alpha: float) -> tuple[Floats, Floats]:
    p = pairs.columns.p
    order = np.argsort(p)
    p[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(p, 1), pairs.columns.multiplier(alpha / len(p))


def _none(pairs: Pairs, alpha: float) -> tuple[Floats, Floats]:
    return pairs.columns.p, pairs.columns.multiplier(alpha)


class Adjustment(NamedTuple):
    """`note` has places for the number of means, the number of pairs, and the confidence level."""

    apply: Callable[[Pairs, float], tuple[Floats, Floats]]
    note: str


ADJUSTMENTS = {
    "tukey": Adjustment(_tukey, "Tukey–Kramer p-values and simultaneous {level} intervals, for {means:,} means."),
    "dunnett": Adjustment(
        _dunnett, "Dunnett's two-sided p-values and simultaneous {level} intervals, for {pairs:,} comparisons."
    ),
    "duncan": Adjustment(
        _duncan,
        "Duncan's multiple range test, in Kramer's extension: no pair inside a range that is not significant is "
        "significant. It has no intervals, and does not hold the chance of any false difference to alpha.",
    ),
    "holm": Adjustment(_holm, "Holm's p-values and Bonferroni's simultaneous {level} intervals, for {pairs:,} pairs."),
    "bonferroni": Adjustment(
        _bonferroni, "Bonferroni's p-values and simultaneous {level} intervals, for {pairs:,} pairs."
    ),
    "none": Adjustment(_none, "The p-values and {level} intervals make no allowance for the number of pairs."),
}
