"""Find a table's header among the titles above it, and learn what its rows look like."""

import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_high

from derive.base.errors import InputError
from derive.base.remedies import option
from derive.frames.frame import MISSING_MARKS
from nonortho.files.read_options import SPACE, ReadOptions
from nonortho.files.records import HEAD_LINES, Records, Row, is_number, is_prose, is_remark

_MAX_PREAMBLE = 20


@dataclass(frozen=True)
class RowShape:
    """What most rows are like: their number of cells, how many are filled, and which columns hold numbers."""

    length: int
    filled: int
    numeric: tuple[int, ...]

    @classmethod
    def of(cls, rows: list[Row]) -> "RowShape":
        numbered = [row for row in rows if any(map(is_number, row.cells))]
        rows = numbered if 4 * len(numbered) >= len(rows) else rows
        votes: Counter[int] = Counter()
        for row in rows:
            for at, cell in enumerate(row.cells):
                votes[at] += 0 if cell.casefold() in MISSING_MARKS else 1 if is_number(cell) else -1
        length = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
        filled = median_high(len(row.filled) for row in rows)
        return cls(length, filled, tuple(at for at in range(length) if votes[at] > 0))

    def misfits(self, row: Row) -> int:
        """How many cells hold text where the others have numbers."""
        cells = (row.cells[at] for at in self.numeric if at < len(row.cells))
        return sum(not is_number(cell) and cell.casefold() not in MISSING_MARKS for cell in cells)

    def fits(self, row: Row) -> bool:
        has_number = any(is_number(row.cells[at]) for at in self.numeric if at < len(row.cells))
        return has_number and len(row.filled) >= self.filled and not self.misfits(row)


@dataclass(frozen=True)
class Header:
    """The data start after `line`. A name is blank where a column has none."""

    line: int
    cells: list[str]
    names: list[str]
    shape: RowShape
    notes: list[str]


def find_header(records: Records, options: ReadOptions) -> Header:
    rows = records.head
    if options.header:
        rows = _from_line(records, options.header)
    shape = RowShape.of(rows[1:] or rows)
    if options.header is None:
        found = _likeliest(rows, shape) or _numeric_header(records, shape, options)
    else:
        found = rows[0] if options.header else None
    cells: list[str]
    if found is None:
        first = next(row for row in rows if len(row.filled) >= min(2, shape.filled))
        line, cells = first.line - 1, []
    else:
        line, cells = found
    body = [row for row in rows if row.line > line]
    if not body:
        raise InputError(f"{records.at(line)} looks like a header, and there are no data below it.{records.hint}")
    shape = RowShape.of(body)

    notes = []
    if above := [row for row in rows if row.line <= line and row is not found]:
        notes.append(records.told("Ignored above the table", above[0], len(above)))
    if cells[:1] == ["#"] and len(cells) == shape.length + 1:
        cells = cells[1:]
    if records.delimiter and cells and _has_row_names(records, line, cells, body, shape):
        cells = ["", *cells]
        notes.append("The header is one name short, so the first column was taken as row names, as R writes them.")
    names = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in cells]
    if options.names or not cells:
        names = _given_names(records, options, [row for row in body if len(row.cells) == shape.length], names)
    return Header(line, cells, names, shape, notes)


def _from_line(records: Records, line: int) -> list[Row]:
    rows: list[Row] = []
    for row in records.rows():
        if row.line >= line:
            rows.append(row)
        if len(rows) == HEAD_LINES:
            break
    if not rows or rows[0].line != line:
        raise InputError(f"{records.at(line)} is empty, so it cannot be the header. Lines are counted from 1.")
    return rows


