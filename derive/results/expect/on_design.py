"""A quadratic's moments on a Design: its matrix goes to the same traces as any method's sum of squares."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from flint import fmpq
from sympy import Expr, Symbol

from derive.base.errors import InputError
from derive.claims.moments import WITHIN, Expansion, Polynomial
from derive.closed.derivation import WITHIN_CELLS
from derive.closed.statistic import MEAN
from derive.engine.algebra import Vector
from derive.engine.forms import Quadratic, SumOfSquares
from derive.engine.space import LevelSpace
from derive.engine.squares import Incidence, Mixture, Square
from derive.exact.algebra import ExactAlgebra
from derive.exact.matrices import Row, SparseMatrix, object_vector
from derive.exact.scalars import ZERO, add_all, to_sympy
from derive.model.design import Design
from derive.model.model import Model
from derive.symbolic.evaluation import Definitions

MAX_FUNCTIONS = 1_000
MAX_WEIGHTS = 200_000

_SSW = (WITHIN, WITHIN)


class DesignMoments:
    def __init__(self, design: Design, formula: Any, restricted: bool, statistic: Expr, names: Definitions) -> None:
        self.model = Model.of(design, formula, restricted)
        self._algebra = ExactAlgebra(design)
        self._space = space = LevelSpace(self.model, self._algebra)
        expansion = _Expansion(design, names)
        try:
            terms = dict(expansion(statistic))
        except ZeroDivisionError:
            raise InputError("The statistic divides by zero. Check its divisors.") from None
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


class _Expansion(Expansion):
    """Whatever is in the counts stays as it was written."""

    def __init__(self, design: Design, definitions: Definitions) -> None:
        super().__init__(definitions)
        self._keys = {mean: (cell,) for cell, mean in enumerate(design.mean.values())} | {WITHIN_CELLS: _SSW}
        self._weights = 0

    def symbol(self, symbol: Symbol) -> Polynomial:
        return {self._keys[symbol]: fmpq(1)} if symbol in self._keys else {(): symbol}

    def spend(self, weights: int, is_new_function: bool = False) -> None:
        self._weights += weights * is_new_function
        if len(self.functions) > MAX_FUNCTIONS or self._weights > MAX_WEIGHTS:
            raise InputError(
                f"A statistic may multiply up to {MAX_FUNCTIONS:,} different sums of means, with {MAX_WEIGHTS:,} "
                "terms in all. Write it in totals, as Σ R²/b − G²/(ab) is, or use a Family."
            )
