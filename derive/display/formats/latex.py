"""A LaTeX document that pdflatex compiles with its standard packages."""

from derive.display import escape
from derive.display.formats.renderer import Column, Renderer, panels
from derive.display.formats.text import TextRenderer, padded, width
from derive.display.layout import Equations, Table
from derive.display.notation import BREAK, Latex

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,array,booktabs}
\pagestyle{empty}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\setlength{\lineskiplimit}{4pt}
\setlength{\lineskip}{4pt}
\setlength{\medmuskip}{4mu}
\begin{document}
\raggedright"""
# In characters of the text format: a page's width, and that of a column that is set as a paragraph.
_PAGE_WIDTH = 100
_WRAPPED_WIDTH = 56
_PAGE_ROWS = 48
_ROOM = r" \addlinespace"


class LatexRenderer(Renderer):
    notation = Latex()

    def escape(self, text: str) -> str:
        return escape.latex(text)

    def number(self, digits: str) -> str:
        return f"${self.notation.number(digits)}$" if digits[-1].isdigit() else digits

    def formula(self, written: str) -> str:
        style = r"\displaystyle " if r"\frac" in written or r"\sum" in written else ""
        # TeX has a limit on the length of a source line.
        return "$" + style + written.replace(BREAK, "\n") + "$"

    def heading(self, title: str) -> str:
        return f"\\medskip\\emph{{{title}}}\\nopagebreak\n\n"

    def table(self, table: Table) -> str:
        columns = self.columns(table)
        widths = list(map(_set_width, TextRenderer().columns(table), columns))
        wrapped = r">{\raggedright\arraybackslash}p{0.5\linewidth}"
        kinds = [
            wrapped if size > _WRAPPED_WIDTH else "r" if column.is_numeric else "l"
            for column, size in zip(columns, widths, strict=True)
        ]
        tables = []
        for panel in panels([min(size, _WRAPPED_WIDTH) + 3 for size in widths], table.stub, _PAGE_WIDTH):
            header, *rows = map(_row, zip(*(columns[place].cells for place in panel), strict=True))
            top = f"\\begin{{tabular}}{{{''.join(kinds[place] for place in panel)}}}"
            # A tabular cannot run on to the next page.
            step = _PAGE_ROWS // 3 if any(row.endswith(_ROOM) for row in rows) else _PAGE_ROWS
            for first in range(0, max(len(rows), 1), step):
                body = "\n".join(rows[first : first + step]).removesuffix(_ROOM)
                tables.append(
                    "\n".join([top, r"\toprule", header, r"\midrule", body, r"\bottomrule", r"\end{tabular}"])
                )
        return "\n\n".join(tables)

    def equations(self, equations: Equations) -> str:
        return "\n\n".join(
            f"\\hangindent=4em\\quad {self.entry(left)}~${{=}}$~{self.entry(right)}" for left, right in equations.lines
        )

    def remark(self, text: str) -> str:
        return f" \\qquad\\emph{{{text}}}"

    def paragraph(self, text: str) -> str:
        return f"{text}\n"

    def document(self, title: str, blocks: list[str], notes: list[str]) -> str:
        items = "".join(f"\\item {note}\n" for note in notes)
        footer = items and f"{{\\small\\begin{{itemize}}\\setlength{{\\itemsep}}{{0pt}}\n{items}\\end{{itemize}}}}"
        return "\n\n".join(filter(None, [_PREAMBLE, f"\\textbf{{{title}}}", *blocks, footer, r"\end{document}"]))


def _set_width(plain: Column, column: Column) -> int:
    """About how many characters wide a column will be, from its width in text."""
    size = width(padded(plain)[0])
    if any(r"\times 10" in cell for cell in column.cells):
        return size + len(" × 10")
    return size * 3 // 4 if any(r"\frac" in cell for cell in column.cells) else size


def _row(cells: tuple[str, ...]) -> str:
    line = " & ".join(cells) + r" \\"
    return line + _ROOM if r"\displaystyle" in line else line
