"""Write a claim's sums out term by term, on a design of one size."""

from sympy import Expr, Indexed, IndexedBase, Integer, Sum

from derive.base.errors import InputError
from derive.base.remedies import A_FAMILY
from derive.claims.arithmetic import Parsed, added, multiplied, raised
from derive.claims.names import Names
from derive.claims.spelling import spelled
from derive.claims.walk import TooLarge, Walk
from derive.symbolic.evaluation import Definitions, Indices
from derive.symbolic.walk import nodes

MAX_UNROLLED_PARTS = 100_000


def unrolled(claim: Expr, names: Names) -> Expr:
    return _Unrolling(names)(claim) if any(isinstance(part, Sum | Indexed) for part in nodes(claim)) else claim


class _Unrolling(Walk[Expr]):
    def __init__(self, names: Names) -> None:
        super().__init__(Definitions())
        self._names = names
        self._parts = 0

    def number(self, value: Expr | int) -> Expr:
        return Integer(value) if isinstance(value, int) else value

    def cell(self, base: IndexedBase, subscripts: tuple[Expr, ...]) -> Expr:
        stem = self._names.stems[spelled(base.name)]
        return self._names.subscripted(stem, [Parsed(each, each) for each in subscripts]).value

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
            raise TooLarge(
                f"Written out, the claim's sums have more than {MAX_UNROLLED_PARTS:,} parts, which is the limit. "
                f"Check it on a smaller design, or on {A_FAMILY}."
            )
        return parts
