"""The largest of several correlated |t|, for comparisons with a control.

Where the correlations are λ_i·λ_j, as they are among independent means, the variables are independent given one
common factor, and a single integral is exact. Otherwise the nearest such correlations are taken, as Hsu does, and
what that misses is made up by comparing the two along the same quasi-random directions.
"""

import numpy as np
from scipy import special

from numeric.floats.matrix import Floats
from numeric.inference.studentised import LOG_RANGES, Studentised, log_sum

# The table is of √2·max|Z|, which for one comparison is the range of two means.
_BOUNDS = np.exp(LOG_RANGES)[:, None] / np.sqrt(2)
_LARGEST_LOADING = 0.999
_LOADING_STEPS = 200
_NUMBERS_DRAWN = 2**21
_BINS = 400
# A correction that rests on fewer directions than this is mostly noise, and fades out.
_FEW_DIRECTIONS = 30


def largest_t(correlation: Floats) -> Studentised:
    """The distribution of √2·max|t|."""
    count, loadings = len(correlation), _loadings(correlation)
    log_odds = _factor_log_odds(np.abs(loadings))
    order = np.argsort(loadings)
    nearest = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    if np.abs(nearest - correlation).max() > 1e-6:
        log_odds += _correction(correlation[np.ix_(order, order)], nearest[np.ix_(order, order)])
    return Studentised(log_odds, count + 1, count)


def _loadings(correlation: Floats) -> Floats:
    """The λ whose products are nearest to the correlations, by alternating least squares."""
    others = correlation - np.eye(len(correlation))
    values, vectors = np.linalg.eigh(others)
    loadings = vectors[:, -1] * np.sign(vectors[:, -1].sum() or 1) * np.sqrt(max(values[-1], 0))
    for _ in range(_LOADING_STEPS):
        best = others @ loadings / np.maximum(loadings @ loadings - loadings**2, 1e-300)
        loadings = np.clip((loadings + best) / 2, -_LARGEST_LOADING, _LARGEST_LOADING)
    return loadings


def _factor_log_odds(loadings: Floats) -> Floats:
    step = np.sqrt(1 - loadings.max() ** 2) / 5
    factor = np.arange(step / 2, _BOUNDS.max() + 8, step)
    inside = np.zeros((len(_BOUNDS), len(factor)))
    for loading, count in zip(*np.unique(loadings.round(9), return_counts=True), strict=True):
        low, high = ((sign * _BOUNDS - loading * factor) / np.sqrt(1 - loading**2) for sign in (-1, 1))
        below = special.ndtr(low)
        beyond = below + special.ndtr(-high)
        between = np.maximum(special.ndtr(high) - below, 1e-300)
        inside += count * np.where(beyond < 0.5, np.log1p(-np.minimum(beyond, 0.5)), np.log(between))
    density = np.log(2 * step / np.sqrt(2 * np.pi)) - factor**2 / 2
    return log_sum(density + inside) - np.log(-np.expm1(inside) @ np.exp(density))


def _correction(true: Floats, nearest: Floats) -> Floats:
    """Z is a direction times a length, whose square is chi-square. Each direction has its own largest |Z_i|."""
    from scipy.stats import qmc

    count = len(true)
    points = qmc.Sobol(count, seed=0).random_base2(min(17, max(13, int(np.log2(_NUMBERS_DRAWN / count)))))
    directions = special.ndtri(np.clip(points, 1e-12, 1 - 1e-12))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    log_odds, support = [], []
    for correlation in (true, nearest):
        values, vectors = np.linalg.eigh(correlation)
        largest = np.abs(directions @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T).max(axis=1)
        bins = (largest / largest.max() * _BINS).astype(int)
        sizes, totals = np.bincount(bins), np.bincount(bins, largest)
        squares, sizes = (_BOUNDS * sizes[sizes > 0] / totals[sizes > 0]) ** 2, sizes[sizes > 0]
        tails = np.maximum([special.chdtr(count, squares), special.chdtrc(count, squares)], 1e-150)
        log_odds.append(np.log(tails[0] @ sizes) - np.log(tails[1] @ sizes))
        support.append((tails[1] @ sizes) ** 2 / (tails[1] ** 2 @ sizes) * (tails[1] @ sizes > 1e-100))
    used = np.minimum(*support) ** 2
    return (log_odds[0] - log_odds[1]) * used / (used + _FEW_DIRECTIONS**2)
