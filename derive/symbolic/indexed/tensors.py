"""Sums of monomials, with weights that are rational in the sizes. One may have free indices, as n_ij/n_i· has."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import groupby, product
from operator import mul

from flint import fmpz_mpoly

from derive.symbolic.indexed.monomials import Array, ConnectedSum, Factor, Index, Monomial, Range, Ring
from derive.symbolic.rational import RationalFunction

# What to put for a power of an array, in the array's own indices; None leaves it.
Rule = Callable[[Array, int], "Tensor | None"]


class Tensor:
    """`terms` gives each monomial a polynomial in the sizes, and all are over one `denominator`.

    Arithmetic is entry by entry: two tensors meet on the free indices that they share.
    """

    def __init__(self, ring: Ring, terms: Iterable[tuple[Monomial, fmpz_mpoly]], denominator: fmpz_mpoly) -> None:
        totals: dict[Monomial, fmpz_mpoly] = {}
        for monomial, weight in terms:
            totals[monomial] = totals[monomial] + weight if monomial in totals else weight
        common = denominator
        for weight in totals.values():
            if common.is_one():
                break
            if not (weight % common).is_zero():
                common = common.gcd(weight)
        if (denominator / common).leading_coefficient() < 0:
            common = -common
        self.ring, self.denominator = ring, denominator / common
        self.terms = {monomial: weight / common for monomial, weight in totals.items() if weight}

    @classmethod
    def constant(cls, ring: Ring, value: object) -> "Tensor":
        """A number, or a rational function of the sizes."""
        weight = ring.field(value)
        return cls(ring, [(Monomial(), weight.numerator)], weight.denominator)

    @classmethod
    def of(cls, ring: Ring, *parts: Monomial, over: Collection[Index] = ()) -> "Tensor":
        """The product of some monomials, which need not be in normal form."""
        scaled = ring.product(parts, over)
        return cls(ring, [scaled[::-1]] if scaled else [], ring.one)._resolved()

    @classmethod
    def entry(cls, ring: Ring, array: Array, power: int = 1) -> "Tensor":
        """A power of an array, in its own indices."""
        cell = tuple(range(len(array.indices)))
        ranges, ties = tuple(index.range for index in array.indices), tuple(zip(array.indices, cell, strict=True))
        return cls.of(ring, Monomial(ranges, ties, (Factor(array, cell, power),)))

    @classmethod
    def within(cls, ring: Ring, levels: Range, *indices: Index) -> "Tensor":
        """1 where these indices are equal and lie among the levels, and 0 elsewhere."""
        return cls.of(ring, Monomial((levels,), tuple((index, 0) for index in indices)))

    @classmethod
    def total(cls, ring: Ring, tensors: Iterable["Tensor"]) -> "Tensor":
        parts = list(tensors)
        common = reduce(lambda lcm, part: lcm * (part.denominator / lcm.gcd(part.denominator)), parts, ring.one)
        scales = ((part, common / part.denominator) for part in parts)
        return cls(ring, ((m, weight * scale) for part, scale in scales for m, weight in part.terms.items()), common)

    def _cast(self, other: object) -> "Tensor":
        return other if isinstance(other, Tensor) else Tensor.constant(self.ring, other)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: object) -> "Tensor":
        return Tensor.total(self.ring, (self, self._cast(other)))

    __radd__ = __add__

    def __neg__(self) -> "Tensor":
        return self * -1

    def __sub__(self, other: object) -> "Tensor":
        return self + self._cast(other) * -1

    def __rsub__(self, other: object) -> "Tensor":
        return -self + other

    def __mul__(self, other: object) -> "Tensor":
        if isinstance(other, Tensor):
            return self.times(other)
        scale = self.ring.field(other)
        terms = ((monomial, weight * scale.numerator) for monomial, weight in self.terms.items())
        return Tensor(self.ring, terms, self.denominator * scale.denominator)

    __rmul__ = __mul__

    def __pow__(self, power: int) -> "Tensor":
        base = self if power >= 0 else self.reciprocal()
        return reduce(mul, [base] * abs(power)) if power else self._cast(1)

    def times(self, other: "Tensor", over: Collection[Index] = ()) -> "Tensor":
        """The product, summed over some free indices."""

        def terms() -> Iterator[tuple[Monomial, fmpz_mpoly]]:
            for monomial, weight in self.terms.items():
                # The weights can be long, so each is multiplied in last.
                totals: dict[Monomial, fmpz_mpoly] = defaultdict(int)
                for partner in other._meeting(monomial):
                    if scaled := self.ring.product((monomial, partner), over):
                        totals[scaled[1]] += other.terms[partner] * scaled[0]
                yield from ((result, total * weight) for result, total in totals.items())

        return Tensor(self.ring, terms(), self.denominator * other.denominator)._resolved()

    def _meeting(self, monomial: Monomial) -> Iterable[Monomial]:
        """The terms that put no free index in another group than this monomial does."""
        clashing: set[Monomial] = set()
        for index, at in monomial.ties:
            if not (levels := monomial.ranges[at]).is_whole:
                clashing.update(*(terms for group, terms in self._by_group[index].items() if group is not levels))
        return (term for term in self.terms if term not in clashing) if clashing else self.terms

    @cached_property
    def _by_group(self) -> dict[Index, dict[Range, set[Monomial]]]:
        groups: dict[Index, dict[Range, set[Monomial]]] = defaultdict(lambda: defaultdict(set))
        for monomial in self.terms:
            for index, at in monomial.ties:
                if not monomial.ranges[at].is_whole:
                    groups[index][monomial.ranges[at]].add(monomial)
        return groups

    def sum(self, over: Collection[Index]) -> "Tensor":
        return self.times(self._cast(1), over)

    def renamed(self, names: Mapping[Index, Index]) -> "Tensor":
        """With other free indices. Giving two the same name takes the diagonal."""
        if all(names.get(index, index) == index for index in self.free):
            return self
        ties = ((m, tuple((names.get(index, index), at) for index, at in m.ties)) for m in self.terms)
        scaled = ((self.ring.product([m._replace(ties=new)]), self.terms[m]) for m, new in ties)
        return Tensor(self.ring, ((s[1], s[0] * weight) for s, weight in scaled if s), self.denominator)._resolved()

    def weights(self) -> Iterator[tuple[Monomial, RationalFunction]]:
        field, one = self.ring.field, self.ring.one
        scale = RationalFunction(field, one, self.denominator)
        return ((monomial, RationalFunction(field, weight, one) * scale) for monomial, weight in self.terms.items())

    @property
    def weight(self) -> RationalFunction | None:
        """Its value, where that is a function of the sizes alone."""
        return dict(self.weights()).get(Monomial(), self.ring.field(0)) if self.terms.keys() <= {Monomial()} else None

    @cached_property
    def free(self) -> tuple[Index, ...]:
        return tuple(sorted({index for monomial in self.terms for index, _ in monomial.ties}))

    @cached_property
    def key(self) -> str:
        """Equal tensors of one ring have equal keys."""
        return f"({sorted((monomial.key, str(weight)) for monomial, weight in self.terms.items())})/{self.denominator}"

    def primitive(self) -> tuple[RationalFunction, "Tensor"]:
        """A weight, and what it multiplies: the same tensor for all multiples of this one."""
        if not self:
            return self.ring.field(0), self
        common = reduce(lambda gcd, weight: gcd.gcd(weight), self.terms.values(), 0 * self.ring.one)
        lead = min(
            self.terms, key=lambda monomial: (len(monomial.factors) or math.inf, len(monomial.key), monomial.key)
        )
        common = -common if (self.terms[lead] / common).leading_coefficient() < 0 else common
        weight = RationalFunction(self.ring.field, common, self.denominator)
        return weight, Tensor(self.ring, ((m, weight / common) for m, weight in self.terms.items()), self.ring.one)

    def holds(self, is_wanted: Callable[[Array], bool]) -> bool:
        """Whether some array in it, or in one of its sums, is of this kind."""
        return any(
            is_wanted(array) or ((inner := _inner(self.ring, array)) is not None and inner.holds(is_wanted))
            for monomial in self.terms
            for array, _, _ in monomial.factors
        )

    def replaced(self, rule: Rule) -> "Tensor":
        """With other values for some arrays, inside its sums too."""

        def inside(array: Array, power: int) -> Tensor | None:
            inner = _inner(self.ring, array)
            if (value := rule(array, power)) is not None or inner is None:
                return value
            changed = inner.replaced(rule)
            return None if changed is inner else changed**power

        return self._replaced(inside)

    def _replaced(self, rule: Rule) -> "Tensor":
        return self.with_factors(lambda m: {f: v for f in m.factors if (v := rule(f.array, f.power)) is not None})

    def with_factors(self, choose: Callable[[Monomial], Mapping[Factor, "Tensor"]]) -> "Tensor":
        """With other values for the factors that are chosen in each monomial. Its own sums are left as they are."""
        kept, changed = [], []
        for monomial, weight in self.terms.items():
            if values := choose(monomial):
                changed.append(self._scaled(self._opened(monomial, values), weight))
            else:
                kept.append((monomial, weight))
        return Tensor.total(self.ring, [Tensor(self.ring, kept, self.denominator), *changed]) if changed else self

    def _scaled(self, tensor: "Tensor", weight: fmpz_mpoly) -> "Tensor":
        terms = ((monomial, inner * weight) for monomial, inner in tensor.terms.items())
        return Tensor(self.ring, terms, tensor.denominator * self.denominator)

    def _opened(self, monomial: Monomial, values: Mapping[Factor, "Tensor"]) -> "Tensor":
        """A monomial with tensors in place of some factors. Its indices are freed, to meet theirs, and summed again."""
        names = {at: _spare(index, at) for factor in values for index, at in _subscripts(factor)}
        ties = (*monomial.ties, *((index, at) for at, index in names.items()))
        others = tuple(factor for factor in monomial.factors if factor not in values)
        parts = [value.renamed({i: names[at] for i, at in _subscripts(f)}) for f, value in values.items()]
        rest = Tensor(self.ring, [(Monomial(monomial.ranges, ties, others), self.ring.one)], self.ring.one)
        return reduce(mul, parts).times(rest, list(names.values()))

    def _resolved(self) -> "Tensor":
        def value(array: Array, power: int) -> Tensor | None:
            if not array.is_known(power):
                return None
            inner = _inner(self.ring, array)
            return as_tensor(array.value(power)) if inner is None else inner**power

        return self._replaced(value)

    def derivative(self, array: Array, at: Sequence[Index]) -> "Tensor":
        """With respect to the array's entry at these indices."""
        ring, parts = self.ring, []
        for monomial, weight in self.terms.items():
            for factor in monomial.factors:
                inner = _inner(ring, factor.array)
                if factor.array is array:
                    deltas = (
                        Tensor.within(ring, new.range, old, new) for old, new in zip(array.indices, at, strict=True)
                    )
                    slope = math.prod(deltas, start=Tensor.entry(ring, array, factor.power - 1))
                elif inner is not None and inner.holds(lambda other: other is array):
                    slope = inner.derivative(array, at) * Tensor.entry(ring, factor.array, factor.power - 1)
                else:
                    continue
                parts.append(self._scaled(self._opened(monomial, {factor: slope}), weight * factor.power))
        return Tensor.total(ring, parts)

    def by_groups(self, is_wanted: Callable[[Monomial], bool] = lambda monomial: True) -> "Tensor":
        """With each summed index of the wanted monomials, and of the sums in them, taken group by group."""

        def split(array: Array, power: int) -> Tensor | None:
            if power < 0 or not isinstance(array, ConnectedSum):
                return None
            inner = as_tensor(_inner(self.ring, array))
            parts = inner._split(is_wanted)
            return None if parts is inner else parts**power

        return self._split(is_wanted)._replaced(split)

    def _split(self, is_wanted: Callable[[Monomial], bool]) -> "Tensor":
        parts = []
        for monomial, weight in self.terms.items():
            summed = monomial.summed if is_wanted(monomial) else ()
            choices = [(at in summed and levels.groups) or (levels,) for at, levels in enumerate(monomial.ranges)]
            scaled = (self.ring.product([monomial._replace(ranges=ranges)]) for ranges in product(*choices))
            is_split = any(monomial.ranges[at].groups for at in summed)
            parts += [(s[1], s[0] * weight) for s in scaled if s] if is_split else [(monomial, weight)]
        return self if dict(parts) == self.terms else Tensor(self.ring, parts, self.denominator)._resolved()

    def blocks(self, indices: Sequence[Index]) -> Iterator["Tensor"]:
        """For each choice of a group for each of these indices, the tensor that is 1 there and 0 elsewhere."""
        for chosen in product(*(index.range.groups or (index.range,) for index in indices)):
            yield Tensor.of(self.ring, Monomial(chosen, tuple(zip(indices, range(len(indices)), strict=True))))

    def reciprocal(self) -> "Tensor":
        """1/x, entry by entry. Where x is known to be zero, as on an empty class, so is this."""
        # A divisor is known by its spelling, so its free indices are numbered afresh.
        by_axis = groupby(sorted(self.free, key=lambda index: index.axis), key=lambda index: index.axis)
        names = {index: index._replace(copy=copy) for _, alike in by_axis for copy, index in enumerate(alike)}
        return self.renamed(names)._reciprocal().renamed({new: old for old, new in names.items()})

    def _reciprocal(self) -> "Tensor":
        ring = self.ring
        if not self:
            raise ZeroDivisionError("the tensor is zero")
        weight, shape = self.primitive()
        if len(self.terms) == 1:
            ((monomial, _),) = self.terms.items()
            summed = monomial.summed
            inner = tuple(factor for factor in monomial.factors if any(at in summed for at in factor.cell))
            outer = tuple(Factor(*factor[:2], -factor.power) for factor in monomial.factors if factor not in inner)
            sums = Tensor.of(ring, *[monomial._replace(factors=inner)] * bool(inner)).primitive()[1]
            ((connected, _),) = sums.terms.items()
            divisor = Tensor.entry(ring, ring.connected_sum(connected), -1) if inner else sums
            rest = monomial._replace(factors=outer, ranges=_unsummed(monomial))
            return Tensor.of(ring, rest) * divisor * weight**-1
        if not self.holds(lambda array: True):
            if (shape * shape).key == shape.key:
                return shape * weight**-1
            pieces = [piece for block in self.blocks(self.free) if (piece := self * block)]
            if all(len(piece.terms) == 1 for piece in pieces):
                return Tensor.total(ring, (piece._reciprocal() for piece in pieces))
        return Tensor.entry(ring, Bracket.around(shape), -1) * weight**-1


