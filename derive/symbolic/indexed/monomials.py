"""Products of arrays, summed over some of their indices, in a normal form. Equal sums are equal objects, and so cancel.

An index runs over the levels of one factor, or over a group of them. Four rules give the normal form:

1. Indices that must agree are merged. The product is zero where they lie in different groups.
2. A summed index that stands in no array gives its number of levels.
3. One that stands in a single count is summed out: Σ_j n_ij = n_i·.
4. What is left falls into connected sums, and each one's indices get their least numbering.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby, islice, permutations, product
from typing import NamedTuple

from flint import fmpz_mpoly
from sympy import Expr, Indexed, IndexedBase, Symbol

from derive.symbolic.weights import weights_in

# Past this many numberings of alike indices, two equal sums may go unnoticed. They are never wrongly taken as equal.
_MOST_NUMBERINGS = 720


@dataclass(frozen=True, eq=False)
class Range:
    """All the levels of the factor on one `axis`, or a group of levels, whose `axis` is None.

    The levels are given as `runs` (first, last), from 1. Two groups are the same object, or have no level in common,
    and a whole range is the union of its `groups`, if it has any. A nested factor's last level may depend on the
    indices of its `parents`. It is then an IndexedBase, and the range has no `size`.
    """

    key: str
    runs: tuple[tuple[Expr, Expr], ...]
    size: fmpz_mpoly | None
    axis: int | None = None
    groups: tuple["Range", ...] = ()
    parents: tuple[int, ...] = ()

    @property
    def is_whole(self) -> bool:
        return self.axis is not None

    @property
    def is_single(self) -> bool:
        return self.axis is None and self.size == 1

    def __repr__(self) -> str:
        return self.key


class Index(NamedTuple):
    """A free index. `copy` tells two on one axis apart, such as a matrix's row and its column."""

    copy: int
    axis: int
    range: Range


class Array:
    """A table of values, with one subscript for each of its `indices`. Subclasses add what is known of the values."""

    # Whether it is 1 on the occupied classes of its axes and 0 on the others, and whether it is 0 on the others at all.
    is_occupancy = False
    vanishes = False

    def __init__(self, key: str, indices: Sequence[Index] = (), base: IndexedBase | Symbol | None = None) -> None:
        self.key, self.indices, self.base = key, tuple(indices), base

    def __repr__(self) -> str:
        return self.key

    @property
    def occupancy(self) -> "Array | None":
        """What it is to the power 0, or None where that is 1."""
        return None

    def is_zero(self, cell: Sequence[int], ranges: Sequence[Range]) -> bool:
        """Whether it is 0 all over these ranges. `cell` has a place in `ranges` for each subscript."""
        return False

    def apart(self, cell: Sequence[int], ranges: Sequence[Range]) -> tuple[int, int] | None:
        """Two subscripts such that it has no value where they are equal."""
        return None

    def summed(self, place: int) -> "Array | None":
        """Its total over one subscript, where that is an array too."""
        return None

    def is_known(self, power: int) -> bool:
        """Whether this power has a `value` in simpler things, which is then put in its place."""
        return False

    def value(self, power: int) -> object:
        """That value, as a Tensor in the array's own indices."""
        raise NotImplementedError

    def skips_cells(self, power: int) -> bool:
        """Whether a sum of this power is written group by group, so as to leave the empty cells out."""
        return False

    def spelling(self) -> object | None:
        """The Tensor that is written out for it, where it has no `base` of its own."""
        return None

    def written(self, entry: Expr, power: int) -> Expr:
        return entry**power

    def entry(self, subscripts: Sequence[Expr]) -> Expr:
        return Indexed(self.base, *subscripts) if subscripts else self.base


class Factor(NamedTuple):
    """A power of an array's entry. `cell` holds the number of the index in each subscript."""

    array: Array
    cell: tuple[int, ...]
    power: int


class Monomial(NamedTuple):
    """The product of the `factors`, summed over every index that no free Index is tied to.

    Index number k runs over `ranges[k]`. Two free indices that are tied to one number are equal: a Kronecker delta.
    """

    ranges: tuple[Range, ...] = ()
    ties: tuple[tuple[Index, int], ...] = ()
    factors: tuple[Factor, ...] = ()

    @property
    def key(self) -> str:
        return f"{self.ranges}{[(index[:2], at) for index, at in self.ties]}{list(map(tuple, self.factors))}"

    @property
    def summed(self) -> list[int]:
        free = {at for _, at in self.ties}
        return [at for at, levels in enumerate(self.ranges) if at not in free and not levels.is_single]


