"""How symbols are named. A name holds only ASCII letters, digits and `_`, whatever the user's text was.

Symbols carry no assumptions, so `sympy.Symbol("n12")` is the count of cell (1, 2).
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, count
from typing import TYPE_CHECKING

from derive.base.lookup import Lookup, by_term
from derive.model.terms import RESIDUAL

if TYPE_CHECKING:
    from sympy import Symbol

# For each fixed term, the symbol for its effect at each of its levels.
Effects = Mapping[str, Mapping[tuple[object, ...], "Symbol"]]


@dataclass(frozen=True)
class Symbols:
    """What a set of formulas may hold besides its design's counts and cell means."""

    sigma2: Mapping[str, "Symbol"] = field(default_factory=dict)
    ms: Mapping[str, "Symbol"] = field(default_factory=dict)
    effects: Effects = field(default_factory=dict)


def indexed_symbol(stem: str, position: Iterable[int], shape: Sequence[int]) -> "Symbol":
    """`n12` for position (0, 1); `n_1_12` where some factor has more than nine levels."""
    from sympy import Symbol

    subscripts = [str(index + 1) for index in position]
    return Symbol("_".join([stem.rstrip("_"), *subscripts]) if max(shape) > 9 else "".join([stem, *subscripts]))


def term_tags(names: Iterable[str]) -> dict[str, str]:
    """A distinct subscript for each term: `AB`, `sire_ration`, and `e` for the residual.

    Where two would be alike, the one that spells its own name keeps it: beside a factor AB, the term A:B is `A_B`.
    """
    terms = [name for name in dict.fromkeys(names) if name != RESIDUAL]
    words = {name: [_word(factor) for factor in name.split(":")] for name in terms}
    tags = {RESIDUAL: "e"}
    for name in sorted(terms, key=lambda name: (":".join(words[name]) != name, len(words[name]) > 1)):
        parted = "_".join(words[name])
        stem = "".join(words[name]) if all(len(word) == 1 for word in words[name]) else parted
        candidates = chain([stem, parted], (f"{stem}{copy}" for copy in count(2)))
        tags[name] = next(tag for tag in candidates if tag not in tags.values())
    return {name: tags[name] for name in (RESIDUAL, *terms)}


def _word(factor: str) -> str:
    """In a symbol's name, a number is a position and `plus` is a total, so neither can stand for a factor."""
    word = re.sub(r"[^A-Za-z0-9]", "", factor)
    return f"x{word}" if not word or word.isdigit() or word == "plus" else word


def term_symbols(stem: str, names: Iterable[str], tags: Mapping[str, str], kind: str) -> Lookup["Symbol"]:
    """`sigma2_AB` or `MS_AB` for each name."""
    from sympy import Symbol

    return by_term({name: Symbol(f"{stem}_{tags[name]}") for name in names}, kind)
