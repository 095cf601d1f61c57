"""Read a claim, in text or SymPy, into an expression in the product's own symbols."""

import math
import numbers
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

from sympy import Basic, Dummy, Eq, Expr, Float, Indexed, Integer, Mul, Rational, S, Sum, Symbol, Trace

from derive.base.errors import InputError, listing
from derive.base.remedies import EQUAL_COUNTS, Remedy, option
from derive.claims.arithmetic import Range, added, multiplied, raised, summed
from derive.claims.names import Names
from derive.claims.parser import Parser
from derive.claims.spelling import WORD, spelled, squashed, subscript_words, transliterated
from derive.claims.unroll import unrolled
from derive.claims.walk import nodes
from derive.model.design import Design

MAX_LENGTH = 100_000
MAX_DEPTH = 80
MAX_PARTS = 50_000
MAX_WRITTEN_OUT = 200_000

# The indices in reach, by the names that the claim gave them.
Scope = Mapping[str, Expr]

_WITH_PARAMETERS = re.compile(r"(.+?)(?:[\[(]([a-z](?:,[a-z])*)[\])]|_\{?([a-z](?:,?[a-z]){0,2})\}?)")


@dataclass(frozen=True)
class Claim:
    """`cancelled` are the reciprocals that were written, and that SymPy took out of `value`, as in x/x."""

    value: Expr
    cancelled: tuple[Expr, ...] = ()


