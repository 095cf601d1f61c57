"""Independent chi-squares at evenly spread points, for generalised pivotal intervals. Nothing here is random."""

import math
from functools import cache, lru_cache
from itertools import count, islice

import numpy as np
from scipy import special

from derive.base.partitions import Codes
from numeric.floats.matrix import Floats

_DRAWS = 2**14
# Quantiles are worked out at these normal scores, and read off between them.
_SCORES = np.linspace(-5, 5, 161)
# On fewer df, the quantiles underflow.
_LEAST_DF = 0.2


def pivotal_ratios(df: Floats) -> tuple[Floats, Floats]:
    """A row of draws of df/χ² for each of these df, and draws of a standard normal variable."""
    return _ratios(tuple(np.maximum(df, _LEAST_DF).tolist()))


@lru_cache(maxsize=8)
def _ratios(df: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Their sum is drawn first, and each in turn takes its share of what is left, which is independent of that.

    The first share runs over a grid, so a function of two mean squares that has no unit gets its exact F limits.
    """
    halves, below, above = np.array(df) / 2, special.ndtr(_SCORES), special.ndtr(-_SCORES)
    left = 2 * np.exp(_at_points(np.log(special.gammaincinv(halves.sum(), below)), len(df) - 1))
    squares = []
    for place, half in enumerate(halves[:-1]):
        later = halves[place + 1 :].sum()
        log_odds = np.log(special.betaincinv(half, later, below)) - np.log(special.betaincinv(later, half, above))
        odds = np.exp(_at_points(log_odds, place))
        left = left / (1 + odds)
        squares.append(left * odds)
    return np.array(df)[:, None] / [*squares, left], _at_points(_SCORES, len(df))


def _at_points(quantiles: Floats, dimension: int) -> Floats:
    """The cubic through the four nearest quantiles, at each point's score in one dimension."""
    first, weights = _neighbours(dimension)
    return sum((weight * quantiles[offset:][first] for offset, weight in enumerate(weights)), np.zeros(_DRAWS))


@cache
def _neighbours(dimension: int) -> tuple[Codes, Floats]:
    """The points are a grid in the first dimension, and multiples of the root of a prime, modulo 1, in each other."""
    primes = (n for n in count(2) if all(n % divisor for divisor in range(2, math.isqrt(n) + 1)))
    step = math.sqrt(next(islice(primes, dimension - 1, None))) if dimension else 1 / _DRAWS
    scores = special.ndtri((np.arange(_DRAWS) + 0.5) * step % 1)
    places = np.interp(scores, _SCORES, np.arange(len(_SCORES)))
    first = np.clip(places.astype(np.intp) - 1, 0, len(_SCORES) - 4)
    lagrange = [math.prod((places - first - j) / (i - j) for j in range(4) if j != i) for i in range(4)]
    return first, np.array(lagrange)


def quantile(ordered: Floats, share: float) -> float:
    """That of draws in order, each of which stands at the middle of its share of the distribution."""
    place = min(max(share * len(ordered) - 0.5, 0), len(ordered) - 1)
    low, high = float(ordered[math.floor(place)]), float(ordered[math.ceil(place)])
    return low + (high - low) * (place % 1) if math.isfinite(high - low) else high if share > 0.5 else low