def _likeliest(rows: list[Row], shape: RowShape) -> Row | None:
    """The row above the first of the data that is most like a list of names."""
    wide = [row for row in rows if len(row.filled) >= max(min(2, shape.filled), shape.filled - 1)]
    first = next((row.line for row in rows if shape.fits(row) and not row.is_sentence), None)
    if first is None:
        return next((row for row in wide if len(row.filled) >= shape.filled and not is_remark(row.filled[0])), wide[0])
    lines = {row.line for row in rows}

    def merit(row: Row) -> tuple[float, ...]:
        names = min(shape.filled, len(row.filled) + (not row.cells[0] or len(row.cells) == shape.length - 1))
        is_plain = not is_prose(row.filled[0]) and not row.is_sentence
        return shape.misfits(row), names, len(row.cells) == shape.length, is_plain, row.line + 1 in lines

    above = [row for row in wide if row.line < first and shape.misfits(row)]
    if not above:
        # Lines such as `Year, 2020` above a table can look like its data. Its header then comes after a gap.
        later = (
            pair for pair in pairwise(rows[:_MAX_PREAMBLE]) if pair[0].line - 1 not in lines and shape.fits(pair[1])
        )
        above = [row for row, _ in later if row.line > first and shape.misfits(row) == len(shape.numeric)]
        above = [
            row
            for row in above
            if not any(cell in other.cells for cell in row.filled for other in rows if other != row)
        ]
    # A title with a few words is no header for a table whose own header is numbers, such as years.
    return max((row for row in above if len(row.cells) >= shape.length - 1), key=merit, default=None)


def _numeric_header(records: Records, shape: RowShape, options: ReadOptions) -> Row | None:
    """No row has names above the numbers. The first is then data, or a header such as `subject, 1, 2, 3`."""
    first, *rest = [row for row in records.head if len(row.filled) >= min(2, shape.filled)]
    texts = [(at, cell) for at, cell in enumerate(first.cells) if cell and not is_number(cell)]
    is_new = any(all(row.cells[at : at + 1] != [cell] for row in rest) for at, cell in texts)
    if is_new and options.names:
        raise InputError(
            f"{records.at(first.line)} ({first.excerpt}) could be a header or data. "
            f"Give {option('header', first.line)} if it is a header, or {option('header', 0)} if it is data."
        )
    if not is_new and not options.names:
        raise InputError(
            f"{records.at(first.line)} ({first.excerpt}) looks like data, so the columns have no names. Add a header, "
            f"or name them with {option('names', ['a', 'b', 'y'])}. If it is the header, give "
            f"{option('header', first.line)}.{records.hint}"
        )
    return first if is_new else None


def _has_row_names(records: Records, line: int, cells: list[str], body: list[Row], shape: RowShape) -> bool:
    rows = [row.cells for row in body if len(row.cells) == shape.length and row.cells[-1]]
    firsts = [row[0] for row in rows]
    if shape.length != len(cells) + 1 or 2 * len(firsts) <= len(body) or len(set(firsts)) < len(firsts):
        return False
    if records.delimiter in (SPACE, "\t"):
        return True
    # A comma too many in every row could also be a decimal comma, or one in a name.
    is_split = records.delimiter == "," and all(row[-2].lstrip("-").isdigit() and row[-1].isdigit() for row in rows)
    return any(records.quoting(line, shape.length)[:1]) or (all(map(str.isdigit, firsts)) and not is_split)


def _given_names(records: Records, options: ReadOptions, body: list[Row], written: list[str]) -> list[str]:
    """The user's names, laid over the columns that hold anything."""
    width = max(len(written), len(body[0].cells))
    used = [at for at in range(width) if any(written[at : at + 1]) or any(any(row.cells[at : at + 1]) for row in body)]
    if len(options.names) == width:
        return list(options.names)
    if len(options.names) != len(used):
        raise InputError(
            f"There are {len(used)} columns in {records.name}, and {len(options.names)} names were given. "
            f"Give one for each, as in {option('names', ['a', 'b', 'y'])}."
        )
    names = dict(zip(used, options.names, strict=True))
    return [names.get(at, "") for at in range(width)]
