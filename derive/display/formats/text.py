"""Plain text, for a terminal."""

import textwrap
import unicodedata
from itertools import accumulate

from derive.display import escape
from derive.display.formats.renderer import Column, Renderer, panels
from derive.display.layout import Equations, Table
from derive.display.notation import BREAK

_LINE_WIDTH = 100
_TABLE_WIDTH = 120
_GAP = "  "


def width(text: str) -> int:
    """The number of a terminal's columns that the text takes."""
    if text.isascii():
        return len(text)
    spacing = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in spacing)


def padded(column: Column) -> list[str]:
    """The cells at one width, numbers to the right and all else to the left."""
    cells = [cell.replace(BREAK, "") for cell in column.cells]
    widest = max(map(width, cells))
    spaces = (" " * (widest - width(cell)) for cell in cells)
    return [pad + cell if column.is_numeric else cell + pad for pad, cell in zip(spaces, cells, strict=True)]


class TextRenderer(Renderer):
    """What `encoding` lacks is spelt out before the columns are lined up."""

    def __init__(self, encoding: str | None = None) -> None:
        self._encoding = encoding or "utf-8"

    def escape(self, text: str) -> str:
        return self.formula(escape.visible(text))

    def formula(self, written: str) -> str:
        return escape.spelt_out(written, self._encoding)

    def heading(self, title: str) -> str:
        return f"{title}\n"

    def table(self, table: Table) -> str:
        columns = list(map(padded, self.columns(table)))
        for cells in columns:
            cells.insert(1, "-" * width(cells[0]))
        widths = [len(cells[1] + _GAP) for cells in columns]
        return "\n\n".join(
            "\n".join(_GAP.join(row).rstrip(" ") for row in zip(*(columns[place] for place in panel), strict=True))
            for panel in panels(widths, table.stub, _TABLE_WIDTH)
        )

    def equations(self, equations: Equations) -> str:
        lefts = [self.entry(left).replace(BREAK, "") for left, _ in equations.lines]
        if equations.is_chained:
            lefts = list(accumulate(lefts, lambda before, left: left or " " * width(before)))
        else:
            lefts = padded(Column(("", *lefts), False))[1:]
        indent = _GAP if equations.title else ""
        return "\n".join(
            _broken(f"{indent}{left} = ", self.entry(right))
            for left, (_, right) in zip(lefts, equations.lines, strict=True)
        )

    def remark(self, text: str) -> str:
        return f"{BREAK}   # {text}"

    def paragraph(self, text: str, first: str = "") -> str:
        return textwrap.fill(
            text.replace(BREAK, ""),
            _LINE_WIDTH,
            initial_indent=first,
            subsequent_indent=" " * len(first),
            break_long_words=False,
            break_on_hyphens=False,
        )

    def document(self, title: str, blocks: list[str], notes: list[str]) -> str:
        footer = "\n".join(self.paragraph(note, "- ") for note in notes)
        return "\n\n".join(filter(None, [title, *blocks, footer and f"Notes\n{footer}"]))


def _broken(left: str, right: str) -> str:
    """A bracket that fits on a line is kept on one."""
    pieces = right.split(BREAK)
    depths = [0, *accumulate(piece.count("(") - piece.count(")") for piece in pieces)]
    lines, indent = [left + pieces[0]], " " * (width(left) - 1)
    for place, piece in enumerate(pieces[1:], 1):
        end = next((end for end in range(place + 1, len(pieces)) if depths[end] <= depths[place]), len(pieces))
        term = "".join(pieces[place:end])
        if width(lines[-1] + (term if width(indent + term) <= _LINE_WIDTH else piece)) > _LINE_WIDTH:
            lines.append(indent)
        lines[-1] += piece
    return "\n".join(lines)
