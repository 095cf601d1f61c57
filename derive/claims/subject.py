"""The entry that claims are about."""

from dataclasses import dataclass
from typing import Any

from sympy import Expr, Float, Rational, S

from derive.claims.spelling import spelled
from derive.claims.walk import nodes
from derive.design import Design
from derive.errors import InputError, UnknownName, cell_text
from derive.formula import RESIDUAL
from derive.formulas import Formulas
from derive.lookup import label_spelling


@dataclass(frozen=True)
class Subject:
    """`shown` is the entry as it is printed, and `cell` the empty cell that it fills, if it is a missing value."""

    entry: Expr
    shown: Expr
    cell: tuple[Any, ...] | None
    text: str
    spellings: tuple[str, ...]
    is_of_residual: bool

    @classmethod
    def of(cls, formulas: Formulas, name: Any) -> "Subject":
        entry = formulas[name]
        try:
            key = formulas.resolve(name)
            shown = formulas._abbreviated.shown.get(key)
        except UnknownName:
            # One of the cells that a family's key (1, j) stands for.
            key, shown = tuple(int(str(level)) for level in name), None
        text = cell_text(key) if isinstance(key, tuple) else str(key)
        entry = Rational(entry.numerator, entry.denominator) if hasattr(entry, "denominator") else entry
        if entry is S.NaN or entry != entry:
            raise InputError(f"{text} has no value on this design, so there is nothing to check. See `notes`.")
        if not isinstance(entry, Expr) or any(isinstance(part, Float) for part in nodes(entry)):
            raise InputError(f"{text} is not exact, so no claim can equal it. Use ems, which works in fractions.")
        is_cell = formulas._spelling is label_spelling
        spellings = [spelled(str(formulas._label(key))), spelled(text)]
        if is_cell:
            spellings += [spelled(stem + glue.join(map(str, key))) for stem in ("x", "xhat") for glue in ("", "_")]
            spellings += ["x", "xhat"]
        is_whole_cell = is_cell and (len(key) == len(formulas.design.factors) or isinstance(formulas.design, Design))
        return cls(
            entry,
            shown if isinstance(shown, Expr) else entry,
            key if is_whole_cell else None,
            text,
            tuple(dict.fromkeys(spellings[::-1] if is_cell else spellings)),
            (key[0] if isinstance(key, tuple) else key) == RESIDUAL,
        )
