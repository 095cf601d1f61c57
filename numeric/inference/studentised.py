"""The studentised range, for whole arrays at once and with relative accuracy in both tails.

SciPy takes milliseconds for each value, and 500 means have 124,750 pairs. Duncan's test of 500 means also needs a
lower tail of 1e-11. Here the range of k normal variables is tabulated once, and mixed over the scale by the trapezium
rule, whose error falls exponentially for such smooth integrands.
"""

from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from numeric.floats.matrix import Floats

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

# The table's ends. Below, the odds are a power of the range; above, its upper tail is under 1e-270.
LOG_RANGES = np.log(np.concatenate([np.geomspace(1e-8, 1e-2, 40, endpoint=False), np.geomspace(1e-2, 50, 180)]))
_Z_STEP = 0.025
# An integrand is cut off where its logarithm has fallen by this much.
_DEPTH = 30
_NODES_AT_ONCE = 1_000_000
_QUANTILE_KNOTS = 40
# What Newton's method leaves is about the square of its last step.
_LAST_STEP = 1e-6
_NEWTON_STEPS = 50


@cache
def _normal_parts() -> tuple[Floats, Floats, Floats]:
    """For each range w and least value z: the logarithms of φ(z)dz, P(Z > z) and P(Z < z + w | Z > z)."""
    ranges = np.exp(LOG_RANGES)[:, None]
    least = np.arange(-9, 9, _Z_STEP) - ranges / 2
    above = special.log_ndtr(-least)
    beyond = special.log_ndtr(-least - ranges) - above
    inside = np.where(beyond > -1, np.log(-np.expm1(beyond)), np.log1p(-np.exp(np.minimum(beyond, -1))))
    return np.log(_Z_STEP / np.sqrt(2 * np.pi)) - least**2 / 2, above, inside


def _range_log_odds(k: int) -> Floats:
    """log P(range ≤ w) − log P(range > w) for k standard normal variables, at each w of the table."""
    density, above, inside = _normal_parts()
    least = np.log(k) + density + (k - 1) * above
    upper = np.sum(np.exp(least) * -np.expm1((k - 1) * inside), axis=1)
    # The nodes follow the upper tail, so they miss some of the lower one where that is near 1.
    lower = np.where(upper < 0.5, np.log1p(-np.minimum(upper, 0.5)), log_sum(least + (k - 1) * inside))
    return lower - np.log(upper)


def log_sum(logs: Floats) -> Floats:
    peak = logs.max(axis=1)
    return peak + np.log(np.exp(logs - peak[:, None]).sum(axis=1))


