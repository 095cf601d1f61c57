"""Several responses on the same rows. Those that lack the same rows share one design."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from derive.base.errors import InputError
from derive.base.partitions import Codes
from derive.frames.cells import label_columns, rows_left_out
from derive.frames.frame import Frame
from derive.frames.sources import as_frame
from derive.model.computed import inputs
from derive.model.design import checked_factors
from derive.model.terms import Formula
from numeric.data.cell_data import CellData
from numeric.data.group_moments import cell_data, of_rows
from numeric.data.response import MAX_MAGNITUDE, Floats, centred, is_finer_than_floats
from numeric.data.rows import response_named
from numeric.data.summary import Summary
from numeric.data.transforms import measured


@dataclass(frozen=True, eq=False)
class ResponseCells:
    """As `CellData`, with a column for each response. `shared` has the design, the covariates and the rows' cells.

    `row_values` and `means` are less the `centres`. `blanks` rows of the data were left out for want of a value.
    """

    shared: CellData
    names: Sequence[str]
    centres: Floats
    row_values: Floats
    blanks: int

    @property
    def row_cells(self) -> Codes:
        assert self.shared.row_cells is not None
        return self.shared.row_cells

    def _totals(self, weights: Floats, columns: Floats) -> Floats:
        shape = len(self.shared.means), len(weights)
        return sparse.csr_array((weights, (self.row_cells, np.arange(len(weights)))), shape) @ columns

    @cached_property
    def means(self) -> Floats:
        return self._totals(1 / self.shared.design.cell_counts[self.row_cells], self.row_values)

    def deviations(self, cell_weights: Floats | None = None) -> tuple[Floats, Floats]:
        """From the cells' means, in the rows that share a cell; and the same times their cells' weights."""
        shared = np.flatnonzero(self.shared.design.cell_counts[self.row_cells] > 1)
        deviations = self.means[self.row_cells[shared]]
        np.subtract(
            self.row_values if len(shared) == len(self.row_values) else self.row_values[shared], deviations, deviations
        )
        return deviations, deviations if cell_weights is None else deviations * cell_weights[
            self.row_cells[shared], None
        ]

    @cached_property
    def within(self) -> Floats:
        return np.einsum("ij,ij->j", *self.deviations())

    @cached_property
    def cross_products(self) -> Floats | None:
        covariates = self.shared.covariates
        if covariates is None or covariates.rows is None:
            return None
        gaps = covariates.rows - covariates.means[:, self.row_cells]
        # The gaps add up to 0 in each cell but for rounding, which a large mean would magnify.
        drifts = [np.bincount(self.row_cells, gap)[:, None] for gap in gaps]
        return np.array([self._totals(g, self.row_values) - d * self.means for g, d in zip(gaps, drifts, strict=True)])

    def one(self, place: int) -> CellData:
        name, centre, values = self.names[place], float(self.centres[place]), self.row_values[:, place].copy()
        means = self.means[:, place].copy()
        needed = inputs(name, *(self.shared.covariates.names if self.shared.covariates else ()))
        return replace(
            self.shared,
            response=name,
            centre=centre,
            means=means,
            within=float(self.within[place]),
            notes=(*rows_left_out(self.blanks, f"no value of {' or '.join(needed)}"), *self.shared.notes),
            row_values=values,
            is_exact=is_finer_than_floats(centre, values),
            cross_products=None if self.cross_products is None else self.cross_products[..., place],
            own_squares=np.bincount(self.row_cells, (values - means[self.row_cells]) ** 2).astype(float),
        )


class Responses:
    """`given` is a list of columns, plain or computed, or a table with one column a response."""

    def __init__(self, data: object, given: object) -> None:
        if isinstance(data, Summary):
            raise InputError("Several responses need the observations themselves, one in each row, and not a Summary.")
        self._frame = as_frame(data)
        self._batches = list(self._frame.batches())
        is_table = hasattr(given, "columns") or isinstance(given, Mapping)
        texts = [] if is_table else _texts(given)
        self.is_in_data = bool(texts)
        if texts:
            self.names, self._centres, self._values = _read(self._frame, self._batches, texts)
        elif is_table:
            table = as_frame(given)
            self.names, self._centres, self._values = _read(table, list(table.batches()), table.names)
        else:
            values = _as_table(given)
            self.names = [f"y{place + 1}" for place in range(values.shape[1])]
            self._centres, self._values = _centred(values, self.names)
        if len(self._values) != (rows := sum(batch.row_count for batch in self._batches)):
            raise InputError(
                f"The responses have {len(self._values):,} rows, and the data have {rows:,}. Give a row for each row "
                "of the data, and a column for each response."
            )
        if len(set(self.names)) < len(self.names):
            raise InputError(f"The response {Counter(self.names).most_common(1)[0][0]} is named twice. Name it once.")

    def by_pattern(self, formula: Formula) -> Iterator[tuple[Codes, ResponseCells | None]]:
        """The places of the responses that lack the same rows, with their cells.

        Where there are several such sets, all the responses follow, in the rows that have them all, if any do.
        """
        frame, factors = self._frame, checked_factors(formula.factors)
        positions = frame.find_all([*inputs(*formula.covariates), *factors])
        columns = label_columns(self._batches, {name: positions[name] for name in factors})
        found = {name: _column(self._batches, name) for name in formula.covariates}
        covariates = np.array([values for _, values in found.values()]).reshape(len(found), len(self._values))

        def cells(places: Codes, blank: NDArray[np.bool_]) -> ResponseCells:
            moments, rows = of_rows(columns, np.where(blank, np.nan, 0.0), covariates)
            centres = {name: centre for name, (centre, _) in found.items()}
            shared = cell_data(frame, replace(moments, blanks=0), "", 0.0, (), rows, centres)
            values = self._values if len(places) == len(self.names) else self._values[:, places]
            assert shared.is_used is not None
            values = values if shared.is_used.all() else values[shared.is_used]
            return ResponseCells(shared, [self.names[p] for p in places], self._centres[places], values, moments.blanks)

        everyone, blank = np.arange(len(self.names)), np.isnan(self._values)
        patterns: dict[bytes, list[int]] = {}
        for place, pattern in enumerate(np.packbits(blank, axis=0).T if blank.any() else ()):
            patterns.setdefault(pattern.tobytes(), []).append(place)
        for places in list(map(np.array, patterns.values())) or [everyone]:
            if blank[:, places[0]].all():
                raise InputError(f"Every value of {self.names[places[0]]} is missing. Leave that response out.")
            yield places, cells(places, blank[:, places[0]])
        if len(patterns) > 1:
            lacking = blank.any(axis=1) | np.isnan(covariates).any(axis=0)
            yield everyone, None if lacking.all() else cells(everyone, lacking)


def _texts(given: object) -> list[str]:
    """The names, if that is what is given."""
    listed = [given] if isinstance(given, str) else list(given) if isinstance(given, Iterable) else []
    return listed if all(isinstance(name, str) for name in listed) else []


def _as_table(given: object) -> Floats:
    try:
        values = np.asanyarray(given)
        if values.dtype.kind not in "iu" or np.ma.is_masked(values):
            casting: Literal["unsafe", "same_kind"] = "unsafe" if values.dtype.kind in "OU" else "same_kind"
            values = np.ma.filled(values.astype(float, casting=casting, copy=False), np.nan)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 2 or not values.size:
        raise InputError(
            'The responses are a list of columns, such as ["y1", "y2"], or a 2-D array of numbers with one column a '
            "response."
        )
    return np.asarray(values)


def _read(frame: Frame, batches: Sequence[Frame], texts: Sequence[str]) -> tuple[list[str], Floats, Floats]:
    """Plain columns of numbers are read and centred all at once, as there may be thousands."""
    counts = Counter(frame.names)
    positions = {name: position for position, name in enumerate(frame.names) if counts[name] == 1}
    names = [str(text) if text in positions else response_named(frame, text) for text in texts]
    if len(batches) == 1 and all(text in positions for text in texts):
        block = batches[0].block([positions[text] for text in texts])
        # Floats this large may have been integers, whose last digits only their own columns hold.
        if block is not None and block.size and not _largest(block) >= 2**53:
            return names, *_centred(block.astype(float, copy=False), names)
    found = [_column(batches, n, positions.get(t)) for n, t in zip(names, texts, strict=True)]
    centres, columns = zip(*found, strict=True)
    return names, np.array(centres), _checked(np.column_stack(columns), names)


def _column(batches: Sequence[Frame], name: str, position: int | None = None) -> tuple[float, Floats]:
    centre, parts = None, []
    for batch in batches:
        centre, part = measured(batch, name, centre) if position is None else centred(batch, position, centre)
        parts.append(part)
    return centre or 0.0, np.concatenate(parts)


def _largest(values: NDArray[np.number]) -> float:
    return max(float(np.fmax.reduce(values, axis=None)), -float(np.fmin.reduce(values, axis=None)))


def _centred(values: Floats, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Each column less one of its values, so that a constant one leaves exact zeros."""
    if values.dtype.kind in "iu":
        # Integers may have more digits than floats. Their distances from the least always fit in 64 unsigned bits.
        least = values.min(axis=0)
        return least.astype(float), (values.astype(np.uint64) - least.astype(np.uint64)).astype(float, order="C")
    if _largest(values) > MAX_MAGNITUDE:
        row, place = np.argwhere(np.abs(values) > MAX_MAGNITUDE)[0]
        raise InputError(
            f"Row {row + 1:,} of the response {names[place]} (counting from 1) is {values[row, place]:g}, which is too "
            "large to square. Correct it, or rescale the response."
        )
    firsts, late = values[0].copy(), np.flatnonzero(np.isnan(values[0]))
    firsts[late] = values[np.isnan(values[:, late]).argmin(axis=0), late]
    centres = np.nan_to_num(firsts)
    return centres, _checked(np.subtract(values, centres, order="C"), names)


def _checked(deviations: Floats, names: Sequence[str]) -> Floats:
    if not len(deviations):
        raise InputError("The data have no rows, so there is nothing to analyse.")
    for place in np.flatnonzero(~(np.abs(deviations[-1]) >= 1 / MAX_MAGNITUDE)).tolist():
        if 0 < _largest(deviations[:, place]) < 1 / MAX_MAGNITUDE:
            raise InputError(
                f"The values of {names[place]} differ by too little for their squares to be held. Rescale them."
            )
    return deviations
