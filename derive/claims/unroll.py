"""Write a claim's sums out term by term, on a design of one size."""

from flint import fmpq
from sympy import Expr, Indexed, IndexedBase, Integer

from derive.base.errors import InputError, cell_text
from derive.base.remedies import A_FAMILY
from derive.claims.arithmetic import Parsed, added, multiplied, raised
from derive.claims.moments import ClaimMoments, Cov, Distribution, E
from derive.claims.names import Names
from derive.claims.spelling import spelled
from derive.claims.tables import CELL_MEAN, CELL_SQUARES, COUNT, OBSERVATION, OCCUPIED_MEAN
from derive.claims.walk import NoSuchCell, TooMuchWork, Walk, written_out
from derive.exact.scalars import to_sympy
from derive.model.design import Design
from derive.model.symbols import indexed_symbol
from derive.symbolic.evaluation import Definitions, Indices
from derive.symbolic.identity import is_operation
from derive.symbolic.walk import Memo, fold

MAX_UNROLLED_PARTS = 100_000
# The weights that a moment may add up or multiply, and what one in symbols counts for.
MAX_WEIGHTS, _COST_OF_SYMBOLS = 2_000_000, 20


def unrolled(
    claim: Expr, names: Names, distribution: Distribution | None = None, indices: Indices | None = None
) -> Expr:
    """With its moments worked out too."""
    try:
        return _Unrolling(names, distribution)(claim, indices)
    except ZeroDivisionError:
        raise InputError("This divides by zero. The count of an empty cell is 0.") from None
    except NoSuchCell as error:
        raise InputError(f"The claim has no value on this design: {error}.") from None


class _Unrolling(Walk[Expr]):
    def __init__(self, names: Names, distribution: Distribution | None) -> None:
        super().__init__(Definitions())
        assert isinstance(names.design, Design)
        self._names, self._design = names, names.design
        self._moments = distribution and ClaimMoments(distribution, self, self._spend)
        self._parts = self._weights = 0
        self._is_plain: Memo = {}

    def visit(self, node: Expr, indices: Indices) -> Expr:
        def is_plain(part: Expr, parts: list[bool]) -> bool:
            return all(parts) and (is_operation(part) or part.is_Rational or part.is_Symbol) and not part.is_Indexed

        is_done = fold(node, is_plain, self._is_plain) and indices.keys().isdisjoint(self.definitions.symbols_in(node))
        return node if is_done else super().visit(node, indices)

    def is_zero(self, value: Expr) -> bool:
        return bool(value == 0)

    def rational(self, node: Expr, indices: Indices) -> fmpq:
        value = written_out(self(node, indices), self._names.definitions)
        return fmpq(value.p, value.q) if value.is_Rational else super().rational(node, indices)

    def other(self, node: Expr, indices: Indices) -> Expr:
        if isinstance(node, E | Cov) and self._moments:
            return to_sympy(self._moments.moment(node, indices))
        return super().other(node, indices)

    def _spend(self, weights: int) -> None:
        self._weights += weights * (_COST_OF_SYMBOLS if self._design.is_symbolic else 1)
        if self._weights > MAX_WEIGHTS:
            raise TooMuchWork(
                f"This moment has too many terms to work out on this design. Use a smaller one, or {A_FAMILY}."
            )

    def number(self, value: Expr | int) -> Expr:
        return Integer(value) if isinstance(value, int) else value

    def cell(self, base: IndexedBase, subscripts: tuple[Expr, ...]) -> Expr:
        names, subscripts = self._names, tuple(map(Integer, subscripts))
        if base.name in names.tables.levels:
            codes = self._design.codes
            within = (codes[:, : len(subscripts)] == [int(level) - 1 for level in subscripts]).all(axis=1)
            return Integer(int(codes[within, len(subscripts)].max(initial=-1)) + 1)
        if base not in (OCCUPIED_MEAN, CELL_SQUARES, OBSERVATION):
            return names.subscripted(names.stems[spelled(base.name)], [Parsed(at, at) for at in subscripts]).value
        cell = subscripts[: names.tables.replicate]
        count, position = self.cell(COUNT, cell), [int(level) - 1 for level in subscripts]
        if base == OCCUPIED_MEAN:
            return self.cell(CELL_MEAN, cell) if count != 0 else count
        if base == CELL_SQUARES:
            return Integer(0) if count in (0, 1) else indexed_symbol(base.name, position, names.design.shape)
        if not count.is_Integer:
            raise InputError(f"Single observations need counts that are numbers. Give those, or use {A_FAMILY}.")
        if not 1 <= subscripts[-1] <= count:
            raise InputError(f"Cell {cell_text(cell)} has {count} observations, so it has no number {subscripts[-1]}.")
        return indexed_symbol(base.name, position, (*names.design.shape, int(count)))

    def subscript(self, node: Expr, indices: Indices) -> Expr:
        if not (value := self(node, indices)).is_Integer:
            raise InputError("On a Design, the subscripts and the limits of sums must be whole numbers. Use a Family.")
        return value

    def add(self, terms: list[Expr]) -> Expr:
        return added(self._counted(terms))

    def multiply(self, factors: list[Expr]) -> Expr:
        return multiplied(self._counted(factors))

    def power(self, node: Expr, indices: Indices) -> Expr:
        base = self(node.base, indices)
        if base == 0 and node.exp < 0 and isinstance(node.base, Indexed):
            place = ", ".join(str(self(each, indices)) for each in node.base.indices)
            raise InputError(f"The claim divides by {node.base.base}[{place}], which is 0. Leave the empty cells out.")
        return raised(*self._counted([base, node.exp]))

    def _counted(self, parts: list[Expr]) -> list[Expr]:
        self._parts += len(parts)
        if self._parts > MAX_UNROLLED_PARTS:
            raise TooMuchWork(
                f"Written out, the claim's sums have more than {MAX_UNROLLED_PARTS:,} parts, which is the limit. "
                f"Check it on a smaller design, or on {A_FAMILY}."
            )
        return parts
