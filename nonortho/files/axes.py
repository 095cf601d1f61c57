"""The names of a table's axes, and notes on how it was read."""

from collections.abc import Sequence

from derive.base.errors import InputError, listing
from derive.base.remedies import option
from derive.model.design import Design, factor_names


def axis_names(factors: Sequence[str] | None, dimensions: int) -> Sequence[str] | None:
    """A name for each axis. A formula may use only some of A, B, …, but has to mention all names of its own."""
    if not factors or set(factors) < set(factor_names(None, dimensions)):
        return None
    if len(factors) != dimensions:
        raise InputError(
            f"The table is {dimensions}-way, but the factors named are {listing(factors)}. "
            f"Give a name to each of its axes, in order, with the option {option('factors')}."
        )
    return factors


def axes_note(factors: Sequence[str]) -> tuple[str, ...]:
    """Which way round the user's names were laid on a table, since the other way gives as likely a result."""
    if len(factors) < 2 or tuple(factors) == factor_names(None, len(factors)):
        return ()
    if len(factors) == 2:
        return (f"The table's rows are {factors[0]}, and its columns {factors[1]}.",)
    return (f"The table's axes are {listing(factors)}, in that order.",)


def noted(design: Design, notes: Sequence[str]) -> Design:
    """The design, with these notes ahead of its own."""
    return Design.from_cells(design.factors, design.levels, design.codes, design.cell_counts, (*notes, *design.notes))
