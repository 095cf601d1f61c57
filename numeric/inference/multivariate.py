"""Wilks's and Pillai's tests, from a source's matrix H of sums of squares and products, and its error's matrix E."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from derive.base.errors import listing
from derive.base.frozen import Frozen
from derive.base.lookup import Lookup
from derive.display.layout import Probability, Report, Table
from derive.display.result import Result
from numeric.floats.inverse import pivoted_cholesky
from numeric.floats.matrix import Floats
from numeric.inference.estimates import shown_df


class Roots(NamedTuple):
    """The eigenvalues of E⁻¹H, one for each response, where H has `df` and E has `error_df`."""

    values: Floats
    df: int
    error_df: int

    @classmethod
    def of(cls, hypothesis: Floats, error: Floats, df: int, error_df: int) -> "Roots | None":
        """None where E is singular."""
        if not df or error_df < len(error) or not (error.diagonal() > 0).all():
            return None
        kept, factor = pivoted_cholesky(error, error.diagonal(), None)
        if len(kept) < len(error):
            return None
        half = linalg.solve_triangular(factor, hypothesis[np.ix_(kept, kept)], lower=True)
        values = np.maximum(linalg.eigvalsh(linalg.solve_triangular(factor, half.T, lower=True))[::-1], 0)
        values[df:] = 0
        return cls(values, df, error_df)


@dataclass(frozen=True)
class MultivariateTest:
    """A `statistic`, and the F on `df1` and `df` degrees of freedom that gives its `p`."""

    statistic: float
    f: float
    df1: float
    df: float
    p: float


def _wilks(roots: Roots) -> tuple[float, float, float, float]:
    """With Rao's F."""
    p, q, log_inverse = len(roots.values), roots.df, float(np.log1p(roots.values).sum())
    power = math.sqrt((p**2 * q**2 - 4) / (p**2 + q**2 - 5)) if p**2 + q**2 > 5 else 1
    df = (roots.error_df - (p - q + 1) / 2) * power - (p * q - 2) / 2
    return math.exp(-log_inverse), math.expm1(log_inverse / power), p * q, df


def _pillai(roots: Roots) -> tuple[float, float, float, float]:
    p, q = len(roots.values), roots.df
    values = roots.values[: min(p, q)]
    trace = float(np.sum(values / (1 + values)))
    return trace, trace / float(np.sum(1 / (1 + values))), p * q, len(values) * (roots.error_df - p + len(values))


_CRITERIA = {"wilks": ("Wilks's Λ", _wilks), "pillai": ("Pillai's trace", _pillai)}


def _test(criterion: str, roots: Roots | None) -> MultivariateTest:
    if roots is None:
        return MultivariateTest(*[math.nan] * 5)
    statistic, ratio, df1, df = _CRITERIA[criterion][1](roots)
    f = ratio * df / df1
    return MultivariateTest(statistic, f, df1, df, float(special.fdtrc(df1, df, f)))


class MultivariateTests(Frozen, Result, Lookup[MultivariateTest]):
    """Maps each source to its test: `.statistic`, `.f`, `.df1`, `.df` and `.p`. They are NaN where there is none."""

    def __init__(self, criterion: str, roots: Mapping[str, Roots | None], notes: tuple[str, ...] = ()) -> None:
        Lookup.__init__(self, {source: _test(criterion, own) for source, own in roots.items()}, kind="tested source")
        self._criterion = criterion
        self.notes = (*notes, *_approximations(roots))

    def to_dict(self) -> dict[str, Any]:
        return {self._criterion: {source: asdict(test) for source, test in self.items()}, "notes": list(self.notes)}

    def _frame(self) -> Table:
        rows = tuple((source, *astuple(test)) for source, test in self.items())
        return Table(("source", "statistic", "f", "df1", "df", "p"), rows)

    def tabulated(self, title: str = "") -> Table:
        rows = tuple((s, t.statistic, t.f, shown_df(t.df1), shown_df(t.df), Probability(t.p)) for s, t in self.items())
        return Table(("source", _CRITERIA[self._criterion][0], "F", "df", "den. df", "p"), rows, title=title)

    def _report(self) -> Report:
        return Report(f"Multivariate tests by {_CRITERIA[self._criterion][0]}", (self.tabulated(),), self.notes)


def _approximations(roots: Mapping[str, Roots | None]) -> Iterator[str]:
    if several := [source for source, own in roots.items() if own and min(own.df, len(own.values)) > 1]:
        yield (
            f"Pillai's F for {listing(several)} is approximate. So is Wilks's, which is Rao's, where a source has "
            "more than two df on each of more than two responses."
        )
