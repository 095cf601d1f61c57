"""What a result shows, apart from any format. Renderers format these, and compute nothing.

An entry is None (blank), a `str` (always text, escaped in every format), a number, a SymPy expression,
a Subscript, a Phrase, a Remark or an InNotation.
"""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

Entry = Any

_MOST_UNFOLDED = 10


class Probability(float):
    """A p-value or another probability, which is printed with fewer digits than an estimate."""


@dataclass(frozen=True)
class Subscript:
    """A name such as σ²_A or MS_A:B, typeset without SymPy."""

    stem: str
    index: str


@dataclass(frozen=True, init=False)
class Phrase:
    """Entries run together, such as text around a formula."""

    parts: tuple[Entry, ...]

    def __init__(self, *parts: Entry) -> None:
        object.__setattr__(self, "parts", parts)


@dataclass(frozen=True)
class Remark:
    """A few words set apart at the end of a line, such as its reason."""

    text: str


@dataclass(frozen=True)
class InNotation:
    """A formula that people are `shown` in a notation of its own, while programs get the `exact` one."""

    exact: Entry
    shown: Entry


@dataclass(frozen=True)
class Table:
    """Rows under a header. The first `stub` columns name the row."""

    header: tuple[Entry, ...]
    rows: tuple[tuple[Entry, ...], ...]
    stub: int = 1
    title: str = ""


@dataclass(frozen=True)
class Equations:
    """Lines of the form `left = right`."""

    lines: tuple[tuple[Entry, Entry], ...]
    title: str = ""
    # Whether a notebook shows only the title until it is clicked.
    is_folded: bool = False
    # Whether a blank left side continues the line before. The left sides are then not lined up.
    is_chained: bool = False


@dataclass(frozen=True)
class Prose:
    """Sentences, one a paragraph."""

    paragraphs: tuple[Entry, ...]
    title: str = ""


Block = Table | Equations | Prose


@dataclass(frozen=True)
class Abbreviated:
    """Entries as they are printed, and the parts that they name. A definition uses only earlier ones."""

    shown: Mapping[Any, Entry]
    definitions: Mapping[Entry, Entry]

    @property
    def where(self) -> tuple[Equations, ...]:
        """The block that lists the definitions, if there are any."""
        lines = tuple(self.definitions.items())
        return (Equations(lines, "where", len(lines) > _MOST_UNFOLDED),) if lines else ()


@dataclass(frozen=True)
class Report:
    """A title, then blocks, then notes."""

    title: str
    blocks: tuple[Block, ...]
    notes: tuple[str, ...] = ()


def combination(terms: Iterable[tuple[float, Entry]]) -> Phrase:
    """`1.25·x − y` from numeric weights and what they multiply. Zero weights are left out."""
    parts: list[Entry] = []
    for weight, entry in terms:
        if weight:
            signs = (" + ", " − ") if parts else ("", "−")
            parts += [signs[bool(weight < 0)], *(() if abs(weight) == 1 else (abs(weight), "·")), entry]
    return Phrase(*parts or [0])


def is_symbolic(entry: Entry) -> bool:
    """Whether this is a SymPy object. There can be none until someone has imported SymPy."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(entry, sympy.Basic)
