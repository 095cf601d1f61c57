"""Closed forms as users hold them, with the ways to explore them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from sympy import Eq, Gt, nan, oo

from derive.base.errors import InputError, listing, unknown
from derive.base.lookup import Deferred
from derive.closed.base import WITHIN_CELLS
from derive.closed.limits import limit_of
from derive.engine.derivation import Derivation
from derive.model.family import Family
from derive.model.terms import RESIDUAL
from derive.results.formulas import Formulas
from derive.results.table import EmsTable, Part

DF_NOTE = "Whatever uses a mean square from within cells, such as the Residual's, needs its df to be positive."


class _Explorable(Formulas):
    design: Family
    # Derives the same result for a part of the family.
    _again: Callable[[Family], Any]
    _needed_df: tuple[Any, ...]

    @property
    def conditions(self) -> tuple[Any, ...]:
        """Where all these formulas hold, as SymPy relations: the sizes, and then any df that they need."""
        fixed = (Eq(size, value) for size, value in self.design._fixed.items())
        return (*fixed, *self.design.conditions, *(Gt(df, 0, evaluate=False) for df in self._needed_df))

    def equal_counts(self) -> Self:
        """The same formulas with n observations in every occupied cell, or in each of its s classes."""
        return self._again(self.design.equal_counts())

    def fix(self, **sizes: int) -> Self:
        """The same formulas at these sizes, as in `fix(a=3)` or `fix(M=1)`."""
        return self._again(self.design.fix(**sizes))

    def limit(self, *sizes: Any) -> "FamilyFormulas":
        """What the formulas tend to as these numbers of levels grow, or all of them: `limit()`, `limit("a")`.

        Unequal counts are taken to stay bounded, and are left in the limit as means over the growing table.
        """
        growing = self._growing([str(size) for size in sizes])
        grow = f"{listing(growing)} grow{'s' * (len(growing) == 1)}"
        counts = ", the counts bounded, and any df within cells growing in step with the table"
        note = (
            f"Limits as {grow}, with the other sizes held{'' if self.design._equal else counts}. "
            "NaN marks a limit that depends on the data or on the relative speeds, or was not found."
        )
        unbounded = self._unbounded(growing)
        kind = type(self) if isinstance(self, FamilyFormulas) else FamilyFormulas
        return kind(
            Deferred(self, lambda key: nan if self[key].has(*unbounded) else limit_of(self[key], growing)),
            self.design,
            f"{self.title}, as {grow}",
            lambda narrowed: self._again(narrowed).limit(*growing),
            self._needed_df,
            notes=(*self.notes, note),
            symbols=self._symbols,
            spelling=self._spelling,
            label=self._label,
        )

    def _growing(self, names: list[str]) -> list[Any]:
        family = self.design
        free = {size.name: size for size in family._sizes if size not in family._fixed and size != family.M}
        for name in names:
            if name not in free:
                raise unknown("size that can grow called", name, free)
        levels = [size.name for size in family.shape[: 2 if family._pattern else None] if size.name in free]
        if not names and not levels:
            raise InputError("Every number of levels is fixed, so none can grow. Take the limit before fixing them.")
        return [free[name] for name in dict.fromkeys(names or levels)]

    def _unbounded(self, growing: list[Any]) -> list[Any]:
        """The statistics that grow with the table, and so cannot be held at one value in a limit."""
        return []


class FamilyFormulas(_Explorable):
    """Formulas that hold at every size of a Family."""

    def __init__(
        self,
        entries: Mapping[Any, Any],
        family: Family,
        title: str,
        again: Callable[[Family], Any],
        needed_df: tuple[Any, ...] = (),
        **details: Any,
    ) -> None:
        super().__init__(entries, family, title, **details)
        self._again, self._needed_df = again, needed_df


class FamilyPart(_Explorable, Part):
    """A part of a FamilyTable."""

    _whole: "FamilyTable"

    def __init__(self, table: "FamilyTable", name: str, *formulas: Any, notes: Sequence[str], **details: Any) -> None:
        # The K's come from the table of cell means alone.
        self._needed_df = () if name == "k" else table._needed_df
        kept = [note for note in notes if self._needed_df or note != DF_NOTE]
        super().__init__(table, name, *formulas, notes=kept, **details)
        self._again = lambda narrowed: getattr(table._again(narrowed), name)

    def _unbounded(self, growing: list[Any]) -> list[Any]:
        table = self._whole
        places = (place for place in table if self._name in ("estimators", "denominator"))
        sources = {source for source, component in places if limit_of(table[source, component], growing).has(oo, nan)}
        return [WITHIN_CELLS, *(table.ms[source] for source in sources)]


class FamilyTable(_Explorable, EmsTable):
    """A table of expected mean squares that holds at every size of a Family."""

    _part_type: type[Part] = FamilyPart

    def __init__(self, derivation: Derivation, again: Callable[[Family], "FamilyTable"]) -> None:
        EmsTable.__init__(self, derivation)
        self._again = again
        within = [RESIDUAL]
        if self.design._has_classes:
            within += [term.name for term in derivation.formula.terms if len(term.factors) > 2]
        self._needed_df = tuple(self.df[source] for source in within if not isinstance(self.df[source], int))
