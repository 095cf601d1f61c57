"""The count, mean and sum of squares of groups of rows, and how groups are pooled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError
from derive.base.memory import require_memory
from derive.base.partitions import Codes
from derive.frames.cells import Columns, Tally, arrange, rows_left_out, sums
from derive.frames.frame import Frame
from derive.model.computed import inputs
from derive.model.design import Design
from numeric.data.cell_data import CellData
from numeric.data.covariates import Covariates, CrossMoments
from numeric.data.response import MAX_MAGNITUDE, Floats

# The numbers that grouping holds at once for each row.
_ROW_NUMBERS = 5


@dataclass(frozen=True, eq=False)
class GroupMoments(Tally):
    """For each group: its labels, its number of responses, their mean, and their sum of squares about it.

    A group with no response has the mean 0. `blanks` counts the rows, in all groups, that lack one.
    `crossed` holds the covariates' moments, where there are any.
    """

    means: Floats
    squares: Floats
    blanks: int = 0
    crossed: CrossMoments | None = None


class Rows(NamedTuple):
    """The rows that are in use: which they are among all, and their groups, responses and covariates (one a row)."""

    is_used: NDArray[np.bool_]
    codes: Codes
    values: Floats
    covariates: Floats

    def where(self, kept: NDArray[np.bool_]) -> "Rows":
        if kept.all():
            return self
        is_used = self.is_used.copy()
        is_used[is_used] = kept
        return Rows(is_used, self.codes[kept], self.values[kept], self.covariates[:, kept])


def of_rows(columns: Columns, values: Floats, covariates: Floats) -> tuple[GroupMoments, Rows]:
    """A row is used if it has a response and every covariate."""
    require_memory(
        8 * len(values) * (_ROW_NUMBERS + 3 * len(covariates)),
        f"Grouping {len(values):,} rows",
        "Give them as a file or a lazy frame, which is read in parts.",
    )
    tally, codes = Tally.of_rows(columns, len(values))
    counts, blank = tally.counts, np.isnan(values)
    for column in covariates:
        blank |= np.isnan(column)
    if blank.any():
        counts = counts - np.bincount(codes[blank], minlength=len(tally))
    rows = Rows(np.ones(len(values), bool), codes, values, covariates).where(~blank)
    means, squares = mean_and_squares(rows.codes, rows.values, counts)
    crossed = None
    if len(covariates):
        crossed = CrossMoments.of(rows.codes, rows.values - means[rows.codes], rows.covariates, counts)
    return GroupMoments(tally.columns, counts, means, squares, len(blank) - len(rows.values), crossed), rows


def merge(parts: Sequence[GroupMoments]) -> GroupMoments:
    """Pool the groups of several batches, which share their centres."""
    counts, means, squares = (np.concatenate(arrays) for arrays in zip(*map(_arrays, parts), strict=True))
    tally, codes = Tally.merged(parts)
    crossed = CrossMoments.joined([part.crossed for part in parts if part.crossed]) if parts[0].crossed else None
    stacked = GroupMoments(tally.columns, counts, means, squares, sum(part.blanks for part in parts), crossed)
    return _pool(codes, len(tally), stacked)


def cell_data(
    frame: Frame,
    moments: GroupMoments,
    response: str,
    centre: float,
    notes: Sequence[str] = (),
    rows: Rows | None = None,
    covariates: Mapping[str, float] | None = None,
) -> CellData:
    """Put the groups in the cells of their design. `covariates` gives the centre that was taken off each."""
    needed = " or ".join(inputs(response, *(covariates or ())))
    notes = [*rows_left_out(moments.blanks, f"no value of {needed}"), *notes]
    occupied, cell_of = arrange(frame, moments, notes)
    design = Design.from_cells(*occupied)
    cells = len(design.codes)
    if not np.array_equal(cell_of, np.arange(cells)):
        moments = _pool(cell_of, cells, moments)
        if rows is not None:
            rows = rows._replace(codes=cell_of[rows.codes])
            rows = rows.where(rows.codes >= 0)
    if 0 < np.abs(moments.means).max() < 1 / MAX_MAGNITUDE:
        raise InputError(f"The values of {response} differ by too little for their squares to be held. Rescale them.")
    data = CellData(design, response, centre, moments.means, float(moments.squares.sum()), design.notes)
    data = replace(data, own_squares=moments.squares)
    if rows is not None:
        data = replace(data, row_cells=rows.codes, row_values=rows.values, is_used=rows.is_used)
    if covariates and moments.crossed:
        means, with_response, products = moments.crossed
        centres = np.array(list(covariates.values()))
        measured = Covariates(tuple(covariates), centres, means, products, rows.covariates if rows else None)
        data = replace(data, covariates=measured, cross_products=with_response)
    return data


def _arrays(moments: GroupMoments) -> tuple[NDArray[np.int64], Floats, Floats]:
    return moments.counts, moments.means, moments.squares


def _pool(codes: Codes, size: int, moments: GroupMoments) -> GroupMoments:
    """The moments of `size` classes of the groups. A group with a negative code is left out."""
    (counts, means, squares), crossed = _arrays(moments), moments.crossed
    used = (codes >= 0) & (counts > 0)
    if not used.all():
        codes, counts, means, squares = codes[used], counts[used], means[used], squares[used]
        crossed = crossed and CrossMoments(*(array[:, used] for array in crossed))
    totals = sums(codes, counts, size)
    pooled, between = mean_and_squares(codes, means, totals, counts)
    crossed = crossed and crossed.pooled(codes, means - pooled[codes], totals, counts)
    squares = between + np.bincount(codes, squares, size)
    return replace(moments, counts=totals, means=pooled, squares=squares, crossed=crossed)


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
