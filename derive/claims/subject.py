"""The entry that claims are about."""

from dataclasses import dataclass
from typing import Any

from sympy import Expr, Float, Rational, S, Symbol

from derive.base.errors import InputError, cell_text
from derive.base.lookup import label_spelling
from derive.display.formats.text import TextRenderer
from derive.display.layout import Entry
from derive.model.entries import Entries
from derive.model.terms import RESIDUAL
from derive.symbolic.walk import nodes


@dataclass(frozen=True)
class Subject:
    """`shown` is the entry as it is printed, and `cell` the empty cell that it fills, if it is a missing value."""

    entry: Expr
    shown: Expr
    cell: tuple[Any, ...] | None
    text: str
    label: Entry
    spellings: tuple[str, ...]
    is_of_residual: bool

    @classmethod
    def of(cls, formulas: Entries, name: Any) -> "Subject":
        entry = formulas[name]
        is_listed, is_row = name in formulas, isinstance(name, str) and name not in formulas
        key = formulas.resolve(name) if is_listed else name if is_row else tuple(map(_level, name))
        text = cell_text(key) if isinstance(key, tuple) else str(key)
        entry = Rational(entry.numerator, entry.denominator) if hasattr(entry, "denominator") else entry
        if entry is S.NaN or entry != entry:
            raise InputError(f"{text} has no value on this design, so there is nothing to check. See `notes`.")
        if isinstance(entry, Expr) and any(part in (S.Infinity, S.NegativeInfinity) for part in nodes(entry)):
            raise InputError(f"{text} is infinite, so no claim can equal it. Check the formula before its limit.")
        if not isinstance(entry, Expr) or any(isinstance(part, Float) for part in nodes(entry)):
            raise InputError(f"{text} is not exact, so no claim can equal it. Use ems, which works in fractions.")
        shown = formulas.abbreviated.shown.get(key) if is_listed else None
        label = formulas.label(key)
        is_cell = formulas.spelling is label_spelling and isinstance(key, tuple)
        return cls(
            entry,
            shown if isinstance(shown, Expr) else entry,
            key if is_cell and len(key) == len(formulas.design.factors) else None,
            text,
            label,
            (TextRenderer().entry(label), "x" if is_cell else text),
            (key[0] if isinstance(key, tuple) else key) == RESIDUAL,
        )


def _level(level: Any) -> Any:
    """A level of one of the cells that a family's key (1, j) stands for: a whole number, or another index."""
    if isinstance(level, Symbol) or str(level).isalpha():
        return Symbol(str(level))
    if not str(level).isdecimal():
        raise InputError(f"Name the cell with whole numbers or a single index, not {level}.")
    return int(str(level))
