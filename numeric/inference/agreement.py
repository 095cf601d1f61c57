"""One hypothesis, one answer: say where a table of mean squares and the least-squares means test a term differently.

A term's contrasts are those among its means that the terms it contains do not explain. Their Wald test is worked out
and compared with the table's, so a note appears only where the two do differ.
"""

import math
import shlex
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from derive.base.errors import listing
from derive.base.remedies import Remedy, call
from derive.model.model import Model
from derive.model.nesting import Nesting
from derive.model.terms import RESIDUAL, Slope, Term
from numeric.inference.fits.mean_squares import MeanSquareFit
from numeric.inference.fixed_effects import FixedEffects
from numeric.inference.hypotheses import HYPOTHESES, Hypotheses
from numeric.inference.linear import Functions, sandwich
from numeric.inference.reference_grid import match, observed

# Past these sizes the comparison would cost more than the table did, and a note says that the tests may differ.
_MAX_CELLS = 20_000
_MAX_FIXED_EFFECTS = 300
_MAX_UNABSORBED_LEVELS = 1_000
_SAME = 1e-7

_SEPARATE_SLOPES = "With separate slopes the differences depend on the covariates, which the means take at their means."
_WEIGHTINGS = {
    "type1": "Type I weights the cells by their counts, and does not adjust for the terms that are written later",
    "type2": "Type II weights the groups by their counts",
    "type3": "SAS's Type III weights these groups unequally",
}


def disagreement(terms: Sequence[Term], reasons: Iterable[str], remedy: Remedy | None, is_sure: bool = True) -> str:
    """The note that goes under both the table and the means. `remedy` is the call under which they agree."""
    (first, *others), names = terms, listing(term.name for term in terms)
    if all(len(term.factors) > 1 for term in terms):
        source = Remedy("contrast", "--contrast", "--contrast")
    elif others:
        source = Remedy("pairwise or contrast", "--pairwise or --contrast", "--pairwise")
    else:
        source = Remedy(f'pairwise("{first.name}")', f"--pairwise {shlex.quote(first.name)}", "--pairwise")
    opening = (
        f"The table's test of {names} {'differs' if is_sure else 'may differ'} from the test of the least-squares "
        f"means, which {source} gives."
    )
    return " ".join([opening, *reasons, *([f"{remedy} gives one answer for both."] if remedy else [])])


def weighting_reason(method: str) -> str:
    weighting = _WEIGHTINGS.get(method, f"The {method} table weights these groups unequally")
    return f"{weighting}, while the means give them equal weights."


