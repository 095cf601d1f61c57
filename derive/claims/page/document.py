"""Find the lines of algebra in a page, which may be plain text, Markdown or LaTeX, or a list."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from sympy import Eq

from derive.base.errors import InputError
from derive.claims.latex import with_macros_put_in

MAX_CHARACTERS, MAX_LINES, MAX_SIGNS = 1_000_000, 1_000, 30_000

_DISPLAYS = "equation|align|alignat|flalign|gather|multline|eqnarray|displaymath|math|aligned|split|gathered"
_OPENS = re.compile(
    rf"(?P<fence>^[ \t]*```)(?P<language>[^\n]*)|\\begin\{{(?P<name>(?:{_DISPLAYS}|tabular|verbatim|comment)\*?)\}}"
    r"|\\\\|\\\$|\\\[|\$\$|\\\(|\$",
    re.MULTILINE,
)
_CLOSING = {"\\[": "\\]", "$$": "$$", "\\(": "\\)", "$": "$"}
_WRAPPERS = re.compile(r"\\(?:begin|end)\{(?:aligned|split|gathered|array)\}(?:\{[lcr@{} ]*\})?")
_IN_DISPLAY = re.compile(r"\\\\\*?(?:\[[^\]\n]{0,20}\])?|\\(?:short)?intertext\{(?:[^{}]|\{[^{}]*\})*\}|\\.|[{}]")
_LAYOUT = re.compile(r"\\hangindent=\w+|\\(?:item|noindent|medskip|par|newline|q?quad)\b|\\\\")
_PROSE = re.compile(r"(?:\b[A-Za-z]{2,},?\s+){2}[A-Za-z]{2,}\b|^\W*[A-Z][a-z]+\s+\w|\[\w+=|<\w+ \w+=|://")
_REASON = re.compile(r"""(?<=[\[,\s])(['"`]).{0,200}?\1|\\.|(#)""")
_LINK = re.compile(r"^\s*(?:where|and|with|so|hence|thus|then)\b[,:]?(?!\s*=)", re.IGNORECASE)
_SIGN = re.compile(r"\\[A-Za-z]+|\d+|\w")
_EQUATES = re.compile(r"[=≡≔]|\\(?:equiv|coloneqq|triangleq)")
_SKIP = "\x01"
_OPERATORS = r"[-+−*·×/]|\\times|\\cdot\b"
_SPACING = r"(?:[\s&~{}]|\\q?quad|\\[,;! ]|\\left\.|\\right\.|\\no(?:number|tag)|\\h?phantom\{[^{}]*\})*+"
_OPENS_WITH_SIGN = re.compile(rf"{_SPACING}({_OPERATORS})")
_ENDS_WITH_SIGN = re.compile(r"(?:[-+−/=×]|\\times)$")


class LineError(InputError):
    """It knows the `place` of its line in the text. The message has its number among the lines of algebra."""

    def __init__(self, cause: str, place: int, number: int) -> None:
        super().__init__(f"In line {number}: {cause}")
        self.cause, self.place = cause, place


@dataclass(frozen=True)
class PageRow:
    """One line of algebra, and the line of the text that it starts on. One from a sentence is taken only to define."""

    text: str | Eq
    place: int
    is_in_prose: bool = False


class Document:
    """`rows` are the lines of algebra. `passed_over` are the places of the equations that are not among them."""

    def __init__(self, page: object, has_prose: bool = False) -> None:
        self.rows: list[PageRow] = []
        self.passed_over: list[int] = []
        # The row of each source of a table, and the place of the last line that was taken.
        self._sources: dict[str, int] = {}
        self._last_place = 0
        self._has_prose, self._is_tex = has_prose, False
        items = [page] if isinstance(page, str | Eq) else page
        if not isinstance(items, list | tuple) or not all(isinstance(item, str | Eq) for item in items):
            raise InputError('A page is one text, or a list of lines such as "E(MS_A) = σ²_e + n σ²_A".')
        if len(items) > 20 * MAX_LINES or sum(len(item) for item in items if isinstance(item, str)) > MAX_CHARACTERS:
            raise InputError(f"A page is limited to {MAX_CHARACTERS:,} characters. Check it in parts.")
        if all(isinstance(item, str) for item in items):
            self._add_text("\n".join(items))
        else:
            for place, item in enumerate(items, 1):
                self._add(item, place) if isinstance(item, str) else self.rows.append(PageRow(item, place))
        if self._has_prose:
            self._drop_other_formulas()
        algebra = " ".join(row.text for row in self.rows if isinstance(row.text, str))
        if algebra.count("=") > 5 * MAX_LINES:
            raise InputError(f"A page is limited to {5 * MAX_LINES:,} equals signs. Check it in parts.")
        if len(_SIGN.findall(algebra)) > MAX_SIGNS:
            raise InputError(f"A page is limited to {MAX_SIGNS:,} letters and numbers of algebra. Check it in parts.")

    def _drop_other_formulas(self) -> None:
        """Among prose, a formula may be no equation and begin none."""
        rows, self.rows = self.rows, []
        for row, following in zip(rows, [*rows[1:], None], strict=False):
            is_head = following and re.match(r"[\s$&]*=", str(following.text))
            if is_head or not isinstance(row.text, str) or _EQUATES.search(row.text):
                self.rows.append(row)
            else:
                self.passed_over.append(row.place)

    def _add_text(self, text: str) -> None:
        text = re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff").replace(_SKIP, " "))
        if "\\" in text:
            text = re.sub(r"\\.|(%[^\n]*)", lambda m: _skips(m[1][1:]) if m[1] else m[0], text)
            text = with_macros_put_in(text)
        preamble, found, body = text.partition("\\begin{document}")
        if found:
            text, self._is_tex = "\n" * preamble.count("\n") + body.partition("\\end{document}")[0], True
        self._has_prose |= any(match[0] not in ("\\\\", "\\$") for match in _OPENS.finditer(text))
        self._scan(text)

    def _scan(self, text: str) -> None:
        """A formula within a line may run over several, so it is put on the line where it starts."""
        outside, first, place, at, unclosed = "", 1, 1, 0, set()
        while match := _OPENS.search(text, at):
            closing = (
                "```" if match["fence"] else f"\\end{{{match['name']}}}" if match["name"] else _CLOSING.get(match[0])
            )
            end = text.find(closing, match.end()) if closing and closing not in unclosed else -1
            unclosed |= {closing} if end < 0 else set()
            is_inline = match[0] in ("$", "\\(")
            if not closing or end < 0 or (is_inline and re.search(r"\n\s*\n", text[match.end() : end])):
                if closing and not is_inline:
                    place += text.count("\n", at, match.start())
                    raise LineError(f"{match[0]} is never closed. Add {closing}.", place, place)
                outside, place, at = (
                    outside + text[at : match.end()],
                    place + text.count("\n", at, match.end()),
                    match.end(),
                )
                continue
            inside, outside = text[match.end() : end], outside + text[at : match.start()]
            place += text.count("\n", at, match.start())
            if is_inline:
                outside += f"${inside.replace(chr(10), chr(11))}$"
            else:
                self._add_outside(outside, first)
                self._add_region(match, inside, place)
                outside, first = "", place + inside.count("\n")
            place, at = place + inside.count("\n"), end + len(closing)
        self._add_outside(outside + text[at:], first)

    def _add_region(self, opening: re.Match[str], inside: str, place: int) -> None:
        name, language = opening["name"] or "", (opening["language"] or "").strip()
        if name == "tabular":
            for offset, source, cells in _table_rows(inside):
                self._add_table_row(source, cells, place + offset)
        elif opening["fence"] and language in ("", "text", "nonortho"):
            for offset, line in enumerate(inside.split("\n")):
                self._add(line, place + offset)
        elif language in ("math", "latex", "tex") or not (opening["fence"] or name in ("verbatim", "comment")):
            inside = re.sub(r"^\{\d+\}", "", inside) if name.startswith("alignat") else inside
            self._add_display(_WRAPPERS.sub(" ", inside), place)

    def _add_table_row(self, source: str, cells: dict[str, str], place: int) -> None:
        """A wide table is cut into panels, and only the first has the df."""
        if df := cells.pop("df", None):
            self._sources[source] = len(self.rows)
            self.rows.append(PageRow(f"$DF({source}) = {df}" + f"; E(MS({source})) =" * (df != "$0$"), place))
        if source in self._sources and "NaN" not in "".join(cells.values()):
            row = self.rows[self._sources[source]]
            terms = (
                f" + Q({source})" if title == "fixed part" else f" + ({cell}) {title}" for title, cell in cells.items()
            )
            self.rows[self._sources[source]] = replace(row, text=f"{row.text}{''.join(terms)}")

    def _add_display(self, inside: str, place: int) -> None:
        depth, start, cuts = 0, 0, []
        for token in _IN_DISPLAY.finditer(inside):
            depth += {"{": 1, "}": -1}.get(token[0], 0)
            cuts += [token.span()] * (not depth and (token[0].startswith("\\\\") or "intertext{" in token[0]))
        for end, following in [*cuts, (len(inside), len(inside))]:
            row = inside[start:end]
            self._add(row.replace("\n", " "), place + row[: len(row) - len(row.lstrip())].count("\n"), is_tex=True)
            place, start = place + inside.count("\n", start, following), following

    def _add_outside(self, text: str, place: int) -> None:
        for written in text.split("\n"):
            line = written.replace("\v", " ")
            formulas, words = line.split("$")[1:-1:2], _LAYOUT.sub("", "".join(line.split("$")[::2]))
            is_alone = not re.search(r"[^\W\d]", _LINK.sub("", _without_reason(words)))
            if "${=}$" in line:
                self._add(_LAYOUT.sub(" ", line), place, is_tex=True)
            elif formulas and is_alone:
                self._add("; ".join(formulas) + _SKIP * (_SKIP in _without_reason(words)), place, is_tex=True)
            elif formulas:
                self.rows += (PageRow(f"${each}$", place, is_in_prose=True) for each in formulas if "=" in each)
            elif not self._has_prose or self._is_algebra(_without_reason(line), place):
                self._add_display(line, place) if "\\\\" in line else self._add(line, place)
            elif "=" in _without_reason(line) and not self._is_tex:
                self.passed_over.append(place)
            place += 1 + written.count("\v")

    def _is_algebra(self, line: str, place: int) -> bool:
        goes_on = line[:1].isspace() and _OPENS_WITH_SIGN.match(line) and self.rows and self._last_place == place - 1
        return not self._is_tex and bool("=" in line or goes_on) and not _PROSE.search(_LINK.sub("", line))

    def _add(self, line: str, place: int, is_tex: bool = False) -> None:
        """A line that opens with a sign goes on with the one before, and so does one after an unfinished line."""
        line = _LINK.sub("", line if is_tex else _without_reason(line)).strip()
        if not re.sub(r"\\label\{[^{}]*\}|\\no(?:number|tag)|[\s&]", "", line):
            return
        last = self.rows[-1].text if self.rows and not self.rows[-1].is_in_prose else None
        sign = _OPENS_WITH_SIGN.match(line)
        is_more = sign and ("=" not in re.sub(r"[({][^(){}]*[)}]", "", line) or sign[1] not in "-−" or line[0] == "&")
        if isinstance(last, str) and len(last) < MAX_CHARACTERS // 5 and (is_more or _is_unfinished(last)):
            ending = _ENDS_WITH_SIGN.search(_trimmed(last))
            # A sign at the end of one line may be written again at the start of the next.
            line = line[sign.end() :] if sign and ending and ending[0] == sign[1] else line
            self.rows[-1] = replace(self.rows[-1], text=f"{last} {line}")
        else:
            self.rows.append(PageRow(f"${line}$" if is_tex else line, place))
        self._last_place = place
        if len(self.rows) > 5 * MAX_LINES:
            raise InputError(f"A page is limited to {MAX_LINES:,} lines. Check it in parts.")


def is_skipped(row: PageRow) -> bool:
    """One that is marked so, or is a table's own word that it has no value."""
    return isinstance(row.text, str) and (_SKIP in row.text or bool(re.search(r"=\W*(?:mathrm\W)?NaN\W*$", row.text)))


def _skips(comment: str) -> str:
    return _SKIP * (comment.strip().lower() == "skip")


def _without_reason(line: str) -> str:
    mark = next((match for match in _REASON.finditer(line) if match[2]), None)
    return line[: mark.start()] + _skips(line[mark.end() :]) if mark else line


def _trimmed(line: str) -> str:
    return re.sub(r"\\no(?:number|tag)|\\right\.|\{\}|[&$]", "", line[-200:]).rstrip()


def _is_unfinished(line: str) -> bool:
    return bool(_ENDS_WITH_SIGN.search(_trimmed(line)))


def _table_rows(table: str) -> Iterator[tuple[int, str, dict[str, str]]]:
    """Each row of a table of expected mean squares: its place, its source, and its cells. Other tables have none."""
    header: list[str] = []
    place = 0
    for row in table.split("\\\\"):
        body = re.split(r"\\(?:toprule|midrule|addlinespace|hline)", row)[-1]
        source, *cells = (" ".join(cell.split()) for cell in re.split(r"(?<!\\)&", body))
        if not header and source != "source":
            return
        if header and len(cells) == len(header):
            filled = {title: cell for title, cell in zip(header, cells, strict=True) if cell}
            yield place + row[: len(row) - len(body.lstrip())].count("\n"), source, filled
        header, place = header or cells, place + row.count("\n")
