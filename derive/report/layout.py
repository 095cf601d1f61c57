"""What a result shows, apart from any format. Renderers format these, and compute nothing.

An entry is None (blank), a `str` (always text, escaped in every format), a number, or a SymPy expression.
"""

from dataclasses import dataclass
from typing import Any

Entry = Any


class Probability(float):
    """A p-value or another probability, which is printed with fewer digits than an estimate."""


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


@dataclass(frozen=True)
class Report:
    """A title, then blocks, then notes."""

    title: str
    blocks: tuple[Table | Equations, ...]
    notes: tuple[str, ...] = ()
