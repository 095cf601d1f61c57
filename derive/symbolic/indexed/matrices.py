"""Matrices of symbolic size. A row or a column is a level of each of some factors.

An entry is a Tensor in copy 0 of the rows' indices and copy 1 of the columns'. An inverse that cannot be written out
keeps its name, C⁻, and a product that holds it is a chain X·C⁻·Y. A trace of such a chain keeps its name too.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

from flint import fmpz_mpoly

from derive.symbolic.indexed.monomials import Array, Index, Monomial, Range, Ring
from derive.symbolic.indexed.tensors import Tensor

Axes = tuple[Range, ...]
ROW, COLUMN, _INNER = range(3)


def indices(axes: Iterable[Range], copy: int = ROW) -> tuple[Index, ...]:
    return tuple(Index(copy, cast(int, levels.axis), levels) for levels in axes)


@dataclass(frozen=True, eq=False)
class NamedInverse:
    """A generalised inverse of a reduced matrix C = L′WL.

    It only ever stands between an L and an L′, and L·C⁻·C = L. So a C beside it cancels.
    """

    matrix: "IndexMatrix"
    rank: Tensor


@dataclass(frozen=True)
class InverseChain:
    """parts[0]·inverses[0]·parts[1]·…, where no part has chains of its own."""

    parts: tuple["IndexMatrix", ...]
    inverses: tuple[NamedInverse, ...] = ()

    def __matmul__(self, other: "InverseChain") -> "InverseChain":
        parts = (*self.parts[:-1], self.parts[-1].plain_product(other.parts[0]), *other.parts[1:])
        chain, joint = InverseChain(parts, self.inverses + other.inverses), len(self.inverses)
        for place in range(max(0, joint - 1), min(joint + 1, len(chain.inverses))):
            if (multiple := parts[joint].multiple_of(chain.inverses[place].matrix)) is not None:
                kept = [*parts[:joint], *parts[joint + 1 :]]
                kept[0] *= multiple
                return InverseChain(tuple(kept), chain.inverses[:place] + chain.inverses[place + 1 :])
        return chain

    @property
    def T(self) -> "InverseChain":
        return InverseChain(tuple(part.T for part in reversed(self.parts)), self.inverses[::-1])


@dataclass(frozen=True, eq=False)
class IndexMatrix:
    """The `entry`, plus any `chains`."""

    rows: Axes
    columns: Axes
    entry: Tensor
    chains: tuple[InverseChain, ...] = ()

    @classmethod
    def agreeing(cls, ring: Ring, rows: Axes, columns: Axes) -> "IndexMatrix":
        """1 where a row and a column agree on the factors that they share: Z, or the identity."""
        shared = [levels for levels in rows if levels in columns]
        pairs = zip(indices(shared), indices(shared, COLUMN), strict=True)
        ties = tuple((index, at) for at, pair in enumerate(pairs) for index in pair)
        return cls(rows, columns, Tensor.of(ring, Monomial(tuple(shared), ties)))

    @classmethod
    def diagonal(cls, axes: Axes, vector: Tensor) -> "IndexMatrix":
        return cls.agreeing(vector.ring, axes, axes) * vector

    @classmethod
    def through(cls, left: "IndexMatrix", inverse: NamedInverse, right: "IndexMatrix | None" = None) -> "IndexMatrix":
        """L·C⁻·R′, where R is L unless it is given."""
        return cls(left.rows, left.rows, left.entry * 0, (InverseChain((left, (right or left).T), (inverse,)),))

    def _of(self, columns: Axes, chains: Iterable[InverseChain]) -> "IndexMatrix":
        """The sum. Chains that differ only in their first part are joined there."""
        plain, by_tail = [], dict[object, InverseChain]()
        for chain in chains:
            if not chain.inverses:
                plain.append(chain.parts[0].entry)
            elif all(part.entry for part in chain.parts):
                weights, tail = zip(*(part.primitive() for part in chain.parts[1:]), strict=True)
                head, key = chain.parts[0] * math.prod(weights), (chain.inverses, *(part.entry.key for part in tail))
                by_tail[key] = InverseChain(
                    (head + by_tail[key].parts[0] if key in by_tail else head, *tail), chain.inverses
                )
        kept = tuple(chain for chain in by_tail.values() if chain.parts[0].entry)
        return IndexMatrix(self.rows, columns, Tensor.total(self.entry.ring, plain), kept)

    @property
    def _summands(self) -> tuple[InverseChain, ...]:
        return (InverseChain((IndexMatrix(self.rows, self.columns, self.entry),)), *self.chains)

    def __bool__(self) -> bool:
        return bool(self.entry or self.chains)

    def __add__(self, other: "IndexMatrix") -> "IndexMatrix":
        return self._of(self.columns, (*self._summands, *other._summands))

    def __sub__(self, other: "IndexMatrix") -> "IndexMatrix":
        return self + other * -1

    def __mul__(self, scale: object) -> "IndexMatrix":
        """By a number, or by a vector over the rows, which is diag(vector)·matrix."""
        scaled = (InverseChain((chain.parts[0] * scale, *chain.parts[1:]), chain.inverses) for chain in self.chains)
        return IndexMatrix(self.rows, self.columns, self.entry * scale, tuple(c for c in scaled if c.parts[0]))

    def __matmul__(self, other: "IndexMatrix") -> "IndexMatrix":
        return self._of(other.columns, (one @ two for one in self._summands for two in other._summands))

    def plain_product(self, other: "IndexMatrix") -> "IndexMatrix":
        inner = indices(self.columns, _INNER)
        left = self.entry.renamed(dict(zip(indices(self.columns, COLUMN), inner, strict=True)))
        right = other.entry.renamed(dict(zip(indices(other.rows), inner, strict=True)))
        return IndexMatrix(self.rows, other.columns, left.times(right, inner))

    @cached_property
    def T(self) -> "IndexMatrix":
        entry = self.entry.renamed({index: index._replace(copy=1 - index.copy) for index in self.entry.free})
        return IndexMatrix(self.columns, self.rows, entry, tuple(chain.T for chain in self.chains))

    def on_rows(self, rows: Axes) -> "IndexMatrix":
        """The same entries, where they depend on no more of the rows' factors than these."""
        chains = (
            InverseChain((chain.parts[0].on_rows(rows), *chain.parts[1:]), chain.inverses) for chain in self.chains
        )
        return IndexMatrix(rows, self.columns, self.entry, tuple(chains))

    def diagonal_entries(self) -> Tensor:
        return self.entry.renamed(dict(zip(indices(self.columns, COLUMN), indices(self.rows), strict=True)))

    def primitive(self) -> tuple[object, "IndexMatrix"]:
        weight, entry = self.entry.primitive()
        return weight, IndexMatrix(self.rows, self.columns, entry)

    def multiple_of(self, other: "IndexMatrix") -> object | None:
        if (self.rows, self.columns) != (
            other.rows,
            other.columns,
        ) or self.entry.terms.keys() != other.entry.terms.keys():
            return None
        (weight, shape), (other_weight, other_shape) = self.entry.primitive(), other.entry.primitive()
        return weight / other_weight if shape.terms == other_shape.terms else None

    def trace(self) -> Tensor:
        return self.trace_with(IndexMatrix.agreeing(self.entry.ring, self.columns, self.rows))

    def trace_with(self, other: "IndexMatrix") -> Tensor:
        """tr(self·other)."""
        both = (*indices(self.rows), *indices(self.columns, COLUMN))
        pairs = ((one, two) for one in self._summands for two in other._summands if one.inverses or two.inverses)
        traces = (_chain_trace(one @ two) for one, two in pairs)
        return Tensor.total(self.entry.ring, [self.entry.times(other.T.entry, both), *traces])

    def inverse(self, identity: "IndexMatrix") -> "IndexMatrix":
        """Solve AX = `identity`, which has 1's on some blocks of its diagonal, for a matrix that holds no counts.

        Products of Kronecker deltas are closed under multiplication, so X has only so many terms. Their weights solve
        a small system, which the columns of single cells share.
        """
        ring, terms = self.entry.ring, []
        numerators = IndexMatrix(self.rows, self.columns, Tensor(ring, self.entry.terms.items(), ring.one))
        solved: dict[str, tuple[list[list[fmpz_mpoly]], fmpz_mpoly]] = {}
        for block in identity.entry.terms:
            images, waiting = {}, [block]
            while waiting:
                unknown = IndexMatrix(self.rows, self.columns, Tensor(ring, [(waiting[-1], ring.one)], ring.one))
                images[waiting.pop()] = image = numerators.plain_product(unknown).entry.terms
                waiting += [term for term in image if term not in images and term not in waiting]
            unknowns = sorted(images, key=lambda term: [term.ranges[at].key for _, at in term.ties])
            system = [[images[column].get(row, 0 * ring.one) for column in unknowns] for row in unknowns]
            inverse, determinant = solved.get(str(system)) or solved.setdefault(str(system), _bareiss(system, ring.one))
            column = (row[unknowns.index(block)] * self.entry.denominator for row in inverse)
            terms.append(Tensor(ring, zip(unknowns, column, strict=True), determinant))
        return IndexMatrix(self.rows, self.columns, Tensor.total(ring, terms))


