"""Sums in a claim, with their ranges or without: sum(f, i=2..a), Σ(i=2..a) f, Σ_{i=2}^a f, Σ_ij f and Σ f."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product

from sympy import Expr, KroneckerDelta, S

from derive.base.errors import InputError
from derive.claims.arithmetic import Parsed, ParsedRange, parsed_total
from derive.claims.context import Context
from derive.claims.guards import Loose
from derive.claims.open_sums import Scope
from derive.claims.scanner import CLOSING, Scanner, Span
from derive.claims.spelling import WORD, two_readings
from derive.symbolic.nodes import Occupied
from derive.symbolic.walk import unbound

COMMA = re.compile(",")
ELLIPSIS = re.compile(r"\.{2,3}|[…⋯]|···")

_LETTER = r"[a-z]['′]?"
_SIGN = re.compile(r"sum|Sum|SUM|Σ|∑")
_SUBSCRIPT = re.compile(rf"_(?:(?=\{{\s*[A-Za-z])|((?:{_LETTER}){{1,8}}+)(?!_|[^\WΣ]))")
_DISTINCT = re.compile(rf"\s*({WORD.pattern})\s*(?:!=|≠|<>)\s*({WORD.pattern})\s*")
_INDEX = re.compile(rf"\s*(?:({WORD.pattern})\s*=|\(\s*({WORD.pattern})\s*,)")
_LETTERS = re.compile(rf"\s*(?:{_LETTER}\s*){{1,8}}")
_CONDITION = re.compile(rf"\s*({WORD.pattern})\s*(!=|≠|<>|<=|>=|[=<>≤≥])")
_UPPER_LIMIT = re.compile(r"\^(?:(?=[({])|([0-9]+|[A-Za-z](?:_[a-z]{1,8}(?!\w))?))")
_EXAMPLE = "Write it as in Σ_i 1/n_i., or sum(1/n[i,j], i=2..a, j=M+1..b)."
_STEPS = {"<": -1, "<=": 0, "≤": 0, ">": 1, ">=": 0, "≥": 0}


@dataclass
class _Head:
    """What summation signs say. An end that is None goes without saying, and the others have a step to add."""

    ends: dict[str, list[tuple[Span, int] | None]] = field(default_factory=dict)
    # An index, and a level that it leaves out.
    gaps: list[tuple[str, Span]] = field(default_factory=list)
    # Whether a sign names no index, and so takes those of its term.
    is_bare: bool = False

    def add(self, names: Iterable[str], low: Span | None = None, high: Span | None = None) -> None:
        for name in names:
            if name in self.ends:
                raise InputError(f"Each index needs one range. {_EXAMPLE}")
            self.ends[name] = [low and (low, 0), high and (high, 0)]


def _letters(text: str) -> list[str]:
    return re.findall(_LETTER, text.replace("′", "'"))


class SumParser(Scanner, ABC):
    def __init__(self, text: str, context: Context, scope: Scope, origin: str = "") -> None:
        super().__init__(text, origin)
        self.context, self.scope = context, scope
        # Where the divisor that is being read begins, and the factors of the last term.
        self._divisor_start = -1
        self._factors: list[Parsed] = []
        # Within a sum that is written as it is printed, a number counts levels, as it does in print.
        self._counts_levels = False
        self._is_in_bare_sum = False

    @abstractmethod
    def part(self, start: int, end: int) -> Parsed:
        """The expression that fills `text[start:end]`."""

    @abstractmethod
    def _term(self) -> Parsed: ...

    def _sign_at(self, start: int) -> re.Match[str] | None:
        """A summation sign that is no part of a name, as that of Σ₁ is."""
        sign, word = _SIGN.match(self.text, start, self.end), WORD.match(self.text, start, self.end)
        if not sign or (word and self.context.meanings(word[0], self.scope)):
            is_call = (
                sign and word and word.end() == sign.end() and self.text[sign.end() : self.end].lstrip()[:1] in CLOSING
            )
            return sign if is_call else None
        if not word or word.end() == sign.end() or _SUBSCRIPT.match(self.text, sign.end(), self.end):
            return sign
        # Σn_i is a sum, but the user's own Σx is not.
        rest = self.text[sign.end() : word.end()]
        return sign if sign[0] == "Σ" and rest[0].isalpha() and ("_" in rest or rest[0] == "Σ") else None

    def _sum(self) -> Parsed:
        """With the parser at the sign. Signs that follow each other make one sum, with its indices in any order."""
        head = _Head()
        while self.next() and (sign := self._sign_at(self.at)):
            before, self.at = self.at, sign.end()
            if subscript := _SUBSCRIPT.match(self.text, self.at, self.end):
                self.at = subscript.end()
                if not self._add_subscript(head, subscript[1]):
                    self.at = before
                    break
            elif self.next() in CLOSING and self._has_clauses():
                if head.ends or head.is_bare:
                    self.at = before
                    break
                return self._with_clauses(is_sigma=sign[0] == "Σ")
            elif sign[0].isascii() and self.text[sign.end() : sign.end() + 1] == "(" and not head.ends:
                return self._summed(_Head(is_bare=True), self.bracket())
            else:
                head.is_bare = True
            if any(end for ends in head.ends.values() for end in ends):
                break
        return self._summed(head, None)

    def _has_clauses(self) -> bool:
        start = self.at
        first, *others = self.pieces(*self.bracket(), COMMA)
        self.at = start
        return bool(others or ((index := _INDEX.match(self.text, *first)) and index[1]))

    def _add_subscript(self, head: _Head, letters: str | None) -> bool:
        """False where this sign must begin a sum of its own."""
        own, waiting, lower = _Head(), _letters(letters or ""), []
        for start, end in [] if letters else self.pieces(*self.bracket(), COMMA):
            if _LETTERS.fullmatch(self.text, start, end):
                waiting += _letters(self.text[start:end])
                continue
            if not (condition := _CONDITION.match(self.text, start, end)):
                raise self.fault(start, end, f"This is neither an index nor a range. {_EXAMPLE}")
            name, relation, rest = condition[1].replace("′", "'"), condition[2], (condition.end(), end)
            if relation == "=":
                low, *high = self.pieces(*rest, ELLIPSIS)
                own.add([*waiting, name], low, high[0] if high else None)
                lower += [] if high else [*waiting, name]
            else:
                own.add(waiting)
                self._add_condition(own, head, name, relation, rest)
            waiting = []
        own.add(waiting)
        if upper := self.take(_UPPER_LIMIT):
            if upper[1] and (more := re.match(r"[-+−]\w+|[A-Za-z](?![\w\[])", self.text[self.at : self.end])):
                raise two_readings("The upper limit", upper[1], upper[1] + more[0], "Put it in braces.")
            limit = upper.span(1) if upper[1] else self.bracket()
            for name in lower or own.ends:
                own.ends[name][1] = own.ends[name][1] or (limit, 0)
        if set(own.ends) & set(head.ends):
            return False
        head.ends |= own.ends
        head.gaps += own.gaps
        return True

    def _add_condition(self, own: _Head, outer: _Head, name: str, relation: str, rest: Span) -> None:
        """In Σ_{i≠h} and Σ_{i<h}, each index that no other sum has is summed."""

        def is_new(letter: str) -> bool:
            is_taken = letter in outer.ends or letter in own.ends
            if isinstance(self.scope.get(letter), Loose):
                return not is_taken and not self.context.is_free(letter)
            return not is_taken and not self.context.meanings(letter, self.scope)

        other = self.text[slice(*rest)].strip().replace("′", "'")
        new = [other] if re.fullmatch(_LETTER, other) and is_new(other) else []
        if new and name not in own.ends and not is_new(name):
            if relation in _STEPS:
                raise InputError(f"Write the index that is summed first, as in Σ_{{{other}>{name}}}.")
            place = self.text.rindex(name[0], 0, rest[0])
            name, rest, new = other, (place, place + len(name)), []
        self.context.taken_by_bare_sums.update(new)
        own.add([*new, *[name] * (name not in own.ends)])
        if relation in _STEPS:
            own.ends[name][relation[0] in "<≤"] = rest, _STEPS[relation]
        else:
            own.gaps.append((name, rest))

    def _with_clauses(self, is_sigma: bool) -> Parsed:
        clauses = self.pieces(*self.bracket(), COMMA)
        # As it is printed, a sum has only its ranges in the brackets, and reaches over the term that follows.
        first = _INDEX.match(self.text, *clauses[0])
        body = None if first and first[1] else clauses.pop(0)
        head, are_sympys = _Head(), set()
        for start, end in clauses:
            with self.placing(start, end):
                if distinct := _DISTINCT.fullmatch(self.text, start, end):
                    head.gaps.append((distinct[2], distinct.span(1)))
                elif re.fullmatch(rf"\s*{_LETTER}\s*", self.text[start:end]):
                    head.add(_letters(self.text[start:end]))
                else:
                    index, close = _INDEX.match(self.text, start, end), start + len(self.text[start:end].rstrip()) - 1
                    spans = index and self.pieces(index.end(), *((end, ELLIPSIS) if index[1] else (close, COMMA)))
                    if not index or not spans or len(spans) != 2:
                        raise InputError(f"Each index needs one range. {_EXAMPLE}")
                    head.add([index[1] or index[2]], *spans)
                    are_sympys.add(not index[1])
        if not head.ends:
            raise InputError(f"This sum has no range. {_EXAMPLE}")
        for place, (name, span) in enumerate(head.gaps):
            other = self.text[slice(*span)]
            if place or name == other or name not in head.ends:
                raise self.fault(*span, "A sum may have one i != j, for two indices with the same range.")
        counted, self._counts_levels = self._counts_levels, self._counts_levels or (is_sigma and not body)
        total = self._summed(head, body, signed=are_sympys == {True})
        self._counts_levels = counted
        return total

    def _summed(self, head: _Head, body: Span | None, signed: bool = False) -> Parsed:
        context, outer, was_bare = self.context, self.scope, self._is_in_bare_sum
        spare = [name for name in context.index_letters(outer) if name not in head.ends] if head.is_bare else []
        self._is_in_bare_sum |= head.is_bare
        with context.summing([*head.ends, *spare], signed) as indices:
            self.scope = {**outer, **indices, **{name: Loose(*indices[name]) for name in spare}}
            given = {name: [end and self._end(*end) for end in ends] for name, ends in head.ends.items()}
            gaps = [(name, self.part(*span)) for name, span in head.gaps]
            term = self.part(*body) if body else self._reach(indices)
            taken = [name for name in spare if context.stands_in_subscript(indices[name].value)]
            if head.is_bare:
                self._require_one_reading(taken, was_bare, unbound(term.value) & {indices[n].value for n in spare})
            ranges, scope = {}, self.scope
            for name, (low, high) in (given | {name: [None, None] for name in taken}).items():
                last = high or Parsed(*[context.last_level(name, scope)] * 2)
                ranges[name] = indices[name], low or Parsed(S.One, S.One), last
            self.scope, self._is_in_bare_sum = outer, was_bare
            is_whole = not any(high for _, high in given.values())
            is_plain = is_whole and not gaps and not any(low for low, _ in given.values())
            term, cuts = self._without(gaps, term, ranges)
            return parsed_total(
                [context.summed(term, each, False if signed else is_whole or None, is_plain) for each in cuts]
            )

    def _end(self, span: Span, step: int) -> Parsed:
        return Parsed(*(side + step for side in self.part(*span)))

    def _require_one_reading(self, taken: Sequence[str], is_within: bool, held: Iterable[Expr]) -> None:
        if not taken or {index.name for index in held} - set(taken):
            raise InputError(f"This sum has no range, and no subscript shows what it runs over. {_EXAMPLE}")
        if is_within and len(taken) > 1:
            one, other = f"over {taken[-1]}", f"over {' and '.join(taken)}"
            raise two_readings("A Σ within another", one, other, "Give each its indices, as in Σ_i Σ_j.")
        self.context.taken_by_bare_sums.update(taken)

    def _reach(self, indices: Scope) -> Parsed:
        """The term after a summation sign. Below a line, it matters whether a constant factor is part of it."""
        start, divisor_start = self.at, self._divisor_start
        self._divisor_start = -1
        term = self._term()
        self._divisor_start = divisor_start
        *before, last = self._factors
        if divisor_start >= 0 and before and not last.value.has(*(index.value for index in indices.values())):
            written = self.text[start : self.at].strip()
            raise two_readings(
                "The divisor", f"the sum of {written}", "a sum that stops before its last factor", "Use brackets."
            )
        return term

    def _without(
        self, gaps: Sequence[tuple[str, Parsed]], term: Parsed, ranges: dict[str, ParsedRange]
    ) -> tuple[Parsed, list[list[ParsedRange]]]:
        """A level that is left out cuts a range, where it is sure to lie in it. Otherwise the term is made 0 there."""
        cuts = {name: [limits] for name, limits in ranges.items()}
        for name, level in gaps:
            index, low, high = ranges[name]
            other = next((limits for limits in ranges.values() if limits[0] == level), None)
            is_cut = level.value in (low.value, high.value) if other is None else other[1:] == (low, high)
            is_open = self.context.is_whole(ranges[name]) and (other is not None or high.value.is_Indexed)
            if is_cut and not is_open and len(cuts[name]) == 1:
                below, above = (Parsed(*(side + step for side in level)) for step in (-1, 1))
                pieces = [(index, low, below), (index, above, high)]
                cuts[name] = [each for each in pieces if each[2].value - each[1].value != -1]
            elif other is None or is_open:
                factor = Occupied(1 - KroneckerDelta(index.value, level.value))
                term = Parsed(term.value * factor, term.shown * (1 - KroneckerDelta(index.shown, level.shown)))
            else:
                raise InputError("A sum may have one i != j, for two indices with the same range.")
        return term, [list(each) for each in product(*cuts.values())]
