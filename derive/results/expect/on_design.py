"""A quadratic's moments on a Design: its matrix goes to the same traces as any method's sum of squares."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property, reduce
from typing import Any

from flint import fmpq
from sympy import Expr, Symbol

from derive.base.errors import InputError
from derive.claims.walk import Definitions, Indices, Walk
from derive.closed.derivation import WITHIN_CELLS
from derive.closed.statistic import MEAN
from derive.engine.algebra import Vector
from derive.engine.forms import Quadratic, SumOfSquares
from derive.engine.scalars import Scalar
from derive.engine.space import LevelSpace
from derive.engine.squares import Incidence, Mixture, Square
from derive.exact.algebra import ExactAlgebra
from derive.exact.matrices import Row, SparseMatrix, object_vector
from derive.exact.scalars import ZERO, add_all, to_sympy
from derive.model.design import Design
from derive.model.model import Model
from derive.results.expect.moments import DIVIDES, TOO_HIGH, not_quadratic

MAX_FUNCTIONS = 1_000
MAX_WEIGHTS = 200_000

# The key () is the constant, (cell,) one mean, and (one, other) the product of two linear functions of the means.
Polynomial = dict[tuple[int, ...], Scalar]
_SSW = (-1, -1)


class DesignMoments:
    def __init__(self, design: Design, formula: Any, restricted: bool, statistic: Expr, names: Definitions) -> None:
        self.model = Model.of(design, formula, restricted)
        self._algebra = ExactAlgebra(design)
        self._space = space = LevelSpace(self.model, self._algebra)
        expansion = _Expansion(design, names)
        terms = dict(expansion(statistic))
        self._constant, within = terms.pop((), ZERO), terms.pop(_SSW, ZERO)
        self._linear = object_vector([terms.pop((cell,), ZERO) for cell in range(space.cells.size)])
        # Q is LWL', where each column of L is a linear function that the statistic multiplies by another.
        functions = [dict(function) for function in expansion.functions] or [{}]
        rows: list[Row] = [{} for _ in functions]
        for (one, other), weight in terms.items():
            rows[one][other] = rows[other][one] = weight if one == other else weight / 2
        self._functions, self._middle = SparseMatrix(functions, space.cells.size), SparseMatrix(rows, len(rows))
        basis = Mixture(((Incidence((space.cells,), space.ones), self._functions.T),), len(rows))
        square = Square(basis, self._middle)
        self._form = SumOfSquares(space, 1, ((1, Quadratic(space, [(1, square)], lambda kernel: None)),), within)

    @property
    def effects(self) -> Mapping[str, Any]:
        return self.model.effects

    def _total(self, terms: Any) -> Expr:
        return self._algebra.tidy(self._algebra.total(terms))

    def coefficient(self, component: str) -> Expr:
        return self._total(weight * self._form.expectation(kernel) for weight, kernel in self._space.kernels[component])

    def trace(self, one: str, other: str) -> Expr:
        self._algebra.require_variances()
        return self._total(
            weight * other_weight * self._form.covariance(kernel, self._form, other_kernel)
            for weight, kernel in self._space.kernels[one]
            for other_weight, other_kernel in self._space.kernels[other]
        )

    @cached_property
    def _columns(self) -> dict[Symbol, Vector]:
        """The cells in which each fixed parameter appears."""
        columns = {MEAN: self._space.ones}
        for term in self.model.fixed:
            codes = self.model.classes(term).codes
            for place, effect in enumerate(self.effects[term.name].values()):
                columns[effect] = self._algebra.vector((codes == place).astype(int))
        return columns

    @cached_property
    def _images(self) -> dict[Symbol, Vector]:
        """Qx, for each parameter that the quadratic part does not ignore."""
        images = {
            parameter: self._functions.T.dot(self._middle.dot(self._functions.dot(column)))
            for parameter, column in self._columns.items()
        }
        return {parameter: image for parameter, image in images.items() if not all(map(self._algebra.is_zero, image))}

    def _dot(self, one: Vector, other: Vector) -> Expr:
        return self._total(one * other)

    def fixed_part(self) -> Expr:
        linear = [self._dot(self._linear, column) * parameter for parameter, column in self._columns.items()]
        quadratic = [
            self._dot(self._columns[one], image) * (one * other)
            for one in self._images
            for other, image in self._images.items()
        ]
        return to_sympy(add_all([self._constant, *linear, *quadratic]))

    def gradient_variance(self, component: str) -> Expr:
        gradient = {1: self._linear} | {parameter: 2 * image for parameter, image in self._images.items()}
        terms = []
        for weight, kernel in self._space.kernels[component]:
            totals = {
                part: self._space.square(kernel).basis.apply(self._algebra, own) for part, own in gradient.items()
            }
            for one, own in totals.items():
                weighed = weight * self._space.square(kernel).diagonal * own
                terms += [self._dot(weighed, others) * (one * other) for other, others in totals.items()]
        return to_sympy(add_all(terms))


class _Expansion(Walk):
    """Finds the statistic's products. Whatever is in the counts stays as it was written."""

    def __init__(self, design: Design, definitions: Definitions) -> None:
        super().__init__(definitions)
        self._keys = {mean: (cell,) for cell, mean in enumerate(design.mean.values())} | {WITHIN_CELLS: _SSW}
        self.functions: dict[frozenset[tuple[int, Scalar]], int] = {}
        self._weights = 0

    def number(self, value: Any) -> Polynomial:
        return {(): fmpq(value.numerator, value.denominator)}

    def symbol(self, symbol: Symbol) -> Polynomial:
        return {self._keys[symbol]: fmpq(1)} if symbol in self._keys else {(): symbol}

    def add(self, terms: list[Polynomial]) -> Polynomial:
        return _gathered(pair for term in terms for pair in term.items())

    def multiply(self, factors: list[Polynomial]) -> Polynomial:
        return reduce(self._times, sorted(factors, key=len))

    def power(self, node: Expr, indices: Indices) -> Polynomial:
        base, exponent = self(node.base), int(node.exp)
        if not any(base):
            if not base:
                raise InputError("The statistic divides by zero. Check its divisors.")
            return {(): base[()] ** exponent}
        if exponent < 0:
            raise not_quadratic(DIVIDES)
        return self.multiply([base] * exponent)

    def _times(self, one: Polynomial, other: Polynomial) -> Polynomial:
        if max(map(len, one), default=0) + max(map(len, other), default=0) > 2:
            raise not_quadratic(TOO_HIGH)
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
        return _gathered(terms)

    def _function(self, polynomial: Polynomial) -> int:
        """The number of its linear part among the `functions`."""
        weights = frozenset((key[0], weight) for key, weight in polynomial.items() if key)
        if weights not in self.functions:
            self.functions[weights] = len(self.functions)
            self._weights += len(weights)
            if len(self.functions) > MAX_FUNCTIONS or self._weights > MAX_WEIGHTS:
                raise InputError(
                    f"A statistic may multiply up to {MAX_FUNCTIONS:,} different sums of means, with {MAX_WEIGHTS:,} "
                    "terms in all. Write it in totals, as Σ R²/b − G²/(ab) is, or use a Family."
                )
        return self.functions[weights]


def _gathered(terms: Any) -> Polynomial:
    weights = defaultdict(list)
    for cells, weight in terms:
        weights[cells].append(weight)
    totals = {cells: own[0] if len(own) == 1 else add_all(own) for cells, own in weights.items()}
    return {cells: total for cells, total in totals.items() if total != 0}
