"""Closed forms as users hold them, with the ways to explore them."""

from collections.abc import Callable, Mapping
from typing import Any, Self

from sympy import Eq, Gt

from derive.engine.derivation import Derivation
from derive.errors import InputError, listing, unknown
from derive.families.family import Family
from derive.families.limits import limit_of
from derive.formula import RESIDUAL
from derive.formulas import Formulas
from derive.lookup import Deferred
from derive.table import EmsTable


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
        free = {size.name: size for size in self.design._sizes if size not in self.design._fixed}
        free.pop("M", None)
        names = [str(size) for size in sizes or self.design.shape[: 2 if self.design._pattern else None]]
        for name in names if sizes else ():
            if name not in free:
                raise unknown("size that can grow called", name, free)
        growing = [free[name] for name in dict.fromkeys(names) if name in free]
        if not growing:
            raise InputError("Every number of levels is fixed, so none can grow. Take the limit before fixing them.")
        grow = f"{listing(growing)} grow{'s' * (len(growing) == 1)}"
        note = (
            f"Limits as {grow}, with the other sizes held, the counts bounded, and any df within cells growing in "
            "step with the table. NaN marks a limit that was not found."
        )
        kind = type(self) if isinstance(self, FamilyFormulas) else FamilyFormulas
        return kind(
            Deferred(self, lambda key: limit_of(self[key], growing)),
            self.design,
            f"{self.title}, as {grow}",
            lambda narrowed: self._again(narrowed).limit(*growing),
            self._needed_df,
            notes=(*self.notes, note),
            symbols=self._symbols,
            spelling=self._spelling,
            label=self._label,
        )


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


class FamilyTable(_Explorable, EmsTable):
    """A table of expected mean squares that holds at every size of a Family."""

    def __init__(self, derivation: Derivation, again: Callable[[Family], "FamilyTable"]) -> None:
        EmsTable.__init__(self, derivation)
        self._again = again
        within = [RESIDUAL]
        if self.design._has_classes:
            within += [term.name for term in derivation.formula.terms if len(term.factors) > 2]
        self._needed_df = tuple(self.df[source] for source in within if not isinstance(self.df[source], int))

    def _formulas(self, entries: Mapping[Any, Any], title: str, **details: Any) -> Formulas:
        def again(narrowed: Family) -> Any:
            name = next(name for name, value in vars(self).items() if value is part)
            return getattr(self._again(narrowed), name)

        # The K's come from the table of cell means alone.
        needed_df = () if "K5" in entries else self._needed_df
        part = FamilyFormulas(entries, self.design, title, again, needed_df, **details)
        return part
