"""The questions about variance components that any analysis with a `FittedModel` can answer."""

from derive.base.lookup import Lookup
from numeric.inference.fits.fitted_model import FittedModel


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
    def shares(self) -> Lookup[float]:
        """Each component's share of their total. A negative estimate counts as zero."""
        return self._fit.shares
