"""SymPy expressions as a statistician writes them. One walk serves every notation."""

import math
from collections.abc import Iterable
from dataclasses import replace
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from itertools import pairwise

from sympy import Basic, Expr, Float, Function, Rational, S, Sum, Symbol, Tuple, sstr
from sympy.core.relational import Relational

from derive.display import numbers
from derive.display.notation import BREAK, Name, Text
from derive.display.ordering import Product, is_subject, ordered_terms, product, standing_alone
from derive.display.ranges import as_ranges
from derive.symbolic.nodes import GeneralisedInverse, LevelMatrix, MatrixTrace, Occupied, Reciprocal

# A fraction with more digits than this, above and below together, is shown as a decimal that ends in "…".
MAX_FRACTION_DIGITS = 26
_ROUNDED = Context(prec=12, rounding="ROUND_DOWN", Emax=MAX_EMAX, Emin=MIN_EMIN)
# A part that is longer than this in text is written so that it can be broken over lines.
_UNBROKEN_WIDTH = 64
_FUNCTIONS = {"KroneckerDelta": "δ"}
_RELATIONS = {"==": "=", "!=": "≠", ">=": "≥", "<=": "≤"}

DOT = Symbol(".")

Factor = tuple[Expr, Expr]


class WholeSum(Sum):
    """A sum whose ranges go without saying, as in Σ_ij."""


class Unexpanded(Function):
    """A sum that stays in its bracket, where SymPy would multiply a number into it."""


def text(expression: Basic, rounds: bool = True) -> str:
    """One line of Unicode."""
    return Printer(Text(), rounds).write(expression).replace(BREAK, "")


def _is_long(number: Rational) -> bool:
    return (number.p.bit_length() + number.q.bit_length()) * math.log10(2) > MAX_FRACTION_DIGITS


