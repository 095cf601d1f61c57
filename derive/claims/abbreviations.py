"""The user's own abbreviations, as `where` names them. None is read until a claim uses it."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from derive.base.errors import InputError
from derive.base.remedies import Remedy, option
from derive.claims.names import Names
from derive.claims.spelling import WORD, spelled, squashed

_BRACKETED = re.compile(r"(.+?)[\[(]([a-z]'?(?:,[a-z]'?)*)[\])]")
# A total as it may be printed: T_AB(1,12).
_PLACED = re.compile(r"(T_[\w:]+)\(([0-9,]+)\)")
_SUBSCRIPTED = re.compile(r"(.+?)_([a-z]'?(?:_?[a-z]'?){0,3})")


@dataclass(frozen=True, eq=False)
class Abbreviation:
    """The `letters` of q[i] are indices. Those of q_i may be, or may be part of the name, as in n_h."""

    key: str
    meaning: object
    stem: str = ""
    letters: tuple[str, ...] = ()
    is_bracketed: bool = False
    # What opens a message about it, if it is a line of a page. Its meaning then has no index but its own.
    origin: str = ""


class Abbreviations:
    def __init__(self, where: object, names: Names) -> None:
        if not isinstance(where, Mapping):
            raise InputError(f'`where` is a dict such as {{"D": "(a-1)(b-1)"}}, not a {type(where).__name__}.')
        self.listed: list[Abbreviation] = []
        self._by_name: dict[str, list[Abbreviation]] = defaultdict(list)
        self._by_stem: dict[str, list[Abbreviation]] = defaultdict(list)
        # Whether each takes indices, once that is known.
        self.is_indexed: dict[Abbreviation, bool] = {}
        for key, meaning in where.items():
            self.add(abbreviation(str(key).replace(" ", ""), meaning, names))

    def add(self, new: Abbreviation) -> None:
        self.listed.append(new)
        self._by_name[spelled(new.key)] += [] if new.is_bracketed else [new]
        self._by_stem[new.stem].append(new)
        self.is_indexed.clear()

    def named(self, written: str) -> list[Abbreviation]:
        """S1 and S_1 are one name, unless both are defined."""
        alike = self._by_name.get(spelled(written), [])
        return [each for each in alike if each.key == written] or alike

    def with_stem(self, written: str) -> list[Abbreviation]:
        return self._by_stem.get(spelled(written), [])

    def resembling(self, written: str) -> list[Abbreviation]:
        """Those that are spelt the same but for underscores, as n_h is for `nh`."""
        return [each for each in self.listed if not each.is_bracketed and squashed(each.key) == squashed(written)]


def abbreviation(key: str, meaning: object, names: Names) -> Abbreviation:
    if placed := _PLACED.fullmatch(key):
        key = f"{placed[1]}_{placed[2].replace(',', '_')}"
    bracketed = _BRACKETED.fullmatch(key)
    if not WORD.fullmatch(bracketed[1] if bracketed else key):
        raise InputError(f"{key!r} cannot name an abbreviation. Use a name such as S1, or q[i] with an index.")
    if bracketed:
        return Abbreviation(key, meaning, spelled(bracketed[1]), tuple(bracketed[2].split(",")), is_bracketed=True)
    if spelled(key) in names.reserved:
        fix = Remedy("Family.fix", "--shape")
        remedy = "Give the abbreviation another name." + (f" To set a size, use {fix}." if len(key) == 1 else "")
        raise InputError(f"{option('where')} cannot define {key}, which is a symbol of these formulas. {remedy}")
    subscripted = _SUBSCRIPTED.fullmatch(spelled(key))
    letters = tuple(re.findall("[a-z]'?", subscripted[2])) if subscripted else ()
    # The a of n_a is a size, and not an index.
    if not subscripted or any(map(names.meanings, letters)) or len(set(letters)) < len(letters):
        return Abbreviation(key, meaning)
    return Abbreviation(key, meaning, subscripted[1], letters)
