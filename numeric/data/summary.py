"""Data that are already reduced to one row a cell."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from decimal import Decimal, localcontext
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError
from derive.base.remedies import option
from derive.frames.cells import Cells, Columns, Tally, arrange, label_columns
from derive.frames.frame import Frame
from derive.frames.sources import as_frame
from derive.model.counts import MAX_COUNT
from numeric.data.cell_data import CellData
from numeric.data.group_moments import GroupMoments, cell_data
from numeric.data.response import EXACT, MAX_MAGNITUDE, Floats, decimals, typical

# What floats may have lost, as a share of a raw sum of squares, before they reached us.
_ROUNDING = Decimal("1e-14")
_NUMBER = re.compile(r"-?\d+(\.\d*)?([eE][-+]?\d{1,3})?")


class _Row(NamedTuple):
    batch: Frame
    at: int
    entries: dict[str, Decimal | None]


class _Checked(NamedTuple):
    counts: NDArray[np.int64]
    centre: float
    means: Floats
    squares: Floats
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Summary:
    """Data with one row a cell, for use wherever data are taken.

    `count` names the column of counts, and `total` or `mean` that of the cells' totals or means. The spread within
    cells comes from `sd`, a column of standard deviations with divisor n − 1, or from `sum_of_squares`, the raw Σy²:
    one number for all the data, or a column. Rows that a formula's factors do not tell apart are pooled.
    """

    cells: object
    _: KW_ONLY
    count: str
    total: str | None = None
    mean: str | None = None
    sd: str | None = None
    sum_of_squares: float | str | None = None

    def __post_init__(self) -> None:
        if (self.total is None) == (self.mean is None):
            raise InputError(
                f"A summary needs one column for the cells' responses: name either {option('total')} or "
                f"{option('mean')}."
            )
        if self.sd is not None and self.sum_of_squares is not None:
            raise InputError(
                f"A summary takes its spread from {option('sd')} or from {option('sum_of_squares')}. Give only "
                f"one of them."
            )
        if isinstance(self.sum_of_squares, str) and _NUMBER.fullmatch(self.sum_of_squares):
            object.__setattr__(self, "sum_of_squares", Decimal(self.sum_of_squares))
        self._checked  # noqa: B018 (a bad summary is refused when it is made)

    def __repr__(self) -> str:
        counts = self._checked.counts
        return f"Summary of {counts.sum():,} observations in {np.count_nonzero(counts):,} cells"

    @property
    def other_columns(self) -> list[str]:
        """Those that hold no figure of the summary, and so could be factors."""
        return [name for at, name in enumerate(self._frame.names) if at not in self._positions.values()]

    def count_cells(self, factors: Sequence[str]) -> Cells:
        return arrange(self._frame, Tally(self._columns(factors), self._checked.counts))[0]

    def cell_data(self, response: str, factors: Sequence[str]) -> CellData:
        counts, centre, means, squares, notes = self._checked
        moments = GroupMoments(self._columns(factors), counts, means, squares)
        data = cell_data(self._frame, moments, response, centre, notes)
        if "sum_of_squares" not in self._positions and self.sum_of_squares is not None:
            data = replace(data, own_squares=None)
            self._require(
                data.design.cell_counts.sum() == counts.sum(),
                f"A row of the summary lacks a level, and its share cannot be taken out of {option('sum_of_squares')}. "
                "Give every row its levels.",
            )
        return data

    @staticmethod
    def _require(condition: object, message: str) -> None:
        if not condition:
            raise InputError(message)

    @cached_property
    def _frame(self) -> Frame:
        return as_frame(self.cells)

    @cached_property
    def _parts(self) -> list[Frame]:
        return list(self._frame.batches())

    @cached_property
    def _positions(self) -> dict[str, int]:
        """Where each of the columns that were named stands, by the name of its keyword."""
        options = {name: getattr(self, name) for name in ("count", "total", "mean", "sd", "sum_of_squares")}
        if not isinstance(self.sum_of_squares, str):
            del options["sum_of_squares"]
        named = {keyword: name for keyword, name in options.items() if name is not None or keyword == "count"}
        for keyword, name in named.items():
            self._require(
                isinstance(name, str), f"{option(keyword)} is the name of a column, not a {type(name).__name__}."
            )
        return dict(zip(named, self._frame.find_all(list(named.values())).values(), strict=True))

    def _columns(self, factors: Sequence[str]) -> Columns:
        positions = self._frame.find_all(factors)
        for name, position in positions.items():
            self._require(
                position not in self._positions.values(),
                f"Column {name!r} holds the summary's figures, so it cannot be a factor too. Leave it out.",
            )
        return label_columns(self._parts, positions)

    def _error(self, row: _Row, keyword: str, problem: str) -> InputError:
        entry = row.entries[keyword]
        place = row.batch.place(row.at, self._positions[keyword])
        return InputError(f"{place} is {'blank' if entry is None else entry}, {problem}")

    @cached_property
    def _checked(self) -> _Checked:
        rows = []
        for part in self._parts:
            columns = [decimals(part, position) for position in self._positions.values()]
            for index, entries in enumerate(zip(*columns, strict=True)):
                rows.append(_Row(part, index, dict(zip(self._positions, entries, strict=True))))
        # A raw sum of squares and the part that the means explain share their leading digits, so work in decimals.
        with localcontext(EXACT):
            counts = [self._count(row) for row in rows]
            self._require(any(counts), "The summary has no observations: every count is 0, or there are no rows.")
            means = [self._mean(row, count) for row, count in zip(rows, counts, strict=True)]
            squares, notes = self._squares(rows, counts, means)
            centre = typical(np.array([mean for mean, count in zip(means, counts, strict=True) if count], float)) or 0.0
            centred = [mean - Decimal(centre) if count else 0 for mean, count in zip(means, counts, strict=True)]
        return _Checked(np.array(counts, np.int64), centre, np.array(centred, float), np.array(squares, float), notes)

    def _count(self, row: _Row) -> int:
        count = row.entries["count"]
        if count is None and not any(row.entries.values()):
            return 0
        if count is None or not 0 <= count <= MAX_COUNT or count != int(count):
            raise self._error(row, "count", f"but a count is a whole number from 0 to {MAX_COUNT:,}. Correct it.")
        return int(count)

    def _mean(self, row: _Row, count: int) -> Decimal:
        keyword = "mean" if self.total is None else "total"
        entry = row.entries[keyword]
        if not count and not entry:
            return Decimal(0)
        if entry is None or not count:
            raise self._error(row, keyword, f"but that row's count is {count}. Correct one, or leave the row out.")
        return entry if keyword == "mean" else entry / count

    def _squares(self, rows: list[_Row], counts: list[int], means: list[Decimal]) -> tuple[list[Decimal], list[str]]:
        """Each row's sum of squares about its mean, and notes."""
        if self.sd is not None:
            return [self._from_sd(row, count) for row, count in zip(rows, counts, strict=True)], []
        zeros = [Decimal(0)] * len(rows)
        if self.sum_of_squares is None:
            self._require(
                max(counts) == 1,
                "The summary does not say how the observations vary within cells. Name a column of standard "
                f"deviations as {option('sd')}, or give the sum of all the squared observations as "
                f"{option('sum_of_squares')}.",
            )
            return zeros, []

        explained = [count * mean * mean for count, mean in zip(counts, means, strict=True)]
        if isinstance(self.sum_of_squares, str):
            squares = []
            for row, count, least in zip(rows, counts, explained, strict=True):
                raw = row.entries["sum_of_squares"]
                within = _within(raw or Decimal(0), least, count > 1) if raw is not None or not count else None
                if within is None:
                    raise self._error(row, "sum_of_squares", _impossible(least, count > 1))
                squares.append(within)
        else:
            raw, least = self._raw_total(), sum(explained, Decimal(0))
            within = _within(raw, least, max(counts) > 1)
            if within is None:
                raise InputError(f"{option('sum_of_squares')} is {raw}, {_impossible(least, max(counts) > 1)}")
            squares = zeros
            squares[counts.index(max(counts))] = within
        if max(counts) > 1 and sum(squares) < 1000 * _ROUNDING * sum(explained):
            return squares, [
                "Warning: the cell means account for nearly all of the raw sum of squares, so the residual is right "
                "only if the summary is exact to its last digit. Means and standard deviations are safer."
            ]
        return squares, []

    def _from_sd(self, row: _Row, count: int) -> Decimal:
        sd = row.entries["sd"]
        if (sd is None and count > 1) or (sd is not None and sd < 0):
            raise self._error(row, "sd", f"but a cell of {count:,} needs a standard deviation of 0 or more.")
        return max(count - 1, 0) * (sd or Decimal(0)) ** 2

    def _raw_total(self) -> Decimal:
        raw: Any = self.sum_of_squares
        if isinstance(raw, numbers.Real):
            raw = Decimal(int(raw)) if isinstance(raw, numbers.Integral) else Decimal(repr(float(raw)))
        self._require(
            isinstance(raw, Decimal) and abs(float(raw)) < MAX_MAGNITUDE**2,
            f"{option('sum_of_squares')} is a finite number, or the name of a column, and not {str(raw)[:40]}.",
        )
        return raw


def _within(raw: Decimal, least: Decimal, replicated: bool) -> Decimal | None:
    """Σy² less what the means explain. None if no data could give it, allowing for rounding in its last digit."""
    slack = min(Decimal(1).scaleb(int(raw.as_tuple().exponent)) / 2, least / 1000) + _ROUNDING * least
    if raw < least - slack or (not replicated and raw > least + slack):
        return None
    return max(raw - least, Decimal(0)) if replicated else Decimal(0)


def _impossible(least: Decimal, replicated: bool) -> str:
    return (
        f"but the counts and means make it {'at least' if replicated else 'exactly'} {float(least):.12g}. "
        f"Give the raw sum of the squared observations, not the sum about a mean; or give standard deviations "
        f"as {option('sd')}."
    )
