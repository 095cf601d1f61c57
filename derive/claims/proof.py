"""Decide whether two expressions are equal, and write their difference."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

from sympy import Add, Expr, Indexed, Mul, Sum, Symbol, default_sort_key

from derive.claims.algebra import is_zero_in_sums
from derive.claims.forms import Form, Monomial, written
from derive.claims.normal import Normal, require_forward_ranges
from derive.claims.ratios import Ratios, Undecided, factored, vanishes
from derive.claims.spaces import PointSpace
from derive.claims.walk import Walk, written_out
from derive.symbolic.evaluation import Definitions, Indices
from derive.symbolic.factoring import readable
from derive.symbolic.identity import is_operation
from derive.symbolic.rational import RationalFunction
from derive.symbolic.walk import bottom_up, nodes
from derive.symbolic.weights import weights_in

MAX_CLEARED_ATOMS = 100
# A quick proof, or a difference short enough to read, never takes more than this share of the limits on work.
_QUICK = 0.1
# A simplified difference shows the slip, so it is preferred unless it is this many times longer than the bare one.
_LONGEST_SIMPLIFIED = 3


class Equality:
    """A claim beside an entry. `shown` is the entry as it is printed, in the names of the `definitions`."""

    def __init__(self, claim: Expr, entry: Expr, shown: Expr, definitions: Definitions, space: PointSpace) -> None:
        self.claim, self.entry, self.shown = claim, entry, shown
        self._definitions, self._space, self._setting = definitions, space, space.setting
        # What is left of the difference in the normal form, where that is not nothing.
        self._remainder: Form | None = None

    def is_proved(self) -> bool:
        """The cheapest normal form is tried first. The last two are for shifted limits, triangles and Designs."""
        ways = self._is_zero_as_printed, self._is_zero_in_sums, self._is_zero_multiplied_out, self._is_zero_cleared
        for is_zero in ways:
            with suppress(Undecided):
                if is_zero():
                    return True
        return False

    def could_differ(self, sizes: Mapping[Symbol, int]) -> bool:
        """False at sizes that happen to be a root of what the normal form left."""
        if self._remainder is None or not set(self._setting.scalars) <= set(sizes):
            return True
        return not any(vanishes(weight, sizes) for weight in self._remainder.values())

    def _is_zero_as_printed(self) -> bool:
        return self.claim is self.entry or not _Printed(Definitions(), self._setting, _QUICK)(self.claim - self.shown)

    def _is_zero_in_sums(self) -> bool:
        space = self._space
        if space.family is None or space.special or len(self._setting.free) > len(space.demands.free):
            return False
        return is_zero_in_sums(space.family, written_out(self.claim - self.entry, self._definitions), space.demands)

    def _is_zero_multiplied_out(self) -> bool:
        normal = Normal(self._definitions, self._setting)
        form = normal.forms.subtract(normal(self.claim), normal(self.entry))
        self._remainder = form
        self._require_forward_ranges()
        return not form

    def _is_zero_cleared(self) -> bool:
        self._require_forward_ranges()
        return not self._cleared(1)

    def _require_forward_ranges(self) -> None:
        """A derived entry's never run backwards, but the left side of a line is the user's own."""
        for side in (self.claim, *[self.entry] * self._space.demands.is_line):
            require_forward_ranges(side, self._setting)

    def _cleared(self, effort: float) -> RationalFunction:
        cleared = _Cleared(Normal(self._definitions, self._setting, effort), effort, self.claim, self.entry)
        return cleared(self.claim) - cleared(self.entry)

    def difference(self) -> Expr:
        """The claim less the entry, in the shortest form that is found. It may hold the definitions' names."""
        candidates = []
        for way in self._ways():
            with suppress(Undecided):
                candidates.append(way())
        bare = min(self.claim - self.shown, self.claim - self.entry, key=_length)
        best = min(candidates, key=_length, default=bare)
        return best if _length(best) <= _LONGEST_SIMPLIFIED * _length(bare) else bare

    def _ways(self) -> Iterator[Callable[[], Expr]]:
        yield self._as_printed
        yield lambda: self._in_own_terms(self.shown, self.claim)
        yield lambda: self._in_own_terms(self.claim, self.shown)
        if not any(isinstance(part, Sum) for part in nodes(self.entry, self.claim, *self._definitions.plain.values())):
            yield lambda: factored(self._cleared(_QUICK))
            yield lambda: self._in_own_terms(self.entry, self.claim, self.entry)

    def _as_printed(self) -> Expr:
        printed = _Printed(self._long_parts(), self._setting, _QUICK)
        return _by_weight(printed(self.claim - self.shown))

    def _long_parts(self) -> Definitions:
        """The names that only shorten a line, unlike those of totals and other plain sums."""
        plain = self._definitions.plain
        return Definitions({name: part for name, part in plain.items() if not _is_plain_sum(part)})

    def _in_own_terms(self, first: Expr, second: Expr, entry: Expr | None = None) -> Expr:
        """Keep the sums and names of `first`, and write those of `second` in them wherever that can be done."""
        require_forward_ranges(self.claim, self._setting)
        normal = Normal(self._definitions, self._setting, _QUICK)
        forms, printed = normal.forms, _Printed(self._long_parts(), self._setting, forms=normal.forms)
        left = forms.subtract(printed(self.claim), printed(self.shown if entry is None else entry))
        # Gaussian elimination. Each row is a normal form, and the combination of printed monomials that it equals.
        rows: dict[Monomial, tuple[Form, Form]] = {}
        for monomial in dict.fromkeys([*_ordered(printed(first)), *_ordered(printed(second))]):
            row = normal(written(monomial)), {monomial: forms.ratios.one}
            forms.spend(len(rows) // 50)
            for pivot, other in rows.items():
                if weight := row[0].get(pivot):
                    ratio = weight / other[0][pivot]
                    value, combination = (forms.subtract(row[k], forms.scaled(other[k], ratio)) for k in (0, 1))
                    row = value, combination
            if row[0]:
                rows[next(iter(row[0]))] = row
            elif monomial in left:
                left = forms.subtract(left, forms.scaled(row[1], left[monomial]))
        return _by_weight(left)


def _by_weight(form: Form) -> Expr:
    """Terms whose weights differ at most in sign share a bracket."""
    alike: dict[tuple[Expr, ...], list[Expr]] = {}
    for monomial, ratio in form.items():
        sign = 1 if ratio.numerator.leading_coefficient() > 0 else -1
        alike.setdefault(_readable(factored(ratio * sign)), []).append(sign * written(monomial))
    return Add(*(Mul(*weight, Add(*terms)) for weight, terms in alike.items()))


def _readable(weight: Expr) -> tuple[Expr, ...]:
    """Its factors, written as a family's own weights are where it holds only sizes."""
    sizes = (symbol for symbol in weight.atoms(Symbol) if len(symbol.name) == 1)
    in_sizes = weights_in(tuple(sorted(sizes, key=str))).of(weight)
    return Mul.make_args(weight) if in_sizes is None else readable(in_sizes)


def _length(expression: Expr) -> int:
    return sum(len(node.args) for node in nodes(expression))


def _is_plain_sum(part: Expr) -> bool:
    return all(isinstance(term.as_base_exp()[0], Symbol | Indexed | Sum) for term in Add.make_args(part))


def _ordered(form: Form) -> list[Monomial]:
    return sorted(form, key=lambda monomial: default_sort_key(written(monomial)))


class _Printed(Normal):
    """Multiplies out, but leaves each sum and each defined name as it stands."""

    def visit(self, node: Expr, indices: Indices) -> Form:
        return self.forms.atom(node) if isinstance(node, Sum | Indexed) else super().visit(node, indices)

    def power(self, node: Expr, indices: Indices) -> Form:
        return self.forms.power(self(node.base), int(node.exp))


class _Cleared(Walk[RationalFunction]):
    """One ratio of polynomials in all the atoms. It decides what differs only in how divisors are written."""

    def __init__(self, normal: Normal, effort: float, *roots: Expr) -> None:
        super().__init__(normal.definitions)
        self._normal = normal
        atoms = dict.fromkeys(normal.setting.scalars)
        plain = self.definitions.plain
        for node in bottom_up(
            roots, lambda node: [plain[node]] if node in plain else () if _is_leaf(node) else node.args
        ):
            if _is_leaf(node) and node not in plain:
                atoms |= dict.fromkeys(atom for monomial in normal(node) for atom, _ in monomial)
        if len(atoms) > MAX_CLEARED_ATOMS:
            raise Undecided
        self.ratios = Ratios(atoms, effort)

    def visit(self, node: Expr, indices: Indices) -> RationalFunction:
        if not _is_leaf(node) or node in self.definitions.plain:
            return super().visit(node, indices)
        terms = []
        for monomial, weight in self._normal(node).items():
            powers = [self.ratios.generator(atom) ** power for atom, power in monomial]
            terms.append(self.multiply([self.ratios.widened(weight), *powers]))
        return self.add(terms)

    def is_zero(self, value: RationalFunction) -> bool:
        return False

    def number(self, value: Expr) -> RationalFunction:
        return self.ratios(value)

    def add(self, terms: list[RationalFunction]) -> RationalFunction:
        return sum(terms, self.ratios(0))

    def multiply(self, factors: list[RationalFunction]) -> RationalFunction:
        return math.prod(factors, start=self.ratios.one)

    def power(self, node: Expr, indices: Indices) -> RationalFunction:
        if not (base := self(node.base)) and node.exp < 0:
            raise Undecided
        return base ** int(node.exp)


def _is_leaf(node: Expr) -> bool:
    return not (node.is_Rational or is_operation(node)) or (node.is_Pow and isinstance(node.base, Indexed))
