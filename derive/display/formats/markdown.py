"""Markdown with pipe tables, and mathematics between dollar signs."""

import re

from derive.display import escape
from derive.display.formats.renderer import Renderer
from derive.display.formats.text import padded, width
from derive.display.layout import Equations, Table
from derive.display.notation import BREAK, Latex


class MarkdownRenderer(Renderer):
    notation = Latex()

    def escape(self, text: str) -> str:
        return escape.markdown(text)

    def formula(self, written: str) -> str:
        # Between two braces, an underscore would open emphasis. TeX ignores the space.
        return "$" + written.replace(BREAK, "").replace("}_{", "}_ {").strip() + "$"

    def heading(self, title: str) -> str:
        return f"**{title}**\n\n"

    def table(self, table: Table) -> str:
        columns = []
        for column in self.columns(table):
            header, *cells = padded(column)
            rule = "-" * max(width(header) - 1, 1)
            columns.append([header, f"{rule}:" if column.is_numeric else f":{rule}", *cells])
        return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))

    def equations(self, equations: Equations) -> str:
        return "\n".join(_item(f"{self.entry(left)} = {self.entry(right)}") for left, right in equations.lines)

    def paragraph(self, text: str) -> str:
        return f"{_inert(text)}\n"

    def document(self, title: str, blocks: list[str], notes: list[str]) -> str:
        footer = self.heading("Notes") + "\n".join(map(_item, notes)) if notes else ""
        return "\n\n".join(part.rstrip() for part in [title and f"### {title}", *blocks, footer] if part)


def _inert(line: str) -> str:
    """A line that does not start a list of its own."""
    return re.sub(r"^(\d*)([-+.)])(?= )", r"\1\\\2", line.lstrip())


def _item(line: str) -> str:
    return f"- {_inert(line)}"
