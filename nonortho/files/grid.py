"""A file that holds a two-way table of counts, with labels along either edge or none."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise

import numpy as np

from derive.base.errors import InputError
from derive.base.remedies import option
from derive.frames.frame import MISSING_MARKS
from derive.frames.labels import as_numbers
from derive.frames.margins import is_last_margin, is_total
from derive.model.design import Design
from nonortho.files.axes import axes_note, axis_names, noted
from nonortho.files.body import totals_error
from nonortho.files.read_options import SPACE, ReadOptions
from nonortho.files.records import Merged, Records, Row, is_number, is_prose, is_remark, merged_error
from nonortho.files.typed import count_in, not_a_count

MAX_GRID_CELLS = 4_000_000
EDGES = {"none": (False, False), "rows": (True, False), "columns": (False, True), "both": (True, True)}
_FEW_ROWS = 12
# A row that was put out of use, and not a label such as #1 or an error such as #REF!.
_COMMENTED = re.compile(r"//|#(?!\d|N/?A|[A-Z/0]+[!?])")
_ID = re.compile(r"(?:\b|_)(?:id|obs\w*|subj\w*|no|nr|case|plot|unit|animal|patient)\b", re.IGNORECASE)


class CountsGrid:
    """The lines of counts, with the line of labels above them, as a rectangle of text."""

    def __init__(self, records: Records, options: ReadOptions) -> None:
        self._records, self._options = records, options
        most = MAX_GRID_CELLS // max(len(row.cells) for row in records.head)
        rows = list(islice(records.rows(), most + 1 if records.is_small or _all_counts(records.head[-9:]) else 200))
        self._is_cut = len(rows) > most or (not records.is_small and len(rows) == 200)
        self._rows, ignored = _table_part([row for row in rows if row.line >= (options.header or 0)])
        comments = [row for row in self._rows[1:] if _COMMENTED.match(row.cells[0]) and type(row.cells[0]) is str]
        if comments and 2 * len(comments) < len(self._rows):
            self._rows, ignored = [row for row in self._rows if row not in comments], sorted(ignored + comments)
        if records.delimiter in (SPACE, "\t") and self._rows[1:]:
            top, *rest = self._rows
            side = [row.cells[0] for row in rest]
            # A top line that is one short labels the columns if the rows have labels too, and is otherwise a title.
            if {len(row.cells) for row in rest} == {len(top.cells) + 1}:
                if (
                    _count_up(side)
                    or not _counts_lead(side)
                    or (_share_stem(top.cells) and not _counts_lead(top.cells))
                ):
                    self._rows[0] = Row(top.line, ["", *top.cells])
                elif not any(map(_is_entry, top.cells)) and not _are_labels(side):
                    ignored = sorted([*ignored, self._rows.pop(0)])
        self._notes = list(records.notes)
        if ignored:
            self._notes.append(records.told("Ignored around the counts", ignored[0], len(ignored)))
        width = max((len(row.cells) for row in self._rows), default=0)
        self._used = [at for at in range(width) if any(any(row.cells[at : at + 1]) for row in self._rows)]
        self._cells = [[row.cells[at] if at < len(row.cells) else "" for at in self._used] for row in self._rows]

    @property
    def is_plausible(self) -> bool:
        """Whether this is more like a table of counts than like observations under their columns' names."""
        if not self._cells:
            return False
        (corner, *top), side = self._cells[0], [row[0] for row in self._cells[1:]]
        if _counts_lead(top) or not top:
            return bool(top) or _is_entry(corner) or not side
        if not _all_counts(self._rows[1:], self._used[0] + 1, share=0.9):
            return False
        if not _counts_lead(side) and 2 * len(set(side)) <= len(side):
            return False
        return len(side) <= _FEW_ROWS or _share_stem(top) or (_are_labels(side) and not corner and not _numeric(side))

    def design(self, labels: str | None, factors: Sequence[str] | None) -> Design:
        if self._is_cut:
            raise InputError(f"A table of counts is limited to {MAX_GRID_CELLS:,} cells. List the cells in rows.")
        if not self._cells:
            raise InputError(f"There are no counts in {self._records.name}.{self._records.hint}")
        has_side, has_top = EDGES[labels] if labels else self._edges(factors or ())
        rows, columns = list(range(has_top, len(self._cells))), list(range(has_side, len(self._used)))
        if has_side:
            rows = [row for row in rows if self._keeps(row, 0, "row")]
        if has_top:
            columns = [column for column in columns if self._keeps(0, column, "column")]
        if not rows or not columns:
            raise InputError(f"There are only labels in {self._records.name}. Check the option {option('labels')}.")
        counts = np.array([[self._count(row, column) for column in columns] for row in rows])
        if self._has_margins(counts):
            counts, rows, columns = counts[:-1, :-1], rows[:-1], columns[:-1]
        levels = [
            self._labels([(row, 0) for row in rows]) if has_side else range(1, len(rows) + 1),
            self._labels([(0, column) for column in columns]) if has_top else range(1, len(columns) + 1),
        ]
        if len(rows) == 1 or len(columns) == 1:
            return noted(Design(counts.ravel(), axis_names(factors, 1), [levels[len(rows) == 1]]), self._notes)
        factors = axis_names(factors, 2)
        if has_side and has_top and self._is_turned(factors or ()):
            design = Design(counts.T, factors, levels[::-1])
            return noted(design, [*self._notes, *axes_note(design.factors[::-1])])
        design = Design(counts, factors, levels)
        return noted(design, [*self._notes, *axes_note(design.factors)])

    def _is_turned(self, factors: Sequence[str]) -> bool:
        """Whether the corner, such as `sire` or `sire/ration`, gives the rows to the second of the factors."""
        names = [name.strip().casefold() for name in re.split(r"[/\\]", self._cells[0][0])]
        wanted = [factor.casefold() for factor in factors]
        return len(wanted) == 2 and (names[0] == wanted[1] or names[1:] == wanted[:1])

    def _place(self, row: int, column: int) -> str:
        return f"{self._records.at(self._rows[row].line)}, column {self._used[column] + 1},"

    def _edges(self, factors: Sequence[str]) -> tuple[bool, bool]:
        """Whether the first column, and the first row, hold labels."""
        (corner, *top), side = self._cells[0], [row[0] for row in self._cells[1:]]
        named_side = bool(side) and not _counts_lead([cell for cell in side if not is_total(cell)] or side)
        if not side or not top:
            return not side and not _is_entry(corner), not top and not _is_entry(corner)
        if not _counts_lead(top):
            if named_side and not _ID.search(corner):
                return True, True
            if not corner:
                return self._assume_both()
            if _share_stem([corner, *top]):
                return False, True
            names_factor = "/" in corner or "\\" in corner or corner.casefold() in map(str.casefold, factors)
            if _are_labels(side) and (_share_stem(top) or names_factor):
                return self._assume_both()
            raise self._doubt("the first column", "both", "columns")
        if _is_entry(corner) and not named_side:
            return False, False
        if named_side and corner and (_share_stem([corner, *side]) or not _are_labels(top)):
            return True, False
        if _are_labels(top) and _are_labels(side) and (not named_side or not corner or _share_stem(side)):
            return self._assume_both()
        if not corner:
            raise self._doubt("the first row and column", "both", "none")
        if named_side:
            raise self._doubt("the first row", "both", "rows")
        raise InputError(f"{self._place(0, 0)} holds {corner[:30]!r}, which {not_a_count(corner)} {_if_labelled()}")

    def _assume_both(self) -> tuple[bool, bool]:
        self._notes.append(f"The first row and column of {self._records.name} were taken as labels.")
        return True, True

    def _doubt(self, edge: str, labelled: str, bare: str) -> InputError:
        return InputError(
            f"{self._records.at(self._rows[0].line)} starts a table in which "
            f"{edge} could hold labels or counts. Give {option('labels', labelled)} for labels, or "
            f"{option('labels', bare)} for counts. {_if_observations()}"
        )

    def _keeps(self, row: int, column: int, kind: str) -> bool:
        label = self._cells[row][column]
        is_last = (row or column) == len(self._cells if kind == "row" else self._used) - 1
        if self._options.totals == "keep" or not (is_last_margin if is_last else is_total)(label):
            return True
        if self._options.totals is None:
            raise totals_error(self._place(row, column), label, kind)
        self._notes.append(f"The {kind} {label!r} was left out as totals.")
        return False

    def _has_margins(self, counts: np.ndarray) -> bool:
        """Whether the last row and column are to be dropped as totals, though no label says so."""
        sums = (np.array_equal(table[:-1].sum(axis=0), table[-1]) for table in (counts, counts.T))
        if self._options.totals == "keep" or min(counts.shape) < 3 or not all(sums):
            return False
        if self._options.totals is None:
            raise InputError(
                f"{self._records.at(self._rows[-1].line)} and column {self._used[-1] + 1} are the sums of the others. "
                f"Give {option('totals', 'drop')} if they are totals, or {option('totals', 'keep')} if they are counts."
            )
        self._notes.append("The last row and column were left out as totals.")
        return True

    def _count(self, row: int, column: int) -> int:
        text, length = self._cells[row][column], len(self._rows[row].cells)
        if isinstance(text, Merged):
            raise merged_error(self._place(row, column))
        if self._used[column] >= length:
            raise InputError(
                f"The counts are ragged: {self._records.at(self._rows[row].line)} has {length} values, "
                f"and another has {self._used[-1] + 1}. Give every row as many, with 0 for an empty cell."
            )
        if self._options.marked([text]) or (text != "." and text.casefold() in MISSING_MARKS):
            note = "Blank and missing counts were taken as empty cells."
            self._notes += [note] * (note not in self._notes)
            return 0
        count = count_in(text)
        if count is None:
            raise InputError(f"{self._place(row, column)} holds {text[:30]!r}, which {not_a_count(text)}")
        return count

    def _labels(self, places: list[tuple[int, int]]) -> list[str]:
        labels: dict[str, None] = {}
        for row, column in places:
            label = str(self._cells[row][column])
            if not label or label in labels:
                raise InputError(
                    f"{self._place(row, column)} {f'repeats the label {label!r}' if label else 'has no label'}. "
                    f"Give each level its own, or say which edges hold labels with the option {option('labels')}. "
                    f"{_if_observations()}"
                )
            labels[label] = None
        return list(labels)


