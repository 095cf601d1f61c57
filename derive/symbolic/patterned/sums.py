"""Patterned matrices applied to values that vary from cell to cell: weights times Sums."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

from sympy import Add, Integer, Mul, Sum, sift, symbols

from derive.symbolic.patterned.gather import gathered, terms_of, weighted
from derive.symbolic.patterned.groups import Group
from derive.symbolic.patterned.matrix import Class, Links, Patterned
from derive.symbolic.patterned.weights import Poly, as_weight, ratio

CellValue = Callable[[Any, Any], Any]
Index = tuple[Group, int]

i, j, k, l = symbols("i j k l")  # noqa: E741


def summed(matrix: Patterned, left: CellValue, right: CellValue | None) -> Any:
    """Σ left(r)·matrix[r, c]·right(c) over the cells r and c. A single column has no `right`.

    The cells (i, i) of a group that rows and columns share are empty, and are left out:
    the matrix is zero there.
    """
    values = left(i, j) * (right(i, j) if right else 1)
    if as_weight(values) is not None:
        return gathered(values * matrix.total())
    return _Sums(((i, k), (j, l))).of(matrix, left, right, ())


def row_value(matrix: Patterned, row: Class, at: Sequence[Any], value: CellValue) -> Any:
    """One entry of matrix·value: that in the class `row` whose indices are `at`. Its own Sums run over k and l."""
    return _Sums(((k,), (l,))).of(matrix.rows(row), None, value, at)


def over(summand: Any, *ranges: tuple[Any, Group]) -> Any:
    """The sum over each index in its group, innermost first."""
    for index, group in ranges:
        summand = over_runs(summand, index, group.runs)
    return summand


def over_runs(summand: Any, index: Any, runs: Iterable[tuple[Any, Any]]) -> Any:
    return Add(*(_over_run(term, index, first, last) for first, last in runs for term in Add.make_args(summand)))


def _over_run(term: Any, index: Any, first: Any, last: Any) -> Any:
    if last - first == -1 or index not in term.free_symbols:
        return term * (last - first + 1)
    if first == last:
        return term.subs(index, first)
    inside, outside = sift(Mul.make_args(term), lambda factor: as_weight(factor) is None, binary=True)
    return Mul(*outside, Sum(Mul(*inside), (index, first, last)))


def _indices(groups: Class, links: Links) -> list[Index]:
    labels = iter(links)
    return [(group, -1 if group.is_single else next(labels)) for group in groups]


class _Sums:
    """Writes the sum of a product of cell values, whose indices may be shared."""

    def __init__(self, names: Sequence[Sequence[Any]]) -> None:
        self.choices = names

    def of(self, matrix: Patterned, left: CellValue | None, right: CellValue | None, at: Sequence[Any]) -> Any:
        totals: dict[Any, Poly] = {}
        for (row, column, links), value in matrix.terms.items():
            indices = _indices(row + column, links)
            sides = (left, indices[: len(row)]), (right, indices[len(row) :])
            given = dict(zip(indices, at, strict=False))
            product = self.product([(function, *cell) for function, cell in sides if function], given)
            totals[product] = totals.get(product, 0) + value
        return weighted(
            (part, ratio(own.numerator * value, own.denominator * matrix.denominator))
            for product, value in totals.items()
            for part, own in terms_of(product)
        )

    def product(self, factors: list[tuple[Any, ...]], given: Mapping[Index, Any]) -> Any:
        if any(row == column for _, row, column in factors):
            return Integer(0)
        uses = Counter(index for _, *cell in factors for index in cell)
        names = {**given, **{index: index[0].first for index in uses if index[0].is_single}}
        rows = [row for _, row, _ in factors]
        shared = [index for index in uses if uses[index] > 1 and index not in names]
        names = self.named(names, [(index, index not in rows) for index in shared])
        product = Mul(*(self.factor(function, row, column, names) for function, row, column in factors))
        return self.over(product, shared, names, shared if len(shared) == 2 else ())

    def factor(self, function: CellValue, row: Index, column: Index, outer: dict[Index, Any]) -> Any:
        own = [(index, axis) for axis, index in enumerate((row, column)) if index not in outer]
        names = self.named(outer, own)
        return self.over(function(names[row], names[column]), [index for index, _ in own], names, (row, column))

    def named(self, names: dict[Index, Any], wanted: Iterable[tuple[Index, int]]) -> dict[Index, Any]:
        names = dict(names)
        for index, axis in wanted:
            choices = (*self.choices[axis], *self.choices[1 - axis])
            names[index] = next(name for name in choices if name not in names.values())
        return names

    def over(self, summand: Any, indices: list[Index], names: dict[Index, Any], cell: Sequence[Index]) -> Any:
        """Sum over `indices`. Where both of the cell's indices are in one group, they differ."""
        if not indices or not cell or cell[0][0] is not cell[1][0]:
            return over(summand, *((names[index], index[0]) for index in indices))
        *outer, inner = indices
        other = names[next(index for index in cell if index != inner)]
        ((first, last),) = inner[0].runs
        apart = over_runs(summand, names[inner], ((first, other - 1), (other + 1, last)))
        return over(apart, *((names[index], index[0]) for index in outer))


def at_sizes(expression: Any, sizes: Mapping[Any, int]) -> Any:
    """The expression with numbers for some sizes. A Sum that is left with one term, or none, is written out."""
    numbers = {size: Integer(value) for size, value in sizes.items()}

    @cache
    def visit(node: Any) -> Any:
        if isinstance(node, Sum):
            *inner, (index, *ends) = node.limits
            summand = Sum(node.function, *inner) if inner else node.function
            first, last = (end.xreplace(numbers) for end in ends)
            if first == last:
                return visit(summand.subs(index, first))
            return over_runs(visit(summand), index, [(first, last)])
        if node.is_Add or node.is_Mul or node.is_Pow:
            return node.func(*map(visit, node.args))
        return node.xreplace(numbers)

    return visit(Integer(0) + expression)
