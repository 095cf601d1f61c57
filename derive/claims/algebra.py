"""Claims about a family in the algebra that derives its closed forms. What is zero there is zero on every table."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from itertools import product

from sympy import Add, Dummy, Expr, Indexed, IndexedBase, Mul, Sum, Symbol

from derive.base.errors import InputError
from derive.claims.moments import Cov, E
from derive.claims.ratios import Ratios, Undecided
from derive.claims.spaces import Demands
from derive.claims.tables import CELL_MEAN, OCCUPIED_MEAN
from derive.claims.triangles import without_triangles
from derive.claims.walk import rewritten
from derive.closed.indexing import Indexing
from derive.closed.reading import HalfInverse, Reading, Table, Unreadable
from derive.closed.space import ClosedSpace
from derive.closed.statistic import CELL_SQUARES, OBSERVATION, ClosedStatistic, observations
from derive.model.family import Family
from derive.symbolic.identity import Evaluator, leaves
from derive.symbolic.indexed.monomials import Array, ConnectedSum, Factor, Index, Monomial, connected_parts
from derive.symbolic.indexed.remainders import by_margins, reduced
from derive.symbolic.indexed.tensors import Bracket, Tensor
from derive.symbolic.nodes import GeneralisedInverse, LevelMatrix, MatrixTrace, Occupied
from derive.symbolic.rational import RationalFunction
from derive.symbolic.walk import unbound

# In products of monomials, with more counted for a new one. This many take about five seconds.
MAX_WORK = 250_000
MAX_ATOMS = 1_500

# Terms, each a weight times powers. What is raised is an atom, or a divisor that is more terms.
_Terms = list[tuple[RationalFunction, list[tuple["Dummy | _Terms", int]]]]


@contextmanager
def _or_undecided() -> Iterator[None]:
    try:
        yield
    except (InputError, ArithmeticError) as error:
        raise Undecided from error


def is_zero_in_sums(family: Family, expression: Expr, demands: Demands) -> bool:
    """Wherever the free indices are in their ranges, and the classes that it needs are occupied."""
    with _or_undecided():
        expression = rewritten(without_triangles(expression, demands.free), partial(_widened, family))
        reading = ClaimReading(family, expression, demands)
        is_zero = (reading.has_traces and reading.is_zero(keeps_traces=True)) or reading.is_zero()
        return is_zero or (bool(demands.free) and reading.is_zero_as_a_whole())


def _widened(family: Family, trace: Expr) -> Expr | None:
    """Books drop the last row and column where rows and columns sum to 0. The trace is the same with them."""
    if not isinstance(trace, MatrixTrace) or [type(each) for each in trace.args] != [GeneralisedInverse, LevelMatrix]:
        return None
    whole = []
    for matrix in (trace.args[0].matrix, trace.args[1]):
        ranges = [(index, first, last + 1) for index, first, last in (*matrix.rows, *matrix.columns)]
        if len(ranges) != 2 or any(first != 1 or last not in family.shape for _, first, last in ranges):
            return None
        for summed, free in (ranges, ranges[::-1]):
            if not is_zero_in_sums(family, Sum(matrix.entry, summed), Demands(free=(free,))):
                return None
        whole.append(LevelMatrix(matrix.entry, ranges[:1], ranges[1:]))
    return MatrixTrace(GeneralisedInverse(whole[0]), whole[1])


def closed_form(family: Family, expression: Expr, demands: Demands) -> Expr:
    """With its moments worked out, and each of its sums as the closed forms write them."""
    with _or_undecided():
        return ClaimReading(family, without_triangles(expression, demands.free), demands).written()


def data_tables(family: Family) -> dict[IndexedBase, Table]:
    cells = range(len(family.factors))
    means: dict[IndexedBase, Table] = dict.fromkeys((CELL_MEAN, OCCUPIED_MEAN), (lambda indexing: indexing.mean, cells))
    return means | {
        CELL_SQUARES: (lambda indexing: indexing.own_squares, cells),
        OBSERVATION: (observations, range(len(cells) + 1)),
    }


class ClaimReading(Reading):
    """It knows the observations, the model's effects, and E and Cov."""

    def __init__(self, family: Family, expression: Expr, demands: Demands) -> None:
        data, self._distribution = data_tables(family), demands.distribution
        for base, (name, axes) in self._distribution.effects.items() if self._distribution else ():
            data[base] = partial(self._effects, name), axes
        needs = [need for need in demands.needs if isinstance(need, Occupied)]
        whole = Add(expression, *needs, evaluate=False)
        super().__init__(family, [Sum(whole, *demands.free[::-1]) if demands.free else expression], data)
        self._work = 0
        self.indexing.ring.spend = self._spend
        self._expression = expression
        self._free, self._where = self.freed(whole, demands.free)
        self._where = math.prod((self(need, self._free) for need in needs if need.has(*self._free)), start=self._where)
        self._atoms: dict[object, Dummy] = {}

    def _effects(self, term: str, _: Indexing) -> Array:
        return self._space.effects[term]

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > MAX_WORK:
            raise Undecided

    @cached_property
    def _space(self) -> ClosedSpace:
        assert self._distribution is not None
        return ClosedSpace(self.indexing, self._distribution.model)

    def _understood(self, node: Expr, bound: Mapping[Symbol, Index]) -> Tensor:
        if not isinstance(node, E | Cov):
            return super()._understood(node, bound)
        parts = (self._tensor(Mul(*powers), bound) * part for powers, part in self._moment(node, bound))
        return Tensor.total(self.indexing.ring, parts)

    def _moment(self, node: E | Cov, bound: Mapping[Symbol, Index]) -> Iterator[tuple[Sequence[Symbol], Tensor]]:
        """Each product of components, and its coefficient."""
        by_observation = node.has(OBSERVATION)
        statistics = {
            part: ClosedStatistic(self._space, self._tensor(part, bound), by_observation) for part in node.args
        }
        if not all(each.is_quadratic for each in statistics.values()) or (by_observation and node.has(CELL_MEAN)):
            raise Unreadable("This is not a quadratic")
        assert self._distribution is not None
        one, other, sigma2 = statistics[node.args[0]], statistics[node.args[-1]], self._distribution.sigma2
        if isinstance(node, E):
            yield (), one.fixed_part()
            yield from (([symbol], one.coefficient(u)) for u, symbol in sigma2.items())
            return
        yield from (([symbol], one.gradient_covariance(u, other)) for u, symbol in sigma2.items())
        for u, v in product(sigma2, repeat=2):
            if u <= v:
                yield [sigma2[u], sigma2[v]], one.trace(u, v, other) * (2 if u == v else 4)

    def written(self) -> Expr:
        subscripts = {index: (symbol, index.range) for symbol, index in self._free.items()}

        def write(tensor: Tensor) -> Expr:
            if tensor.holds(lambda array: isinstance(array, HalfInverse)):
                raise Undecided
            return self.indexing.write(tensor * self._where, subscripts)

        def leaf(node: Expr) -> Expr:
            if isinstance(node, E | Cov):
                parts = self._moment(node.xreplace(self._fixed), self._free)
                return Add(*(Mul(*powers) * write(part) for powers, part in parts))
            return write(self(node, self._free)) if isinstance(node, Sum) else node

        values = {node: leaf(node) for node in leaves(self._expression)}
        plain = Evaluator(lambda node: values.get(node, node))(self._expression)
        return rewritten(plain, lambda node: CELL_MEAN[node.indices] if _is_of(node, OCCUPIED_MEAN) else None)

    @property
    def has_traces(self) -> bool:
        return any(isinstance(node, MatrixTrace) for node in leaves(self._expression))

    def _whole_trace(self, node: MatrixTrace) -> _Terms:
        """A trace as one atom, known by its matrices in any rotation. That is much quicker than multiplying it out."""
        keys, weight = [], self.indexing.ring.field(1)
        for matrix in node.xreplace(self._fixed).args:
            entry, *sides = self._matrix(matrix)
            names = {index: index._replace(copy=copy) for copy, side in enumerate(sides) for index in side}
            if len(set(names.values())) < len(names):
                raise Undecided
            scale, shape = by_margins(entry.renamed(names)).primitive()
            keys.append((shape.key, *(tuple(index.axis for index in side) for side in sides)))
            weight *= scale
        return [(weight, [(self._atom(min((*keys[k:], *keys[:k]) for k in range(len(keys)))), 1)])]

    def is_zero(self, keeps_traces: bool = False) -> bool:
        """Each sum is multiplied out, and the whole is put over one denominator in the sums that are left."""

        def terms_of(node: Expr) -> _Terms:
            if keeps_traces and isinstance(node, MatrixTrace) and not unbound(node) & self._free.keys():
                with suppress(Unreadable):
                    return self._whole_trace(node)
            return self._terms(reduced(self(node, self._free) * self._where))

        terms = {node: terms_of(node) for node in leaves(self._expression)}
        if len(self._atoms) > MAX_ATOMS:
            raise Undecided
        field = Ratios([*self.indexing.ring.field.symbols, *self._atoms.values()], 1)

        def value(part: "Dummy | _Terms") -> RationalFunction:
            if isinstance(part, Dummy):
                return field.generator(part)
            products = (math.prod((value(x) ** p for x, p in powers), start=field.widened(w)) for w, powers in part)
            return sum(products, field(0))

        return not Evaluator(lambda node: field(node) if node.is_Rational else value(terms[node]))(self._expression)

    def is_zero_as_a_whole(self) -> bool:
        """As one tensor. That joins what has the same free indices, such as δ(j, k) and the range of k."""
        return not by_margins(reduced(self(self._expression, self._free) * self._where))

    @cached_property
    def _ones(self) -> set[str]:
        """The keys of what is 1 wherever the claim is made."""
        (monomial, *others) = self._where.terms or [Monomial()]
        return set() if others else {self._alone(monomial, [factor]).key for factor in monomial.factors}

    def _terms(self, tensor: Tensor) -> _Terms:
        return [(weight, list(self._powers(monomial))) for monomial, weight in by_margins(tensor).weights()]

    def _powers(self, monomial: Monomial) -> Iterator[tuple["Dummy | _Terms", int]]:
        ring, tied = self.indexing.ring, [at for _, at in monomial.ties]
        if len(set(tied)) < len(tied) or not all(monomial.ranges[at].is_whole for at in tied):
            yield self._atom(monomial), 1
            return
        summed = set(monomial.summed)
        for part in connected_parts(monomial.factors, summed):
            array, cell, power = part[0]
            if summed.intersection(cell):
                yield self._atom(self._alone(monomial, part).key), 1
            elif isinstance(array, Bracket | ConnectedSum) and set(cell) <= set(tied) and (cell or not _is_sum(array)):
                inner = array.tensor if isinstance(array, Bracket) else Tensor.of(ring, array.monomial)
                names = {at: index for index, at in monomial.ties}
                renaming = {index: names[at] for index, at in zip(array.indices, cell, strict=True)}
                yield self._terms(inner.renamed(renaming) * self._where), power
            elif (key := self._alone(monomial, [Factor(array, cell, 1)]).key) not in self._ones:
                # Where a class may be empty, 1/n is 0 there, and so is no inverse of n.
                occupancy = array.occupancy and self._alone(monomial, [Factor(array.occupancy, cell, 1)])
                is_inverse = power > 0 or not occupancy or occupancy.weight is not None or occupancy.key in self._ones
                yield self._atom((key, is_inverse)), power if is_inverse else -power

    def _alone(self, monomial: Monomial, factors: Sequence[Factor]) -> Tensor:
        used = sorted({at for factor in factors for at in factor.cell})
        ties = tuple((index, used.index(at)) for index, at in monomial.ties if at in used)
        own = tuple(factor._replace(cell=tuple(map(used.index, factor.cell))) for factor in factors)
        return Tensor.of(self.indexing.ring, Monomial(tuple(monomial.ranges[at] for at in used), ties, own))

    def _atom(self, key: object) -> Dummy:
        return self._atoms.setdefault(key, Dummy())


def _is_sum(array: object) -> bool:
    return isinstance(array, ConnectedSum)


def _is_of(node: Expr, base: object) -> bool:
    return isinstance(node, Indexed) and node.base == base
