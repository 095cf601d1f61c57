"""Wilkinson and Rogers's notation, as in R, lme4 and patsy: y ~ a*b + (1|c/d)."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, partial

from derive.base.remedies import option
from derive.model.computed import inputs
from derive.model.syntax.arithmetic import Arithmetic
from derive.model.syntax.tokens import QUOTE_HINT, ColumnNames, Token
from derive.model.terms import MAX_TERMS, RESIDUAL, Formula, Slope, Term, quote

NO_POWERS = "A variable cannot be multiplied by itself here. For a covariate's square write I(x^2)"
_NO_RANDOM_SLOPES = (
    "Random slopes are not supported. For a fixed slope at each level of g, write x*g with x among the covariates. "
    "For a random interaction, write (1|a:b)."
)
_NEEDS_MEAN = "A model without its mean (`0 +` or `- 1`) is not supported. Leave this out."

# These make a factor of what is one here already.
_AS_FACTOR = {"C", "factor", "as.factor", "as_factor", "ordered", "as.ordered", "as.character", "droplevels"}
# No result here depends on how a factor is coded, so these arguments change nothing.
_CODING = re.compile(
    r"((contrast|contr)=)?(contr\.)?(sum|treatment|helmert|diff|poly|sas)(\(.*\))?|(ordered|drop)=\w+",
    re.IGNORECASE,
)
_NUMERIC_FUNCTION = re.compile(
    r"(np|numpy|math)\..*|log(2|10|1p)?|exp|sqrt|abs|I|poly|scale|center|standardize|[bn]s|offset|cut|as\.numeric"
)


class Wilkinson(Arithmetic):
    """Recursive descent. From loosest to tightest: `+` and `-`, `*` and `/`, `%in%`, `:`, `^`.

    While terms are expanded, a covariate is one more factor. They are told apart at the end.
    """

    star_adds_margins = True

    def __init__(self, text: str, columns: ColumnNames | None, covariates: Sequence[str] = ()) -> None:
        super().__init__(text)
        self.columns = columns and cache(columns)
        self.covariates = covariates
        self.response: str | None = None

    def formula(self) -> Formula:
        if self.separator in self.outside_brackets() and not self.take(self.separator):
            self.response = self.column("the response's name")
            if not self.take(self.separator):
                raise self.unexpected(f"`{self.separator}`")
        start = self.position
        formula = Formula.of(self.response, map(self.with_slope, self.right_side()))
        if not self.take("end"):
            raise self.unexpected("`+`, `*`, `:` or `/`")
        if self.response in (*formula.factors, *formula.covariates):
            token = next((token for token in self.tokens[start:] if token.text == self.response), self.tokens[0])
            raise self.error(token, f"{self.response!r} is the response, so it cannot be a factor too. Leave it out.")
        return formula

    def is_covariate(self, name: str) -> bool:
        return all(any(_same_name(leaf, given) for given in self.covariates) for leaf in inputs(name))

    def with_slope(self, term: Term) -> Term:
        covariates = tuple(filter(self.is_covariate, term.factors))
        return Slope.of(term.factors, covariates) if covariates else term

    def right_side(self) -> list[Term]:
        return self.sum()

    def factor(self) -> str:
        token = self.next
        name = self.name("a factor's name")
        if name == RESIDUAL:
            raise self.error(token, f"Every model has a {RESIDUAL}: leave it out, or rename a factor of that name.")
        return name

    def whole_number(self, sign: Token, example: str) -> int:
        number = self.take("number")
        if number is None or not re.fullmatch(r"[1-9][0-9]{0,2}", number.text):
            raise self.error(number or self.next, f"`{sign.kind}` needs a whole number from 1 to 999, as in {example}.")
        return int(number.text)

    def sum(self) -> list[Term]:
        if sign := self.take("-"):
            raise self.error(sign, _NEEDS_MEAN if self.next.text == "1" else "`-` takes a term out, so put it last.")
        self.take("+")
        terms = self.product()
        while sign := self.take("+", "-"):
            start = self.next
            more = self.product()
            terms = self.merge(terms + more, sign) if sign.kind == "+" else self.without(terms, more, start)
        return terms

    def without(self, terms: list[Term], dropped: list[Term], token: Token) -> list[Term]:
        if not dropped:
            raise self.error(token, _NEEDS_MEAN)
        gone = {(term.factor_set, term.random) for term in dropped}
        kept = [term for term in terms if (term.factor_set, term.random) not in gone]
        if len(kept) == len(terms):
            raise self.error(token, f"`-` takes a term out, but this one is not in the model. {QUOTE_HINT}")
        return kept

    def product(self) -> list[Term]:
        terms = self.nested()
        while sign := self.take("*", "/"):
            right = self.nested()
            if sign.kind == "*" and not self.star_adds_margins:
                terms = self.cross(terms, right, sign)
            elif sign.kind == "*":
                terms = _by_degree(self.merge(terms + right + self.cross(terms, right, sign), sign))
            else:
                terms = self.merge(terms + self.within(terms, right, sign), sign)
        return terms

    def nested(self) -> list[Term]:
        terms = self.interaction()
        while sign := self.take("%in%"):
            terms = self.within(self.interaction(), terms, sign)
        return terms

    def within(self, parents: list[Term], terms: list[Term], sign: Token) -> list[Term]:
        """Each of the terms, nested in all the parents' factors at once."""
        joint = [replace(_join(parents), random=any(term.random for term in parents))] if parents else []
        return self.cross(joint, terms, sign)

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
        degree = self.whole_number(sign, "(a + b + c)^2")
        if len(base) == 1:
            raise self.error(sign, f"{NO_POWERS}, and for a curve over a factor's levels, use its polynomials.")
        for _ in range(min(degree, len(base)) - 1):
            terms = self.merge(terms + self.cross(terms, base, sign), sign)
        return _by_degree(terms)

    def atom(self) -> list[Term]:
        token = self.next
        if self.take("number"):
            if token.text == "1":
                return []
            if token.text == "0" and self.is_before_bar():
                raise self.error(token, _NO_RANDOM_SLOPES)
            if token.text == "0":
                raise self.error(token, _NEEDS_MEAN)
            raise self.error(token, "A factor's name cannot start with a digit, unless it is put in back-ticks.")
        if self.take("."):
            return self.other_columns(token)
        if self.next.kind == "(":
            with self.bracket():
                return self.fixed_or_random()
        if self.ahead("name", "(") and _NUMERIC_FUNCTION.fullmatch(token.text):
            return [Term((self.computed_covariate(),))]
        name = self.factor()
        return self.call(token) if self.next.kind == "(" else [Term((name,))]

    def is_before_bar(self) -> bool:
        return next(token.kind for token in self.tokens[self.position :] if token.kind in ("|", ")", "end")) == "|"

    def computed_covariate(self) -> str:
        head = self.next
        if self.covariates and self.is_covariate(name := self.column("a covariate", is_one_call=True)):
            return name
        raise self.error(
            head,
            f"Functions such as {head.text}(…) are only for covariates, and a variable on the right is a factor unless "
            f"anova's {option('covariates')} names it. If {head.text} is a factor nested in a, write "
            f"{head.text} %in% a.",
        )

    def other_columns(self, dot: Token) -> list[Term]:
        if self.columns is None:
            raise self.error(dot, "`.` stands for the other columns of the data, which are not known here. Name them.")
        names = list(self.columns())
        if self.response is not None:
            for used in inputs(self.response):
                is_response = used.__eq__ if used in names else partial(_same_name, used)
                names = [name for name in names if not is_response(name) or self.is_covariate(name)]
        return self.merge((Term((name,)) for name in names), dot)

    def fixed_or_random(self) -> list[Term]:
        start = self.next
        terms = self.sum()
        if not self.take("|"):
            return terms
        if terms:
            raise self.error(start, _NO_RANDOM_SLOPES)
        return self.random()

    def random(self) -> list[Term]:
        start = self.next
        terms = [replace(term, random=True) for term in self.sum()]
        if not terms:
            raise self.error(start, "A random term needs a factor, as in (1|block).")
        if any(self.is_covariate(name) for term in terms for name in term.factors):
            raise self.error(start, f"A random term cannot have a covariate in it. {_NO_RANDOM_SLOPES}")
        return terms

    def call(self, head: Token) -> list[Term]:
        """A name before a bracket: R's error strata, a function that makes a factor, or SAS's nesting."""
        if head.text == "Error":
            with self.bracket():
                return self.random()
        if (head.text in _AS_FACTOR or head.text == "interaction") and not self.is_nesting(head):
            with self.bracket():
                terms = self.interaction()
                while self.take(","):
                    if head.text == "interaction" and not self.ahead("name", "="):
                        terms = self.cross(terms, self.interaction(), head)
                    else:
                        self.skip_coding(head)
            if any(self.is_covariate(name) for term in terms for name in term.factors):
                raise self.error(head, f"This makes a factor of a covariate. Take it out of {option('covariates')}.")
            return terms
        return [Term((*self.parents(head), head.text))]

    def is_nesting(self, head: Token) -> bool:
        """Whether C(a) is a factor called C, nested in a. It is where C is a column, and a stands in the model too."""
        if not self.ahead("(", "name") or (self.columns and head.text not in self.columns()):
            return False
        words = [token.text for token in self.tokens]
        if any(words[at : at + 3] == [head.text, "(", head.text] for at in range(len(words))):
            return False
        parent, after = words[self.position + 1 : self.position + 3]
        if after in (",", "("):
            return False
        bare = {
            word
            for at, word in enumerate(words[:-1])
            if words[at + 1] != "(" and words[at - 2 : at] != [head.text, "("]
        }
        if parent in bare or head.text in bare:
            return True
        if self.columns:
            raise self.error(
                head,
                f"{head.text} is a column, so this could be {head.text} nested in {parent}, or the factor {parent} "
                f"alone. Write {head.text} %in% {quote(parent)} for the first, or {quote(parent)} for the second.",
            )
        return False

    def skip_coding(self, head: Token) -> None:
        """Pass over the next argument, which may only say how a factor is coded."""
        end, depth = self.position, 0
        while self.tokens[end].kind != "end" and (depth or self.tokens[end].kind not in (",", ")")):
            depth += (self.tokens[end].kind == "(") - (self.tokens[end].kind == ")")
            end += 1
        if not _CODING.fullmatch("".join(token.text for token in self.tokens[self.position : end])):
            raise self.error(
                self.next,
                f"This could change the levels, their order or their df, which {head.text}(…) cannot do here. "
                "Leave it out. To order the levels, make the column a categorical.",
            )
        self.position = end

    def parents(self, head: Token) -> tuple[str, ...]:
        """The factors in the brackets of SAS's c(a b) or c(a*b)."""
        if not self.may_be_column(head.text):
            raise self.error(
                head,
                f"{head.text} is neither a function that can be read, nor a factor to be nested as in SAS's b(a). "
                "Put a name with brackets in back-ticks, as in `Dose (mg)`.",
            )
        with self.bracket():
            names = [self.factor()]
            while self.take("*", ":") or self.next.kind in ("name", "("):
                names += self.parents(self.tokens[self.position - 1]) if self.next.kind == "(" else [self.factor()]
        if head.text in names:
            raise self.error(head, f"{head.text} cannot be nested in itself. Take it out of the brackets.")
        return tuple(dict.fromkeys(names))

    def may_be_column(self, name: str) -> bool:
        return self.columns is None or any(_same_name(name, column) for column in self.columns())

    def cross(self, left: list[Term], right: list[Term], sign: Token) -> list[Term]:
        if not left or not right:
            raise self.error(sign, f"`{sign.text}` needs a factor on each side.")
        if any(term.random for term in left + right):
            raise self.error(sign, f"Random terms are only added. Put `{sign.text}` inside, as in (1|a:b) or (1|a/b).")
        return self.merge((_join([one, other]) for one in left for other in right), sign)

    def merge(self, terms: Iterable[Term], sign: Token) -> list[Term]:
        distinct: dict[frozenset[str], Term] = {}
        for term in terms:
            if distinct.setdefault(term.factor_set, term).random != term.random:
                raise self.error(sign, f"The term {term.name} is both fixed and random. Keep one of the two.")
            self.require_few(len(distinct), sign)
        return list(distinct.values())

    def require_few(self, terms: int, sign: Token) -> None:
        if terms > MAX_TERMS:
            raise self.error(
                sign,
                f"The formula expands to more than {MAX_TERMS} terms, which is the limit. "
                "Keep the interactions of low order, as in (a + b + c)^2.",
            )


def _same_name(one: str, other: str) -> bool:
    return one.strip().casefold() == other.strip().casefold()


def _join(terms: list[Term]) -> Term:
    return Term(tuple(dict.fromkeys(factor for term in terms for factor in term.factors)))


def _by_degree(terms: list[Term]) -> list[Term]:
    return sorted(terms, key=lambda term: len(term.factors))
