"""E, Var and Cov on a table of one size, from the definitions. This owes nothing to the algebra of sums."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product

from flint import fmpq
from sympy import Expr, Function, Indexed, IndexedBase, Rational, Symbol

from derive.base.errors import InputError
from derive.claims.tables import CELL_SQUARES, COUNT, DATA
from derive.claims.walk import Walk
from derive.closed.indexing import Indexing
from derive.closed.space import ClosedSpace, model_of
from derive.closed.statistic import MEAN
from derive.engine.scalars import Scalar
from derive.exact.scalars import ZERO, add_all
from derive.model.design import Design
from derive.model.family import Family
from derive.model.model import Model
from derive.model.symbols import term_symbols, term_tags
from derive.model.terms import RESIDUAL, Formula
from derive.symbolic.evaluation import Definitions, Indices
from derive.symbolic.nodes import Occupied, Reciprocal
from derive.symbolic.walk import Memo, all_parts, fold

DIVIDES = "it divides by an expression in them"
TOO_HIGH = "it has a term of degree 3 or more, where SSW counts as 2"

# The key () is the constant, (z,) one variable, and (one, other) the product of two linear functions of the variables.
# A pair that starts with WITHIN is a sum of squares within cells.
Polynomial = dict[tuple[int, ...], Scalar]
WITHIN = -1
# A cell's levels from 1, and then any place within it.
Place = tuple[int, ...]
Linear = Mapping[Place, Scalar]


class E(Function):
    """An expectation."""


class Cov(Function):
    """A covariance, under normality."""


class Var(Function):
    """How the covariance of a thing with itself is shown."""


def not_quadratic(cause: str) -> InputError:
    return InputError(
        f"The statistic is not a quadratic in the cell means or the observations: {cause}. "
        "It may have squares, products of two means, single means, and a multiple of SSW."
    )


@dataclass(frozen=True, eq=False)
class Distribution:
    """A model on a design or a family."""

    design: Design | Family
    model: Model

    @classmethod
    def of(cls, design: Design | Family, formula: str | Formula | None, restricted: bool) -> "Distribution":
        if isinstance(design, Design):
            return cls(design, Model.of(design, formula, restricted))
        return cls(design, model_of(design, formula, restricted))

    @cached_property
    def sigma2(self) -> Mapping[str, Symbol]:
        return term_symbols("sigma2", self.model.components, term_tags(self.model.sources), "component")

    @cached_property
    def kernels(self) -> list[tuple[Expr, tuple[int, ...] | None]]:
        """Two observations that agree on these axes have this much covariance. None is for one with itself."""
        if isinstance(self.design, Design):
            found = {t.name: [(Rational(w), f) for w, f in self.model.covariance(t)] for t in self.model.random}
        else:
            kernels = ClosedSpace(Indexing(self.design), self.model).kernels
            found = {
                t.name: [(w, kernel.factors or frozenset()) for w, kernel in kernels[t.name]] for t in self.model.random
            }
        shared = [(self.sigma2[u] * w, self._axes(sorted(factors))) for u in found for w, factors in found[u]]
        return [*shared, (self.sigma2[RESIDUAL], None)]

    def _axes(self, factors: Iterable[str]) -> tuple[int, ...]:
        return tuple(map(self.design.factors.index, factors))

    @cached_property
    def effects(self) -> dict[IndexedBase, tuple[str, tuple[int, ...]]]:
        """On a family, each fixed term's name and axes, by its table of effects."""
        tags = term_tags(self.model.sources)
        return {IndexedBase(f"alpha_{tags[t.name]}"): (t.name, self._axes(t.factors)) for t in self.model.fixed}

    def parameters(self, place: Place) -> list[Expr]:
        """What an observation's expectation is the sum of."""
        if isinstance(self.design, Family):
            return [MEAN, *(base[tuple(place[x] for x in axes)] for base, (_, axes) in self.effects.items())]
        cell = self.design.cell_at(level - 1 for level in place[: len(self.design.factors)])
        return [MEAN, *(self.model.effects[name][tuple(cell[x] for x in axes)] for name, axes in self.effects.values())]


