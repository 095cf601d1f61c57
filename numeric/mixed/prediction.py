"""The best linear unbiased predictions of one random term's effects, and the variances of their errors."""

import numpy as np
from scipy import sparse

from numeric.floats.matrix import Floats
from numeric.mixed import simulated
from numeric.mixed.mixed_equations import AbsorbedEquations, MixedEquations

_ENTRIES_AT_ONCE = 4_000_000


def predictions(equations: AbsorbedEquations, term: int, values: Floats) -> Floats:
    """σ²_u·Z_u'Py."""
    return equations.sigma2[term] * (equations.structure.indicators[term].T @ equations.project(values))


def error_variances(equations: AbsorbedEquations, term: int) -> Floats:
    """The diagonal of σ²_u·I − σ⁴_u·Z_u'PZ_u, which allows for the error in the fixed effects."""
    if not isinstance(equations, MixedEquations):
        return simulated.error_variances(equations, term)
    structure, variance = equations.structure, equations.sigma2[term]
    if term in structure.spans:
        return equations.inverse.diagonal()[structure.spans[term]] * (variance > 0)
    # Z'PZ is Z'RZ less Z'RT·K·T'RZ, and R has a part at each level of the chain.
    z, chain = structure.indicators[term], structure.chain
    diagonal, links = np.zeros(z.shape[1]), []
    for level, left, right in equations.absorber.parts:
        outer = chain.totals(level, left, z)
        diagonal += outer.multiply(chain.totals(level, right, z)).sum(axis=0)
        links.append((sparse.csr_array(outer.T), chain.totals(level, right, sparse.csr_array(structure.columns))))
    step = max(1, _ENTRIES_AT_ONCE // max(1, structure.columns.shape[1]))
    for first in range(0, len(diagonal), step):
        levels = slice(first, first + step)
        rows = np.sum([(outer[levels] @ inner).toarray() for outer, inner in links], axis=0)
        diagonal[levels] -= np.einsum("ij,ij->i", rows @ equations.inverse, rows)
    return variance * np.maximum(1 - variance * diagonal, 0)
