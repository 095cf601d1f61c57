"""`manova`, and the result that it returns."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from derive.base.errors import InputError, UnknownName, listing
from derive.base.frozen import Frozen
from derive.base.lookup import Deferred, Lookup, by_label, by_term
from derive.base.partitions import Codes
from derive.base.progress import working
from derive.base.remedies import option
from derive.display.layout import Report, Table
from derive.display.result import Result
from derive.frames.cells import rows_left_out
from derive.methods import method_named
from derive.model.computed import inputs
from derive.model.terms import Formula
from numeric.analyses.anova.reml_analysis import RemlAnova, check_reml_options
from numeric.analyses.anova.variance_analysis import Anova
from numeric.analyses.cautions.empty_cells import empty_cell_notes
from numeric.analyses.cautions.lost_df import lost_df_notes
from numeric.analyses.cautions.slips import slip_warnings
from numeric.analyses.manova import report
from numeric.analyses.manova.fits import RemlFits, TableFits
from numeric.data import formula_for
from numeric.data.responses import ResponseCells, Responses
from numeric.floats.matrix import Floats
from numeric.inference.multivariate import MultivariateTests, Roots

MAX_MATRIX_RESPONSES = 10_000
# Matrices of responses × responses are printed, and exported, up to these sizes.
_MAX_PRINTED_RESPONSES = 8
_MAX_EXPORTED_RESPONSES = 100
_TEST_FIELDS = ("df", "f", "den_df", "p")


@working("Analysing the responses")
def manova(
    data: object,
    responses: object,
    formula: str | Formula,
    method: str = "type2",
    *,
    covariates: Iterable[str] | str | None = None,
    reml: bool = False,
    ddf: str | None = None,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> "Manova":
    """Analyse several responses on one design: each by itself, and all together by Wilks's and Pillai's tests.

    `responses` is a list of columns, such as ["y1", "log(y2)"], or a 2-D array with one column a response; these are
    then called y1, y2, …. `formula` is the right side alone, as in "a*b + (1|c)". The options are those of `anova`.
    """
    check_reml_options(reml, method, ddf, restricted or (cell_means, class_ms) != ("observations", "weighted"))
    method_named(method)
    given = Responses(data, responses)
    parsed = formula_for(data, formula, covariates, without=inputs(*given.names) if given.is_in_data else ())
    if parsed.response is not None:
        raise InputError(f"The responses are given by themselves, so leave `{parsed.response} ~` out of the formula.")
    if given.is_in_data and (both := set(given.names) & {*parsed.factors, *parsed.covariates}):
        raise InputError(f"{min(both)!r} is a response, so it cannot be in the formula too. Leave it out of one.")
    options = {"restricted": restricted, "cell_means": cell_means, "class_ms": class_ms}
    patterns = list(given.by_pattern(parsed))
    complete = patterns.pop()[1] if len(patterns) > 1 else patterns[0][1]

    def fits(cells: ResponseCells) -> TableFits | RemlFits:
        try:
            return RemlFits(cells, parsed, method, ddf) if reml else TableFits(cells, parsed, method, options)
        except InputError as error:
            if len(patterns) == 1:
                raise
            raise InputError(
                f"In the rows that have {listing(cells.names)} ({len(cells.row_values):,}): {error}"
            ) from None

    groups = [(places, fits(cells)) for places, cells in patterns if cells]
    return Manova(given.names, groups, complete, parsed, method, None if reml else options)


class Manova(Frozen, Result):
    """`m[name]`, or `m[place]` from 0, is one response's own analysis.

    `df`, `ss`, `ms`, `f`, `den_df`, `p` and `components` hold arrays, with one value a response. `sscp`, `covariance`
    and `correlation` hold matrices of responses × responses, which are worked out when they are asked for.
    """

    def __init__(
        self,
        names: Sequence[str],
        groups: Sequence[tuple[Codes, TableFits | RemlFits]],
        complete: ResponseCells | None,
        formula: Formula,
        method: str,
        options: dict[str, Any] | None,
    ) -> None:
        """`complete` has the rows with every response. There are no `options` for fits by REML."""
        self._arguments = names, groups, complete, formula, method, options
        self._groups, self._is_reml = groups, options is None
        self._results: dict[int, Anova | RemlAnova] = {}
        self.responses = tuple(names)
        self.formula = str(formula)
        self.method = method

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), self._arguments

    def __len__(self) -> int:
        return len(self.responses)

    def __iter__(self) -> Iterator[str]:
        return iter(self.responses)

    @cached_property
    def _places(self) -> Lookup[int]:
        return by_label({name: place for place, name in enumerate(self.responses)}, "response")

    def __getitem__(self, key: str | int) -> Anova | RemlAnova:
        if isinstance(key, Integral) and not -len(self) <= key < len(self):
            raise UnknownName(f"The responses are numbered from 0 to {len(self) - 1:,}, so there is no {key}.")
        place = int(key) % len(self) if isinstance(key, Integral) else self._places[key]
        if place not in self._results:
            places, fits = next(group for group in self._groups if place in group[0])
            self._results[place] = fits.result(int(np.searchsorted(places, place)))
        return self._results[place]

    def _gathered(self, name: str, kind: str) -> Lookup[Floats]:
        arrays: dict[str, Floats] = {}
        for places, fits in self._groups:
            for key, values in fits.column(name).items():
                arrays.setdefault(key, np.full(len(self), np.nan))[places] = values
        return by_term(
            {key: _frozen(array.astype(int) if name == "df" else array) for key, array in arrays.items()}, kind
        )

    @cached_property
    def sources(self) -> tuple[str, ...]:
        return tuple(self.df)

    @cached_property
    def df(self) -> Lookup[Floats]:
        return self._gathered("df", "source")

    @cached_property
    def ss(self) -> Lookup[Floats]:
        self._require_mean_squares()
        return self._gathered("ss", "source")

    @cached_property
    def ms(self) -> Lookup[Floats]:
        self._require_mean_squares()
        return self._gathered("ms", "source")

    @cached_property
    def f(self) -> Lookup[Floats]:
        return self._gathered("f", "tested source")

    @cached_property
    def den_df(self) -> Lookup[Floats]:
        return self._gathered("den_df", "tested source")

    @cached_property
    def p(self) -> Lookup[Floats]:
        return self._gathered("p", "tested source")

    @cached_property
    def components(self) -> Lookup[Floats]:
        return self._gathered("components", "component")

    def _require_mean_squares(self) -> None:
        if self._is_reml:
            raise InputError(
                f"With {option('reml', True)} each response is fitted by itself, and there are no sums of squares or "
                "products. Leave it out for those, and for the tests and covariances that come from them."
            )

    @cached_property
    def _joint(self) -> TableFits:
        """The fit of all the responses in the rows that have them all."""
        self._require_mean_squares()
        _, groups, complete, formula, method, options = self._arguments
        if complete is None:
            raise InputError("No row has every response, so they cannot be analysed together. Leave out a sparse one.")
        fits = groups[0][1]
        is_shared = len(groups) == 1 and isinstance(fits, TableFits)
        return fits if is_shared else TableFits(complete, formula, method, options or {})  # type: ignore[return-value]

    @cached_property
    def sscp(self) -> Lookup[Floats]:
        """Each source's sums of squares and products."""
        if len(self) > MAX_MATRIX_RESPONSES:
            raise InputError(
                f"A matrix of {len(self):,} × {len(self):,} responses is too large: the limit is "
                f"{MAX_MATRIX_RESPONSES:,}. Analyse fewer responses at once."
            )
        return by_term(Deferred(self._joint.df, lambda source: _frozen(self._joint.sscp(source))))

    @cached_property
    def covariance(self) -> Lookup[Floats]:
        """Each component's variances and covariances, from the same equations as a single response's."""
        sscp, df, estimators = self.sscp, self._joint.df, self._joint.analysis.equations.estimators

        def estimate(component: str) -> Floats:
            if (weights := estimators[component]) is None:
                return _frozen(np.full((len(self), len(self)), np.nan))
            return _frozen(np.sum([weight / df[source] * sscp[source] for source, weight in weights.items()], axis=0))

        return by_term(Deferred(estimators, estimate), "component")

    @cached_property
    def correlation(self) -> Lookup[Floats]:
        """The correlations of `covariance`. They are NaN for a response whose variance is not positive."""

        def scaled(component: str) -> Floats:
            variances = self.covariance[component].diagonal()
            roots = np.sqrt(np.where(variances > 0, variances, np.nan))
            return _frozen(self.covariance[component] / roots / roots[:, None])

        return by_term(Deferred(self.covariance, scaled), "component")

    @cached_property
    def _roots(self) -> tuple[dict[str, Roots | None], tuple[str, ...]]:
        """With notes on the sources that have no test."""
        joint, found, reasons = self._joint, dict[str, Roots | None](), dict[str, list[str]]()
        for source, weights in joint.first.denominators.items():
            (error, weight), *others = (weights or {"": 0.0}).items()
            found[source] = None
            if not joint.df[source] or others or not weight > 0:
                reason = "it needs some df, and a denominator that is a single mean square"
            elif joint.df[error] < len(self):
                reason = f"{error} has {joint.df[error]:,} df, which are fewer than the {len(self):,} responses"
            else:
                matrices = self.sscp[source], weight * self.sscp[error]
                found[source] = Roots.of(*matrices, joint.df[source], joint.df[error])
                reason = f"in {error}, a response does not vary, or is a combination of the others. Leave it out"
            if found[source] is None:
                reasons.setdefault(reason, []).append(source)
        return found, tuple(f"There is no multivariate test of {listing(s)}: {why}." for why, s in reasons.items())

    @cached_property
    def wilks(self) -> MultivariateTests:
        """Λ = det E/det(H + E), with Rao's F. H is a source's `sscp`, and E is its denominator's."""
        return MultivariateTests("wilks", *self._roots)

    @cached_property
    def pillai(self) -> MultivariateTests:
        """The trace of H(H + E)⁻¹."""
        return MultivariateTests("pillai", *self._roots)

    @cached_property
    def _why_not_joint(self) -> str | None:
        if self._is_reml:
            return "Each response has its own REML fit, with its own notes. There are no multivariate tests."
        try:
            _ = self._joint
        except InputError as error:
            return f"There are no multivariate tests or covariances. {error}"
        return None

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Assumptions and warnings. Each response's own analysis has those that depend on its values."""
        return tuple(dict.fromkeys((*self._row_notes(), *self._model_notes())))

    def _row_notes(self) -> Iterator[str]:
        cells, complete = self._groups[0][1].cells, self._arguments[2]
        if len(self._groups) == 1:
            yield from rows_left_out(
                cells.blanks, f"no value of the responses{' or a covariate' * bool(cells.shared.covariates)}"
            )
        else:
            yield "The responses lack different rows. Each one's own tests and components use all the rows that it has."
            if complete and not self._is_reml:
                yield (
                    f"The multivariate tests, products and covariances use only the {len(complete.row_values):,} "
                    "rows that have every response."
                )
        yield from cells.shared.notes

    def _model_notes(self) -> Iterator[str]:
        fits = self._groups[0][1]
        if isinstance(fits, TableFits):
            yield from (*slip_warnings(fits.first), *fits.analysis.notes, *lost_df_notes(fits.first))
            yield from empty_cell_notes(fits.first.model, self.method)
        elif failed := [name for name in self if not getattr(self[name], "converged", True)]:
            yield f"REML has no estimates for {listing(failed)}, so there are no tests. Each one's own notes say why."
        if self._why_not_joint:
            yield self._why_not_joint
        elif fits.has_tests:
            yield from self.wilks.notes
        if negative := [u for u, values in self.components.items() if (values < 0).any()]:
            yield f"Negative estimates are kept as they are, here for {listing(negative)}. They have no correlations."
        correlations = self.correlation if len(self) <= _MAX_EXPORTED_RESPONSES and not self._why_not_joint else {}
        if wild := [u for u, matrix in correlations.items() if (np.abs(matrix) > 1 + 1e-9).any()]:
            yield f"A correlation for {listing(wild)} is beyond ±1, as one from differences of mean squares can be."

    def to_dict(self) -> dict[str, Any]:
        """It has the matrices for up to 100 responses."""
        names = [*_TEST_FIELDS, *([] if self._is_reml else ["ss", "ms"]), "components"]
        values: dict[str, Any] = {"responses": list(self), "formula": self.formula, "method": self.method}
        if not self._why_not_joint:
            names += ["sscp", "covariance", "correlation"] * (len(self) <= _MAX_EXPORTED_RESPONSES)
            values |= self.wilks.to_dict() | self.pillai.to_dict()
        arrays = {name: {key: array.tolist() for key, array in getattr(self, name).items()} for name in names}
        return values | arrays | {"notes": list(self.notes)}

    def _frame(self) -> Table:
        return report.own_tests(self.responses, {name: getattr(self, name) for name in _TEST_FIELDS})

    def _blocks(self) -> Iterator[Table]:
        if not self._why_not_joint and any(self._roots[0].values()):
            yield from (self.wilks.tabulated(), self.pillai.tabulated())
        has_tests = bool(self.f) and self._groups[0][1].has_tests
        if has_tests:
            yield report.shown(self._frame())
        if len(self.components) > 1 or not has_tests:
            yield report.components(self.responses, self.components)
        if 1 < len(self) <= _MAX_PRINTED_RESPONSES and not self._why_not_joint:
            yield report.matrices("Components of covariance", self.responses, self.covariance)
            yield report.matrices("Correlations", self.responses, self.correlation)

    def _report(self) -> Report:
        kind = "Tests at the REML estimates" if self._is_reml else "Multivariate analysis of variance"
        return Report(f"{kind} ({self.method}): {listing(self)} ~ {self.formula}", tuple(self._blocks()), self.notes)


def _frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array
