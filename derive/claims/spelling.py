"""One spelling for each name, however it is written: `σ²_AB`, `sigma2_AB` and `σ^2_{AB}` are the same."""

import re
import unicodedata
from functools import lru_cache
from itertools import groupby

from derive.base.errors import InputError

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"

_WORD_PART = (
    r"(?:σ|sigma)[\u0302]?(?:[²⁴]|\^[24](?=_)|\^\{[24]\}(?=_))"
    r"|_\{[\w,:′' ]*\}"
    r"|(?<=[₀-₉₊]),(?=[₀-₉₊])|(?<=\w):(?=\w)"
    rf"|[^\W{SUPERSCRIPTS}]|[\u0300-\u036f′'₊]"
)
# An interaction's effects are printed in brackets, as in (αβ)₁₂.
WORD = re.compile(rf"\([α-ω]{{2,}}\)(?:{_WORD_PART})*|(?=[^\W\d_{SUPERSCRIPTS}₀-₉])(?:{_WORD_PART})+")

_ACCENTS = {"\u0304": "bar", "\u0305": "bar", "\u0302": "hat", "′": "'", ",": "_", ":": "_", "+": "plus"}
_ACCENTS |= dict.fromkeys("^{}() ", "")


def two_readings(written: str, one: str, other: str, remedy: str) -> InputError:
    return InputError(f"{written} has two readings: as {one}, or as {other}. {remedy}")


@lru_cache(maxsize=4096)
def spelled(name: str) -> str:
    """The name in ASCII where it has such a spelling. u_1 is u1, but a_b is not ab: a letter's underscore stays."""
    return re.sub(r"(?<!\d)_(?=\d)|_$", "", re.sub("_+", "_", transliterated(name)))


def squashed(label: str) -> str:
    """One spelling for `x[1, j]`, `x_1j` and the other ways to write the left side of a formula."""
    return spelled(re.sub(r"[\s\[\],]", "", label)).replace("_", "")


def transliterated(name: str) -> str:
    """`ȳ₁₂` is `ybar12`, `Σ_{1}` is `Sigma_1`, and `Rᵢ` is `R_i`."""
    if name.isascii() and name.isidentifier():
        return name
    written = ""
    for is_lowered, characters in groupby(name, is_subscript):
        # A raised letter is an exponent, and must not become the letter itself.
        run = "".join(
            c if c.isalpha() and _style(c) == "<super>" else unicodedata.normalize("NFKD", c) for c in characters
        )
        is_marked = is_lowered and any(map(str.isalpha, run)) and not written.endswith("_")
        written += ("_" if is_marked else "") + "".join(map(_letter, run))
    return written


def is_subscript(character: str) -> bool:
    return _style(character) == "<sub>"


def _style(character: str) -> str:
    return unicodedata.decomposition(character).partition(" ")[0]


def _letter(character: str) -> str:
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].capitalize()
    return _ACCENTS.get(character, character)


def subscript_words(text: str, count: int) -> list[str]:
    """`_1j` as ["1", "j"], and `_1_12` as ["1", "12"]. Nothing where the text is not `count` subscripts."""
    words = text.removeprefix("_").split("_")
    if len(words) == 1 and count > 1:
        words = re.findall(".'?", words[0])
    return words if len(words) == count and all(words) else []
