"""Combine mean squares so that their expectation is a given one. Estimators and tests are both this."""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property

from derive.base.errors import listing
from derive.engine.expectations import Coefficients, Expectations
from derive.engine.scalars import Scalar, Scalars
from derive.model.terms import RESIDUAL

Weights = dict[str, Scalar]


class EstimatingEquations:
    """Weights on the mean squares, by source; None where no combination has the expectation that is needed."""

    def __init__(self, table: Expectations) -> None:
        # A copy that lacks `equations`: a cycle would keep a large design's matrices in memory after their use.
        self.table = copy(table)

    def _span(self, coefficients: Coefficients) -> "_Span":
        table = self.table
        usable = (source for source in table.components if table.has_df(source) and not table.fixed[source])
        return _Span(table.scalars, {source: coefficients[source] for source in usable})

    @cached_property
    def _true_span(self) -> "_Span":
        return self._span(self.table.coefficients)

    @cached_property
    def estimators(self) -> Mapping[str, Weights | None]:
        """For each component, the combination whose expectation is that component alone."""
        approximate = self.table.approximate
        span = self._true_span if approximate is None else self._span(approximate)
        return {component: span.weights({component: 1}) for component in self.table.components}

    @cached_property
    def denominators(self) -> Mapping[str, Weights | None]:
        """For each source but the residual, the combination whose expectation is its own, less its own part."""
        return {source: self._denominator(source) for source in self.table.sources if source != RESIDUAL}

    def _denominator(self, source: str) -> Weights | None:
        table = self.table
        if not table.has_tests or not table.has_df(source):
            return None
        if source in table.components and table.fixed[source]:
            return None
        return self._true_span.weights({u: c for u, c in table.coefficients[source].items() if u != source})


def gaps(table: Expectations) -> Iterator[str]:
    """Notes on the mean squares that cannot be used, and on what to change."""
    for source in table.sources:
        if not table.has_df(source):
            yield _no_df(table, source)
        elif source in table.components and table.fixed[source]:
            terms = listing(table.fixed[source])
            is_sequential = table.method == "type1"
            remedy = f"Write {terms} before the random terms, or use type2" if is_sequential else f"Make {terms} random"
            yield (
                f"The mean square of the random term {source} has a fixed part, from {terms}, so the components and "
                f"tests that depend on it are NaN. {remedy}."
            )


def _no_df(table: Expectations, source: str) -> str:
    if source != RESIDUAL:
        reorder = ", or write it before the terms that contain it" if table.method == "type1" else ""
        return (
            f"{source} has no degrees of freedom on this design, so its mean square, and all that depends on it, "
            f"is NaN. Drop it from the formula{reorder}."
        )
    highest = max(reversed(table.formula.terms), key=lambda term: len(term.factors), default=None)
    remedy = f" Drop {highest.name} from the formula, so that it serves as the residual." if highest else ""
    return (
        "The model leaves no residual degrees of freedom, as with one observation a cell, so the tests and "
        f"components that need the residual mean square are NaN.{remedy}"
    )


class _Span:
    """Rows in echelon form, each with the weights that make it from the original rows.

    Taking the sparsest row first turns the usual triangular table into plain back-substitution,
    which keeps symbolic weights short.
    """

    def __init__(self, scalars: Scalars, rows: Coefficients) -> None:
        self.scalars = scalars
        self.order = list(rows)
        self.pivots: list[tuple[str, Weights, Weights]] = []
        sparse = {source: self._nonzero(row) for source, row in rows.items()}
        last_first = self.order[::-1]
        for source in sorted(last_first, key=lambda source: len(sparse[source])):
            row, weights = self._reduce(sparse[source], {source: 1})
            if row:
                pivot = source if source in row else next(iter(row))
                lead = row.pop(pivot)
                self.pivots.append((pivot, _divided(row, lead), _divided(weights, lead)))

    def weights(self, target: Mapping[str, Scalar]) -> Weights | None:
        left, weights = self._reduce(self._nonzero(target), {})
        if left:
            return None
        return {source: self.scalars.tidy(-weights[source]) for source in self.order if source in weights}

    def _nonzero(self, row: Mapping[str, Scalar]) -> Weights:
        return {key: value for key, value in row.items() if not self.scalars.is_zero(value)}

    def _reduce(self, row: Weights, weights: Weights) -> tuple[Weights, Weights]:
        for pivot, pivot_row, pivot_weights in self.pivots:
            if pivot in row:
                multiple = row.pop(pivot)
                row, weights = self._less(row, multiple, pivot_row), self._less(weights, multiple, pivot_weights)
        return row, weights

    def _less(self, row: Weights, multiple: Scalar, other: Weights) -> Weights:
        changed = {key: self.scalars.total([row.get(key, 0), -multiple * value]) for key, value in other.items()}
        return self._nonzero(row | changed)


def _divided(row: Weights, divisor: Scalar) -> Weights:
    return {key: value / divisor for key, value in row.items()}