class Reader:
    """`where` holds the user's abbreviations. Each is read where it is used, so it may hold a sum's index."""

    def __init__(self, names: Names, where: Any, own_names: Collection[str]) -> None:
        """`own_names` are the spellings of the entry, for the left side of an equation."""
        self.names, self._own_names = names, own_names
        self.notes: dict[str, None] = {}
        # Readings that are usually what was meant, and so are told only where a claim is false.
        self.doubts: dict[str, None] = {}
        self._own = self._left = Dummy("own")
        self._reciprocals: dict[Expr, None] = {}
        self._where: dict[str, tuple[str, Any]] = {}
        self._parameters: dict[str, tuple[str, list[str]]] = {}
        self._expanding: list[str] = []
        self._expanded: dict[Any, Expr] = {}
        self._sizes: dict[int, tuple[Expr, int]] = {}
        self._indices: dict[tuple[str, int], Dummy] = {}
        self._sums: dict[Any, Expr] = {}
        self._depth = self._parts = self._open_sums = 0
        if not isinstance(where, Mapping):
            raise InputError(f'`where` is a dict such as {{"D": "(a-1)(b-1)"}}, not a {type(where).__name__}.')
        for key, meaning in where.items():
            self._abbreviate(str(key).replace(" ", ""), meaning)

    def _abbreviate(self, key: str, meaning: Any) -> None:
        match = _WITH_PARAMETERS.fullmatch(key)
        letters = list((match[2] or match[3]).replace(",", "")) if match else []
        if not WORD.fullmatch(match[1] if match and match[2] else key):
            raise InputError(f"{key!r} cannot name an abbreviation. Use a name such as S1, or q[i] with an index.")
        if spelled(key) in self.names.reserved:
            fix = Remedy("Family.fix", "--shape")
            remedy = "Give the abbreviation another name." + f" To set a size, use {fix}." * (len(key) == 1)
            raise InputError(f"{option('where')} cannot define {key}, which is a symbol of these formulas. {remedy}")
        self._where[spelled(key)] = key, meaning
        if match and (match[2] or not self.names.reserved.intersection(letters)):
            self._parameters.setdefault(spelled(match[1]), (spelled(key), letters))

    def read(self, claim: Any, origin: str = "") -> Claim:
        """An equation such as `ab K1 = …` is solved for the entry."""
        self._reciprocals = {}
        value = self._solved(*self._sides(claim, origin), origin)
        powers = [part for part in nodes(value) if part.is_Pow]
        if not all(power.exp.is_Integer for power in powers):
            raise InputError(f"{origin}A standard deviation must be squared: write σ²_A, sigma2_A or sigma_A^2.")
        divisors = {power.base for power in powers if power.exp < 0}
        parts = [value, *(part for part in self._reciprocals if part.base not in divisors)]
        if isinstance(self.names.design, Design):
            parts = [unrolled(part, self.names) for part in parts]
        return Claim(parts[0], tuple(parts[1:]))

    def _sides(self, claim: Any, origin: str) -> tuple[Expr, Expr]:
        """The side that holds the entry, and the other. Text that opens with `=` goes on from the step before."""
        scope = self.names.free_indices
        scope_with_entry = {**scope, **dict.fromkeys(self._own_names, self._own)}
        if isinstance(claim, str):
            spans = self._parser(claim, scope, origin).sides()
            if len(spans) == 2 and not claim[slice(*spans[0])].strip():
                return self._left, self._side(claim, spans[1], scope, origin)
        *before, last = spans if isinstance(claim, str) else claim.args if isinstance(claim, Eq) else [claim]
        self._left = self._side(claim, before[0], scope_with_entry, origin) if before else self._own
        if self._left.has(self._own):
            return self._left, self._side(claim, last, scope, origin)
        other, self._left = self._left, self._side(claim, last, scope_with_entry, origin)
        return self._left, other

    def _side(self, claim: Any, side: Any, scope: Scope, origin: str) -> Expr:
        """`side` is a span of a text, and otherwise the object itself."""
        if not isinstance(claim, str):
            return self._object(side, scope, origin)
        if self._own in scope.values() and squashed(claim[slice(*side)]) in self._own_names:
            return self._own
        return self._parser(claim, scope, origin).part(*side)

    def _solved(self, left: Expr, right: Expr, origin: str) -> Expr:
        while left != self._own:
            known, rest = left.as_independent(self._own, as_Add=left.is_Add)
            if not left.has(self._own) or rest == left:
                name = next(iter(self._own_names))
                raise InputError(
                    f"{origin}One side of `=` must hold {name} once, as in 2 {name} - 1. Or give only its value."
                )
            right = added([right, -known]) if left.is_Add else multiplied([right, raised(known, S.NegativeOne)])
            left = rest
        return right

    def raised(self, base: Expr, exponent: Expr) -> Expr:
        power = raised(base, exponent)
        for part in () if self._open_sums else Mul.make_args(power):
            if part.is_Pow and part.exp.is_Integer and part.exp < 0:
                self._reciprocals[part] = None
        return power

    def note_decimal(self) -> None:
        self.doubts["Decimals are read exactly, so 0.333 is not 1/3."] = None

    def _parser(self, text: str, scope: Scope, origin: str) -> Parser:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"{origin}The text has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
                f"Shorten it with sum(…) or {option('where')}."
            )
        return Parser(text, self, scope, origin)

    def _object(self, claim: Any, scope: Scope, origin: str) -> Expr:
        if isinstance(claim, float | Decimal | Float) and math.isfinite(claim):
            self.note_decimal()
            return self._parser(repr(float(claim)), scope, origin).part(0, len(repr(float(claim))))
        if isinstance(claim, numbers.Rational) and not isinstance(claim, bool):
            return multiplied([Rational(int(claim.numerator), int(claim.denominator))])
        if not isinstance(claim, Expr):
            found = claim if isinstance(claim, float | bool) else f"a {type(claim).__name__}"
            raise InputError(f"{origin}A claim is text, a number or a SymPy expression, not {found}.")
        return self._matched(claim, scope, origin, {})

    def _matched(self, node: Basic, scope: Scope, origin: str, done: dict[int, Expr]) -> Expr:
        """The user's SymPy expression, with each symbol replaced by ours of the same name."""
        if id(node) not in done:
            with self.deeper(counted=False):
                done[id(node)] = self._rebuilt(node, scope, origin, done)
        return done[id(node)]

    def _rebuilt(self, node: Any, scope: Scope, origin: str, done: dict[int, Expr]) -> Expr:
        if node.is_Rational or node.is_Float:
            return node if node.is_Rational else self._object(node, scope, origin)
        if isinstance(node, Symbol):
            name = _key(node) if _key(node) in scope else node.name
            if joined := self.joined(name, scope):
                return self.subscripted(*joined)
            if plain := self.plain(name, scope):
                return plain()
            raise InputError(origin + self.unknown(name))
        if isinstance(node, Indexed):
            stem = spelled(node.base.name)
            if not self.arity(stem):
                raise InputError(origin + self.unknown(f"{node.base.name}[…]"))
            self.require_arity(stem, len(node.indices))
            levels = [at.is_Integer and self.names.level(stem, k, str(at)) for k, at in enumerate(node.indices)]
            pairs = zip(levels, node.indices, strict=True)
            return self.subscripted(stem, [level or self._matched(at, scope, origin, done) for level, at in pairs])
        if isinstance(node, Sum):
            ranges = []
            with ExitStack() as within:
                for index, low, high in reversed(node.limits):
                    limits = [self._matched(limit, scope, origin, {}) for limit in (low, high)]
                    scope = {**scope, **within.enter_context(self.indices([_key(index)]))}
                    ranges.append((scope[_key(index)], *limits))
                return self.summed(self._matched(node.function, scope, origin, {}), ranges)
        if isinstance(node, Trace) and node in self.names.traces:
            return node
        if not (node.is_Add or node.is_Mul or node.is_Pow):
            raise InputError(f"{origin}A claim is made of + - * / **, Sum and names, not {type(node).__name__}.")
        parts = [self._matched(part, scope, origin, done) for part in node.args]
        is_same = all(new is old or (old.is_Atom and new == old) for new, old in zip(parts, node.args, strict=True))
        if node.is_Pow:
            power = raised(*parts)
            return node if is_same and power.is_Pow else power
        if is_same:
            return node
        return added(parts) if node.is_Add else multiplied(parts)

    def plain(self, name: str, scope: Scope) -> Callable[[], Expr] | None:
        """How to get the value of a name with no subscripts, if there is such a name."""
        key = spelled(name)
        if key in self._where and name not in scope:
            return lambda: self._expand(key, scope)
        for known in (scope, self.names.values):
            if (value := known.get(name, known.get(key))) is not None:
                return lambda: value
        return None

    def joined(self, name: str, scope: Scope) -> tuple[str, list[Expr]] | None:
        """`n12`, `C_j` or `R₁`, as a stem and its subscripts."""
        if self.plain(name, scope):
            return None
        text = transliterated(name)
        for cut in range(1, len(text)):
            stem = spelled(text[:cut])
            if (count := self.arity(stem)) and (words := subscript_words(text[cut:], count)):
                # Without the underscore, `Ca` is more likely a product than the last column's total.
                known = {**(self.names.values if "_" in text[cut:] else {}), **scope}
                values = [
                    Integer(int(word)) if word.isascii() and word.isdigit() else known.get(word) for word in words
                ]
                if None not in values:
                    return stem, values
        return None

    def arity(self, stem: str) -> int:
        """The number of subscripts that a name takes."""
        if stem in self._parameters:
            return len(self._parameters[stem][1])
        return len(self.names.stems[stem].axes) if stem in self.names.stems else 0

    def require_arity(self, stem: str, given: int) -> None:
        if given != (count := self.arity(stem)):
            raise InputError(f"{stem} takes {count} subscript{'s' * (count > 1)}, but here it has {given}.")

    def subscripted(self, stem: str, subscripts: Sequence[Expr]) -> Expr:
        if stem not in self._parameters:
            return self.names.subscripted(stem, subscripts)
        key, letters = self._parameters[stem]
        return self._expand(key, {**self.names.free_indices, **dict(zip(letters, subscripts, strict=True))})

    @contextmanager
    def indices(self, names: Collection[str]) -> Iterator[dict[str, Dummy]]:
        """Sums at one depth share their indices, so that a sum written twice is one object, worked out once."""
        for name in self.names.reserved.intersection(names):
            raise InputError(f"{name} is a symbol of these formulas, so it cannot be a sum's index. Use i, j, k or l.")
        self._open_sums += 1
        yield {name: self._indices.setdefault((name, self._open_sums), Dummy(name.partition("#")[0])) for name in names}
        self._open_sums -= 1

    def summed(self, term: Expr, ranges: Sequence[Range]) -> Expr:
        key = (term, *ranges)
        if key not in self._sums:
            self._sums[key] = summed(term, ranges)
        return self._sums[key]

    def _expand(self, key: str, scope: Scope) -> Expr:
        name, meaning = self._where[key]
        if name in self._expanding:
            circle = " → ".join([*self._expanding[self._expanding.index(name) :], name])
            raise InputError(f"An abbreviation is defined by itself: {circle}. Write one of them out.")
        use = (key, *scope.items())
        if use not in self._expanded:
            self._expanding.append(name)
            origin = f"In the abbreviation {name}: "
            self._expanded[use] = self.sized(
                self._parser(meaning, scope, origin).part(0, len(meaning))
                if isinstance(meaning, str)
                else self._object(meaning, scope, origin)
            )
            self._expanding.pop()
        return self._expanded[use]

    def unknown(self, name: str) -> str:
        """What to say of a name that means nothing here."""
        family = None if isinstance(self.names.design, Design) else self.names.design
        if family and name == "n" and not family._equal:
            return f"Here the counts are n[i,j]. For a claim about one count n, use {EQUAL_COUNTS}."
        written = [str(value) for key, value in self.names.values.items() if spelled(str(value)) == key]
        plain = dict.fromkeys([*(key for key, _ in self._where.values()), *self.names.values.keys() & set("abcM")])
        stems = (f"{stem}[{','.join('ijklpqrs'[: self.arity(stem)])}]" for stem in self.names.stems)
        known = list(dict.fromkeys([*sorted(plain), *stems, *written]))
        near = get_close_matches(name, known[:1000], n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        return f"There is no name {name!r}.{hint} Define it in {option('where')}, or use {listing(known, 20, 'or')}."

    @contextmanager
    def deeper(self, counted: bool = True) -> Iterator[None]:
        self._depth += 1
        self._parts += counted
        if self._depth > MAX_DEPTH:
            raise InputError(f"The claim is nested more than {MAX_DEPTH} deep, with its abbreviations. Flatten it.")
        if self._parts > MAX_PARTS:
            raise InputError(f"The claims have more than {MAX_PARTS:,} parts, which is the limit. Use sum(…).")
        yield
        self._depth -= 1

    def sized(self, value: Expr) -> Expr:
        """Abbreviations that use each other twice over can stand for an enormous expression."""
        if self._written_out(value) > MAX_WRITTEN_OUT:
            raise InputError(
                f"With its abbreviations written out, the claim has more than {MAX_WRITTEN_OUT:,} parts, "
                "which is the limit. Check it in smaller steps."
            )
        return value

    def _written_out(self, node: Expr) -> int:
        if id(node) not in self._sizes:
            self._sizes[id(node)] = node, 1 + sum(map(self._written_out, node.args))
        return self._sizes[id(node)][1]


def _key(index: Symbol) -> str:
    """Two Dummies may share a name."""
    return f"{index.name}#{index.dummy_index}" if isinstance(index, Dummy) else index.name
