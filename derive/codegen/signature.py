"""What an exported function takes, and what it requires of its counts, apart from any language."""

import re
from collections.abc import Hashable, Iterator
from textwrap import wrap
from typing import Any

from derive.codegen.program import Program
from derive.evaluate.arguments import CELL_DATA, MAPPINGS, SSW, Argument, axes_of, length_names
from derive.model.design import Design
from derive.model.entries import Entries

_SPELT = str.maketrans({"≥": ">=", "≤": "<=", "−": "-", "×": "x", "·": " ", "²": "^2", "σ": "sigma", "…": "..."})


class Signature:
    """Every name here is fixed, or one of a family's letters. What users wrote is only ever a key.

    `keys` lists the keys of each mapping. The user's own symbols are the mapping `symbols`.
    """

    def __init__(self, formulas: Entries, program: Program) -> None:
        self.design = design = formulas.design
        self.family: Any = None if isinstance(design, Design) else design
        self.from_counts = program.from_counts
        self.shape = list(map(str, design.letters if self.family else design.shape))
        if self.family and self.from_counts:
            self.shape = length_names(design)
        family_sizes = list(dict.fromkeys([*map(str, design.sizes), *self.shape])) if self.family else []
        tables = {argument.name for argument in program.arguments if argument.axes}
        self.tables = [name for name in ("counts", *CELL_DATA) if name in tables]
        self.cell_data = [name for name in CELL_DATA if name in tables]
        self.scalars = [SSW.name] if SSW in program.arguments else []
        self.keys = {
            name: list(getattr(formulas.symbols, name))
            for name in MAPPINGS
            if any(argument.name == name and argument.key is not None for argument in program.arguments)
        }
        plain = [a.name for a in program.arguments if a == Argument(a.name) and a != SSW]
        self._others = sorted(name for name in plain if name not in family_sizes)
        if self._others:
            self.keys["symbols"] = self._others
        self.sizes: list[str] = []
        if self.family:
            has_shape = self.tables or "effects" in self.keys
            shown = self.shape if self.from_counts else map(str, design.shape)
            needed = {*plain, *(shown if has_shape else ()), *(["M"] if self.tables else [])}
            needed |= {"M" for output in program.outputs if output.running is not None}
            self.sizes = [size for size in family_sizes if size in needed]
        # The shape of each table of effects that is read, and the keys that are read of each mapping.
        self.effects = {a.key: self.shape_of(a) for a in program.arguments if a.name == "effects" and a.key}
        places = list(map(self.place, program.arguments))
        self.keys_read = {name: sorted(key for at, key in places if at == name and key) for name in self.keys}
        self.comments = [line for text in (formulas.title, *formulas.notes) for line in wrap(plain_text(text), 90)]

    def place(self, argument: Argument) -> tuple[str, str | None]:
        """The parameter that holds an argument, and its key there."""
        if argument == Argument(argument.name) and argument.name in self._others:
            return "symbols", argument.name
        return argument.name, argument.key

    def shape_of(self, argument: Argument) -> list[str]:
        return [self.shape[axis] for axis in axes_of(self.design, argument)]

    @property
    def given_sizes(self) -> list[str]:
        """The sizes that the tables do not show, in a language whose arrays know their shape."""
        shown = [*(self.shape if self.tables else ()), *(["M"] if "counts" in self.tables else [])]
        return [size for size in self.sizes if size not in shown]

    @property
    def parameters(self) -> str:
        """Those of a function in such a language."""
        return ", ".join([*self.tables, *self.given_sizes, *self.keys, *self.scalars])

    def conditions(self) -> Iterator[str]:
        """A family's inequalities on sizes that are given, in the notation that Python, R and C share."""
        if self.family and not self.from_counts:
            for condition in self.family.general_conditions:
                if all(size.name in self.sizes for size in condition.free_symbols):
                    yield f"{condition.lhs} {condition.rel_op} {condition.rhs}"
            yield from (
                f"{size} == {value}" for size, value in self.family.fixed_sizes.items() if size.name in self.sizes
            )


def plain_text(text: str) -> str:
    """ASCII that cannot end a comment, or continue it on the next line, in any of the languages."""
    return re.sub(r"[^A-Za-z0-9 .,:;()+^<>=|'_-]", "_", text.translate(_SPELT))


def key_text(key: Hashable) -> str:
    """A key as one string, for the languages that have no tuples: `A, Residual`."""
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)