class Expansion(Walk[Polynomial]):
    """Finds a statistic's products, and leaves each linear function that it multiplies by another as it is."""

    def __init__(self, definitions: Definitions) -> None:
        super().__init__(definitions)
        self.functions: dict[frozenset[tuple[int, Scalar]], int] = {}

    @abstractmethod
    def spend(self, weights: int, is_new_function: bool = False) -> None:
        """It may refuse to go on."""

    def number(self, value: Expr | int) -> Polynomial:
        return {(): fmpq(value.numerator, value.denominator)}

    def add(self, terms: list[Polynomial]) -> Polynomial:
        self.spend(sum(map(len, terms)))
        return gathered(pair for term in terms for pair in term.items())

    def multiply(self, factors: list[Polynomial]) -> Polynomial:
        return reduce(self._times, sorted(factors, key=len))

    def power(self, node: Expr, indices: Indices) -> Polynomial:
        base, exponent = self(node.base, indices), int(node.exp)
        if not any(base):
            if not base and exponent < 0:
                raise ZeroDivisionError
            return base and {(): base[()] ** exponent}
        if exponent < 0:
            raise not_quadratic(DIVIDES)
        return self.multiply([base] * exponent)

    def _times(self, one: Polynomial, other: Polynomial) -> Polynomial:
        if max(map(len, one), default=0) + max(map(len, other), default=0) > 2:
            raise not_quadratic(TOO_HIGH)
        self.spend(len(one) + len(other))
        terms = [
            (key, weight * constant)
            for factor, constant in ((one, other.get(())), (other, one.get(())))
            if constant is not None
            for key, weight in factor.items()
            if key
        ]
        if () in one and () in other:
            terms.append(((), one[()] * other[()]))
        if any(one) and any(other):
            terms.append((tuple(sorted(map(self._function, (one, other)))), fmpq(1)))
        return gathered(terms)

    def _function(self, polynomial: Polynomial) -> int:
        """The number of its linear part among the `functions`."""
        weights = frozenset((key[0], weight) for key, weight in polynomial.items() if key)
        if weights not in self.functions:
            self.functions[weights] = len(self.functions)
            self.spend(len(weights), is_new_function=True)
        return self.functions[weights]


def gathered(terms: Iterable[tuple[Hashable, Scalar]]) -> dict:
    weights = defaultdict(list)
    for key, weight in terms:
        weights[key].append(weight)
    totals = {key: own[0] if len(own) == 1 else add_all(own) for key, own in weights.items()}
    return {key: total for key, total in totals.items() if total != 0}


