"""What covariates add to the cells: their means, and their sums of products within each cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from derive.base.partitions import Codes
from numeric.data.response import Floats


def pairs(count: int) -> list[tuple[int, int]]:
    """Each pair of covariates once, in the order in which their products are held."""
    return [(one, other) for one in range(count) for other in range(one + 1)]


@dataclass(frozen=True, eq=False)
class Covariates:
    """`means[j, c]` is covariate j's mean in cell c, less `centres[j]`, so that one near 1e7 keeps its digits.

    `products[k, c]` is the sum of products of the k-th of the `pairs`, about their means in cell c.
    `rows[j]` holds covariate j in the rows that were used, less its centre too, where they were in memory.
    """

    names: tuple[str, ...]
    centres: Floats
    means: Floats
    products: Floats
    rows: Floats | None = None


class CrossMoments(NamedTuple):
    """With one column a group: the covariates' means, and their products with the response and with each other."""

    means: Floats
    with_response: Floats
    products: Floats

    @classmethod
    def of(
        cls,
        codes: Codes,
        residuals: Floats,
        covariates: Floats,
        totals: NDArray[np.int64],
        weights: NDArray[np.int64] | None = None,
    ) -> "CrossMoments":
        """`residuals` are the responses less their groups' means, and `totals` the groups' weights."""
        size, count = len(totals), len(covariates)
        means, gaps = np.zeros((count, size)), np.empty(covariates.shape)
        if size == len(codes) and totals.all():
            means[:, codes] = covariates
            return cls(means, np.zeros((count, size)), np.zeros((len(pairs(count)), size)))
        for mean, gap, column in zip(means, gaps, covariates, strict=True):
            # Measured from one of its own values, a covariate that is constant in a group leaves exactly 0.
            mean[codes] = column
            np.subtract(column, mean.take(codes, out=gap, mode="clip"), out=gap)
        weighted, scratch = gaps if weights is None else gaps * weights, np.empty(len(codes))
        gap_totals = np.array([np.bincount(codes, gap, size) for gap in weighted])
        shifts = gap_totals / np.maximum(totals, 1)
        means += shifts
        with_response, products = np.empty((count, size)), np.empty((len(pairs(count)), size))
        for row, gap in zip(with_response, weighted, strict=True):
            row[:] = np.bincount(codes, np.multiply(gap, residuals, out=scratch), size)
        for row, (one, other) in zip(products, pairs(count), strict=True):
            row[:] = np.bincount(codes, np.multiply(weighted[one], gaps[other], out=scratch), size)
            row -= gap_totals[one] * shifts[other]
        return cls(means, with_response, products)

    @classmethod
    def joined(cls, parts: Sequence["CrossMoments"]) -> "CrossMoments":
        return cls(*(np.hstack(arrays) for arrays in zip(*parts, strict=True)))

    def pooled(
        self, codes: Codes, residuals: Floats, totals: NDArray[np.int64], counts: NDArray[np.int64]
    ) -> "CrossMoments":
        """For classes of the groups: the products between a class's groups, plus those within them."""
        between = self.of(codes, residuals, self.means, totals, counts)
        for pooled, within in zip(between[1:], self[1:], strict=True):
            pooled += [np.bincount(codes, row, len(totals)) for row in within]
        return between
