"""A design from whatever a command is given: counts typed in, or a file of counts, summaries or observations."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from derive.base.errors import InputError, listing
from derive.base.remedies import option
from derive.frames.cells import Tally, arrange, label_columns
from derive.model.design import Design, checked_factors
from nonortho.files.axes import axes_note, axis_names, noted
from nonortho.files.data_table import FileTable, open_records
from nonortho.files.file_bytes import Readable
from nonortho.files.grid import EDGES, CountsGrid
from nonortho.files.read_options import ReadOptions, names_in, require_choice
from nonortho.files.records import Records, is_number
from nonortho.files.typed import count_in, not_a_count, parse_counts
from numeric.data import summarise

_COUNT_NAMES = ("n", "count", "counts", "freq", "frequency")


def read_design(
    source: Readable,
    *,
    factors: Sequence[str] | None = None,
    response: str | None = None,
    count: str | None = None,
    labels: str | None = None,
    **reading: Any,
) -> Design:
    """`factors` choose the columns of a file of data, or name the axes of a table of counts.

    Rows without a value of `response`, which is a last column of numbers unless given, are not counted.
    `count` names the column of counts in a file with one row a cell, and is "none" if rows are observations.
    `labels` says which edges of a table of counts hold labels. The other options are those of `read`.
    """
    require_choice("labels", labels, tuple(EDGES))
    names = checked_factors(names_in(factors)) or None
    options = ReadOptions.checked(**reading)
    if isinstance(source, str) and is_typed(source):
        counts = np.array(parse_counts(source))
        design = Design(counts, axis_names(names, counts.ndim))
        return noted(design, axes_note(design.factors))
    records = open_records(source, options)
    if labels or not (count or options.names or _names_columns(records, names) or _has_counts_column(records)):
        grid = CountsGrid(records, options)
        if labels or grid.is_plausible:
            return grid.design(labels, names)
    return _from_rows(FileTable(records, options), names, response, count)


def is_typed(source: str) -> bool:
    if source == "-" or os.path.exists(source):
        return False
    is_path = re.search(r"\.[A-Za-z]\w{1,4}$|[/\\][^\W\d]", source[-300:])
    return not is_path and (re.search(r"[;|\d][\s,;|]|^[\s\d\[]*$|^[\s\[]*[-\dXx.]+[\s,;]", source[:300]) is not None)


def _header_rows(records: Records) -> list[list[str]]:
    return [[cell.casefold() for cell in row.filled] for row in records.head[:20] if len(row.filled) > 1]


def _names_columns(records: Records, factors: Sequence[str] | None) -> bool:
    """Whether a header names the factors. The corner of a table of counts may name one of two, so it does not tell."""
    wanted = {factor.casefold() for factor in factors or ()}
    return any(
        wanted and not is_number(cells[-1]) and (wanted & set(cells[1:]) or wanted <= set(cells))
        for cells in _header_rows(records)
    )


def _has_counts_column(records: Records) -> bool:
    return any(cell in _COUNT_NAMES for cells in _header_rows(records) for cell in cells[1:])


def _from_rows(table: FileTable, factors: Sequence[str] | None, response: str | None, count: str | None) -> Design:
    notes = []
    counted = None if count in (None, "none") else table.find(str(count))
    if count is None and (counted := _counts_column(table, factors)) is not None:
        notes.append(
            f"Each row was taken as a cell, with its count in {table.columns[counted]!r}. "
            f"If rows are observations, give {option('count', 'none')}."
        )
    has_response = bool(table.places) and table.places[-1] in table.header.shape.numeric
    if factors is None:
        # What follows the counts are summaries.
        factors = checked_factors(table.columns[: -1 if counted is None and has_response else counted])
        choose = option("factors", list(factors[:2] or ("a", "b")))
        batch = next(table.batches())
        if not factors or (counted is None and len(set(batch.cells[0])) == batch.row_count):
            raise InputError(
                f"If each row of {table.records.name} is an observation, name the columns that are factors, as in "
                f"{choose}. If it is a table of counts, say where its labels are, as in {option('labels', 'both')}."
            )
        notes.append(f"The factors were taken to be {listing(factors)}. To choose them, give for example {choose}.")

    positions = table.find_all(factors)
    if counted is None:
        if response is None and has_response and len(table.columns) - 1 not in positions.values():
            response = table.columns[-1]
        design = Design.from_data(table, factors) if response is None else summarise(table, response, factors).design
        return noted(design, notes)
    if counted in positions.values():
        raise InputError(f"Column {table.columns[counted]!r} holds the counts, so it cannot be a factor too.")
    batches, counts = list(table.batches()), []
    for batch in batches:
        for row, text in enumerate(batch.numerals(counted)):
            if (value := count_in(text)) is None:
                raise InputError(f"{batch.place(row, counted)} holds {text[:30]!r}, which {not_a_count(text)}")
            counts.append(value)
    tally = Tally(label_columns(batches, positions), np.array(counts, np.int64))
    return Design.from_cells(*arrange(table, tally, notes)[0])


def _counts_column(table: FileTable, factors: Sequence[str] | None) -> int | None:
    """A column with a name such as n, where those before it hold the factors and tell the rows apart."""
    last_factor = max(table.find_all(factors).values()) if factors else 0
    batch = next(table.batches())
    for at, name in enumerate(table.columns):
        if at > last_factor and name.casefold() in _COUNT_NAMES:
            return at if len(set(zip(*batch.cells[:at], strict=True))) == batch.row_count else None
    return None