class ClaimMoments(Expansion):
    """The `outer` walk works out whatever holds no data, in rationals or in SymPy."""

    def __init__(self, distribution: Distribution, outer: Walk, spend: Callable[[int], None]) -> None:
        super().__init__(Definitions())
        self._distribution, self._outer, self._spend = distribution, outer, spend
        self._has_data: Memo = {}
        self._variables: list[Place] = []
        self._numbers: dict[Place, int] = {}

    def spend(self, weights: int, is_new_function: bool = False) -> None:
        self._spend(weights)

    def scalar(self, node: Expr, indices: Indices) -> Scalar:
        return add_all([self._outer(node, indices)])

    def _count(self, cell: Place) -> Scalar:
        return add_all([self._outer.cell(COUNT, cell)])

    def rational(self, node: Expr, indices: Indices) -> fmpq:
        if _holds_data(node, self._has_data):
            raise not_quadratic(DIVIDES)
        return self._outer.rational(node, indices)

    def subscript(self, node: Expr, indices: Indices) -> int:
        if node not in indices and _holds_data(node, self._has_data):
            raise not_quadratic("it has one in a subscript or a limit")
        return int(self._outer.subscript(node, indices))

    def visit(self, node: Expr, indices: Indices) -> Polynomial:
        if not _holds_data(node, self._has_data):
            return {(): value} if (value := self.scalar(node, indices)) != 0 else {}
        if isinstance(node, Occupied | Reciprocal):
            raise not_quadratic(DIVIDES)
        return super().visit(node, indices)

    def cell(self, base: IndexedBase, subscripts: Place) -> Polynomial:
        """A cell's mean or its sum of squares, or an observation. Looking it up refuses one that is not there."""
        self._outer.cell(base, subscripts)
        if self._count(subscripts[: len(self._distribution.design.factors)]) == 0:
            return {}
        if subscripts not in self._numbers:
            self._numbers[subscripts] = len(self._variables)
            self._variables.append(subscripts)
        return {(*[WITHIN] * (base == CELL_SQUARES), self._numbers[subscripts]): fmpq(1)}

    def moment(self, node: E | Cov, indices: Indices) -> Scalar:
        parts = [self._parts(self(argument, indices)) for argument in node.args]
        return self._expectation(*parts[0]) if isinstance(node, E) else self._covariance(*parts)

    def _parts(self, polynomial: Polynomial) -> "_Parts":
        places = self._variables
        functions = [{places[z]: weight for z, weight in function} for function in self.functions]
        pairs = {key: weight for key, weight in polynomial.items() if len(key) == 2}
        return (
            polynomial.get((), ZERO),
            {places[key[0]]: weight for key, weight in polynomial.items() if len(key) == 1},
            [(weight, functions[f], functions[g]) for (f, g), weight in pairs.items() if f != WITHIN],
            {places[z]: weight for (f, z), weight in pairs.items() if f == WITHIN},
        )

    def _by_class(self, linear: Linear, axes: tuple[int, ...] | None) -> dict[Place, Scalar]:
        self.spend(len(linear))
        return gathered((_class(place, axes), weight) for place, weight in linear.items())

    def _share(self, place: Place, axes: tuple[int, ...] | None) -> Scalar:
        """A cell's mean has the residual variance over its count."""
        is_mean = axes is None and len(place) == len(self._distribution.design.factors)
        return 1 / self._count(place) if is_mean else fmpq(1)

    def _mean(self, linear: Linear) -> Scalar:
        self.spend(len(linear))
        weights = gathered((p, weight) for at, weight in linear.items() for p in self._distribution.parameters(at))
        return add_all([self.scalar(parameter, {}) * weight for parameter, weight in weights.items()])

    def _between(self, products: Iterable[tuple[Scalar, Linear, Linear]]) -> Scalar:
        """A weighted sum of the covariances of pairs of linear functions."""
        products, totals = list(products), []
        for variance, axes in self._distribution.kernels:
            terms = []
            for weight, one, other in products:
                left, right = self._by_class(one, axes), self._by_class(other, axes)
                terms.append(weight * add_all([left[c] * right[c] * self._share(c, axes) for c in left if c in right]))
            totals.append(self.scalar(variance, {}) * add_all(terms))
        return add_all(totals)

    def _within(self, weights: Linear) -> Scalar:
        return add_all([weight * (self._count(cell) - 1) for cell, weight in weights.items()])

    def _expectation(self, constant: Scalar, linear: Linear, products: "_Products", within: Linear) -> Scalar:
        fixed = [weight * self._mean(one) * self._mean(other) for weight, one, other in products]
        residual = self.scalar(self._distribution.sigma2[RESIDUAL], {}) * self._within(within)
        return add_all([constant, self._mean(linear), *fixed, self._between(products), residual])

    def _covariance(self, one: "_Parts", other: "_Parts") -> Scalar:
        """g′Vg₂ + 2·tr(QVQ₂V), where g is the gradient at the expectation."""
        kernels, residual = self._distribution.kernels, self.scalar(self._distribution.sigma2[RESIDUAL], {})
        within = {cell: weight * other[3][cell] for cell, weight in one[3].items() if cell in other[3]}
        terms = [self._between([(fmpq(1), self._gradient(one), self._gradient(other))])]
        terms.append(2 * residual**2 * self._within(within))
        matrices = self._entries(one[2]), self._entries(other[2])
        for (variance, rows), (other_variance, columns) in product(kernels, kernels) if all(matrices) else ():
            self.spend(sum(map(len, matrices)))
            left, right = (
                gathered(((_class(p, rows), _class(q, columns)), weight) for (p, q), weight in matrix.items())
                for matrix in matrices
            )
            shared = (pair for pair in left if pair in right)
            trace = [left[p, q] * right[p, q] * self._share(p, rows) * self._share(q, columns) for p, q in shared]
            terms.append(2 * self.scalar(variance, {}) * self.scalar(other_variance, {}) * add_all(trace))
        return add_all(terms)

    def _gradient(self, parts: "_Parts") -> Linear:
        terms = list(parts[1].items())
        for weight, one, other in parts[2]:
            for function, scale in ((one, weight * self._mean(other)), (other, weight * self._mean(one))):
                terms += [(place, scale * own) for place, own in function.items() if scale != 0]
        return gathered(terms)

    def _entries(self, products: "_Products") -> dict[tuple[Place, Place], Scalar]:
        self.spend(sum(len(one) * len(other) for _, one, other in products))
        entries = gathered(((p, q), w * x * y / 2) for w, f, g in products for p, x in f.items() for q, y in g.items())
        return gathered((pair, entry) for (p, q), entry in entries.items() for pair in ((p, q), (q, p)))


_Products = list[tuple[Scalar, Linear, Linear]]
# A constant, a linear part, weighted products of linear functions, and the weights of the cells' sums of squares.
_Parts = tuple[Scalar, Linear, _Products, Linear]


def _class(place: Place, axes: tuple[int, ...] | None) -> Place:
    return place if axes is None else tuple(place[axis] for axis in axes)


def _holds_data(root: Expr, memo: Memo) -> bool:
    def holds(node: Expr, parts: list[bool]) -> bool:
        return not isinstance(node, E | Cov) and (any(parts) or (isinstance(node, Indexed) and node.base in DATA))

    return memo[id(root)][1] if id(root) in memo else fold(root, holds, memo, all_parts)
