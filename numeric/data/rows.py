"""Data with one row an observation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from derive.base.errors import InputError
from derive.base.partitions import Codes
from derive.frames.cells import Tally, arrange, fold, label_columns
from derive.frames.frame import Frame
from derive.frames.lazy import LazyFrame
from derive.frames.sources import as_frame
from derive.model.design import Design, checked_factors
from derive.model.syntax import parse
from derive.model.terms import Formula
from numeric.data.cell_data import CellData
from numeric.data.group_moments import GroupMoments, cell_data, merge, of_rows
from numeric.data.response import Floats, centred, is_finer_than_floats
from numeric.data.summary import Summary


def formula_for(data: object, formula: str | Formula) -> Formula:
    """The formula, read with the data's columns in view: `.` stands for them, and b(a) is nesting if b is one."""
    return parse(formula, lambda: data.other_columns if isinstance(data, Summary) else as_frame(data).names)


def summarise(data: object, response: str | None, factors: Sequence[str]) -> CellData:
    """Reduce any kind of data to its cells. The design's factors are spelt as in `factors`."""
    if isinstance(data, Summary):
        return data.cell_data(response or "y", checked_factors(factors))
    frame, response, response_at, positions = _locate(data, response, factors)
    if isinstance(frame, LazyFrame):
        from numeric.data.aggregation import lazy_moments

        moments, origin = lazy_moments(frame, positions, response_at)
        kind = frame.schema[frame.names[response_at]]
        return replace(cell_data(frame, moments, response, origin), is_exact=kind.is_integer() or kind.is_decimal())

    centre, rows, is_exact = None, None, False

    def parts() -> Iterator[GroupMoments]:
        nonlocal centre, rows, is_exact
        for index, batch in enumerate(frame.batches()):
            centre, values = centred(batch, response_at, centre)
            moments, codes, values = of_rows(label_columns([batch], positions), values)
            is_exact = is_exact or is_finer_than_floats(centre or 0.0, values)
            rows = None if index else (codes, values)
            yield moments

    moments = fold(parts(), merge)
    return replace(cell_data(frame, moments, response, centre or 0.0, rows=rows), is_exact=is_exact)


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows that have a level of every factor. Those with a blank response count too, in `design` as well.

    Row r is in the design's cell `cells[r]`, and its response is `centre + values[r]`: NaN for a blank.
    """

    design: Design
    response: str
    centre: float
    cells: Codes
    values: Floats

    @property
    def levels(self) -> tuple[tuple[object, ...], ...]:
        return self.design.levels

    @property
    def codes(self) -> Codes:
        """`codes[r, f]` is the position of row r's level among those of factor f."""
        return self.design.codes[self.cells]

    @property
    def notes(self) -> tuple[str, ...]:
        return self.design.notes


def observations(data: object, response: str | None, factors: Sequence[str]) -> Observations:
    """The rows themselves, in their own order, for the analyses that cells are not enough for."""
    if isinstance(data, Summary):
        raise InputError("This analysis needs the observations themselves, one in each row, and not a Summary.")
    frame, response, response_at, positions = _locate(data, response, factors)
    centre, batches, parts = None, list(frame.batches()), []
    for batch in batches:
        centre, part = centred(batch, response_at, centre)
        parts.append(part)
    values = np.concatenate(parts)
    tally, groups = Tally.of_rows(label_columns(batches, positions), len(values))
    occupied, cell_of = arrange(frame, tally)
    if centre is None:
        raise InputError(f"Every value of {response} is missing, so there is nothing to analyse.")
    cells = cell_of[groups]
    return Observations(Design.from_cells(*occupied), response, centre, cells[cells >= 0], values[cells >= 0])


def _locate(data: object, response: str | None, factors: Sequence[str]) -> tuple[Frame, str, int, Mapping[str, int]]:
    if not isinstance(response, str):
        raise InputError('The response is not named. Put its column\'s name first, as in "gain ~ sire*ration".')
    frame = as_frame(data)
    positions = frame.find_all([response, *checked_factors(factors)])
    return frame, response, positions.pop(response), positions
