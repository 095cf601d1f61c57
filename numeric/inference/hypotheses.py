"""The hypotheses Lθ = 0 of Types I to III, from the fixed terms alone.

Once some terms are swept out of the normal equations, a term's rows are estimable functions that are free of them.
Types I and II test those rows. Type III takes off their projection on the functions of the containing terms alone.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import sparse

from derive.base.errors import InputError
from derive.base.partitions import Codes
from derive.model.terms import Term
from numeric.floats.inverse import CholeskyInverse
from numeric.floats.matrix import Floats
from numeric.inference.linear import Functions, Parameters

MAX_TESTED_EFFECTS = 4_000

HYPOTHESES = {
    "type1": "Type I hypotheses: each fixed term is adjusted for the fixed terms written before it.",
    "type2": "Type II hypotheses: each fixed term is adjusted for every fixed term that does not contain it.",
    "type3": "Type III hypotheses, as in SAS: they do not depend on the counts of the occupied cells.",
}


class Hypotheses:
    """`method` is one of HYPOTHESES."""

    def __init__(self, parameters: Parameters, method: str) -> None:
        if parameters.size > MAX_TESTED_EFFECTS:
            raise InputError(
                f"The fixed terms have {parameters.size:,} effects, and Wald tests are limited to "
                f"{MAX_TESTED_EFFECTS:,}. Make the fixed term with the most levels random."
            )
        self._parameters = parameters
        self._method = method

    def of(self, term: Term) -> Functions:
        """Independent functions, one for each of the term's df."""
        terms = self._parameters.terms
        containing = [other for other in terms[1:] if self._parameters.model.contains(other, term)]
        others = [other for other in terms if other != term and other not in containing]
        rows = self._swept([term], terms[: terms.index(term)] if self._method == "type1" else others)
        if self._method == "type3" and containing:
            basis = np.linalg.qr(self._swept(containing, [*others, term]).T).Q
            rows -= rows @ basis @ basis.T
        return Functions(sparse.csr_array(rows), np.zeros((len(rows), 1)), np.abs(rows).sum(axis=1))

    @cached_property
    def _normal(self) -> Floats:
        """X'X, over the observations."""
        matrix = self._parameters.matrix
        return (matrix.T @ (matrix * self._parameters.model.design.cell_counts[:, None].astype(float))).toarray()

    def _places(self, terms: Iterable[Term]) -> Codes:
        return np.r_[tuple(self._parameters.spans[term] for term in terms)]

    def _swept(self, terms: Iterable[Term], given: Iterable[Term]) -> Floats:
        """The independent ones among these terms' rows of the normal equations, with the `given` terms swept out."""
        normal, places, swept = self._normal, self._places(terms), self._places(given)
        inverse = CholeskyInverse(normal[np.ix_(swept, swept)], None, None)
        rows = normal[places] - inverse.solve(normal[np.ix_(swept, places)]).T @ normal[swept]
        rows[:, swept] = 0
        return rows[CholeskyInverse(rows[:, places], normal.diagonal()[places], None).kept]
