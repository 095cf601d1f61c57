"""What the formats that people read have in common: entries, columns and the order of a report's parts."""

import numbers as number_types
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from derive.display import numbers
from derive.display.layout import (
    Block,
    Entry,
    Equations,
    InNotation,
    Phrase,
    Remark,
    Report,
    Subscript,
    Table,
    is_symbolic,
)
from derive.display.notation import Name, Text

_ROUNDING_NOTE = (
    "A decimal that ends in … stands for an exact fraction too long to print. "
    "The entry itself, JSON and CSV hold it in full."
)


@dataclass(frozen=True)
class Column:
    """A column's rendered header and cells."""

    cells: tuple[str, ...]
    is_numeric: bool


class Renderer(ABC):
    """Renders one report."""

    notation = Text()

    @abstractmethod
    def escape(self, text: str) -> str: ...

    @abstractmethod
    def formula(self, written: str) -> str:
        """Set what `notation` wrote among ordinary text."""

    @abstractmethod
    def heading(self, title: str) -> str: ...

    @abstractmethod
    def table(self, table: Table) -> str: ...

    @abstractmethod
    def equations(self, equations: Equations) -> str: ...

    @abstractmethod
    def paragraph(self, text: str) -> str: ...

    @abstractmethod
    def document(self, title: str, blocks: list[str], notes: list[str]) -> str: ...

    def number(self, digits: str) -> str:
        return digits

    def remark(self, text: str) -> str:
        return f" — {text}"

    def folded(self, equations: Equations, heading: str) -> str:
        return heading + self.equations(equations)

    def render(self, report: Report) -> str:
        blocks = list(map(self._block, report.blocks))
        has_rounded = "_printer" in vars(self) and self._printer.has_rounded
        notes = [*dict.fromkeys(report.notes), *([_ROUNDING_NOTE] if has_rounded else [])]
        return self.document(self.escape(report.title), blocks, list(map(self.entry, notes)))

    def _block(self, block: Block) -> str:
        heading = self.heading(self.escape(block.title)) if block.title else ""
        if isinstance(block, Table):
            return heading + self.table(block)
        if isinstance(block, Equations):
            return self.folded(block, heading) if block.is_folded else heading + self.equations(block)
        return heading + "\n".join(self.paragraph(self.entry(paragraph)) for paragraph in block.paragraphs)

    @cached_property
    def _printer(self) -> Any:
        from derive.display.mathematics import Printer

        return Printer(self.notation)

    def entry(self, entry: Entry) -> str:
        if entry is None:
            return ""
        if isinstance(entry, InNotation):
            return self.entry(entry.shown)
        if isinstance(entry, Phrase):
            return "".join(map(self.entry, entry.parts))
        if isinstance(entry, Remark):
            return self.remark(self.escape(entry.text))
        if isinstance(entry, Subscript):
            return self.formula(self.notation.name(Name.written(entry.stem, str(entry.index))))
        if is_symbolic(entry):
            is_small = getattr(entry, "is_Integer", False) and 0 <= entry < 10**9
            return self.number(str(entry)) if is_small else self.formula(self._printer.write(entry))
        if isinstance(entry, bool):
            return "yes" if entry else "no"
        if isinstance(entry, number_types.Integral):
            return self.number(numbers.whole(int(entry)))
        if _is_float(entry):
            return self.number(numbers.alone(entry))
        return self.escape(str(entry))

    def columns(self, table: Table) -> list[Column]:
        """Floats are rounded a column at a time, so that their decimal points line up."""
        columns = []
        for place, (header, *entries) in enumerate(zip(table.header, *table.rows, strict=True)):
            rounded = iter(numbers.column([entry for entry in entries if _is_float(entry)]))
            cells = (self.number(next(rounded)) if _is_float(entry) else self.entry(entry) for entry in entries)
            is_numeric = place >= table.stub and _is_numeric(entries)
            columns.append(Column((self.entry(header), *cells), is_numeric))
        return columns


def _is_float(entry: Entry) -> bool:
    is_real = isinstance(entry, number_types.Real) and not isinstance(entry, number_types.Rational)
    return is_real and not is_symbolic(entry)


def _is_numeric(entries: Sequence[Entry]) -> bool:
    """Numbers or lone symbols, perhaps among blanks and short labels."""
    kinds = [e.is_Atom is True if is_symbolic(e) else isinstance(e, number_types.Real) for e in entries]
    others = (entry for entry, is_number in zip(entries, kinds, strict=True) if not is_number)
    return any(kinds) and all(entry is None or isinstance(entry, str) for entry in others)


def panels(widths: Sequence[int], stub: int, limit: int) -> Iterator[list[int]]:
    """Cut a table that is wider than `limit` into sets of columns, each with the stub."""
    panel = list(range(stub))
    for place in range(stub, len(widths)):
        if len(panel) > stub and sum(widths[other] for other in panel) + widths[place] > limit:
            yield panel
            panel = list(range(stub))
        panel.append(place)
    yield panel


def glimpse(report: Report, most: int) -> Report:
    """The report with only the first and last lines of any block that has more than `most`."""
    blocks, notes = [], []
    for block in report.blocks:
        field = "rows" if isinstance(block, Table) else "lines"
        lines: Sequence[Any] = getattr(block, field, ())
        if len(lines) > most:
            ends = most // 20
            gap = ("…",) * len(lines[0])
            block = replace(block, **{field: (*lines[:ends], gap, *lines[-ends:])})  # type: ignore[arg-type]
            notes.append(f'{len(lines) - 2 * ends:,} of {len(lines):,} lines are not shown: render("text") has all.')
        blocks.append(block)
    return Report(report.title, tuple(blocks), (*report.notes, *notes))
