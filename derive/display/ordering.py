"""The order, and the signs, in which a person would write an expression's terms and factors."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from sympy import Add, Expr, Mul, S, Sum

from derive.symbolic.graph import has_variables

SortKey = tuple[Any, ...]

# A formula is a weighted sum of these, so they come last in a product and set the order of its terms.
_SUBJECT = re.compile(r"(Sigma\d|sigma2_|MS_|SS|ybar|alpha_|mu$|(E|Var|Cov)\()")
# So are the totals in a missing value, which textbooks write as R, C, and then G.
_TOTAL = re.compile(r"[RC](?![A-Za-z])|G$|T_(?P<factors>[A-Za-z_]+)")
# The degree that a lone total counts as. N exceeds any number of classes, and those exceed any number of levels.
_COUNTED = {"N": 99, "s": 1.5, **{"." * dots: dots + 0.5 for dots in range(1, 9)}}


@dataclass(frozen=True)
class Product:
    """A coefficient, times the factors `above`, over those `below`. Each factor is a base and a positive power."""

    coefficient: Expr
    above: tuple[tuple[Expr, Expr], ...]
    below: tuple[tuple[Expr, Expr], ...]


def natural(name: str) -> SortKey:
    """Sorts n2 before n10, and a and b before M."""
    return tuple(int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name.swapcase()))


def is_subject(base: Expr) -> bool:
    return isinstance(base, Sum) or bool(_SUBJECT.match(_name(base)) or _TOTAL.match(_name(base)))


@lru_cache(maxsize=4096)
def product(term: Expr) -> Product:
    """The term's factors in order, with (b − M) for −(M − b)."""
    coefficient, rest = term.as_coeff_Mul()
    factors = [factor.args if factor.is_Pow else (factor, S.One) for factor in Mul.make_args(rest) if factor != 1]
    above, below = [], []
    for base, power in sorted(factors, key=lambda factor: not factor[1].is_negative):
        is_below = bool(power.is_Number and power.is_negative)
        is_turned = base.is_Add and power.is_Integer and is_backward(base)
        if is_turned and (is_below or power.is_even or coefficient.is_negative):
            base, coefficient = -base, coefficient * S.NegativeOne**power
        if is_below:
            below.append((base, -power))
        else:
            above.append((base, power))
    return Product(coefficient, tuple(sorted(above, key=_factor_order)), tuple(sorted(below, key=_factor_order)))


def standing_alone(term: Expr) -> Product:
    """The same, where no sign joins it to another term: (Σ₂ − Σ₁)/u for −(Σ₁ − Σ₂)/u."""
    parts = product(term)
    for base, power in parts.above if parts.coefficient.is_negative else ():
        is_named = base.is_Add and any(_has_subject(each) or _name(each)[-1:].isdecimal() for each in base.args)
        if is_named and power == 1 and any(product(each).coefficient.is_negative for each in base.args):
            above = tuple((-base, power) if factor == (base, power) else factor for factor in parts.above)
            return Product(-parts.coefficient, above, parts.below)
    return parts


def ordered_terms(total: Expr) -> list[Expr]:
    """By subject, then by falling degree, with a positive term first: a subject, if one must be moved there."""
    terms = sorted(Add.make_args(total), key=_term_order)
    positive = [term for term in terms if not product(term).coefficient.is_negative] or terms
    first = positive[0] if positive[0] is terms[0] else next(filter(_has_subject, positive), positive[0])
    return [first, *(term for term in terms if term is not first)]


def is_backward(total: Expr) -> bool:
    """Whether a sum reads better with its signs changed."""
    if any(map(_has_subject, total.args)):
        return all(product(term).coefficient.is_negative for term in total.args)
    return bool(product(min(total.args, key=_term_order)).coefficient.is_negative)


def _has_subject(term: Expr) -> bool:
    return any(is_subject(base) for base, _ in product(term).above)


@lru_cache(maxsize=4096)
def _spelling(base: Expr) -> SortKey:
    if base.is_Symbol or base.is_Indexed:
        # p counts some of the v treatments, so it comes after v as M does after b. μ follows its weight: N·μ².
        return (natural({"p": "P", "mu": "ZZ"}.get(base.name, base.name)),)
    parts = sorted(base.args, key=_term_order) if base.is_Add else base.args
    return tuple(name for part in parts for name in _spelling(part))


def _factor_order(factor: tuple[Expr, Expr]) -> SortKey:
    base = factor[0]
    if is_subject(base):
        return 1 + isinstance(base, Sum), _subject_order(base)
    return 0, has_variables(base), len(base.args) if base.is_Add else 0, _spelling(base)


def _subject_order(base: Expr) -> SortKey:
    name = _name(base)
    if name == "mu":
        return (-1,)
    if name.startswith(("sigma2_", "MS_")):
        # Main effects come before their interactions, and the residual last.
        tag = name.partition("_")[2]
        return 0, tag == "e", tag.count("_") or (len(tag) - 1 if tag.isupper() else 0), _spelling(base)
    if total := _TOTAL.match(name):
        return 1, name == "G", "RC".find(name[0]) - len(total["factors"] or ""), _spelling(base)
    return 2, False, 0, _spelling(base)


def _name(base: Expr) -> str:
    if base.is_Function:
        return f"{type(base).__name__}("
    return str(base.name if base.is_Symbol else base.base.name if base.is_Indexed else "")


def _total_name(factors: list[tuple[Expr, int]]) -> str:
    """A lone symbol's name, or the dots of a lone total such as b_·."""
    if len(factors) != 1 or factors[0][1] != 1:
        return ""
    base = factors[0][0]
    return "".join(map(str, base.indices)) if base.is_Indexed else _name(base)


@lru_cache(maxsize=4096)
def _term_order(term: Expr) -> SortKey:
    parts = product(term)
    subjects = sorted(_subject_order(base) for base, _ in parts.above if is_subject(base))
    factors = [(base, int(power) if power.is_Integer else 1) for base, power in parts.above + parts.below]
    degree = 0 if parts.below else _COUNTED.get(_total_name(factors), sum(power for _, power in factors))
    return subjects, bool(parts.below), -degree, [(_spelling(base), -power) for base, power in factors]
