"""How many rows of a table of data each cell has."""

from collections.abc import Sequence

import numpy as np

from derive.base.errors import InputError
from derive.frames.cells import Cells, Tally, arrange, fold, label_columns
from derive.frames.lazy import LazyFrame, collect_cells
from derive.frames.sources import as_frame


def count_cells(data: object, factors: Sequence[str]) -> Cells:
    """Count the rows of `data` in each combination of the `factors`' levels."""
    if not factors:
        raise InputError('A design needs a factor. Name the columns that classify the rows, as in ["sire", "ration"].')
    # A Summary holds its counts in a column. It belongs to the layer above, so it is known by its method.
    if count := getattr(type(data), "count_cells", None):
        return count(data, factors)
    frame = as_frame(data)
    positions = frame.find_all(factors)
    if isinstance(frame, LazyFrame):
        columns, totals = collect_cells(frame, frame.keyed(positions), positions)
        tally = Tally(columns, totals["rows"].astype(np.int64))
    else:
        tallies = (Tally.of_rows(label_columns([batch], positions), batch.row_count)[0] for batch in frame.batches())
        tally = fold(tallies, lambda parts: Tally.merged(parts)[0])
    return arrange(frame, tally)[0]
