"""One spelling for each name, however it is written: `σ²_AB`, `sigma2_AB` and `σ^2_{AB}` are the same."""

import re
import unicodedata

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"

_WORD_PART = (
    r"(?:σ|sigma)[\u0302]?(?:[²⁴]|\^[24](?=_)|\^\{[24]\}(?=_))"
    r"|_\{[\w, ]*\}"
    r"|(?<=[₀-₉₊]),(?=[₀-₉₊])|(?<=\w):(?=\w)"
    rf"|[^\W{SUPERSCRIPTS}]|[\u0300-\u036f′'₊]"
)
# An interaction's effects are printed in brackets, as in (αβ)₁₂.
WORD = re.compile(rf"\([α-ω]{{2,}}\)(?:{_WORD_PART})*|(?=[^\W\d_{SUPERSCRIPTS}₀-₉])(?:{_WORD_PART})+")

_ACCENTS = {"\u0304": "bar", "\u0305": "bar", "\u0302": "hat", "′": "'", ",": "_", ":": "_", "+": "plus"}
_ACCENTS |= dict.fromkeys("^{}() ", "")


def spelled(name: str) -> str:
    """The name in ASCII where it has such a spelling. An underscore is kept only where it parts two digits."""
    return re.sub(r"(?<!\d)_+|_+(?!\d)", "", transliterated(name))


def squashed(label: str) -> str:
    """One spelling for `x[1, j]`, `x_1j` and the other ways to write the left side of a formula."""
    return spelled(re.sub(r"[\s\[\],]", "", label)).replace("_", "")


def transliterated(name: str) -> str:
    """`ȳ₁₂` is `ybar12`, and `Σ_{1}` is `Sigma_1`."""
    return (
        name if name.isascii() and name.isidentifier() else "".join(map(_letter, unicodedata.normalize("NFKD", name)))
    )


def _letter(character: str) -> str:
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].capitalize()
    return _ACCENTS.get(character, character)


def subscript_words(text: str, count: int) -> list[str] | None:
    """`_1j` as ["1", "j"], and `_1_12` as ["1", "12"]. None where the text is not `count` subscripts."""
    words = text.strip("_").split("_")
    if len(words) == 1 and count > 1:
        words = list(words[0])
    return words if len(words) == count and all(words) else None
