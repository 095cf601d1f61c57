"""Formulas at given counts, means and components, exactly."""

import sympy

from derive.base.errors import listing
from derive.engine.derivation import Derivation
from derive.engine.equations import gaps
from derive.engine.substituted import Substituted
from derive.evaluate.arguments import free_index, key_at
from derive.evaluate.values import Values
from derive.exact.scalars import ExactScalars
from derive.model.entries import Entries


def derivation_at(general: Derivation, values: Values) -> Derivation:
    """A table at given counts is a table too, and notes what it has lost there."""
    derivation = Substituted(general, values.design, ExactScalars(), values.substitute)
    derivation.notes = tuple(dict.fromkeys((*general.notes, *gaps(derivation))))
    return derivation


def entries_at(formulas: Entries, values: Values) -> tuple[dict[object, sympy.Expr], list[str]]:
    """The entries with these values put in, and a note on any that have none. The symbols that are not given stay."""
    entries, undefined = {}, []
    for key, entry in formulas.items():
        index = free_index(key)
        if index is None or formulas.design.M not in values.symbols:
            entries[key] = values.substitute(entry)
            if entries[key] is sympy.nan and sympy.sympify(entry, strict=True) is not sympy.nan:
                undefined.append(key)
        else:
            for place in range(1, int(values.symbols[formulas.design.M]) + 1):
                entries[key_at(key, place)] = values.substitute(entry, {index: place})
    note = (
        f"{listing(undefined)} cannot be given at these values, as where a source is left with no degrees of "
        "freedom, or a value given is NaN."
    )
    return entries, [note] if undefined else []
