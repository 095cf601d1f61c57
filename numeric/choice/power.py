"""The true size and power of the F test that anova makes."""

import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from derive.base.errors import InputError, listing
from derive.base.lookup import Lookup, by_term
from derive.base.progress import progress, working
from derive.base.remedies import option
from derive.display.layout import Phrase, Probability, Prose, Report, Subscript, Table, combination
from derive.display.result import Result
from derive.engine.analysis import Analysis
from derive.engine.equations import gaps
from derive.methods import METHODS
from derive.model.model import Model
from derive.model.terms import RESIDUAL, Term
from numeric.choice.inputs import by_cell, method_name, plain
from numeric.choice.sampling import CellForm, Population, batches, chance_work, checked_simulation, require_feasible
from numeric.floats.algebra import CANCELLATION
from numeric.floats.analysis import float_analysis, numeric_design
from numeric.floats.matrix import Floats
from numeric.inference.ftest import f_test
from numeric.mixed.sigma2 import ComponentGrid

# A smaller level would be lost in the twelve decimals of an exact chance.
MIN_ALPHA = 1e-9

_TEST_WORK = 3e4


@dataclass(frozen=True, repr=False, eq=False)
class Power(Result):
    """The chance that the test rejects: `power` as things are given, and `size` without the source's own effect.

    Each is a float, or an array of the grid's shape. Unless they are `exact` they are simulated, with the standard
    errors `power_se` and `size_se`. `denominator` holds the weights on the mean squares.
    """

    source: str
    method: str
    alpha: float
    sigma2: Lookup[float | Floats]
    denominator: Lookup[float]
    exact: bool
    power: float | Floats
    size: float | Floats
    power_se: float | Floats
    size_se: float | Floats
    notes: tuple[str, ...]
    _grid: ComponentGrid = field(kw_only=True)

    def to_dict(self) -> dict[str, object]:
        values = {name: plain(value) for name, value in vars(self).items() if not name.startswith("_")}
        return values | {"notes": list(self.notes)}

    def _report(self) -> Report:
        varying = self._grid.varying
        names = ("size", "power") if self.exact else ("size", "size_se", "power", "power_se")
        columns = [values.tolist() for values in varying.values()]
        columns += [list(map(Probability, np.ravel(getattr(self, name)))) for name in names]
        header = ("source", *(Subscript("σ²", component) for component in varying), *names)
        table = Table(header, tuple((self.source, *row) for row in zip(*columns, strict=True)), 1 + len(varying))
        below = combination((weight, Subscript("MS", source)) for source, weight in self.denominator.items())
        test = Phrase(Subscript("MS", self.source), " is tested against ", below, ".")
        title = f"Size and power at level {self.alpha:g} ({self.method}, {'exact' if self.exact else 'simulated'})"
        return Report(title, (Prose((test, self._grid.setting())), table), self.notes)


