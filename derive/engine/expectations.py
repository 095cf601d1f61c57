"""A table of expected mean squares, as the equations for estimators and tests read it."""

from collections.abc import Mapping

from derive.engine.scalars import Scalar, Scalars
from derive.model.terms import Formula

Coefficients = Mapping[str, Mapping[str, Scalar]]


class Expectations:
    """`coefficients[source][component]` is the true coefficient in E(MS), and NaN where the source has no df.

    `fixed[source]` names the fixed terms in its Q(…).
    """

    formula: Formula
    method: str
    scalars: Scalars
    sources: tuple[str, ...]
    components: tuple[str, ...]
    df: Mapping[str, Scalar]
    coefficients: Coefficients
    fixed: Mapping[str, tuple[str, ...]]
    # False where the forms are not sums of squares.
    has_tests: bool = True
    df_only_scale: bool = False
    # What an approximate method solves with, in place of the true coefficients.
    approximate: Coefficients | None = None

    def has_df(self, source: str) -> bool:
        return not self.scalars.is_zero(self.df[source])
