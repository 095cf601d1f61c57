"""The algebra of patterned matrices.

A row or column is a tuple of indices, each in a Group; the tuple of groups is its *class*. Within a block (a row class
and a column class) the entry is a linear combination of products of Kronecker deltas, so αI + βJ and their Kronecker
products are the simplest cases. Multiplying two such products joins their deltas, and an index that is left tied to
neither side gives its group's size. That one rule closes the algebra under product, trace and inverse.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from derive.symbolic.patterned.factoring import factored
from derive.symbolic.patterned.groups import Group
from derive.symbolic.patterned.weights import FIELD, ONE, ZERO, Poly, ratio, solve

Class = tuple[Group, ...]
# A label for each index of the row and then of the column, groups of one level left out. Equal labels are a delta.
Links = tuple[int, ...]
Term = tuple[Class, Class, Links]


@dataclass(frozen=True, eq=False)
class Patterned:
    """`terms` holds polynomials in the sizes, all over one `denominator`. The class () has a single row or column."""

    terms: dict[Term, Poly]
    denominator: Poly = field(default_factory=lambda: ONE)

    @classmethod
    def identity(cls, classes: Iterable[Class]) -> "Patterned":
        return cls({(own, own, _unlinked(own) * 2): ONE for own in classes})

    @classmethod
    def ones(cls, rows: Iterable[Class], columns: Sequence[Class]) -> "Patterned":
        return cls({(row, column, _unlinked(row + column)): ONE for row in rows for column in columns})

    @classmethod
    def diagonal_of(cls, group: Group) -> "Patterned":
        """The 0/1 matrix that picks the pairs (i, i) from the pairs of a group's levels."""
        return cls({((group, group), (group,), (0, 0, 0)): ONE})

    @classmethod
    def collect(cls, terms: Iterable[tuple[Term, Poly]], denominator: Poly) -> "Patterned":
        """Add like terms, and cancel what all have in common with the denominator."""
        totals: dict[Term, Poly] = {}
        for term, value in terms:
            totals[term] = totals[term] + value if term in totals else value
        common = denominator
        for value in totals.values():
            if common.is_one():
                break
            if not (value % common).is_zero():
                common = common.gcd(value)
        return cls({term: value / common for term, value in totals.items() if value}, denominator / common)

    def __add__(self, other: "Patterned") -> "Patterned":
        common = self.denominator.gcd(other.denominator)
        scales = (self, other.denominator / common), (other, self.denominator / common)
        terms = ((term, value * scale) for matrix, scale in scales for term, value in matrix.terms.items())
        return Patterned.collect(terms, self.denominator * other.denominator / common)

    def __sub__(self, other: "Patterned") -> "Patterned":
        return self + other * -1

    def __mul__(self, scalar: Any) -> "Patterned":
        weight = FIELD(scalar)
        top, bottom = weight.numerator, weight.denominator
        return Patterned.collect(((term, value * top) for term, value in self.terms.items()), self.denominator * bottom)

    def __matmul__(self, other: "Patterned") -> "Patterned":
        return Patterned.collect(_products(self.terms, other.terms), self.denominator * other.denominator)

    def kron(self, other: "Patterned") -> "Patterned":
        def terms() -> Iterator[tuple[Term, Poly]]:
            for (row, column, links), value in self.terms.items():
                for (row2, column2, links2), value2 in other.terms.items():
                    cut, cut2, apart = len(free(row)), len(free(row2)), [~label for label in links2]
                    merged = _relabelled([*links[:cut], *apart[:cut2], *links[cut:], *apart[cut2:]])
                    yield (row + row2, column + column2, merged), value * value2

        return Patterned.collect(terms(), self.denominator * other.denominator)

    @property
    def T(self) -> "Patterned":
        def flipped(row: Class, column: Class, links: Links) -> Term:
            cut = len(free(row))
            return column, row, _relabelled(links[cut:] + links[:cut])

        return Patterned({flipped(*term): value for term, value in self.terms.items()}, self.denominator)

    def hadamard(self, other: "Patterned") -> "Patterned":
        """The product entry by entry."""
        blocks = _grouped(other.terms, lambda term: term[:2])
        terms = (
            ((row, column, _joined(links, links2)), value * value2)
            for (row, column, links), value in self.terms.items()
            for (_, _, links2), value2 in blocks[row, column]
        )
        return Patterned.collect(terms, self.denominator * other.denominator)

    def rows(self, own: Class) -> "Patterned":
        """The rows of one class."""
        return Patterned.identity([own]) @ self

    def row_sums(self) -> "Patterned":
        return self @ Patterned.ones(dict.fromkeys(column for _, column, _ in self.terms), [()])

    def diagonal(self) -> "Patterned":
        """The diagonal, as a column."""
        return self.hadamard(Patterned.identity({row for row, _, _ in self.terms})).row_sums()

    def total(self) -> Any:
        """The sum of all entries, as a factored expression."""
        one = self.row_sums().T.row_sums()
        return factored(ratio(one.terms.get(((), (), ()), ZERO), one.denominator))

    def trace(self) -> Any:
        return self.diagonal().total()

    def inverse(self) -> "Patterned":
        """Solve AX = I for the coefficients of X's terms, by fraction-free elimination.

        Column classes with the same free groups, such as single cells, have the same system, and share it.
        """
        classes = list(dict.fromkeys(row for row, _, _ in self.terms))
        inverse = Patterned({})
        for groups in dict.fromkeys(map(free, classes)):
            columns = [own for own in classes if free(own) == groups]
            unknowns: list[Term] = [(own, groups, _unlinked(own) * 2) for own in columns]
            images = []
            # The list grows as it is read, until it is closed under multiplication by A.
            for unknown in unknowns:
                images.append(Patterned.collect(_products(self.terms, {unknown: ONE}), ONE).terms)
                unknowns.extend(term for term in images[-1] if term not in unknowns)
            system = [[image.get(term, ZERO) for image in images] for term in unknowns]
            solution, determinant = solve(system, len(columns))
            terms = (
                ((row, column, links), value * self.denominator)
                for (row, _, links), values in zip(unknowns, solution, strict=True)
                for column, value in zip(columns, values, strict=True)
            )
            inverse += Patterned.collect(terms, determinant)
        return inverse