class ChainTrace(Array):
    """tr(C⁻F·C⁻G·…): each named inverse, and the matrix after it."""

    def __init__(self, key: str, cycle: Sequence[tuple[NamedInverse, IndexMatrix]]) -> None:
        super().__init__(key)
        self.cycle = tuple(cycle)


def _chain_trace(chain: InverseChain) -> Tensor:
    if not chain.inverses:
        return chain.parts[0].trace()
    ring, inverses = chain.parts[0].entry.ring, list(chain.inverses)
    parts = [*chain.parts[1:-1], chain.parts[-1].plain_product(chain.parts[0])]
    if not all(parts):
        return Tensor.constant(ring, 0)
    weight = ring.field(1)
    if (multiple := parts[-1].multiple_of(inverses[-1].matrix)) is not None:
        if len(parts) == 1:
            return inverses[0].rank * multiple
        if inverses[-1] is inverses[0]:
            parts, inverses, weight = parts[:-1], inverses[:-1], weight * multiple
            return _chain_trace(_closed(parts, inverses)) * weight

    # A trace is the same from any start, and backwards, so the least of those spellings stands for all.
    backwards = [part.T for part in parts[::-1]], [inverses[0], *inverses[:0:-1]]
    spellings = []
    for matrices, named in ((parts, inverses), backwards):
        weights, shapes = zip(*(part.primitive() for part in matrices), strict=True)
        cycle = list(zip(named, shapes, strict=True))
        for start in range(len(cycle)):
            turned = cycle[start:] + cycle[:start]
            key = "tr" + "".join(f"{inverse.matrix.entry.key}⁻{part.entry.key}" for inverse, part in turned)
            spellings.append((key, math.prod(weights), turned))
    key, scale, turned = min(spellings, key=lambda spelling: spelling[0])
    return Tensor.entry(ring, ring.arrays.setdefault(key, ChainTrace(key, turned))) * scale


def _closed(parts: Sequence[IndexMatrix], inverses: Sequence[NamedInverse]) -> InverseChain:
    axes = inverses[0].matrix.rows
    return InverseChain((IndexMatrix.agreeing(parts[0].entry.ring, axes, axes), *parts), tuple(inverses))


def _bareiss(system: list[list[fmpz_mpoly]], one: fmpz_mpoly) -> tuple[list[list[fmpz_mpoly]], fmpz_mpoly]:
    """The inverse over one denominator. Each step divides exactly by the last pivot, so no fraction is formed."""
    size = len(system)
    rows = [[*row, *(one * int(place == k) for k in range(size))] for place, row in enumerate(system)]
    previous = one
    for step in range(size):
        found = next((place for place in range(step, size) if rows[place][step]), None)
        if found is None:
            raise ZeroDivisionError("the matrix is singular at every size")
        rows[step], rows[found] = rows[found], rows[step]
        lead = rows[step]
        pivot = lead[step]
        rows = [
            row if row is lead else [(pivot * x - row[step] * y) / previous for x, y in zip(row, lead, strict=True)]
            for row in rows
        ]
        previous = pivot
    return [row[size:] for row in rows], previous