def _table_part(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows of the table, and the titles and notes around it."""
    width = sorted(len(row.filled) for row in rows)[len(rows) // 2] if rows else 0
    counted = [at for at, row in enumerate(rows) if _is_count_row(row, width)]
    if not counted:
        return [], rows
    first, last = counted[0], counted[-1]
    width = max(len(rows[at].filled) for at in counted)
    if first and len(rows[first - 1].filled) in (max(width - 1, 2), width, width + 1):
        top = rows[first - 1]
        is_title = (
            is_remark(top.filled[0])
            or top.is_sentence
            or (len(top.filled) != width and top.line + 1 != rows[first].line)
        )
        first -= not is_title and (len(top.filled) <= width or len(top.cells) == len(rows[first].cells))
    return rows[first : last + 1], rows[:first] + rows[last + 1 :]


def _is_count_row(row: Row, width: int) -> bool:
    first, *rest = row.filled
    if _is_entry(first):
        return _counts_lead(row.filled) or len(row.filled) == width
    if is_remark(first) or row.is_sentence:
        return len(row.filled) == width and bool(rest) and all(map(_is_entry, rest))
    return _counts_lead(rest) and not (is_prose(first) and len(row.filled) < width)


def _is_entry(cell: str) -> bool:
    return is_number(cell) or count_in(cell) is not None


def _counts_lead(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell and cell.upper() != "NA"]
    return bool(filled) and 2 * sum(map(_is_entry, filled)) >= len(filled)


def _all_counts(rows: Sequence[Row], start: int = 1, share: float = 1.0) -> bool:
    cells = [cell for row in rows[:200] for cell in row.cells[start:] if cell and cell.upper() != "NA"]
    return sum(count_in(cell) is None for cell in cells) <= max((1 - share) * len(cells), share < 1)


def _numeric(cells: Sequence[str]) -> list[float] | None:
    values = as_numbers([cell.replace(",", ".") for cell in cells if not is_last_margin(cell)])
    return None if values is None else values.tolist()


def _count_up(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and _numeric(cells) == list(range(1, len(cells) + 1))


def _are_labels(cells: Sequence[str]) -> bool:
    """Whether these could label an edge: distinct names, or numbers that rise."""
    if (values := _numeric(cells)) is not None:
        return all(before < after for before, after in pairwise(values))
    return all(cells) and len(set(cells)) == len(cells) and not all(map(_is_entry, cells))


def _share_stem(cells: Sequence[str]) -> bool:
    """Whether these are one name with different numbers or letters, as are B1, B2 and B3."""
    stems = {re.sub(r"[\d.,]+|(?<=[ _])\w$", "#", cell) for cell in cells if not is_total(cell)}
    return len(stems) == 1 and len(cells) > 1


def _if_observations() -> str:
    return f"If each row is an observation, name the factors' columns, as in {option('factors', ['a', 'b'])}."


def _if_labelled() -> str:
    return f"If the first row and column are labels, give {option('labels', 'both')}."
