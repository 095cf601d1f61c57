"""The questions about variance components that any analysis with a `FittedModel` can answer."""

from typing import TYPE_CHECKING

from derive.base.lookup import Lookup
from derive.base.progress import working
from numeric.inference.blups import Blups
from numeric.inference.component_estimate import ComponentEstimate, estimate
from numeric.inference.fits.fitted_model import FittedModel
from numeric.inference.intervals import Intervals, limits
from numeric.plots.component_plot import plot_components

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ComponentQueries:
    """A result that has variance components. It gives `_fit`."""

    _fit: FittedModel

    @property
    def components(self) -> Lookup[float]:
        """The estimate of each variance component. A negative one is kept."""
        return self._fit.components

    @property
    def component_se(self) -> Lookup[float]:
        """From the expected information under REML and ML; otherwise the exact variance, taken at the estimates."""
        return self._fit.component_se

    @property
    def solver(self) -> str:
        """Which one was used: "direct" or "iterative"."""
        return self._fit.solver

    @property
    def monte_carlo_se(self) -> Lookup[float]:
        """How far the iterative solver's random probes may have put each estimate from the direct solver's."""
        return self._fit.monte_carlo_se

    @property
    def shares(self) -> Lookup[float]:
        """Each component's share of their total. A negative estimate counts as zero."""
        return self._fit.shares

    def component_ci(self, level: float = 0.95, method: str = "mls") -> Intervals:
        """Confidence limits for each component, by "mls", the modified large-sample method, or by "satterthwaite"."""
        return Intervals(self._fit, level, method)

    def estimate(self, expression: str, level: float = 0.95, method: str | None = None) -> ComponentEstimate:
        """A function of the components, such as "4*sire/total", with its standard error and confidence limits.

        `total` is the sum of them all, and `mean` the observations' mean. `method` is "pivotal", for any function;
        or "mls" or "satterthwaite", for a function of one sum. Without it, the one that covers best is taken.
        """
        return estimate(self._fit, expression, level, method)

    @working("Predicting")
    def blups(self, term: str, level: float = 0.95) -> Blups:
        """The predicted effect of each level of a random term, with its standard error and prediction limits."""
        return Blups(self._fit.for_means(), term, level)

    def plot_components(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the components, with 95% modified large-sample intervals where there are any. Returns the figure."""
        bars = {u: (value, *limits(self._fit, u, 0.95, "mls")) for u, value in self.components.items()}
        return plot_components(bars, self._fit.method, 0.95, ax)
