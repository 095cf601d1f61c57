"""A design given by its shape: symbolic counts in a table of known size, or a family of tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from derive.base.errors import InputError, unknown
from nonortho.cli.options import COUNTS_HELP, DESIGN, CountsLayout, ReadingFlags, flag, one_formula, option
from nonortho.cli.values import cells, items

if TYPE_CHECKING:
    from nonortho import Design, Family

OptionalCounts = Annotated[str | None, Argument(help=COUNTS_HELP, metavar="COUNTS")]

_FAMILIES = ("same-row", "same-column", "diagonal", "balanced")
_WHOLE = re.compile(r"[0-9]{1,9}")


@dataclass(frozen=True)
class ShapeFlags:
    shape: Annotated[
        str | None, option(DESIGN, "In place of counts: 3,3 for symbolic counts, or a,b for closed forms.", "SIZES")
    ] = None
    empty: Annotated[
        list[str] | None, option(DESIGN, 'An empty cell of that shape, as in 1,1. Repeatable, or "1,1;2,2".', "CELL")
    ] = None
    family: Annotated[
        str | None, option(DESIGN, "M empty cells: same-row, same-column or diagonal. Or balanced.", "NAME")
    ] = None
    equal_counts: Annotated[bool, flag("--equal-counts", "One count n in every occupied cell.", DESIGN)] = False

    def __bool__(self) -> bool:
        return self.shape is not None or self.family is not None

    def design(
        self, counts: str | None, formula: str | None, layout: CountsLayout, reading: ReadingFlags
    ) -> "Design | Family":
        """The Design or Family that the counts, or these options, describe."""
        if bool(self) == (counts is not None):
            raise InputError('Give either counts, as in "0 1 1; 2 2 2", or a shape, as in --shape 3,3 or --shape a,b.')
        if counts is not None:
            if self.empty or self.equal_counts:
                raise InputError("--empty and --equal-counts go with --shape. Among counts, write 0 for an empty cell.")
            return layout.design(counts, formula, reading)
        sizes = [] if self.shape is None else items(re.sub(r"(?<=\w)\s*[×*]\s*|(?<=\d)\s*x\s*(?=\d)", ",", self.shape))
        is_written = [_WHOLE.fullmatch(size) or re.fullmatch("[a-z]", size) for size in sizes]
        if self.shape is not None and not (sizes and all(is_written)):
            raise InputError(f"--shape is a size for each factor, as in 3,4 or a,b, but it is {self.shape!r}.")
        if self.family is None and all(map(str.isdigit, sizes)):
            return self._symbolic(list(map(int, sizes)), layout.factor_names(formula))
        return self._narrowed(self._family(sizes, formula, layout), sizes)

    def notes(self, design: "Design | Family") -> Sequence[str]:
        """How the design was read."""
        from nonortho.files.axes import axes_note

        if not self:
            return design.notes
        return () if self.family and self.family.lower() == "balanced" else axes_note(design.factors)

    def _symbolic(self, sizes: list[int], factors: Sequence[str] | None) -> "Design":
        import numpy as np
        from sympy import Symbol

        from derive.model.design import Design
        from nonortho.files.axes import axis_names

        factors = axis_names(factors, len(sizes))
        design = Design.symbolic(sizes, cells(self.empty), factors)
        return Design(np.where(design.counts != 0, Symbol("n"), 0), factors) if self.equal_counts else design

    def _family(self, sizes: list[str], formula: str | None, layout: CountsLayout) -> "Family":
        from derive.model.design import factor_names
        from derive.model.family import Family

        if self.family is None:
            return Family(list(map(_position, cells(self.empty))), _row_and_column(layout, formula))
        name = self.family.lower().replace("_", "-")
        if name not in _FAMILIES:
            raise unknown("family", self.family, _FAMILIES)
        if self.empty:
            raise InputError(f"--family {name} says which cells are empty. Leave out either it or --empty.")
        if name == "balanced":
            return Family.balanced(layout.factor_names(formula) or factor_names(None, len(sizes) or 2))
        return getattr(Family, name.replace("-", "_"))(_row_and_column(layout, formula))

    def _narrowed(self, family: "Family", sizes: list[str]) -> "Family":
        letters = [size.name for size in family.shape]
        typed = dict(zip(letters, sizes, strict=False))
        if sizes and (len(sizes) != len(letters) or not all(s == letter or s.isdigit() for letter, s in typed.items())):
            raise InputError(
                f"This family's shape is {','.join(letters)}, with a number in place of any letter, "
                f"but --shape is {self.shape!r}. For more factors, use numbers, or --family balanced."
            )
        fixed = {letter: int(size) for letter, size in typed.items() if size.isdigit()}
        family = family.fix(**fixed) if fixed else family
        return family.equal_counts() if self.equal_counts else family


def counts_and_formula(
    first: str | None, second: str | None, formula: str | None, shape: ShapeFlags
) -> tuple[str | None, str | None]:
    """A shape takes the place of the counts, so that a lone argument is then the formula."""
    if shape and second is None and first and not first[0].isdigit():
        first, second = None, first
    return first, one_formula(second, formula)


def _row_and_column(layout: CountsLayout, formula: str | None) -> Sequence[str] | None:
    """A third factor in the formula is that of the classes within cells."""
    from nonortho.files.axes import axis_names

    names = layout.factor_names(formula)
    return axis_names(names[:2] if names and not layout.factors else names, 2)


def _position(cell: tuple[str, ...]) -> Any:
    if len(cell) != 2 or not all(map(_WHOLE.fullmatch, cell)):
        raise InputError(
            f"--empty is a row and a column, as in 1,1, but it is {','.join(cell)!r}. For M empty cells, use --family."
        )
    return tuple(map(int, cell))
