"""Check a table of counts, as a user gives it."""

import numbers
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError, cell_text

MAX_COUNT = 10**12
MAX_DIMENSIONS = 32


# Of int64, or of objects where some count is a SymPy expression.
Counts = NDArray[Any]


def count_array(counts: object) -> Counts:
    """The table as int64, or as objects (integers and SymPy expressions) where a count is symbolic."""
    table = _rectangular(counts)
    if table.dtype.kind in "iuf":
        with np.errstate(invalid="ignore"):
            bad = ~((table >= 0) & (table <= MAX_COUNT) & (table == np.floor(table)))
        if not bad.any():
            return table.astype(np.int64)
        place = tuple(np.argwhere(bad)[0])
        _checked(table[place].item(), place)
    checked = np.empty(table.shape, object)
    for place, entry in np.ndenumerate(table):
        checked[place] = _checked(entry, place)
    return checked.astype(np.int64) if all(isinstance(entry, int) for entry in checked.flat) else checked


def padded(rows: object, blank: object) -> object:
    """Ragged lists as an array, with `blank` at the end of the shorter ones. Anything else is left as it is."""
    if not isinstance(rows, list | tuple):
        return rows
    entries: dict[tuple[int, ...], object] = {}
    waiting: list[tuple[tuple[int, ...], Any]] = [((), rows)]
    while waiting:
        place, row = waiting.pop()
        if isinstance(row, list | tuple | range) or np.ndim(row):
            if len(place) >= MAX_DIMENSIONS:
                raise InputError(f"The lists are nested more than {MAX_DIMENSIONS} deep. Use Design.from_data.")
            waiting += [((*place, index), entry) for index, entry in enumerate(row)]
        else:
            entries[place] = row
    if len(depths := {len(place) for place in entries}) > 1:
        raise InputError(
            f"Some numbers are {min(depths)} lists deep, and others {max(depths)}. Put each at the same depth, "
            "as in [[2, 3], [4]] for a group with one subgroup."
        )
    table = np.full([max(indices) + 1 for indices in zip(*entries, strict=True)] or [0], blank, object)
    for place, entry in entries.items():
        table[place] = entry
    return table


def _rectangular(counts: Any) -> Counts:
    if isinstance(counts, str | bytes | Mapping) or not hasattr(counts, "__len__"):
        raise InputError(
            f"Counts are a table, such as [[0, 1, 1], [2, 2, 2]], not a {type(counts).__name__}. "
            "For data with one row an observation, use Design.from_data; for the closed forms of a Family, ems."
        )
    if isinstance(counts, list | tuple):
        shape = _shape(counts, ())
        table = np.array(counts, object).reshape(shape)
        if all(type(entry) is int and abs(entry) <= MAX_COUNT for entry in table.flat):
            table = table.astype(np.int64)
    else:
        table = np.asarray(counts.tolist() if type(counts).__module__.startswith("sympy") else counts)
    if table.size == 0 or table.ndim == 0:
        raise InputError("The table of counts has no cells. Give a list of rows, such as [[0, 1, 1], [2, 2, 2]].")
    return table


def _shape(rows: Any, place: tuple[int, ...]) -> tuple[int, ...]:
    if isinstance(rows, np.ndarray):
        return rows.shape
    if not isinstance(rows, list | tuple | range):
        return ()
    if len(place) >= MAX_DIMENSIONS:
        raise InputError(f"The counts are nested more than {MAX_DIMENSIONS} deep. Use Design.from_data.")
    shapes = [_shape(row, (*place, index)) for index, row in enumerate(rows, 1)]
    for index, shape in enumerate(shapes, 1):
        if shape != shapes[0]:
            first, other = (" × ".join(map(str, s)) + " entries" if s else "a lone count" for s in (shapes[0], shape))
            rows_at = [".".join(map(str, (*place, row))) for row in (1, index)]
            raise InputError(
                f"The counts are ragged: row {rows_at[0]} has {first}, but row {rows_at[1]} has {other}. "
                "Give every row the same length, with 0 for an empty cell. For a hierarchy, use Design.nested."
            )
    return (len(shapes), *(shapes[0] if shapes else ()))


def _checked(entry: Any, place: tuple[int, ...]) -> Any:
    def refuse(cause: str, remedy: str = "A count is a whole number, with 0 for an empty cell.") -> InputError:
        return InputError(f"The count of cell {cell_text(index + 1 for index in place)} {cause}. {remedy}")

    # Only someone who has imported SymPy can pass one of its expressions.
    sympy = sys.modules.get("sympy")
    if sympy and isinstance(entry, sympy.Expr) and entry.free_symbols:
        if entry.atoms(sympy.Float) or not entry.is_rational_function() or entry.atoms(sympy.Indexed):
            raise refuse(f"is {entry}", "A symbolic count is built from symbols and fractions, as in 2*n or m + 1.")
        if entry.xreplace({s: sympy.Dummy(positive=True) for s in entry.free_symbols}).is_negative:
            raise refuse(f"is negative: {entry}")
        return entry
    if isinstance(entry, str):
        raise refuse(f"is the text {str(entry)!r}", "Give a whole number, or a SymPy expression such as Symbol('n').")
    if isinstance(entry, bool | np.bool_):
        return int(entry)
    if not isinstance(entry, numbers.Real) and not getattr(entry, "is_Float", False):
        raise refuse(f"is not a number: {entry!r}")
    if entry != entry:
        raise refuse("is NaN")
    if entry < 0:
        raise refuse(f"is negative: {entry}")
    if entry > MAX_COUNT:
        raise refuse(f"is over the limit of {MAX_COUNT:,}", "Use a symbol for it, and substitute afterwards.")
    if entry - int(entry) > 0:
        raise refuse(f"is fractional: {entry}")
    return int(entry)
