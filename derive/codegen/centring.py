"""Find out whether the means may be centred. In floats, a sum of squares of large means cancels away its digits."""

import random
from collections.abc import Sequence
from itertools import islice
from typing import Any

import sympy

from derive.evaluate.arguments import free_index, slots
from derive.evaluate.counts import Position
from derive.evaluate.substitution import Substitution
from derive.model.design import Design
from derive.model.entries import Entries


def centre_cell(formulas: Entries) -> Position | None:
    """An occupied cell, where adding a constant to every mean changes no entry at a seeded random point."""
    if any(map(free_index, formulas)):
        return None
    design = formulas.design
    if isinstance(design, Design):
        sizes, cell = {}, tuple(design.codes[0].tolist())
    else:
        sizes, cell = _large_enough_sizes(design), _always_occupied(design)
    known = slots(formulas)
    generator = random.Random(0)
    drawn: dict[object, sympy.Integer] = {size: sympy.Integer(value) for size, value in sizes.items()}

    def at(shift: int) -> Substitution:
        def value(symbol: sympy.Basic, indices: Sequence[sympy.Expr] = ()) -> sympy.Integer:
            name = known[symbol][0].name if symbol in known else None
            key = (symbol, *indices) if indices else symbol
            if key not in drawn:
                drawn[key] = sympy.Integer(generator.randint(2, 3 if name == "classes" else 30))
            return drawn[key] + shift * (name == "means")

        return Substitution(value, value, unroll=True)

    plain, shifted = at(0), at(101)
    return cell if all(plain(entry) == shifted(entry) for entry in formulas.values()) else None


def _large_enough_sizes(family: Any) -> dict[sympy.Symbol, int]:
    """The smallest sizes would leave some Sums empty."""
    return max(islice(family.valid_sizes(), 60), key=lambda sizes: sorted(sizes.values()))


def _always_occupied(family: Any) -> Position:
    empty = family.empty_at({family.M: 2})
    candidates = [*((1, column + 1) for column in range(len(family.empty) + 1)), (2, 1)]
    row, column = next(cell for cell in candidates if cell not in empty)
    return (row - 1, column - 1, *[0] * len(family.factors))[: len(family.factors)]
