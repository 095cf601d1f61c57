"""Turn every step that is linear in 1/n, in the counts or in the means into a row of one matrix product."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from derive.codegen.program import Program, Step
from derive.evaluate.arguments import Argument

# A row costs a multiplication for every cell, but BLAS does about this many in the time that NumPy adds one term.
_BLAS_ADVANTAGE = 32


class Basis(NamedTuple):
    """The cells of a table, or their reciprocals."""

    argument: Argument
    reciprocal: bool


class Products(NamedTuple):
    """`steps` are the program's, with the op `row`, whose detail is a basis and a row of its matrix in `weights`."""

    steps: list[Step]
    weights: dict[Basis, NDArray[np.float64]]


def with_products(program: Program, shape: Sequence[int]) -> Products:
    """For a design of this shape. The steps that only fed a row are left in place, unused."""
    cells = math.prod(shape)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    # A linear step is a single cell, or has a weight for each.
    forms: dict[int, tuple[Basis, int | NDArray[np.float64]]] = {}
    steps = list(program.steps)
    for place, (op, operands, detail) in enumerate(program.steps):
        if op == "read" and detail[0].name in ("counts", "means"):
            forms[place] = Basis(detail[0], False), sum(map(math.prod, zip(detail[1], strides, strict=True)))
        elif op == "reciprocal" and steps[operands[0]].op == "read" and operands[0] in forms:
            basis, cell = forms[operands[0]]
            if basis.argument.name == "counts":
                forms[place] = Basis(basis.argument, True), cell
        elif op == "linear" and len(operands) * _BLAS_ADVANTAGE >= cells and all(o in forms for o in operands):
            bases = {forms[operand][0] for operand in operands}
            if len(bases) == 1 and all(abs(weight) < 1e300 for weight in detail):
                row = np.zeros(cells)
                for operand, weight in zip(operands, map(float, detail), strict=True):
                    form = forms[operand][1]
                    if isinstance(form, int):
                        row[form] += weight
                    else:
                        row += weight * form
                forms[place] = bases.pop(), row
                steps[place] = Step("row")
    rows: dict[Basis, list[int | NDArray[np.float64]]] = {}
    for place in program.needed(steps):
        if steps[place].op == "row":
            basis, form = forms[place]
            rows.setdefault(basis, []).append(form)
            steps[place] = Step("row", (), (basis, len(rows[basis]) - 1))
    # By columns, BLAS multiplies them into a block of tables in half the time.
    return Products(steps, {basis: np.array(weights, order="F") for basis, weights in rows.items()})
