"""Formulas at given counts, means and components, exactly."""

from typing import Any

import sympy
from flint import fmpq

from derive.base.errors import listing
from derive.evaluate.arguments import free_index, given_arguments, key_at, unknown_keyword
from derive.evaluate.narrowed import Narrowed
from derive.evaluate.substitution import Substitution
from derive.evaluate.values import Values
from derive.model.design import Design
from derive.results.closed_forms import FamilyTable
from derive.results.formulas import Formulas
from derive.results.table import EmsTable


def evaluate(formulas: Formulas, counts: Any = None, /, **keywords: Any) -> Formulas:
    """The same entries with these values put in. The symbols that are not given stay."""
    values = Values(formulas, given_arguments(formulas, {"counts": counts, **keywords}))
    substitute = Substitution(values.symbol, values.cell, unroll=values.has_tables)
    if isinstance(formulas, EmsTable) and isinstance(values.design, Design):
        # A design of numbers leaves nothing to put in, and its table may be in floats.
        is_settled = isinstance(formulas.design, Design) and not formulas.design.is_symbolic
        result: Any = formulas if is_settled else EmsTable(Narrowed(formulas._derivation, values.design, substitute))
    elif isinstance(formulas, FamilyTable):
        result = formulas._again(values.design)
    else:
        result = _entries_at(formulas, values, substitute)
    for name in sorted(values.unused):
        raise unknown_keyword(name, () if isinstance(formulas.design, Design) else map(str, formulas.design._sizes))
    return result


def _entries_at(formulas: Formulas, values: Values, substitute: Substitution) -> Formulas:
    entries, undefined = {}, []
    for key, entry in formulas.items():
        index = free_index(key)
        if index is None or formulas.design.M not in values.symbols:
            entries[key] = substitute(entry)
            if entries[key] is sympy.nan and sympy.sympify(entry, strict=True) is not sympy.nan:
                undefined.append(key)
        else:
            for place in range(1, int(values.symbols[formulas.design.M]) + 1):
                entries[key_at(key, place)] = substitute(entry, {index: fmpq(place)})
    note = (
        f"{listing(undefined)} cannot be given at these values, as where a source is left with no degrees of "
        "freedom, or a value given is NaN."
    )
    return Formulas(
        entries,
        values.design,
        formulas.title,
        notes=(*formulas.notes, *[note] * bool(undefined)),
        symbols=formulas._symbols,
        spelling=formulas._spelling,
        label=formulas._label,
    )
