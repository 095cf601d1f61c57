"""The count, mean and sum of squares of groups of rows, and how groups are pooled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError
from derive.base.partitions import Codes
from derive.frames.cells import Columns, Tally, arrange, rows_left_out, sums
from derive.frames.frame import Frame
from derive.model.design import Design
from numeric.data.cell_data import CellData
from numeric.data.response import MAX_MAGNITUDE, Floats


@dataclass(frozen=True, eq=False)
class GroupMoments(Tally):
    """For each group: its labels, its number of responses, their mean, and their sum of squares about it.

    A group with no response has the mean 0. `blanks` counts the rows, in all groups, that lack one.
    """

    means: Floats
    squares: Floats
    blanks: int = 0


def of_rows(columns: Columns, values: Floats) -> tuple[GroupMoments, Codes, Floats]:
    """Also gives the group and the value of each row that has a response."""
    tally, codes = Tally.of_rows(columns, len(values))
    counts, blank = tally.counts, np.isnan(values)
    if blank.any():
        counts = counts - np.bincount(codes[blank], minlength=len(tally))
        codes, values = codes[~blank], values[~blank]
    return (
        GroupMoments(tally.columns, counts, *mean_and_squares(codes, values, counts), len(blank) - len(values)),
        codes,
        values,
    )


def merge(parts: Sequence[GroupMoments]) -> GroupMoments:
    """Pool the groups of several batches, which share one centre."""
    counts, means, squares = (np.concatenate(arrays) for arrays in zip(*map(_arrays, parts), strict=True))
    tally, codes = Tally.merged(parts)
    pooled = _pool(codes, len(tally), counts, means, squares)
    return GroupMoments(tally.columns, *pooled, sum(part.blanks for part in parts))


def cell_data(
    frame: Frame,
    moments: GroupMoments,
    response: str,
    centre: float,
    notes: Sequence[str] = (),
    rows: tuple[Codes, Floats] | None = None,
) -> CellData:
    """Put the groups in the cells of their design. `rows` are the group and the value of each row, where known."""
    notes = [*rows_left_out(moments.blanks, f"no value of {response}"), *notes]
    occupied, cell_of = arrange(frame, moments, notes)
    design = Design.from_cells(*occupied)
    cells = len(design.codes)
    _, means, squares = _arrays(moments)
    if not np.array_equal(cell_of, np.arange(cells)):
        _, means, squares = _pool(cell_of, cells, *_arrays(moments))
        if rows is not None:
            row_cells = cell_of[rows[0]]
            used = slice(None) if row_cells.min() >= 0 else row_cells >= 0
            rows = row_cells[used], rows[1][used]
    if 0 < np.abs(means).max() < 1 / MAX_MAGNITUDE:
        raise InputError(f"The values of {response} differ by too little for their squares to be held. Rescale them.")
    return CellData(design, response, centre, means, float(squares.sum()), design.notes, *(rows or ()))


def _arrays(moments: GroupMoments) -> tuple[NDArray[np.int64], Floats, Floats]:
    return moments.counts, moments.means, moments.squares


def _pool(
    codes: Codes, size: int, counts: NDArray[np.int64], means: Floats, squares: Floats
) -> tuple[NDArray[np.int64], Floats, Floats]:
    used = (codes >= 0) & (counts > 0)
    if not used.all():
        codes, counts, means, squares = codes[used], counts[used], means[used], squares[used]
    totals = sums(codes, counts, size)
    pooled_means, between = mean_and_squares(codes, means, totals, counts)
    return totals, pooled_means, between + np.bincount(codes, squares, size)


def mean_and_squares(
    codes: Codes, values: Floats, totals: NDArray[np.int64], weights: NDArray[np.int64] | None = None
) -> tuple[Floats, Floats]:
    """Each class's mean, and its sum of squares about that."""
    # Measured from one of its own values, a class loses no digits to its mean, and equal values give exactly 0.
    origins = np.zeros(len(totals))
    origins[codes] = values
    gaps = origins[codes]
    np.subtract(values, gaps, out=gaps)
    weighted = gaps if weights is None else gaps * weights
    gap_totals = np.bincount(codes, weighted, len(totals))
    shifts = gap_totals / np.maximum(totals, 1)
    gaps *= weighted
    return origins + shifts, np.maximum(np.bincount(codes, gaps, len(totals)) - gap_totals * shifts, 0)
