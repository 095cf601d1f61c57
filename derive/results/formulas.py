"""Formulas: a mapping from names to expressions that knows its design."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from derive.base.frozen import Frozen
from derive.base.lookup import Lookup, Spelling, term_spelling
from derive.display.layout import Equations, Report, Table
from derive.display.result import Result
from derive.model.symbols import Symbols


@dataclass(frozen=True)
class Abbreviated:
    """Entries as they are printed, and the parts that they name. A definition uses only earlier ones."""

    shown: Mapping[Any, Any]
    definitions: Mapping[Any, Any]


class Formulas(Frozen, Result, Lookup[Any]):
    """Expressions in a design's counts and cell means, and in the `symbols` for components and mean squares.

    `design` is a Design or a Family. An entry that the design cannot give is NaN, and a note says why.
    """

    def __init__(
        self,
        entries: Mapping[Any, Any],
        design: Any,
        title: str,
        *,
        notes: Sequence[str] = (),
        symbols: Symbols | None = None,
        spelling: Spelling = term_spelling,
        label: Callable[[Any], Any] = str,
        abbreviated: Callable[[], Abbreviated] | None = None,
    ) -> None:
        """`label` gives the printed left side for a key; `abbreviated` replaces the automatic naming of parts."""
        Lookup.__init__(self, entries, spelling)
        self.design = design
        self.title = title
        self.notes = tuple(notes)
        self._symbols = symbols or Symbols()
        self._label = label
        self._given_abbreviation = abbreviated

    @cached_property
    def _abbreviated(self) -> Abbreviated:
        if self._given_abbreviation:
            return self._given_abbreviation()
        from derive.display.abbreviate import abbreviate

        return abbreviate(self)

    @property
    def definitions(self) -> Mapping[Any, Any]:
        """The shared parts that printing names, by symbol."""
        return Lookup(self._abbreviated.definitions, str, "definition")

    def at(self, counts: Any = None, **values: Any) -> "Formulas":
        """The exact values at these counts. `sigma2=`, `means=`, `ms=` and `effects=` give the other symbols."""
        from derive.evaluate import evaluate

        return evaluate(self, counts, **values)

    def export(self, language: str) -> str:
        """Text that stands alone, in "latex", "python", "r" or "c"."""
        from derive.codegen import export

        return export(self, language)

    def verify(self, name: Any, *claims: Any, where: Mapping[str, Any] | None = None) -> Any:
        """Check a claim about one entry. Several claims are the steps of a derivation."""
        from derive.claims import verify

        return verify(self, name, claims, where or {})

    def to_dict(self) -> dict[Any, Any]:
        return dict(self)

    def _frame(self) -> Table:
        return Table(("name", "value"), tuple(self.items()))

    def _definition_blocks(self) -> tuple[Equations, ...]:
        definitions = tuple(self._abbreviated.definitions.items())
        return (Equations(definitions, "where"),) if definitions else ()

    def _report(self) -> Report:
        lines = tuple((self._label(key), shown) for key, shown in self._abbreviated.shown.items())
        return Report(self.title, (Equations(lines), *self._definition_blocks()), self.notes)
