"""Model formulas in lme4's notation: text → tokens → terms."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from derive.base.errors import InputError, error_at

RESIDUAL = "Residual"

MAX_LENGTH = 10_000
MAX_DEPTH = 50
MAX_TERMS = 255

_TOKEN = re.compile(
    r"\s*(?:`(?P<quoted>[^`]*)`|(?P<name>(?:[^\W\d]|\.(?!\d))[\w.]*)|(?P<number>[\d.][\w.]*)|(?P<sign>\*\*|\S))"
)
_NO_COVARIATES = "Slopes and covariates are not supported: every variable on the right is a factor"
_NEEDS_MEAN = "A model without its mean (`0 +` or `- 1`) is not supported. Leave this out."
_QUOTE_HINT = "Put a name with other characters in back-ticks, as in `size-average`."


@dataclass(frozen=True)
class Term:
    """One line of an analysis of variance: a set of factors, fixed or random."""

    factors: tuple[str, ...]
    random: bool = False

    @property
    def name(self) -> str:
        return ":".join(self.factors)

    @property
    def factor_set(self) -> frozenset[str]:
        return frozenset(self.factors)

    def __str__(self) -> str:
        text = ":".join(map(quote, self.factors))
        return f"(1|{text})" if self.random else text


@dataclass(frozen=True)
class Formula:
    """A response, where there are data, and the terms in the order written."""

    response: str | None
    terms: tuple[Term, ...]

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term.factors))

    def __str__(self) -> str:
        right = " + ".join(map(str, self.terms)) or "1"
        return right if self.response is None else f"{quote(self.response)} ~ {right}"


def quote(name: str) -> str:
    """A name as a formula must write it."""
    match = _TOKEN.fullmatch(name)
    return name if match and match["name"] == name else f"`{name}`"


def full_factorial(factors: Sequence[str]) -> Formula:
    """Every main effect and interaction, all random: the model where none is given."""
    if 2 ** len(factors) - 1 > MAX_TERMS:
        raise InputError(
            f"The full factorial of {len(factors)} factors has more than {MAX_TERMS} terms, which is the limit. "
            "Give a formula with the terms that you need, such as (1|A) + (1|B) + (1|A:B)."
        )
    subsets = (subset for degree in range(len(factors)) for subset in combinations(factors, degree + 1))
    return Formula(None, tuple(Term(subset, random=True) for subset in subsets))


def parse(text: str | Formula) -> Formula:
    """Read a formula. The text is never run."""
    if isinstance(text, Formula):
        return text
    if not isinstance(text, str):
        raise InputError(f'A formula is text, such as "y ~ a*b + (1|c)", not a {type(text).__name__}.')
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Shorten it with `*`, `/` or `(a + b + c)^2`."
        )
    return _Parser(text).formula()


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    start: int
    end: int


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text.rstrip()):
        group = str(match.lastgroup)
        word = match[group]
        kind = {"quoted": "name", "sign": "^" if word == "**" else word}.get(group, group)
        tokens.append(_Token(kind, word, match.start(group), match.end(group)))
    return [*tokens, _Token("end", "", len(text), len(text) + 1)]


class _Parser:
    """Recursive descent. From loosest to tightest: `+` and `-`, `*` and `/`, `:`, `^`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _tokens(text)
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *kinds: str) -> _Token | None:
        token = self.next
        if token.kind not in kinds:
            return None
        self.position += 1
        return token

    def error(self, token: _Token, message: str) -> InputError:
        return error_at(self.text, token.start, token.end, message)

    def unexpected(self, wanted: str) -> InputError:
        token = self.next
        if token.kind == "`":
            return self.error(token, "This back-tick is never closed. Add another after the name.")
        if token.kind == "|":
            return self.error(token, f"{_NO_COVARIATES}. Write a random term as (1|factor), in its own brackets.")
        if self.text.startswith("%in%", token.start):
            return self.error(token, "`%in%` is not supported. For a + b %in% a, write a/b.")
        if token.kind == "end":
            return self.error(token, f"The formula ends where {wanted} should come.")
        return self.error(token, f"The formula has {token.text!r} where {wanted} should come. {_QUOTE_HINT}")

    def formula(self) -> Formula:
        response = None
        if any(token.kind == "~" for token in self.tokens) and not self.take("~"):
            response = self.name("the response's name")
            if not self.take("~"):
                raise self.unexpected("`~`")
        terms = self.sum()
        if not self.take("end"):
            raise self.unexpected("`+`, `*`, `:` or `/`")
        formula = Formula(response, tuple(terms))
        if response in formula.factors:
            token = next(token for token in self.tokens[1:] if token.text == response)
            raise self.error(token, f"{response!r} is the response, so it cannot be a factor too. Leave it out.")
        return formula

    def name(self, wanted: str) -> str:
        token = self.take("name")
        if token is None:
            raise self.unexpected(wanted)
        if self.next.kind == "(":
            raise self.error(token, self.call_message(token))
        if not token.text.strip():
            raise self.error(token, "These back-ticks hold no name. Put a column's name between them.")
        return token.text

    def call_message(self, token: _Token) -> str:
        """A name before a bracket may be a function, R's error stratum, SAS's nesting, or a column with its unit."""
        if token.text == "Error":
            return "Write each error stratum as a random term: (1|block/plot) for Error(block/plot)."
        return (
            f"Functions such as {token.text}(…) are not supported. Every variable on the right is already a factor, "
            "and covariates are not supported. Make a transformed response a column of its own. "
            "For SAS's b(a), write a/b, and put a name with brackets in back-ticks, as in `Yield (kg)`."
        )

    def sum(self) -> list[Term]:
        if sign := self.take("-"):
            raise self.error(sign, _NEEDS_MEAN if self.next.text == "1" else "`-` takes a term out, so put it last.")
        terms = self.product()
        while sign := self.take("+", "-"):
            start = self.next
            more = self.product()
            terms = self.merge(terms + more, sign) if sign.kind == "+" else self.without(terms, more, start)
        return terms

    def without(self, terms: list[Term], dropped: list[Term], token: _Token) -> list[Term]:
        if not dropped:
            raise self.error(token, _NEEDS_MEAN)
        gone = {(term.factor_set, term.random) for term in dropped}
        kept = [term for term in terms if (term.factor_set, term.random) not in gone]
        if len(kept) == len(terms):
            raise self.error(token, f"`-` takes a term out, but this one is not in the model. {_QUOTE_HINT}")
        return kept

    def product(self) -> list[Term]:
        terms = self.interaction()
        while sign := self.take("*", "/"):
            right = self.interaction()
            if sign.kind == "*":
                terms = _by_degree(self.merge(terms + right + self.cross(terms, right, sign), sign))
            else:
                parent = [replace(_join(terms), random=any(term.random for term in terms))] if terms else []
                terms = self.merge(terms + self.cross(parent, right, sign), sign)
        return terms

    def interaction(self) -> list[Term]:
        terms = self.power()
        while sign := self.take(":"):
            terms = self.cross(terms, self.power(), sign)
        return terms

    def power(self) -> list[Term]:
        terms = base = self.atom()
        sign = self.take("^")
        if sign is None:
            return terms
        degree = self.take("number")
        if degree is None or not re.fullmatch(r"[1-9][0-9]{0,2}", degree.text):
            raise self.error(degree or self.next, "`^` needs a whole number from 1 to 999, as in (a + b + c)^2.")
        if len(base) == 1:
            raise self.error(sign, f"{_NO_COVARIATES}. For a curve over a factor's levels, use its polynomials.")
        for _ in range(min(int(degree.text), len(base)) - 1):
            terms = self.merge(terms + self.cross(terms, base, sign), sign)
        return _by_degree(terms)

    def atom(self) -> list[Term]:
        token = self.next
        if self.take("number"):
            if token.text == "1":
                return []
            if token.text == "0":
                raise self.error(token, _NEEDS_MEAN)
            raise self.error(token, "A factor's name cannot start with a digit, unless it is put in back-ticks.")
        if self.take("("):
            return self.bracket(token)
        name = self.name("a factor's name")
        if name == RESIDUAL:
            raise self.error(token, f"Every model has a {RESIDUAL}: leave it out, or rename a factor of that name.")
        return [Term((name,))]

    def bracket(self, opening: _Token) -> list[Term]:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(opening, f"Brackets are nested more than {MAX_DEPTH} deep. Write the terms out.")
        start = self.next
        terms = self.sum()
        if self.take("|"):
            if terms:
                raise self.error(start, f"{_NO_COVARIATES}. For a random interaction, write (1|a:b).")
            start = self.next
            terms = [replace(term, random=True) for term in self.sum()]
            if not terms:
                raise self.error(start, "A random term needs a factor, as in (1|block).")
        if not self.take(")"):
            if self.next.kind == "end":
                raise self.error(opening, "This bracket is never closed. Add a `)`.")
            raise self.unexpected("`)`")
        self.depth -= 1
        return terms

    def cross(self, left: list[Term], right: list[Term], sign: _Token) -> list[Term]:
        if not left or not right:
            raise self.error(sign, f"`{sign.text}` needs a factor on each side.")
        if any(term.random for term in left + right):
            raise self.error(sign, f"Random terms are only added. Put `{sign.text}` inside, as in (1|a:b) or (1|a/b).")
        return self.merge((_join([one, other]) for one in left for other in right), sign)

    def merge(self, terms: Iterable[Term], sign: _Token) -> list[Term]:
        distinct: dict[frozenset[str], Term] = {}
        for term in terms:
            if distinct.setdefault(term.factor_set, term).random != term.random:
                raise self.error(sign, f"The term {term.name} is both fixed and random. Keep one of the two.")
            if len(distinct) > MAX_TERMS:
                raise self.error(
                    sign,
                    f"The formula expands to more than {MAX_TERMS} terms, which is the limit. "
                    "Keep the interactions of low order, as in (a + b + c)^2.",
                )
        return list(distinct.values())


def _join(terms: list[Term]) -> Term:
    return Term(tuple(dict.fromkeys(factor for term in terms for factor in term.factors)))


def _by_degree(terms: list[Term]) -> list[Term]:
    return sorted(terms, key=lambda term: len(term.factors))
