"""Say where the df of a table went, when they do not add up to N − 1, and what would test a term that has none.

Two terms share the differences between the connected groups of their classes. A method that adjusts each of them for
the other leaves those differences in neither row.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations, count, islice

import numpy as np

from derive.base.errors import cell_text, listing
from derive.base.partitions import Partition
from derive.base.remedies import call
from derive.model.estimability import connected_groups
from derive.model.model import Model
from derive.model.terms import Formula, Term
from numeric.floats.matrix import Mask
from numeric.inference.fits.mean_squares import MeanSquareFit

_NAMED_PAIRS = 3
_NAMED_GROUPS = 4
# Advice on a confounded term is tried before it is given, on designs of up to this many cells.
_MAX_TRIED_CELLS = 20_000


def df_shortfall(df: Mapping[str, int], observations: int) -> str | None:
    """The opening of the note, or None where the df add up."""
    total = sum(df.values())
    return None if total == observations - 1 else f"The df add up to {total:,} of {observations - 1:,}."


def lost_df_notes(fit: MeanSquareFit) -> Iterator[str]:
    model = fit.model
    observations = int(model.design.cell_counts.sum())
    lost = observations - 1 - sum(fit.df.values())
    if opening := df_shortfall(fit.df, observations):
        sequential = f"{call('anova', method='type1')} gives each df to the first term that can take it."
        if lost < 0:
            yield f"{opening} The terms overlap, and {fit.method} counts what they share in each. {sequential}"
        else:
            found = [] if model.formula.slopes else list(islice(_shared_differences(fit, lost), _NAMED_PAIRS))
            general = f"The rest are differences that several terms share, so {fit.method} puts them in no row."
            yield " ".join([opening, *(found or [general]), sequential])
    for term in model.fixed:
        if not fit.df[term.name] and not model.formula.slopes:
            yield from _confounding(fit, term)


def _shared_differences(fit: MeanSquareFit, lost: int) -> Iterator[str]:
    model, space = fit.model, fit.space
    found: list[Partition] = []
    for one, other in combinations(model.terms, 2):
        if lost <= 0:
            return
        if model.contains(one, other) or model.contains(other, one):
            continue
        groups = connected_groups(model.classes(one), model.classes(other))
        given = [*(classes for classes in map(model.classes, model.terms) if groups.refines(classes)), *found]
        if shared := space.fit([*given, groups]).rank - space.fit(given).rank:
            found.append(groups)
            lost -= shared
            yield (
                f"{one.name} and {other.name} share {shared:,} df, which neither row has, as each is adjusted for "
                f"the other.{_row_for(fit, one, other, groups)}"
            )


def _row_for(fit: MeanSquareFit, one: Term, other: Term, groups: Partition) -> str:
    """Advice on the formula that gives the groups' differences a row, where both terms are fixed and keep some df."""
    model = fit.model
    if one.random or other.random or not (fit.df[one.name] and fit.df[other.name]):
        return ""

    def advice(factors: tuple[str, ...]) -> str:
        place, terms = model.terms.index(one), model.terms
        formula = replace(
            model.formula, response=fit.cells.response, terms=(*terms[:place], Term(factors), *terms[place:])
        )
        return str(call("anova", str(formula)))

    common = tuple(factor for factor in one.factors if factor in other.factors)
    if model.design.partition(common).size == groups.size:
        return f" For its test, call {advice(common)}."
    if groups.size > _NAMED_GROUPS:
        return ""
    taken = {name.casefold() for name in (*model.design.factors, fit.cells.response)}
    column = next(name for number in count() if (name := f"part{number or ''}") not in taken)
    parts = "; ".join(_levels_text(model, one, groups.codes == group) for group in range(groups.size))
    return (
        f" That is the comparison of these groups: {parts}. For its test, add a column `{column}` with one label for "
        f"each group, and call {advice((column,))}."
    )


def _levels_text(model: Model, term: Term, cells: Mask) -> str:
    labels = model.labels(term.factors, np.unique(model.classes(term).codes[cells]))
    return f"{term.name} {listing(cell_text(label) if len(label) > 1 else label[0] for label in labels)}"


def _confounding(fit: MeanSquareFit, term: Term) -> Iterator[str]:
    """For a term with no df: the other term that takes up all its contrasts, and the call that would test it."""
    model, space = fit.model, fit.space
    margins = [other for other in model.terms if other.factor_set < term.factor_set]
    if len(model.design.codes) > _MAX_TRIED_CELLS or not space.reduction(term, given=margins).df:
        return
    others = [other for other in model.terms if other not in margins and not other.factor_set >= term.factor_set]
    rival = next((other for other in others if not space.reduction(term, given=[*margins, other]).df), None)
    if rival is None:
        yield f"{term.name} is confounded with several other terms together, so it has no test while they all stay."
        return
    # With the rival random and written later, the term is tested against the differences between its levels.
    random = [replace(other, random=True) for other in model.terms if other.random or other == rival]
    random.sort(key=lambda other: model.classes(other).size)
    formula = Formula(fit.cells.response, (*(other for other in model.fixed if other != rival), *random))
    # An interaction of fixed factors is no sample of anything, so it cannot serve as an error.
    can_be_error = rival.random or not any(
        rival.factor_set & other.factor_set for other in formula.terms[: -len(random)]
    )
    if can_be_error and MeanSquareFit.of(fit.cells, formula, "type1").denominators[term.name]:
        yield (
            f"{term.name} is confounded with {rival.name}, so it can be tested only against the differences between "
            f"levels of {rival.name}. {call('anova', str(formula), method='type1')} gives that test."
        )
    else:
        yield f"{term.name} is confounded with {rival.name}: the data cannot tell them apart. Drop one of the two."
