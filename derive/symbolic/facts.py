"""What follows from a family's conditions: which of two limits is the larger, and which cells are empty."""

from collections.abc import Sequence
from functools import cache

from sympy import Expr, Ge, Gt, Indexed, Le, Lt, Rel, S, Symbol

from derive.symbolic.evaluation import Range


class Facts:
    """Answers are proved, not sampled: where the conditions settle nothing, the answer is False or None."""

    def __init__(
        self,
        sizes: Sequence[Symbol] = (),
        conditions: Sequence[Rel] = (),
        empty: Sequence[tuple[Expr | int, ...]] = (),
        count: Expr | int = 0,
    ) -> None:
        """A symbol in one of the `empty` cells runs from 1 to `count`. Earlier `sizes` are bounded by later ones."""
        self.empty = [tuple(map(S, cell)) for cell in empty]
        self._count = count
        self._bounds: dict[Symbol, list[tuple[int, Expr]]] = {size: [] for size in sizes}
        for condition in conditions:
            if isinstance(condition, Ge | Gt | Le | Lt):
                slack = condition.gts - condition.lts - int(isinstance(condition, Gt | Lt))
                if _is_linear(slack) and (size := next((s for s in sizes if slack.has(s)), None)):
                    slope = slack.coeff(size)
                    self._bounds[size].append((1 if slope > 0 else -1, size - slack / slope))
        self.is_empty = cache(self._is_empty)

    def never_negative(self, value: Expr, ranges: Sequence[Range] = ()) -> bool:
        """Put each index, innermost first, and then each size, at the bound where the value is least."""
        if value.is_Number:
            return bool(value >= 0)
        if not _is_linear(value):
            return False
        slopes = value.as_coefficients_dict()
        for place, (index, low, high) in enumerate(ranges):
            if slopes.get(index):
                return self.never_negative(value.xreplace({index: low if slopes[index] > 0 else high}), ranges[place:])
        for size, bounds in self._bounds.items():
            if slope := slopes.get(size):
                return any(self.never_negative(value.xreplace({size: at})) for side, at in bounds if side * slope > 0)
        # What is left can only be numbers of classes, s[i, j].
        return all((term == 1 or isinstance(term, Indexed)) and slope >= 0 for term, slope in slopes.items())

    def _is_empty(self, cell: tuple[Expr, ...], ranges: tuple[Range, ...] = ()) -> bool | None:
        """True or False where that holds over all the ranges, and otherwise None."""
        verdicts = []
        for pattern in self.empty:
            pairs = list(zip(cell, pattern, strict=False))
            running = [level for level, empty in pairs if empty.is_Symbol]
            gaps = [level - empty for level, empty in pairs if not empty.is_Symbol]
            gaps += [k - running[0] for k in running[1:]]
            slacks = [*gaps, *(-gap for gap in gaps), *(x for k in running[:1] for x in (k - 1, self._count - k))]
            if all(self.never_negative(slack, ranges) for slack in slacks):
                return True
            verdicts.append(any(self.never_negative(-slack - 1, ranges) for slack in slacks))
        return False if all(verdicts) else None


def _is_linear(value: Expr) -> bool:
    return all(term == 1 or isinstance(term, Symbol | Indexed) for term in value.as_coefficients_dict())
