"""Work out a computed column, and undo a transformation of one column."""

from collections.abc import Callable, Mapping

import numpy as np

from derive.base.errors import InputError
from derive.frames.frame import Frame
from derive.model.computed import Computed, Operation, Tree, evaluate, inputs, leaves, tree_of
from numeric.data.response import MAX_MAGNITUDE, Floats, as_floats, centred, typical

UNDEFINED = (
    "A logarithm needs a number above 0, a root one of at least 0, and a divisor must not be 0. Correct such rows, "
    "leave them out, or use another transformation, such as log(y + 1)."
)

OPERATIONS: dict[str, Callable[..., Floats]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "log": np.log, "log2": np.log2,
    "log10": np.log10, "log1p": np.log1p, "sqrt": np.sqrt, "exp": np.exp, "abs": np.abs,
}  # fmt: skip


def value_of(tree: Tree, columns: Mapping[str, Floats | float]) -> Floats:
    """NaN wherever any step has no finite value."""

    def apply(name: str, *operands: Floats) -> Floats:
        value = OPERATIONS[name](*operands)
        return np.where(np.isfinite(value + sum(operands)), value, np.nan)

    with np.errstate(all="ignore"):
        return evaluate(tree, lambda leaf: np.asarray(columns[leaf] if isinstance(leaf, str) else leaf, float), apply)


def measured(frame: Frame, name: str, centre: float | None = None) -> tuple[float | None, Floats]:
    """As `centred`, for a column of the data or a computed one."""
    if not isinstance(name, Computed):
        return centred(frame, frame.find(name), centre)
    positions = {leaf: frame.find(leaf) for leaf in inputs(name)}
    columns = {leaf: as_floats(frame, position, frame.numerals(position)) for leaf, position in positions.items()}
    values = value_of(name.tree, columns)
    is_faulty = ~(np.abs(values) <= MAX_MAGNITUDE) & ~np.isnan(sum(columns.values()))
    if is_faulty.any():
        row, (first, *others) = int(np.argmax(is_faulty)), positions
        beside = "".join(f", and {leaf} is {columns[leaf][row]:g}" for leaf in others)
        problem = f"has no value. {UNDEFINED}" if np.isnan(values[row]) else "is too large to square. Rescale it."
        raise InputError(
            f"{frame.place(row, positions[first])} is {columns[first][row]:g}{beside}, so {name} {problem}"
        )
    centre = typical(values) if centre is None else centre
    return centre, values - (centre or 0.0)


def undone(response: str, values: Floats) -> tuple[Floats, Floats]:
    """The values of the one column that give these values of the response, and their derivatives by them.

    A value that the transformation cannot reach, such as a root below 0, is taken to the end of its range.
    """
    tree, derivatives = tree_of(response), np.ones(values.shape)
    if len(list(leaves(tree))) > 1:
        raise InputError(f"{response} is no transformation of one column, so it has no original scale. Leave that out.")
    with np.errstate(all="ignore"):
        while isinstance(tree, Operation):
            values, derivative = _undo(response, tree, values)
            derivatives = derivatives * derivative
            tree = next(operand for operand in tree.operands if any(leaves(operand)))
    return values, derivatives


def _undo(response: str, step: Operation, z: Floats) -> tuple[Floats, Floats | float]:
    is_first = any(leaves(step.operands[0]))
    k = float(value_of(step.operands[is_first], {})) if len(step.operands) > 1 else 0.0
    positive = np.maximum(z, 0)
    match step.name, is_first:
        case "+", _:
            return z - k, 1
        case "-", _:
            return (z + k, 1) if is_first else (k - z, -1)
        case "*", _ if k:
            return z / k, 1 / k
        case "/", _:
            return (z * k, k) if is_first else (k / z, -k / z**2)
        case "^", True if k % 2 == 1:
            return np.sign(z) * np.abs(z) ** (1 / k), np.abs(z) ** (1 / k - 1) / k
        case "^", True if k:
            return positive ** (1 / k), positive ** (1 / k - 1) / k
        case "sqrt", _:
            return positive**2, 2 * positive
        case "exp", _:
            return np.log(positive), 1 / positive
        case "log1p", _:
            return np.expm1(z), np.exp(z)
        case "log" | "log2" | "log10", _:
            rate = np.log(float(step.name[3:] or np.e))
            return np.exp(rate * z), rate * np.exp(rate * z)
    raise InputError(f"{response} cannot be undone, so it has no original scale. Leave that out.")
