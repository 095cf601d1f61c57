"""What Calamine does not tell of a workbook's sheets: how far they reach, their error cells, and some merged cells.

It unpacks a sheet into a full rectangle, so the reach must be known first. It gives an error such as #REF! as a blank.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree
from zipfile import ZipFile

from derive.base.errors import InputError
from nonortho.files.file_bytes import Source
from nonortho.files.records import MAX_BLOCK_CELLS

MAX_UNPACKED = 500 * 2**20
# An OpenDocument cell takes about three times the memory of another.
MAX_ODS_CELLS = MAX_BLOCK_CELLS // 3
NOT_CALCULATED = "#UNCALCULATED!"

Place = tuple[int, int]

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_XLSX_CELL = rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Za-z]+)(\d+)")'
_XLSX_FORMULA = rb"<(?:\w+:)?f\b[^<]*(?:</(?:\w+:)?f>)?"
_XLSX_FILLED = re.compile(_XLSX_CELL + rb"[^>]*(?<!/)>")
_XLSX_ERROR = re.compile(_XLSX_CELL + rb'[^>]*?\bt="e"[^>]*>(?:' + _XLSX_FORMULA + rb")?<(?:\w+:)?v>([^<]+)")
_XLSX_NO_VALUE = re.compile(
    _XLSX_CELL + rb'(?![^>]*\bt="str")[^>]*>' + _XLSX_FORMULA + rb"(?:<v ?/>|<v></v>)?</(?:\w+:)?c>"
)
# In xls a sheet's BOF record follows an EOF. An error is a BoolErr record, or the result in a Formula record.
_XLS_SHEET = b"\x0a\0\0\0\x09\x08\x10\0\0\x06"
_XLS_ERROR = re.compile(rb"\x05\x02\x08\0(....)..(.)\x01|\x06\0..(....)..\x02\0(.)\0\0\0\xff\xff", re.DOTALL)
_ROW, _CELL_ERROR, _FORMULA_ERROR, _SHEET, _MERGED = 0, 3, 11, 156, 176  # Types of record in xlsb.


@dataclass
class Survey:
    """Rows and columns are counted from 0. A merged range is its first and last cell."""

    height: int = 0
    width: int = 0
    errors: dict[Place, str] = field(default_factory=dict)
    merged: list[tuple[Place, Place]] = field(default_factory=list)

    def reach(self, row: int, column: int) -> None:
        self.height, self.width = max(self.height, row + 1), max(self.width, column + 1)


def survey(source: Source) -> list[Survey]:
    """One for each sheet, in the workbook's order. A workbook that could exhaust the memory is refused."""
    with source.open() as stream:
        if not source.start.startswith(b"PK"):
            return list(map(_xls, stream.read().split(_XLS_SHEET)[1:]))
        with ZipFile(stream) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
                raise InputError(
                    f"The workbook {source.name!r} unpacks to more than {MAX_UNPACKED // 2**20} MB, "
                    "which is the limit. Save the sheet as CSV, which can be of any size."
                )
            is_ods = "content.xml" in archive.namelist()
            sheets = list(_ods(archive) if is_ods else _excel(archive))
    most = MAX_ODS_CELLS if is_ods else MAX_BLOCK_CELLS
    for sheet in sheets:
        if sheet.height * sheet.width > most:
            raise InputError(
                f"A sheet of {source.name!r} spans {sheet.height:,} rows and {sheet.width:,} columns, as far as cell "
                f"{cell_name(sheet.height - 1, sheet.width - 1)}, and the limit is {most:,} cells. "
                "Delete any stray cells far from the data, or save it as CSV."
            )
    return sheets


def cell_name(row: int, column: int) -> str:
    """As a spreadsheet calls it: B7."""
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def _column(letters: bytes) -> int:
    return sum((code & 31) * 26**power for power, code in enumerate(reversed(letters))) - 1


