"""One sheet of a workbook, as the text that a CSV file of it would hold."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from derive.base.errors import InputError, listing, unknown
from derive.base.remedies import option
from nonortho.files.numerals import Stored
from nonortho.files.options import Options
from nonortho.files.records import MAX_BLOCK_CELLS, Block, Records
from nonortho.files.source import Source

MAX_UNPACKED = 500 * 2**20

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Za-z]+)(\d+)"[^>]*(?<!/)>')


class Sheet(Records):
    line_word = "Row"

    def __init__(self, source: Source, options: Options) -> None:
        from python_calamine import CalamineWorkbook

        self.skip, self.notes = options.skip, []
        try:
            _require_small(source)
            with source.open() as stream, CalamineWorkbook.from_filelike(stream) as book:
                sheet = self._choose(book, options.sheet)
                rows = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
                merged = sheet.merged_cell_ranges or []
        except (InputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A damaged file can raise anything, even a Rust panic, which is no Exception.
            raise InputError(
                f"The file {source.name!r} cannot be opened as a workbook ({error}). "
                "If it is one, take off any password and save it again, as xlsx or CSV."
            ) from None
        self.name = f"{source.name} (sheet {sheet.name!r})"
        for (top, left), (bottom, right) in merged:
            # A label that is merged down a column belongs to each of its rows.
            if left == right and top < len(rows) and left < len(rows[top]):
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = rows[top][left] if sum(map(bool, row)) else ""
        self._block = Block.of_rows(range(1, len(rows) + 1), rows, is_last=True)

    def blocks(self) -> Iterator[Block]:
        yield self._block

    def _choose(self, book: Any, wanted: Any) -> Any:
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


def _require_small(source: Source) -> None:
    """A sheet is unpacked into a full rectangle, so one stray cell far away could exhaust the memory."""
    if not source.start.startswith(b"PK"):
        return
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
            raise InputError(
                f"The workbook {source.name!r} unpacks to more than {MAX_UNPACKED // 2**20} MB, which is the limit. "
                "Save the sheet as CSV, which can be of any size."
            )
        for part in archive.namelist():
            if "worksheets/" in part and part.endswith(".xml"):
                letters, height = set(), 0
                for cell in _FILLED_CELL.finditer(archive.read(part)):
                    letters.add(cell[1])
                    height = max(height, int(cell[2]))
                widths = (sum((code & 31) * 26**at for at, code in enumerate(name[::-1])) for name in letters)
                if (width := max(widths, default=0)) * height > MAX_BLOCK_CELLS:
                    raise InputError(
                        f"A sheet of {source.name!r} spans {height:,} rows and {width:,} columns, and the limit is "
                        f"{MAX_BLOCK_CELLS:,} cells. Delete any stray cells far from the data, or save it as CSV."
                    )


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Stored(repr(value).removesuffix(".0"))
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.datetime) else str(value)
