"""How symbols are named. A name holds only ASCII letters, digits and `_`, whatever the user's text was.

Symbols carry no assumptions, so `sympy.Symbol("n12")` is the count of cell (1, 2).
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from derive.base.lookup import Lookup, by_term
from derive.model.terms import RESIDUAL

if TYPE_CHECKING:
    from sympy import Symbol


@dataclass(frozen=True)
class Symbols:
    """What a set of formulas may hold besides its design's counts and cell means."""

    sigma2: Mapping[str, "Symbol"] = field(default_factory=dict)
    ms: Mapping[str, "Symbol"] = field(default_factory=dict)
    effects: Mapping[str, Mapping[tuple[object, ...], "Symbol"]] = field(default_factory=dict)


def indexed_symbol(stem: str, position: Iterable[int], shape: Sequence[int]) -> "Symbol":
    """`n12` for position (0, 1); `n_1_12` where some factor has more than nine levels."""
    from sympy import Symbol

    subscripts = [str(index + 1) for index in position]
    return Symbol("_".join([stem.rstrip("_"), *subscripts]) if max(shape) > 9 else "".join([stem, *subscripts]))


def term_tags(names: Iterable[str]) -> dict[str, str]:
    """A distinct subscript for each term: `AB`, `sire_ration`, and `e` for the residual."""
    tags = {RESIDUAL: "e"}
    for name in names:
        if name in tags:
            continue
        words = [re.sub(r"[^A-Za-z0-9]", "", factor) or "x" for factor in name.split(":")]
        tag = stem = ("" if all(len(word) == 1 for word in words) else "_").join(words)
        copy = 1
        while tag in tags.values():
            copy += 1
            tag = f"{stem}{copy}"
        tags[name] = tag
    return tags


def term_symbols(stem: str, names: Iterable[str], tags: Mapping[str, str], kind: str) -> Lookup["Symbol"]:
    """`sigma2_AB` or `MS_AB` for each name."""
    from sympy import Symbol

    return by_term({name: Symbol(f"{stem}_{tags[name]}") for name in names}, kind)
