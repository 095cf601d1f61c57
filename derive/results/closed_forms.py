"""Where a family's formulas hold, which of their parts have names, and what they tend to as the table grows."""

from collections.abc import Mapping, Sequence
from functools import cache

from sympy import Eq, Expr, Gt, Rel, Sum, Symbol, nan, oo

from derive.base.errors import InputError, listing, unknown
from derive.base.lookup import Deferred
from derive.closed.derivation import WITHIN_CELLS, at_sizes
from derive.closed.indexing import Indexing
from derive.closed.limits import limit_of
from derive.model.entries import Entries
from derive.model.family import Family
from derive.symbolic.weights import weights_in


def conditions(family: Family, needed_df: Sequence[Expr]) -> tuple[Rel, ...]:
    fixed = (Eq(size, value) for size, value in family.fixed)
    return (*fixed, *family.conditions, *(Gt(df, 0, evaluate=False) for df in needed_df))


def standing_names(formulas: Entries) -> dict[Symbol, Expr]:
    """N and s, where they are sums, and in a part of a table its K's."""
    ks = {} if formulas.whole is None else formulas.whole.named_entries
    totals = _totals(formulas.design) if isinstance(formulas.design, Family) else {}
    return {Symbol(name): part for name, part in (*totals.items(), *ks.items())}


def _totals(family: Family) -> dict[str, Expr]:
    indexing = Indexing(family.changed(fixed=()))
    counts = {} if family.is_equal else {"N": indexing.count()}
    if family.names_occupied_cells and family.may_be_empty(indexing.cells):
        counts["s"] = indexing.count(of=indexing.cells)
    totals = {name: at_sizes(indexing.write(count), family) for name, count in counts.items()}
    return {name: total for name, total in totals.items() if total.has(Sum)}


def growing_sizes(family: Family, names: Sequence[str]) -> list[Symbol]:
    """The sizes with these names, or with no names every number of levels that is free."""
    free = {size.name: size for size in family.sizes if size not in family.fixed_sizes and size != family.M}
    for name in names:
        if name not in free:
            raise unknown("size that can grow called", name, free)
    levels = [
        letter.name for axis, letter in enumerate(family.letters) if axis in family.crossed and letter.name in free
    ]
    if not names and not levels:
        raise InputError("Every number of levels is fixed, so none can grow. Take the limit before fixing them.")
    return [free[name] for name in dict.fromkeys(names or levels)]


def limits(formulas: Entries, growing: list[Symbol]) -> tuple[Mapping[object, Expr], str, str]:
    """The limit of each entry, a title for them, and a note."""
    grow = f"{listing(growing)} grow{'s' * (len(growing) == 1)}"
    counts = ", the counts bounded, and any df within cells growing in step with the table"
    note = (
        f"Limits as {grow}, with the other sizes held{'' if formulas.design.is_equal else counts}. "
        "NaN marks a limit that depends on the data or on the relative speeds, or was not found."
    )
    table: Mapping[tuple[str, str], Expr] = formulas.whole or {}
    weights = weights_in(formulas.design.sizes)

    @cache
    def is_unbounded(source: str) -> bool:
        return any(limit_of(table[place], growing, weights).has(oo, nan) for place in table if place[0] == source)

    def limit(key: object) -> Expr:
        """A statistic whose expectation grows with the table cannot be held at one value."""
        entry = formulas[key]
        sources = [source for source, symbol in formulas.symbols.ms.items() if entry.has(symbol)]
        return nan if entry.has(WITHIN_CELLS) or any(map(is_unbounded, sources)) else limit_of(entry, growing, weights)

    return Deferred(formulas, limit), f"{formulas.title}, as {grow}", note
