"""Group rows into cells, in two steps.

A `Tally` gathers the rows with the same raw labels, in linear time and batch by batch if need be. `arrange` then
orders the levels and leaves out what is missing. It sees only the groups, so it serves rows in memory, streamed
files, lazy frames and cell summaries alike.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError, listing
from derive.base.partitions import Codes, Partition
from derive.frames.frame import Frame
from derive.frames.labels import Labels
from derive.frames.levels import check_not_continuous, levels_of, refuse_measurement

MAX_CELLS = 20_000_000
_MERGE_SIZE = 200_000

Columns = Mapping[str, Labels]
Part = TypeVar("Part", bound=Sized)


class Cells(NamedTuple):
    """The occupied cells, in lexicographic order: row c of `codes` holds the positions of cell c's levels."""

    factors: Sequence[str]
    levels: Sequence[Sequence[object]]
    codes: Codes
    counts: NDArray[np.int64]
    notes: Sequence[str]


@dataclass(frozen=True, eq=False)
class Tally:
    """The labels of each group of rows, and how many rows it has."""

    columns: Columns
    counts: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.counts)

    @staticmethod
    def of_rows(columns: Columns, rows: int) -> tuple["Tally", Codes]:
        """Also gives each row's group."""
        groups, labels = _combine(columns, rows)
        return Tally(labels, np.bincount(groups.codes, minlength=groups.size)), groups.codes

    @staticmethod
    def merged(parts: Sequence["Tally"]) -> tuple["Tally", Codes]:
        """Also gives the new group of each of the parts' groups."""
        counts = np.concatenate([part.counts for part in parts])
        groups, labels = _combine(_stack([part.columns for part in parts]), len(counts))
        return Tally(labels, sums(groups.codes, counts, groups.size)), groups.codes


def require_few_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"The factors divide the data into more than {MAX_CELLS:,} cells, which is the limit. "
            "Leave out any column that is a measurement or a row number, or use fewer factors."
        )


def label_columns(batches: Sequence[Frame], positions: Mapping[str, int]) -> Columns:
    """The factors' labels in all the rows of these batches."""
    return _stack([{name: batch.labels(position) for name, position in positions.items()} for batch in batches])


def _combine(columns: Columns, rows: int) -> tuple[Partition, Columns]:
    """The rows' groups, and each group's labels."""
    keys, bound = np.zeros(rows, np.intp), 1
    for name, column in columns.items():
        refuse_measurement(name, column)
        size = len(column.values)
        if bound * size > 2**62:
            so_far = Partition.of_keys(keys, bound)
            keys, bound = so_far.codes, so_far.size
        keys *= size
        keys += column.codes
        bound *= size
    if not 0 < bound <= rows or bound != math.prod(len(column.values) for column in columns.values()):
        groups = Partition.of_keys(keys, bound)
        require_few_cells(groups.size)
        return groups, {name: column.take(groups.members) for name, column in columns.items()}
    # In a table that the rows nearly fill, a group's key gives its labels sooner than one of its rows does.
    occurs = np.zeros(bound, bool)
    occurs[keys] = True
    left, labels = np.flatnonzero(occurs), {}
    require_few_cells(size := len(left))
    groups = Partition(keys if size == bound else (np.cumsum(occurs) - 1).take(keys), size)
    for name, column in reversed(list(columns.items())):
        before = left // len(column.values)
        left, labels[name] = before, replace(column, codes=left - before * len(column.values))
    return groups, {name: labels[name] for name in columns}


def _stack(parts: Sequence[Columns]) -> Columns:
    if len(parts) == 1:
        return parts[0]
    return {name: Labels.stacked([part[name] for part in parts]) for name in parts[0]}


def fold(parts: Iterable[Part], merge: Callable[[list[Part]], Part]) -> Part:
    """Merge the batches' groups as they come: often enough to bound the memory, seldom enough for linear time."""
    held: list[Part] = []
    for part in parts:
        held.append(part)
        if sum(map(len, held[1:])) > max(len(held[0]), _MERGE_SIZE):
            held = [merge(held)]
    return merge(held) if len(held) > 1 else held[0]


def sums(codes: Codes, counts: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    """The total of the counts in each class."""
    return np.bincount(codes, counts, size).astype(np.int64)


def rows_left_out(rows: int, reason: str) -> list[str]:
    if rows == 1:
        return [f"1 row with {reason} was left out."]
    return [f"{rows:,} rows with {reason} were left out."] if rows else []


def arrange(frame: Frame, tally: Tally, notes: Sequence[str] = ()) -> tuple[Cells, Codes]:
    """The cells of these groups, and each group's cell: −1 for one that is left out."""
    columns, counts = tally.columns, tally.counts
    if not len(counts):
        raise InputError("The data have no rows. Give at least one observation.")
    factors = {name: levels_of(frame, name, column) for name, column in columns.items()}
    notes = [*frame.notes, *notes]
    kept = counts > 0
    for name, levels in factors.items():
        unlabelled = kept & (levels.codes < 0)
        notes += levels.notes + rows_left_out(int(counts[unlabelled].sum()), f"no level of {name}")
        if counts[unlabelled].sum() > max(2, counts.sum() / 3):
            notes.append(f"Warning: if a blank in {name} means the same as above, write the level in every row.")
        kept &= ~unlabelled
    if not kept.any():
        raise InputError(" ".join(["No row of the data is complete, so there is nothing to analyse.", *notes]))

    rows = slice(None) if kept.all() else np.flatnonzero(kept)
    counts = counts[rows]
    labels, partitions = [], []
    for name, levels in factors.items():
        partition = Partition.of_keys(levels.codes[rows], len(levels.labels))
        present = levels.labels
        if partition.size < len(present):
            used = np.bincount(levels.codes[rows], minlength=len(present)) > 0
            lost = listing(present[position] for position in np.flatnonzero(~used).tolist())
            notes.append(f"Levels of {name} with no usable row were left out: {lost}.")
            present = [present[position] for position in np.flatnonzero(used).tolist()]
        notes += check_not_continuous(name, present, int(counts.sum()))
        labels.append(present)
        partitions.append(partition)

    cells = _ordered_cells(partitions, len(counts))
    codes = np.empty((cells.size, len(factors)), np.intp, order="F")
    for axis, partition in enumerate(partitions):
        codes[cells.codes, axis] = partition.codes
    cell_of_group = np.full(len(kept), -1, np.intp)
    cell_of_group[rows] = cells.codes
    return Cells(list(factors), labels, codes, sums(cells.codes, counts, cells.size), notes), cell_of_group


def _ordered_cells(partitions: Sequence[Partition], groups: int) -> Partition:
    """Numeric labels leave a Tally distinct and in order already, which is quicker to check than to redo."""
    rising = np.zeros(groups - 1, bool)
    for partition in reversed(partitions):
        before, after = partition.codes[:-1], partition.codes[1:]
        rising = (after > before) | ((after == before) & rising)
    return Partition(np.arange(groups), groups) if rising.all() else Partition.crossing(partitions, groups)
