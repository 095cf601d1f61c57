"""A quadratic's moments on a Family, by the algebra of sums."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import islice

from sympy import Expr, Pow

from derive.base.errors import InputError
from derive.claims.algebra import data_tables
from derive.claims.family_space import family_space
from derive.claims.moments import DIVIDES, TOO_HIGH, not_quadratic
from derive.claims.spaces import Demands
from derive.claims.tables import DATA, OBSERVATION, Tables
from derive.claims.walk import NoSuchCell, TooMuchWork, written_out
from derive.closed.derivation import general_effects
from derive.closed.reading import Reading
from derive.closed.space import ClosedSpace, model_of
from derive.closed.statistic import ClosedStatistic
from derive.model.family import Family
from derive.symbolic.evaluation import Definitions

MAX_VARIANCE_TERMS = 300
_DESIGNS_TRIED = 6


class FamilyMoments:
    def __init__(
        self, family: Family, formula: str | None, restricted: bool, statistic: Expr, names: Definitions
    ) -> None:
        self.model = model_of(family, formula, restricted)
        written = written_out(written_out(statistic, names), Tables(family).pooled)
        if any(power.exp.is_negative and power.has(*DATA) for power in written.atoms(Pow)):
            raise not_quadratic(DIVIDES)
        read = Reading(family, [written], data_tables(family))
        self._space, self._write = ClosedSpace(read.indexing, self.model), read.indexing.write
        self._statistic = ClosedStatistic(self._space, read(written), written.has(OBSERVATION))
        if not self._statistic.is_quadratic:
            raise not_quadratic(TOO_HIGH)
        _require_cells(family, statistic, names)

    @property
    def effects(self) -> Mapping[str, Mapping[tuple[object, ...], Expr]]:
        return general_effects(self._space)

    def coefficient(self, component: str) -> Expr:
        return self._write(self._statistic.coefficient(component))

    def fixed_part(self) -> Expr:
        return self._write(self._statistic.fixed_part())

    def trace(self, one: str, other: str) -> Expr:
        self._require_few_terms()
        return self._write(self._statistic.trace(one, other, self._statistic))

    def gradient_variance(self, component: str) -> Expr:
        self._require_few_terms()
        return self._write(self._statistic.gradient_covariance(component, self._statistic))

    def _require_few_terms(self) -> None:
        if (terms := len(self._statistic.value.terms)) > MAX_VARIANCE_TERMS:
            raise InputError(
                f"A closed-form variance is limited to {MAX_VARIANCE_TERMS} kinds of term, and this statistic has "
                f"{terms}. Its expectation can still be looked up. For the variance, use a Design."
            )


def _require_cells(family: Family, statistic: Expr, names: Definitions) -> None:
    """The algebra leaves empty cells out of a sum. A statistic that asks for one is found on the smallest tables."""
    if family.kind in ("unbalanced", "square"):
        return
    space = family_space(family, (), False, Demands(has_observations=statistic.has(OBSERVATION)))
    for point in islice(space.points(), _DESIGNS_TRIED):
        try:
            with suppress(ZeroDivisionError, TooMuchWork):
                space.evaluator(point, names)(statistic)
        except NoSuchCell as error:
            raise InputError(
                f"The statistic has no value on some tables: {error}. Check its ranges, or use the totals R, C and G."
            ) from None
