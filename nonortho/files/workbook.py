"""One sheet of a workbook, as the text that a CSV file of it would hold."""

import datetime
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

from derive.base.errors import InputError, listing, unknown
from derive.base.remedies import option
from nonortho.files.file_bytes import Source
from nonortho.files.numerals import Stored
from nonortho.files.read_options import ReadOptions
from nonortho.files.records import Block, Merged, Records, trimmed
from nonortho.files.survey import Survey, cell_name, survey

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

# What lies beyond this many empty columns is no part of the table.
_WIDEST_GAP = 200


class Sheet(Records):
    line_word = "Row"

    def __init__(self, source: Source, options: ReadOptions) -> None:
        from python_calamine import CalamineWorkbook

        self.skip, self.notes = options.skip, []
        try:
            surveys = survey(source)
            with source.open() as stream, CalamineWorkbook.from_filelike(stream) as book:
                sheet = self._choose(book, options.sheet)
                rows = _filled_rows(sheet)
                surveyed = dict(zip(book.sheet_names, surveys, strict=False)).get(sheet.name, Survey())
                merged = sheet.merged_cell_ranges or surveyed.merged
        except (InputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A damaged file can raise anything, even a Rust panic, which is no Exception.
            raise InputError(
                f"The file {source.name!r} cannot be opened as a workbook ({error}). "
                "If it is one, take off any password and save it again, as xlsx or CSV."
            ) from None
        self.name = f"{source.name} (sheet {sheet.name!r})"
        for (row, column), text in surveyed.errors.items():
            rows.setdefault(row, {}).setdefault(column, text)
        for (top, left), (bottom, _) in merged:
            # A label that is merged down a column belongs to each of its rows.
            if label := rows.get(top, {}).get(left):
                for row in filter(rows.__contains__, range(top + 1, bottom + 1)):
                    rows[row][left], self.has_merged = Merged(trimmed([label])[0]), True
        self._block = self._rectangle(rows)

    def _rectangle(self, rows: dict[int, dict[int, str]]) -> Block:
        """Of each run of empty rows one is kept, to show that there is a gap."""
        used = sorted(set().union(*rows.values()))
        width = 1 + next((last for last, far in pairwise(used) if far - last > _WIDEST_GAP), max(used, default=-1))
        if strays := [cell_name(at, far) for at, row in rows.items() for far in row if far >= width]:
            self.notes.append(f"Ignored far to the right of the table: {listing(strays, 4)}.")
        kept = sorted({0, *rows, *(row - 1 for row in rows if row)})
        cells = [[row.get(column, "") for column in range(width)] for row in (rows.get(at, {}) for at in kept)]
        return Block.of_rows([at + 1 for at in kept], cells, is_last=True)

    def blocks(self) -> Iterator[Block]:
        yield self._block

    def _choose(self, book: "CalamineWorkbook", wanted: str | int | None) -> "CalamineSheet":
        names = book.sheet_names
        if wanted is not None:
            for spelling in (str, lambda name: str(name).strip().casefold()):
                if found := [name for name in names if spelling(name) == spelling(wanted)]:
                    return book.get_sheet_by_name(found[0])
            if str(wanted) in map(str, range(1, len(names) + 1)):
                return book.get_sheet_by_index(int(wanted) - 1)
            raise InputError(f"{unknown('sheet', wanted, names)} A sheet's number counts from 1.")
        shown = [about.name for about in book.sheets_metadata if str(about.visible).endswith(".Visible")] or names
        filled = [sheet for sheet in map(book.get_sheet_by_name, shown) if sheet.height]
        # A cover sheet, with a line or a column of remarks, gives way to the first that could hold a table.
        filled.sort(key=lambda sheet: min(sheet.height, sheet.width) < 2)
        if len(filled) > 1:
            others = [sheet.name for sheet in filled[1:]]
            self.hint = (
                f" The workbook also has {listing(map(repr, others))}: choose with {option('sheet', others[0])}."
            )
            self.notes.append(f"The sheet {filled[0].name!r} was read.{self.hint}")
        return filled[0] if filled else book.get_sheet_by_index(0)


def _filled_rows(sheet: "CalamineSheet") -> dict[int, dict[int, str]]:
    """The cells that hold anything, by row and column. One stray cell can make millions of blanks."""
    if not sheet.height:
        return {}
    left = (sheet.start or (0, 0))[1]
    return {
        at: {left + column: _text(value) for column, value in enumerate(row) if value != ""}
        for at, row in enumerate(sheet.iter_rows())
        if row.count("") < len(row)
    }


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Stored(repr(value).removesuffix(".0"))
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.datetime) else str(value)
