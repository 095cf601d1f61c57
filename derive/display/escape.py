"""Text stays text: how each format is kept from acting on it."""

import codecs
import html as html_entities
import re
import unicodedata
from itertools import pairwise

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", strict=True))
SUBSCRIPTS = dict(zip("0123456789+-ij", "₀₁₂₃₄₅₆₇₈₉₊₋ᵢⱼ", strict=True))
SUPERSCRIPTS = dict(zip("0123456789+-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", strict=True))

SPELT_OUT = "nonortho.spelt_out"
_ASCII = {
    **{letter: name for name, letter in GREEK.items()},
    **{small: plain for plain, small in (*SUBSCRIPTS.items(), *SUPERSCRIPTS.items())},
    "−": "-", "–": "-", "·": "*", "×": "x", "≥": ">=", "≤": "<=", "≠": "!=", "≈": "~", "±": "+/-", "…": "...",
    "ȳ": "ybar", "\u0302": "hat", "\u0304": "bar", "∞": "inf", "√": "sqrt", "→": "->", "’": "'", "′": "'",
    "✓": "ok", "✗": "X",
}  # fmt: skip
_EXPONENT = re.compile(f"[{''.join(SUPERSCRIPTS.values())}]+")
_CONTROL = re.compile(r"[\0-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

_TEX_LIGATURES = {"--", "''", "``", "!`", "?`", ",,", "  "}
_TEX_MATH = {
    **{letter: f"\\{name}" for name, letter in GREEK.items()},
    **{small: f"{{}}_{{{plain}}}" for plain, small in SUBSCRIPTS.items()},
    **{small: f"{{}}^{{{plain}}}" for plain, small in SUPERSCRIPTS.items()},
    "≥": r"\geq", "≤": r"\leq", "≠": r"\neq", "≈": r"\approx", "×": r"\times", "·": r"\cdot", "−": "-",
    "±": r"\pm", "∞": r"\infty", "√": r"\surd", "→": r"\to", "⊗": r"\otimes", "∈": r"\in", "…": r"\ldots",
    "ȳ": r"\bar{y}", "′": "'", "µ": r"\mu", "°": r"{}^{\circ}", "∑": r"\Sigma", "✓": r"\surd", "✗": r"\times",
    "\\": r"\backslash", "|": r"\vert", "<": "<", ">": ">", "~": r"\sim", "^": r"\wedge", "*": r"\ast",
}  # fmt: skip
_TEX_TEXT = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    "[": "{[}", "]": "{]}", "`": r"\`{}", "–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''",
    "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}",
    "œ": r"\oe{}", "Œ": r"\OE{}", "ı": r"\i{}", '"': r'\texttt{"}', "^": r"\^{}", "\xa0": "~",
}  # fmt: skip
_TEX_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_LETTER_AND_ACCENTS = re.compile(".[\u0300-\u036f]*", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+|/\d+)?")


def visible(text: str) -> str:
    """Control characters, which could move a cursor or break a row, written as Python writes them."""
    if text.isprintable():
        return text
    return "".join(c if _is_harmless(c) else ascii(c)[1:-1] for c in text)


def _is_harmless(character: str) -> bool:
    """Joiners and non-joiners are part of the spelling of Persian and of India's languages."""
    return character.isprintable() or character in "\u200c\u200d" or unicodedata.category(character) == "Zs"


def spelt_out(text: str, encoding: str) -> str:
    """The text with what this encoding lacks put in ASCII, as in sigma^2."""
    return text if text.isascii() else text.encode(encoding, SPELT_OUT).decode(encoding)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = _EXPONENT.sub(r"^\g<0>", error.object[error.start : error.end])
    return "".join(_ASCII.get(character) or ascii(character)[1:-1] for character in text), error.end


codecs.register_error(SPELT_OUT, _spell_out)


def html(text: str) -> str:
    # MathJax finds its delimiters after entities are decoded, but never across tags.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html_entities.escape(visible(text)))


def markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|$~^#]", r"\\\g<0>", visible(text))
    return html_entities.escape(escaped, quote=False)


def not_formula(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    is_inert = _NUMBER.fullmatch(text) or not text.strip("+-")
    return f"'{text}" if not is_inert and text.lstrip().lstrip("'").startswith(("=", "+", "-", "@")) else text


def csv(text: str) -> str:
    """One field, with its quotation marks if it needs any."""
    text = not_formula(_CONTROL.sub(lambda control: ascii(control[0])[1:-1], text))
    # Readers take a bare # for the start of a comment, and trim a bare field.
    is_bare = text == text.strip() and not re.search(r'[",#]|^//', text)
    return text if is_bare else '"' + text.replace('"', '""') + '"'


def latex(text: str) -> str:
    """ASCII that pdflatex sets as this text. A character that it has no glyph for is shown by its code point."""
    pieces = [_latex_cluster(cluster) for cluster in _LETTER_AND_ACCENTS.findall(visible(text))]
    # TeX would make one dash of two hyphens, and one space of several.
    return "".join(
        "{}" + piece if before[-1:] + piece[0] in _TEX_LIGATURES else piece for before, piece in pairwise(["", *pieces])
    )


def _latex_cluster(cluster: str) -> str:
    if cluster in _TEX_TEXT:
        return _TEX_TEXT[cluster]
    if cluster in _TEX_MATH:
        return f"\\ensuremath{{{{{_TEX_MATH[cluster]}}}}}"
    if cluster.isascii():
        return cluster
    decomposed = unicodedata.normalize("NFD", cluster)
    base, accent = decomposed[0], decomposed[1:]
    if accent == "\u0302" and base in _TEX_MATH:
        return f"\\ensuremath{{\\hat{{{_TEX_MATH[base]}}}}}"
    if accent in _TEX_ACCENTS and base.isascii() and base.isalpha():
        return f"\\{_TEX_ACCENTS[accent]}{{{base}}}"
    return "".join(f"{{[}}U+{ord(character):04X}{{]}}" for character in cluster)


def latex_math(text: str) -> str:
    """The same inside a formula, in commands that MathJax knows too."""
    return "".join(map(_math_character, visible(text)))


def _math_character(character: str) -> str:
    if character.isascii() and character.isalnum():
        return character
    if character in "#$%&_{} ":
        return f"\\{character}"
    if character in _TEX_MATH:
        return f"{{{_TEX_MATH[character]}}}"
    if character.isascii():
        return "{'}" if character in '`"' else f"{{{character}}}"
    is_latin = "À" <= character <= "ÿ" and character not in "ÐÞðþ"
    return f"\\text{{{character}}}" if is_latin else f"{{[}}U{{+}}{ord(character):04X}{{]}}"
