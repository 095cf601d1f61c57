"""The result of compare."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from derive.base.errors import InputError
from derive.base.frozen import Frozen
from derive.base.lookup import Deferred, Lookup, by_term
from derive.base.progress import progress, working
from derive.base.remedies import Remedy
from derive.display.layout import Entry, Probability, Prose, Report, Subscript, Table
from derive.display.result import Result
from derive.model.model import Model
from derive.model.terms import RESIDUAL
from numeric.choice.estimators import Bound, Estimators
from numeric.choice.inputs import plain
from numeric.choice.sampling import MAX_WORK, Population, chance_work, require_feasible
from numeric.choice.simulation import QUANTITIES, Simulated
from numeric.floats.matrix import Floats
from numeric.mixed.sigma2 import MAX_RATIO, ComponentGrid
from numeric.plots.efficiency import Panel, plot_efficiency

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 16

# A table leaves out the chances of a negative estimate where they would take more than a few seconds.
_SHOWN_WORK = MAX_WORK / 50
_SWEEP = np.geomspace(0.01, 100, 41)
_NOTE = (
    "All is under normality. The bound is the least variance that an unbiased, translation-invariant estimator can "
    "have, and efficiency is bound / mse: a biased estimator may exceed 1."
)


class Comparison(Frozen, Result):
    """`bias`, `variance`, `mse`, `efficiency` and `negative` are read as `mse[method][component]`.

    Each value is a float, or an array of the grid's shape. `bound` and `sigma2` are by component.
    `se["mse"]["reml"][component]` is a simulated figure's standard error, and likewise for "bias" and "variance".
    """

    def __init__(
        self,
        model: Model,
        grid: ComponentGrid,
        exact: Mapping[str, Estimators],
        variances: Mapping[str, Floats],
        simulated: Mapping[str, Simulated],
        bound: Bound | None,
        notes: Iterable[str],
    ) -> None:
        self._model, self._grid, self._exact, self._simulated, self._bound = model, grid, exact, simulated, bound
        self.design = model.design
        self.formula = str(model.formula)
        self.methods = (*exact, *simulated)
        self.components = model.components
        self.sigma2 = grid.keyed(grid.points)
        self.notes = (*notes, _NOTE)
        biases = {method: estimators.bias(grid.points) for method, estimators in exact.items()}
        self._tables = {
            method: {"bias": bias, "variance": variances[method], "mse": variances[method] + bias**2}
            for method, bias in biases.items()
        } | {method: result.values for method, result in simulated.items()}
        self.bias, self.variance, self.mse = (
            _by_method({method: grid.keyed(table[quantity]) for method, table in self._tables.items()})
            for quantity in QUANTITIES
        )
        errors = {
            quantity: Lookup({m: grid.keyed(s.errors[quantity]) for m, s in simulated.items()}, str, "simulated method")
            for quantity in QUANTITIES
        }
        self.se = Lookup(errors, str, "simulated figure")

    @cached_property
    def _bounds(self) -> Floats:
        return self._bounds_at(self._grid.points)

    @working("Working out the bound")
    def _bounds_at(self, points: Floats) -> Floats:
        return np.full_like(points, np.nan) if self._bound is None else self._bound.over(points)

    @cached_property
    def bound(self) -> Lookup[float | Floats]:
        """The least variance that an unbiased, translation-invariant estimator of each component can have."""
        return self._grid.keyed(self._bounds)

    @cached_property
    def efficiency(self) -> Lookup[Lookup[float | Floats]]:
        """The bound over the mean square error."""
        return _by_method({m: self._grid.keyed(self._bounds / table["mse"]) for m, table in self._tables.items()})

    @cached_property
    def negative(self) -> Lookup[Lookup[float | Floats]]:
        """The exact chance of a negative estimate. Each is worked out when it is first asked for."""
        chances = {method: Deferred(self.components, partial(self._negative, method)) for method in self.methods}
        return _by_method({method: by_term(own, "component") for method, own in chances.items()})

    @working("Chances of a negative estimate")
    def _negative(self, method: str, component: str) -> Any:
        grid = self._grid
        if method in self._simulated:
            return grid.shaped(np.zeros(len(grid.points)))
        work = len(grid.points) * chance_work(self._model)
        require_feasible(self._model, "The chance of a negative estimate", work, "Use a smaller grid.")
        form = self._exact[method].form(self.components.index(component))
        if form is None:
            return grid.shaped(np.full(len(grid.points), np.nan))
        model, job = self._model, "Chances of a negative estimate"
        return grid.shaped([Population(model, p).chance_positive(form.negated) for p in progress(grid.points, job)])

    @working("Plotting")
    def plot(self, component: str | None = None, against: str | None = None, ax: Any = None) -> "Figure":
        """Draw each method's efficiency against a variance ratio. Returns the Matplotlib figure.

        There is a panel for each random term, or for one `component`. The ratio is that of `against` to the residual.
        It runs along a one-way grid. Otherwise it is swept, with the rest held at the middle of the grid, and
        `against` defaults to each panel's own component.
        """
        if self._bound is None:
            raise InputError("There is no efficiency to plot, as this model has no bound: see the notes.")
        terms = by_term(dict.fromkeys(self.components[:-1]), "random term")
        if not terms:
            raise InputError("The model has no random term, so there is no variance ratio. Write one as (1|A).")
        shown = list(terms)[: None if ax is None else np.size(ax)] if component is None else [component]
        if len(shown) > MAX_PANELS:
            raise InputError(f"A plot has at most {MAX_PANELS} panels, and this needs {len(shown)}. Name a component.")
        against = None if against is None else terms.resolve(against)
        return plot_efficiency([self._panel(self.sigma2.resolve(name), against) for name in shown], ax)

    def _panel(self, component: str, against: str | None) -> Panel:
        grid, column = self._grid, self.components.index(component)
        ratios = {u: values / grid.columns[RESIDUAL] for u, values in grid.columns.items() if u != RESIDUAL}
        moving = [u for u, values in ratios.items() if not np.allclose(values, values[0], atol=0)]
        moving = moving if np.squeeze(np.empty(grid.shape)).ndim == 1 else []
        choices = moving or list(ratios)
        against = against or (component if component in choices else choices[0])
        middle = int(np.ravel_multi_index([size // 2 for size in grid.shape], grid.shape)) if grid.shape else 0
        given = 0 if against in moving else ratios[against][middle]
        if against in moving:
            known, across, bounds = np.arange(len(grid.points)), ratios[against], self._bounds
            mse = {method: self._tables[method]["mse"] for method in self._exact}
        else:
            known, across, moving = np.array([middle]), _sweep(given), []
            points = np.tile(grid.points[middle], (len(across), 1))
            points[:, self.components.index(against)] = across * points[:, -1]
            bounds = self._bounds_at(points)
            mse = {method: own.variance(points) + own.bias(points) ** 2 for method, own in self._exact.items()}
        simulated = {}
        for method, result in self._simulated.items():
            values, errors = result.values["mse"][known, column], result.errors["mse"][known, column]
            efficiency = self._bounds[known, column] / values
            simulated[method] = (ratios[against][known], efficiency, efficiency * errors / values)
        curves = {method: bounds[:, column] / table[:, column] for method, table in mse.items()}
        return Panel(component, against, across, curves, simulated, given, _others(ratios, against, moving, middle))

    @property
    def _shows_negative(self) -> bool:
        return self._grid.points.size * len(self._exact) * chance_work(self._model) <= _SHOWN_WORK

    @working("Tabulating")
    def to_dict(self) -> dict[str, object]:
        names = ["sigma2", *QUANTITIES, "bound", "efficiency"]
        names += ["negative"] * self._shows_negative + ["se"] * bool(self._simulated)
        values = {name: plain(getattr(self, name)) for name in names}
        return {"formula": self.formula, "methods": list(self.methods), **values, "notes": list(self.notes)}

    def _frame(self) -> Table:
        return self._table("σ²({})".format)

    @working("Tabulating")
    def _table(self, heading: Callable[[str], Entry]) -> Table:
        varying = self._grid.varying
        headings = ["bias", "variance", "mse", *["se of mse"] * bool(self._simulated), "bound", "efficiency"]
        chances, places = self._shows_negative, [values.tolist() for values in varying.values()]
        rows, bounds = [], self._bounds
        for column, component in enumerate(progress(self.components, "Tabulating")):
            lines = []
            for method, table in self._tables.items():
                figures = [table[quantity][:, column].tolist() for quantity in QUANTITIES]
                if self._simulated:
                    result = self._simulated.get(method)
                    figures.append(result.errors["mse"][:, column].tolist() if result else [None] * len(figures[0]))
                figures += [bounds[:, column].tolist(), np.ravel(self.efficiency[method][component]).tolist()]
                figures += [map(Probability, np.ravel(self.negative[method][component]))] if chances else []
                lines.append(zip(repeat(component), *places, repeat(method), *figures, strict=False))
            rows += [row for point in zip(*lines, strict=True) for row in point]
        header = ("component", *map(heading, varying), "method", *headings, *["negative"] * chances)
        return Table(header, tuple(rows), stub=2 + len(varying))

    def _report(self) -> Report:
        table = self._table(lambda component: Subscript("σ²", component))
        lazy = (
            []
            if self._shows_negative
            else [
                f"The chances of a negative estimate are slow here: see {Remedy('`negative`', '`negative` in Python')}."
            ]
        )
        return Report(
            f"Estimators compared: {self.formula}", (Prose((self._grid.setting(),)), table), (*self.notes, *lazy)
        )


def _by_method(entries: Mapping[str, Lookup[float | Floats]]) -> Lookup[Lookup[float | Floats]]:
    return Lookup(entries, str, "compared method")


def _others(ratios: Mapping[str, Floats], against: str, moving: list[str], middle: int) -> str:
    """What the other terms do along the axis."""
    others = [u for u in ratios if u != against]
    if len(moving) > 1 and all(np.array_equal(ratios[u], ratios[against]) for u in others):
        return "all random terms alike"
    return ", ".join(f"{u} varying" if u in moving else f"{u} = {ratios[u][middle]:.3g}" for u in others)


def _sweep(given: float) -> Floats:
    """Four decades around 1, widened to take in the given ratio."""
    if not given or _SWEEP[0] <= given <= _SWEEP[-1]:
        return _SWEEP
    return np.geomspace(min(_SWEEP[0], given / 3), max(_SWEEP[-1], min(given * 3, MAX_RATIO)), len(_SWEEP))
