"""A table of expected mean squares from the traces of N × N matrices."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any

import numpy as np

from derive.base.errors import InputError
from derive.base.remedies import call
from derive.engine.derivation import Derivation, Polynomial
from derive.engine.equations import EstimatingEquations, gaps
from derive.engine.recipe import Method
from derive.engine.space import LevelSpace
from derive.model.model import Model
from derive.model.symbols import Effects, indexed_symbol
from derive.model.terms import RESIDUAL
from numeric.dense import squares
from numeric.dense.equations import LeastSquares
from numeric.dense.projectors import TOLERANCE, Matrix, incidence
from numeric.dense.unweighted import Unweighted
from numeric.floats.algebra import FloatAlgebra

if TYPE_CHECKING:
    from sympy import Expr

MAX_FORM_SYMBOLS = 200

_SQUARES = {
    method.__name__: method
    for method in (squares.type1, squares.type2, squares.type3, squares.henderson1, squares.henderson2, squares.koch)
}
_UNWEIGHTED = ("unweighted", "unweighted-approx", "unweighted-scaled")


class _Floats:
    nan = math.nan

    def total(self, terms: Iterable[float]) -> float:
        parts = list(terms)
        return _trace(np.array(parts), np.ones(len(parts)))

    def is_zero(self, value: float) -> bool:
        return value == 0

    def tidy(self, value: float) -> float:
        return float(value)

    def expression(self, value: float) -> float:
        return value


class DenseTraces(Derivation):
    """`matrices[source]` is G, for MS = y'Gy, and V is the sum of σ² times each of the `covariances`.

    The observations are in the order of the design's cells. A source with no df has no G.
    """

    scalars = _Floats()

    def __init__(self, model: Model, definition: Method) -> None:
        method = definition.name
        if method not in (*_SQUARES, *_UNWEIGHTED):
            raise InputError(
                f"The check has no N × N definition of {method}. For its table, use {call('numeric_ems')}."
            )
        self.model, self.design, self.formula, self.method = model, model.design, model.formula, method
        self.sources, self.components = model.sources, model.components
        self.has_tests = method not in ("henderson1", "henderson2", "koch")
        if not self.has_tests:
            # The method's own recipe says which models it takes. None of its forms is used.
            definition.recipe(LevelSpace(model, FloatAlgebra()), definition)
        table = None if method in _SQUARES else Unweighted(model, definition)
        found = table.squares() if table else _SQUARES[method](model)
        self.two_way = table.crossing.two_way if table else None
        self.df = {source: found[source].df for source in self.sources}
        self.matrices = {source: matrix / df for source, (matrix, df) in found.items() if df}
        z = partial(incidence, model.design)
        self.covariances = {term.name: squares.covariance(model, term, z) for term in model.random}
        self.covariances[RESIDUAL] = np.eye(len(z(())))
        self.coefficients = {
            source: {u: _trace(self.matrices[source], v) if df else math.nan for u, v in self.covariances.items()}
            for source, df in self.df.items()
        }
        if table and method != "unweighted":
            working = (table.working_coefficients if method == "unweighted-approx" else table.scaled)(self.covariances)
            self.approximate = self.coefficients | {s: _denoised(row) for s, row in working.items() if self.df[s]}
        self.fixed = {
            source: tuple(t.name for t in model.fixed if df and _involves(self.matrices[source], z(t.factors)))
            for source, df in self.df.items()
        }
        self.notes = ("From the traces of N × N matrices, in floats.", *model.notes, *gaps(self))

    @cached_property
    def equations(self) -> EstimatingEquations:
        return LeastSquares(self)

    def uncorrected(self, factors: frozenset[str] | None) -> Mapping[str, float]:
        z = self.covariances[RESIDUAL] if factors is None else incidence(self.design, factors)
        return {u: _trace(z @ (z / z.sum(axis=0)).T, v) for u, v in self.covariances.items()}

    def ms_covariance(self, one: str, other: str) -> Polynomial:
        return self._covariance(self.matrices[one], self.matrices[other])

    def covariance(self, one: str, other: str) -> Polynomial | None:
        left, right = self.estimator(one), self.estimator(other)
        return None if left is None or right is None else self._covariance(left, right)

    def estimator(self, component: str) -> Matrix | None:
        """P, for the estimator y'Py."""
        weights = self.equations.estimators[component]
        return None if weights is None else np.sum([w * self.matrices[s] for s, w in weights.items()], axis=0)

    def _covariance(self, p: Matrix, q: Matrix) -> Polynomial:
        """2 tr(PVQV), by pairs of components."""
        left, right = ({u: matrix @ v for u, v in self.covariances.items()} for matrix in (p, q))
        pairs = combinations_with_replacement(self.components, 2)
        terms = _denoised({(u, v): (2 if u == v else 4) * float(np.sum(left[u] * right[v].T)) for u, v in pairs})
        return {pair: term for pair, term in terms.items() if term}

    @property
    def weighs_cells(self) -> bool:
        return self.method == "koch"

    def form(self, source: str) -> "Expr":
        from sympy import Symbol

        cells = incidence(self.design, self.design.factors)
        between = self._quadratic(source, cells, list(self.design.mean.values()))
        if not self.df[source] or len(cells) == cells.shape[1]:
            return between
        within = np.eye(len(cells)) - cells @ (cells / cells.sum(axis=0)).T
        if self.weighs_cells:
            weights = cells.T @ (self.matrices[source] * within).sum(axis=1) / np.maximum(cells.sum(axis=0) - 1, 1)
            own = (indexed_symbol("SS", cell, self.design.shape) for cell in self.design.codes.tolist())
            return sum((weight * symbol for weight, symbol in zip(weights.tolist(), own, strict=True)), between)
        return between + _trace(self.matrices[source], within) / np.trace(within) * Symbol("SSW")

    @cached_property
    def effects(self) -> Effects:  # type: ignore[override]
        return self.model.effects

    def q(self, source: str) -> "Expr":
        terms = [term for term in self.model.fixed if term.name in self.fixed[source]]
        x = np.hstack([incidence(self.design, ())[:, :0], *(incidence(self.design, term.factors) for term in terms)])
        return self._quadratic(source, x, [symbol for term in terms for symbol in self.effects[term.name].values()])

    def _quadratic(self, source: str, x: Matrix, symbols: list["Expr"]) -> "Expr":
        """β'X'GXβ."""
        from sympy import Add, nan

        if len(symbols) > MAX_FORM_SYMBOLS:
            raise InputError(f"dense_ems writes out a form in up to {MAX_FORM_SYMBOLS} symbols. Use ems for this one.")
        if not self.df[source]:
            return nan
        weights = x.T @ self.matrices[source] @ x
        weights[np.abs(weights) < TOLERANCE * np.abs(self.matrices[source]).max()] = 0
        rows = (Add(*(w * symbol for w, symbol in zip(row, symbols, strict=True) if w)) for row in weights.tolist())
        return Add(*(symbol * row for symbol, row in zip(symbols, rows, strict=True)))


def _trace(symmetric: Matrix, other: Matrix) -> float:
    """The trace of their product, which is zero where it is only rounding."""
    trace = float(np.sum(symmetric * other))
    return 0.0 if abs(trace) <= 1e-12 * np.linalg.norm(symmetric) * np.linalg.norm(other) else trace


def _denoised(values: dict[Any, float]) -> dict[Any, float]:
    least = 1e-13 * max(map(abs, values.values()))
    return {key: value if abs(value) > least else 0.0 for key, value in values.items()}


def _involves(g: Matrix, z: Matrix) -> bool:
    return bool(np.abs(g @ z).max() > TOLERANCE * np.abs(g).max())
