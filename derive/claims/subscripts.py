"""Names whose subscripts have dots, as in n_i., n_{i+} and ȳ_·j·. A dot counts only while a subscript is missing."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from derive.claims.context import Context
from derive.claims.open_sums import Scope
from derive.claims.spelling import WORD, is_subscript

DOTS = (".", "·", "⋅", "∙", "•", "+", "₊")

_STEM = re.compile(r"(?:[^\W\d_²³]|[\u0300-\u036f]){1,12}?(?P<power>[²³])?(?:_|(?=[.·₀-₉₊ᵢⱼₖₗ]))")
_BRACED = re.compile(r"\{([\w'′.·⋅∙•+, ]{1,60})\}")
_ONE = re.compile(r"[^\W_²³¹⁰⁴-⁹]['′]?|[.·⋅∙•₊…]")
_GOES_ON = re.compile(r"[^\W_²³¹⁰⁴-⁹](?![^\W_]*_)")
_OPENS_FACTOR = re.compile(r"[^\W²³¹⁰⁴-⁹]|[(\[{∑]")


class Dotted(NamedTuple):
    stem: str
    words: list[str]
    power: str | None
    end: int


def dotted(text: str, start: int, end: int, context: Context, scope: Scope) -> Dotted | None:
    """The name with a dot among its subscripts that starts here, if one does."""
    match = _STEM.match(text, start, end)
    stem = match[0].rstrip("_²³") if match else ""
    counts = context.arities(stem) if match else []
    if not match or not counts:
        return None
    word = WORD.match(text, start, end)
    # A design's printed n₊₊ is a name of its own.
    if word and "₊" in word[0] and any(not each.reference for each in context.meanings(word[0], scope)):
        return None
    if braced := _BRACED.match(text, match.end(), end):
        inside = braced[1].replace(" ", "")
        words = inside.split(",") if "," in inside else re.findall(".['′]?", inside)
        fits = len(words) in counts and all(word in DOTS or re.fullmatch(r"\w+['′]?", word) for word in words)
        return Dotted(stem, words, match["power"], braced.end()) if fits and set(words) & set(DOTS) else None
    found = list(_words(text, match.end(), end, max(counts)))
    for count in sorted(counts, reverse=True):
        words, stop = [word for word, _ in found[:count]], found[:count][-1][1] if found else start
        if (
            len(words) < count
            or not set(words) & set(DOTS)
            or (words[-1] not in DOTS and _GOES_ON.match(text, stop, end))
        ):
            continue
        if not match[0].endswith("_") and not _needs_no_mark(stem, text[match.end() : stop], context, scope):
            continue
        if not _is_product(text, start, stop, end, context, scope):
            return Dotted(stem, words, match["power"], stop)
    return None


def _needs_no_mark(stem: str, written: str, context: Context, scope: Scope) -> bool:
    """Subscripts with no underscore are dots and lowered signs, as in y... Where n is a name, n·a is a product."""
    if not all(sign in ".·…" or is_subscript(sign) for sign in written):
        return False
    is_name = stem[0] not in "yȳY" and context.meanings(stem, scope)
    return not (is_name and (written[0] == "·" or (written == "." and stem not in context.names.tables.levels)))


def _words(text: str, at: int, end: int, most: int) -> Iterator[tuple[str, int]]:
    for _ in range(most):
        if not (match := _ONE.match(text, at, end)):
            return
        at, word = match.end(), match[0]
        word = unicodedata.normalize("NFKC", word) if is_subscript(word[0]) or word == "…" else word
        yield from [(".", at)] * 3 if word == "..." else [(word, at)]


def _is_product(text: str, start: int, stop: int, end: int, context: Context, scope: Scope) -> bool:
    """Whether a raised dot follows what is a whole name without it, as in ȳ_ij·(a − 1), or a full stop does."""
    name, dot, rest = re.split("([.·⋅∙•]|$)", text[start:stop], maxsplit=1)
    meanings = context.meanings(name, scope) if dot and name[-1] not in "._" else []
    if not meanings:
        return False
    if dot == ".":
        return meanings[0].reference is None and not rest and name[-1].isupper()
    if meanings[0].reference is None or context.is_users(meanings[0].reference):
        return rest[:1] not in DOTS
    is_mean = meanings[0].reference.stem not in ("y", "Y")
    return is_mean and not rest and bool(_OPENS_FACTOR.match(text, stop, end))