class ConnectedSum(Array):
    """A sum that does not fall into a product of sums. It is an array so that it can have a power of its own."""

    def __init__(self, monomial: Monomial) -> None:
        super().__init__(f"Σ{monomial.key}", [index for index, _ in monomial.ties])
        self.monomial = monomial

    def is_known(self, power: int) -> bool:
        """A sum with free indices is kept apart only to be divided by."""
        return power > 0 and bool(self.indices)


Scaled = tuple[fmpz_mpoly, Monomial]


class Ring:
    """The monomials over one family's sizes. It remembers the normal forms that it has found."""

    def __init__(self, sizes: Iterable[Symbol]) -> None:
        self.field = weights_in(tuple(sizes))
        self.one = self.field.one
        self.arrays: dict[object, Array] = {}
        self._normal: dict[Monomial, Scaled | None] = {}
        # It is told of the work that is done, and may stop it by raising an error.
        self.spend: Callable[[int], None] = lambda work: None

    def product(self, parts: Sequence[Monomial], over: Collection[Index] = ()) -> Scaled | None:
        """The product, summed over some free indices, as a multiple of a normal form. None is zero."""
        ranges: list[Range] = []
        ties: list[tuple[Index, int]] = []
        factors: list[Factor] = []
        for part in parts:
            shift = len(ranges)
            ranges += part.ranges
            ties += [(index, at + shift) for index, at in part.ties]
            factors += [Factor(array, tuple(at + shift for at in cell), power) for array, cell, power in part.factors]
        self.spend(1)
        merged = _merged(ranges, ties)
        if merged is None:
            return None
        places = {index: merged[at] for index, at in ties}
        kept = sorted(set(merged))
        numbers = [kept.index(at) for at in merged]
        raw = Monomial(
            (*(ranges[at] for at in kept), *(index.range for index in over if index not in places)),
            tuple((index, numbers[at]) for index, at in sorted(places.items()) if index not in over),
            tuple(Factor(array, tuple(numbers[at] for at in cell), power) for array, cell, power in factors),
        )
        if raw not in self._normal:
            self.spend((len(factors) + len(kept)) ** 2 // 4)
            self._normal[raw] = self._normalised(raw)
        return self._normal[raw]

    def connected_sum(self, monomial: Monomial) -> Array:
        return self.arrays.get(monomial) or self.arrays.setdefault(monomial, ConnectedSum(monomial))

    def _normalised(self, raw: Monomial) -> Scaled | None:
        ranges, summed = raw.ranges, set(raw.summed)
        factors = _combined(raw.factors)
        if any(array.is_zero(cell, ranges) for array, cell, _ in factors):
            return None
        while simpler := _summed_out(factors, ranges, summed) or _cancelled(factors, ranges, summed):
            factors, summed = _combined(simpler[0]), summed - simpler[1]
        multiple = self.one
        for at in summed.difference(*(factor.cell for factor in factors)):
            if (size := ranges[at].size) is None:
                raise ArithmeticError("a nested factor's levels were summed apart from its parents")
            multiple = multiple * size
        free = {at for _, at in raw.ties if not ranges[at].is_single}
        kept = []
        for part in connected_parts(factors, summed):
            used = {at for factor in part for at in factor.cell}
            is_constant = used & summed and not used & free and not any(a.is_known(power) for a, _, power in part)
            kept += [Factor(self.connected_sum(_numbered(ranges, (), part)), (), 1)] if is_constant else part
        return multiple, _numbered(ranges, raw.ties, _combined(kept))


def _merged(ranges: list[Range], ties: Sequence[tuple[Index, int]]) -> list[int] | None:
    """For each index number, the one that it is merged into. That one's range is narrowed in place."""
    into = list(range(len(ranges)))
    first: dict[Index, int] = {}
    for index, at in ties:
        one, other = into[first.setdefault(index, at)], into[at]
        if one != other:
            if ranges[one].is_whole:
                ranges[one] = ranges[other]
            elif not ranges[other].is_whole and ranges[other] is not ranges[one]:
                return None
            into = [one if number == other else number for number in into]
    # Two indices that can only be one level are one index.
    singles: dict[Range, int] = {}
    return [singles.setdefault(ranges[at], at) if ranges[at].is_single else at for at in into]


def _combined(factors: Iterable[Factor]) -> list[Factor]:
    """One power of each entry. A class's occupancy is dropped beside whatever is zero unless the class is occupied."""
    powers: Counter[tuple[Array, tuple[int, ...]]] = Counter()
    for array, cell, power in factors:
        powers[array, cell] += power
    combined = set()
    for (array, cell), power in powers.items():
        if power and not array.is_occupancy:
            combined.add(Factor(array, cell, power))
        elif occupancy := array.occupancy:
            combined.add(Factor(occupancy, cell, 1))
    return [factor for factor in combined if not (factor.array.is_occupancy and _is_implied(factor, combined))]


def _is_implied(occupancy: Factor, factors: Iterable[Factor]) -> bool:
    place = set(zip(occupancy.array.indices, occupancy.cell, strict=True))
    return any(
        other != occupancy
        and other.array.vanishes
        and place.issubset(zip(other.array.indices, other.cell, strict=True))
        for other in factors
    )


Simpler = tuple[list[Factor], set[int]] | None


def _summed_out(factors: list[Factor], ranges: Sequence[Range], summed: set[int]) -> Simpler:
    uses = Counter(at for factor in factors for at in factor.cell)
    for factor in factors:
        array, cell, power = factor
        for place, at in enumerate(cell):
            if power == uses[at] == 1 and at in summed and ranges[at].is_whole and (total := array.summed(place)):
                others = [other for other in factors if other != factor]
                return [*others, Factor(total, cell[:place] + cell[place + 1 :], 1)], {at}
    return None


def _cancelled(factors: list[Factor], ranges: Sequence[Range], summed: set[int]) -> Simpler:
    """Find a sum that the product also divides by, as Σ_j 1/n_ij is in a weighted mean's variance."""
    for array, cell, power in factors:
        if power < 0 and cell and isinstance(array, ConnectedSum):
            inner = summed - set(cell)
            whole = [array.indices[cell.index(at)].range if at in cell else levels for at, levels in enumerate(ranges)]
            for part in connected_parts(factors, inner):
                used = {at for factor in part for at in factor.cell}
                ties = tuple(zip(array.indices, cell, strict=True))
                if used <= inner.union(cell) and _numbered(whole, ties, part) == array.monomial:
                    others = [other for other in factors if other not in part]
                    # A nested factor's levels are counted by their occupancy, which the sum's terms may have implied.
                    if any(ranges[at].size is None for at in cell):
                        others += filter(None, (_marginal_occupancy(factor, inner) for factor in part))
                    return [*others, Factor(array, cell, 1)], used & inner
    return None


def _marginal_occupancy(factor: Factor, summed: set[int]) -> Factor | None:
    """The occupancy of the class that is left when these indices are summed over."""
    array, cell = factor.array.occupancy if factor.array.vanishes else None, factor.cell
    for place in reversed(range(len(cell))):
        if array and cell[place] in summed:
            array, cell = array.summed(place), cell[:place] + cell[place + 1 :]
    return Factor(array.occupancy, cell, 1) if array and array.occupancy else None


def connected_parts(factors: Iterable[Factor], summed: set[int]) -> Iterator[list[Factor]]:
    """The factors, in groups that share no summed index."""
    waiting = list(factors)
    while waiting:
        part = [waiting.pop()]
        for factor in part:
            shared = summed.intersection(factor.cell)
            part += [other for other in waiting if not shared.isdisjoint(other.cell)]
            waiting = [other for other in waiting if shared.isdisjoint(other.cell)]
        yield part


def _numbered(ranges: Sequence[Range], ties: Sequence[tuple[Index, int]], factors: Sequence[Factor]) -> Monomial:
    """Free indices are numbered first, and the summed ones so that the factors have their least spelling."""
    used = {at for factor in factors for at in factor.cell}
    tied = Counter(at for _, at in ties)
    ties = [(index, at) for index, at in ties if at in used or tied[at] > 1 or not ranges[at].is_whole]
    free = list(dict.fromkeys(at for _, at in ties))
    roles = {at: (str(free.index(at)) if at in free else ranges[at].key) for at in used}

    def role(at: int) -> tuple[object, ...]:
        stands_in = (factor for factor in factors if at in factor.cell)
        return roles[at], sorted(
            (a.key, power, cell.index(at), [roles[k] for k in cell]) for a, cell, power in stands_in
        )

    alike = [list(group) for _, group in groupby(sorted(used.difference(free), key=role), key=role)]

    def spelt(order: Sequence[int]) -> list[tuple[str, tuple[int, ...], int, int]]:
        return sorted((a.key, tuple(map(order.index, cell)), power, k) for k, (a, cell, power) in enumerate(factors))

    orders = ([*free, *chain(*chosen)] for chosen in islice(product(*map(_orders, alike)), _MOST_NUMBERINGS))
    best = min(orders, key=lambda order: [factor[:3] for factor in spelt(order)])
    return Monomial(
        tuple(ranges[at] for at in best),
        tuple((index, best.index(at)) for index, at in ties),
        tuple(Factor(factors[k].array, cell, power) for _, cell, power, k in spelt(best)),
    )


def _orders(indices: Sequence[int]) -> Iterator[tuple[int, ...]]:
    return islice(permutations(indices), _MOST_NUMBERINGS)
