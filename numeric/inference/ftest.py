"""F tests against a combination of mean squares. Mean squares are floats, or arrays with one value a data set."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from numeric.floats.algebra import CANCELLATION


class Combination(NamedTuple):
    """Σ weight · MS, and Satterthwaite's df for it, which is NaN unless the sum is positive."""

    value: Any
    df: Any


class FTest(NamedTuple):
    """All three are NaN where the denominator is not positive."""

    f: Any
    den_df: Any
    p: Any


def combine(weights: Mapping[str, Any], ms: Mapping[str, Any], df: Mapping[str, Any]) -> Combination:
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


def f_test(source: str, denominator: Mapping[str, Any] | None, ms: Mapping[str, Any], df: Mapping[str, Any]) -> FTest:
    """Test a source's mean square against the combination with these weights, if there is one."""
    below = combine(denominator or {}, ms, df)
    f = ms[source] / np.where(below.value > 0, below.value, np.nan)
    return FTest(f, below.df, special.fdtrc(df[source], below.df, f))
