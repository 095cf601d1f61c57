"""A claim as people write it → a SymPy expression. The text is never run, and what could mean two things is refused."""

import re
import unicodedata
from collections.abc import Sequence
from functools import partial
from itertools import takewhile

from sympy import Integer, S, Symbol

from derive.base.errors import InputError
from derive.claims.arithmetic import Parsed, decimal, parsed_product, parsed_total
from derive.claims.calls import CallParser
from derive.claims.context import Context, Meaning, Reference
from derive.claims.moments import E
from derive.claims.open_sums import Scope
from derive.claims.scanner import CLOSING, Span
from derive.claims.series import UNLIKE_TERMS, series
from derive.claims.spelling import SUPERSCRIPTS, WORD, spelled, transliterated, two_readings
from derive.claims.subscripts import DOTS, Dotted, dotted
from derive.claims.summation import COMMA, ELLIPSIS
from derive.claims.words import MAX_WORD, divided
from derive.display.mathematics import DOT
from derive.display.mathematics import text as printed

_MINUS = "-−–—‐‑"
_SIGN = re.compile(f"[+{re.escape(_MINUS)}]")
_TIMES = re.compile(r"\*(?!\*)|[·⋅×∙•∗](?!··)")
_OVER = re.compile("[/÷∕⁄]")
_POWER = re.compile(r"\^|\*\*")
_SUPERSCRIPT = re.compile(f"⁻?[{SUPERSCRIPTS[:10]}]{{1,9}}")
_NUMBER = re.compile(r"(?P<digits>[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:(?P<e>[eE])(?P<exponent>[-+]?[0-9]+))?")
_EQUALS = re.compile("==?")
# Printing puts a power before the subscript, and a position after it: MS²_A, α²_AB(12).
_PRINTED = re.compile(
    rf"(?!σ[²⁴])([A-Za-z]{{1,20}}|[α-ω])({_SUPERSCRIPT.pattern})?(_[A-Za-z0-9:]+)(?:\(([0-9,]{{1,40}})\)|(?!\w))"
)
_MORE_OF_TERM = re.compile(r"\((\w+)\)|×(\w+)")
# Books name a nested term B(A), and an interaction A×B.
_OF_TERM = re.compile(r"(σ\u0302?[²⁴]?|sigma2|MS|SS)_?(?:\{([\w×:]+\([\w,:×]+\)|\w+(?:×\w+)+)\}|(\w+\([\w,:]+\)))")
_COEFFICIENT = re.compile(r"(σ²_[\w:{}]{1,80}) in (?=E\()")
_SUBSCRIPT = re.compile(rf"\s*(\w+)\s*(?:{_SIGN.pattern}\s*(\w+)\s*)?")

_MINUS_ONE = Parsed(S.NegativeOne, S.NegativeOne)


