"""What happens within a cell: the variance of its mean, and the sum of squares among its classes."""

from functools import cached_property
from typing import Any

from sympy import Add, Dummy, Integer, Sum, Symbol, expand

from derive.engine.recipe import Method
from derive.model.family import Family
from derive.model.terms import RESIDUAL
from derive.symbolic.patterned.sums import CellValue, k, l

_SIZE = Dummy("size")


class PlainCells:
    """Cells that hold observations. `components` vary independently from cell to cell."""

    components: tuple[str, ...] = (RESIDUAL,)

    def __init__(self, family: Family) -> None:
        self.family = family

    def count(self, row: Any, column: Any) -> Any:
        return self.family.n if self.family._equal else self.family.n[row, column]

    def classes(self, row: Any, column: Any) -> Any:
        return Integer(1)

    def mean(self, row: Any, column: Any) -> Any:
        return self.family.mean[row, column]

    def variance(self, component: str) -> CellValue:
        """The component's coefficient in the variance of a cell's mean."""
        return lambda row, column: 1 / self.count(row, column)


class NestedCells(PlainCells):
    """Cells that hold classes.

    The cell mean is Σ w·ȳ over the class means, and their SS is Σ u·(ȳ − cell mean)². The class means are independent,
    with variances d = σ²_S + σ²_e/size. All of w, u and d are polynomials in the class's size and its reciprocal, so
    each moment is a rational function of the cell's power sums Σ sizeᵖ.
    """

    def __init__(self, family: Family, source: str, options: Method) -> None:
        super().__init__(family)
        self.components = (source, RESIDUAL)
        self._power_sums: dict[int, Any] = {}
        share = _SIZE if options.cell_means == "observations" else Integer(1)
        self.w = share / self._total(share)
        self.u = _SIZE if options.class_ms == "weighted" else Integer(1)
        self.d = {source: Integer(1), RESIDUAL: 1 / _SIZE}

    def _total(self, value: Any) -> Any:
        """The sum over a cell's classes."""
        terms = (term.as_coeff_exponent(_SIZE) for term in Add.make_args(expand(value)))
        return Add(*(c * self._power_sums.setdefault(int(p), Dummy(f"m{p}")) for c, p in terms))

    def _in_cell(self, value: Any) -> CellValue:
        def at(row: Any, column: Any) -> Any:
            sums = {symbol: self._over_classes(_SIZE**p, row, column) for p, symbol in self._power_sums.items()}
            return value.xreplace(sums)

        return at

    def _over_classes(self, value: Any, row: Any, column: Any) -> Any:
        index = _class_index(row, column)
        value = value.xreplace({_SIZE: self.family.n if self.family._equal else self.family.n[row, column, index]})
        classes = self.classes(row, column)
        return Sum(value, (index, 1, classes)) if value.has(index) else value * classes

    def count(self, row: Any, column: Any) -> Any:
        return self._over_classes(_SIZE, row, column)

    def classes(self, row: Any, column: Any) -> Any:
        return self.family.s if self.family._equal else self.family.s[row, column]

    def mean(self, row: Any, column: Any) -> Any:
        share, scale = self.w.as_numer_denom()
        own = self.family.mean[row, column, _class_index(row, column)]
        return self._over_classes(share * own, row, column) / self._in_cell(scale)(row, column)

    @cached_property
    def _variances(self) -> dict[str, Any]:
        return {component: self._total(self.w**2 * d) for component, d in self.d.items()}

    def variance(self, component: str) -> CellValue:
        return self._in_cell(self._variances[component])

    def sum_of_squares(self, row: Any, column: Any) -> Any:
        own = self.family.mean[row, column, _class_index(row, column)]
        return self._over_classes(self.u * (own - self.mean(row, column)) ** 2, row, column)

    def _shift(self, component: str) -> Any:
        """The t for which deviations k and l from the cell mean have the covariance δ·d + t_k + t_l."""
        return self._variances[component] / 2 - self.w * self.d[component]

    def expectation(self, component: str) -> CellValue:
        """The component's coefficient in the expectation of one cell's SS."""
        return self._in_cell(self._total(self.u * (self.d[component] + 2 * self._shift(component))))

    def with_itself(self, one: str, other: str) -> CellValue:
        """Half the variance of one cell's SS is the sum of these, times σ²_one·σ²_other, over ordered pairs."""
        u, d, e, t, r, total = self.u, self.d[one], self.d[other], self._shift(one), self._shift(other), self._total
        alone = total(u**2 * (d * e + 2 * d * r + 2 * e * t))
        return self._in_cell(expand(alone + 2 * total(u) * total(u * t * r) + 2 * total(u * t) * total(u * r)))

    def with_mean(self, one: str, other: str) -> CellValue:
        """The same for the covariance of one cell's SS with its squared mean."""
        left, right = (self.w * self.d[component] - self._variances[component] for component in (one, other))
        return self._in_cell(self._total(self.u * left * right))


def _class_index(row: Any, column: Any) -> Any:
    return next(index for index in (k, l, Symbol("m")) if index not in (row, column))
