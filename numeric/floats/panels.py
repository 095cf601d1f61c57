"""Dense factorisations and products. A large one goes a panel at a time, so that it shows progress and heeds Ctrl-C."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.linalg import lapack

from derive.base.partitions import Codes
from derive.base.progress import progress

Floats = NDArray[np.float64]

# Up to this order, one call to LAPACK takes under a second.
WHOLE_ORDER = 3_000
_PANEL = 256
# A pivot may be this share of the largest that is left.
_THRESHOLD = 0.01


def blocks(count: int, width: int) -> Iterator[slice]:
    return (slice(first, min(first + width, count)) for first in range(0, count, width))


def _panels(order: int, description: str, is_reversed: bool = False) -> Iterator[slice]:
    return progress(list(blocks(order, _PANEL))[:: -1 if is_reversed else 1], description)


def product(left: Floats, right: Floats) -> Floats:
    if left.size * right.shape[1] <= WHOLE_ORDER**3:
        return left @ right
    found = np.empty((len(left), right.shape[1]))
    for panel in progress(list(blocks(len(left), max(_PANEL, WHOLE_ORDER**3 // right.size))), "Multiplying"):
        np.matmul(left[panel], right, out=found[panel])
    return found


def mirrored(upper: Floats) -> Floats:
    """The symmetric matrix with this upper triangle, in its place. Strips keep the transposing within the cache."""
    for strip in blocks(len(upper), _PANEL // 2):
        corner = np.triu(upper[strip, strip])
        upper[strip, strip] = corner + np.triu(corner, 1).T
        upper[strip.stop :, strip] = upper[strip, strip.stop :].T
    return upper


def symmetric_product(left: Floats, right: Floats) -> Floats:
    """left'·right, where that is known to be symmetric, from little over half the products."""
    order = left.shape[1]
    upper = np.empty((order, order))
    for strip in progress(list(blocks(order, _PANEL if order > WHOLE_ORDER else _PANEL // 2)), "Multiplying"):
        np.matmul(left[:, strip].T, right[:, strip.start :], out=upper[strip, strip.start :])
    return mirrored(upper)


def cholesky_factor(upper: Floats) -> Floats | None:
    """The lower factor of the matrix with this `upper` triangle, which it writes over. None unless it is definite."""
    lower = upper.T
    if len(lower) <= WHOLE_ORDER:
        factor, failed = lapack.dpotrf(lower, lower=True, overwrite_a=True)
        return None if failed else factor
    for panel in _panels(len(lower), "Factorising"):
        first, last = panel.start, panel.stop
        lower[:first, panel] = 0
        lower[first:, panel] -= lower[first:, :first] @ lower[panel, :first].T
        lower[panel, panel], failed = lapack.dpotrf(lower[panel, panel], lower=True)
        if failed:
            return None
        lower[last:, panel] = linalg.solve_triangular(lower[panel, panel], lower[last:, panel].T, lower=True).T
    return lower


def upper_inverse(factor: Floats) -> Floats:
    """A matrix whose upper triangle is that of (LL')⁻¹, for the lower `factor` L."""
    if len(factor) <= WHOLE_ORDER:
        return lapack.dpotri(factor, lower=True)[0].T
    # Takahashi's recurrence: each panel's rows follow from the inverse of all that comes after it.
    inverse = np.empty(factor.shape)
    for panel in _panels(len(factor), "Inverting", is_reversed=True):
        rest, root = slice(panel.stop, None), np.tril(lapack.dtrtri(factor[panel, panel], lower=True)[0])
        shares = factor[rest, panel] @ root
        inverse[rest, panel] = inverse[rest, rest] @ -shares
        inverse[panel, rest] = inverse[rest, panel].T
        inverse[panel, panel] = mirrored(root.T @ root - inverse[panel, rest] @ shares)
    return inverse


def pivoted_factor(matrix: Floats, tolerance: float) -> tuple[Codes, Floats]:
    """The columns whose pivots pass the `tolerance`, largest first, and the lower factor on them.

    It may write over the matrix, and leave anything above the factor's diagonal.
    """
    size = len(matrix)
    if size <= WHOLE_ORDER:
        factor, pivots, rank, _ = lapack.dpstrf(matrix.T, tol=tolerance, lower=True, overwrite_a=True)
        return pivots[:rank].astype(np.intp) - 1, factor[:rank, :rank]
    order, left, factor, rank = np.arange(size), matrix.diagonal().copy(), np.zeros((size, size)), 0
    for _ in progress(iter(range(size)), "Factorising", size // _PANEL + 1):
        if rank == size or left[rank:].max() <= tolerance:
            break
        # The largest pivots that are left are tried together. Those that the others then take up wait their turn.
        tried = rank + np.argsort(-left[rank:], kind="stable")[:_PANEL]
        rows = matrix[order[tried]][:, order[rank:]] - factor[tried, :rank] @ factor[rank:, :rank].T
        block = rows[:, tried - rank]
        left[tried] = block.diagonal()
        if left[tried].max() <= tolerance:
            continue
        root, pivots, count, _ = lapack.dpstrf(block, tol=max(tolerance, _THRESHOLD * left[tried].max()), lower=True)
        kept, new = pivots[:count] - 1, np.arange(rank, rank + count)
        columns = linalg.solve_triangular(root[:count, :count], rows[kept], lower=True).T
        factor[rank:, rank : rank + count] = columns
        left[rank:] -= np.einsum("ij,ij->i", columns, columns)
        targets = np.append(new, np.setdiff1d(tried[kept], new))
        sources = np.append(tried[kept], np.setdiff1d(new, tried[kept]))
        for array in order, left, factor:
            array[targets] = array[sources]
        rank += count
    return order[:rank], factor[:rank, :rank]
