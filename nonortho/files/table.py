"""`read`, and the table that it returns."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from os import PathLike
from typing import IO, Any

from derive.base.errors import InputError, UnknownName, listing
from derive.base.progress import progress
from derive.base.remedies import option
from derive.display.layout import Report
from derive.display.layout import Table as Layout
from derive.display.result import Result
from derive.frames.frame import MISSING_MARKS, Frame
from nonortho.files.body import Body
from nonortho.files.delimited import DelimitedText
from nonortho.files.header import find_header
from nonortho.files.numerals import Numerals
from nonortho.files.options import Options, names_in
from nonortho.files.records import Records, is_number
from nonortho.files.source import Source
from nonortho.files.workbook import Sheet

_PRINTED_ROWS = 10
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")


def read(
    path: str | PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    missing: Sequence[str] = (),
    skip: Sequence[int] = (),
    totals: str | None = None,
) -> "Table":
    """Read a CSV, TSV, whitespace-separated or xlsx file. `"-"` is standard input.

    The options are needed only where a message asks for one. Lines and sheets are counted from 1.

    sheet: a workbook's sheet, by name or number.
    delimiter: a character, "tab" or "space".
    decimal: "." or ",", which settles 1,234.
    encoding: such as "cp1250".
    header: the line of the columns' names, or 0 if there is none.
    names: names for the columns, in place of the file's own.
    missing: further marks of a missing value, such as "-999".
    skip: lines to ignore.
    totals: "drop" or "keep", for rows that look like totals.
    """
    options = Options.checked(sheet, delimiter, decimal, encoding, header, names, missing, skip, totals)
    return FileTable(open_records(path, options), options)


def open_records(path: Any, options: Options) -> Records:
    source = Source(path)
    return Sheet(source, options) if source.is_workbook else DelimitedText(source, options)


@dataclass(frozen=True, eq=False)
class Batch(Frame):
    """Some rows of a table, as text."""

    table: "Table"
    lines: Sequence[int]
    cells: list[list[str]]

    @property
    def _names(self) -> Sequence[str]:  # type: ignore[override]
        return self.table._names

    @property
    def _rows(self) -> int:  # type: ignore[override]
        return len(self.lines)

    def _column(self, position: int) -> list[str]:
        return self.cells[position]

    def _numerals(self, position: int) -> list[str]:
        cells, table = self.cells[position], self.table
        if marks := table._options.marked(cells):
            cells = ["" if cell in marks else cell for cell in cells]
        others = (column for at, column in enumerate(self.cells) if at != position)
        return table._numbers.rewrite(position, cells, others, lambda row: self._place(row, position))

    def _place(self, row: int, position: int) -> str:
        return f"{self.table._records.at(self.lines[row])}, column {self.table._column_at(row, position)},"

    def _remedy(self, row: int, text: str) -> str:
        return (
            f"Correct it, take it as missing with {option('missing', [text])}, "
            f"or leave the line out with {option('skip', [self.lines[row]])}."
        )


class Table(Frame, Result):
    """The columns of a file, as text. A large file stays on disk, and is read again for each analysis."""

    _records: Records
    _options: Options
    _numbers: Numerals

    def _batches(self) -> Iterator[Batch]:
        raise NotImplementedError

    def _column_at(self, row: int, position: int) -> str:
        """How a message names the file's column from which this cell came."""
        raise NotImplementedError

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns' names."""
        return tuple(self._names)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader assumed or left out."""
        return tuple(self._notes)

    def __iter__(self) -> Iterator[str]:
        """The columns' names, as for a dict or a pandas frame."""
        return iter(self.columns)

    def __getitem__(self, name: str) -> list[str]:
        """A column's text."""
        position = self._find(name)
        return [str(cell) for batch in self._batches() for cell in batch.cells[position]]

    def long(
        self,
        columns: Sequence[str],
        factor: str | Sequence[str] = "time",
        response: str = "y",
        subject: str = "subject",
    ) -> "Table":
        """From one row a subject to one row a measurement.

        The names of `columns` become the levels of `factor`, and their values the `response`. With several factors,
        names such as `pre_1` are split. If there is no column `subject`, the rows are numbered under that name.
        """
        from nonortho.files.wide import LongTable

        return LongTable(self, names_in(columns), names_in(factor), response, subject)

    def _interpret(self, name: str, labels: list[Any]) -> tuple[list[Any], list[str]]:
        marked = self._options.marked(filter(None, labels))
        texts = [label for label in labels if label is not None and label not in marked]
        marks = sorted(text for text in texts if text.casefold() in MISSING_MARKS or _SHEET_ERROR.fullmatch(text))
        texts = [text for text in texts if text not in marks]
        notes = []
        for mark in marks:
            # Among numbers, NA is a gap. Among names it may be North America, and Na or Nan may be anyone's.
            if mark in (".", "NaN") or mark[0] in "#<" or (texts and all(map(is_number, texts))):
                notes.append(f"{mark!r} in {name} was taken as a missing value.")
            else:
                texts.append(mark)
                remedy = f"If it marks a missing value, give {option('missing', [mark])}."
                notes.append(f"Warning: {mark!r} was kept as a level of {name}. {remedy}")
        clean = [text if text.isascii() else unicodedata.normalize("NFC", text.replace("\xa0", " ")) for text in texts]
        return list(map(dict(zip(texts, self._numbers.labels(clean), strict=True)).get, labels)), notes

    def to_dict(self) -> dict[str, Any]:
        """The columns, by name: numbers where a column holds nothing else, and otherwise text. None is a blank."""
        return {name: _typed(self, self._find(name)) for name in self._names}

    def _frame(self) -> Layout:
        columns = self.to_dict()
        return Layout(tuple(columns), tuple(zip(*columns.values(), strict=True)), stub=0)

    def _report(self) -> Report:
        first = next(self._batches())
        rows = tuple(islice(zip(*first.cells, strict=True), _PRINTED_ROWS))
        size = f"{first._rows:,} rows" if self._records.is_small else "streamed from disk"
        shown = f", of which the first {len(rows)}" if first._rows > len(rows) else ""
        return Report(f"{self._records.name}: {size}{shown}", (Layout(self.columns, rows, stub=0),), self.notes)


