"""Henderson's Method I and type3, on an a × b table with no empty cell and any counts."""

from collections.abc import Callable
from typing import Any

from sympy import Add, FunctionMatrix, Integer, Inverse, KroneckerDelta, Lambda, Sum, Trace, nan

from derive.base.errors import InputError
from derive.base.remedies import A_DESIGN, EQUAL_COUNTS
from derive.closed.base import INDICES, FamilyDerivation
from derive.closed.layout import CELLS, COLUMNS, GRAND, ROWS, Axes, layout_of
from derive.engine.derivation import Polynomial
from derive.model.family import Family
from derive.model.model import Model
from derive.model.terms import RESIDUAL
from derive.symbolic.patterned.gather import gathered
from derive.symbolic.patterned.groups import Group
from derive.symbolic.patterned.sums import i, j, k, l, over


class _Complete(FamilyDerivation):
    def __init__(self, family: Family, model: Model, method: str) -> None:
        super().__init__(family, model, method)
        self.everything = frozenset(range(len(family.factors)))
        self.cell = INDICES[: len(family.factors)]
        self.count = family.n[self.cell]
        self.groups = [Group.of(1, size) for size in (*family.shape, family.s[i, j])]

    def over(self, value: Any, axes: Axes) -> Any:
        return over(value, *((INDICES[axis], self.groups[axis]) for axis in sorted(axes, key=lambda x: (x < 2, x))))

    def total(self, axes: Axes, value: Any = 1) -> Any:
        """The total of count × value in a class of these factors."""
        return self.over(self.count * value, self.everything - axes)

    def ms_covariance(self, one: str, other: str) -> Polynomial:
        raise InputError(
            f"The variances under {self.method} have no closed form here. They have one under unweighted and "
            f"unweighted-approx, and with {EQUAL_COUNTS}. For a table of one size, use {A_DESIGN}."
        )


class Henderson(_Complete):
    """Every form is a signed sum of the T = Σ total²/count of some classifications."""

    def __init__(self, family: Family, model: Model, method: str) -> None:
        super().__init__(family, model, method)
        self.fixed = dict.fromkeys(self.sources, ())
        self.df = {
            s: self._combined(s, lambda axes: self.over(Integer(1), axes), self.total(GRAND)) for s in self.sources
        }
        self.coefficients = {s: {u: self._coefficient(s, u) for u in self.components} for s in self.sources}

    def _combined(self, source: str, uncorrected: Callable[[Axes], Any], every_observation: Any) -> Any:
        own = self.axes.get(source)
        inner = (term for term, axes in self.axes.items() if own is None or axes < own)
        parts = Add(*(self._combined(term, uncorrected, every_observation) for term in inner))
        return gathered((every_observation if own is None else uncorrected(own)) - uncorrected(GRAND) - parts)

    def _coefficient(self, source: str, component: str) -> Any:
        if component == RESIDUAL:
            return Integer(1)
        random, observations = self.axes[component], self.total(GRAND)

        def expected(axes: Axes) -> Any:
            if random <= axes:
                return observations
            return self.over(self.over(self.total(axes | random) ** 2, random - axes) / self.total(axes), axes)

        return self._combined(source, expected, observations) / self.df[source]

    def mean_square(self, source: str, mean: Callable[..., Any], within: Any) -> Any:
        own = mean(*self.cell)
        grand = self.total(GRAND, own) / self.total(GRAND)

        # Taken about the grand mean, so that nothing large cancels in floating point.
        def between(axes: Axes) -> Any:
            deviation = self.total(axes, own) / self.total(axes) - grand
            return self.over(self.total(axes) * deviation**2, axes)

        return self._combined(source, between, within + between(self.everything)) / self.df[source]


class WeightedSquares(_Complete):
    """With no empty cell, type3 is Yates's weighted squares of means.

    A main effect's SS is Σ w·(m − weighted mean of m)², where m is a level's unweighted mean and σ²_e/w its variance.
    """

    def __init__(self, family: Family, model: Model, method: str) -> None:
        super().__init__(family, model, method)
        self.layout = layout_of(family._pattern)
        self.df = {source: self.layout.projector(axes).trace() for source, axes in self.axes.items()}
        self.df[RESIDUAL] = self.total(GRAND) - self.levels(CELLS)
        self.coefficients = {
            source: {RESIDUAL: Integer(1)} | {t.name: self._coefficient(source, t.name) for t in model.random}
            for source in self.sources
        }
        self.fixed = {
            source: tuple(t.name for t in model.fixed if source != RESIDUAL and self.axes[source] <= self.axes[t.name])
            for source in self.sources
        }
        self.notes += (
            "The interaction's mean square needs the inverse of a matrix of order b − 1, and has no form in sums "
            f"alone. Its coefficient is given as a trace; its `form` and `q` are NaN, and need {A_DESIGN}.",
        )

    def _weight(self, axes: Axes) -> Any:
        return self.levels(CELLS - axes) ** 2 / self.over(1 / self.count, CELLS - axes)

    def _coefficient(self, source: str, component: str) -> Any:
        if source == RESIDUAL:
            return Integer(0)
        axes = self.axes[source]
        covariance = self.layout.covariance(self.axes[component], self.centred(self.terms[component]))
        # What the component adds to the variance of a unit contrast of the source's means.
        spread = self.layout.projector(axes).hadamard(covariance).total() / self.df[source] / self.levels(CELLS - axes)
        if spread == 0:
            return spread
        if axes == CELLS:
            return spread * self._left_by_main_effects() / self.df[source]
        inverse = 1 / self.over(1 / self.count, CELLS - axes)
        weights, squares = self.over(inverse, axes), self.over(inverse**2, axes)
        return spread * self.levels(CELLS - axes) ** 2 * (weights - squares / weights) / self.df[source]

    def _left_by_main_effects(self) -> Any:
        """Σ n·(1 − n·h) over the cells, where h is an observation's leverage in the additive fit.

        With the rows absorbed, h = 1/(the row's count) + d'C⁻¹d. Here d is the cell's column indicator less its row's
        shares of the columns, C = Σ n·dd', and the last column is dropped.
        """
        n, (a, b) = self.design.n, self.design.shape
        row = self.total(ROWS)

        def moments(power: int) -> Any:
            own = Sum(n[i, j] ** power, (j, 1, b))
            cross = n[i, k] * n[i, l] * (own / row - n[i, k] ** (power - 1) - n[i, l] ** (power - 1)) / row
            entry = KroneckerDelta(k, l) * Sum(n[i, k] ** power, (i, 1, a)) + Sum(cross, (i, 1, a))
            return FunctionMatrix(b - 1, b - 1, Lambda((k, l), entry.subs({k: k + 1, l: l + 1}, simultaneous=True)))

        absorbed = self.over(self.over(self.count**2, COLUMNS) / row, ROWS)
        return self.total(GRAND) - absorbed - Trace(Inverse(moments(1)) * moments(2))

    def mean_square(self, source: str, mean: Callable[..., Any], within: Any) -> Any:
        if source == RESIDUAL:
            return within / self.df[source]
        axes = self.axes[source]
        if axes == CELLS:
            return nan
        level, weight = gathered(self.over(mean(i, j), CELLS - axes) / self.levels(CELLS - axes)), self._weight(axes)
        centre = self.over(weight * level, axes) / self.over(weight, axes)
        return self.over(weight * (level - centre) ** 2, axes) / self.df[source]
