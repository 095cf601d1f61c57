"""A model as a list of terms, which prints in lme4's notation."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

from derive.base.errors import InputError
from derive.model.computed import Computed, Operation, inputs, tree_of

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
    def variables(self) -> tuple[str, ...]:
        return self.factors

    @property
    def name(self) -> str:
        return ":".join(self.variables)

    @property
    def factor_set(self) -> frozenset[str]:
        return frozenset(self.factors)

    def __str__(self) -> str:
        text = ":".join(map(quote, self.variables))
        return f"(1|{text})" if self.random else text


@dataclass(frozen=True)
class Slope(Term):
    """A covariate's line: one slope for each class of `factors`, or a common slope where there are none."""

    covariate: str = ""
    written: tuple[str, ...] = ()

    @classmethod
    def of(cls, written: tuple[str, ...], covariates: tuple[str, ...]) -> "Slope":
        """Several covariates in one term stand for their product."""
        product = reduce(lambda left, right: Operation("*", (left, right)), map(tree_of, covariates))
        covariate = covariates[0] if len(covariates) == 1 else Computed(":".join(sorted(covariates)), product)
        return cls(tuple(name for name in written if name not in covariates), False, covariate, written)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.written


@dataclass(frozen=True)
class Formula:
    """A response, where there are data, and the terms in the order written.

    `terms` have factors alone. The `slopes` come after the first `places[i]` of them.
    """

    response: str | None
    terms: tuple[Term, ...]
    slopes: tuple[Slope, ...] = ()
    places: tuple[int, ...] = ()

    @classmethod
    def of(cls, response: str | None, lines: Iterable[Term]) -> "Formula":
        written = list(lines)
        slopes = {place: line for place, line in enumerate(written) if isinstance(line, Slope)}
        terms = tuple(line for place, line in enumerate(written) if place not in slopes)
        return cls(response, terms, tuple(slopes.values()), tuple(place - n for n, place in enumerate(slopes)))

    @property
    def lines(self) -> tuple[Term, ...]:
        """The terms and the slopes, in the order written."""
        lines = list(self.terms)
        for place, slope in zip(self.places[::-1], self.slopes[::-1], strict=True):
            lines.insert(min(place, len(self.terms)), slope)
        return tuple(lines)

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(factor for term in self.lines for factor in term.factors))

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that have slopes, and those that they are worked out from."""
        sloped = [slope.covariate for slope in self.slopes]
        return tuple(dict.fromkeys((*sloped, *inputs(*sloped))))

    def __str__(self) -> str:
        right = " + ".join(map(str, self.lines)) or "1"
        return right if self.response is None else f"{quote(self.response)} ~ {right}"


def quote(name: str) -> str:
    """A name as a formula must write it."""
    if isinstance(name, Computed):
        return str(name)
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
