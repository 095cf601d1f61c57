"""A model as a list of terms, which prints in lme4's notation."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from derive.base.errors import InputError

RESIDUAL = "Residual"

MAX_TERMS = 255

# A name that needs no back-ticks, as in R.
NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"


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
    if "`" in name:
        return f'Q("{name}")'
    return name if re.fullmatch(NAME, name) and name != "." else f"`{name}`"


def full_factorial(factors: Sequence[str]) -> Formula:
    """Every main effect and interaction, all random: the model where none is given."""
    if 2 ** len(factors) - 1 > MAX_TERMS:
        raise InputError(
            f"The full factorial of {len(factors)} factors has more than {MAX_TERMS} terms, which is the limit. "
            "Give a formula with the terms that you need, such as (1|A) + (1|B) + (1|A:B)."
        )
    subsets = (subset for degree in range(len(factors)) for subset in combinations(factors, degree + 1))
    return Formula(None, tuple(Term(subset, random=True) for subset in subsets))