class Bracket(Array):
    """A tensor that is not multiplied out, as a divisor or a squared deviation is."""

    def __init__(self, tensor: Tensor, indices: Sequence[Index]) -> None:
        super().__init__(f"[{tensor.key}]", indices)
        self.tensor = tensor

    @classmethod
    def around(cls, tensor: Tensor) -> Array:
        arrays = tensor.ring.arrays
        return arrays.get(tensor.key) or arrays.setdefault(tensor.key, cls(tensor, tensor.free))

    def spelling(self) -> Tensor:
        return self.tensor

    def skips_cells(self, power: int) -> bool:
        return any(not monomial.ranges[at].is_whole for monomial in self.tensor.terms for _, at in monomial.ties)


def as_tensor(value: object) -> Tensor:
    """An array's value or spelling, which the file of monomials cannot name by its type."""
    assert isinstance(value, Tensor)
    return value


def _inner(ring: Ring, array: Array) -> Tensor | None:
    if isinstance(array, ConnectedSum):
        return Tensor(ring, [(array.monomial, ring.one)], ring.one)
    return array.tensor if isinstance(array, Bracket) else None


def _unsummed(monomial: Monomial) -> tuple[Range, ...]:
    """The ranges with a single level for each summed index, which then adds nothing."""
    single = Range("unused", (), 1)
    return tuple(single if at in monomial.summed else levels for at, levels in enumerate(monomial.ranges))


def _subscripts(factor: Factor) -> Iterator[tuple[Index, int]]:
    return zip(factor.array.indices, factor.cell, strict=True)


def _spare(index: Index, number: int) -> Index:
    """Negative copies are never free in a finished tensor."""
    return index._replace(copy=-1 - number)
