"""Fitted constants under constraints Bθ = 0, in Plackett's form: θ = (X'X + B'B)⁻¹X'ŷ."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from derive.base.errors import InputError, unknown
from derive.base.lookup import by_term
from derive.display.layout import Report
from derive.model.terms import Term
from numeric.floats.inverse import CholeskyInverse
from numeric.floats.matrix import Floats
from numeric.inference.estimates import Estimate, KeyedResult, labelled, not_estimable, record, table
from numeric.inference.level_weights import LevelWeights, per_level
from numeric.inference.linear import Functions, Parameters, is_rounding
from numeric.inference.means_model import MeansModel
from numeric.inference.reference_grid import labels, observed

MAX_CONSTANTS = 4_000

Constraints = str | Iterable[Mapping[str, LevelWeights] | ArrayLike]

_NAMED = {
    "sum": "Each term's effects sum to zero over its cells that have data.",
    "weighted": "Each term's effects, weighted by their counts, sum to zero.",
}
_UNDETERMINED = "The design confounds these with other effects, so the constraints do not determine them."


class Effects(KeyedResult[Estimate]):
    """Maps each level of a term to its constant: `.estimate`, `.se`, `.df`, `.t` and `.p`.

    `intercept` is the general mean under the same constraints.
    """

    _record = Estimate
    _shown = ("estimate", "se", "df", "t", "p")
    _name = "effects"

    def __init__(self, fixed: MeansModel, name: str, constraints: Constraints) -> None:
        factors = fixed.grid.named(name)
        term = by_term({term.name: term for term in fixed.model.fixed}, "fixed term")[":".join(factors)]
        cells = observed(fixed.model, factors)
        order = cells.classes(factors).members
        keys = labels(fixed.model, cells.take(order), factors)
        functions = _constants(fixed.parameters, constraints, [0, *(fixed.parameters.spans[term].start + order)])
        fields = fixed.estimate(functions).fields()
        notes = (
            _NAMED[constraints]
            if isinstance(constraints, str)
            else "The effects meet the constraints that were given.",
            *(["They are those at the covariates' means."] if fixed.parameters.slopes else []),
            *fixed.notes(factors),
            *not_estimable(["the intercept", *keys], functions.estimable, _UNDETERMINED),
        )
        effects = {field: column[1:] for field, column in fields.items()}
        super().__init__(f"Effects of {':'.join(factors)} on {fixed.cells.response}", factors, keys, effects, notes)
        self.intercept = record(Estimate, fields, 0)
        self._intercept = {field: column[:1] for field, column in fields.items()}
        self._fixed = fixed
        self._functions = functions

    @cached_property
    def covariance(self) -> Floats:
        """The covariance matrix of the effects, in the order of the keys."""
        known = self._functions.estimable
        whole = self._fixed.variance(self._fixed.parts(self._functions, full=True))
        covariance = np.where(known & known[:, None], whole, np.nan)[1:, 1:]
        covariance.flags.writeable = False
        return covariance

    def to_dict(self) -> dict[str, Any]:
        return {"intercept": self._plain(self.intercept), **super().to_dict()}

    def _report(self) -> Report:
        intercept = labelled(table(["term"], ["intercept"], self._intercept, self._shown), self._intercept["estimate"])
        return Report(self._title, (self._table(), intercept), self.notes)


def intercept(fixed: MeansModel) -> Estimate:
    """The general mean under sum-to-zero constraints."""
    return record(Estimate, fixed.estimate(_constants(fixed.parameters, "sum", [0])).fields(), 0)


def _constants(all_parameters: Parameters, constraints: Constraints, places: list[int]) -> Functions:
    """Some of the constrained parameters, each as an estimable function of θ."""
    parameters = all_parameters.of_classes()
    if parameters.size > MAX_CONSTANTS:
        raise InputError(
            f"The fixed terms have {parameters.size:,} constants, and the limit is {MAX_CONSTANTS:,}. "
            "Use lsmeans or contrast, which need no constraints, or drop the largest interaction."
        )
    if isinstance(constraints, str):
        if constraints not in _NAMED:
            raise unknown("kind of constraints", constraints, _NAMED)
        rows = sparse.vstack([sparse.csr_array((0, parameters.size)), *_sums(parameters, constraints == "weighted")])
    else:
        rows = sparse.csr_array(_given(parameters, constraints))
    rows = rows / np.sqrt(rows.power(2).sum(axis=1))[:, None]
    normal, penalty = ((matrix.T @ matrix).toarray() for matrix in (parameters.matrix, rows))
    whole = normal + penalty * normal.diagonal().mean()
    inverse = CholeskyInverse(whole, None, None)
    if not isinstance(constraints, str):
        _require_completion(parameters, len(inverse.kept), np.linalg.matrix_rank(rows.toarray()))
    probes = np.random.default_rng(0).normal(size=(parameters.size, 3))
    drift = (probes - inverse.solve(whole @ probes))[places]
    matrix = inverse.solve(normal)[places]
    # An effect that the constraints set to zero would otherwise be rounding error, and have a t test.
    matrix[is_rounding(matrix, 1)] = 0
    return all_parameters.extended(Functions(sparse.csr_array(matrix), drift, np.ones(len(places))))


def _sums(parameters: Parameters, weighted: bool) -> Iterator[sparse.csr_array]:
    """A term's effects sum to zero within each class of what it contains, and of what it shares with earlier terms."""
    model, space = parameters.model, parameters.space
    terms = sorted(parameters.terms, key=lambda term: (model.classes(term).size, len(term.factors)))
    for place, term in enumerate(terms):
        classes, span = model.classes(term), parameters.spans[term]
        weights = space.algebra.totals(classes, space.counts) if weighted else np.ones(classes.size)
        margins = (t.factor_set if model.contains(term, t) else t.factor_set & term.factor_set for t in terms[:place])
        for margin in map(model.design.partition, dict.fromkeys(margins)):
            entries = (margin.codes[classes.members], np.arange(span.start, span.stop))
            yield sparse.csr_array((weights, entries), (margin.size, parameters.size))


