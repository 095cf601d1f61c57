"""Find out whether the means may be centred. In floats, a sum of squares of large means cancels away its digits."""

import random
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from derive.evaluate.arguments import free_index, slots
from derive.evaluate.counts import Position
from derive.evaluate.substitution import Substitution
from derive.evaluate.values import Values
from derive.model.design import Design
from derive.model.entries import Entries
from derive.model.family import Family
from derive.model.members import occupied_cells


def can_centre(formulas: Entries) -> bool:
    """Whether adding a constant to every mean changes no entry at a seeded random point."""
    design = formulas.design
    # A square's formulas are in deviations already.
    if any(map(free_index, formulas)) or getattr(design, "kind", None) == "square":
        return False
    known = slots(formulas)
    counts = None if isinstance(design, Design) else _member(design)
    given = Values(formulas, {"counts": counts})
    generator = random.Random(0)
    drawn: dict[object, sympy.Integer] = {}

    def at(shift: int) -> Substitution:
        def value(symbol: sympy.Basic, indices: Sequence[int] = ()) -> sympy.Expr:
            is_mean = symbol in known and known[symbol][0].name == "means"
            found = given.cell(symbol, list(indices)) if indices else given.symbols.get(symbol)
            if found is not None and found.is_Number:
                return found
            return drawn.setdefault((symbol, *indices), sympy.Integer(generator.randint(2, 30))) + shift * is_mean

        return Substitution(value, value, unroll=True)

    plain, shifted = at(0), at(101)
    return all(plain(entry) == shifted(entry) for entry in formulas.values())


def _member(family: Family) -> NDArray[Any]:
    """Counts for a table that is large enough to leave no Sum empty, and has an empty cell if it may."""
    sizes = max(islice(family.valid_sizes(), 60), key=lambda sizes: sorted(sizes.values()))
    least = 3 if len(family.factors) < 5 else 2
    sizes = {size: value if size == family.M else max(value, least) for size, value in sizes.items()}
    sizes |= family.fixed_sizes
    shape = [sizes.get(letter, 2) for letter in family.letters]
    counts = np.full(shape, sizes[family.n]) if family.is_equal else np.random.default_rng(0).integers(2, 30, shape)
    if family.kind != "unbalanced":
        counts[~occupied_cells(family, sizes)] = 0
    elif len(family.crossed) > 1 and min(shape[axis] for axis in family.crossed) > 2:
        counts[tuple(0 if axis in family.crossed else slice(None) for axis in range(len(shape)))] = 0
    return counts


def occupied_cell(design: Design | Family) -> Position | None:
    """One that has data whatever the sizes are."""
    if isinstance(design, Design):
        return tuple(design.codes[0].tolist())
    empty = design.empty_at({design.M: 2})
    axes = len(design.crossed)
    corner = (cell for cell in np.ndindex(*[2] * axes) if tuple(level + 1 for level in cell) not in empty)
    return next(((*cell, *[0] * (len(design.factors) - axes)) for cell in corner), None)
