"""The effects of SAS's MODEL statement: y = a b a*b c(a), or y = a|b|c@2. Random terms are written (1|c).

Here `a*b` is the interaction alone, and the terms of `a|b|c` come in SAS's order: a, b, a*b, c, a*c, b*c, a*b*c.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from derive.base.errors import InputError
from derive.model.syntax.tokens import ColumnNames, Tokens
from derive.model.syntax.wilkinson import NO_POWERS, Wilkinson
from derive.model.terms import MAX_TERMS, Formula, Term


def is_sas(tokens: Tokens) -> bool:
    """`=` shows SAS's notation. With no response, so does a bar, or a space between two effects."""
    kinds = tokens.outside_brackets()
    pairs = set(pairwise(kinds))
    is_spaced = "+" not in kinds and not pairs.isdisjoint({("name", "name"), ("(", "name")})
    return "~" not in kinds and ("=" in kinds or is_spaced or not pairs.isdisjoint({("name", "|"), ("(", "|")}))


def read(text: str, columns: ColumnNames | None, covariates: Sequence[str]) -> Formula:
    """Where R's signs are mixed in, `*` could be R's too, and then both readings must give one model."""
    reader = _Sas(text, columns, covariates)
    formula = reader.formula()
    if any(token.kind in ("+", ":") for token in reader.tokens) or any(term.random for term in formula.terms):
        try:
            other = _Sas(text, columns, covariates, star_adds_margins=True).formula()
        except InputError:
            return formula
        if {frozenset(term.variables) for term in other.lines} != {frozenset(term.variables) for term in formula.lines}:
            raise reader.error(
                next(token for token in reader.tokens if token.kind == "*"),
                f'With SAS\'s `*` this is "{formula}", and with R\'s it is "{other}". Write the one that you mean.',
            )
    return formula


@dataclass(frozen=True)
class _Effect:
    crossed: tuple[str, ...]
    within: tuple[str, ...] = ()

    def __mul__(self, other: "_Effect") -> "_Effect":
        return _Effect(self.crossed + other.crossed, tuple(dict.fromkeys(self.within + other.within)))

    @property
    def factors(self) -> tuple[str, ...]:
        return self.within + self.crossed

    @property
    def repeats_a_factor(self) -> bool:
        return len(set(self.factors)) < len(self.factors)


class _Sas(Wilkinson):
    separator = "="

    def __init__(
        self, text: str, columns: ColumnNames | None, covariates: Sequence[str], star_adds_margins: bool = False
    ) -> None:
        super().__init__(text, columns, covariates)
        self.star_adds_margins = star_adds_margins
        if self.next.text.casefold() == "model" and self.ahead("name", "name", "="):
            self.take("name")

    def right_side(self) -> list[Term]:
        terms: list[Term] = []
        while self.next.kind not in ("end", ";"):
            if slash := self.take("/"):
                raise self.error(slash, "In SAS, options follow `/`: leave them out. For b nested in a, write b(a).")
            self.take("+")
            start = self.next
            is_plain = start.kind == "name" and not self.is_function()
            terms = self.merge(terms + (self.bars() if is_plain else self.interaction()), start)
        self.take(";")
        return terms

    def is_function(self) -> bool:
        """Whether a call such as C(a) or Q("a b") comes next, and not nesting."""
        is_call = self.ahead("name", "(") and self.next.text in ("C", "Q", "factor", "as.factor")
        return is_call and self.columns is not None and not self.may_be_column(self.next.text)

    def bars(self) -> list[Term]:
        operands, sign = [self.crossing()], self.next
        while self.take("|"):
            operands.append(self.crossing())
        at = self.take("@")
        most = self.whole_number(at, "a|b|c@2") if at else MAX_TERMS
        effects: list[_Effect] = []
        for operand in operands:
            effects = [effect for effect in dict.fromkeys(_barred(effects, operand)) if len(effect.factors) <= most]
            self.require_few(len(effects), sign)
        return [Term(effect.factors) for effect in effects]

    def crossing(self) -> list[_Effect]:
        effects = [self.effect()]
        while sign := self.take("*", ":"):
            effect = self.effect()
            if sign.kind == "*" and self.star_adds_margins:
                effects = _barred(effects, [effect])
                self.require_few(len(effects), sign)
                continue
            effects = [left * effect for left in effects]
            if len(set(effects[0].crossed)) < len(effects[0].crossed):
                raise self.error(sign, f"{NO_POWERS}, in R's notation.")
            effects = [_Effect(tuple(f for f in e.crossed if f not in e.within), e.within) for e in effects]
        return effects

    def effect(self) -> _Effect:
        token = self.next
        name = self.factor()
        return _Effect((name,), self.parents(token) if self.ahead("(", "name") else ())


def _barred(left: list[_Effect], right: list[_Effect]) -> list[_Effect]:
    """SAS drops a product in which a factor comes twice, such as A(B)*B(D)."""
    products = (one * other for one in left for other in right)
    return [*left, *right, *(product for product in products if not product.repeats_a_factor)]
