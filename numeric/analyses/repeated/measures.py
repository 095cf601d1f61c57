"""`repeated_measures`, and the result that it returns."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import special

from derive.base.errors import InputError, listing, unknown
from derive.base.frozen import Frozen
from derive.base.lookup import Lookup, by_term, term_spelling
from derive.base.remedies import call, option
from derive.display.layout import Entry, Report, Table
from derive.display.result import Result
from derive.model.model import Model
from derive.model.terms import RESIDUAL, Formula, Term
from numeric.analyses.cautions.lost_df import df_shortfall
from numeric.analyses.repeated.strata import Sphericity, last_stratum, strata
from numeric.analyses.repeated.stratum_means import ErrorLine, StratumMeans
from numeric.analyses.repeated.subjects import Factors, Subjects, subsets
from numeric.analyses.source_table import TEST_HEADINGS, probabilities, source_table
from numeric.data import observations
from numeric.inference.ftest import FTest, by_field, f_tests, mean_squares
from numeric.inference.multivariate import MultivariateTests, Roots
from numeric.inference.queries import MeansQueries
from numeric.inference.residuals import RowFit, RowQueries

V = TypeVar("V")

MAX_FACTORS = 8
_METHODS = ("type2", "type3")
_CORRECTIONS = {
    "gg_epsilon": "GG ε",
    "p_gg": "GG p",
    "hf_epsilon": "HF ε",
    "p_hf": "HF p",
    "mauchly_w": "Mauchly W",
    "mauchly_p": "Mauchly p",
}


def repeated_measures(
    data: object,
    response: str,
    subject: str,
    between: Sequence[str] | str | None = (),
    within: Sequence[str] | str = (),
    method: str = "type2",
) -> "RepeatedMeasures":
    """The analysis of variance of repeated measures, with Mauchly's test and corrections for sphericity.

    `data` has one row a measurement. Every `subject` belongs to one group of the `between` factors, and is measured
    once at every combination of the `within` factors. Groups may differ in size. `method` is "type2" or "type3".
    """
    if method not in _METHODS:
        raise unknown("repeated-measures method", method, _METHODS)
    groups, times = _names(between), _names(within)
    columns = [response, subject, *groups, *times]
    for column in columns:
        if not isinstance(column, str):
            raise InputError(
                f"{option('response')}, {option('subject')}, {option('between')} and {option('within')} name "
                f"columns, but {column!r} is no name."
            )
        if columns.count(column) > 1:
            raise InputError(
                f"{column} is named twice among {option('response')}, {option('subject')}, {option('between')} "
                f"and {option('within')}. Keep one."
            )
    if not times:
        raise InputError(
            f"{option('within')} names no factor. Give the repeated ones, "
            f"as in {option('within', ['time'])}, or use anova."
        )
    if len(groups) + len(times) > MAX_FACTORS:
        raise InputError(
            f"{call('repeated_measures')} crosses at most {MAX_FACTORS} factors, and "
            f"{len(groups) + len(times)} are named. "
            "Use anova, with a formula that has only the terms that you need."
        )
    rows = observations(data, response, [*groups, subject, *times])
    return RepeatedMeasures(Subjects(rows, groups, subject, times), method)


def _names(factors: Iterable[str] | str | None) -> Factors:
    if factors is None:
        return ()
    return tuple(factors) if isinstance(factors, Iterable) and not isinstance(factors, str) else (factors,)


class RepeatedMeasures(Frozen, Result, MeansQueries, RowQueries):
    """`df`, `ss` and `ms` are keyed by effect and error stratum; `f`, `den_df`, `p` and `error` by effect.

    An effect with a within factor also has `gg_epsilon`, `p_gg`, `hf_epsilon`, `p_hf`, `mauchly_w` and `mauchly_p`.
    """

    def __init__(self, subjects: Subjects, method: str) -> None:
        self._subjects = subjects
        self.method = method
        df: dict[str, int] = {}
        ss: dict[str, float] = {}
        error: dict[str, str] = {}
        sphericity: dict[str, Sphericity] = {}
        self._roots: dict[str, Roots | None] = {}
        for stratum in strata(subjects, method):
            error_name = self._error_name(stratum.within)
            for factors in stratum.df:
                effect = Term((*factors, *stratum.within)).name
                df[effect], ss[effect], error[effect] = stratum.df[factors], stratum.ss[factors], error_name
                self._roots[effect] = stratum.roots[factors]
                if stratum.within:
                    sphericity[effect] = stratum.sphericity
            df[error_name], ss[error_name] = stratum.error_df, stratum.error_ss
        ms = mean_squares(ss, df)
        tests = f_tests({effect: {name: 1} for effect, name in error.items()}, ms, df)

        self.sources = tuple(df)
        self.df, self.ss, self.ms = self._by_source(df), self._by_source(ss), self._by_source(ms)
        self.error = by_term(error, "effect")
        self.f, self.den_df, self.p = (by_field(tests, name, "effect") for name in FTest._fields)
        self.gg_epsilon, self.hf_epsilon, self.mauchly_w, self.mauchly_p = (
            by_field(sphericity, name, "effect") for name in Sphericity._fields
        )
        self.p_gg, self.p_hf = self._corrected(self.gg_epsilon), self._corrected(self.hf_epsilon)

    @cached_property
    def partial_eta2(self) -> Lookup[float]:
        """Each effect's sum of squares, as a share of itself and its error's."""
        totals = {effect: self.ss[effect] + self.ss[name] for effect, name in self.error.items()}
        shares = {e: self.ss[e] / total if total and self.df[e] else math.nan for e, total in totals.items()}
        return by_term(shares, "effect")

    @cached_property
    def wilks(self) -> MultivariateTests:
        """Wilks's test of each effect, which takes a subject's contrasts as several responses."""
        return self._multivariate("wilks")

    @cached_property
    def pillai(self) -> MultivariateTests:
        """Pillai's test of the same."""
        return self._multivariate("pillai")

    def _multivariate(self, criterion: str) -> MultivariateTests:
        notes = ["The multivariate tests do not assume sphericity."]
        if lacking := [effect for effect, roots in self._roots.items() if roots is None and self.df[effect]]:
            notes.append(
                f"There is no multivariate test of {listing(lacking)}: the scores' covariance matrix is singular, as "
                "it is with fewer subjects than measurements. Use the Greenhouse–Geisser p-value."
            )
        return MultivariateTests(criterion, self._roots, tuple(notes))

    def _fit_rows(self) -> RowFit:
        """The residuals are those of the last stratum, so their squares add up to the table's."""
        subjects, rows = self._subjects, self._subjects.rows
        residuals = last_stratum(subjects.profiles(), subjects.group_of).ravel()[subjects.places()]
        return RowFit.of(rows.response, rows.centre, rows.values, rows.values - residuals, rows.is_used)

    @cached_property
    def _means_model(self) -> StratumMeans:
        names = {within: self._error_name(within) for within in subsets(self._subjects.within)}
        errors = {within: ErrorLine(name, self.ms[name], self.df[name]) for within, name in names.items()}
        return StratumMeans(self._subjects, errors, self.method)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Assumptions and warnings."""
        rows, means = self._subjects.rows, self._means_model
        between = Model.of(rows.design, Formula(None, tuple(map(Term, subsets(self._subjects.between)[1:]))))
        return (*rows.notes, *between.notes, *self._notes(), *means.disagreements(means.model.fixed))

    def _error_name(self, within: Factors) -> str:
        subjects = self._subjects
        return RESIDUAL if within == subjects.within else Term((*subjects.between, subjects.subject, *within)).name

    def _by_source(self, values: Mapping[str, V]) -> Lookup[V]:
        return Lookup(values, self._spelling, "source")

    def _spelling(self, key: object) -> Hashable:
        """A subject implies its group, so `id:time` finds `group:id:time`."""
        factors, subjects = term_spelling(key), self._subjects
        if not isinstance(factors, frozenset) or subjects.subject not in factors:
            return factors
        factors -= set(subjects.between)
        return term_spelling(RESIDUAL) if factors == {subjects.subject, *subjects.within} else factors

    def _corrected(self, epsilons: Mapping[str, float]) -> Lookup[float]:
        def p(effect: str, epsilon: float) -> float:
            capped = 1 if epsilon > 1 else epsilon
            return float(special.fdtrc(capped * self.df[effect], capped * self.den_df[effect], self.f[effect]))

        return by_term({effect: p(effect, epsilon) for effect, epsilon in epsilons.items()}, "effect")

    @property
    def _corrected_effects(self) -> list[str]:
        """Those with several contrasts of the within factors: one is spherical whatever the data."""
        error_df = min(self.df[name] for name in self.sources if name not in self.error)
        return [effect for effect in self.gg_epsilon if self.df[self.error[effect]] > error_df]

    def _notes(self) -> Iterator[str]:
        subjects = self._subjects
        if subjects.reuses_labels:
            yield (
                f"Labels of {subjects.subject} recur in several groups of {listing(subjects.between)}, and are taken "
                f"to be different subjects, {subjects.classes.size:,} in all. If they are the same subjects, "
                f"move that factor to {option('within')}."
            )
        if self.method == "type3" and subjects.between:
            yield "Type III weights the groups equally, as SPSS and car do. anova follows SAS GLM, and may differ."
        if lacking := [effect for effect in self.f if not self.df[effect]]:
            yield f"The groups that occur leave no degrees of freedom for {listing(lacking)}."
        if opening := df_shortfall(self.df, int(np.isfinite(subjects.rows.values).sum())):
            yield (
                f"{opening} With these groups, {listing(subjects.between)} share the rest, and each is adjusted for "
                "the others. To test them, make one column of the groups, and name that as between."
            )
        if not self.df[RESIDUAL]:
            yield "There is no test, as no group has a second subject. Leave out a between factor, or add subjects."
        elif exact := [name for name in dict.fromkeys(self.error.values()) if not self.ss[name]]:
            yield f"Nothing varies in the error stratum {listing(exact)}, so its effects have no test."
        if singular := [effect for effect, w in self.mauchly_w.items() if math.isnan(w) and self.f[effect] >= 0]:
            yield (
                f"Mauchly's test of {listing(singular)} is NaN: the scores' covariance matrix is singular, as it is "
                "with fewer subjects than measurements. Use the Greenhouse–Geisser p-value."
            )
        if self._corrected_effects:
            yield "The first table assumes sphericity. GG (Greenhouse–Geisser) and HF (Huynh–Feldt) do not."
        if any(math.isnan(hf) and self.f[effect] >= 0 for effect, hf in self.hf_epsilon.items()):
            yield "A Huynh–Feldt ε is NaN where there are too few subjects to estimate it."
        if any(epsilon > 1 for epsilon in self.hf_epsilon.values()):
            yield "A Huynh–Feldt ε above 1 is shown as it is, and taken as 1 for its p-value."

    def to_dict(self) -> dict[str, Any]:
        subjects = self._subjects
        return {
            "response": subjects.rows.response,
            "subject": subjects.subject,
            "between": list(subjects.between),
            "within": list(subjects.within),
            "method": self.method,
            **{name: dict(getattr(self, name)) for name in (*TEST_HEADINGS, "error", "partial_eta2", *_CORRECTIONS)},
            "notes": list(self.notes),
        }

    def _columns(self, headings: Mapping[str, str]) -> dict[str, Mapping[str, Entry]]:
        """These attributes, each under its heading."""
        return {
            heading: probabilities(getattr(self, name)) if "p" in name.split("_") else getattr(self, name)
            for name, heading in headings.items()
        }

    def _frame(self) -> Table:
        return source_table("source", self.sources, self._columns({n: n for n in (*TEST_HEADINGS, *_CORRECTIONS)}))

    def _report(self) -> Report:
        subjects = self._subjects
        tables = [source_table("source", self.sources, self._columns(TEST_HEADINGS | {"error": "error"}))]
        if corrected := self._corrected_effects:
            tables.append(source_table("effect", corrected, self._columns(_CORRECTIONS), title="Sphericity"))
        title = f"Repeated measures ({self.method}): {subjects.rows.response} of {subjects.classes.size:,} subjects"
        return Report(title, tuple(tables), self.notes)
