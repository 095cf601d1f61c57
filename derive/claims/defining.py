"""Formulas of the user's own, written as claims are, and given back as the product writes its own."""

from collections.abc import Mapping

from sympy import Dummy, Expr, Sum, Symbol

from derive.base.errors import InputError
from derive.base.remedies import A_DESIGN
from derive.claims.algebra import closed_form
from derive.claims.comparison import Comparer, Sides
from derive.claims.moments import Cov, E
from derive.claims.names import Names
from derive.claims.ratios import Undecided
from derive.claims.reader import Reader
from derive.claims.statistics import Statistics
from derive.claims.tables import OBSERVATION
from derive.claims.walk import written_out
from derive.model.design import Design
from derive.model.entries import Entries


def defined(
    formulas: Entries, meanings: Mapping[str, object], where: Mapping[str, object], statistics: Statistics | None
) -> dict[str, Expr]:
    """Each may use the others by name."""
    if not meanings:
        raise InputError('Give each formula by name, as in define(icc="σ̂²_A/(σ̂²_A + σ̂²_e)").')
    if not isinstance(where, Mapping):
        raise InputError(f'`where` is a dict such as {{"D": "(a-1)(b-1)"}}, not a {type(where).__name__}.')
    names = Names.of(formulas, statistics)
    comparer = Comparer(names, statistics)
    try:
        reader = Reader(names, {**where, **meanings}, ("formula",), statistics)
        claims = {name: reader.read(meaning, f"In {name}: ") for name, meaning in meanings.items()}
        return {
            name: _written(comparer, Sides(claim.value, Dummy(), claim.cancelled)) for name, claim in claims.items()
        }
    except InputError as error:
        raise InputError(str(error)) from None


def _written(comparer: Comparer, sides: Sides) -> Expr:
    names, sides = comparer.names, comparer.prepared(sides)
    if _holds_observations(sides.claim):
        raise InputError("A formula cannot hold single observations. Use their totals, means and sums of squares.")
    if isinstance(names.design, Design):
        value, *_ = (comparer.unrolled(part, {}) for part in (sides.claim, *sides.cancelled))
        return written_out(value, names.definitions)
    try:
        value = closed_form(names.design, sides.claim, comparer.space(sides).demands)
    except Undecided:
        raise InputError(f"This formula has no closed form on a family. Use {A_DESIGN}.") from None
    # A sum that the algebra took as it stood still has the reader's indices.
    indices = sorted(
        {i for total in value.atoms(Sum) for i in total.variables if i.is_Dummy}, key=lambda i: i.dummy_index
    )
    return value.xreplace({index: Symbol(f"{index.name[0]}{place}") for place, index in enumerate(indices, 1)})


def _holds_observations(value: Expr) -> bool:
    return bool(value.xreplace({moment: Dummy() for moment in value.atoms(E, Cov)}).has(OBSERVATION))
