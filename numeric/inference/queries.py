"""The questions about means that any analysis with a `MeansModel` can answer."""

from collections.abc import Mapping

from numeric.inference.contrasts import Contrast, Polynomials, contrast
from numeric.inference.level_weights import LevelWeights
from numeric.inference.means import LsMeans
from numeric.inference.means_model import MeansModel
from numeric.inference.pairwise import Pairwise


class MeansQueries:
    """A result that has least-squares means. It gives `_means_model`, which is best made on first use."""

    @property
    def _means_model(self) -> MeansModel:
        raise NotImplementedError

    def lsmeans(self, term: str, level: float = 0.95) -> LsMeans:
        """The means of a fixed factor, or of several as in "a:b", averaged with equal weights over the others."""
        return LsMeans(self._means_model, term, level)

    def pairwise(self, term: str, adjust: str = "tukey", alpha: float = 0.05) -> Pairwise:
        """All differences of a term's means, adjusted by "tukey", "duncan", "holm", "bonferroni" or "none"."""
        return Pairwise(self._means_model, term, adjust, alpha)

    def contrast(self, weights: Mapping[str, LevelWeights] | None = None, /, **by_factor: LevelWeights) -> Contrast:
        """The Kronecker product of one vector of weights for each factor named, applied to the least-squares means.

        Write `contrast(sire=[1, -1, 0])`, or for any name, `contrast({"size-average": {"small": 1, "large": -1}})`.
        """
        return contrast(self._means_model, weights, by_factor)

    def polynomials(self, term: str, degree: int | None = None, values: LevelWeights | None = None) -> Polynomials:
        """Orthogonal polynomial contrasts, up to `degree` in each factor, at the levels' own values or at `values`."""
        return Polynomials(self._means_model, term, degree, values)
