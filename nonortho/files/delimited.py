"""Text files: find the delimiter, and split the lines a stretch at a time."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import IO

from derive.base.errors import InputError
from derive.base.remedies import option
from derive.frames.frame import MISSING_MARKS
from nonortho.files.encoding import encoding_of
from nonortho.files.file_bytes import MAX_IN_MEMORY, Source
from nonortho.files.read_options import SPACE, ReadOptions
from nonortho.files.records import (
    HEAD_LINES,
    MAX_COLUMNS,
    Block,
    Quoted,
    Records,
    is_number,
    is_padded,
    is_remark,
    trimmed,
)

MAX_LINE = 2**20
# The cells of a stretch this short stay in the processor's cache.
_STRETCH = 2**17

_DECLARED = re.compile(r'\ufeff?"?sep=(\\t|[^\w\n"])"?[,;\t ]*(?:\n|$)', re.IGNORECASE)
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_WORDS = MISSING_MARKS - {""}
_TELLING = re.compile(rf'"(?=[#/.<n])(?=#|//|(?:{"|".join(map(re.escape, sorted(_WORDS)))})")', re.IGNORECASE)
_FLAG = "\ufdd0"  # Unicode keeps this for a program's own use.
_DELIMITERS = ("\t", ";", "|", ",", SPACE)


class DelimitedText(Records):
    delimiter: str

    def __init__(self, source: Source, options: ReadOptions) -> None:
        if options.sheet is not None:
            raise InputError(
                f"The file {source.name!r} is text, not a workbook. Leave out the option {option('sheet')}."
            )
        self._source = source
        self.name, self.is_small, self.skip = source.name, source.is_small, options.skip
        self.expected_blocks = max(1, source.size // _STRETCH)
        self._encoding, self.notes = encoding_of(source, options.encoding)
        start = next(self._stretches(2**16))[0]
        if declared := _DECLARED.match(start):
            self.skip |= {1}
        self._start = start
        lines = [line for number, line in enumerate(start.split("\n"), 1) if number not in self.skip]
        marked = declared and declared[1].replace("\\t", "\t")
        self.delimiter = options.delimiter or marked or _sniff(lines[max(0, (options.header or 0) - 1) :])

    def blocks(self) -> Iterator[Block]:
        line = 1
        for text, is_last in self._stretches(2 * MAX_IN_MEMORY if self.is_small else _STRETCH):
            if "\0" in text:
                place = self.at(line + text.count("\n", 0, text.index("\0")))
                raise InputError(f"{place} holds a zero byte, so the file is damaged or is not text. Save it again.")
            text = text.removeprefix("\ufeff").removesuffix("\n")
            lines = range(line, line + text.count("\n") + 1)
            text, flagged = _flag_quoted(text, self.delimiter)
            block = self._even_block(text, lines, is_last) or self._block(text, lines, is_last)
            for column in block.columns if flagged else ():
                if _FLAG in "".join(column):
                    column[:] = [Quoted(cell.replace(_FLAG, "")) if _FLAG in cell else cell for cell in column]
            yield block
            line = lines.stop

    def quoting(self, header_line: int, width: int) -> list[bool]:
        mark = r"\s" if self.delimiter == SPACE else re.escape(self.delimiter)
        # Some writers quote only where they must, and that tells nothing.
        if not re.search(rf'(?:^|[{mark}\n])"[^"\n{mark}]+"', self._start):
            return []
        cell = re.compile(
            r'"(?:[^"]|"")*"|\S+' if self.delimiter == SPACE else rf'(?:^|{mark}) *("(?:[^"]|"")*"|[^{mark}]*)'
        )
        lines = self._start.split("\n")[header_line : header_line + 5 * HEAD_LINES]
        rows = [cells for cells in map(cell.findall, lines) if len(cells) == width and not is_remark(cells[0])]
        quoted = []
        for column in zip(*rows, strict=True):
            kinds = {text[0] == '"' for text in column if text.strip().casefold() not in MISSING_MARKS}
            # Where numbers stand beside a quoted "NA", the writer quotes what is missing too.
            if False in kinds and any(text[1:-1].casefold() in _WORDS for text in column if text[:1] == '"'):
                return []
            quoted.append(kinds == {True})
        return quoted

    def _stretches(self, size: int) -> Iterator[tuple[str, bool]]:
        """Whole lines, and whether they are the last. The last stretch is long enough to hold all the footnotes."""
        try:
            with io.TextIOWrapper(self._source.open(), self._encoding) as stream:
                text = self._stretch(stream, size)
                while len(more := self._stretch(stream, size)) >= size:
                    yield text, False
                    text = more
                yield text + more, True
        except UnicodeError:
            raise self._undecodable() from None

    def _stretch(self, stream: IO[str], size: int) -> str:
        parts = [stream.read(size), stream.readline(MAX_LINE)]
        if len(parts[1]) == MAX_LINE:
            raise InputError(f"A line of {self.name} is over the limit of {MAX_LINE:,} characters. Is it a table?")
        quotes = sum(part.count('"') for part in parts)
        while quotes % 2 and parts[-1] and len(parts) < HEAD_LINES:
            parts.append(stream.readline(MAX_LINE))
            quotes += parts[-1].count('"')
        return "".join(parts)

    def _undecodable(self) -> InputError:
        line = 1
        try:
            with io.TextIOWrapper(self._source.open(), self._encoding, errors="replace") as stream:
                while (text := stream.readline(MAX_LINE)) and "\ufffd" not in text:
                    line += 1
        except UnicodeError:
            pass
        return InputError(
            f"{self.at(line)} is not valid {self._encoding}. Save the file as UTF-8, "
            f"or name its encoding, as in {option('encoding', 'cp1250')}."
        )

    def _even_block(self, text: str, lines: range, is_last: bool) -> Block | None:
        """With as many cells in every line, and no quotes that matter, one split is far quicker than the csv module."""
        mark = self.delimiter
        if '"' in text and (mark == SPACE or not (text := _unquoted(text, mark))):
            return None
        # A zero, which no cell holds, stands for the end of each line.
        cells = f"{text}\n".replace("\n", f"{mark}\0{mark}").removesuffix(mark).split(None if mark == SPACE else mark)
        width = cells.index("\0")
        is_even = len(cells) == (width + 1) * len(lines) and cells[width :: width + 1].count("\0") == len(lines)
        if not (is_even and 0 < width <= MAX_COLUMNS):
            return None
        columns = [cells[at :: width + 1] for at in range(width)]
        if is_padded(text, apart_from=mark + "\n"):
            columns = list(map(trimmed, columns))
        return Block(lines, columns, [width] * len(lines), is_last, text)

    def _block(self, text: str, lines: range, is_last: bool) -> Block:
        physical = text.split("\n")
        for line in self.skip.intersection(lines):
            physical[line - lines.start] = ""
        if self.delimiter == SPACE:
            return Block.of_rows(lines, list(map(_words, physical)), is_last)
        reader = csv.reader((line + "\n" for line in physical), delimiter=self.delimiter, skipinitialspace=True)
        starts, rows, start = [], [], lines.start
        try:
            for cells in reader:
                end = lines.start + reader.line_num
                if end - start > 1 and self._swallows_rows(cells):
                    raise csv.Error
                starts.append(start)
                rows.append(cells)
                start = end
        except csv.Error:
            raise InputError(
                f"{self.at(start)} opens a quotation mark that it does not close, or holds a very long value. "
                f"Mend it, or leave it out with {option('skip', [start])}."
            ) from None
        return Block.of_rows(starts, rows, is_last)

    def _swallows_rows(self, cells: list[str]) -> bool:
        """Whether a quoted value that runs over several lines has taken in what look like rows of data."""
        inner = (line.split(self.delimiter) for cell in cells for line in cell.split("\n")[1:])
        return any(len(parts) >= max(2, len(cells)) and any(map(is_number, trimmed(parts))) for parts in inner)


def _flag_quoted(text: str, delimiter: str) -> tuple[str, int]:
    """Flag the cells whose quotation marks matter, since splitting takes those off. Also gives their number."""
    if '"' not in text or not _TELLING.search(text):
        return text, 0
    return re.subn(rf"(?<![^\s{re.escape(delimiter)}]){_TELLING.pattern}", f'"{_FLAG}', text, flags=re.IGNORECASE)


def _unquoted(text: str, delimiter: str) -> str:
    """The text less its quotation marks, if all open a cell and hide no delimiter, as with R. Otherwise nothing."""
    parts = text.split('"')
    inside = "".join(parts[1::2])
    opening = text.count(f'{delimiter}"') + text.count('\n"') + text.startswith('"')
    return "".join(parts) if len(parts) == 2 * opening + 1 and delimiter not in inside and "\n" not in inside else ""


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACE:
        return _words(line)
    return trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))


def _sniff(lines: list[str]) -> str:
    """The delimiter that splits the header as well as the data. One that only occurs inside values starts later."""
    lines = _main_paragraph([line[:10_000] for line in lines[: 5 * HEAD_LINES]])
    split = {delimiter: [_split(line, delimiter) for line in lines] for delimiter in _DELIMITERS}
    has_digit = [any(map(str.isdigit, line)) for line in lines]
    data = [at for at in range(len(lines)) if has_digit[at] or 3 * sum(has_digit) < len(lines)]
    widths = {mark: Counter(len(rows[at]) for at in data if rows[at][1:]) for mark, rows in split.items()}
    even = {mark: max(counts.values(), default=0) for mark, counts in widths.items()}
    follows_mark = sum(cells[-2].endswith((",", ";")) for cells in split[SPACE] if cells[1:])
    if even[SPACE] < 0.8 * max(even.values()) or 2 * follows_mark >= even[SPACE]:
        del widths[SPACE]
    starts = {
        mark: next((at for at in range(len(lines)) if all(row[1:] for row in split[mark][at : at + 3])), len(lines))
        for mark, counts in widths.items()
        if counts.total() > 0.55 * max(other.total() for other in widths.values())
    }
    first = min(starts.values(), default=0)
    headed = (mark for mark, at in starts.items() if at == first or (at < len(lines) and not has_digit[at]))
    best = next(headed, ",")
    if best == SPACE and "\t" in starts:
        best = "\t"
    if best == "\t":
        # Columns lined up by eye have any number of tabs between them.
        pairs = [(len(tabs), len(words)) for tabs, words in zip(split["\t"], split[SPACE], strict=True) if tabs[1:]]
        if len({tabs for tabs, _ in pairs}) > 1 and len({words for _, words in pairs}) == 1:
            return SPACE
    return best


def _main_paragraph(lines: list[str]) -> list[str]:
    """The lines that hold anything, without the titles and notes that gaps set apart from them."""
    paragraphs = [list(run) for filled, run in groupby(lines, lambda line: bool(line.strip(" \t;,|"))) if filled]
    longest = max(paragraphs, key=len, default=[])
    return longest if len(longest) > 2 else [line for paragraph in paragraphs for line in paragraph]
