"""The slopes' columns of the model matrix, on as few rows as keep every sum of products.

The rows are the cells, and then some *within rows*: the Cholesky factor of the covariates' products within cells,
pooled over the cells that share all their slopes. A within row is a contrast of unit length among the observations,
so it has the variance σ²_e, and every class term is 0 on it. Each covariate is standardised first.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from derive.base.errors import InputError, listing
from derive.base.partitions import Codes, Partition
from derive.model.model import Model
from derive.model.terms import Slope, Term
from numeric.data.cell_data import CellData
from numeric.data.covariates import Covariates, pairs
from numeric.data.responses import ResponseCells
from numeric.floats.inverse import RANK_TOLERANCE
from numeric.floats.matrix import Floats
from numeric.floats.several import weighted_indicators

MAX_ENTRIES = 60_000_000
# A difference of sums of squares that is below this share of them is rounding.
_LOST_IN_SUMS = 1e-13
_FEW_DIGITS = 1e-9
# Below this share, the difference is found from the rows instead, which lose far less.
_CLOSE_FIT = 1e-5
_LOST_IN_ROWS = 1e-23


class SlopeColumns:
    """`mean` and `sd` hold each covariate's own, over the observations. `within_rows` is the number of those rows."""

    def __init__(self, model: Model, covariates: Covariates) -> None:
        self.model, self.covariates = model, covariates
        slopes, counts = model.formula.slopes, model.design.cell_counts.astype(float)
        self.roots = np.sqrt(counts)
        self.names = list(dict.fromkeys(slope.covariate for slope in slopes))
        self._places = [covariates.names.index(name) for name in self.names]
        offsets = covariates.means @ counts / counts.sum()
        self.mean = dict(zip(covariates.names, (covariates.centres + offsets).tolist(), strict=True))
        self._groups = model.design.partition({factor for slope in slopes for factor in slope.factors})

        self._means = covariates.means[self._places] - offsets[self._places, None]
        within = np.empty((self._groups.size, len(offsets), len(offsets)))
        for (one, other), products in zip(pairs(len(offsets)), covariates.products, strict=True):
            within[:, one, other] = within[:, other, one] = self._pooled(products)
        within = within[:, self._places][:, :, self._places]
        total = (self._means * counts) @ self._means.T + within.sum(axis=0)
        self._require_distinct(total)
        self._sd = np.sqrt(total.diagonal() / counts.sum())
        self.sd = dict(zip(self.names, self._sd.tolist(), strict=True))
        self._means /= self._sd[:, None]
        self._factors = _cholesky(within / np.outer(self._sd, self._sd))
        self._rows = np.nonzero(self._factors.diagonal(axis1=1, axis2=2))
        self.within_rows = len(self._rows[0])

    def _pooled(self, values: Floats) -> Floats:
        """The totals of the cells' values over the groups."""
        if self._groups.size == 1:
            return values.sum(axis=0, keepdims=True)
        return weighted_indicators(self._groups, np.ones(len(values))).T @ values

    def _require_distinct(self, total: Floats) -> None:
        factor = _cholesky(total[None])[0]
        for place, name in enumerate(self.names):
            if total[place, place] <= np.sum(self.roots**2) * (np.finfo(float).eps * self.mean[name]) ** 2:
                raise InputError(
                    f"The covariate {name} is constant: it is {self.mean[name]:g} in every row that is used, so it "
                    "has no slope. Leave it out of the formula."
                )
            if not factor[place, place]:
                weights = np.linalg.solve(factor[:place, :place], factor[:place, place])
                shares = np.abs(weights) * np.sqrt(total.diagonal()[:place] / total[place, place])
                others = listing(other for other, share in zip(self.names, shares, strict=False) if share > 1e-4)
                raise InputError(
                    f"The covariate {name} is collinear with {others}, so their slopes cannot be told apart. Leave one "
                    "out. If it is a power or a product of large numbers, take off their means first."
                )

    def classes(self, slope: Term) -> Partition:
        return self.model.design.partition(slope.factors)

    def is_constant_in(self, name: str, classes: Partition) -> bool:
        """Whether a covariate has one value in each of these classes."""
        place = self.names.index(name)
        means = self._means[place]
        return not self._factors[:, :, place].any() and bool(
            np.abs(means - means[classes.members][classes.codes]).max() < 1e-9
        )

    def on_cells(self, slope: Slope) -> sparse.csr_array:
        """The cell means of the slope's columns."""
        return weighted_indicators(self.classes(slope), self._means[self.names.index(slope.covariate)])

    def on_within_rows(self, slope: Slope) -> sparse.csr_array:
        classes, (groups, steps) = self.classes(slope), self._rows
        values = self._factors[groups, steps, self.names.index(slope.covariate)]
        return weighted_indicators(Partition(classes.codes[self._groups.members[groups]], classes.size), values)

    def within_cells(self, name: str, cells: Codes) -> Floats:
        """The standardised covariate in each row of the data, which must have been kept, less its cell's mean."""
        assert self.covariates.rows is not None
        place = self.covariates.names.index(name)
        return (self.covariates.rows[place] - self.covariates.means[place][cells]) / self.sd[name]

    def within_response(self, cells: CellData | ResponseCells) -> tuple[Floats, Floats]:
        """A response on the within rows, and the sum of squares within cells that is left.

        For several responses, each has a last axis that runs over them.
        """
        cross_products = cells.cross_products
        assert cross_products is not None
        solved = np.stack(
            [self._pooled(cross_products[p]) / sd for p, sd in zip(self._places, self._sd, strict=True)], 1
        )
        values = solved.reshape(*solved.shape[:2], -1)
        for step in range(len(self.names)):
            pivots = self._factors[:, step, step, None]
            values[:, step] /= np.where(pivots > 0, pivots, np.inf)
            values[:, step + 1 :] -= self._factors[:, step, step + 1 :, None] * values[:, None, step]
        found = values.reshape(solved.shape)[self._rows]
        left, lost = cells.within - np.sum(found**2, axis=0), _LOST_IN_SUMS
        if cells.row_values is not None and np.any(left < _CLOSE_FIT * cells.within):
            left, lost = np.sum(self.left_in_rows(cells, found) ** 2, axis=0), _LOST_IN_ROWS
        return found, np.where(left > lost * cells.within, left, 0.0)

    def left_in_rows(self, cells: CellData | ResponseCells, found: Floats) -> Floats:
        """What the cells' means and `found`, the response on the within rows, leave of each row of the data."""
        assert cells.row_cells is not None and cells.row_values is not None
        slopes = np.zeros((*self._factors.shape[:2], int(np.prod(found.shape[1:]))))
        slopes[self._rows] = found.reshape(self.within_rows, slopes.shape[2])
        left = (cells.row_values - cells.means[cells.row_cells]).reshape(len(cells.row_cells), -1)
        for step, name in reversed(list(enumerate(self.names))):
            pivots = self._factors[:, step, step, None]
            slopes[:, step] /= np.where(pivots > 0, pivots, np.inf)
            slopes[:, :step] -= self._factors[:, :step, step, None] * slopes[:, None, step]
            gaps = self.within_cells(name, cells.row_cells)
            left -= gaps[:, None] * slopes[self._groups.codes[cells.row_cells], step]
        return left.reshape(cells.row_values.shape)

    def rounding_notes(self, cells: CellData) -> Iterator[str]:
        has_df = cells.design.cell_counts.sum() > len(self.roots) + self.within_rows
        if has_df and cells.row_values is None and self.within_response(cells)[1] < _FEW_DIGITS * cells.within:
            yield (
                f"Warning: the covariates fit {cells.response} so closely that rounding may have spoilt the residual "
                "sum of squares. Analyse a frame that is in memory, or take most of the slope off the response."
            )

    def stacked(self, means: Floats, within: Floats | None = None) -> Floats:
        """Columns on all the rows, each of variance σ²_e: the cell means times √n, and then the within rows."""
        columns = np.zeros((len(means) + self.within_rows, means.shape[1]))
        np.multiply(means, self.roots[:, None], out=columns[: len(means)])
        if within is not None:
            columns[len(means) :] = within
        return columns

    def centred(self, slopes: Sequence[Slope]) -> Floats:
        """These slopes' columns, `stacked`."""
        self.require_room(slopes)
        cells, ends = len(self.roots), np.cumsum([self.classes(slope).size for slope in slopes])
        columns = np.zeros((cells + self.within_rows, ends[-1]))
        for slope, own in zip(slopes, np.split(columns, ends[:-1], axis=1), strict=True):
            places = (np.arange(cells), self.classes(slope).codes) if slope.factors else (slice(cells), 0)
            own[places] = self._means[self.names.index(slope.covariate)] * self.roots
            own[cells:] = self.on_within_rows(slope).toarray()
        return columns

    def indicators(self, terms: Sequence[Term]) -> Floats:
        """The 0/1 columns of these terms' classes, `stacked`."""
        self.require_room(terms)
        return self.stacked(np.hstack([np.eye(c.size)[c.codes] for c in map(self.classes, terms)]))

    def shifts(self, slopes: Sequence[Slope]) -> Floats:
        """What centring took off each of these slopes' columns, as a multiple of its class's indicator."""
        multiples = [self.mean[slope.covariate] / self.sd[slope.covariate] for slope in slopes]
        return np.repeat(multiples, [self.classes(slope).size for slope in slopes])

    def require_room(self, terms: Sequence[Term]) -> None:
        rows, width = len(self.roots) + self.within_rows, sum(self.classes(term).size for term in terms)
        if width > len(self.names) and rows * width > MAX_ENTRIES:
            largest = max(terms, key=lambda term: self.classes(term).size)
            remedy = "Use a common slope" if isinstance(largest, Slope) else "Use type2"
            raise InputError(
                f"With these covariates, the {self.classes(largest).size:,} levels of {largest.name} need "
                f"{rows * width:,} numbers, and the limit is {MAX_ENTRIES:,}. {remedy}, or pool some levels."
            )


def _cholesky(products: Floats) -> Floats:
    """The upper factor of each of a stack of matrices. A column that the earlier ones span gets a row of zeros."""
    left, factors = products.copy(), np.zeros(products.shape)
    for step in range(products.shape[1]):
        pivots = left[:, step, step]
        roots = np.sqrt(np.where(pivots > RANK_TOLERANCE * products[:, step, step], pivots, np.inf))
        factors[:, step, step:] = left[:, step, step:] / roots[:, None]
        left -= factors[:, step, :, None] * factors[:, step, None, :]
    return factors