class Printer:
    """Writes an expression as a tree, so a large one must be abbreviated first."""

    def __init__(self, notation: Text, rounds: bool = True) -> None:
        """A fraction that is too long to read is shown as a decimal, if it `rounds`."""
        self._notation, self._rounds = notation, rounds
        self._ruler = Printer(Text()) if notation.stacks else self
        self._written: dict[Basic, str] = {}
        self.has_rounded = False

    def write(self, expression: Basic) -> str:
        if expression not in self._written:
            self._written[expression] = self._dispatch(expression)
        return self._written[expression]

    def _dispatch(self, expression: Basic) -> str:
        notation = self._notation
        if isinstance(expression, Relational):
            sign = notation.relation(_RELATIONS.get(expression.rel_op, expression.rel_op))
            return self.write(expression.lhs) + sign + self.write(expression.rhs)
        if expression is S.NaN:
            return notation.verbatim("NaN")
        if expression == DOT:
            return notation.dot
        if isinstance(expression, GeneralisedInverse):
            return notation.generalised_inverse(self.write(expression.matrix))
        if isinstance(expression, LevelMatrix):
            limits = [self.write(index <= last) for index, _, last in expression.rows + expression.columns]
            return self._applied("matrix", [*limits, self.write(expression.entry)])
        if not isinstance(expression, Expr) or expression.is_Matrix:
            return notation.verbatim(sstr(expression))
        if expression.is_Add:
            ranged = as_ranges(expression)
            return self._total(expression) if ranged is None else self.write(ranged)
        parts = standing_alone(expression)
        sign = notation.negative if parts.coefficient.is_extended_negative else ""
        return sign + self._unsigned(parts, self._is_wide(expression))

    def _applied(self, function: str, arguments: Iterable[str]) -> str:
        return self._notation.verbatim(function) + self._notation.group(self._notation.comma.join(arguments))

    def _is_wide(self, expression: Expr) -> bool:
        return self._notation.stacks and len(self._ruler.write(expression)) > _UNBROKEN_WIDTH

    def _total(self, total: Expr) -> str:
        notation = self._notation
        terms = ordered_terms(total)
        products = list(map(product, terms))
        common = _common_denominator(products)
        written: list[str] = []
        for term, parts in zip(terms, products, strict=True):
            signs = (notation.plus, notation.minus) if written else ("", notation.negative)
            unsigned = self._unsigned(replace(parts, coefficient=parts.coefficient * common), self._is_wide(term))
            written.append(signs[bool(parts.coefficient.is_extended_negative)] + unsigned)
        is_wide = self._is_wide(total) if notation.stacks else sum(map(len, written)) > _UNBROKEN_WIDTH
        above, below = (BREAK if is_wide else "").join(written), notation.number(str(common))
        if common == 1:
            return above
        if not notation.stacks:
            return notation.fraction(notation.group(above), below)
        if is_wide or any(parts.below for parts in products) or total.has(Sum):
            return notation.product([notation.fraction(notation.number("1"), below), notation.group(above)])
        return notation.fraction(above, below)

    def _unsigned(self, parts: Product, is_wide: bool) -> str:
        notation = self._notation
        top, bottom = self._coefficient(abs(parts.coefficient))
        if not bottom and not parts.below:
            return self._product(top, parts.above)
        if notation.stacks:
            return self._stacked(top, bottom, parts, is_wide)
        return self._slashed(top, bottom, parts)

    def _slashed(self, top: str, bottom: str, parts: Product) -> str:
        below = self._product(bottom, parts.below, is_last=False)
        if bool(bottom) + len(parts.below) > 1:
            below = self._notation.group(below)
        return self._product(top, parts.above, is_last=False) + self._notation.slash + below

    def _stacked(self, top: str, bottom: str, parts: Product, is_wide: bool) -> str:
        """A weight as a fraction, and beside it what it multiplies."""
        beside = tuple(factor for factor in parts.above if is_subject(factor[0]) or self._is_tall(factor[0], is_wide))
        above = tuple(factor for factor in parts.above if factor not in beside)
        if not top and not above and not is_wide and all(base.is_Symbol for base, _ in beside):
            above, beside = beside, ()
        if any(self._is_wide(base) for base, _ in parts.below):
            return self._slashed(top, bottom, parts)
        sides = (self._side(top, above), self._side(bottom, parts.below))
        weight = self._notation.fraction(*(side.replace(BREAK, "") for side in sides))
        return self._product(weight, beside)

    def _is_tall(self, base: Expr, is_wide: bool) -> bool:
        has_fraction = base.is_Add and any(product(term).below or term.has(Sum) for term in base.args)
        return has_fraction or (is_wide and self._is_wide(base))

    def _side(self, number: str, factors: tuple[Factor, ...]) -> str:
        is_alone = not number and len(factors) == 1 and factors[0][1] == 1 and factors[0][0].is_Add
        return self.write(factors[0][0]) if is_alone else self._product(number, factors)

    def _product(self, lead: str, factors: tuple[Factor, ...], is_last: bool = True) -> str:
        written = [lead] if lead else []
        for place, (base, power) in enumerate(factors, 1):
            factor = self._factor(base, power)
            # A summation sign reaches over whatever follows it.
            is_open = isinstance(base, Sum) and power == 1 and not (is_last and place == len(factors))
            written.append(self._notation.group(factor) if is_open else factor)
        return self._notation.product(written) if written else self._notation.number("1")

    def _coefficient(self, number: Expr) -> tuple[str, str]:
        """What stands above and below the line; nothing for a 1."""
        write = self._notation.number
        if isinstance(number, Float):
            return write(numbers.alone(float(number))), ""
        if not number.is_Rational:
            return self._notation.verbatim("∞"), ""
        if self._rounds and _is_long(number):
            self.has_rounded = True
            mantissa, e, exponent = f"{_ROUNDED.divide(Decimal(number.p), Decimal(number.q)):g}".partition("e")
            return write(f"{mantissa}…{e}{exponent}"), ""
        return write(str(number.p)) if number.p != 1 else "", write(str(number.q)) if number.q != 1 else ""

    def _factor(self, base: Expr, power: Expr) -> str:
        notation = self._notation
        if base.is_Symbol and power.is_Integer:
            name = Name.of(base.name)
            return notation.name(replace(name, power=name.power * int(power)))
        if base.is_Indexed:
            written = notation.indexed(Name.of(base.base.name), [self._unbroken(index) for index in base.indices])
        elif isinstance(base, Sum):
            written = self._sum(base) if power == 1 else notation.group(self._sum(base))
        elif isinstance(base, MatrixTrace):
            written = self._applied("tr", [notation.product(list(map(self.write, base.args)))])
        elif isinstance(base, Occupied):
            written = notation.indicator(self.write(base.args[0]) + notation.relation(">") + notation.number("0"))
        elif isinstance(base, Unexpanded):
            written = notation.group(self.write(base.args[0]))
        elif isinstance(base, Reciprocal):
            written = notation.group(self.write(1 / base.args[0]))
        elif base.is_Symbol and Name.of(base.name) == Name(base.name):
            written = self.write(base)
        elif base.is_Add or base.is_Mul or base.is_Pow or base.is_Symbol or base.is_Number:
            written = notation.group(self.write(base))
        elif base.is_Function:
            function = type(base).__name__
            written = self._applied(_FUNCTIONS.get(function, function), map(self.write, base.args))
        else:
            written = notation.verbatim(sstr(base))
        if power == 1:
            return written
        return notation.power(written, self._unbroken(power))

    def _sum(self, total: Sum) -> str:
        notation, limits, body = self._notation, _outer_first(total), self.write(total.function)
        body = notation.group(body) if total.function.is_Add else body
        if isinstance(total, WholeSum) and all(len(index.name) == 1 for index in total.variables):
            return notation.whole_sum([self.write(index) for index, _, _ in limits], body)
        ranges = [(self.write(index), self._unbroken(low), self._unbroken(high)) for index, low, high in limits]
        return notation.sum(ranges, body)

    def _unbroken(self, expression: Expr) -> str:
        return self.write(expression).replace(BREAK, "")


def _outer_first(total: Sum) -> list[Tuple]:
    """SymPy lists the innermost range first. Neighbours that do not depend on each other go in alphabetical order."""
    limits = list(reversed(total.limits))
    for _ in limits:
        for place, (outer, inner) in enumerate(pairwise(limits)):
            if outer[0].name > inner[0].name and not inner.has(outer[0]) and not outer.has(inner[0]):
                limits[place : place + 2] = inner, outer
                break
    return limits


def _common_denominator(terms: list[Product]) -> int:
    """The whole number to put a sum over, or 1 where its terms read better apart."""
    if not all(term.coefficient.is_Rational and not _is_long(term.coefficient) for term in terms):
        return 1
    denominators = [term.coefficient.q for term in terms]
    common = math.lcm(*denominators)
    is_variance = any(base.is_Symbol and base.name.startswith("sigma2_") for term in terms for base, _ in term.above)
    is_mixed = 1 in denominators and (denominators.count(1) + 1 == len(terms) or any(term.below for term in terms))
    return 1 if is_variance or is_mixed or common > 100 * max(denominators) else common
