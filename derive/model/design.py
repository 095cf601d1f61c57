"""A design: factors, their levels, and the count of each occupied cell."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from numbers import Integral
from string import ascii_uppercase
from typing import TYPE_CHECKING, Any

import numpy as np

from derive.base.errors import InputError, UnknownName, cell_text, unknown
from derive.base.frozen import Frozen
from derive.base.partitions import Codes, Partition
from derive.base.remedies import A_FAMILY, call
from derive.display.layout import Report, Table
from derive.display.plots.pattern import plot_pattern
from derive.display.result import Result
from derive.frames.counting import count_cells
from derive.frames.labelled import carried_labels
from derive.model.counts import Counts, count_array, padded
from derive.model.symbols import indexed_symbol
from derive.model.terms import RESIDUAL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_ARRAY_CELLS = 10**8
MAX_SYMBOLIC_CELLS = 10_000
_MAX_PRINTED_CELLS = 1_000

# A level's label is whatever the user gives, and is matched by its text.
Level = Any
Cell = tuple[Level, ...]
GivenLevels = Sequence[Sequence[Level]] | Mapping[str, Sequence[Level]] | None


class Design(Frozen, Result):
    """A table of cell counts, of any dimension. 0 is an empty cell, and a count may be a SymPy expression.

    `factors` default to A, B, …, and each factor's `levels` to 1, 2, …. A pandas crosstab brings its own.
    Only the occupied cells are stored, in lexicographic order: row c of `codes` holds the positions of
    cell c's levels, and `cell_counts[c]` its count.
    """

    factors: tuple[str, ...]
    levels: tuple[tuple[Level, ...], ...]
    codes: Codes
    cell_counts: Counts
    notes: tuple[str, ...]
    # Whether each factor is nested in those before it, whatever its labels.
    is_nested = False

    def __init__(
        self,
        counts: object,
        factors: Sequence[str] | None = None,
        levels: GivenLevels = None,
    ) -> None:
        carried_factors, carried_levels = carried_labels(counts)
        table = count_array(counts)
        names = factor_names(carried_factors if factors is None else factors, table.ndim)
        levels = carried_levels if levels is None else levels
        occupied = np.asarray(table != 0, bool)
        self._store(names, _labels(levels, names, table.shape), np.argwhere(occupied), table[occupied], ())
        for axis, (name, labels) in enumerate(zip(self.factors, self.levels, strict=True)):
            unused = np.flatnonzero(np.bincount(self.codes[:, axis], minlength=len(labels)) == 0)
            if len(unused):
                raise InputError(
                    f"Level {labels[unused[0]]} of {name} has no data: all its cells are empty. "
                    "Leave that level out of the table."
                )

    def _store(
        self,
        factors: Sequence[str],
        levels: Sequence[Sequence[Level]],
        codes: Codes,
        counts: Counts,
        notes: Sequence[str],
    ) -> None:
        self.factors = tuple(factors)
        self.levels = tuple(map(tuple, levels))
        self.codes = np.asfortranarray(codes, np.intp)
        self.cell_counts = counts
        self.notes = tuple(notes)
        self.codes.flags.writeable = self.cell_counts.flags.writeable = False

    @classmethod
    def from_cells(
        cls,
        factors: Sequence[str],
        levels: Sequence[Sequence[Level]],
        codes: Codes,
        counts: Counts,
        notes: Sequence[str] = (),
    ) -> "Design":
        """Unchecked: the cells are distinct, in lexicographic order, occupied, and use every level."""
        design = cls.__new__(cls)
        design._store(factors, levels, codes, counts, notes)
        return design

    @classmethod
    def symbolic(
        cls, shape: Sequence[int], empty: Iterable[Cell] = (), factors: Sequence[str] | None = None
    ) -> "Design":
        """A table of this shape with a symbol, such as n12, for the count of each cell that is not `empty`."""
        sizes = tuple(shape) if isinstance(shape, Iterable) else (shape,)
        if not sizes or not all(isinstance(size, Integral) and int(size) > 0 for size in sizes):
            raise InputError(
                f"A shape is a whole number of levels for each factor, such as (3, 4), not {shape!r}. "
                f"For symbolic sizes, use {A_FAMILY}."
            )
        sizes = tuple(map(int, sizes))
        if math.prod(sizes) > MAX_SYMBOLIC_CELLS:
            raise InputError(
                f"A symbolic table is limited to {MAX_SYMBOLIC_CELLS:,} cells. "
                f"Use {A_FAMILY} for closed forms at any size, or give the counts as numbers."
            )
        full = cls(np.ones(sizes, np.int64), factors)
        table = np.empty(sizes, object)
        for position in np.ndindex(sizes):
            table[position] = indexed_symbol("n", position, sizes)
        for cell in empty:
            table[full.position(cell)] = 0
        return cls(table, factors)

    @classmethod
    def from_data(cls, data: object, factors: Sequence[str]) -> "Design":
        """Count the rows of `data` in each combination of the `factors`' levels."""
        return cls.from_cells(*count_cells(data, checked_factors(factors)))

    @classmethod
    def nested(cls, counts: object, factors: Sequence[str] | None = None) -> "Design":
        """A hierarchy, from ragged lists: [[2, 3], [1, 2, 4], [2]] has three groups, of two, three and one subgroups.

        Each factor's levels are numbered within their parent, and `counts` is padded with zeros.
        """
        design = cls(count_array(padded(counts, 0)), factors)
        design.__dict__["is_nested"] = True
        return design

    def with_counts(self, counts: object) -> "Design":
        """The same factors and levels, with another table."""
        design = Design(counts, self.factors, self.levels)
        design.__dict__["is_nested"] = self.is_nested
        return design

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of levels of each factor."""
        return tuple(map(len, self.levels))

    @property
    def is_symbolic(self) -> bool:
        """Whether some count is an expression."""
        return bool(self.cell_counts.dtype == object)

    @property
    def counts(self) -> Counts:
        """The whole table as an array, with 0 in the empty cells."""
        self._require_array_size()
        table = np.zeros(self.shape, self.cell_counts.dtype)
        table[tuple(self.codes.T)] = self.cell_counts
        return table

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """The occupied cells, by label."""
        return tuple(map(self.cell_at, self.codes.tolist()))

    @cached_property
    def empty(self) -> tuple[Cell, ...]:
        """The empty cells, by label."""
        return tuple(map(self.cell_at, np.argwhere(np.asarray(self.counts == 0, bool)).tolist()))

    @property
    def n(self) -> Mapping[Any, Any]:
        """`n[1, 2]` is the count of that cell."""
        return _ByCell(self, lambda position: self.counts_by_position.get(position, 0))

    @property
    def mean(self) -> Mapping[Any, Any]:
        """`mean[1, 2]` is the symbol for the mean of that cell."""
        return _ByCell(self, self.mean_symbol)

    def mean_symbol(self, position: tuple[int, ...]) -> Any:
        if position not in self.counts_by_position:
            raise UnknownName(
                f"Cell {cell_text(self.cell_at(position))} is empty, so it has no mean. "
                f"{call('missing_values')} gives an estimate of it."
            )
        return indexed_symbol("ybar", position, self.shape)

    @cached_property
    def counts_by_position(self) -> dict[tuple[int, ...], Any]:
        return dict(zip(map(tuple, self.codes.tolist()), self.cell_counts.tolist(), strict=True))

    @cached_property
    def level_positions(self) -> list[dict[str, int]]:
        return [{str(label): index for index, label in enumerate(labels)} for labels in self.levels]

    def position(self, cell: object) -> tuple[int, ...]:
        """Where a cell, given by its labels, stands in `counts`."""
        labels = tuple(cell) if isinstance(cell, tuple | list | np.ndarray) else (cell,)
        if len(labels) != len(self.factors):
            example = cell_text(levels[0] for levels in self.levels)
            raise UnknownName(f"A cell has one label for each factor, such as {example}, but {cell!r} does not.")
        for factor, label, known in zip(self.factors, labels, self.level_positions, strict=True):
            if str(label) not in known:
                raise unknown(f"level of {factor} called", label, known)
        return tuple(known[str(label)] for label, known in zip(labels, self.level_positions, strict=True))

    def cell_at(self, position: Iterable[int]) -> Cell:
        """The labels of the cell at this position in `counts`."""
        return tuple(labels[index] for labels, index in zip(self.levels, position, strict=True))

    def partition(self, factors: Iterable[str]) -> Partition:
        """The occupied cells, grouped by these factors. Classes are in the order of the design's own factors."""
        wanted = frozenset(factors)
        if wanted not in self._partitions:
            cells = len(self.codes)
            axes = [axis for axis, factor in enumerate(self.factors) if factor in wanted]
            self._partitions[wanted] = (
                Partition(np.arange(cells), cells)
                if len(axes) == len(self.factors)
                else Partition.crossing((Partition(self.codes[:, axis], self.shape[axis]) for axis in axes), cells)
            )
        return self._partitions[wanted]

    @cached_property
    def _partitions(self) -> dict[frozenset[str], Partition]:
        return {}

    def _require_array_size(self) -> None:
        if math.prod(self.shape) > MAX_ARRAY_CELLS:
            raise InputError(
                f"The whole table would have {math.prod(self.shape):,} cells, and the limit is {MAX_ARRAY_CELLS:,}. "
                "Use `cells` and `cell_counts`, which hold only the occupied ones."
            )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Design)
            and (self.factors, self.levels, self.is_nested) == (other.factors, other.levels, other.is_nested)
            and np.array_equal(self.codes, other.codes)
            and np.array_equal(self.cell_counts, other.cell_counts)
        )

    def __hash__(self) -> int:
        return hash((self.factors, self.shape, len(self.codes)))

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the pattern of counts, with its empty cells. Returns the Matplotlib figure."""
        return plot_pattern(self, ax)

    def to_dict(self) -> dict[str, object]:
        return {
            "factors": list(self.factors),
            "levels": dict(zip(self.factors, map(list, self.levels), strict=True)),
            "cells": list(map(list, self.cells)),
            "counts": self.cell_counts.tolist(),
            "notes": list(self.notes),
        }

    def _frame(self) -> Table:
        rows = zip(self.cells, self.cell_counts.tolist(), strict=True)
        return Table((*self.factors, "count"), tuple((*cell, count) for cell, count in rows), len(self.factors))

    def _report(self) -> Report:
        size = math.prod(self.shape)
        title = (
            f"Design {' × '.join(self.factors)}: {' × '.join(map(str, self.shape))}, {size - len(self.codes):,} empty"
        )
        if not self.is_symbolic:
            title += f", N = {int(self.cell_counts.sum()):,}"
        if size > _MAX_PRINTED_CELLS:
            return Report(title, (), (*self.notes, "The table is too large to print: see `counts` or `plot()`."))
        *stub, across = self.factors
        header = (*stub, *(f"{across} {label}" for label in self.levels[-1]))
        lines = zip(product(*self.levels[:-1]), self.counts.reshape(-1, self.shape[-1]).tolist(), strict=True)
        rows = tuple((*map(str, labels), *counts) for labels, counts in lines)
        return Report(title, (Table(header, rows, len(stub)),), self.notes)


class _ByCell(Mapping[Any, Any]):
    """Looks any cell up by its labels, and iterates over the occupied ones."""

    def __init__(self, design: Design, value: Callable[[tuple[int, ...]], Any]) -> None:
        self._design = design
        self._value = value

    def __getitem__(self, cell: object) -> Any:
        return self._value(self._design.position(cell))

    def __iter__(self) -> Iterator[Cell]:
        return iter(self._design.cells)

    def __len__(self) -> int:
        return len(self._design.codes)

    def __repr__(self) -> str:
        return repr(dict(self))


def is_family(design: object) -> bool:
    """Told without importing Family, which needs SymPy."""
    return hasattr(design, "valid_sizes")


def as_design(design: object) -> Design:
    """A Design, or the one that a bare table of counts describes."""
    return design if isinstance(design, Design) else Design(design)


def factor_names(factors: Sequence[str] | None, dimensions: int) -> tuple[str, ...]:
    """The checked names of this many factors; A, B, … where none are given."""
    if factors is None:
        return tuple(ascii_uppercase[axis] if axis < 26 else f"F{axis + 1}" for axis in range(dimensions))
    names = tuple(factors) if isinstance(factors, Iterable) and not isinstance(factors, str) else (factors,)
    if len(names) != dimensions:
        raise InputError(f"The table has {dimensions} dimensions, but {len(names)} factors are named. Name one each.")
    for name in names:
        if not isinstance(name, str) or not name.strip() or name == RESIDUAL:
            raise InputError(f"{name!r} cannot name a factor. Use any text but {RESIDUAL!r}.")
        if names.count(name) > 1:
            raise InputError(f"Two factors are called {name!r}. Give each its own name.")
    return names


def checked_factors(factors: Iterable[str] | str) -> tuple[str, ...]:
    """The names as a tuple, from a list of them or from one."""
    names = tuple(factors) if isinstance(factors, Iterable) and not isinstance(factors, str) else (factors,)
    return factor_names(names, len(names))


def _labels(levels: GivenLevels, factors: Sequence[str], shape: Sequence[int]) -> list[Sequence[Level]]:
    if levels is not None and not isinstance(levels, Mapping):
        if len(levels) != len(factors):
            raise InputError(f"`levels` needs one list of labels for each of the {len(factors)} factors.")
        levels = dict(zip(factors, levels, strict=True))
    given = dict(levels or {})
    labels = [given.pop(factor, range(1, size + 1)) for factor, size in zip(factors, shape, strict=True)]
    if given:
        raise unknown("factor", next(iter(given)), factors)
    for factor, size, names in zip(factors, shape, labels, strict=True):
        if not hasattr(names, "__len__") or not len(names) == len(set(map(str, names))) == size:
            raise InputError(f"{factor} has {size} levels in the table, so it needs a list of {size} distinct labels.")
    return labels
