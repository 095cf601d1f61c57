"""The questions about means that any analysis with a `MeansModel` can answer."""

from collections.abc import Mapping
from functools import cached_property
from typing import cast, overload

from numeric.inference.contrasts import Contrast, JointContrast, Polynomials, contrast
from numeric.inference.level_weights import LevelWeights
from numeric.inference.linear import At
from numeric.inference.means import LsMeans
from numeric.inference.means_model import MeansModel
from numeric.inference.pairwise import Pairwise, PairwiseBy, pairwise
from numeric.inference.slopes import Slopes


class MeansQueries:
    """A result that has least-squares means. It gives `_means_model`, which is best made on first use."""

    @property
    def _means_model(self) -> MeansModel:
        raise NotImplementedError

    def lsmeans(self, term: str, level: float = 0.95, *, at: At = None, scale: str = "model") -> LsMeans:
        """The means of a fixed factor, or of several as in "a:b", averaged with equal weights over the others.

        Covariates are held at their means, or `at` values such as {"base": 50}. After a response such as log(y),
        scale="original" transforms the means back.
        """
        return LsMeans(self._means_model, term, level, at, scale)

    @overload
    def pairwise(
        self, term: str, adjust: str = ..., alpha: float = ..., *, by: None = ..., control: object = ..., at: At = ...
    ) -> Pairwise: ...

    @overload
    def pairwise(
        self, term: str, adjust: str = ..., alpha: float = ..., *, by: str, control: object = ..., at: At = ...
    ) -> PairwiseBy: ...

    def pairwise(
        self,
        term: str,
        adjust: str | None = None,
        alpha: float = 0.05,
        *,
        by: str | None = None,
        control: object = None,
        at: At = None,
    ) -> Pairwise | PairwiseBy:
        """The differences of a term's means, adjusted by "tukey", "dunnett", "duncan", "holm", "bonferroni" or "none".

        With a `control`, only the differences from that level are tested, and the default is Dunnett's test and not
        Tukey's. With `by`, there is one family of comparisons at each level of that factor.
        """
        chosen = ("tukey" if control is None else "dunnett") if adjust is None else adjust
        return pairwise(self._means_model, term, chosen, alpha, by, control, at)

    def contrast(
        self, weights: Mapping[str, LevelWeights] | None = None, /, **by_factor: LevelWeights
    ) -> Contrast | JointContrast:
        """The Kronecker product of one vector of weights for each factor named, applied to the least-squares means.

        Write `contrast(sire=[1, -1, 0])`, or for any name, `contrast({"size-average": {"small": 1, "large": -1}})`.
        `{"a:b": {(1, 1): 1, (2, 2): -1}}` weights cells. Several rows of weights are tested jointly. `at` is as in
        `lsmeans`, unless a factor has that name.
        """
        at = None if "at" in self._means_model.grid.factors else by_factor.pop("at", None)
        return contrast(self._means_model, weights, by_factor, cast(At, at))

    def polynomials(
        self, term: str, degree: int | None = None, values: LevelWeights | None = None, *, at: At = None
    ) -> Polynomials:
        """Orthogonal polynomial contrasts, up to `degree` in each factor, at the levels' own values or at `values`."""
        return Polynomials(self._means_model, term, degree, values, at)

    @cached_property
    def slopes(self) -> Slopes:
        """Each covariate's slope, and for a line such as "x:g", the slope at each level of g."""
        return Slopes(self._means_model)
