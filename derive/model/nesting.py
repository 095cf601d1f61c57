"""Which factor is nested in which: by the data, where its labels show it, or by the formula."""

from collections.abc import Iterable, Sequence

from derive.model.design import Design
from derive.model.terms import Term


def parents_in_data(
    design: Design, factor: str, others: Iterable[str], crossed_by: Sequence[Term] = ()
) -> frozenset[str]:
    """Those of `others` that have only one level at each level of this factor.

    Empty cells can make crossed factors look nested. So a factor is no parent if the terms `crossed_by` have one term
    both with and without it, as b and a:b do for a.
    """
    levels = design.partition([factor])
    written = {term.factor_set for term in crossed_by if factor in term.factors}

    def is_parent(other: str) -> bool:
        if any(other not in factors and factors | {other} in written for factors in written):
            return False
        classes = design.partition([other])
        return levels.size > classes.size > 1 and levels.refines(classes)

    return frozenset(filter(is_parent, others))


class Nesting:
    """`parents[f]` are the factors of these terms that f is nested in, by the data or by the formula.

    The formula nests f in a factor that is in every term with f, and in some term without it, as in a + a:f.
    """

    def __init__(self, design: Design, terms: Sequence[Term], crossed_by: Sequence[Term] = ()) -> None:
        self.factors = tuple(dict.fromkeys(factor for term in terms for factor in term.factors))
        self.parents = {factor: parents_in_data(design, factor, self.factors, crossed_by) for factor in self.factors}
        uses = {factor: {term for term in terms if factor in term.factors} for factor in self.factors}
        for factor in self.factors:
            for other in self.factors:
                if uses[factor] < uses[other] and factor not in self.lineage([other]):
                    self.parents[factor] |= {other}

    def lineage(self, factors: Iterable[str]) -> frozenset[str]:
        """These factors, and all that they are nested in."""
        closed = frozenset(factors)
        while (wider := closed.union(*(self.parents.get(factor, ()) for factor in closed))) != closed:
            closed = wider
        return closed