class TableEffects(FixedEffects):
    """The fixed effects that go with a `table` of mean squares, with notes on where their tests are not the table's."""

    def __init__(self, table: MeanSquareFit) -> None:
        self._unrestricted = table.for_means()
        super().__init__(self._unrestricted)
        self.table = table
        self._reasons: dict[Term, tuple[str, ...] | None] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.table,)

    def notes(self, factors: Sequence[str]) -> Iterator[str]:
        for term in self.table.residual_terms:
            yield f"{term.name} has one observation at each level, so it serves as the residual."
        yield from super().notes(factors)
        lineage = self.grid.lineage(factors)
        yield from self.disagreements(term for term in self.model.fixed if self.grid.lineage(term.factors) == lineage)

    def disagreements(self, terms: Iterable[Term]) -> Iterator[str]:
        """One note for each set of these terms whose tests differ for the same reasons."""
        by_reasons: dict[tuple[str, ...], list[Term]] = {}
        for term in terms:
            if (reasons := self._reasons_for(term)) is not None:
                by_reasons.setdefault(reasons, []).append(term)
        for reasons, alike in by_reasons.items():
            yield disagreement(alike, reasons, self._remedy, self._is_small)

    def discarded(self) -> Iterator[str]:
        """Where the table leaves out what REML would use, and no note on the means says so and gives the call."""
        table, method = self.table, self.table.method if self.table.method in HYPOTHESES else "type3"
        if not self.model.random or (self._is_balanced and not self.model.formula.slopes):
            return
        said = [term for term in self.model.fixed if self._remedy and self._reasons_for(term) is not None]
        lines = [line.name for line in self.model.formula.lines if not line.random and line not in said]
        within = {line: strata for line in lines if table.df[line] and (strata := self._swept_strata(line))}
        lost, remedy = [line for line in lines if not table.df[line]], call("anova", method=method, reml=True)
        if not sum(self.sigma2.values()) > 0:
            within = {}
        if (within or lost) and self._is_small:
            functions = Hypotheses.of(self.parameters, method).functions
            within = {line: self._informative(strata, functions[line]) for line, strata in within.items()}
            if regained := [line for line in lost if len(functions[line])]:
                yield f"Under {remedy} a random term takes no df from {listing(regained)}, so there is a test."
        for strata in dict.fromkeys(filter(None, within.values())):
            yield (
                f"The table tests {listing(line for line in within if within[line] == strata)} within levels of "
                f"{listing(strata)} only. {remedy} also uses the differences between them."
            )

    def _reasons_for(self, term: Term) -> tuple[str, ...] | None:
        if term not in self._reasons:
            self._reasons[term] = self._why_different(term)
        return self._reasons[term]

    @property
    def _remedy(self) -> Remedy | None:
        if any(slope.factors for slope in self.parameters.slopes):
            return None
        if self.model.random:
            return call("anova", method="type3", reml=True)
        is_crossed = not any(self.grid.parents.values())
        return call("anova", method="type3") if is_crossed and self.table.method != "type3" else None

    @cached_property
    def _is_small(self) -> bool:
        sizes = sorted(self.model.classes(term).size for term in self.table.model.terms)
        is_small_table = len(self.model.design.codes) <= _MAX_CELLS and sum(sizes[:-1]) <= _MAX_UNABSORBED_LEVELS
        return is_small_table and self.parameters.size <= _MAX_FIXED_EFFECTS

    def _why_different(self, term: Term) -> tuple[str, ...] | None:
        """None where the tests are the same, or where there are not two of them."""
        table = self.table
        if not table.analysis.has_tests or not table.df[term.name] or self._agrees_by_design(term):
            return None
        reasons = []
        if self.fit.negative:
            reasons.append(
                f"The means count the negative component of {listing(self.fit.negative)} as zero, and the table does "
                "not."
            )
        if self._is_restricted(term):
            reasons.append("The table is that of the restricted model, and the means are those of the unrestricted.")
        if self._is_small:
            contrasts = self._contrasts(term)
            if contrasts is None or self._agrees(term, contrasts):
                return None
            if self._has_separate_slopes(term):
                reasons.append(_SEPARATE_SLOPES)
            elif not self._is_same_hypothesis(term, contrasts):
                reasons.append(weighting_reason(table.method))
            if ignored := self._informative([u for u in self._swept_strata(term.name) if u in self.sigma2], contrasts):
                reasons.append(
                    f"The table tests within levels of {listing(ignored)} only, while the means also use the "
                    "differences between them."
                )
        return tuple(reasons or ["The design is unbalanced, and the two weight its cells differently."])

    def _agrees_by_design(self, term: Term) -> bool:
        model, method = self.table.model, self.table.method
        if self._has_separate_slopes(term):
            return False
        if not model.random:
            is_crossed = not any(self.grid.parents.values())
            if (method == "type3" and is_crossed) or (method in ("type2", "type3") and not model.containing(term)):
                return True
        is_plain = self._is_balanced and not model.formula.slopes
        return is_plain and not self.fit.negative and not self._is_restricted(term)

    def _has_separate_slopes(self, term: Term) -> bool:
        return any(isinstance(line, Slope) for line in self.table.analysis.model.containing(term))

    def _is_restricted(self, term: Term) -> bool:
        """Whether the restriction changes the term's expected mean square."""
        restricted, free = (fit.analysis.coefficients[term.name] for fit in (self.table, self._unrestricted))
        return self.table.model.restricted and not np.allclose([restricted[u] for u in free], list(free.values()))

    @cached_property
    def _is_balanced(self) -> bool:
        return _is_balanced(self.table.model)

    def _contrasts(self, term: Term) -> Functions | None:
        """The term's contrasts among the means of its cells that have data. None unless they are all estimable."""
        model, lineage = self.model, self.grid.lineage(term.factors)
        factors = [factor for factor in self.grid.factors if factor in lineage]
        cells, means = self.parameters.means(self.grid, factors)
        known, wanted = match(observed(model, factors), cells, factors)
        has_data = np.isin(wanted, known)
        margins = [other.factors for other in model.fixed if model.contains(term, other)]
        classes = [cells.take(has_data).classes(margin) for margin in ((), *margins) if lineage.issuperset(margin)]
        basis = linalg.null_space(np.vstack([np.eye(margin.size)[:, margin.codes] for margin in classes]))
        weights = np.zeros((basis.shape[1], len(means)))
        weights[:, has_data] = basis.T
        contrasts = means.combined(weights)
        return contrasts if len(contrasts) and contrasts.estimable.all() else None

    def _agrees(self, term: Term, contrasts: Functions) -> bool:
        estimates, test = self.estimate(contrasts), self.table.tests[term.name]
        if not (estimates.se > 0).all():
            return True
        covariance = self.variance(self.parts(contrasts, full=True)) / np.outer(estimates.se, estimates.se)
        f = estimates.t @ np.linalg.lstsq(covariance, estimates.t)[0] / len(contrasts)
        return (
            len(contrasts) == self.table.df[term.name]
            and math.isclose(f, test.f, rel_tol=_SAME, abs_tol=_SAME**2)
            and np.allclose(estimates.df, test.den_df, rtol=_SAME)
        )

    def _is_same_hypothesis(self, term: Term, contrasts: Functions) -> bool:
        """Whether the table's sum of squares vanishes at arbitrary effects whose contrasts are zero."""
        rows = contrasts.matrix.toarray()
        effects = np.random.default_rng(0).normal(size=self.parameters.size)
        null = effects - np.linalg.lstsq(rows, rows @ effects)[0]
        form = self.table.analysis.forms[term.name]
        under_null, in_general = (form.value(self.parameters.matrix @ theta, 0.0) for theta in (null, effects))
        return bool(abs(under_null) <= _SAME**1.5 * in_general)

    def _swept_strata(self, source: str) -> tuple[str, ...]:
        """The random terms whose effects are not in the source's mean square."""
        coefficients = self._unrestricted.analysis.coefficients[source]
        return tuple(t.name for t in self.model.random if abs(coefficients[t.name]) <= _SAME * coefficients[RESIDUAL])

    def _informative(self, strata: Sequence[str], functions: Functions) -> tuple[str, ...]:
        """Those of these random terms whose effects are in the errors of the functions' estimates."""
        rows = self.coefficients(functions)
        parts = {u: sandwich(rows, self.gls.derivatives[u], False).sum() for u in (*strata, RESIDUAL) if strata}
        return tuple(u for u in strata if parts[u] > _SAME * parts[RESIDUAL])


def _is_balanced(model: Model) -> bool:
    """Whether the counts are equal, and each factor has all its levels in every cell of those it is not nested in."""
    design, nesting = model.design, Nesting(model.design, model.terms)
    if np.ptp(design.cell_counts):
        return False
    cells = 1
    for factor, parents in nesting.parents.items():
        outer = design.partition(parents)
        children = np.bincount(outer.codes[design.partition(parents | {factor}).members])
        if np.ptp(children):
            return False
        cells *= int(children[0])
    return cells == len(design.codes) and _has_its_margins(model, nesting)


def _has_its_margins(model: Model, nesting: Nesting) -> bool:
    """Whether each term's margins are terms too. Otherwise a term takes up effects that are not its own."""
    spans = {nesting.lineage(term.factors) for term in (Term(()), *model.terms)}
    return all(nesting.lineage(span - {factor}) in spans for span in spans for factor in span)
