"""Text stays text: how each format is kept from acting on it."""

import html as html_entities
import re
import unicodedata

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", strict=True))
SUBSCRIPTS = dict(zip("0123456789+-ij", "₀₁₂₃₄₅₆₇₈₉₊₋ᵢⱼ", strict=True))
SUPERSCRIPTS = dict(zip("0123456789+-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", strict=True))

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
    "œ": r"\oe{}", "Œ": r"\OE{}", "ı": r"\i{}", '"': "''", "^": r"\^{}",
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
    return "".join(c if c.isprintable() else " " if unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text)


def html(text: str) -> str:
    # MathJax finds its delimiters after entities are decoded, but never across tags.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html_entities.escape(visible(text)))


def markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|$~^#]", r"\\\g<0>", visible(text))
    return html_entities.escape(escaped, quote=False)


def csv(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    text = visible(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text) else text


def latex(text: str) -> str:
    """ASCII that pdflatex sets as this text. A character that it has no glyph for is shown by its code point."""
    clusters = _LETTER_AND_ACCENTS.findall(visible(text))
    return "".join(map(_latex_cluster, clusters))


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
