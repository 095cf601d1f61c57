"""LaTeX as it is pasted from a paper → the plain spellings of a claim. Nothing is run, and macros are only put in."""

import re
from collections.abc import Iterator

from derive.base.errors import InputError, error_at
from derive.claims.scanner import JOINER, QUOTED
from derive.display.escape import GREEK

MAX_NESTING = 60
MAX_EXPANSIONS, MAX_EXPANDED = 20_000, 300_000
# Stands for wide spacing and for `&`, which may part two equations.
GAP = "\u2063"

_LOOKS_SO = re.compile(r"\\|^\s*\$|&\s*=|\{=\}|_\{\{|(?<![σ\u0302])(?<!sigma)\^(?:\d|\{\d+\})_")
_TOKEN = re.compile(r"\\(?:[A-Za-z]+|.)|\s+|.", re.DOTALL)
_BARE_SCRIPT = re.compile(r"[A-Za-z0-9]+(?::[A-Za-z]+)*(?![A-Za-z0-9]*_)|[A-Za-z0-9]|(?=\.)")
_DEFINITION = re.compile(
    r"\\(?:(?:new|renew|provide)command|DeclareMathOperator)\*?\s*\{?\s*(\\[A-Za-z]+)\s*\}?\s*"
    r"(?:\[(\d)\]\s*(?:\[([^\]]{0,200})\]\s*)?)?(?=\{)|\\def\s*(\\[A-Za-z]+)\s*((?:#\d){0,9})\s*(?=\{)"
)


def _each(meaning: str, commands: str) -> dict[str, str]:
    return {f"\\{command}": meaning for command in commands.split()}


_SIGNS = {
    **{f"\\{prefix}{name}": letter for name, letter in GREEK.items() for prefix in ("", "var")},
    **_each("", "left right middle displaystyle textstyle scriptstyle limits nolimits nonumber notag allowbreak ! /"),
    **_each("", "big Big bigg Bigg bigl Bigl biggl Biggl bigr Bigr biggr Biggr bigm Bigm rm it bf sf cal mathstrut"),
    **_each(" ", ", ; : > thinspace medspace thickspace enspace"),
    **_each(GAP, "quad qquad hfill"),
    **_each(";", "Rightarrow Longrightarrow implies therefore iff Leftrightarrow"),
    **_each("*", "cdot times ast"),
    **_each("…", "dots ldots cdots dotsb dotsc"),
    **_each("(", "{ lbrace lbrack"),
    **_each(")", "} rbrace rbrack"),
    **_each("|", "mid vert"),
    **_each("≠", "ne neq"),
    **_each("≤", "le leq"),
    **_each("≥", "ge geq"),
    **_each("=", "equiv coloneqq triangleq"),
    **{f"\\{name}": name for name in ("E", "Var", "var", "Cov", "cov", "tr")},
    "\\sum": "∑",
    "\\div": "/",
    "\\prime": "'",
    "\\ell": "l",
    "\\_": "_",
    "\\forall": " for ",
    "\\\\": ",",
    "\\ ": " ",
    "\\\n": " ",
    "~": " ",
    "$": "",
    "&": GAP,
    "\\(": "",
    "\\)": "",
    "\\[": "",
    "\\]": "",
}
_IN_SUBSCRIPTS = {**_each(".", "cdot bullet centerdot cdotp"), **_each("...", "cdots ldots dots"), "\\times": "×"}
_ACCENTS = {**_each("\u0304", "bar overline"), **_each("\u0302", "hat widehat"), **_each("\u0303", "tilde widetilde")}
_FONTS = _each(
    "",
    "mathrm mathit mathbf mathsf mathtt mathbb mathcal mathscr boldsymbol bm operatorname mathop ensuremath substack "
    "mathord mathbin mathrel mathclap boxed smash lefteqn",
)
_WORDS = _each("", "text textrm textit textbf textnormal textsc mbox")
_DROPPED = _each(" ", "label tag hspace vspace phantom hphantom vphantom color begin end")
_FRACTIONS = _each("", "frac dfrac tfrac cfrac nicefrac")
_LINKS = re.compile(r"[\s,;]*(?:and|where|with|so|so that|hence|thus|then|and so)[\s,]*")


def is_latex(text: str) -> bool:
    return bool(_LOOKS_SO.search(QUOTED.sub("", text)))


def plain(text: str) -> str:
    """One formula. Text that is not LaTeX is left as it is."""
    if not is_latex(text):
        return text
    written = _Translation(with_macros_put_in(text)).run(0)
    written = re.sub(rf"(?<=[-+*/=(\[;,])([\s{GAP}]*){GAP}|{GAP}(?=[\s{GAP}]*(?:[-+*/=)\];,]|$))", " ", written)
    return re.sub(" +", " ", written.strip(f" {GAP}").replace(GAP, "; ").replace(":=", "="))


