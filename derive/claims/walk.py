"""Work a claim out, with a limit on the terms of its sums."""

from collections.abc import Sequence

from sympy import Expr, Sum

from derive.base.errors import InputError
from derive.base.remedies import A_DESIGN
from derive.symbolic.evaluation import Definitions, Evaluation, Indices, Number, Range
from derive.symbolic.walk import bottom_up, outer_parts

MAX_SUMMED_TERMS = 200_000


class TooLarge(InputError):
    """The work would pass a limit."""


def outermost_sums(root: Expr) -> list[Sum]:
    return [part for part in bottom_up([root], outer_parts) if isinstance(part, Sum)]


class Walk(Evaluation[Number]):
    def __init__(self, definitions: Definitions) -> None:
        super().__init__(definitions)
        self._enclosing_terms = 1

    def other(self, node: Expr, indices: Indices) -> Number:
        raise InputError(f"This entry holds a {type(node).__name__}, which cannot be checked. Use {A_DESIGN}.")

    def sum_over(self, values: range, term: Expr, ranges: Sequence[Range], indices: Indices) -> Number:
        before = self._enclosing_terms
        self._enclosing_terms *= max(1, values.stop - values.start)
        try:
            if self._enclosing_terms > MAX_SUMMED_TERMS:
                raise TooLarge(
                    f"A sum here has more than {MAX_SUMMED_TERMS:,} terms, which is the limit. "
                    "Check its ranges, which run over levels, or write it as a product of sums."
                )
            return super().sum_over(values, term, ranges, indices)
        finally:
            self._enclosing_terms = before
