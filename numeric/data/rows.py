"""Data with one row an observation."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError
from derive.base.partitions import Codes
from derive.base.remedies import option
from derive.frames.cells import Tally, arrange, fold, label_columns
from derive.frames.frame import Frame
from derive.frames.lazy import LazyFrame
from derive.frames.sources import as_frame
from derive.model.computed import Computed, inputs
from derive.model.design import Design, checked_factors
from derive.model.syntax import parse
from derive.model.terms import Formula, quote
from numeric.data.cell_data import CellData
from numeric.data.group_moments import GroupMoments, cell_data, merge, of_rows
from numeric.data.response import Floats, is_finer_than_floats
from numeric.data.summary import Summary
from numeric.data.transforms import measured


def formula_for(
    data: object, formula: str | Formula, covariates: Iterable[str] | str | None = None, without: Iterable[str] = ()
) -> Formula:
    """The formula, read with the data's columns in view: `.` stands for them, and b(a) is nesting if b is one."""

    def columns() -> Sequence[str]:
        left_out = set(without)
        return (
            data.other_columns if isinstance(data, Summary) else [n for n in as_frame(data).names if n not in left_out]
        )

    names = column_names(covariates, "covariates")
    parsed = parse(formula, columns, names)
    used = {name.strip().casefold() for name in parsed.covariates}
    for name in names:
        if name.strip().casefold() not in used:
            raise InputError(
                f"{option('covariates')} names {name!r}, which is not on the right of the formula. Add it there, as "
                f"in y ~ {quote(name)} + a, or leave it out."
            )
    return parsed


def column_names(given: Iterable[str] | str | None, keyword: str) -> list[str]:
    """A user's one name, or list of names."""
    names = [] if given is None else [given] if isinstance(given, str) or not isinstance(given, Iterable) else [*given]
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"{option(keyword)} is a list of the names of columns, but {name!r:.40} is no name.")
    return names


def cells_for(data: object, formula: Formula) -> CellData:
    """All that this model needs of the data."""
    return summarise(data, formula.response, formula.factors, formula.covariates)


def summarise(data: object, response: str | None, factors: Sequence[str], covariates: Sequence[str] = ()) -> CellData:
    """Reduce any kind of data to its cells. The design's factors are spelt as in `factors`."""
    if isinstance(data, Summary):
        if covariates or isinstance(response, Computed):
            what = "A covariate" if covariates else f"The response {response}"
            raise InputError(f"{what} needs the observations themselves, one in each row, and not a Summary.")
        return data.cell_data(response or "y", checked_factors(factors))
    frame, response, positions = locate(data, response, factors, covariates)
    if isinstance(frame, LazyFrame):
        from numeric.data.aggregation import is_held_exactly, lazy_moments

        moments, (origin, *origins) = lazy_moments(frame, positions, [response, *covariates])
        cells = cell_data(frame, moments, response, origin, covariates=dict(zip(covariates, origins, strict=True)))
        return replace(cells, is_exact=is_held_exactly(frame, response))

    centres: dict[str, float | None] = dict.fromkeys([response, *covariates])
    rows, is_exact = None, False

    def parts() -> Iterator[GroupMoments]:
        nonlocal rows, is_exact
        for index, batch in enumerate(frame.batches()):
            columns = {}
            for name, centre in centres.items():
                centres[name], columns[name] = measured(batch, name, centre)
            values = columns.pop(response)
            others = np.array(list(columns.values())).reshape(len(covariates), len(values))
            moments, used = of_rows(label_columns([batch], positions), values, others)
            is_exact = is_exact or is_finer_than_floats(centres[response] or 0.0, used.values)
            rows = None if index else used
            yield moments

    moments = fold(parts(), merge)
    origins_by_name = {name: centre or 0.0 for name, centre in centres.items()}
    origin = origins_by_name.pop(response)
    return replace(cell_data(frame, moments, response, origin, (), rows, origins_by_name), is_exact=is_exact)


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
    # Which they are, among all the rows that were given.
    is_used: NDArray[np.bool_] | None = None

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
    frame = as_frame(data)
    frame, response, positions = locate(frame, response and response_named(frame, response), factors)
    centre, batches, parts = None, list(frame.batches()), []
    for batch in batches:
        centre, part = measured(batch, response, centre)
        parts.append(part)
    values = np.concatenate(parts)
    tally, groups = Tally.of_rows(label_columns(batches, positions), len(values))
    occupied, cell_of = arrange(frame, tally)
    if centre is None:
        raise InputError(f"Every value of {response} is missing, so there is nothing to analyse.")
    cells = cell_of[groups]
    used = cells >= 0
    return Observations(Design.from_cells(*occupied), response, centre, cells[used], values[used], used)


def response_named(frame: Frame, text: str) -> str:
    """A response that is given by itself: a column, in any letter case, or else a computed one such as log(y)."""
    columns = {str(name).strip().casefold() for name in frame.names}
    if text.strip().casefold() not in columns:
        # Where it is neither, it is most likely a slip in a column's name, and is refused as one.
        with suppress(InputError):
            computed = parse(f"{text} ~ 1").response or text
            if all(name.strip().casefold() in columns for name in inputs(computed)):
                return computed
    return text


def locate(
    data: object, response: str | None, factors: Sequence[str], covariates: Sequence[str] = ()
) -> tuple[Frame, str, Mapping[str, int]]:
    """The frame, the response's name and the factors' positions, once every column is known to be there."""
    if not isinstance(response, str):
        raise InputError('The response is not named. Put its column\'s name first, as in "gain ~ sire*ration".')
    frame, names = as_frame(data), checked_factors(factors)
    # A computed response may use a column that is on the right too, as a change from a baseline does.
    is_computed = isinstance(response, Computed)
    for name in inputs(response):
        frame.find(name)
    positions = frame.find_all([*([] if is_computed else [response]), *inputs(*covariates), *names])
    return frame, response, {name: positions[name] for name in names}