def closing_brace(text: str, start: int) -> int:
    depth = 0
    for token in re.compile(r"\\.|[{}]", re.DOTALL).finditer(text, start):
        depth += {"{": 1, "}": -1}.get(token[0], 0)
        if not depth:
            return token.start()
    raise error_at(text, start, start + 1, "This brace is never closed. Add '}'.")


def with_macros_put_in(text: str) -> str:
    """The text less its definitions of macros, with each use written out. Every line keeps its number."""
    macros: dict[str, tuple[int, str | None, str]] = {}
    pieces, at = [], 0
    while match := _DEFINITION.search(text, at):
        end = closing_brace(text, match.end())
        count = int(match[2] or 0) if match[1] else len(match[5]) // 2
        name, body = match[1] or match[4], " ".join(text[match.end() + 1 : end].split("\n"))
        if macros.setdefault(name, (count, match[3], body)) != (count, match[3], body):
            raise InputError(f"The macro {name} is defined twice, in different ways. Keep one of them.")
        pieces += [text[at : match.start()], "\n" * text.count("\n", match.start(), end)]
        at = end + 1
    return _Macros(macros).expanded("".join([*pieces, text[at:]]), 0) if macros else text


class _Macros:
    def __init__(self, macros: dict[str, tuple[int, str | None, str]]) -> None:
        self._macros, self._uses, self._length = macros, 0, 0

    def expanded(self, text: str, depth: int) -> str:
        pieces, at = [], 0
        for use in re.finditer(r"\\(?:[A-Za-z]+|.)", text):
            if use[0] in self._macros and use.start() >= at:
                body, end = self._applied(text, use)
                self._uses, self._length = self._uses + 1, self._length + len(body)
                if depth > MAX_NESTING or self._uses > MAX_EXPANSIONS or self._length > MAX_EXPANDED:
                    raise InputError(f"The macro {use[0]} uses itself, or stands for too much text. Write it out.")
                # Empty braces keep a command apart from a letter that follows.
                pieces += [text[at : use.start()], "{}" * body[:1].isalpha(), self.expanded(body, depth + 1)]
                pieces += ["{}" * text[end : end + 1].isalpha(), "\n" * text.count("\n", use.start(), end)]
                at = end
        return "".join([*pieces, text[at:]])

    def _applied(self, text: str, use: re.Match[str]) -> tuple[str, int]:
        (count, default, body), at, arguments = self._macros[use[0]], use.end(), []
        if default is not None:
            given = re.compile(r"\[([^\]]*)\]").match(text, at)
            arguments, at = [given[1] if given else default], given.end() if given else at
        while len(arguments) < count:
            token = re.compile(r"\s*(\\[A-Za-z]+|\S)").match(text, at)
            if not token:
                raise InputError(f"The macro {use[0]} takes {count} arguments. Give them in braces.")
            at = closing_brace(text, token.start(1)) + 1 if token[1] == "{" else token.end()
            arguments.append(text[token.end() : at - 1].replace("\n", " ") if token[1] == "{" else token[1])
        if len(body) * max(map(len, arguments), default=0) > 100 * MAX_EXPANDED:
            raise InputError(f"The macro {use[0]} stands for too much text. Write it out.")
        return re.sub(r"#([1-9])", lambda place: "".join(arguments[int(place[1]) - 1 :][:1]), body), at