class FileTable(Table):
    def __init__(self, records: Records, options: Options) -> None:
        self._records, self._options = records, options
        self._header = find_header(records, options)
        self._numbers = Numerals(options.decimal, records.delimiter)
        self._places = [at for at, name in enumerate(self._header.names) if name]
        self._names = [self._header.names[at] for at in self._places]
        self._body = Body(records, self._header, options)
        self._held = list(self._read()) if records.is_small else None

    @property
    def _notes(self) -> Sequence[str]:  # type: ignore[override]
        return [*self._records.notes, *self._header.notes, *self._body.notes, *self._numbers.notes]

    def _read(self) -> Iterator[Batch]:
        self._body = Body(self._records, self._header, self._options)
        for lines, columns in self._body.data():
            yield Batch(self, lines, [columns[at] for at in self._places])

    def _batches(self) -> Iterator[Batch]:
        if self._held is not None:
            return iter(self._held)
        return iter(progress(self._read(), f"Reading {self._records.name}", self._records.expected_blocks))

    def _column_at(self, row: int, position: int) -> str:
        return f"{self._places[position] + 1} ({self._names[position]!r})"

    def _find(self, name: str) -> int:
        try:
            return super()._find(unicodedata.normalize("NFC", str(name)))
        except UnknownName as error:
            doubt = ""
            if not self._options.names and "Did you mean" not in str(error):
                doubt = (
                    f" These names are from {self._records.line_word.lower()} {self._header.line}. If that is not the "
                    f"header, see the options {option('header')}, {option('names')} and {option('delimiter')}."
                )
            raise UnknownName(f"{error}{doubt}{self._records.hint}") from None

    def _repeated(self, name: str, positions: list[int]) -> InputError:
        renamed = [f"{own}_{at + 1}" if at in positions[1:] else own for at, own in enumerate(self._names)]
        places = listing(self._column_at(0, position) for position in positions)
        return InputError(
            f"{self._records.at(max(self._header.line, 1))} has the name {name!r} more than once, in columns {places}. "
            f"Rename them in the file, or with {option('names', renamed)}."
        )


def _typed(table: Table, position: int) -> list[Any]:
    texts = [str(cell) for batch in table._batches() for cell in batch.cells[position]]
    marked = table._options.marked(texts)
    gaps = marked | {text for text in set(texts) if text.casefold() in MISSING_MARKS}
    # A leading zero marks a code, such as 007, and not a quantity.
    if not all(is_number(text) and not re.match(r"0\d", text) for text in set(texts) - gaps):
        return [None if not text or text in marked else text for text in texts]
    numerals = chain.from_iterable(batch._numerals(position) for batch in table._batches())
    try:
        return [
            None if text in gaps else int(numeral) if numeral.lstrip("+-").isdigit() else float(numeral)
            for text, numeral in zip(texts, numerals, strict=True)
        ]
    except InputError:
        raise
    except ValueError:
        return [text or None for text in texts]
