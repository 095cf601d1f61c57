"""HTML: a page that stands alone, and a fragment for notebooks."""

from derive.display import escape
from derive.display.formats.renderer import Renderer
from derive.display.layout import Equations, Table
from derive.display.notation import BREAK, Latex, MathMl, Text

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
:root {{ color-scheme: light dark }}
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 64em; margin: 2em auto; padding: 0 1em }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
table:has(thead) {{ border-block: 2px solid; margin-bottom: 0.6em }}
thead {{ border-bottom: 1px solid }}
th, td {{ padding: 0.25em 0.8em }}
math {{ font-size: 1.1em; margin-block: 0.2em }}
</style>
</head>
<body>
{body}
</body>
</html>"""
# Without a box of its own, MathJax 2 breaks a formula to the width of a cell that is still empty, and skews the table.
_BOXED = '<span style="display:inline-block;text-indent:0;margin:2px 0">$\\displaystyle {}$</span>'


class NotebookRenderer(Renderer):
    """Mathematics is left to the notebook's MathJax: viewers strip MathML from notebooks that they do not trust."""

    notation: Text = Latex()

    def escape(self, text: str) -> str:
        return escape.html(text)

    def number(self, digits: str) -> str:
        return digits.replace("-", "−")

    def formula(self, written: str) -> str:
        # Separate formulas can wrap, where a single one cannot.
        first, *rest = written.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").split(BREAK)
        return "<wbr>".join(map(_BOXED.format, [first, *(f"{{}}{piece}" for piece in rest)]))

    def heading(self, title: str) -> str:
        return f'<p style="margin:1.2em 0 0.4em"><em>{title}</em></p>\n'

    def table(self, table: Table) -> str:
        columns = [
            [_cell("td" if row else "th", cell, column.is_numeric) for row, cell in enumerate(column.cells)]
            for column in self.columns(table)
        ]
        header, *rows = (f"<tr>{''.join(row)}</tr>\n" for row in zip(*columns, strict=True))
        return _scrolling(f"<thead>{header}</thead>\n<tbody>\n{''.join(rows)}</tbody>")

    def equations(self, equations: Equations) -> str:
        return "\n".join(
            f'<p style="margin:0.5em 0 0.5em 4em;text-indent:{0 if left is None else -3}em;text-align:left">'
            f"{self.entry(left)} = {self.entry(right)}</p>"
            for left, right in equations.lines
        )

    def remark(self, text: str) -> str:
        style = "display:inline-block;text-indent:0;margin-left:2em;font-size:0.9em;opacity:0.75"
        return f' <em style="{style}">{text}</em>'

    def folded(self, equations: Equations, heading: str) -> str:
        summary = f"<em>{self.escape(equations.title)}</em> ({len(equations.lines)} definitions)"
        style = "margin:1.2em 0 0.4em;cursor:pointer;display:list-item"
        return f'<details><summary style="{style}">{summary}</summary>\n{self.equations(equations)}\n</details>'

    def paragraph(self, text: str) -> str:
        return f"<p>{text}</p>"

    def document(self, title: str, blocks: list[str], notes: list[str]) -> str:
        items = "".join(f"<li>{note}</li>\n" for note in notes)
        footer = items and f'<ul style="margin-top:1em;font-size:0.9em;opacity:0.8">\n{items}</ul>'
        return "\n".join(
            filter(None, ["<div>", title and f"<p><strong>{title}</strong></p>", *blocks, footer, "</div>"])
        )


class PageRenderer(NotebookRenderer):
    notation = MathMl()
    # A page may be printed, so it hides nothing.
    folded = Renderer.folded

    def formula(self, written: str) -> str:
        return "<wbr>".join(f'<math displaystyle="true">{piece}</math>' for piece in written.split(BREAK))

    def document(self, title: str, blocks: list[str], notes: list[str]) -> str:
        untagged = title.replace("<span>", "").replace("</span>", "")
        return _PAGE.format(title=untagged, body=super().document(title, blocks, notes))


def _cell(tag: str, content: str, is_numeric: bool) -> str:
    """A number stays on one line, and so does a word with a hyphen."""
    wrapping = ";white-space:nowrap" * (is_numeric or " " not in content)
    return f'<{tag} style="text-align:{"right" if is_numeric else "left"}{wrapping}">{content}</{tag}>'


def _scrolling(rows: str) -> str:
    return f'<div style="overflow-x:auto"><table style="margin-left:0;table-layout:auto">\n{rows}</table></div>'
