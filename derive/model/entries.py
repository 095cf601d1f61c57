"""Named expressions, with what a tool needs to read them: their design, their symbols and how they are printed."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from derive.base.frozen import Frozen
from derive.base.lookup import Lookup, Spelling, term_spelling
from derive.display.layout import Abbreviated, Entry
from derive.model.design import Design
from derive.model.symbols import Symbols, indexed_symbol

if TYPE_CHECKING:
    from sympy import Expr


class Entries(Frozen, Lookup[Any]):
    """What evaluation, the checker and the code generators take. Users hold its subclass, `Formulas`."""

    def __init__(
        self,
        entries: Mapping[Any, Any],
        design: Any,
        title: str,
        *,
        notes: Sequence[str] = (),
        symbols: Symbols | None = None,
        spelling: Spelling = term_spelling,
        label: Callable[[Any], Entry] = str,
        abbreviated: Callable[[], Abbreviated] | None = None,
        whole: "Entries | None" = None,
        letter: str = "",
    ) -> None:
        """`label` gives the printed left side for a key, and `abbreviated` replaces the automatic naming of parts.

        `whole` is the table that these entries are a part of. The names that it prints keep their meaning here.
        """
        Lookup.__init__(self, entries, spelling)
        self.design = design
        self.title = title
        self.notes = tuple(notes)
        self.symbols = symbols or Symbols()
        self.spelling = spelling
        self.label = label
        self.whole, self._letter = whole, letter
        self._given_abbreviation = abbreviated

    @cached_property
    def abbreviated(self) -> Abbreviated:
        """The entries as they are printed."""
        if self._given_abbreviation:
            return self._given_abbreviation()
        return self.abbreviate(self)

    def abbreviate(self, entries: Mapping[Any, Any], widest: float = math.inf) -> Abbreviated:
        """A part keeps the names of its table. Its new ones have its own `letter`, which no other part uses."""
        from derive.display.abbreviate import abbreviate

        design, counts = self.design, []
        if isinstance(design, Design) and design.is_symbolic:
            # Every occupied cell is listed, so that no total is named after a margin of which it is only a part.
            counts = [indexed_symbol("n", cell, design.shape) for cell in design.codes.tolist()]
            counts += [count for count in design.cell_counts.tolist() if not isinstance(count, int)]
        known = {} if self.whole is None else self.whole.shared_definitions
        return abbreviate(entries, widest, counts=counts, known=known, named=self.standing_names, letter=self._letter)

    @property
    def standing_names(self) -> Mapping["Expr", "Expr"]:
        """The parts that have a name whatever they stand in, such as N, by symbol."""
        return {}

    @property
    def shared_definitions(self) -> Mapping["Expr", "Expr"]:
        """The definitions that a part of these entries takes over."""
        return self.abbreviated.definitions

    @property
    def printed_names(self) -> Mapping["Expr", "Expr"]:
        """What each name means that these entries, or their table, are printed with."""
        return {**({} if self.whole is None else self.whole.printed_names), **self.abbreviated.definitions}

    @property
    def named_entries(self) -> Mapping[str, "Expr"]:
        """The entries that a claim about any other may use by name, such as K1 to K5."""
        keys = (key for key in self if isinstance(key, str) and key[:1] == "K" and key[1:].isdecimal())
        return {key: self[key] for key in keys} or ({} if self.whole is None else self.whole.named_entries)