class Studentised:
    """The largest of some `pairs`' differences among k means, over its estimated scale, from a table of its `log_odds`.

    `q` and `df` are arrays of one length, with no NaN.
    """

    def __init__(self, log_odds: Floats, k: int, pairs: int) -> None:
        self.k, self._pairs = k, pairs
        self._spline = _spline(LOG_RANGES, log_odds)

    @staticmethod
    @lru_cache(maxsize=64)
    def range(k: int) -> "Studentised":
        return Studentised(_range_log_odds(k), k, k * (k - 1) // 2)

    def _log_odds(self, log_range: Floats) -> Floats:
        within = np.minimum(np.maximum(log_range, LOG_RANGES[0]), LOG_RANGES[-1])
        return self._spline(within) + (self.k - 1) * (log_range - within)

    def sf(self, q: Floats, df: Floats) -> Floats:
        """P(Q > q)."""
        return np.minimum(np.exp(self._upper(_logarithm(q), df)[0]), 1)

    def _upper(self, log_q: Floats, df: Floats) -> Floats:
        """log P(Q > q), and its derivative by log q."""
        depth = _DEPTH / df
        first = -np.logaddexp(0, 2 * log_q - np.log(2 * df)) / 2 - depth - np.sqrt(depth)
        last = np.minimum(np.sqrt(depth), LOG_RANGES[-1] - log_q)
        found, some = np.full((2, len(df)), -np.inf), first < last
        found[:, some] = self._mixed(log_q[some], df[some], first[some], last[some], df[some], 1)
        return found

    def logcdf(self, q: Floats, df: Floats) -> Floats:
        """log P(Q ≤ q)."""
        upper = self.sf(q, df)
        logs, low = np.log1p(-np.minimum(upper, 0.5)), upper > 0.5
        few, depth = df[low], _DEPTH / df[low]
        last = np.log1p((self.k - 1) / few) / 2 + np.sqrt(depth)
        logs[low] = self._mixed(_logarithm(q[low]), few, -depth - np.sqrt(depth), last, few + self.k, -1)[0]
        return logs

    def _mixed(self, log_q: Floats, df: Floats, first: Floats, last: Floats, sharpness: Floats, sign: int) -> Floats:
        """The logarithm of one tail of the range at q·s, averaged over log s from `first` to `last`.

        A second row has its derivative by log q. By parts, that is the mean of the density's own score.
        """
        logs, slopes = np.zeros((2, len(df)))
        steps = np.minimum(0.05, 0.5 / np.sqrt(sharpness))
        # Rounded up, so that few sizes of array serve all.
        counts = 16 * np.ceil(np.minimum((last - first) / steps, _NODES_AT_ONCE) / 16).astype(int)
        for count in set(counts.tolist()):
            alike, at_once = np.flatnonzero(counts == count), max(1, _NODES_AT_ONCE // count)
            for start in range(0, len(alike), at_once):
                rows = alike[start : start + at_once]
                step = (last[rows] - first[rows]) / (count - 1)
                nodes = first[rows, None] + step[:, None] * np.arange(count)
                score = df[rows, None] * np.expm1(2 * nodes)
                tail = -np.logaddexp(0, sign * self._log_odds(log_q[rows, None] + nodes))
                terms = df[rows, None] * nodes - score / 2 + tail
                peak = terms.max(axis=1)
                heights = np.exp(terms - peak[:, None])
                total = heights.sum(axis=1)
                logs[rows], slopes[rows] = peak + np.log(total * step), np.einsum("ij,ij->i", heights, score) / total
        return np.array([logs + _log_scale_constant(df / 2), slopes])

    def isf(self, alpha: float, df: Floats) -> Floats:
        """The q with P(Q > q) = alpha."""
        distinct, places = np.unique(df, return_inverse=True)
        if len(distinct) > _QUANTILE_KNOTS:
            knots = np.linspace(np.log(distinct[0]) - 1e-3, np.log(distinct[-1]), _QUANTILE_KNOTS)
            return np.exp(_spline(knots, np.log(self.isf(alpha, np.exp(knots))))(np.log(df)))
        # It lies between the quantile for one pair and Bonferroni's for them all.
        pairs = self._pairs
        low, high = (_logarithm(-np.sqrt(2) * special.stdtrit(distinct, alpha / 2 / tests)) for tests in (1, pairs))
        # The logarithm of the tail is concave in log q, so from above Newton's method closes in steadily.
        log_q = high
        for _ in range(_NEWTON_STEPS):
            log_tail, slope = self._upper(log_q, distinct)
            step = np.divide(
                log_tail - np.log(alpha), slope, np.zeros(len(slope)), where=np.isfinite(slope) & (slope < 0)
            )
            old, log_q = log_q, np.clip(log_q - step, low, high)
            if not (np.abs(log_q - old) > _LAST_STEP).any():
                break
        return np.exp(log_q)[places]


def _logarithm(q: Floats) -> Floats:
    return np.log(np.minimum(np.maximum(q, 1e-300), 1e300))


def _log_scale_constant(half: Floats | float) -> Floats:
    """log(2·hʰ·e⁻ʰ/Γ(h)), which normalises the density of log s. Stirling's series avoids cancellation."""
    stirling = np.log(half / (2 * np.pi)) / 2 - 1 / (12 * half)
    return np.log(2) + np.where(half > 1e3, stirling, half * np.log(half) - half - special.gammaln(half))


def _spline(points: Floats, values: Floats) -> "BSpline":
    """The quintic spline through the values. SciPy's interpolation is slow to import, and a table needs none."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(points, values, k=5)
