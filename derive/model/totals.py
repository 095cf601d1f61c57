"""Totals of the occupied cells' means: R, C and G for two factors, and T_A, T_AB, … for any other number."""

from collections.abc import Sequence

from sympy import Add, Expr, Symbol

from derive.model.design import Design
from derive.model.symbols import indexed_symbol, term_tags

GRAND_TOTAL = Symbol("G")


def total_stem(factors: Sequence[str], axes: Sequence[int]) -> str:
    """The name of the totals for each level of the factors on these axes."""
    if len(factors) == 2 and len(axes) == 1:
        return "RC"[axes[0]]
    tags = term_tags(factors)
    words = [tags[factors[axis]] for axis in axes]
    is_lettered = all(len(word) == 1 for word in words) and "".join(words) not in tags.values()
    return "T_" + ("" if is_lettered else "_").join(words)


def total_symbol(design: Design, axes: Sequence[int], position: Sequence[int]) -> Symbol:
    """`R1` for row 0. With no axes it is `G`."""
    if not axes:
        return GRAND_TOTAL
    shape = [design.shape[axis] for axis in axes]
    stem = total_stem(design.factors, axes)
    # Beside a factor x1, T_x11 could be its first total or the eleventh of x.
    is_numbered = stem.startswith("T") and any(tag[-1].isdigit() for tag in term_tags(design.factors).values())
    return indexed_symbol(f"{stem}_" if is_numbered else stem, position, shape if len(axes) > 1 else [1])


def total(design: Design, axes: Sequence[int], position: Sequence[int]) -> Expr:
    """The sum of the means of the occupied cells that stand at `position` on these axes."""
    within = (design.codes[:, list(axes)] == list(position)).all(axis=1)
    return Add(*(design.mean_symbol(tuple(code)) for code in design.codes[within].tolist()))
