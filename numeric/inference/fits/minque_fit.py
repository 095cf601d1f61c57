"""The fit by MINQUE at some prior weights, or by MIVQUE0."""

from collections.abc import Iterator

import numpy as np

from derive.base.errors import listing
from derive.model.model import Model
from numeric.data.cell_data import CellData
from numeric.floats.matrix import Floats
from numeric.inference.fits.fitted_model import FittedModel
from numeric.mixed.minque import Minque


class MinqueFit(FittedModel):
    """`weights` follow the model's components. Without any it is MIVQUE0."""

    def __init__(self, cells: CellData, model: Model, weights: Floats | None) -> None:
        super().__init__(cells, model, "mivque0" if weights is None else "minque")
        self._minque = Minque(model, weights, self.rows.slopes)
        self._sigma2 = self._minque.estimate(self.rows.values, self.rows.within)

    def _estimates(self) -> Floats:
        return self._sigma2

    def _standard_errors(self) -> Floats:
        unit = np.abs(self._sigma2).max() or 1.0
        variances = self._minque.variances(self._sigma2[None] / unit)[0]
        return unit * np.sqrt(np.where(variances >= 0, variances, np.nan))

    def _covariance(self, sigma2: Floats) -> Floats:
        return self._minque.covariance(sigma2)

    def method_notes(self) -> Iterator[str]:
        yield from self.model.notes
        weights = self._by_component(self._minque.weights)
        given = listing((f"{component} = {weight:g}" for component, weight in weights.items()), 16)
        yield f"The estimates are unbiased, and have least variance if the components are as {given}."
