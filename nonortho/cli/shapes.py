"""A design given by its shape: symbolic counts in a table of known size, or a family of tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from derive.base.errors import InputError, unknown
from derive.base.remedies import Remedy
from nonortho.cli.options import COUNTS_HELP, DESIGN, CountsLayout, ReadingFlags, flag, one_formula, option
from nonortho.cli.values import cells, items

if TYPE_CHECKING:
    from nonortho import Design, Family

OptionalCounts = Annotated[str | None, Argument(help=COUNTS_HELP, metavar="COUNTS")]

_FAMILIES = ("same-row", "same-column", "diagonal", "balanced", "latin-square")
_WHOLE = re.compile(r"[0-9]{1,9}")


@dataclass(frozen=True)
class ShapeFlags:
    shape: Annotated[
        str | None,
        option(DESIGN, "In place of counts: 3,3 for symbolic counts, or a,b or a,b,c for closed forms.", "SIZES"),
    ] = None
    empty: Annotated[
        list[str] | None, option(DESIGN, 'An empty cell of that shape, as in 1,1. Repeatable, or "1,1;2,2".', "CELL")
    ] = None
    family: Annotated[
        str | None,
        option(DESIGN, "M empty cells: same-row, same-column or diagonal. Or balanced, or latin-square.", "NAME"),
    ] = None
    structure: Annotated[
        str | None, option(DESIGN, 'Any counts on factors nested and crossed as in A, A/B or "(A/B)*C".', "TEXT")
    ] = None
    equal_counts: Annotated[bool, flag("--equal-counts", "One count n in every occupied cell.", DESIGN)] = False
    nested: Annotated[bool, flag("--nested", 'The counts are a hierarchy, as in "2 3; 1 2 4; 2".', DESIGN)] = False

    def __bool__(self) -> bool:
        return any(typed is not None for typed in (self.shape, self.family, self.structure))

    def design(
        self, counts: str | None, formula: str | None, layout: CountsLayout, reading: ReadingFlags
    ) -> "Design | Family":
        """The Design or Family that the counts, or these options, describe."""
        if bool(self) == (counts is not None):
            at = Remedy("", " For a closed form's values at some counts, give them with --at.", "--at")
            raise InputError(
                'Give either counts, as in "0 1 1; 2 2 2", or a shape, as in --shape 3,3, --shape a,b or '
                f"--structure A/B.{at if self else ''}"
            )
        if counts is not None:
            if self.empty or self.equal_counts:
                raise InputError("--empty and --equal-counts go with --shape. Among counts, write 0 for an empty cell.")
            return (
                _nested(counts, layout.factor_names(formula))
                if self.nested
                else layout.design(counts, formula, reading)
            )
        if self.nested:
            raise InputError("--nested goes with counts. For a hierarchy of any size, use --structure A/B.")
        sizes = [] if self.shape is None else items(re.sub(r"(?<=\w)\s*[×*]\s*|(?<=\d)\s*x\s*(?=\d)", ",", self.shape))
        is_written = [_WHOLE.fullmatch(size) or re.fullmatch("[a-z]", size) for size in sizes]
        if self.shape is not None and not (sizes and all(is_written)):
            raise InputError(f"--shape is a size for each factor, as in 3,4 or a,b, but it is {self.shape!r}.")
        if self.family is None and self.structure is None and all(map(str.isdigit, sizes)):
            return self._symbolic(list(map(int, sizes)), layout.factor_names(formula))
        return self._narrowed(self._family(sizes, formula, layout), sizes)

    def notes(self, design: "Design | Family") -> Sequence[str]:
        """How the design was read."""
        from nonortho.files.axes import axes_note

        if not self:
            return design.notes
        return axes_note(design.factors) if getattr(design, "kind", "crossed") == "crossed" else ()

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

        if self.structure is not None:
            if self.family or self.empty or layout.factors:
                raise InputError(
                    "--structure names the factors, and lets any cells be empty. Leave out --family, --empty and "
                    "--factors."
                )
            return Family.unbalanced(self.structure)
        if self.family is None:
            empty = [_position(cell, len(sizes)) for cell in cells(self.empty)]
            return Family(empty, _crossed_factors(layout, formula, len(sizes)))
        name = self.family.lower().replace("_", "-")
        if name == "unbalanced":
            raise InputError('An unbalanced family is given by its structure, as in --structure A/B or "A*B".')
        if name not in _FAMILIES:
            raise unknown("family", self.family, _FAMILIES)
        if self.empty:
            lost = Remedy("", " Name lost plots with --cells.", "--cells") if name in _FAMILIES[3:] else ""
            raise InputError(f"--family {name} says which cells are empty. Leave out either it or --empty.{lost}")
        names = layout.factor_names(formula)
        if name == "latin-square":
            return Family.latin_square(names) if names else Family.latin_square()
        if name == "balanced":
            letters = sizes if sizes and all(map(str.isalpha, sizes)) else None
            return Family.balanced(names or factor_names(None, len(sizes) or 2), letters)
        return getattr(Family, name.replace("-", "_"))(_crossed_factors(layout, formula, 2))

    def _narrowed(self, family: "Family", sizes: list[str]) -> "Family":
        family = family.equal_counts() if self.equal_counts and self.structure else family
        letters = list(dict.fromkeys(size.name for size in family.shape))
        # A square's side may be given once, or as its rows and columns.
        sizes = sizes[:1] if family.kind == "square" and len(set(sizes)) == 1 else sizes
        typed = dict(zip(letters, sizes, strict=False))
        if sizes and (len(sizes) != len(letters) or not all(s == letter or s.isdigit() for letter, s in typed.items())):
            raise InputError(
                f"This family's shape is {','.join(letters)}, with a number in place of any letter, "
                f"but --shape is {self.shape!r}."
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


def _nested(counts: str, factors: Sequence[str] | None) -> "Design":
    import numpy as np

    from derive.model.counts import padded
    from derive.model.design import Design
    from nonortho.files.axes import axis_names
    from nonortho.files.designs import is_typed
    from nonortho.files.typed import parse_counts

    if not is_typed(counts):
        raise InputError(
            '--nested takes counts that are typed in, as in "2 3; 1 2 4". A file needs no --nested: give the '
            'hierarchy as its formula, as in "(1|A/B)", and in a grid of counts end the short rows with zeros.'
        )
    table = padded(parse_counts(counts, is_ragged=True), 0)
    return Design.nested(table, axis_names(factors, np.asarray(table).ndim))


def _crossed_factors(layout: CountsLayout, formula: str | None, axes: int) -> Sequence[str]:
    """A further factor in the formula is that of the classes within cells."""
    from derive.model.design import factor_names
    from nonortho.files.axes import axis_names

    names = layout.factor_names(formula)
    return factor_names(axis_names(names[:axes] if names and not layout.factors else names, axes), axes)


def _position(cell: tuple[str, ...], axes: int) -> tuple[int, ...]:
    if len(cell) != axes or not all(map(_WHOLE.fullmatch, cell)):
        raise InputError(
            f"--empty is a level of each factor, as in {','.join('1' * axes)}, but it is {','.join(cell)!r}. "
            "For M empty cells, use --family."
        )
    return tuple(map(int, cell))
