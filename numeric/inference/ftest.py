"""F tests against a combination of mean squares. Mean squares are floats, or arrays with one value a data set."""

import math
from collections.abc import Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import special

from derive.base.lookup import Lookup, by_term
from numeric.floats.algebra import CANCELLATION
from numeric.floats.matrix import Floats

Number = TypeVar("Number", float, Floats)
BySource = Mapping[str, Floats | float]


class Combination(NamedTuple):
    """Σ weight · MS, and Satterthwaite's df for it, which is NaN unless the sum is positive."""

    value: Floats
    df: Floats

    @property
    def whole_df(self) -> Floats:
        return whole(self.df)


def whole(df: Floats | float) -> Floats:
    """The df, as whole numbers where only rounding keeps them from being so."""
    nearest = np.round(df)
    return np.where(np.abs(df - nearest) <= 1e-9 * nearest, nearest, df)


class FTest(NamedTuple, Generic[Number]):
    """All three are NaN where the denominator is not positive."""

    f: Number
    den_df: Number
    p: Number


def combine(weights: BySource, ms: BySource, df: BySource) -> Combination:
    """A sum whose terms cancel but for rounding is exactly 0."""
    parts = [weight * np.asarray(ms[source], float) for source, weight in weights.items()]
    value = sum(parts, np.float64(0))
    value = np.where(np.abs(value) <= CANCELLATION * sum(map(np.abs, parts)), 0.0, value)
    if len(parts) == 1:
        return Combination(value, np.where(value > 0, df[next(iter(weights))], np.nan))
    # Each part is divided by the sum before it is squared, so that no unit can overflow.
    positive = np.where(value > 0, value, np.nan)
    spread = sum(
        ((part / positive) ** 2 / df[source] for source, part in zip(weights, parts, strict=True)), 0 * positive
    )
    return Combination(value, 1 / spread)


def f_test(source: str, denominator: BySource | None, ms: BySource, df: BySource) -> FTest[Floats]:
    """Test a source's mean square against the combination with these weights, if there is one."""
    below = combine(denominator or {}, ms, df)
    f = ms[source] / np.where(below.value > 0, below.value, np.nan)
    return FTest(f, below.df, special.fdtrc(df[source], below.df, f))


def f_tests(denominators: Mapping[str, BySource | None], ms: BySource, df: BySource) -> dict[str, FTest[float]]:
    """The test of each source that has an entry in `denominators`, on one data set."""
    return {source: FTest(*map(float, f_test(source, weights, ms, df))) for source, weights in denominators.items()}


def mean_squares(ss: Mapping[str, float], df: Mapping[str, int]) -> dict[str, float]:
    """NaN for a source with no df."""
    return {source: ss[source] / count if count else math.nan for source, count in df.items()}


def by_field(tests: Mapping[str, NamedTuple], field: str, kind: str = "tested source") -> Lookup[float]:
    """One field of every test, by source."""
    return by_term({source: getattr(test, field) for source, test in tests.items()}, kind)
