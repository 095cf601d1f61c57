"""A normal form for expressions with sums over regions of a table.

Every sum is written in prefix sums, which start at 1: Σ(i = l..u) f(i) is P(u) − P(l − 1), and P(M + 1) is
P(M) + f(M + 1). So it makes no difference how a region was cut up. Sums within sums become one sum over several
indices, whose names are put in a fixed order. Two expressions with the same form are equal wherever both have a value.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations

from sympy import Dummy, Expr, Indexed, IndexedBase, Integer, S, Sum, Symbol, Tuple, summation

from derive.claims.forms import UNIT, Form, Forms, Monomial
from derive.claims.ratios import Ratios, Undecided
from derive.claims.tables import OCCUPIED_MEAN
from derive.claims.walk import Walk, outermost_sums
from derive.symbolic.evaluation import Definitions, Indices, Range, SignedIndex
from derive.symbolic.facts import Facts
from derive.symbolic.walk import nodes

# What a step costs, beside one product of monomials.
_CELL_WORK, _RENAMING_WORK = 2, 10
_MAX_POWER_OF_INDEX = 8
MOST_ENDS = 32

# An index, and the limit up to which it runs from 1.
Bound = tuple[Symbol, Expr]


@dataclass(frozen=True)
class Setting:
    """`scalars` are the symbols in coefficients. `given` are set to a value, and `free` indices have these ranges."""

    scalars: tuple[Symbol, ...] = ()
    given: Mapping[Symbol, Expr] = field(default_factory=dict)
    free: tuple[Range, ...] = ()
    facts: Facts = field(default_factory=Facts)
    common_count: Symbol | None = None


class Prefix(Expr):
    """A sum from 1 over several indices: (level, term, limit of the first index, limit of the second, …)."""

    is_commutative = True
    is_number = False

    @staticmethod
    def names(level: int, count: int) -> list[Symbol]:
        """A sum in a divisor stays within the outer one, and its lower level keeps their indices apart."""
        return [Symbol(f"#{level}.{place}") for place in range(count)]


class Normal(Walk[Form]):
    """Each index stands for a SymPy expression: a limit plus a whole number, or the Dummy of an enclosing sum."""

    def __init__(
        self, definitions: Definitions, setting: Setting, effort: float = 1, forms: Forms | None = None
    ) -> None:
        """`effort` is the share of the limits on work that may be spent."""
        super().__init__(definitions)
        self.setting = setting
        self.forms = forms or Forms(Ratios(setting.scalars, effort), effort)

    def number(self, value: Expr) -> Form:
        return self.forms.constant(self.forms.ratios(value))

    def index(self, value: Expr) -> Form:
        return self(value)

    def symbol(self, symbol: Symbol) -> Form:
        if symbol in self.setting.given:
            return self(self.setting.given[symbol])
        ratios = self.forms.ratios
        return self.forms.constant(ratios(symbol)) if symbol in ratios.symbols else self.forms.atom(symbol)

    def subscript(self, node: Expr, indices: Indices) -> Expr:
        return node.xreplace({**self.setting.given, **indices})

    def cell(self, base: IndexedBase, subscripts: tuple[Expr, ...]) -> Form:
        """An empty cell's count and mean are 0, which is what a total over a whole row needs."""
        self.forms.spend(_CELL_WORK)
        cell = Indexed("ybar" if base == OCCUPIED_MEAN else base, *subscripts)
        if self._is_nothing(cell, ()):
            return {}
        return self.forms.atom(self.setting.common_count if base.name == "n" and self.setting.common_count else cell)

    def is_zero(self, value: Form) -> bool:
        return False

    def other(self, node: Expr, indices: Indices) -> Form:
        if indices:
            raise Undecided
        return self.forms.atom(node)

    def _is_nothing(self, atom: Expr, ranges: tuple[Range, ...]) -> bool:
        is_of_cell = isinstance(atom, Indexed) and atom.base.name in ("n", "ybar") and len(atom.indices) > 1
        return is_of_cell and bool(self.setting.facts.is_empty(atom.indices, (*ranges, *self.setting.free)))

    def add(self, terms: list[Form]) -> Form:
        return self.forms.add(terms)

    def multiply(self, factors: list[Form]) -> Form:
        return self.forms.multiply(factors)

    def power(self, node: Expr, indices: Indices) -> Form:
        base, exponent = node.base, int(node.exp)
        if exponent < 0 and isinstance(base, Indexed) and base.base.name == "n":
            if self.setting.common_count:
                return self.forms.atom(self.setting.common_count, exponent)
            cell = tuple(self.subscript(each, indices) for each in base.indices)
            # Prefix sums pass over empty cells. There 1/n is an unknown that must cancel, and n times it is not 1.
            if self.setting.facts.is_empty(cell, self.setting.free) is not False:
                return self.forms.atom(Indexed("1/n", *cell), -exponent)
        return self.forms.power(self(base, indices), exponent)

    def sum(self, term: Expr, ranges: Sequence[Range], indices: Indices) -> Form:
        if not ranges:
            return self(term, indices)
        *inner, (index, low, high) = ranges
        shift = self.subscript(_offset(term, index, [each[0] for each in inner]), indices)
        running = Dummy("k")

        def at(value: Expr) -> Form:
            self.forms.spend(_RENAMING_WORK)
            return self.sum(term, inner, {**indices, index: value - shift})

        (start, before), (stop, last) = (
            (self.subscript(limit, indices) + shift).as_coeff_Add() for limit in (low - 1, high)
        )
        if not (start.is_Integer and stop.is_Integer):
            raise Undecided
        if before == last:
            return self._stretch(at, last, int(start), int(stop))
        general = at(running)
        ends = [
            self.add([self._prefix(general, running, limit), self._stretch(at, limit, 0, int(extra))])
            for extra, limit in ((stop, last), (start, before))
        ]
        return self.forms.subtract(*ends)

    def _stretch(self, at: Callable[[Expr], Form], limit: Expr, start: int, stop: int) -> Form:
        """P(limit + stop) − P(limit + start), term by term."""
        self.forms.spend(abs(stop - start))
        total = self.add([at(limit + step) for step in range(min(start, stop) + 1, max(start, stop) + 1)])
        return total if stop >= start else self.forms.subtract({}, total)

    def _prefix(self, form: Form, index: Symbol, limit: Expr) -> Form:
        if limit == 0:
            return {}
        terms = []
        for monomial, weight in form.items():
            varying = frozenset(pair for pair in monomial if pair[0].has(index))
            terms.append(self.multiply([{monomial - varying: weight}, self._monomial_prefix(varying, index, limit)]))
        return self.add(terms)

    def _monomial_prefix(self, monomial: Monomial, index: Symbol, limit: Expr) -> Form:
        powers = dict(monomial)
        if monomial == UNIT:
            return self(limit)
        if set(powers) == {index} and 0 < powers[index] <= _MAX_POWER_OF_INDEX:
            return self(summation(index ** powers[index], (index, 1, limit)))
        bounds, term = [(index, limit)], S.One
        for atom, power in monomial:
            if not isinstance(atom, Prefix) or power < 0:
                term *= atom**power
                continue
            level, inner, *limits = atom.args
            for _ in range(power):
                fresh = {name: Dummy("k") for name in Prefix.names(level, len(limits))}
                term *= inner.xreplace(fresh)
                bounds += zip(fresh.values(), (each.xreplace(fresh) for each in limits), strict=True)
        ranges = tuple((name, S.One, high) for name, high in reversed(bounds))
        if any(self._is_nothing(atom, ranges) for atom, power in term.as_powers_dict().items() if power > 0):
            return {}
        return self._oriented(term, bounds)

    def _oriented(self, term: Expr, bounds: list[Bound]) -> Form:
        """A triangle and its mirror image make the square and its diagonal, so only one of the two is kept."""
        triangle = self._named(term, bounds)
        if len(bounds) != 2 or bounds[1][1] != bounds[0][0] or triangle.args[0] != 0:
            return self.forms.atom(triangle)
        (i, limit), (j, _) = bounds
        mirror = self._named(term.xreplace({i: j, j: i}), bounds)
        if triangle.compare(mirror) < 0:
            return self.forms.atom(triangle)
        square = self._prefix(self._prefix(self._monomial(term), j, limit), i, limit)
        both = self.add([square, self._prefix(self._monomial(term.xreplace({j: i})), i, limit)])
        if triangle == mirror:
            return self.multiply([both, self.number(S.Half)])
        return self.forms.subtract(both, self.forms.atom(mirror))

    def _monomial(self, term: Expr) -> Form:
        weight, atoms = term.as_coeff_Mul()
        powers = frozenset((atom, int(power)) for atom, power in atoms.as_powers_dict().items() if atom != 1)
        return {powers: self.forms.ratios(weight)}

    def _named(self, term: Expr, bounds: list[Bound]) -> Prefix:
        """The same atom, whatever the indices were called and in whichever order they were summed."""
        self.forms.spend(_RENAMING_WORK * math.factorial(len(bounds)))
        level = Integer(max((part.args[0] + 1 for part in term.atoms(Prefix)), default=0))
        names = Prefix.names(level, len(bounds))
        best = None
        for order in permutations(bounds):
            renaming = {index: name for (index, _), name in zip(order, names, strict=True)}
            candidate = Tuple(term, *(limit for _, limit in order)).xreplace(renaming)
            if best is None or candidate.compare(best) < 0:
                best = candidate
        return Prefix(level, *best)  # type: ignore[misc]


