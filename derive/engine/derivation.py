"""What a table of expected mean squares is made from, whoever works it out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from derive.engine.equations import EstimatingEquations
from derive.engine.expectations import Expectations
from derive.engine.scalars import Scalar
from derive.model.symbols import Effects

if TYPE_CHECKING:
    from sympy import Expr

# A quadratic in the components: each unordered pair (u, v) once, with the coefficient of σ²_u·σ²_v.
Polynomial = dict[tuple[str, str], Scalar]


class Derivation(Expectations, ABC):
    """The moments of one method's mean squares, on one design or family."""

    design: Any
    notes: tuple[str, ...]
    # The row, column and interaction sources, where the table is a two-way one of unweighted means.
    two_way: tuple[str, str, str] | None = None

    @abstractmethod
    def form(self, source: str) -> "Expr":
        """The mean square, as an expression in the cell means and the symbol SSW, the SS within cells."""

    @abstractmethod
    def q(self, source: str) -> "Expr":
        """The fixed part of E(MS), as an expression in `effects`."""

    @abstractmethod
    def ms_covariance(self, one: str, other: str) -> Polynomial:
        """The covariance of two mean squares that have no fixed part, under normality."""

    def uncorrected(self, factors: frozenset[str] | None) -> Mapping[str, Scalar]:
        """Each component's coefficient in E(Σ total²/count) over these factors' classes, or in E(Σy²) for None."""
        raise NotImplementedError

    @property
    def effects(self) -> Effects:
        """The symbols for each fixed term's effects, by cell."""
        return {}

    @property
    def origin(self) -> "Derivation":
        """The derivation as it was before any values were put in."""
        return self

    @property
    def weighs_cells(self) -> bool:
        """Whether the forms need each cell's own sum of squares, and not just their total."""
        return False

    @cached_property
    def equations(self) -> EstimatingEquations:
        """The estimators and the tests' denominators, as weights on the mean squares."""
        return EstimatingEquations(self)

    def bias(self, component: str) -> dict[str, Scalar] | None:
        """The coefficient of each component in an estimator's bias, or None where there is no estimator."""
        weights, scalars = self.equations.estimators[component], self.scalars
        if weights is None or self.approximate is None:
            return None if weights is None else {}
        terms = {u: [w * self.coefficients[source][u] for source, w in weights.items()] for u in self.components}
        return {u: scalars.tidy(scalars.total([*parts, -int(u == component)])) for u, parts in terms.items()}

    def covariance(self, one: str, other: str) -> Polynomial | None:
        """The covariance of two components' estimators, or None where one of them does not exist."""
        left, right = self.equations.estimators[one], self.equations.estimators[other]
        if left is None or right is None:
            return None
        terms: dict[tuple[str, str], list[Scalar]] = {}
        for source, weight in left.items():
            for other_source, other_weight in right.items():
                for pair, coefficient in self.ms_covariance(source, other_source).items():
                    terms.setdefault(pair, []).append(weight * other_weight * coefficient)
        return {pair: self.scalars.tidy(self.scalars.total(parts)) for pair, parts in terms.items()}
