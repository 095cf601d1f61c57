"""What the direct solver reads off an explicit inverse, from solutions alone.

A term with few levels is taken a level at a time, which is exact. Any other needs responses simulated from the model,
with seeded effects of ±σ.
"""

from collections.abc import Iterator

import numpy as np

from derive.base.progress import progress
from numeric.floats.conjugate import BLOCK, dots, signs, units
from numeric.floats.matrix import Floats
from numeric.floats.panels import blocks
from numeric.mixed.mixed_equations import AbsorbedEquations
from numeric.mixed.structure import MixedLayout

_FEW_LEVELS = 64
# So many levels × cells take a fraction of a second.
_CHEAP_ENTRIES = 2_000_000
# The most numbers in a block of responses.
_BLOCK_ENTRIES = 2_000_000
_FEWEST_DRAWS, _MOST_DRAWS = 4, 512
# Drawing ends when the estimates' variances are good to this share.
_PRECISION = 0.01
PREDICTION_DRAWS = 64


def is_exact(structure: MixedLayout, term: int) -> bool:
    return _sizes(structure)[term] <= max(_FEW_LEVELS, _CHEAP_ENTRIES // len(structure.counts))


def _sizes(structure: MixedLayout) -> list[int]:
    return [*(classes.size for classes in structure.random), len(structure.counts)]


def _blocks(structure: MixedLayout, count: int, description: str) -> Iterator[slice]:
    width = min(max(_BLOCK_ENTRIES // len(structure.counts), 1), 4 * BLOCK)
    return progress(list(blocks(count, width)), description)


def _response(structure: MixedLayout, term: int, effects: Floats) -> Floats:
    """Z_u·effects, where the residual's Z is diag(1/√n)."""
    if term < len(structure.random):
        return structure.spread(structure.random[term], effects)
    return effects / np.sqrt(structure.counts)[:, None]


def _draws(equations: AbsorbedEquations, block: slice) -> list[Floats]:
    sizes = enumerate(_sizes(equations.structure))
    return [np.sqrt(equations.sigma2[term]) * signs(size, block, term) for term, size in sizes]


def _projected(equations: AbsorbedEquations, effects: list[Floats]) -> Floats:
    parts = (_response(equations.structure, term, own) for term, own in enumerate(effects))
    return equations.project(sum(parts, np.zeros(1)))


def _by_level(equations: AbsorbedEquations, term: int, description: str) -> Iterator[tuple[slice, list[Floats]]]:
    """Some columns of Z_v'PZ_u, for each component v."""
    structure, size = equations.structure, _sizes(equations.structure)[term]
    for block in _blocks(structure, size, description):
        yield block, structure.roots(equations.project(_response(structure, term, units(size, block))))


def information(equations: AbsorbedEquations) -> Floats:
    """tr(P·V_u·P·V_v) over the observations. It is the expectation of y'P·V_u·P·V_v·Py."""
    structure, size, job = equations.structure, len(equations.sigma2), "Working out standard errors"
    exact = np.array([is_exact(structure, term) for term in range(size)])
    known = np.zeros((size, size))
    for term in np.flatnonzero(exact).tolist():
        squares = ([np.sum(root**2) for root in roots] for _, roots in _by_level(equations, term, job))
        known[term] = known[:, term] = np.sum(list(squares), axis=0)
    known[-1, -1] += structure.within_df / equations.sigma2[-1] ** 2
    if exact.all():
        return known

    drawn, samples = np.flatnonzero(~exact), []
    for block in _blocks(structure, _MOST_DRAWS, job):
        working = structure.covariances(_projected(equations, _draws(equations, block)))
        found = np.tile(known, (block.stop - block.start, 1, 1))
        for term in drawn.tolist():
            projected = equations.project(working[term])
            found[:, term, drawn] += np.transpose([dots(projected, working[other]) for other in drawn])
        samples += list((found + found.mT) / 2)
        if len(samples) >= _FEWEST_DRAWS and _is_precise(np.array(samples), equations.sigma2 > 0):
            break
    return np.mean(samples, axis=0)


def _is_precise(samples: Floats, is_free: np.ndarray) -> bool:
    free = samples[:, is_free][:, :, is_free]
    scales = np.sqrt(free.mean(axis=0).diagonal())
    free = free / scales / scales[:, None]
    inverse = np.linalg.pinv(free.mean(axis=0))
    shares = np.einsum("ui,bij,uj->bu", inverse, free, inverse) / inverse.diagonal()
    return bool(shares.std(axis=0, ddof=1).max() < _PRECISION * np.sqrt(len(samples)))


def error_variances(equations: AbsorbedEquations, term: int) -> Floats:
    """Those of a term's predictions.

    Given every other effect, a level's is known. Only what the others' errors add to that is simulated.
    """
    structure, variance, job = equations.structure, equations.sigma2[term], "Predicting"
    if is_exact(structure, term):
        diagonal = [roots[term][block].diagonal() for block, roots in _by_level(equations, term, job)]
        return variance * np.maximum(1 - variance * np.concatenate(diagonal), 0)
    weights = structure.counts[:, None] / equations.sigma2[-1]
    totals = structure.indicators[term].T
    sizes = totals @ weights
    squares = np.zeros(len(sizes))
    for block in _blocks(structure, PREDICTION_DRAWS, job):
        effects = _draws(equations, block)
        scores = totals @ _projected(equations, effects)
        noise = totals @ (weights * _response(structure, len(structure.random), effects[-1]))
        squares += np.sum((noise - scores - sizes * (variance * scores - effects[term])) ** 2, axis=1)
    given = variance / (1 + variance * sizes[:, 0])
    return given + given**2 * squares / PREDICTION_DRAWS
