"""A line's own grammar: its equations, their sides, and what it says of its indices, as in `for j = 1, …, M`."""

import re
from dataclasses import dataclass

from sympy import Eq

from derive.claims.page.document import PageRow
from derive.claims.reader import translated
from derive.claims.scanner import Scanner, Span

_EQUALS = re.compile(r"(?<![!<>])(?:==?|:=|≡|≔)")
_PARTING = re.compile(r"[;,]")
_LETTERS = r"(?P<letters>[a-z]['′]?(?:\s*,\s*[a-z]['′]?){0,7})"
_END = r"[^,;=()]{1,40}?"
_CONDITION = re.compile(
    rf"(?:[,;]\s*(?:for\s|and\s)?|\sfor\s|\sand\s|\s(?=\())\s*(?P<open>\()?(?:all\s|each\s)?{_LETTERS}\s*"
    rf"(?:=\s*(?:1\s*,\s*2|(?P<low>{_END}))\s*,?\s*(?:\.{{2,3}}|…|⋯)\s*,?(?P<high>{_END})"
    rf"|(?P<sign><=?|≤)(?P<bound>{_END})|(?:≠|!=)\s*(?P<other>[a-z]['′]?|\d+))(?(open)\))[\s.,;]*$"
)
_FOR_ALL = re.compile(rf",?\sfor\s+(?:all\s+|each\s+|every\s+)?{_LETTERS}[\s.,;]*$")
_NUMBERED = re.compile(r"(?:;\s*|(?<=[^-+−*/·×=\s])\s\s+)[(\[]\d+(?:(?:\.\d+)+[a-z]?)?[)\]]\s*$")
_LONGEST_CONDITION = 200


@dataclass(frozen=True)
class Statement:
    """An equation or a chain. Each of its `sides` is a span of the `text`, or a SymPy expression."""

    text: str
    sides: tuple[object, ...]
    # Whether it opens with `=`, and so has no left side of its own.
    goes_on: bool = False

    def written(self, place: int) -> object:
        side = self.sides[place]
        return self.text[slice(*side)].strip() if isinstance(side, tuple) else side


@dataclass(frozen=True)
class Conditions:
    """Ranges by letter, and the pairs that are to differ, all as text."""

    ranges: dict[str, tuple[str, str]]
    distinct: list[tuple[str, str]]


def statements(row: PageRow, origin: str) -> tuple[list[Statement], Conditions]:
    conditions = Conditions({}, [])
    if isinstance(row.text, Eq):
        return [Statement(str(row.text), row.text.args)], conditions
    text = _without_conditions(_NUMBERED.sub("", translated(_NUMBERED.sub("", row.text), origin)), conditions)
    scanner, found = Scanner(text, origin), []
    for start, end in scanner.pieces(0, len(text), _PARTING):
        if text[start:end].strip(" ."):
            own = Scanner(re.sub(r"^\s*(?:and|where|with)\s", "", text[start:end]).strip(), origin)
            sides: list[Span] = own.pieces(0, len(own.text), _EQUALS)
            goes_on = len(sides) > 1 and not own.text[slice(*sides[0])].strip()
            found.append(Statement(own.text, tuple(sides[goes_on:]), goes_on))
    return found, conditions


def _without_conditions(text: str, conditions: Conditions) -> str:
    for _ in range(10):
        start = max(0, len(text) - _LONGEST_CONDITION)
        match = _CONDITION.search(text, start) or _FOR_ALL.search(text, start)
        before = text[: match.start()] if match else ""
        if not match or sum(map(before.count, "([{")) != sum(map(before.count, ")]}")):
            break
        given, text = match.groupdict(), before
        for letter in re.findall("[a-z]'?", match["letters"].replace("′", "'")):
            if given.get("other"):
                conditions.distinct.append((letter, given["other"].replace("′", "'")))
            elif given.get("sign"):
                conditions.ranges[letter] = "1", f"({given['bound']}) - {int(given['sign'] == '<')}"
            elif given.get("high"):
                conditions.ranges[letter] = given["low"] or "1", given["high"]
    return text
