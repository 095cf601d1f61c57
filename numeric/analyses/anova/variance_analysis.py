"""`anova`, and the result that it returns. Whatever the table itself does not need is worked out on request."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

from derive.base.errors import InputError, listing
from derive.base.frozen import Frozen
from derive.base.lookup import Lookup, by_term
from derive.display.layout import Report, Table
from derive.display.result import Result
from derive.engine.equations import Weights
from derive.engine.recipe import Options
from derive.methods import recipe_for
from derive.model.terms import RESIDUAL, Formula
from derive.results.formulas import Call
from derive.results.table import EmsTable
from numeric.analyses.anova import components
from numeric.analyses.anova import report as layout
from numeric.analyses.cautions.empty_cells import empty_cell_notes
from numeric.data import formula_for, summarise
from numeric.data.cells import CellData
from numeric.floats.analysis import FloatAnalysis, float_analysis
from numeric.inference.ftest import FTest, f_test
from numeric.inference.rounding import sums_of_squares

if TYPE_CHECKING:
    from numeric.inference.contrasts import Contrast, Polynomials
    from numeric.inference.effects import Effects
    from numeric.inference.estimates import Estimate
    from numeric.inference.fixed_effects import FixedEffects
    from numeric.inference.intervals import Intervals
    from numeric.inference.means import LsMeans
    from numeric.inference.pairwise import Pairwise


def anova(
    data: Any,
    formula: str | Formula,
    method: str = "type2",
    *,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> "Anova":
    """The analysis of variance of unbalanced data, with its expected mean squares, tests and variance components.

    `data` is a frame, a dict of columns, a table from `read`, or a `Summary`. `formula` is in lme4's notation, such as
    "gain ~ ration + (1|sire)", and every variable on its right is a factor. `method` is "type1", "type2", "type3",
    "henderson1", "unweighted" or "unweighted-approx". The options are those of `ems`.
    """
    parsed = formula_for(data, formula)
    # A slip in the method's name should not wait for a large file to be read.
    recipe_for(method)
    cells = summarise(data, parsed.response, parsed.factors)
    return _analysed(cells, parsed, method, {"restricted": restricted, "cell_means": cell_means, "class_ms": class_ms})


def _analysed(cells: CellData, formula: Formula, method: str, options: Mapping[str, Any]) -> "Anova":
    return Anova(cells, float_analysis(cells.design, formula, method, **options))


class _Ems(EmsTable):
    """`ems[source]` is that source's row, by component."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            return super().__getitem__(key)
        source = self.df.resolve(key)
        return by_term({component: self[source, component] for component in self.components}, "component")


