"""A claim as people write it → a SymPy expression. The text is never run."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

from sympy import Dummy, Expr, Integer, Rational, S

from derive.base.errors import InputError
from derive.claims.arithmetic import MAX_DIGITS, Range, added, multiplied, raised, summed
from derive.claims.scanner import CLOSING, Scanner, Span
from derive.claims.spelling import SUPERSCRIPTS, WORD, spelled

if TYPE_CHECKING:
    from derive.claims.reader import Reader, Scope

MAX_WORD = 80

_MINUS = "-−–—‐‑"
_SIGN = re.compile(f"[+{re.escape(_MINUS)}]")
_TIMES = re.compile(r"\*(?!\*)|[·⋅×∙•∗]")
_OVER = re.compile("[/÷∕⁄]")
_POWER = re.compile(r"\^|\*\*")
_SUPERSCRIPT = re.compile(f"⁻?[{SUPERSCRIPTS[:10]}]{{1,9}}")
_NUMBER = re.compile(r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE](?P<exponent>[-+]?[0-9]+))?")
_DOTS = re.compile(r"\.{2,3}|[…⋯]|···")
_EQUALS = re.compile("==?")
_COMMA = re.compile(",")
_DISTINCT = re.compile(rf"\s*({WORD.pattern})\s*(?:!=|≠|<>)\s*({WORD.pattern})\s*")
_INDEX = re.compile(rf"\s*(?:({WORD.pattern})\s*=|\(\s*({WORD.pattern})\s*,)")
# An effect as it is printed, with its position in brackets: α²_AB(12).
_EFFECT = re.compile(r"α([²³⁴]?)(_[\w:]+)\(([0-9,]{1,40})\)")
_SUM_WORDS = ("sum", "Sum", "SUM", "Σ", "∑")
_SUM_WITH_LIMITS = re.compile(rf"(?:{'|'.join(_SUM_WORDS)})_(?=\{{\s*\w+\s*=)")
_UPPER_LIMIT = re.compile(r"\^(?:(?=[({])|([0-9]+|[A-Za-z]))")


@dataclass(frozen=True)
class _Reference:
    """A name with subscripts, as it stood in the text."""

    span: Span
    stem: str
    subscripts: list[Expr]


class Parser(Scanner):
    """Recursive descent over the characters, since only the known names can tell where `abR1` divides."""

    def __init__(self, text: str, reader: "Reader", scope: "Scope", origin: str = "") -> None:
        super().__init__(text, origin)
        self.reader, self.scope = reader, scope
        self._name_ends: dict[int, int] = {}
        self._reference: _Reference | None = None

    def part(self, start: int, end: int) -> Expr:
        """The expression that fills `text[start:end]`."""
        before = self.at, self.end
        self.at, self.end = start, end
        value = self._expression()
        if self._next():
            sign = self._next()
            cause = "This bracket was never opened." if sign in ")]}" else f"{sign!r} cannot stand here."
            raise self.fault(self.at, self.at + 1, f"{cause} A claim is made of numbers, names, + - * / ^ and sum(…).")
        self.at, self.end = before
        return value

    def sides(self) -> list[Span]:
        """The whole text, or the two sides of `K2 = …`."""
        sides = self._pieces(0, len(self.text), _EQUALS)
        if len(sides) > 2:
            raise self.fault(sides[1][1], sides[2][0], "A claim has one `=` at most. Give each step as its own claim.")
        return sides

    def _expression(self) -> Expr:
        self._next()
        start = latest = self.at
        terms = [self._term()]
        while sign := self._take(_SIGN):
            if dots := self._take(_DOTS):
                terms[-1] = self._series(latest, sign, dots)
                continue
            latest = self.at
            terms.append(self._term() if sign[0] == "+" else -self._term())
            latest = latest if sign[0] == "+" else sign.start()
        with self._placing(start):
            return self.reader.sized(added(terms))

    def _series(self, start: int, sign: re.Match[str], dots: re.Match[str]) -> Expr:
        """`C_1 + … + C_M`, with the parser just past the dots."""
        first, plus = self._whole_reference(start, sign.start()), self._take(_SIGN)
        start = self.at
        if first and plus and sign[0] == plus[0] == "+":
            self._term()
            last = self._whole_reference(start, self.at)
            pairs = (
                list(zip(first.subscripts, last.subscripts, strict=True)) if last and last.stem == first.stem else []
            )
            if len(limits := {(low, high) for low, high in pairs if low != high}) == 1:
                index = Dummy("k")
                with self._placing(first.span[0]):
                    term = self.reader.subscripted(first.stem, [low if low == high else index for low, high in pairs])
                    return summed(term, [(index, *limits.pop())])
        raise self.fault(*dots.span(), "Dots stand only between two like names, as in C_1 + … + C_M. Use sum(…).")

    def _whole_reference(self, start: int, end: int) -> _Reference | None:
        last = self._reference
        return last if last and self.text[slice(*last.span)] == self.text[start:end].strip() else None

    def _term(self) -> Expr:
        self._next()
        start = self.at
        factors = [self._signed()]
        while True:
            if self._take(_OVER):
                factors.append(self._reciprocal())
            elif self._take(_TIMES):
                factors.append(self._signed())
            elif self._at_factor():
                factors.append(self._power())
            else:
                with self._placing(start):
                    return multiplied(factors)

    def _at_factor(self) -> bool:
        sign = self._next()
        if sign and sign in "0123456789":
            raise self.fault(self.at, self.at + 1, "An operator is missing before this number. Write * or ^.")
        return sign in CLOSING or sign == "∑" or bool(WORD.match(self.text, self.at, self.end))

    def _reciprocal(self) -> Expr:
        """Factors that touch are all below the line, as in 1/ab. A space or a sign ends the divisor."""
        self._next()
        start = self.at
        factors = [self._signed()]
        while self._at_factor() and not self.text[self.at - 1].isspace():
            factors.append(self._power())
        written = self.text[start : self.at].strip()
        if len(factors) > 1:
            self.reader.notes[f"/{written} was read as /({written}). Put * after a divisor to end it."] = None
        elif self._at_factor():
            doubt = f"Only {written} was read as the divisor: a space ends it. Brackets take in more."
            self.reader.doubts[doubt] = None
        with self._placing(start):
            return self.reader.raised(multiplied(factors), S.NegativeOne)

    def _signed(self) -> Expr:
        negative = False
        while sign := self._take(_SIGN):
            negative ^= sign[0] != "+"
        return -self._power() if negative else self._power()

    def _power(self) -> Expr:
        self._next()
        start = self.at
        with self._placing(start), self.reader.deeper():
            base = self._primary()
            if superscript := self._take(_SUPERSCRIPT):
                digits = unicodedata.normalize("NFKC", superscript[0]).replace("−", "-")
                return self.reader.raised(base, Integer(int(digits)))
            return self.reader.raised(base, self._signed()) if self._take(_POWER) else base

    def _primary(self) -> Expr:
        start = self.at
        if number := self._take(_NUMBER):
            if len(number[0]) > MAX_DIGITS or abs(int(number["exponent"] or 0)) > MAX_DIGITS:
                raise InputError(f"A number in a claim is limited to {MAX_DIGITS:,} digits.")
            if not number[0].isdigit():
                self.reader.note_decimal()
            return Rational(*Fraction(number[0]).as_integer_ratio())
        effect = _EFFECT.match(self.text, self.at, self.end)
        if effect and (joined := self.reader.joined(f"α{effect[2]}_{effect[3]}", self.scope)):
            self.at = effect.end()
            return raised(self.reader.subscripted(*joined), Integer(unicodedata.digit(effect[1] or "1")))
        if self._take(_SUM_WITH_LIMITS):
            return self._sum_with_limits()
        if self._next() == "\\":
            raise self.fault(
                start, start + 1, "A claim is not LaTeX. Write (…)/(…) for a fraction, and sum(…, i=1..a)."
            )
        if self._next() == "∑":
            self.at += 1
            return self._sum()
        if word := WORD.match(self.text, self.at, self.end):
            if start not in self._name_ends:
                self._divide(word)
            self.at = self._name_ends[start]
            return self._meaning(start, self.at)()  # type: ignore[misc]
        if self._next() in CLOSING:
            return self.part(*self._bracket())
        found = f"{self._next()!r}" if self._next() else "nothing"
        raise self.fault(start, start + 1, f"A number, a name or a bracket must come here, but there is {found}.")

    def _divide(self, word: re.Match[str]) -> None:
        """Find the names that make up a word, the longest first."""
        start, end = word.span()
        ends: dict[int, int] = {}
        if end - start <= MAX_WORD:
            for left in reversed(range(start, end)):
                rights = (right for right in range(end, left, -1) if right == end or right in ends)
                if WORD.match(self.text, left) and (right := next((r for r in rights if self._meaning(left, r)), 0)):
                    ends[left] = right
        if start not in ends:
            raise self.fault(start, end, self.reader.unknown(word[0][:MAX_WORD]))
        while start < end:
            self._name_ends[start] = start = ends[start]

    def _meaning(self, start: int, end: int) -> Callable[[], Expr] | None:
        """How to read the name `text[start:end]`, with the brackets that follow it."""
        name, after = self.text[start:end], self.text[end : min(end + 1, self.end)]
        stem, plain = spelled(name), self.reader.plain(name, self.scope)
        opens = after == "[" or (after == "{" and name.endswith("_")) or (after == "(" and not plain)
        if opens and self.reader.arity(stem):
            return lambda: self._with_subscripts(start, stem, self._bracketed_subscripts(stem))
        if opens and stem in self.reader.names.by_term:
            return lambda: self.reader.names.by_term[stem][self.text[slice(*self._bracket())].strip(" '\"")]
        if joined := self.reader.joined(name, self.scope):
            return lambda: self._with_subscripts(start, *joined)
        return plain or (self._sum if name in _SUM_WORDS else None)

    def _bracketed_subscripts(self, stem: str) -> list[Expr]:
        spans = self._pieces(*self._bracket(), _COMMA)
        words = [self.text[start:end].strip() for start, end in spans]
        self.reader.require_arity(stem, len(spans))
        labelled = [None if w in self.scope else self.reader.names.level(stem, k, w) for k, w in enumerate(words)]
        return [level or self.part(*span) for level, span in zip(labelled, spans, strict=True)]

    def _with_subscripts(self, start: int, stem: str, subscripts: list[Expr]) -> Expr:
        value = self.reader.subscripted(stem, subscripts)
        self._reference = _Reference((start, self.at), stem, subscripts)
        return value

    def _sum(self) -> Expr:
        example = "Write it as in sum(1/n[i,j], i=2..a, j=M+1..b)."
        if self._next() not in CLOSING:
            raise InputError(f"A sum needs brackets. {example}")
        clauses = self._pieces(*self._bracket(), _COMMA)
        # As it is printed, a sum has only its ranges in the brackets, and reaches over the term that follows.
        head = _INDEX.match(self.text, *clauses[0])
        body = None if head and head[1] else clauses.pop(0)
        distinct = [match for clause in clauses if (match := _DISTINCT.fullmatch(self.text, *clause))]
        clauses = [clause for clause in clauses if all(clause != match.span() for match in distinct)]
        if not clauses:
            raise InputError(f"This sum has no range. {example}")
        limits: dict[str, list[Span]] = {}
        for start, end in clauses:
            spans = []
            if head := _INDEX.match(self.text, start, end):
                close = start + len(self.text[start:end].rstrip()) - 1
                spans = self._pieces(head.end(), *((end, _DOTS) if head[1] else (close, _COMMA)))
            if not head or len(spans) != 2 or (head[1] or head[2]) in limits:
                raise self.fault(start, end, f"Each index needs one range. {example}")
            limits[head[1] or head[2]] = spans
        return self._summed(limits, body, distinct)

    def _sum_with_limits(self) -> Expr:
        """`Σ_{i=2}^a`, with the parser at the brace. It reaches over the term that follows."""
        start, end = self._bracket()
        head, upper = _INDEX.match(self.text, start, end), self._take(_UPPER_LIMIT)
        if not head or not upper:
            raise InputError("This sum needs an index and two limits. Write it as in Σ_{j=M+1}^{b} 1/n[1,j].")
        return self._summed({head[1]: [(head.end(), end), upper.span(1) if upper[1] else self._bracket()]}, None, [])

    def _summed(self, limits: dict[str, list[Span]], body: Span | None, distinct: list[re.Match[str]]) -> Expr:
        outer = self.scope
        with self.reader.indices(limits) as indices:
            self.scope = {**outer, **indices}
            ranges = {name: (indices[name], self.part(*low), self.part(*high)) for name, (low, high) in limits.items()}
            term = self.part(*body) if body else self._term()
        self.scope = outer
        return added(self.reader.summed(term, each) for each in self._off_diagonal(ranges, distinct))

    def _off_diagonal(self, ranges: dict[str, Range], distinct: list[re.Match[str]]) -> list[list[Range]]:
        """`i != j` cuts the range of j in two."""
        if not distinct:
            return [list(ranges.values())]
        one, other = distinct[0].groups()
        if distinct[1:] or one == other or {one, other} - set(ranges) or ranges[one][1:] != ranges[other][1:]:
            raise self.fault(*distinct[-1].span(), "A sum may have one i != j, for two indices with the same range.")
        (i, low, high), j = ranges[one], ranges[other][0]
        return [list({**ranges, other: cut}.values()) for cut in ((j, low, i - 1), (j, i + 1, high))]
