"""The working behind a table's expected mean squares, its coefficients, and the variances of its estimators."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import cast

from sympy import Add, Expr, S, Symbol, nan

from derive.base.errors import InputError
from derive.base.remedies import call
from derive.closed.derivation import ClosedDerivation, at_sizes
from derive.engine.derivation import Derivation
from derive.engine.moments import FormMoments
from derive.engine.scalars import Scalar
from derive.model.design import Design
from derive.model.entries import Entries
from derive.model.model import Model
from derive.model.symbols import Symbols, term_tags
from derive.results.explain.on_design import parted_on_design, require_few_cells
from derive.results.explain.on_family import parted_on_family
from derive.results.explain.page import Cov, E, Explanation, Var, WorkingLine
from derive.results.explain.pieces import expectation_steps

_APPROXIMATE = "These are the true expectations. The method's table has working values in place of some coefficients."


class Working:
    """`table` is the one that the `derivation` is shown as."""

    def __init__(self, derivation: Derivation, table: Entries, symbols: Symbols) -> None:
        self._derivation, self._table, self._symbols = derivation, table, symbols
        self._written, self._tags = derivation.scalars.expression, term_tags(derivation.sources)
        self._general = derivation.origin
        if any(isinstance(entry, float) for entry in table.values()):
            raise InputError(f"A derivation is exact, and this table is in floats. Make it with {call('ems')}.")

    def of_expectation(self, source: str, coefficient: tuple[str, str] | None = None) -> Explanation:
        """`coefficient` is a name, and the component whose coefficient it ends with."""
        derivation, steps = self._derivation, list(self._expectation_steps(source))
        title = f"The expected mean square of {source}"
        if coefficient:
            name, component = coefficient
            value = self._written(derivation.coefficients[source][component])
            steps.append(WorkingLine(Symbol(name), value, f"the coefficient of σ²_{self._tags[component]} there"))
            title = f"The coefficient {name}"
        notes = [_APPROXIMATE] * bool(derivation.approximate)
        return Explanation(f"{title} ({derivation.method})", steps, self._table, notes)

    def _expectation_steps(self, source: str) -> Iterator[WorkingLine]:
        derivation, design, name = self._derivation, self._table.design, Symbol(f"SS_{self._tags[source]}")
        if not derivation.has_df(source):
            raise InputError(f"{source} has no df in this design, and so no mean square to explain.")
        df, sigma2 = S(self._written(derivation.df[source])), self._symbols.sigma2
        if isinstance(design, Design):
            model = Model.of(design, derivation.formula, cast(FormMoments, self._general).model.restricted)
            require_few_cells(model)
            parted = parted_on_design(model, derivation.form(source) * df, name, sigma2)
        else:
            assert isinstance(self._general, ClosedDerivation)
            parted = parted_on_family(self._general, source, name, self._symbols)
        whole = self._random_part(derivation.coefficients[source])
        whole += derivation.q(source) if derivation.fixed[source] else 0
        for step in expectation_steps(parted, self._symbols.ms[source], df, whole):
            if not isinstance(design, Design):
                step = replace(step, left=step.left and at_sizes(step.left, design), right=at_sizes(step.right, design))
            yield step

    def _random_part(self, coefficients: Mapping[str, Scalar]) -> Expr:
        return Add(*(self._written(value) * self._symbols.sigma2[u] for u, value in coefficients.items()))

    def of_covariance(self, one: str, other: str, of_mean_squares: Entries, of_estimators: Entries) -> Explanation:
        """Of two estimators, or the variance of one. The covariances are the table's own."""
        what = (
            f"variance of the estimator of {one}"
            if one == other
            else f"covariance of the estimators of {one} and {other}"
        )
        return Explanation(
            f"The {what} ({self._derivation.method})",
            list(self._covariance_steps(one, other, of_mean_squares, of_estimators)),
            self._table,
            is_brief=True,
        )

    def of_estimator(self, component: str) -> Explanation:
        title = f"The estimator of {component} ({self._derivation.method})"
        return Explanation(title, list(self._estimator_steps(component)), self._table, is_brief=True)

    def _weights(self, component: str) -> dict[str, Expr]:
        weights = self._derivation.equations.estimators[component]
        if weights is None or nan in weights.values():
            raise InputError(f"These mean squares cannot estimate {component}, so there is no estimator to explain.")
        return {source: S(self._written(weight)) for source, weight in weights.items()}

    def _estimator(self, component: str) -> Symbol:
        return Symbol(f"sigmahat2_{self._tags[component]}")

    def _estimator_steps(self, *components: str) -> Iterator[WorkingLine]:
        derivation, ms = self._derivation, self._symbols.ms
        weights = {component: self._weights(component) for component in components}
        for source in derivation.sources:
            if any(source in own for own in weights.values()):
                yield WorkingLine(E(ms[source]), self._random_part(derivation.coefficients[source]), "from the table")
        working = "its working expectation" if derivation.approximate else "its expectation"
        for component, own in weights.items():
            estimator = Add(*(weight * ms[source] for source, weight in own.items()))
            yield WorkingLine(self._estimator(component), estimator, f"equate each mean square to {working}, and solve")

    def _covariance_steps(
        self, one: str, other: str, of_mean_squares: Entries, of_estimators: Entries
    ) -> Iterator[WorkingLine]:
        derivation, ms = self._derivation, self._symbols.ms
        yield from self._estimator_steps(one, other)
        terms: dict[tuple[str, ...], list[Expr]] = {}
        for (first, weight), (second, other_weight) in product(
            self._weights(one).items(), self._weights(other).items()
        ):
            terms.setdefault(tuple(sorted((first, second), key=derivation.sources.index)), []).append(
                weight * other_weight
            )
        total = []
        for first, second in sorted(terms, key=lambda pair: (pair[0] != pair[1], *map(derivation.sources.index, pair))):
            moment, value = _moment(ms[first], ms[second]), of_mean_squares[first, second]
            if first == second:
                yield WorkingLine(moment, value, "under normality, Var(y′Gy) is 2·tr(GVGV)")
            else:
                yield WorkingLine(
                    moment, value, "Cov(y′Gy, y′Hy) is 2·tr(GVHV)" if value else "GVH is 0, so they are independent"
                )
            total += [Add(*terms[first, second]) * moment] * bool(value)
        yield WorkingLine(
            _moment(self._estimator(one), self._estimator(other)), Add(*total), "it is linear in the mean squares"
        )
        yield WorkingLine(
            None,
            of_estimators[one, other],
            "put these in, and collect each product of components",
        )


def _moment(one: Expr, other: Expr) -> Expr:
    return Var(one) if one == other else Cov(one, other)