def _offset(term: Expr, index: Symbol, inner: Sequence[Symbol]) -> Expr:
    """M, where the index is only used as in n[i, M + j]. The sum is then shifted to run over the columns themselves."""
    parts = list(nodes(term))
    bound = [index, *inner, *(each for part in parts if isinstance(part, Sum) for each in part.variables)]
    offsets = {at - index for part in parts if isinstance(part, Indexed) for at in part.indices if at.has(index)}
    return offsets.pop() if len(offsets) == 1 and not next(iter(offsets)).has(*bound) else S.Zero


def require_forward_ranges(node: Expr, setting: Setting, ranges: tuple[Range, ...] = ()) -> None:
    """A range that runs backwards has no terms, but a difference of prefix sums counts them negative, as SymPy does."""
    for each in outermost_sums(node):
        within = ranges
        for index, *limits in reversed(each.limits):
            low, high = (limit.xreplace(setting.given) for limit in limits)
            if setting.facts.never_negative(high - low + 1, (*within, *setting.free)):
                within = ((index, low, high), *within)
            elif not isinstance(index, SignedIndex):
                raise Undecided
        require_forward_ranges(each.function, setting, within)


def doubtful_divisors(node: Expr, setting: Setting, ranges: tuple[Range, ...] = ()) -> Iterator[Expr]:
    """The divisors, such as j − 2, that may be zero in some term of a sum. Each is given at the ends of its ranges."""
    for each in outermost_sums(node):
        within = (*(limits.xreplace(setting.given) for limits in each.limits), *ranges)
        indices = [index for index, _, _ in each.limits]
        for part in nodes(each.function):
            if part.is_Pow and part.exp < 0 and part.base.has(*indices) and not part.base.has(Indexed, Sum):
                divisor = part.base.xreplace(setting.given)
                known = (*within, *setting.free)
                if not any(setting.facts.never_negative(sign * divisor - 1, known) for sign in (1, -1)):
                    yield from at_ends([divisor], within)
        yield from doubtful_divisors(each.function, setting, within)


def at_ends(values: Sequence[Expr], ranges: Sequence[Range]) -> list[Expr]:
    """Each value with each index, innermost first, put at its two limits."""
    for index, *limits in ranges:
        ends = (value.xreplace({index: limit}) for value in values for limit in limits)
        values = list(dict.fromkeys(ends))[:MOST_ENDS]
    return list(values)
