"""Least squares at symbolic size. A fit is known by its hat matrix X(X′WX)⁻X′, which gives every cell a fitted value.

| the fit | its hat matrix |
| --- | --- |
| of one partition | ZD⁻¹Z′, where D = Z′WZ is diagonal |
| of a balanced table or a Latin square | a signed sum of those, as P_F·P_G is the projector on what F and G share |
| of the same, less some listed cells E | H + HE(I − E′HE)⁻¹E′H, where H is the whole table's |
| of two crossed partitions | ZD⁻¹Z′ + LC⁻L′, where L is the second adjusted for the first. C = L′WL keeps its name |
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

from derive.base.errors import InputError
from derive.closed.indexing import GRAND, Indexing
from derive.model.structure import Axes
from derive.symbolic.indexed.matrices import IndexMatrix, NamedInverse
from derive.symbolic.indexed.tensors import Tensor


class NoClosedForm(InputError):
    """The message is only the reason. Whoever knows the method and the formula adds those, and a remedy."""


@dataclass(frozen=True, eq=False)
class Units:
    """What is fitted: a mean for each class of the `axes`, which is `means`·ȳ, with its weight."""

    axes: Axes
    means: IndexMatrix
    weights: Tensor

    @cached_property
    def totals(self) -> IndexMatrix:
        """From the cell means to the units' weighted means."""
        return self.means * self.weights


def finest(partitions: Iterable[Axes]) -> frozenset[Axes]:
    """Those that no other refines. With none, the general mean."""
    given = {GRAND, *partitions}
    return frozenset(axes for axes in given if not any(axes < other for other in given))


def signed_margins(partitions: Iterable[Axes]) -> dict[Axes, int]:
    """The projector on their span, where all commute, by P ∨ Q = P + Q − PQ."""
    signs: Counter[Axes] = Counter()
    for axes in sorted(partitions, key=sorted):
        for other, sign in list(signs.items()):
            signs[other & axes] -= sign
        signs[axes] += 1
    return {axes: sign for axes, sign in signs.items() if sign}


class ClosedFit:
    """`crossed` holds the two partitions where the fit has a named inverse."""

    def __init__(self, indexing: Indexing, partitions: Collection[Axes], units: Units) -> None:
        self.indexing, self.partitions, self.units = indexing, partitions, units
        self.crossed: tuple[Axes, Axes] | None = None
        if len(partitions) > 1 and self._whole_weights is None:
            if len(partitions) > 2:
                raise NoClosedForm("it fits three crossed terms together")
            # The absorbed partition needs no inverse, so it is the one with more factors.
            absorbed, kept = sorted(partitions, key=lambda axes: (-len(axes), sorted(axes)))
            self.crossed = absorbed, kept

    def spans(self, axes: Axes | None) -> bool:
        return axes is not None and any(axes <= partition for partition in self.partitions)

    @cached_property
    def rank(self) -> Tensor:
        """Two crossed partitions have only the classes of their shared factors in common, if the table is connected."""
        classes = (self.indexing.count(of=axes) * sign for axes, sign in signed_margins(self.partitions).items())
        return Tensor.total(self.indexing.ring, classes)

    @cached_property
    def _whole_weights(self) -> Tensor | None:
        """The weights before any cell was lost, where all partitions are orthogonal under them."""
        family, weights, occupancy = self.indexing.family, self.units.weights, self.indexing.occupancy(self.units.axes)
        (scale, shape), (_, occupied) = weights.primitive(), occupancy.primitive()
        if shape.terms != occupied.terms:
            return None
        if family.kind == "square":
            return weights
        return None if occupancy.holds(lambda array: True) else self.indexing.constant(scale)

    def _sizes(self, axes: Axes, weights: Tensor) -> Tensor:
        return weights.sum(self.indexing.indices(self.units.axes - axes))

    def _averaging(self, axes: Axes, weights: Tensor) -> IndexMatrix:
        return self.indexing.agreeing(self.units.axes, axes) * self._sizes(axes, weights).reciprocal()

    @cached_property
    def hat(self) -> IndexMatrix:
        if len(self.partitions) == 1:
            return self._averaging(next(iter(self.partitions)), self.units.weights)
        if self.crossed:
            return self._averaging(self.crossed[0], self.units.weights) + IndexMatrix.through(*self.reduced)
        whole = self._whole_weights
        assert whole is not None
        hat = balanced_hat(self.indexing, self.units.axes, self.partitions, lambda axes: self._sizes(axes, whole))
        if self.indexing.family.kind == "square" or not (lost := whole - self.units.weights):
            return hat
        projector, empty = hat * whole, IndexMatrix.diagonal(hat.rows, lost * whole.reciprocal())
        return hat + (projector @ empty) @ (empty - empty @ projector @ empty).inverse(empty) @ (empty @ hat)

    def part_of(self, partitions: Collection[Axes]) -> IndexMatrix:
        """What some of its partitions add to `hat`, up to a constant. They share no factor with the others."""
        if self.crossed:
            (adjusted, inverse), kept = self.reduced, self.crossed[1]
            effects = IndexMatrix.through(self.indexing.incidence(self.units.axes, kept), inverse, adjusted)
            return effects if kept in partitions else self.hat - effects
        whole = self._whole_weights
        assert whole is not None
        # In the whole table the others average out of each class of these.
        averaging = balanced_hat(self.indexing, self.units.axes, partitions, lambda axes: self._sizes(axes, whole))
        return averaging @ (self.hat * whole)

    @cached_property
    def reduced(self) -> tuple[IndexMatrix, NamedInverse]:
        """L, and C⁻."""
        assert self.crossed
        (absorbed, kept), weights = self.crossed, self.units.weights
        levels = self.indexing.incidence(self.units.axes, kept)
        adjusted = levels - self._averaging(absorbed, weights) @ (levels * weights)
        return adjusted, NamedInverse(levels.T @ (adjusted * weights), self.rank - self.indexing.count(of=absorbed))


def balanced_hat(
    indexing: Indexing, cells: Axes, partitions: Iterable[Axes], size: Callable[[Axes], Tensor]
) -> IndexMatrix:
    """The hat matrix of orthogonal partitions, each of whose classes has the weight `size`."""
    parts = (
        indexing.agreeing(cells, axes).entry * size(axes).reciprocal() * sign
        for axes, sign in signed_margins(partitions).items()
    )
    return IndexMatrix(indexing.axes(cells), indexing.axes(cells), Tensor.total(indexing.ring, parts))
