"""Polynomials in atoms, such as counts and sums, whose coefficients are rational functions of the sizes."""

from collections.abc import Iterable
from functools import reduce

from sympy import Add, Expr, Mul, default_sort_key

from derive.claims.ratios import Ratios, Undecided, factored
from derive.symbolic.rational import RationalFunction

MAX_MONOMIAL_PRODUCTS = 150_000
# Writing one atom in SymPy takes about as long as this many products.
_WRITING_WORK = 20

# Atoms with their powers, which may be negative. An atom that is an Add is a divisor that does not come apart.
Monomial = frozenset[tuple[Expr, int]]
Form = dict[Monomial, RationalFunction]

UNIT: Monomial = frozenset()


def written(monomial: Iterable[tuple[Expr, int]]) -> Expr:
    return Mul(*(atom**power for atom, power in monomial))


class Forms:
    """The arithmetic of forms. None is changed once it is made."""

    def __init__(self, ratios: Ratios, effort: float) -> None:
        self.ratios = ratios
        self._divisors: dict[Expr, Form] = {}
        self._work_left = MAX_MONOMIAL_PRODUCTS * effort

    def spend(self, work: int) -> None:
        self._work_left -= work
        if self._work_left < 0:
            raise Undecided

    def constant(self, ratio: RationalFunction) -> Form:
        return {UNIT: ratio} if ratio else {}

    def atom(self, atom: Expr, power: int = 1) -> Form:
        return {frozenset({(atom, power)}): self.ratios.one}

    def add(self, terms: Iterable[Form]) -> Form:
        return self._gathered(term for form in terms for term in form.items())

    def scaled(self, form: Form, ratio: RationalFunction) -> Form:
        return self.multiply([form, self.constant(ratio)])

    def subtract(self, one: Form, other: Form) -> Form:
        return self.add([one, {monomial: -ratio for monomial, ratio in other.items()}])

    def multiply(self, factors: Iterable[Form]) -> Form:
        return reduce(self._times, sorted(factors, key=len))

    def power(self, form: Form, exponent: int) -> Form:
        return self.multiply([form if exponent > 0 else self._inverse(form)] * abs(exponent))

    def _gathered(self, terms: Iterable[tuple[Monomial, RationalFunction]]) -> Form:
        total: Form = {}
        for monomial, ratio in terms:
            total[monomial] = total[monomial] + ratio if monomial in total else ratio
        return {monomial: ratio for monomial, ratio in total.items() if ratio}

    def _times(self, one: Form, other: Form) -> Form:
        self.spend(len(one) * len(other))
        unit = self.ratios.one
        return self._gathered(
            (
                _product(left, right),
                other_weight if weight is unit else weight if other_weight is unit else weight * other_weight,
            )
            for left, weight in one.items()
            for right, other_weight in other.items()
        )

    def _inverse(self, form: Form) -> Form:
        if not form:
            raise Undecided
        self.spend(_WRITING_WORK * sum(map(len, form)) if len(form) > 1 else 0)
        lead = (
            min(form, key=lambda monomial: default_sort_key(written(monomial))) if len(form) > 1 else next(iter(form))
        )
        weight = self.constant(form[lead] ** -1)
        if len(form) == 1:
            parts = [self.power(self._divisors[a], -p) if a in self._divisors else self.atom(a, -p) for a, p in lead]
            return self.multiply([weight, *parts])
        # With its first coefficient made 1, a divisor is the same atom whatever multiplies it.
        monic = self.multiply([form, weight])
        divisor = self.expression(monic)
        self._divisors[divisor] = monic
        return self.multiply([weight, self.atom(divisor, -1)])

    def expression(self, form: Form) -> Expr:
        return Add(*(factored(ratio) * written(monomial) for monomial, ratio in form.items()))


def _product(one: Monomial, other: Monomial) -> Monomial:
    if not one or not other:
        return one or other
    powers = dict(one)
    for atom, power in other:
        powers[atom] = powers.get(atom, 0) + power
    return frozenset(pair for pair in powers.items() if pair[1])