@working("Working out the power")
def power(
    design: object,
    sigma2: Mapping[str, Any],
    source: str,
    formula: str | None = None,
    method: str = "type2",
    alpha: float = 0.05,
    means: object = None,
    *,
    replicates: int = 40_000,
    seed: int = 0,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> Power:
    """The true size and power of the test of `source` at level `alpha`, when the components are `sigma2`.

    `sigma2` maps every component to a number, or to an array: arrays broadcast to a grid.
    A fixed source needs its true `means`: a table or a mapping, over its own levels or over the design's cells.
    The answer is exact where the denominator is one mean square. Otherwise it is simulated, on `replicates` data
    sets drawn from `seed`.
    """
    if not isinstance(alpha, numbers.Real) or not MIN_ALPHA <= float(alpha) < 1:
        raise InputError(
            f"{option('alpha')} is the test's level, such as 0.05: from {MIN_ALPHA:g} to below 1, not {alpha!r}."
        )
    replicates, seed = checked_simulation(replicates, seed)
    model = Model.of(numeric_design(design), formula)
    grid = ComponentGrid.of(sigma2, model.components)
    term = by_term({term.name: term for term in model.terms}, "source to test called")[source]
    require_feasible(model, "Power", 2 * len(grid.points) * chance_work(model), "Use a smaller grid.")
    options: dict[str, Any] = {"restricted": restricted, "cell_means": cell_means, "class_ms": class_ms}
    analysis = float_analysis(model.design, model.formula, method_name(method, METHODS), **options)
    test = _Test(analysis, term.name, float(alpha), replicates, seed)
    expected = None if means is None else _expected(model, term, means)

    null = grid.points * [component != term.name for component in model.components]
    distinct, places = np.unique(null, axis=0, return_inverse=True)
    test.require_feasible(len(distinct) + len(grid.points))
    size = test.rejections(distinct, None)[places.ravel()]
    has_power = term.random or expected is not None
    chance = test.rejections(grid.points, expected) if has_power else np.full(len(size), np.nan)
    errors = [grid.shaped(0 * p if test.is_exact else np.sqrt(p * (1 - p) / replicates)) for p in (chance, size)]
    return Power(
        term.name,
        method,
        float(alpha),
        grid.keyed(grid.points),
        by_term(test.denominator),
        test.is_exact,
        grid.shaped(chance),
        grid.shaped(size),
        errors[0],
        errors[1],
        (*_notes(test, term, expected), *analysis.notes),
        _grid=grid,
    )


class _Test:
    """One source's F test, and how often it rejects."""

    def __init__(self, analysis: Analysis, source: str, alpha: float, replicates: int, seed: int) -> None:
        denominator = analysis.equations.denominators[source]
        if not denominator:
            reasons = " ".join(list(gaps(analysis)) or analysis.notes)
            raise InputError(f"{analysis.method} has no test of {source} on this design. {reasons}")
        self.analysis, self.source, self.denominator = analysis, source, denominator
        self.alpha, self.replicates, self.seed = alpha, replicates, seed
        self.model = analysis.space.model
        self.is_exact = len(denominator) == 1 and min(denominator.values()) > 0

    def require_feasible(self, points: int) -> None:
        if not self.is_exact:
            work = (2 + len(self.denominator)) * len(self.model.design.codes) ** 2 + _TEST_WORK
            remedy = "Ask for fewer replicates, or a smaller grid."
            require_feasible(self.model, "Simulating the test", points * self.replicates * work, remedy)

    def rejections(self, points: Floats, expected: Floats | None) -> Floats:
        """The chance of rejecting at each point, where the cell means are `expected`, or else all zero."""
        return self._exactly(points, expected) if self.is_exact else self._by_simulation(points, expected)

    def _exactly(self, points: Floats, expected: Floats | None) -> Floats:
        # The test rejects where MS − F·denominator is positive. That is one quadratic form, whatever the two
        # mean squares' own distributions and however they depend on each other.
        ((below, weight),) = self.denominator.items()
        critical = 1 / special.fdtri(self.analysis.df[below], self.analysis.df[self.source], self.alpha)
        form = CellForm.of(self.analysis, {self.source: 1, below: -critical * weight})
        return np.array([Population(self.model, p).chance_positive(form, expected) for p in progress(points, "Power")])

    def _by_simulation(self, points: Floats, expected: Floats | None) -> Floats:
        forms = {source: CellForm.of(self.analysis, {source: 1}) for source in (self.source, *self.denominator)}
        draws = list(batches(self.model, self.replicates, self.seed, 10_000))
        populations = (Population(self.model, point) for point in points)
        samples = (population.draw(*draw) for population in populations for draw in draws)
        rejected = []
        for means, within in progress(samples, "Simulating the test", len(points) * len(draws)):
            shifted = means if expected is None else means + expected
            # Rounding can take a sum of squares just below zero.
            ms = {source: np.maximum(form.values(shifted, within), 0) for source, form in forms.items()}
            rejected.append(
                np.count_nonzero(f_test(self.source, self.denominator, ms, self.analysis.df).p < self.alpha)
            )
        return np.reshape(rejected, (len(points), -1)).sum(axis=1) / self.replicates


def _expected(model: Model, term: Term, means: object) -> Floats:
    """The true mean of each occupied cell, centred."""
    if term.random:
        raise InputError(
            f"{term.name} is random, so its power comes from its variance in sigma2. Leave out {option('means')}."
        )
    # A table's axes follow the design, however the formula orders the factors: a square one would fit either way.
    design = model.design
    own, fixed = ([f for f in design.factors if any(f in t.factors for t in terms)] for terms in ([term], model.fixed))
    values = by_cell(means, design, [own, fixed, design.factors], design.codes, "means")
    return values - values.mean()


def _notes(test: _Test, term: Term, expected: Floats | None) -> Iterator[str]:
    if test.is_exact:
        yield "Exact under normality, as the denominator is one mean square."
    else:
        yield (
            f"Simulated on {test.replicates:,} normal data sets from seed {test.seed}, as the denominator combines "
            "mean squares. Its df are Satterthwaite's, and a denominator that is not positive does not reject."
        )
    if term.random:
        yield f"The size is the chance of rejecting when the variance of {term.name} is 0."
        return
    yield "The size is the chance of rejecting when all the means are equal."
    if others := [name for name in test.analysis.fixed[term.name] if name != term.name]:
        yield f"Effects of {listing(others)} also enter this mean square, so they alone can make the test reject."
    if expected is None:
        yield f"{term.name} is fixed, so its power is NaN until its true {option('means')} are given."
        return
    left = expected - test.analysis.space.fit(test.model.fixed).fitted(expected)
    if left @ left > CANCELLATION * (expected @ expected):
        yield (
            f"The means vary in a way that the fixed {listing(term.name for term in test.model.fixed)} cannot fit. "
            f"They are used as given, so the rest falls into the random terms or {RESIDUAL}."
        )
