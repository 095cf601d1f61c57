"""The hypotheses Lθ = 0 of Types I to III, from the fixed terms alone.

Once some terms are swept out of the normal equations, a term's rows are estimable functions that are free of them.
Types I and II test those rows. Type III takes off their projection on the functions of the containing terms alone.
With covariates, they are the functions that the fixed lines' own sums of squares test.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from derive.base.errors import InputError
from derive.engine.space import LevelSpace
from derive.methods import method_named
from derive.model.model import Model
from derive.model.terms import Formula, Term
from numeric.covariates.analysis import CovariateAnalysis
from numeric.covariates.forms import AdjustedForm
from numeric.floats.algebra import FloatAlgebra
from numeric.floats.inverse import CholeskyInverse
from numeric.floats.matrix import Floats
from numeric.inference.linear import Functions, Parameters
from numeric.inference.slope_parameters import SlopeParameters
from numeric.mixed.nested import compressed, gram

MAX_TESTED_EFFECTS = 4_000
_SPARE_PROBES = 5

HYPOTHESES = {
    "type1": "Type I hypotheses: each fixed term is adjusted for the fixed terms written before it.",
    "type2": "Type II hypotheses: each fixed term is adjusted for every fixed term that does not contain it.",
    "type3": "Type III hypotheses, as in SAS: they do not depend on the counts of the occupied cells.",
}


class Hypotheses(NamedTuple):
    """Independent `functions` for each fixed line, one for each of its df."""

    functions: dict[str, Functions]
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, parameters: Parameters, method: str) -> Self:
        """`method` is one of HYPOTHESES."""
        if parameters.size > MAX_TESTED_EFFECTS:
            raise InputError(
                f"The fixed terms have {parameters.size:,} effects, and Wald tests are limited to "
                f"{MAX_TESTED_EFFECTS:,}. Make the fixed term with the most levels random."
            )
        model = parameters.model
        if not isinstance(parameters, SlopeParameters):
            equations = _NormalEquations(parameters)
            return cls({term.name: _functions(equations.tested(term, method)) for term in model.fixed})
        lines = [line for line in model.formula.lines if not line.random]
        fixed = Model(model.design, Formula.of(model.formula.response, lines))
        table = CovariateAnalysis(
            LevelSpace(fixed, FloatAlgebra()), parameters.columns.covariates, method_named(method)
        )
        functions = {line.name: _functions(_seen_by(table.forms[line.name], parameters)) for line in lines}
        return cls(functions, table.slope_notes)


def _functions(rows: Floats) -> Functions:
    # Every hypothesis is free of the mean, and rounding there would be multiplied by the response's centre.
    rows[:, 0] = 0
    return Functions(compressed(rows), np.zeros((len(rows), 1)), np.abs(rows).sum(axis=1))


def _seen_by(form: AdjustedForm, parameters: SlopeParameters) -> Floats:
    """Q'X, where the form is QQ'. Its images of a few more random vectors than its df span Q."""
    matrix, roots = parameters.matrix, parameters.columns.roots
    images = form.project(np.random.default_rng(0).normal(size=(matrix.shape[0], form.df + _SPARE_PROBES)))
    basis = np.linalg.svd(images, full_matrices=False).U[:, : form.df]
    basis[: len(roots)] *= roots[:, None]
    return basis.T @ matrix


class _NormalEquations:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._places = {term: np.arange(span.start, span.stop) for term, span in parameters.spans.items()}
        self._normal = gram(parameters.matrix, parameters.model.design.cell_counts.astype(float))

    def tested(self, term: Term, method: str) -> Floats:
        terms = self._parameters.terms
        containing = [other for other in terms[1:] if self._parameters.model.contains(other, term)]
        others = [other for other in terms if other != term and other not in containing]
        rows = self._swept([term], terms[: terms.index(term)] if method == "type1" else others)
        if method == "type3" and containing:
            basis = np.linalg.qr(self._swept(containing, [*others, term]).T).Q
            rows -= rows @ basis @ basis.T
        return rows

    def _swept(self, terms: Iterable[Term], given: Iterable[Term]) -> Floats:
        """The independent ones among these terms' rows, with the `given` terms swept out."""
        places, swept = (np.concatenate([self._places[term] for term in some]) for some in (terms, given))
        normal, pivots = self._normal, self._normal[swept]
        rows = normal[places] - CholeskyInverse(pivots[:, swept], None, None).solve(pivots[:, places]).T @ pivots
        rows[:, swept] = 0
        return rows[CholeskyInverse(rows[:, places], normal.diagonal()[places], None).kept]
