"""`read`, and the table that it returns."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from derive.base.errors import InputError, UnknownName, listing
from derive.base.progress import progress
from derive.base.remedies import option
from derive.display.layout import Report, Table
from derive.display.result import Result
from derive.frames.frame import MISSING_MARKS, Frame
from derive.frames.labels import Label
from nonortho.files.body import Body
from nonortho.files.delimited import DelimitedText
from nonortho.files.examples import example_path
from nonortho.files.file_bytes import Readable, Source
from nonortho.files.header import find_header
from nonortho.files.numerals import Numerals
from nonortho.files.read_options import ReadOptions, names_in
from nonortho.files.records import Merged, Quoted, Records, is_number, is_sheet_error, merged_error
from nonortho.files.wide import Stacking
from nonortho.files.workbook import Sheet

_PRINTED_ROWS = 10


def read(
    path: Readable,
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
) -> "DataTable":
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
    options = ReadOptions.checked(sheet, delimiter, decimal, encoding, header, names, missing, skip, totals)
    return FileTable(open_records(path, options), options)


def example(name: str) -> "DataTable":
    """A data set that comes with the package. As a file's name it is written "example:pigs".

    pigs: gain by sire and ration (Harvey, 1960).
    swine, swine_blocks: gain by lysine, methionine and protein (Federer and Zelen, 1966; Paik and Federer).
    cocoa: yield by treatment and block (Elukpo, 1967).
    butterfat: counts and totals by herd, sire and year (Henderson, 1953).
    repeated: y of 21 subjects, by a, b and time (McNee, 1966).
    trial: pain and sleep by arm and site, with the baseline `base` (simulated).
    """
    return read(example_path(name))


def open_records(path: Readable, options: ReadOptions) -> Records:
    source = Source(path)
    return Sheet(source, options) if source.is_workbook else DelimitedText(source, options)


@dataclass(frozen=True, eq=False)
class Batch(Frame):
    """Some rows of a table, as text."""

    table: "DataTable"
    lines: Sequence[int]
    cells: list[list[str]]

    @property
    def names(self) -> Sequence[str]:  # type: ignore[override]
        return self.table.names

    @property
    def row_count(self) -> int:  # type: ignore[override]
        return len(self.lines)

    def column(self, position: int) -> list[str]:
        return self.cells[position]

    def numerals(self, position: int) -> list[str]:
        for row, cell in enumerate(self.cells[position] if self.table.records.has_merged else ()):
            if isinstance(cell, Merged) and is_number(cell):
                raise merged_error(self.place(row, position))
        return self.rewritten(position)

    def rewritten(self, position: int) -> list[str]:
        """The column with its numbers in Python's notation."""
        cells, table = self.cells[position], self.table
        if marks := table.options.marked(cells):
            cells = ["" if cell in marks else cell for cell in cells]
        others = (column for at, column in enumerate(self.cells) if at != position)
        return table.numbers.rewrite(position, cells, others, lambda row: self.place(row, position))

    def place(self, row: int, position: int) -> str:
        return f"{self.table.records.at(self.lines[row])}, column {self.table.column_at(row, position)},"

    def remedy(self, row: int, text: str) -> str:
        return (
            f"Correct it, take it as missing with {option('missing', [text])}, "
            f"or leave the line out with {option('skip', [self.lines[row]])}."
        )


class DataTable(Frame, Result):
    """The columns of a file, as text. A large file stays on disk, and is read again for each analysis."""

    records: Records
    options: ReadOptions
    numbers: Numerals
    # The columns whose labels are in quotation marks in a file whose numbers are not: there "NA" is a level.
    quoted: Collection[str] = ()

    def batches(self) -> Iterator[Batch]:
        raise NotImplementedError

    def column_at(self, row: int, position: int) -> str:
        """How a message names the file's column from which this cell came."""
        raise NotImplementedError

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns' names."""
        return tuple(self.names)

    def __iter__(self) -> Iterator[str]:
        """The columns' names, as for a dict or a pandas frame."""
        return iter(self.columns)

    def __getitem__(self, name: str) -> list[str]:
        """A column's text."""
        position = self.find(name)
        return [str(cell) for batch in self.batches() for cell in batch.cells[position]]

    def long(
        self,
        columns: Sequence[str],
        factor: str | Sequence[str] = "time",
        response: str = "y",
        subject: str = "subject",
    ) -> "DataTable":
        """From one row a subject to one row a measurement.

        The names of `columns` become the levels of `factor`, and their values the `response`. With several factors,
        names such as `pre_1` are split. If there is no column `subject`, the rows are numbered under that name.
        """
        return _LongTable(self, Stacking(self, names_in(columns), names_in(factor), response, subject))

    def interpret(self, name: str, labels: list[Any]) -> tuple[list[Label], list[str]]:
        marked = self.options.marked(filter(None, labels))
        texts = [label for label in labels if label is not None and label not in marked]
        gaps = () if name in self.quoted else MISSING_MARKS
        marks = sorted(text for text in texts if text.casefold() in gaps or is_sheet_error(text))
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
        return list(map(dict(zip(texts, self.numbers.labels(clean), strict=True)).get, labels)), notes

    def to_dict(self) -> dict[str, list[Label]]:
        """The columns, by name: numbers where a column holds nothing else, and otherwise text. None is a blank."""
        return {name: _typed(self, self.find(name)) for name in self.names}

    def _frame(self) -> Table:
        columns = self.to_dict()
        return Table(tuple(columns), tuple(zip(*columns.values(), strict=True)), stub=0)

    def _report(self) -> Report:
        first = next(self.batches())
        rows = tuple(islice(zip(*first.cells, strict=True), _PRINTED_ROWS))
        size = f"{first.row_count:,} rows" if self.records.is_small else "streamed from disk"
        shown = f", of which the first {len(rows)}" if first.row_count > len(rows) else ""
        return Report(f"{self.records.name}: {size}{shown}", (Table(self.columns, rows, stub=0),), tuple(self.notes))


