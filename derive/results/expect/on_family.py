"""A quadratic's moments on a Family, by the algebra of sums."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import islice

from sympy import Dummy, Expr, Indexed, Pow, Sum

from derive.base.errors import InputError
from derive.claims.family_space import FamilySpace
from derive.claims.names import OCCUPIED_MEAN
from derive.claims.points import NoSuchCell
from derive.claims.walk import Definitions, TooLarge
from derive.closed.derivation import WITHIN_CELLS, general_effects
from derive.closed.reading import Reading
from derive.closed.space import ClosedSpace, model_of
from derive.closed.statistic import ClosedStatistic
from derive.model.family import Family
from derive.results.expect.moments import DIVIDES, TOO_HIGH, not_quadratic

MAX_VARIANCE_TERMS = 300
_DESIGNS_TRIED = 6


class FamilyMoments:
    def __init__(
        self, family: Family, formula: str | None, restricted: bool, statistic: Expr, names: Definitions
    ) -> None:
        self.model = model_of(family, formula, restricted)
        written = _written_out(statistic, names).xreplace({OCCUPIED_MEAN: family.mean})
        if any(power.exp.is_negative and power.has(family.mean, WITHIN_CELLS) for power in written.atoms(Pow)):
            raise not_quadratic(DIVIDES)
        if any(total.has(WITHIN_CELLS) for total in written.atoms(Sum)):
            raise InputError("SSW is already a sum over the cells. Write it outside the statistic's sums.")
        means = (lambda indexing: indexing.mean), range(len(family.factors))
        read = Reading(family, [written], {family.mean: means})
        rest, once, twice = (read(written.xreplace({WITHIN_CELLS: value})) for value in range(3))
        within = once - rest
        self._space, self._write = ClosedSpace(read.indexing, self.model), read.indexing.write
        self._statistic = ClosedStatistic(self._space, rest, within)
        is_linear_in_ssw = not twice - once - within and not within.holds(lambda array: array is read.indexing.mean)
        if not (self._statistic.is_quadratic and is_linear_in_ssw):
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
        return self._write(self._statistic.trace(one, other))

    def gradient_variance(self, component: str) -> Expr:
        self._require_few_terms()
        return self._write(self._statistic.gradient_variance(component))

    def _require_few_terms(self) -> None:
        if (terms := len(self._statistic.value.terms)) > MAX_VARIANCE_TERMS:
            raise InputError(
                f"A closed-form variance is limited to {MAX_VARIANCE_TERMS} kinds of term, and this statistic has "
                f"{terms}. Its expectation can still be looked up. For the variance, use a Design."
            )


def _written_out(node: Expr, names: Definitions) -> Expr:
    """With each total's meaning in its place. Its sums get fresh indices, which no subscript can be taken for."""
    totals = {name: meaning for name, meaning in names.plain.items() if node.has(name)}
    for total in node.atoms(Indexed):
        if total.base in names.subscripted:
            parameters, meaning = names.subscripted[total.base]
            fresh = {index: Dummy(index.name) for inner in meaning.atoms(Sum) for index in inner.variables}
            totals[total] = meaning.xreplace(fresh | dict(zip(parameters, total.indices, strict=True)))
    return node.xreplace(totals)


def _require_cells(family: Family, statistic: Expr, names: Definitions) -> None:
    """The algebra leaves empty cells out of a sum. A statistic that asks for one is found on the smallest tables."""
    if family.kind in ("unbalanced", "square"):
        return
    space = FamilySpace(family, (), replicated=False)
    for point in islice(space.points(), _DESIGNS_TRIED):
        try:
            with suppress(ZeroDivisionError, TooLarge):
                space.evaluator(point, names)(statistic)
        except NoSuchCell as error:
            raise InputError(
                f"The statistic has no value on some tables: {error}. Check its ranges, or use the totals R, C and G."
            ) from None
