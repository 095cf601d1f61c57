"""The design of a table of data: how many rows each cell has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError
from derive.frames.cells import Columns, arrange, combine, fold, label_columns, stack, sums
from derive.frames.frame import Frame
from derive.frames.lazy import LazyFrame, collect_cells
from derive.frames.sources import as_frame
from derive.model.design import Design, factor_names


@dataclass(frozen=True, eq=False)
class _Tally:
    columns: Columns
    counts: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.counts)


def design_of(data: Any, factors: Sequence[str]) -> Design:
    """Count the rows of `data` in each combination of the `factors`' levels."""
    names = checked_factors(factors)
    if not names:
        raise InputError('A design needs a factor. Name the columns that classify the rows, as in ["sire", "ration"].')
    # A Summary holds its counts in a column. It belongs to the layer above, so it is known by its method.
    if hasattr(type(data), "_design"):
        return data._design(names)
    frame = as_frame(data)
    positions = frame._find_all(names)
    if isinstance(frame, LazyFrame):
        columns, totals = collect_cells(frame.keyed(positions), names)
        tally = _Tally(columns, totals["rows"].astype(np.int64))
    else:
        tally = fold((_tally(batch, positions) for batch in frame._batches()), _merge)
    return arrange(frame, tally.columns, tally.counts)[0]


def checked_factors(factors: Any) -> tuple[str, ...]:
    """The names as a tuple, from a list of them or from one."""
    names = tuple(factors) if hasattr(factors, "__iter__") and not isinstance(factors, str) else (factors,)
    return factor_names(names, len(names))


def _tally(batch: Frame, positions: Mapping[str, int]) -> _Tally:
    groups, columns = combine(label_columns(batch, positions), batch._rows)
    return _Tally(columns, np.bincount(groups.codes, minlength=groups.size))


def _merge(parts: list[_Tally]) -> _Tally:
    counts = np.concatenate([part.counts for part in parts])
    groups, columns = combine(stack([part.columns for part in parts]), len(counts))
    return _Tally(columns, sums(groups.codes, counts, groups.size))