class FileTable(DataTable):
    def __init__(self, records: Records, options: ReadOptions) -> None:
        self.records, self.options = records, options
        self.header = find_header(records, options)
        self.numbers = Numerals(options.decimal, records.delimiter)
        self.places = [at for at, name in enumerate(self.header.names) if name]
        self.names = [self.header.names[at] for at in self.places]
        self._body = Body(records, self.header, options)
        quoting = records.quoting(self.header.line, self.header.shape.length)
        self._quoted_places = [at for at in self.places if any(quoting[at : at + 1])]
        if not all(quoting):
            self.quoted = [self.header.names[at] for at in self._quoted_places]
        self._held = list(self._read()) if records.is_small else None

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader assumed or left out."""
        return (*self.records.notes, *self.header.notes, *self._body.notes, *self.numbers.notes)

    def _read(self) -> Iterator[Batch]:
        self._body = Body(self.records, self.header, self.options)
        for lines, columns in self._body.data():
            for at in self._quoted_places:
                columns[at] = _blank_bare_marks(columns[at])
            yield Batch(self, lines, [columns[at] for at in self.places])

    def batches(self) -> Iterator[Batch]:
        if self._held is not None:
            return iter(self._held)
        return iter(progress(self._read(), f"Reading {self.records.name}", self.records.expected_blocks))

    def column_at(self, row: int, position: int) -> str:
        return f"{self.places[position] + 1} ({self.names[position]!r})"

    def find(self, name: str) -> int:
        try:
            return super().find(unicodedata.normalize("NFC", str(name)))
        except UnknownName as error:
            doubt = ""
            if not self.options.names and "Did you mean" not in str(error):
                doubt = (
                    f" These names are from {self.records.line_word.lower()} {self.header.line}. If that is not the "
                    f"header, see the options {option('header')}, {option('names')} and {option('delimiter')}."
                )
            raise UnknownName(f"{error}{doubt}{self.records.hint}") from None

    def repeated_name(self, name: str, positions: list[int]) -> InputError:
        renamed = [f"{old}_{at + 1}" if at in positions[1:] else old for at, old in enumerate(self.names)]
        places = listing(self.column_at(0, position) for position in positions)
        return InputError(
            f"{self.records.at(max(self.header.line, 1))} has the name {name!r} more than once, in columns {places}. "
            f"Rename them in the file, or with {option('names', renamed)}."
        )


def _blank_bare_marks(column: list[str]) -> list[str]:
    """Among labels in quotation marks, an NA without them is a missing value."""
    marks = {cell for cell in set(column) if cell and cell.casefold() in MISSING_MARKS}
    return ["" if cell in marks and not isinstance(cell, Quoted) else cell for cell in column] if marks else column


def _typed(table: DataTable, position: int) -> list[Label]:
    texts = [str(cell) for batch in table.batches() for cell in batch.cells[position]]
    marked = table.options.marked(texts)
    gaps = marked | {text for text in set(texts) if text.casefold() in MISSING_MARKS}
    # A leading zero marks a code, such as 007, and not a quantity.
    if not all(is_number(text) and not re.match(r"0\d", text) for text in set(texts) - gaps):
        return [None if not text or text in marked else text for text in texts]
    numerals = chain.from_iterable(batch.rewritten(position) for batch in table.batches())
    try:
        return [
            None if text in gaps else int(numeral) if numeral.lstrip("+-").isdigit() else float(numeral)
            for text, numeral in zip(texts, numerals, strict=True)
        ]
    except InputError:
        raise
    except ValueError:
        return [text or None for text in texts]


class _LongTable(DataTable):
    def __init__(self, wide: DataTable, stacking: Stacking) -> None:
        self._wide, self._stacking, self.names = wide, stacking, stacking.names
        self.records, self.options, self.quoted = wide.records, wide.options, wide.quoted
        self.numbers = Numerals(wide.options.decimal, wide.records.delimiter)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._wide.notes, *self._stacking.notes, *self.numbers.notes)

    def batches(self) -> Iterator[Batch]:
        done = 0
        for batch in self._wide.batches():
            yield Batch(self, self._stacking.repeated(batch.lines), self._stacking.stacked(batch.cells, done))
            done += batch.row_count

    def column_at(self, row: int, position: int) -> str:
        return self._wide.column_at(*self._stacking.origin(row, position))
