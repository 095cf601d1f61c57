"""Divide a word such as `abR1` into the names that it is the product of. There must be only one way."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import islice, pairwise

from derive.base.errors import InputError
from derive.claims.context import Context, Meaning
from derive.claims.open_sums import Scope
from derive.claims.spelling import WORD, is_subscript, transliterated, two_readings

MAX_WORD = 80

# A name whose subscript has no mark to end it: n_ij, σ²A, MSA.
_OPEN_SUBSCRIPT = re.compile(r"(?:.*_|σ.|sigma|MS|ms).*[^\W₀-₉₊]")


def divided(word: str, meanings: Callable[[int, int], Sequence[Meaning]], context: Context, scope: Scope) -> list[int]:
    """Where each name ends. `meanings(left, right)` gives the ways to read `word[left:right]`.

    A word that is a name is never a product, and a subscript is never a factor.
    """
    if meanings(0, len(word)):
        return [len(word)]

    @cache
    def ways(left: int) -> list[tuple[int, ...]]:
        """Two are enough to refuse the word."""
        if left == len(word):
            return [()]
        return list(islice(from_here(left), 2)) if WORD.match(word, left) and not is_subscript(word[left]) else []

    def from_here(left: int) -> Iterator[tuple[int, ...]]:
        for right in range(len(word), left, -1):
            if ways(right) and WORD.fullmatch(word, left, right) and meanings(left, right):
                rests = (rest for rest in ways(right) if not rest or _may_part(word[left:right], word[right : rest[0]]))
                yield from ((right, *rest) for rest in rests)

    found = ways(0) if len(word) <= MAX_WORD else []
    products = [[word[left:right] for left, right in pairwise((0, *ends))] for ends in found]
    if not found:
        raise InputError(context.unknown(word[:MAX_WORD]))
    if len(found) > 1:
        raise two_readings(word, "·".join(products[0]), "·".join(products[1]), "Put * between the factors.")
    for name, following in pairwise(products[0]):
        if following in scope and scope[following].value.is_Symbol and name not in scope and following in "ijkl":
            raise two_readings(
                name + following, f"{name}·{following}", f"{name}_{following}", "For the product, put * between them."
            )
    return list(found[0])


def _may_part(name: str, following: str) -> bool:
    """What follows an open subscript could be more of it, unless it has a subscript of its own."""
    if not _OPEN_SUBSCRIPT.fullmatch(name) or is_subscript(name[-1]):
        return True
    return "_" in transliterated(following) or following[0] in "σΣȳ∑"