class _Translation:
    def __init__(self, text: str) -> None:
        self._text, self._at, self._in_subscript = text, 0, False

    def _fault(self, start: int, message: str) -> InputError:
        return error_at(self._text, start, self._at, message)

    def _token(self) -> str:
        match = QUOTED.match(self._text, self._at) or _TOKEN.match(self._text, self._at)
        self._at = match.end() if match else self._at
        return match[0] if match else ""

    def _takes(self, signs: str) -> str:
        match = re.compile(rf"(?:\s|\\limits|\\nolimits|\{{\}})*([{signs}])").match(self._text, self._at)
        self._at = match.end() if match else self._at
        return match[1] if match else ""

    def run(self, depth: int) -> str:
        """As far as the brace that closes this group, or the end."""
        if depth > MAX_NESTING:
            raise InputError(f"The LaTeX is nested more than {MAX_NESTING} deep. Flatten it.")
        start, sides = self._at, [[""]]
        while (token := self._token()) and token != "}":
            if token == "\\over":
                sides.append([""])
                continue
            atom, before = self._atom(token, depth), sides[-1][-1]
            if atom.strip():
                atom = self._with_scripts(atom, depth)
            # A name ends where TeX ends it, though no space shows that.
            is_parted = atom[:1].isalpha() and (before[-1:] == "}" or (token[0] == "\\" and before[-1:].isalnum()))
            sides[-1] += [JOINER * (is_parted and not self._in_subscript) + atom] if atom else []
        if bool(token) != bool(depth):
            raise self._fault(self._at - 1 if token else start - 1, "This brace has no partner.")
        written = ["".join(side) for side in sides]
        return written[0] if len(sides) == 1 else f"({'/'.join(f'({side})' for side in written)})"

    def _argument(self, depth: int) -> str:
        while (token := self._token()).isspace():
            pass
        if token in ("", "}") or depth > MAX_NESTING:
            raise self._fault(self._at - 1, "An argument is missing here. Give it in braces.")
        return (self.run(depth + 1) if token == "{" else self._atom(token, depth + 1)).strip()

    def _atom(self, token: str, depth: int) -> str:
        start = self._at - len(token)
        if token == "{":
            return self._grouped(self.run(depth + 1).strip())
        if token in _FRACTIONS:
            return f"(({self._argument(depth)})/({self._argument(depth)}))"
        if token in _ACCENTS:
            name = self._argument(depth).strip("{}")
            if not re.fullmatch(
                r"[^\W\d][\w\u0300-\u036f']*(?:\{[^{}]*\}|\.*)(?:\^\{\d\})?", name + "}" * ("{" in name)
            ):
                raise self._fault(start, "An accent can stand only over one name.")
            return name[0] + _ACCENTS[token] + name[1:] + "}" * ("{" in name)
        if token in _FONTS:
            self._takes("*")
            return self._grouped(self._argument(depth))
        if token in _WORDS or token in _DROPPED:
            self._takes("*")
            return self._words(token, start, depth)
        if token in ("\\left", "\\right"):
            self._takes(".")
        if token == "\\not" and self._takes("="):
            return "≠"
        if self._in_subscript and token in _IN_SUBSCRIPTS:
            return _IN_SUBSCRIPTS[token]
        if token[0] == "\\" and token not in _SIGNS:
            raise self._fault(start, f"{token} is not read. Write it another way, or define it with \\newcommand.")
        return " " if token.isspace() else _SIGNS.get(token, token)

    def _grouped(self, inner: str) -> str:
        """Braces that TeX does not show hold one name or one sign, or else are taken for brackets."""
        is_one = re.fullmatch(r"[\w\u0300-\u036f']*(?:_\{[^{}]*\})?|.|[,;].*", inner.replace(JOINER, ""))
        return inner if is_one or self._in_subscript else f"({inner})"

    def _words(self, token: str, start: int, depth: int) -> str:
        if not self._takes("{"):
            raise self._fault(start, f"{token} takes its text in braces.")
        first = self._at
        self._at = closing_brace(self._text, first - 1) + 1
        words = self._text[first : self._at - 1]
        if token in _DROPPED:
            return " "
        if self._in_subscript or (words.isalnum() and words != "for" and not _LINKS.fullmatch(words)):
            return words
        if words.strip() in ("for", "for all", "for each"):
            return " for "
        if _LINKS.fullmatch(words):
            return ";"
        if words.strip() == "in":
            return " in "
        if re.sub(r"\\(?:label|tag)\{[^{}]*\}|\\no(?:number|tag)|[\s.,;$]", "", self._text[self._at :]):
            raise self._fault(start, "Words can stand only at the end of a line, as its reason.")
        return ""

    def _scripts(self, depth: int) -> Iterator[tuple[str, str]]:
        while sign := self._takes("_^"):
            outer, self._in_subscript = self._in_subscript, sign == "_" or self._in_subscript
            bare = sign == "_" and _BARE_SCRIPT.match(self._text, self._at)
            if bare and (bare := re.compile(rf"{bare[0]}(?:\.[A-Za-z.]*(?![A-Za-z_]))?").match(self._text, self._at)):
                self._at = bare.end()
            script = bare[0] if bare else self._argument(depth)
            self._in_subscript = outer
            # Unbraced dots may end a sentence, and α_A(1) is printed so. Both are left for the parser.
            script = script.replace(JOINER, "").replace(" ", "")
            is_open = (bare and "." in script) or (sign == "_" and re.fullmatch(r"[A-Za-z][\w:]*\([\d,]+\)", script))
            yield sign, script if is_open else f"{{{script}}}"

    def _with_scripts(self, atom: str, depth: int) -> str:
        """The subscript comes first, as it is part of the name. A second one goes in brackets: α_A[i]."""
        lower, upper = "", ""
        for sign, script in self._scripts(depth):
            if sign == "^":
                upper += f"^{script}"
            elif "_" in atom + lower and atom[-1] != ")":
                inner = script.strip("{}")
                lower += f"[{inner if re.search('[-+,]', inner) else ','.join(inner)}]"
            else:
                lower = f"_{script}"
        mark = {"^{*}": "star", "^{'}": "'"}.get(upper, "")
        if atom in ("σ", "σ\u0302") and upper in ("^{2}", "^{4}"):
            mark = "²" if "2" in upper else "⁴"
        return atom + mark + lower + ("" if mark else "⁻" if upper == "^{-}" else upper)