class Anova(Frozen, Result):
    """`df`, `ss` and `ms` are keyed by source; so are `f`, `den_df` and `p`, which have no entry for the residual.

    `components` holds the estimated variance components. What the data cannot give is NaN, and `notes` says why.
    """

    def __init__(self, cells: CellData, analysis: FloatAnalysis) -> None:
        self._cells = cells
        self._analysis = analysis
        self.design = cells.design
        self.formula = str(analysis.formula)
        self.method = analysis.method
        self.sources = analysis.sources
        self.df: Lookup[int] = by_term(analysis.df)
        self.ss = by_term(sums_of_squares(analysis, cells))
        self.ms = by_term({source: self.ss[source] / df if df else math.nan for source, df in self.df.items()})

    @property
    def _options(self) -> dict[str, Any]:
        return {"restricted": self._analysis.space.model.restricted, **asdict(self._analysis._options or Options())}

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the cells and the question, as the engine's working matrices cannot be pickled."""
        return _analysed, (self._cells, self._analysis.formula, self.method, self._options)

    @cached_property
    def ems(self) -> EmsTable:
        """The table that `numeric_ems` gives. Read `ems[source, component]` or `ems[source][component]`."""
        return _Ems(self._analysis).remember(Call(getattr, self, ("ems",)))

    @cached_property
    def denominator(self) -> Lookup[Lookup[float] | None]:
        """What each source is tested against, as weights on the mean squares; None where nothing will serve."""
        denominators = self._analysis.equations.denominators
        return by_term({source: None if own is None else by_term(_tidy(own)) for source, own in denominators.items()})

    @cached_property
    def _tests(self) -> dict[str, FTest]:
        return {
            source: FTest(*map(float, f_test(source, weights, self.ms, self.df)))
            for source, weights in self.denominator.items()
        }

    @cached_property
    def f(self) -> Lookup[float]:
        """Each source's mean square over its denominator."""
        return by_term({source: test.f for source, test in self._tests.items()}, "tested source")

    @cached_property
    def den_df(self) -> Lookup[float]:
        """The denominator's df: Satterthwaite's, where it combines several mean squares."""
        return by_term({source: test.den_df for source, test in self._tests.items()}, "tested source")

    @cached_property
    def p(self) -> Lookup[float]:
        """The chance of so large an F if the source has no effect."""
        return by_term({source: test.p for source, test in self._tests.items()}, "tested source")

    @cached_property
    def components(self) -> Lookup[float]:
        """The estimate of each variance component. A negative one is kept."""
        return by_term(components.estimates(self._analysis, self.ms), "component")

    @cached_property
    def component_se(self) -> Lookup[float]:
        """The estimates' standard errors: their exact variances under normality, taken at the estimates."""
        return by_term(components.standard_errors(self._analysis, self.components), "component")

    @cached_property
    def shares(self) -> Lookup[float]:
        """Each component's share of their total. A negative estimate counts as zero."""
        return by_term(components.shares(self.components), "component")

    def component_ci(self, level: float = 0.95, method: str = "satterthwaite") -> "Intervals":
        """Confidence limits for each component, by "satterthwaite" or by "mls", the modified large-sample method."""
        from numeric.inference.intervals import Intervals

        return Intervals(self, level, method)

    @cached_property
    def _fixed(self) -> "FixedEffects":
        from numeric.inference.fixed_effects import FixedEffects

        model = self._analysis.space.model
        if not model.restricted:
            return FixedEffects(self)
        return _analysed(self._cells, model.formula, self.method, self._options | {"restricted": False})._fixed

    def lsmeans(self, term: str, level: float = 0.95) -> "LsMeans":
        """The means of a fixed factor, or of several as in "a:b", averaged with equal weights over the others."""
        from numeric.inference.means import LsMeans

        return LsMeans(self._fixed, term, level)

    def effects(self, term: str, constraints: Any = "sum") -> "Effects":
        """A fixed term's constants, with their `covariance` and the `intercept`.

        `constraints` is "sum" (to zero), "weighted" (by the counts), or a list of your own that completes the rank.
        Each is a sum that is set to zero, such as {"sire": [0, 0, 1]} or {"sire": {3: 1}}, or a row of Plackett's B.
        """
        from numeric.inference.effects import Effects

        return Effects(self._fixed, term, constraints)

    @cached_property
    def intercept(self) -> "Estimate":
        """The general mean, where each fixed term's effects sum to zero."""
        from numeric.inference.effects import intercept

        return intercept(self._fixed)

    def pairwise(self, term: str, adjust: str = "tukey", alpha: float = 0.05) -> "Pairwise":
        """All differences of a term's means, adjusted by "tukey", "duncan", "holm", "bonferroni" or "none"."""
        from numeric.inference.pairwise import Pairwise

        return Pairwise(self._fixed, term, adjust, alpha)

    def contrast(self, weights: Mapping[str, Any] | None = None, /, **by_factor: Any) -> "Contrast":
        """The Kronecker product of one vector of weights for each factor named, applied to the least-squares means.

        Write `contrast(sire=[1, -1, 0])`, or for any name, `contrast({"size-average": {"small": 1, "large": -1}})`.
        """
        from numeric.inference.contrasts import contrast

        return contrast(self._fixed, weights, by_factor)

    def polynomials(self, term: str, degree: int | None = None, values: Any = None) -> "Polynomials":
        """Orthogonal polynomial contrasts, up to `degree` in each factor, at the levels' own values or at `values`."""
        from numeric.inference.contrasts import Polynomials

        return Polynomials(self._fixed, term, degree, values)

    def plot_components(self, ax: Any = None) -> Any:
        """Draw the components, with 95% modified large-sample intervals where there are any. Returns the figure."""
        from numeric.inference.intervals import limits
        from numeric.plots.component_plot import plot_components

        bars = {u: (value, *limits(self, u, 0.95, "mls")) for u, value in self.components.items()}
        return plot_components(bars, self.method, 0.95, ax)

    def plot_residuals(self, ax: Any = None) -> Any:
        """Draw what all the terms, fitted by least squares, leave of the observations. Returns the figure."""
        from numeric.plots.residuals import plot_residuals

        cells, space = self._cells, self._analysis.space
        if cells.row_cells is None or cells.row_values is None:
            raise InputError(
                "Residuals need the observations, and only the cells' summaries were kept: the data were a Summary, "
                "a lazy frame or a very large file. Analyse a frame that is in memory."
            )
        fitted = space.fit(space.model.terms).fitted(cells.means)[cells.row_cells]
        return plot_residuals(cells.centre + fitted, cells.row_values - fitted, cells.response, ax)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Assumptions and warnings."""
        empty = empty_cell_notes(self._analysis.space.model, self.method)
        return (*self._cells.notes, *self._analysis.notes, *empty, *self._test_notes(), *self._component_notes())

    def _test_notes(self) -> Iterator[str]:
        untested = [source for source, weights in self.denominator.items() if weights and math.isnan(self.f[source])]
        if not any(self.ss.values()):
            yield f"{self._cells.response} does not vary, so there is nothing to test."
        elif untested:
            has_error = self.ms[RESIDUAL] != 0
            cause = "" if has_error else "The model fits the data exactly, but for rounding. "
            remedy = " Drop a random term whose component is not positive, or get more data." * has_error
            yield f"{cause}There is no test of {listing(untested)}: the denominator is not positive.{remedy}"
        lacking = [source for source, weights in self.denominator.items() if not weights and self.df[source]]
        if lacking and self._analysis.has_tests:
            yield f"There is no test of {listing(lacking)}: no combination of mean squares can be the denominator."
        if any(weights and len(weights) > 1 for weights in self.denominator.values()):
            yield "A test against several mean squares is approximate, and has Satterthwaite's df."
        if inexact := self._inexact_tests():
            yield f"With unequal counts, the p-value for {listing(inexact)} may be only approximate."

    def _inexact_tests(self) -> list[str]:
        """Those against one mean square, in which unequal counts can keep either side from being chi-square."""
        counts = self.design.cell_counts
        if counts.min() == counts.max():
            return []
        return [
            source
            for source, weights in self.denominator.items()
            if weights and len(weights) == 1 and weights != {RESIDUAL: 1} and not math.isnan(self.p[source])
        ]

    def _component_notes(self) -> Iterator[str]:
        if negative := [component for component, value in self.components.items() if value < 0]:
            yield components.negative_note(negative)
        if lacking := [component for component, value in self.components.items() if math.isnan(value)]:
            yield f"These mean squares cannot estimate the variance of {listing(lacking)}."

    def to_dict(self) -> dict[str, Any]:
        """The table, the expected mean squares without their zeros, and the components."""
        ems = {source: {u: c for u, c in self.ems[source].items() if c != 0} for source in self.sources}
        return {
            "formula": self.formula,
            "method": self.method,
            **{name: dict(getattr(self, name)) for name in ("df", "ss", "ms", "f", "den_df", "p")},
            "denominator": {source: weights and dict(weights) for source, weights in self.denominator.items()},
            "ems": ems,
            "components": dict(self.components),
            "shares": dict(self.shares),
            "notes": list(self.notes),
        }

    def _frame(self) -> Table:
        return layout.frame(self)

    def _report(self) -> Report:
        return layout.report(self)


def _tidy(weights: Weights) -> Weights:
    """A weight that is 1 but for rounding is 1, so that an exact test is shown as one."""
    return {
        source: math.copysign(1, w) if math.isclose(abs(w), 1, rel_tol=1e-12) else w for source, w in weights.items()
    }
