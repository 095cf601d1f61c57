"""A file as numbered lines of cells, before any of them is known to be a header, data or a note."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, zip_longest
from typing import NamedTuple

from derive.base.errors import InputError

MAX_COLUMNS = 20_000
MAX_BLOCK_CELLS = 30_000_000
HEAD_LINES = 200

_NUMBER = re.compile(r"[-+−–]?(?:\d[\d'’\xa0\u202f\u2009 ]*(?:[.,]\d*)?|[.,]\d+)(?:[.,]\d+)*(?:[eE][-+−]?\d+)?(?<!,)")
_REMARK = re.compile(r"#(?!N/?A|[A-Z/0]+[!?])|\*|//|(?:notes?|sources?|n\.?b)\b[.: ]|.*:(?: |$)", re.IGNORECASE)
_TITLE_WORDS = frozenset({"of", "the", "in", "for", "by", "and", "from", "data", "table"})
_INVISIBLE = " \t\r\n\xa0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff\x1a\x0c"


class Quoted(str):
    """A cell such as "NA" or "#1", which would mean something else without its quotation marks."""


class Merged(str):
    """A copy of the cell above, with which this one is merged."""


def merged_error(place: str) -> InputError:
    return InputError(
        f"{place} is merged with the cell above, so one number would count twice. "
        "Unmerge them, and give each row its own value or leave it blank."
    )


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def is_sentence(self) -> bool:
        """Whether these are the words of a title, split at its spaces."""
        return not _TITLE_WORDS.isdisjoint(map(str.casefold, self.cells))

    @property
    def excerpt(self) -> str:
        text = " ".join(self.filled)
        return repr(text if len(text) <= 50 else text[:49] + "…")


@dataclass(frozen=True)
class Block:
    """Consecutive lines, by column. Row r had `lengths[r]` cells, and is padded with blanks.

    `text` holds every cell, in any order: a search of it says quickly whether the columns need a closer look.
    """

    lines: Sequence[int]
    columns: list[list[str]]
    lengths: list[int]
    is_last: bool
    text: str

    @classmethod
    def of_rows(cls, lines: Sequence[int], rows: Sequence[Sequence[str]], is_last: bool) -> "Block":
        lengths = list(map(len, rows))
        width = max(lengths, default=0)
        if width > MAX_COLUMNS or width * len(rows) > MAX_BLOCK_CELLS:
            raise InputError(
                f"Line {lines[lengths.index(width)]:,} has {width:,} columns, which is too many: the limits are "
                f"{MAX_COLUMNS:,} columns, and {MAX_BLOCK_CELLS:,} cells at a time. Keep only those that you need."
            )
        columns = [list(column) for column in zip_longest(*rows, fillvalue="")]
        text = ",".join(map(",".join, columns))
        return cls(lines, list(map(trimmed, columns)) if is_padded(text) else columns, lengths, is_last, text)

    def row(self, index: int) -> Row:
        return Row(self.lines[index], [column[index] for column in self.columns[: self.lengths[index]]])


class Records:
    """What the readers of text and of workbooks have in common."""

    name: str
    notes: list[str]
    skip: frozenset[int]
    delimiter: str | None = None
    is_small = True
    expected_blocks = 1
    line_word = "Line"
    hint = ""
    has_merged = False

    def blocks(self) -> Iterator[Block]:
        raise NotImplementedError

    def quoting(self, header_line: int, width: int) -> list[bool]:
        """For each column, whether its labels are all in quotation marks, as R writes them. Empty if unknown."""
        return []

    def rows(self) -> Iterator[Row]:
        """The lines that hold anything."""
        for block in self.blocks():
            for row in map(block.row, range(len(block.lines))):
                if row.line not in self.skip and not is_blank(row.cells):
                    yield row

    @cached_property
    def head(self) -> list[Row]:
        rows = list(islice(self.rows(), HEAD_LINES))
        if not rows:
            raise InputError(f"There are no data in {self.name}: it is empty.{self.hint}")
        return rows

    def told(self, what: str, first: Row, count: int) -> str:
        """A note of what was done with `count` lines."""
        more = f" and {count - 1:,} more" if count > 1 else ""
        return f"{what}: {self.line_word.lower()} {first.line:,} ({first.excerpt}){more}."

    def at(self, line: int) -> str:
        return f"{self.line_word} {line:,} of {self.name}"


def is_padded(text: str, apart_from: str = "") -> bool:
    return any(character in text for character in _INVISIBLE if character not in apart_from)


def trimmed(cells: Sequence[str]) -> list[str]:
    # `strip` would lose a cell's subclass of str.
    return [cell.strip(_INVISIBLE) if type(cell) is str else cell for cell in cells]


def is_blank(cells: Sequence[str]) -> bool:
    """Whether a line is empty, or only a rule drawn across the table."""
    return all(not cell or (len(cell) > 2 and not cell.strip("-=_:+")) for cell in cells)


def is_number(cell: str) -> bool:
    """Whether this is a number in any country's style."""
    return len(cell) < 400 and _NUMBER.fullmatch(cell) is not None


def is_sheet_error(cell: str) -> bool:
    """Whether this is a spreadsheet's #REF!, #DIV/0! or the like."""
    return re.fullmatch(r"#[A-Z/0]+[!?]", cell) is not None


def is_remark(cell: str) -> bool:
    """Whether this starts as a comment or a footnote does."""
    return _REMARK.match(cell) is not None


def is_prose(cell: str) -> bool:
    return is_remark(cell) or (cell.count(" ") > 1 and not is_number(cell))
