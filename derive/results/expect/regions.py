"""A statistic on a Family, multiplied out over regions of the table that are either the same or apart."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cmp_to_key, reduce
from itertools import pairwise, product

from sympy import Add, Dummy, Expr, Indexed, Integer, Mul, S, Sum, Symbol

from derive.base.errors import InputError, cell_text
from derive.claims.arithmetic import Range
from derive.claims.facts import Facts
from derive.claims.names import OCCUPIED_MEAN
from derive.claims.walk import Definitions
from derive.closed.base import WITHIN_CELLS
from derive.model.family import Family
from derive.results.expect.moments import DIVIDES, TOO_HIGH, not_quadratic

MAX_TERMS = 5_000
_USE_A_DESIGN = "Use a Design, such as Design.symbolic, or narrow the family with `fix`."


@dataclass(frozen=True)
class Term:
    """The sum, over `ranges`, of `weight` times the `means`."""

    weight: Expr
    means: tuple[Indexed, ...] = ()
    ranges: tuple[Range, ...] = ()

    def replaced(self, new: Mapping[Symbol, Expr]) -> "Term":
        """Each index is renamed, merged with another, or set to one level."""
        ranges = dict.fromkeys((new.get(index, index), *limits) for index, *limits in self.ranges)
        kept = tuple(each for each in ranges if isinstance(each[0], Dummy))
        return Term(self.weight.xreplace(new), tuple(mean.xreplace(new) for mean in self.means), kept)

    def times(self, other: "Term") -> "Term":
        other = other.replaced({index: Dummy(index.name) for index, _, _ in other.ranges})
        return Term(self.weight * other.weight, self.means + other.means, self.ranges + other.ranges)


class Regions:
    """`terms` has like terms gathered, and `within` is the multiple of SSW."""

    def __init__(self, family: Family, statistic: Expr, definitions: Definitions) -> None:
        self._family, self._definitions = family, definitions
        self._given = {size: Integer(value) for size, value in family._fixed.items()}
        sizes = [size for size in family._sizes if size not in self._given]
        self._facts = Facts(sizes, family.conditions, family.empty, family.M.xreplace(self._given))
        terms = self._expanded(self._written_out(statistic).xreplace(self._given))
        self.within = Add(*(term.weight for term in terms if term.means == (WITHIN_CELLS,) * 2))
        terms = [term for term in terms if WITHIN_CELLS not in term.means]
        self._cuts = [self._cuts_on(axis, terms) for axis in range(len(family.shape))]
        self.terms = self._gathered(piece for term in terms for piece in self._pieces(term))

    def within_df(self) -> Expr:
        """The number of observations, less that of the occupied cells."""
        family = self._family
        cell = OCCUPIED_MEAN[tuple(Dummy("k") for _ in family.shape)]
        ranges = tuple((at, S.One, cuts[-1]) for at, cuts in zip(cell.indices, self._cuts, strict=True))
        pieces = list(self._pieces(Term(family.n if family._equal else family.n[cell.indices], (cell,), ranges)))
        return Add(*(added_up(piece.weight, piece.ranges) - added_up(S.One, piece.ranges) for piece in pieces))

    def _written_out(self, node: Expr) -> Expr:
        totals = {name: meaning for name, meaning in self._definitions.plain.items() if node.has(name)}
        for total in node.atoms(Indexed):
            if total.base in self._definitions.subscripted:
                parameters, meaning = self._definitions.subscripted[total.base]
                totals[total] = meaning.xreplace(dict(zip(parameters, total.indices, strict=True)))
        return node.xreplace(totals)

    def _expanded(self, node: Expr) -> list[Term]:
        if not node.has(self._family.mean, OCCUPIED_MEAN, WITHIN_CELLS):
            return [Term(node)]
        if node == WITHIN_CELLS or isinstance(node, Indexed):
            return [Term(S.One, (node,) * (2 if node == WITHIN_CELLS else 1))]
        if node.is_Add:
            return [term for part in node.args for term in self._expanded(part)]
        if isinstance(node, Sum):
            fresh = {index: Dummy(index.name) for index in node.variables}
            ranges = tuple((fresh[index], low, high) for index, low, high in node.limits)
            terms = self._expanded(node.function.xreplace(fresh))
            if any(WITHIN_CELLS in term.means for term in terms):
                raise InputError("SSW is already a sum over the cells. Write it outside the statistic's sums.")
            return [Term(term.weight, term.means, term.ranges + ranges) for term in terms]
        if node.is_Pow and node.exp < 0:
            raise not_quadratic(DIVIDES)
        factors = [node.base] * int(node.exp) if node.is_Pow else node.args
        return reduce(self._times, map(self._expanded, factors))

    def _times(self, one: list[Term], other: list[Term]) -> list[Term]:
        if max(len(term.means) for term in one) + max(len(term.means) for term in other) > 2:
            raise not_quadratic(TOO_HIGH)
        _require_few(len(one) * len(other))
        return [left.times(right) for left in one for right in other]

    def _cuts_on(self, axis: int, terms: Sequence[Term]) -> list[Expr]:
        """The levels after which the empty cells, or one of the statistic's ranges, start or stop."""
        size = self._family.shape[axis].xreplace(self._given)
        count = self._family.M.xreplace(self._given)
        spans = [(S.One, count) if cell[axis].is_Symbol else (cell[axis],) * 2 for cell in self._facts.empty]
        for term in terms:
            limits = {index: (low, high) for index, low, high in term.ranges}
            spans += [limits.get(mean.indices[axis], (mean.indices[axis],) * 2) for mean in term.means]
        if any(limit.has(Dummy) for span in spans for limit in span):
            raise InputError(f"A mean has a shifted subscript, or a sum of means has limits that vary. {_USE_A_DESIGN}")
        if not all(self._facts.never_negative(high - low + 1) for low, high in spans):
            raise InputError(f"A sum of means has a range that can run backwards. {_USE_A_DESIGN}")
        cuts = {S.Zero, size, *(low - 1 for low, _ in spans), *(high for _, high in spans)}
        ordered = sorted(cuts, key=cmp_to_key(self._order))
        if (ordered[0], ordered[-1]) != (0, size):
            raise InputError(f"The statistic goes outside the {size} levels of {self._family.factors[axis]}.")
        return ordered

    def _order(self, one: Expr, other: Expr) -> int:
        for sign in (-1, 1):
            if self._facts.never_negative(sign * (one - other)):
                return sign
        raise InputError(
            f"The statistic cuts the table after level {one} and after level {other}, and which comes first depends "
            f"on the sizes. {_USE_A_DESIGN}"
        )

    def _pieces(self, term: Term) -> Iterator[Term]:
        choices = []
        for index, low, high in term.ranges:
            axes = {axis for mean in term.means for axis, at in enumerate(mean.indices) if at == index}
            if len(axes) > 1 or low.has(Dummy) or high.has(Dummy):
                raise InputError(f"The statistic sums along a diagonal, or over a triangle. {_USE_A_DESIGN}")
            cuts = self._cuts[axes.pop()] if axes else [low - 1, high]
            within = pairwise(cuts[cuts.index(low - 1) : cuts.index(high) + 1])
            choices.append([(index, before + 1, last) for before, last in within])
        _require_few(math.prod(map(len, choices)))
        for ranges in product(*choices):
            piece = Term(term.weight, term.means, ranges)
            piece = piece.replaced({index: low for index, low, high in ranges if low == high})
            empty = [mean for mean in piece.means if self._is_empty(mean, piece.ranges)]
            if any(mean.base != OCCUPIED_MEAN for mean in empty):
                place = cell_text(str(at).lstrip("_") for at in empty[0].indices)
                raise InputError(f"The statistic uses the mean of cell {place}, which can be empty. Use R, C and G.")
            if not empty:
                yield piece

    def _is_empty(self, mean: Indexed, ranges: tuple[Range, ...]) -> bool:
        is_empty = self._facts.is_empty(mean.indices, ranges)
        if is_empty is None:
            raise InputError("The statistic sums across a diagonal of M empty cells. List them, as in Family(empty=…).")
        return is_empty

    def _gathered(self, terms: Iterator[Term]) -> list[Term]:
        """Like terms get the same indices, named by the place where each first stands."""
        names = [Dummy("k") for _ in range(2 * len(self._cuts))]
        weights: dict[tuple[tuple[Indexed, ...], tuple[Range, ...]], list[Expr]] = {}
        for count, term in enumerate(terms):
            _require_few(count)
            limits = {index: (low, high) for index, low, high in term.ranges}
            means = sorted(term.means, key=lambda mean: str([limits.get(at, at) for at in mean.indices]))
            places = [at for mean in means for at in mean.indices]
            new = {at: names[places.index(at)] for at in places if at in limits}
            key = (
                tuple(self._family.mean[mean.indices].xreplace(new) for mean in means),
                tuple((name, *limits[index]) for index, name in new.items()),
            )
            weight = added_up(term.weight, [each for each in term.ranges if each[0] not in new])
            weights.setdefault(key, []).append(weight.xreplace(new))
        return [Term(Add(*own), *key) for key, own in weights.items()]


def added_up(weight: Expr, ranges: Sequence[Range]) -> Expr:
    """The sum, with each factor taken out of every range that it does not depend on."""
    factors, waiting = list(Mul.make_args(weight)), list(ranges)
    while waiting:
        index, low, high = innermost = min(waiting, key=lambda each: sum(factor.has(each[0]) for factor in factors))
        waiting.remove(innermost)
        varying = [factor for factor in factors if factor.has(index)]
        factors = [factor for factor in factors if not factor.has(index)]
        factors.append(Sum(Mul(*varying), innermost) if varying else high - low + 1)
    return Mul(*factors)


def _require_few(terms: int) -> None:
    if terms > MAX_TERMS:
        raise InputError(f"Multiplied out, the statistic has more than {MAX_TERMS:,} kinds of term. {_USE_A_DESIGN}")