def free(groups: Class) -> Class:
    """The groups whose index can vary."""
    return tuple(group for group in groups if not group.is_single)


def _unlinked(groups: Class) -> Links:
    return tuple(range(len(free(groups))))


def _relabelled(labels: Iterable[int]) -> Links:
    order: dict[int, int] = {}
    return tuple(order.setdefault(label, len(order)) for label in labels)


def _tied(labels: Sequence[int], ties: Iterable[tuple[int, int]]) -> list[int]:
    """The labels, once the two places of each tie are made equal."""
    tied = list(labels)
    for one, other in ties:
        kept, dropped = tied[one], tied[other]
        tied = [kept if label == dropped else label for label in tied]
    return tied


@cache
def _joined(links: Links, other: Links) -> Links:
    return _relabelled(_tied(links, ((place, other.index(label)) for place, label in enumerate(other))))


@cache
def _composed(left: Links, right: Links, shared: int) -> tuple[Links, tuple[int, ...]]:
    """The deltas that are left by summing over the shared indices, and the places of those that sum freely."""
    start, end = len(left) - shared, len(left)
    labels = _tied([*left, *(~label for label in right)], ((start + k, end + k) for k in range(shared)))
    outer = labels[:start] + labels[end + shared :]
    loose = {label: place for place, label in enumerate(labels[start:end]) if label not in outer}
    return _relabelled(outer), tuple(loose.values())


def _grouped(terms: dict[Term, Poly], key: Callable[[Term], Any]) -> dict[Any, list[tuple[Term, Poly]]]:
    groups = defaultdict(list)
    for term, value in terms.items():
        groups[key(term)].append((term, value))
    return groups


def _products(left: dict[Term, Poly], right: dict[Term, Poly]) -> Iterator[tuple[Term, Poly]]:
    by_row = _grouped(right, lambda term: term[0])
    for (row, middle, links), value in left.items():
        sizes = [FIELD(group.size).numerator for group in free(middle)]
        for (_, column, links2), value2 in by_row[middle]:
            composed, loose = _composed(links, links2, len(sizes))
            product = value * value2
            for place in loose:
                product = product * sizes[place]
            yield (row, column, composed), product
