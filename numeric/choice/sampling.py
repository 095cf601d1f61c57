"""The distribution of the cell summaries, and of quadratic forms in them.

The cell means are normal with covariance V, and the sum of squares within cells is σ²_e·χ², independent of them.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from derive.base.errors import InputError
from derive.engine.analysis import Analysis
from derive.model.model import Model
from numeric.choice.imhof import chance_positive
from numeric.choice.inputs import whole_number
from numeric.floats.matrix import Floats

# Eigenvalues and draws take cells × cells matrices.
MAX_CELLS = 2_500
# In multiplications. It is a few minutes' work.
MAX_WORK = 4e12
MAX_REPLICATES = 10**7
MAX_SEED = 2**64

_BATCH_ENTRIES = 500_000
_CHANCE_OVERHEAD = 2e7


class CellForm(NamedTuple):
    """ȳ'·matrix·ȳ + within·SSW. For a chance, `within` may instead weight each cell's own sum of squares."""

    matrix: Floats
    within: float | Floats

    @classmethod
    def of(cls, analysis: Analysis, weights: Mapping[str, float]) -> "CellForm":
        """A combination of mean squares."""
        cells = len(analysis.design.codes)
        matrix = np.zeros((cells, cells))
        within: float | Floats = 0.0
        for source, weight in weights.items():
            squares = analysis.forms[source]
            matrix += weight / squares.df * squares.matrix().to_array()
            within += weight / squares.df * (squares.within if squares.by_cell is None else squares.by_cell)
        return cls(matrix, within)

    @property
    def negated(self) -> "CellForm":
        return CellForm(-self.matrix, -self.within)

    def values(self, means: Floats, within: Floats) -> Floats:
        """Its value on each data set, a row of `means`."""
        return np.einsum("ij,ij->i", means @ self.matrix, means) + self.within * within


class Population:
    """A model's cell summaries at one set of components."""

    def __init__(self, model: Model, sigma2: Floats) -> None:
        counts = model.design.cell_counts
        covariance = np.diag(sigma2[-1] / counts)
        for term, variance in zip(model.random, sigma2, strict=False):
            for weight, factors in model.covariance(term):
                codes = model.design.partition(factors).codes
                covariance += variance * float(weight) * (codes[:, None] == codes)
        try:
            self._root = np.linalg.cholesky(covariance)
        except np.linalg.LinAlgError:
            raise InputError(
                "With these counts the residual variance of a cell mean is lost in rounding beside the other "
                "components. Use smaller counts, or a larger residual."
            ) from None
        self._residual = sigma2[-1]
        self._cell_df = counts - 1.0
        self._within_df = float(counts.sum() - len(counts))

    def chance_positive(self, form: CellForm, expected: Floats | None = None) -> float:
        """The exact chance that the form is above zero, where the cell means are `expected`, or else all zero."""
        standard = self._root.T @ form.matrix @ self._root
        if expected is None:
            weights = np.linalg.eigvalsh(standard)
            shifts = np.zeros_like(weights)
        else:
            weights, vectors = np.linalg.eigh(standard)
            shifts = vectors.T @ np.linalg.solve(self._root, expected)
        # An eigenvalue within the rounding of that product is a zero.
        rounding = 4 * np.finfo(float).eps * np.linalg.norm(form.matrix) * np.linalg.norm(self._root) ** 2
        weights[np.abs(weights) < rounding] = 0
        within_df = self._cell_df if np.ndim(form.within) else self._within_df
        return chance_positive(
            np.append(weights, form.within * self._residual),
            np.append(np.ones_like(weights), within_df),
            np.append(shifts**2, np.zeros_like(within_df)),
        )

    def draw(self, replicates: int, seed: tuple[int, int]) -> tuple[Floats, Floats]:
        """Cell means, a row for each data set, and the sums of squares within cells."""
        generator = np.random.default_rng(seed)
        means = generator.standard_normal((replicates, len(self._root))) @ self._root.T
        return means, 2 * self._residual * generator.standard_gamma(self._within_df / 2, replicates)


def checked_simulation(replicates: Any, seed: Any) -> tuple[int, int]:
    """The two options of a simulation."""
    return whole_number(replicates, "replicates", 100, MAX_REPLICATES), whole_number(seed, "seed", 0, MAX_SEED)


def batches(model: Model, replicates: int, seed: int, largest: int) -> Iterator[tuple[int, tuple[int, int]]]:
    """The sizes and seeds of a simulation's draws. Every point of a grid shares them, so its curves are smooth."""
    size = min(largest, _BATCH_ENTRIES // len(model.design.codes))
    for number, done in enumerate(range(0, replicates, size)):
        yield min(size, replicates - done), (seed, number)


def chance_work(model: Model) -> float:
    """The cost of one exact chance, in multiplications."""
    cells = len(model.design.codes)
    return 4.0 * cells**3 + _CHANCE_OVERHEAD * (1 + cells / 20)


def require_feasible(model: Model, job: str, work: float, remedy: str) -> None:
    """Refuse a job on too many cells, or of too many multiplications, before it starts."""
    if (cells := len(model.design.codes)) > MAX_CELLS:
        raise InputError(
            f"{job} is limited to {MAX_CELLS:,} occupied cells, and this design has {cells:,}. Study a part of the "
            "design. The bias, variance and mean square error from compare have no such limit."
        )
    require_work(job, work, remedy)


def require_work(job: str, work: float, remedy: str) -> None:
    """Refuse a job of too many multiplications."""
    if work > MAX_WORK:
        raise InputError(f"{job} would take {work / MAX_WORK:,.1f} times the limit on work. {remedy}")