class Parser(CallParser):
    """Recursive descent over the characters, since only the known names can tell where `abR1` divides."""

    def __init__(self, text: str, context: Context, scope: Scope, origin: str = "") -> None:
        super().__init__(text, context, scope, origin)
        self._name_ends: dict[int, int] = {}
        # The last name with subscripts that was read, and where it stood.
        self._reference: tuple[Span, Reference] | None = None

    def part(self, start: int, end: int) -> Parsed:
        """The expression that fills `text[start:end]`."""
        before = self.at, self.end, self._divisor_start
        self.at, self.end, self._divisor_start = start, end, -1
        value = self._expression()
        # A full stop may end the sentence that a formula is in.
        if (sign := self.next()) and not (sign == "." and not self.text[self.at + 1 :].strip()):
            cause = "This bracket was never opened." if sign in ")]}" else f"{sign!r} cannot stand here."
            raise self.fault(self.at, self.at + 1, f"{cause} A claim is made of numbers, names, + - * / ^ and sum(…).")
        self.at, self.end, self._divisor_start = before
        return value

    def sides(self, start: int = 0) -> list[Span]:
        """The whole text, or the two sides of `K2 = …`. A left side and its `=` may be known to end at `start`."""
        sides = [*([(0, start)] if start else []), *self.pieces(start, len(self.text), _EQUALS)]
        if len(sides) > 2:
            raise self.fault(sides[1][1], sides[2][0], "A claim has one `=` at most. Give each step as its own claim.")
        return sides

    def _expression(self) -> Parsed:
        self.next()
        start = self.at
        terms: list[Parsed] = []
        # For each term, its sign, and the name with subscripts that is the whole of it.
        written: list[tuple[str, Reference | None]] = []
        gaps: dict[int, Span] = {}
        sign = "+"
        while sign:
            if terms and (dots := self.take(ELLIPSIS)):
                following = self.take(_SIGN)
                if sign != "+" or not following or following[0] != "+":
                    raise self.fault(*dots.span(), UNLIKE_TERMS)
                gaps[len(terms)] = dots.span()
            self.next()
            first = self.at
            term = self._term()
            terms.append(term if sign == "+" else -term)
            is_whole = self._reference and self._reference[0] == (
                first,
                first + len(self.text[first : self.at].rstrip()),
            )
            written.append((sign, self._reference[1] if self._reference and is_whole else None))
            sign = match[0] if (match := self.take(_SIGN)) else ""
        for place, span in gaps.items():
            with self.placing(*span):
                if place + 1 in gaps:
                    raise InputError("A term cannot end one series and begin another. Use sum(…).")
                terms[place - 1 : place + 1] = self._series(written, place), Parsed(S.Zero, S.Zero)
        with self.placing(start):
            return self.context.sized(parsed_total(terms))

    def _series(self, written: Sequence[tuple[str, Reference | None]], place: int) -> Parsed:
        """The dots stand before the term at `place`."""
        before, after = (
            [reference for _, reference in takewhile(lambda term: term[0] == "+" and term[1], terms) if reference]
            for terms in (written[place - 1 :: -1], written[place:])
        )
        if not before or not after:
            raise InputError(UNLIKE_TERMS)
        subtracted = written[place - 2][1] if place > 1 and len(before) == 1 else None
        if subtracted and spelled(subtracted.stem) == spelled(before[0].stem):
            raise two_readings("The series", "having signs that alternate", "all plus", "Use sum(…).")
        letter = next((each for each in "klmpq" if not self.context.meanings(each, self.scope)), "k#dots")
        return series(self.context, before[::-1], after, letter)

    def _term(self) -> Parsed:
        self.next()
        start = self.at
        factors = [self._signed()]
        while True:
            if self.take(_OVER):
                factors.append(self._reciprocal())
            elif self.take(_TIMES):
                factors.append(self._signed())
            elif self._at_factor():
                factors.append(self._power())
            else:
                self._factors = factors
                with self.placing(start):
                    return parsed_product(factors)

    def _at_factor(self) -> bool:
        sign = self.next()
        if sign and sign in "0123456789":
            raise self.fault(self.at, self.at + 1, "An operator is missing before this number. Write * or ^.")
        return sign in CLOSING or sign == "∑" or bool(WORD.match(self.text, self.at, self.end))

    def _at_touching_factor(self) -> bool:
        return self._at_factor() and not self.text[self.at - 1].isspace()

    def _reciprocal(self) -> Parsed:
        """Factors that touch are all below the line, as in 1/ab. A space or a sign ends the divisor."""
        self.next()
        start, outer = self.at, self._divisor_start
        self._divisor_start = start
        factors = [self._signed()]
        while self._at_touching_factor():
            factors.append(self._power())
        self._divisor_start = outer
        written = self.text[start : self.at].strip()
        if len(factors) > 1:
            self.context.notes[f"/{written} was read as /({written}). Put * after a divisor to end it."] = None
        elif self._at_factor():
            doubt = f"Only {written} was read as the divisor: a space ends it. Brackets take in more."
            self.context.doubts[doubt] = None
        with self.placing(start):
            return self.context.raised(parsed_product(factors), _MINUS_ONE)

    def _signed(self) -> Parsed:
        negative = False
        while sign := self.take(_SIGN):
            negative ^= sign[0] != "+"
        return -self._power() if negative else self._power()

    def _power(self) -> Parsed:
        self.next()
        start = self.at
        with self.placing(start), self.context.deeper():
            base = self._primary()
            if superscript := self.take(_SUPERSCRIPT):
                return self.context.raised(base, _exponent(superscript[0]))
            if not self.take(_POWER):
                return base
            exponent = self._signed()
            if self.at in self._name_ends:
                written, rest = self.text[start : self.at], self.text[self.at : self._name_ends[self.at]]
                raise two_readings(
                    written + rest, f"({written})·{rest}", f"having {rest} in its power", "Use brackets."
                )
            return self.context.raised(base, exponent)

    def _primary(self) -> Parsed:
        start = self.at
        if number := self.take(_NUMBER):
            return self._number(number)
        if quoted := self._as_printed():
            return quoted
        if self._sign_at(start):
            return self._sum()
        if name := dotted(self.text, start, self.end, self.context, self.scope):
            return self._with_dots(name)
        if word := WORD.match(self.text, self.at, self.end):
            return self._name(word if start in self._name_ends else self._before_notation(word))
        if self.next() == "[" and (indicator := self._indicator()):
            return indicator
        if self.next() in CLOSING:
            return self.part(*self.bracket())
        found = f"{self.next()!r}" if self.next() else "nothing"
        raise self.fault(start, start + 1, f"A number, a name or a bracket must come here, but there is {found}.")

    def _number(self, number: re.Match[str]) -> Parsed:
        digits, e, exponent = number.group("digits", "e", "exponent")
        if e and exponent[0] in "+-" and digits != "1" and self.context.meanings(e, self.scope):
            product = f"{digits}·{e} {exponent[0]} {exponent[1:]}"
            raise two_readings(number[0], f"{digits}·10^({exponent})", product, "Write one of these.")
        if not number[0].isdigit():
            self.context.note_decimal()
        value = decimal(number[0])
        return Parsed(value, value)

    def _as_printed(self) -> Parsed | None:
        """The spellings that only printing has: a power or a position within a name, and a coefficient's place."""
        start = self.at
        statistics = self.context.statistics
        if statistics and (named := _OF_TERM.match(self.text, start, self.end)):
            words = re.findall(r"\w+", named[2] or named[3])
            is_product = named[3] and self.context.meanings(words[-1], self.scope)
            if not is_product and (source := statistics.source(named[2] or named[3])):
                self.at = named.end()
                return self.context.meaning(f"{named[1]}_{statistics.tags[source]}", self.scope).read()
        if statistics and (place := _COEFFICIENT.match(self.text, start, self.end)):
            self.at = place.end()
            component, mean = self.context.meaning(place[1], self.scope).read(), self._primary()
            if component.value not in statistics.sigma2.values() or not isinstance(mean.value, E):
                raise InputError("A coefficient is named as in σ²_A in E(MS_A).")
            shown = Symbol(f"{printed(component.shown)} in {printed(mean.shown)}")
            return Parsed(statistics.coefficient(component.value, mean.value.args[0]).value, shown)
        match = _PRINTED.match(self.text, start, self.end)
        if not match or not (match[2] or match[4]):
            return None
        stem, power, index, position = match.groups()
        name = stem + index + (f"_{position.replace(',', '_')}" if position else "")
        if not self.context.meanings(name, self.scope):
            if not power:
                return None
            name, position = stem + index, None
        meaning = self.context.meaning(name, self.scope)
        self.at = match.end(4) + 1 if position else match.end(3)
        value = meaning.read()
        if position and stem != "α" and printed(value.shown) != f"{stem}{index}({position})":
            self.at = start
            return None
        if meaning.reference and not power:
            self._reference = (start, self.at), meaning.reference
        return self.context.raised(value, _exponent(power)) if power else value

    def _with_dots(self, name: Dotted) -> Parsed:
        start, self.at = self.at, name.end
        words = (word.replace("′", "'") for word in name.words)
        subscripts = tuple(Parsed(DOT, DOT) if word in DOTS else self._level_called(word) for word in words)
        value = self.context.subscripted(Reference(name.stem, subscripts))
        if name.power:
            return self.context.raised(value, _exponent(name.power))
        self._reference = (start, name.end), Reference(name.stem, subscripts)
        return value

    def _level_called(self, word: str) -> Parsed:
        is_number = word.isascii() and word.isdecimal()
        return Parsed(*[Integer(int(word))] * 2) if is_number else self.context.meaning(word, self.scope).read()

    def _before_notation(self, word: re.Match[str]) -> re.Match[str]:
        """A word ends where a sum or a name with dots begins, as in aΣ_i and bn_i.."""
        if not self.context.meanings(word[0], self.scope):
            for cut in range(word.start() + 1, min(word.end(), word.start() + MAX_WORD)):
                lead = WORD.fullmatch(self.text, word.start(), cut) if self.text[cut - 1] != "_" else None
                if lead and (self._sign_at(cut) or dotted(self.text, cut, self.end, self.context, self.scope)):
                    return lead
        return word

    def _name(self, word: re.Match[str]) -> Parsed:
        start, end = word.span()
        if start not in self._name_ends:
            with self.placing(start, end):
                try:
                    ends = divided(word[0], lambda a, b: self._meanings(start + a, start + b), self.context, self.scope)
                except InputError:
                    resembling = self.context.where.resembling(word[0]) if "_" not in transliterated(word[0]) else []
                    if len(resembling) != 1:
                        raise
                    self.at = end
                    return self.context.defined(resembling[0], self.scope).read()
            self._name_ends |= {start + left: start + right for left, right in zip([0, *ends], ends, strict=False)}
        self.at = end = self._name_ends[start]
        name = self.text[start:end]
        meaning, *others = self._meanings(start, end)
        if others:
            raise two_readings(name, meaning.shown, others[0].shown, "Use brackets, or another name.")
        value = meaning.read()
        if meaning.reference:
            self._reference = (start, end), meaning.reference
        elif self.at == end:
            self._refuse_term(name, value)
            self._refuse_subscripts(name)
        return value

    def _meanings(self, start: int, end: int) -> list[Meaning]:
        """The ways to read the name `text[start:end]`, with the brackets that belong to it."""
        name, after = self.text[start:end], self.text[end : min(end + 1, self.end)]
        is_marked = name.endswith("_")
        plain = [] if is_marked or name.endswith(":") else self.context.meanings(name, self.scope)
        if call := self._call(start, end, plain):
            return [call]
        opens = after in CLOSING if is_marked else after == "[" or (after == "(" and not plain)
        if opens and self.context.arities(name):
            # The user's b_i leaves b[a - 1] the product that it is without it.
            if not plain or self.context.names.stem(name) or self._subscripts_at(end):
                return [Meaning(name, partial(self._with_subscripts, start, name.rstrip("_"), by_label=after != "{"))]
        elif opens and spelled(name) in self.context.names.by_term:
            return [Meaning(name, partial(self._of_term, spelled(name)))]
        return plain

    def _subscripts_at(self, start: int) -> str | None:
        """What the bracket that opens here holds, if it looks like a subscript: `[2]`, `[i + 1]` or `(i)`."""
        before, self.at = self.at, start
        inside = self.text[slice(*self.bracket())]
        self.at = before
        match = _SUBSCRIPT.fullmatch(inside)
        if not match:
            return inside if "," in inside and not any(sign in inside for sign in CLOSING) else None
        is_index = any(word in self.scope for word in match.groups())
        is_alone = not match[2] and (match[1].isdecimal() or len(match[1]) == 1)
        return inside if (is_alone and is_index if self.text[start] == "(" else is_alone or is_index) else None

    def _refuse_subscripts(self, name: str) -> None:
        """A bracket after a name is a factor, but not where it could as well hold the name's subscripts."""
        end = self.at
        if self.next() not in CLOSING:
            return
        is_total, start = self.context.names.stem(name) is not None, self.at
        looks_so = self._subscripts_at(start) is not None
        inside = self.text[slice(*self.bracket())].strip()
        touches = name not in self.scope and (start == end or (self.text[start] == "[" and inside in self.scope))
        if (is_total and (touches or looks_so or inside.isdecimal())) or (touches and looks_so):
            remedy = f"Write {name}[{inside}] or" if is_total else f"{name} takes no subscript. For the product, write"
            raise two_readings(
                name + self.text[end : self.at],
                f"{name}·({inside})",
                f"{name}_{{{inside}}}",
                f"{remedy} {name}*({inside}).",
            )
        self.at = start

    def _refuse_term(self, name: str, value: Parsed) -> None:
        """Where a factor is called like a size, MS_b(a) and MS_a×b are products, and are also how books name terms."""
        names = self.context.names
        more = _MORE_OF_TERM.match(self.text, self.at, self.end)
        is_of_term = more and any(value.value.has(*symbols.values()) for symbols in names.by_term.values())
        if more and is_of_term and (factor := more[1] or more[2]) in names.design.factors:
            raise two_readings(name + more[0], f"{factor}·{name}", f"{name}:{factor}", "Write one of these.")

    def _of_term(self, stem: str) -> Parsed:
        symbol = self.context.names.by_term[stem][self.text[slice(*self.bracket())].strip(" '\"")]
        return Parsed(symbol, symbol)

    def _with_subscripts(self, start: int, name: str, by_label: bool) -> Parsed:
        spans = self.pieces(*self.bracket(), COMMA)
        levels = [self._level(name, len(spans), place, span) if by_label else None for place, span in enumerate(spans)]
        dots = [Parsed(DOT, DOT) if self.text[slice(*span)].strip() in DOTS else None for span in spans]
        given = zip(levels, dots, spans, strict=True)
        reference = Reference(name, tuple(level or dot or self.part(*span) for level, dot, span in given))
        value = self.context.subscripted(reference)
        self._reference = (start, self.at), reference
        return value

    def _level(self, name: str, count: int, place: int, span: Span) -> Parsed | None:
        """On a Design, the level that a subscript in brackets is the label of."""
        names, word = self.context.names, self.text[slice(*span)].strip()
        stem, tables = names.stem(name), names.tables
        if tables.stem(spelled(name)) in ("y", "ybar") and count == tables.replicate + 1 and place < tables.replicate:
            stem, count = names.stem("n"), tables.replicate
        if stem is None or not stem.at or len(stem.axes) != count or word in self.scope:
            return None
        if self._counts_levels and word.isdecimal() and 1 <= float(word) <= names.design.shape[stem.axes[place]]:
            return None
        level = names.level(stem, place, word)
        if level is not None and word.isalpha() and self.context.meanings(word, self.scope):
            self.context.notes[f"In the brackets of {name}, {word} was read as the label of a level."] = None
        return None if level is None else Parsed(level, level)


def _exponent(superscript: str) -> Parsed:
    number = Integer(int(unicodedata.normalize("NFKC", superscript).replace("−", "-")))
    return Parsed(number, number)