def _given(parameters: Parameters, constraints: object) -> Floats:
    """The user's matrix B. A row is a list of numbers, or maps terms to their levels' coefficients."""
    if isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
        raise InputError(
            '`constraints` is "sum", "weighted", or a list with one entry for each constraint, such as '
            '[{"sire": [0, 0, 1]}, {"ration": [0, 1]}].'
        )
    terms = by_term({term.name or "1": term for term in parameters.terms}, "fixed term")
    matrix = []
    for number, given in enumerate(constraints, 1):
        if number > MAX_CONSTANTS:
            raise InputError(f"There are more than {MAX_CONSTANTS:,} constraints, which is the limit.")
        if isinstance(given, Mapping):
            row = np.zeros(parameters.size)
            for name, weights in given.items():
                row[parameters.spans[terms[name]]] = _coefficients(parameters, terms[name], str(name), weights)
        else:
            row = _whole_row(parameters, given, number)
        if not row.any():
            raise InputError(f"Constraint {number} has only zeros, so it constrains nothing. Leave it out.")
        matrix.append(row / np.abs(row).max())
    return np.reshape(matrix, (-1, parameters.size))


def _coefficients(parameters: Parameters, term: Term, name: str, weights: ArrayLike) -> Floats:
    """One term's coefficients, from levels in the order in which the user has named its factors."""
    if not term.factors:
        return per_level(np.ravel(weights), "The mean", ["1"])
    written = [factor.strip().strip("`") for factor in name.split(":")]
    factors = written if set(written) == term.factor_set else term.factors
    cells = observed(parameters.model, factors)
    classes = cells.classes(factors)
    return per_level(weights, name, labels(parameters.model, cells.take(classes.members), factors))[classes.codes]


def _whole_row(parameters: Parameters, given: object, number: int) -> Floats:
    try:
        row = per_level(given, "θ", range(parameters.size))
    except InputError:
        sizes = "".join(f", {parameters.model.classes(term).size} for {term.name}" for term in parameters.terms[1:])
        raise InputError(
            f"Constraint {number} needs {parameters.size} finite numbers: 1 for the mean{sizes}."
        ) from None
    return np.concatenate([_coefficients(parameters, t, t.name, row[span]) for t, span in parameters.spans.items()])


def _require_completion(parameters: Parameters, rank: int, independent: int) -> None:
    needed = parameters.size - parameters.fit.rank
    if rank < parameters.fit.rank + independent:
        raise InputError(
            "The constraints restrict the model: some combination of them is a function that the data estimate, such "
            f"as a difference of two levels. Give {needed} that only fix what is arbitrary, such as a sum or one level."
        )
    if independent < needed:
        raise InputError(
            f"The model has {parameters.size} constants and rank {parameters.fit.rank}, so it needs {needed} "
            f"independent constraints, but these make {independent}. Add {needed - independent} more."
        )