def _local(name: str) -> str:
    """An XML name without its namespace."""
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _excel(archive: ZipFile) -> Iterator[Survey]:
    parts = {name.casefold(): name for name in archive.namelist()}
    is_binary = "xl/workbook.bin" in parts
    book = "workbook.bin" if is_binary else "workbook.xml"
    links = ElementTree.fromstring(archive.read(parts[f"xl/_rels/{book}.rels"]))
    targets = {link.attrib["Id"]: link.attrib["Target"].casefold().lstrip("/").removeprefix("xl/") for link in links}
    contents = archive.read(parts[f"xl/{book}"])
    if is_binary:
        ids = [body[12 : 12 + 2 * body[8]].decode("utf-16-le") for kind, body in _records(contents) if kind == _SHEET]
    else:
        ids = [_attributes(node)["id"] for node in ElementTree.fromstring(contents).iterfind(".//{*}sheet")]
    for link in ids:
        part = parts.get(f"xl/{targets.get(link)}")
        yield (_xlsb if is_binary else _xlsx)(archive.read(part) if part else b"")


def _xlsx(xml: bytes) -> Survey:
    sheet, letters = Survey(), set()
    for cell in _XLSX_FILLED.finditer(xml):
        letters.add(cell[1])
        sheet.height = max(sheet.height, int(cell[2]))
    sheet.width = 1 + max(map(_column, letters), default=-1)
    if b't="e"' in xml:
        sheet.errors = {(int(row) - 1, _column(at)): text.decode() for at, row, text in _XLSX_ERROR.findall(xml)}
    if b"</f>" in xml:
        sheet.errors |= {(int(row) - 1, _column(at)): NOT_CALCULATED for at, row in _XLSX_NO_VALUE.findall(xml)}
    return sheet


def _xls(records: bytes) -> Survey:
    sheet = Survey()
    for match in _XLS_ERROR.finditer(records):
        place, code = filter(None, match.groups())
        if code[0] in _ERRORS:
            sheet.errors[struct.unpack("<2H", place)] = _ERRORS[code[0]]
    return sheet


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """An xlsb record is its type and its length, each in bytes of seven bits, and then its body."""
    at = 0

    def number() -> int:
        nonlocal at
        low, at = data[at], at + 1
        return low if low < 128 else low - 128 + 128 * number()

    while at < len(data):
        kind, length = number(), number()
        yield kind, data[at : at + length]
        at += length


def _xlsb(data: bytes) -> Survey:
    sheet, row = Survey(), 0
    for kind, body in _records(data):
        first = int.from_bytes(body[:4], "little")
        if kind == _ROW:
            row = first
        elif kind == _MERGED:
            top, bottom, left, right = struct.unpack("<4I", body)
            sheet.merged.append(((top, left), (bottom, right)))
        elif 2 <= kind <= _FORMULA_ERROR:
            sheet.reach(row, first)
            if kind in (_CELL_ERROR, _FORMULA_ERROR):
                sheet.errors[row, first] = _ERRORS.get(body[8], "#VALUE!")
    return sheet


def _ods(archive: ZipFile) -> Iterator[Survey]:
    """OpenDocument gives no cell's address: like rows and cells are written once, with a number of repeats."""
    sheet, row = Survey(), 0
    with archive.open("content.xml") as content:
        for _, element in ElementTree.iterparse(content):
            if _local(element.tag) == "table":
                yield sheet
                sheet, row = Survey(), 0
            elif _local(element.tag) == "table-row":
                rows, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
                for cell in element:
                    about = _attributes(cell)
                    columns = int(about.get("number-columns-repeated", 1))
                    if "value-type" in about or "formula" in about or len(cell):
                        sheet.reach(row + rows - 1, column + columns - 1)
                    if about.get("value-type") == "error":
                        sheet.errors[row, column] = "".join(cell.itertext())
                    if (spanned := int(about.get("number-rows-spanned", 1))) > 1:
                        sheet.merged.append(((row, column), (row + spanned - 1, column)))
                    column += columns
                row += rows
                element.clear()
