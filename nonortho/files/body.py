"""Sort the lines under a header into data, and what only stands among them: gaps, notes and totals."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import compress

from derive.base.errors import InputError
from derive.base.remedies import option
from derive.frames.frame import MISSING_MARKS
from derive.frames.labels import as_numbers
from derive.frames.margins import STEMS, is_statistic, is_total
from nonortho.files.header import Header
from nonortho.files.read_options import SPACE, ReadOptions
from nonortho.files.records import Block, Quoted, Records, Row, is_blank, is_number, is_prose, is_remark, is_sheet_error

_MAX_FOOT = 100
_FEW_VALUES = 4

_COMMENT_SIGN = re.compile(r"(?:#+|//+) *")


def _found(stems: Sequence[str], text: str) -> list[str]:
    text = text.casefold()
    return [stem for stem in stems if stem[0] in text and stem in text]


def totals_error(place: str, label: str, kind: str = "row") -> InputError:
    return InputError(
        f"{place} is {label!r}, so this looks like a {kind} of totals. "
        f"Give {option('totals', 'drop')} to leave such {kind}s out, or {option('totals', 'keep')} if they are data."
    )


class _FirstCells:
    """What the rows of a block start with, apart from those that start as a comment does."""

    def __init__(self, cells: list[str]) -> None:
        self.all = set(cells)
        self.plain = {cell for cell in self.all if cell and not _COMMENT_SIGN.match(cell)}
        self.are_numbers = all(map(is_number, self.plain))
        self.are_most = 2 * sum(map(self.plain.__contains__, cells)) > len(cells)


class Body:
    """One pass over the data. Only lines that stand out from their column are looked at one by one."""

    def __init__(self, records: Records, header: Header, options: ReadOptions) -> None:
        self._records, self._header, self._options = records, header, options
        self._shape = header.shape
        self._width = len(header.names)
        self._first = next((at for at, name in enumerate(header.names) if name), 0)
        self._remarks: dict[str, tuple[Row, int]] = {}

    @property
    def notes(self) -> list[str]:
        return [self._records.told(what, *lines) for what, lines in self._remarks.items()]

    def data(self) -> Iterator[tuple[Sequence[int], list[list[str]]]]:
        """Each block's lines and columns."""
        for block in self._records.blocks():
            columns = block.columns[: self._width]
            columns += [[""] * len(block.lines)] * (self._width - len(columns))
            start = sum(line <= self._header.line for line in block.lines[: self._header.line])
            end = self._end(block, start) if block.is_last else len(block.lines)
            suspects = sorted(index for index in self._suspects(block, columns) if start <= index < end)
            firsts = _FirstCells(columns[0][start:end] if suspects else [])
            dropped = [index for index in suspects if not self._is_data(block.row(index), firsts)]
            if not dropped:
                is_whole = end - start == len(block.lines)
                yield block.lines[start:end], columns if is_whole else [column[start:end] for column in columns]
                continue
            keep = [False] * start + [True] * (end - start)
            for index in dropped:
                keep[index] = False
            yield list(compress(block.lines, keep)), [list(compress(column, keep)) for column in columns]

    def _remark(self, what: str, row: Row) -> None:
        first, count = self._remarks.get(what, (row, 0))
        self._remarks[what] = min(first, row), count + 1

    def _suspects(self, block: Block, columns: list[list[str]]) -> set[int]:
        found = set()
        if block.lengths.count(self._width) < len(block.lengths):
            found = {index for index, length in enumerate(block.lengths) if length != self._width}
        if skip := self._records.skip:
            found.update(index for index, line in enumerate(block.lines) if line in skip)
        stems = [] if self._options.totals == "keep" else _found(STEMS, block.text)
        for at, column in enumerate(columns):
            odd = set()
            if stems and _found(stems, "\n".join(column)):
                odd = {cell for cell in set(column) if self._marks_totals(at, cell)}
            if at in (0, self._first):
                heading = self._header.cells[at : at + 1]
                odd |= {cell for cell in set(column) if cell in heading or cell[:1] in "#-=_:+/"}
            if odd:
                found.update(compress(range(len(column)), map(odd.__contains__, column)))
        return found

    def _marks_totals(self, at: int, cell: str) -> bool:
        return is_total(cell) or (at in self._shape.numeric and is_statistic(cell))

    def _is_data(self, row: Row, firsts: _FirstCells) -> bool:
        if row.line in self._records.skip or is_blank(row.cells):
            return False
        if row.filled == [cell for cell in self._header.cells if cell]:
            self._remark("Ignored as a repeat of the header", row)
            return False
        if self._is_comment(row, firsts):
            self._remark("Ignored as a comment", row)
            return False
        for at, cell in enumerate(row.cells[: self._width]):
            if self._options.totals != "keep" and self._marks_totals(at, cell):
                return self._drop_totals(row, at)
        self._check_length(row)
        return True

    def _is_comment(self, row: Row, firsts: _FirstCells) -> bool:
        """`#a,3` is a row put out of use, unless its first cell is a level such as #1."""
        cell = row.filled[0]
        sign = _COMMENT_SIGN.match(cell)
        if not sign or isinstance(cell, Quoted) or is_sheet_error(cell) or cell.casefold() in MISSING_MARKS:
            return False
        rest = cell[sign.end() :].strip('"')
        if not self._shape.fits(row) and not rest[:1].isdigit():
            return True
        if cell.startswith("##") and cell[1:].lstrip() in firsts.all:
            return True
        if not row.cells[0] or not firsts.plain:
            return False
        if rest in firsts.plain or (firsts.are_numbers and is_number(rest)):
            return True
        if firsts.are_most and not rest[:1].isdigit():
            return True
        self._remark("Warning: taken as data, though it starts as a comment does", row)
        return False

    def _drop_totals(self, row: Row, at: int) -> bool:
        if self._options.totals != "drop":
            raise totals_error(f"{self._records.at(row.line)}, column {at + 1},", row.cells[at])
        self._remark("Left out as totals", row)
        return False

    def _check_length(self, row: Row) -> None:
        length, delimiter = len(row.cells), self._records.delimiter
        named = max(at for at, name in enumerate(["-", *self._header.names]) if name)
        is_shifted = length > self._shape.length and len(row.filled) > self._shape.filled
        if length > self._width and (any(row.cells[named:]) or is_shifted):
            cause = f"A value that holds {'a space' if delimiter == SPACE else repr(delimiter)} needs quotation marks"
        elif length < self._width and delimiter == SPACE:
            cause = "Write NA for a missing value, and put quotation marks round a name that holds a space"
        else:
            if length < named:
                self._remark("Warning: too few values, so the last columns were taken as blank", row)
            return
        raise InputError(
            f"{self._records.at(row.line)} ({row.excerpt}) does not have {self._width} values but {length}. "
            f"{cause}. Mend the line, leave it out with {option('skip', [row.line])}, "
            f"or check the options {option('delimiter')} and {option('header')}."
        )

    def _end(self, block: Block, start: int) -> int:
        """Where the data stop, and the notes and summaries below them begin."""
        end = len(block.lines)
        for index in range(end - 1, max(start, end - _MAX_FOOT), -1):
            row = block.row(index)
            if row.line not in self._records.skip and not is_blank(row.cells):
                at, first = next(pair for pair in enumerate(row.cells) if pair[1])
                above = [column[start:index] for column in block.columns[: len(row.cells)]]
                known = [bool(cell) and cell in column for cell, column in zip(row.cells, above, strict=True)]
                if known[at]:
                    break
                has_level = any(seen and not is_number(cell) for seen, cell in zip(known, row.cells, strict=True))
                is_signed = (
                    is_remark(first)
                    and not isinstance(first, Quoted)
                    and not is_total(first)
                    and not any(map(is_remark, above[at][:_MAX_FOOT]))
                )
                if is_signed or self._is_note(row, has_level, after_gap=is_blank(block.row(index - 1).cells)):
                    self._remark("Ignored below the table", row)
                elif self._options.totals != "keep" and self._sums_up(row, above):
                    self._drop_totals(row, at)
                else:
                    is_wordy = first.count(" ") > 1 and not any(" " in cell for cell in above[at])
                    if is_wordy or self._lacks_level(row, above):
                        self._remark(f"Warning: taken as data, unless you give {option('skip', [row.line])}", row)
                    break
            end = index
        return end

    def _lacks_level(self, row: Row, above: list[list[str]]) -> bool:
        """Whether a label is blank here alone, as in a row of means under a word that we do not know."""
        labels = (at for at in range(len(row.cells)) if at not in self._shape.numeric)
        return any(not row.cells[at] and all(above[at]) for at in labels)

    def _sums_up(self, row: Row, above: list[list[str]]) -> bool:
        """Whether a last row with a label of its own is a summary: by that label, or else by its arithmetic."""
        first = row.filled[0]
        if is_total(first) or is_statistic(first):
            return True
        if is_number(row.cells[self._first] if self._first < len(row.cells) else ""):
            return False
        for at in self._shape.numeric:
            cells = [cell for cell in (*above[at], row.cells[at]) if is_number(cell)] if at < len(above) else []
            values = as_numbers([cell.replace(",", ".") for cell in cells]) if len(set(cells)) > _FEW_VALUES else None
            if values is not None and is_number(row.cells[at]) and 0 < values[-1] < math.inf:
                *parts, whole = values.tolist()
                if max(parts) < whole / 2 and math.isclose(sum(parts), whole):
                    return True
        return False

    def _is_note(self, row: Row, has_level: bool, after_gap: bool) -> bool:
        first, shape = row.filled[0], self._shape
        if is_number(first) or (shape.fits(row) and len(row.filled) <= self._width):
            return False
        if is_total(first) or is_statistic(first):
            return not any(map(is_number, row.cells))
        if (is_remark(first) and not has_level) or (is_prose(first) and self._first in shape.numeric):
            return True
        numbers = any(is_number(row.cells[at]) for at in shape.numeric if at < len(row.cells))
        if self._records.delimiter == SPACE:
            is_row = has_level and len(row.cells) <= self._width
            return not is_row and (not numbers or (after_gap and shape.misfits(row) > 0))
        if len(row.filled) == 1:
            return shape.filled > 1
        is_odd = len(row.cells) < shape.length or (shape.misfits(row) > 0 and not numbers)
        return (is_prose(first) or after_gap) and is_odd and not has_level
