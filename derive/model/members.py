"""The tables of counts that belong to a family."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from sympy import Expr, Symbol

from derive.base.errors import InputError, cell_text, listing
from derive.base.remedies import A_DESIGN
from derive.model.counts import Counts
from derive.model.patterns import M
from derive.model.structure import REPLICATES, Sizes, Structure, sizes_text


def occupied_cells(family: Structure, sizes: Sizes) -> NDArray[np.bool_]:
    """True in the cells of a table of the family's `shape` that its pattern does not empty."""
    occupied = np.ones([sizes[size] for size in family.shape], bool)
    for cell in family.empty_at(sizes):
        occupied[tuple(level - 1 for level in cell)] = False
    return occupied


def observed(counts: Counts, axes: Sequence[int]) -> NDArray[np.bool_]:
    """Whether each class of these axes has data. The other axes are kept, with the length 1."""
    others = tuple(axis for axis in range(counts.ndim) if axis not in axes)
    return np.asarray(np.any(counts != 0, axis=others, keepdims=True), bool)


def nested_levels(family: Structure, counts: Counts, axis: int) -> NDArray[np.intp]:
    """A nested factor's number of levels in each class of its parents, such as b[i]."""
    parents = sorted(family.parents[axis])
    return observed(counts, [*parents, axis]).sum(axis=tuple(x for x in range(counts.ndim) if x not in parents))


class Unpadded:
    """A table in which a class with no observations is no level. The other levels move up, and keep their order."""

    def __init__(self, family: Structure, counts: Counts) -> None:
        _require_dimensions(family, counts)
        self._orders: dict[int, NDArray[np.intp]] = {}
        self.shape = counts.shape
        for axis, parents in enumerate(family.parents):
            if family.is_padded(axis):
                is_level = observed(counts, [*parents, axis])
                order = np.argsort(~is_level, axis, kind="stable")
                self._orders[axis] = order.take(range(is_level.sum(axis).max()), axis)
                counts = np.take_along_axis(counts, self._orders[axis], axis)
        self.counts = counts

    def alike(self, table: Counts, axes: Sequence[int]) -> Counts:
        """Means or effects, on these axes of the padded table, with their levels moved in the same way."""
        others = tuple(axis for axis in range(len(self.shape)) if axis not in axes)
        spread = np.expand_dims(table.transpose(np.argsort(axes)), others)
        for axis, order in self._orders.items():
            spread = np.take_along_axis(spread, order, axis) if axis in axes else spread
        return spread.squeeze(others).transpose(np.argsort(np.argsort(axes)))


def sizes_of(family: Structure, counts: Counts) -> dict[Symbol, Expr | int]:
    """The sizes of one table of counts, with 0 in its empty cells. A table from outside the family is refused."""
    given, counts = counts, Unpadded(family, counts).counts
    if family.has_classes and (np.diff(np.asarray(given != 0, int)) > 0).any():
        raise InputError("Each cell lists its classes first, and then zeros. Move the zeros to the end.")
    axes = range(counts.ndim)
    sizes: dict[Symbol, Expr | int] = {family.letters[x]: counts.shape[x] for x in axes if not family.is_ragged(x)}
    cells = observed(counts, sorted(family.crossed)).reshape([counts.shape[x] for x in sorted(family.crossed)])
    if family.M == M:
        sizes[M] = int(np.count_nonzero(~cells))
    if family.is_equal:
        sizes[REPLICATES] = _one_count(family, counts)
    # A symbolic n stands for any count.
    whole = {size: int(value) if getattr(value, "is_number", True) else 2 for size, value in sizes.items()}
    if not family.holds(whole):
        raise InputError(
            f"These formulas hold for {family.where}, but the table has {sizes_text(sizes)}. "
            f"For that table, use {A_DESIGN}."
        )
    if family.kind == "square":
        _require_square(family, counts)
    elif family.kind != "unbalanced":
        expected = occupied_cells(family, whole)
        found = cells if expected.ndim < counts.ndim else np.asarray(counts != 0, bool)
        for cell in np.argwhere(found != expected)[:1]:
            raise InputError(
                f"Cell {cell_text(cell + 1)} is {'occupied' if found[tuple(cell)] else 'empty'}, but these "
                f"formulas are for {family.description}. Put the levels in that order, or use {A_DESIGN}."
            )
    return sizes


def _require_dimensions(family: Structure, counts: Counts) -> None:
    if counts.ndim != len(family.factors):
        raise InputError(
            f"The counts need one dimension for each of {listing(family.factors)}, but they have {counts.ndim}."
        )


def _one_count(family: Structure, counts: Counts) -> Expr | int:
    distinct = list(dict.fromkeys(counts[np.asarray(counts != 0, bool)].tolist()))
    if len(distinct) != 1:
        raise InputError(f"These formulas are for equal counts, but the table has {listing(distinct)}.")
    for axis, parents in enumerate(family.parents if family.kind == "unbalanced" else ()):
        if parents and len(levels := set(nested_levels(family, counts, axis).flat) - {0}) > 1:
            raise InputError(
                f"These formulas are for one number of levels of {family.factors[axis]} in every class, "
                f"but the table has {listing(sorted(levels))}."
            )
    return distinct[0]


def _require_square(family: Structure, counts: Counts) -> None:
    whole = counts.copy()
    is_square = len(set(counts.shape)) == 1
    for cell in family.empty if is_square else ():
        if counts[place := tuple(int(level) - 1 for level in cell)] != 0:
            raise InputError(f"Plot {cell_text(cell)} has data, but these formulas are for its loss. Make its count 0.")
        whole[place] = 1
    for pair in combinations(range(counts.ndim), 2):
        others = tuple(axis for axis in range(counts.ndim) if axis not in pair)
        if not is_square or (whole.sum(axis=others) != 1).any():
            raise InputError(
                f"These formulas are for {family.description}, in which each level of {family.factors[pair[0]]} meets "
                f"each of {family.factors[pair[1]]} once, and this table is not one. For it, use {A_DESIGN}."
            )
